"""Made-up places. Each is a function of a random generator and the duration of the drive."""

from collections.abc import Callable

import numpy as np

from ogm.sim.places.car_park import car_park
from ogm.sim.places.highway import highway
from ogm.sim.places.town import town
from ogm.sim.world import World

PLACES: dict[str, Callable[[np.random.Generator, float], World]] = {
    "town": town,
    "highway": highway,
    "car_park": car_park,
}
