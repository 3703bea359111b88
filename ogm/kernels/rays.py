"""Exact ray traversal: from scans to the footprints that they leave on a lattice of cells.

A ray crosses the cell that it starts in, and one more at each cell edge that it passes. So there is one
loop over the vertical edges and one over the horizontal edges, and neither has a branch. A scan's cells
are marked in a byte mask, which makes a cell count once however many rays cross it, and the mask is
packed into bits.

A footprint does not depend on the map, so scans can be traced on any number of threads. It is cut into
*pieces*, one for each scan and tile, so a tile can be updated on its own. A piece is a run of *blocks*
of 8 rows by 32 columns. A block is 64 bytes: one for each column with a bit for each crossed row, then
the same for the cells that hold a return. No cell has both bits.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel
from ogm.kernels.layout import EDGE_TOLERANCE, TILE

#: What lies at the end of a ray. Rays of any other kind are left out.
ENDS_FREE, ENDS_IN_HIT = 0, 1

_ROWS, _COLUMNS = 8, 32
_CROSSED, _HIT = 1, 2
# A ray that passes this close to a corner, in cells, goes through it and crosses neither cell beside it.
_CORNER = 1e-10
# The mask covers at most this many cells a side; a larger scan is traced in several windows.
_WINDOW = 8 * TILE
# Fixed point with this many binary places leaves room for a position in a window.
_PLACES = 50
_ONE = float(2**_PLACES)
# Nothing lies further than this many cells away, which keeps every index within int64.
_FAR = float(2**50)
_LOW_BITS = np.uint64(0x0101010101010101)


@kernel
def trace(
    points: NDArray[np.float64],
    kinds: NDArray[np.uint8],
    starts: NDArray[np.int64],
    poses: NDArray[np.float64],
    lattice: tuple[float, float, float],
    ranges: tuple[float, float],
    bounds: tuple[int, int, int, int],
    max_cells: float,
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.uint8], NDArray[np.uint64]]:
    """Trace the rays of several scans.

    Parameters
    ----------
    points, kinds : (n, 2 or 3), (n,)
        The finite end of each ray in its sensor's frame, and what lies there.
    starts, poses : (n_scans + 1,), (n_scans, 4, 4)
        Where each scan's points begin, and its sensor in the lattice's frame.
    lattice
        The x and y of the lower corner of cell (0, 0), and the side of a cell.
    ranges
        Beyond the first a return marks nothing, beyond the second a ray frees nothing.
    bounds
        The half-open rows and columns to which rays are clipped.
    max_cells
        A scan whose box is larger is not traced; the caller sees that from the box.

    Returns
    -------
    boxes : (n_scans, 4)
        The half-open rows and columns that each scan touches.
    pieces : (n_pieces, 4)
        Tile row, tile column, first block and end block, in the order of the scans.
    places, blocks : (n_blocks,), (n_blocks, 8)
        Each block's number within its tile, row by row, and its bits.
    """
    boxes = np.zeros((len(poses), 4), np.int64)
    ends = np.empty((len(points), 2), np.float64)
    hits = np.empty((len(points), 2), np.int64)
    mask = np.zeros(0, np.uint8)
    pieces = np.empty((4 * len(poses), 4), np.int64)
    places, blocks = np.empty(128 * len(poses), np.uint8), np.empty((128 * len(poses), 8), np.uint64)
    n_pieces = n_blocks = 0
    for scan in range(len(poses)):
        column, x = _split((poses[scan, 0, 3] - lattice[0]) / lattice[2])
        row, y = _split((poses[scan, 1, 3] - lattice[1]) / lattice[2])
        own = slice(starts[scan], starts[scan + 1])
        n_ends, n_hits, reach = _aim(points[own], kinds[own], poses[scan], x, y, lattice[2], ranges, ends, hits)
        row_low, row_high = max(row + reach[0], bounds[0]), min(row + reach[1], bounds[1])
        column_low, column_high = max(column + reach[2], bounds[2]), min(column + reach[3], bounds[3])
        if n_ends == 0 or row_low >= row_high or column_low >= column_high:
            continue
        boxes[scan, 0], boxes[scan, 1], boxes[scan, 2], boxes[scan, 3] = row_low, row_high, column_low, column_high
        if float(row_high - row_low) * float(column_high - column_low) > max_cells:
            continue
        for bottom in range(row_low - row_low % _ROWS, row_high, _WINDOW):
            for left in range(column_low - column_low % _COLUMNS, column_high, _WINDOW):
                clip = (
                    max(row_low - bottom, 0),
                    min(row_high - bottom, _WINDOW),
                    max(column_low - left, 0),
                    min(column_high - left, _WINDOW),
                )
                height, width = _round_up(clip[1], _ROWS), _round_up(clip[3], _COLUMNS)
                stride = width | _COLUMNS  # Never a large power of two, whose rows would share cache sets.
                if len(mask) < height * stride:
                    mask = np.zeros(_round_up(2 * height * stride, 8), np.uint8)
                _mark(mask, stride, clip, row - bottom, column - left, x, y, ends[:n_ends], hits[:n_hits])

                most = n_blocks + (height // _ROWS) * (width // _COLUMNS)
                if len(places) < most:
                    places, blocks = _longer(places, blocks, n_blocks, 2 * most)
                most = n_pieces + (height // TILE + 2) * (width // TILE + 2)
                if len(pieces) < most:
                    pieces = _more_pieces(pieces, n_pieces, 2 * most)
                window = (bottom, bottom + height, left, left + width)
                n_pieces, n_blocks = _pack(mask, stride, window, pieces, n_pieces, places, blocks, n_blocks)
    return boxes, pieces[:n_pieces], places[:n_blocks], blocks[:n_blocks]


@inlined
def _round_up(value: int, multiple: int) -> int:
    return (value + multiple - 1) // multiple * multiple


@inlined
def _cell(position: float) -> int:
    return int(np.floor(position + EDGE_TOLERANCE))


@inlined
def _split(position: float) -> tuple[int, float]:
    """A position in cells as its cell and its place in that cell. Rays are worked out from there."""
    position = min(max(position, -_FAR), _FAR)
    return _cell(position), position - _cell(position)


@kernel
def _longer(
    places: NDArray[np.uint8], blocks: NDArray[np.uint64], n: int, capacity: int
) -> tuple[NDArray[np.uint8], NDArray[np.uint64]]:
    new_places, new_blocks = np.empty(capacity, np.uint8), np.empty((capacity, 8), np.uint64)
    for i in range(n):
        new_places[i] = places[i]
        for j in range(8):
            new_blocks[i, j] = blocks[i, j]
    return new_places, new_blocks


@kernel
def _more_pieces(pieces: NDArray[np.int64], n: int, capacity: int) -> NDArray[np.int64]:
    longer = np.empty((capacity, 4), np.int64)
    for i in range(n):
        for j in range(4):
            longer[i, j] = pieces[i, j]
    return longer


@kernel
def _aim(
    points: NDArray[np.float64],
    kinds: NDArray[np.uint8],
    pose: NDArray[np.float64],
    x: float,
    y: float,
    resolution: float,
    ranges: tuple[float, float],
    ends: NDArray[np.float64],
    hits: NDArray[np.int64],
) -> tuple[int, int, tuple[int, int, int, int]]:
    """Fill in the rays' ends and the cells of the hits, both from the sensor's cell; count and bound them."""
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
        end_x, end_y = x + share * dx, y + share * dy
        ends[n_ends, 0], ends[n_ends, 1] = end_x, end_y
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
    mask: NDArray[np.uint8],
    stride: int,
    clip: tuple[int, int, int, int],
    row: int,
    column: int,
    x: float,
    y: float,
    ends: NDArray[np.float64],
    hits: NDArray[np.int64],
) -> None:
    """Mark one scan within `clip`. Its sensor is at (x, y) within the mask's cell (row, column)."""
    rows, columns = (clip[0] - row, clip[1] - row), (clip[2] - column, clip[3] - column)
    sensor = row * stride + column
    sensor_inside = rows[0] <= 0 < rows[1] and columns[0] <= 0 < columns[1]
    if sensor_inside:
        mask[sensor] = _CROSSED
    for i in range(len(ends)):
        dx, dy = ends[i, 0] - x, ends[i, 1] - y
        end_column, end_row = _cell(ends[i, 0]), _cell(ends[i, 1])
        if sensor_inside and rows[0] <= end_row < rows[1] and columns[0] <= end_column < columns[1]:
            _cross_edges(mask, sensor, 1, stride, x, y, dx, dy, end_column, end_row)
            _cross_edges(mask, sensor, stride, 1, y, x, dy, dx, end_row, end_column)
        else:
            _cross_edges_clipped(mask, sensor, 1, stride, x, y, dx, dy, end_column, end_row, columns, rows)
            _cross_edges_clipped(mask, sensor, stride, 1, y, x, dy, dx, end_row, end_column, rows, columns)
    for i in range(len(hits)):
        if rows[0] <= hits[i, 0] < rows[1] and columns[0] <= hits[i, 1] < columns[1]:
            mask[sensor + hits[i, 0] * stride + hits[i, 1]] = _HIT


@inlined
def _cross_edges(
    mask: NDArray[np.uint8],
    index: int,
    u_stride: int,
    v_stride: int,
    u: float,
    v: float,
    du: float,
    dv: float,
    u_end: int,
    v_end: int,
) -> None:
    """Mark the cell that a ray enters at each edge across axis u. It runs from cell (0, 0) to (u_end, v_end)."""
    n = abs(u_end)
    if n > 0:
        slope = dv / abs(du)
        first = v + (1 - u if u_end > 0 else u) * slope + math.copysign(_CORNER, dv)
        # With both ends held between the ray's own cells, no rounding can take a step outside the mask.
        low, high = float(min(v_end, 0)), max(v_end, 0) + 1 - 1e-12
        last = min(max(first + (n - 1) * slope, low), high)
        first = min(max(first, low), high)
        position = int(first * _ONE)
        step = int((int(last * _ONE) - position) / max(n - 1, 1) * (1 - 1e-15))
        u_step = u_stride if u_end > 0 else -u_stride
        for _ in range(n):
            index += u_step
            mask[np.uint64(index + (position >> _PLACES) * v_stride)] = _CROSSED
            position += step


@inlined
def _cross_edges_clipped(
    mask: NDArray[np.uint8],
    index: int,
    u_stride: int,
    v_stride: int,
    u: float,
    v: float,
    du: float,
    dv: float,
    u_end: int,
    v_end: int,
    u_clip: tuple[int, int],
    v_clip: tuple[int, int],
) -> None:
    """As `_cross_edges`, for a ray that starts or ends outside the mask."""
    low, high = min(v_end, 0), max(v_end, 0)
    if u_end != 0 and high >= v_clip[0] and low < v_clip[1]:
        slope = dv / du
        edge = (0 if u_end > 0 else 1) - u  # From the sensor to the edge by which cell 0 would be entered.
        start = v + math.copysign(_CORNER, dv)
        for entered in range(max(min(u_end, 1), u_clip[0]), min(max(u_end, -1) + 1, u_clip[1])):
            beside = int(np.floor(min(max(start + (entered + edge) * slope, low), high)))
            if v_clip[0] <= beside < v_clip[1]:
                mask[np.uint64(index + entered * u_stride + beside * v_stride)] = _CROSSED


@kernel
def _pack(
    mask: NDArray[np.uint8],
    stride: int,
    window: tuple[int, int, int, int],
    pieces: NDArray[np.int64],
    n_pieces: int,
    places: NDArray[np.uint8],
    blocks: NDArray[np.uint64],
    n_blocks: int,
) -> tuple[int, int]:
    """Move the marks of the mask, which covers the cells of `window`, into blocks. The mask is left clear."""
    words, pitch = mask.view(np.uint64), stride // 8
    bottom, top, left, right = window
    for i in range(bottom // TILE, (top - 1) // TILE + 1):
        for j in range(left // TILE, (right - 1) // TILE + 1):
            first = n_blocks
            for row in range(max(bottom, i * TILE), min(top, (i + 1) * TILE), _ROWS):
                for column in range(max(left, j * TILE), min(right, (j + 1) * TILE), _COLUMNS):
                    corner = (row - bottom) * pitch + (column - left) // 8
                    marks = np.uint64(0)
                    for r in range(_ROWS):
                        for w in range(4):
                            marks |= words[np.uint64(corner + r * pitch + w)]
                    if marks:
                        _pack_block(words, corner, pitch, blocks, n_blocks)
                        places[n_blocks] = row % TILE // _ROWS * (TILE // _COLUMNS) + column % TILE // _COLUMNS
                        n_blocks += 1
            if n_blocks > first:
                pieces[n_pieces, 0], pieces[n_pieces, 1] = i, j
                pieces[n_pieces, 2], pieces[n_pieces, 3] = first, n_blocks
                n_pieces += 1
    return n_pieces, n_blocks


@inlined
def _pack_block(words: NDArray[np.uint64], corner: int, pitch: int, blocks: NDArray[np.uint64], block: int) -> None:
    for w in range(4):
        crossed = hit = np.uint64(0)
        for r in range(_ROWS):
            at = np.uint64(corner + r * pitch + w)
            crossed |= (words[at] & _LOW_BITS) << np.uint64(r)
            hit |= ((words[at] >> np.uint64(1)) & _LOW_BITS) << np.uint64(r)
            words[at] = 0
        blocks[np.uint64(block), w], blocks[np.uint64(block), 4 + w] = crossed, hit


@kernel
def add_clamped(
    tile: NDArray[np.float32],
    key: tuple[int, int],
    pieces: NDArray[np.int64],
    places: NDArray[np.uint8],
    bits: NDArray[np.uint8],
    steps: tuple[np.float32, np.float32],
    clamp: tuple[np.float32, np.float32],
) -> None:
    """Add (miss, hit) `steps` to the cells of one tile, scan by scan. `bits` are the blocks as (n, 2, 32) bytes."""
    cells = tile.reshape(-1)
    (miss, hit), (low, high) = steps, clamp
    # A width that the compiler cannot know gets vector instructions; a constant would only be unrolled.
    width = np.uint64(bits.shape[2])
    for piece in range(len(pieces)):
        if pieces[piece, 0] != key[0] or pieces[piece, 1] != key[1]:
            continue
        for block in range(np.uint64(pieces[piece, 2]), np.uint64(pieces[piece, 3])):
            place = int(places[block])
            corner = place // (TILE // _COLUMNS) * _ROWS * TILE + place % (TILE // _COLUMNS) * _COLUMNS
            for r in range(_ROWS):
                start, bit = np.uint64(corner + r * TILE), np.uint8(1 << r)
                for c in range(width):
                    is_hit, is_crossed = bits[block, 1, c] & bit != 0, bits[block, 0, c] & bit != 0
                    old = cells[start + np.uint64(c)]
                    new = old + (hit if is_hit else miss)
                    new = low if new < low else new
                    new = high if new > high else new
                    cells[start + np.uint64(c)] = new if is_hit | is_crossed else old


@kernel
def paint(
    tile: NDArray[np.uint8],
    key: tuple[int, int],
    pieces: NDArray[np.int64],
    places: NDArray[np.uint8],
    bits: NDArray[np.uint8],
) -> None:
    """Raise the cells of one tile to 1 where a scan crosses them, and to 2 where it has a return."""
    for piece in range(len(pieces)):
        if pieces[piece, 0] != key[0] or pieces[piece, 1] != key[1]:
            continue
        for block in range(pieces[piece, 2], pieces[piece, 3]):
            row, column = divmod(int(places[block]), TILE // _COLUMNS)
            for r in range(_ROWS):
                cells = tile[row * _ROWS + r, column * _COLUMNS :]
                for c in range(bits.shape[2]):
                    cells[c] = max(cells[c], (bits[block, 0, c] >> r & 1) + 2 * (bits[block, 1, c] >> r & 1))


@kernel
def enclose(boxes: NDArray[np.int64]) -> tuple[int, int, int, int]:
    """The box round those of (n, 4) boxes that are not empty."""
    bottom = top = left = right = 0
    for i in range(len(boxes)):
        if boxes[i, 0] < boxes[i, 1]:
            if bottom == top:
                bottom, top, left, right = boxes[i, 0], boxes[i, 1], boxes[i, 2], boxes[i, 3]
            bottom, top = min(bottom, boxes[i, 0]), max(top, boxes[i, 1])
            left, right = min(left, boxes[i, 2]), max(right, boxes[i, 3])
    return int(bottom), int(top), int(left), int(right)
