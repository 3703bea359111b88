"""Writing the rays that `ogm.kernels.rays` has traced into a map's tiles."""

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel
from ogm.kernels.layout import BLOCK, BY_COLUMN, BY_ROW, HITS, TILE, TILE_BITS
from ogm.kernels.squares import SIDE, add_to_square

#: Below any log-odds, and finite, as a stored map's cells are.
MET = np.float32(-(2.0**121))
_ENDLESS = np.float32(np.inf)
_BITS = (1 << np.arange(BLOCK)).astype(np.uint32)


@inlined
def _corner(place: np.uint8) -> int:
    """The flat index, within its tile, of a block's first cell."""
    return (int(place) // (TILE // BLOCK) * TILE + int(place) % (TILE // BLOCK)) * BLOCK


@kernel
def add_clamped(
    tile: NDArray[np.float32],
    key: tuple[int, int],
    pieces: NDArray[np.int64],
    places: NDArray[np.uint8],
    blocks: NDArray[np.uint32],
    steps: tuple[np.float32, np.float32],
    clamp: tuple[np.float32, np.float32],
) -> None:
    """Add the (miss, hit) `steps` to the cells of one tile, scan by scan."""
    cells, words = tile.reshape(tile.size), blocks.reshape(blocks.size)
    values, squares = (steps[0], steps[1], clamp[0], clamp[1]), np.empty((TILE // SIDE) ** 2 + 1, np.int64)
    pairs = words.view(np.int64)
    for piece in range(len(pieces)):
        if pieces[piece, 0] != key[0] or pieces[piece, 1] != key[1]:
            continue
        for listed in range(_list_squares(pairs, pieces[piece, 2], pieces[piece, 3], squares)):
            block, square = squares[listed] >> 4, squares[listed] & 15
            at = _corner(places[np.uint64(block)])
            add_to_square(cells, at, words, 3 * BLOCK * block, (square >> 2) * SIDE, (square & 3) * SIDE, values)


@kernel
def add_to_partial(
    tiles: tuple[NDArray[np.float32], ...],
    key: tuple[int, int],
    pieces: NDArray[np.int64],
    places: NDArray[np.uint8],
    blocks: NDArray[np.uint32],
    steps: tuple[np.float32, np.float32],
    clamp: tuple[np.float32, np.float32],
) -> None:
    """`add_clamped` for the (shift, low, high) of `ogm.jobs.partial_map`, of which the first is not clamped.

    Once low and high have met in all cells of a square, only low matters there, and high is set to `MET`.
    """
    shift, low, high = tiles[0].reshape(-1), tiles[1].reshape(-1), tiles[2].reshape(-1)
    words, squares = blocks.reshape(blocks.size), np.empty((TILE // SIDE) ** 2 + 1, np.int64)
    values, free = (steps[0], steps[1], clamp[0], clamp[1]), (steps[0], steps[1], -_ENDLESS, _ENDLESS)
    pairs = words.view(np.int64)
    for piece in range(len(pieces)):
        if pieces[piece, 0] != key[0] or pieces[piece, 1] != key[1]:
            continue
        for listed in range(_list_squares(pairs, pieces[piece, 2], pieces[piece, 3], squares)):
            block, square = squares[listed] >> 4, squares[listed] & 15
            at, row, column = _corner(places[np.uint64(block)]), (square >> 2) * SIDE, (square & 3) * SIDE
            first = at + row * TILE + column
            add_to_square(low, at, words, 3 * BLOCK * block, row, column, values)
            if high[np.uint64(first)] == MET:
                continue
            add_to_square(high, at, words, 3 * BLOCK * block, row, column, values)
            add_to_square(shift, at, words, 3 * BLOCK * block, row, column, free)
            if piece % 8:  # Looking takes longer than adding.
                continue
            apart = False
            for k in range(SIDE * SIDE):
                cell = np.uint64(first + (k >> 3) * TILE + (k & 7))
                apart |= low[cell] != high[cell]
            for k in range(0 if apart else SIDE * SIDE):
                high[first + (k >> 3) * TILE + (k & 7)] = MET


@inlined
def _list_squares(pairs: NDArray[np.int64], first: int, end: int, squares: NDArray[np.int64]) -> np.uint64:
    """Count and list the squares that have a mark. Half have none, and this way no branch is guessed wrongly."""
    n = np.uint64(0)
    for block in range(first, end):
        rows = _by_square(pairs, block, BY_ROW)
        columns, hits = _by_square(pairs, block, BY_COLUMN), _by_square(pairs, block, HITS)
        for i in range(4):
            for j in range(4):
                squares[n] = 16 * block + 4 * i + j
                n += np.uint64((rows[i] >> SIDE * j | (columns[j] | hits[j]) >> SIDE * i) & 255 != 0)
    return n


@kernel
def _by_square(pairs: NDArray[np.int64], block: int, plane: int) -> tuple[int, int, int, int]:
    """The bits that are set in any of each eight words of a block's plane, which come in pairs."""
    at = (3 * block + plane) * (BLOCK // 2)
    return _any(pairs, at), _any(pairs, at + 4), _any(pairs, at + 8), _any(pairs, at + 12)


@kernel
def _any(pairs: NDArray[np.int64], at: int) -> int:
    both = pairs[np.uint64(at)] | pairs[np.uint64(at + 1)] | pairs[np.uint64(at + 2)] | pairs[np.uint64(at + 3)]
    return both | both >> BLOCK


@kernel
def paint(
    marks: NDArray[np.uint8],
    bottom: int,
    left: int,
    pieces: NDArray[np.int64],
    places: NDArray[np.uint8],
    blocks: NDArray[np.uint32],
) -> None:
    """Raise `marks`, which start at this cell, to 1 where a scan crosses them, and to 2 where it has a return."""
    for piece in range(len(pieces)):
        for block in range(pieces[piece, 2], pieces[piece, 3]):
            row = pieces[piece, 0] * TILE + _corner(places[block]) // TILE - bottom
            column = pieces[piece, 1] * TILE + _corner(places[block]) % TILE - left
            first, end = max(-column, 0), min(marks.shape[1] - column, BLOCK)
            bits, by_column, hits = _BITS[first:end], blocks[block, BY_COLUMN, first:], blocks[block, HITS, first:]
            for r in range(max(-row, 0), min(marks.shape[0] - row, BLOCK) if first < end else 0):
                in_row, bit, line = blocks[block, BY_ROW, r], _BITS[r], marks[row + r, column + first :]
                for c in range(len(bits)):
                    crossed = (np.uint32(in_row & bits[c]) | np.uint32(by_column[c] & bit)) != 0
                    line[c] = max(line[c], np.uint8(2 if np.uint32(hits[c] & bit) else crossed))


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


@kernel
def take_out(
    cells: NDArray[np.int64], pieces: NDArray[np.int64], places: NDArray[np.uint8], blocks: NDArray[np.uint32]
) -> NDArray[np.bool_]:
    """Whether one scan's rays cross each (row, column). Afterwards they cross none of them."""
    crossed, words = np.zeros(len(cells), np.bool_), blocks.reshape(blocks.size)
    # The blocks of the last cell's tile by their place, or -1.
    i, j, in_tile = 2**62, 2**62, np.empty((TILE // BLOCK) ** 2, np.int64)
    for k in range(len(cells)):
        row, column = cells[k, 0], cells[k, 1]
        if row >> TILE_BITS != i or column >> TILE_BITS != j:
            i, j = row >> TILE_BITS, column >> TILE_BITS
            in_tile[:] = -1
            for piece in range(len(pieces)):
                if pieces[piece, 0] == i and pieces[piece, 1] == j:
                    for each in range(pieces[piece, 2], pieces[piece, 3]):
                        in_tile[places[each]] = each
        block = in_tile[np.uint64((row & TILE - 1) // BLOCK * (TILE // BLOCK) + (column & TILE - 1) // BLOCK)]
        if block >= 0:
            r, c = row & BLOCK - 1, column & BLOCK - 1
            in_row, in_column = (
                np.uint64((3 * block + BY_ROW) * BLOCK + r),
                np.uint64((3 * block + BY_COLUMN) * BLOCK + c),
            )
            crossed[k] = (words[in_row] >> c | words[in_column] >> r) & 1
            words[in_row] &= ~(1 << c)
            words[in_column] &= ~(1 << r)
    return crossed


@kernel
def pack_marks(
    marks: NDArray[np.uint8], bottom: int, left: int
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.uint8], NDArray[np.uint32]]:
    """The inverse of `paint`: what `ogm.kernels.rays.trace` gives for a scan, from marks that start at this cell."""
    top, right = bottom + marks.shape[0], left + marks.shape[1]
    most = (marks.shape[0] // BLOCK + 2) * (marks.shape[1] // BLOCK + 2)
    pieces, places = np.empty((most, 4), np.int64), np.empty(most, np.uint8)
    blocks, boxes = np.empty((most, 3, BLOCK), np.uint32), np.empty((most, 4), np.int64)
    words, n = np.empty((2, marks.shape[1] + 2 * BLOCK), np.uint32), 0
    crossed, hit, n_pieces = words[0, left % BLOCK :], words[1, left % BLOCK :], 0
    for row in range(bottom - bottom % BLOCK, top, BLOCK):
        words[:] = 0
        for r in range(max(row, bottom), min(row + BLOCK, top)):
            line, bit = marks[r - bottom], _BITS[r - row]
            for c in range(len(line)):
                crossed[c] |= bit if line[c] else np.uint32(0)
                hit[c] |= bit if line[c] > 1 else np.uint32(0)
        for at, column in enumerate(range(left - left % BLOCK, right, BLOCK)):
            rows, first, last = 0, BLOCK, 0
            for c in range(BLOCK):
                word = words[0, at * BLOCK + c]
                blocks[n, BY_ROW, c], blocks[n, BY_COLUMN, c], blocks[n, HITS, c] = 0, word, words[1, at * BLOCK + c]
                if word:
                    rows, first, last = rows | word, min(first, c), c
            if not rows:
                continue
            low, high = int(np.log2(rows & -rows) + 0.5), int(np.log2(rows + 0.5))
            boxes[n, 0], boxes[n, 1], boxes[n, 2], boxes[n, 3] = (
                row + low,
                row + high + 1,
                column + first,
                column + last + 1,
            )
            if not (n_pieces and pieces[n_pieces - 1, 0] == row // TILE and pieces[n_pieces - 1, 1] == column // TILE):
                pieces[n_pieces, 0], pieces[n_pieces, 1], pieces[n_pieces, 2] = row // TILE, column // TILE, n
                n_pieces += 1
            places[n] = row % TILE // BLOCK * (TILE // BLOCK) + column % TILE // BLOCK
            pieces[n_pieces - 1, 3] = n = n + 1
    return boxes[:n], pieces[:n_pieces], places[:n], blocks[:n]
