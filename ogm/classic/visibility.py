"""What a sensor can see of a grid of obstacles."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid, Grid, PolarGrid
from ogm.kernels.visibility import first_run


def trace_visibility(
    obstacles: ArrayLike,
    grid: AnyGrid,
    origin: tuple[float, float] = (0.0, 0.0),
    *,
    field_of_view: tuple[float, float] | None = None,
    max_range: float = math.inf,
) -> NDArray[np.uint8]:
    """Labels as seen from `origin`: along each ray free, then the first run of obstacles occupied, then unknown.

    A cell that any ray reaches counts as seen. `field_of_view` is in radians from the grid's x axis.
    """
    obstacles = np.ascontiguousarray(obstacles, dtype=np.bool_)
    if obstacles.shape != grid.shape:
        raise OgmError(f"obstacles have shape {obstacles.shape}, but the grid has {grid.shape}.")
    low, high = field_of_view or (-math.pi, math.pi)
    if isinstance(grid, PolarGrid):
        if tuple(origin) != (0, 0):
            raise OgmError("Rays on a polar grid start at its origin.")
        return _polar(obstacles, grid, low, high, max_range)
    return _cartesian(obstacles, grid, origin, low, high, max_range)


def _cartesian(
    obstacles: NDArray[np.bool_], grid: Grid, origin: tuple[float, float], low: float, high: float, max_range: float
) -> NDArray[np.uint8]:
    x, y, (low, span, n_rays), reach = fan_of(grid, origin, low, high, max_range)
    labels = np.full(grid.shape, Cell.UNKNOWN, dtype=np.uint8)
    first_run(labels, obstacles, x, y, low + (np.arange(n_rays) + 0.5) * span / n_rays, reach)
    return labels


def fan_of(
    grid: Grid, origin: tuple[float, float], low: float, high: float, max_range: float
) -> tuple[float, float, tuple[float, float, int], float]:
    """Where the rays start, their (lowest azimuth, span, number), and their length. Lengths are in cells."""
    x, y = (origin[0] - grid.x[0]) / grid.resolution, (origin[1] - grid.y[0]) / grid.resolution
    (rows, columns), span = grid.shape, min(high, low + math.tau) - low
    reach = min(max_range / grid.resolution, math.hypot(max(x, columns - x), max(y, rows - y)))
    n_rays = math.ceil(2 * reach * span) + 1  # Half a cell apart at their far ends, so no cell is missed.
    return x, y, (float(low), float(span), n_rays), reach


def _polar(
    obstacles: NDArray[np.bool_], grid: PolarGrid, low: float, high: float, max_range: float
) -> NDArray[np.uint8]:
    reached = np.logical_or.accumulate(obstacles, axis=1)
    hidden = np.logical_or.accumulate(reached & ~obstacles, axis=1)
    labels = np.where(hidden, np.uint8(Cell.UNKNOWN), obstacles.view(np.uint8))
    azimuths = grid.azimuth[0] + (np.arange(grid.shape[0]) + 0.5) * grid.steps[0]
    labels[(azimuths - low) % math.tau > high - low] = Cell.UNKNOWN
    labels[:, grid.range[0] + np.arange(grid.shape[1]) * grid.steps[1] >= max_range] = Cell.UNKNOWN
    return labels
