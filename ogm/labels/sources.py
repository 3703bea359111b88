"""Whatever a user calls a recording, as the scans of a sensor and of its teacher."""

import os
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ogm.core.errors import OgmError
from ogm.core.recording import Loader, Recording
from ogm.core.scan import Sweep
from ogm.core.sensors import sensors_named
from ogm.io import read_scans
from ogm.io.summary import Names


class Source(NamedTuple):
    """The scans of one recording that are to be labelled, and those that teach."""

    scans: Recording
    teacher: Recording


class _Held(Loader):
    def __init__(self, scans: list[Any]) -> None:
        self.scans = scans

    def load(self, number: int) -> Any:
        return self.scans[number]


class InMemory(Recording):
    """A list of scans as a recording. A part of it holds only its own scans, and so pickles only those."""

    def __init__(self, scans: list[Any]) -> None:
        times, sensors, drives = ([getattr(scan, name) for scan in scans] for name in ("time", "sensor", "drive"))
        super().__init__("The list of scans", _Held(scans), times=times, sensors=sensors, drives=drives)
        self._scans = scans

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) or np.ndim(index):
            return InMemory([self._scans[number] for number in self._numbers[index]])
        return super().__getitem__(index)


def open_sources(recording: Any, sensor: Names, teacher: Names, drive: Names) -> list[Source]:
    """One `Source` for each recording that has any of the drives."""
    recordings = _several(recording)
    if len(recordings) == 1 and not isinstance(recordings[0], Recording):
        return [_open(recordings[0], sensor, teacher, drive)]
    sources = [_open(each, sensor, teacher, None) for each in recordings]
    if drive is None:
        return sources
    present = dict.fromkeys(name for source in sources for name in source.scans.drives)
    wanted = []
    for name in _listed("drive", drive):
        # As in the readers, a split such as "train" stands for train_1, train_2 and so on.
        found = [name] if name in present else [each for each in present if each and each.startswith(f"{name}_")]
        if not found:
            raise OgmError(f"There is no drive {name!r}. Choose from: {', '.join(map(repr, present))}.")
        wanted += found
    return [
        Source(_of_drives(scans, wanted), _of_drives(teaching, wanted))
        for scans, teaching in sources
        if not set(wanted).isdisjoint(scans.drives)
    ]


def _several(recording: Any) -> list[Any]:
    if isinstance(recording, str | os.PathLike | Recording):
        return [recording]
    if not isinstance(recording, Iterable) or isinstance(recording, np.ndarray | bytes):
        raise OgmError(
            f"A recording is a path, a Recording or a list of scans, not a {type(recording).__name__}. "
            "Wrap arrays in Scan(points, pose, time, sensor=...)."
        )
    items = list(recording)
    if not items:
        raise OgmError("The recording is an empty list.")
    if all(isinstance(item, Sweep) for item in items):
        return [InMemory(items)]
    if any(isinstance(item, Sweep) for item in items):
        stray = next(item for item in items if not isinstance(item, Sweep))
        raise OgmError(f"A list of scans must hold only scans, but this one holds a {type(stray).__name__}.")
    return [each for item in items for each in _several(item)]


def _open(recording: Any, sensor: Names, teacher: Names, drive: Names) -> Source:
    def scans_of(what: str, names: Names) -> Recording:
        if isinstance(recording, Recording):
            return _of_sensors(recording, _listed(what, names))
        return read_scans(recording, sensor=names, drive=drive)

    scans = scans_of("sensor", sensor)
    return Source(scans, scans if teacher is None or teacher == sensor else scans_of("teacher", teacher))


def _listed(what: str, names: Any) -> list[str]:
    listed = list(names) if isinstance(names, list | tuple | np.ndarray) else [names]
    if not listed or not all(isinstance(name, str) for name in listed):
        raise OgmError(f"{what} must be a name or a list of names, not {names!r}.")
    return listed


def _of_sensors(recording: Recording, names: list[str]) -> Recording:
    present = list(dict.fromkeys(recording.sensors))
    chosen: set[str] = set()
    for name in names:
        found = sensors_named(name, present)
        if not found:
            remedy = " Name each scan's sensor, as in Scan(points, sensor='radar')." if "" in present else ""
            raise OgmError(
                f"{recording.source!s:.80} has no sensor {name!r}, only {', '.join(map(repr, present))}.{remedy}"
            )
        chosen.update(found)
    return recording[np.array([name in chosen for name in recording.sensors])]


def _of_drives(recording: Recording, drives: list[str]) -> Recording:
    return recording[np.array([name in drives for name in recording.drives], dtype=bool)]
