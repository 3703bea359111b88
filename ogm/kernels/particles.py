"""The particles of a dynamic grid, (5, n): x, y (metres from the grid's corner), vx, vy (m/s) and a mass.

A random number is a hash of a key and a counter, so it does not depend on which thread draws it. Loops run over
slices of one row, in 32 bits, so that they get vector instructions.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel

Floats = NDArray[np.float32]
Indices = NDArray[np.int64]
Counts = NDArray[np.uint32]

_0, _1, _HALF = np.float32(0), np.float32(1), np.float32(0.5)
# A particle's weight never falls below this: a measured velocity may be wrong.
_LEAST_WEIGHT = np.float32(1e-4)
# Even where the particles fit the measured velocity, this share is drawn from it anew.
_LEAST_BORN = 0.3
# So many particles are moved and counted at a time, while they are in the cache.
_BLOCK = 2048
# So many of a cell's particles give the velocity that it suggests.
_SAMPLE = 32


@kernel
def _uniforms(key: np.uint32, counter: int) -> tuple[Any, Any]:
    """Two numbers in (0, 1), from MurmurHash3's finaliser."""
    z = np.uint32(key + np.uint32(counter) * np.uint32(0x9E3779B9))
    z = np.uint32(np.uint32(z ^ z >> np.uint32(16)) * np.uint32(0x85EBCA6B))
    z = np.uint32(np.uint32(z ^ z >> np.uint32(13)) * np.uint32(0xC2B2AE35))
    z = np.uint32(z ^ z >> np.uint32(16))
    low, high = np.float32(np.int32(z & np.uint32(0xFFFF))), np.float32(np.int32(z >> np.uint32(16)))
    return (low + _HALF) * np.float32(2**-16), (high + _HALF) * np.float32(2**-16)


@kernel
def _noise(key: np.uint32, counter: int) -> Any:
    """A bell-shaped number with mean 0 and variance 1."""
    a, b = _uniforms(key, counter)
    return (a - b) * np.float32(math.sqrt(6))


@kernel
def _move(old: Floats, new: Floats, axis: int, first: int, motion: Any, offset: np.float32, key: np.uint32) -> None:
    """Move one block along one axis."""
    seconds, spread, _ = motion
    place, speed = old[axis, first : first + _BLOCK], old[2 + axis, first:]
    new_place, new_speed = new[axis, first:], new[2 + axis, first:]
    for i in range(len(place)):
        change = spread * _noise(key, first + i)
        new_place[i], new_speed[i] = place[i] + (speed[i] + _HALF * change) * seconds - offset, speed[i] + change


@kernel
def predict(
    old: Floats,
    motion: tuple[np.float32, np.float32, np.float32],
    offset: tuple[np.float32, np.float32],
    grid: tuple[int, int, float],
    keys: Counts,
    least: float,
    out: tuple[Floats, Counts, Counts, Counts, Floats],
) -> Indices:
    """Move the particles and sort them by cell. Returns the cells to which they bring more than `least` mass.

    `motion` is (seconds, the spread that a velocity gains, the share of mass kept). The grid, of (rows, columns,
    resolution), moves by `offset` metres. `out` takes the moved particles, each one's flat cell, their indices in the
    order of the cells, where each cell's end in that order, and its mass. All outside the grid is one last cell.
    """
    new, homes, order, ends, masses = out
    rows, columns, per_metre = np.uint32(grid[0]), np.uint32(grid[1]), np.float32(1 / grid[2])
    outside, keep = np.uint32(rows * columns), motion[2]
    for cell in range(len(ends)):
        ends[cell], masses[cell] = 0, 0
    for first in range(0, old.shape[1], _BLOCK):
        for axis in range(2):
            _move(old, new, axis, first, motion, offset[axis], keys[axis])
        x, y, home = new[0, first:], new[1, first:], homes[first : first + _BLOCK]
        for i in range(len(home)):
            u, v = x[i] * per_metre, y[i] * per_metre
            inside = (u >= _0) & (u < np.float32(columns)) & (v >= _0) & (v < np.float32(rows))
            row, column = np.int32(v if inside else _0), np.int32(u if inside else _0)
            # The bound holds also where a float32 cannot hold the number of columns.
            home[i] = min(np.uint32(np.uint32(row) * columns + np.uint32(column)), outside) if inside else outside
        mass, new_mass = old[4, first:], new[4, first:]
        for i in range(len(home)):
            new_mass[i] = mass[i] * keep
            ends[home[i]] += np.uint32(1)
            masses[home[i]] += mass[i] * keep
    heavy, n, start = np.empty(min(len(homes), len(ends)), np.int64), 0, np.uint32(0)
    for cell in range(len(ends)):
        ends[cell], start = start, np.uint32(start + ends[cell])
        if masses[cell] > least and cell < outside:
            heavy[n], n = cell, n + 1
    for i in range(len(homes)):
        order[ends[homes[i]]] = i
        ends[homes[i]] += np.uint32(1)
    return heavy[:n].copy()


@kernel
def active_cells(heavy: Indices, hits: Indices, ends: Counts) -> tuple[Indices, Indices, Indices]:
    """The union of two ascending lists of cells, the (start, stop) of each one's particles, and each hit's place."""
    cells, places = np.empty(len(heavy) + len(hits), np.int64), np.empty(len(hits), np.int64)
    spans, i, j, n = np.empty((len(cells), 2), np.int64), 0, 0, 0
    while i < len(heavy) or j < len(hits):
        cell = min(heavy[i] if i < len(heavy) else len(ends), hits[j] if j < len(hits) else len(ends))
        i += i < len(heavy) and heavy[i] == cell
        if j < len(hits) and hits[j] == cell:
            places[j], j = n, j + 1
        cells[n], spans[n, 0], spans[n, 1] = cell, ends[cell - 1] if cell else np.uint32(0), ends[cell]
        n += 1
    return cells[:n], spans[:n], places


@kernel
def propose(
    particles: Floats, order: Counts, spans: Indices, carried: Floats, bounds: Indices, n: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """What the particles say of each segment, whose cells are ``bounds[s]:bounds[s + 1]`` of `spans` and `carried`.

    Returns the (vx, vy, mass a cell) that they bring, and the velocities of up to `n` of them, then NaN.
    """
    priors, proposals = np.zeros((len(bounds) - 1, 3)), np.full((len(bounds) - 1, n, 2), np.nan)
    for s in range(len(bounds) - 1):
        count = 0
        for cell in range(bounds[s], bounds[s + 1]):
            count += spans[cell, 1] - spans[cell, 0]
        stride, seen, taken, vx, vy, mass, sampled = max(count / n, 1.0), 0, 0, 0.0, 0.0, 0.0, 0.0
        for cell in range(bounds[s], bounds[s + 1]):
            start, stop = spans[cell, 0], spans[cell, 1]
            step = (stop - start) // _SAMPLE + 1
            for j in range(start, stop, step):
                i = order[j]
                weight = particles[4, i] * step
                vx, vy, sampled = vx + weight * particles[2, i], vy + weight * particles[3, i], sampled + weight
            while taken < n and int(taken * stride) < seen + stop - start:
                i = order[start + int(taken * stride) - seen]
                proposals[s, taken, 0], proposals[s, taken, 1], taken = particles[2, i], particles[3, i], taken + 1
            seen, mass = seen + stop - start, mass + carried[cell]
        if sampled > 0:
            priors[s, 0], priors[s, 1], priors[s, 2] = vx / sampled, vy / sampled, mass / (bounds[s + 1] - bounds[s])
    return priors, proposals


@inlined
def _weigh(old: Floats, own: Counts, measured: Any, sums: NDArray[np.float64]) -> float:
    """Write the running sum of mass times the likelihood of each velocity, and return the whole."""
    vx, vy, xx, xy, yy = measured
    total, scale = 0.0, np.float32(1 / (8 * (xx * yy - xy * xy)) if xx > 0 else 0.0)
    a, b, c = np.float32(yy) * scale, np.float32(-2 * xy) * scale, np.float32(xx) * scale
    for j in range(len(own)):
        dx, dy = old[2, own[j]] - np.float32(vx), old[3, own[j]] - np.float32(vy)
        # Close to a Gaussian near its peak, and much quicker.
        root = _1 / (_1 + dx * (dx * a + dy * b) + dy * dy * c)
        likelihood = root * root * (root * root)
        total += old[4, own[j]] * (min(likelihood, _1) if likelihood > _LEAST_WEIGHT else _LEAST_WEIGHT)
        sums[j] = total
    return total


@inlined
def _keep(old: Floats, own: Counts, sums: Any, phase: float, sources: Counts, new: Floats, first: int) -> None:
    """Systematic resampling of the particles `own`: as many as `sources` is long, less one."""
    n, scale, start = len(sources) - 1, (len(sources) - 1) / sums[len(own) - 1], np.uint64(0)
    for j in range(len(sources)):
        sources[j] = 0
    # Each notes itself where its copies would start; one that has none is overwritten by the next.
    for j in range(len(own)):
        sources[start] = own[j]
        start = np.uint64(min(int(sums[j] * scale + phase), n))
    x, y, vx, vy, source = new[0, first:], new[1, first:], new[2, first:], new[3, first:], np.uint32(0)
    for j in range(n):
        source = max(source, sources[j])
        x[j], y[j], vx[j], vy[j] = old[0, source], old[1, source], old[2, source], old[3, source]


@inlined
def _bear(new: Floats, first: int, stop: int, square: Any, measured: Any, max_speed: float, keys: Counts) -> None:
    """New particles in a square of (column, row, side), with about the `measured` velocity."""
    x, y, vx, vy = new[0, first:stop], new[1, first:stop], new[2, first:stop], new[3, first:stop]
    column, row, side = np.float32(square[0]), np.float32(square[1]), np.float32(square[2])
    place_key, x_key, y_key, speed_key = keys[0], keys[1], keys[2], keys[3]
    for i in range(len(x)):
        a, b = _uniforms(place_key, first + i)
        x[i], y[i] = (column + a) * side, (row + b) * side
    mean_x, mean_y, xx, xy, yy = measured
    if xx > 0:
        root, shear = np.float32(math.sqrt(xx)), np.float32(xy / math.sqrt(xx))
        rest = np.float32(math.sqrt(max(yy - xy * xy / xx, 0.0)))
        for i in range(len(x)):
            a, b = _noise(x_key, first + i), _noise(y_key, first + i)
            vx[i], vy[i] = np.float32(mean_x) + root * a, np.float32(mean_y) + shear * a + rest * b
        return
    # Any direction, and more of the slow: most things are slow, and a fast one has more cells to be found by.
    for i in range(len(x)):
        a, b = _noise(x_key, first + i) + np.float32(1e-6), _noise(y_key, first + i)
        share = _uniforms(speed_key, first + i)[0]
        scale = np.float32(max_speed) * share * (np.float32(0.3) + np.float32(0.7) * share) / np.sqrt(a * a + b * b)
        vx[i], vy[i] = a * scale, b * scale


@inlined
def _moments(x_speeds: Floats, y_speeds: Floats) -> tuple[float, float, float, float, float]:
    vx = vy = xx = xy = yy = 0.0
    n = len(x_speeds)
    for i in range(n):
        x, y = np.float64(x_speeds[i]), np.float64(y_speeds[i])
        vx, vy, xx, xy, yy = vx + x, vy + y, xx + x * x, xy + x * y, yy + y * y
    vx, vy = vx / n, vy / n
    return vx, vy, max(xx / n - vx * vx, 0.0), xy / n - vx * vy, max(yy / n - vy * vy, 0.0)


@kernel
def resample(
    predicted: tuple[Floats, Counts, Indices],
    active: tuple[Indices, Floats, Floats, Indices],
    velocities: NDArray[np.float64],
    targets: Indices,
    span: tuple[int, int],
    grid: tuple[int, float, float],
    keys: Counts,
    out: tuple[Floats, Floats],
) -> None:
    """Give each active cell in `span` its new particles, ``targets[a]:targets[a + 1]``, and their moments.

    `predicted` is the old particles, their order, and each active cell's (start, stop) in it. `active` has each
    cell's flat index, its dynamic mass, how much of its occupancy is new, and its row of `velocities` or -1. Such a
    row is a measured (vx, vy, xx, xy, yy), which weights the old particles and seeds the new; with xx = 0 they get
    any velocity. `grid` is (columns, resolution, the highest speed). `out` is the particles and the moments.
    """
    (old, order, spans), (cells, dynamic, birth, rows) = predicted, active
    (columns, resolution, max_speed), (new, moments), most = grid, out, 0
    for a in range(span[0], span[1]):
        most = max(most, spans[a, 1] - spans[a, 0], targets[a + 1] - targets[a])
    sums, sources = np.empty(most), np.empty(most + 1, np.uint32)
    for a in range(span[0], span[1]):
        first, stop, row, v = targets[a], targets[a + 1], rows[a], velocities
        measured = (v[row, 0], v[row, 1], v[row, 2], v[row, 3], v[row, 4]) if row >= 0 else (0.0, 0.0, 0.0, 0.0, 0.0)
        if stop == first:
            moments[a, 0], moments[a, 1], moments[a, 2], moments[a, 3], moments[a, 4] = measured
            continue
        own, n = order[spans[a, 0] : spans[a, 1]], stop - first
        total = _weigh(old, own, measured, sums)
        if measured[2] > 0:
            kept = min(total / max(dynamic[a], 1e-9), 1 - _LEAST_BORN)
        else:
            kept = total / max(total + birth[a], 1e-30)
        n_kept = min(int(n * kept + 0.5), n)
        if n_kept > 0:
            _keep(old, own, sums, _uniforms(keys[4], a)[0], sources[: n_kept + 1], new, first)
        _bear(
            new, first + n_kept, stop, (cells[a] % columns, cells[a] // columns, resolution), measured, max_speed, keys
        )
        mass, share = new[4, first:stop], np.float32(dynamic[a] / n)
        for i in range(len(mass)):
            mass[i] = share
        found = _moments(new[2, first:stop], new[3, first:stop])
        moments[a, 0], moments[a, 1], moments[a, 2], moments[a, 3], moments[a, 4] = found
