"""Giving each cloud file its time and pose."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.pose import Pose
from ogm.io.clouds.files import clouds_in
from ogm.io.poses import PoseFile, looks_like_poses, seconds

SUPPLY_POSES = "Supply a KITTI or TUM pose file with --poses FILE (poses= in Python)."
_POSE_SUFFIXES = (".txt", ".tum", ".kitti", ".csv")
#: Seconds. File names and pose files round the same stamp differently.
_ROUNDING = 1e-3


@dataclass
class Placed:
    """Cloud files in the order measured, with their times and poses."""

    files: list[Path]
    #: None where nothing tells the time.
    times: NDArray[np.float64] | None
    poses: list[Pose | None]
    #: Where the poses come from.
    origin: str | None = None
    notes: list[str] = field(default_factory=list)
    #: Files left out because the poses do not cover their time.
    n_skipped: int = 0

    def times_or_numbers(self) -> NDArray[np.float64]:
        return np.arange(len(self.files), dtype=np.float64) if self.times is None else self.times

    def duration(self) -> float | None:
        return None if self.times is None else float(np.ptp(self.times))


def by_name(files: list[Path]) -> Placed:
    """The files without poses, ordered by the time stamps in their names if they have such."""
    stamps = [_stamp(file.name) for file in files]
    if None in stamps or len(set(stamps)) < len(stamps):
        return Placed(files, None, [None] * len(files))
    times = seconds(np.array(stamps, dtype=np.float64))
    order = np.argsort(times, kind="stable")
    return Placed([files[i] for i in order], times[order], [None] * len(files))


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


def with_poses(path: Path, clouds: Placed, poses: PoseFile) -> Placed:
    """Match by time where both sides have one, else row by row."""
    if clouds.times is not None and poses.times is not None:
        return by_time(clouds.files, clouds.times, poses)
    files = clouds.files
    if path.is_file() and len(poses.matrices) > 1:  # One cloud out of a folder takes its own row.
        files = by_name(clouds_in(path.parent, (path.suffix.lower(),))).files
    if len(files) != len(poses.matrices) or clouds.files[0] not in files:
        raise RecordingError(
            f"{poses.path}: has {len(poses.matrices):,} poses for {len(files):,} clouds. Give one row for each cloud, "
            "or a TUM file and clouds named by their time stamps."
        )
    rows = [files.index(path)] if path.is_file() else list(range(len(files)))
    times = clouds.times if poses.times is None else poses.times[rows]
    return Placed(clouds.files, times, [*map(Pose.from_matrix, poses.matrices[rows])], f"{poses.path}, row by row")


def by_time(files: list[Path], times: NDArray[np.float64], poses: PoseFile) -> Placed:
    """Interpolate the poses at `times`, leaving out files beyond either end."""
    trajectory = poses.trajectory()
    first, last = trajectory.times[[0, -1]]
    covered = (times >= first - _ROUNDING) & (times <= last + _ROUNDING)
    if not covered.any():
        raise RecordingError(
            f"{poses.path}: its times, {first:.3f} to {last:.3f} s, cover none of the clouds', "
            f"{times.min():.3f} to {times.max():.3f} s. Give poses on the same clock."
        )
    return Placed(
        [file for file, kept in zip(files, covered, strict=True) if kept],
        times[covered],
        [*map(Pose.from_matrix, trajectory.at(times[covered]))],
        f"{poses.path}, interpolated by time",
        n_skipped=int(np.count_nonzero(~covered)),
    )


def skipped_message(placed: Placed) -> str:
    total = placed.n_skipped + len(placed.files)
    return f"{placed.n_skipped} of {total} clouds lie outside the time that the poses cover, and are left out."
