"""Writing the rays that `ogm.kernels.rays` has traced into a map's tiles."""

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel
from ogm.kernels.layout import BLOCK, BY_COLUMN, BY_ROW, HITS, TILE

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
    cells, by_row = tile.reshape(tile.size), blocks.reshape(blocks.size)[BY_ROW * BLOCK :]
    (miss, hit), (low, high) = steps, clamp
    # Adding this changes no cell. Were the compiler to see that, it would use masked stores, which before Zen 4
    # are ten times slower on AMD's processors.
    nothing = -abs(miss - miss)
    # A width that the compiler cannot know gets vector instructions; a constant would only be unrolled.
    width = np.uint64(blocks.shape[2])
    for piece in range(len(pieces)):
        if pieces[piece, 0] != key[0] or pieces[piece, 1] != key[1]:
            continue
        for block in range(np.uint64(pieces[piece, 2]), np.uint64(pieces[piece, 3])):
            in_columns = np.uint32(0)
            for c in range(width):
                in_columns = np.uint32(in_columns | blocks[block, BY_COLUMN, c] | blocks[block, HITS, c])
            for band in range(0, BLOCK, 8):
                # As tuples, the band's eight words and bits stay in registers.
                w, b, i, j = by_row, _BITS, np.int64(block) * 3 * BLOCK + band, band
                rows = w[i], w[i + 1], w[i + 2], w[i + 3], w[i + 4], w[i + 5], w[i + 6], w[i + 7]
                bits = b[j], b[j + 1], b[j + 2], b[j + 3], b[j + 4], b[j + 5], b[j + 6], b[j + 7]
                if not (in_columns >> band & 255 or max(rows)):
                    continue
                corner = np.uint64(_corner(places[block]) + band * TILE)
                for c in range(width):
                    hits = blocks[block, HITS, c]
                    touched = np.uint32(blocks[block, BY_COLUMN, c] | hits)
                    for k in range(8):
                        at = corner + c + np.uint64(k * TILE)
                        new = cells[at] + (hit if np.uint32(hits & bits[k]) else miss)
                        new = low if new < low else new
                        new = high if new > high else new
                        cells[at] = new if np.uint32(touched & bits[k] | rows[k] & _BITS[c]) else cells[at] + nothing


@kernel
def paint(
    tile: NDArray[np.uint8],
    key: tuple[int, int],
    pieces: NDArray[np.int64],
    places: NDArray[np.uint8],
    blocks: NDArray[np.uint32],
) -> None:
    """Raise the cells of one tile to 1 where a scan crosses them, and to 2 where it has a return."""
    cells = tile.reshape(tile.size)
    for piece in range(len(pieces)):
        if pieces[piece, 0] != key[0] or pieces[piece, 1] != key[1]:
            continue
        for block in range(pieces[piece, 2], pieces[piece, 3]):
            for r in range(BLOCK):
                start, in_row = _corner(places[block]) + r * TILE, blocks[block, BY_ROW, r]
                for c in range(blocks.shape[2]):
                    crossed, hit = (in_row >> c | blocks[block, BY_COLUMN, c] >> r) & 1, blocks[block, HITS, c] >> r & 1
                    cells[np.uint64(start + c)] = max(cells[np.uint64(start + c)], crossed, 2 * hit)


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
