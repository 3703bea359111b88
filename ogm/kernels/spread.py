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
def add_weighted(
    density: NDArray[np.float32],
    returns: NDArray[np.float64],
    rays: NDArray[np.float64],
    weights: NDArray[np.float64],
    sigmas: tuple[float, float, float],
) -> None:
    """Add to `density` a Gaussian along and across each return's ray, times its weight. Lengths are in cells.

    `sigmas` are in range, in azimuth and the least across the ray. A return's own cell gets its whole weight.
    """
    for i in range(len(returns)):
        distance, angle = math.hypot(rays[i, 0], rays[i, 1]), math.atan2(rays[i, 1], rays[i, 0])
        x, y, width = math.cos(angle), math.sin(angle), max(distance * sigmas[1], sigmas[2])
        own_row, own_column = np.floor(returns[i, 1] + 1e-9), np.floor(returns[i, 0] + 1e-9)
        rows = _cells(returns[i, 1], CUT_OFF * math.hypot(sigmas[0] * y, width * x) + 1e-6, density.shape[0])
        columns = _cells(returns[i, 0], CUT_OFF * math.hypot(sigmas[0] * x, width * y) + 1e-6, density.shape[1])
        for row in range(rows[0], rows[1]):
            for column in range(columns[0], columns[1]):
                a, b = column + 0.5 - returns[i, 0], row + 0.5 - returns[i, 1]
                squared = ((a * x + b * y) / sigmas[0]) ** 2 + ((a * y - b * x) / width) ** 2
                if row == own_row and column == own_column:
                    density[row, column] += weights[i]
                elif squared < CUT_OFF**2:
                    density[row, column] += weights[i] * math.exp(-squared / 2)


@kernel
def add_sight(
    seen: NDArray[np.float32], sensor: tuple[float, float], limits: NDArray[np.float64], weight: float, half: float
) -> None:
    """Add `weight`, which halves at the range `half`, to the cells nearer than their azimuth's limit. In cells.

    `limits` are as from `ranges_by_azimuth`.
    """
    n = len(limits)
    left, right, bottom, top, reach = 0.0, 0.0, 0.0, 0.0, 0.0
    for at in range(n):
        if limits[at] > 0:
            angle = (at + 0.5) * math.tau / n - math.pi
            x, y, reach = limits[at] * math.cos(angle), limits[at] * math.sin(angle), max(reach, limits[at])
            left, right, bottom, top = min(left, x), max(right, x), min(bottom, y), max(top, y)
    margin = 1 + reach * math.pi / n
    rows = _cells(sensor[1] + (top + bottom) / 2, (top - bottom) / 2 + margin, seen.shape[0])
    columns = _cells(sensor[0] + (right + left) / 2, (right - left) / 2 + margin, seen.shape[1])
    for row in range(rows[0], rows[1]):
        for column in range(columns[0], columns[1]):
            a, b = column + 0.5 - sensor[0], row + 0.5 - sensor[1]
            squared = a * a + b * b
            if squared < reach**2 and squared < limits[int((math.atan2(b, a) / math.tau + 0.5) * n) % n] ** 2:
                seen[row, column] += weight / (1 + squared / half**2)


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
