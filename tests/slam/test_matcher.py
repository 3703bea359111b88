import itertools
import pickle

import numpy as np
import pytest
from sklearn.base import clone

from ogm import Annotations, Box, OgmError, OgmWarning, Pose, Scan, ScanMatcher
from ogm.kernels import icp
from ogm.slam.check import check_poses, likely_mounting
from ogm.slam.laser.loops import KeyGraph
from ogm.slam.laser.odometry import KeyScan
from tests.slam.scenes import ANGLES, CORRIDOR, CURVE, ROOM, box, drifted, drive, ranges_in, worst_error


def test_without_poses_the_first_scan_is_the_origin():
    assert worst_error(ScanMatcher().fit_transform(drive(ROOM, CURVE)), CURVE) < 0.01


def test_the_first_pose_fixes_the_frame_and_threads_change_nothing():
    utm = Pose(500_000, 5_400_000, 2.0, z=0.3)
    scans = drive(ROOM, CURVE, [utm @ pose for pose in drifted(CURVE)])
    matched = ScanMatcher().fit_transform(scans)
    assert worst_error(matched, [utm @ pose for pose in CURVE]) < 0.01
    assert matched[-1].pose.z == pytest.approx(0.3)
    threaded = pickle.loads(pickle.dumps(clone(ScanMatcher(n_jobs=3)).fit_transform(iter(scans))[10:]))
    assert [scan.pose for scan in threaded] == [scan.pose for scan in matched[10:]]


@pytest.mark.parametrize("fault", ["stalls", "jumps"])
def test_faults_of_the_odometry_are_overcome(fault):
    true = CURVE[:20] + CURVE[35:] if fault == "stalls" else CURVE
    jump = true[19] @ true[20].inverse() if fault == "stalls" else Pose(0.5, 0.3, 0.9)
    told = true[:20] + [jump @ pose for pose in true[20:]]
    assert worst_error(ScanMatcher().fit_transform(drive(ROOM, true, told)), true) < 0.01


def ring():
    """The walls of a ring of corridors of which one has pillars, and the places of a lap and a bit."""
    walls = box(-1.5, -1.5, 33, 13) + box(1.5, 1.5, 27, 7) + box(-1.5, -1.5, 0.6, 0.9) + box(2, -1.5, 0.4, 0.5)
    walls += [wall for x in (4, 6.5, 10, 12, 15.5, 18, 22, 24.5, 27) for wall in box(x, -1.5, 0.3 + x / 50, 0.4)]
    corners = np.array([(0, 0), (30, 0), (30, 10), (0, 10), (0, 0), (10, 0)])
    places = np.concatenate(
        [np.linspace(a, b, 4 * np.abs(b - a).sum(), endpoint=False) for a, b in itertools.pairwise(corners)]
    )
    return walls, places


def test_a_loop_takes_out_what_a_bare_corridor_let_in():
    """One side of the ring is bare, and there the odometry overstates the way by a tenth."""
    walls, places = ring()
    true = [Pose(x, y) for x, y in places]
    steps = np.diff(places, axis=0, prepend=places[:1])
    told = [Pose(x, y) for x, y in np.cumsum(steps * np.where(steps < 0, 1.1, 1), axis=0)]
    matcher = ScanMatcher()
    matched = matcher.fit_transform(drive(walls, true, told, range_max=6))
    assert matcher.n_loops_
    assert worst_error(matched[-30:], true[-30:]) < 0.05


@pytest.mark.parametrize("has_told", [True, False])
def test_accurate_recorded_poses_find_a_loop_that_matching_bent_out_of_reach(has_told):
    walls, places = ring()
    true = [Pose(x, y) for x, y in places[::2]]
    bend = true[70] @ Pose(yaw=-0.5) @ true[70].inverse()
    bent = true[:70] + [bend @ pose for pose in true[70:]]
    keys = [
        KeyScan(icp.surfels_of(scan.points, 0.03), np.array([pose.x, pose.y, pose.yaw]), 1e4 * np.eye(3), 0, 1)
        for scan, pose in zip(drive(walls, true, range_max=6), bent, strict=True)
    ]
    graph = KeyGraph(keys, np.pad(places[::2], ((0, 0), (0, 1))) if has_told else None)
    for number in range(150, len(keys), 2):
        graph.close_loop_at(number)
    assert (np.hypot(*(graph.poses[-1, :2] - places[-2])) < 0.5) == has_told


def test_a_laser_upside_down_keeps_its_mounting_and_does_not_mirror_the_path():
    flip = Pose(roll=np.pi)
    matched = ScanMatcher().fit_transform(drive(ROOM, CURVE, angles=-ANGLES, mounting=flip))
    assert worst_error(matched, CURVE) < 0.01
    np.testing.assert_allclose(matched[-1].pose.matrix, (CURVE[-1] @ flip).matrix, atol=0.01)


def test_a_sweep_that_takes_time_is_matched_as_of_its_stamp():
    def at(time):
        angle = 0.6 * min(time, 1) ** 2 + 1.2 * max(time - 1, 0)
        return Pose(np.sin(angle), 1 - np.cos(angle), angle)

    delays, times, scans = np.linspace(0, 0.1, len(ANGLES), endpoint=False), 0.1 * np.arange(24), []
    for time in times:
        parts = np.split(np.arange(len(ANGLES)), 20)
        ranges = np.concatenate([ranges_in(ROOM, at(time + delays[part].mean()), ANGLES[part]) for part in parts])
        scans.append(Scan.from_ranges(ranges, ANGLES, None, time, point_times=delays))
    last = ScanMatcher().fit_transform(scans)[-1].pose.relative_to(at(times[-1]))
    assert np.hypot(last.x, last.y) < 0.03
    assert abs(last.yaw) < 0.02  # Half a sweep turns by 0.06.


@pytest.mark.parametrize("through", ["mountings", "poses"])
def test_other_sensors_and_annotations_follow(through):
    front, told = Pose(0.4, 0.1, 0.5), drifted(CURVE)
    known = through == "mountings"
    scans = drive(ROOM, CURVE, None if known else told, sensor="laser", mounting=Pose() if known else None)[::2]
    for i in range(1, 59, 2):
        pose = None if known else told[i] @ front
        boxes = Annotations(boxes=(Box((pose or Pose()) @ Pose(2, 0), (1, 1, 1)),))
        names = {"mounting": front if known else None, "annotations": boxes}
        scans.append(Scan([[2, 0]], pose, 0.1 * i, sensor="radar", **names))
    matched = ScanMatcher().fit_transform(sorted(scans, key=lambda scan: scan.time))
    radar = matched[matched.sensors == "radar"]
    assert worst_error(radar, [pose @ front for pose in CURVE[1:59:2]]) < 0.015
    assert radar[-1].annotations.boxes[0].contains(radar[-1].world_points(), -0.49).all()


def test_scans_from_after_the_laser_stopped_are_left_out_with_a_warning():
    radar = [Scan([[2, 0]], None, time, sensor="radar", mounting=Pose()) for time in (0.1, 3, 4)]
    with pytest.warns(OgmWarning, match="Left out 2 scans from over 1 s"):
        matched = ScanMatcher().fit_transform([*drive(ROOM, CURVE[:3], sensor="laser", mounting=Pose()), *radar])
    assert len(matched) == 4


def test_a_sensor_with_no_mounting_and_radar_alone_are_explained():
    radar = Scan([[2, 0]], None, 0.1, sensor="radar")
    with pytest.raises(OgmError, match="--mount"):
        list(ScanMatcher().fit_transform([*drive(ROOM, CURVE[:3], sensor="laser"), radar]))
    with pytest.raises(OgmError, match="radar alone"):
        ScanMatcher().fit([radar])


def test_scans_from_above_the_walls_are_left_out():
    hall = box(-8, -7, 17, 15) + box(6, 2, 1, 1)
    scans = drive(lambda i: hall if 30 <= i < 45 else ROOM, CURVE, CURVE)
    with pytest.warns(OgmWarning, match=r"scans that fit nowhere.*3\.0 to 4\.[4-9] s"):
        matched = ScanMatcher().fit_transform(scans)
    assert worst_error(matched, CURVE[:30] + CURVE[30 - len(matched) :]) < 0.02


def people(n, reach, seed=1):
    """The walls of square people who walk at about 1 m/s, by the scan's number."""
    rng = np.random.default_rng(seed)
    starts, steps = rng.uniform(-reach, reach, (n, 2)), rng.normal(0, 0.08, (n, 2))
    return lambda i: [
        wall for x, y in (starts + i * steps + reach) % (2 * reach) - reach for wall in box(x, y, 0.35, 0.35)
    ]


def test_a_standing_laser_among_people_stands_exactly():
    walkers, posts = people(3, 4), box(-1.5, 1, 0.8, 0.5) + box(-2, -2, 0.6, 1.2) + box(3, -3, 1, 1)
    matched = ScanMatcher().fit_transform(drive(lambda i: posts + walkers(i), [Pose()] * 40))
    assert {scan.pose for scan in matched} == {Pose()}


@pytest.mark.parametrize(
    "walls", [CORRIDOR, box(3, 2, 0.1, 0.1), people(60, 7)], ids=["corridor", "open field", "crowd"]
)
def test_scenes_that_fix_no_pose_give_a_warning(walls):
    with pytest.warns(OgmWarning) as caught:
        ScanMatcher().fit(drive(walls, [Pose(0.1 * i) for i in range(40)]))
    assert any("may be wrong" in str(each.message) for each in caught)


def test_in_a_bare_corridor_the_odometry_holds():
    true = [Pose(0.1 * i) for i in range(40)]
    with pytest.warns(OgmWarning, match="follows the recorded poses"):
        assert worst_error(ScanMatcher().fit_transform(drive(CORRIDOR, true, true)), true) < 0.02


def test_the_check_tells_drift_from_people():
    walkers = people(3, 3, seed=2)
    among_people = check_poses(drive(lambda i: ROOM + walkers(i), CURVE, CURVE))
    veering = check_poses(drive(ROOM, CURVE, [Pose(pose.x, pose.y, 1.04 * pose.yaw) for pose in CURVE]))
    assert among_people.mean > veering.mean
    assert not among_people.is_poor
    assert veering.drifts
    assert not veering.is_contradicted
    assert check_poses(drive(ROOM, CURVE, drifted(CURVE))).is_contradicted


@pytest.mark.parametrize(("roll", "yaw"), [(0, 180), (0, -90), (180, 0), (180, 180)])
def test_the_check_finds_a_usual_mounting(roll, yaw):
    angles = np.radians(yaw) + (-ANGLES if roll else ANGLES)
    assert likely_mounting(drive(ROOM, CURVE, CURVE, angles=angles)) == (roll, yaw)


def test_drift_is_not_taken_for_a_mounting():
    assert likely_mounting(drive(ROOM, CURVE, drifted(CURVE))) is None
