"""Wei's labels: the lidar's dynamic grid, cut down to what one radar frame can tell."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.classic.delta import Delta
from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid, Grid, PolarGrid
from ogm.core.pose import Pose
from ogm.core.recording import Recording
from ogm.core.resample import source_cells, take
from ogm.core.scan import Scan
from ogm.core.sensors import AnyScan
from ogm.fusion.dynamic.estimator import DynamicGridMap
from ogm.labels.cache import Arrays
from ogm.labels.cells import Mask, canvas_for, in_view, inside, polar_centres
from ogm.labels.returns import LidarRecipe, returns_in
from ogm.labels.sectors import nearer_than, sectors_for
from ogm.labels.teacher import Teacher, frame_of
from ogm.maps.dynamic import DynamicMap

#: The dynamic grid is run over segments of this many seconds, which bounds memory and the cost of one label.
_SEGMENT = 4.0
#: The grid follows the lidar, and the radar may be this many metres from it.
_MOUNTING = 6.0
_N_PARTICLES = 20_000
_N_AZIMUTHS = 720


class _Cycles(NamedTuple):
    """What labels need of the n maps of a segment."""

    times: NDArray[np.float64]
    sensors: NDArray[np.str_]
    #: (n, 2): the world position of each map's lower corner.
    origins: NDArray[np.float64]
    #: (n, rows, columns) of free, occupied and unknown. Moving cells are unknown, since their boxes stand for them.
    cells: NDArray[np.uint8]
    #: (m, 11): the number of the map, the velocity, and the four corners from the map's lower one.
    boxes: NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Wei(LidarRecipe):
    """The lidar's dynamic grid at the time of a radar's scan, with moving things filled in.

    A cell is ``OCCUPIED`` if the grid holds it static or it lies in the box of a moving object, ``FREE`` if the
    lidar sees it free at that time, and else ``UNKNOWN``. Behind the first obstacle of each azimuth, occupied cells
    stay only near the radar's own detections. Outside its field of view is ``IGNORE``. The scans need poses.
    After Wei, Yan and Schreier, "Deep Radar Inverse Sensor Models for Dynamic Occupancy Grid Maps".

    Parameters
    ----------
    ground, height_band, body
        As for `Sless`.
    resolution : float, optional
        The side of the dynamic grid's cells in metres; by default the depth of the labels' cells.
    run_up : float
        The dynamic grid has seen at least this many seconds before a label's time, as far as the drive has them.
    max_rate : float
        About this many sweeps a second are used at most, from each lidar.
    dilation : float or None
        Hidden obstacles stay within this many metres of a detection. None keeps them all.

    Examples
    --------
    >>> from ogm import labels, sim
    >>> drive = sim.drive(sim.World([sim.Body.between("wall", (7.9, -9), (7.9, 9))]), duration=0.5, random_state=0)
    >>> ray = PolarGrid(azimuth=(-0.02, 0.02), range=(2, 7), shape=(1, 5))
    >>> recipe = Wei(resolution=0.2)
    >>> labels.make_dataset(drive, sensor="radar", teacher="lidar", grid=ray, recipe=recipe, cache=False)[1][-1]
    array([[0, 0, 1, 2, 2]], dtype=uint8)
    """

    resolution: float | None = None
    run_up: float = 2.0
    max_rate: float = 10.0
    dilation: float | None = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.resolution is not None:
            checks.number("resolution", self.resolution, 0)
        if self.dilation is not None:
            checks.number("dilation", self.dilation, 0, closed=True)
        checks.number("run_up", self.run_up, 0, closed=True)
        checks.number("max_rate", self.max_rate, 0)

    def label(self, scan: AnyScan, teacher: Teacher, grid: AnyGrid) -> NDArray[np.uint8]:
        extent = self._extent(grid)
        cycles = self._cycles_round(scan, teacher, extent)
        cells, origin = _at_time(cycles, scan.time, 1 / self.max_rate, extent)
        radar_from_cells = Pose(*origin).relative_to(frame_of(scan))
        labels = _resampled(cells, extent, grid, radar_from_cells)
        if self.dilation is not None:
            rays = _rays_through(grid, extent.resolution)
            depths = _end_of_first_obstacle(_resampled(cells, extent, rays, radar_from_cells), rays)
            hidden = (labels == Cell.OCCUPIED) & ~nearer_than(depths, rays, grid)
            labels[hidden] = np.where(self._detected(scan, grid.centres()[hidden]), Cell.OCCUPIED, Cell.UNKNOWN)
        labels[~in_view(scan, grid)] = Cell.IGNORE
        return labels

    def check(self, scan: AnyScan, teaching: Recording) -> None:
        super().check(scan, teaching)
        if scan.pose is None:
            raise OgmError(f"Wei's labels need poses, and {scan.sensor!r} has none. Give it some, or use 'weston'.")
        if self.dilation is not None and not isinstance(scan, Scan):
            raise OgmError(
                f"Wei's labels are filtered by a radar's detections, but {scan.sensor!r} gives images. "
                "Use Wei(dilation=None), or 'weston'."
            )

    def _extent(self, grid: AnyGrid) -> Grid:
        """The dynamic grid's cells, from its lower corner. They hold `grid` whichever way the radar looks."""
        step = self.resolution or canvas_for(grid).resolution
        side = 2 * step * math.ceil((polar_centres(grid)[1].max() + _MOUNTING) / step)
        return Grid((0, side), (0, side), step)

    def _cycles_round(self, scan: AnyScan, teacher: Teacher, extent: Grid) -> _Cycles:
        """Those of the segment that holds the sweep nearest to `scan`."""
        times = teacher.scans.times
        segments = (times - times[0]) // _SEGMENT
        number = segments[np.abs(times - scan.time).argmin()]
        start, end = times[segments == number][[0, -1]]

        def make() -> Arrays:
            return self._track(teacher.between(start - self.run_up, end, self.max_rate), start, extent)

        return _Cycles(*teacher.remembered(f"segment{number:.0f}", make))

    def _track(self, sweeps: Recording, start: float, extent: Grid) -> _Cycles:
        """Run the dynamic grid, and keep its maps from just before the time `start`."""
        reach = extent.x[1] / 2
        tracker = DynamicGridMap(
            Delta(ground=self.ground, height_band=self.height_band, body=self.body),
            grid=Grid((-reach, reach), (-reach, reach), extent.resolution),
            n_particles=_N_PARTICLES,
            random_state=0,
        )
        kept = sweeps.times >= min(start - 1 / self.max_rate, sweeps.times[-1])
        cells, origins, boxes = np.empty((kept.sum(), *extent.shape), np.uint8), [], []
        for number, now in enumerate(now for now, keep in zip(tracker.track(sweeps), kept, strict=True) if keep):
            cells[number] = _three_classes(now)
            origins.append((now.grid.x[0], now.grid.y[0]))
            for moving in now.objects(min_cells=1):
                corners = np.array(moving.box.exterior.coords)[:4] - origins[-1]
                boxes.append([number, *moving.velocity, *corners.ravel()])
        names = sweeps.sensors[kept].astype(str)
        return _Cycles(sweeps.times[kept], names, np.array(origins), cells, np.reshape(boxes, (-1, 11)))

    def _detected(self, scan: Any, xy: NDArray[np.float64]) -> Mask:
        """Which positions, in the scan's levelled frame, lie near one of its returns."""
        from scipy.spatial import KDTree

        return KDTree(returns_in(scan, frame_of(scan))).query(xy)[0] <= self.dilation


def _three_classes(now: DynamicMap) -> NDArray[np.uint8]:
    """Wei's equations 8 to 10: only what is free in this cycle counts as free, not what once was."""
    labels = now.labels.copy()
    labels[(labels == Cell.DYNAMIC.value) | ((labels == Cell.FREE.value) & (now.masses.free == 0))] = Cell.UNKNOWN
    return labels


def _at_time(
    cycles: _Cycles, time: float, period: float, extent: Grid
) -> tuple[NDArray[np.uint8], NDArray[np.float64]]:
    """The nearest map with its boxes moved to `time` and filled, and its lower corner."""
    order = np.argsort(np.abs(cycles.times - time), kind="stable")
    nearest = order[0]
    cells, origin = cycles.cells[nearest].copy(), cycles.origins[nearest]
    for other in order[np.unique(cycles.sensors[order], return_index=True)[1]]:
        # A cycle holds the free space of one lidar alone.
        if other != nearest and abs(cycles.times[other] - cycles.times[nearest]) <= period:
            theirs = _resampled(cycles.cells[other], extent, extent, Pose(*(cycles.origins[other] - origin)))
            cells[(cells == Cell.UNKNOWN) & (theirs == Cell.FREE)] = Cell.FREE
    for box in cycles.boxes[cycles.boxes[:, 0] == nearest]:
        corners = box[3:].reshape(4, 2) + box[1:3] * (time - cycles.times[nearest])
        cells[inside(np.stack([corners, np.roll(corners, 1, axis=0)], axis=1), extent)] = Cell.OCCUPIED
    return cells, origin


def _resampled(cells: NDArray[np.uint8], source: Grid, target: AnyGrid, pose: Pose) -> NDArray[np.uint8]:
    obstacles = (cells == Cell.OCCUPIED.value).astype(np.float32)
    return take(cells, source_cells(source, target, pose, obstacles, 0.5), Cell.UNKNOWN)


def _rays_through(grid: AnyGrid, step: float) -> PolarGrid:
    """Rays from the sensor through all of `grid`."""
    sectors, n_ranges = sectors_for(grid, _N_AZIMUTHS), math.ceil(polar_centres(grid)[1].max() / step) + 1
    return PolarGrid(sectors.azimuth, (0, n_ranges * step), (sectors.shape[0], n_ranges))


def _end_of_first_obstacle(labels: NDArray[np.uint8], rays: PolarGrid) -> NDArray[np.float64]:
    """For each azimuth, the range at which the partly observed area begins: a cell behind its first obstacle."""
    occupied = labels == Cell.OCCUPIED.value
    behind = np.logical_or.accumulate(occupied, axis=1) & ~occupied
    return np.where(behind.any(axis=1), (behind.argmax(axis=1) + 1) * rays.steps[1], np.inf)
