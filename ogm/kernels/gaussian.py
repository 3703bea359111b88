"""A scan's Gaussians as a list of cells. `ogm.kernels.spread.add_gaussians` says the same plainly, on a dense grid."""

import math

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import kernel
from ogm.kernels.spread import CUT_OFF

#: The widest Gaussian in azimuth, in radians, for which the series of the arc tangent is good to 1e-9.
WIDEST = 0.05


@kernel
def boxes_round(
    returns: NDArray[np.float64], sensor: tuple[float, float], sigmas: tuple[float, float], bounds: tuple[int, ...]
) -> tuple[NDArray[np.int64], float]:
    """For each return the half-open rows and columns that its Gaussian may reach within `bounds`, and their sum."""
    boxes, size = np.empty((len(returns), 4), np.int64), 0.0
    depth, angle = CUT_OFF * sigmas[0], CUT_OFF * sigmas[1]
    for i in range(len(returns)):
        x, y = returns[i, 0] - sensor[0], returns[i, 1] - sensor[1]
        distance = math.hypot(x, y)
        cos, sin = (x / distance, y / distance) if distance else (1.0, 1.0)
        # An ellipse, and what the arc bends out of it.
        width, bend = (distance + depth) * angle, (distance + depth) * angle**2 / 2
        for axis, (along, across) in enumerate(((sin, cos), (cos, sin))):
            reach = max(math.hypot(depth * along, width * across) + bend, 0.5) + 1e-6
            boxes[i, 2 * axis] = max(math.ceil(returns[i, 1 - axis] - 0.5 - reach), bounds[2 * axis])
            boxes[i, 2 * axis + 1] = min(math.floor(returns[i, 1 - axis] - 0.5 + reach) + 1, bounds[2 * axis + 1])
        size += float(max(boxes[i, 1] - boxes[i, 0], 0)) * max(boxes[i, 3] - boxes[i, 2], 0)
    return boxes, size


@kernel
def cells_under(
    returns: NDArray[np.float64],
    sensor: tuple[float, float],
    sigmas: tuple[float, float],
    mass: float,
    boxes: NDArray[np.int64],
    size: int,
) -> tuple[NDArray[np.int64], NDArray[np.float32], NDArray[np.float32]]:
    """The (row, column) of each cell with a weight, its occupied mass, and its largest weight. Lengths are in cells."""
    cells, occupied, nearest = np.empty((size, 2), np.int64), np.empty(size, np.float32), np.empty(size, np.float32)
    # A hash table with a cell's number in the list, plus 1.
    slots, n = np.zeros(2 << int(math.log2(size + 1) + 0.5), np.int32), 0
    per_range, per_azimuth, slope = 1 / sigmas[0], 1 / sigmas[1], math.tan(CUT_OFF * sigmas[1]) * (1 + 1e-9)
    exponents = np.empty(size)
    for i in range(len(returns)):
        x, y = returns[i, 0] - sensor[0], returns[i, 1] - sensor[1]
        distance, left, n_columns = math.hypot(x, y), boxes[i, 2], boxes[i, 3] - boxes[i, 2]
        own_row, own_column = math.floor(returns[i, 1] + 1e-9), math.floor(returns[i, 0] + 1e-9)
        for row in range(boxes[i, 0], boxes[i, 1]):
            b = row + 0.5 - sensor[1]
            for k in range(n_columns):
                a = left + 0.5 + np.int32(k) - sensor[0]
                across, along = x * b - y * a, x * a + y * b
                t = across / along if along else 0.0
                s = t * t
                angle = t * (1 - s * (1 / 3 - s * (1 / 5 - s * (1 / 7 - s * (1 / 9)))))
                squared = ((math.sqrt(a * a + b * b) - distance) * per_range) ** 2 + (angle * per_azimuth) ** 2
                exponents[k] = squared if abs(across) <= slope * along else math.inf
            if row == own_row and 0 <= own_column - left < n_columns:
                exponents[own_column - left] = 0
            for k in range(n_columns):
                if not exponents[k] < CUT_OFF**2:
                    continue
                slot = (row * 0x9E3779B1 + (left + k) * 0x85EBCA6B) >> 8 & len(slots) - 1
                while slots[slot] and (cells[slots[slot] - 1, 0] != row or cells[slots[slot] - 1, 1] != left + k):
                    slot = slot + 1 & len(slots) - 1
                if not slots[slot]:
                    cells[n, 0], cells[n, 1], occupied[n], nearest[n] = row, left + k, 0, 0
                    slots[slot] = n = n + 1
                at, weight = np.uint64(slots[slot] - 1), math.exp(-exponents[k] / 2)
                occupied[at] += (1 - occupied[at]) * mass * weight
                nearest[at] = max(nearest[at], weight)
    return cells[:n], occupied[:n], nearest[:n]


@kernel
def masses(
    occupied: NDArray[np.float32],
    nearest: NDArray[np.float32],
    seen: NDArray[np.bool_],
    most_free: np.float32,
    most_occupied: np.float32,
) -> NDArray[np.float32]:
    """The flat (free, occupied, unknown) of cells, from their occupied mass, largest weight and line of sight."""
    mass, one = np.empty(3 * len(seen), np.float32), np.float32(1)
    for i in range(len(seen)):
        own = min(occupied[i], most_occupied)
        free = min(np.float32(seen[i]) * most_free * (one - nearest[i]), one - own)
        mass[3 * i], mass[3 * i + 1], mass[3 * i + 2] = free, own, one - own - free
    return mass
