"""The particles of a dynamic grid: rows of x, y (metres from the grid's corner), vx, vy (m/s) and a mass.

A random number is a hash of a key and a counter, so it does not depend on which thread draws it.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel

Floats = NDArray[np.float32]
Indices = NDArray[np.int64]

# A particle's weight never falls below this: a measured velocity may be wrong.
_LEAST_WEIGHT = 1e-4
# Even where the particles fit the measured velocity, this share is drawn from it anew.
_LEAST_BORN = 0.3


@inlined
def _bits(key: np.uint64, counter: int) -> Any:
    """Steele, Lea and Flood's SplitMix64."""
    z = key + np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def _uniform(bits: Any, part: int) -> Any:
    """One of the four numbers in (0, 1) that 64 bits hold."""
    word = np.int32((bits >> np.uint64(16 * part)) & np.uint64(0xFFFF))
    return (np.float32(word) + np.float32(0.5)) / np.float32(65536)


@inlined
def _noise(bits: Any, half: int) -> Any:
    """One of two bell-shaped numbers with mean 0 and variance 1."""
    return (_uniform(bits, 2 * half) - _uniform(bits, 2 * half + 1)) * np.float32(math.sqrt(6))


@kernel
def move(
    particles: Floats,
    span: tuple[int, int],
    motion: tuple[float, float, float],
    offset: tuple[float, float],
    grid: tuple[int, int, float],
    key: np.uint64,
    moved: Floats,
    cell_indices: NDArray[np.int32],
) -> None:
    """Predict the particles in `span`, and note each one's flat cell in `cell_indices`; -1 outside the grid.

    `motion` is (seconds, the spread that a velocity gains, the share of mass kept). The grid, of (rows, columns,
    resolution), moves by `offset` metres.
    """
    seconds, spread, keep = motion
    rows, columns, per_metre = grid[0], grid[1], 1 / grid[2]
    for i in range(span[0], span[1]):
        bits = _bits(key, i)
        dvx, dvy = spread * _noise(bits, 0), spread * _noise(bits, 1)
        x = particles[i, 0] + (particles[i, 2] + dvx / 2) * seconds - offset[0]
        y = particles[i, 1] + (particles[i, 3] + dvy / 2) * seconds - offset[1]
        moved[i, 0], moved[i, 1], moved[i, 2], moved[i, 3] = x, y, particles[i, 2] + dvx, particles[i, 3] + dvy
        moved[i, 4] = particles[i, 4] * keep
        column, row = x * per_metre, y * per_metre
        cell_indices[i] = int(row) * columns + int(column) if 0 <= column < columns and 0 <= row < rows else -1


@kernel
def sort_by_cell(
    particles: Floats, cell_indices: NDArray[np.int32], hits: Indices, n_cells: int, least: float
) -> tuple[Floats, Indices, Indices, Floats, Indices]:
    """Sort particles into the active cells: the `hits`, and those to which they bring more than `least` mass.

    Returns the particles, the active cells, where each one's particles start, the mass that they carry, and
    each hit's place among the active cells.
    """
    counts, mass = np.zeros(n_cells, np.int32), np.zeros(n_cells, np.float32)
    for i, index in enumerate(cell_indices):
        if index >= 0:
            counts[index] += 1
            mass[index] += particles[i, 4]
    most = min(len(cell_indices) + len(hits), n_cells)
    cells, starts, carried = np.empty(most, np.int64), np.zeros(most + 1, np.int64), np.empty(most, np.float32)
    places, n, hit = np.empty(len(hits), np.int64), 0, 0
    for cell in range(n_cells):
        is_hit = hit < len(hits) and hits[hit] == cell
        if is_hit:
            places[hit] = n
            hit += 1
        if is_hit or mass[cell] > least:
            cells[n], carried[n], starts[n + 1] = cell, mass[cell], starts[n] + counts[cell]
            counts[cell] = starts[n]
            n += 1
        else:
            counts[cell] = -1
    ordered = np.empty((starts[n], 5), np.float32)
    for i, index in enumerate(cell_indices):
        if index >= 0 and counts[index] >= 0:
            to = counts[index]
            counts[index] += 1
            for k in range(5):
                ordered[to, k] = particles[i, k]
    return ordered, cells[:n], starts[: n + 1], carried[:n], places


@kernel
def propose(
    particles: Floats, starts: Indices, places: Indices, bounds: Indices, n: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """What the particles say of each segment, whose cells are ``places[bounds[s]:bounds[s + 1]]``.

    Returns the (vx, vy, mass a cell) that they bring, and the velocities of up to `n` of them, then NaN.
    """
    priors, proposals = np.zeros((len(bounds) - 1, 3)), np.full((len(bounds) - 1, n, 2), np.nan)
    for s in range(len(bounds) - 1):
        own, count = places[bounds[s] : bounds[s + 1]], 0
        for place in own:
            count += starts[place + 1] - starts[place]
        stride, due, seen, taken, vx, vy, mass = max(count / n, 1.0), 0.0, 0, 0, 0.0, 0.0, 0.0
        for place in own:
            for i in range(starts[place], starts[place + 1]):
                weight = particles[i, 4]
                vx, vy, mass = vx + weight * particles[i, 2], vy + weight * particles[i, 3], mass + weight
                if seen >= due and taken < n:
                    proposals[s, taken, 0], proposals[s, taken, 1] = particles[i, 2], particles[i, 3]
                    due, taken = due + stride, taken + 1
                seen += 1
        if mass > 0:
            priors[s, 0], priors[s, 1], priors[s, 2] = vx / mass, vy / mass, mass / len(own)
    return priors, proposals


@inlined
def _weigh(old: Floats, first: int, last: int, measured: Any, weights: Floats) -> float:
    """Write the running sum of mass times the likelihood of each velocity, and return the whole."""
    vx, vy, xx, xy, yy = measured
    total, scale = 0.0, 1 / (xx * yy - xy * xy)
    for i in range(first, last):
        weight = old[i, 4]
        if xx > 0:
            dx, dy = old[i, 2] - vx, old[i, 3] - vy
            # Close to a Gaussian near its peak, and much quicker.
            root = 1 / (1 + (dx * dx * yy - 2 * dx * dy * xy + dy * dy * xx) * scale / 8)
            weight *= max(root**4, _LEAST_WEIGHT)
        total += weight
        weights[i] = total
    return total


@inlined
def _newborn_velocity(bits: Any, measured: Any, max_speed: float) -> tuple[float, float]:
    vx, vy, xx, xy, yy = measured
    if xx > 0:
        a, b, root = _noise(bits, 0), _noise(bits, 1), math.sqrt(xx)
        return vx + root * a, vy + xy / root * a + math.sqrt(max(yy - xy * xy / xx, 0.0)) * b
    # Any direction, and more of the slow: most things are slow, and a fast one has more cells to be found by.
    x, y = _noise(bits, 0) + np.float32(1e-6), _noise(bits, 1)
    share = _uniform(_bits(bits, 1), 0)
    scale = max_speed * share * (0.3 + 0.7 * share) / math.sqrt(x * x + y * y)
    return x * scale, y * scale


@kernel
def resample(
    old: Floats,
    starts: Indices,
    active: tuple[Indices, Floats, Floats, Indices],
    velocities: NDArray[np.float64],
    targets: Indices,
    span: tuple[int, int],
    grid: tuple[int, float, float],
    key: np.uint64,
    out: tuple[Floats, Floats, Floats],
) -> None:
    """Give each active cell in `span` its new particles, ``targets[a]:targets[a + 1]``, and their moments.

    `active` has each cell's flat index, its dynamic mass, how much of its occupancy is new, and its row of
    `velocities` or -1. Such a row is a measured (vx, vy, xx, xy, yy), which weights the old particles and
    seeds the new; with xx = 0 they get any velocity. `grid` is (columns, resolution, the highest speed).
    `out` is the particles, the moments, and room for the old particles' weights.
    """
    cells, dynamic, birth, rows = active
    columns, resolution, max_speed = grid
    new, moments, weights = out
    for a in range(span[0], span[1]):
        first, n, row = targets[a], targets[a + 1] - targets[a], rows[a]
        measured = (0.0, 0.0, 0.0, 0.0, 0.0)
        if row >= 0:
            v = velocities
            measured = (v[row, 0], v[row, 1], v[row, 2], v[row, 3], v[row, 4])
        if n == 0:
            moments[a, 0], moments[a, 1], moments[a, 2], moments[a, 3], moments[a, 4] = measured
            continue
        total = _weigh(old, starts[a], starts[a + 1], measured, weights)
        if measured[2] > 0:
            kept = min(total / max(dynamic[a], 1e-9), 1 - _LEAST_BORN)
        else:
            kept = total / max(total + birth[a], 1e-30)
        n_kept = min(int(n * kept + 0.5), n)

        source, phase = starts[a], _uniform(_bits(key, -1 - a), 0)
        for j in range(n_kept):
            while source < starts[a + 1] - 1 and weights[source] < (j + phase) * total / n_kept:
                source += 1
            for k in range(4):
                new[first + j, k] = old[source, k]
        x, y = cells[a] % columns, cells[a] // columns
        for i in range(first + n_kept, first + n):
            bits = _bits(key, 2 * i)
            new[i, 0], new[i, 1] = (x + _uniform(bits, 0)) * resolution, (y + _uniform(bits, 1)) * resolution
            new[i, 2], new[i, 3] = _newborn_velocity(_bits(key, 2 * i + 1), measured, max_speed)

        vx = vy = xx = xy = yy = 0.0
        for i in range(first, first + n):
            new[i, 4] = dynamic[a] / n
            x_speed, y_speed = float(new[i, 2]), float(new[i, 3])
            vx, vy = vx + x_speed, vy + y_speed
            xx, xy, yy = xx + x_speed * x_speed, xy + x_speed * y_speed, yy + y_speed * y_speed
        vx, vy = vx / n, vy / n
        moments[a, 0], moments[a, 1], moments[a, 3] = vx, vy, xy / n - vx * vy
        moments[a, 2], moments[a, 4] = max(xx / n - vx * vx, 0.0), max(yy / n - vy * vy, 0.0)
