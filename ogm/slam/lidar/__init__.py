"""The front end for 3-D lidars: odometry against the last few key scans, and then loop closure among all of them."""

import numpy as np

from ogm.slam.estimate import Estimate, Passes
from ogm.slam.lidar.loops import KeyGraph
from ogm.slam.lidar.odometry import Odometry

#: A loop is looked for at one key scan in this many.
_LOOP_EVERY = 3


def match_lidar(scans: Passes, threads: int) -> Estimate:
    """Where a 3-D lidar was at each scan. Each match starts from the one before, so `threads` cannot help."""
    odometry = Odometry()
    for scan in scans.read("Matching"):
        odometry.add(scan)

    graph = KeyGraph(odometry.keys)
    numbers = range(len(odometry.keys))[::-_LOOP_EVERY][::-1]
    for number in scans.progress(numbers, "Closing loops", len(numbers)):
        graph.close_loop_at(number)

    corrections = [pose @ np.linalg.inv(key.pose) for pose, key in zip(graph.poses, odometry.keys, strict=True)]
    poses = np.array([np.eye(4) if step is None else corrections[step.key] @ step.pose for step in odometry.steps])
    lost = np.array([step is None for step in odometry.steps])
    weak = np.array([step is not None and step.weak for step in odometry.steps])
    return Estimate(poses, lost, weak, len(graph.loops))
