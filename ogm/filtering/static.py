"""What the filters share that take the world to stand still: mapping, answering for windows, and thresholds."""

from __future__ import annotations

import math
import os
import warnings
from abc import abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from ogm.core import belief, checks
from ogm.core.errors import OgmError, OgmWarning
from ogm.core.estimator import cartesian, check_same_cells, labelled
from ogm.core.grid import Grid, PolarGrid
from ogm.core.pose import IDENTITY
from ogm.core.threads import n_threads
from ogm.core.windows import in_own_frame, seen_from
from ogm.filtering import batches as feed
from ogm.filtering.base import Filter
from ogm.filtering.thresholds import best_thresholds
from ogm.filtering.update import CellRule, Layers, MapUpdate, age
from ogm.maps.tiled import TiledMap

DEFAULT_RESOLUTION = 0.05

M = TypeVar("M", bound=TiledMap)


class StaticFilter(Filter, Generic[M]):
    """A filter that updates each cell on its own. A subclass gives the rule and the kind of map."""

    _map_type: type[M]
    free_threshold: float | str
    occupied_threshold: float | str
    n_jobs: int | None

    @abstractmethod
    def _rule(self) -> CellRule:
        """The parameters, checked."""

    @abstractmethod
    def _log_odds(self, window: list[Any]) -> NDArray[np.float32]:
        """The logit of the probabilities for one window."""

    def _prior_log_odds(self) -> np.float32:
        return np.float32(0)

    def _adopt(self, target: M, rule: Any) -> CellRule:
        """Make a map ready for this filter, and return the rule by which to go on with it."""
        return rule

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a clone of the sensor model to windows `X` and label grids `y`, and find "auto" thresholds."""
        self._rule()
        free, occupied = (
            None if getattr(self, name) == "auto" else checks.number(name, getattr(self, name), 0, 1, closed=True)
            for name in ("free_threshold", "occupied_threshold")
        )
        self._fit_models(X, y)
        if free is None or occupied is None:
            check_same_cells(y, self.answer_grid())
            samples = ((self._log_odds(window), truth) for window, truth in labelled(X, y))
            free, occupied = best_thresholds(samples, self._prior_log_odds(), free, occupied)
        self.free_threshold_, self.occupied_threshold_ = belief.check_thresholds(free, occupied)
        return self

    def map(self, scans: Any, resolution: float | None = None, *, into: M | str | os.PathLike[str] | None = None) -> M:
        """Map scans in the world frame, reading them one by one.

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
        target = self._target(into, resolution)
        self._add(scans, target)
        progress = target._progress
        if into is None and progress.waiting and not progress.n_scans:
            message = (
                f"The map is still empty: the model takes more scans at once than the {len(progress.waiting)} given."
            )
            warnings.warn(message, OgmWarning, stacklevel=2)
        return target

    def _add(self, scans: Any, target: M, first: int = 0, rule: CellRule | None = None) -> None:
        """Add scans, which errors number from `first`, by this filter's rule or another."""
        own, thresholds, threads = self._rule(), self._thresholds(), n_threads(self.n_jobs)
        route, progress = feed.Router(self._models()), target._progress
        target._thresholds = thresholds
        stream = feed.checked(scans, progress.n_scans, first)
        if target.pose != IDENTITY:
            stream = (seen_from(target.pose, [scan])[0] for scan in stream)
        singly = own.decay_time < math.inf
        batches = feed.batches(stream, route, progress.waiting, singly=singly, by_sensor=own.by_sensor, first=first)
        MapUpdate(target, rule or self._adopt(target, own)).run(batches, threads)

    def _map_into_store(self, scans: Any, resolution: float | None, path: Path) -> M:
        from ogm.maps.formats import save as mapfiles
        from ogm.maps.formats.journal import has_content

        if not mapfiles.is_store(path):
            raise OgmError(
                f"into is a map, or a path that ends in .zarr, not {path}. Save the map in that format after."
            )
        mapfiles.check_outputs(path)
        target = self._target(mapfiles.stores().read_map(path) if has_content(path) else None, resolution)
        if not has_content(path):
            mapfiles.stores().attach(target, path)._unbounded = True
        self.map(scans, into=target).save(path)
        return target

    def _target(self, into: M | None, resolution: float | None) -> M:
        """The map to write to."""
        if into is None:
            return self._map_type._growing(DEFAULT_RESOLUTION if resolution is None else resolution)
        if not isinstance(into, self._map_type):
            raise OgmError(
                f"into must be an {self._map_type.__name__}, the map of {type(self).__name__}; "
                f"its type is {type(into).__name__}."
            )
        if resolution is not None and not math.isclose(checks.number("resolution", resolution), into.grid.resolution):
            raise OgmError(f"resolution is {resolution:g}, but the map given as into has {into.grid.resolution:g}.")
        return into

    def _thresholds(self) -> tuple[float, float]:
        values = []
        for name in ("free_threshold", "occupied_threshold"):
            if getattr(self, name) == "auto" and not hasattr(self, f"{name}_"):
                raise OgmError(f'{name} is "auto", so the filter needs fit(X, y) first.')
            values.append(getattr(self, f"{name}_" if getattr(self, name) == "auto" else name))
        return belief.check_thresholds(*values)

    def _layers(self, window: list[Any]) -> Layers:
        """The layers of a map of one window, on `grid`."""
        grid, rule = self.answer_grid(), self._rule()
        route = feed.Router(self._models())
        batches = feed.window_batches(in_own_frame(feed.stacked(window, route), self.reference), route)
        if not isinstance(grid, Grid):
            return _on_polar_grid(grid, rule, batches, window[0].time)
        local = self._map_type(grid)
        MapUpdate(local, self._adopt(local, rule)).run(batches, 1)
        return tuple(layer.read(local._box) for layer in local._layers.values())


def _on_polar_grid(grid: PolarGrid, rule: CellRule, batches: Iterator[feed.Batch], time: float) -> Layers:
    layers, like = tuple(np.full(grid.shape, fill, dtype=np.float32) for fill in rule.unseen), cartesian(grid)
    for batch in batches:
        last = batch.scans[-1]
        age(rule, layers, last.time - time)
        time = max(time, last.time)
        evidence, _ = rule.evidence(feed.measure(batch, like), grid)
        rule.add(layers, evidence, rule.weight(last.sensor))
    return layers
