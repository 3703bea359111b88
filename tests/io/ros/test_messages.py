import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ogm.core.errors import OgmWarning, RecordingError
from ogm.io import describe, read_scans


@pytest.mark.parametrize(("start", "step", "last"), [(-180, 0.5, 179.5), (0, 0.5, 359.5), (180, -0.5, -179.5)])
def test_beams_follow_the_increment_not_the_limits(bag2, start, step, last):
    """Beam i lies at angle_min + i * step. Going by angle_max would be off by one."""
    (scan,) = read_scans(bag2.scan(1, np.ones(720), start=np.radians(start), step=np.radians(step)).write())
    assert len(scan.points) == 720
    assert_allclose(scan.points[-1], [np.cos(np.radians(last)), np.sin(np.radians(last))], atol=1e-5)


def test_special_ranges_mean_what_rep_117_says(bag):
    path = bag.scan(1, [np.inf, 5, -np.inf, np.nan, 0, 0.05, 2, 4]).write()
    for limit, counts in (None, (2, 2, 4)), (3, (1, 3, 4)), (30, (2, 2, 4)):
        (scan,) = read_scans(path, range_max=limit)
        assert (len(scan.points), len(scan.no_return), scan.n_dropped) == counts


def test_limits_left_at_zero_are_no_limits(bag2):
    assert_allclose(read_scans(bag2.scan(1, [50], limits=(0, 0)).write())[0].points, [[50, 0]])


def test_padding_after_points_and_rows_is_skipped(bag):
    """With a point_step of 16 and a row_step of 40, the points lie at bytes 0, 16, 40 and 56."""
    data = bytearray(b"\x7f" * 80)
    for number, offset in enumerate([0, 16, 40, 56]):
        struct.pack_into("<3f", data, offset, number, 1, 2)
    bag.raw_cloud(1, bytes(data), "xyz", (2, 2), (16, 40)).raw_cloud(2, bytes(data[:60]), "xyz", (2, 2), (16, 40))
    scans = read_scans(bag.write())
    assert_array_equal(scans[0].points, [[number, 1, 2] for number in range(4)])
    with pytest.raises(RecordingError, match=r"run.*/points.*2\.000 s.*need 72 bytes.*holds 60"):
        scans[1]


@pytest.mark.parametrize(("flag", "override"), [(True, None), (False, "big")])
def test_byte_order_is_obeyed_or_overridden(bag, flag, override):
    """The bytes 3f 80 00 00 are 1.0 in big-endian order, and some writers set the flag wrongly."""
    path = bag.raw_cloud(1, bytes.fromhex("3f800000") + bytes(8), "xyz", (1, 1), big=flag).write()
    (scan,) = read_scans(path, byte_order=override)
    assert scan.points.tolist() == [[1, 0, 0]] and scan.points.dtype.isnative


def test_empty_clouds_are_scans_without_returns(bag):
    bag.raw_cloud(1, b"", "", (0, 0)).cloud(2, [[np.nan, 0, 0], [1, 2, 3]], intensity=[5, 6])
    empty, other = read_scans(bag.write())
    assert (len(empty.points), other.intensity.tolist(), other.n_dropped) == (0, [6], 1)


def test_an_optical_frame_is_turned_to_x_forward(bag2):
    bag2.drive().static("base_link", "depth_optical_frame", z=1, yaw=-np.pi / 2, roll=-np.pi / 2)
    (scan,) = read_scans(bag2.cloud(1, [0.5, 0.25, 3], "depth_optical_frame").write())
    assert_allclose(scan.points, [[3, -0.5, -0.25]])
    assert_allclose(scan.world_points(), [[4, -0.5, 0.75]])
    assert_allclose(scan.pose.matrix[:3, :3], np.eye(3), atol=1e-12)


@pytest.mark.parametrize(("frame", "x"), [("odom", 5), ("base_link", 3)])
def test_a_transformed_cloud_is_given_back_to_its_sensor(bag, frame, x):
    bag.drive().static("base_link", "velodyne", x=1, z=2, yaw=np.pi / 2).cloud(2, [[x, 0, 0], [0, 0, 0]], frame)
    (scan,) = read_scans(bag.write())
    assert_allclose([scan.pose.x, scan.pose.z], [3, 2])
    assert_allclose(scan.points, [[0, -2, -2]], atol=1e-9)


def test_a_flattened_laser_cloud_lies_in_the_lasers_plane(bag2):
    bag2.drive().static("base_link", "head", z=0.8).scan(2, frame="head").cloud(2, [4, 0, 0], "odom")
    assert_allclose(read_scans(bag2.write(), sensor="/points")[0].points, [[2, 0, 0]])


def test_a_registered_cloud_with_only_odometry_starts_at_the_body(bag2):
    bag2.pose(0, 0, frame="camera_init", child="body").pose(4, 4, frame="camera_init", child="body")
    with pytest.warns(OgmWarning, match="rays start at the origin of 'body'"):
        (scan,) = read_scans(bag2.cloud(1, [5, 0, 1], "camera_init").write())
    assert_allclose([scan.pose.x, *scan.points[0]], [1, 4, 0, 1])


def test_compensated_velocity_is_not_compensated_again(bag2):
    bag2.drive(10).static("base_link", "radar", yaw=np.pi / 2)
    bag2.cloud(1, [[5, 0, 0], [0, 5, 0]], "radar", vx=[7, 7], vy=[7, 7], vx_comp=[1, 1], vy_comp=[0, 0])
    (scan,) = read_scans(bag2.write())
    assert_allclose(scan.radial_velocity, [1, 0])
    assert_allclose(scan.world_points()[0], [10, 5, 0], atol=1e-9)


@pytest.mark.parametrize("name", ["velocity", "Doppler", "radial_speed", "v"])
def test_a_parked_car_has_no_radial_velocity(bag2, name):
    """Seen from a radar that drives at 10 m/s it has 0, not the raw -10 m/s."""
    bag2.drive(10).static("base_link", "radar", x=2)
    # A jump of the localisation is no motion of the sensor.
    for time, x in (0, 0), (0.99, 0), (1.01, 3), (10, 3):
        bag2.tf("map", "odom", time, x)
    bag2.cloud(1, [[20, 0, 0], [3, 4, 0], [9, 0, 0]], "radar", RCS=[1, 2, 3], **{name: [-10, -6, 5]})
    (scan,) = read_scans(bag2.write())
    assert_allclose(scan.radial_velocity, [0, 0, 15], atol=1e-5)
    assert scan.rcs.tolist() == [1, 2, 3]
    assert describe(bag2.path).sensors[0].kind == "radar point cloud"


def test_turning_moves_a_radar_on_its_lever_arm(bag):
    bag.tf("odom", "base_link", 0).tf("odom", "base_link", 2, yaw=1).static("base_link", "radar", x=4)
    returns = [bag.new("radar_msgs/RadarReturn", 10, np.pi / 2, 0, -2, 30)]
    bag.add("/radar", 1, None, bag.new("radar_msgs/RadarScan", bag.header(1, "radar"), returns))
    (scan,) = read_scans(bag.write())
    assert_allclose([*scan.points[0], *scan.radial_velocity], [0, 10, 0, 0], atol=1e-3)


def test_raw_doppler_stays_raw_without_poses(bag):
    points, channel = [bag.new("geometry_msgs/Point32", 1, 2, 3)], ("Doppler", np.float32([-10]))
    channels = [bag.new("sensor_msgs/ChannelFloat32", *channel)]
    path = bag.add("/radar", 1, None, bag.new("sensor_msgs/PointCloud", bag.header(1, "r"), points, channels)).write()
    (scan,) = read_scans(path)
    assert (scan.radial_velocity, *scan.raw_radial_velocity, *scan.points[0]) == (None, -10, 1, 2, 3)
    with pytest.warns(OgmWarning, match="only if the sensor stood still"):
        assert read_scans(path, frame="r")[0].radial_velocity.tolist() == [-10]


def test_a_cloud_in_the_vehicles_frame_is_not_taken_for_the_laser(bag2):
    path = bag2.drive().static("base_link", "laser", x=1).scan(2).cloud(2.5, [4, 0, 1], "base_link").write()
    with pytest.raises(RecordingError, match="several sensors"):
        read_scans(path)
    assert read_scans(path, sensor="/points")[0].pose.x == pytest.approx(2.5)


def test_every_datatype_of_a_point_field_is_read(bag2):
    for datatype, code in enumerate("bBhHiIfdqQ?", start=1):
        fields = [
            bag2.new("sensor_msgs/PointField", *field, 1) for field in [("x", 0, 2), ("y", 1, 1), ("i", 2, datatype)]
        ]
        data = np.frombuffer(struct.pack(f">Bb{code}", 200, -3, 1), np.uint8)
        values = 1, 1, fields, True, len(data), len(data), data, True
        bag2.add(
            "/points", datatype, None, bag2.new("sensor_msgs/PointCloud2", bag2.header(datatype, "lidar"), *values)
        )
    assert [[*scan.points[0], *scan.intensity] for scan in read_scans(bag2.write())] == [[200, -3, 0, 1]] * 11
