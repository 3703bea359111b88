"""Sensors on a moving car: where they are, how they move during a sweep, and which returns are the car's own."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.files.damage import Damage
from ogm.core.pose import IDENTITY, Pose
from ogm.core.scan import Scan
from ogm.io.channels import Channel
from ogm.io.poses import have_pose

if TYPE_CHECKING:
    from ogm.io.trajectory import Trajectory

# Times are stored to a microsecond, and Unix seconds round at a quarter of that.
_SLACK = 2e-6


@dataclass
class MovingChannel(Channel):
    """A sensor fixed to a body whose path may be known."""

    trajectory: Trajectory | None = None
    body_from_sensor: Pose = IDENTITY

    def usable(self, damage: Damage) -> NDArray[np.bool_]:
        usable = super().usable(damage)
        return usable if self.trajectory is None else have_pose(self.trajectory, self.times, damage, self.name, _SLACK)

    def pose(self, index: int) -> Pose | None:
        return None if self.trajectory is None else self._poses([self.times[index]])[0]

    def motion(self, index: int, span: float) -> tuple[float, float, float] | None:
        """The sensor's mean velocity along its own x and y, and its yaw rate, in the `span` seconds around a scan."""
        if self.trajectory is None:
            return None
        time = self.times[index]
        start, end = np.clip([time - span / 2, time + span / 2], *self.trajectory.times[[0, -1]])
        if end <= start:
            return None
        before, now, after = self._poses([start, time, end])
        before, after = before.relative_to(now), after.relative_to(now)
        x, y, yaw = np.array([after.x - before.x, after.y - before.y, after.yaw - before.yaw]) / (end - start)
        return x, y, yaw

    def lidar_scan(
        self,
        index: int,
        points: NDArray[np.float64],
        body_from_radar: Pose = IDENTITY,
        *,
        range_max: float,
        **values: Any,
    ) -> Scan:
        """A scan of points in the lidar's frame. Without poses they are moved to the radar's, to go with its scans."""
        mounting = self.body_from_sensor
        if self.trajectory is None:
            points, mounting = mounting.relative_to(body_from_radar).apply(points), body_from_radar
        pose, time = self.pose(index), self.times[index]
        scan = Scan(points, pose, time, sensor=self.sensor, drive=self.drive, kind="lidar", mounting=mounting, **values)
        return scan.with_range_max(range_max)

    def _poses(self, times: list[float]) -> list[Pose]:
        assert self.trajectory is not None
        return [Pose.from_matrix(matrix) @ self.body_from_sensor for matrix in self.trajectory.at(times)]


def deskewed(
    points: NDArray[np.float64], delays: NDArray[np.float64], motion: tuple[float, float, float]
) -> NDArray[np.float64]:
    """(n, 3) points, each measured `delays` seconds after the scan's time, in the sensor's frame at that time."""
    velocity_x, velocity_y, yaw_rate = motion
    cos, sin = np.cos(yaw_rate * delays), np.sin(yaw_rate * delays)
    x, y, z = points.T
    return np.column_stack([cos * x - sin * y + velocity_x * delays, sin * x + cos * y + velocity_y * delays, z])


def outside_vehicle(points: NDArray[np.float64], x: tuple[float, float], y: tuple[float, float]) -> NDArray[np.bool_]:
    """Which points lie outside the car's footprint, given in the points' frame."""
    return (points[:, 0] < x[0]) | (points[:, 0] > x[1]) | (points[:, 1] < y[0]) | (points[:, 1] > y[1])
