import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose

from ogm import Grid, OgmError, PolarGrid, Pose, RadarImage, Scan
from ogm.deep import Cloud, Points, Power
from ogm.deep.training.augment import Augment

ROW = Grid((0, 4), (-0.5, 0.5), 1.0)


def test_points_of_earlier_scans_move_into_the_last_frame():
    window = [
        Scan([(3.5, 0, 2), (3.6, 0, 0), (4.5, 0, 0)], Pose(9), radial_velocity=[0, 0.2, 5]),
        Scan([(0.5, 0, 0), (90, 0, 0)], Pose(10), radial_velocity=[0, 0]),
    ]
    encoder = Points(source=ROW, features=("occupied", "count", "moving", "age", "height"), max_speed=1)
    expected = [[1, 0, 1, 0], [np.log(2), 0, np.log(3), 0], [0, 0, 0, 1], [1, 0, 0.5, 0], [0, 0, np.arcsinh(1), 0]]
    assert_allclose(encoder.fitted([window], 2)(window)[:, 0], expected, atol=1e-6)


def test_density_keeps_a_returns_place_in_its_cell():
    planes = Points(source=ROW, features=("density",))([Scan([(1.75, 0), (3.5, 0), (9, 0)])])
    assert_allclose(np.expm1(planes[0, 0]), [0, 0.75, 0.25, 1], atol=1e-6)


def test_a_feature_that_the_scans_lack_is_named():
    with pytest.raises(OgmError, match="needs each return's rcs"):
        Points(source=ROW, features=("rcs",)).fitted([[Scan([(1, 0)])]], 1)


def image_with_echo(bin, pose, scale="linear"):
    power = np.ones((3, 8))
    power[1, bin] = 100
    return RadarImage(
        power if scale == "linear" else 10 * np.log10(power), [-1, 0, 1], np.arange(8) + 0.5, pose, scale=scale
    )


@pytest.mark.parametrize("scale", ["linear", "db"])
def test_power_is_stacked_oldest_first_in_the_last_frame(scale):
    encoder = Power(source=ROW, n_frames=3, spread=10.0, method="nearest")
    moved = encoder([image_with_echo(3, Pose(0), scale), image_with_echo(1, Pose(1), scale)])
    assert_allclose(moved[:, 0], [[0, 0, 2, 0], [0, 0, 2, 0], [0, 2, 0, 0]], atol=1e-5)
    unposed = encoder([image_with_echo(3, None, scale), image_with_echo(1, None, scale)])
    assert_allclose(unposed[1:, 0], [[0, 0, 0, 2], [0, 2, 0, 0]], atol=1e-5)


def test_doppler_bins_become_channels():
    image = RadarImage(np.ones((3, 8, 2)) * (1, 100), [-1, 0, 1], np.arange(8) + 0.5, velocities=[-1, 1])
    encoder = Power(source=ROW, doppler="keep").fitted([[image]], 1)
    assert_allclose(encoder([image])[:, 0, 2], [-1, 1], atol=1e-5)
    with pytest.raises(OgmError, match="2 Doppler bins, not 1"):
        encoder([image_with_echo(1, Pose())])


def test_a_cloud_is_levelled_cut_and_scaled():
    scan = Scan([(3.5, 0.2, 1.5), (1, 0, 0), (3.5, 0, -5), (9, 0, 0)], Pose(5, 5, z=2, roll=np.pi), intensity=[50] * 4)
    rows = Cloud(source=ROW, max_points=2, brightest=100)([scan])
    assert_allclose(rows, [(3.5, -0.2, -1.5, 0.5, 1), (0, 0, 0, 0, 0)], atol=1e-6)


def test_a_scan_whose_name_and_values_disagree_suits_the_models_of_both_kinds():
    lidar = Scan([(3.5, 0, 0)], radial_velocity=[0], material=[1])
    for scan in (lidar, Scan([(3.5, 0, 0)], sensor="radar")):
        assert Cloud(source=ROW)([scan]).tolist() == [[3.5, 0, 0, 0, 1]]
        for radar in (False, True):
            assert Points(source=ROW, radar=radar, planar=False)([scan]).tolist() == [[[0, 0, 0, 1]]]


SQUARE, TURN = Grid((-4, 4), (-4, 4), 0.5), PolarGrid((np.pi / 16, 33 * np.pi / 16), (0, 6), (32, 12))


@pytest.mark.parametrize(
    ("source", "grid", "n_variants"),
    [
        (SQUARE, SQUARE, 8),
        (TURN, SQUARE, 8),
        (TURN, TURN, 64),
        (None, SQUARE, 8),
        (Grid((-4, 4), (-3, 3), 0.5),) * 2 + (4,),
        (Grid((0, 4), (-3, 3), 0.5),) * 2 + (2,),
        (Grid((0, 4), (-1, 3), 0.5),) * 2 + (1,),
        (PolarGrid((-1, 1), (0, 6), (8, 12)),) * 2 + (2,),
    ],
)
def test_augmentation_moves_input_and_labels_alike(source, grid, n_variants):
    point, n = np.array([3.2, 1.3]), 600
    encoder = Cloud(source=grid) if source is None else Points(source=source)
    inputs = torch.from_numpy(encoder([Scan([(*point, 0)])])).expand(n, -1, *[-1] * (1 + (source is not None))).clone()
    targets = torch.zeros(n, *grid.shape, dtype=torch.uint8)
    targets[:, *grid.cell_at(point)] = 1
    inputs, targets = Augment(("flip", "rotate"), encoder, grid)(inputs, targets, np.random.default_rng(0))
    labelled = grid.centre_of(targets.nonzero()[:, 1:].numpy())
    seen = inputs[:, 0, :2].numpy() if source is None else source.centre_of(inputs.nonzero()[:, 2:].numpy())
    assert np.hypot(*(seen - labelled).T).max() < 0.4
    assert len(np.unique(labelled, axis=0)) == min(n_variants, 32)
    assert_allclose(np.hypot(*labelled.T), np.hypot(*labelled[0]))


def test_shifts_move_input_and_labels_alike_and_bring_in_nothing():
    sector = PolarGrid((-1, 0.8), (0, 6), (16, 24))
    targets = torch.zeros(50, *sector.shape, dtype=torch.uint8)
    targets[:, 5, 9] = 1
    inputs = targets[:, None] - 2.0
    inputs, targets = Augment(("flip", "shift", "gain"), Power(source=sector), sector)(
        inputs, targets, np.random.default_rng(0)
    )
    assert torch.equal(inputs[:, 0] > -2, targets == 1)
    _, rows, columns = (targets == 1).nonzero().T
    assert (set(rows.tolist()), set(columns.tolist())) == (set(range(3, 13)), set(range(6, 13)))
    assert torch.equal((targets == 255).all(dim=1).sum(dim=1), (columns - 9).abs())
    assert 0.74 < (inputs.amax(dim=(1, 2, 3)) + 2).min() < 0.9
