"""The front end for 2-D lasers: odometry, loop closure, and a last match of every scan against all visits."""

import math

import numpy as np

from ogm.core.scan import Scan
from ogm.kernels import icp
from ogm.slam.estimate import Estimate, Passes
from ogm.slam.laser.loops import KeyGraph
from ogm.slam.laser.odometry import Odometry
from ogm.slam.laser.refinement import refined
from ogm.slam.laser.standing import stands
from ogm.slam.planar import Doubles, compose, levelled, to_matrices

# Returns are used this many metres apart, and up to this far.
_SPACING, _FURTHEST = 0.03, 60.0
# A loop is looked for at one key scan in this many.
_LOOP_EVERY = 3


def match_laser(scans: Passes, threads: int) -> Estimate:
    """Where a 2-D laser was at each scan. It is taken to move in a level plane."""
    sample = scans.sample()
    if len({scan.pose for scan in sample}) == 1 and stands(sample):
        poses = np.array([levelled(scan)[1] for scan in scans.read("Reading")])
        return Estimate(poses, np.zeros(len(poses), bool), np.zeros(len(poses), bool))

    odometry, tilts, sweeps = Odometry(), [], [_Sweep()]
    told_at_keys: list[Doubles | None] = []
    for scan in scans.read("Matching"):
        told, tilt = levelled(scan)
        sweeps.append(sweeps[-1].followed_by(scan, odometry.last_step))
        odometry.add(_surfels(scan, tilt, sweeps[-1].velocity), told)
        tilts.append(tilt)
        if len(odometry.keys) > len(told_at_keys):
            told_at_keys.append(told)
    steps, weak = odometry.steps, np.array([step.weak for step in odometry.steps])
    if not odometry.keys:
        return Estimate(to_matrices(np.array([step.pose for step in steps])) @ tilts, np.zeros_like(weak), weak)

    graph = KeyGraph(odometry.keys, None if any(each is None for each in told_at_keys) else np.array(told_at_keys))
    numbers = range(len(odometry.keys))[::-_LOOP_EVERY][::-1]
    for number in scans.progress(numbers, "Closing loops", len(numbers)):
        graph.close_loop_at(number)
    graph.tie_visits(threads)
    key_of = np.array([step.key for step in steps]).clip(0)
    weak |= graph.unlinked_keys()[key_of]

    again = zip(scans.read("Refining"), tilts, sweeps[1:], strict=True)
    poses, lost = refined(graph, steps, (_surfels(scan, tilt, sweep.velocity) for scan, tilt, sweep in again), threads)
    poses = np.array(
        [compose(pose, -each.middle * each.velocity) for pose, each in zip(poses, sweeps[1:], strict=True)]
    )
    return Estimate(to_matrices(poses) @ tilts, lost, weak, graph.n_loops)


class _Sweep:
    """The motion within a scan that has `point_times`. Such a scan is matched as of the middle of its sweep.

    There, an error in the velocity hardly moves the match, so that the two cannot drive each other to swing.
    """

    def __init__(self, time: float = -math.inf, seconds: float = math.inf) -> None:
        self.time, self.seconds, self.middle, self.velocity = time, seconds, 0.0, np.zeros(3)

    def followed_by(self, scan: Scan, last_step: Doubles) -> "_Sweep":
        """The next scan's sweep, if the laser goes on as in the step that led to this one."""
        sweep = _Sweep(scan.time, scan.time - self.time)
        if scan.point_times is not None and len(scan.points) and (span := float(np.ptp(scan.point_times))) > 0:
            sweep.middle, sweep.velocity = _middle(scan), last_step / max(self.seconds, span)
        return sweep


def _middle(scan: Scan) -> float:
    assert scan.point_times is not None
    return float(scan.point_times.min() + scan.point_times.max()) / 2


def _surfels(scan: Scan, tilt: Doubles, velocity: Doubles) -> Doubles:
    """A scan's surfels in its levelled frame. A laser that is far from level has none: it sees floor and ceiling."""
    if abs(tilt[2, 2]) < 0.9:
        return np.empty((0, 4))
    points = scan.points @ tilt[:2, : scan.points.shape[1]].T
    if scan.point_times is not None and velocity.any():
        delays = scan.point_times[:, None] - _middle(scan)
        points = points + delays * (velocity[:2] + velocity[2] * points[:, ::-1] * (-1, 1))
    points = points[np.hypot(points[:, 0], points[:, 1]) < _FURTHEST]
    return icp.surfels_of(points[np.argsort(np.arctan2(points[:, 1], points[:, 0]), kind="stable")], _SPACING)
