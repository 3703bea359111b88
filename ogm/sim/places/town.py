"""Streets with terraces, houses with gardens, parks and yards."""

import math
from itertools import pairwise

import numpy as np

from ogm.sim.body import Body
from ogm.sim.places.site import Site, waypoint_times
from ogm.sim.places.streets import RoadUser, Streets
from ogm.sim.world import World

_N_STREETS = 9
_LANE, _PARKING, _PAVEMENT = 3.4, 2.3, 3.2
_DEPTH = 14.0  # No house reaches further than this behind the pavement.
_IN_DETAIL = 70.0  # Blocks further than this from the vehicle's route are one plain building.

_CAR = RoadUser("car", (6.0, 14.0), (1.4, 1.7), 6.0)
_EGO = _CAR._replace(speeds=(7.0, 12.0))
_CYCLIST = RoadUser("cyclist", (3.0, 6.5), (2.85, 2.95), 4.0)
_PEDESTRIAN = RoadUser("pedestrian", (0.9, 1.8), (1.6, 2.7), 0.8, from_kerb=True)


def town(rng: np.random.Generator, duration: float) -> World:
    """A drive through a net of town streets that turns at the first junction, and at some later ones."""
    bodies: list[Body] = []
    site = Site(rng, bodies, yaw=rng.uniform(-0.4, 0.4))
    xs, ys = np.cumsum(rng.uniform(50, 85, (2, _N_STREETS)), axis=1)
    half_x, half_y = _LANE + _PARKING * (rng.random((2, _N_STREETS)) < 0.65)
    streets = Streets(site, (xs - xs[_N_STREETS // 2], ys - ys[_N_STREETS // 2]), (half_x, half_y), straight_on=0.6)
    ego = streets.ego(_EGO, waypoint_times(duration))
    for (i, j), block, length, width in streets.blocks():
        block.pave(length, width, radius=4.0)
        seen = (ego.poses[::5, :2] @ (1, 1j) - block.origin) / block.turn
        distance = np.abs(seen - seen.real.clip(0, length) - 1j * seen.imag.clip(0, width)).min()
        if distance > _IN_DETAIL:
            block.fill("building", (_PAVEMENT, length - _PAVEMENT), (_PAVEMENT, width - _PAVEMENT))
            continue
        block.one_of(_terraces, _terraces, _terraces, _houses, _houses, _park, _yard)(block, length, width)
        half_widths = half_y[j], half_x[i + 1], half_y[j + 1], half_x[i]
        for (side, extent), half_width in zip(block.sides(length, width), half_widths, strict=True):
            _furnish(side, extent)
            if half_width > _LANE:
                _park_cars(side, extent)
    busy = site.between(0.5, 1.5) * min(duration + 10, 70)
    bodies += streets.traffic(ego, [(_CAR, 0.8 * busy), (_CYCLIST, 0.12 * busy), (_PEDESTRIAN, 0.8 * busy)])
    return World(bodies, ego=ego)


def _plots(side: Site, extent: float, widths: tuple[float, float]) -> list[tuple[float, float]]:
    """Divide a side into plots. The last corner belongs to the next side."""
    start, end = _PAVEMENT, extent - _PAVEMENT - _DEPTH
    shares = side.rng.uniform(*widths, max(round(2 * (end - start) / sum(widths)), 1))
    edges = (start + (end - start) * np.append(0, np.cumsum(shares)) / shares.sum()).tolist()
    return list(pairwise(edges))


def _terraces(block: Site, length: float, width: float) -> None:
    for side, extent in block.sides(length, width):
        for start, end in _plots(side, extent, (8, 18)):
            front, back = _PAVEMENT + side.one_of(0.0, 0.0, 0.4, 1.0, 2.2), _PAVEMENT + _DEPTH
            height, door = side.between(7, 18), side.between(start + 1, end - 6)
            end -= side.one_of(0.0, 0.0, 0.0, 0.0, 2.8)  # Now and then, an alley.
            side.fill("building", (start, end), (front + 1.0, back), height)
            side.fill("building", (start, door), (front, front + 1.0), height)
            side.fill("building", (door + side.between(1.2, 2.8), end), (front, front + 1.0), height)


def _houses(block: Site, length: float, width: float) -> None:
    block.fill("grass", (_PAVEMENT, length - _PAVEMENT), (_PAVEMENT, width - _PAVEMENT))
    inner = _PAVEMENT + _DEPTH + 1
    block.plant((inner, length - inner), (inner, width - inner), area_each=90)
    for side, extent in block.sides(length, width):
        for start, end in _plots(side, extent, (14, 19)):
            front, gate = _PAVEMENT + side.between(3.5, 6), end - 3.4
            house = side.at((start + gate) / 2 + 0.5, front, side.between(-0.08, 0.08))
            half = (gate - start) / 2 - 1.0
            house.fill("building", (-half, half), (0, side.between(6, 7.5)), side.between(4, 9))
            house.fill("building", (0, half * side.one_of(-0.7, 0.7)), (-side.between(0.5, 1.3), 0), 3.0)
            side.border(side.one_of("hedge", "hedge", "fence", "wall"), start, gate, _PAVEMENT)
            side.plant((start + 1.3, gate - 1.3), (_PAVEMENT + 1.4, _PAVEMENT + 2), area_each=6)
            if side.chance(0.5):
                side.put("car", end - 1.7, _PAVEMENT + side.between(3, 7), math.pi / 2)
        side.border(side.one_of("hedge", "fence"), extent - _PAVEMENT - _DEPTH, extent - _PAVEMENT, _PAVEMENT)


def _park(block: Site, length: float, width: float) -> None:
    block.fill("grass", (_PAVEMENT, length - _PAVEMENT), (_PAVEMENT, width - _PAVEMENT))
    block.plant((5, length - 5), (5, width - 5), area_each=block.between(40, 110))
    block.put("building", length / 2, width / 2, block.between(0, math.pi), (block.between(5, 14), 6.0, 4.0))
    if block.chance(0.6):
        _enclose(block, length, width, block.one_of("hedge", "fence"))


def _yard(block: Site, length: float, width: float) -> None:
    _enclose(block, length, width, block.one_of("fence", "wall"))
    hall = block.at(length / 2, width / 2, block.between(-0.15, 0.15))
    hall.fill("building", (13 - length / 2, length / 2 - 13), (13 - width / 2, width / 2 - 13), 7.0)
    for side, extent in block.sides(length, width):
        for x in side.steps(11, extent - 11, (2.6, 7)):
            side.put(side.one_of("car", "car", "box"), x, 7.2, math.pi / 2 + side.between(-0.06, 0.06))


def _enclose(block: Site, length: float, width: float, kind: str) -> None:
    for side, extent in block.sides(length, width):
        gate = side.between(8, extent - 14)
        side.border(kind, _PAVEMENT, gate, _PAVEMENT)
        side.border(kind, gate + side.between(2.5, 6), extent - _PAVEMENT, _PAVEMENT)


def _furnish(side: Site, extent: float) -> None:
    """Lamps, signs, bins and trees along the kerb."""
    kinds = ("tree", "tree", "tree", "pole") if side.chance(0.45) else ("pole", "pole", "box")
    for x in side.steps(4, extent - 4, (7, 14)):
        side.put(side.one_of(*kinds), x, 0.7)


def _park_cars(side: Site, extent: float) -> None:
    taken, x = side.between(0.3, 0.95), side.between(7, 9)
    while x < extent - 13:
        size = (side.between(5.5, 6.5), 2.05, 2.6) if (is_van := side.chance(0.07)) else side.size_of("car")
        if side.chance(taken):
            yaw = math.pi + side.between(-0.03, 0.03)
            side.put("truck" if is_van else "car", x + size[0] / 2, -side.between(1.1, 1.2), yaw, size)
        x += size[0] + side.between(0.6, 1.8)
