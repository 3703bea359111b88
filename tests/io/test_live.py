"""Live messages: those of ``rosbags``, and the same with the containers that rclpy and rospy use."""

import re
import sys
from array import array
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from rosbags.typesys import Stores, get_typestore

from ogm import Grid, OccupancyMap, OgmError, Pose, scan_from_message

STORE = get_typestore(Stores.ROS2_HUMBLE)
AHEAD = np.array([[10.0, 0, 0], [3, 4, 0], [np.nan, 0, 0]])


def new(name, *values):
    return STORE.types[name.replace("/", "/msg/")](*values)


def header(frame, time=7.25):
    return new("std_msgs/Header", new("builtin_interfaces/Time", int(time), round(time % 1 * 1e9)), frame)


def laser(ranges, time=7.25, increment=0.0):
    limits = 0.0, np.pi, np.pi / 2, increment, 0.1, 0.1, 30.0
    return new("sensor_msgs/LaserScan", header("laser", time), *limits, np.float32(ranges), np.float32([]))


def cloud(frame="front", **columns):
    columns = dict(zip("xyz", AHEAD.T, strict=True)) | columns
    layout = [new("sensor_msgs/PointField", name, 4 * n, 7, 1) for n, name in enumerate(columns)]
    data = np.column_stack(list(columns.values())).astype("<f4").view(np.uint8).ravel()
    return new("sensor_msgs/PointCloud2", header(frame), 1, 3, layout, False, 4 * len(layout), len(data), data, False)


def transform(x, yaw=0.0, child="laser"):
    turn = new("geometry_msgs/Quaternion", 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))
    move = new("geometry_msgs/Transform", new("geometry_msgs/Vector3", x, 0.0, 0.0), turn)
    return new("geometry_msgs/TransformStamped", header("odom"), child, move)


def as_in(client, value):
    if client == "rosbags":
        return value
    if isinstance(value, np.ndarray):
        if client == "rclpy":
            return array(value.dtype.char, value.tolist())
        return value.tobytes() if value.dtype == np.uint8 else tuple(value.tolist())
    if isinstance(value, list):
        return [as_in(client, each) for each in value]
    if not is_dataclass(value):
        return value
    renamed = {"sec": "secs", "nanosec": "nsecs"} if client == "rospy" else {}
    names = [each.name for each in fields(value) if each.name.islower() and not each.name.startswith("_")]
    return SimpleNamespace(**{renamed.get(name, name): as_in(client, getattr(value, name)) for name in names})


@pytest.mark.parametrize("client", ["rosbags", "rclpy", "rospy"])
def test_the_messages_of_every_client_become_scans(client):
    scan = scan_from_message(as_in(client, laser([2, np.inf, 3])), as_in(client, transform(5.0, np.pi / 2)))
    assert (scan.time, scan.sensor, scan.kind, len(scan.no_return)) == (7.25, "laser", "lidar", 1)
    assert scan.world_points() == pytest.approx(np.array([[5, 2], [5, -3]]))
    scan = scan_from_message(as_in(client, cloud(doppler=[-10, -2, 0], rcs=[1, 2, 3])), velocity=(10, 0, 0))
    assert (scan.kind, scan.pose, scan.rcs.tolist(), scan.radial_velocity.tolist()) == ("radar", None, [1, 2], [0, 4])
    echoes = [new("sensor_msgs/LaserEcho", np.float32(each)) for each in ([4, 2], [])]
    several = new("sensor_msgs/MultiEchoLaserScan", header("laser"), 0.0, 1.0, 1.0, 0.0, 0.1, 0.1, 30.0, echoes, [])
    assert scan_from_message(as_in(client, several)).points.tolist() == [[2, 0]]
    sonar = scan_from_message(as_in(client, new("sensor_msgs/Range", header("sonar"), 0, 0.5, 0.1, 4.0, 2.0)))
    assert np.hypot(*sonar.points.T) == pytest.approx(2)


def test_motion_is_removed_only_where_the_velocity_is_given():
    scan = scan_from_message(cloud(doppler=[-10, -2, 0], v_r_compensated=[np.nan] * 3))
    assert (scan.radial_velocity, scan.raw_radial_velocity.tolist()) == (None, [-10, -2])
    sweep = laser([2, 2, 2], increment=0.05)
    assert scan_from_message(sweep).point_times == pytest.approx([0, 0.05, 0.1])
    twist = new("geometry_msgs/Twist", *(new("geometry_msgs/Vector3", x, 0.0, 0.0) for x in (10.0, 0.0)))
    scan = scan_from_message(sweep, velocity=twist)
    assert scan.points == pytest.approx(np.array([[2, 0], [0.5, 2], [-1, 0]]), abs=1e-6) and scan.point_times is None
    scan = scan_from_message(cloud("velodyne", time=[0, 0.1, 0]), Pose(), velocity=twist)
    assert scan.kind == "lidar" and scan.points == pytest.approx(np.array([[10, 0, 0], [4, 4, 0]]), abs=1e-3)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"message": transform(0.0)}, "holds no scan"),
        ({"pose": transform(0.0, child="base_link")}, "places the frame 'base_link', but the message is in 'laser'"),
        ({"pose": (1, 2, 3)}, "pose must be a Pose"),
        ({"velocity": 3.0}, "velocity must be a Twist"),
    ],
)
def test_wrong_arguments_are_explained(arguments, message):
    with pytest.raises(OgmError, match=message):
        scan_from_message(**{"message": laser([2])} | arguments)


def test_the_node_in_the_manual_maps_a_wall(monkeypatch):
    """The robot drives towards a wall at x = 3.02, a metre a second."""
    callbacks, published = {}, []

    def spin(_):
        for step in range(20):
            callbacks["scan"](laser([3.02 - step / 10], 100 + step / 10))
            if step % 10 == 9:
                callbacks["timer"]()

    node = SimpleNamespace(
        create_publisher=lambda *_: SimpleNamespace(publish=published.append),
        create_subscription=lambda _, topic, callback, __: callbacks.update({topic: callback}),
        create_timer=lambda _, callback: callbacks.update(timer=callback),
    )
    tf = SimpleNamespace(
        can_transform=lambda *_: True,
        lookup_transform=lambda _, frame, stamp: transform(stamp.sec - 100 + stamp.nanosec / 1e9, child=frame),
    )
    qos = {"DurabilityPolicy": SimpleNamespace(TRANSIENT_LOCAL=1), "QoSProfile": dict, "qos_profile_sensor_data": 1}
    modules = {
        "rclpy": {"init": dict, "create_node": lambda _: node, "spin": spin},
        "rclpy.qos": qos,
        "tf2_ros": {"Buffer": lambda: tf, "TransformListener": lambda *_: None},
        "nav_msgs.msg": {"OccupancyGrid": OccupancyMap(Grid((0, 1), (0, 1), 1.0)).to_message},
        "sensor_msgs.msg": {"LaserScan": STORE.types["sensor_msgs/msg/LaserScan"]},
    }
    for name, members in modules.items():
        monkeypatch.setitem(sys.modules, name, SimpleNamespace(**members))
    [code] = re.findall(r"(?ms)^```py\n(.*?)^```", (Path(__file__).parents[2] / "docs/back-into-ros.md").read_text())
    exec(code, {})
    assert len(published) == 2 and len([line for line in code.splitlines() if line]) <= 20
    grid = STORE.deserialize_cdr(STORE.serialize_cdr(published[1], name := "nav_msgs/msg/OccupancyGrid"), name)
    assert (grid.header.frame_id, grid.header.stamp.sec, grid.info.origin.position.x) == ("odom", 101, 0)
    assert grid.data.tolist() == [0] * 60 + [100]
