"""Tell a lidar's ground returns from obstacles, things overhead and the vehicle itself."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.scan import Scan
from ogm.kernels import ground as kernels

_PLANAR = 0.25  # A cloud this close to its sensor's plane comes from a 2-D laser.
_REFLECTION = -0.5  # Returns below this height are mirror images.
_MIN_SUPPORT = 20  # Fewer cells on one plane do not show a ground.
_BODY = (1.6, 0.65, 0.95)  # Half a vehicle's length, width, and width with mirrors and rigging, in sensor heights.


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
    """A `Cell` for each return: FREE for ground, OCCUPIED within the height band, IGNORE for the rest."""
    kinds = np.full(len(scan.points), Cell.OCCUPIED, np.uint8)
    if (found := _heights(scan, ground)) is not None:
        heights, sensor_height = found
        kinds = (heights >= height_band[0]).view(np.uint8)  # FREE is 0 and OCCUPIED is 1.
        kinds[~((heights <= height_band[1]) & (heights >= min(_REFLECTION, height_band[0])))] = Cell.IGNORE
        if isinstance(body, str):
            kinds[_on_vehicle(scan, heights, sensor_height)] = Cell.IGNORE
    if body is not None and not isinstance(body, str):
        (x_low, x_high), (y_low, y_high) = body
        x, y = scan.points[:, 0], scan.points[:, 1]
        kinds[(x >= x_low) & (x <= x_high) & (y >= y_low) & (y <= y_high)] = Cell.IGNORE
    return kinds


def height_above_ground(scan: Scan, *, ground: Any = "auto") -> NDArray[np.float32]:
    """Each return's height above the local ground, (n,), in metres.

    Where there is no ground to measure from, every return gets 1 m, the height of an ordinary obstacle.
    """
    check_ground_options(ground, (0, 1), None)
    found = _heights(scan, ground)
    return np.ones(len(scan.points), np.float32) if found is None else found[0]


def _heights(scan: Scan, ground: Any) -> tuple[NDArray[np.float32], float] | None:
    """The heights of the returns and of the sensor, or None if there is no ground."""
    points, auto = scan.points, isinstance(ground, str)
    if ground is None or points.shape[1] == 2 or not len(points):
        return None
    if auto and (scan.rcs is not None or scan.radial_velocity is not None or np.abs(points[:, 2]).max() <= _PLANAR):
        return None
    with np.errstate(over="ignore", invalid="ignore"):
        if scan.pose is not None:
            points = points @ (scan.pose.levelled().matrix[:3, :3].T @ scan.pose.matrix[:3, :3]).T
        return _estimated(points) if auto else ((points[:, 2] + ground).astype(np.float32), float(ground))


def _estimated(points: NDArray[np.float64]) -> tuple[NDArray[np.float32], float] | None:
    size = kernels.SECTORS * kernels.RINGS
    cells, lowest, upright = np.empty(len(points), np.int32), np.full((size, 3), np.inf), np.zeros(size, np.bool_)
    kernels.lowest_returns(points, cells, lowest, upright)
    plane = _near_plane(lowest[~upright & (lowest[:, 2] < -0.1)])
    if plane is None:
        return None
    offsets, heights = np.zeros(size), np.empty(len(points), np.float32)
    kernels.follow_ground(lowest, upright, plane, offsets)
    kernels.heights_above(points, cells, plane, offsets, heights)
    return heights, -float(plane[2])


def _near_plane(seeds: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """The (a, b, c) of the plane z = ax + by + c on which most of the nearer seeds lie, by RANSAC."""
    seeds = seeds[np.abs(seeds) @ np.ones(3) < 60]
    if len(seeds) < _MIN_SUPPORT:
        return None
    ranges = np.hypot(seeds[:, 0], seeds[:, 1])
    seeds = seeds[ranges <= max(10.0, np.sort(ranges)[:200][-1])]
    seeds = seeds[:: len(seeds) // 400 + 1]
    design, z = np.column_stack([seeds[:, :2], np.ones(len(seeds))]), seeds[:, 2]
    triples = np.random.default_rng(0).integers(len(seeds), size=(96, 3))
    triples = triples[np.abs(np.linalg.det(design[triples])) > 0.05]
    planes = np.linalg.solve(design[triples], z[triples, None])[..., 0]
    # One ring of returns from walls lies near a plane too, but that plane passes through the sensor.
    planes = planes[(np.hypot(planes[:, 0], planes[:, 1]) < 0.35) & (planes[:, 2] < -0.15)]
    on_plane = np.abs(planes @ design.T - z) < 0.06
    support = on_plane.sum(axis=1)
    if support.max(initial=0) < _MIN_SUPPORT:
        return None
    best = on_plane[support.argmax()]
    return np.asarray(np.linalg.lstsq(design[best], z[best], rcond=None)[0], dtype=np.float64)


def _on_vehicle(scan: Scan, heights: NDArray[np.float32], sensor_height: float) -> NDArray[np.intp]:
    """Returns off the ground and no higher than the sensor, in a box that grows with the sensor's height."""
    length, width, upper_width = np.multiply(_BODY, min(sensor_height, 2.0))
    near = np.flatnonzero((heights > 0.1) & (heights < sensor_height + 0.1) & (np.abs(scan.points[:, 1]) < upper_width))
    # Only the upper half is wide, so that a wall or a car alongside still shows by its lower half.
    near = near[(np.abs(scan.points[near, 1]) < width) | (heights[near] > sensor_height / 2)]
    return near[np.abs(scan.points[near, 0]) < length]
