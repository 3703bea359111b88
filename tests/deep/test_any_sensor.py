"""Encoders that ignore a sensor's own scale and mounting, and the papers' own settings."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from ogm import Cell, Grid, PolarGrid, Pose, RadarImage, Scan, sim
from ogm.core.errors import OgmWarning
from ogm.deep import Cloud, Power, losses, presets

STREET = sim.World([sim.Body.between("wall", (-40, y), (40, y), height=1.5) for y in (6, -9)])
POWER = Power(source=PolarGrid((-np.pi, np.pi), (0, 40), (100, 100)), relative=True, floor=-6)
CLOUD = Cloud(source=Grid((-20, 20), (-20, 20), 1.0), from_ground=True, min_range=0, z=(-4, 6))


def test_relative_power_ignores_gain_and_the_decibels_in_a_count():
    image = sim.SpinningRadar().scan(STREET, random_state=0)
    plain, louder, linear = (
        POWER([RadarImage(power, image.azimuths, image.ranges, scale=scale)])
        for power, scale in ((image.power, "db"), (2 * image.power - 70, "db"), (image.linear_power() / 1e9, "linear"))
    )
    np.testing.assert_allclose(np.quantile(plain, (0.5, 0.99)), (0, 40), atol=1e-3)
    np.testing.assert_allclose(louder, plain, atol=1e-3)
    np.testing.assert_allclose(linear, plain, atol=1e-3)


def test_relative_power_does_not_make_echoes_of_noise():
    noise = sim.SpinningRadar().scan(sim.World(), random_state=0)
    assert POWER([noise])[0, :, 10:].max() < 20


def test_the_statistics_of_power_tell_a_louder_radar_only_where_that_matters():
    quiet, loud = (sim.SpinningRadar(noise=10 + up, gain=45 + up).scan(STREET, random_state=0) for up in (0, 20))
    absolute = replace(POWER, relative=False)
    ratio = absolute.statistics([loud])["median amplitude"] / absolute.statistics([quiet])["median amplitude"]
    assert ratio == pytest.approx(10, rel=0.1)
    assert POWER.statistics([loud]) == pytest.approx(POWER.statistics([quiet]), rel=0.1)


@pytest.mark.parametrize("mounting", [Pose(z=1.2), Pose(z=2.3), Pose(z=1.8, pitch=0.05)])
def test_heights_count_from_the_ground_with_or_without_a_pose(mounting):
    points = sim.Lidar(mounting=mounting, n_azimuths=360).scan(STREET, random_state=0).points
    _, y, z, local, _ = CLOUD([Scan(points, None)]).T
    road, wall = (y > -8) & (y < 5), np.abs(y - 6) < 0.2
    assert np.abs(z[road]).max() < 0.08 and np.abs(local[road]).max() < 0.1
    assert z[wall].max() == pytest.approx(1.5, abs=0.06)
    assert CLOUD.statistics([Scan(points)])["metres from the ground to the sensor"] == pytest.approx(
        mounting.z, abs=0.03
    )


def test_the_vehicles_own_roof_is_left_out():
    points = sim.Lidar(n_azimuths=360).scan(STREET, random_state=0).points
    roof = np.random.default_rng(0).uniform((-1, -0.6, -0.35), (1, 0.6, -0.3), (200, 3))
    assert len(CLOUD([Scan(np.vstack([points, roof]))])) == len(CLOUD([Scan(points)]))


def test_a_scan_with_no_ground_warns():
    with pytest.warns(OgmWarning, match="shows no ground"):
        np.testing.assert_allclose(CLOUD([Scan([[5, 1, -0.8]])]), [[5, 1, 1, 1, 1]], atol=1e-6)


def test_an_obstacle_claimed_in_unobserved_space_costs_what_it_takes_from_the_iou():
    labels = torch.tensor([[[Cell.FREE, Cell.OCCUPIED, Cell.UNKNOWN, Cell.UNKNOWN]]])
    means = [-9.0, 9.0, 0.0, 9.0]

    def added(deviations):
        output = torch.tensor([means, deviations]).view(1, 2, 1, 4)
        return float(
            losses.Variational(lovasz_unknown=1).eval()(output, labels) - losses.Variational().eval()(output, labels)
        )

    assert added([-9.0, -9.0, 3.0, 3.0]) == pytest.approx(0, abs=0.01)
    assert added([-9.0, -9.0, 3.0, -9.0]) == pytest.approx(1 - (1 + 1 / 2 + 1 / 2) / 3, abs=0.01)


@pytest.mark.parametrize(
    ("arch", "lr", "batch_size", "options"),
    [
        ("unet", 0.05, 16, {}),
        ("danet", 0.003, 16, {}),
        ("pillars", 1e-4, 5, {"activation": "relu", "revival": 0, "kl_weight": 0, "occupied_weight": 1}),
        ("polarnet", 0.1, 64, {}),
        ("polar_transformer", 1e-3, 16, {"alpha": 0.5, "samples": 25, "omega": 1, "prior_deviation": 1, "lovasz": 0}),
    ],
)
def test_the_size_paper_has_the_published_settings(arch, lr, batch_size, options):
    preset = presets.preset_for(arch, "paper")
    loss = presets.criterion_for(None, presets.head_for(None, None, preset), preset)
    assert (presets.optimizer_for(None, None, preset, True)[1], preset.batch_size[True]) == (lr, batch_size)
    assert {name: getattr(loss, name) for name in options} == options
