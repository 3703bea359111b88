"""The binary Bayes filter in log-odds."""

from __future__ import annotations

import math
import warnings
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ogm.classic import feed
from ogm.classic.filter import Filter
from ogm.classic.log_odds import MapUpdate, Rule
from ogm.classic.thresholds import best_thresholds
from ogm.core import belief, checks
from ogm.core.errors import OgmError, OgmWarning
from ogm.core.estimator import cartesian, labelled
from ogm.core.grid import AnyGrid, Grid
from ogm.core.measurement import resampled
from ogm.core.occupancy_map import OccupancyMap
from ogm.core.pose import IDENTITY
from ogm.core.threads import n_threads
from ogm.core.windows import in_own_frame, seen_from

DEFAULT_RESOLUTION = 0.05


class LogOddsBayesFilter(Filter):
    """Adds up a sensor model's evidence in each cell, by Bayes' rule.

    A cell's log-odds start at ``logit(prior)``. Each measurement adds the logit of its probability,
    and the sum is then clamped, so that the map can still change when the world does.

    Parameters
    ----------
    ism : sensor model, class, name, or list of (sensor, one of these)
        Any object with ``measure(window, like)``.
    grid : Grid or PolarGrid, optional
        The cells on which `predict` answers; by default the model's. `map` does not use it.
    prior : float
        The probability that a cell is occupied before it is seen. Such a cell is labelled unknown.
    clamp : (float, float) or None
        The lowest and highest probability that a cell can reach.
    free_threshold, occupied_threshold : float or "auto"
        A cell is free below the first probability and occupied above the second. With "auto",
        `fit` finds those with the best mean IoU.
    decay_time : float, optional
        Seconds in which log-odds lose 63 % of their distance from the prior. By default they stay.
    reference : str, optional
        With several sensors: the one whose last scan gives a window's frame.
    n_jobs : int, optional
        Threads on which `map` traces rays; -1 for all cores. The result is the same to the bit.

    Attributes
    ----------
    ism_ : sensor model, or list of (sensor, model)
        A fitted clone of `ism`.
    free_threshold_, occupied_threshold_ : float
        The thresholds in use after `fit`.

    References
    ----------
    Moravec and Elfes, "High Resolution Maps from Wide Angle Sonar".

    Examples
    --------
    >>> from ogm import Scan
    >>> room = LogOddsBayesFilter().map([Scan([[2.0, 0.0]])] * 2, resolution=0.1)
    >>> room.probability_at([[1.0, 0.0], [2.0, 0.0]]).round(3)
    array([0.308, 0.845], dtype=float32)
    """

    def __init__(
        self,
        ism: Any = "delta",
        *,
        grid: AnyGrid | None = None,
        prior: float = 0.5,
        clamp: tuple[float, float] | None = (0.12, 0.97),
        free_threshold: float | str = belief.FREE_THRESHOLD,
        occupied_threshold: float | str = belief.OCCUPIED_THRESHOLD,
        decay_time: float | None = None,
        reference: str | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.ism = ism
        self.grid = grid
        self.prior = prior
        self.clamp = clamp
        self.free_threshold = free_threshold
        self.occupied_threshold = occupied_threshold
        self.decay_time = decay_time
        self.reference = reference
        self.n_jobs = n_jobs

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a clone of the sensor model to windows `X` and label grids `y`, and find "auto" thresholds."""
        rule = self._rule()
        free, occupied = (
            None if getattr(self, name) == "auto" else checks.number(name, getattr(self, name), 0, 1, closed=True)
            for name in ("free_threshold", "occupied_threshold")
        )
        self._fit_models(X, y)
        if free is None or occupied is None:
            samples = ((self._log_odds(window), truth) for window, truth in labelled(X, y))
            free, occupied = best_thresholds(samples, rule.prior, free, occupied)
        self.free_threshold_, self.occupied_threshold_ = belief.check_thresholds(free, occupied)
        return self

    def map(self, scans: Any, resolution: float | None = None, *, into: OccupancyMap | None = None) -> OccupancyMap:
        """Map scans in the world frame, reading them one by one.

        Parameters
        ----------
        scans : iterable of scans
        resolution : float, optional
            The side of a cell in metres: 0.05, or that of `into`.
        into : OccupancyMap, optional
            A map to go on with; it is changed and returned. Once it holds evidence it keeps its prior.
            Without it, the map is new and grows to fit.

        Raises
        ------
        MapTooLargeError
            If a scan would make the map's bounding box exceed 500 million cells.
        """
        rule, thresholds, threads = self._rule(), self._thresholds(), n_threads(self.n_jobs)
        route = feed.Router(self._models())
        target = _target(into, resolution, rule)
        target._thresholds = thresholds
        progress = target._progress
        stream = feed.checked(scans, progress.n_scans)
        if target.pose != IDENTITY:
            stream = (seen_from(target.pose, [scan])[0] for scan in stream)
        batches = feed.batches(stream, route, progress.waiting, singly=rule.decay_time < math.inf)
        MapUpdate(target, replace(rule, prior=target._tiles.fill)).run(batches, threads)
        if into is None and progress.waiting and not progress.n_scans:
            message = (
                f"The map is still empty: the model takes more scans at once than the {len(progress.waiting)} given."
            )
            warnings.warn(message, OgmWarning, stacklevel=2)
        return target

    def _rule(self) -> Rule:
        prior = checks.number("prior", self.prior, 0, 1)
        low, high = (0.0, 1.0) if self.clamp is None else checks.interval("clamp", self.clamp)
        if not 0 <= low <= prior <= high <= 1:
            raise OgmError(f"clamp must be two probabilities on either side of prior ({prior:g}), not {self.clamp!r}.")
        prior_log_odds, lowest, highest = belief.logit([prior, low, high])
        return Rule(prior_log_odds, (lowest, highest), checks.limit("decay_time", self.decay_time))

    def _thresholds(self) -> tuple[float, float]:
        values = []
        for name in ("free_threshold", "occupied_threshold"):
            if getattr(self, name) == "auto" and not hasattr(self, f"{name}_"):
                raise OgmError(f'{name} is "auto", so the filter needs fit(X, y) first.')
            values.append(getattr(self, f"{name}_" if getattr(self, name) == "auto" else name))
        return belief.check_thresholds(*values)

    def _log_odds(self, window: list[Any]) -> NDArray[np.float32]:
        grid, rule = self._grid(), self._rule()
        batches = feed.window_batches(in_own_frame(window, self.reference), feed.Router(self._models()))
        if isinstance(grid, Grid):
            local = _target(OccupancyMap(grid), None, rule)
            MapUpdate(local, rule).run(batches, 1)
            return local.log_odds
        log_odds, like, time = np.full(grid.shape, rule.prior), cartesian(grid), window[0].time
        for batch in batches:
            rule.decay(log_odds, batch.scans[-1].time - time)
            time = max(time, batch.scans[-1].time)
            rule.add(log_odds, rule.step(resampled(feed.measure(batch, like), grid)))
        return log_odds

    def _probability(self, window: list[Any]) -> NDArray[np.float32]:
        return belief.probability_from_log_odds(self._log_odds(window))

    def _mass(self, window: list[Any]) -> NDArray[np.float32]:
        return belief.mass_from_probability(self._probability(window))

    def _labels(self, window: list[Any]) -> NDArray[np.uint8]:
        return belief.labels_from_log_odds(self._log_odds(window), self._thresholds(), self._rule().prior)


def _target(into: OccupancyMap | None, resolution: float | None, rule: Rule) -> OccupancyMap:
    """The map to write to."""
    if into is None:
        into = OccupancyMap._growing(DEFAULT_RESOLUTION if resolution is None else resolution)
    elif not isinstance(into, OccupancyMap):
        raise OgmError(f"into must be an OccupancyMap, not a {type(into).__name__}.")
    elif resolution is not None and not math.isclose(checks.number("resolution", resolution), into.grid.resolution):
        raise OgmError(f"resolution is {resolution:g}, but the map given as into has {into.grid.resolution:g}.")
    if not into._tiles.stored:
        into._tiles.fill = rule.prior
    return into
