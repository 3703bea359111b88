"""Rays and grid cells against upright boxes and cylinders: the geometry of the simulator.

A solid is one row of a float64 table with the columns below. A cylinder's radius is its half length.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel

X, Y, COS, SIN, HALF_LENGTH, HALF_WIDTH, ROUND, BOTTOM, TOP, VX, VY, YAW_RATE, RADIUS, SURFACE, BODY = range(15)
N_COLUMNS = 15
#: What `first_hits` gives in place of a solid's number.
GROUND, NOTHING = -1, -2

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]

_BUNDLE = 16
# A solid that only touches a cell's edge is not in that cell.
_EPS = 1e-7


@inlined
def _chord(
    x: float, y: float, dx: float, dy: float, cos: float, sin: float, length: float, width: float, is_round: float
) -> tuple[float, float, float, float]:
    """Where a line enters and leaves a solid at the origin, and the normal at the entry. A miss has enter >= leave.

    It takes no array, because Numba counts references to those, which costs more than the geometry.
    """
    if is_round:
        middle = -(x * dx + y * dy)
        half = math.sqrt(max(length * length - (x * dy - y * dx) ** 2, 0.0))
        enter = middle - half
        return enter, middle + half, (x + enter * dx) / length, (y + enter * dy) / length
    # The tiny term keeps a ray that runs along a face from dividing zero by zero.
    per_u, per_v = 1 / (dx * cos + dy * sin + 1e-300), 1 / (dy * cos - dx * sin + 1e-300)
    middle_u, middle_v = -(x * cos + y * sin), -(y * cos - x * sin)
    side_u, side_v = math.copysign(1.0, per_u), math.copysign(1.0, per_v)
    enter_u, enter_v = (middle_u - side_u * length) * per_u, (middle_v - side_v * width) * per_v
    leave = min((middle_u + side_u * length) * per_u, (middle_v + side_v * width) * per_v)
    if enter_u > enter_v:
        return enter_u, leave, -side_u * cos, -side_u * sin
    return enter_v, leave, side_v * sin, -side_v * cos


@kernel
def crossings(solids: Floats, rays: Floats, reach: float, starts: Ints, which: Ints, chords: Floats) -> bool:
    """List every solid that each ray crosses, seen from above, nearest first. False if the lists do not fit.

    A ray is (x, y, unit x, unit y, delay); solids move on by their velocity for that delay. Ray r's crossings
    are ``starts[r]:starts[r + 1]`` of `which` (the solid) and `chords` (enter, leave, normal x, normal y).
    """
    near, circles = np.empty(len(solids), np.int32), np.empty((len(solids), 3))
    n = 0
    for first in range(0, len(rays), _BUNDLE):
        # Neighbouring rays are alike, so one test rules out most solids for a whole bundle.
        last = min(first + _BUNDLE, len(rays))
        x, y, dx, dy = rays[first, 0], rays[first, 1], rays[first, 2], rays[first, 3]
        shift = spread = delay = 0.0
        for r in range(first, last):
            shift = max(shift, abs(rays[r, 0] - x) + abs(rays[r, 1] - y))
            spread = max(spread, math.sqrt((rays[r, 2] - dx) ** 2 + (rays[r, 3] - dy) ** 2))
            delay = max(delay, abs(rays[r, 4]))
        n_near = np.uint32(0)
        for i in range(len(solids)):
            to_x, to_y = solids[i, X] - x, solids[i, Y] - y
            along, across = to_x * dx + to_y * dy, abs(to_y * dx - to_x * dy)
            radius = solids[i, RADIUS] + delay * (abs(solids[i, VX]) + abs(solids[i, VY]))
            slack = radius + shift + spread * (abs(along) + across + radius + shift)
            if (across <= slack) & (along >= -slack):
                near[n_near] = i
                circles[n_near, 0], circles[n_near, 1], circles[n_near, 2] = solids[i, X], solids[i, Y], radius
                n_near = np.uint32(n_near + 1)
        for r in range(first, last):
            starts[r] = n
            x, y, dx, dy, delay = rays[r, 0], rays[r, 1], rays[r, 2], rays[r, 3], rays[r, 4]
            for k in range(n_near):
                if abs((circles[k, 1] - y) * dx - (circles[k, 0] - x) * dy) > circles[k, 2]:
                    continue
                i = near[k]
                from_x, from_y = x - solids[i, X] - solids[i, VX] * delay, y - solids[i, Y] - solids[i, VY] * delay
                cos, sin, length, width = solids[i, COS], solids[i, SIN], solids[i, HALF_LENGTH], solids[i, HALF_WIDTH]
                chord = _chord(from_x, from_y, dx, dy, cos, sin, length, width, solids[i, ROUND])
                enter, leave, normal_x, normal_y = chord
                if leave <= max(enter, 0.0) or enter >= reach:
                    continue
                if n == len(which):
                    return False
                place = n
                while place > starts[r] and chords[place - 1, 0] > enter:
                    which[place] = which[place - 1]
                    for column in range(4):
                        chords[place, column] = chords[place - 1, column]
                    place -= 1
                which[place] = i
                chords[place, 0], chords[place, 1] = enter, leave
                chords[place, 2], chords[place, 3] = normal_x, normal_y
                n += 1
    starts[len(rays)] = n
    return True


@kernel
def first_hits(
    solids: Floats,
    depths: Floats,
    starts: Ints,
    which: Ints,
    chords: Floats,
    z: float,
    slopes: Floats,
    draws: NDArray[np.float32],
) -> tuple[Floats, Ints]:
    """The level distance to the first thing that each beam hits, and that solid, `GROUND` or `NOTHING`.

    The beams ``slopes[r]`` (rise per metre) start at height `z` above ray r of `crossings`. One that meets a
    porous solid goes on into it for ``depths[solid]`` metres on average, and may come out behind. `draws` holds
    a uniform random number for each beam. A solid that lies below the ground is a hole in it.
    """
    distances = np.empty(slopes.shape)
    hits = np.empty(slopes.shape, np.int32)
    for r in range(slopes.shape[0]):
        for beam in range(slopes.shape[1]):
            slope = slopes[r, beam]
            run = 1 / (slope + 1e-300)
            best, solid = (-z * run, GROUND) if slope < 0 else (np.inf, NOTHING)
            for k in range(starts[r], starts[r + 1]):
                if chords[k, 0] >= best:
                    break
                i = which[k]
                if solids[i, TOP] <= 0:
                    if slope < 0 and -z * run <= best < chords[k, 1]:
                        best, solid = max(best, min(chords[k, 1], (solids[i, BOTTOM] - z) * run)), i
                    continue
                low, high = (solids[i, BOTTOM] - z) * run, (solids[i, TOP] - z) * run
                enter = max(chords[k, 0], min(low, high), 0.0)
                leave = min(chords[k, 1], max(low, high), best)
                if enter < leave and depths[i] > 0:
                    enter -= depths[i] * math.log(1 - draws[r, beam])
                if enter < leave:
                    best, solid = enter, i
            distances[r, beam], hits[r, beam] = best, solid
    return distances, hits


@kernel
def cover_squares(solids: Floats, low_x: float, low_y: float, side: float, cells: Ints) -> None:
    """Write into each cell of a Cartesian grid the number of the last solid that overlaps it."""
    for i in range(len(solids)):
        x, y, cos, sin = solids[i, X] - low_x, solids[i, Y] - low_y, solids[i, COS], solids[i, SIN]
        length, width = solids[i, HALF_LENGTH] - _EPS, solids[i, HALF_WIDTH] - _EPS
        span_x = length if solids[i, ROUND] else abs(cos) * length + abs(sin) * width
        span_y = length if solids[i, ROUND] else abs(sin) * length + abs(cos) * width
        cell_span = (abs(cos) + abs(sin)) * side / 2
        for row in range(max(int((y - span_y) // side), 0), min(int((y + span_y) // side) + 1, cells.shape[0])):
            for column in range(max(int((x - span_x) // side), 0), min(int((x + span_x) // side) + 1, cells.shape[1])):
                dx, dy = (column + 0.5) * side - x, (row + 0.5) * side - y
                if solids[i, ROUND]:
                    inside = max(abs(dx) - side / 2, 0.0) ** 2 + max(abs(dy) - side / 2, 0.0) ** 2 < length**2
                else:
                    along, across = abs(dx * cos + dy * sin), abs(dy * cos - dx * sin)
                    inside = along < length + cell_span and across < width + cell_span
                if inside:
                    cells[row, column] = i


@inlined
def _extreme(solids: Floats, i: int, k: int) -> tuple[float, float]:
    """The point of solid `i` nearest to the origin (k = 0), and the four that may be furthest from it."""
    x, y, cos, sin = solids[i, X], solids[i, Y], solids[i, COS], solids[i, SIN]
    length, width = solids[i, HALF_LENGTH], solids[i, HALF_WIDTH]
    if solids[i, ROUND]:
        distance = math.hypot(x, y) + 1e-300
        share = (max(distance - length, 0.0) if k == 0 else distance + length) / distance
        return x * share, y * share
    if k == 0:
        u, v = min(max(-x * cos - y * sin, -length), length), min(max(x * sin - y * cos, -width), width)
    else:
        u, v = length * (1 if k < 3 else -1), width * (1 if k % 2 else -1)
    return x + u * cos - v * sin, y + u * sin + v * cos


@kernel
def cover_sectors(solids: Floats, edges: Floats, low: float, depth: float, cells: Ints) -> None:
    """As `cover_squares`, for a polar grid whose rows lie between the azimuths `edges`."""
    n_rows, step = cells.shape[0], edges[1] - edges[0]
    cos, sin = np.cos(edges), np.sin(edges)
    nearest, furthest = np.empty(n_rows), np.empty(n_rows)
    for i in range(len(solids)):
        # Within one row a convex solid spans one stretch of range, which ends on the row's edges or at an extreme.
        nearest[:], furthest[:] = np.inf, 0.0
        x, y, own_cos, own_sin, length, width, is_round = solids[i, : ROUND + 1]
        for edge in range(n_rows + 1):
            if abs(y * cos[edge] - x * sin[edge]) < solids[i, RADIUS]:
                enter, leave, _, _ = _chord(-x, -y, cos[edge], sin[edge], own_cos, own_sin, length, width, is_round)
                if leave > max(enter, 0.0):
                    for row in range(max(edge - 1, 0), min(edge + 1, n_rows)):
                        nearest[row], furthest[row] = min(nearest[row], enter), max(furthest[row], leave)
        for k in range(5):
            x, y = _extreme(solids, i, k)
            row, distance = int((math.atan2(y, x) - edges[0]) % math.tau / step), math.hypot(x, y)
            if row < n_rows:
                nearest[row], furthest[row] = min(nearest[row], distance), max(furthest[row], distance)
        for row in range(n_rows):
            if furthest[row] > 0:
                first, last = int((nearest[row] + _EPS - low) // depth), int((furthest[row] - _EPS - low) // depth)
                for column in range(max(first, 0), min(last + 1, cells.shape[1])):
                    cells[row, column] = i
