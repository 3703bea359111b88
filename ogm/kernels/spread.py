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
    n, first = len(limits), 0
    for end in range(1, n + 1):
        # Azimuths with one limit make a sector, which lies in one half-plane and meets a row in one run of cells.
        if end < n and limits[end] == limits[first] and 4 * end % n >= 4:
            continue
        reach, low, high, first = limits[first], first * math.tau / n - math.pi, end * math.tau / n - math.pi, end
        if reach > 0:
            # A centre on the border between two azimuths belongs to the higher one.
            _add_sector(seen, sensor, reach, (low - 1e-12, high - 1e-12), weight, half)


@kernel
def _add_sector(
    seen: NDArray[np.float32],
    sensor: tuple[float, float],
    reach: float,
    angles: tuple[float, float],
    weight: float,
    half: float,
) -> None:
    (cos0, sin0), (cos1, sin1) = (math.cos(angles[0]), math.sin(angles[0])), (math.cos(angles[1]), math.sin(angles[1]))
    bottom, top = reach * min(sin0, sin1, 0.0), reach * max(sin0, sin1, 0.0)
    if cos0 * cos1 < 0:
        bottom, top = (bottom, reach) if cos0 > 0 else (-reach, top)
    rows = _cells(sensor[1] + (top + bottom) / 2, (top - bottom) / 2 + 1, seen.shape[0])
    for row in range(rows[0], rows[1]):
        b = row + 0.5 - sensor[1]
        if abs(b) >= reach:
            continue
        right = math.sqrt(reach * reach - b * b)
        left, middle = -right, b if b else 1e-30
        for cos, sin in ((cos0, sin0), (-cos1, -sin1)):  # Keep to the left of each.
            border = middle * cos / sin
            left, right = (left, min(right, border)) if sin > 0 else (max(left, border), right)
        start = min(max(np.ceil(left + sensor[0] - 0.5), 0.0), seen.shape[1])
        cells = seen[row, int(start) : int(min(max(np.ceil(right + sensor[0] - 0.5), start), seen.shape[1]))]
        for k in range(len(cells)):
            a = start + np.int32(k) + 0.5 - sensor[0]
            cells[k] += weight * half**2 / (half**2 + a * a + b * b)


@kernel
def furthest(points: NDArray[np.float64]) -> float:
    """The greatest range of any return, in its sensor's plane; 0 if there is none."""
    most = 0.0
    for i in range(len(points)):
        most = max(most, math.hypot(points[i, 0], points[i, 1]))
    return most


@kernel
def ranges_by_azimuth(
    points: NDArray[np.float64], pose: NDArray[np.float64], n: int, width: float, first: bool
) -> NDArray[np.float64]:
    """For `n` bins of a full turn from -pi, the nearest (or furthest) range of the returns within `width` of each.

    The turn is the world's, and `pose` the sensor's matrix. A bin with no return near it is NaN.
    """
    limits = np.full(n, np.nan)
    for i in range(len(points)):
        x = y = 0.0
        for axis in range(points.shape[1]):
            x, y = x + pose[0, axis] * points[i, axis], y + pose[1, axis] * points[i, axis]
        azimuth, distance = math.atan2(y, x), math.hypot(x, y)
        low, high = (azimuth - width + math.pi) / math.tau * n, (azimuth + width + math.pi) / math.tau * n
        at = int(np.floor(low)) % n
        for _ in range(int(np.floor(low)), int(np.floor(high)) + 1):
            if not (limits[at] <= distance if first else limits[at] >= distance):
                limits[at] = distance
            at = at + 1 if at + 1 < n else 0
    return limits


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


@kernel
def cells_within(returns: NDArray[np.float64], radius: float, shape: tuple[int, int]) -> NDArray[np.int64]:
    """The flat index of a cell for each time that `count_within` counts in it."""
    cells, n = np.empty(len(returns) * int(2 * radius + 3) ** 2, np.int64), 0
    for i in range(len(returns)):
        x, y = returns[i, 0], returns[i, 1]
        own_row, own_column = np.floor(y + 1e-9), np.floor(x + 1e-9)
        rows, columns = _cells(y, radius + 1e-6, shape[0]), _cells(x, radius + 1e-6, shape[1])
        for row in range(rows[0], rows[1]):
            for column in range(columns[0], columns[1]):
                if (row == own_row and column == own_column) or math.hypot(column + 0.5 - x, row + 0.5 - y) <= radius:
                    cells[n], n = row * shape[1] + column, n + 1
    return cells[:n]
