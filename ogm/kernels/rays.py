"""Exact ray traversal: from scans to the cells of a lattice that their rays cross or end in.

The result is plain: for each scan, the set of cells through whose inside a ray passes, with the sensor's cell and those
in which rays end, and the set of cells that hold a return. `ogm.kernels.planes` finds them.

A footprint does not depend on the map, so scans can be traced on any number of threads. It is cut into
*pieces*, one for each scan and tile, so a tile can be updated on its own. A piece is a run of *blocks*
of 32 x 32 cells, and a block is 32 words of each plane.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel
from ogm.kernels.layout import BLOCK, BY_COLUMN, EDGE_TOLERANCE, TILE
from ogm.kernels.planes import (
    BOTH,
    CHUNK,
    FREES,
    MARKS,
    WINDOW,
    cell_bit,
    higher,
    lower,
    mark_cell,
    mark_scan,
    new_planes,
    pack,
    plane_size,
    whole_blocks,
)

#: What lies at the end of a ray. Rays of any other kind are left out.
ENDS_FREE, ENDS_IN_HIT = 0, 1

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
    ends = np.empty((2 * longest // CHUNK + 1, 5 * CHUNK), np.float64)
    planes, plans = new_planes(0), (np.empty(9 * CHUNK, np.int32), np.empty(2 * CHUNK, np.float64))
    pieces = np.empty((4 * len(poses), 4), np.int64)
    places, blocks = np.empty(40 * len(poses), np.uint8), np.empty((40 * len(poses), 3, BLOCK), np.uint32)
    n_pieces = n_blocks = int(len(poses) < 0)  # A literal 0 would have each helper compiled twice.
    for scan in range(len(poses)):
        column, x = _split((poses[scan, 0, 3] - lattice[0]) / lattice[2])
        row, y = _split((poses[scan, 1, 3] - lattice[1]) / lattice[2])
        own = slice(starts[scan], starts[scan + 1])
        n_ends, reach = _aim(points[own], kinds[own], free_from[own], poses[scan], x, y, lattice[2], ranges, ends)
        row_low, row_high = max(row + reach[0], bounds[0]), min(row + reach[1], bounds[1])
        column_low, column_high = max(column + reach[2], bounds[2]), min(column + reach[3], bounds[3])
        if n_ends == 0 or row_low >= row_high or column_low >= column_high:
            continue
        boxes[scan, 0], boxes[scan, 1], boxes[scan, 2], boxes[scan, 3] = row_low, row_high, column_low, column_high
        n_rows, n_columns = float(row_high - row_low), float(column_high - column_low)
        if n_rows * n_columns > limits[0] or max(n_rows, n_columns) > limits[1]:
            continue
        for bottom in range(row_low - row_low % BLOCK, row_high, WINDOW):
            for left in range(column_low - column_low % BLOCK, column_high, WINDOW):
                rows = max(row_low - bottom, 0), min(row_high - bottom, WINDOW)
                columns = max(column_low - left, 0), min(column_high - left, WINDOW)
                height, width = whole_blocks(rows[1]), whole_blocks(columns[1])
                n_words = height * width // BLOCK
                if plane_size(planes) < n_words + WINDOW:
                    planes = new_planes(n_words + n_words // 4)
                if len(places) < n_blocks + n_words // BLOCK:
                    most = 2 * (n_blocks + n_words // BLOCK)
                    places = _copied(places, np.empty(most, np.uint8))
                    blocks = _copied(blocks, np.empty((most, 3, BLOCK), np.uint32))
                if len(pieces) < n_pieces + (WINDOW // TILE + 1) ** 2:
                    pieces = _copied(pieces, np.empty((2 * len(pieces) + (WINDOW // TILE + 1) ** 2, 4), np.int64))

                mark_scan(planes, rows, columns, row - bottom, column - left, ends, n_ends, plans)
                if frees_sensor and rows[0] <= row - bottom < rows[1] and columns[0] <= column - left < columns[1]:
                    mark_cell(planes, BY_COLUMN, int(cell_bit(row - bottom, column - left, width)))
                window = (bottom, bottom + height, left, left + width)
                n_pieces, n_blocks = pack(planes, window, pieces, n_pieces, places, blocks, n_blocks)
    return boxes, pieces[:n_pieces], places[:n_blocks], blocks[:n_blocks]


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
) -> tuple[int, tuple[int, int, int, int]]:
    """Fill in the rays' two ends, from the sensor's cell, and count and bound them.

    A return that lies beyond the free part of its ray becomes a ray of its own.
    """
    xx, xy, xz = pose[0, 0] / resolution, pose[0, 1] / resolution, pose[0, 2] / resolution
    yx, yy, yz = pose[1, 0] / resolution, pose[1, 1] / resolution, pose[1, 2] / resolution
    far = _FAR * resolution
    hit_range, free_range = min(ranges[0], far), min(ranges[0], ranges[1], far)
    slack = 1 + 1e-12  # A range that equals a limit stays within it after a sine and a cosine.
    within_reach = free_range * free_range * slack
    values, n = ends.reshape(ends.size), 0
    x_low, x_high, y_low, y_high = x, x, y, y
    for i in range(len(points)):
        if kinds[i] > ENDS_IN_HIT:
            continue
        a, b, c = points[i, 0], points[i, 1], points[i, 2] if points.shape[1] == 3 else 0.0
        if kinds[i] == ENDS_IN_HIT and a * a + b * b + c * c <= within_reach and not len(free_from):
            # A short cut for a laser's usual ray.
            end_x, end_y = x + (xx * a + xy * b + xz * c), y + (yx * a + yy * b + yz * c)
            _put(values, n, x, y, end_x, end_y, BOTH)
            n += 1
        else:
            largest = higher(higher(abs(a), abs(b)), abs(c))
            if largest > 2 * far:  # Its square might overflow.
                a, b, c = a / largest * 2 * far, b / largest * 2 * far, c / largest * 2 * far
            squared = a * a + b * b + c * c
            dx, dy = xx * a + xy * b + xz * c, yx * a + yy * b + yz * c
            share = 1.0 if squared <= within_reach else free_range / math.sqrt(squared)
            begin, end_x, end_y = free_from[i] if len(free_from) else 0.0, x, y
            is_hit = kinds[i] == ENDS_IN_HIT and squared <= hit_range * hit_range * slack
            if begin < share:
                end_x, end_y = x + share * dx, y + share * dy
                _put(values, n, x + begin * dx, y + begin * dy, end_x, end_y, BOTH if is_hit and share == 1 else FREES)
                n += 1
            if is_hit and not begin < share == 1:
                end_x, end_y = x + dx, y + dy
                _put(values, n, end_x, end_y, end_x, end_y, MARKS)
                n += 1
        x_low, x_high = lower(x_low, end_x), higher(x_high, end_x)
        y_low, y_high = lower(y_low, end_y), higher(y_high, end_y)
    return n, (min(_cell(y_low), 0), max(_cell(y_high), 0) + 1, min(_cell(x_low), 0), max(_cell(x_high), 0) + 1)


@inlined
def _put(values: NDArray[np.float64], n: int, x: float, y: float, end_x: float, end_y: float, does: float) -> None:
    at = 5 * n - 4 * (n & CHUNK - 1)
    values[np.uint64(at)], values[np.uint64(at + CHUNK)], values[np.uint64(at + 4 * CHUNK)] = x, y, does
    values[np.uint64(at + 2 * CHUNK)], values[np.uint64(at + 3 * CHUNK)] = end_x, end_y
