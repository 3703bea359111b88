"""The lidar's own map of a drive, without the things that move."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ogm.classic.bayes import LogOddsBayesFilter
from ogm.classic.delta import Delta
from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.grid import AnyGrid, Grid
from ogm.core.pose import IDENTITY
from ogm.core.scan import Scan
from ogm.core.sensors import AnyScan
from ogm.labels.cache import Arrays
from ogm.labels.returns import LidarRecipe, in_moving_boxes
from ogm.labels.teacher import Teacher, check_poses, frame_of

# With this many sweeps, a cell that only one of them hit may hold something that went by.
_ENOUGH_SWEEPS = 10


@dataclass(frozen=True, kw_only=True)
class StaticMap(LidarRecipe):
    """The teacher's Bayes map of the drive round a scan, without the things that move.

    No shadow is cast from one viewpoint: a cell is unknown only if the teacher never saw it. Returns in the boxes of
    moving objects are left out where a recording has boxes. Elsewhere `remove_moving` finds them, and a
    cell with the evidence of at most one hit is ``IGNORE``. A scan without a pose gets the map of the nearest
    sweep.

    Parameters
    ----------
    duration : float
        A long drive is cut into scenes of about this many seconds, each mapped with half as much again on both sides.
    max_rate : float
        The teacher's sweeps are thinned to about this many a second.
    max_range : float
        Returns further than this many metres from the teacher mark nothing.
    max_speed : float
        Boxes that are faster, in m/s, count as moving.
    ground, height_band, body
        As for `Delta`.

    Examples
    --------
    >>> from ogm.labels import make_dataset
    >>> scans = [Scan([[2.5, 0.5]], sensor=name) for name in ("radar", "lidar")]
    >>> row = Grid((0, 4), (0, 1), 1.0)
    >>> make_dataset(scans, sensor="radar", teacher="lidar", grid=row, recipe=StaticMap(), cache=False)[1][0]
    array([[0, 0, 1, 2]], dtype=uint8)
    """

    duration: float = 20.0
    max_rate: float = 4.0
    max_range: float = 70.0
    max_speed: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("duration", "max_rate", "max_range", "max_speed"):
            checks.number(name, getattr(self, name), 0)

    def label(self, scan: AnyScan, teacher: Teacher, grid: AnyGrid) -> NDArray[np.uint8]:
        resolution = grid.resolution if isinstance(grid, Grid) else grid.steps[1]
        labels, bounds = teacher.scene(
            scan, self.duration, self.max_rate, lambda each: self._map(scan, each, resolution)
        )
        cells = Grid(tuple(bounds[:2]), tuple(bounds[2:]), resolution).cell_at(frame_of(scan).apply(grid.centres()))
        rows, columns = np.moveaxis(cells.clip(-1, labels.shape) + 1, -1, 0)
        return np.asarray(np.pad(labels, 1, constant_values=Cell.UNKNOWN)[rows, columns])

    def max_gap(self, scan: AnyScan) -> float:
        return super().max_gap(scan) if scan.pose is None else 1.0

    def _map(self, scan: AnyScan, sweeps: Sequence[Scan], resolution: float) -> Arrays:
        """The labels of the sweeps' map, and its bounds in x and y."""

        def standing(sweep: Scan) -> Scan:
            check_poses(scan, sweep)
            sweep = sweep.with_pose(sweep.pose or IDENTITY)
            if len(sweeps) == 1:
                return sweep
            return sweep.select(~in_moving_boxes(sweep, sweep.world_points()[:, :2], self.max_speed))

        ground = {"ground": self.ground, "height_band": self.height_band, "body": self.body}
        # A ray counts for half as much as by default, so that a label is rather occupied than wrongly free.
        model = Delta(p_miss=0.45, max_range=self.max_range, **ground)
        found = LogOddsBayesFilter(model, free_threshold=0.49).map(map(standing, self._standing(sweeps)), resolution)
        labels = found.labels.copy()
        if len(sweeps) >= _ENOUGH_SWEEPS:
            labels[(found.probability > 0.5) & (found.probability < model.p_hit + 0.01)] = Cell.IGNORE
        return labels, np.array([*found.grid.x, *found.grid.y])
