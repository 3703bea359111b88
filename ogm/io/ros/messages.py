"""The numbers in sensor messages."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import OgmError
from ogm.core.files.limits import MAX_POINTS
from ogm.core.scan import Scan
from ogm.io.ros.containers.base import as_name
from ogm.io.ros.layouts import LIVOX

LASER_SCAN, MULTI_ECHO = LASERS = "sensor_msgs/msg/LaserScan", "sensor_msgs/msg/MultiEchoLaserScan"
RADAR_SCAN = "radar_msgs/msg/RadarScan"
INTENSITY = (
    "intensity",
    "intensities",
    "i",
    "reflectivity",
    "power",
    "amplitude",
    "signal_to_noise_ratio",
    "snr",
    "snr_db",
)
#: A cloud whose heights differ by less, in metres, is flat.
FLAT = 0.01
#: Metres between the points of a sonar's arc: less than a cell of the finest usual map.
_ARC_STEP = 0.02

#: One array for each field of a cloud, by its name in lower case.
Columns = dict[str, NDArray[Any]]

_POINT_FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8", "u1"), start=1))


def laser_scan(message: Any, range_max: float, sweep: tuple[float, float] | None = None, **others: Any) -> Scan:
    """The scan in a LaserScan or a MultiEchoLaserScan. The lower of the message's limit and `range_max` holds.

    `sweep` gives the seconds from the stamp to the first and to the last beam, and so the scan's `point_times`.
    """
    n = len(message.ranges)
    if not math.isfinite(message.angle_min + message.angle_increment) or (n > 1 and message.angle_increment == 0):
        raise OgmError(f"angle_min is {message.angle_min} and angle_increment {message.angle_increment}.")
    # Drivers disagree on whether angle_max is the last beam or one past it, so it is not used.
    angles = message.angle_min + message.angle_increment * np.arange(n)
    # Converters leave the limits at zero.
    range_min = message.range_min if message.range_min > 0 else 0.0
    if message.range_max > range_min:
        range_max = min(range_max, message.range_max)
    ranges, intensity = message.ranges, message.intensities if n and len(message.intensities) == n else None
    if n and hasattr(ranges[0], "echoes"):
        ranges, intensity = _nearest_echoes(ranges, intensity, range_min)
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN raises the flag.
        ranges = np.asarray(ranges, dtype=np.float64)
    if sweep is not None:
        others["point_times"] = sweep[0] + (sweep[1] - sweep[0]) / max(n - 1, 1) * np.arange(n)
    return Scan.from_ranges(ranges, angles, range_min=range_min, range_max=range_max, intensity=intensity, **others)


def beam_times(message: Any, directions: NDArray[np.float64], sweep: tuple[float, float]) -> NDArray[np.float64]:
    """The seconds from a laser scan's stamp to its beams of these (n, 2) directions."""
    step = message.angle_increment or 1
    turned = (np.arctan2(directions[:, 1], directions[:, 0]) - message.angle_min) * math.copysign(1, step)
    beams = ((turned + abs(step) / 2) % math.tau) // abs(step)
    return np.interp(beams, (0, max(len(message.ranges) - 1, 1)), sweep)


def _nearest_echoes(beams: Any, intensities: Any, range_min: float) -> tuple[list[float], list[float] | None]:
    """Each beam's nearest valid echo, since a ray to a later one would free what gave that. No echo is no return."""
    ranges, strengths = [], []
    for number, beam in enumerate(beams):
        valid = [(echo, i) for i, echo in enumerate(np.asarray(beam.echoes).tolist()) if echo > 0 and echo >= range_min]
        distance, which = min(valid, default=(math.nan if len(beam.echoes) else math.inf, 0))
        own = () if intensities is None else intensities[number].echoes
        ranges.append(distance)
        strengths.append(own[which] if which < len(own) else math.nan)
    return ranges, None if intensities is None else strengths


def range_scan(message: Any, range_max: float, **others: Any) -> Scan:
    """The scan in a Range. Its echo may come from anywhere on an arc across the cone, so all of that arc is marked."""
    low, high, distance = message.min_range, message.max_range, message.range
    if not 0 <= message.field_of_view <= math.tau:
        raise OgmError(f"field_of_view is {message.field_of_view}, but must be an angle in radians.")
    if low == high > 0:  # REP 117: a switch, which says only whether something lies within that distance.
        low, high, distance = 0.0, 1.001 * high, high if distance == -math.inf else math.inf
    low = low if low > 0 else 0.0
    range_max = min(range_max, high) if high > low else range_max
    length = message.field_of_view * min(distance, range_max, 30) if distance > 0 else 0
    half = math.ceil(length / 2 / _ARC_STEP)
    angles = np.arange(-half, half + 1) / max(half, 1) * message.field_of_view / 2
    return Scan.from_ranges(np.full(len(angles), distance), angles, range_min=low, range_max=range_max, **others)


def first_of(columns: Columns, names: Sequence[str]) -> NDArray[Any] | None:
    """The first of the named fields that the cloud has."""
    return next((columns[name] for name in names if name in columns), None)


def points_in(columns: Columns) -> NDArray[np.float64]:
    """The (n, 3) points of a cloud. Without a field z they lie at 0."""
    if not columns:
        return np.empty((0, 3))
    if "x" not in columns or "y" not in columns:
        raise OgmError(f"has no fields x and y, only: {as_name(', '.join(columns))}.")
    points = np.zeros((len(columns["x"]), 3))
    with np.errstate(invalid="ignore"):
        for axis, name in enumerate("xyz"):
            points[:, axis] = columns.get(name, 0)
    return points


def _point_cloud2(message: Any, byte_order: str | None) -> Columns:
    height, width, point_step = message.height, message.width, message.point_step
    if not height * width:
        return {field.name.lower(): np.empty(0, np.float32) for field in message.fields}
    if height * width > MAX_POINTS:
        raise OgmError(f"claims {height:,} x {width:,} points, past the limit of {MAX_POINTS:,}.")
    # Many writers leave row_step at 0, or count points in it. Only a larger value can mean padding.
    row_step = max(message.row_step, width * point_step)
    needed = (height - 1) * row_step + width * point_step
    if len(message.data) < needed:
        raise OgmError(f"{height} x {width} points need {needed} bytes, but the message holds {len(message.data)}.")
    order = ">" if (message.is_bigendian if byte_order is None else byte_order == "big") else "<"
    # Without the rows' padding, every column is a view.
    data = np.ascontiguousarray(np.ndarray((height, width * point_step), np.uint8, message.data, 0, (row_step, 1)))
    columns: Columns = {}
    for field in message.fields:
        if field.datatype not in _POINT_FIELD_TYPES:
            if field.name.lower() in ("x", "y", "z"):
                raise OgmError(f"field {field.name!r} has the unknown datatype {field.datatype}.")
            continue
        dtype = np.dtype(order + _POINT_FIELD_TYPES[field.datatype])
        if field.offset + dtype.itemsize > point_step:
            raise OgmError(
                f"field {field.name!r} at byte {field.offset} does not fit in a point of {point_step} bytes."
            )
        columns.setdefault(field.name.lower(), np.ndarray(height * width, dtype, data, field.offset, (point_step,)))
    if not columns:
        raise OgmError("has points but no fields.")
    return columns


def _point_cloud(message: Any, byte_order: str | None) -> Columns:
    points = np.array([(point.x, point.y, point.z) for point in message.points]).reshape(-1, 3)
    channels = {channel.name.lower(): channel.values for channel in message.channels}
    columns = {name: values for name, values in channels.items() if len(values) == len(points)}
    return columns | dict(zip("xyz", points.T, strict=True))


def _radar_scan(message: Any, byte_order: str | None) -> Columns:
    rows = [(r.range, r.azimuth, r.elevation, r.doppler_velocity, r.amplitude) for r in message.returns]
    distance, azimuth, elevation, doppler, amplitude = np.array(rows).reshape(-1, 5).T
    with np.errstate(invalid="ignore"):
        level = distance * np.cos(elevation)
        x, y, z = level * np.cos(azimuth), level * np.sin(azimuth), distance * np.sin(elevation)
    # The message leaves the amplitude's reference open. Autoware's drivers put the RCS there, and it has no other.
    return {"x": x, "y": y, "z": z, "doppler": doppler, "intensity": amplitude, "rcs": amplitude}


def _livox(message: Any, byte_order: str | None) -> Columns:
    names, points = ("x", "y", "z", "reflectivity", "offset_time"), message.points
    if isinstance(points, np.ndarray):
        return {name: points[name] for name in names}
    return {name: np.array([getattr(point, name) for point in points]) for name in names}


#: For each type of cloud, the function that takes a message and a byte order to its columns.
CLOUDS: dict[str, Callable[[Any, str | None], Columns]] = {
    "sensor_msgs/msg/PointCloud2": _point_cloud2,
    "sensor_msgs/msg/PointCloud": _point_cloud,
    RADAR_SCAN: _radar_scan,
    **dict.fromkeys(LIVOX, _livox),
}
