"""Which topic is read, what kind of sensor it is, and what is said where there is none."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ogm.core.errors import OgmWarning, RecordingError
from ogm.core.sensors import is_radar
from ogm.io import describe, read_scans
from tests.io.ros.bags import active_bag, bag_messages, bag_record

POINTS = np.random.default_rng(0).uniform(1, 9, (9000, 3))


def cloud(bag, time, n, frame, topic, fields=""):
    return bag.cloud(time, POINTS[:n], frame, topic, **{name: np.zeros(n) for name in fields.split()})


def chosen(bag, **options):
    return set(read_scans(bag.write(), **options).sensors)


@pytest.mark.parametrize("frame", ["os_lidar", "os_sensor"])
def test_a_lidars_cloud_goes_before_one_ring_of_it_and_a_thinned_copy(bag2, frame):
    bag2.static("os_sensor", "os_lidar", z=0.036, yaw=np.pi).scan(1, np.ones(30), "os_lidar", topic="/ouster/scan")
    cloud(cloud(bag2, 1, 300, frame, "/ouster/points"), 1, 100, frame, "/ouster/few")
    assert chosen(bag2) == {"/ouster/points"}


def test_a_lasers_scan_goes_before_its_cloud(bag2):
    assert chosen(bag2.scan(1, np.ones(30)).cloud(1, POINTS[:60] * [1, 1, 0], "laser", "/pc")) == {"/scan"}


@pytest.mark.parametrize(("objects", "fields"), [("/a", "vx vy"), ("/b", "objId"), ("/tracks", "range_rate")])
def test_detections_go_before_objects(bag2, objects, fields):
    cloud(cloud(bag2, 1, 5, "ARS_548", "/PointCloudDetection", "v"), 1.002, 8, "ARS_548", objects, fields)
    assert chosen(bag2) == {"/PointCloudDetection"}


def test_clouds_that_nothing_tells_apart_are_offered_together(bag2):
    cloud(cloud(bag2, 1, 50, "radar", "/near", "v"), 1.03, 60, "radar", "/far", "v")
    cloud(bag2.scan(1), 1, 3, "radar", "/objects", "vx vy").static("laser", "radar", x=1)
    bag2.add("/radar", 1, None, bag2.new("velodyne_msgs/VelodyneScan", bag2.header(1, "v"), np.uint8([0])))
    with pytest.raises(RecordingError, match=r"give --sensor /far --sensor /near --sensor /scan\.$"):
        read_scans(bag2.write())
    assert set(read_scans(bag2.path, sensor="radar").sensors) == {"/near", "/far"}


def test_a_radar_and_a_lidar_in_one_frame_are_two_sensors(bag2):
    with pytest.raises(RecordingError, match="several sensors"):
        chosen(cloud(cloud(bag2, 1, 5, "rig", "/a", "rcs"), 1, 500, "rig", "/b", "ring"))


def test_a_camera_or_a_sonar_beside_a_laser_is_read_only_when_named(bag2):
    path = bag2.scan(1).sonar(1, 2).camera(2, 2, 1).image(1, np.ones((2, 2), "u2")).write()
    scans = read_scans(path)
    assert list(scans.sensors) == ["/scan"] and "--sensor: /camera/depth/image_raw, /sonar." in " ".join(scans.notes)
    assert len(read_scans(path, sensor=["scan", "sonar", "/camera/depth/image_raw"])) == 3
    assert [row.kind for row in describe(path).sensors] == ["depth camera", "2-D laser", "range sensor"]


@pytest.mark.parametrize(
    ("topic", "frame", "fields", "n", "kind"),
    [
        ("/cloud_rawtarget", "cloud", "vrad amplitude", 8, "radar"),
        ("/mmWaveDataHdl/RScan", "base", "intensity", 8, "radar"),
        ("/points", "base_radar_link", "intensity", 8, "radar"),
        ("/points", "lidar", "RCS", 8, "radar"),
        ("/radar_data/point_cloud", "point_cloud", "intensity", 9000, "radar"),
        ("/points", "lidar", "velocity", 8, "lidar"),
        ("/points", "sensor", "velocity", 9000, "lidar"),
        ("/radar_car/points", "velodyne", "ring", 8, "lidar"),
        ("/points", "sensor", "intensity", 8, "lidar"),
    ],
)
def test_the_kind_is_told_or_stated(bag2, topic, frame, fields, n, kind):
    (scan,) = read_scans(path := cloud(bag2, 1, n, frame, topic, fields).write())
    assert scan.kind == kind and is_radar(scan) == (kind == "radar")
    other = {topic: "lidar" if kind == "radar" else "radar"}
    assert is_radar(read_scans(path, kind=other)[0]) == (kind == "lidar")
    assert describe(path, kind=other).sensors[0].kind.startswith("radar") == (kind == "lidar")


def test_a_radar_that_only_its_sparseness_gives_away_is_a_warning(bag2):
    for time in range(1, 12):
        cloud(bag2, time, 20 + time, "sensor", "/points")
    with pytest.warns(OgmWarning, match=r"about 2. points. If it is none, give --kind /points=lidar"):
        assert read_scans(bag2.write())[0].kind == "radar"
    assert read_scans(bag2.path, kind={"/points": "lidar"})[0].kind == "lidar"


AHEAD = np.add(POINTS[:20], [20, 0, 0])
COSINES, ZEROS = AHEAD[:, 0] / np.linalg.norm(AHEAD, axis=1), np.zeros(20)


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"vx": ZEROS, "vy": ZEROS}, None),
        ({"vx": ZEROS - 10, "vy": ZEROS}, "still holds the sensor's own motion"),
        ({"vrad": -10 * COSINES}, None),
        ({"doppler": 10 * COSINES}, "opposite sign"),
        ({"velocity": ZEROS}, "free of the sensor's own motion already"),
        ({"ground_relative_radial_velocity": ZEROS * np.nan, "radar_relative_radial_velocity": -10 * COSINES}, None),
    ],
)
def test_parked_cars_stand_whatever_the_driver_sends(bag2, recwarn, fields, warning):
    (scan,) = read_scans(bag2.drive(10).static("base_link", "radar").cloud(1, AHEAD, "radar", **fields).write())
    assert_allclose(scan.radial_velocity, 0, atol=1e-4)
    assert [warning in str(each.message) for each in recwarn] == [True] * bool(warning)


def test_doppler_that_is_all_nan_is_left_out(bag2):
    with pytest.warns(OgmWarning, match="only NaN"):
        (scan,) = read_scans(bag2.drive().cloud(1, AHEAD, "base_link", doppler=ZEROS * np.nan).write())
    assert scan.radial_velocity is None


def test_a_radar_scans_amplitude_is_its_rcs(bag2):
    returns = [bag2.new("radar_msgs/RadarReturn", 10, 0, 0, 0, -7)]
    bag2.add("/scan_raw", 1, None, bag2.new("radar_msgs/RadarScan", bag2.header(1, "continental"), returns))
    assert read_scans(bag2.write())[0].rcs.tolist() == [-7]


def packets(bag):
    for number in range(13):
        bag.add(f"/a{number}", 0, None, bag.new("std_msgs/Float32", 0))
    return bag.add("/raw", 1, None, bag.new("velodyne_msgs/VelodyneScan", bag.header(1, "v"), np.uint8([0])))


@pytest.mark.parametrize(
    ("fill", "cause"),
    [
        (packets, r"/raw holds raw packets \(velodyne_msgs/msg/VelodyneScan\). Replay .* driver"),
        (lambda bag: bag.image(1, np.ones((2, 2), "u2")), "no calibrated CameraInfo.*/camera/depth/camera_info"),
        (lambda bag: bag.image(1, np.ones((2, 2), "u2")).camera(2, 2, 1, "/camera/color/camera_info"), "no calibrated"),
        (lambda bag: bag.image(1, np.ones((2, 2), "u1"), "mono8"), r"images \(mono8\) that are not depths"),
        (lambda bag: bag.spoke(1, 0, [1, 2]), "lacks its configuration.*/radar_data/configuration_data"),
    ],
)
def test_a_refusal_names_the_topic_and_the_remedy(bag2, fill, cause):
    with pytest.raises(RecordingError, match=cause):
        read_scans(fill(bag2).write())


def test_a_topic_with_no_messages_is_called_that(bag2, tmp_path):
    empty = bag_messages([(0, "/front", "sensor_msgs/msg/LaserScan", b"")])
    empty = empty[: -len(bag_record(2, conn=bytes(4), time=bytes(8)))]
    (path := tmp_path / "empty.bag").write_bytes(active_bag(empty))
    for sensor in None, "front":
        with pytest.raises(RecordingError, match="/front has 0 messages"):
            read_scans(path, sensor=sensor)


def test_a_lasers_first_echoes_go_before_its_later_ones(bag2):
    for name in ("/last", "/first", "/most_intense"):
        bag2.scan(1, topic=name)
    assert chosen(bag2) == {"/first"}


@pytest.mark.parametrize("size", [0, 3])
def test_a_cloud_that_is_sent_again_as_it_grows_is_one_scan(bag2, size):
    for time, n in [(1, 1), (1, 2), (1, 3), (2, 1), (2, 2)]:
        bag2.cloud(time, np.pad(POINTS[:n], [(0, max(size - n, 0)), (0, 0)]), "radar", "/radar")
    assert [len(scan.points) for scan in read_scans(bag2.write(), strict=True)] == [3, 2]


def test_other_clouds_of_one_stamp_are_all_kept(bag2):
    bag2.cloud(1, POINTS[:2], "radar", "/radar").cloud(1, POINTS[2:5], "radar", "/radar")
    with pytest.warns(OgmWarning, match="another's stamp"):
        assert [len(scan.points) for scan in read_scans(bag2.write())] == [2, 3]
