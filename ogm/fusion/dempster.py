"""Dempster-Shafer fusion over time and over sensors."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.classic.registry import MODELS
from ogm.core import belief, checks
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid
from ogm.core.measurement import Measurement, resampled
from ogm.core.sensors import name_for
from ogm.filtering.rays import TracedRays
from ogm.filtering.static import StaticFilter
from ogm.filtering.update import Layers, add_to_copies
from ogm.fusion.rules import RULES
from ogm.kernels import evidence as kernels
from ogm.maps.evidential import EvidentialMap
from ogm.maps.tiles import TileKey


@dataclass(frozen=True)
class MassUpdate:
    """How Dempster-Shafer fusion changes cells, with its parameters checked. It is a `CellUpdate`."""

    settings: kernels.Settings
    reliability: float | Mapping[str, float]
    keeps_dynamic: bool
    decay_time: float
    initial_values = tuple(EvidentialMap.initial_values.values())

    @property
    def by_sensor(self) -> bool:
        return isinstance(self.reliability, Mapping)

    def evidence(self, measurement: Measurement, grid: AnyGrid) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        """The measured masses, and where they are not all unknown."""
        mass = resampled(measurement if self.keeps_dynamic else _without_dynamic(measurement), grid).mass
        return mass, (mass[..., 0] > 0) | (mass[..., 1] > 0)

    def evidence_of(self, mass: NDArray[np.float32]) -> NDArray[np.float32]:
        return mass

    def add(self, layers: Layers, evidence: NDArray[np.float32], weight: np.float32) -> None:
        kernels.add_masses(layers, evidence, weight, self.settings)

    add_at = add_to_copies

    def add_rays(self, tiles: Iterable[tuple[TileKey, Layers]], traced: TracedRays, weight: np.float32) -> None:
        cells = traced.pieces, traced.places, traced.blocks
        masses = belief.mass_from_probability(traced.probabilities)
        for key, layers in tiles:
            kernels.add_rays(layers, key, *cells, masses, weight, self.settings)

    def leaning(self, layers: Layers) -> NDArray[np.float32]:
        return layers[1] - layers[0]

    def decay(self, layers: Layers, kept: np.float32) -> None:
        kernels.age(layers, kept)

    def weight(self, sensor: str) -> np.float32:
        if not isinstance(self.reliability, Mapping):
            return np.float32(self.reliability)
        if (name := name_for(sensor, self.reliability)) is None:
            raise OgmError(f"reliability has no value for the sensor {sensor!r}, only for {list(self.reliability)}.")
        return np.float32(self.reliability[name])


@dataclass(eq=False, repr=False)
class DempsterShaferFusion(StaticFilter[EvidentialMap]):
    r"""Combines the belief masses of any number of sensors in each cell, and keeps track of their conflict.

    A cell starts as unknown. Each measurement is discounted by its sensor's reliability, and then
    combined with the map. Unlike log-odds, the masses tell a cell that was never seen from one that is disputed.
    Dempster's rule for two sets of masses, (free, occupied, unknown), with the conflict :math:`K`, is

    .. math::

        F = \frac{F_1 F_2 + F_1 U_2 + U_1 F_2}{1 - K}, \quad O = \frac{O_1 O_2 + O_1 U_2 + U_1 O_2}{1 - K}, \quad
        U = \frac{U_1 U_2}{1 - K}, \quad K = F_1 O_2 + O_1 F_2

    Parameters
    ----------
    ism : sensor model, class, name, or list of (sensor, one of these)
        Any object with ``measure(window, like)``.
    grid : Grid or PolarGrid, optional
        The cells on which `predict` answers; by default the model's. `map` does not use it.
    rule : {"dempster", "yager", "pcr6"}
        As in `ogm.fusion.combine`, between the map and each measurement in turn.
    reliability : float, or dict or list of (sensor, float)
        The share of a measurement's masses that is believed, from 0 to 1. By sensor, it must name them all;
        "radar" and "lidar" stand for all sensors of that kind.
    min_unknown : float
        No measurement and no cell has less unknown mass than this, so that no source overrules all
        others and the map can still change when the world does. With 0, the rule is applied as it is.
    decay_time : float, optional
        Seconds in which a cell loses 63 % of its free and occupied mass, and of its conflict. By default they stay.
    conflict_fade : float
        How fast evidence that agrees with a cell clears its conflict, from 0 (never) to 1.
    dynamic : {"occupied", "unknown"}
        What the mass counts as that a model gives to things that move (`Measurement.dynamic`).
        With "unknown" they are left out of the map.
    free_threshold, occupied_threshold : float or "auto"
        A cell is free where occupied + unknown / 2 is below the first, and occupied where it is above
        the second. With "auto", `fit` finds those with the best mean IoU.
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

    Examples
    --------
    >>> from ogm import Scan
    >>> scans = [Scan([[2.0, 0.0]], sensor="radar"), Scan([[4.0, 0.0]], sensor="lidar")]
    >>> road = DempsterShaferFusion(reliability={"radar": 0.5, "lidar": 1.0}).map(scans, resolution=1.0)
    >>> road.mass[0, 2].round(3), road.conflict[0].round(2)
    (array([0.167, 0.167, 0.667], dtype=float32), array([0.  , 0.  , 0.04, 0.  , 0.  ], dtype=float32))
    """

    _map_type = EvidentialMap
    _named_models = MODELS

    ism: Any = "delta"
    _: KW_ONLY
    grid: AnyGrid | None = None
    rule: str = "dempster"
    reliability: Any = 1.0
    min_unknown: float = 0.05
    decay_time: float | None = None
    conflict_fade: float = 0.25
    dynamic: str = "occupied"
    free_threshold: float | str = belief.FREE_THRESHOLD
    occupied_threshold: float | str = belief.OCCUPIED_THRESHOLD
    reference: str | None = None
    storey: tuple[float, float] | None = None
    n_jobs: int | None = None

    def cell_update(self) -> MassUpdate:
        settings = (
            RULES[checks.choice("rule", self.rule, RULES)],
            np.float32(_share("min_unknown", self.min_unknown)),
            np.float32(_share("conflict_fade", self.conflict_fade)),
        )
        return MassUpdate(
            settings,
            _reliability(self.reliability),
            checks.choice("dynamic", self.dynamic, ("occupied", "unknown")) == "occupied",
            checks.limit("decay_time", self.decay_time),
        )

    def _mass(self, window: list[Any]) -> NDArray[np.float32]:
        return np.stack(self._layers(window)[:3], axis=-1)

    def _probability(self, window: list[Any]) -> NDArray[np.float32]:
        return belief.probability_between(*self._layers(window)[:2])

    def window_log_odds(self, window: list[Any]) -> NDArray[np.float32]:
        return belief.logit(self._probability(window))

    def _labels(self, window: list[Any]) -> NDArray[np.uint8]:
        return belief.labels_from_probability(self._probability(window), self._thresholds())


def _share(name: str, value: Any) -> float:
    return checks.number(name, value, 0, 1, closed=True)


def _reliability(given: Any) -> float | dict[str, float]:
    if not isinstance(given, Mapping | list | tuple):
        return _share("reliability", given)
    pairs = list(given.items() if isinstance(given, Mapping) else given)
    named = all(isinstance(pair, list | tuple) and len(pair) == 2 and isinstance(pair[0], str) for pair in pairs)
    if not named or len(dict(pairs)) < len(pairs):
        raise OgmError(f"reliability must be a number, or name each sensor once, as {{'radar': 0.5}}; not {given!r}.")
    return {sensor: _share(f"The reliability of {sensor!r}", value) for sensor, value in pairs}


def _without_dynamic(measurement: Measurement) -> Measurement:
    """What a measurement says of the things that stay: nothing, where they are hidden by something that moves."""
    if measurement.dynamic is None:
        return measurement
    mass = measurement.mass.copy()
    dynamic = np.minimum(measurement.dynamic, mass[..., 1])
    mass[..., 1] -= dynamic
    mass[..., 2] += dynamic
    return Measurement(mass, measurement.grid, measurement.pose)
