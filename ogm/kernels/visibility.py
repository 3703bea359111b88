"""Rays that stop at obstacles."""

import math

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel

_FREE, _OCCUPIED = 0, 1
#: The points, kinds and `free_from` that `ogm.kernels.rays.trace` takes.
Ends = tuple[NDArray[np.float64], NDArray[np.uint8], NDArray[np.float32]]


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


@kernel
def first_runs(
    obstacles: NDArray[np.int64],
    shape: tuple[int, int],
    x: float,
    y: float,
    fan: tuple[float, float, int],
    reach: float,
) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.bool_]]:
    """What `first_run` finds, without walking: each obstacle is held against only the rays that point at it.

    `obstacles` are (row, column), sorted by their Manhattan distance from the sensor's cell, which is the order in
    which any ray meets them. `fan` is the lowest azimuth, the span and the number of rays. Gives each ray's direction,
    the distances between which it is free, and whether each obstacle is in some ray's first run.
    """
    low, span, n = fan
    directions, free, run_ends = np.empty((n, 2)), np.empty((n, 2)), np.zeros(n)
    for k in range(n):
        angle = low + (k + 0.5) * span / n
        directions[k, 0], directions[k, 1] = dx, dy = math.cos(angle), math.sin(angle)
        (x_in, x_out), (y_in, y_out) = _span(x, dx, shape[1]), _span(y, dy, shape[0])
        free[k, 0], free[k, 1] = max(x_in, y_in, 0.0), min(x_out, y_out, reach)
    seen, per_radian = np.zeros(len(obstacles), np.bool_), n / span
    for i in range(len(obstacles)):
        a, b = x - obstacles[i, 1], y - obstacles[i, 0]
        distance = math.hypot(0.5 - a, 0.5 - b)
        half = math.asin(0.7072 / distance) if distance > 0.7072 else math.pi
        start = (math.atan2(0.5 - b, 0.5 - a) - half - low) % math.tau
        for turn in (start - math.tau, start):
            for k in range(int(max(turn * per_radian, 0.0)), int(min(max((turn + 2 * half) * per_radian + 1, 0.0), n))):
                (x_in, x_out), (y_in, y_out) = _span(a, directions[k, 0], 1), _span(b, directions[k, 1], 1)
                enters, leaves = max(x_in, y_in), min(x_out, y_out)
                # A ray through a corner stops there, or it could pass between two obstacles that touch.
                if leaves <= free[k, 0] + 1e-7 or enters > leaves + 1e-9 or enters >= reach:
                    continue
                if not run_ends[k]:
                    free[k, 1] = min(free[k, 1], enters)
                elif enters > run_ends[k] + 1e-9:
                    continue
                seen[i], run_ends[k] = True, max(run_ends[k], leaves)
    return directions, free, seen


@kernel
def as_rays(directions: NDArray[np.float64], free: NDArray[np.float64], step: float, hits: NDArray[np.float64]) -> Ends:
    """What `first_runs` gives for rays `step` radians apart, and the (x, y) of hits."""
    most = len(free) + len(hits)
    points, kinds, shares, n = np.empty((most, 2)), np.empty(most, np.uint8), np.empty(most, np.float32), 0
    lengths = np.empty(len(free))
    for k in range(len(free)):
        lengths[k] = 0 if free[k, 0] else free[k, 1]
    for k in range(len(free)):
        begin, end = max(free[k, 0] + 1e-4, _needed_from(lengths, k, step)), free[k, 1] - 1e-6
        if begin < end:
            for axis in range(2):
                # A ray that follows an edge lies on the side to which it leans, however little.
                lean = directions[k, axis]
                points[n, axis] = end * (lean if abs(lean) > 1e-8 or not lean else math.copysign(1e-8, lean))
            kinds[n], shares[n], n = _FREE, begin / end, n + 1
    for k in range(len(hits)):
        points[n, 0], points[n, 1], kinds[n], shares[n], n = hits[k, 0], hits[k, 1], _OCCUPIED, 1, n + 1
    return points[:n], kinds[:n], shares[:n]


@kernel
def full_turn(lengths: NDArray[np.float64], reach: float, side: float) -> Ends:
    """Free rays in the middles of even steps from -pi to pi, cut at `reach`, for cells of this side. NaN is no ray."""
    most, step, cells = len(lengths), math.tau / len(lengths), np.empty(len(lengths))
    for k in range(most):
        cells[k] = (reach if lengths[k] > reach else lengths[k]) * (1 / side)
    points, shares, n = np.empty((most, 2)), np.empty(most, np.float32), 0
    turn, direction, last = complex(math.cos(step), math.sin(step)), 0j, -2
    for k in range(most):
        if not cells[k] > 0:
            continue
        if k == last + 1 and k % 64:
            direction *= turn
        else:
            direction = complex(math.cos((k + 0.5) * step - math.pi), math.sin((k + 0.5) * step - math.pi))
        points[n, 0], points[n, 1] = min(lengths[k], reach) * direction.real, min(lengths[k], reach) * direction.imag
        shares[n], last = _needed_from(cells, k, step) / cells[k], k
        n += shares[n] < 1
    return points[:n], np.zeros(n, np.uint8), shares[:n]


@inlined
def _needed_from(lengths: NDArray[np.float64], k: int, step: float) -> float:
    """How many cells along ray `k` of a fan it may first cross a cell that no other does.

    No cell fits between two rays that are less than a cell apart. Ray k relies on the two that are as far from it as
    the lowest bit of k says, and those on others further apart.
    """
    gap = k & -k
    if not gap or k + gap >= len(lengths) or not (lengths[k - gap] > 0 and lengths[k + gap] > 0):
        return 0.0
    return max(min(lengths[k - gap], lengths[k + gap], 0.49 / (gap * step)) - 1.5, 0.0)
