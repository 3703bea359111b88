"""Rays that stop at obstacles."""

import math

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel

_FREE, _OCCUPIED = 0, 1


@inlined
def _span(start: float, step: float, size: int) -> tuple[float, float]:
    """The distances between which a ray lies within 0 and `size` along one axis."""
    if step == 0:
        return (-math.inf, math.inf) if 0 <= start < size else (math.inf, -math.inf)
    return min(-start / step, (size - start) / step), max(-start / step, (size - start) / step)


@kernel
def first_run(
    labels: NDArray[np.uint8],
    obstacles: NDArray[np.bool_],
    x: float,
    y: float,
    angles: NDArray[np.float64],
    reach: float,
) -> None:
    """Along each ray from (x, y), in cells: free up to the first run of obstacles, and that run occupied."""
    n_rows, n_columns = obstacles.shape
    for angle in angles:
        dx, dy = math.cos(angle), math.sin(angle)
        (x_in, x_out), (y_in, y_out) = _span(x, dx, n_columns), _span(y, dy, n_rows)
        # A hair along the ray, so that one that starts on an edge begins in the cell that it heads into.
        distance, end = max(x_in, y_in, 0.0) + 1e-7, min(x_out, y_out, reach)
        if not distance < end:
            continue
        column, row = int(np.floor(x + distance * dx)), int(np.floor(y + distance * dy))
        next_x = (column + (dx > 0) - x) / dx if dx != 0 else math.inf
        next_y = (row + (dy > 0) - y) / dy if dy != 0 else math.inf
        in_run = False
        while distance < end and 0 <= row < n_rows and 0 <= column < n_columns:
            if obstacles[row, column]:
                labels[row, column], in_run = _OCCUPIED, True
            elif in_run:
                break
            else:
                labels[row, column] = _FREE
            if next_x < next_y:
                distance, next_x, column = next_x, next_x + abs(1 / dx), column + (1 if dx > 0 else -1)
            else:
                distance, next_y, row = next_y, next_y + abs(1 / dy), row + (1 if dy > 0 else -1)
