"""An automotive radar that reports a list of detections."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.decibels import from_db, to_db
from ogm.core.pose import Pose
from ogm.core.scan import Scan
from ogm.sim import echoes, geometry
from ogm.sim.sensor import Sensor, spread_over
from ogm.sim.world import World

#: A table with the rows range, azimuth, radial velocity and RCS in square metres.
Returns = NDArray[np.float64]

_RAYS_PER_CELL = 3
_SPEED_RESOLUTION = 1.0
_EDGE_LOSS = 15.0  # How many dB weaker the antenna is at the edge of the field of view.
_MOVING_CLUTTER = 0.1  # The share of false returns that have a speed of their own.
_DEGREES_OF_FREEDOM = 4  # Errors follow Student's t: real ones have heavy tails.


@dataclass(frozen=True, kw_only=True)
class PointRadar(Sensor):
    """A radar whose scans have (n, 2) points, `radial_velocity` (its own motion removed) and `rcs`.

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

    default_name = "radar"
    _positive = ("range_max", "range_resolution", "azimuth_resolution")
    _not_negative = ("clutter", "ghosts", "sigma_range", "sigma_azimuth", "sigma_velocity")
    _fractions = ("p_detect",)

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("min_rcs", self.min_rcs)

    def _measure(self, world: World, time: float, rng: np.random.Generator) -> Scan:
        pose, _ = world.mounted(self.mounting, time)
        returns = self._detect(self._resolve(world, time, pose, rng), rng)
        returns = np.concatenate([returns, self._false_returns(rng)], axis=1)
        sigmas = np.array([[self.sigma_range], [self.sigma_azimuth], [self.sigma_velocity]])
        returns[:3] += sigmas * rng.standard_t(_DEGREES_OF_FREEDOM, returns[:3].shape)
        low, high = self.field_of_view
        inside = (returns[0] > 0) & (returns[0] < self.range_max) & (returns[1] >= low) & (returns[1] <= high)
        ranges, azimuths, speeds, rcs = returns[:, inside]
        return Scan(
            np.array([ranges * np.cos(azimuths), ranges * np.sin(azimuths)]).T,
            pose,
            time,
            radial_velocity=speeds,
            rcs=to_db(rcs),
            range_max=self.range_max,
            field_of_view=self.field_of_view,
        )

    def _resolve(self, world: World, time: float, pose: Pose, rng: np.random.Generator) -> Returns:
        """One return for each resolution cell with an echo in it, at the centre of its power."""
        width = self.field_of_view[1] - self.field_of_view[0]
        n = math.ceil(_RAYS_PER_CELL * width / self.azimuth_resolution)
        azimuths = spread_over(self.field_of_view, n) + (rng.random() - 0.5) * width / n
        rays = geometry.level_rays(pose.x, pose.y, echoes.bearings(pose, azimuths))
        solids = world.solids(time, pose, self.range_max)
        found = echoes.trace(solids, pose, rays, width / n, self.range_max, self.ghosts, rng)
        # The cells shift from scan to scan, so that no pattern of theirs shows in a map.
        rows = (found.ray + rng.integers(_RAYS_PER_CELL)) // _RAYS_PER_CELL
        columns = np.floor(found.range / self.range_resolution + rng.random())
        _, cells = np.unique((np.rint(found.speed / _SPEED_RESOLUTION) * 1e6 + columns) * n + rows, return_inverse=True)
        rcs = np.bincount(cells, found.rcs)
        means = [np.bincount(cells, found.rcs * x) / rcs for x in (found.range, azimuths[found.ray], found.speed)]
        return np.array([*means, rcs])

    def _detect(self, returns: Returns, rng: np.random.Generator) -> Returns:
        """Those that fading, the threshold and chance leave."""
        returns[3] *= rng.standard_exponential(returns.shape[1])
        strong = returns[3] > self._threshold(returns[0], returns[1])
        return returns[:, strong & (rng.random(len(strong)) < self.p_detect)]

    def _threshold(self, ranges: NDArray[np.float64], azimuths: NDArray[np.float64]) -> NDArray[np.float64]:
        low, high = self.field_of_view
        off_axis = (2 * azimuths - low - high) / (high - low)
        return from_db(self.min_rcs + np.interp(ranges, (12, 38), (-5, 0)) + _EDGE_LOSS * off_axis**2)

    def _false_returns(self, rng: np.random.Generator) -> Returns:
        near, across, moving, speeds, strength = rng.random((5, rng.poisson(self.clutter)))
        low, high = self.field_of_view
        ranges, azimuths = self.range_max * (0.02 + 0.98 * near**1.5), low + (high - low) * across
        speeds = np.where(moving < _MOVING_CLUTTER, 20 * speeds - 10, 0.0)
        return np.array([ranges, azimuths, speeds, self._threshold(ranges, azimuths) / (1 - strength)])
