"""The binary Bayes filter in log-odds."""

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.classic.registry import MODELS
from ogm.core import belief, checks
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid
from ogm.core.measurement import Measurement, resampled
from ogm.filtering.rays import TracedRays
from ogm.filtering.static import StaticFilter
from ogm.filtering.update import Layers
from ogm.kernels.cells import add_steps, add_steps_at, odds
from ogm.maps.occupancy import OccupancyMap
from ogm.maps.tiles import TileKey

# No measurement and no decaying cell is taken as surer than this: infinite log-odds could never change.
_MAX_LOG_ODDS = np.float32(16.0)
_MAX_ODDS = np.exp(_MAX_LOG_ODDS)


@lru_cache(maxsize=64)
def _steps(p_miss: float, p_hit: float) -> tuple[np.float32, np.float32]:
    miss, hit = belief.logit([p_miss, p_hit])
    return miss, hit


@dataclass(frozen=True)
class LogOddsUpdate:
    """How the Bayes filter changes cells, with its parameters as log-odds. It is a `CellUpdate`."""

    prior: np.float32
    clamp: tuple[np.float32, np.float32]
    decay_time: float
    by_sensor = False

    @property
    def initial_values(self) -> tuple[float, ...]:
        return (float(self.prior),)

    def weight(self, sensor: str) -> np.float32:
        """All sensors count in full."""
        return np.float32(1)

    def evidence(self, measurement: Measurement, grid: AnyGrid) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """What a measurement adds to each cell."""
        step = self.evidence_of(resampled(measurement, grid).mass)
        return step, step

    def evidence_of(self, mass: NDArray[np.float32]) -> NDArray[np.float32]:
        """The logit of each probability."""
        step = odds(mass.reshape(-1), _MAX_ODDS)
        return np.log(step, out=step).reshape(mass.shape[:-1])

    def add(self, layers: Layers, evidence: NDArray[np.float32], weight: np.float32) -> None:
        """The Bayes update: add and clamp, leaving alone the cells with no evidence."""
        add_steps(layers[0], evidence, self.clamp)

    def add_at(
        self, layers: Layers, cells: NDArray[np.int64], evidence: NDArray[np.float32], weight: np.float32
    ) -> None:
        """The same update for some cells."""
        add_steps_at(layers[0], cells, evidence, self.clamp)

    def add_rays(self, tiles: Iterable[tuple[TileKey, Layers]], traced: TracedRays, weight: np.float32) -> None:
        """The same update for traced rays, which `ogm.kernels.footprints.add_clamped` does."""
        steps = _steps(*traced.probabilities)
        for key, (log_odds,) in tiles:
            traced.add_to(log_odds, key, steps, self.clamp)

    def leaning(self, layers: Layers) -> NDArray[np.float32]:
        """The log-odds less the prior."""
        return layers[0] - self.prior

    def decay(self, layers: Layers, kept: np.float32) -> None:
        """Move log-odds towards the prior."""
        (log_odds,) = layers
        finite = np.nan_to_num(log_odds, posinf=float(_MAX_LOG_ODDS), neginf=-float(_MAX_LOG_ODDS))
        log_odds[...] = self.prior + (finite - self.prior) * kept


@dataclass(eq=False, repr=False)
class LogOddsBayesFilter(StaticFilter[OccupancyMap]):
    r"""Adds up an inverse sensor model's evidence in each cell, by Bayes' rule.

    A cell's log-odds start at :math:`l_0 = \operatorname{logit}(\mathtt{prior})`. A measurement that gives the cell
    the probability :math:`p_t` of being occupied changes them to

    .. math::

        l_t = \operatorname{clip}\bigl(l_{t-1} + \operatorname{logit}(p_t),\ l_\mathrm{min},\ l_\mathrm{max}\bigr)

    The limits are the logits of `clamp`, and let the map still change when the world does. Equation 4 of Sless et al.
    also subtracts :math:`l_0` at each step, because their sensor model answers `prior` where it knows nothing. Ours
    answer 0.5 there, so :math:`\operatorname{logit}(p_t)` is that difference already.

    Parameters
    ----------
    ism : sensor model, class, name, or list of (sensor, one of these)
        Any object with ``measure(window, like)``.
    grid : Grid or PolarGrid, optional
        The cells on which `predict` answers; by default the model's. `map` does not use it.
    prior : float
        The probability that a cell is occupied before it is seen. Such a cell is labelled unknown, and one that
        the evidence has raised above it is never labelled free.
    clamp : (float, float) or None
        The lowest and highest probability that a cell can reach.
    free_threshold, occupied_threshold : float or "auto"
        A cell is free below the first probability and occupied above the second. With "auto",
        `fit` finds those with the best mean IoU.
    decay_time : float, optional
        Seconds in which log-odds lose 63 % of their distance from the prior. By default they stay.
    reference : str, optional
        With several sensors: the one whose last scan gives a window's frame.
    storey : (float, float), optional
        `map` takes only the scans whose sensor lies between these z in the world, such as those of one floor.
    n_jobs : int, optional
        Threads on which `map` runs the sensor models; -1 for all cores. The result is the same to the bit.

    Attributes
    ----------
    ism_ : sensor model, or list of (sensor, model)
        A fitted clone of `ism`.
    free_threshold_, occupied_threshold_ : float
        The thresholds in use after `fit`.

    References
    ----------
    Moravec and Elfes, "High Resolution Maps from Wide Angle Sonar". Sless et al., "Road Scene Understanding by
    Occupancy Grid Learning from Sparse Radar Clusters using Semantic Segmentation".

    Examples
    --------
    >>> from ogm import Scan
    >>> room = LogOddsBayesFilter().map([Scan([[2.0, 0.0]])] * 2, resolution=0.1)
    >>> room.probability_at([[1.0, 0.0], [2.0, 0.0]]).round(3)
    array([0.308, 0.845], dtype=float32)
    """

    _map_type = OccupancyMap
    _named_models = MODELS

    ism: Any = "delta"
    _: KW_ONLY
    grid: AnyGrid | None = None
    prior: float = 0.5
    clamp: tuple[float, float] | None = (0.12, 0.97)
    free_threshold: float | str = belief.FREE_THRESHOLD
    occupied_threshold: float | str = belief.OCCUPIED_THRESHOLD
    decay_time: float | None = None
    reference: str | None = None
    storey: tuple[float, float] | None = None
    n_jobs: int | None = None

    def cell_update(self) -> LogOddsUpdate:
        prior = checks.number("prior", self.prior, 0, 1)
        low, high = (0.0, 1.0) if self.clamp is None else checks.interval("clamp", self.clamp)
        if not 0 <= low <= prior <= high <= 1:
            raise OgmError(f"clamp must be two probabilities on either side of prior ({prior:g}), not {self.clamp!r}.")
        prior_log_odds, lowest, highest = belief.logit([prior, low, high])
        return LogOddsUpdate(prior_log_odds, (lowest, highest), checks.limit("decay_time", self.decay_time))

    def _prior_log_odds(self) -> np.float32:
        return self.cell_update().prior

    def _update_for(self, target: OccupancyMap) -> LogOddsUpdate:
        rule = self.cell_update()
        return replace(rule, prior=target.start_from(rule.prior))

    def window_log_odds(self, window: list[Any]) -> NDArray[np.float32]:
        return self._layers(window)[0]

    def _probability(self, window: list[Any]) -> NDArray[np.float32]:
        return belief.probability_from_log_odds(self.window_log_odds(window))

    def _mass(self, window: list[Any]) -> NDArray[np.float32]:
        return belief.mass_from_probability(self._probability(window))

    def _labels(self, window: list[Any]) -> NDArray[np.uint8]:
        return belief.labels_from_log_odds(self.window_log_odds(window), self._thresholds(), self._prior_log_odds())
