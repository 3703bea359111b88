import math

import pytest
import torch
from scipy import integrate, stats
from torch.nn import functional as F

from ogm.core.errors import OgmError
from ogm.deep.losses import LOSSES


def cells(*rows):
    """One row of cells, (1, K, 1, n), from each cell's channels."""
    return torch.tensor(rows, dtype=torch.float32).T[None, :, None]


def labels(*values):
    return torch.tensor([[values]])


def random_batch(n_classes=3):
    generator = torch.Generator().manual_seed(0)
    target = torch.randint(n_classes + 1, (2, 9, 11), generator=generator)
    output = 3 * torch.randn(2, n_classes, 9, 11, generator=generator)
    return output.requires_grad_(), target.masked_fill(target == n_classes, 255)


def test_lovasz_of_a_worked_example():
    output = cells((0.7, 0.2, 0.1), (0.4, 0.5, 0.1), (0.2, 0.6, 0.2), (0.1, 0.1, 0.8)).log()
    assert LOSSES["lovasz"]()(output, labels(0, 0, 1, 255)) == pytest.approx(0.45)


def test_lovasz_and_its_gradient_equal_the_definition():
    output, target = random_batch()
    p, y = output.softmax(dim=1).permute(0, 2, 3, 1)[target != 255], target[target != 255]
    expected = 0
    for k in range(3):
        errors, order = ((y == k).float() - p[:, k]).abs().sort(descending=True)
        truth = (y == k)[order].double()
        jaccard = 1 - (truth.sum() - truth.cumsum(0)) / (truth.sum() + (1 - truth).cumsum(0))
        expected = expected + (errors * F.pad(jaccard, (1, 0)).diff()).sum().float() / 3
    loss = LOSSES["lovasz"]()(output, target)
    torch.testing.assert_close(loss, expected)
    torch.testing.assert_close(
        torch.autograd.grad(loss, output), torch.autograd.grad(expected, output), atol=1e-7, rtol=0
    )


def test_lovasz_of_certain_answers_is_one_minus_the_mean_iou():
    output = 200 * cells((1, 0), (1, 0), (0, 1), (0, 1))
    assert LOSSES["lovasz"]()(output, labels(0, 0, 0, 1)) == pytest.approx(1 - (2 / 3 + 1 / 2) / 2)


@pytest.mark.parametrize("weight", [None, [1.0, 5.0, 0.5], "balanced"])
def test_cross_entropy_equals_torchs(weight):
    output, target = random_batch()
    theirs = 1 / target.flatten().bincount()[:3] if weight == "balanced" else torch.tensor(weight or [1.0] * 3)
    expected = F.cross_entropy(output, target, theirs, ignore_index=255)
    torch.testing.assert_close(LOSSES["cross_entropy"](weight=weight)(output, target), expected)


def test_dice_and_focal_of_a_worked_example():
    output, target = cells((0.8, 0.2), (0.4, 0.6), (0.5, 0.5)).log(), labels(0, 1, 255)
    assert LOSSES["dice"]()(output, target) == pytest.approx(1 - (2.6 / 3.2 + 2.2 / 2.8) / 2)
    assert LOSSES["focal"]()(output, target) == pytest.approx(-(0.04 * math.log(0.8) + 0.16 * math.log(0.6)) / 2)


def test_trained_weights():
    loss, output = LOSSES["trained_weights"](n_classes=2), torch.zeros(1, 2, 1, 3)
    assert loss(output, labels(0, 0, 1)).item() == pytest.approx(2 * math.log(2))
    loss.weight.data = torch.tensor([-1.0, 2.0])
    value = loss(output, labels(0, 0, 0))
    value.backward()
    assert value.item() == pytest.approx(math.e * math.log(2) + 1)
    assert loss.weight.grad.tolist() == pytest.approx([-math.e * math.log(2) - 1, 0])


@pytest.mark.parametrize(("epoch", "share"), [(0, 0), (5, 0.5), (30, 1)])
def test_evidential_of_a_worked_example(epoch, share):
    loss = LOSSES["evidential"](activation="relu")
    loss.epoch = epoch
    assert loss(cells((4, 1, -2)), labels(0)) == pytest.approx(0.305556 + share * 0.265279, abs=1e-5)


def test_evidential_weighs_occupied_cells_and_trains_on_unknown_ones():
    loss = LOSSES["evidential"](activation="relu", occupied_weight=100)
    assert loss(cells((0, 1, 4)), labels(3)) == pytest.approx(30.5556, abs=1e-3)
    assert loss(cells((2, 0)), labels(2)) == pytest.approx(0.25 + 0.25 / 5)
    assert LOSSES["evidential"]().evidence(torch.zeros(1)) == pytest.approx(math.log(2))


@pytest.mark.parametrize("n_channels", [2, 3])
def test_evidential_takes_masses_as_it_takes_labels(n_channels):
    loss, output = LOSSES["evidential"](), random_batch(n_channels)[0][:1, :, :1, :5]
    masses = torch.cat([torch.eye(4), torch.full((1, 4), math.nan)])[None, None]
    torch.testing.assert_close(loss(output, masses), loss(output, labels(0, 1, 2, 3, 255)))


def test_evidential_of_soft_masses():
    value = LOSSES["evidential"](activation="relu")(cells((2, 0)), torch.tensor([[[[0.3, 0.1, 0.6]]]]))
    assert value == pytest.approx(0.2**2 + 0.1**2 + 0.25 / 5)


def test_variational_of_a_worked_example():
    output = cells(*[(1, math.log(math.expm1(2 - 1e-4)))] * 4)
    loss = LOSSES["variational"](omega=3, alpha=0.5, samples=100_000)
    free, occupied = (
        integrate.quad(lambda z, sign=sign: math.log1p(math.exp(sign * z)) * stats.norm.pdf(z, 1, 2), -30, 30)[0]
        for sign in (1, -1)
    )
    expected = 3 * (free + 0.5 * occupied) / 2 + 1.306853 / 4
    assert loss.deviation(output).flatten().tolist() == pytest.approx([2] * 4)
    with torch.random.fork_rng():
        torch.manual_seed(0)
        assert loss(output, labels(0, 1, 2, 255)) == pytest.approx(expected, rel=0.01)
    assert loss.eval()(output, labels(0, 1, 2, 255)) == pytest.approx(expected, rel=1e-3)
    wide = LOSSES["variational"](prior_deviation=2)
    assert wide(output, labels(2, 2, 2, 2)) == pytest.approx(1 / 8, abs=1e-6)


def test_the_variational_loss_can_add_the_iou_of_the_mean():
    """Certain logits with one of two occupied cells missed: the IoU of either class is 1 / 2."""
    output, target = cells((40, 0), (-40, 0), (-40, 0), (40, 0)), labels(1, 1, 0, 2)
    plain, with_iou = (LOSSES["variational"](lovasz=weight).eval()(output, target) for weight in (0, 3))
    assert with_iou - plain == pytest.approx(3 * 0.5, abs=1e-3)


@pytest.mark.parametrize("name", LOSSES)
def test_ignored_cells_get_no_gradient(name):
    output, target = random_batch(2)
    (gradient,) = torch.autograd.grad(LOSSES[name]()(output, target), output)
    assert gradient.any()
    assert not gradient.permute(0, 2, 3, 1)[target == 255].any()
    nothing = LOSSES[name]()(output, torch.full_like(target, 255))
    assert nothing.item() == 0
    assert not torch.autograd.grad(nothing, output)[0].any()


@pytest.mark.parametrize("name", LOSSES)
def test_extreme_outputs_have_finite_gradients(name):
    output, target = random_batch(2)
    loss = LOSSES[name]()
    loss.epoch = 10
    assert torch.autograd.grad(loss(1000 * output, target), output)[0].isfinite().all()


@pytest.mark.parametrize("name", ["lovasz", "cross_entropy", "dice", "focal", "trained_weights"])
def test_two_channels_take_dynamic_as_occupied_and_ignore_unknown(name):
    loss, output = LOSSES[name](), cells((1, 0), (0, 2), (3, 1))
    assert loss(output, labels(0, 3, 2)) == loss(output, labels(0, 1, 255))


@pytest.mark.parametrize("name", LOSSES)
def test_bad_targets_are_refused(name):
    output = cells((1, 0), (0, 2))
    for target in (labels(0, 7), labels(0, -1), labels(0, 256), labels(0.0, 0.5)):
        with pytest.raises(OgmError, match="integer labels"):
            LOSSES[name]()(output, target)
    with pytest.raises(OgmError, match="does not fit"):
        LOSSES[name]()(output, labels(0, 1, 1))
    with pytest.raises(OgmError, match="output channels"):
        LOSSES[name]()(output[:, :1], labels(0, 1))


def test_bad_weights_are_refused():
    with pytest.raises(OgmError, match="'balanced'"):
        LOSSES["cross_entropy"](weight="auto")
    with pytest.raises(OgmError, match="each of the 3 classes"):
        LOSSES["cross_entropy"](weight=[1, 2])(*random_batch())


def test_revival_pulls_a_silent_channel_up_however_rare_its_class():
    output, target = torch.full((1, 3, 1, 100), -30.0, requires_grad=True), torch.zeros(1, 1, 100, dtype=torch.uint8)
    target[0, 0, 0] = 3  # DYNAMIC
    plain, revived = (LOSSES["evidential"](kl_weight=0, revival=weight)(output, target) for weight in (0, 0.5))
    assert (revived - plain).item() == pytest.approx(0.5 * (30 + 30))  # Two classes are present.
    slopes = [torch.autograd.grad(loss, output)[0][0, 2, 0, 0].item() for loss in (plain, revived)]
    assert slopes == pytest.approx([0, -0.5], abs=1e-6)
