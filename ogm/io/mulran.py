"""MulRan: one sequence, a folder of them, or a bare ``polar`` or ``polar_oxford_form`` folder."""

import math
import os
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.core.pose import Pose
from ogm.core.recording import Recording
from ogm.core.scan import Scan
from ogm.io import channels as data_set
from ogm.io import navtech
from ogm.io.channels import LIDAR, NO_POSES, RADAR_IMAGE, Channel, chosen_drives, drive_folders, numbered_files
from ogm.io.clouds.raw import read_floats
from ogm.io.ego_motion import MovingChannel, outside_vehicle
from ogm.io.poses import read_trajectory
from ogm.io.summary import Names, OptionalPath, Summary

#: The better first: it has each row's own time and angle.
_FORMS = ("polar_oxford_form", "polar")
_RADARS = tuple(f"{parent}{form}" for form in _FORMS for parent in ("sensor_data/radar/", "radar/", ""))
_LIDARS = ("sensor_data/Ouster", "Ouster")
_RESOLUTION, _LIDAR_RANGE = 200 / 3360, 120.0
#: The published calibration. The Ouster faces the rear, so its points are turned half round to have x forward.
_BASE_FROM_RADAR = Pose(1.50, -0.04, math.radians(0.9), z=1.97)
_BASE_FROM_LIDAR = Pose(1.7042, -0.021, math.radians(179.6654 - 180), z=1.8047)
#: A saloon's footprint around the base, which is the middle of its rear axle.
_CAR = (-1.2, 3.9), (-1.1, 1.1)
#: Nanoseconds. A smaller name is a frame number.
_EARLIEST = 10**18


class _Ouster(MovingChannel):
    def load(self, index: int) -> Scan:
        values = read_floats(self.file(index), 4).reshape(-1, 4)
        points = values[:, :3] * np.array([-1.0, -1.0, 1.0])
        kept = outside_vehicle(_BASE_FROM_LIDAR.apply(points), *_CAR)
        return self.lidar_scan(index, points[kept], _BASE_FROM_RADAR, intensity=values[kept, 3], range_max=_LIDAR_RANGE)


def sniff(path: Path) -> bool:
    # A folder that is merely called Ouster, with no poses or radar beside it, is plain clouds.
    return any(
        _radar_folder(path, folder) or (folder / "global_pose.csv").exists() or (folder / "sensor_data").is_dir()
        for folder in _sequences(path).values()
    )


def read(
    path: Path, damage: Damage, *, sensor: Names = None, drive: Names = None, poses: OptionalPath = None
) -> Recording:
    channels, notes = _channels(path, drive, poses, damage)
    return data_set.merged(path, damage, channels, sensor, notes)


def describe(path: Path, *, drive: Names = None, poses: OptionalPath = None) -> Summary:
    channels, notes = _channels(path, drive, poses, damage := Damage(path))
    return data_set.summarised(
        "MulRan", damage, channels, None if NO_POSES in notes else str(poses or "global_pose.csv"), notes
    )


def _sequences(path: Path) -> dict[str, Path]:
    path = Path(os.path.abspath(path))  # noqa: PTH100
    for inner in (*_RADARS, "sensor_data/radar", "sensor_data"):
        if path.match(inner) and path.is_dir():
            path = path.parents[inner.count("/")]
            break
    return drive_folders(
        path, [*(f"{inner}/*.[pP][nN][gG]" for inner in _RADARS), *(f"{inner}/*.[bB][iI][nN]" for inner in _LIDARS)]
    )


def _radar_folder(path: Path, sequence: Path) -> Path | None:
    folders = [path] if path.name in _FORMS else [sequence / inner for inner in _RADARS]
    return next((folder.absolute() for folder in folders if any(folder.glob("[0-9]*.[pP][nN][gG]"))), None)


def _channels(path: Path, drive: Names, poses: OptionalPath, damage: Damage) -> tuple[list[Channel], list[str]]:
    channels: list[Channel] = []
    notes = []
    for name, sequence in chosen_drives(path, _sequences(path), drive, poses).items():
        file = sequence / "global_pose.csv" if poses is None else Path(poses).expanduser()
        trajectory = read_trajectory(file, damage) if poses is not None or file.exists() else None
        notes += [] if trajectory else [NO_POSES]
        if folder := _radar_folder(path, sequence):
            files, stamps = numbered_files(folder, ".png")
            times, stamped = _radar_times(folder, files, stamps, damage), folder.name == _FORMS[0]
            files, times = list(compress(files, ~np.isnan(times))), times[~np.isnan(times)]
            if not stamped and (stamps < _EARLIEST).any():
                notes.append("The files are not named by time, so times are their numbers at 4 Hz.")
            radar = name, "radar", RADAR_IMAGE, times, files, folder, trajectory, _BASE_FROM_RADAR
            channels.append(navtech.NavtechChannel(*radar, resolution=_RESOLUTION, stamped=stamped))
        folder = next(filter(Path.is_dir, (sequence / inner for inner in _LIDARS)), None)
        if folder and path.name not in _FORMS:
            files, stamps = numbered_files(folder, ".bin")
            channels.append(_Ouster(name, "lidar", LIDAR, stamps / 1e9, files, folder, trajectory, _BASE_FROM_LIDAR))
    return channels, notes


def _radar_times(folder: Path, files: list[str], stamps: NDArray[np.int64], damage: Damage) -> NDArray[np.float64]:
    """The middle of each sweep. The data set names a file by its sweep's end."""
    if (stamps >= _EARLIEST).all():
        return stamps / 1e9 - navtech.PERIOD / 2
    if folder.name == _FORMS[0]:
        return np.array([_middle_time(folder / file, damage) for file in files])
    return stamps.astype(np.float64) * navtech.PERIOD


def _middle_time(file: Path, damage: Damage) -> float:
    try:
        return navtech.middle_time(file)
    except RecordingError as error:
        damage.add("damaged scans left out", str(error))
        return math.nan
