import math

import numpy as np
import onnxruntime
import pytest
import torch
from torch.nn import functional as F

from ogm import Grid, PolarGrid
from ogm.core.errors import OgmError
from ogm.deep.networks import NETWORKS
from ogm.deep.networks.danet import ChannelAttention, PositionAttention
from ogm.deep.networks.geometry import Resample, Sight
from ogm.deep.networks.layers import Conv, enlarged
from ogm.deep.networks.pillars import PillarEncoder

SIZES = ["small", "paper"]
DENSE = [name for name in NETWORKS if name != "pillars"]


@pytest.fixture(autouse=True)
def one_seeded_thread():
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        yield
    torch.set_num_threads(threads)


def square(rows, columns):
    return Grid(x=(-columns / 2, columns / 2), y=(-rows / 2, rows / 2), resolution=1)


def turn(azimuths, ranges):
    return PolarGrid((-math.pi, math.pi), (0, ranges), (azimuths, ranges))


def grids(name, shape):
    source = square(*shape) if name in ("unet", "pillars") else turn(*shape)
    return {"source": source, "grid": square(*shape) if name == "polar_transformer" else source}


def batch(name, n, shape, n_points=200):
    if name != "pillars":
        return torch.randn(n, 2, *shape)
    points = (torch.rand(n, n_points, 5) - 0.5) * torch.tensor([shape[1] + 1, shape[0] + 1, 2, 1, 0])
    points[..., 4] = 1
    return points


def main_output(output):
    return output[0] if isinstance(output, tuple) else output


def n_parameters(name, in_channels, out_channels, size="paper"):
    network = NETWORKS[name](in_channels, out_channels, size=size, **grids(name, (8, 8)))
    return sum(each.numel() for each in network.parameters())


def settled(network, x):
    """In evaluation mode with statistics of `x`, without which a deep untrained network ignores its input."""
    for module in network.modules():
        if isinstance(module, torch.nn.BatchNorm2d):
            module.momentum, module.eps = 1.0, 0.01
        if hasattr(module, "gain"):
            torch.nn.init.constant_(module.gain, 0.5)
    with torch.no_grad():
        network(x)
    return network.eval()


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("name", NETWORKS)
def test_one_set_of_weights_trains_on_any_shape(name, size):
    weights = None
    for shape in [(1, 1), (13, 22)]:
        network = NETWORKS[name](2, 3, size=size, **grids(name, shape))
        weights = weights or network.state_dict()
        network.load_state_dict(weights)
        outputs = network(batch(name, 1, shape))
        outputs = outputs if isinstance(outputs, tuple) else [outputs]
        assert all(each.shape == (1, 3, *shape) for each in outputs)
    sum(outputs).sum().backward()
    assert all(each.grad.isfinite().all() for each in network.parameters())


@pytest.mark.parametrize("name", NETWORKS)
def test_channels_last_and_half_precision_give_nearly_the_same(name):
    x = batch(name, 4, (21, 30))
    network = settled(NETWORKS[name](2, 3, **grids(name, (21, 30))), x)
    expected = network(x)
    with torch.autocast("cpu", dtype=torch.bfloat16):
        output = network.to(memory_format=torch.channels_last)(x)
    output.sum().backward()
    assert (output - expected).std() < 0.1 * expected.std()


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("name", DENSE)
def test_a_full_turn_has_no_seam(name, size):
    grid, x = turn(64, 9), torch.randn(2, 2, 64, 9)
    network = settled(NETWORKS[name](2, 3, size=size, source=grid, grid=grid), x)
    with torch.no_grad():
        torch.testing.assert_close(network(x.roll(32, 2)), network(x).roll(32, 2), atol=1e-3, rtol=0)


def test_parameter_counts():
    assert n_parameters("unet", 1, 3) == 487_747
    assert (n_parameters("polarnet", 1, 2), n_parameters("polarnet", 64, 2)) == (562_474, 598_762)
    # The authors' network has 4,738,499; our last transposed kernel is 4 x 4 for their 3 x 3.
    assert n_parameters("pillars", 4, 3) == 4_738_499 + 256 * 128 * (16 - 9)
    assert sum(n_parameters(name, 8, 3, "small") for name in ("unet", "polar_transformer", "pillars")) < 1_100_000


@pytest.mark.parametrize(
    ("name", "published", "tolerance", "doppler"),
    [("fcn", 2_933_449, 0.01, 18_144), ("fcn_tiny", 210_279, 0.05, 4_536), ("deeplabv3+", 3_223_865, 0.17, 18_144)],
)
def test_the_peers_of_polarnet_are_near_their_published_sizes(name, published, tolerance, doppler):
    assert n_parameters(name, 1, 2) == pytest.approx(published, rel=tolerance)
    assert n_parameters(name, 64, 2) - n_parameters(name, 1, 2) == doppler


@pytest.mark.parametrize("name", NETWORKS)
def test_a_small_network_overfits_thin_walls_and_their_shadows(name):
    shape = (19, 26)
    wall = torch.randint(3, 23, (2, 10, 1)).repeat_interleave(2, dim=1)[:, :19]
    target = (torch.arange(26) >= wall).long() + (torch.arange(26) > wall)
    source = grid = square(*shape) if name == "pillars" else PolarGrid((-1, 1), (0, 26), shape)
    x = (target == 1)[:, None] + 0.1 * torch.randn(2, 2, *shape)
    if name == "pillars":
        x = torch.ones(2, 19, 5)
        x[..., :2] = torch.tensor(grid.centre_of((target == 1).nonzero()[:, 1:].numpy())).view(2, 19, 2)
    network = NETWORKS[name](2, 3, source=source, grid=grid)
    optimiser = torch.optim.Adam(network.parameters(), 0.01)
    for _ in range(40):
        optimiser.zero_grad()
        F.cross_entropy(output := network(x), target).backward()
        optimiser.step()
    for k in range(3):
        found, true = output.argmax(dim=1) == k, target == k
        assert (found & true).sum() / (found | true).sum() > 0.9


@pytest.mark.filterwarnings("ignore::torch.jit.TracerWarning", "ignore::DeprecationWarning", "ignore::UserWarning")
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("name", NETWORKS)
def test_onnx_runtime_agrees_on_another_batch_size(name, size, tmp_path):
    """By tracing, which takes a twentieth of the time of torch.export."""
    example, x = batch(name, 4, (11, 18)), batch(name, 3, (11, 18), n_points=77)
    network = settled(NETWORKS[name](2, 3, size=size, **grids(name, (11, 18))), example)
    axes = {"x": {0: "batch", 1: "points"} if name == "pillars" else {0: "batch"}}
    torch.onnx.export(network, (example,), tmp_path / "a.onnx", dynamo=False, input_names=["x"], dynamic_axes=axes)
    session = onnxruntime.InferenceSession(tmp_path / "a.onnx")
    for each in (x, x[:1]):
        np.testing.assert_allclose(session.run(None, {"x": each.numpy()})[0], network(each).detach(), atol=1e-3)


@pytest.mark.parametrize(("source_stride", "stride"), [(1, 1), (2, 2), (4, 1)])
def test_the_polar_transformer_unit_puts_positions_where_they_are(source_stride, stride):
    polar, coarse = (PolarGrid((1, 1 + math.tau), (2, 22), (400 // s, 40 // s)) for s in (1, source_stride))
    xy = torch.tensor(coarse.centres(), dtype=torch.float32).permute(2, 0, 1)[None]
    grid = Grid((-24, 24), (-16, 20), 0.5)
    result = Resample(polar, grid, source_stride, stride)(xy)[0].permute(1, 2, 0).numpy()
    centres = Grid(grid.x, grid.y, 0.5 * stride).centres()
    ranges = np.linalg.norm(centres, axis=-1)
    within = (ranges > 3) & (ranges < 21)
    np.testing.assert_allclose(result[within], centres[within], atol=0.015)
    assert not result[(ranges < 2) | (ranges > 22)].any()


def test_the_polar_transformer_unit_has_the_right_gradient():
    unit = Resample(turn(5, 3), square(4, 5)).double()
    assert torch.autograd.gradcheck(unit, torch.randn(2, 2, 5, 3, dtype=torch.float64, requires_grad=True))


@pytest.mark.parametrize(
    "grid", [square(60, 60), Grid((0, 60), (-10, 20), 1), Grid((-60, -5), (-10, 20), 1), turn(200, 40)]
)
def test_an_obstacle_changes_only_what_lies_behind_it(grid):
    side = -1 if grid.contains([-30, 10]) else 1
    sight, x = Sight(1, grid, 1), torch.zeros(2, 1, *grid.shape)
    torch.nn.init.constant_(sight.opacity.weight, 5)
    torch.nn.init.constant_(sight.mix.weight, 1)
    x[1, 0] = torch.tensor(np.linalg.norm(grid.centres() - (12 * side, 4), axis=-1) < 1.6)
    change = (sight(x) - x).diff(dim=0)[0, 0].abs()
    assert change[tuple(grid.cell_at([27 * side, 9]))] > 1
    for lit in ([6 * side, 2], [27 * side, -7], [20 * side, 18]):
        assert change[tuple(grid.cell_at(lit))] < 1e-4


@pytest.mark.parametrize(("kernel", "dilation", "rows"), [(3, 1, 7), (4, 1, 7), (3, 6, 2), (2, 1, 1)])
def test_a_wrapping_convolution_equals_one_on_a_repeated_map(kernel, dilation, rows):
    wrapping, plain = (Conv(2, 2, kernel, dilation=dilation, wrap=wrap) for wrap in (True, False))
    plain.load_state_dict(wrapping.state_dict())
    x = torch.randn(1, 2, rows, 5)
    torch.testing.assert_close(wrapping(x), plain(x.repeat(1, 1, 9, 1))[:, :, 4 * rows : 5 * rows])


def test_enlarging_keeps_cells_aligned_on_an_odd_grid():
    centres = (torch.arange(4) * 4 + 2.0).expand(1, 1, 1, 4)
    torch.testing.assert_close(enlarged(centres, 4, (3, 13), wrap=True)[0, 0, 0, 2:], torch.arange(2, 13) + 0.5)


def test_attention_follows_its_formulas():
    x, position, channel = torch.randn(1, 8, 2, 3), PositionAttention(8), ChannelAttention()
    assert torch.equal(position(x), x)
    position.gain.data.fill_(2), channel.gain.data.fill_(2)
    q, k, v, flat = (each.view(-1, 6) for each in (position.query(x), position.key(x), position.value(x), x))
    torch.testing.assert_close(position(x).reshape(8, 6), flat + 2 * v @ (q.T @ k).softmax(dim=1).T)
    energy = flat @ flat.T
    mixed = (energy.amax(dim=1, keepdim=True) - energy).softmax(dim=1) @ flat
    torch.testing.assert_close(channel(x).reshape(8, 6), flat + 2 * mixed)


def test_pillars_equal_a_loop_over_cells():
    grid, points = square(3, 4), batch("pillars", 2, (3, 4), n_points=30)
    encoder = PillarEncoder(grid, 6, pillars_per_cell=1).eval()
    expected = torch.zeros(2, 6, 3, 4)
    for n, row, column in np.ndindex(2, 3, 4):
        own = points[n, (grid.cell_at(points[n, :, :2].numpy()) == (row, column)).all(axis=1), :4]
        if len(own):
            corner = torch.tensor([column - 2, row - 1.5])
            features = torch.cat([own, own[:, :3] - own[:, :3].mean(dim=0), own[:, :2] - corner], dim=1)
            expected[n, :, row, column] = encoder.linear(features * encoder.scale).relu().amax(dim=0)
    torch.testing.assert_close(encoder(points), expected, atol=1e-4, rtol=0)


@pytest.mark.parametrize("training", [True, False])
def test_padding_makes_no_pillar(training):
    encoder, points = PillarEncoder(square(5, 6), 8, 1).train(training), batch("pillars", 2, (5, 6), n_points=20)
    torch.testing.assert_close(encoder(F.pad(points, (0, 0, 0, 50))), encoder(points))
    for n_points in (0, 4):
        assert not encoder(torch.zeros(2, n_points, 5)).any()
    assert encoder.norm.running_var.isfinite().all()


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("unet", {"size": "big"}, "size must be one of"),
        ("unet", {"depth": 0}, "depth must be"),
        ("unet", {"source": turn(4, 4)}, "Only 'polar_transformer'"),
        ("polar_transformer", {}, "PolarGrid"),
        ("pillars", {"source": turn(4, 4), "grid": turn(4, 4)}, "Cartesian"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(OgmError, match=message):
        NETWORKS[name](1, 3, **{"source": square(4, 4), "grid": square(4, 4), **options})
