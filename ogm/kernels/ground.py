"""The ground under a lidar scan, followed outwards on a polar grid."""

import math
from typing import Any

import numpy as np

from ogm.kernels.jit import inlined, kernel

SECTORS = 120
RINGS = 96  # Even in the square root of range; the last takes all beyond 140 m.
ON_PLANE = 0.06  # Metres.
BODY_CELLS = 48  # Along each side of the square in which the vehicle is sought, four sensor heights wide.

_STEEPEST = 0.2
_KERB = 0.09  # A lower step is always ground.
_JOINED = 0.1  # The most that the ground's height changes from one sector to the next.
_SLOPE_REACH = 15.0  # How far a slope is trusted to go on.
_STEP = 0.3  # The most that a lone return may lie above the expected ground; higher, it may be a car.
_DITCH = 8.0  # The widest dip out of which the ground is expected to climb again.


@inlined
def _cell(x: float, y: float) -> Any:
    """Sectors are even along a diamond, which spares atan2. NaN fails each comparison, so indices stay in bounds."""
    one, quarter, sectors, rings = np.float32(1), np.float32(SECTORS / 4), np.float32(SECTORS), np.float32(RINGS - 1)
    turn = (one - x / (abs(x) + abs(y))) * quarter
    turn = turn if y >= 0 else sectors - turn
    ring = np.float32(8) * np.sqrt(np.sqrt(x * x + y * y))
    return np.int32(turn if turn < sectors else np.float32(0)) * RINGS + np.int32(ring if ring < rings else rings)


@kernel
def level(flat: Any, rotation: Any, x: Any, y: Any, z: Any) -> None:
    """Rotate points, given as one flat array, into three float32 columns: later loops then use vector instructions."""
    (a, b, c), (d, e, f), (g, h, k) = rotation[0], rotation[1], rotation[2]
    for i in range(len(x)):
        u, v, w = flat[3 * i], flat[3 * i + 1], flat[3 * i + 2]
        x[i], y[i], z[i] = a * u + b * v + c * w, d * u + e * v + f * w, g * u + h * v + k * w


@kernel
def lowest_returns(x: Any, y: Any, z: Any, cells: Any, lowest: Any, upright: Any) -> None:
    """Find each point's cell, each cell's lowest point, and whether something stands on that point."""
    for i in range(len(x)):
        cells[i] = _cell(x[i], y[i])
    floor, which = np.full(len(lowest), np.inf, np.float32), np.zeros(len(lowest), np.int64)
    for i in range(len(x)):
        if z[i] < floor[cells[i]]:
            floor[cells[i]], which[cells[i]] = z[i], i
    for i in range(len(x)):
        above, far = z[i] - floor[cells[i]], max(abs(x[i]), abs(y[i]))
        # With range, cells span more of a slope, and layers 2 degrees apart draw further apart.
        if min(0.15 + 0.003 * far, 0.3) < above < max(1.5, 0.04 * far):
            upright[cells[i]] = True
    for cell in range(len(lowest)):
        lowest[cell, 0], lowest[cell, 1], lowest[cell, 2] = x[which[cell]], y[which[cell]], floor[cell]


@kernel
def best_plane(seeds: Any, draws: Any, highest: float, plane: Any) -> bool:
    """RANSAC for z = ax + by + c with c below `highest`, from triples of fractions. False if there is none."""
    x, y, z = seeds[:, 0].copy(), seeds[:, 1].copy(), seeds[:, 2].copy()
    weights = np.minimum(np.hypot(x, y), 5.0)  # Near cells are small and many: the car's roof would outvote the road.
    most = 0.0
    for draw in draws:
        i, j, k = int(draw[0] * len(x)), int(draw[1] * len(x)), int(draw[2] * len(x))
        area = (x[j] - x[i]) * (y[k] - y[i]) - (x[k] - x[i]) * (y[j] - y[i])
        a = ((z[j] - z[i]) * (y[k] - y[i]) - (z[k] - z[i]) * (y[j] - y[i])) / area
        b = ((x[j] - x[i]) * (z[k] - z[i]) - (x[k] - x[i]) * (z[j] - z[i])) / area
        c = z[i] - a * x[i] - b * y[i]
        if abs(area) > 0.05 and math.hypot(a, b) < 0.35 and c < highest:
            support = 0.0
            for n in range(len(x)):
                support += weights[n] * (abs(a * x[n] + b * y[n] + c - z[n]) < ON_PLANE)
            if support > most:
                most, plane[0], plane[1], plane[2] = support, a, b, c
    return most > 0


@kernel
def _sides(offsets: Any, among: Any, sector: int, ring: int, tolerance: float) -> int:
    """On how many of this cell's two sides the same surface goes on, in a cell marked in `among`."""
    count = 0
    for other in ((sector + 1) % SECTORS, (sector - 1) % SECTORS):
        for near in range(max(ring - 2, 0), min(ring + 3, RINGS)):
            if among[other, near] and abs(offsets[other, near] - offsets[sector, ring]) < tolerance:
                count += 1
                break
    return count


@inlined
def _next_return(ranges: Any, sector: int, ring: int) -> int:
    """The ring of the sector's next return that is clearly further out; this ring if there is none."""
    for ahead in range(ring + 1, RINGS):
        if ranges[sector, ahead] > ranges[sector, ring] + 1.0:
            return ahead
    return ring


@inlined
def _climbs_out(offset: float, level: float, rim: float, gap: float, bare: bool) -> bool:
    """Whether a return lies on the far side of a ditch. That is often overgrown, so it need not be bare."""
    return (bare and abs(offset - rim) < _KERB) or offset < min(rim + _KERB, level + min(0.05 + 0.25 * gap, _STEP))


@kernel
def _walk(ranges: Any, offsets: Any, bare: Any, sector: int, taken: Any, ground: Any) -> None:
    """Walk out along one sector, taking for ground each lowest return that lies about where ground is expected."""
    reach = level = slope = 0.0
    rim = rim_reach = 0.0  # The last ground before a dip.
    in_sight = False  # Whether the return before this one was ground.
    for ring in range(RINGS):
        gap, offset = ranges[sector, ring] - reach, offsets[sector, ring]
        if not np.isfinite(offset):
            continue
        expected = level + slope * min(gap, _SLOPE_REACH, 0.6 * reach)
        rise = offset - expected
        if rise < -0.1:  # A mirror image below the road stands alone; a real fall shows in the next sector too.
            take = -rise < 0.2 + 0.15 * min(gap, 30.0) and _sides(offsets, bare, sector, ring, 0.1 + 0.01 * gap) > 0
        elif rise < (_KERB if bare[sector, ring] else 0.03):
            take = True
        elif (
            level < rim - 0.1
            and reach + gap < rim_reach + _DITCH
            and _climbs_out(offset, level, rim, gap, bare[sector, ring])
        ):
            take, slope = True, 0.0
        else:
            ahead, grade = _next_return(ranges, sector, ring), (offset - level) / gap
            run, climb = ranges[sector, ahead] - ranges[sector, ring], offsets[sector, ahead] - offset
            if not bare[sector, ring] or climb < -0.6 * rise:  # With lower ground behind it, this is an object.
                take = False
            elif rise < min(_KERB + 0.1 * gap, _STEP if reach else 0.2):  # A low step is ground if it is wide.
                take = (
                    _sides(offsets, bare, sector, ring, _JOINED) == 2 or _sides(offsets, taken, sector, ring, 0.05) > 0
                )
            elif in_sight and abs(grade - slope) < 0.01 and slope > 0.02:  # A long climb goes on.
                take = True
            else:  # A car or a ramp. Only a ramp joins the ground beside it, or goes on climbing.
                climbs_on = bare[sector, ahead] and run < _SLOPE_REACH and 0.8 * grade * run < climb < _STEEPEST * run
                joined = _sides(offsets, taken, sector, ring, _JOINED) > 0
                take = grade < _STEEPEST and gap < 2 * _SLOPE_REACH and (joined or (in_sight and climbs_on))
        if take:
            # Short, low steps count for little, so that a kerb does not pass for a slope.
            bend = (offset - level - slope * gap) / (gap + (4.0 if rise < _KERB else 2.5))
            slope = min(_STEEPEST, max(-_STEEPEST, slope + bend))
            reach += gap
            level = expected = offset
            if level >= rim - 0.1 or reach > rim_reach + _DITCH:
                rim, rim_reach = level, reach
        taken[sector, ring], ground[sector, ring], in_sight = take, expected, take


@kernel
def follow_ground(lowest: Any, upright: Any, plane: Any, ground: Any) -> None:
    """Note how far the ground lies above the plane in each cell. All but `plane` are by sector and ring."""
    ranges, offsets = np.full((SECTORS, RINGS), np.nan), np.full((SECTORS, RINGS), np.nan)
    bare, taken = np.zeros((SECTORS, RINGS), np.bool_), np.zeros((SECTORS, RINGS), np.bool_)
    for sector in range(SECTORS):
        for ring in range(RINGS):
            x, y, z = lowest[sector, ring, 0], lowest[sector, ring, 1], lowest[sector, ring, 2]
            if z < np.inf:
                ranges[sector, ring] = math.sqrt(x * x + y * y)
                offsets[sector, ring] = z - (plane[0] * x + plane[1] * y + plane[2])
                bare[sector, ring] = not upright[sector, ring]
    # Once round each way, so that ground found in one sector can confirm its neighbours on both sides.
    for turn in range(2 * SECTORS):
        _walk(ranges, offsets, bare, turn if turn < SECTORS else 2 * SECTORS - 1 - turn, taken, ground)


@kernel
def heights_above(x: Any, y: Any, z: Any, cells: Any, plane: Any, ground: Any, heights: Any) -> None:
    """Each point's height above the ground of its cell."""
    a, b, c = plane[0], plane[1], plane[2]
    for i in range(len(x)):
        heights[i] = z[i] - (a * x[i] + b * y[i] + c + ground[cells[i]])


@kernel
def sort_heights(heights: Any, deepest: float, low: float, high: float, kinds: Any) -> None:
    """0 from `deepest` up to `low`, 1 from there to `high`, and 255 for the rest."""
    for i in range(len(heights)):
        kinds[i] = (1 if heights[i] >= low else 0) if (heights[i] >= deepest) & (heights[i] <= high) else 255


@kernel
def _spread(state: Any) -> None:
    """Turn each 1 that is joined to a 2, also by a corner, into a 2. The border holds no 1."""
    changed = True
    while changed:
        changed = False
        for row in range(1, len(state) - 1):
            for column in range(1, len(state) - 1):
                if state[row, column] == 1 and state[row - 1 : row + 2, column - 1 : column + 2].max() == 2:
                    state[row, column], changed = 2, True


@kernel
def drop_vehicle(points: Any, heights: Any, sensor_height: float, kinds: Any) -> None:
    """Set to 255 the raised returns round the sensor that are not joined to anything a vehicle cannot be.

    Lengths are in sensor heights, since a vehicle's size goes with the height of its roof.
    """
    scale = 1.0 / min(sensor_height, 2.0)
    state = np.zeros((BODY_CELLS, BODY_CELLS), np.uint8)  # 1: may be the vehicle, 2: the world.
    undecided = []
    for i in range(len(points)):
        if not 0.1 < heights[i] < sensor_height + 0.5:
            continue
        x, y = points[i, 0] * scale, points[i, 1] * scale
        if not (abs(x) < 1.8 and abs(y) < 1.2):
            continue
        row, column = int((y + 2) * (BODY_CELLS / 4)), int((x + 2) * (BODY_CELLS / 4))
        width = 0.95 if heights[i] > sensor_height / 2 else 0.65  # Mirrors and rigging stick out, wheels do not.
        if abs(x) < 0.6 and abs(y) < 0.5:  # The roof, and masts on it.
            kinds[i] = 255
        elif abs(x) < 1.6 and abs(y) < width and heights[i] < sensor_height + 0.1:
            state[row, column] = max(state[row, column], 1)
            undecided.append((i, row, column))
        elif abs(y) > 0.55 and heights[i] > 0.25:  # Not in line with the vehicle, whose bonnet may outrun the box.
            state[row, column] = 2
    if len(undecided):
        _spread(state)
    for i, row, column in undecided:
        if state[row, column] == 1:
            kinds[i] = 255
