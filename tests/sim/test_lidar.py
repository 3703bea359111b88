"""Laser and lidar against Shapely and closed forms."""

import numpy as np
import pytest
import shapely

from ogm import Cell, OgmError, Pose
from ogm.sim import Body, Laser, Lidar, World
from tests.sim.test_world import clutter

EXACT = {"sigma_range": 0, "dropout": 0}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("roll", [0, np.pi])
def test_laser_beams_end_where_shapely_says(seed, roll):
    world, shape = clutter(seed)
    scan = Laser(mounting=Pose(0.3, 15, 1.0, z=0.5, roll=roll), n_azimuths=500, **EXACT).scan(world)
    origin = np.array([0.3, 15])
    ends = np.concatenate([scan.points / np.hypot(*scan.points.T)[:, None], scan.no_return]) * 50
    hits = shapely.intersection(shapely.linestrings([(origin, end) for end in scan.pose.apply(ends)]), shape)
    n = len(scan.points)
    assert n > 40 and len(ends) == 500 and shapely.is_empty(hits[n:]).all()
    np.testing.assert_allclose(np.hypot(*scan.points.T), shapely.distance(hits[:n], shapely.Point(origin)), atol=1e-3)


@pytest.mark.parametrize("pitch", [0, 0.2])
def test_lidar_returns_lie_on_what_their_material_says(pitch):
    world = World([Body.between("wall", (10.1, -50), (10.1, 50)), Body("car", -6, 0)], ego=Pose(1, 0, 0.4))
    scan = Lidar(mounting=Pose(z=2, pitch=pitch), **EXACT).scan(world)
    road, wall, car = (scan.world_points()[scan.material == kind] for kind in (Cell.FREE, Cell.OCCUPIED, Cell.DYNAMIC))
    assert min(len(road), len(wall), len(car)) > 100
    np.testing.assert_allclose(road[:, 2], 0, atol=1e-9)
    np.testing.assert_allclose(wall[:, 0], 10, atol=1e-9)
    assert 2.4 < wall[:, 2].max() <= 2.5
    assert scan.annotations.boxes[0].contains(car, margin=1e-6).all()


def test_a_barely_tilted_lidar_sees_what_a_level_one_does():
    world = clutter(1)[0]
    level, tilted = (Lidar(mounting=Pose(0, 14, z=4, roll=roll), **EXACT).scan(world) for roll in (0, 2e-6))
    assert np.mean(np.abs(level.points - tilted.points).max(axis=1) < 0.02) > 0.999


def test_beams_pass_under_a_crown_and_partly_through_a_fence():
    world = World([Body("tree", 8, 1.5), Body.between("fence", (-5, -9), (-5, 9))])
    assert len(Laser(field_of_view=(-0.1, 0.1)).scan(world).points) == 0
    crown = Lidar(field_of_view=(-0.1, 0.1), elevations=[0.4]).scan(world, random_state=0).world_points()
    assert len(crown) > 300 and crown[:, 2].min() > 3.5
    fence = Laser(field_of_view=(3.1, 3.2), **EXACT).scan(world, random_state=0)
    assert len(fence.points) / 1080 == pytest.approx(1 - np.exp(-0.05 / 0.06), abs=0.05)


def test_noise_and_dropout_are_as_asked():
    lidar = Lidar(mounting=Pose(z=2), elevations=[-np.pi / 6], n_azimuths=20_000, sigma_range=0.05, dropout=0.2)
    ranges = np.linalg.norm(lidar.scan(World(), random_state=0).points, axis=1)
    assert (len(ranges), ranges.mean(), ranges.std()) == pytest.approx((16_000, 4, 0.05), rel=0.02)


@pytest.mark.parametrize(
    "options",
    [{"elevations": [-15, 15]}, {"field_of_view": (-60, 60)}, {"rate": 0}, {"mounting": (0, 0, 2)}, {"dropout": 2}],
)
def test_bad_options_are_named(options):
    with pytest.raises(OgmError, match=next(iter(options))):
        Lidar(**options)
