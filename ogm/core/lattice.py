"""Which cells a map covers, and where they lie."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core.errors import MapTooLargeError
from ogm.core.grid import Grid, as_xy, cell_index

#: The most cells in a dense array, so in the bounding box of a map in memory:
#: 1.1 km square at 0.05 m, and 2 GB as one float32 array.
MAX_CELLS = 500_000_000
#: The most cells along a side of one scan's box. A single ray of any length is thin, and would pass the limit above.
MAX_SPAN = 65_536
#: No cell of a map that grows lies this many cells from its anchor, or more.
MAX_INDEX = 2**31


class CellBox(NamedTuple):
    """A half-open rectangle of cells, in whole cells from a map's anchor."""

    row_low: int
    row_high: int
    column_low: int
    column_high: int

    @property
    def shape(self) -> tuple[int, int]:
        return max(self.row_high - self.row_low, 0), max(self.column_high - self.column_low, 0)

    @property
    def size(self) -> int:
        bottom, top, left, right = self
        return (top - bottom) * (right - left) if top > bottom and right > left else 0

    def union(self, other: CellBox) -> CellBox:
        if not (self.size and other.size):
            return self if self.size else other
        return CellBox(min(self[0], other[0]), max(self[1], other[1]), min(self[2], other[2]), max(self[3], other[3]))

    def intersection(self, other: CellBox) -> CellBox:
        return CellBox(max(self[0], other[0]), min(self[1], other[1]), max(self[2], other[2]), min(self[3], other[3]))

    def within(self, outer: CellBox) -> tuple[slice, slice]:
        """Where this box lies in an array that covers `outer`."""
        return (
            slice(self.row_low - outer.row_low, self.row_high - outer.row_low),
            slice(self.column_low - outer.column_low, self.column_high - outer.column_low),
        )


NO_CELLS = CellBox(0, 0, 0, 0)


def check_size(box: CellBox, resolution: float, subject: str, remedy: str) -> None:
    """Refuse a map of more than `MAX_CELLS`. The message reads "`subject` N cells ... `remedy`"."""
    if box.size > MAX_CELLS:
        rows, columns = box.shape
        raise MapTooLargeError(
            f"{subject} {box.size:,} cells, {columns * resolution:,.0f} x {rows * resolution:,.0f} m "
            f"at {resolution:g} m (limit {MAX_CELLS:,}). {remedy}"
        )


@dataclass(frozen=True)
class Lattice:
    """Endless square cells, of which a map covers `box`. Cell (0, 0) has its lower corner at `anchor`, (x, y).

    A map that sizes itself (`grows`) is anchored at the origin, so a cell keeps its index as the map grows.
    """

    resolution: float
    anchor: tuple[float, float] = (0.0, 0.0)
    box: CellBox = NO_CELLS
    grows: bool = True

    @classmethod
    def of(cls, grid: Grid) -> Lattice:
        """The fixed lattice with exactly the cells of `grid`."""
        rows, columns = grid.shape
        return cls(grid.resolution, (grid.x[0], grid.y[0]), CellBox(0, rows, 0, columns), grows=False)

    def covering(self, box: CellBox) -> Lattice:
        """This lattice with `box` included."""
        return Lattice(self.resolution, self.anchor, self.box.union(box), self.grows)

    def grid_of(self, box: CellBox) -> Grid:
        """The grid with the cells of `box`."""
        (x, y), step = self.anchor, self.resolution

        def edge(start: float, index: int) -> float:
            exact = start + index * step
            tidy = round(exact, 7)  # 0.15, not 0.15000000000000002
            return tidy if index and abs(tidy - exact) <= 2 * math.ulp(max(abs(start), abs(exact))) else exact

        return Grid(
            (edge(x, box.column_low), edge(x, box.column_high)),
            (edge(y, box.row_low), edge(y, box.row_high)),
            step,
        )

    def box_of(self, grid: Grid) -> CellBox:
        """The inverse of `grid_of`."""
        row = round((grid.y[0] - self.anchor[1]) / self.resolution)
        column = round((grid.x[0] - self.anchor[0]) / self.resolution)
        return CellBox(row, row + grid.shape[0], column, column + grid.shape[1])

    def cell_at(self, xy: ArrayLike) -> NDArray[np.int64]:
        """The (row, column) of each position."""
        return cell_index(as_xy(xy)[..., ::-1], self.anchor[::-1], self.resolution)

    def box_around(self, xy: ArrayLike) -> CellBox:
        """The smallest box that holds all of (n, 2) positions."""
        xy = as_xy(xy)
        (row_low, column_low), (row, column) = self.cell_at([xy.min(axis=0), xy.max(axis=0)]).tolist()
        return CellBox(row_low, row + 1, column_low, column + 1)
