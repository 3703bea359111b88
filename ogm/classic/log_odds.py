"""How the Bayes filter changes cells."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ogm.core import belief
from ogm.core.grid import AnyGrid
from ogm.core.measurement import Measurement, resampled
from ogm.filtering.rays import TracedRays
from ogm.filtering.update import Layers
from ogm.maps.tiles import TileKey

# No measurement and no decaying cell is taken as surer than this: infinite log-odds could never change.
_SUREST = np.float32(16.0)
_FULL = np.float32(1.0)


@dataclass(frozen=True)
class Rule:
    """The Bayes filter's parameters, checked, as log-odds. It is a `CellRule`."""

    prior: np.float32
    clamp: tuple[np.float32, np.float32]
    decay_time: float
    by_sensor = False

    @property
    def unseen(self) -> tuple[float, ...]:
        return (float(self.prior),)

    def weight(self, sensor: str) -> np.float32:
        """All sensors count in full."""
        return _FULL

    def evidence(self, measurement: Measurement, grid: AnyGrid) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """What a measurement adds to each cell."""
        probability = belief.probability_from_mass(resampled(measurement, grid).mass).clip(0, 1)
        with np.errstate(divide="ignore"):
            step = np.log(probability / (1 - probability)).clip(-_SUREST, _SUREST)
        return step, step

    def add(self, layers: Layers, evidence: NDArray[np.float32], weight: np.float32) -> None:
        """Add and clamp, leaving alone the cells of which nothing was said."""
        (log_odds,) = layers
        np.copyto(log_odds, (log_odds + evidence).clip(*self.clamp), where=evidence != 0)

    def add_rays(self, tiles: Iterable[tuple[TileKey, Layers]], traced: TracedRays, weight: np.float32) -> None:
        miss, hit = belief.logit(traced.probabilities)
        for key, (log_odds,) in tiles:
            traced.add_to(log_odds, key, (miss, hit), self.clamp)

    def decay(self, layers: Layers, kept: np.float32) -> None:
        """Move log-odds towards the prior."""
        (log_odds,) = layers
        finite = np.nan_to_num(log_odds, posinf=float(_SUREST), neginf=-float(_SUREST))
        log_odds[...] = self.prior + (finite - self.prior) * kept
