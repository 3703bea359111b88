"""Tell a lidar's ground returns from obstacles, things overhead and the vehicle itself."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.scan import Scan
from ogm.core.sensors import is_radar
from ogm.kernels import ground as kernels

_PLANAR = 0.01  # A cloud this close to its sensor's plane comes from a 2-D laser.
_REFLECTION = -0.5  # Returns below this height are mirror images.
_MIN_SUPPORT = 20  # Fewer cells on one plane do not show a ground.
_LOWEST_MOUNT = 0.15
_DRAWS = np.random.default_rng(0).random((128, 3))  # Fixed, so that a scan always gives the same answer.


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
        if isinstance(body, str) and sensor_height >= _LOWEST_MOUNT:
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
    rotation = np.eye(3) if scan.pose is None else scan.pose.levelled().matrix[:3, :3].T @ scan.pose.matrix[:3, :3]
    x, y, z = np.empty((3, len(scan.points)), np.float32)
    kernels.level(scan.points.ravel(), rotation, x, y, z)
    return _estimated(x, y, z) if auto else (z + np.float32(ground), float(ground))


def _is_planar(points: NDArray[np.float64]) -> bool:
    # A look at a few points settles it for nearly every lidar scan.
    return points.shape[1] == 2 or all((np.abs(points[::step, 2]) <= _PLANAR).all() for step in (997, 1))


def _estimated(
    x: NDArray[np.float32], y: NDArray[np.float32], z: NDArray[np.float32]
) -> tuple[NDArray[np.float32], float] | None:
    shape = kernels.SECTORS, kernels.RINGS
    cells, lowest, upright = np.empty(len(x), np.uint16), np.empty((*shape, 3)), np.zeros(shape, np.bool_)
    kernels.lowest_returns(x, y, z, cells, lowest.reshape(-1, 3), upright.ravel())
    plane = _near_plane(lowest, upright)
    if plane is None:
        return None
    offsets, heights = np.zeros(shape), np.empty(len(x), np.float32)
    kernels.follow_ground(lowest, upright, plane, offsets)
    kernels.heights_above(x, y, z, cells, plane, offsets.ravel(), heights)
    return heights, -float(plane[2])


def _near_plane(lowest: NDArray[np.float64], upright: NDArray[np.bool_]) -> NDArray[np.float64] | None:
    """The (a, b, c) of the plane z = ax + by + c on which most of the nearer bare cells lie."""
    cells = np.flatnonzero(~upright & (lowest[..., 2] < _LOWEST_MOUNT) & (lowest[..., 2] > -60))
    rings = cells % kernels.RINGS
    if len(cells) < _MIN_SUPPORT:
        return None
    cells = cells[rings <= np.clip(np.sort(rings)[:200][-1], 25, 62)]  # Within 10 m, or up to 60 m if few are.
    seeds = lowest.reshape(-1, 3)[cells]
    for highest in (_LOWEST_MOUNT, -_LOWEST_MOUNT):  # Up to the origin first, for clouds in the vehicle's frame.
        fitting = _on_best_plane(seeds, highest=highest)
        if fitting.sum() >= _MIN_SUPPORT:
            design = np.column_stack([seeds[fitting, :2], np.ones(fitting.sum())])
            plane = np.asarray(np.linalg.lstsq(design, seeds[fitting, 2], rcond=None)[0], dtype=np.float64)
            if _is_surface(plane, seeds[fitting], cells[fitting] // kernels.RINGS):
                return plane
    return None


def _is_surface(plane: NDArray[np.float64], seeds: NDArray[np.float64], sectors: NDArray[np.intp]) -> bool:
    """Whether a plane is covered in depth. One layer of returns from walls lies near a plane too, but is a line."""
    if plane[2] > -_LOWEST_MOUNT:
        return bool(np.median(np.unique(sectors, return_counts=True)[1]) >= 3)
    elevations = np.arctan2(seeds[:, 2], np.hypot(seeds[:, 0], seeds[:, 1]))
    return bool(np.count_nonzero((np.diff(sectors) == 0) & (np.abs(np.diff(elevations)) > 0.004)) >= 5)


def _on_best_plane(seeds: NDArray[np.float64], *, highest: float) -> NDArray[np.bool_]:
    plane = np.zeros(3)
    if len(seeds) < _MIN_SUPPORT or not kernels.best_plane(seeds, _DRAWS, highest, plane):
        return np.zeros(len(seeds), np.bool_)
    return np.asarray(np.abs(seeds @ (plane[0], plane[1], -1.0) + plane[2]) < kernels.ON_PLANE)
