"""Pose files: KITTI's (a 3 x 4 matrix a row) and TUM's (time, position and quaternion a row)."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.text import decoded
from ogm.io.tables import data_rows, is_number, read_table

if TYPE_CHECKING:
    from ogm.core.trajectory import Trajectory

_TUM, _KITTI, _FULL_MATRIX = 8, 12, 16
# Files round their rotations to a few digits; anything further off is not a rotation.
_TOLERANCE = 1e-2


@dataclass(frozen=True)
class PoseFile:
    """The rows of a pose file, in the file's order."""

    path: Path
    #: (n, 4, 4) rigid transforms.
    matrices: NDArray[np.float64]
    #: (n,) seconds; None for a KITTI file.
    times: NDArray[np.float64] | None

    def trajectory(self) -> Trajectory:
        from ogm.core.trajectory import Trajectory  # SciPy is slow to import.

        if self.times is None:
            raise RecordingError(
                f"{self.path}: holds poses without times. Give a TUM file, with rows of: time x y z qx qy qz qw."
            )
        return Trajectory.from_matrices(self.times, self.matrices)


def read_trajectory(path: Path) -> Trajectory:
    """The timed poses of a TUM file."""
    return read_poses(path).trajectory()


def read_poses(path: Path) -> PoseFile:
    """Read a KITTI or TUM pose file, told apart by the length of their rows."""
    try:
        rows, lines = read_table(path)
    except OSError as error:
        raise RecordingError(f"{path}: the pose file cannot be read: {error.strerror}.") from error
    if rows.shape == (4, 4):
        rows = rows.reshape(1, _FULL_MATRIX)
    if rows.shape[1] == _TUM:
        return PoseFile(path, _from_tum(path, rows, lines), seconds(rows[:, 0]))
    if rows.shape[1] in (_KITTI, _FULL_MATRIX):
        return PoseFile(path, rigid(path, rows, lines), None)
    raise RecordingError(
        f"{path}, line {lines[0]}: has {rows.shape[1]} values. A pose is 12 (KITTI: a 3 x 4 matrix, row by row) "
        "or 8 (TUM: time x y z qx qy qz qw)."
    )


def looks_like_poses(path: Path) -> bool:
    """Whether a file's first row of numbers is as long as a pose."""
    with decoded(path.open("rb")) as text:
        head = text.read(1 << 14).splitlines()
    first = [words for _, words in islice(data_rows(enumerate(head)), 1)]
    return any(len(words) in (_TUM, _KITTI, _FULL_MATRIX) and is_number(words[0]) for words in first)


def seconds(stamps: NDArray[np.float64]) -> NDArray[np.float64]:
    """Time stamps in seconds. Unix times in milli-, micro- or nanoseconds are known by their size."""
    for per_second in (1e9, 1e6, 1e3):
        if ((stamps > 3e8 * per_second) & (stamps < 1e10 * per_second)).all():
            return stamps / per_second
    return stamps


def rigid(path: Path, rows: NDArray[np.float64], lines: NDArray[np.int64]) -> NDArray[np.float64]:
    """(n, 4, 4) transforms from rows of 12 or 16 numbers, each with its rotation made exact."""
    matrices = np.tile(np.eye(4), (len(rows), 1, 1))
    matrices.reshape(-1, _FULL_MATRIX)[:, : rows.shape[1]] = rows
    rotations = matrices[:, :3, :3].clip(-2, 2)
    error = np.abs(rotations @ rotations.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
    wrong = (error > _TOLERANCE) | (np.linalg.det(rotations) < 0) | (matrices[:, 3] != (0, 0, 0, 1)).any(axis=1)
    if wrong.any():
        raise RecordingError(
            f"{path}, line {lines[np.argmax(wrong)]}: is not a rotation and a translation, written row by row."
        )
    left, _, right = np.linalg.svd(rotations)
    matrices[:, :3, :3] = left @ right
    return matrices


def _from_tum(path: Path, rows: NDArray[np.float64], lines: NDArray[np.int64]) -> NDArray[np.float64]:
    from scipy.spatial.transform import Rotation

    wrong = np.abs(np.linalg.norm(rows[:, 4:].clip(-2, 2), axis=1) - 1) > _TOLERANCE
    if wrong.any():
        raise RecordingError(
            f"{path}, line {lines[np.argmax(wrong)]}: the last four values are not a unit quaternion. "
            "A TUM row is: time x y z qx qy qz qw."
        )
    matrices = np.tile(np.eye(4), (len(rows), 1, 1))
    matrices[:, :3, :3] = Rotation.from_quat(rows[:, 4:]).as_matrix()
    matrices[:, :3, 3] = rows[:, 1:4]
    return matrices
