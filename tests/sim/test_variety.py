"""Random sensors, untidy places, and the errors that they add."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from ogm import Cell, Grid, OgmError, Pose, sim
from ogm.sim import Body, World
from tests.sim.test_radars import CLEAN, FORWARD

WALL = World([Body.between("wall", (20, -30), (20, 30))])
EXACT_LIDAR = sim.Lidar(sigma_range=0, dropout=0)


def points_of(sensor, world, n=20):
    return np.concatenate([sensor.scan(world, random_state=seed).world_points() for seed in range(n)])


def test_each_drive_has_its_own_rig_whatever_drives_follow():
    few, many = (sim.drives(n, sensors=sim.random_radars, duration=0.5, random_state=0) for n in (2, 4))
    many = pickle.loads(pickle.dumps(many))
    scans = list(many)
    assert [(s.time, s.sensor, s.drive) for s in scans] == list(zip(many.times, many.sensors, many.drives, strict=True))
    assert len({many.sensor_of(scan).rate for scan in scans}) == 4
    np.testing.assert_array_equal(few[-1].points, scans[len(few) - 1].points)


def test_random_rigs_span_what_the_manual_says():
    rigs = [sim.random_radars(seed) for seed in range(60)]
    radars = [rig["radar_0"] for rig in rigs]
    assert {len(rig) for rig in rigs} == {1, 2, 3, 4, 5, 6}
    assert {radar.strength for radar in radars} == {"rcs", "db", "linear", None}
    assert {radar.doppler for radar in radars} == {radar.sigma_elevation is None for radar in radars} == {False, True}
    town = sim.drive(random_state=0).world
    counts = [len(radar.scan(town, random_state=0).points) for radar in radars]
    assert min(counts) < 40 < np.median(counts) < 150 and 1000 < max(counts) <= 3000


@pytest.mark.parametrize("kind", [sim.SpinningRadar, sim.Lidar])
def test_a_random_sensor_sees_a_wall_where_it_is(kind):
    for seed in range(4):
        scan = replace(kind.random(seed), mounting=Pose(z=1.8)).scan(WALL, random_state=0)
        if kind is sim.Lidar:
            assert np.median(scan.points[scan.material == Cell.OCCUPIED, 0]) == pytest.approx(19.9, abs=0.02)
        else:
            ahead = scan.power[np.abs(scan.azimuths) < 0.1].mean(axis=0) * (scan.ranges > 3)
            assert scan.ranges[ahead.argmax()] == pytest.approx(20.1, abs=0.6)


def test_an_imaging_radar_tells_a_gantry_and_the_road_from_a_wall():
    radar = replace(CLEAN, sigma_elevation=0, elevation_max=0.3, ground_clutter=10)
    x, _, z = points_of(radar, World([Body("gantry", 30, 0, np.pi / 2), Body("wall", 50, 0, np.pi / 2)])).T
    on_gantry, on_wall = (np.abs(x - 30) < 0.5) & (z > 0), (np.abs(x - 50) < 0.5) & (z > 0)
    assert on_gantry.sum() > 50 and z[on_gantry].min() > 4.6 and on_wall.sum() > 50 and z[on_wall].max() <= 2.5
    assert np.abs(z[~on_gantry & ~on_wall]).max() < 1e-9 and np.sum(~on_gantry & ~on_wall) == pytest.approx(
        200, rel=0.2
    )


def test_a_radar_reports_only_what_it_measures():
    full, capped, bare, louder = (
        replace(CLEAN, **options).scan(WALL, random_state=0)
        for options in ({}, {"max_returns": 5}, {"doppler": False, "strength": None}, {"strength": "db", "gain": 50})
    )
    signal = full.rcs - 20 * np.log10(np.hypot(*full.points.T) / 40)
    np.testing.assert_array_equal(capped.points, full.points[signal >= np.sort(signal)[-5]])
    assert bare.radial_velocity is bare.rcs is bare.intensity is louder.rcs is None
    np.testing.assert_allclose(louder.intensity, signal + 50, atol=1e-3)


def test_detection_falls_at_the_sides():
    even, falling = (np.abs(points_of(replace(CLEAN, side_detect=share), WALL, 40)[:, 1]) for share in (1, 0))
    assert np.sum(falling < 3) / np.sum(even < 3) > 0.95
    # At 26 m to the side, the wall is seven eighths of the way to the edge of the field of view.
    assert np.sum(falling > 23) / np.sum(even > 23) == pytest.approx(1 - (7 / 8) ** 2, abs=0.08)


def test_doppler_shifts_a_spinning_radars_ranges():
    world, radar = World([Body("pole", 30, 0)], ego=FORWARD), sim.SpinningRadar(mounting=Pose(z=1.9), gain=70)
    image = replace(radar, doppler_shift=0.2, range_offset=0.5).scan(world, random_state=0)
    assert image.ranges[image.power.max(axis=0).argmax()] == pytest.approx(30 + 0.5 - 0.2 * 10, abs=0.25)


def test_a_ditch_is_a_hole_and_no_obstacle():
    world = World([Body.between("ditch", (-20, 4), (20, 4), width=2, height=0.5), Body("manhole", 0.5, 0.5)])
    x, y, z = points_of(EXACT_LIDAR, world, 1).T
    inside = (np.abs(y - 4) < 1.001) & (np.abs(x) < 20.001)
    assert z[inside].min() == pytest.approx(-0.5) and z[inside].max() < 0 and z[~inside].min() > -1e-9
    column = Grid((0, 1), (0, 6), 1)
    assert not world.truth(column).any() and world.truth(column, drivable=True).ravel().tolist() == [0, 0, 0, 1, 1, 0]


def test_a_lidar_loses_the_far_road_and_sees_it_roll():
    flat, faint, rolling = (
        points_of(replace(EXACT_LIDAR, **options), World(), 1) for options in ({}, {"road_range": 15}, {"relief": 1})
    )
    assert np.hypot(*faint[:, :2].T).max() < 22 < np.hypot(*flat[:, :2].T).max()
    np.testing.assert_allclose(rolling[:, :2], flat[:, :2])
    assert 0.5 < np.ptp(rolling[:, 2]) < 3


def test_untidy_poses_are_a_little_wrong_and_the_truth_is_not():
    world, grid = World(WALL.bodies, ego=FORWARD), Grid((0, 30), (-20, 20), 0.1)
    tidy, untidy = (
        sim.drive(world, sensors=sim.Laser(), duration=1, untidy=on, random_state=0) for on in (False, True)
    )
    for exact, scan in zip(tidy, untidy, strict=True):
        np.testing.assert_array_equal(scan.points, exact.points)
        error = scan.pose.relative_to(exact.pose)
        assert 0 < np.hypot(error.x, error.y) < 0.4 and 0 < abs(error.yaw) < np.radians(2)
        assert untidy.true_pose(scan) == exact.pose
    np.testing.assert_array_equal(untidy.truth(untidy[5], grid), tidy.truth(tidy[5], grid))


def test_nothing_stands_in_the_vehicles_way_in_untidy_places():
    places, kinds = ["town", "town", "town", "car_park", "highway"], set()
    scans = sim.drives(15, world=places, duration=6, untidy=True, random_state=0)
    for name in dict.fromkeys(scans.drives):
        world = scans.select(drive=name).world
        kinds |= {body.kind for body in world.bodies}
        for time in np.arange(0, 6, 0.5):
            pose = Pose(*world.ego.at(time))
            assert not world.truth(Grid((-0.8, 3.4), (-0.8, 0.8), 0.2), time, pose=pose, drivable=True).any()
    assert kinds >= {"shrub", "weeds", "ditch", "manhole", "gantry"}


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: sim.drive(sensors=lambda _: 3), "sensors must"),
        (lambda: sim.PointRadar(strength="loud"), "'rcs', 'db', 'linear'"),
        (lambda: sim.PointRadar(max_returns=0), "max_returns"),
        (lambda: sim.PointRadar(sigma_elevation=-1), "sigma_elevation"),
        (lambda: sim.SpinningRadar(doppler_shift=np.nan), "doppler_shift"),
        (lambda: sim.Lidar(road_range=0), "road_range"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(OgmError, match=words):
        make()
