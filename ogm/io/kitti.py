"""KITTI odometry: the data set's root, one sequence, or a sequence's velodyne folder."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core.damage import Damage
from ogm.core.errors import OgmWarning, RecordingError
from ogm.core.pose import Pose
from ogm.core.recording import Recording
from ogm.core.text import fields, read_text
from ogm.io.clouds.files import SENSOR, CloudLoader, clouds_in
from ogm.io.clouds.placing import SUPPLY_POSES, Placed, by_time, skipped_message
from ogm.io.poses import read_poses, rigid
from ogm.io.summary import SensorSummary, Summary, select
from ogm.io.tables import parse_rows, read_table

_AS_CLOUDS = 'If the poses are the lidar\'s own, read the velodyne folder with format="clouds".'


def sniff(path: Path) -> bool:
    # Without any of these, a folder that is merely called velodyne is plain clouds.
    return path.is_dir() and any(
        folder.parent.name == "sequences" or (folder / "calib.txt").exists() or path.resolve().name != "velodyne"
        for folder in _sequences(path).values()
    )


def read(
    path: Path,
    damage: Damage,
    *,
    sensor: str | Sequence[str] | None = None,
    drive: str | Sequence[str] | None = None,
    poses: str | os.PathLike[str] | None = None,
) -> Recording:
    select(path, "sensor", sensor, [SENSOR])
    drives = {name: _place(folder, poses) for name, folder in _chosen(path, drive, poses).items()}
    notes = []
    for name, placed in drives.items():
        notes += [f"Sequence {name}: poses are from {placed.origin}."] if placed.origin else placed.notes
        if placed.n_skipped:
            warnings.warn(f"{path}: {skipped_message(placed)}", OgmWarning, stacklevel=3)
    loader = CloudLoader(
        [file for placed in drives.values() for file in placed.files],
        [pose for placed in drives.values() for pose in placed.poses],
        np.concatenate([placed.times_or_numbers() for placed in drives.values()]),
        [name for name, placed in drives.items() for _ in placed.files],
        floats_per_point=4,
    )
    return Recording(path, loader, times=loader.times, sensors=SENSOR, drives=loader.drives, notes=notes)


def describe(
    path: Path, *, drive: str | Sequence[str] | None = None, poses: str | os.PathLike[str] | None = None
) -> Summary:
    folders = _chosen(path, drive, poses)
    drives, problems = [], []
    for folder in folders.values():
        try:
            drives.append(placed := _place(folder, poses))
            problems += placed.notes + ([skipped_message(placed)] if placed.n_skipped else [])
        except RecordingError as error:
            problems.append(str(error))
    n_scans = sum(len(clouds_in(folder / "velodyne", (".bin",))) for folder in folders.values())
    duration = sum(placed.duration() or 0 for placed in drives) or None
    origins = "; ".join(placed.origin for placed in drives if placed.origin) or None
    sensors = (SensorSummary(SENSOR, "point cloud", n_scans, duration),)
    return Summary("KITTI odometry", sensors, origins, drives=tuple(folders), problems=tuple(problems))


def _sequences(path: Path) -> dict[str, Path]:
    """The folder of each sequence at or under `path`. Links are not followed: people link velodyne folders in."""
    path = Path(os.path.abspath(path))  # noqa: PTH100
    if path.name == "velodyne":
        return {path.parent.name: path.parent}
    for pattern in ("velodyne", "[0-9][0-9]/velodyne", "sequences/*/velodyne", "dataset/sequences/*/velodyne"):
        if found := [folder.parent for folder in sorted(path.glob(pattern)) if folder.is_dir()]:
            return {folder.name: folder for folder in found}
    return {}


def _chosen(path: Path, drive: str | Sequence[str] | None, poses: object) -> dict[str, Path]:
    folders = _sequences(path)
    if not folders:
        raise RecordingError(f"{path}: has no velodyne folder, neither in itself nor in sequences/NN.")
    wanted = [] if drive is None else [drive] if isinstance(drive, str | int) else drive
    names = [name if name in folders else str(name).zfill(2) for name in wanted]
    names = select(path, "drive", names, list(folders), list(folders))
    if poses is not None and len(names) > 1:
        raise RecordingError(f"{path}: a pose file serves one sequence. Choose it with --drive (drive= in Python).")
    return {name: folders[name] for name in names}


def _place(folder: Path, poses: str | os.PathLike[str] | None) -> Placed:
    """A scan's name is its row in the other files, so any part of a sequence can be read."""
    files = clouds_in(folder / "velodyne", (".bin",))
    if not files:
        raise RecordingError(f"{folder / 'velodyne'}: holds no .bin scans.")
    if stray := next((file for file in files if not file.stem.isdecimal()), None):
        raise RecordingError(f"{stray}: is not named by its number, as KITTI's scans are. {_AS_CLOUDS}")
    times = None
    if (times_file := folder / "times.txt").exists():
        times = _rows_for(files, times_file, read_table(times_file, one_column=True)[0][:, 0])
    usual = (folder / "poses.txt", folder.parent.parent / "poses" / f"{folder.name}.txt")
    file = next(filter(Path.exists, usual), None) if poses is None else Path(poses).expanduser()
    if file is None:
        note = f"Sequence {folder.name} has neither poses.txt nor poses/{folder.name}.txt. {SUPPLY_POSES}"
        return Placed(files, times, [None] * len(files), notes=[note])
    table = read_poses(file)
    _check_camera_frame(file, table.matrices)
    if table.times is not None and times is not None:
        placed = by_time(files, times, table)
    else:
        placed = Placed(files, times, [*map(Pose.from_matrix, _rows_for(files, file, table.matrices))], str(file))
    camera_from_lidar = _calibration(folder / "calib.txt")
    lidar_from_camera = camera_from_lidar.inverse()
    placed.poses = [pose and lidar_from_camera @ pose @ camera_from_lidar for pose in placed.poses]
    return placed


def _rows_for(files: list[Path], table: Path, rows: NDArray[np.float64]) -> NDArray[np.float64]:
    if int(files[-1].stem) >= len(rows):
        raise RecordingError(f"{table}: has {len(rows):,} rows, so none for {files[-1].name}. Is it this sequence's?")
    return rows[[int(file.stem) for file in files]]


def _check_camera_frame(file: Path, matrices: NDArray[np.float64]) -> None:
    """A car drives along its camera's z, and along its lidar's x."""
    steps = np.einsum("nij,ni->nj", matrices[:-1, :3, :3], np.diff(matrices[:, :3, 3], axis=0))
    along_x, _, along_z = np.abs(steps).sum(axis=0)
    if along_x > 5 * along_z + 1:
        message = f"{file}: moves along x, but KITTI's poses are a camera's, which looks along z. {_AS_CLOUDS}"
        warnings.warn(message, OgmWarning, stacklevel=2)


def _calibration(file: Path) -> Pose:
    """``Tr``, which takes lidar points to the left camera's frame."""
    for number, line in enumerate(read_text(file).split("\n") if file.exists() else [], 1):
        if found := re.match(r"""\W*Tr\b[\s:;,"]*(.*)""", line.partition("#")[0], re.IGNORECASE):
            values, lines = parse_rows(file, [(number, fields(found[1]))], 12)
            if not np.isfinite(values).all():
                raise RecordingError(f"{file}, line {number}: holds NaN or infinity.")
            return Pose.from_matrix(rigid(file, values, lines)[0])
    raise RecordingError(
        f"{file}: {'has no line Tr' if file.exists() else 'is missing'}, so the camera's poses cannot be made the "
        f"lidar's. Take calib.txt from KITTI's separate archive data_odometry_calib.zip. {_AS_CLOUDS}"
    )
