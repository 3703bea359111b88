"""Kernels for labels: points in boxes, and polygons on cells."""

import math

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import kernel


@kernel
def box_of_points(points: NDArray[np.float64], boxes: NDArray[np.float64]) -> NDArray[np.int32]:
    """The first box whose footprint holds each point, or -1. A box is (x, y, yaw, half length, half width)."""
    found = np.full(len(points), -1, dtype=np.int32)
    for number in range(len(boxes) - 1, -1, -1):
        x, y, yaw, half_length, half_width = boxes[number]
        cos, sin = math.cos(yaw), math.sin(yaw)
        for i in range(len(points)):
            dx, dy = points[i, 0] - x, points[i, 1] - y
            if abs(cos * dx + sin * dy) <= half_length and abs(cos * dy - sin * dx) <= half_width:
                found[i] = number
    return found


@kernel
def fill_outline(edges: NDArray[np.float64], n_rows: int, n_columns: int) -> NDArray[np.bool_]:
    """Which cells have their centre inside closed rings, by the even-odd rule.

    `edges` is (n, 2, 2): the finite (x, y) of both ends, in cells from the grid's corner.
    """
    inside = np.zeros((n_rows, n_columns), dtype=np.bool_)
    for i in range(len(edges)):
        x0, y0, x1, y1 = edges[i, 0, 0], edges[i, 0, 1], edges[i, 1, 0], edges[i, 1, 1]
        low, high = max(min(y0, y1) - 0.5, 0.0), min(max(y0, y1) - 0.5, float(n_rows))
        if low < high:
            for row in range(math.ceil(low), math.ceil(high)):
                column = max(x0 + (row + 0.5 - y0) * (x1 - x0) / (y1 - y0) - 0.5, 0.0)
                if column <= n_columns - 1:
                    inside[row, math.ceil(column)] ^= True
    for row in range(n_rows):
        for cell in range(1, n_columns):
            inside[row, cell] ^= inside[row, cell - 1]
    return inside


@kernel
def count_clear_views(
    points: NDArray[np.float64],
    tops: NDArray[np.float64],
    origins: NDArray[np.float64],
    clear: NDArray[np.float32],
    blind: NDArray[np.float64],
    margin: float,
) -> NDArray[np.int32]:
    """How many sweeps saw past each point by `margin` metres, with a beam lower than its top.

    ``clear[sweep, sector]`` is how far that sweep saw nothing from its origin; sectors divide a turn from -pi.
    ``blind[sweep]`` is its height, and the range at which its lowest beam meets the ground.
    """
    counts = np.zeros(len(points), dtype=np.int32)
    n_sectors = clear.shape[1]
    for sweep in range(len(origins)):
        reach = clear[sweep].max()
        for i in range(len(points)):
            dx, dy = points[i, 0] - origins[sweep, 0], points[i, 1] - origins[sweep, 1]
            distance = math.sqrt(dx * dx + dy * dy) + margin
            height, nearest = blind[sweep, 0], blind[sweep, 1]
            if distance < reach and height * (nearest - distance + margin) <= (tops[i] - 0.1) * nearest:
                sector = int((math.atan2(dy, dx) / math.tau + 0.5) * n_sectors) % n_sectors
                counts[i] += distance < clear[sweep, sector]
    return counts
