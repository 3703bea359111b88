"""The ground under a lidar scan, followed outwards on a polar grid."""

import math
from typing import Any

import numpy as np

from ogm.kernels.jit import inlined, kernel

SECTORS = 120
RINGS = 96  # Even in the square root of range; the last takes all beyond 140 m.


@inlined
def _cell(x: float, y: float) -> int:
    """Sectors are even along a diamond, which spares atan2. NaN fails each comparison, so indices stay in bounds."""
    turn = 1.0 - x / (abs(x) + abs(y))
    turn = (turn if y >= 0 else 4.0 - turn) * (SECTORS / 4)
    ring = 8.0 * math.sqrt(math.sqrt(x * x + y * y))
    return (int(turn) if turn < SECTORS else 0) * RINGS + (int(ring) if ring < RINGS else RINGS - 1)


@kernel
def lowest_returns(points: Any, cells: Any, lowest: Any, upright: Any) -> None:
    """Find each point's cell, each cell's lowest point, and whether something stands on that point."""
    for i in range(len(points)):
        cell = cells[i] = _cell(points[i, 0], points[i, 1])
        if points[i, 2] < lowest[cell, 2]:
            for axis in range(3):
                lowest[cell, axis] = points[i, axis]
    for i in range(len(points)):
        if 0.25 < points[i, 2] - lowest[cells[i], 2] < 1.5:
            upright[cells[i]] = True


@kernel
def follow_ground(lowest: Any, upright: Any, plane: Any, offsets: Any) -> None:
    """Walk out along each sector, and note how far the ground lies above the plane in each cell."""
    for sector in range(SECTORS):
        reach = level = slope = 0.0
        for cell in range(sector * RINGS, (sector + 1) * RINGS):
            x, y, z = lowest[cell, 0], lowest[cell, 1], lowest[cell, 2]
            if not np.isfinite(z):
                continue
            gap = math.sqrt(x * x + y * y) - reach
            expected = level + slope * min(gap, 15.0)
            offset = z - (plane[0] * x + plane[1] * y + plane[2])
            rise = 0.03 if upright[cell] else min(0.12 + 0.1 * gap, 0.3 if reach else 0.2)
            if -(0.2 + 0.15 * min(gap, 30.0)) < offset - expected < rise:
                # Short steps count for little, so that a kerb does not pass for a slope.
                slope = min(0.2, max(-0.2, slope + (offset - expected) / (gap + 2.0)))
                reach += gap
                level = expected = offset
            offsets[cell] = expected


@kernel
def heights_above(points: Any, cells: Any, plane: Any, offsets: Any, heights: Any) -> None:
    """Each point's height above the ground of its cell."""
    for i in range(len(points)):
        ground = plane[0] * points[i, 0] + plane[1] * points[i, 1] + plane[2] + offsets[cells[i]]
        heights[i] = points[i, 2] - ground
