"""How Dempster-Shafer fusion changes cells."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ogm.core.belief import mass_from_probability
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid
from ogm.core.measurement import Measurement, resampled
from ogm.filtering.rays import TracedRays
from ogm.filtering.update import Layers
from ogm.kernels import evidence as kernels
from ogm.maps.evidential import EvidentialMap
from ogm.maps.tiles import TileKey


@dataclass(frozen=True)
class MassUpdate:
    """The parameters of Dempster-Shafer fusion, checked. It is a `CellRule`."""

    settings: kernels.Settings
    reliability: float | Mapping[str, float]
    keeps_dynamic: bool
    decay_time: float
    unseen = tuple(EvidentialMap._unseen().values())

    @property
    def by_sensor(self) -> bool:
        return isinstance(self.reliability, Mapping)

    def evidence(self, measurement: Measurement, grid: AnyGrid) -> tuple[NDArray[np.float32], NDArray[np.bool_]]:
        """The measured masses, and where they are not all unknown."""
        mass = resampled(measurement if self.keeps_dynamic else _without_dynamic(measurement), grid).mass
        return mass, (mass[..., 0] > 0) | (mass[..., 1] > 0)

    def add(self, layers: Layers, evidence: NDArray[np.float32], weight: np.float32) -> None:
        kernels.add_masses(layers, evidence, weight, self.settings)

    def add_rays(self, tiles: Iterable[tuple[TileKey, Layers]], footprints: TracedRays, weight: np.float32) -> None:
        traced = footprints.pieces, footprints.places, footprints.blocks
        masses = mass_from_probability(footprints.probabilities)
        for key, layers in tiles:
            kernels.add_rays(layers, key, *traced, masses, weight, self.settings)

    def decay(self, layers: Layers, kept: np.float32) -> None:
        kernels.age(layers, kept)

    def weight(self, sensor: str) -> np.float32:
        if not isinstance(self.reliability, Mapping):
            return np.float32(self.reliability)
        if sensor not in self.reliability:
            raise OgmError(f"reliability has no value for the sensor {sensor!r}, only for {list(self.reliability)}.")
        return np.float32(self.reliability[sensor])


def _without_dynamic(measurement: Measurement) -> Measurement:
    """What a measurement says of the things that stay: nothing, where they are hidden by something that moves."""
    if measurement.dynamic is None:
        return measurement
    mass = measurement.mass.copy()
    dynamic = np.minimum(measurement.dynamic, mass[..., 1])
    mass[..., 1] -= dynamic
    mass[..., 2] += dynamic
    return Measurement(mass, measurement.grid, measurement.pose)
