"""What comes back to any radar, before its own resolution and noise."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.core.decibels import from_db_fast, to_db
from ogm.core.pose import Pose
from ogm.kernels import scattering
from ogm.kernels import solids as s
from ogm.sim import geometry
from ogm.sim.geometry import Floats
from ogm.sim.kinds import PROPERTIES

_SURFACES = np.column_stack([PROPERTIES[name] for name in ("rcs", "loss", "mirror", "roughness")])
_GHOST_REACH = 40.0  # Metres from the mirror.
#: The upper edge of the beam, in radians, unless a radar has another.
ELEVATION_MAX = math.radians(5)


class Echoes(NamedTuple):
    """One entry for each surface that each ray meets: the first, those behind it, and those seen in a mirror."""

    ray: NDArray[np.intp]
    range: Floats
    rcs: Floats  # In square metres, less what is lost on the way.
    speed: Floats  # The rate at which the range would grow if the sensor stood still.
    low: Floats  # The heights above the road between which the surface is lit.
    high: Floats


def trace(
    solids: Floats,
    pose: Pose,
    rays: Floats,
    step: float,
    reach: float,
    ghosts: float,
    rng: np.random.Generator,
    elevation_max: float = ELEVATION_MAX,
) -> Echoes:
    """Follow level rays, `step` radians apart, from a radar at `pose`. `ghosts` scales what comes by way of a mirror.

    `solids` is changed.
    """
    # A post is widened to the gap between rays, or they would pass it by chance.
    half_gap = np.hypot(solids[:, s.X] - pose.x, solids[:, s.Y] - pose.y) * solids[:, s.ROUND] * (step / 2)
    for column in (s.HALF_LENGTH, s.RADIUS):
        np.maximum(solids[:, column], half_gap, out=solids[:, column])
    paths, rise = np.zeros((len(rays), 4)), math.tan(elevation_max)
    paths[:, scattering.FIRST_RAY] = np.arange(len(rays))

    def follow(solids: Floats, rays: Floats, paths: Floats, reach: float) -> tuple[Floats, Floats, Floats]:
        crossings = geometry.cross(solids, rays, reach)
        draws = rng.standard_exponential(len(crossings.which))
        return scattering.scatter(solids, _SURFACES, rays, paths, *crossings, draws, pose.z, step, rise)

    table, rays, paths = follow(solids, rays, paths, reach)
    if ghosts:
        # Kerbs and crowns are too faint to show in a mirror.
        mirrored, _, _ = follow(solids.compress(geometry.is_obstacle(solids), axis=0), rays, paths, _GHOST_REACH)
        mirrored[:, scattering.RCS] += to_db(ghosts)
        table = np.concatenate([table, mirrored])
    ray, distance, rcs, speed, low, high = table.compress(table[:, scattering.RANGE] < reach, axis=0).T
    return Echoes(ray.astype(np.intp), distance, from_db_fast(rcs), speed, low, high)


def in_own_frame(pose: Pose, motion: Floats) -> tuple[float, float, float]:
    """A sensor's (velocity x, velocity y, yaw rate), turned from the world's axes to its own."""
    velocity = complex(motion[0], motion[1]) * complex(math.cos(pose.yaw), -math.sin(pose.yaw))
    return velocity.real, velocity.imag, float(motion[2])


def bearings(pose: Pose, azimuths: Floats) -> Floats:
    """The directions in the world, seen from above, of azimuths in a sensor's frame. It may hang upside down."""
    x, y = pose.matrix[:2, :2] @ (np.cos(azimuths), np.sin(azimuths))
    return np.arctan2(y, x)
