"""KITTI odometry: the data set's root, one sequence, or a sequence's velodyne folder."""

import os
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.core.files.text import fields, numbered_lines, uncommented
from ogm.core.recording import Recording
from ogm.io.channels import chosen_drives
from ogm.io.clouds.files import SENSOR, CloudLoader, clouds_in
from ogm.io.clouds.sequence import Clouds, by_row, by_time
from ogm.io.poses import SUPPLY_POSES, check_order, read_poses, rigid
from ogm.io.sheets import ASSUMED
from ogm.io.summary import Names, OptionalPath, SensorSummary, Summary, select
from ogm.io.tables import parse_rows, read_table

_AS_CLOUDS = "If the poses are the lidar's own, read the velodyne folder with --format clouds (format= in Python)."


def sniff(path: Path) -> bool:
    # Without any of these, a folder that is merely called velodyne is plain clouds.
    return path.is_dir() and any(
        folder.parent.name == "sequences" or (folder / "calib.txt").exists() or path.resolve().name != "velodyne"
        for folder in _sequences(path).values()
    )


def read(
    path: Path, damage: Damage, *, sensor: Names = None, drive: Names = None, poses: OptionalPath = None
) -> Recording:
    select(path, "sensor", sensor, [SENSOR])
    drives = {name: _posed_sequence(folder, poses, damage) for name, folder in _chosen(path, drive, poses).items()}
    notes = []
    for name, sequence in drives.items():
        notes += [f"Sequence {name}: poses are from {sequence.origin}."] if sequence.origin else sequence.notes
    parts = [(name, sequence.files, sequence.times_or_numbers(), sequence.poses) for name, sequence in drives.items()]
    loader = CloudLoader.of(parts, floats_per_point=4)
    names = np.array(list(drives), dtype=object)[loader.part]
    return Recording(path, loader, times=loader.times, sensors=SENSOR, drives=names, notes=notes)


def describe(path: Path, *, drive: Names = None, poses: OptionalPath = None) -> Summary:
    folders = _chosen(path, drive, poses)
    drives, problems, damage = [], [], Damage(path)
    for folder in folders.values():
        try:
            drives.append(sequence := _posed_sequence(folder, poses, damage))
            problems += sequence.notes
        except RecordingError as error:
            problems.append(str(error))
    problems += damage.findings()
    n_scans = sum(len(clouds_in(folder / "velodyne", (".bin",))) for folder in folders.values())
    duration = sum(sequence.duration() or 0 for sequence in drives) or None
    origins = "; ".join(sequence.origin for sequence in drives if sequence.origin) or None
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


def _chosen(path: Path, drive: Names, poses: object) -> dict[str, Path]:
    folders = _sequences(path)
    if not folders:
        raise RecordingError(f"{path}: has no velodyne folder, neither in itself nor in sequences/NN.")
    wanted = [] if drive is None else [drive] if isinstance(drive, str | int) else drive
    names = [name if name in folders else str(name).zfill(2) for name in wanted]
    return chosen_drives(path, folders, names, poses)


def _posed_sequence(folder: Path, poses: OptionalPath, damage: Damage) -> Clouds:
    """A scan's name is its row in the other files, so any part of a sequence can be read."""
    files = clouds_in(folder / "velodyne", (".bin",))
    if not files:
        raise RecordingError(f"{folder / 'velodyne'}: holds no .bin scans.")
    if stray := next((file for file in files if not file.stem.isdecimal()), None):
        raise RecordingError(f"{stray}: is not named by its number, as KITTI's scans are. {_AS_CLOUDS}")
    sequence = Clouds(files, None)
    if (times_file := folder / "times.txt").exists():
        sequence = _timed(files, times_file, damage)
    usual = (folder / "poses.txt", folder.parent.parent / "poses" / f"{folder.name}.txt")
    file = next(filter(Path.exists, usual), None) if poses is None else Path(poses).expanduser()
    if file is None:
        note = f"Sequence {folder.name} has neither poses.txt nor poses/{folder.name}.txt. {SUPPLY_POSES}"
        return replace(sequence, notes=[note])
    table = read_poses(file, damage)
    _check_camera_frame(file, table.matrices[table.valid], damage)
    if table.times is not None and sequence.times is not None:
        sequence = by_time(sequence.files, sequence.times, table, damage)
    else:
        sequence = replace(by_row(sequence, _rows(sequence.files), table, damage), origin=str(file))
    camera_from_lidar = _calibration(folder / "calib.txt")
    return replace(sequence, poses=np.linalg.inv(camera_from_lidar) @ np.asarray(sequence.poses) @ camera_from_lidar)


def _rows(files: list[Path]) -> NDArray[np.int64]:
    return np.array([min(int(file.stem), 2**62) for file in files])


def _timed(files: list[Path], table: Path, damage: Damage) -> Clouds:
    """The files that have a time in `table`."""
    values, lines = read_table(table, damage, one_column=True)
    rows = _rows(files).clip(max=len(values))
    times = np.append(values[:, 0], np.nan)[rows]
    kept = ~np.isnan(times)
    first = f"{table}: of its {len(values):,} rows, there is none for {files[kept.argmin()].name}"
    if not kept.any():
        raise RecordingError(f"{first}. Is it this sequence's?")
    damage.add("scans without a time left out", first, np.count_nonzero(~kept))
    check_order(times[kept], damage, lambda row: f"{table}, line {lines[rows[kept][row]]}", "scans")
    return Clouds(files, np.fmax.accumulate(times)).where(kept)


def _check_camera_frame(file: Path, matrices: NDArray[np.float64], damage: Damage) -> None:
    """A car drives along its camera's z, and along its lidar's x."""
    steps = np.einsum("nij,ni->nj", matrices[:-1, :3, :3], np.diff(matrices[:, :3, 3], axis=0))
    along_x, _, along_z = np.abs(steps).sum(axis=0)
    if along_x > 5 * along_z + 1:
        warning = "moves along x, but is read as KITTI's poses are: a camera's, which looks along z"
        damage.add(ASSUMED, f"{file}: {warning}. {_AS_CLOUDS}")


def _calibration(file: Path) -> NDArray[np.float64]:
    """``Tr``, which takes lidar points to the left camera's frame."""
    for number, line in numbered_lines(file) if file.exists() else ():
        if found := re.match(r"""\W*Tr\b[\s:;,"]*(.*)""", uncommented(line), re.IGNORECASE):
            [matrix] = rigid(parse_rows(file, [(number, fields(found[1]))], 12)[0])
            if np.isnan(matrix).any():
                raise RecordingError(f"{file}, line {number}: is not a finite rotation and translation, row by row.")
            return matrix
    raise RecordingError(
        f"{file}: {'has no line Tr' if file.exists() else 'is missing'}, so the camera's poses cannot be made the "
        f"lidar's. Take calib.txt from KITTI's separate archive data_odometry_calib.zip. {_AS_CLOUDS}"
    )
