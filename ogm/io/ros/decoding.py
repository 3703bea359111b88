"""From a message's bytes to an object. Every call into ``rosbags`` is here.

``rosbags`` turns definitions into Python code. It is given only its own and those below, never a bag's: so no bag
can run code, one without definitions opens, and a custom type cannot keep the scans from being read.
"""

import struct
from functools import cache
from importlib import metadata
from typing import Any

from ogm.core.errors import RecordingError
from ogm.core.files.limits import MAX_POINTS
from ogm.io.ros.containers.base import MAX_NAME, Connection, Fault, as_name
from ogm.io.ros.layouts import LAYOUTS, Cursor

ENCODINGS = ("ros1", "cdr")
TF = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
#: Points in a PointCloud or a RadarScan, each of which is decoded into an object.
MAX_LISTED_POINTS = 2_000_000
#: Fields or channels in a cloud; transforms in a message, and links between frames in a bag.
MAX_FIELDS, MAX_LINKS = 1024, 10_000

# Types that are not in every store of ``rosbags``.
_EXTRA_TYPES = {
    **dict.fromkeys(TF, "geometry_msgs/TransformStamped[] transforms"),
    "radar_msgs/msg/RadarReturn": "\n".join(
        f"float32 {name}" for name in ("range", "azimuth", "elevation", "doppler_velocity", "amplitude")
    ),
    "radar_msgs/msg/RadarScan": "std_msgs/Header header\nradar_msgs/RadarReturn[] returns",
}
#: For each type's first lists: the bytes before one, what it holds, their limit, and the least bytes that each takes.
_LISTS = {
    "sensor_msgs/msg/LaserScan": [(28, "ranges", MAX_POINTS, 4)],
    "sensor_msgs/msg/MultiEchoLaserScan": [(28, "ranges", MAX_LISTED_POINTS, 4)],
    "sensor_msgs/msg/PointCloud2": [(8, "fields", MAX_FIELDS, 13)],
    "sensor_msgs/msg/PointCloud": [(0, "points", MAX_LISTED_POINTS, 12), (0, "channels", MAX_FIELDS, 8)],
    "radar_msgs/msg/RadarScan": [(0, "returns", MAX_LISTED_POINTS, 20)],
    **{name: [(0, "transforms", MAX_LINKS, 72)] for name in TF},
}


def decode(connection: Connection, raw: bytes) -> Any:
    """The message as an object. Its arrays are views, not copies."""
    if connection.msgtype in LAYOUTS:
        return LAYOUTS[connection.msgtype](cursor(connection, raw))
    ros1 = connection.encoding == "ros1"
    store = _typestore(ros1)
    if connection.msgtype in _LISTS:
        _check_lists(connection, raw)
    try:
        return (store.deserialize_ros1 if ros1 else store.deserialize_cdr)(raw, connection.msgtype)
    except Exception as error:
        cause = as_name(str(error)[:200]).rstrip(".")
        raise Fault(f"is damaged, or not a standard {connection.msgtype} ({cause})") from error


def header(connection: Connection, raw: bytes) -> tuple[float, str]:
    """The stamp and frame of a message that starts with a header, without decoding the rest."""
    seconds, nanoseconds, length = _header(connection, raw)
    return stamp(connection, seconds, nanoseconds), frame_name(raw[16 : 16 + length].rstrip(b"\0"))


def cursor(connection: Connection, raw: bytes) -> Cursor:
    """A cursor on what follows the header."""
    return Cursor(raw, 16 + _header(connection, raw)[2], _byte_order(connection, raw), connection.encoding == "cdr")


def stamp(connection: Connection, seconds: int, nanoseconds: int) -> float:
    """Seconds have a sign in ROS 2 and none in ROS 1, though ``rosbags`` reads one there too."""
    return (seconds % 2**32 if connection.encoding == "ros1" else seconds) + nanoseconds / 1e9


def frame_name(raw: bytes | str) -> str:
    """As in tf2, a leading slash means nothing."""
    return as_name(raw).lstrip("/")


def check_library() -> None:
    """Raise if ``rosbags``, or what comes with it, cannot be used."""
    try:
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore  # noqa: F401

        import ogm.io.ros.containers.decompression  # noqa: F401
    except ImportError as error:
        try:
            found = f"version {metadata.version('rosbags')} is installed and cannot be used ({error})"
        except metadata.PackageNotFoundError:
            found = "it is not installed"
        raise RecordingError(f"Bags need rosbags 0.11.9 or later, but {found}. Run: pip install -U rosbags") from error


def _byte_order(connection: Connection, raw: bytes) -> str:
    if connection.encoding == "cdr" and raw[:2] not in (b"\0\0", b"\0\1"):
        raise Fault("does not begin as plain CDR does")
    return "<" if connection.encoding == "ros1" or raw[1] else ">"


def _header(connection: Connection, raw: bytes) -> tuple[int, int, int]:
    # Four bytes come first: a sequence number in ROS 1, the byte order in ROS 2.
    if len(raw) >= 16:
        seconds, nanoseconds, length = struct.unpack_from(_byte_order(connection, raw) + "iII", raw, 4)
        if length <= min(len(raw) - 16, MAX_NAME):
            return seconds, nanoseconds, length
    raise Fault("has a damaged header")


def _check_lists(connection: Connection, raw: bytes) -> None:
    cdr = connection.encoding == "cdr"
    at = 4 * cdr if connection.msgtype in TF else 16 + _header(connection, raw)[2]
    at += -at % 4 * cdr
    for before, what, limit, size in _LISTS[connection.msgtype]:
        at += before + 4
        if at > len(raw):
            raise Fault(f"ends before its {what}")
        (n,) = struct.unpack_from(_byte_order(connection, raw) + "I", raw, at - 4)
        if n > limit:
            raise Fault(f"claims {n:,} {what}, past the limit of {limit:,}")
        if n * size > len(raw) - at:
            raise Fault(f"claims {n:,} {what} where {len(raw) - at:,} bytes are left")
        at += n * size


@cache
def _typestore(ros1: bool) -> Any:
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    for name, definition in _EXTRA_TYPES.items():
        if name not in store.fielddefs:
            store.register(get_types_from_msg(definition, name))
    return store
