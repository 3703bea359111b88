"""Tell a lidar's ground returns from obstacles, things overhead and the vehicle itself."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import OgmError, OgmWarning
from ogm.core.ground import LOWEST_MOUNT, estimate_ground, levelled_points
from ogm.core.scan import Scan
from ogm.core.sensors import is_radar
from ogm.kernels import ground as kernels

_PLANAR = 0.01  # A cloud this close to its sensor's plane comes from a 2-D laser.
_REFLECTION = -0.5  # Returns below this height are mirror images.
#: A 2-D laser that leans by less than this sine is level.
LEVEL = math.sin(math.radians(0.75))
_ON_FLOOR = 0.08  # How far a tilted laser's returns may lie from a floor whose height is only assumed.
_STEEPEST_WORLD = 0.23  # 13 degrees: steeper than nearly all roads.
_ENOUGH_RETURNS = 300  # A smaller cloud is not expected to show a ground.


class Segmentation(NamedTuple):
    """A scan's returns, sorted by their height above the ground."""

    #: A `Cell` for each return.
    kinds: NDArray[np.uint8]
    #: Whether the scan is a 2-D laser's.
    planar: bool
    #: Of the returns and of the sensor, in metres. The first is None if there is no ground.
    heights: NDArray[np.float32] | None = None
    sensor_height: float = 0.0
    #: How the ground near the sensor rises along x and y of its levelled frame.
    tilt: tuple[float, float] = (0.0, 0.0)


def check_ground_options(ground: Any, height_band: Any, body: Any) -> None:
    """Raise OgmError unless these are valid options for `classify_returns`."""
    if isinstance(ground, str | bool):
        if ground != "auto":
            raise OgmError(f"ground must be 'auto', the sensor's height in metres or None, not {ground!r}.")
    elif ground is not None:
        checks.number("ground", ground, low=0)
    checks.interval("height_band", height_band)
    if body is None or (isinstance(body, str) and body == "auto"):
        return
    try:
        along, across = body
    except (TypeError, ValueError):
        raise OgmError(f"body must be 'auto', ((x_low, x_high), (y_low, y_high)) or None, not {body!r}.") from None
    checks.interval("body's x range", along)
    checks.interval("body's y range", across)


def classify_returns(
    scan: Scan, *, ground: Any = "auto", height_band: tuple[float, float] = (0.25, 2.0), body: Any = "auto"
) -> NDArray[np.uint8]:
    """A `Cell` for each return, (n,): FREE for ground, OCCUPIED within the height band, IGNORE for the rest.

    Where there is no ground to measure from (see `height_above_ground`), the band does not apply: every return
    outside an explicit `body` is OCCUPIED. Callers check the options once, with `check_ground_options`.

    Examples
    --------
    >>> classify_returns(Scan([[9, 0, -1.7], [9, 0, -1.0], [9, 0, 2.0]]), ground=1.7).tolist()
    [0, 1, 255]
    """
    return segment(scan, ground, height_band, body).kinds


def segment(scan: Scan, ground: Any, height_band: tuple[float, float], body: Any) -> Segmentation:
    """As `classify_returns`, with the heights."""
    found = _with_heights(scan, ground)
    kinds, heights, sensor_height = found.kinds, found.heights, found.sensor_height
    if heights is not None:
        low, high = map(float, height_band)
        if found.planar:  # What a laser hits at its own height is an obstacle, however low it is mounted.
            low = min(low, sensor_height / 2, _ON_FLOOR if isinstance(ground, str) else low)
            high = max(high, sensor_height + 0.1)
        kernels.sort_heights(heights, min(_REFLECTION, low), low, high, kinds)
        if isinstance(body, str) and sensor_height >= LOWEST_MOUNT and not (found.planar or is_radar(scan)):
            kernels.drop_vehicle(scan.points, heights, sensor_height, kinds)
    if body is not None and not isinstance(body, str):
        (x_low, x_high), (y_low, y_high) = body
        x, y = scan.points[:, 0], scan.points[:, 1]
        kinds[(x >= x_low) & (x <= x_high) & (y >= y_low) & (y <= y_high)] = Cell.IGNORE
    return found


def height_above_ground(scan: Scan, *, ground: Any = "auto") -> NDArray[np.float32]:
    """Each return's height above the local ground, (n,), in metres.

    There is no ground to measure from with ``ground=None``, in level 2-D scans and, with ``"auto"``, in radar scans
    and clouds that show none. Every return then gets exactly 1 m, the height of an ordinary obstacle. That is a
    stand-in: to pick obstacles use `classify_returns`, which keeps such returns whatever the height band.

    Examples
    --------
    >>> height_above_ground(Scan([[9, 0, -1.5], [9, 0, 0.5]]), ground=1.5).tolist()
    [0.0, 2.0]
    """
    check_ground_options(ground, (0, 1), None)
    heights = _with_heights(scan, ground).heights
    return np.ones(len(scan.points), np.float32) if heights is None else heights


def is_tilted(matrices: NDArray[np.float64]) -> bool:
    """Whether any of these poses, (..., 4, 4), leans. A laser that hangs upside down is level."""
    slopes = matrices[..., 2, :2]
    return bool(np.count_nonzero(slopes) and np.square(slopes).sum(axis=-1).max() > LEVEL**2)


def _with_heights(scan: Scan, ground: Any) -> Segmentation:
    """The heights, with every return still an obstacle."""
    auto, planar = isinstance(ground, str), _is_planar(scan.points)
    plain = Segmentation(np.full(len(scan.points), Cell.OCCUPIED, np.uint8), planar)
    if ground is None or ((auto or planar) and is_radar(scan)):
        return plain
    if planar:
        return _over_floor(scan, ground, plain)
    x, y, z = levelled_points(scan)
    if not auto:
        return plain._replace(heights=z + np.float32(ground), sensor_height=float(ground))
    if (found := estimate_ground(x, y, z)) is None:
        if len(z) >= _ENOUGH_RETURNS:
            _warn_of_no_ground(scan)
        return plain
    a, b, c = found.plane.tolist()
    if math.hypot(a, b) > _STEEPEST_WORLD:
        _warn(scan, f"the ground leans by more than 13 degrees. {_LEVEL_THE_WORLD}")
    return plain._replace(heights=found.heights, sensor_height=-c, tilt=(a, b))


def _over_floor(scan: Scan, ground: Any, plain: Segmentation) -> Segmentation:
    """The heights of a 2-D laser's returns, if it is tilted and the floor is known."""
    if scan.pose is None or not len(scan.points) or not is_tilted(scan.pose.matrix):
        return plain
    z = (scan.points[:, :2] @ scan.pose.matrix[2, :2]).clip(-1e9, 1e9).astype(np.float32)
    if not isinstance(ground, str):
        return plain._replace(heights=z + np.float32(ground), sensor_height=float(ground))
    # The floor is usually at z = 0 of the vehicle or of the world. It is not if returns lie beneath that.
    deepest = float(np.partition(z, len(z) // 50)[len(z) // 50])
    for pose in (scan.mounting, scan.pose):
        if pose is not None and 0.05 < pose.z < 2.5 and deepest + pose.z > -_ON_FLOOR:
            return plain._replace(heights=z + np.float32(pose.z), sensor_height=pose.z)
    # A robot that sways by a degree sends long beams a little way down, which is no cause for alarm.
    if deepest < (-0.1 if np.hypot(*scan.pose.matrix[2, :2]) > 3 * LEVEL else -0.3):
        _warn(
            scan,
            "the laser is tilted and the floor's height is unknown, so beams that hit the floor draw a wall. "
            f"{_STATE_THE_HEIGHT} {_LEVEL_THE_WORLD}",
        )
    return plain


_STATE_THE_HEIGHT = (
    "State the sensor's height with ground=METRES (--set ground=METRES), or keep all returns with ground=None."
)
_LEVEL_THE_WORLD = (
    "If the world frame is not level, the map is distorted: give poses whose z points up (--poses, or another "
    "--frame), or state the sensor's tilt with --mount."
)


def _warn_of_no_ground(scan: Scan) -> None:
    if scan.pose is not None and is_tilted(scan.pose.matrix):
        own = estimate_ground(*levelled_points(scan.with_pose(None)))
        if own is not None and own.plane[2] < -LOWEST_MOUNT:
            _warn(scan, f"the ground lies under the sensor, but is steep at the scans' poses. {_LEVEL_THE_WORLD}")
            return
    _warn(
        scan,
        "no ground was found in some scans, so all their returns are obstacles, also those from a floor or a ceiling. "
        f"{_STATE_THE_HEIGHT} {_LEVEL_THE_WORLD}",
    )


def _warn(scan: Scan, text: str) -> None:
    # The text and the place are the same for all scans of a sensor, so Python shows the warning once.
    warnings.warn(f"{scan.sensor or 'The lidar'}: {text}", OgmWarning, stacklevel=1)


def _is_planar(points: NDArray[np.float64]) -> bool:
    # A look at a few points settles it for nearly every lidar scan.
    return points.shape[1] == 2 or all((np.abs(points[::step, 2]) <= _PLANAR).all() for step in (997, 1))
