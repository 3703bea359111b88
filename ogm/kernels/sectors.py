"""A scan's rays sorted by azimuth and range, and the ground that they show to be free.

Positions are from the sensor, along the world's axes. Azimuths are measured along a diamond, from 0 to 4, which spares
atan2. Numba notices changes only in a kernel's own file: after editing `azimuth_of`, delete ``__pycache__``.
"""

import math
from typing import Any

import numpy as np

from ogm.kernels.jit import inlined, kernel
from ogm.kernels.layout import EDGE_TOLERANCE

#: The rows of a table of rays. A slope is the rise for each metre of range.
AZIMUTH, RANGE, SLOPE = 0, 1, 2
#: The ground is tabulated at the ranges ``(ring / RING_SCALE) ** 2``.
RINGS, RING_SCALE = 128, 10.0
#: The columns of a sector's drop: the ranges of the last ground, of the furthest that the edge can be, and of the
#: first return beyond; and the z of the last ground.
EDGE_FROM, EDGE_TO, HIDDEN_TO, EDGE_Z = 0, 1, 2, 3

_GROUND, _OBSTACLE = 0, 1
_RANGE_KEYS = 4096
_FAR = 1e6
_FACE = 0.3  # Returns within so many metres of range lie on one face.
_SHORT_GAP = 1.5  # Metres without a return that say nothing of a missing beam.
_WIDEST_GROUND, _WIDEST_FOOT = 0.1, 0.06  # Radians between two beams: both on the ground, or one on an obstacle.
_LONGEST_GROUND, _LONGEST_FOOT = 30.0, 10.0  # The same in metres.
_HIGHEST_RAY = 0.9  # Under a higher beam, too much could stand unseen.
_STEEPEST_DESCENT = 0.17
_WIDEST_EDGE = 0.4


@inlined
def azimuth_of(x: Any, y: Any) -> Any:
    """From 0 to 4, counter-clockwise from the x axis."""
    turn = np.float32(1) - x / (abs(x) + abs(y) + np.float32(1e-20))
    return turn if y >= 0 else np.float32(4) - turn


@kernel
def sort_rays(points: Any, rotation: Any, n_sectors: int) -> tuple[Any, Any, Any]:
    """The table of rays by sector and then range, where each sector starts in it, and each ray's number in `points`."""
    n, flat = len(points), points.reshape(points.size)
    (a, b, c), (d, e, f), (g, h, k) = rotation[0], rotation[1], rotation[2]
    azimuths, ranges, slopes = np.empty(n, np.float32), np.empty(n, np.float32), np.empty(n, np.float32)
    sectors, keys = np.empty(n, np.uint16), np.empty(n, np.uint16)
    for i in range(n):
        u, v = min(max(flat[3 * i], -_FAR), _FAR), min(max(flat[3 * i + 1], -_FAR), _FAR)
        w = min(max(flat[3 * i + 2], -_FAR), _FAR)
        x, y = np.float32(a * u + b * v + c * w), np.float32(d * u + e * v + f * w)
        azimuths[i], ranges[i] = azimuth_of(x, y), max(np.sqrt(x * x + y * y), np.float32(1e-3))
        slopes[i] = np.float32(g * u + h * v + k * w) / ranges[i]
    for i in range(n):
        sectors[i] = min(int(np.int32(azimuths[i] * np.float32(n_sectors / 4))), n_sectors - 1)
        keys[i] = np.int32(min(np.float32(256) * np.sqrt(ranges[i]), np.float32(_RANGE_KEYS - 1)))
    by_key, starts = np.zeros(_RANGE_KEYS + 1, np.uint32), np.zeros(n_sectors + 1, np.uint32)
    for i in range(n):
        by_key[keys[i] + 1] += 1
        starts[sectors[i] + 1] += 1
    for i in range(_RANGE_KEYS):
        by_key[i + 1] += by_key[i]
    for i in range(n_sectors):
        starts[i + 1] += starts[i]
    by_range, order, ends = np.empty(n, np.uint32), np.empty(n, np.uint32), starts.copy()
    for i in range(n):
        by_range[by_key[keys[i]]] = i
        by_key[keys[i]] += 1
    for ray in by_range:
        order[ends[sectors[ray]]] = ray
        ends[sectors[ray]] += 1
    rays = np.empty((3, n), np.float32)
    for j in range(n):
        rays[AZIMUTH, j], rays[RANGE, j], rays[SLOPE, j] = azimuths[order[j]], ranges[order[j]], slopes[order[j]]
    return rays, starts, order


@kernel
def _face(rays: Any, order: Any, kinds: Any, heights: Any, first: int, end: Any, over: float) -> Any:
    """Of the returns at about one range whose slopes exceed `over`: the extreme slopes, and if any is an obstacle."""
    lowest, highest, stands = rays[SLOPE, first], rays[SLOPE, first], False
    for j in range(first, end):
        if rays[RANGE, j] > rays[RANGE, first] + _FACE:
            break
        stands |= kinds[order[j]] == _OBSTACLE
        if (kinds[order[j]] <= _OBSTACLE or heights[order[j]] < 0) and rays[SLOPE, j] > over:
            lowest, highest = min(lowest, rays[SLOPE, j]), max(highest, rays[SLOPE, j])
    return lowest, highest, stands


@kernel
def _slope_ahead(rays: Any, order: Any, kinds: Any, first: int, end: Any) -> float:
    """The slope of the ground from a return on; 0 if none is seen."""
    reach, z = rays[RANGE, first], rays[RANGE, first] * rays[SLOPE, first]
    for j in range(first + 1, end):
        if kinds[order[j]] == _GROUND and rays[RANGE, j] > reach + 1.0:
            return (rays[RANGE, j] * rays[SLOPE, j] - z) / (rays[RANGE, j] - reach)
    return 0.0


@kernel
def free_ground(
    rays: Any,
    starts: Any,
    order: Any,
    kinds: Any,
    heights: Any,
    tilts: Any,
    sensor: tuple[float, float],
    step: float,
) -> tuple[Any, Any]:
    """Walk out along each sector, and join the returns between which the ground lies on one level.

    `tilts` is the slope of the ground near the sensor in each sector. `sensor` is its height, and how far its lowest
    beams may leave the ground round it unseen. `step` is the highest that the vehicle can take. The result is, for
    each return, the share of its ray from which on the ground is free, and for each sector its first drop or zeros.
    """
    shares, drops = np.ones(len(kinds), np.float32), np.zeros((len(starts) - 1, 4), np.float32)
    for sector in range(len(starts) - 1):
        tilt, end = tilts[sector], np.int64(starts[sector + 1])
        # The last ground, which at first is that under the sensor, and where the free stretch up to it began.
        reach, z, begin, joined = 0.0, -sensor[0], 0.0, True
        grade, grade_reach, grade_z = tilt, reach, z
        face_end = obstacle = -math.inf
        for j in range(np.int64(starts[sector]), end):
            i, distance, slope = order[j], rays[RANGE, j], rays[SLOPE, j]
            kind, gap = kinds[i], distance - reach
            if kind > _OBSTACLE and not heights[i] < 0:
                continue
            over = z / reach if reach else -math.inf
            if kind > _OBSTACLE and slope <= over:  # A mirror image: its ray would have gone through the ground.
                continue
            if joined and (gap > _FACE or z - slope * distance > step):
                lowest, highest, stands = _face(rays, order, kinds, heights, j, end, over)
                fall = z + tilt * gap - lowest * distance
                if fall > min(step, 0.2) + 0.02 * gap:  # Either the ground slopes down, or part of it is hidden.
                    chord = (lowest * distance - z) / gap
                    ahead = _slope_ahead(rays, order, kinds, j, end)
                    is_pit = (highest - lowest) * distance > step  # Its far side is a wall.
                    steep = fall > step and (is_pit or fall > _STEEPEST_DESCENT * gap)
                    joined = not steep and min(abs(chord - grade), abs(chord - ahead)) < 0.3 * fall / gap
                    if steep and reach and lowest > over and not stands and not drops[sector, HIDDEN_TO]:
                        crossing = z / lowest if lowest < 0 else reach
                        drops[sector, EDGE_FROM], drops[sector, EDGE_Z] = reach, z
                        drops[sector, EDGE_TO] = min(max(crossing, reach), reach + _WIDEST_EDGE)
                        drops[sector, HIDDEN_TO] = distance
                if not reach:
                    joined &= gap < sensor[1]
                elif gap > _SHORT_GAP:
                    widest, longest = (_WIDEST_FOOT, _LONGEST_FOOT) if stands else (_WIDEST_GROUND, _LONGEST_GROUND)
                    joined &= gap < longest and lowest - over < widest * (1 + over * over)
                    joined &= (lowest - over) * reach < _HIGHEST_RAY
                # The last ground may be the foot of an obstacle, and then the gap is its shadow.
                joined &= reach > obstacle + _FACE or gap < 2 * _FACE
            if kind == _GROUND:
                if not joined:
                    begin, grade, grade_reach, grade_z = distance * 0.9999, tilt, distance, slope * distance
                reach, z, joined, shares[i] = distance, slope * distance, True, begin / distance
                if reach > grade_reach + 1.0:
                    grade, grade_reach, grade_z = (z - grade_z) / (reach - grade_reach), reach, z
                continue
            if kind == _OBSTACLE:
                face_end, obstacle = distance + _FACE if joined else face_end, distance
                if distance < face_end:
                    shares[i] = min(begin / distance, 1.0)
            joined = False
    return shares, drops


@kernel
def ground_table(rays: Any, starts: Any, order: Any, kinds: Any, heights: Any, tilts: Any, sensor_height: float) -> Any:
    """The z of the ground by sector and ring, straight between that under the returns."""
    table = np.empty((len(starts) - 1, RINGS), np.float32)
    for sector in range(len(table)):
        ring, due, reach, z = 0, 0.0, 0.0, -sensor_height
        for j in range(starts[sector], starts[sector + 1]):
            distance = rays[RANGE, j]
            if distance > due and kinds[order[j]] <= _OBSTACLE:
                floor = rays[SLOPE, j] * distance - max(heights[order[j]], 0.0)
                grade = (floor - z) / (distance - reach)
                while due < distance:
                    table[sector, ring] = z + grade * (due - reach)
                    ring += 1
                    due = ring * ring * RING_SCALE**-2 if ring < RINGS else math.inf
                reach, z = distance, floor
        for rest in range(ring, RINGS):
            table[sector, rest] = z + tilts[sector] * (rest * rest * RING_SCALE**-2 - reach)
    return table


@kernel
def without_repeats(points: Any, kinds: Any, shares: Any, pose: Any, lattice: tuple[float, float, float]) -> Any:
    """The numbers of the rays worth tracing: not those that end in the same cell as the last, and free no more."""
    x, y = (pose[0, 3] - lattice[0]) / lattice[2], (pose[1, 3] - lattice[1]) / lattice[2]
    xx, xy, xz = pose[0, 0] / lattice[2], pose[0, 1] / lattice[2], pose[0, 2] / lattice[2]
    yx, yy, yz = pose[1, 0] / lattice[2], pose[1, 1] / lattice[2], pose[1, 2] / lattice[2]
    kept, n = np.empty(len(points), np.int64), 0
    last_row, last_column, last_kind, last_share = math.nan, math.nan, kinds.dtype.type(0), np.float32(0)
    flat = points.reshape(points.size)
    for i in range(len(points)):
        a, b, c = flat[3 * i], flat[3 * i + 1], flat[3 * i + 2]
        column = np.floor(x + (xx * a + xy * b + xz * c) + EDGE_TOLERANCE)
        row = np.floor(y + (yx * a + yy * b + yz * c) + EDGE_TOLERANCE)
        repeats = (
            (row == last_row) & (column == last_column) & (kinds[i] == last_kind) & (shares[i] > last_share - 0.01)
        )
        kept[n] = i
        n += (kinds[i] <= _OBSTACLE) & ~repeats
        last_row, last_column, last_kind, last_share = row, column, kinds[i], shares[i]
    return kept[:n]
