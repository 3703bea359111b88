"""Grouping the occupied cells of one measurement, its "hits". Hits are flat indices, ascending."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel

Indices = NDArray[np.int64]


@kernel
def find_hits(codes: NDArray[Any], table: NDArray[np.float32], least: np.float32) -> tuple[Indices, NDArray[np.int32]]:
    """The cells with `least` occupied mass or more, and less free; and a grid with each one's number, or -1."""
    flat, slots, n = codes.reshape(-1), np.full(codes.size, -1, np.int32), 0
    hits = np.empty(codes.size, np.int64)
    lowest = 0
    while lowest < len(table) and not table[lowest, 1] >= least:
        lowest += 1
    for first in range(0, len(flat), 128):
        part, highest = flat[first : first + 128], flat[first]
        for k in range(len(part)):  # This is vectorised, and rules out most parts of a ray model's measurement.
            highest = max(highest, part[k])
        for cell in range(first, first + len(part) if highest >= lowest else first):
            row = np.uint64(max(flat[cell], 0))
            if table[row, 1] >= least and table[row, 1] > table[row, 0] and flat[cell] >= 0:
                hits[n], slots[cell] = cell, n
                n += 1
    return hits[:n].copy(), slots.reshape(codes.shape)


@kernel
def copy_doppler(
    slots: NDArray[np.int32],
    takes: NDArray[np.bool_],
    xy: NDArray[np.float64],
    speeds: NDArray[np.float32],
    doppler: NDArray[np.float32],
) -> None:
    """Give each hit that `takes` it the speed of the nearest detection in the 3 x 3 cells round it; `xy` in cells."""
    height, width = slots.shape
    nearest = np.full(len(doppler), np.inf)
    for i in range(len(xy)):
        x, y = xy[i, 0], xy[i, 1]
        if not (-1 <= x < width + 1 and -1 <= y < height + 1 and math.isfinite(speeds[i])):
            continue
        for row in range(max(math.floor(y) - 1, 0), min(math.floor(y) + 2, height)):
            for column in range(max(math.floor(x) - 1, 0), min(math.floor(x) + 2, width)):
                hit, distance = slots[row, column], (column + 0.5 - x) ** 2 + (row + 0.5 - y) ** 2
                if hit >= 0 and takes[hit] and distance <= nearest[hit]:
                    nearest[hit], doppler[hit] = distance, speeds[i]


@inlined
def _root(parents: Indices, i: int) -> int:
    while parents[i] != i:
        parents[i] = parents[parents[i]]
        i = parents[i]
    return i


@kernel
def connect(
    hits: Indices, slots: NDArray[np.int32], reach: NDArray[np.float64], values: NDArray[np.float32], tolerance: float
) -> Indices:
    """Number the segments: hits within `reach` cells whose `values` agree belong together. NaN gives -1."""
    width, parents = slots.shape[1], np.arange(len(hits))
    for i, cell in enumerate(hits):
        if math.isnan(values[i]):
            continue
        row, column = cell // width, cell % width
        for down in range(min(int(reach[i]), row) + 1):
            side = int(math.sqrt(reach[i] ** 2 - down**2))
            for c in range(max(column - side, 0), min(column + side + 1, width) if down else column):
                j = slots[row - down, c]
                if j >= 0 and abs(values[i] - values[j]) <= tolerance:
                    a, b = _root(parents, i), _root(parents, j)
                    parents[max(a, b)] = min(a, b)
    segments, n = np.full(len(hits), -1), 0
    for i in range(len(hits)):
        if parents[i] != i:
            segments[i] = segments[_root(parents, i)]
        elif not math.isnan(values[i]):
            segments[i] = n
            n += 1
    return segments


@kernel
def flood(hits: Indices, slots: NDArray[np.int32], segments: Indices, steps: int) -> None:
    """Give hits with no segment that of the nearest hit with one, up to `steps` touching hits away."""
    height, width = slots.shape
    queue, depth, n = np.empty(len(hits), np.int64), np.zeros(len(hits), np.int64), 0
    for i in range(len(hits)):
        if segments[i] >= 0:
            queue[n] = i
            n += 1
    at = 0
    while at < n and depth[queue[at]] < steps:
        i = queue[at]
        row, column = hits[i] // width, hits[i] % width
        for r in range(max(row - 1, 0), min(row + 2, height)):
            for c in range(max(column - 1, 0), min(column + 2, width)):
                j = slots[r, c]
                if j >= 0 and segments[j] < 0:
                    segments[j], depth[j], queue[n] = segments[i], depth[i] + 1, j
                    n += 1
        at += 1


@kernel
def members_of(segments: Indices, bounds: Indices) -> Indices:
    """The hits that have a segment, sorted by it. `bounds` says where each segment's start."""
    members, ends = np.empty(bounds[-1], np.int64), bounds.copy()
    for hit in range(len(segments)):
        if segments[hit] >= 0:
            members[ends[segments[hit]]] = hit
            ends[segments[hit]] += 1
    return members


@kernel
def largest_nearby(
    hits: Indices, slots: NDArray[np.int32], values: NDArray[np.float32], wanted: NDArray[np.bool_], reach: int
) -> NDArray[np.float64]:
    """For each `wanted` hit, the largest of `values` among the hits up to `reach` rows and columns away."""
    height, width = slots.shape
    largest, by_slot = np.zeros(len(hits)), np.zeros(len(hits) + 1, np.float32)
    for i in range(len(hits)):
        by_slot[i + 1] = values[i]
    for i, cell in enumerate(hits):
        if not wanted[i]:
            continue
        row, column, most = cell // width, cell % width, np.float32(0)
        for r in range(max(row - reach, 0), min(row + reach + 1, height)):
            for c in range(max(column - reach, 0), min(column + reach + 1, width)):
                most = max(most, by_slot[np.uint64(slots[np.uint64(r), np.uint64(c)] + 1)])
        largest[i] = most
    return largest


@kernel
def paint_field(
    codes: NDArray[Any], blank: NDArray[np.int8], hits: Indices, stencil: NDArray[np.int8]
) -> NDArray[np.int8]:
    """A grid of each code's `blank` value, raised to the positive values of `stencil` round each hit."""
    height, width = codes.shape
    field, reach = np.empty((height, width), np.int8), len(stencil) // 2
    for row in range(height):
        for column in range(width):
            field[row, column] = blank[codes[row, column]] if codes[row, column] >= 0 else 0
    for cell in hits:
        row, column = cell // width, cell % width
        for r in range(max(row - reach, 0), min(row + reach + 1, height)):
            for c in range(max(column - reach, 0), min(column + reach + 1, width)):
                value = stencil[r - row + reach, c - column + reach]
                if value > 0 and value > field[r, c]:
                    field[r, c] = value
    return field


@kernel
def horizon_of(rays: NDArray[np.float64], n: int) -> NDArray[np.float32]:
    """The distance to the nearest of the cells at (x, y) `rays` from the sensor, in `n` directions from -pi."""
    horizon = np.full(n, 1e9, np.float32)
    for i in range(len(rays)):
        distance = max(math.hypot(rays[i, 0], rays[i, 1]), 1.0)
        middle, half = (math.atan2(rays[i, 1], rays[i, 0]) / math.tau + 0.5) * n, n / math.tau / distance + 0.5
        for bearing in range(math.floor(middle - half), math.floor(middle + half) + 1):
            horizon[bearing % n] = min(horizon[bearing % n], distance)
    return horizon


@kernel
def merge_in_line(
    xy: NDArray[np.float64],
    segments: Indices,
    vehicles: Indices,
    velocities: NDArray[np.float64],
    gaps: NDArray[np.float64],
    margin: float,
    longest: float,
) -> Indices:
    """Add hits to the segments `vehicles` that they are in line with: a grazing view breaks a car's side into dots.

    A hit joins if it is at most its `gaps` before or behind what has joined so far, and `margin` beside the
    vehicle, until the whole is `longest`. All lengths are in the unit of `xy`.
    """
    result = segments.copy()
    taken = np.zeros(len(xy), np.bool_)
    for vehicle in vehicles:
        own = segments == vehicle
        if (taken & own).any():
            continue
        speed = math.hypot(velocities[vehicle, 0], velocities[vehicle, 1])
        cos, sin = velocities[vehicle, 0] / speed, velocities[vehicle, 1] / speed
        along, across = xy[:, 0] * cos + xy[:, 1] * sin, xy[:, 1] * cos - xy[:, 0] * sin
        back, front, right, left = along[own].min(), along[own].max(), across[own].min(), across[own].max()
        lane = np.flatnonzero((across >= right - margin) & (across <= left + margin) & ~taken)
        for i in lane[np.argsort(np.abs(along[lane] - (back + front) / 2))]:
            low, high = min(back, along[i]), max(front, along[i])
            if own[i] or (high - low - (front - back) <= gaps[i] and high - low <= longest):
                back, front, result[i], taken[i] = low, high, vehicle, True
    return result
