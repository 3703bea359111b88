"""The front end for 2-D lasers."""

from collections import deque

import numpy as np

from ogm.core.pose import Pose
from ogm.kernels import icp
from ogm.slam.estimate import Estimate, Passes


def match_laser(scans: Passes, threads: int) -> Estimate:
    """Match each scan against the last few."""
    poses, recent, pose = [], deque[np.ndarray](maxlen=25), Pose()
    for scan in scans.read("Matching"):
        points = scan.points[np.argsort(np.arctan2(scan.points[:, 1], scan.points[:, 0])), :2]
        surfels = icp.surfels_of(np.ascontiguousarray(points), 0.04)
        if recent:
            target, start = icp.merged(np.concatenate(recent), 0.05), np.array([pose.x, pose.y, pose.yaw])
            pose = Pose(*icp.align(surfels, target, start, np.full(3, 0.01), np.array([0.3, 0.15, 0.06]))[0])
        recent.append(np.hstack([pose.apply(surfels[:, :2]), Pose(yaw=pose.yaw).apply(surfels[:, 2:])]))
        poses.append(pose.matrix)
    return Estimate(np.array(poses), np.zeros(len(poses), bool), np.zeros(len(poses), bool))
