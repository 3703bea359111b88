"""What makes any place look lived in: ragged hedges, weeds, and ironwork in the road and above it."""

import math

import numpy as np

from ogm.sim.body import Body
from ogm.sim.places.site import Site
from ogm.sim.world import World

_IN_SIGHT = 60.0  # What lies further than this from the vehicle's route is left as it is.


def roughened(world: World, rng: np.random.Generator) -> World:
    """The world with more in it. Nothing new stands in the vehicle's way."""
    site, route = Site(rng, []), world.ego.poses[::3, :2] @ (1, 1j)
    wildness, bodies = site.between(0.1, 1), []
    for body in world.bodies:
        if body.route is None and np.abs(route - complex(body.x, body.y)).min() < _IN_SIGHT + body.dimensions[0] / 2:
            if body.kind == "bush" and site.chance(0.3 * wildness):
                site.put("shrub", body.x, body.y)
                continue
            _overgrow(site.at(body.x, body.y, body.yaw or 0.0), body, wildness)
        bodies.append(body)
    bodies += [body for body in site.bodies if _is_clear(body, route)]
    return World(bodies + _ironwork(Site(rng, []), world), ego=world.ego)


def _overgrow(site: Site, body: Body, wildness: float) -> None:
    """Add what grows on or stands against a body, in whose frame `site` is."""
    length, width, height = body.dimensions
    if body.kind == "hedge":
        for x in site.steps(-length / 2, length / 2, (1, 4 / wildness)):
            across = width + site.between(0.1, 1.2)
            site.put("bush", x, site.between(-0.3, 0.3), size=(across, across, height * site.between(0.7, 1.5)))
    elif body.kind == "fence":
        for x in site.steps(-length / 2, length / 2, (3, 15 / wildness)):
            site.put(site.one_of("bush", "weeds"), x, site.between(-0.3, 0.3))
    elif body.kind == "building" and width > 3:
        for side, extent in site.at(-length / 2, -width / 2).sides(length, width):
            for x in side.steps(0, extent, (8, 30 / wildness)):
                side.put(side.one_of("box", "bush", "pole"), x, -0.3)
    elif body.kind == "grass":
        for _ in range(min(site.rng.poisson(wildness * length * width / 60), 25)):
            site.put("weeds", length * site.between(-0.45, 0.45), width * site.between(-0.45, 0.45))


def _is_clear(body: Body, route: np.ndarray) -> bool:
    return bool(np.abs(route - complex(body.x, body.y)).min() > 2.5 + body.dimensions[0] / 2)


def _ironwork(site: Site, world: World) -> list[Body]:
    """Manholes and overhead signs along the route: a radar sees them, and the vehicle drives on."""
    poses = world.ego.poses
    along = np.append(0, np.cumsum(np.hypot(*np.diff(poses[:, :2], axis=0).T)))
    for distance in site.steps(0, along[-1], (10, site.between(30, 150))):
        here = site.at(*poses[along.searchsorted(distance)].tolist())
        if site.chance(0.8):
            here.put("manhole", 0, site.between(-2, 2))
        else:
            here.put("gantry", 0, site.between(-2, 2), math.pi / 2, (site.between(2, 9), 0.3, site.between(5, 7)))
    return site.bodies
