"""Updating a square of 8 x 8 cells, plainly and in vector instructions.

The compiler gains little on so short a loop, so it is written in LLVM's vector types, which any processor can run.
Cells that stay as they are get written too, because masked stores are very slow on AMD's processors before Zen 4.
Numba notices changes only in a kernel's own file: after editing this one, delete ``__pycache__``.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

from ogm.kernels.layout import BLOCK, BY_COLUMN, BY_ROW, HITS, TILE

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


@intrinsic
def _in_vectors(typing: Any, cells, at, words, block, row, column, values) -> Any:  # type: ignore[no-untyped-def]  # noqa: ANN001
    def build(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        _, at, _, block, row, column, values = arguments
        word = ir.IntType(32)
        integers, floats = ir.VectorType(word, SIDE), ir.VectorType(ir.FloatType(), SIDE)

        def place(array: int, kind: Any, *steps: Any) -> Any:
            address = context.make_array(signature.args[array])(context, code, arguments[array]).data
            for step in steps:
                address = code.gep(address, [word(step) if isinstance(step, int) else step])
            return code.bitcast(address, kind.as_pointer())

        def load(array: int, kind: Any, *steps: Any) -> Any:
            return code.load(place(array, kind, *steps), typ=kind, align=4)

        def spread(value: Any) -> Any:
            first = code.insert_element(ir.VectorType(value.type, SIDE)(None), value, word(0))
            return code.shuffle_vector(first, first, integers(None))

        miss, hit, low, high = (spread(code.extract_value(values, k)) for k in range(4))
        nothing = code.fmul(code.fmul(miss, miss), floats([-0.0] * SIDE))  # A -0.0 that the compiler cannot foresee.
        # A cell's bit is shifted into the sign, which is all that a blend looks at.
        last_row_up = spread(code.sub(word(BLOCK - SIDE), code.trunc(row, word)))
        columns_up = code.sub(integers([BLOCK - 1 - k for k in range(SIDE)]), spread(code.trunc(column, word)))
        hits, crossed = (code.shl(load(2, integers, block, column, k * BLOCK), last_row_up) for k in (HITS, BY_COLUMN))
        touched, first_cell = code.or_(hits, crossed), code.add(code.add(at, column), code.mul(row, row.type(TILE)))
        for r in reversed(range(SIDE)):
            in_row = code.shl(spread(load(2, word, block, row, BY_ROW * BLOCK + r)), columns_up)
            old = load(0, floats, first_cell, r * TILE)
            new = code.fadd(old, code.select(code.icmp_signed("<", hits, integers(None)), hit, miss))
            new = code.select(code.fcmp_ordered("<", new, low), low, new)
            new = code.select(code.fcmp_ordered(">", new, high), high, new)
            new = code.select(
                code.icmp_signed("<", code.or_(touched, in_row), integers(None)), new, code.fadd(old, nothing)
            )
            code.store(new, place(0, floats, first_cell, r * TILE), align=4)
            hits, touched = code.add(hits, hits), code.add(touched, touched)
        return context.get_dummy_value()

    return types.void(cells, types.int64, words, *[types.int64] * 3, values), build


@overload(add_to_square, inline="always", strict=False)
def _compiled(cells, at, words, block, row, column, values):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return lambda cells, at, words, block, row, column, values: _in_vectors(
        cells, at, words, block, row, column, values
    )
