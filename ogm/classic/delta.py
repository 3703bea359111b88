"""The ideal range sensor."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.classic.ground import is_tilted, segment
from ogm.classic.point_model import check_filters, check_points
from ogm.classic.profiles import Ends, with_heights
from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid
from ogm.core.pose import Pose
from ogm.core.scan import Scan
from ogm.core.sensors import is_radar
from ogm.filtering.rays import RayModel, Rays
from ogm.kernels.rays import ENDS_FREE, ENDS_IN_HIT

# A 3-D sensor's beam with no return frees cells only while it stays this many metres from the sensor's plane:
# one that rises over a wall says nothing of what lies behind it.
_MAX_RISE = 0.25


@dataclass(eq=False, repr=False, kw_only=True)
class Delta(RayModel):
    """The ideal range sensor: a return marks its cell, and frees every cell that its ray crosses.

    Within one scan a cell changes at most once, and a return outranks the rays that cross its cell.
    A 3-D lidar frees the ground that it sees, and what lies between such ground on one level, and marks the edges of
    drops. In a filter, its rays clear an obstacle only by passing through the heights at which that was seen.

    Parameters
    ----------
    p_hit : float
        The probability of occupied for a cell with a return; from 0.5 to below 1.
    p_miss : float
        The same for a crossed cell; above 0 and up to 0.5.
    max_range : float, optional
        A return further than this many metres frees its ray up to there, and marks nothing.
    max_free_range : float, optional
        Rays free cells only up to this many metres. That keeps grazing rays from wearing away far walls.
    no_return : {"ignore", "free"}
        Whether a beam with no echo frees its ray up to the sensor's range. Glass and dark surfaces give
        no echo either, so by default it does not.
    ground : "auto", float or None
        For 3-D lidar and tilted lasers: estimate the ground in each scan, take it as flat and this many metres
        below the sensor, or treat every return as an obstacle and ignore all heights.
    height_band : (float, float)
        For 3-D lidar: returns this many metres above the ground are obstacles; higher ones are left out.
        A drop is an obstacle if it is deeper than the first value.
    body : "auto", ((float, float), (float, float)) or None
        The vehicle, whose returns are left out: found from a 3-D lidar's height, or its x and y
        extent in the sensor's frame.
    max_speed, min_rcs : float, optional
        For radar: leave out returns that move faster (m/s) or are weaker (dBsm).
    grid : Grid or PolarGrid, optional
        The cells on which `predict` answers. A filter does not need it.

    Examples
    --------
    >>> from ogm import Grid
    >>> model = Delta(grid=Grid(x=(0, 4), y=(-0.5, 0.5), resolution=1.0))
    >>> model.predict_proba([Scan([[2.5, 0.0]])]).round(2)
    array([[[0.4, 0.4, 0.7, 0.5]]], dtype=float32)
    """

    p_hit: float = 0.7
    p_miss: float = 0.4
    max_range: float | None = None
    max_free_range: float | None = None
    no_return: str = "ignore"
    ground: Any = "auto"
    height_band: tuple[float, float] = (0.25, 2.0)
    body: Any = "auto"
    max_speed: float | None = None
    min_rcs: float | None = None
    grid: AnyGrid | None = None

    def _check_parameters(self) -> None:
        checks.hit_and_miss(self.p_hit, self.p_miss)
        check_filters(self)
        checks.limit("max_free_range", self.max_free_range)
        checks.choice("no_return", self.no_return, ("ignore", "free"))

    def rays(self, scans: Sequence[Any], *, heights: bool = False) -> Rays:
        self._check_parameters()
        # Most laser scans need no filtering, and doing it scan by scan would cost more than tracing them.
        points = [scan.points for scan in scans if isinstance(scan, Scan)]
        poses = Pose.stack([scan.pose for scan in scans])
        flat = len(points) == len(scans) and {each.shape[1] for each in points} == {2} and not heights
        if flat and self._keeps_planar_scans() and not is_tilted(poses):
            all_points = np.concatenate(points)
            kinds, shares, profiles = np.full(len(all_points), ENDS_IN_HIT, dtype=np.uint8), None, []
        else:
            ends = [self._ends(scan, heights) for scan in scans]
            points, kinds_by_scan, shares_by_scan, profiles = map(list, zip(*ends, strict=True))
            all_points, kinds, shares = _joined(points), np.concatenate(kinds_by_scan), np.concatenate(shares_by_scan)
        return Rays(
            all_points,
            kinds,
            np.array([0, *accumulate(map(len, points))]),
            poses,
            checks.limit("max_range", self.max_range),
            checks.limit("max_free_range", self.max_free_range),
            (self.p_miss, self.p_hit),
            shares,
            tuple(profiles) if any(profiles) else (),
        )

    def _keeps_planar_scans(self) -> bool:
        keeps_all = (
            self.max_speed is None and self.min_rcs is None and (self.body is None or isinstance(self.body, str))
        )
        return keeps_all and self.no_return == "ignore"

    def _ends(self, scan: Any, heights: bool) -> Ends:
        """One scan's rays. The kernel's kinds equal `Cell`."""
        check_points(self, scan)
        scan = scan.filtered(max_speed=self.max_speed, min_rcs=self.min_rcs)
        found, points = segment(scan, self.ground, self.height_band, self.body), scan.points
        kinds = found.kinds
        if self.no_return == "free" and len(scan.no_return):
            points = np.concatenate([points, self._no_return_ends(scan)])
            kinds = np.pad(kinds, (0, len(scan.no_return)), constant_values=ENDS_FREE)
        ends = Ends(points, kinds, np.zeros(len(kinds), np.float32))
        # A radar's beam is tall, and its elevations are too coarse to say where it has passed.
        if self.ground is None or is_radar(scan) or (found.planar and found.heights is None and not heights):
            return ends
        reach = min(checks.limit(name, getattr(self, name)) for name in ("max_range", "max_free_range"))
        return with_heights(ends, found, scan.pose, float(self.height_band[0]), reach)

    def _no_return_ends(self, scan: Scan) -> NDArray[np.float64]:
        reach = min(scan.range_max, self.max_range or math.inf, self.max_free_range or math.inf)
        if reach == math.inf:
            raise OgmError('no_return="free" needs to know how far the sensor sees. Set max_range.')
        rise = np.abs(scan.no_return[:, 2:]).sum(axis=1, keepdims=True)
        return scan.no_return * np.where(rise * reach > _MAX_RISE, _MAX_RISE / rise.clip(1e-300), reach)


def _joined(points: list[NDArray[np.float64]]) -> NDArray[np.float64]:
    if len(points) == 1:
        return np.ascontiguousarray(points[0], dtype=np.float64)
    width = max(each.shape[1] for each in points)
    return np.concatenate([each if each.shape[1] == width else np.pad(each, ((0, 0), (0, 1))) for each in points])
