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
    (bottom, left, width), squares, numbers = _directory(boxes)
    weights, n = np.empty(size), 0
    for i in range(len(returns)):
        first_row, first_column, n_columns = boxes[i, 0], boxes[i, 2], boxes[i, 3] - boxes[i, 2]
        area = max(boxes[i, 1] - first_row, 0) * max(n_columns, 0)
        x, y = returns[i, 0] - sensor[0], returns[i, 1] - sensor[1]
        _weigh(weights, area, n_columns, first_column + 0.5 - sensor[0], first_row + 0.5 - sensor[1], x, y, sigmas)
        own_row, own_column = math.floor(returns[i, 1] + 1e-9), math.floor(returns[i, 0] + 1e-9)
        if first_row <= own_row < boxes[i, 1] and first_column <= own_column < boxes[i, 3]:
            weights[(own_row - first_row) * n_columns + own_column - first_column] = 1
        for row in range(first_row, boxes[i, 1] if area else first_row):
            own = (row - first_row) * n_columns - first_column
            low, end = first_column, boxes[i, 3]
            while low < end and not weights[np.uint64(own + low)]:
                low += 1
            while low < end and not weights[np.uint64(own + end - 1)]:
                end -= 1
            in_table, in_square = ((row >> 3) - bottom) * width - left, 8 * (row & 7)
            for column in range(low, end):
                slot = np.uint64(64 * squares[np.uint64(in_table + (column >> 3))] + in_square + (column & 7))
                weight = weights[np.uint64(own + column)]
                if not numbers[slot]:
                    if weight:
                        at = np.uint64(n)
                        cells[at, 0], cells[at, 1], occupied[at], nearest[at] = row, column, mass * weight, weight
                        numbers[slot] = n = n + 1
                    continue
                at = np.uint64(numbers[slot] - 1)
                occupied[at] += (1 - occupied[at]) * mass * weight
                nearest[at] = max(nearest[at], weight)
    return cells[:n], occupied[:n], nearest[:n]


@kernel
def _directory(boxes: NDArray[np.int64]) -> tuple[tuple[int, int, int], NDArray[np.int32], NDArray[np.int32]]:
    """Room for a number for each cell of the boxes, in squares of 8 x 8 cells.

    Gives the first row, the first column and the width of a table of squares; that table, with the index of each square
    that is in use; and 64 zeros for each of those.
    """
    bottom = left = 2**62
    top = right = -(2**62)
    for low, high, first, end in boxes:
        if low < high and first < end:
            bottom, top = min(bottom, low >> 3), max(top, high + 7 >> 3)
            left, right = min(left, first >> 3), max(right, end + 7 >> 3)
    height, width, n = top - bottom if top > bottom else 0, right - left if right > left else 0, 1
    squares = np.zeros(height * width, np.int32)
    for low, high, first, end in boxes:
        for row in range(low >> 3, high + 7 >> 3 if low < high and first < end else low >> 3):
            for column in range(first >> 3, end + 7 >> 3):
                if not squares[(row - bottom) * width + column - left]:
                    squares[(row - bottom) * width + column - left], n = n, n + 1
    return (bottom, left, width), squares, np.zeros(64 * n, np.int32)


@kernel
def _weigh(
    weights: NDArray[np.float64],
    area: int,
    n_columns: int,
    left: float,
    bottom: float,
    x: float,
    y: float,
    sigmas: tuple[float, float],
) -> None:
    """The weight that the return (x, y) gives each cell of a box, row by row.

    `left` and `bottom` are the centre of the box's first cell. All count from the sensor.
    """
    per_range, per_azimuth, slope = 1 / sigmas[0], 1 / sigmas[1], math.tan(CUT_OFF * sigmas[1]) * (1 + 1e-9)
    distance = math.hypot(x, y)
    for k in range(area):
        down = np.floor((np.int32(k) + 0.5) * (1 / n_columns))
        a, b = left + (np.int32(k) - down * n_columns), bottom + down
        across, along = x * b - y * a, x * a + y * b
        t = across / along if along else 0.0
        s = t * t
        angle = t * (1 - s * (1 / 3 - s * (1 / 5 - s * (1 / 7 - s * (1 / 9)))))
        squared = ((math.sqrt(a * a + b * b) - distance) * per_range) ** 2 + (angle * per_azimuth) ** 2
        weights[k] = _bell(squared) if (abs(across) <= slope * along) & (squared < CUT_OFF**2) else 0.0


@kernel
def _bell(squared: float) -> float:
    """``exp(-squared / 2)`` to 1e-9 within the cut-off, by a series, which is vectorised where `math.exp` is not."""
    z = squared * (-1 / 64)
    root = 1 + z * (1 + z * (1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z * (1 / 5040)))))))
    for _ in range(5):
        root *= root
    return root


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
