"""An automotive radar that reports a list of detections."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.decibels import from_db, to_db
from ogm.core.pose import Pose
from ogm.core.scan import Scan
from ogm.core.seeds import RandomState
from ogm.sim import echoes, geometry
from ogm.sim.sensor import Sensor, generator_from, log_uniform, spread_over
from ogm.sim.world import World

#: A table with the rows range, azimuth, radial velocity, RCS in square metres and height above the road.
Returns = NDArray[np.float64]

_RAYS_PER_CELL = 3
_SPEED_RESOLUTION = 1.0
_ELEVATION_RESOLUTION = math.radians(3)
_EDGE_LOSS = 15.0  # How many dB weaker the antenna is at the edge of the field of view.
_MOVING_CLUTTER = 0.1  # The share of false returns that have a speed of their own.
_DEGREES_OF_FREEDOM = 4  # Errors follow Student's t: real ones have heavy tails.

# Places on a car, as (x, y, yaw in degrees), and the sets of them that rigs have.
_FRONT, _REAR = [(3.5, 0.0, 0)], [(-0.8, 0.0, 180)]
_FRONT_CORNERS, _REAR_CORNERS = [(3.3, 0.75, 45), (3.3, -0.75, -45)], [(-0.6, 0.7, 140), (-0.6, -0.7, -140)]
_SIDES = [(2.4, 0.85, 90), (2.4, -0.85, -90)]
_RIGS = (
    _FRONT,
    _FRONT,
    _FRONT,
    _FRONT + _REAR,
    _FRONT_CORNERS,
    _FRONT + _FRONT_CORNERS,
    _FRONT + _SIDES,
    _FRONT_CORNERS + _REAR_CORNERS,
    _FRONT + _FRONT_CORNERS + _REAR_CORNERS,
    _FRONT + _SIDES + _REAR_CORNERS,
    _FRONT + _SIDES + [(-0.6, 0.6, 175), (-0.6, -0.6, -175)],
    _FRONT + _REAR + _FRONT_CORNERS + _REAR_CORNERS,
)


@dataclass(frozen=True, kw_only=True)
class PointRadar(Sensor):
    """A radar whose scans have, by default, (n, 2) points, `radial_velocity` (its own motion removed) and `rcs`.

    Echoes that share a resolution cell merge into one return, which fades from scan to scan. Returns come also from
    kerbs, from behind the first obstacle, by way of mirrors, and from nothing. The defaults follow the front and rear
    radars of nuScenes (Continental ARS 408) after the usual filter of invalid returns.

    Parameters
    ----------
    mounting : Pose
        The sensor on the vehicle, whose frame is on the ground. A tilt does not change what a radar sees.
    rate : float
        Scans a second.
    field_of_view : (float, float)
        Lowest and highest azimuth in radians.
    range_max, range_resolution : float
        Reach, and the depth of a resolution cell, in metres.
    azimuth_resolution : float
        The width of a resolution cell in radians.
    min_rcs : float
        The weakest echo reported straight ahead at 40 m, in dBsm. Nearer by, down to 5 dB less is.
    p_detect : float
        The chance that a strong enough echo is reported.
    clutter : float
        The mean number of false returns in a scan.
    ghosts : float
        A factor on the power of echoes that come by way of a wall, a guardrail or a car's side; 0 for none.
    sigma_range, sigma_azimuth, sigma_velocity : float
        The scale of the errors in metres, radians and m/s.
    side_detect : float
        The share of `p_detect` that is left at the edges of the field of view.
    max_returns : int, optional
        The most returns in a scan. Those with the weakest signal are left out.
    doppler : bool
        Whether scans have `radial_velocity`.
    strength : {"rcs", "db", "linear", None}
        Whether scans have `rcs`, or as `intensity` the received power in dB or its amplitude, or neither.
    gain : float
        How many dB too high the strength reads.
    sigma_elevation : float, optional
        The scale of the error in elevation, in radians. If it is given, the points are (n, 3).
    elevation_max : float
        The upper edge of the beam in radians, which decides what is seen of crowns and gantries.
    ground_clutter : float
        The mean number of returns from the road in a scan.

    Examples
    --------
    >>> from ogm.sim import Body
    >>> radar = PointRadar(mounting=Pose(z=0.5), p_detect=1, clutter=0, sigma_velocity=0)
    >>> scan = radar.scan(World([Body("truck", 30, 0, velocity=(5, 0))]), random_state=0)
    >>> round(float(scan.radial_velocity.mean()), 1)
    5.0
    """

    mounting: Pose = field(default=Pose(x=3.4, z=0.5))
    rate: float = 20.0
    field_of_view: tuple[float, float] = (-math.radians(60), math.radians(60))
    range_max: float = 100.0
    range_resolution: float = 1.0
    azimuth_resolution: float = math.radians(3.0)
    min_rcs: float = 0.0
    p_detect: float = 0.55
    clutter: float = 3.0
    ghosts: float = 1.0
    sigma_range: float = 0.2
    sigma_azimuth: float = math.radians(0.6)
    sigma_velocity: float = 0.12
    side_detect: float = 1.0
    max_returns: int | None = None
    doppler: bool = True
    strength: str | None = "rcs"
    gain: float = 0.0
    sigma_elevation: float | None = None
    elevation_max: float = echoes.ELEVATION_MAX
    ground_clutter: float = 0.0

    default_name = "radar"
    _positive = ("range_max", "range_resolution", "azimuth_resolution")
    _not_negative = ("clutter", "ghosts", "sigma_range", "sigma_azimuth", "sigma_velocity", "ground_clutter")
    _fractions = ("p_detect", "side_detect")

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("min_rcs", self.min_rcs)
        checks.number("gain", self.gain, -200, 200)
        checks.number("elevation_max", self.elevation_max, 0, math.pi / 2)
        if self.max_returns is not None:
            checks.count("max_returns", self.max_returns)
        if self.strength is not None:
            checks.choice("strength, unless it is None,", self.strength, ("rcs", "db", "linear"))
        if self.sigma_elevation is not None:
            checks.number("sigma_elevation", self.sigma_elevation, 0, closed=True)

    @classmethod
    def random(cls, random_state: RandomState = None) -> PointRadar:
        """A forward radar of a random make, from one with 20 returns a scan to an imaging radar with 3,000.

        Sparse ones are the commonest. The rate is 2 to 20 Hz; Doppler, strength and height may each be missing.

        Examples
        --------
        >>> 2 <= PointRadar.random(0).rate <= 20
        True
        """
        rng = generator_from(random_state)
        density = rng.random() ** 2.4

        def graded(sparse: float, dense: float, spread: float = 1.35) -> float:
            return sparse * (dense / sparse) ** density * log_uniform(rng, 1 / spread, spread)

        half = math.radians(rng.choice([rng.uniform(25, 45), rng.uniform(45, 80)], p=[0.15, 0.85]))
        has_height = rng.random() < 0.1 + 1.4 * density
        strength = ("rcs", "db", "linear", None)[rng.choice(4, p=[0.55, 0.2, 0.1, 0.15])]
        return cls(
            mounting=Pose(rng.uniform(3.2, 3.8), rng.uniform(-0.4, 0.4), z=rng.uniform(0.35, 0.9)),
            rate=log_uniform(rng, 2, 20),
            field_of_view=(-half, half),
            range_max=log_uniform(rng, 45, 130),
            range_resolution=graded(1.15, 0.13),
            azimuth_resolution=math.radians(graded(3.3, 0.28)),
            min_rcs=rng.uniform(-4, 3) - 21 * density,
            p_detect=rng.uniform(0.25 + 0.5 * density, 0.8 + 0.2 * density),
            clutter=graded(2.5, 40, 4),
            ghosts=log_uniform(rng, 0.05, 3) * 0.2**density,
            sigma_range=graded(0.16, 0.06, 1.8),
            sigma_azimuth=math.radians(graded(0.6, 0.25, 2)),
            sigma_velocity=log_uniform(rng, 0.04, 0.25),
            side_detect=rng.uniform(0.15, 1),
            max_returns=round(graded(64, 2000, 1.5)) if rng.random() < 0.3 else 3000,
            doppler=rng.random() < 0.85,
            strength=strength,
            gain=rng.normal(0, 4) if strength == "rcs" else rng.uniform(0, 70),
            sigma_elevation=math.radians(log_uniform(rng, 0.3, 2)) if has_height else None,
            elevation_max=math.radians(rng.uniform(7, 18) if has_height else rng.uniform(3, 9)),
            ground_clutter=graded(1.5, 100, 4) if has_height or rng.random() < 0.3 else 0.0,
        )

    def _measure(self, world: World, time: float, rng: np.random.Generator) -> Scan:
        pose, _ = world.mounted(self.mounting, time)
        returns = self._detect(self._resolve(world, time, pose, rng), rng)
        returns = np.concatenate([returns, self._false_returns(rng), self._ground_returns(rng)], axis=1)
        sigmas = np.array([[self.sigma_range], [self.sigma_azimuth], [self.sigma_velocity]])
        returns[:3] += sigmas * rng.standard_t(_DEGREES_OF_FREEDOM, returns[:3].shape)
        low, high = self.field_of_view
        inside = (returns[0] > 0) & (returns[0] < self.range_max) & (returns[1] >= low) & (returns[1] <= high)
        ranges, azimuths, speeds, rcs, heights = self._strongest(returns[:, inside])
        coordinates = [ranges * np.cos(azimuths), ranges * np.sin(azimuths)]
        if self.sigma_elevation is not None:
            errors = ranges * self.sigma_elevation * rng.standard_t(_DEGREES_OF_FREEDOM, len(ranges))
            coordinates.append((heights + errors - pose.z) * math.copysign(1, pose.matrix[2, 2]))
        return Scan(
            np.array(coordinates).T,
            pose,
            time,
            radial_velocity=speeds if self.doppler else None,
            range_max=self.range_max,
            field_of_view=self.field_of_view,
            **self._strength(ranges, rcs),
        )

    def _resolve(self, world: World, time: float, pose: Pose, rng: np.random.Generator) -> Returns:
        """One return for each resolution cell with an echo in it, at the centre of its power."""
        width = self.field_of_view[1] - self.field_of_view[0]
        n = math.ceil(_RAYS_PER_CELL * width / self.azimuth_resolution)
        azimuths = spread_over(self.field_of_view, n) + (rng.random() - 0.5) * width / n
        rays = geometry.level_rays(pose.x, pose.y, echoes.bearings(pose, azimuths))
        solids = world.solids(time, pose, self.range_max)
        found = echoes.trace(solids, pose, rays, width / n, self.range_max, self.ghosts, rng, self.elevation_max)
        # The cells shift from scan to scan, so that no pattern of theirs shows in a map.
        rows = (found.ray + rng.integers(_RAYS_PER_CELL)) // _RAYS_PER_CELL
        columns = np.floor(found.range / self.range_resolution + rng.random())
        keys, heights = (np.rint(found.speed / _SPEED_RESOLUTION) * 1e6 + columns) * n + rows, found.low
        if self.sigma_elevation is not None:
            heights = rng.uniform(found.low, found.high)
            keys = 100 * keys + np.rint(np.arctan2(heights - pose.z, found.range) / _ELEVATION_RESOLUTION)
        _, cells = np.unique(keys, return_inverse=True)
        rcs = np.bincount(cells, found.rcs)
        ranges, azimuths, speeds, heights = (
            np.bincount(cells, found.rcs * x) / rcs for x in (found.range, azimuths[found.ray], found.speed, heights)
        )
        return np.array([ranges, azimuths, speeds, rcs, heights])

    def _detect(self, returns: Returns, rng: np.random.Generator) -> Returns:
        """Those that fading, the threshold and chance leave."""
        returns[3] *= rng.standard_exponential(returns.shape[1])
        strong = returns[3] > self._threshold(returns[0], returns[1])
        chance = self.p_detect * (1 - (1 - self.side_detect) * self._off_axis(returns[1]) ** 2)
        return returns[:, strong & (rng.random(len(strong)) < chance)]

    def _off_axis(self, azimuths: NDArray[np.float64]) -> NDArray[np.float64]:
        """From -1 at one edge of the field of view to 1 at the other."""
        low, high = self.field_of_view
        return (2 * azimuths - low - high) / (high - low)

    def _threshold(self, ranges: NDArray[np.float64], azimuths: NDArray[np.float64]) -> NDArray[np.float64]:
        return from_db(self.min_rcs + np.interp(ranges, (12, 38), (-5, 0)) + _EDGE_LOSS * self._off_axis(azimuths) ** 2)

    def _false_returns(self, rng: np.random.Generator) -> Returns:
        near, across, moving, speeds, strength = rng.random((5, rng.poisson(self.clutter)))
        low, high = self.field_of_view
        ranges, azimuths = self.range_max * (0.02 + 0.98 * near**1.5), low + (high - low) * across
        heights = self.mounting.z + ranges * math.tan(self.elevation_max) * (2 * speeds - 1)
        speeds = np.where(moving < _MOVING_CLUTTER, 20 * speeds - 10, 0.0)
        return np.array([ranges, azimuths, speeds, self._threshold(ranges, azimuths) / (1 - strength), heights])

    def _ground_returns(self, rng: np.random.Generator) -> Returns:
        """Weak returns from the road, from where the beam first meets it."""
        n = rng.poisson(self.ground_clutter)
        ranges = self.mounting.z / math.tan(self.elevation_max) + rng.exponential(8, n)
        azimuths = rng.triangular(self.field_of_view[0], sum(self.field_of_view) / 2, self.field_of_view[1], n)
        rcs = self._threshold(ranges, azimuths) * (1 + rng.standard_exponential(n))
        return np.array([ranges, azimuths, np.zeros(n), rcs, np.zeros(n)])

    def _strongest(self, returns: Returns) -> Returns:
        if self.max_returns is None or returns.shape[1] <= self.max_returns:
            return returns
        return returns[:, np.sort(np.argsort(returns[0] ** 2 / returns[3])[: self.max_returns])]

    def _strength(self, ranges: NDArray[np.float64], rcs: NDArray[np.float64]) -> dict[str, Any]:
        """The keyword of `Scan` that tells how strong the returns are."""
        level = to_db(rcs) + self.gain
        if self.strength in ("rcs", None):
            return {"rcs": level if self.strength else None}
        # The receiver makes up for half of the fourth power of range.
        power = level - 2 * to_db(np.maximum(ranges, 2) / 40)
        return {"intensity": power if self.strength == "db" else from_db(power / 2)}


def random_radars(random_state: RandomState = None) -> dict[str, PointRadar]:
    """A random rig of one to six point radars of one make, named "radar_0" and so on.

    Most rigs are laid out as on cars, and one in six has its radars anywhere and facing any way. The radars differ a
    little in sensitivity, and those after the first may detect far less than it does.

    Examples
    --------
    >>> from ogm import sim
    >>> scans = sim.drives(3, sensors=lambda rng: {"lidar": sim.Lidar(), **random_radars(rng)}, random_state=0)
    >>> "radar_0" in scans.sensors
    True
    """
    rng = generator_from(random_state)
    make, places = PointRadar.random(rng), np.array(_RIGS[rng.integers(len(_RIGS))], dtype=np.float64)
    places += rng.normal(0, (0.15, 0.08, 5), places.shape)
    height = make.mounting.z
    if rng.random() < 1 / 6:
        places, height = rng.uniform((-0.8, -0.8, -180), (3.5, 0.8, 180), places.shape), rng.uniform(0.3, 2.0)
    others = rng.choice([1.0, rng.uniform(0.3, 1)])
    return {
        f"radar_{number}": replace(
            make,
            mounting=Pose(x, y, math.radians(yaw), z=height + rng.uniform(0, 0.2)),
            min_rcs=make.min_rcs + rng.normal(0, 1),
            p_detect=make.p_detect * (float(others) if number else 1),
        )
        for number, (x, y, yaw) in enumerate(places.tolist())
    }
