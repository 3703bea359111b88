"""Marking the runs of cells that a ray crosses in a plane of bits, and reading them out, plainly and in vectors.

In a plane of bits, u runs along the bits and v across them. Word ``u // 32 * n_v + v`` holds 32 cells in its lower
half, and whatever a run spills into the next 32 in its upper half. A ray crosses one run of cells in each line v.
"""

from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from ogm.kernels.jit import inlined
from ogm.kernels.layout import BLOCK
from ogm.kernels.vectors import INT32, INT64, Code, vector_form

LANES = 4
#: Where a run ends is kept in fixed point, with so many binary places.
PLACES = 47
#: A ray that passes this close to a corner, in cells, goes through it and crosses neither cell beside it.
CORNER = 1e-10
#: An edge holds `DOWN` already, so it rounds down to the next run's first cell, and with `UP` to its own run's end.
DOWN = int(CORNER * 2**PLACES)
UP = int((1 - CORNER) * 2**PLACES) - DOWN
#: Runs that are this long together fit a word, wherever in its lower half they start.
ROOM = BLOCK - 2
_BAND = ir.VectorType(INT64, BLOCK)

#: The first line as the index of a word; the step to the next line, 1 or -1; the number of lines; the plane's n_v;
#: the first cell and the end; and in fixed point the first run's end and a run's length.
Ray = tuple[Any, Any, Any, Any, Any, Any, Any, Any]


@inlined
def mark_runs(words: NDArray[np.uint64], ray: Ray) -> None:
    """Set the bits of a ray's runs. This is the plain statement, which also serves for runs longer than `ROOM`."""
    line, step, n, n_v, low, end, edge, length = ray
    for _ in range(n):
        high = min(edge + UP >> PLACES, end)
        while low < high:
            cut = min(high, low + BLOCK)
            words[np.uint64((low >> 5) * n_v + line)] |= np.uint64((1 << cut - low) - 1 << (low & 31))
            low = cut
        low, edge, line = edge >> PLACES, edge + length, line + step


def mark_short_runs(words: NDArray[np.uint64], ray: Ray, lanes: int) -> None:
    """`mark_runs` for at least one line, and for so many at once. That many runs must fit in `ROOM`.

    Compiled code gets the vector form below. It may put a bit in the upper half of a word where the plain one takes the
    next word, and it rewrites up to three words beside the ray's, and those of the 32 cells from its end on.
    """
    mark_runs(words, ray)


@vector_form(mark_short_runs)
def _mark_in_vectors(code: Code, words: Any, ray: list[Any], lanes: Any) -> None:
    line, step, n, n_v, low, end, edge, length = ray
    vector, halves = ir.VectorType(INT64, LANES), ir.VectorType(INT32, 2 * LANES)
    spread, places = partial(code.spread, lanes=LANES), vector([PLACES] * LANES)

    def least(a: Any, b: Any) -> Any:  # By halves, since AVX2 has no minimum of 64 bits.
        a, b = code.bitcast(a, halves), code.bitcast(b, halves)
        return code.bitcast(code.select(code.icmp_unsigned("<", a, b), a, b), vector)

    def shifted(bits: Any, by: Any) -> Any:
        return code.select(code.icmp_unsigned("<", by, vector([64] * LANES)), code.shl(bits, by), vector(None))

    # Lane k holds the k-th run of a step, or the k-th from the end if the lines fall.
    back = code.and_(code.ashr(step, INT64(63)), INT64(LANES - 1))
    k, stride = code.xor(vector(list(range(LANES))), spread(back)), code.mul(lanes, length)
    edges = code.add(spread(edge), code.mul(k, spread(length)))
    is_first, in_use = code.icmp_signed("==", k, vector(None)), code.icmp_signed("<", k, spread(lanes))
    starts = code.select(is_first, spread(code.shl(low, INT64(PLACES))), code.sub(edges, spread(length)))
    stops, lines_left = code.add(edges, vector([UP] * LANES)), code.select(in_use, code.sub(spread(n), k), vector(None))
    initial = code.sub(line, back), n, lines_left, low, code.sub(edge, length), starts, stops
    to_next_start = spread(code.sub(code.sub(stride, length), INT64(UP)))

    before, loop, after = code.block, code.append_basic_block(), code.append_basic_block()
    code.branch(loop)
    code.position_at_end(loop)
    line, n, lines_left, low, start, starts, stops = variables = [code.phi(value.type) for value in initial]
    band = code.lshr(code.select(code.icmp_signed("<", low, end), low, end), INT64(5))
    highs = least(code.lshr(stops, places), spread(end))
    lows, base = least(code.lshr(starts, places), highs), spread(code.shl(band, INT64(5)))
    ones, at = code.sext(code.icmp_signed(">", lines_left, vector(None)), vector), code.add(code.mul(band, n_v), line)
    runs = code.xor(shifted(ones, code.sub(lows, base)), shifted(ones, code.sub(highs, base)))
    code.write(code.or_(code.read(vector, words, at), runs), words, at)

    line, n, lines_left = code.add(line, code.mul(lanes, step)), code.sub(n, lanes), code.sub(lines_left, spread(lanes))
    start, starts, stops = code.add(start, stride), code.add(stops, to_next_start), code.add(stops, spread(stride))
    following = line, n, lines_left, code.lshr(start, INT64(PLACES)), start, starts, stops
    for variable, first, later in zip(variables, initial, following, strict=True):
        variable.add_incoming(first, before)
        variable.add_incoming(later, loop)
    code.cbranch(code.icmp_signed(">", n, INT64(0)), loop, after)
    code.position_at_end(after)


def has_marks(words: NDArray[np.uint64], first: int, second: int, third: int) -> bool:
    """Whether any bit is set in the 32 words from each of three indices."""
    return any(words[at : at + BLOCK].any() for at in (first, second, third))


@vector_form(has_marks, types.boolean)
def _look_in_vectors(code: Code, words: Any, *starts: Any) -> Any:
    marks = reduce(code.or_, [code.read(_BAND, words, at) for at in starts])
    marked = code.bitcast(code.icmp_unsigned("!=", marks, _BAND(None)), ir.IntType(BLOCK))
    return code.icmp_unsigned("!=", marked, marked.type(0))


def move_out(words: NDArray[np.uint64], at: int, n_v: int, block: NDArray[np.uint32], to: int) -> None:
    """Move the lower halves of 32 words into a block, and what they spill into the words of the next 32 cells."""
    block[to : to + BLOCK] = words[at : at + BLOCK].astype(np.uint32)
    words[at + n_v : at + n_v + BLOCK] |= words[at : at + BLOCK] >> np.uint64(BLOCK)
    words[at : at + BLOCK] = 0


@vector_form(move_out)
def _move_in_vectors(code: Code, words: Any, at: Any, n_v: Any, block: Any, to: Any) -> None:
    kind = ir.VectorType(INT64, 8)
    for k in range(0, BLOCK, 8):
        own = code.read(kind, words, at, k)
        code.write(code.trunc(own, ir.VectorType(INT32, 8)), block, to, k)
        code.write(code.or_(code.read(kind, words, at, n_v, k), code.lshr(own, kind([BLOCK] * 8))), words, at, n_v, k)
        code.write(kind(None), words, at, k)
