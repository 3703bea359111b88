"""Points, polygons and fields of view as masks on either kind of grid."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.estimator import checked_grid
from ogm.core.grid import AnyGrid, Grid, PolarGrid
from ogm.core.pose import IDENTITY, Pose
from ogm.core.radar_image import RadarImage
from ogm.core.resample import corners, source_cells, take
from ogm.core.sensors import AnyScan
from ogm.kernels.labels import fill_outline

if TYPE_CHECKING:
    from shapely import Geometry

Mask = NDArray[np.bool_]
#: Cells round a canvas, so that what lies just outside the grid still acts on its border.
_MARGIN = 2
#: A canvas for a polar grid has at most this many cells from its centre to its edge.
_MAX_RADIUS = 512


def count_points(xy: NDArray[np.float64], grid: AnyGrid) -> NDArray[np.intp]:
    """How many of the points lie in each cell."""
    if isinstance(grid, Grid):  # Most of a scene lies far outside, and this is cheaper than finding its cells.
        x, y, step = xy[:, 0], xy[:, 1], grid.resolution
        xy = xy.compress((x > grid.x[0] - step) & (x < grid.x[1]) & (y > grid.y[0] - step) & (y < grid.y[1]), axis=0)
    rows, columns = grid.cell_at(xy).T
    n_rows, n_columns = grid.shape
    inside = (rows >= 0) & (rows < n_rows) & (columns >= 0) & (columns < n_columns)
    return np.bincount(rows[inside] * n_columns + columns[inside], minlength=n_rows * n_columns).reshape(grid.shape)


def to_frame(frame: Pose, xy: NDArray[np.float64]) -> NDArray[np.float64]:
    """World positions, (..., 2), in a levelled frame."""
    flat = (xy.reshape(-1, 2) - (frame.x, frame.y)) @ frame.matrix[:2, :2]
    return flat.reshape(xy.shape)


def edges_of(area: Geometry) -> NDArray[np.float64]:
    """The outline of polygons that do not overlap, holes included, as (n, 2, 2) pairs of ends."""
    import shapely

    xy, ring = shapely.get_coordinates(shapely.get_rings(shapely.get_parts(area)), return_index=True)
    return np.stack([xy[:-1], xy[1:]], axis=1)[ring[:-1] == ring[1:]]


def inside(edges: NDArray[np.float64], grid: Grid) -> Mask:
    """The cells whose centre lies within an outline."""
    return fill_outline(np.ascontiguousarray((edges - (grid.x[0], grid.y[0])) / grid.resolution), *grid.shape)


@lru_cache(maxsize=8)
def polar_centres(grid: AnyGrid) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The azimuth and the range of each cell's centre."""
    x, y = np.moveaxis(grid.centres(), -1, 0)
    return np.arctan2(y, x), np.hypot(x, y)


def in_view(scan: AnyScan, grid: AnyGrid) -> Mask:
    """The cells within the field of view and the range of the sensor that took `scan`. Do not write to it."""
    if isinstance(scan, RadarImage):
        (low, high), reach = scan.grid.azimuth, scan.grid.range[1]
    else:
        (low, high), reach = scan.field_of_view or (-math.pi, math.pi), scan.range_max
    if scan.pose is not None and scan.pose.matrix[2, 2] < 0:  # It hangs upside down.
        low, high = -high, -low
    return _sector(grid, low if high - low < math.tau - 1e-6 else 0.0, round(high - low, 9), reach)


@lru_cache(maxsize=32)
def _sector(grid: AnyGrid, low: float, width: float, reach: float) -> Mask:
    azimuths, ranges = polar_centres(grid)
    return ((azimuths - low) % math.tau <= width + 1e-6) & (ranges <= reach)


@lru_cache(maxsize=8)
def canvas_for(grid: AnyGrid) -> Grid:
    """Square cells that cover `grid` and the way to it from the sensor: for morphology, polygons and rays.

    Those of a `Grid` are its own cells, continued.
    """
    if isinstance(grid, Grid):
        step, anchor = grid.resolution, np.array([grid.x[0], grid.y[0]])
    else:
        step, anchor = max(grid.steps[1], grid.range[1] / _MAX_RADIUS), np.zeros(2)
    cells = (np.vstack([corners(grid, IDENTITY), (0, 0)]) - anchor) / step
    low, high = np.floor(cells.min(axis=0) + 1e-6) - _MARGIN, np.ceil(cells.max(axis=0) - 1e-6) + _MARGIN
    x, y = (anchor + np.array([low, high]) * step).T
    canvas = Grid(x=tuple(x), y=tuple(y), resolution=step)
    checked_grid(canvas, grid)
    return canvas


def from_canvas(values: NDArray[Any], grid: AnyGrid, keep: Mask | None = None) -> NDArray[Any]:
    """Values on the canvas of `grid`, on `grid`. Cells in `keep` survive where its cells are larger."""
    canvas = canvas_for(grid)
    if isinstance(grid, PolarGrid):
        strength = np.zeros(canvas.shape, dtype=np.float32) if keep is None else keep.astype(np.float32)
        return take(values, source_cells(canvas, grid, IDENTITY, strength, 0.5), 0)
    row, column = round((grid.y[0] - canvas.y[0]) / grid.resolution), round((grid.x[0] - canvas.x[0]) / grid.resolution)
    return values[row : row + grid.shape[0], column : column + grid.shape[1]].copy()
