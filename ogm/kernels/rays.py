"""Exact ray traversal: from scans to the cells of a lattice that their rays cross or end in.

The result is plain: for each scan, the set of cells through whose inside a ray passes, with the sensor's cell and those
in which rays end, and the set of cells that hold a return.

A ray that runs more along x than along y crosses one run of cells in each row, and one write marks four runs in a
plane of bits. Steeper rays do the same by columns, in a second plane. So a ray costs a step for four cells of its
shorter side, and a cell counts once however many rays cross it. A third plane, by columns, holds the returns.

A footprint does not depend on the map, so scans can be traced on any number of threads. It is cut into
*pieces*, one for each scan and tile, so a tile can be updated on its own. A piece is a run of *blocks*
of 32 x 32 cells, and a block is 32 words of each plane.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel
from ogm.kernels.layout import BLOCK, BY_COLUMN, BY_ROW, EDGE_TOLERANCE, HITS, TILE
from ogm.kernels.runs import CORNER, DOWN, LANES, PLACES, UP, mark_runs

#: What lies at the end of a ray. Rays of any other kind are left out.
ENDS_FREE, ENDS_IN_HIT = 0, 1

# The planes cover at most this many cells a side; a larger scan is traced in several windows.
_WINDOW = 8 * TILE
# Rays are kept in chunks: first all of a chunk's x, then all its y, and so on.
_CHUNK = 1 << 7
_ONE = 2.0**PLACES
_PLACES, _DOWN, _UP, _LANES = np.uint64(PLACES), np.uint64(DOWN), np.uint64(UP), np.uint64(LANES)
# So many runs of this length fit a word, wherever in its lower half they start.
_SHORT = (BLOCK - 2) / LANES
# Numba checks a signed index for being negative, which would take a third of the time of marking a run.
_1, _5, _31 = np.uint64(1), np.uint64(5), np.uint64(31)
# Nothing lies further than this many cells away, which keeps every index within int64.
_FAR = float(2**50)


@kernel
def trace(
    points: NDArray[np.float64],
    kinds: NDArray[np.uint8],
    free_from: NDArray[np.float32],
    starts: NDArray[np.int64],
    poses: NDArray[np.float64],
    lattice: tuple[float, float, float],
    ranges: tuple[float, float],
    bounds: tuple[int, int, int, int],
    limits: tuple[float, float],
    frees_sensor: bool,
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.uint8], NDArray[np.uint32]]:
    """Trace the rays of several scans.

    Parameters
    ----------
    points, kinds : (n, 2 or 3), (n,)
        The finite end of each ray in its sensor's frame, and what lies there.
    free_from : (n,) or (0,)
        The share of each ray from which on it frees cells; without any, from the sensor.
    starts, poses : (n_scans + 1,), (n_scans, 4, 4)
        Where each scan's points begin, and its sensor in the lattice's frame.
    lattice
        The x and y of the lower corner of cell (0, 0), and the side of a cell.
    ranges
        Beyond the first a return marks nothing, beyond the second a ray frees nothing.
    bounds
        The half-open rows and columns to which rays are clipped.
    limits
        A scan whose box has more cells, in all or along a side, is not traced; the caller sees that from the box.
    frees_sensor
        Whether the sensor's cell counts as crossed even if no ray passes through it.

    Returns
    -------
    boxes : (n_scans, 4)
        The half-open rows and columns that each scan touches.
    pieces : (n_pieces, 4)
        Tile row, tile column, first block and end block, in the order of the scans.
    places, blocks : (n_blocks,), (n_blocks, 3, 32)
        Each block's number within its tile, row by row, and its bits.
    """
    boxes = np.zeros((len(poses), 4), np.int64)
    longest = 0
    for scan in range(len(poses)):
        longest = max(longest, starts[scan + 1] - starts[scan])
    ends, runs = np.empty((longest // _CHUNK + 1, 4 * _CHUNK), np.float64), np.empty(10 * _CHUNK, np.float64)
    hits = np.empty((longest, 2), np.int64)
    planes = np.zeros((3, 0), np.uint64)
    pieces = np.empty((4 * len(poses), 4), np.int64)
    places, blocks = np.empty(40 * len(poses), np.uint8), np.empty((40 * len(poses), 3, BLOCK), np.uint32)
    n_pieces = n_blocks = int(len(poses) < 0)  # A literal 0 would have each helper compiled twice.
    for scan in range(len(poses)):
        column, x = _split((poses[scan, 0, 3] - lattice[0]) / lattice[2])
        row, y = _split((poses[scan, 1, 3] - lattice[1]) / lattice[2])
        own = slice(starts[scan], starts[scan + 1])
        n_ends, n_hits, reach = _aim(
            points[own], kinds[own], free_from[own], poses[scan], x, y, lattice[2], ranges, ends, hits
        )
        row_low, row_high = max(row + reach[0], bounds[0]), min(row + reach[1], bounds[1])
        column_low, column_high = max(column + reach[2], bounds[2]), min(column + reach[3], bounds[3])
        if n_ends + n_hits == 0 or row_low >= row_high or column_low >= column_high:
            continue
        boxes[scan, 0], boxes[scan, 1], boxes[scan, 2], boxes[scan, 3] = row_low, row_high, column_low, column_high
        n_rows, n_columns = float(row_high - row_low), float(column_high - column_low)
        if n_rows * n_columns > limits[0] or max(n_rows, n_columns) > limits[1]:
            continue
        for bottom in range(row_low - row_low % BLOCK, row_high, _WINDOW):
            for left in range(column_low - column_low % BLOCK, column_high, _WINDOW):
                rows = max(row_low - bottom, 0), min(row_high - bottom, _WINDOW)
                columns = max(column_low - left, 0), min(column_high - left, _WINDOW)
                height, width = _whole_blocks(rows[1]), _whole_blocks(columns[1])
                n_words = height * width // BLOCK
                if planes.shape[1] < n_words + _WINDOW:
                    planes = np.zeros((3, n_words + n_words // 4 + _WINDOW), np.uint64)
                if len(places) < n_blocks + n_words // BLOCK:
                    most = 2 * (n_blocks + n_words // BLOCK)
                    places = _copied(places, np.empty(most, np.uint8))
                    blocks = _copied(blocks, np.empty((most, 3, BLOCK), np.uint32))
                if len(pieces) < n_pieces + (_WINDOW // TILE + 1) ** 2:
                    pieces = _copied(pieces, np.empty((2 * len(pieces) + (_WINDOW // TILE + 1) ** 2, 4), np.int64))

                _mark(planes, rows, columns, row - bottom, column - left, ends, n_ends, hits[:n_hits], runs)
                if frees_sensor and rows[0] <= row - bottom < rows[1] and columns[0] <= column - left < columns[1]:
                    planes[BY_COLUMN, (row - bottom >> 5) * width + column - left] |= _bit(row)
                window = (bottom, bottom + height, left, left + width)
                n_pieces, n_blocks = _pack(planes, window, pieces, n_pieces, places, blocks, n_blocks)
    return boxes, pieces[:n_pieces], places[:n_blocks], blocks[:n_blocks]


@inlined
def _whole_blocks(cells: int) -> int:
    return (cells + BLOCK - 1) // BLOCK * BLOCK


@inlined
def _cell(position: float) -> int:
    return int(np.floor(position + EDGE_TOLERANCE))


@inlined
def _split(position: float) -> tuple[int, float]:
    """A position in cells as its cell and its place in that cell. Rays are worked out from there."""
    position = min(max(position, -_FAR), _FAR)
    return _cell(position), position - _cell(position)


@inlined
def _copied(old: NDArray[Any], new: NDArray[Any]) -> NDArray[Any]:
    source, target = old.reshape(old.size), new.reshape(new.size)
    for i in range(len(source)):
        target[i] = source[i]
    return new


@kernel
def _aim(
    points: NDArray[np.float64],
    kinds: NDArray[np.uint8],
    free_from: NDArray[np.float32],
    pose: NDArray[np.float64],
    x: float,
    y: float,
    resolution: float,
    ranges: tuple[float, float],
    ends: NDArray[np.float64],
    hits: NDArray[np.int64],
) -> tuple[int, int, tuple[int, int, int, int]]:
    """Fill in the rays' two ends and the cells of the hits, both from the sensor's cell; count and bound them."""
    xx, xy, xz = pose[0, 0] / resolution, pose[0, 1] / resolution, pose[0, 2] / resolution
    yx, yy, yz = pose[1, 0] / resolution, pose[1, 1] / resolution, pose[1, 2] / resolution
    far = _FAR * resolution
    hit_range, free_range = min(ranges[0], far), min(ranges[0], ranges[1], far)
    slack = 1 + 1e-12  # A range that equals a limit stays within it after a sine and a cosine.
    n_ends = n_hits = 0
    x_low, x_high, y_low, y_high = x, x, y, y
    for i in range(len(points)):
        if kinds[i] > ENDS_IN_HIT:
            continue
        a, b, c = points[i, 0], points[i, 1], points[i, 2] if points.shape[1] == 3 else 0.0
        largest = max(abs(a), abs(b), abs(c))
        if largest > 2 * far:  # Its square might overflow.
            a, b, c = a / largest * 2 * far, b / largest * 2 * far, c / largest * 2 * far
        squared = a * a + b * b + c * c
        dx, dy = xx * a + xy * b + xz * c, yx * a + yy * b + yz * c
        share = 1.0 if squared <= free_range * free_range * slack else free_range / math.sqrt(squared)
        begin, end_x, end_y = free_from[i] if len(free_from) else 0.0, x, y
        if begin < share:
            end_x, end_y = x + share * dx, y + share * dy
            chunk, k = np.uint64(n_ends >> 7), n_ends & _CHUNK - 1
            ends[chunk, k], ends[chunk, _CHUNK + k] = x + begin * dx, y + begin * dy
            ends[chunk, 2 * _CHUNK + k], ends[chunk, 3 * _CHUNK + k] = end_x, end_y
            n_ends += 1
        if kinds[i] == ENDS_IN_HIT and squared <= hit_range * hit_range * slack:
            end_x, end_y = x + dx, y + dy
            hits[n_hits, 0], hits[n_hits, 1] = _cell(end_y), _cell(end_x)
            n_hits += 1
        x_low, x_high, y_low, y_high = min(x_low, end_x), max(x_high, end_x), min(y_low, end_y), max(y_high, end_y)
    return (
        n_ends,
        n_hits,
        (min(_cell(y_low), 0), max(_cell(y_high), 0) + 1, min(_cell(x_low), 0), max(_cell(x_high), 0) + 1),
    )


@kernel
def _mark(
    planes: NDArray[np.uint64],
    rows: tuple[int, int],
    columns: tuple[int, int],
    row: int,
    column: int,
    ends: NDArray[np.float64],
    n_ends: int,
    hits: NDArray[np.int64],
    runs: NDArray[np.float64],
) -> None:
    """Mark one scan within `rows` and `columns`. Its sensor is in the cell (row, column).

    In a plane, u runs along the bits and v across them. Word ``u // 32 * n_v + v`` holds 32 cells in its
    lower half, and whatever a run spills into the next 32 in its upper half.
    """
    width = _whole_blocks(columns[1])
    for first in range(0, n_ends, _CHUNK):
        n = min(n_ends - first, _CHUNK)
        _plan(ends[first // _CHUNK], n, rows, columns, row, column, planes.shape[1], runs)
        _fill(planes, runs, n)
    for i in range(len(hits)):
        end_row, end_column = row + hits[i, 0], column + hits[i, 1]
        if rows[0] <= end_row < rows[1] and columns[0] <= end_column < columns[1]:
            planes[HITS, np.uint64((end_row >> 5) * width + end_column)] |= _bit(end_row)


@kernel
def _plan(
    ends: NDArray[np.float64],
    n_rays: int,
    rows: tuple[int, int],
    columns: tuple[int, int],
    row: int,
    column: int,
    plane_size: int,
    runs: NDArray[np.float64],
) -> None:
    """Work out what `_fill` needs of a chunk of rays.

    No branch skips any work, and whole numbers are floats too, so this loop is vectorised even without AVX-512.
    """
    height, width, side = float(_whole_blocks(rows[1])), float(_whole_blocks(columns[1])), float(_WINDOW)
    bottom, top, left, right = float(rows[0]), float(rows[1]), float(columns[0]), float(columns[1])
    for i in range(np.uint8(n_rays)):
        x, y, end_x, end_y = ends[i], ends[_CHUNK + i], ends[2 * _CHUNK + i], ends[3 * _CHUNK + i]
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
        u_low, u_end = _max(_min(u_first, u_last), u_clip[0]), _min(_max(u_first, u_last) + 1, u_clip[1])
        v_low, v_end = _max(_min(v_first, v_last), v_clip[0]), _min(_max(v_first, v_last) + 1, v_clip[1])
        # Runs are taken in the order of rising u, so each begins where the one before ended.
        rising, crosses = (du > 0) == (dv > 0), v_first != v_last
        line, entry, step = (v_low, v_low, 1.0) if rising else (v_end - 1, v_end, -1.0)
        start = u + (entry - v) * (du / dv) if crosses else u_low
        length, slope = (abs(du / dv), abs(dv / du)) if crosses else (side, 1 / side)
        # Leave out the lines that the ray crosses before and after the window.
        skipped = np.trunc(_clip((u_low - 1e-3 - start) * slope, 0.0, side))
        n = _min(v_end - v_low, np.trunc(_clip((u_end - start) * slope, -2.0, side)) + 2) - skipped
        start += skipped * length
        edge = _max(_clip(start + length, u_low, u_end), 0.0)
        n_plain = _clip(np.floor((u_end - edge) * slope + (1 - 1e-6)), 0.0, n - 1)
        inside = (bottom <= end_row) & (end_row < top) & (left <= end_column) & (end_column < right)
        runs[i] = plane * plane_size + line + skipped * step
        n_plain = n_plain if runs[i] + step * n_plain >= LANES else 0.0  # No lane may lie before the first word.
        runs[_CHUNK + i], runs[2 * _CHUNK + i] = n if u_low < u_end else 0.0, n_plain if length < _SHORT else 0.0
        runs[3 * _CHUNK + i], runs[4 * _CHUNK + i] = step, n_v
        runs[5 * _CHUNK + i], runs[6 * _CHUNK + i] = _clip(start + CORNER, u_low, u_end), u_end
        runs[7 * _CHUNK + i], runs[8 * _CHUNK + i] = edge * _ONE, _min(length, side) * _ONE
        band = np.floor(end_row / BLOCK)
        runs[9 * _CHUNK + i] = (band * (width - 1) + end_column) * BLOCK + end_row if inside else -1.0


@kernel
def _min(a: float, b: float) -> float:
    return a if a < b else b


@kernel
def _max(a: float, b: float) -> float:
    return a if a > b else b


@kernel
def _clip(value: float, low: float, high: float) -> float:
    return _min(_max(value, low), high)


@kernel
def _whole(value: float) -> np.uint64:
    return np.uint64(np.int64(value))  # Straight from a float it takes several instructions.


@kernel
def _fill(planes: NDArray[np.uint64], runs: NDArray[np.float64], n_rays: int) -> None:
    """Set the bits of a chunk of rays.

    A ray is: its first line, as the index of a word; how many lines it has, and how many of the first hold a plain run,
    which is short and is not cut off; the step to the next line; the number of lines in its plane; its first cell
    and its end; in fixed point the first run's end and a run's length; and the bit of its last cell, or -1.
    """
    words = planes.reshape(planes.size)
    for i in range(np.uint8(n_rays)):
        # A ray that ends on an edge has no length in the cell beyond it, but ends in that cell all the same.
        if runs[9 * _CHUNK + i] >= 0:
            last = _whole(runs[9 * _CHUNK + i])
            planes[BY_COLUMN, last >> _5] |= _1 << (last & _31)
        if runs[_CHUNK + i] <= 0:
            continue
        line, step, n_v = _whole(runs[i]), _whole(runs[3 * _CHUNK + i]), _whole(runs[4 * _CHUNK + i])
        n_plain, line_end = _whole(runs[2 * _CHUNK + i]), line + step * _whole(runs[_CHUNK + i])
        low, end = _whole(runs[5 * _CHUNK + i]), _whole(runs[6 * _CHUNK + i])
        edge, length = _whole(runs[7 * _CHUNK + i]) + _DOWN, _whole(runs[8 * _CHUNK + i])
        while n_plain:
            n = min(n_plain, _LANES)
            mark_runs(words, (low >> _5) * n_v + line, step, n, low & _31, edge - ((low & ~_31) << _PLACES), length)
            n_plain, line, edge = n_plain - n, line + n * step, edge + n * length
            low = edge - length >> _PLACES
        while line != line_end:
            high = min(edge + _UP >> _PLACES, end)
            while low < high:
                cut = min(high, low + np.uint64(BLOCK))
                words[(low >> _5) * n_v + line] |= _run(low, cut)
                low = cut
            low, edge, line = edge >> _PLACES, edge + length, line + step


@kernel
def _run(low: np.uint64, high: np.uint64) -> np.uint64:
    """The bits of at most 32 cells, in the word of the first."""
    return ((_1 << high - low) - _1) << (low & _31)


@inlined
def _bit(u: int) -> np.uint64:
    return np.uint64(1) << np.uint64(u & 31)


@kernel
def _pack(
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
    height, width = np.uint64(top - bottom), np.uint64(right - left)
    size = np.uint64(blocks.shape[2])
    for i in range(bottom // TILE, (top - 1) // TILE + 1):
        for j in range(left // TILE, (right - 1) // TILE + 1):
            first = n_blocks
            for row in range(max(bottom, i * TILE), min(top, (i + 1) * TILE), BLOCK):
                for column in range(max(left, j * TILE), min(right, (j + 1) * TILE), BLOCK):
                    by_row = np.uint64((column - left) // BLOCK * (top - bottom) + row - bottom)
                    by_column = np.uint64((row - bottom) // BLOCK * (right - left) + column - left)
                    marks = np.uint64(0)
                    for k in range(size):
                        marks |= planes[BY_ROW, by_row + k] | planes[BY_COLUMN, by_column + k]
                        marks |= planes[HITS, by_column + k]
                    if not marks:
                        continue
                    for plane in range(3):
                        at, onward = (by_row, height) if plane == BY_ROW else (by_column, width)
                        for k in range(size):
                            word = planes[plane, at + k]
                            blocks[np.uint64(n_blocks), plane, k] = word & np.uint64(0xFFFFFFFF)
                            planes[plane, at + onward + k] |= word >> np.uint64(BLOCK)
                            planes[plane, at + k] = 0
                    places[n_blocks] = row % TILE // BLOCK * (TILE // BLOCK) + column % TILE // BLOCK
                    n_blocks += 1
            if n_blocks > first:
                pieces[n_pieces, 0], pieces[n_pieces, 1] = i, j
                pieces[n_pieces, 2], pieces[n_pieces, 3] = first, n_blocks
                n_pieces += 1
    return n_pieces, n_blocks
