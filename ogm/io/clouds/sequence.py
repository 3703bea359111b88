"""Giving each cloud file its time and pose."""

import re
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.io.clouds.files import clouds_in
from ogm.io.poses import NO_POSE, PoseFile, interpolated, looks_like_poses
from ogm.io.sheets.units import seconds

_POSE_SUFFIXES = (".txt", ".tum", ".kitti", ".csv")


@dataclass
class Clouds:
    """Cloud files in the order measured, with their times and poses."""

    files: list[Path]
    #: None where nothing tells the time.
    times: NDArray[np.float64] | None
    #: (n, 4, 4), or None where there are none.
    poses: NDArray[np.float64] | None = None
    #: Where the poses come from.
    origin: str | None = None
    notes: list[str] = field(default_factory=list)
    #: Whether the points are in the world frame, so that `poses` do not say how the sensor moves.
    registered: bool = False

    def where(self, kept: NDArray[np.bool_]) -> "Clouds":
        poses = None if self.poses is None else self.poses[kept]
        times = None if self.times is None else self.times[kept]
        return replace(self, files=list(compress(self.files, kept)), times=times, poses=poses)

    def times_or_numbers(self) -> NDArray[np.float64]:
        return np.arange(len(self.files), dtype=np.float64) if self.times is None else self.times

    def duration(self) -> float | None:
        return None if self.times is None else float(np.ptp(self.times))


def by_name(files: list[Path]) -> Clouds:
    """The files without poses, ordered by the time stamps in their names if they have such."""
    stamps = [_stamp(file.name) for file in files]
    if None in stamps or len(set(stamps)) < len(stamps):
        return Clouds(files, None)
    times = seconds(np.array(stamps, dtype=np.float64))
    order = np.argsort(times, kind="stable")
    return Clouds([files[i] for i in order], times[order])


def _stamp(name: str) -> float | None:
    """The last number in a name, if it has a fraction or is as large as a Unix time."""
    if found := re.search(r"(?<!\d)(\d{10})[_-](\d{9}|\d{6})\D*$", name):
        return float(".".join(found.groups()))
    last = ["0", *re.findall(r"\d+(?:\.\d+)?", name)][-1]
    return float(last) if ("." in last or float(last) > 3e8) and float(last) < 1e19 else None


def pose_files_near(path: Path) -> list[Path]:
    """The pose files beside the clouds or, failing that, those named so beside their folder."""
    found = _pose_files_in(path if path.is_dir() else path.parent)
    above = path.resolve().parent
    # Poses beside a calib.txt are a camera's.
    if not found and path.is_dir() and not (above / "calib.txt").exists():
        found = _pose_files_in(above, "pose|traj")
    return found


def _pose_files_in(folder: Path, pattern: str = "") -> list[Path]:
    try:
        named = [file for file in clouds_in(folder, _POSE_SUFFIXES) if re.search(pattern, file.name.lower())]
        return [file for file in named if file.is_file() and looks_like_poses(file)]
    except PermissionError:
        return []


def with_poses(path: Path, clouds: Clouds, poses: PoseFile, damage: Damage) -> Clouds:
    """Match by time where both sides have one, else row by row."""
    if clouds.times is not None and poses.times is not None:
        return by_time(clouds.files, clouds.times, poses, damage)
    files = clouds.files
    if path.is_file() and len(poses.matrices) > 1:  # One cloud out of a folder takes its own row.
        files = by_name(clouds_in(path.parent, (path.suffix.lower(),))).files
    # With rows missing elsewhere than at a cut-off end, there is no telling which cloud has which.
    cut_off = len(files) > len(poses.matrices) and not poses.valid[-1]
    if (len(files) != len(poses.matrices) and not cut_off) or clouds.files[0] not in files:
        raise RecordingError(
            f"{poses.path}: has {len(poses.matrices):,} poses for {len(files):,} clouds. Give one row for each cloud, "
            "or poses with times and clouds named by their time stamps."
        )
    rows = np.array([files.index(path)] if path.is_file() else range(len(files)))
    sequence = by_row(clouds, rows, poses, damage)
    if poses.times is not None:
        sequence.times = np.maximum.accumulate(poses.times[rows[np.isin(rows, np.flatnonzero(poses.valid))]])
    return sequence


def by_row(clouds: Clouds, rows: NDArray[np.int64], poses: PoseFile, damage: Damage) -> Clouds:
    """Give each cloud the pose in its row, leaving out those whose row is damaged or missing."""
    kept = np.isin(rows, np.flatnonzero(poses.valid))
    first = f"{poses.path}: of its {len(poses.matrices):,} rows, there is none for {clouds.files[kept.argmin()].name}"
    if not kept.any():
        raise RecordingError(f"{first}. Is it this recording's?")
    damage.add(NO_POSE, first, np.count_nonzero(~kept))
    return replace(clouds.where(kept), poses=poses.matrices[rows[kept]], origin=f"{poses.path}, row by row")


def by_time(files: list[Path], times: NDArray[np.float64], poses: PoseFile, damage: Damage) -> Clouds:
    """Interpolate the poses at `times`, leaving out files that they do not cover."""
    matrices = interpolated(poses, times, damage, lambda number: str(files[number]))
    return Clouds(files, times, matrices, f"{poses.path}, interpolated by time").where(~np.isnan(matrices[:, 0, 0]))
