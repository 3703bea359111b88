"""What the user may state about any recording: where its sensors sit, their kinds, and the stretch of time to read."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.errors import OgmError, RecordingError
from ogm.core.pose import IDENTITY, Pose
from ogm.core.recording import Loader, Recording
from ogm.core.scan import KINDS, Scan

_Value = TypeVar("_Value")
#: Seconds. No recording lasts three years, so a larger start or end is a time stamp.
_STAMP = 1e8


def checked_mounts(mount: Any) -> dict[str, Pose]:
    """Each sensor's mounting as a pose."""
    return {name: _mounting(name, value) for name, value in _by_name("mount", mount, "Pose(x=0.2, yaw=3.14)").items()}


def checked_kinds(kind: Any) -> dict[str, str]:
    stated = _by_name("kind", kind, "'radar'")
    return {name: checks.choice(f"The kind of {name!r}", value, KINDS) for name, value in stated.items()}


def _by_name(option: str, given: Any, example: str) -> Mapping[str, Any]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise OgmError(f"{option} must be a dict by sensor name, as {{'/scan': {example}}}, not {given!r}.")
    return given


def _mounting(name: str, value: Any) -> Pose:
    if isinstance(value, Pose):
        return value
    if not isinstance(value, Sequence | np.ndarray) or len(value) != 6:
        raise OgmError(f"The mounting of {name!r} must be a Pose, or x, y, z, roll, pitch and yaw, not {value!r}.")
    x, y, z, roll, pitch, yaw = (checks.number(f"Each value in the mounting of {name!r}", each) for each in value)
    if abs(angle := max(roll, pitch, yaw, key=abs)) > 6.3:
        raise OgmError(
            f"The mounting of {name!r} has an angle of {angle:g}, but angles are in radians. "
            f"For degrees write {math.radians(angle):.5g}, or {angle:g}deg on the command line."
        )
    return Pose(x, y, yaw, z=z, roll=roll, pitch=pitch)


def by_sensor(path: Path | str, option: str, stated: Mapping[str, _Value], sensors: Iterable[str]) -> dict[str, _Value]:
    """What is stated for each of `sensors`, by its own name or else as "radar" or "lidar". Other names are errors."""
    from ogm.core.sensors import sensors_named  # It imports SciPy, which a laser log does not need.

    present, found = list(dict.fromkeys(sensors)), dict[str, _Value]()
    for name, value in sorted(stated.items(), key=lambda item: item[0] in present):
        if not (meant := sensors_named(name, present)):
            raise RecordingError(
                f"{path}: --{option} ({option}= in Python) names {name!r}, but the sensors read are: "
                f"{', '.join(present)}."
            )
        found |= dict.fromkeys(meant, value)
    return found


@dataclass
class _Restated(Loader):
    loader: Loader
    mounts: dict[str, Pose]
    kinds: dict[str, str]

    def load(self, number: int) -> Any:
        return self._restated(self.loader.load(number))

    def stream(self, numbers: Iterable[int]) -> Iterator[Any]:
        return (scan if isinstance(scan, Exception) else self._restated(scan) for scan in self.loader.stream(numbers))

    def only(self, numbers: NDArray[np.int64]) -> Loader | None:
        part = self.loader.only(numbers)
        return None if part is None else replace(self, loader=part)

    def _restated(self, scan: Any) -> Any:
        scan = copy.copy(scan)
        if isinstance(scan, Scan):
            scan.kind = self.kinds.get(scan.sensor, scan.kind)
        if (mounting := self.mounts.get(scan.sensor)) is not None:
            old_from_new = mounting.relative_to(scan.mounting or IDENTITY)
            scan.pose, scan.mounting = scan.pose and scan.pose @ old_from_new, mounting
            if getattr(scan, "motion", None) is not None:
                x, y, yaw_rate = scan.motion
                rotation = old_from_new.matrix[:3, :3]
                x, y, _ = np.array([x - yaw_rate * old_from_new.y, y + yaw_rate * old_from_new.x, 0]) @ rotation
                scan.motion = float(x), float(y), float(yaw_rate * rotation[2, 2])
        return scan


def restated(recording: Recording, mount: Mapping[str, Pose], kind: Mapping[str, str]) -> Recording:
    """The recording with these mountings and kinds. Where it knew no mounting, its poses are taken for the body's."""
    if not mount and not kind:
        return recording
    mounts = by_sensor(recording.source, "mount", mount, recording.sensors)
    kinds = by_sensor(recording.source, "kind", kind, recording.sensors)
    return recording.with_loader(_Restated(recording.loader, mounts, kinds))


def between(recording: Recording, start: float | None, end: float | None) -> Recording:
    """The scans from `start` to `end`: seconds after the first scan of their drive, or time stamps."""
    if (start is None and end is None) or not len(recording):
        return recording
    elapsed = recording.times.copy()
    for drive in dict.fromkeys(recording.drives):
        own = recording.drives == drive
        elapsed[own] -= elapsed[own].min()
    kept, asked = np.ones(len(recording), bool), []
    for name, value, sign in (("start", start, 1), ("end", end, -1)):
        if value is not None:
            value = checks.number(name, value, 0, closed=True)
            # Unix seconds round at a quarter of a microsecond.
            kept &= sign * ((recording.times if value > _STAMP else elapsed) - value) > -1e-6
            asked.append(f"--{name} {value:.15g}")
    if not kept.any():
        raise RecordingError(
            f"{recording.source}: no scan is left by {' and '.join(asked)} (start= and end= in Python). "
            f"They count seconds from the first scan, and the last is at {elapsed.max():.6g} s."
        )
    return recording[kept]
