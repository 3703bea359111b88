"""Made-up places. Each is a function of a random generator and the duration of the drive."""

from collections.abc import Callable

import numpy as np

from ogm.sim.places.car_park import car_park
from ogm.sim.places.highway import highway
from ogm.sim.places.lane import lane
from ogm.sim.places.motorway import motorway
from ogm.sim.places.town import town
from ogm.sim.places.untidy import roughened
from ogm.sim.world import World

PLACES: dict[str, Callable[[np.random.Generator, float], World]] = {
    "town": town,
    "highway": highway,
    "car_park": car_park,
    "motorway": motorway,
}
#: The places that take turns where none is named.
DEFAULT_PLACES = ("town", "highway", "car_park")


def untidy_place(name: str, rng: np.random.Generator, duration: float) -> World:
    """The untidy kind of one of `PLACES`. Half of the towns are one curved street."""
    if name == "town":
        world = (town if rng.random() < 0.5 else lane)(rng, duration)
    elif name == "motorway":
        world = motorway(rng, duration)
    else:
        world = {"highway": highway, "car_park": car_park}[name](rng, duration, untidy=True)
    return roughened(world, rng)
