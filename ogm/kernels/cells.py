"""Writing a measurement into a map's tiles cell by cell."""

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import kernel
from ogm.kernels.layout import TILE, TILE_BITS


@kernel
def odds(mass: NDArray[np.float32], most: np.float32) -> NDArray[np.float32]:
    """The odds of occupied, from ``1 / most`` to `most`, of a flat array of (free, occupied, unknown)."""
    out, half, one = np.empty(len(mass) // 3, np.float32), np.float32(0.5), np.float32(1)
    for i in range(len(out)):
        probability = min(half + half * (mass[3 * i + 1] - mass[3 * i]), one)
        out[i] = min(max(probability / (one - probability), one / most), most)
    return out


@kernel
def add_steps(cells: NDArray[np.float32], steps: NDArray[np.float32], clamp: tuple[np.float32, np.float32]) -> None:
    """Add each cell's step and clamp it, unless that step is 0."""
    for r in range(cells.shape[0]):
        for c in range(cells.shape[1]):
            if steps[r, c] != 0:
                cells[r, c] = min(max(cells[r, c] + steps[r, c], clamp[0]), clamp[1])


@kernel
def add_steps_at(
    tile: NDArray[np.float32],
    cells: NDArray[np.int64],
    steps: NDArray[np.float32],
    clamp: tuple[np.float32, np.float32],
) -> None:
    """`add_steps` for the cells with these flat indices."""
    values = tile.reshape(tile.size)
    for k in range(len(cells)):
        if steps[k] != 0:
            values[np.uint64(cells[k])] = min(max(values[np.uint64(cells[k])] + steps[k], clamp[0]), clamp[1])


@kernel
def by_tile(
    cells: NDArray[np.int64],
) -> tuple[tuple[int, int, int, int], NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Sort at least one (row, column) by tile.

    Gives the cells' box; each tile's row, column, start and end; the cells' order; and their flat indices in the tiles.
    """
    bottom, top, left, right = cells[0, 0], cells[0, 0], cells[0, 1], cells[0, 1]
    # Cells come in long runs within one tile, so it is the runs that are sorted.
    runs, n_runs, i, j = np.empty(len(cells) + 1, np.int64), 0, 2**62, 2**62
    for k in range(len(cells)):
        row, column = cells[k, 0], cells[k, 1]
        bottom, top, left, right = min(bottom, row), max(top, row), min(left, column), max(right, column)
        if row >> TILE_BITS != i or column >> TILE_BITS != j:
            i, j, runs[n_runs], n_runs = row >> TILE_BITS, column >> TILE_BITS, k, n_runs + 1
    runs[n_runs] = len(cells)
    i, j, width = bottom // TILE, left // TILE, right // TILE - left // TILE + 1
    starts, tile_of = np.zeros((top // TILE - i + 1) * width, np.int64), np.empty(n_runs, np.int64)
    for run in range(n_runs):
        tile_of[run] = (cells[runs[run], 0] // TILE - i) * width + cells[runs[run], 1] // TILE - j
        starts[tile_of[run]] += runs[run + 1] - runs[run]
    tiles, n_tiles, end = np.empty((len(starts), 4), np.int64), 0, 0
    for tile in range(len(starts)):
        starts[tile], end = end, end + starts[tile]
        if end > starts[tile]:
            tiles[n_tiles, 0], tiles[n_tiles, 1] = i + tile // width, j + tile % width
            tiles[n_tiles, 2], tiles[n_tiles, 3] = starts[tile], end
            n_tiles += 1
    order, places = np.empty(len(cells), np.int64), np.empty(len(cells), np.int64)
    for run in range(n_runs):
        to = np.uint64(starts[tile_of[run]])
        for k in range(np.uint64(runs[run]), np.uint64(runs[run + 1])):
            order[to], places[to] = k, (cells[k, 0] & TILE - 1) * TILE + (cells[k, 1] & TILE - 1)
            to += np.uint64(1)
        starts[tile_of[run]] = to
    return (bottom, top + 1, left, right + 1), tiles[:n_tiles], order, places
