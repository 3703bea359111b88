import numpy as np
import pytest
from scipy.linalg import expm

from ogm import Pose, RadarImage, Scan, ScanMatcher, read_scans, sim
from ogm.core.errors import OgmError, OgmWarning
from ogm.sim import Body, Lidar, Route, World
from ogm.slam.lidar.loops import KeyGraph
from ogm.slam.lidar.odometry import KeyScan
from ogm.slam.lidar.registration import thinned
from ogm.slam.motion import Twist
from ogm.slam.planar import is_3d

LIDAR = Lidar(n_azimuths=360, range_max=50)


def yard(seed=0):
    """Sheds and cars at random, around a free lane along x and a free circle of radius 20 m about (0, 20)."""
    rng = np.random.default_rng(seed)
    places = [(x, y) for x, y in rng.uniform(-50, 70, (260, 2)) if abs(y) > 5 and abs(np.hypot(x, y - 20) - 20) > 5]
    return [Body("box", x, y, rng.uniform(0, 3), size=tuple(rng.uniform(1.5, 5, 3))) for x, y in places]


def straight(speed):
    return Route([0, 1], [(0, 0), (speed, 0)])


def circle(speed):
    angles = np.linspace(-0.5, 8, 1700)
    return Route(20 * angles / speed, np.c_[20 * np.sin(angles), 20 - 20 * np.cos(angles)], angles)


def record(bodies, route, times, lidar=LIDAR):
    world = World(bodies, ego=route)
    return [lidar.scan(world, time, random_state=number) for number, time in enumerate(times)]


def without_poses(scans):
    return [Scan(scan.points, None, scan.time, sensor=scan.sensor, point_times=scan.point_times) for scan in scans]


def worst_error(found, true):
    pairs = zip(found, true, strict=True)
    steps = [(a.pose.relative_to(found[0].pose).matrix, b.pose.relative_to(true[0].pose).matrix) for a, b in pairs]
    return max(np.linalg.norm((a - b)[:3, 3]) for a, b in steps)


@pytest.mark.parametrize("route", [straight(0), straight(14), straight(-6), circle(10)], ids=str.split("0 14 -6 turn"))
def test_the_first_step_is_found_at_two_scans_a_second(route):
    scans = record(yard(), route, [0, 0.5, 1])
    assert worst_error(ScanMatcher().fit_transform(without_poses(scans)), scans) < 0.05


def test_the_result_is_the_same_for_any_n_jobs():
    scans = without_poses(record(yard(), circle(5), [0, 0.1, 0.2]))
    one, two = ([scan.pose for scan in ScanMatcher(n_jobs=n).fit_transform(scans)] for n in (1, 2))
    assert one == two


def test_a_gap_in_the_recording_is_bridged_although_the_sensor_turned_round():
    scans = record(yard(), Route([0, 1, 9], [(0, 0), (3, 0), (9, 1)], [0, 0, 2.5]), [0, 0.1, 0.2, 9])
    assert worst_error(ScanMatcher().fit_transform(without_poses(scans)), scans) < 0.05


@pytest.mark.parametrize("number", [0, 3])
@pytest.mark.parametrize("fault", ["covered", "elsewhere"])
def test_a_scan_that_fits_nowhere_is_left_out(number, fault):
    scans = record(yard(), straight(5), np.arange(5) / 10)
    given = without_poses(scans)
    other = scans[0].points[:20] if fault == "covered" else record(yard(1), straight(0), [0])[0].points
    given[number] = Scan(other, None, scans.pop(number).time, sensor="lidar")
    with pytest.warns(OgmWarning, match="Left out 1 scans"):
        found = ScanMatcher().fit_transform(given)
    assert worst_error(found, scans) < 0.05


def test_scans_that_are_all_too_sparse_are_an_error():
    with pytest.raises(OgmError, match="no scan can be matched"):
        ScanMatcher().fit([Scan(np.random.default_rng(0).normal(size=(30, 3)), None, time) for time in (0, 1)])


@pytest.mark.parametrize(
    "times", [[0, 0, 0, 0], [0, 0.1, 0.101, 0.3], [0.3, 0.2, 0.1, 0]], ids=["none", "bursts", "back"]
)
def test_poor_time_stamps_do_no_harm(times):
    scans = record(yard(), straight(10), np.arange(4) / 10)
    found = ScanMatcher().fit_transform(
        [Scan(scan.points, None, time) for scan, time in zip(scans, times, strict=True)]
    )
    assert worst_error(found, scans) < 0.05


def test_a_path_that_no_vehicle_could_take_gives_a_warning():
    scans = record(yard(), Route([0, 0.2, 0.3, 1], [(0, 0), (0, 0), (3, 0), (3, 0)], 0), np.arange(5) / 10)
    with pytest.warns(OgmWarning, match="0.3 to 0.4 s"):
        ScanMatcher().fit(without_poses(scans))


def test_a_drive_round_a_block_closes_its_loop():
    scans = record(yard(), circle(10), np.arange(38) * 0.4)
    matcher = ScanMatcher()
    assert worst_error(matcher.fit_transform(without_poses(scans)), scans) < 0.1 and matcher.n_loops_ >= 1


def tunnel(half_width):
    return [Body.between("wall", (-300, y), (300, y)) for y in (-half_width, half_width)]


def crowd():
    rng = np.random.default_rng(0)
    return [Body("pedestrian", *rng.uniform(-15, 15, 2), velocity=tuple(rng.normal(0, 1, 2))) for _ in range(150)]


def test_a_crowd_gives_a_warning():
    with pytest.warns(OgmWarning, match="fit nowhere|do not fix"):
        ScanMatcher().fit(without_poses(record(crowd(), straight(1), np.arange(4) / 2)))


def test_on_a_motorway_the_rings_on_the_road_do_not_pass_for_standing_still():
    lidar = Lidar(elevations=tuple(np.radians(np.linspace(-15, 15, 16))))
    scans = list(sim.drive("highway", sensors=lidar, duration=4, random_state=2)[:3])
    assert worst_error(ScanMatcher().fit_transform(without_poses(scans)), scans) < 0.3


@pytest.mark.parametrize("bodies", [[], tunnel(1.2), tunnel(5)], ids=["field", "corridor", "tunnel"])
def test_a_scene_that_does_not_fix_the_pose_gives_a_warning(bodies):
    with pytest.warns(OgmWarning, match="do not fix the sensor's position"):
        ScanMatcher().fit(without_poses(record(bodies, straight(5), np.arange(3) / 10)))


def test_in_a_tunnel_the_given_poses_hold_along_it_and_are_corrected_across_it():
    scans = record(tunnel(4), straight(8), np.arange(6) / 10)
    start = Pose(500_000, 5_000_000, 1.0)
    drifting = [scan.with_pose(start @ Pose(y=scan.time, yaw=0.03 * scan.time) @ scan.pose) for scan in scans]
    with pytest.warns(OgmWarning, match="follows the recorded poses"):
        found = ScanMatcher().fit_transform(drifting)
    assert found[0].pose.matrix == pytest.approx(drifting[0].pose.matrix, abs=1e-6)
    assert worst_error(drifting, scans) > 0.5 > 0.05 > worst_error(found, scans)


def test_a_tilted_lidar_is_levelled_by_the_ground():
    tilt = Pose(pitch=0.3, roll=-0.1)
    scans = [Scan(tilt.apply(scan.points), None, scan.time) for scan in record(yard(), straight(5), [0, 0.1])]
    heights = ScanMatcher().fit_transform(scans)[1].world_points()[:, 2]
    assert np.percentile(heights, [2, 30]) == pytest.approx([-LIDAR.mounting.z] * 2, abs=0.06)


@pytest.mark.parametrize("first_delay", [-0.05, 0.0])
def test_sweeps_are_deskewed(first_delay):
    world, skewed = World(yard(), ego=circle(15)), []
    true = record(yard(), circle(15), np.arange(5) / 10)
    for scan in true:
        delays = first_delay + np.linspace(0, 0.1, len(scan.points))
        vehicle = world.ego.at(scan.time + delays)
        offsets = scan.world_points() - np.c_[vehicle[:, :2], np.zeros(len(delays))]
        turned = (offsets[:, 0] + 1j * offsets[:, 1]) * np.exp(-1j * vehicle[:, 2])
        points = LIDAR.mounting.inverse().apply(np.c_[turned.real, turned.imag, offsets[:, 2]])
        skewed.append(Scan(points, None, scan.time, point_times=delays))
    found = ScanMatcher().fit_transform(skewed)
    assert worst_error(found, true) < 0.05
    for raw, scan, right in zip(skewed, found, true, strict=True):
        before, after = (np.linalg.norm(each.points - right.points, axis=1).mean() for each in (raw, scan))
        assert scan.point_times is None and before > 0.4 and after < 0.04


def test_a_twist_follows_the_matrix_exponential():
    twist, points = Twist(np.array([10, 1, 0.5]), np.array([0.2, -0.3, 0.8])), np.array([[10.0, 2, 1]])
    generator = np.zeros((4, 4))
    generator[:3, :3], generator[:3, 3] = np.cross(np.eye(3), twist.angular), twist.linear
    assert twist.step(0.7) == pytest.approx(expm(0.7 * generator))
    start = Pose(3, 4, 1, pitch=0.2).matrix
    assert np.ravel(Twist.between(start, start @ twist.step(0.7), 0.7)) == pytest.approx(np.ravel(twist))
    moved = Pose.from_matrix(expm(0.1 * generator)).apply(points)
    assert twist.deskewed(points, np.array([0.1])) == pytest.approx(moved, abs=2e-3)


def test_radars_on_the_rig_get_the_motion_at_their_own_mounting():
    route, mounting = circle(10), Pose(3, 1, np.pi / 2)
    scans = record(yard(), route, np.arange(5) / 10)
    scans = [Scan(scan.points, None, scan.time, sensor="lidar", mounting=LIDAR.mounting) for scan in scans]

    def radar_pose(time):
        return Pose(*route.at(time)) @ mounting

    posts = np.random.default_rng(0).uniform(8, 30, (20, 2))
    before, now, after = (radar_pose(0.23 + step).inverse().apply(posts) for step in (-0.01, 0, 0.01))
    range_rates = (np.hypot(*after.T) - np.hypot(*before.T)) / 0.02
    scans.append(Scan(now, None, 0.23, sensor="radar", mounting=mounting, raw_radial_velocity=range_rates))
    axes, times = (np.arange(4), np.arange(1, 5)), np.linspace(0.1, 0.3, 4)
    scans.append(RadarImage(np.ones((4, 4)), *axes, None, 0.2, sensor="dish", mounting=mounting, azimuth_times=times))
    *_, radar, image = ScanMatcher().fit_transform(scans)
    assert radar.world_points() == pytest.approx(posts, abs=0.1)
    assert np.abs(range_rates).max() > 5 and np.abs(radar.radial_velocity).max() < 0.15
    assert image.motion == pytest.approx((1.5, -9.5, 0.5), abs=0.15)


def drifting_keys(scans):
    """Key scans whose path drifts in heading and in pitch."""
    keys, pose = [], scans[0].pose
    for before, scan in zip([scans[0], *scans], scans, strict=False):
        pose = pose @ scan.pose.relative_to(before.pose) @ Pose(yaw=0.003, z=0.03, pitch=0.0005)
        cloud = thinned(scan.points)
        keys.append(KeyScan(cloud.points, cloud.voxel_size, cloud.radius, pose.matrix, False))
    return keys


@pytest.mark.parametrize("is_same_place", [True, False])
def test_a_loop_closes_only_where_the_place_is_the_same(is_same_place):
    times = np.arange(36) * 0.4
    scans = record(yard(), circle(10), times[:20]) + record(yard(0 if is_same_place else 1), circle(10), times[20:])
    graph = KeyGraph(drifting_keys(scans))

    def gap():
        step = Pose.from_matrix(graph.poses[32]).relative_to(Pose.from_matrix(graph.poses[1]))
        return np.linalg.norm((step.matrix - scans[32].pose.relative_to(scans[1].pose).matrix)[:3, 3])

    assert gap() > 2
    for new in (20, 29, 32, 35):
        graph.close_loop_at(new)
    assert gap() < 0.1 if is_same_place else not graph.loops


def test_a_laser_that_comes_as_a_cloud_is_not_3d():
    laser = sim.Laser().scan(World(yard()))
    flat = np.pad(laser.points, ((0, 0), (0, 1)))
    assert is_3d(record(yard(), straight(0), [0])[0]) and is_3d(record([], straight(0), [0])[0])
    assert not any(
        is_3d(Scan(points)) for points in (laser.points, flat, Pose(z=0.3).apply(flat), Pose(roll=0.2).apply(flat))
    )


def test_kitti_without_its_poses(data):
    scans = list(read_scans(data / "kitti"))
    assert worst_error(ScanMatcher().fit_transform(without_poses(scans)), scans) < 0.08
