"""Truth to judge ground handling by: exact lidar scans of boxes on graded roads, and a data set's cars."""

from itertools import pairwise

import numpy as np

from ogm.classic.ground import classify_returns
from ogm.core.belief import Cell
from ogm.core.pose import IDENTITY

LAYERS = {16: (-15, 15), 32: (-30.67, 10.67), 64: (-24.8, 2)}
FLAT = ((-200, 0), (200, 0))
ROADS = {
    "dip": ((-200, 12), (-10, 0), (10, 0), (200, 12)),
    "valley": ((-200, 10), (0, 0), (200, 10)),
    "dip ahead": ((-200, 0), (5, 0), (20, -1), (200, 11)),
    "ramp": ((-200, 0), (12, 0), (200, 18.8)),
    "far ramp": ((-200, 0), (20, 0), (200, 14)),
    "ramp to a deck": ((-200, 0), (8, 0), (23, 1.8), (200, 1.8)),
    "crest": ((-200, -12), (-8, 0), (8, 0), (200, -12)),
}


def box(x, y, *, size=(4.4, 1.8), z=(0.0, 1.5)):
    """The corners of a box centred on (x, y); a car unless told."""
    return np.array([(x - size[0] / 2, y - size[1] / 2, z[0]), (x + size[0] / 2, y + size[1] / 2, z[1])])


def cast(layers, boxes=(), *, road=FLAT, height=1.8, tilt=IDENTITY, view=180):
    """Points in the sensor's frame, their heights above the road, and the box that each lies on, or -1.

    `road` is a profile of (x, z) corners, and `view` half the field of view in degrees.
    """
    up, turn = np.meshgrid(np.radians(np.linspace(*LAYERS[layers], layers)), np.radians(np.arange(-view, view, 0.4)))
    beams = np.stack([np.cos(turn) * np.cos(up), np.sin(turn) * np.cos(up), np.sin(up)], axis=-1).reshape(-1, 3)
    rays, origin = tilt.apply(beams) + 1e-12, np.array([0, 0, height])
    ranges, struck = np.full(len(rays), np.inf), np.full(len(rays), -1)
    for (x0, z0), (x1, z1) in pairwise(road):
        grade = (z1 - z0) / (x1 - x0)
        reach = (z0 - grade * x0 - height) / (rays[:, 2] - grade * rays[:, 0])
        on = (reach > 0) & (reach * rays[:, 0] >= x0) & (reach * rays[:, 0] <= x1)
        ranges[on] = np.minimum(ranges, reach)[on]
    for number, corners in enumerate(boxes):
        faces = (corners[:, None] - origin) / rays
        enter, leave = faces.min(axis=0).max(axis=1), faces.max(axis=0).min(axis=1)
        on = (enter > 0) & (enter < leave) & (enter < ranges)
        ranges[on], struck[on] = enter[on], number
    seen = ranges < 80
    world = origin + rays[seen] * ranges[seen, None]
    return beams[seen] * ranges[seen, None], world[:, 2] - np.interp(world[:, 0], *np.transpose(road)), struck[seen]


def car_recall(scans):
    """The share of the returns 0.4 to 1.6 m up in the boxes of cars that are obstacles: within 30 m, and beyond."""
    found, ranges = [], []
    for scan in scans:
        points, kinds = scan.world_points(), classify_returns(scan)
        for car in (each for each in scan.annotations.boxes if each.category == "vehicle.car"):
            near = np.flatnonzero(np.abs(points[:, 0] - car.pose.x) < 4)
            heights = points[near, 2] - car.pose.matrix[2, 3] + car.size[2] / 2
            inside = near[car.contains(points[near]) & (heights > 0.4) & (heights < 1.6)]
            found.append(kinds[inside] == Cell.OCCUPIED)
            ranges.append(np.hypot(*scan.points[inside, :2].T))
    found, ranges = np.concatenate(found), np.concatenate(ranges)
    return found[ranges < 30].mean(), found[ranges >= 30].mean()
