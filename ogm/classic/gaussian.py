"""A range sensor with Gaussian errors."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.classic.point_model import check_filters, obstacle_scans, part_of, world_field_of_view
from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.core.estimator import SensorModel
from ogm.core.grid import AnyGrid, Grid, in_cells
from ogm.core.lattice import Lattice
from ogm.core.measurement import Measurement
from ogm.core.pose import Pose
from ogm.core.scan import Scan
from ogm.filtering.rays import Rays
from ogm.kernels import spread
from ogm.kernels.rays import ENDS_FREE

# However many returns agree, this much mass stays unknown, so that later evidence can still count.
_LEAST_UNKNOWN = 1e-3
_MOST_RAYS = 2**16


@dataclass(eq=False, repr=False, kw_only=True)
class Gaussian(SensorModel):
    r"""A sensor with errors in range and azimuth, such as a point radar: each return is a Gaussian of occupancy.

    Return :math:`i` gives the cell at range :math:`r` and azimuth :math:`\varphi` a weight :math:`g_i`, which is 1 in
    the return's own cell and 0 beyond three standard deviations. Returns combine as independent evidence:

    .. math::

        g_i &= \exp\left(-\frac{(r - r_i)^2}{2 \sigma_r^2} - \frac{(\varphi - \varphi_i)^2}{2 \sigma_\varphi^2}\right)

        m(\text{occupied}) &= 1 - \prod_i \left(1 - (2 p_\text{hit} - 1) \, g_i\right)

        m(\text{free}) &= \min\left((1 - 2 p_\text{miss}) (1 - \max_i g_i), \; 1 - m(\text{occupied})\right)

    Only cells in the line of sight get free mass, and many returns together give at most 0.999. Each cell carries
    the Doppler of the return that weighs most on it. To map a whole drive, start from `for_mapping`.

    Parameters
    ----------
    sigma_range, sigma_azimuth : float
        Standard deviations in metres and radians.
    p_hit, p_miss : float
        The probability of occupied at a lone return, and in the line of sight.
    free_until : {"first", "last"}
        Each azimuth is free up to its nearest return (Wei), or along the way to every return (Sless).
    free_width : float, optional
        A return sets the free range of the azimuths within this many radians; by default ``2 * sigma_azimuth``.
    no_return : {"ignore", "free"}
        Whether azimuths in the field of view that have no return within `free_width` are free up to the sensor's range.
    max_range : float, optional
        A return further than this many metres frees its azimuths up to there, and marks nothing.
    max_speed, min_rcs : float, optional
        Leave out returns that move faster (m/s) or are weaker (dBsm).
    grid : Grid or PolarGrid, optional
        The cells on which `predict` answers. A filter does not need it.

    References
    ----------
    Sless et al., "Road Scene Understanding by Occupancy Grid Learning from Sparse Radar Clusters using
    Semantic Segmentation". Wei, Yan and Schreier, "Deep Radar Inverse Sensor Models for Dynamic Occupancy
    Grid Maps".

    Examples
    --------
    >>> model = Gaussian(sigma_range=1.0, grid=Grid(x=(0, 8), y=(-0.5, 0.5), resolution=1.0))
    >>> model.predict_proba([Scan([[4.5, 0.0]])]).round(2)
    array([[[0.4 , 0.4 , 0.44, 0.58, 0.7 , 0.62, 0.53, 0.5 ]]], dtype=float32)
    """

    sigma_range: float = 0.3
    sigma_azimuth: float = 0.01
    p_hit: float = 0.7
    p_miss: float = 0.4
    free_until: str = "first"
    free_width: float | None = None
    no_return: str = "ignore"
    max_range: float | None = None
    max_speed: float | None = None
    min_rcs: float | None = None
    grid: AnyGrid | None = None

    @classmethod
    def for_mapping(cls, *, doppler: bool = True) -> Gaussian:
        """The settings for mapping a whole drive with a point radar, which ``ogm map`` uses.

        The defaults suit one window, where each scan must clear much space. But a point radar misses most
        obstacles in each scan, and its rays pass through them, so over a drive that free evidence adds up and
        erases them. Here one pass counts for little (``p_miss=0.485``) but covers a wider sector, and the
        Gaussians are narrower, as the returns of many scans fill in an outline.

        Parameters
        ----------
        doppler : bool
            Whether the scans have radial velocities. If so, returns faster than 0.8 m/s are left out,
            so that traffic leaves no trail.

        Examples
        --------
        >>> Gaussian.for_mapping().p_miss, Gaussian.for_mapping(doppler=False).max_speed
        (0.485, None)
        """
        max_speed = 0.8 if doppler else None
        return cls(sigma_range=0.2, sigma_azimuth=0.004, p_miss=0.485, free_width=0.06, max_speed=max_speed)

    def _check_parameters(self) -> None:
        checks.number("sigma_range", self.sigma_range, 0)
        checks.number("sigma_azimuth", self.sigma_azimuth, 0, math.pi / 2)
        checks.hit_and_miss(self.p_hit, self.p_miss)
        checks.choice("free_until", self.free_until, ("first", "last"))
        if self.free_width is not None:
            checks.number("free_width", self.free_width, 0, math.pi, closed=True)
        checks.choice("no_return", self.no_return, ("ignore", "free"))
        check_filters(self)

    def margin(self, distance: float) -> float:
        """Internal. How many metres past a return at this distance its evidence can lie."""
        depth = spread.CUT_OFF * self.sigma_range
        return depth + (distance + depth) * min(max(spread.CUT_OFF * self.sigma_azimuth, self.free_width or 0), 2)

    def measure(self, window: Any, like: Grid) -> Measurement:
        """What the scans of `window`, taken as one, say of those cells of `like` that they reach."""
        self._check_parameters()
        scans = obstacle_scans(self, window)
        grid = self._cells(scans, like)
        occupied, nearest, velocity = self._occupancy(scans, grid)
        seen = np.logical_or.reduce([self._line_of_sight(scan, grid) for scan in scans])
        mass = np.empty((*grid.shape, 3), dtype=np.float32)
        mass[..., 1] = np.minimum(occupied, max(1 - _LEAST_UNKNOWN, 2 * self.p_hit - 1))
        mass[..., 0] = np.minimum(seen * np.float32(1 - 2 * self.p_miss) * (1 - nearest), 1 - mass[..., 1])
        mass[..., 2] = 1 - mass[..., 1] - mass[..., 0]
        has_doppler = any(scan.radial_velocity is not None for scan in scans)
        return Measurement(mass, grid, radial_velocity=velocity if has_doppler else None)

    def _reach(self, scan: Scan) -> float:
        """How far a scan frees cells."""
        limit = checks.limit("max_range", self.max_range)
        furthest = float(np.hypot(*scan.points[:, :2].T).max(initial=0))
        if self.no_return == "ignore":
            return min(furthest, limit)
        if min(scan.range_max, limit) == math.inf:
            raise OgmError('no_return="free" needs to know how far the sensor sees. Set max_range.')
        return min(max(scan.range_max, furthest), limit)

    def _cells(self, scans: list[Any], like: Grid) -> Grid:
        reach = max(map(self._reach, scans))
        reach += self.margin(reach)
        sensors, lattice = np.array([(scan.pose.x, scan.pose.y) for scan in scans]), Lattice.of(like)
        return part_of(like, lattice.box_around([*(sensors - reach), *(sensors + reach)]).intersection(lattice.box))

    def _occupancy(self, scans: list[Any], grid: Grid) -> tuple[NDArray[np.float32], ...]:
        """For each cell: the occupied mass, the largest weight of any return, and that return's Doppler."""
        occupied, nearest = np.zeros(grid.shape, np.float32), np.zeros(grid.shape, np.float32)
        velocity = np.full(grid.shape, np.nan, np.float32)
        sigmas = self.sigma_range / grid.resolution, float(self.sigma_azimuth)
        for scan in scans:
            scan = scan.filtered(max_range=self.max_range)
            if (speeds := scan.radial_velocity) is None:
                speeds = np.full(len(scan.points), np.nan, np.float32)
            x, y = in_cells(scan.pose.matrix[:2, 3], grid)
            returns = in_cells(scan.world_points(), grid)
            spread.add_gaussians(occupied, nearest, velocity, (x, y), returns, speeds, sigmas, 2 * self.p_hit - 1)
        return occupied, nearest, velocity

    def _line_of_sight(self, scan: Any, grid: Grid) -> NDArray[np.bool_]:
        """The cells that a scan frees, by rays in all directions, half a cell apart where they leave the grid."""
        sensor = scan.pose.matrix[:2, 3]
        reach = min(self._reach(scan), math.hypot(*np.abs(np.array([grid.x, grid.y]).T - sensor).max(axis=0)))
        limits = np.full(min(math.ceil(2 * math.tau * reach / grid.resolution) + 8, _MOST_RAYS), np.nan)
        angles = (np.arange(len(limits)) + 0.5) * math.tau / len(limits) - math.pi
        x, y = (scan.world_points()[:, :2] - sensor).T
        width = 2 * self.sigma_azimuth if self.free_width is None else self.free_width
        spread.ranges_by_azimuth(limits, np.arctan2(y, x), np.hypot(x, y), float(width), self.free_until == "first")
        if self.no_return == "free":
            low, high = world_field_of_view(scan)
            limits[np.isnan(limits) & ((angles - low) % math.tau <= high - low)] = reach
        angles, limits = angles[limits > 0], np.minimum(limits[limits > 0], reach)
        ends = np.stack([limits * np.cos(angles), limits * np.sin(angles)], axis=1)
        kinds, starts = np.full(len(ends), ENDS_FREE, np.uint8), np.array([0, len(ends)])
        poses, lattice = np.array([Pose(*sensor).matrix]), Lattice.of(grid)
        rays = Rays(ends, kinds, starts, poses, math.inf, math.inf, (self.p_miss, self.p_hit))
        return rays.trace(lattice).marks(lattice.box).view(np.bool_)
