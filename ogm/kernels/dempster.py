"""Dempster's rule for eight cells at once, in vector instructions.

`ogm.kernels.evidence.combine_three` is the plain statement. The compiler vectorises that too, but without AVX-512 it
spends most of the time on sorting (free, occupied, unknown) into three vectors. Here the cells stay in whichever lanes
they fall into, so that blends do the sorting. It is written in LLVM's vector types, which any processor can run.
"""

from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from ogm.kernels.jit import INTERPRETED, kernel

_LANES = 8
_STEP = 3 * _LANES
_INDEX = ir.IntType(32)
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), _LANES), ir.VectorType(_INDEX, _LANES)
# In a row of three vectors, one of the three has a cell's first mass in any given lane.
_HOLDER = [next(k for k in range(3) if (k * _LANES + lane) % 3 == 0) for lane in range(_LANES)]


@kernel
def combine_plain_cells(a: NDArray[np.float32], b: NDArray[np.float32], out: NDArray[np.float32]) -> int:
    """Combine flat arrays of masses, and return up to where. It stops short of the end, and of any unusual cell."""
    done = 0
    while not INTERPRETED and done + _STEP + 2 <= len(out) and _combine_step(a, b, out, done):
        done += _STEP
    return done


class _Vectors:
    """Writes the instructions for one step."""

    def __init__(self, code: Any, starts: list[Any]) -> None:
        self.code, self.starts = code, starts
        kind = ir.FunctionType(_FLOATS, [_FLOATS] * 3)
        self._times_plus = cgutils.get_or_insert_function(code.module, kind, "llvm.fmuladd.v8f32")

    def times_plus(self, *values: Any) -> Any:
        return self.code.call(self._times_plus, values)

    def place(self, array: int, offset: int) -> Any:
        return self.code.bitcast(self.code.gep(self.starts[array], [_INDEX(offset)]), _FLOATS.as_pointer())

    def blend(self, vectors: list[Any], choice: list[int]) -> Any:
        result = vectors[0]
        for k in (1, 2):
            lanes = [lane + _LANES * (chosen == k) for lane, chosen in enumerate(choice)]
            result = self.code.shuffle_vector(result, vectors[k], _INTEGERS(lanes))
        return result

    def load(self, array: int) -> list[Any]:
        """The three masses of eight cells."""
        places = [[self.place(array, k * _LANES + m) for k in range(3)] for m in range(3)]
        return [self.blend([self.code.load(each, typ=_FLOATS, align=4) for each in row], _HOLDER) for row in places]

    def store(self, array: int, masses: list[Any]) -> None:
        """The inverse of `load`."""
        turns = [_INTEGERS([(lane - m) % _LANES for lane in range(_LANES)]) for m in range(3)]
        turned = [self.code.shuffle_vector(mass, mass, turn) for mass, turn in zip(masses, turns, strict=True)]
        for start in range(0, 3 * _LANES, _LANES):
            vector = self.blend(turned, [(start + lane) % 3 for lane in range(_LANES)])
            self.code.store(vector, self.place(array, start), align=4)


def _all(value: float) -> Any:
    return _FLOATS([value] * _LANES)


@intrinsic
def _combine_step(typing: Any, a: Any, b: Any, out: Any, at: Any) -> Any:
    """Combine the cells from a flat index. False if a mass is negative, a sum is not 1 or the conflict is total."""

    def build(context: Any, code: Any, signature: Any, arguments: Any) -> Any:
        arrays = [context.make_array(signature.args[k])(context, code, arguments[k]) for k in range(3)]
        vectors = _Vectors(code, [code.gep(array.data, [arguments[3]]) for array in arrays])
        add, times, times_plus = code.fadd, code.fmul, vectors.times_plus
        (f1, o1, u1), (f2, o2, u2) = vectors.load(0), vectors.load(1)
        may_be_free, may_be_occupied = add(f2, u2), add(o2, u2)
        new = times_plus(f1, may_be_free, times(u1, f2)), times_plus(o1, may_be_occupied, times(u1, o2)), times(u1, u2)
        scale = code.fdiv(_all(1), add(add(new[2], new[0]), new[1]))
        vectors.store(2, [times(mass, scale) for mass in new])
        errors = times(scale, _all(1e-30))
        for error in (add(add(f1, o1), add(u1, _all(-1))), add(may_be_free, add(o2, _all(-1)))):
            errors = times_plus(error, error, errors)
        signs = reduce(code.or_, [code.bitcast(mass, _INTEGERS) for mass in (f1, o1, u1, f2, o2, u2)])
        good = code.and_(code.fcmp_ordered("<", errors, _all(9e-7)), code.icmp_signed(">=", signs, _INTEGERS(None)))
        return code.icmp_signed("==", code.bitcast(good, ir.IntType(_LANES)), ir.IntType(_LANES)(-1))

    return types.boolean(a, b, out, types.int64), build
