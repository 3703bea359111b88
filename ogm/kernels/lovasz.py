"""The slope of the Lovász extension of the Jaccard loss, in the steps before and after its sort."""

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import kernel


@kernel
def pack_errors(
    error_bits: NDArray[np.int32], classes: NDArray[np.uint8], wanted: int, ignored: int
) -> NDArray[np.int64]:
    """One key for each cell that counts: its error, then its index, then whether it is of the `wanted` class.

    The bits of floats that are not negative sort as the floats do, and sorting plain integers is several times quicker
    than finding an order. Other cells whose error is below that of every wanted cell have no slope and are left out.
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
def write_slopes(keys: NDArray[np.int64], n_wanted: int, slopes: NDArray[np.float32]) -> None:
    """Write by how much each cell raises the Jaccard loss, taking the ascending `keys` from the last to the first."""
    intersection, union, before = float(n_wanted), float(n_wanted), 1.0
    for key in keys[::-1]:
        intersection -= key & 1
        union += 1 - (key & 1)
        after = intersection / union
        slopes[(key & 0xFFFFFFFF) >> 1] = before - after
        before = after
