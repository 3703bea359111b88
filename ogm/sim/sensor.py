"""What all simulated sensors share."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.core.pose import Pose
from ogm.core.seeds import RandomState, seed_from
from ogm.sim.world import LazyAnnotations, World


def generator_from(random_state: RandomState) -> np.random.Generator:
    """The generator that a `random_state` stands for."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    return np.random.default_rng(seed_from(random_state))


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """A random number between two positive ones, as likely in one octave as in any other."""
    return low * (high / low) ** rng.random()


def spread_over(field_of_view: tuple[float, float], n: int) -> NDArray[np.float64]:
    """The centres of `n` equal sectors."""
    low, high = field_of_view
    return low + (np.arange(n) + 0.5) * (high - low) / n


@dataclass(frozen=True, kw_only=True)
class Sensor:
    """A sensor on the vehicle. Subclasses give `_measure`, and list their fields by the check that each gets."""

    mounting: Pose
    rate: float

    #: What its scans' ``sensor`` is, unless the caller names it.
    #:
    #: :meta private:
    default_name: ClassVar[str]
    _positive: ClassVar[tuple[str, ...]] = ()
    _not_negative: ClassVar[tuple[str, ...]] = ()
    _fractions: ClassVar[tuple[str, ...]] = ()
    _counts: ClassVar[tuple[str, ...]] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.mounting, Pose):
            raise OgmError(f"mounting must be a Pose, such as Pose(x=3.5, z=0.5), not {self.mounting!r}.")
        for name in ("rate", *self._positive):
            checks.number(name, getattr(self, name), 0)
        for name in self._not_negative:
            checks.number(name, getattr(self, name), 0, closed=True)
        for name in self._fractions:
            checks.number(name, getattr(self, name), 0, 1, closed=True)
        for name in self._counts:
            checks.count(name, getattr(self, name), 2)
        if hasattr(self, "field_of_view"):
            low, high = checks.interval("field_of_view", self.field_of_view)
            if high - low > math.tau + 1e-6:
                raise OgmError(f"field_of_view is in radians and spans at most a full turn, not {(low, high)}.")
            object.__setattr__(self, "field_of_view", (low, high))

    def scan(self, world: World, time: float = 0.0, *, random_state: RandomState = None) -> Any:
        """One scan of `world` at `time` (seconds), from where the sensor then is."""
        if not isinstance(world, World):
            raise OgmError(f"scan takes a World, not {world!r}. Take one from sim.drive(...).world.")
        scan = self._measure(world, time, generator_from(random_state))
        if hasattr(scan, "annotations"):
            scan.sensor, scan.annotations = self.default_name, LazyAnnotations.of(world, time)
        return scan

    def _measure(self, world: World, time: float, rng: np.random.Generator) -> Any:
        raise NotImplementedError
