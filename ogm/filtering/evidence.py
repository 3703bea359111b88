"""From a batch of scans to what it says of a map's cells. That needs nothing of the map, so any thread can do it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from ogm.core.grid import AnyGrid
from ogm.core.lattice import NO_CELLS, CellBox, Lattice
from ogm.core.measurement import Measurement, box_under
from ogm.filtering.batches import Batch, measure
from ogm.filtering.bounds import check_scan, measurement_grid
from ogm.filtering.rays import TracedRays, rays_behind
from ogm.kernels.cells import by_tile
from ogm.maps.tiles import TileKey, tiles_over


class Footprint(NamedTuple):
    """What a model's `measure` says, without the cells that it leaves unknown.

    A model may have ``footprint(window, lattice, like)``, which gives this on the map's lattice, or None where a dense
    measurement is as good. ``like()`` gives the grid that `measure` would get. Several threads may call it at once.
    """

    #: The cells that share one of two probabilities.
    traced: TracedRays | None
    #: Other cells, (n, 2) as (row, column), and their (n, 3) masses.
    cells: NDArray[np.int64] = np.empty((0, 2), np.int64)
    mass: NDArray[np.float32] = np.empty((0, 3), np.float32)


class Evidence(NamedTuple):
    """What a batch adds to a map."""

    box: CellBox
    traced: TracedRays | None = None
    #: For some tiles: the key, slices or flat indices of cells, and what a rule's `add` or `add_at` takes for them.
    parts: Sequence[tuple[TileKey, Any, NDArray[np.float32]]] = ()


class EvidenceRule(Protocol):
    """The half of a filter's rule that reads measurements."""

    def evidence(self, measurement: Measurement, grid: AnyGrid) -> tuple[NDArray[np.float32], NDArray[Any]]:
        """What `add` takes for each cell of `grid`, and an array that is 0 for the cells that it leaves alone."""

    def evidence_of(self, mass: NDArray[np.float32]) -> NDArray[np.float32]:
        """What `add` takes for cells with these masses, (..., 3)."""


def _has_with_measure(model: Any, name: str) -> bool:
    """Whether a model has an attribute that speaks for its `measure`. Not so in a subclass with one of its own."""
    for cls in type(getattr(model.measure, "__self__", None)).__mro__:
        if name in vars(cls) or "measure" in vars(cls):
            return name in vars(cls)
    return False


def is_thread_safe(model: Any) -> bool:
    """Whether several threads may measure with a model at once."""
    return _has_with_measure(model, "thread_safe") and bool(model.thread_safe)


def evidence_of(batch: Batch, rule: EvidenceRule, lattice: Lattice, unbounded: bool) -> Evidence | TracedRays:
    """Ask a model about one window."""
    like = partial(measurement_grid, batch, lattice, unbounded)
    if _has_with_measure(batch.model, "footprint"):
        footprint = batch.model.footprint(batch.scans, lattice, like)
        if footprint is not None:
            return _sparse(footprint, rule)
    measurement = measure(batch, like())
    if (rays := rays_behind(measurement)) is not None and len(batch.scans) == 1:
        return rays.trace(lattice)
    box = box_under(measurement, lattice)
    check_scan(lattice, box, batch.last, unbounded)
    if not box.size:
        return Evidence(NO_CELLS)
    values, observed = rule.evidence(measurement, lattice.grid_of(box))
    parts = [(key, in_tile, values[in_box]) for key, in_tile, in_box in tiles_over(box) if observed[in_box].any()]
    return Evidence(_box_of_nonzero(observed, box), None, parts)


def _sparse(footprint: Footprint, rule: EvidenceRule) -> Evidence:
    traced, cells, mass = footprint
    box = NO_CELLS if traced is None else traced.box()
    if not len(cells):
        return Evidence(box, traced)
    own_box, tiles, order, places = by_tile(cells)
    values = rule.evidence_of(mass).take(order, axis=0)
    parts = [((i, j), places[start:end], values[start:end]) for i, j, start, end in tiles.tolist()]
    return Evidence(box.union(CellBox(*own_box)), traced, parts)


def _box_of_nonzero(values: NDArray[Any], box: CellBox) -> CellBox:
    rows, columns = (np.flatnonzero(values.any(axis=axis)).tolist() for axis in (1, 0))
    if not rows:
        return NO_CELLS
    return CellBox(
        box.row_low + rows[0], box.row_low + rows[-1] + 1, box.column_low + columns[0], box.column_low + columns[-1] + 1
    )
