import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rosbags import rosbag1, rosbag2
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ogm.core.errors import OgmWarning, RecordingError
from ogm.io import describe, read_scans
from tests.io.ros.bags import Builder

pytestmark = pytest.mark.filterwarnings("ignore:.*skipped . of:ogm.core.errors.OgmWarning")


def world(scans):
    return np.concatenate([scan.world_points()[:, :2] for scan in scans])


@pytest.mark.parametrize(
    ("name", "topic", "frame", "n_scans", "n_valid", "n_silent", "n_placed"),
    [
        ("ros1_pioneer_corridor.bag", "/base_scan", "laser", 906, 502_554, 0, 905),
        ("ros1_clock_skew.bag", "/scan", "base_link", 484, 254_997, 0, 483),
        ("ros2_neato_cloud", "/scan", "base_laser_link", 102, 13_930, 22_892, 101),
        ("ros2_turtlebot4_standing", "/scan", "rplidar_link", 116, 67_519, 15_450, 116),
    ],
)
def test_counts_are_the_published_ones(data, name, topic, frame, n_scans, n_valid, n_silent, n_placed):
    path = data / "rosbags" / name
    scans = list(read_scans(path, sensor=topic, frame=frame))
    assert len(scans) == n_scans
    assert (sum(len(s.points) for s in scans), sum(len(s.no_return) for s in scans)) == (n_valid, n_silent)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert len(read_scans(path, sensor=topic)) == n_placed
    assert len(caught) == (n_placed < n_scans)


def test_the_corridor_lies_in_the_map_frame(data):
    points = world(read_scans(data / "rosbags/ros1_pioneer_corridor.bag"))
    assert_allclose([points.min(axis=0), points.max(axis=0)], [[-12, 7], [9, 19]], atol=0.5)


def test_a_clock_offset_is_named(data):
    path = data / "rosbags/ros1_clock_skew.bag"
    assert "'odom'" in describe(path).poses and "16,78" in read_scans(path).notes[0]
    with pytest.raises(RecordingError, match=r"map > odom \(/tf\) is stamped 16,78\d s later.*--frame odom"):
        read_scans(path, frame="map")


def test_three_topics_of_one_laser_need_no_choice_and_agree(data):
    path = data / "rosbags/ros2_neato_cloud"
    scans, clouds = read_scans(path), read_scans(path, sensor="/projected_stable_scan")
    assert set(scans.sensors) == {"/stable_scan"}
    assert clouds[0].pose.z == pytest.approx(0.0889)
    assert max(np.abs(cloud.points[:, 2]).max() for cloud in clouds) < 1e-3
    assert max(np.linalg.norm(cloud.points, axis=1).max() for cloud in clouds) < 5.1
    assert np.median(KDTree(world(clouds)).query(world(scans))[0]) < 0.01


@pytest.mark.parametrize(
    ("storage", "compression"),
    [("MCAP", None), ("MCAP", "STORAGE"), ("MCAP", "FILE"), ("SQLITE3", "MESSAGE"), (None, "BZ2"), (None, "LZ4")],
)
def test_converted_bags_give_the_same_scans(data, tmp_path, storage, compression):
    source = data / "rosbags" / ("ros2_turtlebot4_standing" if storage else "ros1_clock_skew.bag")
    copy = Builder(tmp_path / "copy", 2 if storage else 1)
    with (rosbag2 if storage else rosbag1).Reader(source) as reader:
        copy.rows = [(time, link.topic, link.msgtype, raw) for link, time, raw in reader.messages()]
    assert_array_equal(world(read_scans(copy.write(storage, compression))[::9]), world(read_scans(source)[::9]))


def test_kitti_scans_survive_a_bag(data, tmp_path):
    originals, bag = list(read_scans(data / "kitti")[:2]), Builder(tmp_path / "kitti")
    for time, scan in enumerate(originals, 1):
        yaw, pitch, roll = Rotation.from_matrix(scan.pose.matrix[:3, :3].copy()).as_euler("ZYX")
        bag.tf("world", "velo_link", time, *scan.pose.matrix[:3, 3], yaw=yaw, pitch=pitch, roll=roll)
        bag.cloud(time, scan.points, "velo_link", intensity=scan.intensity)
    for scan, original in zip(read_scans(bag.write("MCAP")), originals, strict=True):
        assert_allclose(scan.world_points(), original.world_points(), atol=1e-6)
        assert_array_equal(scan.intensity, original.intensity)


def cells(scans):
    return len(np.unique(np.floor(world(scans) / 0.05) @ [1, 1j]))


def test_a_laser_that_is_upside_down_and_faces_back_is_found_out(data):
    with pytest.warns(OgmWarning, match="--mount /scan=0,0,0,3.1416,0,3.1416"):
        assert cells(read_scans(data / "field/hw2_odom/hw2_data.bag")) < 10_000  # Taken as it stands, 46,174.


def test_recordings_from_the_field_are_told_apart(data):
    assert len(read_scans(data / "field/ccny_matcher/demo.bag", strict=True)) == 360
    kinds = [row.kind for row in describe(data / "field/ti_mmwave/2019-03-25-12-00-54.bag").sensors]
    assert kinds == ["radar point cloud"]
    with pytest.raises(RecordingError, match=r"give --sensor /cloud_radar_rawtarget --sensor /sick_lms_1xx/scan\."):
        read_scans(data / "field/sick_radar_laser/rms_1xxx_lms_1xx_movement_off.bag")
    with pytest.raises(RecordingError, match="/velodyne_packets holds raw packets"):
        read_scans(data / "field/vlp16_packets")
    assert len(read_scans(data / "field/realsense/single_depth_color_640x480.bag")[0].points) == 286_520
