"""Which rays of a 3-D lidar pass over an obstacle."""

import math

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import kernel

_GROUND, _OBSTACLE = 0, 1
# Sectors of a quarter to half a degree.
_SECTORS = 1024
# A return this many metres behind the nearest obstacle in its sector is still on that obstacle's face.
_DEPTH = 0.3


@kernel
def free_from(
    points: NDArray[np.float64], kinds: NDArray[np.uint8], pose: NDArray[np.float64], lowest: float
) -> NDArray[np.float32]:
    """For each return, (n, 3), the share of its ray from which on it frees cells.

    That is 0 for a ray that passes over no obstacle. One that does says nothing of what lies under it: it
    frees only its last stretch, where it is less than `lowest` above the ground and any obstacle would stop it.
    """
    sectors, ranges = np.zeros(len(points), np.int32), np.zeros(len(points))
    nearest = np.full(_SECTORS + 2, math.inf)
    depth, n_ground = 0.0, 0
    for i in range(len(points)):
        a, b, c = points[i, 0], points[i, 1], points[i, 2]
        x, y = pose[0, 0] * a + pose[0, 1] * b + pose[0, 2] * c, pose[1, 0] * a + pose[1, 1] * b + pose[1, 2] * c
        turn = y / (abs(x) + abs(y))  # Rises with the angle in each half-plane, and is cheaper than atan2.
        if kinds[i] > _OBSTACLE or not abs(turn) <= 1:
            continue
        sectors[i] = 1 + min(int(((1 + turn) if x >= 0 else (3 - turn)) * (_SECTORS / 4)), _SECTORS - 1)
        ranges[i] = math.sqrt(x * x + y * y)
        if kinds[i] == _OBSTACLE:
            nearest[sectors[i]] = min(nearest[sectors[i]], ranges[i])
        elif ranges[i] < 20:
            depth, n_ground = depth - (pose[2, 0] * a + pose[2, 1] * b + pose[2, 2] * c), n_ground + 1
    shares = np.zeros(len(points), np.float32)
    if n_ground and depth / n_ground > lowest:
        low_from = 1 - lowest / (depth / n_ground)
        nearest[0], nearest[_SECTORS + 1] = nearest[_SECTORS], nearest[1]
        for i in range(len(points)):
            # The layers of one firing differ a little in azimuth, so the neighbouring sectors count too.
            at = sectors[i]
            if at and ranges[i] > min(nearest[at - 1], nearest[at], nearest[at + 1]) + _DEPTH:
                shares[i] = low_from if kinds[i] == _GROUND else 1
    return shares
