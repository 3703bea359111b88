"""Poses in the plane, as arrays of x, y and yaw, and scans as seen in that plane."""

import math

import numpy as np
from numpy.typing import NDArray

from ogm.core.pose import IDENTITY
from ogm.core.scan import Scan

Doubles = NDArray[np.float64]


def compose(first: Doubles, step: Doubles) -> Doubles:
    """The pose that lies at `step` in the frame of `first`."""
    (x, y, yaw), (dx, dy, turn) = first.tolist(), step.tolist()
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([x + cos * dx - sin * dy, y + sin * dx + cos * dy, yaw + turn])


def between(first: Doubles, second: Doubles) -> Doubles:
    """`second` in the frame of `first`, with its yaw within half a turn."""
    (x, y, turn), cos, sin = (second - first).tolist(), math.cos(first[2]), math.sin(first[2])
    return np.array([cos * x + sin * y, cos * y - sin * x, math.remainder(turn, math.tau)])


def is_within(step: Doubles, metres: float, radians: float) -> bool:
    return math.hypot(step[0], step[1]) < metres and abs(step[2]) < radians


def to_matrices(poses: Doubles) -> Doubles:
    """(..., 3) as (..., 4, 4)."""
    matrices, cos, sin = np.tile(np.eye(4), (*poses.shape[:-1], 1, 1)), np.cos(poses[..., 2]), np.sin(poses[..., 2])
    matrices[..., 0, 0], matrices[..., 0, 1], matrices[..., 1, 0], matrices[..., 1, 1] = cos, -sin, sin, cos
    matrices[..., :2, 3] = poses[..., :2]
    return matrices


def from_matrices(matrices: Doubles) -> Doubles:
    """The position and heading, (..., 3), of (..., 4, 4)."""
    yaws = np.arctan2(matrices[..., 1, 0], matrices[..., 0, 0])
    return np.stack([matrices[..., 0, 3], matrices[..., 1, 3], yaws], axis=-1)


def levelled(scan: Scan) -> tuple[Doubles | None, Doubles]:
    """A scan's pose in the plane, if it has one, and ``level_from_sensor``, (4, 4): its height, roll and pitch."""
    pose = scan.pose or scan.mounting or IDENTITY
    cos, sin, tilt = math.cos(pose.yaw), math.sin(pose.yaw), pose.matrix.copy()
    tilt[:2, :3], tilt[:2, 3] = np.array([[cos, sin], [-sin, cos]]) @ tilt[:2, :3], 0
    return None if scan.pose is None else np.array([pose.x, pose.y, pose.yaw]), tilt


def nearest_returns(points: Doubles) -> Doubles:
    """The x and y of the nearest point in each half degree, in the order of their bearings, as a laser would see."""
    points = points[np.argsort(np.hypot(points[:, 0], points[:, 1])), :2]
    sectors = np.round(2 * np.degrees(np.arctan2(points[:, 1], points[:, 0])))
    return np.ascontiguousarray(points[np.unique(sectors, return_index=True)[1]])


def is_3d(scan: Scan) -> bool:
    """Whether a scan's points fill space. A 2-D laser's may come as a cloud too, but they lie in one plane."""
    if scan.points.shape[1] < 3 or len(scan.points) < 4:
        return False
    # The plane holds the sensor, unless the points were moved to the frame of a robot, which is level.
    spreads = np.sqrt(np.abs(np.linalg.eigvalsh(scan.points.T @ scan.points)))
    is_level = np.ptp(scan.points[:, 2]) < 0.02
    return bool(spreads[0] > 0.005 * spreads[2] and not is_level)
