"""Messages that are read field by field: those whose layout varies between releases, or that list too many objects."""

import struct
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ogm.io.ros.containers.base import Fault, as_name

RANGE, IMAGE = "sensor_msgs/msg/Range", "sensor_msgs/msg/Image"
LIVOX = tuple(f"livox_{name}/msg/CustomMsg" for name in ("ros_driver", "ros_driver2", "interfaces", "interfaces2"))
# Navtech has renamed its package and its messages.
_NAVTECH = ("navtech_msgs/msg/Radar{}Msg", "navtech_msgs/msg/Radar{}Message", "messages/msg/Radar{}Message")
SPOKES = tuple(name.format("FftData") for name in _NAVTECH)
RADAR_CONFIGURATIONS = tuple(name.format("Configuration") for name in _NAVTECH)

_LIVOX_POINT = {"offset_time": "u4", "x": "f4", "y": "f4", "z": "f4", "reflectivity": "u1", "tag": "u1", "line": "u1"}


class Cursor:
    """Reads a message from `at` on. CDR aligns each number to its size, and ROS 1 does not."""

    def __init__(self, raw: bytes, at: int, byte_order: str, cdr: bool) -> None:
        self.raw, self.at, self.byte_order, self.cdr = raw, at, byte_order, cdr

    def numbers(self, codes: str) -> list[Any]:
        """One number for each of `struct`'s codes."""
        values: list[Any] = []
        for code in codes:
            size = struct.calcsize(code)
            values += struct.unpack_from(self.byte_order + code, self.raw, self._advance(size, size))
        return values

    def array(self, dtype: DTypeLike = np.uint8, stride: int | None = None) -> NDArray[Any]:
        """A list with its length before it, as a view. Its items lie `stride` bytes apart."""
        dtype, (n,) = np.dtype(dtype).newbyteorder(self.byte_order), self.numbers("I")  # type: ignore[arg-type]
        stride = stride or dtype.itemsize
        start = self._advance(n and (n - 1) * stride + dtype.itemsize, 1)
        return np.ndarray(n, dtype, self.raw, start, (stride,))

    def _advance(self, size: int, alignment: int) -> int:
        start = self.at + -(self.at - 4) % alignment * self.cdr
        if start + size > len(self.raw):
            raise Fault(f"claims {size:,} bytes where {max(len(self.raw) - start, 0):,} are left")
        self.at = start + size
        return start


def laser_outline(cursor: Cursor) -> tuple[int, float]:
    """The beams of a LaserScan or MultiEchoLaserScan, and the seconds from the first to the last."""
    *_, time_increment, _, _, _, n = cursor.numbers("fffffffI")
    return n, time_increment * max(n - 1, 0)


def _range(cursor: Cursor) -> Any:
    # Since ROS 2 Iron, a variance follows.
    _, field_of_view, low, high, distance = cursor.numbers("Bffff")
    return SimpleNamespace(field_of_view=field_of_view, min_range=low, max_range=high, range=distance)


def _image(cursor: Cursor) -> Any:
    # RealSense's recorder adds a field at the end.
    height, width = cursor.numbers("II")
    encoding = as_name(cursor.array().tobytes().rstrip(b"\0"))
    big, step = cursor.numbers("BI")
    return SimpleNamespace(
        height=height, width=width, encoding=encoding, is_bigendian=big, step=step, data=cursor.array()
    )


def _livox(cursor: Cursor) -> Any:
    _, n, *_ = cursor.numbers("QIBBBB")
    dtype = np.dtype(list(_LIVOX_POINT.items()))
    points = cursor.array(dtype, dtype.itemsize + cursor.cdr)
    if len(cursor.raw) - cursor.at > 3 or (n and not len(points)):
        raise Fault("does not have the layout of Livox's drivers")
    return SimpleNamespace(points=points)


def _in_network_order(cursor: Cursor, *sizes: int | None) -> list[bytes] | None:
    """Navtech's older driver sends each number as a list of bytes. None if these are not lists of such sizes."""
    trial, lists = Cursor(cursor.raw, cursor.at, cursor.byte_order, cursor.cdr), []
    try:
        for size in sizes:
            lists.append(trial.array().tobytes())
            if size not in (None, len(lists[-1])):
                return None
    except Fault:
        return None
    return lists


def _spoke(cursor: Cursor) -> Any:
    if lists := _in_network_order(cursor, None, 2, 2, 4, 4, None):
        return SimpleNamespace(azimuth=int.from_bytes(lists[1]), data=np.frombuffer(lists[-1], np.uint8))
    return SimpleNamespace(azimuth=cursor.numbers("dHHII")[1], data=cursor.array())


def _radar_configuration(cursor: Cursor) -> Any:
    if lists := _in_network_order(cursor, 2, 2, 8, 2):
        n_azimuths, encoder_size, _, n_bins = map(int.from_bytes, lists)
        (bin_size,), gain, offset = struct.unpack("<d", lists[2]), 1.0, 0.0
    else:
        n_azimuths, encoder_size, _, bin_size, n_bins, _, gain, offset = cursor.numbers("HHHfHHff")
    return SimpleNamespace(
        azimuth_samples=n_azimuths,
        encoder_size=encoder_size,
        bin_size=bin_size,
        range_in_bins=n_bins,
        range_gain=gain,
        range_offset=offset,
    )


#: For each type, the function that reads what follows the header. The fields keep the names that they have in ROS.
LAYOUTS: dict[str, Callable[[Cursor], Any]] = {
    RANGE: _range,
    IMAGE: _image,
    **dict.fromkeys(LIVOX, _livox),
    **dict.fromkeys(SPOKES, _spoke),
    **dict.fromkeys(RADAR_CONFIGURATIONS, _radar_configuration),
}
