"""Closing loops among a 3-D lidar's key scans."""

from collections.abc import Sequence

import numpy as np

from ogm.slam.graph import Constraint, PoseGraph
from ogm.slam.lidar.odometry import KeyScan
from ogm.slam.lidar.registration import Cloud, Doubles, Submap, distance

#: The search reaches this many metres, plus this share of the path that links the two places.
_WINDOW = 1.0, 0.03
#: A step that rests on a guess counts as this many times as long, and as this many times less sure.
_WEAK = 10.0
#: The key scans to each side that make up a place, and how many back a visit counts as another one.
_N_BESIDE, _N_RECENT = 3, 12
_MIN_OVERLAP = 0.45


class KeyGraph:
    """The pose graph of the key scans."""

    def __init__(self, keys: Sequence[KeyScan]) -> None:
        self._keys, self._graph = keys, PoseGraph()
        self._graph.poses = [key.pose for key in keys]
        self.loops: list[Constraint] = []
        self._unconfirmed: Constraint | None = None
        #: Metres of path up to each key scan.
        self._travelled = np.zeros(len(keys))
        for new in range(1, len(keys)):
            step, doubt = np.linalg.inv(keys[new - 1].pose) @ keys[new].pose, _WEAK if keys[new].weak else 1.0
            self._graph.constraints.append(Constraint(new - 1, new, step, _information(keys[new]) / doubt**2))
            self._travelled[new] = self._travelled[new - 1] + doubt * np.linalg.norm(step[:3, 3])

    @property
    def poses(self) -> Doubles:
        """The key scans' poses with the loops so far closed, (n, 4, 4)."""
        return np.array(self._graph.poses)

    def close_loop_at(self, new: int) -> None:
        """Look for this key scan's place among the earlier ones, and correct the graph if it is found."""
        loop = self._find_loop(new)
        if loop is None:
            return
        poses, key, other = self._graph.poses, self._keys[new], self._unconfirmed
        found = poses[loop.first] @ loop.first_from_second
        # A large correction needs a second match that agrees, or else two alike streets could fold the map.
        if _are_near(found, poses[new], key):
            self._add(loop)
        elif other is not None and _are_near(
            found, poses[other.first] @ other.first_from_second @ np.linalg.inv(poses[other.second]) @ poses[new], key
        ):
            self._add(other, loop)
        else:
            self._unconfirmed = loop

    def _find_loop(self, new: int) -> Constraint | None:
        poses, key, travelled = self.poses, self._keys[new], self._travelled
        paths = travelled[new] - travelled[:new]
        for loop in self.loops:
            through = travelled[new] - travelled[loop.second] + np.abs(travelled[:new] - travelled[loop.first])
            paths = np.minimum(paths, through)
        distances = np.linalg.norm(poses[:new, :3, 3] - poses[new, :3, 3], axis=1)
        windows = _WINDOW[0] + _WINDOW[1] * paths
        # A place that the graph already links closely has nothing to add.
        is_wanted = (distances < windows + key.radius / 2) & (paths > 3 * (distances + key.radius))
        wanted = np.flatnonzero(is_wanted[:-_N_RECENT])
        if not len(wanted):
            return None
        old = int(wanted[distances[wanted].argmin()])
        visit = range(max(old - _N_BESIDE, 0), old + _N_BESIDE + 1)
        submap = Submap([self._cloud(number) for number in visit], list(poses[visit]))
        guess = poses[new].copy()
        guess[2, 3] = poses[old, 2, 3]  # The height drifts most, and the same place has the same height.
        cloud = self._cloud(new)
        matches = submap.search(cloud, guess, max_shift=windows[old], max_turn=min(0.1 + 0.0005 * paths[old], 0.6))
        if not matches or (best := matches[0]).overlap < _MIN_OVERLAP or len(best.free_axes):
            return None
        if any(each.overlap > 0.8 * best.overlap and not _are_near(each.pose, best.pose, key) for each in matches):
            return None
        return Constraint(old, new, np.linalg.inv(poses[old]) @ best.pose, _information(key), loop=True)

    def _cloud(self, number: int) -> Cloud:
        return Cloud(self._keys[number].points, self._keys[number].voxel_size)

    def _add(self, *loops: Constraint) -> None:
        self.loops += loops
        self._graph.constraints += loops
        self._graph.optimize(tolerance=1e-3)
        self._unconfirmed = None


def _information(key: KeyScan) -> Doubles:
    """A match is good to about a twentieth of a voxel, at the sensor and at the points."""
    sigma = key.voxel_size / 20
    return np.diag(np.repeat([1 / sigma, key.radius / sigma], 3) ** 2)


def _are_near(first: Doubles, second: Doubles, key: KeyScan) -> bool:
    return distance(first, second, key.radius) < 2 * key.voxel_size
