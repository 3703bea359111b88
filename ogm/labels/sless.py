"""Sless's labels: the static scene as the sensor would see it."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ogm.classic.visibility import trace_visibility
from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import OgmWarning
from ogm.core.grid import AnyGrid
from ogm.core.pose import IDENTITY
from ogm.core.recording import Recording
from ogm.core.scan import Scan
from ogm.core.sensors import AnyScan
from ogm.labels.cache import Arrays
from ogm.labels.cells import canvas_for, count_points, from_canvas, in_view, inside, polar_centres, to_frame
from ogm.labels.returns import LidarRecipe, in_moving_boxes
from ogm.labels.scene import Scene, View
from ogm.labels.shapes import closed, sum_3x3
from ogm.labels.sources import InMemory
from ogm.labels.teacher import Teacher, check_poses, frame_of


@dataclass(frozen=True, kw_only=True)
class Sless(LidarRecipe):
    """Static obstacles from the lidar of a whole scene, as seen from the sensor.

    Along each ray, cells are ``FREE`` up to the first obstacle, which is ``OCCUPIED``, and ``UNKNOWN`` behind it.
    Cells outside the sensor's field of view or the concave hull of the lidar's returns are ``IGNORE``.
    After Sless et al., "Road Scene Understanding by Occupancy Grid Learning from Sparse Radar Clusters using
    Semantic Segmentation", which gives no values for the parameters.

    Parameters
    ----------
    ground : "auto", float or None
        Estimate the ground from each sweep, take it to lie this many metres below the lidar, or assume none.
    height_band : (float, float)
        Returns between these heights above the ground, in metres, are obstacles. All of a planar scan's are.
    body : "auto", ((float, float), (float, float)) or None
        The x and y range of the vehicle itself in the lidar's frame, whose returns are dropped.
    duration : float
        A drive is cut into scenes of about this many seconds, each with the lidar of half as long again on both
        sides. With 0, or with no poses, only the nearest sweep is used.
    max_rate : float
        About this many sweeps a second are used at most, from each lidar.
    min_points, min_sweeps : int, optional
        What a square of 0.4 m needs to be an obstacle. By default 1 and 1 for up to 9 sweeps, 3 and 2 for up to
        59, and 5 and 3 for more.
    persistence : float
        Of the sweeps that hit a place or saw past it, the share that must have hit it. This removes the trails of
        moving things that have no box. Whatever lies on the vehicle's own track is removed too, and so is
        rough ground: what barely reaches into `height_band`, where many sweeps see only ground.
    max_speed : float
        Returns in boxes faster than this, in m/s, are dropped. Without boxes, `remove_moving` is used.
    max_hole : float
        Holes in obstacles of up to this many square metres are filled.
    hull_radius : float
        The concave hull spans gaps of up to twice this many metres between returns.

    Examples
    --------
    >>> from ogm import Grid, labels, sim
    >>> world = sim.World([sim.Body.between("wall", (6.5, -9), (6.5, 9))])
    >>> drive = sim.drive(world, sensors=sim.Lidar(), duration=1, random_state=0)
    >>> ahead = Grid(x=(2, 7), y=(0, 1), resolution=1)
    >>> labels.make_dataset(drive, sensor="lidar", teacher="lidar", grid=ahead, recipe=Sless(), cache=False)[1][0]
    array([[0, 0, 0, 1, 2]], dtype=uint8)
    """

    duration: float = 20.0
    max_rate: float = 5.0
    min_points: int | None = None
    min_sweeps: int | None = None
    persistence: float = 0.3
    max_speed: float = 0.5
    max_hole: float = 25.0
    hull_radius: float = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("duration", "max_speed", "max_hole"):
            checks.number(name, getattr(self, name), 0, closed=True)
        for name in ("min_points", "min_sweeps"):
            if getattr(self, name) is not None:
                checks.count(name, getattr(self, name))
        checks.number("max_rate", self.max_rate, 0)
        checks.number("persistence", self.persistence, 0, 1, closed=True)
        checks.number("hull_radius", self.hull_radius, 0)

    def label(self, scan: AnyScan, teacher: Teacher, grid: AnyGrid) -> NDArray[np.uint8]:
        canvas, frame = canvas_for(grid), frame_of(scan)
        points, outline = self._scene_of(scan, teacher, canvas.resolution / 4)
        obstacles = closed(count_points(to_frame(frame, points), canvas) > 0, canvas, self.max_hole)
        obstacles[polar_centres(canvas)[1] < canvas.resolution] = False  # Or every ray would end where it starts.
        labels = trace_visibility(obstacles, canvas)
        labels[~(inside(to_frame(frame, outline), canvas) | sum_3x3(obstacles))] = Cell.IGNORE
        labels = from_canvas(labels, grid, keep=labels == Cell.OCCUPIED.value)
        labels[~in_view(scan, grid)] = Cell.IGNORE
        return labels

    def check(self, scan: AnyScan, teaching: Recording) -> None:
        super().check(scan, teaching)
        if isinstance(teaching, InMemory) and not self._is_single(scan):
            first_drive = [each for each in teaching if each.drive == teaching.drives[0]]
            if len({each.time for each in first_drive}) > 1 and all(each.pose is IDENTITY for each in first_drive):
                warnings.warn(
                    f"The teacher's {len(first_drive)} scans were given no pose, so they are laid over one another. "
                    "If the sensor moved, pass pose=None or its poses; if it stood, pose=Pose().",
                    OgmWarning,
                    stacklevel=4,
                )

    def max_gap(self, scan: AnyScan) -> float:
        return super().max_gap(scan) if self._is_single(scan) else 1.0

    def _is_single(self, scan: AnyScan) -> bool:
        return scan.pose is None or self.duration == 0

    def _scene_of(self, scan: AnyScan, teacher: Teacher, detail: float) -> Arrays:
        """The obstacles and the hull's outline round a scan, in the world frame."""
        return teacher.scene(scan, self.duration, self.max_rate, lambda sweeps: self._scene(scan, sweeps, detail))

    def _scene(self, scan: AnyScan, sweeps: Sequence[Scan], detail: float) -> Arrays:
        scene = Scene((self._view(scan, sweep) for sweep in self._standing(sweeps)), detail, self.hull_radius)
        min_points, min_sweeps = (1, 1) if len(sweeps) < 10 else (3, 2) if len(sweeps) < 60 else (5, 3)
        points = scene.obstacles(
            self.min_points or min_points, self.min_sweeps or min_sweeps, self.persistence, self.height_band[0]
        )
        return points, scene.outline()

    def _view(self, scan: AnyScan, sweep: Scan) -> View:
        check_poses(scan, sweep)
        returns, origin = self._returns(sweep, IDENTITY), frame_of(sweep)
        static = returns.obstacle.copy()
        static[returns.obstacle] = ~in_moving_boxes(sweep, returns.xy[returns.obstacle], self.max_speed)
        floor = sweep.points.compress(returns.ground[: len(sweep.points)], axis=0)[::16]
        height = -np.median(floor @ (sweep.pose or IDENTITY).matrix[2, :3]) if len(floor) else 0.0
        return View(np.array([origin.x, origin.y]), max(float(height), 0.0), returns, static)
