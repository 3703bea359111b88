"""Following a 3-D lidar from scan to scan."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ogm.core.scan import Scan
from ogm.slam.lidar.registration import Cloud, Doubles, Match, Submap, distance, thinned
from ogm.slam.motion import STANDING, Twist, sweep_of

#: The key scans in the submap, and how many voxel sizes the points move from one to the next.
_N_RECENT, _KEY_DISTANCE = 8, 5
#: m/s². A path that needs more is not believed.
_MAX_ACCELERATION = 20.0
#: Seconds between scans whose times do not advance.
_USUAL_PERIOD = 0.1


class KeyScan(NamedTuple):
    """What is kept of a key scan, to close loops with."""

    points: NDArray[np.float32]
    voxel_size: float
    radius: float
    pose: Doubles
    #: Whether the path from the key scan before rests in part on a guess.
    weak: bool


class Step(NamedTuple):
    """Where a scan was, and the number of the last key scan up to it."""

    pose: Doubles
    key: int
    weak: bool


class _Sweep:
    """A scan as of the middle of its sweep, where an error in the deskewing does not shift its pose."""

    def __init__(self, scan: Scan, twist: Twist, cloud: Cloud) -> None:
        self.scan, self.twist, self.cloud = scan, twist, cloud
        self.middle, self.duration = sweep_of(scan)
        self.time = scan.time + self.middle

    def deskew(self, twist: Twist) -> None:
        self.twist, self.cloud = twist, _cloud(self.scan, twist, self.cloud.voxel_size) or self.cloud


def _cloud(scan: Scan, twist: Twist, voxel_size: float) -> Cloud | None:
    if scan.point_times is None:
        return thinned(scan.points, voxel_size)
    return thinned(twist.deskewed(scan.points, scan.point_times - sweep_of(scan)[0]), voxel_size)


class Odometry:
    """Matches each scan against the last few key scans. `steps` has an entry for each scan, None if it is lost."""

    def __init__(self) -> None:
        self.steps: list[Step | None] = []
        self.keys: list[KeyScan] = []
        self._recent = deque[Cloud](maxlen=_N_RECENT)
        self._twist, self._voxel_size, self._seconds = STANDING, 0.4, _USUAL_PERIOD
        self._usual_overlap, self._weak, self._weak_since_key = 1.0, False, False
        #: The scans placed, and those lost since the last of them.
        self._n_placed = self._n_lost = 0

    def add(self, scan: Scan) -> None:
        """Place the next scan."""
        step = None
        if (cloud := _cloud(scan, self._twist, self._voxel_size)) is not None:
            sweep, self._voxel_size = _Sweep(scan, self._twist, cloud), cloud.voxel_size
            step = self._follow(sweep) if self.keys else None
            if step is None and self._n_placed < 2:  # The first scan may be the bad one, as when it is cut short.
                step = self._start(sweep)
        self._n_lost = self._n_lost + 1 if step is None else 0
        self.steps.append(step)

    def _start(self, sweep: _Sweep) -> Step:
        self.steps = [None] * len(self.steps)
        self._last, self._pose, self._n_placed = sweep, _first_pose(sweep.scan, sweep.cloud), 1
        self._restart_keys(sweep.cloud)
        return Step(self._pose, 0, False)

    def _follow(self, sweep: _Sweep) -> Step | None:
        seconds = sweep.time - self._last.time if sweep.time > self._last.time else self._seconds
        before, now = self._last.scan.pose, sweep.scan.pose
        step = self._twist.step(seconds) if before is None or now is None else now.relative_to(before).matrix
        guess, is_given = self._pose @ step, before is not None and now is not None

        match = self._submap.align(sweep.cloud, guess)
        if self._n_placed > 1:
            match = self._deskew_again(sweep, match, guess, seconds)
        if self._is_in_doubt(match, sweep.cloud, guess):
            match = self._deskew_again(sweep, self._search(match, sweep.cloud, guess), guess, seconds)
        cloud = sweep.cloud
        if not match.is_lost:
            pose, weak = match.held_at(guess), match.is_weak
            weak |= not is_given and self._jumps(pose, seconds, cloud)
        elif is_given:
            pose, weak = guess, True
        else:
            return None

        self._twist = Twist.between(self._pose, pose, seconds)
        self._last, self._pose, self._seconds, self._weak = sweep, pose, seconds, weak
        self._n_placed += 1
        self._usual_overlap += max(0.3, 1 / (self._n_placed - 1)) * (match.overlap - self._usual_overlap)
        self._weak_since_key |= weak
        if distance(pose, self.keys[-1].pose, cloud.radius) > _KEY_DISTANCE * cloud.voxel_size:
            self._add_key(cloud)
        return Step(pose @ self._twist.step(-sweep.middle), len(self.keys) - 1, weak)

    def _is_in_doubt(self, match: Match, cloud: Cloud, guess: Doubles) -> bool:
        if self._n_lost > 10 and self._n_lost % 10:  # A search takes time, and the sensor may stay lost for good.
            return False
        is_far = distance(match.pose, guess, cloud.radius) > 2 * cloud.voxel_size
        return (
            self._n_placed == 1
            or match.is_lost
            or match.overlap < (0.9 if is_far else 0.8) * self._usual_overlap
            or ((self._weak or match.is_weak) and not cloud.is_bare)
        )

    def _search(self, match: Match, cloud: Cloud, guess: Doubles) -> Match:
        """A fit that is clearly better than `match`, or else that one."""
        others = [self._submap.align(cloud, self._pose), *self._submap.search(cloud, guess, max_turn=0.5)]
        # After a gap the guess is worth no more than the last pose, and the sensor may face anywhere.
        if match.is_lost and all(other.is_weak for other in others):
            others += self._submap.search(cloud, self._pose, max_turn=math.pi)
        best = max((other for other in others if not other.is_weak), key=lambda other: other.overlap, default=match)
        return best if match.is_weak or best.overlap > match.overlap + 0.03 else match

    def _deskew_again(self, sweep: _Sweep, match: Match, guess: Doubles, seconds: float) -> Match:
        """The fit once the sweep is deskewed with the motion that `match` shows, if that was not expected."""
        if match.is_lost or not sweep.duration:
            return match
        twist, half = Twist.between(self._pose, match.held_at(guess), seconds), sweep.duration / 2
        if self._n_placed == 1:  # The first sweep was taken as it came.
            self._last.deskew(twist)
            self._restart_keys(self._last.cloud)
            pose = self._pose @ twist.step(-self._last.middle)
            self.steps = [step and step._replace(pose=pose) for step in self.steps]
        elif distance(twist.step(half), sweep.twist.step(half), sweep.cloud.radius) < sweep.cloud.voxel_size / 4:
            return match
        sweep.deskew(twist)
        return self._submap.align(sweep.cloud, match.pose)

    def _jumps(self, pose: Doubles, seconds: float, cloud: Cloud) -> bool:
        """Whether nothing could have moved so: not in the time stated, nor in the usual time if the stamps are off."""
        expected = np.array([(self._pose @ self._twist.step(each))[:3, 3] for each in (seconds, self._seconds)])
        miss = np.linalg.norm(expected - pose[:3, 3], axis=1).min()
        return self._n_placed > 1 and bool(miss > cloud.voxel_size + _MAX_ACCELERATION * seconds**2)

    def _restart_keys(self, cloud: Cloud) -> None:
        self.keys.clear()
        self._recent.clear()
        self._add_key(cloud)

    def _add_key(self, cloud: Cloud) -> None:
        points = cloud.points.astype(np.float32)
        self.keys.append(KeyScan(points, cloud.voxel_size, cloud.radius, self._pose, self._weak_since_key))
        self._recent.append(cloud)
        self._submap = Submap(list(self._recent), [key.pose for key in self.keys[-_N_RECENT:]])
        self._weak_since_key = False


def _first_pose(scan: Scan, cloud: Cloud) -> Doubles:
    """A pose at the origin in a world whose z is up, by the scan's pose or mounting, or else by the ground."""
    pose = np.eye(4)
    if (stated := scan.pose or scan.mounting) is not None:
        pose[:3, :3] = stated.matrix[:3, :3]
        return pose
    normals = cloud.normals * np.sign(-np.einsum("ij,ij->i", cloud.normals, cloud.points))[:, None]
    floors = normals[normals[:, 2] > math.cos(math.radians(40))]
    if len(floors) > 0.1 * len(normals):
        agree = floors[:: len(floors) // 100 + 1] @ floors.T > math.cos(math.radians(3))
        ground = floors[agree[agree.sum(axis=1).argmax()]]
        up = ground.sum(axis=0)
        # A slight tilt is as likely the road's as the sensor's.
        if len(ground) > 0.1 * len(normals) and math.hypot(*up[:2]) > up[2] * math.tan(math.radians(5)):
            pose[:3, :3] = Rotation.align_vectors([0, 0, 1], up)[0].as_matrix()
    return pose
