"""Ray tracing over aggregated returns."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ogm.classic.point_model import check_filters, obstacle_scans, part_of, world_field_of_view
from ogm.classic.visibility import fan_of, trace_visibility
from ogm.core import checks
from ogm.core.belief import mass_from_probability
from ogm.core.estimator import SensorModel
from ogm.core.grid import AnyGrid, Grid, in_cells
from ogm.core.lattice import Lattice
from ogm.core.measurement import Measurement
from ogm.core.pose import Pose
from ogm.filtering.evidence import Footprint
from ogm.filtering.rays import Rays
from ogm.kernels.spread import cells_within, count_within
from ogm.kernels.visibility import as_rays, first_runs


@dataclass(eq=False, repr=False, kw_only=True)
class RayTraceMapper(SensorModel):
    """Looks from the last scan's pose at the returns of a whole window, taken as obstacles.

    Along each ray in the field of view, cells are free up to the first run of obstacle cells, that run
    is occupied, and the rest is unobserved. A ray that meets no obstacle is free up to the sensor's range.

    Parameters
    ----------
    n_frames : int
        How many scans a filter hands over at once. `predict` uses each window whole.
    radius : float
        A return also counts in the cells whose centres lie within this many metres, which closes
        the gaps between sparse returns.
    min_count : int
        How many returns must count in a cell to make it an obstacle.
    p_hit, p_miss : float
        The probability of occupied for an occupied and for a free cell.
    max_range : float, optional
        Rays end after this many metres, or at the scan's own `range_max`. With neither, at the grid's edge.
    max_speed, min_rcs : float, optional
        Leave out returns that move faster (m/s) or are weaker (dBsm).
    ground, height_band
        As for `Delta`: only returns within the band count. A radar's are sorted by height only if `ground` is a
        number, the metres from the radar down to the road.
    grid : Grid or PolarGrid, optional
        The cells on which `predict` answers. A filter does not need it.

    References
    ----------
    Sless et al., "Road Scene Understanding by Occupancy Grid Learning from Sparse Radar Clusters using
    Semantic Segmentation".

    Examples
    --------
    >>> from ogm import Scan
    >>> model = RayTraceMapper(grid=Grid(x=(0, 6), y=(-0.5, 0.5), resolution=1.0))
    >>> model.predict([Scan([[2.5, 0.0], [3.5, 0.0], [5.5, 0.0]])])
    array([[[0, 0, 1, 1, 2, 2]]], dtype=uint8)
    """

    #: Tells a filter that this model can free all cells in range, not only those on the way to a return.
    no_return = "free"
    thread_safe = True

    n_frames: int = 1
    radius: float = 0.0
    min_count: int = 1
    p_hit: float = 0.7
    p_miss: float = 0.4
    max_range: float | None = None
    max_speed: float | None = None
    min_rcs: float | None = None
    ground: Any = "auto"
    height_band: tuple[float, float] = (0.25, 2.0)
    grid: AnyGrid | None = None

    def _check_parameters(self) -> None:
        checks.count("n_frames", self.n_frames)
        checks.number("radius", self.radius, 0, closed=True)
        checks.count("min_count", self.min_count)
        checks.hit_and_miss(self.p_hit, self.p_miss)
        check_filters(self)

    def measure(self, window: Any, like: Grid) -> Measurement:
        """What can be seen of the cells of `like` from the last scan of `window`."""
        scans, grid, sensor, reach = self._view(window, like)
        counts = np.zeros(grid.shape, dtype=np.int32)
        for scan in scans:
            count_within(counts, in_cells(scan.world_points(), grid), self.radius / grid.resolution)
        view = world_field_of_view(scans[-1])
        labels = trace_visibility(counts >= self.min_count, grid, sensor, field_of_view=view, max_range=reach)
        return Measurement(mass_from_probability([self.p_miss, self.p_hit, 0.5]).take(labels, axis=0), grid)

    def footprint(self, window: Any, lattice: Lattice, like: Callable[[], Grid]) -> Footprint | None:
        """Internal. The same as `measure`, as a `Footprint`."""
        scans, grid, sensor, reach = self._view(window, like())
        returns = in_cells(np.concatenate([scan.world_points()[:, :2] for scan in scans]), grid)
        radius, (n_rows, n_columns) = self.radius / grid.resolution, grid.shape
        if 0.5 in (self.p_miss, self.p_hit) or (radius and len(returns) * (2 * radius + 2) ** 2 > n_rows * n_columns):
            return None
        x, y, fan, reach = fan_of(grid, sensor, *world_field_of_view(scans[-1]), reach)
        cells, counts = np.unique(cells_within(returns, radius, grid.shape), return_counts=True)
        rows, columns = np.divmod(cells[counts >= self.min_count], n_columns)
        order = np.argsort(np.abs(rows - np.floor(y)) + np.abs(columns - np.floor(x)))
        obstacles = np.stack([rows[order], columns[order]], axis=1)
        directions, free, seen = first_runs(obstacles, grid.shape, x, y, fan, reach)
        ends, kinds, shares = as_rays(directions, free, fan[1] / fan[2], obstacles[seen, ::-1] + (0.5 - x, 0.5 - y))
        # The rays are in cells, and so is the lattice on which they are traced.
        box, starts, poses = lattice.box_of(grid), np.array([0, len(ends)]), np.array([Pose(x, y).matrix])
        bounds = box if lattice.grows else box.intersection(lattice.box)
        rays = Rays(ends, kinds, starts, poses, math.inf, math.inf, (self.p_miss, self.p_hit), shares, (), False)
        return Footprint(rays.trace(Lattice(1.0, (-float(box.column_low), -float(box.row_low)), bounds, grows=False)))

    def _view(self, window: Any, like: Grid) -> tuple[list[Any], Grid, tuple[float, float], float]:
        """The scans, the cells that matter, from where they are seen, and how far."""
        self._check_parameters()
        scans: list[Any] = obstacle_scans(self, window)
        last = scans[-1]
        sensor, reach = (last.pose.x, last.pose.y), min(last.range_max, checks.limit("max_range", self.max_range))
        return scans, _cells(like, np.array(sensor), reach), sensor, reach


def _cells(like: Grid, sensor: np.ndarray, reach: float) -> Grid:
    """The cells of `like` in reach, and those between them and the sensor, where obstacles could hide them."""
    lattice = Lattice.of(like)
    box = lattice.box_around([sensor - min(reach, 1e12), sensor + min(reach, 1e12)]).intersection(lattice.box)
    inside = like.x[0] <= sensor[0] <= like.x[1] and like.y[0] <= sensor[1] <= like.y[1]
    return part_of(like, box if inside or not box.size else box.union(lattice.box_around([sensor])))
