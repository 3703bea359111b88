"""Marking eight runs of cells at once, in vector instructions.

The compiler will not vectorise so short a loop with gain, so it is written in LLVM's vector types, which any processor
can run. Numba notices changes only in a kernel's own file: after editing this one, delete ``__pycache__``.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload
from numpy.typing import NDArray

LANES = 8
#: The binary places of an edge. They leave room for the edges of lanes that lie beyond a ray's ends.
PLACES = 47
#: A ray that passes this close to a corner, in cells, goes through it and crosses neither cell beside it.
CORNER = 1e-10
DOWN, UP = int(CORNER * 2**PLACES), int((1 - CORNER) * 2**PLACES)


def mark_runs(
    words: NDArray[np.uint64], at: int, step: int, skip: int, n: int, edge: int, length: int, low: int, high: int
) -> None:
    """Set a run of bits in each of `LANES` words from `at`, taken forwards or backwards as `step` is 1 or -1.

    Run k, if ``0 <= skip + k < n``, ends at ``edge + k * length`` in fixed point, and is cut to the bits from `low`,
    which is not negative, up to `high`. This is the plain statement; compiled code gets the vector form below.
    """
    for k in range(max(-skip, 0), min(n - skip, LANES)):
        end = int(edge) + k * int(length)
        first, last = max(end - int(length) + DOWN >> PLACES, int(low)), min(end + UP >> PLACES, int(high), 64)
        if first < last:
            words[at + (k if step > 0 else LANES - 1 - k)] |= np.uint64((1 << last) - (1 << first))


@intrinsic
def _in_vectors(typing: Any, words, at, step, skip, n, edge, length, low, high) -> Any:  # type: ignore[no-untyped-def]  # noqa: ANN001
    def build(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        at, step, skip, n, edge, length, low, high = arguments[1:]
        word = ir.IntType(64)
        vector = ir.VectorType(word, LANES)

        def spread(value: Any) -> Any:
            if isinstance(value, int):
                return vector([value] * LANES)
            first = code.insert_element(vector(None), value, ir.IntType(32)(0))
            return code.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))

        def pick(order: str, a: Any, b: Any) -> Any:
            return code.select(code.icmp_signed(order, a, b), a, b)

        def bits_from(place: Any) -> Any:
            return code.select(code.icmp_unsigned("<", place, spread(64)), code.shl(spread(-1), place), spread(0))

        rising = list(range(LANES))
        k = code.select(code.icmp_signed(">", step, word(0)), vector(rising), vector(rising[::-1]))
        end = code.add(spread(edge), code.mul(k, spread(length)))
        first = pick(">", code.ashr(code.add(end, spread(code.sub(word(DOWN), length))), spread(PLACES)), spread(low))
        last = pick("<", code.ashr(code.add(end, spread(UP)), spread(PLACES)), spread(high))
        runs = code.and_(bits_from(first), code.not_(bits_from(pick(">", last, spread(0)))))
        runs = code.select(code.icmp_unsigned("<", code.add(k, spread(skip)), spread(n)), runs, spread(0))
        data = context.make_array(signature.args[0])(context, code, arguments[0]).data
        place = code.bitcast(code.gep(data, [at]), vector.as_pointer())
        code.store(code.or_(code.load(place, typ=vector, align=8), runs), place, align=8)
        return context.get_dummy_value()

    return types.void(words, *[types.int64] * 8), build


@overload(mark_runs, inline="always", strict=False)
def _compiled(words, at, step, skip, n, edge, length, low, high):  # type: ignore[no-untyped-def]  # noqa: ANN001, ANN202
    return lambda words, at, step, skip, n, edge, length, low, high: _in_vectors(
        words, at, step, skip, n, edge, length, low, high
    )
