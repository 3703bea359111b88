"""Letting a ray clear a cell only if it passes through the space in which the cell's obstacle was seen."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.core.lattice import Lattice
from ogm.core.threads import Workers
from ogm.filtering.rays import TracedRays
from ogm.kernels import heights as kernels
from ogm.kernels.layout import NO_HEIGHT, TILE
from ogm.maps.tiles import TileKey, tiles_over


class TileUpdate(NamedTuple):
    """What one scan does to one tile. Cells are flat indices."""

    #: The cells that it hits, and those that it may clear.
    traced: TracedRays
    #: Cells whose evidence for free was only inferred, and has proved wrong.
    disproved: NDArray[np.int64]
    #: Cells through whose obstacle a ray has passed.
    passed: NDArray[np.int64]


def tile_updates(
    traced: TracedRays, lattice: Lattice, heights: Mapping[TileKey, tuple[NDArray[np.float32], ...]]
) -> Iterator[tuple[TileKey, TileUpdate]]:
    """Take one scan into the height layers of some tiles, and say what it then does to the occupancy of each."""
    update = _tile_updater(traced, lattice, list(heights))
    for number, (key, tiles) in enumerate(heights.items()):
        yield key, update(number, tiles)


def _tile_updater(
    traced: TracedRays, lattice: Lattice, keys: list[TileKey]
) -> Callable[[int, tuple[NDArray[np.float32], ...]], TileUpdate]:
    """A function that updates the layers of the tile with some number in `keys`. Threads may call it at once."""
    profile = traced.profile
    assert profile is not None
    side, (x, y, z) = lattice.resolution, profile.pose[:3, 3].tolist()
    firsts, *returns = kernels.returns_by_tile(
        profile.points,
        profile.kinds,
        profile.heights,
        profile.pose,
        (*lattice.anchor, side),
        np.array(keys, np.int64).reshape(-1, 2),
    )
    drops = np.empty((0, 0), np.float32) if profile.drops is None else profile.drops
    scan = profile.kinds, profile.heights, profile.rays, profile.starts, profile.ground, drops
    cells, reach = (traced.pieces, traced.places, traced.blocks), float(profile.max_free_range)

    def update(number: int, tiles: tuple[NDArray[np.float32], ...]) -> TileUpdate:
        key, layers = keys[number], tuple(tile.reshape(-1) for tile in tiles)
        view = (
            lattice.anchor[0] + (key[1] * TILE + 0.5) * side - x,
            lattice.anchor[1] + (key[0] * TILE + 0.5) * side - y,
            z,
            side,
        )
        own = tuple(each[firsts[number] : firsts[number + 1]] for each in returns)
        places, blocks, disproved, passed = kernels.update_tile(
            layers, key, cells, own, scan, view, reach, profile.planar
        )
        pieces = np.array([[*key, 0, len(places)]], np.int64)
        return TileUpdate(TracedRays(traced.boxes, pieces, places, blocks, traced.probabilities), disproved, passed)

    return update


class HeightWindow:
    """The heights under a grid that follows the sensor. It never writes to the `tiles` that it is given."""

    def __init__(
        self, tiles: Mapping[TileKey, NDArray[np.float32]], lattice: Lattice, workers: Workers | None = None
    ) -> None:
        self.tiles = {key: tiles[key] for key, _, _ in tiles_over(lattice.box) if key in tiles}
        self._lattice, self._workers = lattice, workers or Workers(1)

    def add(self, traced: TracedRays) -> NDArray[np.uint8]:
        """Take in one scan, and give its `TracedRays.marks` without the cells that it may not clear."""
        box = self._lattice.box
        if traced.profile is None:
            return traced.marks(box)
        marks, keys = np.zeros(box.shape, np.uint8), sorted(traced.tile_keys())
        update_of = _tile_updater(traced, self._lattice, keys)

        def add_to_tile(number: int) -> NDArray[np.float32]:
            old = self.tiles.get(keys[number])
            new = np.full((3, TILE, TILE), NO_HEIGHT, np.float32) if old is None else old.copy()
            update = update_of(number, tuple(new))
            update.traced.marks(box, into=marks)
            forget_obstacles(tuple(new), update.passed)
            return new

        # Other threads begin with the last jobs, so those are the longest: the tiles nearest to the sensor.
        row, column = self._lattice.cell_at(traced.profile.pose[:2, 3]) / TILE - 0.5
        order = sorted(range(len(keys)), key=lambda k: -math.dist(keys[k], (row, column)))
        jobs = {keys[number]: self._workers.start(add_to_tile, number) for number in order}
        self.tiles |= dict(sorted({key: job() for key, job in jobs.items()}.items()))
        return marks


def forget_obstacles(tiles: tuple[NDArray[np.float32], ...], cells: NDArray[np.int64]) -> None:
    """Note in a tile's height layers that the obstacles in these cells are gone."""
    _, top, clearance = (tile.reshape(-1) for tile in tiles)
    top[cells], clearance[cells] = NO_HEIGHT, kernels.BARE
