from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ogm import Pose
from ogm.core.errors import OgmWarning, RecordingError
from ogm.io import describe, read_scans
from tests.io.ros.bags import off_the_walls, room_ranges

BACK = Pose(-0.5, yaw=np.pi)


def ends(scans):
    return np.concatenate([scan.world_points()[:, :2] for scan in scans])


def test_tf_gives_the_mounting_with_poses_or_without(bag):
    bag.static("base_footprint", "base_link", z=0.1).static("base_link", "laser", x=0.5, z=0.25).scan(1)
    (scan,) = read_scans(bag.write())
    assert (scan.pose, scan.mounting) == (None, Pose(0.5, z=0.25))
    assert read_scans(bag.path, frame="base_footprint")[0].mounting == Pose(0.5, z=0.25)


def test_a_turret_has_a_mounting_for_each_scan(bag2):
    bag2.drive().tf("base_link", "laser", 0).tf("base_link", "laser", 2, yaw=1).scan(1).scan(2)
    assert [scan.mounting.yaw for scan in read_scans(bag2.write())] == pytest.approx([0.5, 1])


def test_an_assumed_mounting_is_none_and_the_warning_names_the_option(bag):
    path = bag.pose(0, 0).pose(2, 2).scan(1, [2], start=np.pi / 2).write()
    with pytest.warns(OgmWarning, match="--mount /scan=x,y,z,roll,pitch,yaw"):
        assert read_scans(path)[0].mounting is None
    for name in "/scan", "scan", "laser", "lidar":
        (scan,) = read_scans(path, mount={name: [0.5, 0, 0.2, np.pi, 0, 0]})
        assert_allclose([*scan.world_points()[0], scan.mounting.z], [1.5, -2, 0.2], atol=1e-6)
    with pytest.raises(RecordingError, match=r"--mount .* names 'scam', but the sensors are: /scan"):
        read_scans(path, mount={"scam": Pose()})


@pytest.mark.parametrize("frame", ["laser", "base_link", "unknown", ""])
def test_a_stated_mounting_replaces_that_of_tf(bag2, frame):
    path = bag2.drive().static("base_link", "laser", x=1).scan(3, frame=frame).write()
    assert_allclose(ends(read_scans(path, mount={"/scan": BACK})), [[0.5, 0]], atol=1e-6)


def test_a_sensor_that_tf_lacks_has_no_pose_until_it_is_mounted(bag2):
    path = bag2.drive().scan(3).write()
    assert read_scans(path)[0].pose is None and "--mount /scan=" in describe(path).problems[0]


@pytest.mark.parametrize("rear_frame", ["rear", "front"])
def test_two_standing_lasers_need_one_mounting(bag2, rear_frame):
    path = bag2.scan(1, frame="front", topic="/front").scan(2, frame=rear_frame, topic="/rear").write()
    both = {"sensor": ["/front", "/rear"]}
    assert [(scan.pose, scan.mounting) for scan in read_scans(path, **both)] == [(None, None)] * 2
    front, rear = read_scans(path, **both, mount={"/rear": BACK})
    assert (front.pose, front.mounting, rear.mounting.x) == (None, Pose(), -0.5)
    for mount in {"/rear": BACK}, {"/rear": BACK, "/front": Pose()}:
        assert_allclose(ends(read_scans(path, **both, frame="base_link", mount=mount)), [[2, 0], [-2.5, 0]], atol=1e-6)


def test_the_remedy_for_sensors_that_nothing_joins_works(bag2):
    path = bag2.scan(1, frame="front", topic="/front").scan(2, frame="rear", topic="/rear").write()
    options = {"sensor": ["/front", "/rear"], "frame": "front"}
    with pytest.raises(RecordingError, match=r"--sensor /front --sensor /rear and, .* --mount /front=x,y,z"):
        read_scans(path)
    with pytest.raises(RecordingError, match="--mount /rear="):
        read_scans(path, **options)
    for mount in {"/rear": BACK}, {"/front": Pose(0.25), "/rear": Pose(-0.25, yaw=np.pi)}:
        assert_allclose(ends(read_scans(path, **options, mount=mount)), [[2, 0], [-2.5, 0]], atol=1e-6)


def test_with_a_mounting_a_pose_file_is_the_bodys(bag2, tmp_path):
    (file := tmp_path / "poses.txt").write_text("0 0 0 0 0 0 0 1\n4 8 0 0 0 0 0 1\n")
    assert_allclose(ends(read_scans(bag2.scan(1).write(), poses=file, mount={"/scan": BACK})), [[-0.5, 0]], atol=1e-6)


def test_a_mounting_moves_only_the_rays_of_a_cloud_in_the_world(bag2):
    (scan,) = read_scans(bag2.drive().cloud(2, [5, 0, 1], "odom").write(), mount={"/points": Pose(1, z=2)})
    assert_allclose([*scan.world_points()[0], scan.pose.x, scan.pose.z], [5, 0, 1, 3, 2])


@pytest.mark.parametrize(("roll", "yaw"), [(0, 0), (np.pi, np.pi), (0, -np.pi / 2)])
def test_which_way_a_laser_faces_is_told_from_its_scans(bag2, roll, yaw):
    beams = np.linspace(-np.pi, np.pi, 180, endpoint=False)
    for turned in np.linspace(0, 3, 30):
        x, y = np.sin(turned), 1 - np.cos(turned)
        bag2.pose(1 + turned, x, y=y, yaw=turned).turn(
            1 + turned, room_ranges(x, y, turned + yaw + np.cos(roll) * beams)
        )
    with pytest.warns(OgmWarning, match="--mount /scan=x,y,z") as caught:
        scans = read_scans(bag2.write())
    assert off_the_walls(scans) < 1e-4 and scans[0].mounting is None
    assert (f"--mount /scan=0,0,0,{roll:.5g},0,{yaw:.5g}" in str(caught[0].message)) == bool(roll or yaw)


@pytest.mark.parametrize("parent", ["base_link", "plate"])
@pytest.mark.parametrize("yaw", [0, np.pi])
def test_a_mounting_that_is_given_twice_must_agree(bag2, parent, yaw):
    bag2.drive().static("base_link", "plate", x=0.5).static("base_link", "laser", x=0.5).scan(2)
    for time in (1, 2, 3):
        bag2.tf(parent, "laser", time, 0.5 * (parent == "base_link"), yaw=yaw)
    with pytest.warns(OgmWarning, match="0.00 m and 180 degrees apart.*--mount") if yaw else nullcontext():
        read_scans(bag2.write())
    assert read_scans(bag2.path, mount={"/scan": Pose(0.5)})[0].mounting == Pose(0.5)
