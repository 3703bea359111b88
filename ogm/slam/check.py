"""A quick check of poses: do a sample of the scans, at those poses, see through each other's returns?"""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.pose import Pose
from ogm.core.recording import Recording
from ogm.core.scan import Scan
from ogm.slam.drift import misalignment
from ogm.slam.planar import Doubles, from_matrices, is_3d, levelled, nearest_returns
from ogm.slam.visibility import Views

# The scans to sample at most, and the returns in all of them, which limits the time spent on a lidar.
_MOST_SCANS, _MOST_RETURNS = 300, 600_000
# Each scan is compared with up to so many others, from so many metres round it.
_N_PARTNERS, _REACH = 8, 10.0
# A scan or a pair is judged by no fewer returns than this.
_MIN_JUDGED = 30
# The contradiction that a scan may show. A slice of a 3-D lidar's also holds foliage, slopes and traffic.
_LASER_TOLERANCE, _LIDAR_TOLERANCE = 0.3, 0.5
# Poses are poor if this share of the scans show more, or a smaller share contradict the others almost wholly.
_MANY, _FEW, _WHOLLY = 0.06, 0.01, 0.65
# Above this mean contradiction, so many pairs of scans are aligned. The poses drift if this share of them are off.
_SUSPECT, _N_PAIRS, _DRIFTING = 0.02, 100, 0.2
# Of a 3-D lidar's returns, those within this many metres of its height stand in for a laser's. Nearer ones than the
# second number may be of its own vehicle.
_SLAB, _NEAREST = 0.4, 1.0
# The usual ways to mount a laser, as roll and yaw in degrees.
_MOUNTINGS = [(roll, yaw) for roll in (0, 180) for yaw in (0, 180, 90, -90)]


@dataclass(frozen=True)
class Check:
    """For each scan that could be judged: its time, and how far it contradicts the scans near it, from 0 to 1.

    That is the lesser of two shares: of their returns that it sees through, and of its own that they see through.
    A wrong pose gives both. People, doors and a beam that meets the ground mostly give only one. Mild drift gives no
    more than people do, so it is told by the `misalignments` of pairs of scans, in metres.
    """

    times: Doubles
    contradictions: Doubles
    tolerance: float = _LASER_TOLERANCE
    misalignments: Doubles = field(default_factory=lambda: np.empty(0))

    @property
    def disagree(self) -> NDArray[np.bool_]:
        return self.contradictions > self.tolerance

    @property
    def is_poor(self) -> bool:
        return self.is_contradicted or self.drifts

    @property
    def drifts(self) -> bool:
        return bool(np.count_nonzero(self.misalignments) >= max(5, _DRIFTING * len(self.misalignments)))

    @property
    def is_contradicted(self) -> bool:
        n, rules = len(self.times), [(_MANY, self.tolerance), (_FEW, _WHOLLY)]
        return any((self.contradictions > level).sum() >= max(3, share * n) for share, level in rules)

    @property
    def mean(self) -> float:
        return float(self.contradictions.mean()) if len(self.times) else 0.0

    def describe(self, start: float) -> str:
        """What was found, with times counted from `start`."""
        n, n_off = len(self.times), self.disagree.sum()
        if self.is_contradicted:
            first = self.times[self.disagree][0] - start
            return f"{n_off} of {n} sampled scans contradict the poses, the first at {first:.1f} s"
        if self.drifts:
            off = self.misalignments[self.misalignments > 0]
            pairs = f"{len(off)} of {len(self.misalignments)} sampled pairs of scans"
            return f"the poses drift: the walls in {pairs} lie about {np.median(off):.2f} m apart"
        return f"{n - n_off} of {n} sampled scans agree with the poses"


def sample_of(scans: Recording) -> list[Scan]:
    """Scans of one sensor from all of the recording. Where few can be read, they come in pairs that overlap."""
    n, lag = 12, min(max(int(np.searchsorted(scans.times, scans.times[0] + 0.5)), 1), len(scans) // 2)
    with suppress(RecordingError):  # Damage is reported when all scans are read.
        middle = scans[len(scans) // 2]
        n = min(max(_MOST_RETURNS // max(len(middle.points), 1), n), _MOST_SCANS)
        if n < min(len(scans), _MOST_SCANS) and middle.pose and (earlier := scans[len(scans) // 2 - lag].pose):
            metres = math.hypot(middle.pose.x - earlier.x, middle.pose.y - earlier.y)
            lag = math.ceil(lag / max(2 * metres / _REACH, 1))
    if n >= min(len(scans), _MOST_SCANS):
        indices = np.linspace(0, len(scans) - 1, n).round().astype(int)
    else:
        indices = np.linspace(0, len(scans) - 1 - lag, n // 2).round().astype(int)[:, None] + (0, lag)
    return [scan for scan in scans.stream(np.unique(indices)) if isinstance(scan, Scan)]


def check_poses(sample: list[Scan], *, within: int = _MOST_SCANS, n_pairs: int = _N_PAIRS) -> Check:
    """Compare each scan with others that lie near it, and `within` so many places of it in the sample.

    If that leaves a doubt, up to `n_pairs` pairs of them are also aligned.
    """
    if not (sample := [scan for scan in sample if scan.pose is not None]):
        return Check(np.empty(0), np.empty(0))
    poses, numbers = from_matrices(np.array([scan.known_pose().matrix for scan in sample])), np.arange(len(sample))
    apart = np.abs(numbers - numbers[:, None])
    is_near = (np.hypot(*(poses - poses[:, None]).T[:2]) < _REACH) & (apart > 0) & (apart <= within)
    partners = [near[:: len(near) // (_N_PARTNERS + 1) + 1] for near in map(np.flatnonzero, is_near)]
    own, others = np.repeat(numbers, [len(each) for each in partners]), np.concatenate(partners)
    views = Views(returns := [_level_returns(scan) for scan in sample], poses)
    tallies = np.stack([views.tally(own, others), views.tally(others, own)], axis=1)
    on, through = np.array([[np.bincount(own, way, len(sample)) for way in counts] for counts in tallies])
    judged = (on + through).min(axis=0) >= _MIN_JUDGED
    times = np.array([scan.time for scan in sample])
    tolerance = _LIDAR_TOLERANCE if is_3d(sample[len(sample) // 2]) else _LASER_TOLERANCE
    check = Check(times[judged], (through[:, judged] / (on + through)[:, judged]).min(axis=0), tolerance)
    if check.mean < _SUSPECT or not n_pairs:
        return check
    pairs = np.column_stack([own, others])[tallies.sum(axis=0).min(axis=0) >= _MIN_JUDGED]
    some = pairs[np.random.default_rng(0).permutation(len(pairs))[:n_pairs]]
    found = np.array([misalignment(returns[i], poses[i], returns[j], poses[j]) for i, j in some])
    return replace(check, misalignments=found[np.isfinite(found)])


def likely_mounting(sample: list[Scan]) -> tuple[int, int] | None:
    """The roll and yaw in degrees at which a laser must sit on the body whose poses it has, if they are usual ones.

    None unless its scans then agree far better. Only scans close in time are compared, since the poses may drift too.
    """
    means = {}
    for roll, yaw in _MOUNTINGS:
        mounting = Pose(roll=math.radians(roll), yaw=math.radians(yaw))
        mounted = [scan.with_pose(scan.known_pose() @ mounting) for scan in sample]
        check = check_poses(mounted, within=24, n_pairs=0)
        means[roll, yaw] = check.mean if len(check.times) > len(sample) / 4 else 1.0
    best, second, *_ = sorted(means, key=means.__getitem__)
    return best if best != (0, 0) and means[best] < min(0.5 * means[0, 0], 0.7 * means[second]) else None


def _level_returns(scan: Scan) -> Doubles:
    points = scan.points @ levelled(scan)[1][:3, : scan.points.shape[1]].T
    level = points[np.abs(points[:, 2]) < _SLAB]
    return nearest_returns(level[np.hypot(level[:, 0], level[:, 1]) > _NEAREST]) if is_3d(scan) else level
