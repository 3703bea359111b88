"""A teacher's returns, sorted into ground and obstacles, and the boxes that they lie in."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.classic.ground import check_ground_options, classify_returns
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
    """Positions seen from above, (n, 2), and which are obstacles and which ground. Some are neither."""

    xy: NDArray[np.float64]
    obstacle: NDArray[np.bool_]
    ground: NDArray[np.bool_]


@dataclass(frozen=True, kw_only=True)
class LidarRecipe(Recipe):
    """A recipe that starts by telling the teacher's obstacles from the ground. A planar scan has only obstacles."""

    ground: Any = "auto"
    height_band: tuple[float, float] = (0.3, 2.5)
    body: Any = "auto"

    def __post_init__(self) -> None:
        check_ground_options(self.ground, self.height_band, self.body)

    def _returns(self, scan: Scan, frame: Pose) -> Returns:
        """The returns of one teaching scan in a levelled frame."""
        kinds = classify_returns(scan, ground=self.ground, height_band=self.height_band, body=self.body)
        return Returns(returns_in(scan, frame), kinds == Cell.OCCUPIED.value, kinds == Cell.FREE.value)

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
