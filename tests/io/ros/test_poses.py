import numpy as np
import pytest
from numpy.testing import assert_allclose

from ogm.core.errors import OgmWarning, RecordingError
from ogm.io import describe, read_scans
from tests.io.ros.bags import Builder


def xs(scans):
    return pytest.approx([scan.pose.x for scan in scans])


def test_poses_are_interpolated_by_header_stamp(bag):
    """Scans may be stored before their transforms, and static transforms hold at all times."""
    bag.scan(0.5, at=5).scan(-0.04 if bag.ros == 2 else 1.04, at=6).static("base_link", "laser", time=50)
    bag.tf("odom", "base_link", 0, yaw=np.radians(170), at=7).tf("odom", "base_link", 1, 1, yaw=np.radians(-170), at=8)
    with pytest.warns(OgmWarning, match="skipped 1 of 2 scans") as caught:
        (scan,) = read_scans(bag.write())
    assert len(caught) == 1
    assert_allclose([scan.time, scan.pose.x, abs(scan.pose.yaw)], [0.5, 0.5, np.pi])


def test_rays_start_at_the_sensor(bag):
    """Rays from the robot's centre would free cells that no beam crossed."""
    from ogm import LogOddsBayesFilter

    bag.tf("/odom", "/base_link", 1, 0.5, 0.5).static("base_link", "/laser", x=2).scan(1, [2])
    made = LogOddsBayesFilter().map(read_scans(bag.write()), resolution=1)
    cells = [(x + 0.5, 0.5) for x in range(6)]
    assert_allclose(made.probability_at(cells), [0.5, 0.5, 0.4, 0.4, 0.7, 0.5], atol=1e-3)


def test_the_last_static_transform_wins(bag):
    bag.drive().static("base_link", "laser", x=1, time=9, at=1).static("base_link", "laser", x=2, at=2).scan(0.5)
    with pytest.warns(OgmWarning, match=r"base_link > laser .* is published twice, 1.00 m .*--mount"):
        assert xs(read_scans(bag.write())) == [2.5]


def test_an_upside_down_laser_is_mirrored(bag2):
    bag2.drive(0).static("base_link", "laser", roll=np.pi).scan(1, [2], start=np.pi / 2)
    assert_allclose(read_scans(bag2.write())[0].world_points(), [[0, -2]], atol=1e-6)


def test_frames_are_chosen_or_named(bag2):
    bag2.drive().tf("map", "odom", 0, 100).tf("map", "odom", 10, 100).static("earth", "map", x=6e6)
    path = bag2.static("base_link", "laser", x=0.5).scan(1).write()
    assert xs(read_scans(path)) == [101.5]
    assert xs(read_scans(path, frame="/odom")) == [1.5]
    assert xs(read_scans(path, frame="base_link")) == [0.5]
    with pytest.raises(RecordingError, match=r"'mop'.*map, odom"):
        read_scans(path, frame="mop")


def test_a_fixed_frame_may_have_any_name(bag2):
    bag2.tf("hall", "cart", 0).tf("hall", "cart", 4, 4).static("cart", "laser").scan(3)
    assert xs(read_scans(bag2.write())) == [3]


@pytest.mark.parametrize("child", ["base_footprint", None])
def test_a_pose_topic_stands_in_for_the_moving_link(bag, child):
    bag.pose(0, 0, child=child).pose(4, 8, child=child).pose(1, 99, "/goal", "map", None)
    bag.static("base_footprint", "base_link", z=1).static("base_link", "laser", x=0.5).static("map", "odom", x=10)
    scans = read_scans(bag.scan(1).write())
    assert xs(scans) == [12.5]
    assert "Poses are from /odom, in frame 'map'." in scans.notes


def test_a_turret_does_not_make_the_vehicle_a_fixed_frame(bag2):
    bag2.tf("base_link", "laser", 0).tf("base_link", "laser", 2, yaw=1).pose(0, 0).pose(2, 2).scan(1)
    pose = read_scans(bag2.write())[0].pose
    assert_allclose([pose.x, pose.yaw], [1, 0.5])


def test_an_unknown_mounting_is_a_warning(bag):
    with pytest.warns(OgmWarning, match="where 'laser' is mounted"):
        assert xs(read_scans(bag.pose(0, 0).pose(2, 2).scan(1).write())) == [1]


def test_each_robot_uses_the_tf_of_its_namespace(bag2):
    for robot, speed in ("/a", 1), ("/b", 3):
        bag2.drive(speed, topic=f"{robot}/tf").static("base_link", "laser", f"{robot}/tf_static", x=speed / 10)
        bag2.scan(1, topic=f"{robot}/scan")
    path = bag2.write()
    assert xs(read_scans(path, sensor=["/a/scan", "/b/scan"])) == [1.1, 3.3]
    with pytest.raises(RecordingError, match="/a/scan, /b/scan"):
        read_scans(path)


def test_two_sensors_are_listed_or_merged_in_the_order_measured(bag):
    bag.drive().static("base_link", "front", x=0.25).static("base_link", "rear", x=-0.25)
    for time in 1, 3:
        bag.scan(time, frame="front", topic="/front", at=time + 2).scan(time + 1, frame="rear", topic="/rear")
    path = bag.write()
    with pytest.raises(RecordingError, match=r"several sensors.*/front, /rear"):
        read_scans(path)
    scans = read_scans(path, sensor=["rear", "/front"])
    assert [scan.sensor for scan in scans] == list(scans.sensors) == ["/front", "/rear"] * 2
    assert xs(scans) == [1.25, 1.75, 3.25, 3.75]
    summary = describe(path)
    assert [(row.name, row.n_scans, row.duration) for row in summary.sensors] == [("/front", 2, 2), ("/rear", 2, 2)]
    assert summary.poses == "/tf, in frame 'odom'"


def test_one_topic_may_carry_two_sensors(bag2):
    bag2.drive().static("base_link", "a", x=1).static("base_link", "b", x=-1).scan(2, frame="a").scan(2, frame="b")
    assert xs(read_scans(bag2.write())) == [3, 1]


def test_unset_stamps_and_frames_are_filled_in_with_a_warning(bag):
    bag.drive(start=1e9).static("base_link", "laser", x=0.5).scan(0, frame="", at=1e9 + 1).scan(0, frame="", at=1e9 + 2)
    with pytest.warns(OgmWarning, match=r"recorder's time: 2 .*no usable stamp.*'laser' was assumed"):
        assert xs(read_scans(bag.write())) == [1.5, 2.5]


def test_a_transform_that_is_not_finite_is_skipped(bag2):
    bag2.drive().tf("odom", "base_link", 1, np.nan).tf("base_link", "odom", 2).scan(1, frame="base_link")
    with pytest.warns(OgmWarning, match=r"unusable poses left out: 1 .*/tf.*not finite"):
        assert xs(read_scans(bag2.write())) == [1]


def test_without_poses_the_remedy_is_given_and_works(bag, tmp_path):
    path = bag.static("base_link", "laser", x=0.5).scan(1).scan(2).write()
    scans = read_scans(path)
    assert [scan.pose for scan in scans] == [None, None]
    assert "--poses FILE" in scans.notes[-1] and "--frame base_link" in describe(path).problems[0]
    file = tmp_path / "poses.txt"
    file.write_text("0 0 0 0 0 0 0 1\n4 8 0 0 0 0 0 1\n")
    assert xs(read_scans(path, poses=file)) == [2, 4]
    assert xs(read_scans(path, poses=file, frame="base_link")) == [2.5, 4.5]
    file.write_text("0 0 0 0 0 0 0 1\n2 nan 0 0 0 0 0 1\n4 8 0 0 0 0 0 1\n")
    with pytest.raises(RecordingError, match=r"poses.txt, line 2"):
        read_scans(path, poses=file, strict=True)
    file.write_text("1000 0 0 0 0 0 0 1\n1003 8 0 0 0 0 0 1\n")
    with pytest.raises(RecordingError, match=r"poses.txt\) is stamped 1,000 s later"):
        read_scans(path, poses=file)


@pytest.mark.parametrize("source", ["tf", "pose"])
def test_scans_in_a_gap_are_left_out_unless_the_robot_stood_still(bag2, source):
    for time in [*range(20), *range(50, 70), *range(100, 120)]:
        x = min(time, 69) / 10
        bag2.tf("odom", "base_link", time / 10, x) if source == "tf" else bag2.pose(time / 10, x)
    for time in 1, 1.9, 2, 4.9, 5, 8, 11:
        bag2.scan(time, frame="base_link")
    with pytest.warns(OgmWarning, match=r"gap between poses left out: 2 .*2\.000 s .*odom > base_link"):
        assert xs(read_scans(bag2.write())) == [1, 1.9, 5, 6.9, 6.9]
    with pytest.raises(RecordingError, match="lies in a gap"):
        read_scans(bag2.path, strict=True)
    assert "gap" in describe(bag2.path).problems[0]


def test_slow_poses_and_a_short_dropout_are_no_gaps(bag2):
    for time in range(0, 20, 4):
        bag2.tf("map", "odom", time, time)
    for time in [*range(20), *range(28, 200)]:
        bag2.tf("odom", "base_link", time / 10, time / 10)
    assert xs(read_scans(bag2.scan(2.5, frame="base_link").write(), strict=True)) == [5]


def test_scans_before_the_first_pose_pass_when_strict(bag2):
    with pytest.warns(OgmWarning, match="skipped 1 of 2"):
        assert (
            len(
                read_scans(
                    bag2.drive(start=2).scan(1, frame="base_link").scan(3, frame="base_link").write(), strict=True
                )
            )
            == 1
        )


def test_a_frame_may_change_its_parent(bag):
    bag.drive().static("base_link", "front", x=0.25).static("base_link", "rear", x=-0.25)
    for time in range(10):
        bag.tf("rear" if 4 <= time < 7 else "front", "laser", time).scan(time + 0.5)
    assert xs(read_scans(bag.write(), strict=True)) == [t + (0.25 if 4 <= t < 7 else 0.75) for t in range(10)]


def test_scans_are_not_placed_while_their_frame_hangs_from_another_tree(bag2):
    for time in range(10):
        bag2.tf("lift" if time in (4, 5) else "odom", "base_link", time, time).scan(time, frame="base_link")
    with pytest.warns(OgmWarning, match="gap between poses left out: 2 "):
        assert xs(read_scans(bag2.write())) == [0, 1, 2, 3, 6, 7, 8, 9]


def test_poses_out_of_order_are_sorted_and_the_last_of_a_stamp_holds(bag2):
    for at, (time, x) in enumerate([(1, 1), (3, 3), (2, 9), (2, 2), (3, 3)]):
        bag2.tf("odom", "base_link", time, x, at=at)
    with pytest.warns(OgmWarning, match=r"poses out of order, sorted: 1 .*overruled by a later one: 1 .*2\.000"):
        assert xs(read_scans(bag2.scan(1.5, frame="base_link").scan(2.5, frame="base_link").write())) == [1.5, 2.5]


@pytest.mark.parametrize(("pose", "cause"), [((0,) * 7, "length 0"), ((1e300, 0, 0, 0, 0, 0, 1), "m away")])
def test_an_impossible_pose_is_left_out(bag2, pose, cause):
    transform = bag2.new(
        "geometry_msgs/Transform",
        bag2.new("geometry_msgs/Vector3", *pose[:3]),
        bag2.new("geometry_msgs/Quaternion", *pose[3:]),
    )
    stamped = bag2.new("geometry_msgs/TransformStamped", bag2.header(1, "odom"), "base_link", transform)
    bag2.drive().add("/tf", 1, None, bag2.new("tf2_msgs/TFMessage", [stamped])).scan(1, frame="base_link")
    with pytest.warns(OgmWarning, match=f"unusable poses left out: 1 .*{cause}"):
        assert xs(read_scans(bag2.write())) == [1]


def test_a_scan_in_a_frame_that_tf_lacks_does_not_stop_the_others(bag2):
    bag2.drive().static("base_link", "laser").scan(1, frame="lbser").scan(2).scan(3)
    with pytest.warns(OgmWarning, match="unknown frame left out: 1 .*'lbser'"):
        assert xs(read_scans(bag2.write())) == [2, 3]


def test_a_north_east_down_frame_does_not_mirror_the_map(bag2):
    """The robot is upright and heads north, so a wall on its left lies to the west."""
    bag2.tf("map_ned", "laser", 0, 0, 7, roll=np.pi).tf("map_ned", "laser", 2, 2, 7, roll=np.pi)
    (scan,) = read_scans(bag2.scan(1, [2], start=np.pi / 2).write())
    assert_allclose(scan.world_points(), [[5, 1]], atol=1e-6)


def test_ros_1_seconds_have_no_sign(tmp_path):
    bag, wrapped = Builder(tmp_path / "run.bag", 1), -(2**31)
    bag.tf("odom", "laser", 2**31 - 1, 0, at=1).tf("odom", "laser", wrapped + 3, 4, at=2).scan(wrapped + 1, at=3)
    (scan,) = read_scans(bag.write())
    assert (scan.time, scan.pose.x) == (2**31 + 1, 2)
