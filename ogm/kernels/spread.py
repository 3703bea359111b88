"""Spreading returns over the cells round them."""

import math

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel

#: A Gaussian is cut off at this many standard deviations.
CUT_OFF = 3.0


@inlined
def _cells(position: float, reach: float, size: int) -> tuple[int, int]:
    """The half-open indices within `reach` of a position along one axis."""
    return int(min(max(position - reach, 0.0), size)), int(min(max(position + reach + 1, 0.0), size))


@kernel
def add_gaussians(
    occupied: NDArray[np.float32],
    nearest: NDArray[np.float32],
    velocity: NDArray[np.float32],
    sensor: tuple[float, float],
    returns: NDArray[np.float64],
    speeds: NDArray[np.float32],
    sigmas: tuple[float, float],
    mass: float,
) -> None:
    """Join to `occupied` a Gaussian in range and azimuth for each return. Lengths are in cells.

    `nearest` keeps each cell's largest weight, and `velocity` the speed of the return that gave it.
    A return's own cell has weight 1, however narrow the Gaussian.
    """
    narrow, slope = CUT_OFF * sigmas[1] < 1.5, math.tan(CUT_OFF * sigmas[1]) * (1 + 1e-9)
    for i in range(len(returns)):
        x, y = returns[i, 0] - sensor[0], returns[i, 1] - sensor[1]
        distance = math.hypot(x, y)
        own_row, own_column = np.floor(returns[i, 1] + 1e-9), np.floor(returns[i, 0] + 1e-9)
        depth = CUT_OFF * sigmas[0]
        reach = depth + (distance + depth) * min(CUT_OFF * sigmas[1], 2.0) + 1e-6
        rows, columns = _cells(returns[i, 1], reach, occupied.shape[0]), _cells(returns[i, 0], reach, occupied.shape[1])
        for row in range(rows[0], rows[1]):
            for column in range(columns[0], columns[1]):
                weight = 1.0
                if row != own_row or column != own_column:
                    a, b = column + 0.5 - sensor[0], row + 0.5 - sensor[1]
                    if narrow and abs(x * b - y * a) > slope * (x * a + y * b):  # Spares most cells the arc tangent.
                        continue
                    squared = ((math.sqrt(a * a + b * b) - distance) / sigmas[0]) ** 2
                    if squared < CUT_OFF**2:
                        squared += (math.atan2(x * b - y * a, x * a + y * b) / sigmas[1]) ** 2
                    if not squared < CUT_OFF**2:
                        continue
                    weight = math.exp(-squared / 2)
                occupied[row, column] += (1 - occupied[row, column]) * mass * weight
                if weight > nearest[row, column]:
                    nearest[row, column], velocity[row, column] = weight, speeds[i]


@kernel
def ranges_by_azimuth(
    limits: NDArray[np.float64], azimuths: NDArray[np.float64], ranges: NDArray[np.float64], width: float, first: bool
) -> None:
    """For each bin of a full turn from -pi, the nearest (or furthest) range of the returns within `width` of it.

    Bins start as NaN, and stay so if no return is near.
    """
    n = len(limits)
    for i in range(len(ranges)):
        low, high = (azimuths[i] - width + math.pi) / math.tau * n, (azimuths[i] + width + math.pi) / math.tau * n
        for at in range(int(np.floor(low)), int(np.floor(high)) + 1):
            if not (limits[at % n] <= ranges[i] if first else limits[at % n] >= ranges[i]):
                limits[at % n] = ranges[i]


@kernel
def count_within(counts: NDArray[np.int32], returns: NDArray[np.float64], radius: float) -> None:
    """Count each return in its own cell, and in the cells whose centres lie within `radius`. Lengths are in cells."""
    for i in range(len(returns)):
        x, y = returns[i, 0], returns[i, 1]
        own_row, own_column = np.floor(y + 1e-9), np.floor(x + 1e-9)
        rows, columns = _cells(y, radius + 1e-6, counts.shape[0]), _cells(x, radius + 1e-6, counts.shape[1])
        for row in range(rows[0], rows[1]):
            for column in range(columns[0], columns[1]):
                if (row == own_row and column == own_column) or math.hypot(column + 0.5 - x, row + 0.5 - y) <= radius:
                    counts[row, column] += 1
