"""Doppler and radar cross-section, under the names that drivers give them."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ogm.io.ros.messages import Columns

_OBJECT_TOPIC = re.compile("(object|track|entit)[^/]*$", re.IGNORECASE)
_OBJECT_FIELDS = {"objid", "objlen", "object_id", "track_id", "entity_id"}


@dataclass(frozen=True)
class Doppler:
    """Where a cloud keeps its velocities."""

    #: One field of radial speeds, positive away, or the two of a velocity's x and y.
    fields: tuple[str, ...]
    #: Whether the sensor's own motion is already removed.
    compensated: bool = False

    def values(self, columns: Columns, rays: NDArray[np.float64]) -> NDArray[np.float64] | None:
        """The speeds along (n, 3) `rays`, which are on the message's axes. None if the cloud lacks the fields."""
        if not all(name in columns for name in self.fields):
            return None
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            if len(self.fields) == 1:
                return columns[self.fields[0]].astype(np.float64)
            names = [*self.fields, self.fields[0].replace("x", "z")]
            along = sum(columns[name] * rays[:, axis] for axis, name in enumerate(names) if name in columns)
            return np.asarray(along / np.linalg.norm(rays, axis=1))


_COMPENSATED = ("v_r_compensated", "ground_relative_radial_velocity", "radial_velocity_compensated")
_RAW = (
    "doppler",
    "doppler_velocity",
    "v_doppler_mps",
    "radial_speed",
    "speed_radial",
    "radial_velocity",
    "radar_relative_radial_velocity",
    "range_rate",
    "rangerate",
    "radial_vel",
    "vrad",
    "v_r",
    "vr",
    "velocity",
    "vel",
    "v",
)
_PREFERRED_FIRST = (
    *(Doppler((name,), compensated=True) for name in _COMPENSATED),
    Doppler(("vx_comp", "vy_comp"), compensated=True),
    *(Doppler((name,)) for name in _RAW),
    # Trackers give velocities over ground. Where one does not, the poses show it.
    Doppler(("vx", "vy"), compensated=True),
)


def doppler_fields(fields: Collection[str]) -> list[Doppler]:
    """The sources of velocities among a cloud's fields, the best first."""
    # Beside u, v is a pixel's row.
    usable = set(fields) - ({"v"} if "u" in fields else set())
    return [doppler for doppler in _PREFERRED_FIRST if usable.issuperset(doppler.fields)]


def find_doppler(fields: Collection[str]) -> Doppler | None:
    """The best source of velocities among a cloud's fields."""
    return next(iter(doppler_fields(fields)), None)


def lists_objects(topic: str, fields: Collection[str]) -> bool:
    """Whether a cloud's points are a tracker's objects. A detection has only a radial speed, an object a velocity."""
    if any(len(doppler.fields) == 1 for doppler in doppler_fields(fields)):
        return bool(_OBJECT_TOPIC.search(topic))
    has_velocity = "vx" in fields and "vx_comp" not in fields
    return has_velocity or bool(_OBJECT_TOPIC.search(topic)) or not _OBJECT_FIELDS.isdisjoint(fields)
