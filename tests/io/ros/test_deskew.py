import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ogm.core.errors import OgmWarning
from ogm.io import read_scans
from tests.io.ros.bags import off_the_walls, room_ranges

T0 = 1_700_000_000
BEAMS = np.linspace(-np.pi, np.pi, 180, endpoint=False)
DELAYS = np.linspace(0, 0.1, 180)
#: Each driver's field, its values at some seconds since 1970, and when in the sweep the header is stamped.
DRIVERS = {
    "velodyne": ("time", lambda stamp, delays: np.float32(delays), 0.1),
    "ouster": ("t", lambda stamp, delays: np.uint32(delays * 1e9), 0),
    "hesai": ("timestamp", lambda stamp, delays: stamp + delays, 0),
    "robosense": ("timestamp", lambda stamp, delays: stamp + delays, 0.1),
    "livox": ("timestamp", lambda stamp, delays: (stamp + delays) * 1e9, 0),
    "autoware": ("time_stamp", lambda stamp, delays: np.uint32(delays * 1e9), 0),
    "microseconds": ("time", lambda stamp, delays: np.uint32(delays * 1e6), 0),
    "milliseconds": ("time", lambda stamp, delays: np.float32(delays * 1e3), 0),
}


def path_at(time):
    """A robot that speeds up, and turns to and fro."""
    return 0.2 * time**2 - 1, 0.3 * time, 0.6 * np.sin(2 * time)


def driven(bag, start=T0, end=3.2):
    for time in np.arange(0, end, 0.025):
        x, y, yaw = path_at(time)
        bag.tf("odom", "base_link", start + time, x, y, yaw=yaw)
    return bag.static("base_link", "sensor")


def ranges_at(times):
    x, y, yaw = path_at(times)
    return room_ranges(x, y, yaw + BEAMS)


def points_at(times):
    return np.column_stack([np.cos(BEAMS), np.sin(BEAMS), np.sin(9 * BEAMS) / 9]) * ranges_at(times)[:, None]


@pytest.mark.parametrize("driver", DRIVERS)
def test_each_drivers_point_times_put_the_points_on_the_walls(bag2, driver):
    field, values, stamped = DRIVERS[driver]
    for time in 0.1, 0.2:
        points, own = points_at(time + DELAYS), values(T0 + time + stamped, DELAYS - stamped)
        points[5], own[5] = np.nan, 0  # A beam with no return has no time.
        bag2.typed_cloud(T0 + time + stamped, points, "sensor", **{field: own})
    scans = pickle.loads(pickle.dumps(read_scans(driven(bag2, end=0.5).write())[1:]))
    assert off_the_walls(scans) < 0.003 and scans[0].point_times is None


def test_livox_messages_are_deskewed(bag):
    (scan,) = read_scans(driven(bag, end=0.3).livox(T0 + 0.1, points_at(0.1 + DELAYS), DELAYS, "sensor").write())
    assert off_the_walls([scan]) < 0.003 and set(scan.intensity) == {7} and len(scan.points) == 180


def test_a_sweep_that_outlasts_the_poses_goes_straight_on(bag2):
    points = [[20, 0, 1], [20 - 1.5, 0, 1]]
    path = bag2.drive(15).typed_cloud(10, points, "base_link", t=np.uint32([0, 1e8])).write()
    assert_allclose(read_scans(path)[0].world_points()[:, 0], 170, atol=1e-4)


def test_times_on_the_sensors_own_clock_count_from_the_first_point(bag2):
    bag2.typed_cloud(T0 + 0.1, points_at(0.1 + DELAYS), "sensor", timestamp=5000 + DELAYS)
    with pytest.warns(OgmWarning, match="timed by another clock"):
        assert off_the_walls(read_scans(driven(bag2, end=0.3).write())) < 0.003


@pytest.mark.parametrize(
    ("topic", "times"),
    [("/points_deskewed", DELAYS), ("/points", np.zeros(180)), ("/points", np.float32(T0 + 2000 * DELAYS))],
)
def test_times_that_say_nothing_move_no_point(bag2, topic, times):
    bag2.typed_cloud(T0 + 0.1, points_at(np.full(180, 0.1)), "sensor", topic, time=times)
    assert off_the_walls(read_scans(driven(bag2, end=0.3).write())) < 1e-4


def test_without_poses_the_scans_keep_their_times(bag2):
    bag2.typed_cloud(T0, points_at(DELAYS), timestamp=T0 + DELAYS).scan(T0, [1, np.inf, 2], tick=0.01)
    assert_allclose(read_scans(bag2.write(), sensor="/points")[0].point_times, DELAYS, atol=1e-6)
    assert_allclose(read_scans(bag2.path, sensor="/scan")[0].point_times, [0, 0.02])


@pytest.mark.parametrize(
    ("delays", "tick", "said"),
    [
        (DELAYS, 0.1, "by its time_increment"),
        (DELAYS - 0.1, 0.1, "first beam lies -0.100 s"),
        (DELAYS[::-1], 0.1, "first beam lies 0.100 s"),
        (0 * DELAYS, 0.1, "not used, since it blurs"),
        (DELAYS, 1.5, "sharpest: the first beam lies 0.000 s"),
    ],
    ids=["as-defined", "stamped-last", "turning-backwards", "simulated", "wrong-increment"],
)
def test_a_lasers_sweep_is_timed_as_its_scans_show(bag2, delays, tick, said):
    for time in np.arange(0.2, 3, 0.1):
        bag2.turn(T0 + time, ranges_at(time + delays), "sensor", tick=tick / 179)
    scans = read_scans(driven(bag2).write())
    assert off_the_walls(scans) < 0.01 and said in scans.notes[-1]


@pytest.mark.parametrize("step", [1, -1])
def test_beams_with_no_return_turn_with_the_sensor_too(bag2, step):
    bag2.tf("odom", "laser", 0).tf("odom", "laser", 2, 4, yaw=2).scan(1, [np.inf] * 5, step=step, tick=0.025)
    x, y = read_scans(bag2.write())[0].no_return.T
    assert_allclose(x + 1j * y, np.exp(1j * (step + 0.025) * np.arange(5)), atol=1e-6)


def test_the_vehicles_own_bonnet_stays_with_the_sensor(bag2):
    points = [[20, 0, 1], [2, 0.5, -0.8], [2, 3, -0.8]]
    (scan,) = read_scans(bag2.drive(15).typed_cloud(1, points, "base_link", t=np.uint32([0, 1e8, 1e8])).write())
    assert_allclose(scan.points[:, 0], [20, 2, 3.5], atol=1e-5)
