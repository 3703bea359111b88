"""Decompressing LZF, the compression of PCD files."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import kernel

#: Three bytes of input give at most 264 of output.
MAX_RATIO = 88


@kernel
def decompress(compressed: NDArray[np.uint8], out: NDArray[np.uint8]) -> int:
    """Fill `out` exactly and return -1, or return the place in `compressed` where that proves impossible."""
    read: Any = 0
    written: Any = 0
    while read < len(compressed):
        control = np.int64(compressed[read])
        if control < 32:
            length = control + 1
            if read + 1 + length > len(compressed) or written + length > len(out):
                return read
            for i in range(length):
                out[written + i] = compressed[read + 1 + i]
            read += 1 + length
        else:
            length = (control >> 5) + 2
            size = 3 if length == 9 else 2
            if read + size > len(compressed):
                return read
            if size == 3:
                length += np.int64(compressed[read + 1])
            distance = ((control & 31) << 8) + np.int64(compressed[read + size - 1]) + 1
            if distance > written or written + length > len(out):
                return read
            for i in range(written, written + length):  # Byte by byte: a copy may overlap its source.
                out[i] = out[i - distance]
            read += size
        written += length
    return -1 if written == len(out) else read
