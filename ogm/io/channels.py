"""What the radar data sets share: a folder of drives, each with several sensors, each with a file a scan."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import OgmError, RecordingError
from ogm.core.files.damage import Damage, DamagedScanError
from ogm.core.recording import Loader, Recording
from ogm.core.scan import Sweep
from ogm.io.mistaken import refuse_pointer
from ogm.io.poses import check_order
from ogm.io.summary import Names, SensorSummary, Summary, select

POINT_RADAR, RADAR_IMAGE, LIDAR = "point radar", "radar image", "lidar"
NO_POSES = "No poses are recorded, and lidar points are in the radar's frame."


@dataclass
class Channel:
    """The scans of one sensor on one drive."""

    drive: str
    sensor: str
    kind: str
    times: NDArray[np.float64]
    files: list[str]
    folder: Path

    def load(self, index: int) -> Sweep:
        raise NotImplementedError

    def file(self, index: int) -> Path:
        return self.folder / self.files[index]

    def name(self, index: int) -> str:
        return str(self.file(index))

    def usable(self, damage: Damage) -> NDArray[np.bool_]:
        """Which scans can be placed. The others are counted, and so are times that fall or repeat."""
        check_order(self.times, damage, self.name, "scans")
        return np.ones(len(self.times), bool)


class _ChannelLoader(Loader):
    def __init__(self, channels: Sequence[Channel], places: NDArray[np.intp]) -> None:
        self.channels, self.places = channels, places

    def load(self, number: int) -> Sweep:
        which, index = self.places[number].tolist()
        channel = self.channels[which]
        try:
            refuse_pointer(channel.file(index))
            with np.errstate(invalid="ignore", over="ignore"):  # Scan drops and counts what is not finite.
                return channel.load(index)
        except OSError as error:
            file = error.filename or channel.file(index)
            raise DamagedScanError(f"{file}: cannot be read: {error.strerror or error}.") from error
        except RecordingError as error:
            if not str(error).startswith(channel.name(index)):
                raise  # A fault in the labels or the map is not this scan's.
            raise DamagedScanError(str(error)) from error
        except OgmError as error:
            raise DamagedScanError(f"{channel.file(index)}: {error}") from error


def merged(
    path: Path, damage: Damage, channels: Sequence[Channel], sensor: Names, notes: Iterable[str] = ()
) -> Recording:
    """The chosen sensors' scans: drive after drive, and in time order within each."""
    channels = _of_sensors(path, [channel for channel in channels if len(channel.times)], sensor)
    kept = [np.flatnonzero(channel.usable(damage)) for channel in channels]
    which = np.repeat(np.arange(len(channels)), [len(indices) for indices in kept])
    if not len(which):
        raise RecordingError(f"{path}: no scan lies within the time that the poses cover. Are they this drive's?")
    times = np.concatenate([channel.times[indices] for channel, indices in zip(channels, kept, strict=True)])
    drives, sensors = np.array([(channel.drive, channel.sensor) for channel in channels], dtype=object).T
    rank = {drive: place for place, drive in enumerate(dict.fromkeys(drives))}
    order = np.lexsort((times, np.array([rank[drive] for drive in drives])[which]))
    places = np.column_stack([which, np.concatenate(kept)])[order]
    return Recording(
        path,
        _ChannelLoader(channels, places),
        times=times[order],
        sensors=sensors[places[:, 0]],
        drives=drives[places[:, 0]],
        notes=dict.fromkeys(notes),
    )


def summarised(
    format: str, damage: Damage, channels: Sequence[Channel], poses: str | None, notes: Iterable[str] = ()
) -> Summary:
    by_sensor: dict[str, list[Channel]] = {}
    for channel in channels:
        if len(channel.times):
            channel.usable(damage)
            by_sensor.setdefault(channel.sensor, []).append(channel)
    sensors = tuple(
        SensorSummary(
            name,
            parts[0].kind,
            sum(len(part.times) for part in parts),
            sum(float(np.ptp(part.times)) for part in parts) or None,
        )
        for name, parts in by_sensor.items()
    )
    drives = tuple(dict.fromkeys(channel.drive for channel in channels))
    problems = damage.findings() + ([] if poses else [NO_POSES])
    others = tuple(note for note in dict.fromkeys(notes) if note != NO_POSES)
    return Summary(format, sensors, poses, drives=drives, notes=others, problems=tuple(problems))


def drive_folders(path: Path, markers: Sequence[str]) -> dict[str, Path]:
    """`path` itself if something in it matches one of the patterns `markers`, else those of its folders that do."""

    def marked(folder: Path) -> bool:
        return os.access(folder, os.R_OK | os.X_OK) and any(any(folder.glob(marker)) for marker in markers)

    if not path.is_dir():
        return {}
    path = Path(os.path.abspath(path))  # noqa: PTH100  A link keeps the name that its owner gave it.
    if marked(path):
        return {path.name: path}
    with os.scandir(path) as entries:
        folders = sorted(Path(entry) for entry in entries if entry.is_dir())
    return {folder.name: folder for folder in folders if marked(folder)}


def chosen_drives(path: Path, folders: dict[str, Path], drive: Names, poses: object = None) -> dict[str, Path]:
    names = select(path, "drive", drive, list(folders), list(folders))
    if poses is not None and len(names) > 1:
        raise RecordingError(f"{path}: a pose file serves one drive. Choose it with --drive (drive= in Python).")
    return {name: folders[name] for name in names}


def numbered_files(folder: Path, *suffixes: str) -> tuple[list[str], NDArray[np.int64]]:
    """The files named by a number, in its order, and those numbers. Of two with one number, the first suffix wins."""
    names = [file.name for file in folder.iterdir()] if folder.is_dir() else []
    found: dict[int, str] = {}
    for suffix in reversed(suffixes):
        stems = ((name[: -len(suffix)], name) for name in sorted(names) if name.lower().endswith(suffix))
        found |= {int(stem): name for stem, name in stems if stem.isdecimal() and int(stem) < 2**63}
    numbers = sorted(found)
    return [found[number] for number in numbers], np.array(numbers, dtype=np.int64)


def _of_sensors(path: Path, channels: Sequence[Channel], sensor: Names) -> list[Channel]:
    """The names radar and lidar stand for all sensors of their kind. A data set with one kind needs no choice."""
    if not channels:
        raise RecordingError(f"{path}: holds no radar or lidar scans. Is the data set extracted in full?")
    groups = ["lidar" if channel.kind == LIDAR else "radar" for channel in channels]
    kinds = sorted(set(groups), reverse=True)
    available = list(dict.fromkeys(kinds + sorted(channel.sensor for channel in channels)))
    names = select(path, "sensor", sensor, available, kinds if len(kinds) == 1 else ())
    return [channel for channel, group in zip(channels, groups, strict=True) if {channel.sensor, group} & {*names}]
