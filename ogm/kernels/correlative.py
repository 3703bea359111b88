"""Correlative scan matching: the score of every pose in a window, on a raster of what earlier scans saw.

See Olson, "Real-Time Correlative Scan Matching" (2009). Coordinates are in cells.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import kernel

Doubles = NDArray[np.float64]

#: The score of a return on a surface, and of one where rays have passed.
HIT, FREE = 32, -24


@kernel
def likelihood_field(origins: Doubles, ends: Doubles, size: int) -> NDArray[np.int8]:
    """A square raster of rays: `FREE` along them, up to `HIT` round their ends, and 0 elsewhere."""
    field = np.zeros((size, size), np.int8)
    for i in range(len(ends)):
        dx, dy = ends[i, 0] - origins[i, 0], ends[i, 1] - origins[i, 1]
        length = math.hypot(dx, dy)
        for step in range(int(0.95 * length) - 2):
            x, y = origins[i, 0] + step * dx / length, origins[i, 1] + step * dy / length
            if 0 <= x < size and 0 <= y < size:
                field[int(y), int(x)] = FREE
    for i in range(len(ends)):
        x, y = ends[i, 0], ends[i, 1]
        if 2 <= x < size - 2 and 2 <= y < size - 2:
            for row in range(int(y) - 2, int(y) + 3):
                for column in range(int(x) - 2, int(x) + 3):
                    value = HIT * (1 - ((column + 0.5 - x) ** 2 + (row + 0.5 - y) ** 2) / 4)
                    if value > 0 and value > field[row, column]:
                        field[row, column] = int(value)
    return field


@kernel
def correlate(points: Doubles, field: NDArray[np.int8], yaws: Doubles, reach: int) -> NDArray[np.int16]:
    """The field summed under at most 1000 points, for each yaw and each shift up to `reach` from its middle."""
    size, width = len(field), 2 * reach + 1
    scores = np.zeros((len(yaws), width, width), np.int16)
    for k in range(len(yaws)):
        cos, sin = math.cos(yaws[k]), math.sin(yaws[k])
        for i in range(len(points)):
            x = size / 2 + cos * points[i, 0] - sin * points[i, 1] - reach
            y = size / 2 + sin * points[i, 0] + cos * points[i, 1] - reach
            if 0 <= x < size - width and 0 <= y < size - width:
                for row in range(width):
                    sums, values = scores[k, row], field[int(y) + row, int(x) :]
                    for column in range(width):
                        sums[column] += values[column]
    return scores
