"""Oxford's two HDL-32E lidars: raw firings in a PNG, or points in a ``.bin``."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.scan import Scan
from ogm.io.clouds.raw import read_floats
from ogm.io.ego_motion import MovingChannel, deskewed, outside_vehicle
from ogm.io.images import read_grey
from ogm.io.oxford.frames import LIDAR_AXES

#: Seconds a turn.
PERIOD = 0.05
_FIRING = np.dtype([("intensity", "u1", 32), ("range", "<u2", 32), ("angle", "<u2"), ("time", "<i8")])
_DEPRESSIONS = np.radians((np.arange(32) - 8) * 4 / 3)
_METRES_PER_COUNT, _RANGE_MIN, _RANGE_MAX = 0.002, 1.0, 100.0
_LASERS_ABOVE_BASE = 0.090805
#: Where a sweep starts, give or take two degrees.
_FIRST_ANGLE = math.radians(182)
#: The car's footprint in the radar's frame.
_CAR = (-2.3, 2.6), (-1.1, 1.1)

#: Points on the file's own axes, their intensities, and the seconds from the sweep's start to each.
_Returns = tuple[NDArray[np.float64], NDArray[np.generic], NDArray[np.float64]]


class Velodyne(MovingChannel):
    def load(self, index: int) -> Scan:
        file = self.file(index)
        points, intensity, delays = read_raw(file) if file.suffix.lower() == ".png" else read_points(file)
        points = LIDAR_AXES.apply(points)
        kept = outside_vehicle(self.body_from_sensor.apply(points), *_CAR)
        points, delays = points[kept], delays[kept] - PERIOD / 2
        if motion := self.motion(index, PERIOD):
            points = deskewed(points, delays, motion)
        point_times = None if motion else delays
        return self.lidar_scan(index, points, intensity=intensity[kept], range_max=_RANGE_MAX, point_times=point_times)


def read_raw(file: Path) -> _Returns:
    pixels = read_grey(file)
    if len(pixels) != _FIRING.itemsize:
        raise RecordingError(f"{file}: has {len(pixels)} rows, but a raw Velodyne scan has {_FIRING.itemsize}.")
    firings = np.ascontiguousarray(pixels.T).view(_FIRING)[:, 0]
    ranges, angles = firings["range"] * _METRES_PER_COUNT, np.radians(firings["angle"] / 100)
    firing, laser = np.nonzero(ranges > _RANGE_MIN)
    ranges = ranges[firing, laser]
    level, down = ranges * np.cos(_DEPRESSIONS)[laser], ranges * np.sin(_DEPRESSIONS)[laser]
    x, y = level * np.sin(angles)[firing], -level * np.cos(angles)[firing]
    delays = (firings["time"] - firings["time"][0]) / 1e6
    return np.column_stack([x, y, down - _LASERS_ABOVE_BASE]), firings["intensity"][firing, laser], delays[firing]


def read_points(file: Path) -> _Returns:
    """All x, then all y, z and intensities. A point's angle tells its time."""
    values = read_floats(file, 4).reshape(4, -1)
    points = values[:3].T.astype(np.float64)
    turned = (np.arctan2(points[:, 0], -points[:, 1]) - _FIRST_ANGLE) % math.tau
    return points, values[3], turned / math.tau * PERIOD
