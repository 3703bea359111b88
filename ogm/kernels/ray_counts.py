"""Counting the rays that cross each cell."""

import math

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import kernel


@kernel
def count_rays(counts: NDArray[np.float32], starts: NDArray[np.float64], ends: NDArray[np.float64]) -> None:
    """Add to each cell how many cell lengths of the rays lie in it, sampled a cell apart and short of each ray's end.

    `starts` and `ends` are (n, 2) finite positions, as (x, y) in cells from the grid's lower corner.
    """
    n_rows, n_columns = counts.shape
    for i in range(len(starts)):
        x, y = starts[i]
        length = math.hypot(ends[i, 0] - x, ends[i, 1] - y)
        if length < 1:
            continue
        dx, dy = (ends[i, 0] - x) / length, (ends[i, 1] - y) / length
        for step in range(int(length)):
            column, row = x + step * dx, y + step * dy
            if 0 <= row < n_rows and 0 <= column < n_columns:
                counts[int(row), int(column)] += 1
