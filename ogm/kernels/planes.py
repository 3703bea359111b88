"""Marking one scan's rays in planes of bits, and packing those into blocks.

A ray that runs more along x than along y crosses one run of cells in each row, and one write marks four runs in a
plane of bits. Steeper rays do the same by columns, in a second plane. So a ray costs a step for four cells of its
shorter side, and a cell counts once however many rays cross it. A third plane, by columns, holds the returns.
`ogm.kernels.runs` gives the layout of a plane.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel
from ogm.kernels.layout import BLOCK, BY_COLUMN, BY_ROW, EDGE_TOLERANCE, HITS, TILE
from ogm.kernels.runs import CORNER, DOWN, LANES, PLACES, ROOM, has_marks, mark_runs, mark_short_runs, move_out

#: The planes cover at most this many cells a side; a larger scan is traced in several windows.
WINDOW = 8 * TILE
#: Rays are kept in chunks: first the x where each begins, then each y, each end's x and y, and what each does.
CHUNK = 1 << 7
#: What a ray does: it frees the cells on its way, it marks a return in its last cell, or both.
FREES, BOTH, MARKS = -1.0, 0.0, 1.0
#: The words before the first plane, so that no lane of a vector lies before the array.
_LEAD = LANES
_ONE = 2.0**PLACES
# A ray whose end lies nearer than this to an edge, in cells, may have no length in the cell in which it ends.
_ON_EDGE = 1e-4


@inlined
def whole_blocks(cells: int) -> int:
    """A number of cells, rounded up to whole blocks."""
    return (cells + BLOCK - 1) // BLOCK * BLOCK


@inlined
def new_planes(n_words: int) -> NDArray[np.uint64]:
    """Three clear planes, with room for what spills over their ends."""
    return np.zeros(_LEAD + 3 * (n_words + WINDOW), np.uint64)


@inlined
def plane_size(planes: NDArray[np.uint64]) -> int:
    """The words from one plane to the next."""
    return (len(planes) - _LEAD) // 3


@inlined
def cell_bit(row: Any, column: Any, width: Any) -> Any:
    """The number of a cell's bit in a plane that goes by columns, if a word has 32."""
    return (np.floor(row / BLOCK) * (width - 1) + column) * BLOCK + row


@inlined
def mark_cell(planes: NDArray[np.uint64], plane: int, bit: int) -> None:
    """Set a `cell_bit`."""
    word = np.uint64(_LEAD + plane * plane_size(planes) + (bit >> 5))
    planes[word] |= np.uint64(1) << np.uint64(bit & 31)


@kernel
def mark_scan(
    planes: NDArray[np.uint64],
    rows: tuple[int, int],
    columns: tuple[int, int],
    row: int,
    column: int,
    ends: NDArray[np.float64],
    n_ends: int,
    plans: tuple[NDArray[np.int32], NDArray[np.float64]],
) -> None:
    """Mark one scan within `rows` and `columns`. Its sensor is in the cell (row, column), from which `ends` count."""
    for first in range(0, n_ends, CHUNK):
        n = min(n_ends - first, CHUNK)
        _plan(ends[first // CHUNK], n, rows, columns, row, column, plane_size(planes), plans[0], plans[1])
        _fill(planes, plans[0], plans[1], n)


@kernel
def _plan(
    ends: NDArray[np.float64],
    n_rays: int,
    rows: tuple[int, int],
    columns: tuple[int, int],
    row: int,
    column: int,
    size: int,
    whole: NDArray[np.int32],
    fixed: NDArray[np.float64],
) -> None:
    """Work out what `_fill` needs of a chunk of rays.

    No branch skips any work, and whole numbers stay floats to the end, so this loop is vectorised even without AVX-512.
    """
    height, width, side = float(whole_blocks(rows[1])), float(whole_blocks(columns[1])), float(WINDOW)
    bottom, top, left, right = float(rows[0]), float(rows[1]), float(columns[0]), float(columns[1])
    for i in range(np.uint8(n_rays)):
        x, y, end_x, end_y = ends[i], ends[CHUNK + i], ends[2 * CHUNK + i], ends[3 * CHUNK + i]
        begin_column, begin_row = column + np.floor(x + EDGE_TOLERANCE), row + np.floor(y + EDGE_TOLERANCE)
        end_column, end_row = column + np.floor(end_x + EDGE_TOLERANCE), row + np.floor(end_y + EDGE_TOLERANCE)
        if abs(end_x - x) >= abs(end_y - y):
            plane, n_v, u_clip, v_clip = float(BY_ROW), height, (left, right), (bottom, top)
            u, v, du, dv = column + x, row + y, end_x - x, end_y - y
            u_first, u_last, v_first, v_last = begin_column, end_column, begin_row, end_row
        else:
            plane, n_v, u_clip, v_clip = float(BY_COLUMN), width, (bottom, top), (left, right)
            u, v, du, dv = row + y, column + x, end_y - y, end_x - x
            u_first, u_last, v_first, v_last = begin_row, end_row, begin_column, end_column
        u_low, u_end = lower(u_first, u_last), higher(u_first, u_last) + 1
        v_low, v_end = lower(v_first, v_last), higher(v_first, v_last) + 1
        u_low, u_end = _clip(u_low, u_clip[0], u_clip[1]), _clip(u_end, u_clip[0], u_clip[1])
        v_low, v_end = _clip(v_low, v_clip[0], v_clip[1]), _clip(v_end, v_clip[0], v_clip[1])
        # Runs are taken in the order of rising u, so each begins where the one before ended.
        rising, crosses = (du > 0) == (dv > 0), v_first != v_last
        line, entry, step = (v_low, v_low, 1.0) if rising else (v_end - 1, v_end, -1.0)
        start = u + (entry - v) * (du / dv) if crosses else u_low
        length, slope = (abs(du / dv), abs(dv / du)) if crosses else (side, 1 / side)
        # Leave out the lines that the ray crosses before and after the window.
        skipped = np.trunc(_clip((u_low - 1e-3 - start) * slope, 0.0, side))
        n = lower(v_end - v_low, np.trunc(_clip((u_end - start) * slope, -2.0, side)) + 2) - skipped
        start += skipped * length
        inside = (bottom <= end_row) & (end_row < top) & (left <= end_column) & (end_column < right)
        on_edge = lower(abs(end_x - np.rint(end_x)), abs(end_y - np.rint(end_y))) < _ON_EDGE
        frees, marks = ends[4 * CHUNK + i] != MARKS, ends[4 * CHUNK + i] != FREES
        last = cell_bit(end_row, end_column, width) if inside else -1.0
        whole[i] = np.int32(_LEAD + plane * size + line + skipped * step)
        whole[CHUNK + i], whole[2 * CHUNK + i] = np.int32(step), np.int32(n if frees & (u_low < u_end) else 0.0)
        whole[3 * CHUNK + i], whole[4 * CHUNK + i] = np.int32(n_v), np.int32(_clip(start + CORNER, u_low, u_end))
        whole[5 * CHUNK + i], whole[6 * CHUNK + i] = np.int32(u_end), np.int32(lower(ROOM * slope, float(LANES)))
        whole[7 * CHUNK + i] = np.int32(last if frees & on_edge else -1.0)
        whole[8 * CHUNK + i] = np.int32(last if marks else -1.0)
        fixed[i], fixed[CHUNK + i] = _clip(start + length, u_low, u_end) * _ONE, lower(length, side) * _ONE


@kernel
def lower(a: float, b: float) -> float:
    """As `min`, in one instruction."""
    return a if a < b else b


@kernel
def higher(a: float, b: float) -> float:
    """As `max`, in one instruction."""
    return a if a > b else b


@kernel
def _clip(value: float, low: float, high: float) -> float:
    return lower(higher(value, low), high)


@kernel
def _fill(planes: NDArray[np.uint64], whole: NDArray[np.int32], fixed: NDArray[np.float64], n_rays: int) -> None:
    """Set the bits of a chunk of rays.

    For each ray, `whole` has the six whole numbers of a `Ray` and `fixed` its other two. `whole` then has how many of
    its runs fit a word, the `cell_bit` of its end if that lies on an edge, and that of its return. No cell is -1.
    """
    for i in range(np.uint8(n_rays)):
        line, step, n = np.int64(whole[i]), np.int64(whole[CHUNK + i]), np.int64(whole[2 * CHUNK + i])
        n_v, low, end = np.int64(whole[3 * CHUNK + i]), np.int64(whole[4 * CHUNK + i]), np.int64(whole[5 * CHUNK + i])
        ray = line, step, n, n_v, low, end, np.int64(fixed[i]) + DOWN, np.int64(fixed[CHUNK + i])
        if whole[6 * CHUNK + i] > 0 and n > 0:
            mark_short_runs(planes, ray, whole[6 * CHUNK + i])
        else:
            mark_runs(planes, ray)
    for i in range(np.uint8(n_rays)):
        if whole[7 * CHUNK + i] >= 0:
            mark_cell(planes, BY_COLUMN, whole[7 * CHUNK + i])
        if whole[8 * CHUNK + i] >= 0:
            mark_cell(planes, HITS, whole[8 * CHUNK + i])


@kernel
def pack(
    planes: NDArray[np.uint64],
    window: tuple[int, int, int, int],
    pieces: NDArray[np.int64],
    n_pieces: int,
    places: NDArray[np.uint8],
    blocks: NDArray[np.uint32],
    n_blocks: int,
) -> tuple[int, int]:
    """Move the marks of the planes, which cover the cells of `window`, into blocks. The planes are left clear."""
    bottom, top, left, right = window
    height, width, size, words = top - bottom, right - left, plane_size(planes), blocks.reshape(blocks.size)
    for i in range(bottom // TILE, (top - 1) // TILE + 1):
        for j in range(left // TILE, (right - 1) // TILE + 1):
            first = n_blocks
            for row in range(max(bottom, i * TILE), min(top, (i + 1) * TILE), BLOCK):
                for column in range(max(left, j * TILE), min(right, (j + 1) * TILE), BLOCK):
                    by_row = _LEAD + BY_ROW * size + (column - left >> 5) * height + row - bottom
                    by_column = _LEAD + (row - bottom >> 5) * width + column - left
                    crossed, hit, to = by_column + BY_COLUMN * size, by_column + HITS * size, 3 * BLOCK * n_blocks
                    if not has_marks(planes, by_row, crossed, hit):
                        continue
                    move_out(planes, by_row, height, words, to + BY_ROW * BLOCK)
                    move_out(planes, crossed, width, words, to + BY_COLUMN * BLOCK)
                    move_out(planes, hit, width, words, to + HITS * BLOCK)
                    places[n_blocks] = row % TILE // BLOCK * (TILE // BLOCK) + column % TILE // BLOCK
                    n_blocks += 1
            if n_blocks > first:
                pieces[n_pieces, 0], pieces[n_pieces, 1] = i, j
                pieces[n_pieces, 2], pieces[n_pieces, 3] = first, n_blocks
                n_pieces += 1
    return n_pieces, n_blocks
