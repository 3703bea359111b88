"""What the two ways of finding motion, by scan matching and by Doppler, take and give."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.core.threads import ordered_map
from ogm.kernels import particles as kernels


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
    threads: int

    def fast_enough(self, speed: NDArray[np.float64]) -> NDArray[np.float64]:
        """From 0 a little below `min_speed` to 1 a little above."""
        return ramp(speed, 0.8 * self.min_speed, 1.2 * self.min_speed)

    def in_parallel(self, n: int, least: int, work: Callable[[int, int], object]) -> None:
        """Call ``work(start, stop)`` for parts of ``range(n)`` on the threads. No part is shorter than `least`."""
        parts = 1 if self.threads == 1 else max(min(3 * self.threads, n // least), 1)
        edges = [n * part // parts for part in range(parts + 1)]
        for _ in ordered_map(lambda part: work(edges[part], edges[part + 1]), range(parts), self.threads):
            pass


class Prediction(NamedTuple):
    """The particles at the time of a measurement, sorted into the active cells: those with particles, and the hits."""

    particles: NDArray[np.float32]
    cells: NDArray[np.int64]
    #: Where each cell's particles start, and the dynamic mass that they bring.
    starts: NDArray[np.int64]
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
        self.members = np.argsort(of_hit, kind="stable")[len(of_hit) - self.bounds[-1] :]

    def __len__(self) -> int:
        return len(self.sizes)

    def mean(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """For each segment, the mean of the hits' `values`."""
        return np.bincount(self.of_hit[self.members], values[self.members], len(self)) / self.sizes

    def proposals(self, prediction: Prediction, n: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """For each segment, the (vx, vy, mass a cell) that particles bring, and the velocities of `n` of them."""
        places = prediction.places[self.members]
        return kernels.propose(prediction.particles, prediction.starts, places, self.bounds, n)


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
