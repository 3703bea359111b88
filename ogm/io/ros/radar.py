"""Doppler and radar cross-section, under the names that drivers give them."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ogm.io.ros.messages import Columns

RCS = ("rcs", "rcs_dbsm", "radar_cross_section")


@dataclass(frozen=True)
class Doppler:
    """Where a cloud keeps its velocities."""

    #: One field of radial speeds, positive away, or the two of a velocity's x and y.
    fields: tuple[str, ...]
    #: Whether the sensor's own motion is already removed.
    compensated: bool = False

    def radial_velocity(
        self, columns: Columns, rays: NDArray[np.float64], own_velocity: NDArray[np.float64]
    ) -> NDArray[np.float64] | None:
        """Speeds over ground along (n, 3) `rays`. These and the sensor's `own_velocity` are on the message's axes."""
        if not all(name in columns for name in self.fields):
            return None
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            directions = rays / np.linalg.norm(rays, axis=1, keepdims=True)
            if len(self.fields) == 1:
                speed = columns[self.fields[0]].astype(np.float64)
            else:
                speed = columns[self.fields[0]] * directions[:, 0] + columns[self.fields[1]] * directions[:, 1]
            return speed if self.compensated else speed + directions @ own_velocity


_COMPENSATED = ("v_r_compensated", "ground_relative_radial_velocity")
_RAW = (
    "doppler",
    "doppler_velocity",
    "v_doppler_mps",
    "radial_speed",
    "speed_radial",
    "radial_velocity",
    "radar_relative_radial_velocity",
    "range_rate",
    "v_r",
    "velocity",
    "vel",
    "v",
)
_PREFERRED_FIRST = (
    *(Doppler((name,), compensated=True) for name in _COMPENSATED),
    Doppler(("vx_comp", "vy_comp"), compensated=True),
    *(Doppler((name,)) for name in _RAW),
    Doppler(("vx", "vy")),
)


def find_doppler(fields: Collection[str]) -> Doppler | None:
    """The best source of velocities among a cloud's fields."""
    # Beside u, v is a pixel's row.
    usable = set(fields) - ({"v"} if "u" in fields else set())
    return next((doppler for doppler in _PREFERRED_FIRST if usable.issuperset(doppler.fields)), None)
