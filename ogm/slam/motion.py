"""A sensor's motion during a scan, and taking it out of the scan's points and Doppler values."""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ogm.core.radar_image import RadarImage
from ogm.core.sensors import AnyScan
from ogm.slam.doppler import compensated

Doubles = NDArray[np.float64]


class Twist(NamedTuple):
    """A steady motion, such as along an arc: m/s along the sensor's own axes and rad/s about them, (3,) each."""

    linear: Doubles
    angular: Doubles

    @classmethod
    def between(cls, before: Doubles, after: Doubles, seconds: float) -> Twist:
        """The motion that leads from one pose, (4, 4), to another in that time."""
        back = before[:3, :3].T
        turn = Rotation.from_matrix(back @ after[:3, :3]).as_rotvec()
        return cls(np.linalg.solve(_bend(turn), back @ (after - before)[:3, 3]) / seconds, turn / seconds)

    def step(self, seconds: float) -> Doubles:
        """The pose, (4, 4), that the sensor reaches in that time, in the frame that it has now."""
        step, turn = np.eye(4), self.angular * seconds
        step[:3, :3], step[:3, 3] = Rotation.from_rotvec(turn).as_matrix(), _bend(turn) @ self.linear * seconds
        return step

    def deskewed(self, points: Doubles, delays: NDArray[np.floating]) -> Doubles:
        """Points, (n, 2) or (n, 3), that were each measured `delays` seconds from now, in the sensor's present frame.

        This is the series of `step` to its second order: within 1 mm at 10 m for a turn of 5 degrees.
        """
        n, delays = points.shape[1], np.where(np.isfinite(delays), delays, 0)[:, None]
        spin = np.cross(self.angular, np.eye(3))
        velocities = points @ spin[:n] + self.linear
        return points + (delays * (velocities + delays / 2 * (velocities @ spin)))[:, :n]


STANDING = Twist(np.zeros(3), np.zeros(3))


def sweep_of(scan: AnyScan) -> tuple[float, float]:
    """The seconds from a scan's time to the middle of its `point_times`, and from the first of those to the last."""
    delays = getattr(scan, "point_times", None)
    if delays is None or not len(delays := delays[np.isfinite(delays)]):
        return 0.0, 0.0
    return float(delays.min() + delays.max()) / 2, float(np.ptp(delays))


def holds_motion(scan: AnyScan) -> bool:
    """Whether the sensor's own motion is still in a scan, because its reader had no poses to remove it with."""
    if isinstance(scan, RadarImage):
        return scan.motion is None and scan.azimuth_times is not None
    return scan.point_times is not None or scan.raw_radial_velocity is not None


def without_motion(scan: AnyScan, twist: Twist) -> AnyScan:
    """The scan deskewed, and with its Doppler over ground, for a sensor that moved so."""
    scan = copy.copy(scan)
    if isinstance(scan, RadarImage):
        scan.motion = float(twist.linear[0]), float(twist.linear[1]), float(twist.angular[2])
        return scan
    scan = compensated(scan, twist.linear)
    if scan.point_times is not None:
        scan.points, scan.point_times = twist.deskewed(scan.points, scan.point_times), None
    return scan


def _bend(turn: Doubles) -> Doubles:
    """What turns the length of a path along the sensor's axes into its chord: the left Jacobian of SO(3)."""
    angle, cross = max(float(np.linalg.norm(turn)), 1e-4), np.cross(np.eye(3), turn)
    return np.eye(3) + (1 - np.cos(angle)) / angle**2 * cross + (angle - np.sin(angle)) / angle**3 * cross @ cross
