"""The design's update rule, written the slow and obvious way, with no code of the library."""

import math
from itertools import pairwise

import numpy as np


def logit(p):
    return np.float32(math.log(p / (1 - p)))


def crossed_cells(start, end):
    """The (ix, iy) of the unit cells on a segment: cut it at every edge and see where each piece lies."""
    cuts = {0.0, 1.0}
    for a, b in zip(start, end, strict=True):
        cuts.update((edge - a) / (b - a) for edge in range(math.floor(min(a, b)) + 1, math.ceil(max(a, b))))
    shares = [0.0, *((low + high) / 2 for low, high in pairwise(sorted(cuts)))]
    (x0, y0), (x1, y1) = start, end
    inner = {(math.floor(x0 + t * (x1 - x0)), math.floor(y0 + t * (y1 - y0))) for t in shares}
    return inner | {(math.floor(x1), math.floor(y1))}


def reference_map(scans, resolution, *, p_hit=0.7, p_miss=0.4, clamp=(0.12, 0.97), max_range=math.inf):
    """The log-odds by (ix, iy) of all touched cells."""
    cells = {}
    low, high = map(logit, clamp)
    for scan in scans:
        sensor = scan.pose.matrix[:2, 3]
        hits, misses = set(), set()
        for point in scan.points:
            length = math.hypot(*point)
            end = (sensor + scan.pose.matrix[:2, :2] @ point * min(1, max_range / length)) / resolution
            misses |= crossed_cells((sensor / resolution).tolist(), end.tolist())
            if length <= max_range:
                hits.add((math.floor(end[0]), math.floor(end[1])))
        for touched, step in ((hits, logit(p_hit)), (misses - hits, logit(p_miss))):
            for cell in touched:
                cells[cell] = min(high, max(low, cells.get(cell, np.float32(0)) + step))
    return cells


def touched_cells(occupancy_map):
    """The non-zero log-odds of a map whose edges lie on whole cells, by (ix, iy)."""
    grid, log_odds = occupancy_map.grid, occupancy_map.log_odds
    left, bottom = round(grid.x[0] / grid.resolution), round(grid.y[0] / grid.resolution)
    return {(int(c) + left, int(r) + bottom): log_odds[r, c] for r, c in zip(*np.nonzero(log_odds), strict=True)}
