"""Scans at their new poses: those of the sensor that was matched, and those of the others on its rig."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import tee
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike, NDArray

from ogm.core.annotations import Annotations
from ogm.core.errors import OgmError
from ogm.core.files.damage import DamagedScanError
from ogm.core.pose import IDENTITY, Pose
from ogm.core.recording import Loader, Recording
from ogm.io.trajectory import Trajectory
from ogm.slam.doppler import ego_velocity
from ogm.slam.motion import Twist, holds_motion, sweep_of, without_motion

# In m/s.
_STANDING_SPEED = 0.1


@dataclass
class SensorPath:
    """Where the matched sensor was on one drive, with one row for each of its scans."""

    sensor: str
    times: NDArray[np.float64]
    #: (n, 4, 4). Those of scans that are not `kept` mean nothing.
    poses: NDArray[np.float64]
    kept: NDArray[np.bool_]
    #: The poses that the scans came with, if all had one, and ``body_from_sensor``, if it is known.
    given: NDArray[np.float64] | None
    mounting: Pose | None

    def at(self, times: ArrayLike) -> NDArray[np.float64]:
        """The sensor's poses at any times, (n, 4, 4). Just beyond the ends, it goes on as it moved there."""
        return self._matched.at(times)

    def covers(self, times: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which times lie on the path, and not next to a scan that was left out."""
        order, (start, end) = np.argsort(self.times, kind="stable"), self._matched.times[[0, -1]]
        is_kept = np.interp(times, self.times[order], self.kept[order].astype(np.float64)) == 1
        return is_kept & (((times >= start) & (times <= end)) | (len(self._matched.times) == 1))

    def offset_of(self, scan: Any) -> Pose:
        """Where a scan's sensor lies in the frame of the matched one."""
        if scan.sensor == self.sensor:
            return IDENTITY
        if self.mounting is not None and getattr(scan, "mounting", None) is not None:
            return scan.mounting.relative_to(self.mounting)
        if self.given is not None and scan.pose is not None:
            return scan.pose.relative_to(Pose.from_exact_matrix(self._given.at(scan.time)[0]))
        raise OgmError(
            f"Nothing says where {scan.sensor} is mounted beside {self.sensor}, whose scans were matched. "
            "Give both mountings with --mount, or read one sensor alone."
        )

    def twist_of(self, scan: Any, offset: Pose) -> Twist | None:
        """How a sensor at this offset moved during its scan. None if the path has only one time."""
        times, middle = self._matched.times, scan.time + sweep_of(scan)[0]
        if len(times) == 1:
            return None
        # Over a whole step, the velocity changes smoothly from one step to the next.
        half = max(0.05, np.median(np.diff(times[:20])) / 2)
        start, end = np.clip(np.clip(middle, times[0], times[-1]) + np.array([-half, half]), times[0], times[-1])
        before, after = self.at([start, end]) @ offset.matrix
        return Twist.between(before, after, end - start)

    @cached_property
    def _matched(self) -> Trajectory:
        return _extended(self.times[self.kept], self.poses[self.kept])

    @cached_property
    def _given(self) -> Trajectory:
        assert self.given is not None
        return _extended(self.times[self.kept], self.given[self.kept])


def _extended(times: NDArray[np.float64], poses: NDArray[np.float64]) -> Trajectory:
    """The trajectory, with its first and last step taken once more."""
    times, index = np.unique(times, return_index=True)
    poses = poses[index]
    if len(times) > 1:
        before, after = (poses[end] @ np.linalg.inv(poses[inner]) @ poses[end] for end, inner in ((0, 1), (-1, -2)))
        times = np.r_[2 * times[0] - times[1], times, 2 * times[-1] - times[-2]]
        poses = np.concatenate([[before], poses, [after]])
    return Trajectory.from_matrices(times, poses)


@dataclass
class Placed(Loader):
    """Loads `scans`, and moves each to its pose. `anchors` are the matched sensor's poses at their times."""

    scans: Recording
    anchors: NDArray[np.float64]
    paths: dict[str | None, SensorPath]

    def only(self, numbers: NDArray[np.int64]) -> "Placed":
        return replace(self, scans=self.scans[numbers], anchors=self.anchors[numbers])

    def load(self, number: int) -> Any:
        return self._placed(number, self.scans[number])

    def stream(self, numbers: Iterable[int]) -> Iterator[Any]:
        numbers, ahead = tee(numbers)
        for scan, number in zip(self.scans.stream(ahead), numbers, strict=True):
            yield scan if isinstance(scan, DamagedScanError) else self._placed(number, scan)

    def _placed(self, number: int, scan: Any) -> Any:
        if (path := self.paths.get(self.scans.drives[number])) is None:
            return scan
        offset = path.offset_of(scan)  # At any time t, this scan's sensor lies at path.at(t) @ offset.matrix.
        moved = scan.with_pose(Pose.from_exact_matrix(self.anchors[number] @ offset.matrix))
        if holds_motion(scan) and (twist := path.twist_of(scan, offset)) is not None:
            moved = without_motion(moved, twist)
        if scan.annotations is not None:
            moved.annotations = _moved(scan.annotations, moved.pose @ (scan.pose or IDENTITY).inverse())
        return moved


def as_standing(scans: Recording) -> Recording | None:
    """A radar's scans at the origin, if their raw Doppler shows that it stands. Else None."""
    some = scans.stream(range(0, len(scans), len(scans) // 50 + 1))
    velocities = [ego_velocity(scan) for scan in some if getattr(scan, "raw_radial_velocity", None) is not None]
    speeds = [np.linalg.norm(velocity) for velocity in velocities if velocity is not None]
    if 2 * len(speeds) <= len(velocities) or max(speeds) > _STANDING_SPEED:
        return None
    poses, kept = np.tile(np.eye(4), (len(scans), 1, 1)), np.ones(len(scans), bool)
    path = SensorPath(scans.sensors[0], scans.times, poses, kept, None, None)
    return placed(scans, poses, dict.fromkeys(scans.drives, path))


def placed(scans: Recording, anchors: NDArray[np.float64], paths: dict[str | None, SensorPath]) -> Recording:
    """The scans as `Placed` loads them."""
    loader = Placed(scans, anchors, paths)
    moved = Recording(scans.source, loader, times=scans.times, sensors=scans.sensors, drives=scans.drives)
    moved.notes, moved.strict = scans.notes, scans.strict
    return moved


def _moved(annotations: Annotations, new_from_old: Pose) -> Annotations:
    """Annotations keep their place as seen from the scan that they belong to."""
    boxes, area, turn = annotations.boxes, annotations.drivable_area, Pose(yaw=new_from_old.yaw)
    if boxes is not None:
        boxes = tuple(
            replace(box, pose=new_from_old @ box.pose, velocity=box.velocity and tuple(turn.apply(box.velocity)))
            for box in boxes
        )
    if area is not None:
        area = shapely.transform(area, new_from_old.levelled().apply)
    return replace(annotations, boxes=boxes, drivable_area=area)
