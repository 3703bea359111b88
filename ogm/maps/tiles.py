"""Sparse storage of one layer of a map."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ogm.core.lattice import CellBox
from ogm.kernels.layout import TILE

TileKey = tuple[int, int]
# From 4 MiB NumPy asks for huge pages. Faulting in small ones would take a fifth of the time of mapping an office.
_TILES_AT_ONCE, _HUGE_PAGE = 16, 2 << 20


def cells_of(key: TileKey, side: int = TILE) -> CellBox:
    """The cells of a tile."""
    return CellBox(key[0] * side, (key[0] + 1) * side, key[1] * side, (key[1] + 1) * side)


def tiles_over(box: CellBox) -> Iterator[tuple[TileKey, tuple[slice, slice], tuple[slice, slice]]]:
    """For each tile that `box` meets: its key, and their overlap as an index into the tile and into the box."""
    if not box.size:
        return
    for i in range(box.row_low // TILE, (box.row_high - 1) // TILE + 1):
        for j in range(box.column_low // TILE, (box.column_high - 1) // TILE + 1):
            tile = cells_of((i, j))
            overlap = tile.intersection(box)
            yield (i, j), overlap.within(tile), overlap.within(box)


class TileStore(Protocol):
    """Tiles on disk."""

    keys: set[TileKey]

    def load(self, key: TileKey) -> NDArray[np.float32]:
        """A tile whose key is among `keys`."""

    def save(self, key: TileKey, tile: NDArray[np.float32]) -> None:
        """Keep a tile."""


class Tiles:
    """An endless float32 plane that holds `fill` wherever nothing was written.

    Tile (i, j) covers the rows from ``i * TILE`` and the columns from ``j * TILE``. Growing never moves a cell.
    With a `store`, only tiles that were written since they were last put there are in memory.
    """

    #: While it is set, it gets each tile as it was before it is first written to.
    backup: Tiles | None = None

    def __init__(self, fill: float) -> None:
        self.fill = np.float32(fill)
        self.store: TileStore | None = None
        #: The one that was written longest ago comes first.
        self.in_memory: dict[TileKey, NDArray[np.float32]] = {}
        self._spare: list[NDArray[np.float32]] = []
        self._last_read: dict[TileKey, NDArray[np.float32]] = {}

    def __getstate__(self) -> dict[str, object]:
        """A copy has all its tiles in memory, since two maps cannot share one store's changes."""
        tiles = {key: self.get(key) for key in self.written()}
        return vars(self) | {"store": None, "in_memory": tiles, "_spare": [], "_last_read": {}}

    def written(self) -> set[TileKey]:
        """The keys of the tiles that were ever written."""
        return self.in_memory.keys() | (() if self.store is None else self.store.keys)

    def __bool__(self) -> bool:
        return bool(self.in_memory or (self.store is not None and self.store.keys))

    def __contains__(self, key: TileKey) -> bool:
        return key in self.in_memory or (self.store is not None and key in self.store.keys)

    def get(self, key: TileKey) -> NDArray[np.float32] | None:
        """The tile to read from, if it was ever written."""
        if key in self.in_memory or self.store is None or key not in self.store.keys:
            return self.in_memory.get(key)
        if (tile := self._last_read.get(key)) is None:
            tile = self.store.load(key)
            self._last_read = dict([*self._last_read.items(), (key, tile)][-_TILES_AT_ONCE:])
        return tile

    def tile(self, key: TileKey) -> NDArray[np.float32]:
        """The tile to write to, made on first use. It is good until the next `trim`."""
        if self.backup is not None and key not in self.backup:
            self.backup.tile(key)[...] = self.read(cells_of(key))
        tile = self.in_memory.pop(key, None)
        if tile is None:
            before = self.get(key)
            self._last_read.pop(key, None)
            self._spare = self._spare or _aligned_tiles(1 if len(self.in_memory) < 2 else _TILES_AT_ONCE)
            tile = self._spare.pop()
            tile[...] = self.fill if before is None else before
        self.in_memory[key] = tile
        return tile

    def restore(self, backup: Tiles) -> None:
        """Put back the tiles of `backup`. One that held only `fill` counts as never written again."""
        self.backup = None
        for key, values in backup.in_memory.items():
            self.tile(key)[...] = values
            if (values == self.fill).all():
                self.forget([key])
                if self.store is not None:
                    self.store.keys.discard(key)

    def trim(self, most: int) -> None:
        """Put tiles into the store, if there is one, until at most so many are in memory."""
        while self.store is not None and len(self.in_memory) > most:
            key, tile = next(iter(self.in_memory.items()))
            self.store.save(key, tile)
            self.forget([key])

    def forget(self, keys: Iterable[TileKey]) -> None:
        """Use the memory of these tiles, which the store has, for others."""
        self._spare += [self.in_memory.pop(key) for key in keys]

    def read(self, box: CellBox, meaning: Callable[[NDArray[np.float32]], NDArray[Any]] = np.asarray) -> NDArray[Any]:
        """A copy of the cells in `box`, or what they mean, cell by cell."""
        unseen = meaning(np.full((1, 1), self.fill))
        values = np.empty(box.shape + unseen.shape[2:], dtype=unseen.dtype)
        for key, in_tile, in_box in tiles_over(box):
            tile = self.get(key)
            values[in_box] = unseen if tile is None else meaning(tile[in_tile])
        return values

    def write(self, box: CellBox, values: NDArray[np.float32]) -> None:
        """Set the cells in `box`."""
        for key, in_tile, in_box in tiles_over(box):
            if key in self or (values[in_box] != self.fill).any():
                self.tile(key)[in_tile] = values[in_box]

    def cropped(self, box: CellBox) -> Tiles:
        """A copy in memory of the cells in `box`."""
        part = Tiles(float(self.fill))
        for key, _, _ in tiles_over(box):
            if key in self:
                part.write(cells := cells_of(key).intersection(box), self.read(cells))
        return part

    def at(self, cells: NDArray[np.int64]) -> NDArray[np.float32]:
        """The values of (n, 2) cells, given as (row, column)."""
        values = np.full(len(cells), self.fill, dtype=np.float32)
        if len(cells):
            keys, places = np.divmod(cells, TILE)
            order = np.lexsort(keys.T)
            for group in np.split(order, np.flatnonzero(np.diff(keys[order], axis=0).any(axis=1)) + 1):
                tile = self.get(tuple(keys[group[0]].tolist()))
                if tile is not None:
                    values[group] = tile[places[group, 0], places[group, 1]]
        return values


def _aligned_tiles(n: int) -> list[NDArray[np.float32]]:
    """Tiles that start on a cache line, so that no vector of cells straddles two. A full set fills whole huge pages."""
    boundary = _HUGE_PAGE if n == _TILES_AT_ONCE else 64
    memory = np.empty(n * TILE * TILE + boundary // 4, dtype=np.float32)
    start = -memory.ctypes.data % boundary // memory.itemsize
    return list(memory[start : start + n * TILE * TILE].reshape(n, TILE, TILE))
