"""Scans from live ROS messages. These are read by their fields, so those of rclpy, rospy and ``rosbags`` serve."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ogm.core.errors import OgmError
from ogm.core.pose import Pose
from ogm.core.scan import Scan
from ogm.core.sensors import RCS_FIELDS, radar_evidence
from ogm.io.doppler import Convention
from ogm.io.ros import messages
from ogm.io.ros.deskew import LONGEST_SWEEP, deskewed, point_times
from ogm.io.ros.layouts import LIVOX
from ogm.io.ros.radar import doppler_fields

#: For each type of cloud, a field that only it has.
_CLOUDS = {
    "point_step": "sensor_msgs/msg/PointCloud2",
    "channels": "sensor_msgs/msg/PointCloud",
    "returns": messages.RADAR_SCAN,
    "timebase": next(iter(LIVOX)),
}


def scan_from_message(
    message: Any, pose: Any = None, *, velocity: Any = None, sensor: str | None = None, kind: str | None = None
) -> Scan:
    """Make a scan of a ROS 1 or ROS 2 message, with no import of ROS.

    Parameters
    ----------
    message : LaserScan, MultiEchoLaserScan, Range, PointCloud2, PointCloud, RadarScan or Livox CustomMsg
        From rclpy, rospy or ``rosbags``.
    pose : Pose or message, optional
        The message's frame in the world, at its stamp: a `Pose`, or a Transform or Pose message, stamped or not.
        That is what tf's ``lookup_transform(world, message.header.frame_id, stamp)`` gives.
    velocity : Twist or sequence of float, optional
        The sensor's velocity along its own x, y and z in m/s, and optionally its rates of turn about them. With it,
        Doppler is compensated and the scan is deskewed. Without it, the scan has `raw_radial_velocity` and
        `point_times`.
    sensor : str, optional
        The scan's sensor. By default it is the message's frame.
    kind : {"radar", "lidar"}, optional
        By default the fields, the names and the density tell.

    Examples
    --------
    >>> from types import SimpleNamespace as Message
    >>> header = Message(stamp=Message(sec=5, nanosec=0), frame_id="laser")
    >>> beams = Message(header=header, angle_min=0.0, angle_increment=0.1, time_increment=0.0, ranges=[2.0, np.inf],
    ...                 range_min=0.1, range_max=30.0, intensities=[])
    >>> scan_from_message(beams, Pose(x=1)).world_points()
    array([[3., 0.]])
    """
    cloud = next((name for field, name in _CLOUDS.items() if hasattr(message, field)), None)
    if not hasattr(message, "header") or not (cloud or hasattr(message, "ranges") or hasattr(message, "min_range")):
        raise OgmError(
            f"A {type(message).__name__} holds no scan. Pass a LaserScan, MultiEchoLaserScan, Range, PointCloud2, "
            "PointCloud, RadarScan or Livox CustomMsg."
        )
    stamp, frame, twist = message.header.stamp, message.header.frame_id, _twist(velocity)
    time = stamp.secs + stamp.nsecs / 1e9 if hasattr(stamp, "nsecs") else stamp.sec + stamp.nanosec / 1e9
    common = {"pose": _pose(pose, frame), "time": time, "sensor": frame if sensor is None else sensor, "kind": kind}
    if cloud:
        scan = _cloud_scan(messages.CLOUDS[cloud](message, None), frame, twist, common)
    elif hasattr(message, "ranges"):
        duration = message.time_increment * (len(message.ranges) - 1)
        sweep = (0.0, duration) if 0 < abs(duration) < LONGEST_SWEEP else None
        scan = messages.laser_scan(message, math.inf, sweep, **common | {"kind": kind or "lidar"})
    else:
        scan = messages.range_scan(message, math.inf, **common)
    if twist is not None and scan.point_times is not None:
        scan.points, scan.point_times = deskewed(scan.points, scan.point_times, (1.0,), twist[None]), None
    return scan


def _cloud_scan(
    columns: messages.Columns, frame: str, twist: NDArray[np.float64] | None, common: dict[str, Any]
) -> Scan:
    columns = {name: np.asarray(values) for name, values in columns.items()}
    points, sources = messages.points_in(columns), doppler_fields(columns)
    for source in sources:
        # Some drivers declare a field that they leave NaN.
        if (values := source.values(columns, points)) is not None and (not len(values) or np.isfinite(values).any()):
            common |= Convention(source.compensated).keywords(values, points, None if twist is None else twist[:3])
            break
    if times := point_times(columns, points, common["time"]):
        common["point_times"] = times.delays
    if common["kind"] is None:
        is_radar = radar_evidence(common["sensor"], frame, columns, len(points), doppler=bool(sources)) > 0
        common["kind"] = "radar" if is_radar else "lidar"
    rcs, intensity = (messages.first_of(columns, names) for names in (RCS_FIELDS, messages.INTENSITY))
    return Scan(points, rcs=rcs, intensity=intensity, **common)


def _pose(given: Any, frame: str) -> Pose | None:
    if given is None or isinstance(given, Pose):
        return given
    if (child := getattr(given, "child_frame_id", "")) and frame and child.strip("/") != frame.strip("/"):
        raise OgmError(
            f"pose places the frame {child!r}, but the message is in {frame!r}. "
            f"Pass lookup_transform(world, {frame!r}, stamp)."
        )
    inner = _unwrapped(given, "transform", "pose")
    place, turn = (_unwrapped(inner, *names) for names in (("translation", "position"), ("rotation", "orientation")))
    if not hasattr(turn, "w") or place is inner:
        raise OgmError(f"pose must be a Pose, or a Transform or Pose message, not a {type(given).__name__}.")
    quaternion, matrix = [turn.x, turn.y, turn.z, turn.w], np.eye(4)
    if not 0.9 < math.hypot(*quaternion) < 1.1:
        raise OgmError(f"The rotation of pose, {quaternion}, is not a unit quaternion.")
    matrix[:3] = np.column_stack([Rotation.from_quat(quaternion).as_matrix(), [place.x, place.y, place.z]])
    return Pose.from_matrix(matrix)


def _twist(given: Any) -> NDArray[np.float64] | None:
    """The six values of a velocity."""
    if given is None:
        return None
    if hasattr(values := _unwrapped(given, "twist"), "linear"):
        values = [getattr(part, axis) for part in (values.linear, values.angular) for axis in "xyz"]
    if np.shape(values) not in ((3,), (6,)) or not np.isfinite(values).all():
        raise OgmError(f"velocity must be a Twist, or three or six finite numbers, not {given!r}.")
    return np.pad(np.asarray(values, dtype=np.float64), (0, 6 - len(values)))


def _unwrapped(message: Any, *names: str) -> Any:
    """The innermost part of a message that is reached through fields of these names."""
    inner = next((getattr(message, name) for name in names if hasattr(message, name)), None)
    return message if inner is None else _unwrapped(inner, *names)
