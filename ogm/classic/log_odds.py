"""Adding evidence to an occupancy map."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ogm.classic import feed
from ogm.classic.rays import Footprints
from ogm.core import belief
from ogm.core.lattice import Lattice
from ogm.core.measurement import Measurement, box_under, resampled
from ogm.core.occupancy_map import OccupancyMap
from ogm.core.threads import ordered_map
from ogm.core.tiles import CellBox, TileKey, tiles_over

# No measurement and no decaying cell is taken as surer than this: infinite log-odds could never change.
_SUREST = np.float32(16.0)


@dataclass(frozen=True)
class Rule:
    """The Bayes filter's parameters, checked, as log-odds."""

    prior: np.float32
    clamp: tuple[np.float32, np.float32]
    decay_time: float

    def step(self, measurement: Measurement) -> NDArray[np.float32]:
        """What a measurement adds to each of its cells."""
        probability = belief.probability_from_mass(measurement.mass).clip(0, 1)
        with np.errstate(divide="ignore"):
            return np.log(probability / (1 - probability)).clip(-_SUREST, _SUREST)

    def add(self, log_odds: NDArray[np.float32], step: NDArray[np.float32]) -> None:
        """Add and clamp in place, leaving alone the cells of which nothing was said."""
        np.copyto(log_odds, (log_odds + step).clip(*self.clamp), where=step != 0)

    def decay(self, log_odds: NDArray[np.float32], elapsed: float) -> None:
        """Move log-odds towards the prior, in place."""
        if elapsed > 0 and self.decay_time < math.inf:
            kept = np.float32(math.exp(-elapsed / self.decay_time))
            log_odds[...] = self.prior + (np.nan_to_num(log_odds, posinf=_SUREST, neginf=-_SUREST) - self.prior) * kept


class MapUpdate:
    """One run of scans into a map."""

    def __init__(self, target: OccupancyMap, rule: Rule) -> None:
        self._map, self._rule = target, rule
        # A tile decays only when it is next written, so the cost does not grow with the map.
        self._start_time = self._time = target._progress.time
        self._decayed_to: dict[TileKey, float] = {}

    def run(self, batches: Iterable[feed.Batch], threads: int) -> None:
        """Add the batches in order. Rays are traced on `threads` threads; other models run on this one."""
        lattice = self._map._lattice

        def traced(batch: feed.Batch) -> tuple[feed.Batch, Footprints | None]:
            return batch, batch.model._rays(batch.scans).trace(lattice) if batch.fast else None

        try:
            for batch, footprints in ordered_map(traced, batches, threads):
                if footprints is None:
                    self._add_measurement(batch)
                else:
                    self._add_footprints(batch, footprints)
        finally:
            if self._rule.decay_time < math.inf:
                for key in self._map._tiles.stored:
                    self._tile(key)

    def _add_footprints(self, batch: feed.Batch, footprints: Footprints) -> None:
        grown = self._map._lattice.covering(footprints.box())
        if not grown.fits:
            self._blame(batch, footprints)
        self._advance(batch, grown)
        miss, hit = belief.logit(footprints.probabilities)
        for key in footprints.tile_keys():
            footprints.add_to(self._tile(key), key, (miss, hit), self._rule.clamp)

    def _blame(self, batch: feed.Batch, footprints: Footprints) -> None:
        """Raise for the first scan of a batch that makes the map too large."""
        lattice = self._map._lattice
        for number, box in enumerate(footprints.boxes.tolist(), start=batch.last + 1 - len(batch.scans)):
            feed.check_growth(lattice, CellBox(*box), number)
            lattice = lattice.covering(CellBox(*box))

    def _add_measurement(self, batch: feed.Batch) -> None:
        lattice = self._map._lattice
        measurement = feed.measure(batch, feed.cells_to_offer(batch, lattice))
        box = box_under(measurement, lattice)
        feed.check_growth(lattice, box, batch.last)
        if not box.size:
            self._advance(batch, lattice)
            return
        step = self._rule.step(resampled(measurement, lattice.grid_of(box)))
        self._advance(batch, lattice.covering(_box_of_nonzero(step, box)))
        for key, in_tile, in_box in tiles_over(box):
            if step[in_box].any():
                self._rule.add(self._tile(key)[in_tile], step[in_box])

    def _advance(self, batch: feed.Batch, lattice: Lattice) -> None:
        """Note that a batch is in the map."""
        self._map._lattice = lattice
        self._map._note(batch.scans)
        self._time = self._map._progress.time
        if self._start_time is None:
            self._start_time = self._time

    def _tile(self, key: TileKey) -> NDArray[np.float32]:
        """A tile as it is now."""
        tile = self._map._tiles.tile(key)
        if self._rule.decay_time < math.inf and self._time is not None and self._start_time is not None:
            self._rule.decay(tile, self._time - self._decayed_to.get(key, self._start_time))
            self._decayed_to[key] = self._time
        return tile


def _box_of_nonzero(values: NDArray[np.float32], box: CellBox) -> CellBox:
    rows, columns = (np.flatnonzero(values.any(axis=axis)).tolist() for axis in (1, 0))
    if not rows:
        return CellBox(0, 0, 0, 0)
    return CellBox(
        box.row_low + rows[0], box.row_low + rows[-1] + 1, box.column_low + columns[0], box.column_low + columns[-1] + 1
    )
