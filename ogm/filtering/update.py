"""Adding scans to a tiled map, whatever the rule by which a cell takes them in."""

import math
import statistics
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import OgmError
from ogm.core.lattice import CellBox
from ogm.core.threads import ordered_map
from ogm.filtering.batches import Batch
from ogm.filtering.bounds import check_scan, within_limits
from ogm.filtering.evidence import Evidence, EvidenceRule, evidence_of, is_thread_safe
from ogm.filtering.heights import forget_obstacles, tile_updates
from ogm.filtering.rays import HeightProfile, Rays, TracedRays
from ogm.maps.tiled import TiledMap
from ogm.maps.tiles import TileKey

_MANY_SCANS = 8

#: The same cells in each layer of a map.
Layers = tuple[NDArray[np.float32], ...]


class CellUpdate(EvidenceRule, Protocol):
    """A filter's parameters, checked, and what it does to cells. Layers are changed in place."""

    @property
    def decay_time(self) -> float:
        """Infinite if nothing decays."""

    @property
    def by_sensor(self) -> bool:
        """Whether `weight` depends on the sensor."""

    @property
    def initial_values(self) -> tuple[float, ...]:
        """Each layer's value where nothing is known."""

    def weight(self, sensor: str) -> np.float32:
        """How far a sensor is believed, from 0 to 1."""

    def add(self, layers: Layers, evidence: NDArray[np.float32], weight: np.float32) -> None:
        """Take in the evidence of one measurement."""

    def add_at(
        self, layers: Layers, cells: NDArray[np.int64], evidence: NDArray[np.float32], weight: np.float32
    ) -> None:
        """`add` for some cells of a tile, by their flat indices. `add_to_copies` does that for any rule."""

    def add_rays(self, tiles: Iterable[tuple[TileKey, Layers]], traced: TracedRays, weight: np.float32) -> None:
        """Take traced scans into the tiles that they touch."""

    def leaning(self, layers: Layers) -> NDArray[np.float32]:
        """Positive where the evidence speaks for occupied, and negative where it speaks for free."""

    def decay(self, layers: Layers, kept: np.float32) -> None:
        """Keep only this share of what is known."""


def add_to_copies(
    rule: CellUpdate, layers: Layers, cells: NDArray[np.int64], evidence: NDArray[np.float32], weight: np.float32
) -> None:
    """Take some cells out of a tile, `add` to them, and put them back."""
    taken = tuple([layer.take(cells[None]) for layer in layers])
    rule.add(taken, evidence[None], weight)
    for layer, changed in zip(layers, taken, strict=True):
        layer.reshape(-1)[cells] = changed[0]


def age(rule: CellUpdate, layers: Layers, elapsed: float) -> None:
    """Let `elapsed` seconds pass."""
    if elapsed > 0 and rule.decay_time < math.inf:
        rule.decay(layers, np.float32(math.exp(-elapsed / rule.decay_time)))


def weight_of(rule: CellUpdate, batch: Batch) -> np.float32:
    """How far a batch is believed: for a window of several sensors, the mean over its scans."""
    if not rule.by_sensor:
        return rule.weight(batch.scans[-1].sensor)
    return np.float32(statistics.fmean(rule.weight(scan.sensor) for scan in batch.scans))


def record(target: TiledMap, scans: list[Any], box: CellBox, profiles: Sequence[HeightProfile | None] = ()) -> None:
    """Note in a map that it holds these scans. A drone's storey is that of the ground under it."""
    if not any(profiles):
        target.record_scans(scans, box)
        return
    for scan, profile in zip(scans, profiles, strict=True):
        target.record_scans([scan], box, -float(profile.ground[0, 0]) if profile and len(profile.ground) else 0.0)


class MapUpdate:
    """One run of scans into a map."""

    def __init__(self, target: TiledMap, rule: CellUpdate) -> None:
        self._map, self._rule = target, rule
        self._layers = [target.layers[name] for name in target.initial_values]
        # A tile decays only when it is next written, so the cost does not grow with the map.
        self._start_time = target.progress.time
        self._decayed_to: dict[TileKey, float] = {}

    def run(self, batches: Iterable[Batch], threads: int) -> None:
        """Add the batches in order. This thread reads them and writes the map, and all `threads` run the models."""
        lattice, unbounded = self._map.lattice, self._map.unbounded

        def prepare(item: tuple[Batch, Rays | None]) -> Sequence[tuple[Batch, TracedRays | Evidence | None]]:
            batch, rays = item
            if not batch.as_rays:
                early = threads > 1 and is_thread_safe(batch.model)
                return [(batch, evidence_of(batch, self._rule, lattice, unbounded) if early else None)]
            rays = rays or batch.model.rays(batch.scans)
            if not rays.profiles:
                return [(batch, rays.trace(lattice))]
            return [(one, own.trace(lattice)) for one, own in zip(_singly(batch), rays.by_scan(), strict=True)]

        try:
            for batch, prepared in chain.from_iterable(ordered_map(prepare, map(_with_rays, batches), threads)):
                weight = weight_of(self._rule, batch)
                found = prepared or evidence_of(batch, self._rule, self._map.lattice, unbounded)
                if isinstance(found, Evidence):
                    self._add_evidence(batch, found, weight)
                elif batch.as_rays and found.profile is None and self._map.knows_heights:
                    for one in _singly(batch):
                        self._add_rays(one, one.model.rays(one.scans, heights=True).trace(lattice), weight)
                else:
                    self._add_rays(batch, found, weight)
                self._map.flush()
        finally:
            if self._rule.decay_time < math.inf:
                for key in self._map.tile_keys():
                    self._tile(key)
                    self._map.flush()

    def _add_rays(self, batch: Batch, traced: TracedRays, weight: np.float32) -> None:
        box = traced.box()
        if not within_limits(self._map.lattice, box, self._map.unbounded):
            self._check_each(batch, traced)
        self._advance(batch, box, traced.profile)
        if traced.profile is None:
            self._add_level(traced, weight)
        else:
            self._add_with_heights(traced, weight)

    def _add_level(self, traced: TracedRays, weight: np.float32) -> None:
        """Add rays without regard to the map's heights."""
        self._rule.add_rays(((key, self._tile(key)) for key in self._own(traced.tile_keys())), traced, weight)

    def _add_with_heights(self, traced: TracedRays, weight: np.float32) -> None:
        self._map.add_height_layers()
        rule = self._rule
        tiles = {key: self._map.height_tiles(key) for key in sorted(self._own(traced.tile_keys()))}

        def leaning(tile: Layers, cells: NDArray[np.int64]) -> NDArray[np.float32]:
            return rule.leaning(tuple(layer.take(cells) for layer in tile))

        for key, (allowed, disproved, passed) in tile_updates(traced, self._map.lattice, tiles):
            tile = self._tile(key)
            if len(disproved):
                wrong = disproved[leaning(tile, disproved) < 0]
                for layer, unknown in zip(tile, rule.initial_values, strict=True):
                    layer.put(wrong, unknown)
            rule.add_rays([(key, tile)], allowed, weight)
            if len(passed):
                forget_obstacles(tiles[key], passed[leaning(tile, passed) <= 0])

    def _check_each(self, batch: Batch, traced: TracedRays) -> None:
        """Raise for the first scan of a batch that is too large, or makes the map so."""
        lattice = self._map.lattice
        for number, box in enumerate(traced.boxes.tolist(), start=batch.last + 1 - len(batch.scans)):
            check_scan(lattice, CellBox(*box), number, self._map.unbounded)
            lattice = lattice.covering(CellBox(*box))

    def _add_evidence(self, batch: Batch, evidence: Evidence, weight: np.float32) -> None:
        box, traced, parts = evidence
        if not within_limits(self._map.lattice, box, self._map.unbounded):
            check_scan(self._map.lattice, box, batch.last, self._map.unbounded)
        self._advance(batch, box)
        if traced is not None:
            self._add_level(traced, weight)
        for key, cells, values in parts:
            if not self._own({key}):
                continue
            if isinstance(cells, tuple):
                self._rule.add(tuple(layer[cells] for layer in self._tile(key)), values, weight)
            else:
                self._rule.add_at(self._tile(key), cells, values, weight)

    def _own(self, keys: set[TileKey]) -> set[TileKey]:
        return keys if self._map.only_tiles is None else keys & self._map.only_tiles

    def _advance(self, batch: Batch, box: CellBox, profile: HeightProfile | None = None) -> None:
        """Note that a batch, which touches the cells in `box`, is in the map."""
        record(self._map, batch.scans, box, [profile])
        if self._start_time is None:
            self._start_time = self._map.progress.time

    def _tile(self, key: TileKey) -> Layers:
        """A tile as it is now."""
        tile = tuple([layer.tile(key) for layer in self._layers])
        now = self._map.progress.time if self._rule.decay_time < math.inf else None
        if now is not None and self._start_time is not None:
            age(self._rule, tile, now - self._decayed_to.get(key, self._start_time))
            self._decayed_to[key] = now
        return tile


def _with_rays(batch: Batch) -> tuple[Batch, Rays | None]:
    """A batch, and its rays if its scans are many and so small.

    Gathering those is mostly Python, with which another thread would only hold up the one that writes the map.
    """
    with suppress(OgmError):  # It is raised again in the batch's turn.
        if batch.as_rays and len(batch.scans) >= _MANY_SCANS:
            return batch, batch.model.rays(batch.scans)
    return batch, None


def _singly(batch: Batch) -> list[Batch]:
    numbered = enumerate(batch.scans, batch.last + 1 - len(batch.scans))
    return [batch._replace(scans=[scan], last=number) for number, scan in numbered]
