"""Tell a lidar's ground returns from obstacles, things overhead and the vehicle itself."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.ground import LOWEST_MOUNT, estimate_ground, levelled_points
from ogm.core.scan import Scan
from ogm.core.sensors import is_radar
from ogm.kernels import ground as kernels

_PLANAR = 0.01  # A cloud this close to its sensor's plane comes from a 2-D laser.
_REFLECTION = -0.5  # Returns below this height are mirror images.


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
    kinds = np.full(len(scan.points), Cell.OCCUPIED, np.uint8)
    if (found := _heights(scan, ground)) is not None:
        heights, sensor_height = found
        low, high = map(float, height_band)
        kernels.sort_heights(heights, min(_REFLECTION, low), low, high, kinds)
        if isinstance(body, str) and sensor_height >= LOWEST_MOUNT and not is_radar(scan):
            kernels.drop_vehicle(scan.points, heights, sensor_height, kinds)
    if body is not None and not isinstance(body, str):
        (x_low, x_high), (y_low, y_high) = body
        x, y = scan.points[:, 0], scan.points[:, 1]
        kinds[(x >= x_low) & (x <= x_high) & (y >= y_low) & (y <= y_high)] = Cell.IGNORE
    return kinds


def height_above_ground(scan: Scan, *, ground: Any = "auto") -> NDArray[np.float32]:
    """Each return's height above the local ground, (n,), in metres.

    There is no ground to measure from with ``ground=None``, in planar scans and, with ``"auto"``, in radar scans
    and clouds that show none. Every return then gets exactly 1 m, the height of an ordinary obstacle. That is a
    stand-in: to pick obstacles use `classify_returns`, which keeps such returns whatever the height band.

    Examples
    --------
    >>> height_above_ground(Scan([[9, 0, -1.5], [9, 0, 0.5]]), ground=1.5).tolist()
    [0.0, 2.0]
    """
    check_ground_options(ground, (0, 1), None)
    found = _heights(scan, ground)
    return np.ones(len(scan.points), np.float32) if found is None else found[0]


def _heights(scan: Scan, ground: Any) -> tuple[NDArray[np.float32], float] | None:
    """The heights of the returns and of the sensor, or None if there is no ground."""
    auto = isinstance(ground, str)
    if ground is None or _is_planar(scan.points):
        return None
    if auto and is_radar(scan):
        return None
    x, y, z = levelled_points(scan)
    if not auto:
        return z + np.float32(ground), float(ground)
    found = estimate_ground(x, y, z)
    return None if found is None else (found.heights, -float(found.plane[2]))


def _is_planar(points: NDArray[np.float64]) -> bool:
    # A look at a few points settles it for nearly every lidar scan.
    return points.shape[1] == 2 or all((np.abs(points[::step, 2]) <= _PLANAR).all() for step in (997, 1))
