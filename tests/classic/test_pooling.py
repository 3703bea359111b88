"""`Gaussian.for_mapping`, whose maps must depend little on a radar's rate and density."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ogm import Cell, Delta, Gaussian, Grid, LogOddsBayesFilter, OccupancyMap, OgmError, Pose, Scan, read_scans
from ogm.classic import default_model
from ogm.kernels import spread
from ogm.metrics import compare_maps

WALLS = [(x, y) for x in np.arange(14, 40, 2.0) for y in (-6.2, 6.2)]
ROAD = [(x, y) for x in np.arange(14, 40, 0.8) for y in (-2.2, 0.2, 2.2)]


def street(rate, n_returns, clutter=0.03):
    """Eight seconds at 5 m/s between two walls, with a share of false returns."""
    rng = np.random.default_rng(0)
    for time in np.arange(0, 8, 1 / rate):
        ahead = rng.uniform(4, 50, n_returns) ** 2 / 50 + 3
        points = np.c_[ahead, rng.choice([-6.2, 6.2], n_returns)] + rng.normal(0, 0.15, (n_returns, 2))
        false = rng.random(n_returns) < clutter
        points[false, 1] = rng.uniform(-6, 6, false.sum())
        yield Scan(points, Pose(5 * time), time, sensor="radar")


def mapped(scans, resolution=0.4, into=None):
    return LogOddsBayesFilter(Gaussian.for_mapping(doppler=False)).map(scans, resolution, into=into)


@pytest.mark.parametrize(
    ("rate", "n_returns", "resolution"), [(2, 40, 0.4), (20, 20, 0.4), (13, 100, 0.2), (2, 3000, 0.4), (20, 1000, 0.4)]
)
def test_walls_stay_and_the_road_is_free_at_any_rate_and_density(rate, n_returns, resolution):
    result = mapped(street(rate, n_returns), resolution)
    assert (result.labels_at(WALLS) == Cell.OCCUPIED).mean() > 0.8
    assert Cell.FREE not in result.labels_at(WALLS)
    assert (result.labels_at(ROAD) == Cell.FREE).mean() > 0.85


def test_a_minute_of_standing_does_not_erase_a_pole_that_is_no_longer_detected():
    wall = [(20.0, y) for y in np.arange(-4, 4, 0.5)]
    approach = [Scan(np.subtract([*wall, (10.2, 0.2)], (x, 0)), Pose(x), x / 4) for x in np.arange(0, 8, 0.4)]
    standing = [Scan(np.subtract(wall, (8, 0)), Pose(8), 2 + time) for time in np.arange(0, 60, 0.25)]
    assert mapped(approach + standing).labels_at([(10.2, 0.2), (15, 0.2)]).tolist() == [Cell.OCCUPIED, Cell.FREE]


def test_a_radar_that_stands_still_maps_what_it_sees():
    result = mapped([Scan([(6.0, y) for y in np.arange(-3, 3, 0.3)], time=time) for time in np.arange(0, 10, 0.25)])
    assert result.labels_at([(6.1, 0.1), (3, 0.1), (9, 0.1)]).tolist() == [Cell.OCCUPIED, Cell.FREE, Cell.UNKNOWN]


def test_fixed_bounds_change_no_cell():
    scans, part = list(street(10, 300, clutter=0.3)), Grid(x=(16, 24), y=(0, 8), resolution=0.4)
    scans += [Scan(np.empty((0, 2)), Pose(40), 10.0, sensor="radar")]
    bounded = mapped(scans, into=OccupancyMap(part))
    assert_allclose(bounded.probability, mapped(scans).probability_at(part.centres()), atol=1e-5)


def test_a_sign_overhead_and_a_moving_car_leave_nothing():
    scan = Scan([(10, 0, 4.0), (10, 3, 0.5), (10, -3, 0.5)], Pose(z=0.5), radial_velocity=[0, 0, 5])
    labels = LogOddsBayesFilter(Gaussian.for_mapping()).map([scan], 0.4).labels_at(scan.points[:, :2])
    assert labels.tolist() == [Cell.UNKNOWN, Cell.OCCUPIED, Cell.UNKNOWN]


def test_the_kernels_follow_their_formulas():
    rng, (y, x) = np.random.default_rng(0), np.indices((40, 50)) + 0.5
    density, seen, limits = np.zeros((40, 50), np.float32), np.zeros((40, 50), np.float32), rng.uniform(0, 30, 16)
    spread.add_weighted(density, np.array([[30.5, 20.5]]), np.array([[30.0, 40.0]]), np.array([2.0]), (4.0, 0.03, 1.0))
    squared = ((0.6 * (x - 30.5) + 0.8 * (y - 20.5)) / 4) ** 2 + ((0.8 * (x - 30.5) - 0.6 * (y - 20.5)) / 1.5) ** 2
    assert_allclose(density, 2 * np.exp(-squared / 2) * (squared < 9), atol=1e-6)
    limits[3] = np.nan
    spread.add_sight(seen, (20.2, 10.3), limits, 0.5, 10.0)
    ranges, bins = np.hypot(x - 20.2, y - 10.3), (np.arctan2(y - 10.3, x - 20.2) + np.pi) // (np.pi / 8)
    assert_allclose(seen, 0.5 / (1 + ranges**2 / 100) * (ranges < limits[bins.astype(int)]), atol=1e-6)


@pytest.mark.parametrize("bad", [{"duration": 0}, {"duration": "long"}, {"max_height": np.nan}])
def test_bad_parameters_are_named(bad):
    with pytest.raises(OgmError, match=next(iter(bad))):
        Gaussian(**bad).fit()


def test_the_default_model_follows_the_scan():
    radar = Scan([[5, 0]], radial_velocity=[0.0])
    assert isinstance(default_model(Scan([[5, 0]])), Delta)
    assert default_model(radar).get_params() == Gaussian.for_mapping().get_params()
    assert default_model(Scan([[5, 0]], sensor="radar")).max_speed is None
    assert default_model(radar, tracking=True).get_params() == Gaussian().get_params()


def test_a_stream_gives_the_map_of_a_batch():
    scans = list(street(5, 50))
    scans += [Scan(np.empty((0, 2)), Pose(40), 10.0, sensor="radar")]
    grid = Grid(x=(0, 60), y=(-8, 8), resolution=0.4)
    stream = OccupancyMap(grid)
    for scan in scans:
        mapped([scan], into=stream)
    assert_array_equal(stream.log_odds, mapped(scans, into=OccupancyMap(grid)).log_odds)


def test_a_real_drive_keeps_its_obstacles(data):
    radar, lidar = (read_scans(data / "nuscenes", sensor=sensor, drive="scene-0523") for sensor in ("radar", "lidar"))
    ours, theirs = (LogOddsBayesFilter(default_model(scans[0])).map(scans, 0.4) for scans in (radar, lidar))
    scores = compare_maps(ours, theirs)
    assert (scores.f > 0.77, scores.erased < 0.13, scores.free > 0.88) == (True, True, True), str(scores)
