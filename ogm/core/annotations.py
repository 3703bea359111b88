"""Boxes and drivable area, from a data set's labellers or from the simulator."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core import checks
from ogm.core.pose import Pose

if TYPE_CHECKING:
    from shapely import Geometry, Polygon


@dataclass(frozen=True)
class Box:
    """An object's oriented box.

    Parameters
    ----------
    pose : Pose
        The box's centre and heading.
    size : (float, float, float)
        Length (along the box's x), width and height in metres.
    category : str
        The data set's own name for the kind of object.
    movable : bool
        Whether it can move by itself: vehicles, people and animals, parked or not.
    velocity : (float, float) or None
        m/s along the world's x and y; None where unknown.
    name : str
        The same for one object in every frame.

    Examples
    --------
    >>> Box(Pose(10, 0), (4.0, 2.0, 1.5)).footprint().area
    8.0
    """

    pose: Pose
    size: tuple[float, float, float]
    _: KW_ONLY
    category: str = ""
    movable: bool = True
    velocity: tuple[float, float] | None = None
    name: str = ""

    def __post_init__(self) -> None:
        length, width, height = (checks.number("A box's size", side, 0) for side in self.size)
        object.__setattr__(self, "size", (length, width, height))

    def contains(self, points: ArrayLike, margin: float = 0.0) -> NDArray[np.bool_]:
        """Which of (n, 3) points lie in the box grown by `margin` metres; which of (n, 2) in its footprint."""
        points = np.asarray(points, dtype=np.float64)
        n = points.shape[-1]
        local = (self.pose if n == 3 else self.pose.levelled()).inverse().apply(points)
        return np.asarray((np.abs(local) <= np.array(self.size[:n]) / 2 + margin).all(axis=-1))

    def footprint(self) -> Polygon:
        """The box seen from above."""
        from shapely import Polygon

        corners = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)]) * self.size[:2] / 2
        return Polygon(self.pose.levelled().apply(corners))


@dataclass(frozen=True, kw_only=True)
class Annotations:
    """What is known of the scene at a scan's time, in the world frame (the sensor's, if the scan has no pose).

    Parameters
    ----------
    boxes : tuple of Box, or None
        None means that this scan was not labelled; an empty tuple, that there is nothing.
    drivable_area : Shapely geometry or None

    Examples
    --------
    >>> len(Annotations(boxes=(Box(Pose(10, 0), (4.0, 2.0, 1.5)),)).boxes)
    1
    """

    boxes: tuple[Box, ...] | None = None
    drivable_area: Geometry | None = None
