"""A street that winds between houses, hedges and fields."""

import math

import numpy as np
from numpy.typing import NDArray

from ogm.sim.body import Body
from ogm.sim.places.road import Road
from ogm.sim.places.site import Site, waypoint_times
from ogm.sim.route import Route
from ogm.sim.world import World

Span = tuple[float, float]

_IN_SIGHT = 110.0  # The street is built this far before the start and after the end of the drive.
_PARKING = 2.3


def lane(rng: np.random.Generator, duration: float) -> World:
    """A drive along a curved street, on either side of it, with oncoming traffic."""
    site, times = Site(rng, []), waypoint_times(duration)
    speed, half, own_side = site.between(4, 14), site.between(2.9, 4.5), site.one_of(-1, 1)
    road = Road(site, speed * times[-1], radius=site.between(35, 70) + 3 * speed, bends=(18, 45))
    end = speed * times[-1] + _IN_SIGHT
    for side in (-1, 1):
        start = -_IN_SIGHT
        while start < end:
            span = start, start + site.between(25, 80)
            site.one_of(_built_up, _built_up, _country, _bays)(road, span, side, half)
            start = span[1] + site.one_of(0, 0, site.between(4, 9))  # Now and then, a side road.
    for start in site.steps(-60, end + 100, (15, site.between(40, 200))):
        kind = site.one_of("car", "car", "car", "car", "truck", "cyclist")
        _travel(road, kind, times, start - 9 * times, -own_side * half / 2)
    if site.chance(0.4):
        _travel(road, "car", times, site.between(12, 35) + speed * times, own_side * half / 2)
    return World(site.bodies, ego=Route(times, road.places(speed * times, own_side * half / 2)))


def _travel(road: Road, kind: str, times: NDArray[np.float64], along: NDArray[np.float64], left: float) -> None:
    road.site.bodies.append(Body(kind, size=road.site.size_of(kind), route=Route(times, road.places(along, left))))


def _built_up(road: Road, span: Span, side: int, edge: float) -> None:
    """Perhaps parked cars, then a pavement, perhaps front gardens, and houses."""
    site = road.site
    if site.chance(0.5):
        taken = site.between(0.4, 1)
        for along in site.steps(span[0] + 2, span[1] - 2, (5.6, 7)):
            if site.chance(taken):
                road.verge(along, side * edge).put("car", 0, site.between(1.1, 1.3), site.between(-0.05, 0.05))
        edge += _PARKING
    width, garden = site.between(1.5, 5), site.one_of(0, site.between(2, 10), site.between(2, 10))
    road.line("pavement", span, side * (edge + width / 2), width=width, height=site.between(0.08, 0.18))
    road.line(site.one_of("grass", "pavement"), span, side * (edge + width + 12), width=24)
    for along in site.steps(*span, (5, 18)):
        road.verge(along, side * edge).put(site.one_of("pole", "pole", "tree", "box"), 0, 0.6)
    for along in site.steps(*span, (6, 60)):
        walk = np.clip(along + site.between(-1.6, 1.6) * np.arange(0, 61, 2.0), *span)
        _travel(road, "pedestrian", np.arange(0, 61, 2.0), walk, side * (edge + width - 0.35))
    for along in site.steps(span[0] + 5, span[1] - 5, (10, 20)):
        plot, half = road.verge(along, side * (edge + width + 0.5)), site.between(4, 8)
        house = plot.at(0, garden + site.between(0.5, 2), site.between(-0.15, 0.15))
        house.fill("building", (-half, half), (0, site.between(7, 14)), site.between(3, 14))
        if garden:
            plot.border(site.one_of("hedge", "hedge", "fence", "wall"), -half, half - site.between(0, 3), 0)
            plot.plant((-half, half), (1, garden), area_each=25)


def _country(road: Road, span: Span, side: int, edge: float) -> None:
    """A verge, perhaps a ditch, a hedge or a fence, and a field or a wood."""
    site = road.site
    width = site.between(1, 4)
    road.line("grass", span, side * (edge + width / 2), width=width, height=site.between(0.04, 0.25))
    if site.chance(0.2):
        road.guardrail(span, side * (edge + 0.5))
    edge += width
    if site.chance(0.5):
        width = site.between(1, 2.5)
        road.line("ditch", span, side * (edge + width / 2), width=width, height=site.between(0.4, 1.2))
        edge += width
    road.line("grass", span, side * (edge + 12), width=24, height=site.between(0.05, 0.25))
    if border := site.one_of("hedge", "hedge", "fence", "wall", ""):
        road.line(border, span, side * (edge + 1), height=site.between(0.8, 2.6))
    area_each = site.one_of(20, 50, 400)
    for along in np.arange(*span, 10.0).tolist():
        road.verge(along, side * edge).plant((-5, 5), (1.5, 24), area_each)


def _bays(road: Road, span: Span, side: int, edge: float) -> None:
    """Cars side by side with their noses to a hedge, a fence or a wall."""
    site = road.site
    taken, slant = site.between(0.4, 1), site.one_of(0.0, site.between(-0.6, 0.6))
    for along in np.arange(span[0] + 2, span[1] - 2, site.between(2.5, 3) / math.cos(slant)).tolist():
        if site.chance(taken):
            yaw = math.pi / 2 + slant + site.between(-0.06, 0.06)
            road.verge(along, side * edge).put("car", 0, site.between(2.8, 3.4), yaw)
    road.line("grass", span, side * (edge + 16), width=20)
    road.line(site.one_of("hedge", "fence", "wall"), span, side * (edge + site.between(6.8, 9)))
    for along in np.arange(*span, 10.0).tolist():
        road.verge(along, side * edge).plant((-5, 5), (9, 24), area_each=80)
