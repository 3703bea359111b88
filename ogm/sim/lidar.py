"""Sensors that measure with light."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.pose import Pose
from ogm.core.scan import Scan
from ogm.core.seeds import RandomState
from ogm.kernels import solids as s
from ogm.sim import geometry
from ogm.sim.kinds import OBSTACLE_BAND, SURFACES
from ogm.sim.sensor import Sensor, generator_from, log_uniform, spread_over
from ogm.sim.world import World

_ROAD_REFLECTIVITY = 8.0
# The waves of a ground with `relief`: their lengths in metres, directions, and heights in metres for a relief of 1.
_WAVES = ((190, 0.3, 1.0), (83, 2.2, 0.35), (37, 4.5, 0.09), (14, 1.2, 0.03), (5.3, 3.4, 0.012))
_HDL_32E = tuple(np.radians(np.linspace(-30.67, 10.67, 32)).tolist())


@dataclass(frozen=True, kw_only=True)
class _Optical(Sensor):
    n_azimuths: int
    range_max: float
    field_of_view: tuple[float, float] = (-math.pi, math.pi)
    sigma_range: float = 0.02
    dropout: float = 0.01
    road_range: float = math.inf

    _positive = ("range_max",)
    _not_negative: ClassVar[tuple[str, ...]] = ("sigma_range",)
    _fractions = ("dropout",)
    _counts = ("n_azimuths",)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.limit("road_range", self.road_range)

    def _sweep(self, world: World, time: float, rng: np.random.Generator, beams: NDArray[np.float64], n: int) -> Scan:
        """Fire `beams`, (azimuths, layers, 3) unit vectors, and keep `n` coordinates of each return."""
        pose, _ = world.mounted(self.mounting, time)
        solids = world.solids(time, pose, self.range_max)
        ranges, hits = _cast(solids, pose, beams, self.range_max, rng)
        echo = (ranges < self.range_max) & (ranges > 0)
        echo[rng.choice(len(echo), rng.binomial(len(echo), self.dropout), replace=False)] = False
        if self.road_range < math.inf:
            echo &= ranges < self._reaches(solids).take(hits) * rng.uniform(0.6, 1.4, len(hits))
        ranges, hits, directions = ranges[echo], hits[echo].astype(np.intp), beams.reshape(-1, 3)[:, :n]
        ranges += self.sigma_range * rng.standard_normal(len(ranges), dtype=np.float32)
        points = directions.compress(echo, axis=0)
        for column in points.T:  # Several times quicker than broadcasting over so short an axis.
            column *= ranges
        # The ground is solid number -1, so its values go last.
        materials = np.append(np.where(world.is_movable(solids), Cell.DYNAMIC, Cell.OCCUPIED), Cell.FREE)
        reflectivity = np.append(geometry.surface(solids, "reflectivity"), _ROAD_REFLECTIVITY).astype(np.float32)
        return Scan(
            points,
            pose,
            time,
            intensity=np.rint(reflectivity.take(hits) * (0.3 + 1.4 * rng.random(len(hits), dtype=np.float32))),
            material=materials.astype(np.uint8).take(hits),
            no_return=directions.compress(~echo, axis=0),
            range_max=self.range_max,
            field_of_view=self.field_of_view,
        )

    def _reaches(self, solids: NDArray[np.float64]) -> NDArray[np.float64]:
        """How far each solid is seen, then a value for `s.NOTHING` and that of the ground. Some cars are dark."""
        shade = np.where(
            solids[:, s.SURFACE] == list(SURFACES).index("paint"), 0.3 + 1.2 * (solids[:, s.BODY] * 0.618 % 1), 1.0
        )
        brightness = np.sqrt(geometry.surface(solids, "reflectivity") / _ROAD_REFLECTIVITY) * shade
        # Upright faces meet the beam squarely, and the ground at a grazing angle.
        return self.road_range * np.append(brightness * np.where(solids[:, s.TOP] > OBSTACLE_BAND[0], 2, 1), (0, 1))


@dataclass(frozen=True, kw_only=True)
class Laser(_Optical):
    """A 2-D laser scanner. Its scans have (n, 2) points, `intensity` and `material`.

    Parameters
    ----------
    mounting : Pose
        The sensor on the vehicle, whose frame is on the ground.
    rate : float
        Scans a second. Each is taken in an instant.
    n_azimuths : int
        Beams, evenly spread over `field_of_view` (radians).
    range_max, sigma_range : float
        Reach, and the standard deviation of a range, in metres.
    dropout : float
        The share of beams that give no echo although they hit something.
    road_range : float
        The range at which half of the road's echoes are too weak. Brighter and upright things are seen further.

    Examples
    --------
    >>> from ogm.sim import Body
    >>> scan = Laser(sigma_range=0).scan(World([Body.between("wall", (5.1, -9), (5.1, 9))]))
    >>> np.unique(scan.points[:, 0].round(6))
    array([5.])
    """

    mounting: Pose = field(default=Pose(z=0.5))
    rate: float = 10.0
    n_azimuths: int = 1080
    range_max: float = 50.0

    default_name = "laser"

    def _measure(self, world: World, time: float, rng: np.random.Generator) -> Scan:
        return self._sweep(world, time, rng, _beams(self.field_of_view, self.n_azimuths, (0.0,)), 2)


@dataclass(frozen=True, kw_only=True)
class Lidar(_Optical):
    """A layered lidar. Its scans have (n, 3) points, `intensity` (0 to 255) and `material`.

    Parameters
    ----------
    elevations : sequence of float
        The angle of each layer above the sensor's plane, in radians. The default is that of a Velodyne HDL-32E.
    relief : float
        Raise and lower the returns as if the ground rolled by about so many metres. Nothing is hidden by that.
    mounting, rate, n_azimuths, field_of_view, range_max, sigma_range, dropout, road_range
        As for `Laser`. A tilted mounting works, but takes several times as long as a level one.

    Examples
    --------
    >>> lidar = Lidar(elevations=np.radians([-45, 10]), n_azimuths=4, sigma_range=0, dropout=0)
    >>> lidar.scan(World()).points[:, 2].round(6)
    array([-1.84, -1.84, -1.84, -1.84])
    """

    mounting: Pose = field(default=Pose(x=0.9, z=1.84))
    rate: float = 10.0
    n_azimuths: int = 720
    range_max: float = 100.0
    elevations: Any = _HDL_32E
    relief: float = 0.0

    default_name = "lidar"
    _not_negative = ("sigma_range", "relief")

    def __post_init__(self) -> None:
        super().__post_init__()
        angles = np.asarray(self.elevations, dtype=np.float64)
        if angles.ndim != 1 or not len(angles) or not (np.abs(angles) < math.pi / 2).all():
            raise OgmError("elevations must list at least one angle, each in radians between -pi/2 and pi/2.")
        object.__setattr__(self, "elevations", tuple(angles.tolist()))

    @classmethod
    def random(cls, random_state: RandomState = None) -> Lidar:
        """A level lidar on the roof, of a random make: 16 to 64 layers, even or crowded at the horizon.

        Examples
        --------
        >>> 16 <= len(Lidar.random(0).elevations) <= 64
        True
        """
        rng = generator_from(random_state)
        low, high = -rng.uniform(14, 32), rng.uniform(2, 18)
        power = rng.choice([1.0, rng.uniform(1.3, 2)])
        even = np.linspace(-((-low) ** (1 / power)), high ** (1 / power), rng.choice([16, 32, 32, 40, 64]))
        return cls(
            mounting=Pose(rng.uniform(0.3, 1.8), z=rng.uniform(1.4, 2.3)),
            rate=float(rng.choice([10, 10, 20])),
            n_azimuths=round(log_uniform(rng, 500, 1500)),
            range_max=rng.uniform(60, 120),
            sigma_range=log_uniform(rng, 0.01, 0.04),
            dropout=log_uniform(rng, 0.005, 0.2),
            road_range=log_uniform(rng, 18, 70),
            relief=rng.uniform(0, 1.2),
            elevations=np.radians(np.sign(even) * np.abs(even) ** power),
        )

    def _measure(self, world: World, time: float, rng: np.random.Generator) -> Scan:
        if self.mounting.z <= 0:
            raise OgmError(f"A lidar must be above the road, but its mounting has z={self.mounting.z}. Give it a z.")
        scan = self._sweep(world, time, rng, _beams(self.field_of_view, self.n_azimuths, self.elevations), 3)
        if self.relief:
            heights = _rolling(np.vstack([scan.world_points(), scan.known_pose().matrix[:3, 3]]))
            scan.points += self.relief * (heights[:-1] - heights[-1])[:, None] * scan.known_pose().matrix[2, :3]
        return scan


def _rolling(points: NDArray[np.float64]) -> NDArray[np.float32]:
    """The height of a gently rolling ground under points in the world."""
    x, y = points[:, 0].astype(np.float32), points[:, 1].astype(np.float32)
    heights = np.zeros_like(x)
    for length, direction, height in _WAVES:
        along = x * math.cos(direction) + y * math.sin(direction)
        heights += height * np.sin(along * (math.tau / length) + 7 * direction)
    return heights


@lru_cache(maxsize=16)
def _beams(field_of_view: tuple[float, float], n_azimuths: int, elevations: tuple[float, ...]) -> NDArray[np.float64]:
    azimuth, elevation = np.meshgrid(spread_over(field_of_view, n_azimuths), elevations, indexing="ij")
    return np.dstack([np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)])


def _cast(
    solids: NDArray[np.float64], pose: Pose, beams: NDArray[np.float64], reach: float, rng: np.random.Generator
) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
    """The range of each beam, and what it struck."""
    rotation = pose.matrix[:3, :3]
    if rotation[2, 2] > 1 - 1e-12:
        # Level: the layers of one azimuth lie above one another, and share one ray on the ground.
        azimuths, rise = np.arctan2(beams[:, 0, 1], beams[:, 0, 0]) + pose.yaw, beams[:1, :, 2]
    else:
        x, y, z = rotation @ beams.reshape(-1, 3).T
        azimuths, rise = np.arctan2(y, x), z[:, None]
    run = np.sqrt(np.maximum(1 - rise**2, 1e-12))
    slopes = np.broadcast_to(rise / run, (len(azimuths), rise.shape[1])).copy()
    crossings = geometry.cross(solids, geometry.level_rays(pose.x, pose.y, azimuths), reach)
    depths, draws = geometry.surface(solids, "depth"), rng.random(slopes.shape, dtype=np.float32)
    distances, hits = s.first_hits(solids, depths, *crossings, pose.z, slopes, draws)
    return (distances / run).ravel(), hits.ravel()
