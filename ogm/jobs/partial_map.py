"""Runs of clamped log-odds updates as functions, so that pieces of a recording can be mapped apart and joined exactly.

Whatever a run of scans does to a cell is ``x -> clip(x + shift, low, high)``. `shift` is the run's plain sum, and `low`
and `high` are where it leads from the two infinities. Where those have met, the result is `low` whatever `shift` is,
and `high` may be anything below it.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from types import MappingProxyType

import numpy as np
from numpy.typing import NDArray

from ogm.classic.bayes import LogOddsUpdate
from ogm.core import belief
from ogm.core.errors import OgmError
from ogm.filtering.rays import TracedRays
from ogm.filtering.update import Layers, add_to_copies
from ogm.kernels.footprints import MET, add_to_partial
from ogm.maps.occupancy import OccupancyMap
from ogm.maps.tiles import TileKey

# It stands for infinity, which no file's header can hold, and no step changes it.
_FAR = float(2**120)
_NO_CLAMP = np.float32(-math.inf), np.float32(math.inf)


class NeedsRegionsError(OgmError):
    """The scans have heights, so what they do depends on the map. `ogm.jobs.regions` maps those."""


class PartialMap(OccupancyMap):
    """What a run of scans does to each cell of any map. Its log-odds, which are never clamped, are the shift."""

    initial_values = MappingProxyType({"log_odds": 0.0, "low": -_FAR, "high": _FAR})

    def add_height_layers(self) -> None:
        raise NeedsRegionsError("Scans with heights cannot be mapped in pieces.")

    def applied(self, key: TileKey, log_odds: NDArray[np.float32]) -> NDArray[np.float32]:
        """A tile after the run."""
        shift, low, high = (tiles.get(key) for tiles in self._layers.values())
        return (
            log_odds
            if shift is None or low is None or high is None
            else np.maximum(np.minimum(log_odds + shift, high), low)
        )


@dataclass(frozen=True)
class PartialMapRule(LogOddsUpdate):
    """The Bayes filter's rule, for a `PartialMap`."""

    def add(self, layers: Layers, evidence: NDArray[np.float32], weight: np.float32) -> None:
        met = layers[2] == MET
        for layer, clamp in zip(layers, (_NO_CLAMP, self.clamp, self.clamp), strict=True):
            LogOddsUpdate.add(replace(self, clamp=clamp), (layer,), evidence, weight)
        layers[2][met] = MET

    add_at = add_to_copies

    def add_rays(self, tiles: Iterable[tuple[TileKey, Layers]], traced: TracedRays, weight: np.float32) -> None:
        miss, hit = belief.logit(traced.probabilities)
        for key, layers in tiles:
            add_to_partial(layers, key, traced.pieces, traced.places, traced.blocks, (miss, hit), self.clamp)
