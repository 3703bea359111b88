"""How far a 3-D lidar's beams got in each direction, and so whether they passed through a place.

A range image is (azimuths, elevations) of the nearest return in centimetres, on the world's axes. Places are metres
from the sensor. A free cell is weaker evidence than this: a beam may have passed above or beside what is in it.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel

Floats = NDArray[np.float32]
Image = NDArray[np.uint16]

#: Bins are 0.45 to 0.9 degrees wide, and 0.11 degrees high at the horizon.
SHAPE = (512, 512)
EMPTY = 0xFFFF
#: What became of the beams round a place: they ended before it, or in it; only those above got past, or all did.
HIDDEN, ON, OVER, THROUGH = range(4)
#: What `compare` gives for each segment. All but the last are shares of the pairs of a return and an earlier frame.
FEATURES = (
    # The outcome in that frame at the return's place,
    *("here_hidden", "here_on", "here_over", "here_through"),
    # and at the place that it came from, if it has the segment's velocity.
    *("back_hidden", "back_on", "back_over", "back_through"),
    # Where something was at that place: the outcome there now.
    *("old_hidden", "old_on", "old_over", "old_through"),
    "n_pairs",
)

_RETURNS_A_HIT, _MOST_RETURNS = 3, 96
# The next layer is looked for this many bins up and down, about 3 degrees.
_LAYER_GAP = 28
# The error of a place in metres, along the beam and across it.
_ALONG, _ACROSS = 0.25, 0.08


@inlined
def _bin(x: float, y: float, z: float, level: float) -> tuple[int, int]:
    """Both fractions rise with their angle, and are cheaper than atan2. `level` is the distance in the plane."""
    turn, rise = y / (abs(x) + abs(y)), z / (level / 2 + abs(z))
    azimuth, elevation = ((1 + turn) if x >= 0 else (3 - turn)) * (SHAPE[0] / 4), (1 + rise) * (SHAPE[1] / 2)
    return min(int(azimuth), SHAPE[0] - 1), min(int(elevation), SHAPE[1] - 1)


@kernel
def project(
    points: NDArray[np.float64],
    rotation: NDArray[np.float64],
    grid: tuple[float, float, float],
    slots: NDArray[np.int32],
    n_hits: int,
) -> tuple[Image, Floats]:
    """The range image of (n, 3) points, and for each hit a few of the returns in it, then NaN.

    `grid` is the sensor's (x, y) in the cells of `slots`, and their side.
    """
    image, counts = np.full(SHAPE, EMPTY, np.uint16), np.zeros(n_hits, np.uint32)
    returns, r, per_metre = np.full((n_hits, _RETURNS_A_HIT, 3), np.nan, np.float32), rotation, 1 / grid[2]
    for i in range(len(points)):
        a, b, c = points[i, 0], points[i, 1], points[i, 2]
        x, y = r[0, 0] * a + r[0, 1] * b + r[0, 2] * c, r[1, 0] * a + r[1, 1] * b + r[1, 2] * c
        z, level = r[2, 0] * a + r[2, 1] * b + r[2, 2] * c, math.sqrt(x * x + y * y)
        if not (level > 0.01 and level + abs(z) < 1e6):
            continue
        at = _bin(x, y, z, level)
        image[at] = min(image[at], np.uint16(min(100 * math.sqrt(level * level + z * z), EMPTY)))
        column, row = grid[0] + x * per_metre, grid[1] + y * per_metre
        # What is far above the sensor is a crown or a roof, whatever stands beneath it.
        if 0 <= column < slots.shape[1] and 0 <= row < slots.shape[0] and z < 1 + 0.05 * level:
            hit = slots[int(row), int(column)]
            if hit >= 0:
                # Reservoir sampling: each of a hit's returns is as likely to be kept.
                n = np.int64(counts[hit])
                k = n if n < _RETURNS_A_HIT else (i * 40503 & 0xFFFF) * (n + 1) >> 16
                counts[hit] += 1
                if k < _RETURNS_A_HIT:
                    returns[hit, k, 0], returns[hit, k, 1], returns[hit, k, 2] = x, y, z
    return image, returns


@kernel
def outcome(image: Image, x: float, y: float, z: float) -> int:
    """What became of the nearest beams above and below a place, to its left and right. With none below, `HIDDEN`."""
    level = math.sqrt(x * x + y * y)
    if not (level > 0.5 and level + abs(z) < 600):
        return HIDDEN
    # From a little lower, or a beam that skims the ground or the top of a barrier would pass through it.
    azimuth, elevation = _bin(x, y, z - _ACROSS, level)
    distance, reach = math.sqrt(level * level + z * z), 1 + int(_ACROSS / level * SHAPE[0] / 4)
    near, far = int(100 * (distance - _ALONG)), int(100 * (distance + _ALONG))
    above, below, is_on = EMPTY, EMPTY, False
    for side in range(azimuth - reach, azimuth + reach + 1):
        column, up, down = np.uint64(side & SHAPE[0] - 1), elevation, max(elevation - 1, 0)
        while image[column, np.uint64(up)] == EMPTY and up < min(elevation + _LAYER_GAP, SHAPE[1] - 1):
            up += 1
        while image[column, np.uint64(down)] == EMPTY and down > max(elevation - _LAYER_GAP, 0):
            down -= 1
        upper, lower = int(image[column, np.uint64(up)]), int(image[column, np.uint64(down)])
        above, below = min(above, upper), min(below, lower)
        is_on |= ((near <= upper) & (upper <= far)) | ((near <= lower) & (lower <= far))
    if is_on:
        return ON
    if above < near or below == EMPTY:
        return HIDDEN
    return OVER if below < near else THROUGH


@kernel
def compare(
    returns: Floats,
    segments: tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]],
    velocities: NDArray[np.float64],
    now: Image,
    past: Any,
    features: NDArray[np.float64],
) -> None:
    """Write the `FEATURES` of the chosen segments, given as (members, bounds, chosen), with (vx, vy, vz).

    `past` is a tuple of range images, and for each a row of its age and the (x, y, z) that the sensor has moved since.
    """
    (members, bounds, chosen), (images, places) = segments, past
    sample = np.empty((_MOST_RETURNS, 3))
    for s in chosen:
        n, vx, vy, vz = 0, velocities[s, 0], velocities[s, 1], velocities[s, 2]
        for j in range(0, (bounds[s + 1] - bounds[s]) * _RETURNS_A_HIT, _stride(bounds[s + 1] - bounds[s])):
            hit, which = members[bounds[s] + j // _RETURNS_A_HIT], j % _RETURNS_A_HIT
            for axis in range(3):
                sample[n, axis] = returns[hit, which, axis]
            n += not math.isnan(sample[n, 0])
        for k in range(len(places)):
            image, age, dx, dy, dz = images[k], places[k, 0], places[k, 1], places[k, 2], places[k, 3]
            for i in range(n):
                x, y, z = sample[i, 0], sample[i, 1], sample[i, 2]
                features[s, outcome(image, x + dx, y + dy, z + dz)] += 1
                if vx or vy:
                    x, y, z = x - vx * age, y - vy * age, z - vz * age
                    back = outcome(image, x + dx, y + dy, z + dz)
                    features[s, 4 + back] += 1
                    if back == ON:
                        features[s, 8 + outcome(now, x, y, z)] += 1
        for k in range(12):
            features[s, k] /= max(n * len(places), 1)
        features[s, 12] = n * len(places)


@inlined
def _stride(n_hits: int) -> int:
    """A step through the returns of so many hits that takes the first, second and third of a hit by turns."""
    stride = n_hits * _RETURNS_A_HIT // _MOST_RETURNS + 1
    return stride + (stride % _RETURNS_A_HIT == 0)
