"""Sparse storage of one layer of a map."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.layout import TILE

TileKey = tuple[int, int]
# From 4 MiB NumPy asks for huge pages. Faulting in small ones would take a fifth of the time of mapping an office.
_TILES_AT_ONCE = 16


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
        return self.shape[0] * self.shape[1]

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


def tiles_over(box: CellBox) -> Iterator[tuple[TileKey, tuple[slice, slice], tuple[slice, slice]]]:
    """For each tile that `box` meets: its key, and their overlap as an index into the tile and into the box."""
    if not box.size:
        return
    for i in range(box.row_low // TILE, (box.row_high - 1) // TILE + 1):
        for j in range(box.column_low // TILE, (box.column_high - 1) // TILE + 1):
            tile = CellBox(i * TILE, (i + 1) * TILE, j * TILE, (j + 1) * TILE)
            overlap = tile.intersection(box)
            yield (i, j), overlap.within(tile), overlap.within(box)


class Tiles:
    """An endless float32 plane that holds `fill` wherever nothing was written.

    Tile (i, j) covers the rows from ``i * TILE`` and the columns from ``j * TILE``. Growing never moves a cell.
    """

    def __init__(self, fill: float) -> None:
        self.fill = np.float32(fill)
        self.stored: dict[TileKey, NDArray[np.float32]] = {}
        self._spare: list[NDArray[np.float32]] = []

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_spare": []}

    def tile(self, key: TileKey) -> NDArray[np.float32]:
        """The tile to write to, made on first use."""
        tile = self.stored.get(key)
        if tile is None:
            self._spare = self._spare or _aligned_tiles(1 if len(self.stored) < 2 else _TILES_AT_ONCE)
            tile = self.stored[key] = self._spare.pop()
            tile.fill(self.fill)
        return tile

    def read(self, box: CellBox) -> NDArray[np.float32]:
        """A copy of the cells in `box`."""
        values = np.empty(box.shape, dtype=np.float32)
        for key, in_tile, in_box in tiles_over(box):
            tile = self.stored.get(key)
            values[in_box] = self.fill if tile is None else tile[in_tile]
        return values

    def write(self, box: CellBox, values: NDArray[np.float32]) -> None:
        """Set the cells in `box`."""
        for key, in_tile, in_box in tiles_over(box):
            if key in self.stored or (values[in_box] != self.fill).any():
                self.tile(key)[in_tile] = values[in_box]

    def at(self, cells: NDArray[np.int64]) -> NDArray[np.float32]:
        """The values of (n, 2) cells, given as (row, column)."""
        values = np.full(len(cells), self.fill, dtype=np.float32)
        if len(cells):
            keys, places = np.divmod(cells, TILE)
            order = np.lexsort(keys.T)
            for group in np.split(order, np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1):
                tile = self.stored.get(tuple(keys[group[0]].tolist()))
                if tile is not None:
                    values[group] = tile[places[group, 0], places[group, 1]]
        return values


def _aligned_tiles(n: int) -> list[NDArray[np.float32]]:
    """Tiles that start on a cache line, so that no vector of cells straddles two."""
    memory = np.empty(n * TILE * TILE + 16, dtype=np.float32)
    start = -memory.ctypes.data % 64 // memory.itemsize
    return list(memory[start : start + n * TILE * TILE].reshape(n, TILE, TILE))
