"""Maps as ROS messages. These are filled by their fields' names, so those of rclpy, rospy and ``rosbags`` all serve."""

import math
from array import array
from functools import cache
from typing import Any

import numpy as np

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.maps.formats.map_server import per_cent
from ogm.maps.formats.map_server_yaml import MODES
from ogm.maps.protocols import AnyMap

_NANO = 10**9


@cache
def typestore() -> Any:
    """ROS 2's message classes, from ``rosbags``. Those that we write are the same in every distribution."""
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS2_HUMBLE)


def new(name: str, *fields: Any) -> Any:
    """A message of a type such as "std_msgs/Header"."""
    return typestore().types[name.replace("/", "/msg/")](*fields)


def nanoseconds(grid_map: AnyMap) -> int:
    """The time of a map's latest scan; 0 if there is none, or none that ROS can hold."""
    time = grid_map.progress.time or 0.0
    return math.floor(time) * _NANO + round(time % 1 * _NANO) if 0 <= time < 2**31 - 1 else 0


def new_header(grid_map: AnyMap, frame: str) -> Any:
    return new("std_msgs/Header", new("builtin_interfaces/Time", *divmod(nanoseconds(grid_map), _NANO)), frame)


def new_pose(x: float, y: float) -> Any:
    position, turn = new("geometry_msgs/Point", x, y, 0.0), new("geometry_msgs/Quaternion", 0.0, 0.0, 0.0, 1.0)
    return new("geometry_msgs/Pose", position, turn)


def as_grid(grid_map: AnyMap, message: Any, frame: str, mode: str) -> Any:
    """`message`, or else a new ``nav_msgs/OccupancyGrid`` of ``rosbags``, with the map in it."""
    checks.choice("mode", mode, MODES)
    if message is None:
        loaded = new("builtin_interfaces/Time", 0, 0)
        info = new("nav_msgs/MapMetaData", loaded, 0.0, 0, 0, new_pose(0.0, 0.0))
        message = new("nav_msgs/OccupancyGrid", new_header(grid_map, frame), info, np.empty(0, np.int8))
    elif isinstance(message, type) or not all(hasattr(message, name) for name in ("header", "info", "data")):
        raise OgmError(
            f"to_message fills a nav_msgs/OccupancyGrid, as in to_message(OccupancyGrid()), not {message!r}."
        )
    if mode == "trinary":
        by_label = np.full(256, -1, np.int8)
        by_label[[Cell.FREE, Cell.OCCUPIED, Cell.DYNAMIC]] = 0, 100, 100
        values = by_label[grid_map.labels]
    else:
        values = per_cent(grid_map).view(np.int8)
    # rclpy checks each item of any sequence but an array, and takes no NumPy types.
    message.data = values.ravel() if isinstance(message.data, np.ndarray) else array("b", values.tobytes())
    grid, pose, info = grid_map.grid, grid_map.pose, message.info
    info.resolution, (info.height, info.width) = float(grid.resolution), values.shape
    position, turn = info.origin.position, info.origin.orientation
    (position.x, position.y), position.z = pose.apply([grid.x[0], grid.y[0]]).tolist(), 0.0
    turn.x, turn.y, turn.z, turn.w = 0.0, 0.0, math.sin(pose.yaw / 2), math.cos(pose.yaw / 2)
    message.header.frame_id = frame
    for stamp in (message.header.stamp, info.map_load_time):
        names = ("secs", "nsecs") if hasattr(stamp, "nsecs") else ("sec", "nanosec")
        for name, value in zip(names, divmod(nanoseconds(grid_map), _NANO), strict=True):
            setattr(stamp, name, value)
    return message


def as_path(grid_map: AnyMap, frame: str) -> Any:
    """The sensor's positions as a ``nav_msgs/Path`` of ``rosbags``."""
    header = new_header(grid_map, frame)
    poses = [new("geometry_msgs/PoseStamped", header, new_pose(x, y)) for x, y in grid_map.path.tolist()]
    return new("nav_msgs/Path", header, poses)
