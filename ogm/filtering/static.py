"""What the filters share that take the world to stand still: mapping, answering for windows, and thresholds."""

import copy
import math
import os
from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ogm.core import belief, checks
from ogm.core.errors import OgmError
from ogm.core.estimator import cartesian, check_same_cells, labelled
from ogm.core.grid import Grid, PolarGrid
from ogm.core.pose import IDENTITY
from ogm.core.threads import n_threads
from ogm.core.windows import in_own_frame, seen_from
from ogm.filtering.base import Filter
from ogm.filtering.batches import (
    Batch,
    last_batches,
    measure,
    posed_scans,
    stack_unposed_images,
    stream_batches,
    window_batches,
)
from ogm.filtering.thresholds import best_thresholds
from ogm.filtering.update import CellUpdate, Layers, MapUpdate, age, weight_of
from ogm.maps.formats.journal import has_content
from ogm.maps.formats.save import check_outputs, is_store
from ogm.maps.load import read_store
from ogm.maps.tiled import TiledMap

DEFAULT_RESOLUTION = 0.05

M = TypeVar("M", bound=TiledMap)


class StaticFilter(Filter, Generic[M]):
    """A filter that updates each cell on its own. A subclass gives the rule and the kind of map."""

    _map_type: type[M]
    free_threshold: float | str
    occupied_threshold: float | str
    storey: tuple[float, float] | None
    n_jobs: int | None

    @abstractmethod
    def cell_update(self) -> CellUpdate:
        """Internal. The rule by which cells change, with its parameters checked."""

    @abstractmethod
    def window_log_odds(self, window: list[Any]) -> NDArray[np.float32]:
        """Internal. The logit of the probabilities for one window."""

    def _prior_log_odds(self) -> np.float32:
        return np.float32(0)

    def _update_for(self, target: M) -> CellUpdate:
        """The rule by which to go on with a map."""
        return self.cell_update()

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a clone of the sensor model to windows `X` and label grids `y`, and find "auto" thresholds."""
        self.cell_update()
        free, occupied = (
            None if getattr(self, name) == "auto" else checks.number(name, getattr(self, name), 0, 1, closed=True)
            for name in ("free_threshold", "occupied_threshold")
        )
        self._fit_models(X, y)
        if free is None or occupied is None:
            check_same_cells(y, self.answer_grid())
            samples = ((self.window_log_odds(window), truth) for window, truth in labelled(X, y))
            free, occupied = best_thresholds(samples, self._prior_log_odds(), free, occupied)
        self.free_threshold_, self.occupied_threshold_ = belief.check_thresholds(free, occupied)
        return self

    def map(self, scans: Any, resolution: float | None = None, *, into: M | str | os.PathLike[str] | None = None) -> M:
        """Map scans in the world frame, reading them one by one.

        The map shows all scans, also the last ones of a model that takes several at once. If it is passed as `into`
        later, those are taken out again and joined by the new ones, so a stream gives the same map as one call.

        Parameters
        ----------
        scans : iterable of scans
        resolution : float, optional
            The side of a cell in metres: 0.05, or that of `into`.
        into : map or path, optional
            A map of this filter's kind to go on with; it is changed and returned. Once it holds evidence
            it keeps its prior. Without it, the map is new and grows to fit. A path that ends in ``.zarr`` makes a
            map of any size there, or goes on with the one that is there; it changes only if the call succeeds.

        Raises
        ------
        MapTooLargeError
            If a scan would make the bounding box of a map in memory exceed 500 million cells.
        """
        if isinstance(into, str | os.PathLike):
            return self._map_into_store(scans, resolution, Path(into).expanduser())
        target = self.new_map(resolution) if into is None else self._checked_into(into, self._map_type, resolution)
        target.reopen()
        self.add_scans(scans, target)
        target.preview(partial(copy.copy(self).add_waiting, target), now=into is None)
        if into is None and self.storey is not None and not target.progress.n_scans:
            raise OgmError(f"No scan's sensor has a z within storey={tuple(self.storey)}.")
        return target

    def new_map(self, resolution: float | None) -> M:
        """Internal. An empty map that grows."""
        return self._map_type.growing(DEFAULT_RESOLUTION if resolution is None else resolution)

    def prepare_map(self, target: M) -> CellUpdate:
        """Internal. Give a map this filter's thresholds and prior, and return the rule by which to go on with it."""
        self.cell_update()  # A bad parameter must leave the map as it was.
        target.set_thresholds(*self._thresholds())
        return self._update_for(target)

    def add_scans(self, scans: Any, target: M, first: int = 0, rule: CellUpdate | None = None) -> None:
        """Internal. Add scans, which errors number from `first`, by this filter's rule or another."""
        threads = n_threads(self.n_jobs)
        rule = rule or self.prepare_map(target)
        MapUpdate(target, rule).run(self.batches(scans, target, first), threads)

    def batches(self, scans: Any, target: M, first: int) -> Iterator[Batch]:
        """Internal. Scans in the map's frame, grouped for their models. The rest join those that wait in the map."""
        route, rule = self.router(), self.cell_update()
        stream = posed_scans(scans, target.progress.n_scans, first)
        if target.pose != IDENTITY:
            stream = (seen_from(target.pose, [scan])[0] for scan in stream)
        singly, waiting = rule.decay_time < math.inf, target.progress.waiting
        batches = stream_batches(stream, route, waiting, singly=singly, by_sensor=rule.by_sensor, first=first)
        return self._on_storey(batches)

    def waiting_batches(self, target: M) -> list[Batch]:
        """Internal. Take out the scans that wait for their group to fill, as if the recording ended here."""
        progress = target.progress
        last = progress.n_scans + len(progress.waiting) - 1
        return list(self._on_storey(iter(last_batches(self.router(), progress.waiting, last))))

    def add_waiting(self, target: M, rule: CellUpdate | None = None) -> None:
        """Internal. Add the `waiting_batches`."""
        if batches := self.waiting_batches(target):
            MapUpdate(target, rule or self.prepare_map(target)).run(batches, 1)

    def _on_storey(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        if self.storey is None:
            return batches
        low, high = checks.interval("storey", self.storey)
        kept = (batch._replace(scans=[scan for scan in batch.scans if low <= scan.pose.z <= high]) for batch in batches)
        return (batch for batch in kept if batch.scans)

    def _map_into_store(self, scans: Any, resolution: float | None, path: Path) -> M:
        if not is_store(path):
            raise OgmError(
                f"into is a map, or a path that ends in .zarr, not {path}. Save the map in that format after."
            )
        check_outputs(path)
        target = read_store(path) if has_content(path) else self.new_map(resolution).attach(path, unbounded=True)
        self.map(scans, resolution, into=target).save(path)
        return target

    def _thresholds(self) -> tuple[float, float]:
        values = []
        for name in ("free_threshold", "occupied_threshold"):
            if getattr(self, name) == "auto" and not hasattr(self, f"{name}_"):
                raise OgmError(f'{name} is "auto", so the filter needs fit(X, y) first.')
            values.append(getattr(self, f"{name}_" if getattr(self, name) == "auto" else name))
        return belief.check_thresholds(*values)

    def _layers(self, window: list[Any]) -> Layers:
        """The layers of a map of one window, on `grid`."""
        grid, rule = self.answer_grid(), self.cell_update()
        route = self.router()
        batches = window_batches(in_own_frame(stack_unposed_images(window, route), self.reference), route)
        if not isinstance(grid, Grid):
            return _on_polar_grid(grid, rule, batches, window[0].time)
        local = self._map_type(grid)
        MapUpdate(local, self._update_for(local)).run(batches, 1)
        return tuple(local.layers[name].read(local.lattice.box) for name in local.initial_values)


def _on_polar_grid(grid: PolarGrid, rule: CellUpdate, batches: Iterator[Batch], time: float) -> Layers:
    layers, like = tuple(np.full(grid.shape, fill, dtype=np.float32) for fill in rule.initial_values), cartesian(grid)
    for batch in batches:
        last = batch.scans[-1]
        age(rule, layers, last.time - time)
        time = max(time, last.time)
        evidence, _ = rule.evidence(measure(batch, like), grid)
        rule.add(layers, evidence, weight_of(rule, batch))
    return layers
