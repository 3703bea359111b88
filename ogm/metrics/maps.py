"""Scores of a whole map against a reference map, such as a radar's against the lidar's of the same drive."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.lattice import CellBox, Lattice
from ogm.maps.base import GridMap

#: Maps are compared in squares of this many cells a side, so that one of any size fits in memory.
_BLOCK = 512


@dataclass(frozen=True)
class MapScores:
    """What `compare_maps` counts, and the shares that follow. Add several with ``+`` or ``sum`` to pool drives.

    A share of no cells is NaN.

    Attributes
    ----------
    n_obstacles, n_found, n_erased : int
        The reference's occupied cells; those of them near an occupied cell of the map; and those that the map
        calls free, with no occupied cell near.
    n_occupied, n_confirmed, n_exact : int
        The map's occupied cells where the reference is not unknown; those of them near an obstacle of the
        reference; and those on one.
    n_open, n_free : int
        The reference's free cells that are near no obstacle, and those of them that the map calls free.

    Examples
    --------
    >>> pooled = MapScores(n_obstacles=10, n_found=9) + MapScores(n_obstacles=30, n_found=15, n_erased=4)
    >>> pooled.found, pooled.erased
    (0.6, 0.1)
    """

    n_obstacles: int = 0
    n_found: int = 0
    n_erased: int = 0
    n_occupied: int = 0
    n_confirmed: int = 0
    n_exact: int = 0
    n_open: int = 0
    n_free: int = 0

    @property
    def found(self) -> float:
        """The share of the reference's obstacles that lie near an occupied cell of the map."""
        return _share(self.n_found, self.n_obstacles)

    @property
    def erased(self) -> float:
        """The share of the reference's obstacles that the map calls free, with no occupied cell near."""
        return _share(self.n_erased, self.n_obstacles)

    @property
    def precision(self) -> float:
        """The share of the map's occupied cells that lie near an obstacle; 0 if it misses all obstacles."""
        return _share(self.n_confirmed, self.n_occupied or self.n_obstacles)

    @property
    def f(self) -> float:
        """The harmonic mean of `found` and `precision`."""
        total = self.found + self.precision
        return 2 * self.found * self.precision / total if total else 0.0

    @property
    def free(self) -> float:
        """The share of the reference's open space that the map calls free."""
        return _share(self.n_free, self.n_open)

    @property
    def iou(self) -> float:
        """The intersection over union of the occupied cells, with no tolerance, so that thick obstacles lose."""
        return _share(self.n_exact, self.n_obstacles + self.n_occupied - self.n_exact)

    @property
    def quality(self) -> float:
        """One figure to tune by, ``f * free * (1 - erased)``. `f` alone would not ask for any free space."""
        return self.f * self.free * (1 - self.erased)

    def __add__(self, other: MapScores) -> MapScores:
        if not isinstance(other, MapScores):
            return NotImplemented
        return MapScores(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    def __radd__(self, other: int) -> MapScores:
        return self if other == 0 else NotImplemented

    def __str__(self) -> str:
        shares = {"found": self.found, "erased": self.erased, "precision": self.precision, "F": self.f}
        shares |= {"free": self.free, "IoU": self.iou}
        return ", ".join(f"{name} {share:.3f}" for name, share in shares.items())


def compare_maps(grid_map: GridMap, reference: GridMap, *, within: float | None = 20.0, near: float = 0.8) -> MapScores:
    """Score a map against a reference map of the same place, such as a radar's against the lidar's.

    Parameters
    ----------
    grid_map, reference : maps of any kind and size
        `grid_map` is read at the centres of the reference's cells, so make both at one resolution.
    within : float or None
        Only the cells within this many metres of the reference's `path` are scored. With None all are.
    near : float
        An obstacle and an occupied cell agree if their centres are at most this many metres apart.

    Examples
    --------
    >>> from ogm import LogOddsBayesFilter, Scan
    >>> lidar = LogOddsBayesFilter().map([Scan([[4.2, 0.2], [0.2, 6.2]])], resolution=0.4)
    >>> radar = LogOddsBayesFilter().map([Scan([[3.8, 0.2], [0.2, 9.0]])], resolution=0.4)
    >>> scores = compare_maps(radar, lidar)
    >>> scores.found, scores.erased, scores.precision
    (0.5, 0.5, 1.0)
    """
    return sum((cells.scores() for _, cells in compared_blocks(grid_map, reference, within, near)), MapScores())


class Compared(NamedTuple):
    """A block of a map's labels, and a mask of its cells for each count of `MapScores`."""

    labels: NDArray[np.uint8]
    scored: NDArray[np.bool_]
    masks: dict[str, NDArray[np.bool_]]

    def scores(self) -> MapScores:
        return MapScores(**{f"n_{name}": int(np.count_nonzero(mask)) for name, mask in self.masks.items()})


def compared_blocks(grid_map: Any, reference: Any, within: Any, near: Any) -> Iterator[tuple[CellBox, Compared]]:
    """The blocks of the reference's lattice that hold scored cells."""
    from scipy.spatial import KDTree

    for name, each in (("The map", grid_map), ("The reference", reference)):
        if not isinstance(each, GridMap):
            raise OgmError(f"{name} must be a map, not a {type(each).__name__}. Open a file with load_map(path).")
    lattice, reach = reference.lattice, checks.limit("within", within)
    radius = checks.number("near", near, 0, closed=True) / lattice.resolution
    path = reference.path
    if reach < math.inf and not len(path):
        raise OgmError("The reference has no path to score along. To score all its cells, pass within=None.")
    tree, margin = KDTree(path), math.ceil(radius)
    for box in _blocks(lattice, reference.pose.inverse().apply(path), reach):
        outer = CellBox(box[0] - margin, box[1] + margin, box[2] - margin, box[3] + margin)
        grid = lattice.grid_of(outer)
        xy, inner = reference.pose.apply(grid.centres().reshape(-1, 2)).reshape(*grid.shape, 2), box.within(outer)
        scored = np.ones(box.shape, dtype=bool)
        if reach < math.inf:
            scored = tree.query(xy[inner], distance_upper_bound=reach + 1e-9)[0] < math.inf
        if scored.any():
            labels = grid_map.labels_at(xy)
            masks = _masks(labels, reference.labels_at(xy), radius)
            yield box, Compared(labels[inner], scored, {name: mask[inner] & scored for name, mask in masks.items()})


def _blocks(lattice: Lattice, path: NDArray[np.float64], reach: float) -> list[CellBox]:
    """The blocks that may hold a cell within `reach` of the path, cut to the cells that can be."""
    box, keys = lattice.box, None
    if reach < math.inf:
        box = box.intersection(lattice.box_around([path.min(axis=0) - reach, path.max(axis=0) + reach]))
        keys = np.unique(lattice.cell_at(path) // _BLOCK, axis=0)
    rows, columns = (range(low // _BLOCK, -(-high // _BLOCK)) for low, high in (box[:2], box[2:]))
    blocks = [
        CellBox(row * _BLOCK, (row + 1) * _BLOCK, column * _BLOCK, (column + 1) * _BLOCK).intersection(box)
        for row, column in product(rows, columns)
        if keys is None or np.abs(keys - (row, column)).max(axis=1).min() <= reach / lattice.resolution / _BLOCK + 1
    ]
    return [block for block in blocks if block.size]


def _masks(labels: NDArray[np.uint8], truth: NDArray[np.uint8], radius: float) -> dict[str, NDArray[np.bool_]]:
    occupied, obstacles = ((each == Cell.OCCUPIED) | (each == Cell.DYNAMIC) for each in (labels, truth))
    near_occupied, near_obstacle, free = _near(occupied, radius), _near(obstacles, radius), labels == Cell.FREE
    occupied &= truth != Cell.UNKNOWN
    open_space = (truth == Cell.FREE) & ~near_obstacle
    return {
        "obstacles": obstacles,
        "found": obstacles & near_occupied,
        "erased": obstacles & free & ~near_occupied,
        "occupied": occupied,
        "confirmed": occupied & near_obstacle,
        "exact": occupied & obstacles,
        "open": open_space,
        "free": open_space & free,
    }


def _near(cells: NDArray[np.bool_], radius: float) -> NDArray[np.bool_]:
    from scipy.ndimage import distance_transform_edt

    return np.asarray(distance_transform_edt(~cells) <= radius + 1e-6) if cells.any() else cells.copy()


def _share(part: int, whole: int) -> float:
    return part / whole if whole else math.nan
