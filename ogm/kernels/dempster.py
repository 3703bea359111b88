"""Dempster's rule for eight cells at once, in vector instructions.

`ogm.kernels.evidence.combine_three` is the plain statement. The compiler vectorises that too, but without AVX-512 it
spends most of the time on sorting (free, occupied, unknown) into three vectors. Here the cells stay in whichever lanes
they fall into, so that blends do the sorting.
"""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from ogm.kernels.evidence import DEMPSTER, combine_three
from ogm.kernels.jit import kernel
from ogm.kernels.vectors import INT32, Code, vector_form

_LANES = 8
_STEP = 3 * _LANES
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), _LANES), ir.VectorType(INT32, _LANES)
# In a row of three vectors, one of the three has a cell's first mass in any given lane.
_HOLDER = [next(k for k in range(3) if (k * _LANES + lane) % 3 == 0) for lane in range(_LANES)]


@kernel
def combine_plain_cells(a: NDArray[np.float32], b: NDArray[np.float32], out: NDArray[np.float32]) -> int:
    """Combine flat arrays of masses, and return up to where. It stops short of the end, and of any unusual cell."""
    done = 0
    while done + _STEP + 2 <= len(out) and _combine_step(a, b, out, done):
        done += _STEP
    return done


def _combine_step(a: NDArray[np.float32], b: NDArray[np.float32], out: NDArray[np.float32], at: int) -> bool:
    """Combine eight cells from a flat index, and say whether they were all plain ones."""
    own = slice(at, at + _STEP)
    return combine_three(a[own], b[own], DEMPSTER, out[own], out[:0])


@vector_form(_combine_step, types.boolean)
def _combine_in_vectors(code: Code, a: Any, b: Any, out: Any, at: Any) -> Any:
    """False if a mass is negative, a sum is not 1 or the conflict is total."""
    fused = cgutils.get_or_insert_function(code.module, ir.FunctionType(_FLOATS, [_FLOATS] * 3), "llvm.fmuladd.v8f32")
    add, times = code.fadd, code.fmul

    def times_plus(*values: Any) -> Any:
        return code.call(fused, values)

    def blend(vectors: list[Any], choice: list[int]) -> Any:
        result = vectors[0]
        for k in (1, 2):
            lanes = [lane + _LANES * (chosen == k) for lane, chosen in enumerate(choice)]
            result = code.shuffle_vector(result, vectors[k], _INTEGERS(lanes))
        return result

    (f1, o1, u1), (f2, o2, u2) = (
        [blend([code.read(_FLOATS, array, at, k * _LANES + m) for k in range(3)], _HOLDER) for m in range(3)]
        for array in (a, b)
    )
    may_be_free, may_be_occupied = add(f2, u2), add(o2, u2)
    new = times_plus(f1, may_be_free, times(u1, f2)), times_plus(o1, may_be_occupied, times(u1, o2)), times(u1, u2)
    scale = code.fdiv(_all(1), add(add(new[2], new[0]), new[1]))
    turns = [_INTEGERS([(lane - m) % _LANES for lane in range(_LANES)]) for m in range(3)]
    turned = [code.shuffle_vector(times(mass, scale), mass, turn) for mass, turn in zip(new, turns, strict=True)]
    for start in range(0, _STEP, _LANES):
        code.write(blend(turned, [(start + lane) % 3 for lane in range(_LANES)]), out, at, start)

    errors = times(scale, _all(1e-30))
    for error in (add(add(f1, o1), add(u1, _all(-1))), add(may_be_free, add(o2, _all(-1)))):
        errors = times_plus(error, error, errors)
    signs = reduce(code.or_, [code.bitcast(mass, _INTEGERS) for mass in (f1, o1, u1, f2, o2, u2)])
    good = code.and_(code.fcmp_ordered("<", errors, _all(9e-7)), code.icmp_signed(">=", signs, _INTEGERS(None)))
    return code.icmp_signed("==", code.bitcast(good, ir.IntType(_LANES)), ir.IntType(_LANES)(-1))


def _all(value: float) -> Any:
    return _FLOATS([value] * _LANES)
