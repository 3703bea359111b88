"""The slope of the Lovász extension of the Jaccard loss."""

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import kernel

#: Three digits of 10 bits hold every float32 from 0 to 1, and such floats sort as their bits do.
_DIGITS, _BITS = 3, 10
_MASK = 2**_BITS - 1


@kernel
def _keys(error_bits: NDArray[np.int32], classes: NDArray[np.uint8], wanted: int, ignored: int) -> NDArray[np.int64]:
    """One key a cell: its error in the upper half, then its index, then whether it is of the `wanted` class.

    A cell whose error is below that of every wanted cell has no slope, and is left out like the ignored ones.
    """
    least = np.int32(2**31 - 1)
    for i in range(len(classes)):
        least = min(least, error_bits[i] if classes[i] == wanted else least)
    keys = np.empty(len(classes), dtype=np.int64)
    n = 0
    for i in range(len(classes)):
        keys[n] = (np.int64(error_bits[i]) << 32) | (i << 1) | (classes[i] == wanted)
        n += (classes[i] != ignored) & (error_bits[i] >= least)
    return keys[:n]


@kernel
def _by_error(keys: NDArray[np.int64]) -> NDArray[np.int64]:
    """The keys by rising error: a radix sort, several times quicker than one that compares."""
    counts = np.zeros((_DIGITS, _MASK + 1), dtype=np.uint32)
    for key in keys:
        for digit in range(_DIGITS):
            counts[digit, (key >> (32 + digit * _BITS)) & _MASK] += 1
    spare = np.empty_like(keys)
    for digit in range(_DIGITS):
        place = np.cumsum(counts[digit]) - counts[digit]
        for key in keys:
            value = (key >> (32 + digit * _BITS)) & _MASK
            spare[place[value]] = key
            place[value] += 1
        keys, spare = spare, keys
    return keys


@kernel
def jaccard_slopes(error_bits: NDArray[np.int32], classes: NDArray[np.uint8], ignored: int) -> NDArray[np.float32]:
    """By how much each cell raises each class's Jaccard loss when cells go wrong in the order of falling error.

    `error_bits` is float32 errors, (classes, cells), viewed as integers. The slopes are divided by the number of
    classes present, and are zero for the others.
    """
    slopes = np.zeros(error_bits.shape, dtype=np.float32)
    counts = np.array([np.sum(classes == k) for k in range(len(slopes))])
    present = np.flatnonzero(counts)
    for k in present:
        intersection, union, before = float(counts[k]), float(counts[k]), 1.0
        for key in _by_error(_keys(error_bits[k], classes, int(k), ignored))[::-1]:
            intersection -= key & 1
            union += 1 - (key & 1)
            after = intersection / union
            slopes[k, (key & 0xFFFFFFFF) >> 1] = (before - after) / len(present)
            before = after
    return slopes
