"""When each return of a sweep was measured, and where it would lie had the sensor stood still."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ogm.io.ros.frames import Route
from ogm.io.ros.messages import Columns, first_of

#: Ouster, Velodyne, Hesai and RoboSense and Livox's clouds, Livox's own message, Autoware, laser_geometry, and others.
TIME_FIELDS = (
    "t",
    "time",
    "timestamp",
    "offset_time",
    "time_stamp",
    "stamps",
    "timestamps",
    "time_offset",
    "time_offset_ns",
    "point_time_offset",
)
#: Nodes that deskew a cloud leave its times in it, and say what they did only in the topic's name.
DESKEWED = re.compile("deskew|undistort|dewarp|rectified|compensated|registered|corrected", re.IGNORECASE)
#: Seconds. No lidar takes longer over a sweep.
LONGEST_SWEEP = 1.1
_UNITS = (1.0, 1e-3, 1e-6, 1e-9)
#: Above this many m/s, only the vehicle and the road lie within so many metres of a lidar, along its way and across.
_FAST, _VEHICLE = 4.0, (3.5, 1.1)


class PointTimes(NamedTuple):
    #: (n,) seconds after the header's stamp.
    delays: NDArray[np.float64]
    #: Whether they were on a clock of their own, so that the stamp had to be taken for the first point's.
    other_clock: bool = False


@np.errstate(all="ignore")
def point_times(
    columns: Columns, points: NDArray[np.float64], stamp: float, period: float = LONGEST_SWEEP
) -> PointTimes | None:
    """The times of a cloud's points; None if it has none, or if all are the same. `period` is that of its topic.

    One name has several units and origins among the drivers, so both are told from the values.
    """
    if (values := first_of(columns, TIME_FIELDS)) is None:
        return None
    # Filler points have filler times, and a lost packet may leave a few wild ones.
    step = len(values) // 1000 | 1
    sizes, some = np.abs(points[::step]).sum(axis=1), values[::step].astype(np.float64)
    some = np.sort(some[(sizes > 0) & (sizes < np.inf) & np.isfinite(some)])
    if len(some) < 2:
        return None
    low, high, longest = some[len(some) // 50], some[-1 - len(some) // 50], min(LONGEST_SWEEP, 2.5 * period)
    units = _UNITS[values.dtype.kind != "f" :]
    # How far the sweep lies from the stamp, if the values count from zero or from the stamp.
    absolute = [unit for unit in _UNITS if _distance(stamp, low * unit, high * unit) < min(longest, abs(low * unit))]
    unit = next((unit for unit in absolute or units if 0 < (high - low) * unit <= longest), None)
    if unit is None:
        return None
    delays = values.astype(np.float64) * unit
    other_clock = not absolute and _distance(0, low * unit, high * unit) > longest
    span = (high - low) * unit
    np.clip(np.nan_to_num(delays, copy=False), low * unit - span, high * unit + span, out=delays)
    if other_clock:
        delays -= unit * some[some >= 2 * low - high][0]
    return PointTimes(delays - stamp if absolute else delays, bool(other_clock))


def _distance(value: float, low: float, high: float) -> float:
    return max(low - value, value - high, 0)


def sweep_motion(route: Route, times: NDArray[np.float64], knots: Sequence[float]) -> NDArray[np.float64]:
    """(n, k, 6): the shift and the rotation vector of a sensor, `knots` seconds after each time, on its axes then.

    Where the poses end within a sweep, the sensor goes on as it moved before.
    """
    inverse, (first, last) = np.linalg.inv(route.at(times)), route.span_at(times)
    motion = np.zeros((len(times), len(knots), 6))
    for number, knot in enumerate(knots):
        ahead, behind = (np.clip(times + sign * knot, first, last) - times for sign in (1, -1))
        delays = np.where(np.abs(ahead) >= np.abs(behind) / 2, ahead, behind)
        moved = inverse @ route.at(times + delays)
        motion[:, number] = np.column_stack(
            [moved[:, :3, 3], Rotation.from_matrix(moved[:, :3, :3].copy()).as_rotvec()]
        )
        motion[:, number] *= np.divide(knot, delays, out=np.zeros(len(times)), where=np.abs(delays) > 1e-5)[:, None]
    return motion


@np.errstate(all="ignore")
def deskewed(
    points: NDArray[np.float64], delays: NDArray[np.floating], knots: Sequence[float], motion: NDArray[np.floating]
) -> NDArray[np.float64]:
    """(n, 2) or (n, 3) points in the frame that the sensor had at the stamp. `motion` is a row of `sweep_motion`."""
    at = int(np.searchsorted(knots, 0))
    times, rows = [*knots[:at], 0, *knots[at:]], np.concatenate([motion[:at], np.zeros((1, 6)), motion[at:]])
    # Beyond the outer knots it goes straight on.
    rows = np.vstack([rows[0] + 8 * (rows[0] - rows[1]), rows, rows[-1] + 8 * (rows[-1] - rows[-2])])
    times = [times[0] + 8 * (times[0] - times[1]), *times, times[-1] + 8 * (times[-1] - times[-2])]
    if points.shape[1] == 2:
        shift, turn = np.interp(delays, times, rows[:, 0] + 1j * rows[:, 1]), np.interp(delays, times, rows[:, 5])
        moved = (points[:, 0] + 1j * points[:, 1]) * np.exp(1j * turn) + shift
        return np.column_stack([moved.real, moved.imag])
    # A table of transforms is quicker than one for each point. Its steps are under a millimetre's worth at 15 m/s.
    low, high = (float(delays.min()), float(delays.max())) if len(delays) else (0.0, 0.0)
    steps = np.linspace(low, high, 1024)
    table = np.column_stack([np.interp(steps, times, column) for column in rows.T])
    which = np.rint((delays - low) * (1023 / max(high - low, 1e-9))).astype(np.intp)
    rotations = Rotation.from_rotvec(table[:, 3:]).as_matrix()
    moved = np.einsum("nij,nj->ni", rotations.take(which, axis=0), points) + table[:, :3].take(which, axis=0)
    x, y = (rows[-2, :2] - rows[1, :2]) / (times[-2] - times[1])
    if (speed := np.hypot(x, y)) > _FAST:
        # The vehicle's own roof and bonnet move with the sensor. Deskewed, they would lie on the road ahead.
        along, across = np.abs(np.array([[x, y, 0], [-y, x, 0]]) / speed @ points.T)
        own = np.flatnonzero((along < _VEHICLE[0]) & (across < _VEHICLE[1]))
        moved[own] = points[own]
    return moved
