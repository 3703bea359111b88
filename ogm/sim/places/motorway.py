"""A motorway lined with things that look the same from one scan to the next: barriers, hedges and tall grass."""

import numpy as np

from ogm.sim.body import Body
from ogm.sim.places.highway import fill_lane, weave
from ogm.sim.places.road import Road
from ogm.sim.places.site import Site, waypoint_times
from ogm.sim.route import Route
from ogm.sim.world import World

_LANE = 3.7


def motorway(rng: np.random.Generator, duration: float) -> World:
    """A drive at 25 to 36 m/s beside a wide, overgrown median. Vehicles keep pace ahead, behind and alongside."""
    site, times = Site(rng, []), waypoint_times(duration)
    speed, median = site.between(25, 36), site.between(2, 5)
    road, own = Road(site, speed * times[-1], radius=2000), speed * times
    span, edge = (road.along[0], road.along[-1]), median + 3 * _LANE + 2.5

    road.line("grass", span, 0.0, width=2 * median)
    _meadow(road, span, (0.8 - median, median - 0.8))
    if site.chance(0.4):
        road.line("hedge", span, 0.0, height=site.between(0.8, 2))
    for side in (-1, 1):
        _barrier(road, span, side * (median - 0.3))
        _barrier(road, span, side * edge)
        road.line("grass", span, side * (edge + 39.6), width=80.0)
        _meadow(road, span, (side * (edge + 1), side * (edge + 14)))
        if site.chance(0.6):
            road.line("hedge", span, side * (edge + site.between(2, 8)), height=site.between(1, 2.5))
        for along in np.arange(*span, 20.0).tolist():
            road.verge(along, side * edge).plant((-10, 10), (8, 40), site.one_of(25, 60, 300))

    lanes = median + 0.6 + _LANE * (np.arange(3) + 0.5)
    for left in lanes.tolist():
        fill_lane(road, times, own, -site.between(22, 36), left, 0.2, shared=False)
    fill_lane(road, times, own, speed - site.between(4, 9), -lanes[2], 0.4, shared=False)
    for ahead, lane in ((site.between(15, 45), 0), (-site.between(15, 45), 0), (site.between(-15, 15), 1)):
        kind = site.one_of("car", "car", "truck")
        route = Route(times, road.places(own + ahead, weave(site, times) - lanes[lane]))
        site.bodies.append(Body(kind, size=site.size_of(kind), route=route))
    return World(site.bodies, ego=Route(times, road.places(own, weave(site, times) - lanes[0])))


def _barrier(road: Road, span: tuple[float, float], left: float) -> None:
    """An unbroken guardrail or concrete barrier."""
    if road.site.chance(0.7):
        road.guardrail(span, left)
    else:
        road.line("wall", span, left, width=0.5, height=road.site.between(0.5, 1.1))


def _meadow(road: Road, span: tuple[float, float], lefts: tuple[float, float]) -> None:
    """Tall grass between two distances from the centre line: an even sward, with higher tufts in it."""
    site, width = road.site, abs(lefts[1] - lefts[0])
    road.line("tall_grass", span, sum(lefts) / 2, width=width, height=site.between(0.25, 0.6))
    for along in site.steps(*span, (1, 40 / width)):
        x, y = road.places(along, site.between(*lefts)).tolist()
        site.put("weeds", x, y, size=(across := site.between(0.4, 1.4), across, site.between(0.3, 0.9)))
