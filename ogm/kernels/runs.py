"""Marking four runs of cells at once, plainly and in vector instructions.

The compiler will not vectorise so short a loop, so it is written in LLVM's vector types, which any processor can run.
Numba notices changes only in a kernel's own file: after editing this one, delete ``__pycache__``.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

LANES = 4
#: Where a run ends is kept in fixed point, with so many binary places.
PLACES = 47
#: A ray that passes this close to a corner, in cells, goes through it and crosses neither cell beside it.
CORNER = 1e-10
#: An edge holds `DOWN` already, so it rounds down to the next run's first cell, and with `UP` to its own run's end.
DOWN = int(CORNER * 2**PLACES)
UP = int((1 - CORNER) * 2**PLACES) - DOWN


def mark_runs(words: NDArray[np.uint64], at: Any, step: Any, n: Any, low: Any, edge: Any, length: Any) -> None:
    """Set a run of bits, all below bit 64, in each of `n` words from `at` on, but at most in `LANES`.

    `step` is 1 or -1. The first run goes from `low` to `edge`, and each next one `length` further. This is the plain
    statement; compiled code gets the vector form below, which also rewrites the words of the lanes that it leaves out.
    """
    for k in range(min(int(n), LANES)):
        end = int(edge) + k * int(length)
        first = end - int(length) >> PLACES if k else int(low)
        words[int(at) + (k if step == 1 else -k)] |= np.uint64((1 << (end + UP >> PLACES)) - (1 << first))


@intrinsic
def _in_vectors(typing: Any, words, at, step, n, low, edge, length) -> Any:  # type: ignore[no-untyped-def]  # noqa: ANN001
    def build(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        at, step, n, low, edge, length = arguments[1:]
        word = ir.IntType(64)
        vector = ir.VectorType(word, LANES)

        def spread(value: Any) -> Any:
            first = code.insert_element(vector(None), value, ir.IntType(32)(0))
            return code.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

        back = code.and_(code.ashr(step, word(63)), word(LANES - 1))
        k, places = code.xor(vector(list(range(LANES))), spread(back)), spread(word(PLACES))
        end = code.add(spread(edge), code.mul(k, spread(length)))
        first = code.lshr(code.sub(end, spread(length)), places)
        first = code.select(code.icmp_signed("==", k, vector(None)), spread(low), first)
        one = code.zext(code.icmp_signed("<", k, spread(n)), vector)
        runs = code.sub(code.shl(one, code.lshr(code.add(end, spread(word(UP))), places)), code.shl(one, first))
        data = context.make_array(signature.args[0])(context, code, arguments[0]).data
        place = code.bitcast(code.gep(data, [code.sub(at, back)]), vector.as_pointer())
        code.store(code.or_(code.load(place, typ=vector, align=8), runs), place, align=8)
        return context.get_dummy_value()

    return types.void(words, *[types.uint64] * 6), build


@overload(mark_runs, inline="always", strict=False)
def _compiled(words, at, step, n, low, edge, length):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return lambda words, at, step, n, low, edge, length: _in_vectors(words, at, step, n, low, edge, length)
