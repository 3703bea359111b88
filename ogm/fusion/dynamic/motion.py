"""What the two ways of finding motion, by scan matching and by Doppler, take and give."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.core.threads import Workers
from ogm.kernels import particles as kernels
from ogm.kernels import segments


@dataclass(frozen=True)
class Settings:
    """The checked parameters of a `DynamicGridMap`."""

    n_particles: int
    doppler: bool
    sigma_doppler: float
    min_speed: float
    max_speed: float
    velocity_noise: float
    reliability: float
    decay_time: float
    workers: Workers

    def fast_enough(self, speed: NDArray[np.float64]) -> NDArray[np.float64]:
        """From 0 a little below `min_speed` to 1 a little above."""
        return ramp(speed, 0.8 * self.min_speed, 1.2 * self.min_speed)


class Prediction(NamedTuple):
    """The particles at the time of a measurement, sorted into the active cells: those with particles, and the hits."""

    #: The (5, n) particles, and their indices in the order of their cells.
    particles: NDArray[np.float32]
    order: NDArray[np.uint32]
    cells: NDArray[np.int64]
    #: The (start, stop) of each cell's particles in `order`, and the dynamic mass that they bring.
    spans: NDArray[np.int64]
    carried: NDArray[np.float32]
    #: Each hit's place among `cells`.
    places: NDArray[np.int64]
    #: The (n, 5) masses of `cells` after the last cycle.
    before: NDArray[np.float32]


class Segments:
    """Groups of hits, from the number of each hit's group or -1."""

    def __init__(self, of_hit: NDArray[np.int64]) -> None:
        self.of_hit = of_hit
        self.sizes = np.bincount(of_hit[of_hit >= 0])
        #: Segment s has the hits ``members[bounds[s]:bounds[s + 1]]``.
        self.bounds = np.append(0, np.cumsum(self.sizes))
        self.members = segments.members_of(of_hit, self.bounds)

    def __len__(self) -> int:
        return len(self.sizes)

    def mean(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """For each segment, the mean of the hits' `values`."""
        return np.bincount(self.of_hit + 1, values, len(self) + 1)[1:] / self.sizes

    def chosen(self, wanted: NDArray[np.bool_]) -> "Segments":
        """Only the `wanted` segments, numbered anew."""
        return Segments(np.append(np.where(wanted, np.cumsum(wanted) - 1, -1), -1)[self.of_hit])

    def proposals(self, prediction: Prediction, n: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """For each segment, the (vx, vy, mass a cell) that particles bring, and the velocities of `n` of them."""
        places = prediction.places[self.members]
        spans, carried = prediction.spans.take(places, axis=0), prediction.carried[places]
        return kernels.propose(prediction.particles, prediction.order, spans, carried, self.bounds, n)


class Motion(NamedTuple):
    """What a measurement says of the motion of its segments."""

    #: Each hit's segment, or -1.
    segments: NDArray[np.int64]
    #: For each segment (vx, vy, xx, xy, yy): its velocity and covariance; zeros if nothing is known.
    velocities: NDArray[np.float64]
    #: For each segment the belief that it moves, and that it stands. They sum to at most 1.
    motion_belief: NDArray[np.float64]


def ramp(values: NDArray[np.floating], low: float, high: float) -> NDArray[np.float64]:
    """0 at `low`, 1 at `high`, straight between and level beyond. It falls if `low` is the greater."""
    return np.minimum(np.maximum((values - low) / (high - low), 0, dtype=np.float64), 1)
