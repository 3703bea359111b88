"""Updating a square of 8 x 8 cells, plainly and in vector instructions.

Cells that stay as they are get written too, because masked stores are very slow on AMD's processors before Zen 4.
"""

from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from ogm.kernels.layout import BLOCK, BY_COLUMN, BY_ROW, HITS, TILE
from ogm.kernels.vectors import INT32, INT64, Code, vector_form

SIDE = 8


def add_to_square(
    cells: NDArray[np.float32], at: int, words: NDArray[np.uint32], block: int, row: int, column: int, values: Any
) -> None:
    """Update the square that starts at this row and column of a block, whose first cell and word are `at` and `block`.

    `values` are (miss, hit, low, high). This is the plain statement; compiled code gets the vector form below.
    """
    miss, hit, low, high = values
    for r in range(row, row + SIDE):
        for c in range(column, column + SIDE):
            is_hit = words[block + HITS * BLOCK + c] >> r & 1
            if is_hit or words[block + BY_ROW * BLOCK + r] >> c & 1 or words[block + BY_COLUMN * BLOCK + c] >> r & 1:
                cells[at + r * TILE + c] = min(max(cells[at + r * TILE + c] + (hit if is_hit else miss), low), high)


@vector_form(add_to_square)
def _add_in_vectors(
    code: Code, cells: Any, at: Any, words: Any, block: Any, row: Any, column: Any, values: Any
) -> None:
    integers, floats = ir.VectorType(INT32, SIDE), ir.VectorType(ir.FloatType(), SIDE)
    spread = partial(code.spread, lanes=SIDE)
    miss, hit, low, high = map(spread, values)
    nothing = code.fmul(code.fmul(miss, miss), floats([-0.0] * SIDE))  # A -0.0 that the compiler cannot foresee.
    # A cell's bit is shifted into the sign, which is all that a blend looks at.
    last_row_up = spread(code.sub(INT32(BLOCK - SIDE), code.trunc(row, INT32)))
    columns_up = code.sub(integers([BLOCK - 1 - k for k in range(SIDE)]), spread(code.trunc(column, INT32)))
    hits, crossed = (
        code.shl(code.read(integers, words, block, column, k * BLOCK), last_row_up) for k in (HITS, BY_COLUMN)
    )
    touched, first_cell = code.or_(hits, crossed), code.add(code.add(at, column), code.mul(row, INT64(TILE)))
    olds = [code.read(floats, cells, first_cell, r * TILE) for r in range(SIDE)]
    for r, old in reversed(list(enumerate(olds))):
        in_row = code.shl(spread(code.read(INT32, words, block, row, BY_ROW * BLOCK + r)), columns_up)
        new = code.fadd(old, code.select(code.icmp_signed("<", hits, integers(None)), hit, miss))
        new = code.select(code.fcmp_ordered("<", new, low), low, new)
        new = code.select(code.fcmp_ordered(">", new, high), high, new)
        changes = code.icmp_signed("<", code.or_(touched, in_row), integers(None))
        code.write(code.select(changes, new, code.fadd(old, nothing)), cells, first_cell, r * TILE)
        hits, touched = code.add(hits, hits), code.add(touched, touched)
