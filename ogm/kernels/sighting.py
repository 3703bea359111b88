"""What a 3-D scan sees of a column of space: nothing, through it, or something there."""

import math
from typing import Any

import numpy as np

from ogm.kernels.jit import kernel
from ogm.kernels.sectors import AZIMUTH, RANGE, SLOPE, azimuth_of

NOTHING, THROUGH, THERE = 0, 1, 2
#: A ray that is stopped cancels those that pass in its own slice, of so many metres, and the next.
SLICE = 0.1
#: Half the height of the space that a single layer's return stands for.
THIN = 0.06


@kernel
def sighting(rays: Any, starts: Any, x: float, y: float, side: float, low: float, high: float) -> int:
    """What a scan sees of the cell at (x, y) between two z.

    It sees `THROUGH` if a ray passes, and none near it is stopped at that height. The second condition keeps the rays
    that graze a wall, or pass beside a post, from wearing it away.
    """
    n_sectors, distance = len(starts) - 1, max(math.sqrt(x * x + y * y), 1e-3)
    azimuth, half = azimuth_of(x, y), min(0.5 * side / (abs(x) + abs(y) + 1e-9), 1.9)
    first, last = math.floor((azimuth - half) * n_sectors / 4 - 0.5), math.floor((azimuth + half) * n_sectors / 4 + 0.5)
    depth = 0.7 * side + 0.05 + 0.003 * distance
    near, beyond = np.float32(distance - depth), np.float32(distance + depth)
    size = max(SLICE, (high - low) / 28)
    scale, offset, n_slices = np.float32(distance / size), np.float32(1 - low / size), np.float32((high - low) / size)
    passed = stopped = np.uint32(0)
    one, width = np.float32(1), np.float32(half)
    for unwrapped in range(first, last + 1):
        turns = int(unwrapped >= n_sectors) - int(unwrapped < 0)
        sector, centre, there = unwrapped - turns * n_sectors, np.float32(azimuth - 4 * turns), False
        for j in range(np.uint64(starts[sector]), np.uint64(starts[sector + 1])):
            level, reach = rays[SLOPE, j] * scale + offset, rays[RANGE, j]
            about = (level >= 0) & (level < n_slices + one + one)
            bit = np.uint32(np.uint32(about) << np.uint32(np.uint32(np.int32(level if about else one)) & np.uint32(31)))
            through = (reach > beyond) & (level >= one) & (level <= n_slices + one)
            through &= abs(rays[AZIMUTH, j] - centre) <= width
            passed = np.uint32(passed | (bit if through else np.uint32(0)))
            stopped = np.uint32(stopped | (bit if reach <= beyond else np.uint32(0)))
            there |= (reach <= beyond) & (reach >= near) & (level >= one + one) & about
        if there:
            return THERE
    return THROUGH if passed & ~(stopped | stopped << 1 | stopped >> 1) else NOTHING


@kernel
def sightings(rays: Any, starts: Any, columns: Any, side: float) -> Any:
    """The `sighting` of each of (n, 4) columns of returns: x, y, and the lowest and highest z."""
    seen = np.empty(len(columns), np.uint8)
    for i in range(len(columns)):
        x, y, low, high = columns[i]
        slack = SLICE + 0.004 * math.hypot(x, y)  # Far away, layers lie apart and poses count for more.
        seen[i] = sighting(rays, starts, x, y, side, low - SLICE, high + slack)
        if seen[i] == THROUGH and sighting(rays, starts, x, y, side, low - THIN, high + THIN / 2) != THROUGH:
            seen[i] = NOTHING
    return seen
