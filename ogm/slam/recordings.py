"""Scans as the matcher takes them: as one `Recording`, in which one sensor leads."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import OgmError
from ogm.core.recording import Loader, Recording
from ogm.core.sensors import is_radar, sensors_named


@dataclass
class InMemory(Loader):
    scans: list[Any]

    def load(self, number: int) -> Any:
        return self.scans[number]

    def only(self, numbers: NDArray[np.int64]) -> "InMemory":
        return InMemory([self.scans[number] for number in numbers])


def as_recording(scans: Iterable[Any]) -> Recording:
    """Any scans as a `Recording`. An iterator is read to its end, since matching takes several passes."""
    if isinstance(scans, Recording):
        return scans
    scans = list(scans)
    if wrong := [each for each in scans if not hasattr(each, "with_pose")]:
        raise OgmError(f"Scan matching takes a sequence of scans, but this holds a {type(wrong[0]).__name__}.")
    times, sensors, drives = ([getattr(scan, name) for scan in scans] for name in ("time", "sensor", "drive"))
    return Recording("the scans", InMemory(scans), times=times, sensors=sensors, drives=drives)


class _Joined(Loader):
    def __init__(self, parts: Sequence[Recording]) -> None:
        self._parts, self._starts = parts, np.cumsum([0, *map(len, parts)])

    def load(self, number: int) -> Any:
        part = self._part_of(number)
        return self._parts[part][number - self._starts[part]]

    def stream(self, numbers: Iterable[int]) -> Iterator[Any]:
        for part, run in groupby(numbers, self._part_of):
            yield from self._parts[part].stream([number - self._starts[part] for number in run])

    def _part_of(self, number: int) -> int:
        return int(self._starts.searchsorted(number, "right")) - 1


def joined(parts: Sequence[Recording]) -> Recording:
    """Recordings one after another as a single drive, under the name of the first."""
    times, sensors = (np.concatenate([getattr(part, name) for part in parts]) for name in ("times", "sensors"))
    whole = Recording(parts[0].source, _Joined(parts), times=times, sensors=sensors)
    whole.strict = parts[0].strict
    return whole


def leading_scan(scans: Recording, sensor: str | None = None) -> Any:
    """The first scan of the laser or lidar with the most returns, among those that `sensor` names; or None."""
    names = list(dict.fromkeys(scans.sensors)) if sensor is None else sensors_named(sensor, scans.sensors)
    if not names:
        raise OgmError(f"{scans.source}: has no sensor {sensor!r}, only {', '.join(dict.fromkeys(scans.sensors))}.")
    some = []
    for name in names:
        own = np.flatnonzero(scans.sensors == name)
        valid = (scan for scan in scans.stream(own) if not isinstance(scan, Exception))
        if (first := next(valid, None)) is not None and not is_radar(first):
            some.append(first)
    return max(some, key=lambda scan: len(scan.points), default=None)
