"""A winding dual carriageway with guardrails."""

import math

import numpy as np
from numpy.typing import NDArray

from ogm.sim.body import Body
from ogm.sim.places.road import Road
from ogm.sim.places.site import Site, waypoint_times
from ogm.sim.route import Route
from ogm.sim.world import World

_LANE, _MEDIAN, _SHOULDER = 3.7, 1.8, 2.6
_TOP_SPEED = 39.0


def highway(rng: np.random.Generator, duration: float, *, untidy: bool = False) -> World:
    """A drive among overtaking, slower and oncoming traffic at up to 40 m/s."""
    site, times = Site(rng, []), waypoint_times(duration)
    n_lanes = site.one_of(2, 3, 3)
    speeds = np.linspace(site.between(31, _TOP_SPEED), site.between(20, 25), n_lanes).tolist()
    own_lane = int(rng.integers(n_lanes))
    road = Road(site, speeds[own_lane] * times[-1])
    span, edge = (road.along[0], road.along[-1]), _MEDIAN + n_lanes * _LANE + _SHOULDER

    road.line("grass", span, 0.0, width=2 * _MEDIAN - 1)
    if site.chance(0.7):
        road.guardrail(span, -0.9)
        road.guardrail(span, 0.9)
    else:
        road.line("wall", span, 0.0, width=0.6, height=0.9)
    for side in (-1, 1):
        _roadside(road, span, side * edge, untidy=untidy)
    if untidy:
        for along in site.steps(*span, (80, 400)):
            road.verge(along, 0.01).put("gantry", 0, 0, math.pi / 2, (2 * edge + 2, site.one_of(0.5, 0.5, 9), 6.5))

    own = speeds[own_lane] * times
    for lane, speed in enumerate(speeds):
        left = _MEDIAN + (lane + 0.5) * _LANE
        trucks = 0.4 if lane == n_lanes - 1 else 0.0
        fill_lane(road, times, own, speed, -left, trucks, shared=lane == own_lane)
        fill_lane(road, times, own, -speed, left, trucks, shared=False)
    left = -_MEDIAN - (own_lane + 0.5) * _LANE
    return World(site.bodies, ego=Route(times, road.places(own, left + weave(site, times))))


def _roadside(road: Road, span: tuple[float, float], edge: float, *, untidy: bool) -> None:
    """Stretches of guardrail, noise barrier, wood and open field beyond one edge of the road."""
    site, side, start = road.site, math.copysign(1, edge), span[0]
    if untidy and site.chance(0.5):
        road.line("grass", span, edge + side * 0.6, width=1.2)
        road.line("ditch", span, edge + side * 1.9, width=1.4)
        road.line("grass", span, edge + side * 7.3, width=9.4)
    else:
        road.line("grass", span, edge + side * 6, width=12.0)
    road.line("grass", span, edge + side * 80, width=140.0)
    while start < span[1]:
        end = min(start + site.between(60, 220), span[1])
        if site.chance(0.75):
            road.guardrail((start, end), edge + side * 0.5)
        behind = site.one_of("wall", "fence", "hedge", "")
        if behind:
            height = site.between(2.5, 4) if behind == "wall" else site.between(1.4, 2.2)
            road.line(behind, (start, end), edge + side * site.between(3, 7), height=height)
        area_each = site.one_of(50, 120, 600)
        for along in np.arange(start, end, 20.0).tolist():
            verge = road.verge(along, edge)
            verge.plant((-10, 10), (5, 28), area_each)
            if verge.chance(0.35):
                verge.put("pole", verge.between(-10, 10), 1.6)
            if verge.chance(0.06):
                verge.fill("building", (-15, 15), (verge.between(30, 45), 60))
        start = end


def fill_lane(
    road: Road,
    times: NDArray[np.float64],
    own: NDArray[np.float64],
    speed: float,
    left: float,
    trucks: float,
    *,
    shared: bool,
) -> None:
    """Fill one lane wherever the vehicle, which is `own` metres along the road, will get to see it."""
    site, gained = road.site, own[-1] - speed * times[-1]
    longest_gap = site.between(60, 160)
    for start in site.steps(min(gained, 0) - 150, max(gained, 0) + 150, (28, longest_gap)):
        if not (shared and abs(start) < 22):
            kind = "truck" if site.chance(trucks) else "car"
            surge = site.between(0, 2) * np.sin(times / site.between(4, 8) + site.between(0, math.tau))
            route = Route(times, road.places(start + speed * times + surge, left + weave(site, times)))
            site.bodies.append(Body(kind, size=site.size_of(kind), route=route))


def weave(site: Site, times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Nobody keeps to the very middle of a lane."""
    return site.between(0.1, 0.4) * np.sin(times / site.between(1.5, 4) + site.between(0, math.tau))
