"""A teacher's returns, sorted into ground and obstacles, and the boxes that they lie in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.classic.ground import check_ground_options, segment
from ogm.classic.moving import remove_moving
from ogm.classic.profiles import edges_of_drops
from ogm.core.annotations import Box
from ogm.core.belief import Cell
from ogm.core.pose import IDENTITY, Pose
from ogm.core.scan import Scan
from ogm.core.sensors import AnyScan
from ogm.kernels.labels import box_of_points
from ogm.labels.recipe import Recipe
from ogm.labels.teacher import Teacher, check_poses, frame_of

#: A moving object's returns stray outside its box (metres), since a sweep takes time.
_BOX_MARGIN = 0.5


class Returns(NamedTuple):
    """Positions seen from above, (n, 2), and which are obstacles and which ground. Some are neither.

    `heights` are above the ground; NaN where there is none, and on the edges of drops, which follow a scan's returns.
    """

    xy: NDArray[np.float64]
    obstacle: NDArray[np.bool_]
    ground: NDArray[np.bool_]
    heights: NDArray[np.float32]


@dataclass(frozen=True, kw_only=True)
class LidarRecipe(Recipe):
    """A recipe that starts by telling the teacher's obstacles from the ground. A planar scan has only obstacles."""

    ground: Any = "auto"
    height_band: tuple[float, float] = (0.3, 2.5)
    body: Any = "auto"

    def __post_init__(self) -> None:
        check_ground_options(self.ground, self.height_band, self.body)

    def _returns(self, scan: Scan, frame: Pose, *, drops: bool = True) -> Returns:
        """The returns of one teaching scan in a levelled frame."""
        found, xy = segment(scan, self.ground, self.height_band, self.body), returns_in(scan, frame)
        kinds = found.kinds
        heights = np.full(len(kinds), np.nan, np.float32) if found.heights is None else found.heights
        if drops and len(edges := edges_of_drops(scan, found, self.height_band[0])):
            xy = np.concatenate([xy, returns_in(Scan(edges, scan.pose), frame)])
            kinds = np.pad(kinds, (0, len(xy) - len(kinds)), constant_values=Cell.OCCUPIED)
            heights = np.pad(heights, (0, len(xy) - len(heights)), constant_values=np.nan)
        return Returns(xy, kinds == Cell.OCCUPIED.value, kinds == Cell.FREE.value, heights)

    def _standing(self, sweeps: Sequence[Scan]) -> Sequence[Scan]:
        """Sweeps that have no boxes to tell what moves, without what they show to move; others as they are."""
        if self.ground is None or len(sweeps) < 3 or boxes_of(first := sweeps[0]) is not None or is_planar(first):
            return sweeps
        return remove_moving(sweeps, ground=self.ground)

    def _returns_near(self, scan: AnyScan, teacher: Teacher) -> Returns:
        """The returns of the teacher's nearest scans, in the levelled frame of `scan`."""
        parts = [self._returns(each, frame_of(scan)) for each in nearest(scan, teacher)]
        return Returns(*map(np.concatenate, zip(*parts, strict=True)))


def nearest(scan: AnyScan, teacher: Teacher) -> list[Scan]:
    """The teacher's nearest scans, which are known to fit over `scan`."""
    scans = teacher.near(scan)
    for each in scans:
        check_poses(scan, each)
    return scans


def is_planar(scan: Scan) -> bool:
    """Whether all returns lie in the sensor's own plane."""
    return scan.points.shape[1] == 2 or not scan.points[:, 2].any()


def returns_in(scan: Scan, frame: Pose) -> NDArray[np.float64]:
    """The (x, y) of a scan's returns in a levelled frame."""
    matrix = (scan.pose or IDENTITY).relative_to(frame).matrix
    return scan.points @ matrix[:2, : scan.points.shape[1]].T + matrix[:2, 3]


def boxes_of(scan: AnyScan) -> tuple[Box, ...] | None:
    """A scan's boxes; None if it was not annotated."""
    return None if scan.annotations is None else scan.annotations.boxes


def box_numbers(xy: NDArray[np.float64], boxes: Sequence[Box], frame: Pose, margin: float) -> NDArray[np.int32]:
    """For each position in a levelled frame, the box that it lies in, grown by `margin` metres; or -1."""
    table = np.array([(box.pose.x, box.pose.y, box.pose.yaw, *box.size[:2]) for box in boxes]).reshape(-1, 5)
    table[:, :2] = (table[:, :2] - (frame.x, frame.y)) @ frame.matrix[:2, :2]
    table[:, 2] -= frame.yaw
    table[:, 3:] = table[:, 3:] / 2 + margin
    return box_of_points(np.ascontiguousarray(xy), table)


def in_moving_boxes(sweep: Scan, xy: NDArray[np.float64], max_speed: float) -> NDArray[np.bool_]:
    """Which world positions lie in a box of the sweep that is faster than `max_speed`."""
    moving = [box for box in boxes_of(sweep) or () if math.hypot(*(box.velocity or (0, 0))) > max_speed]
    return box_numbers(xy, moving, IDENTITY, _BOX_MARGIN) >= 0
