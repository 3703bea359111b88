"""A range sensor with Gaussian errors."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.classic.point_model import below, check_filters, obstacle_scans, part_of, world_field_of_view
from ogm.classic.pooling import PooledWindow, views
from ogm.core import belief, checks
from ogm.core.errors import OgmError
from ogm.core.estimator import SensorModel
from ogm.core.grid import AnyGrid, Grid, in_cells
from ogm.core.lattice import MAX_INDEX, Lattice
from ogm.core.measurement import Measurement
from ogm.core.pose import Pose
from ogm.core.scan import Scan
from ogm.filtering.evidence import Footprint
from ogm.filtering.rays import ENDLESS, Rays, TracedRays
from ogm.kernels import gaussian, spread
from ogm.kernels.visibility import full_turn

# However many returns agree, this much mass stays unknown, so that later evidence can still count.
_LEAST_UNKNOWN = 1e-3
_MOST_RAYS = 2**16
_POOLED_AZIMUTHS = 1440
# A scan that reaches further, in cells, or whose Gaussians cover more, goes by the dense grid.
_FURTHEST, _MOST_CELLS = 4096, 2**21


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
    the Doppler of the return that weighs most on it.

    With a `duration`, as in `for_mapping`, the scans of so many seconds from all sensors are pooled, and together
    change a cell's log-odds by

    .. math::

        \operatorname{logit}(p_\text{hit}) \left(1 - e^{-\max(\sum_i w_i g_i - c, \, 0)}\right)
        + \operatorname{logit}(p_\text{miss}) \, s

    The weights :math:`w_i` are relative to the window's own density of returns, :math:`c` is the level of its
    false returns, and :math:`s \le 1` is the share of the time for which the cell was in a line of sight. Both terms
    fall with range, and when the sensors stand still.

    Parameters
    ----------
    sigma_range, sigma_azimuth : float
        Standard deviations in metres and radians.
    p_hit, p_miss : float
        The probability of occupied at a lone return, and in the line of sight. With a `duration`, the most and the
        least that one window can give.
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
    max_height : float, optional
        Leave out returns more than this many metres above the sensor, such as those of signs and bridges.
    duration : float, optional
        The seconds of scans that a filter hands over at once, to be pooled. By default each scan counts on its own.
    ground, height_band
        As for `Delta`: only returns within the band count. A radar's are sorted by height only if `ground` is a
        number, the metres from the radar down to the road.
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

    thread_safe = True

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
    max_height: float | None = None
    duration: float | None = None
    ground: Any = "auto"
    height_band: tuple[float, float] = (0.25, 2.0)
    grid: AnyGrid | None = None

    @classmethod
    def for_mapping(cls, *, doppler: bool = True) -> Gaussian:
        """The settings for mapping a whole drive with a point radar, which ``ogm map`` uses.

        A point radar misses most obstacles in each scan, so with the defaults free evidence adds up over a drive and
        erases them. Here two seconds of scans are pooled, so that the evidence depends little on the number of
        radars, their rate or the density of their returns.

        Parameters
        ----------
        doppler : bool
            Whether the scans have radial velocities. If so, returns faster than 0.6 m/s are left out,
            so that traffic leaves no trail.

        Examples
        --------
        >>> Gaussian.for_mapping().duration, Gaussian.for_mapping(doppler=False).max_speed
        (2.0, None)
        """
        return cls(
            sigma_range=0.35,
            sigma_azimuth=0.006,
            p_hit=0.97,
            p_miss=0.32,
            free_width=0.045,
            max_range=80.0,
            max_speed=0.6 if doppler else None,
            max_height=2.5,
            duration=2.0,
        )

    def for_tracking(self) -> Gaussian:
        """Internal. What a dynamic grid uses in place of a model with a `duration`: single scans, moving or not."""
        return replace(self, duration=None, max_speed=None, p_hit=Gaussian.p_hit, p_miss=Gaussian.p_miss)

    def _check_parameters(self) -> None:
        checks.number("sigma_range", self.sigma_range, 0)
        checks.number("sigma_azimuth", self.sigma_azimuth, 0, math.pi / 2)
        checks.hit_and_miss(self.p_hit, self.p_miss)
        checks.choice("free_until", self.free_until, ("first", "last"))
        if self.free_width is not None:
            checks.number("free_width", self.free_width, 0, math.pi, closed=True)
        checks.choice("no_return", self.no_return, ("ignore", "free"))
        check_filters(self)
        if self.max_height is not None:
            checks.number("max_height", self.max_height)
        if self.duration is not None:
            checks.number("duration", self.duration, 0)

    def margin(self, distance: float) -> float:
        """Internal. How many metres past a return at this distance its evidence can lie."""
        depth = spread.CUT_OFF * self.sigma_range
        return depth + (distance + depth) * min(max(spread.CUT_OFF * self.sigma_azimuth, self.free_width or 0), 2)

    def measure(self, window: Any, like: Grid) -> Measurement:
        """What the scans of `window`, taken as one, say of those cells of `like` that they reach."""
        scans = self._scans(window)
        grid = self._cells(scans, like)
        if self.duration is not None:
            probability = np.full(grid.shape, 0.5, np.float32)
            probability.put(*self._pooled(scans, grid))
            return Measurement(belief.mass_from_probability(probability), grid)
        occupied, nearest, velocity = self._occupancy(scans, grid)
        lattice = Lattice.of(grid)
        seen = np.logical_or.reduce(
            [self._line_of_sight(scan, lattice, self._reach(scan)).marks(lattice.box) for scan in scans]
        )
        has_doppler = any(scan.radial_velocity is not None for scan in scans)
        return Measurement(
            self._masses(occupied, nearest, seen), grid, radial_velocity=velocity if has_doppler else None
        )

    def footprint(self, window: Any, lattice: Lattice, like: Callable[[], Grid]) -> Footprint | None:
        """Internal. The same as `measure`, as a `Footprint`."""
        scans = self._scans(window)
        if self.duration is not None:
            grid = self._cells(scans, like())
            cells, probability = self._pooled(scans, grid)
            cells, probability, box = cells[probability != 0.5], probability[probability != 0.5], lattice.box_of(grid)
            rows, columns = np.divmod(cells, grid.shape[1])
            cells = np.stack([rows + box.row_low, columns + box.column_low], axis=1)
            return Footprint(None, cells, belief.mass_from_probability(probability))
        if len(scans) > 1 or self.sigma_azimuth > gaussian.WIDEST or 0.5 in (self.p_miss, self.p_hit):
            return None
        return self._footprint_of(scans[0], lattice)

    def _footprint_of(self, scan: Any, lattice: Lattice) -> Footprint | None:
        step, reach = lattice.resolution, self._reach(scan)
        sensor = (scan.pose.x - lattice.anchor[0]) / step, (scan.pose.y - lattice.anchor[1]) / step
        if max(reach, self.sigma_range) > _FURTHEST * step or max(map(abs, sensor)) > MAX_INDEX:
            return None
        near = scan if self.max_range is None else scan.filtered(max_range=self.max_range)
        returns = (near.world_points()[:, :2] - lattice.anchor) / step
        sigmas, bounds = (self.sigma_range / step, float(self.sigma_azimuth)), ENDLESS if lattice.grows else lattice.box
        boxes, size = gaussian.boxes_round(returns, sensor, sigmas, tuple(bounds))
        if size > _MOST_CELLS:
            return None
        cells, occupied, nearest = gaussian.cells_under(returns, sensor, sigmas, 2 * self.p_hit - 1, boxes, int(size))
        sight = self._line_of_sight(scan, lattice, reach)
        return Footprint(sight, cells, self._masses(occupied, nearest, sight.take_out(cells)))

    def _scans(self, window: Any) -> list[Scan]:
        self._check_parameters()
        scans = obstacle_scans(self, window)
        return scans if self.max_height is None else [below(scan, self.max_height) for scan in scans]

    def _masses(
        self, occupied: NDArray[np.float32], nearest: NDArray[np.float32], seen: NDArray[np.bool_]
    ) -> NDArray[np.float32]:
        limits = np.float32(1 - 2 * self.p_miss), np.float32(max(1 - _LEAST_UNKNOWN, 2 * self.p_hit - 1))
        return gaussian.masses(occupied.ravel(), nearest.ravel(), seen.ravel(), *limits).reshape(*seen.shape, 3)

    def _reach(self, scan: Scan) -> float:
        """How far a scan frees cells."""
        limit = checks.limit("max_range", self.max_range)
        furthest = spread.furthest(scan.points)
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

    def _pooled(self, scans: list[Scan], grid: Grid) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
        """The flat indices of the cells of which all scans of a window together say something, and its probability."""
        window = PooledWindow([scan.filtered(max_range=self.max_range) for scan in scans], self._sight_lines(scans))
        cells, occupied, free = window.evidence(grid, self.sigma_range, self.sigma_azimuth)
        hit, miss = belief.logit([self.p_hit, self.p_miss])
        return cells, belief.probability_from_log_odds(hit * occupied + miss * free)

    def _sight_lines(self, scans: list[Scan]) -> list[tuple[Scan, NDArray[np.float64], float]]:
        lines = []
        for scan, share in views(scans):
            reach = self._reach(scan)
            lines.append((scan, np.minimum(self._free_ranges(scan, _POOLED_AZIMUTHS, reach), reach), share))
        return lines

    def _free_ranges(self, scan: Any, n: int, reach: float) -> NDArray[np.float64]:
        """How far each of a full turn of `n` azimuths in the world is free; NaN if it is not."""
        width = 2 * self.sigma_azimuth if self.free_width is None else self.free_width
        limits = spread.ranges_by_azimuth(scan.points, scan.pose.matrix, n, float(width), self.free_until == "first")
        if self.no_return == "free":
            angles, (low, high) = (np.arange(n) + 0.5) * math.tau / n - math.pi, world_field_of_view(scan)
            limits[np.isnan(limits) & ((angles - low) % math.tau <= high - low)] = reach
        return limits

    def _line_of_sight(self, scan: Any, lattice: Lattice, reach: float) -> TracedRays:
        """The cells that a scan frees, by rays in all directions, half a cell apart where they leave the lattice."""
        x, y, step = scan.pose.x, scan.pose.y, lattice.resolution
        if not lattice.grows:
            (bottom, top, left, right), (x0, y0) = lattice.box, lattice.anchor
            to_corner = (
                max(x - x0 - left * step, x0 + right * step - x),
                max(y - y0 - bottom * step, y0 + top * step - y),
            )
            reach = min(reach, math.hypot(*to_corner))
        n_rays = min(math.ceil(2 * math.tau * reach / step) + 8, _MOST_RAYS)
        ends, kinds, shares = full_turn(self._free_ranges(scan, n_rays, reach), reach, step)
        starts, poses = np.array([0, len(ends)]), np.array([Pose(x, y).matrix])
        return Rays(ends, kinds, starts, poses, math.inf, math.inf, (self.p_miss, self.p_hit), shares).trace(lattice)
