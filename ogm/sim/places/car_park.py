"""Rows of parked cars between aisles, beside a store."""

import math

import numpy as np

from ogm.sim.body import Body
from ogm.sim.places.site import Site, waypoint_times
from ogm.sim.places.streets import RoadUser, Streets
from ogm.sim.world import World

_BAY_WIDTH, _BAY_LENGTH, _ISLAND = 2.6, 5.3, 2.6

_CAR = RoadUser("car", (2.5, 5.5), (1.2, 1.4), 4.5)
_PEDESTRIAN = RoadUser("pedestrian", (0.8, 1.6), (-0.6, -0.45), 0.8, from_kerb=True)


def car_park(rng: np.random.Generator, duration: float, *, untidy: bool = False) -> World:
    """A slow drive along the aisles of a car park."""
    bodies: list[Body] = []
    site = Site(rng, bodies, yaw=rng.uniform(-0.4, 0.4))
    half = site.between(3.4, 4.0)
    xs = np.cumsum(rng.uniform(32, 55, 5))
    ys = np.arange(rng.integers(6, 10)) * 2 * (_BAY_LENGTH + half)
    xs, ys = xs - xs[len(xs) // 2], ys - ys[len(ys) // 2]
    streets = Streets(site, (xs, ys), (np.full(len(xs), half), np.full(len(ys), half)), straight_on=0.5)
    taken = site.between(0.55, 1.1) if untidy else site.between(0.35, 0.9)
    for _, block, length, width in streets.blocks():
        rows = block.one_of(_rows, _odd_rows, _odd_rows, _odd_rows, _odd_rows, _plot) if untidy else _rows
        rows(block, length, width, taken + block.between(-0.15, 0.15))
    corner = site.at(xs[0] - half, ys[0] - half)
    for k, (side, extent) in enumerate(corner.sides(np.ptp(xs) + 2 * half, np.ptp(ys) + 2 * half)):
        _edge(side.at(extent, 0, math.pi), extent, store=k == 0 or site.chance(0.3))
    ego = streets.ego(_CAR, waypoint_times(duration))
    busy = site.between(0.5, 1.5) * min(duration + 10, 40)
    bodies += streets.traffic(ego, [(_CAR, 0.25 * busy), (_PEDESTRIAN, 0.6 * busy)])
    return World(bodies, ego=ego)


def _rows(block: Site, length: float, width: float, taken: float) -> None:
    """Two rows of bays nose to nose, with a planted island at each end."""
    for x in (0.0, length - _ISLAND):
        block.at(x, 0).pave(_ISLAND, width, radius=1.25)
        block.put(block.one_of("tree", "pole"), x + _ISLAND / 2, width / 2)
        for y in (2.4, width - 2.4):
            if block.chance(0.5):
                block.put("bush", x + _ISLAND / 2, y)
    if block.chance(0.3):
        block.fill("hedge", (_ISLAND, length - _ISLAND), (width / 2 - 0.2, width / 2 + 0.2), block.between(0.8, 1.4))
    n_bays = int((length - 2 * _ISLAND) / _BAY_WIDTH)
    for bay in range(n_bays):
        for y in (2.55, width - 2.55):
            if block.chance(taken):
                x = length / 2 + (bay - (n_bays - 1) / 2) * _BAY_WIDTH + block.between(-0.15, 0.15)
                block.put("car", x, y, block.one_of(-1, 1) * math.pi / 2 + block.between(-0.05, 0.05))


def _odd_rows(block: Site, length: float, width: float, taken: float) -> None:
    """Two rows with no islands, in narrow or slanted bays, carelessly parked and with vans among the cars."""
    slant, bay = block.one_of(0.0, 0.0, block.between(-0.7, 0.7)), block.between(2.25, 2.7)
    between = block.one_of("", "", "", "hedge", "fence", "pavement")
    if between:
        block.fill(between, (3, length - 3), (width / 2 - 0.15, width / 2 + 0.15))
    for x in block.steps(3, length - 3, (9, 30)):
        block.put(block.one_of("pole", "pole", "tree", "box"), x, width / 2)
    for y in (2.6, width - 2.6):
        for x in np.arange(block.between(3.6, 4.6), length - 3.6, bay / math.cos(slant)).tolist():
            if block.chance(taken):
                van = (block.between(4.9, 5.5), 2.0, block.between(1.9, 2.7)) if block.chance(0.1) else None
                yaw = block.one_of(-1, 1) * math.pi / 2 + slant + block.between(-0.08, 0.08)
                block.put(
                    "truck" if van else "car", x + block.between(-0.15, 0.15), y + block.between(-0.4, 0.4), yaw, van
                )


def _plot(block: Site, length: float, width: float, taken: float) -> None:
    """No bays, but a green with perhaps a shed on it."""
    block.pave(length, width, radius=3.0)
    block.plant((2, length - 2), (1.5, width - 1.5), area_each=15 / taken)
    if block.chance(0.5):
        start = block.between(3, length / 2)
        block.fill("building", (start, block.between(start + 4, length - 3)), (1.5, width - 1.5), block.between(2.5, 7))


def _edge(side: Site, extent: float, *, store: bool) -> None:
    """What lies beyond one side of the car park, at positive y."""
    side.fill("pavement" if store else "grass", (-200, extent + 200), (0, 200))
    for x in side.steps(2, extent, (12, 25)):
        side.put("pole", x, 0.6)
    if not store:
        side.border(side.one_of("fence", "hedge", "wall"), -1.5, extent + 1.5, 1.5)
        side.plant((0, extent), (4, 20), area_each=70)
        return
    for x in side.steps(-20, extent - 20, (22, 30)):
        side.fill("building", (x, x + side.between(22, 32)), (side.between(3, 8), 35), side.between(5, 10))
