"""The scikit-learn face of scan matching."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from ogm.core.errors import OgmError, OgmWarning
from ogm.core.pose import IDENTITY, Pose
from ogm.core.recording import Recording
from ogm.core.threads import n_threads
from ogm.slam.check import Check, check_poses, sample_of
from ogm.slam.doppler import OverGround, has_raw_doppler
from ogm.slam.estimate import Estimate, Passes, ProgressBar, no_progress
from ogm.slam.laser import match_laser
from ogm.slam.lidar import match_lidar
from ogm.slam.placed import SensorPath, placed
from ogm.slam.planar import is_3d
from ogm.slam.recordings import as_recording, leading_scan

# With a first guess to fall back on, weak scans deserve a warning only if they are this share of all.
_WEAK_SHARE = {"with poses": 0.3, "without": 0.02}


@dataclass(eq=False, repr=False, kw_only=True)
class ScanMatcher(TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Better poses for scans, from the scans themselves: scan matching, loop closure and a pose graph.

    Poses that the scans have serve as the first guess, and the first of them fixes the frame. With none, the first
    scan lies at the origin. One laser or lidar is matched, and the rig's other sensors follow it through their
    mountings. Each drive is matched by itself. Only key scans are kept in memory.

    Scans that have `point_times` are deskewed with the path found, and `raw_radial_velocity` becomes
    `radial_velocity`. Radar alone gets no poses, but only that `radial_velocity`, through `ego_velocity`.

    Parameters
    ----------
    sensor : str, optional
        The sensor to match. By default it is the laser or lidar whose scans have the most returns.
    n_jobs : int, optional
        Threads, as in scikit-learn. The result does not depend on it.

    Attributes
    ----------
    n_loops_ : int
        The number of loop constraints that were found.
    lost_times_ : (n,) array
        The times of the scans that fit nowhere. They are left out, with a warning.

    Examples
    --------
    A laser moves 0.1 m a scan towards the corner of a room, and has no poses.

    >>> from ogm import Scan
    >>> angles = np.linspace(0.01, 1.56, 90)
    >>> ranges = [np.minimum((4 - 0.1 * i) / np.cos(angles), 3 / np.sin(angles)) for i in range(6)]
    >>> scans = [Scan.from_ranges(each, angles, None, 0.1 * i) for i, each in enumerate(ranges)]
    >>> [round(scan.pose.x, 2) for scan in ScanMatcher().fit_transform(scans)]
    [0.0, 0.1, 0.2, 0.3, 0.4, 0.5]
    """

    sensor: str | None = None
    n_jobs: int | None = None

    def fit(self, X: Iterable[Any], y: None = None, *, progress: ProgressBar = no_progress) -> Self:
        """Find the path of the scans `X`. ``progress(items, description, total)`` may wrap each pass in a bar."""
        scans, threads = as_recording(X), n_threads(self.n_jobs)
        if not len(scans):
            raise OgmError("There are no scans to match.")
        self.paths_: dict[str | None, SensorPath] = {}
        self.checks_: dict[str | None, Check] = {}
        self.n_loops_, self.lost_times_ = 0, np.empty(0)
        if has_raw_doppler(scans) and leading_scan(scans, self.sensor) is None:
            text = "radar alone gives no poses. Its own velocity is taken from its Doppler, to tell which returns move"
            warnings.warn(f"{scans.source}: {text}.", OgmWarning, stacklevel=2)
            return self
        for drive in dict.fromkeys(scans.drives):
            self._fit_drive(scans[scans.drives == drive], threads, progress)
        return self

    def transform(self, X: Iterable[Any]) -> Recording:
        """The scans in their order at the poses found, as a lazy `Recording`, without those that fit nowhere.

        `X` is what was fitted, a part of it, or other sensors' scans of the same drives. Scans of other drives are
        handed on as they are.
        """
        check_is_fitted(self)
        scans = as_recording(X)
        if not self.paths_:
            return scans.with_loader(OverGround(scans.loader))
        anchors, kept = np.zeros((len(scans), 4, 4)), np.ones(len(scans), bool)
        for drive in self.paths_.keys() & set(scans.drives):
            path, here = self.paths_[drive], scans.drives == drive
            anchors[here], kept[here] = path.at(scans.times[here]), path.covers(scans.times[here])
            _warn_if_outside(scans.source, scans.times[here], path)
            own = here & (scans.sensors == path.sensor)
            if np.array_equal(scans.times[own], path.times):  # Stamps may repeat or step back, so go by the order.
                anchors[own], kept[own] = path.poses, path.kept
        return placed(scans, anchors, self.paths_)[kept]

    def fit_transform(self, X: Iterable[Any], y: None = None, *, progress: ProgressBar = no_progress) -> Recording:
        """`fit` and then `transform`."""
        scans = as_recording(X)
        return self.fit(scans, progress=progress).transform(scans)

    def _fit_drive(self, scans: Recording, threads: int, progress: ProgressBar) -> None:
        first = leading_scan(scans, self.sensor)
        if first is None:
            raise OgmError(f"{scans.source}: poses can be estimated from a laser or a lidar, but not from radar alone.")
        scans = scans[scans.sensors == first.sensor]
        passes = Passes(scans, progress)
        # The first scan alone may be cut short, and lie in one plane.
        later = scans.stream([len(scans) // 2, len(scans) - 1])
        is_lidar = any(is_3d(scan) for scan in (first, *later) if not isinstance(scan, Exception))
        estimate = (match_lidar if is_lidar else match_laser)(passes, threads)
        _warn(scans.source, scans.times[passes.indices], estimate, has_poses=first.pose is not None)
        self.paths_[scans.drives[0]] = _path(scans, passes, estimate, getattr(first, "mounting", None))
        self.n_loops_ += estimate.n_loops
        self.lost_times_ = np.append(self.lost_times_, scans.times[passes.indices][estimate.lost])
        check = self.checks_[scans.drives[0]] = check_poses(sample_of(self.transform(scans)))
        if check.is_poor:
            _warn_of(
                scans.source,
                f"Even after matching, {check.describe(scans.times[0])}. The map may be wrong: a loop may have stayed "
                "open, or much of the scene moves",
            )


def _path(scans: Recording, passes: Passes, estimate: Estimate, mounting: Pose | None) -> SensorPath:
    """The estimate in the frame of the first pose, with rows also for the damaged scans that it skipped."""
    poses, given, kept = np.tile(np.eye(4), (len(scans), 1, 1)), None, np.zeros(len(scans), bool)
    if all(pose is not None for pose in passes.given):
        given = poses.copy()
        given[passes.indices] = [pose.matrix for pose in passes.given]
    first = int(np.argmin(estimate.lost))
    wanted, found = passes.given[first] or mounting or IDENTITY, Pose.from_matrix(estimate.poses[first])
    shift = Pose(wanted.x, wanted.y, wanted.yaw, z=wanted.z) @ Pose(found.x, found.y, found.yaw, z=found.z).inverse()
    poses[passes.indices], kept[passes.indices] = shift.matrix @ estimate.poses, ~estimate.lost
    return SensorPath(scans.sensors[0], scans.times, poses, kept, given, mounting)


def _warn(source: Any, times: NDArray[np.float64], estimate: Estimate, has_poses: bool) -> None:
    if estimate.lost.all():
        raise OgmError(f"{source}: no scan can be matched, so the poses cannot be estimated.")
    if estimate.lost.any():
        text = f"Left out {estimate.lost.sum():,} scans that fit nowhere, as when a robot is carried"
        _warn_of(source, f"{text}: {_spans(times, estimate.lost)}")
    weak = estimate.weak & ~estimate.lost
    if weak.mean() > _WEAK_SHARE["with poses" if has_poses else "without"]:
        _warn_of(
            source,
            f"{weak.sum():,} of {len(weak):,} scans do not fix the sensor's position, as in a bare corridor, "
            f"an open field or a crowd: {_spans(times, weak)}. The map may be wrong there, since the path "
            f"{'follows the recorded poses' if has_poses else 'is a guess'}",
        )


def _warn_if_outside(source: Any, times: NDArray[np.float64], path: SensorPath) -> None:
    """Sensors never start and stop at once, so a second at either end is not worth a word."""
    if n := np.sum((times < path.times.min() - 1) | (times > path.times.max() + 1)):
        _warn_of(
            source, f"Left out {n:,} scans from over 1 s before or after those of {path.sensor}, which was matched"
        )


def _warn_of(source: Any, text: str) -> None:
    warnings.warn(f"{source}: {text}.", OgmWarning, stacklevel=2)


def _spans(times: NDArray[np.float64], marked: NDArray[np.bool_]) -> str:
    """The longest runs of marked scans, in seconds from the start, or by number where the times say nothing."""
    runs = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2) - (0, 1)
    longest = runs[np.sort(np.argsort(runs[:, 0] - runs[:, 1], kind="stable")[:4])]
    more = f" and {len(runs) - 4} shorter stretches" * (len(runs) > 4)
    if times[-1] <= times[0]:
        return "scans " + ", ".join(f"{first} to {last}" for first, last in longest) + more
    return (
        ", ".join(f"{first:.1f} to {last:.1f} s" for first, last in times[longest] - times[0])
        + f" from the start{more}"
    )
