"""Tidying masks, and the outline of a cloud of points."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.grid import Grid, cell_index
from ogm.labels.cells import Mask

if TYPE_CHECKING:
    from shapely import Geometry

_HALF = 2**31


def sum_3x3(values: NDArray[Any]) -> NDArray[Any]:
    """The sum over each cell and its eight neighbours. Of a mask, that is its dilation."""
    rows = values.copy()
    rows[1:] += values[:-1]
    rows[:-1] += values[1:]
    both = rows.copy()
    both[:, 1:] += rows[:, :-1]
    both[:, :-1] += rows[:, 1:]
    return both


def closed(obstacles: Mask, grid: Grid, max_hole: float) -> Mask:
    """Dilate, fill holes of up to `max_hole` square metres, and erode. The border does not erode.

    The hole that holds the origin stays open, or a small room would turn solid.
    """
    from scipy import ndimage

    grown = sum_3x3(obstacles)
    regions, _ = ndimage.label(~grown)
    filled = np.bincount(regions.ravel()) * grid.resolution**2 <= max_hole
    row, column = grid.cell_at((0.0, 0.0))
    for kept_open in (regions[[0, -1]], regions[:, [0, -1]], regions[row - 1 : row + 2, column - 1 : column + 2]):
        filled[kept_open] = False
    return ~sum_3x3(~(grown | filled[regions]))


def keys_of(xy: NDArray[np.float64], step: float) -> NDArray[np.int64]:
    """One number for the square of side `step` that each point lies in."""
    cell = cell_index(xy, 0.0, step)
    return cell[:, 0] * (2 * _HALF) + cell[:, 1]


def centres_of(keys: NDArray[np.int64], step: float) -> NDArray[np.float64]:
    """The centres of the squares that `keys_of` named."""
    columns, rows = np.divmod(keys + _HALF, 2 * _HALF)
    return (np.stack([columns, rows - _HALF], axis=1) + 0.5) * step


def thinned(xy: NDArray[np.float64], step: float) -> NDArray[np.float64]:
    """One of the points from each square of side `step`."""
    return xy[np.unique(keys_of(xy, step), return_index=True)[1]]


def concave_hull(xy: NDArray[np.float64], radius: float) -> Geometry:
    """The alpha shape of points, with its holes filled: the Delaunay triangles of circumradius up to `radius`.

    Shapely's own concave hull is always of one piece, so it would bridge unseen ground to reach a stray point.
    """
    import shapely
    from scipy.spatial import Delaunay, QhullError

    if len(xy) < 3:
        return shapely.Polygon()
    try:
        mesh = Delaunay(xy - xy[0])
    except QhullError:  # They lie on one line.
        return shapely.Polygon()
    ends = mesh.simplices[:, [(1, 2), (2, 0), (0, 1)]]  # Side k lies opposite corner k, as neighbour k does.
    sides = xy[ends[..., 1]] - xy[ends[..., 0]]
    twice_area = np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0])
    small = np.linalg.norm(sides, axis=2).prod(axis=1) <= 2 * radius * twice_area
    border = small[:, None] & ~np.append(small, False)[mesh.neighbors]
    faces = shapely.polygonize(shapely.linestrings(xy[ends[border]].reshape(-1, 2, 2)))
    return shapely.union_all(shapely.get_parts(faces))
