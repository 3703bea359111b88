"""The binary Bayes filter in log-odds."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.classic.log_odds import Rule
from ogm.core import belief, checks
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid
from ogm.filtering.static import StaticFilter
from ogm.maps.occupancy import OccupancyMap


class LogOddsBayesFilter(StaticFilter[OccupancyMap]):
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

    _map_type = OccupancyMap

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

    def _rule(self) -> Rule:
        prior = checks.number("prior", self.prior, 0, 1)
        low, high = (0.0, 1.0) if self.clamp is None else checks.interval("clamp", self.clamp)
        if not 0 <= low <= prior <= high <= 1:
            raise OgmError(f"clamp must be two probabilities on either side of prior ({prior:g}), not {self.clamp!r}.")
        prior_log_odds, lowest, highest = belief.logit([prior, low, high])
        return Rule(prior_log_odds, (lowest, highest), checks.limit("decay_time", self.decay_time))

    def _prior_log_odds(self) -> np.float32:
        return self._rule().prior

    def _adopt(self, target: OccupancyMap, rule: Rule) -> Rule:
        if not target._tiles:
            target._tiles.fill = rule.prior
        return replace(rule, prior=target._tiles.fill)

    def _log_odds(self, window: list[Any]) -> NDArray[np.float32]:
        return self._layers(window)[0]

    def _probability(self, window: list[Any]) -> NDArray[np.float32]:
        return belief.probability_from_log_odds(self._log_odds(window))

    def _mass(self, window: list[Any]) -> NDArray[np.float32]:
        return belief.mass_from_probability(self._probability(window))

    def _labels(self, window: list[Any]) -> NDArray[np.uint8]:
        return belief.labels_from_log_odds(self._log_odds(window), self._thresholds(), self._prior_log_odds())
