"""Pose files: KITTI's (a 3 x 4 matrix a row), TUM's (time, position and quaternion), and tables with named columns."""

from __future__ import annotations

import math
from array import array
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core.errors import RecordingError
from ogm.core.files import atomic
from ogm.core.files.damage import Damage
from ogm.core.files.limits import MAX_VALUE
from ogm.core.files.text import first_lines
from ogm.io.mistaken import refuse_pointer
from ogm.io.sheets import Sheet
from ogm.io.sheets.units import TOLERANCE, pose_roles, poses_of, seconds, times_of
from ogm.io.tables import DAMAGED_ROWS, data_rows, read_table

if TYPE_CHECKING:
    from ogm.io.trajectory import Trajectory

SUPPLY_POSES = "Supply a pose file (KITTI, TUM, or a CSV of time, x, y, yaw) with --poses FILE (poses= in Python)."
NO_POSE = "scans without a valid pose left out"

_TUM, _KITTI, _TIMED_KITTI, _FULL_MATRIX = 8, 12, 13, 16
_WIDTHS = (_TUM, _KITTI, _TIMED_KITTI, _FULL_MATRIX)
_NOT_RIGID = "is not a rotation and a translation, written row by row"
_NOT_UNIT = "the rotation is not a unit quaternion"


@dataclass(frozen=True)
class PoseFile:
    """The rows of a pose file, in the file's order."""

    path: Path
    #: (n, 4, 4) rigid transforms; NaN for a damaged row.
    matrices: NDArray[np.float64]
    #: (n,) seconds, or None if the file has none.
    times: NDArray[np.float64] | None

    @property
    def valid(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.matrices[:, 0, 0])

    def trajectory(self) -> Trajectory:
        from ogm.io.trajectory import Trajectory

        if self.times is None:
            raise RecordingError(
                f"{self.path}: holds poses without times. Give a TUM file, with rows of time x y z qx qy qz qw, "
                "or a CSV with the columns time, x, y and yaw_rad."
            )
        return Trajectory.from_matrices(self.times[self.valid], self.matrices[self.valid])


def read_trajectory(path: Path, damage: Damage | None = None) -> Trajectory:
    """The poses of a file that has times."""
    return read_poses(path, damage).trajectory()


def read_poses(
    path: Path, damage: Damage | None = None, *, meanings: Mapping[str, str] | None = None, decimal: str | None = None
) -> PoseFile:
    """Read a pose file by the names of its columns or else by their number. Without `damage`, this warns by itself."""
    found = damage or Damage(path)
    refuse_pointer(path)
    try:
        sheet = _sheet(path, meanings)
        if sheet and pose_roles(sheet.header.roles()):
            poses, lines = _by_name(sheet, found, decimal)
        else:
            poses, lines = _by_position(path, sheet, found)
    except OSError as error:
        raise RecordingError(f"{path}: the pose file cannot be read: {error.strerror}.") from error
    if poses.times is not None:
        lines = lines[poses.valid]
        check_order(poses.times[poses.valid], found, lambda row: f"{path}, line {lines[row]}", "poses")
    if damage is None:
        found.warn(2)
    return poses


def looks_like_poses(path: Path) -> bool:
    """Whether a file names the columns of a pose, or its rows of numbers are as long as one."""
    try:
        sheet, lines = _sheet(path, None), first_lines(path)
    except RecordingError:
        return False
    return bool(sheet and pose_roles(sheet.header.roles())) or data_rows(enumerate(lines))[0] in _WIDTHS


def check_order(times: NDArray[np.float64], damage: Damage, place: Callable[[int], str], what: str) -> None:
    """Count the times that fall or repeat."""
    steps = np.diff(times)
    for wrong, kind, cause in (
        (steps < 0, "out of time order", "falls"),
        (steps == 0, "with a repeated time", "repeats"),
    ):
        if wrong.any():
            damage.add(f"{what} {kind}", f"{place(int(np.argmax(wrong)) + 1)}: the time {cause}", wrong.sum())


def have_pose(
    trajectory: Trajectory, times: NDArray[np.float64], damage: Damage, name: Callable[[int], str], slack: float = 1e-3
) -> NDArray[np.bool_]:
    """Which scans the poses place, counting the others. Files round one stamp differently, by up to `slack` seconds."""
    first, last = trajectory.times[[0, -1]]
    outside = ~((times >= first - slack) & (times <= last + slack))
    in_gap = trajectory.in_gap(times, slack)
    for lost, where in ((outside, "outside the time that the poses cover"), (in_gap, "in a gap of the poses")):
        if lost.any():
            index = int(np.argmax(lost))
            damage.add(f"scans {where} left out", f"{name(index)}: no pose at {times[index]:.3f} s", lost.sum())
    return ~(outside | in_gap)


def interpolated(
    poses: PoseFile, times: NDArray[np.float64], damage: Damage, name: Callable[[int], str]
) -> NDArray[np.float64]:
    """The (n, 4, 4) poses at `times`; NaN, and counted, where there is none."""
    trajectory = poses.trajectory()
    if not have_pose(trajectory, times, Damage(""), name).any():
        raise RecordingError(
            f"{poses.path}: its times, {trajectory.times[0]:.3f} to {trajectory.times[-1]:.3f} s, cover none of the "
            f"scans', {times.min():.3f} to {times.max():.3f} s. Give poses on the same clock and in the same unit."
        )
    kept = have_pose(trajectory, times, damage, name)
    matrices = trajectory.at(times)
    matrices[~kept] = np.nan
    return matrices


def rigid(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    """(n, 4, 4) transforms from rows of 12 or 16 numbers, each with its rotation made exact; NaN if it has none."""
    matrices = np.tile(np.eye(4), (len(rows), 1, 1))
    matrices.reshape(-1, _FULL_MATRIX)[:, : rows.shape[1]] = rows
    rotations = np.nan_to_num(matrices[:, :3, :3]).clip(-2, 2)
    error = np.abs(rotations @ rotations.transpose(0, 2, 1) - np.eye(3)).max(axis=(1, 2))
    valid = (error <= TOLERANCE) & (matrices[:, 3] == (0, 0, 0, 1)).all(axis=1) & (np.abs(rows) < MAX_VALUE).all(axis=1)
    valid[valid] = np.linalg.det(rotations[valid]) > 0
    left, _, right = np.linalg.svd(rotations[valid])
    matrices[valid, :3, :3] = left @ right
    matrices[~valid] = np.nan
    return matrices


def _sheet(path: Path, meanings: Mapping[str, str] | None) -> Sheet | None:
    if sheet := Sheet.of(path, meanings):
        roles = sheet.header.roles()
        plain = {"x": "pose_x", "y": "pose_y", "z": "pose_z"} if "pose_x" not in roles else {}
        sheet.reassign_roles(plain | ({} if "yaw" in roles else {"angle": "yaw"}))
    return sheet


def _by_name(sheet: Sheet, damage: Damage, decimal: str | None) -> tuple[PoseFile, NDArray[np.int64]]:
    roles = sheet.header.roles()
    sheet.choose((*(("time", "nanoseconds") if "time" in roles else ()), *pose_roles(roles)), damage, decimal)

    def check(values: list[float]) -> None:
        if not sum(map(abs, values)) < MAX_VALUE:
            raise RecordingError("holds NaN, infinity or an empty cell")

    flat, numbers, width = array("d"), array("q"), len(sheet.columns)
    for number, _, row in sheet.rows(damage, check):
        flat.extend(row[0] if row else [math.nan] * width)
        numbers.append(number)
    table, lines = np.asarray(flat).reshape(-1, width), np.asarray(numbers)
    values = dict(zip(sheet.columns, table.T, strict=True))
    poses = PoseFile(
        sheet.path, poses_of(sheet, values, damage), times_of(sheet, values, damage) if "time" in values else None
    )
    _count_wrong(poses, table, lines, _NOT_UNIT, damage)
    return poses, lines


def _by_position(path: Path, sheet: Sheet | None, damage: Damage) -> tuple[PoseFile, NDArray[np.int64]]:
    # What is wrong with the whole file comes before what is wrong with a row.
    width, _ = data_rows(enumerate(first_lines(path)))
    if sheet and width not in _WIDTHS:
        raise RecordingError(
            f"{path}, line {sheet.header.line}: a pose needs the columns x, y and yaw (or qx, qy, qz and qw), "
            f"but there are only: {', '.join(sheet.header.names)[:200]}."
        )
    rows, lines = read_table(path, damage)
    if rows.shape == (4, 4):
        rows = rows.reshape(1, _FULL_MATRIX)
    if (width := rows.shape[1]) not in _WIDTHS:
        raise RecordingError(
            f"{path}, line {lines[0]}: has {width} values. A pose is 12 (KITTI: a 3 x 4 matrix by rows), 13 (a time "
            "and those) or 8 (TUM: time x y z qx qy qz qw). Other columns need names above them, as time,x,y,yaw_rad."
        )
    timed = width in (_TUM, _TIMED_KITTI)
    matrices = _from_tum(rows) if width == _TUM else rigid(rows[:, int(timed) :])
    poses = PoseFile(path, matrices, seconds(rows[:, 0]) if timed else None)
    cause = f"{_NOT_UNIT}. A TUM row is: time x y z qx qy qz qw" if width == _TUM else _NOT_RIGID
    _count_wrong(poses, rows, lines, cause, damage)
    return poses, lines


def _count_wrong(
    poses: PoseFile, rows: NDArray[np.float64], lines: NDArray[np.int64], cause: str, damage: Damage
) -> None:
    """Count rows of valid numbers that are no pose. Where most are such, the rest are poses only by chance."""
    readable = ~np.isnan(rows).any(axis=1)
    wrong = readable & ~poses.valid
    first = f"{poses.path}, line {lines[np.argmax(wrong)]}: {cause}"
    if 2 * wrong.sum() > readable.sum() or not poses.valid.any():
        raise RecordingError(f"{first}.")
    damage.add(DAMAGED_ROWS, first, wrong.sum())


def _from_tum(rows: NDArray[np.float64]) -> NDArray[np.float64]:
    from scipy.spatial.transform import Rotation

    valid = np.abs(np.linalg.norm(rows[:, 4:].clip(-2, 2), axis=1) - 1) <= TOLERANCE
    matrices = np.tile(np.eye(4), (len(rows), 1, 1))
    matrices[:, :3, :3] = Rotation.from_quat(np.where(valid[:, None], rows[:, 4:], 1.0)).as_matrix()
    matrices[:, :3, 3] = rows[:, 1:4]
    matrices[~valid] = np.nan
    return matrices


def write_tum(path: Path, times: ArrayLike, matrices: ArrayLike) -> None:
    """Write poses, (n, 4, 4), as rows of time, x, y, z and the quaternion x, y, z, w."""
    from scipy.spatial.transform import Rotation

    matrices = np.asarray(matrices)
    rows = np.column_stack([times, matrices[:, :3, 3], Rotation.from_matrix(matrices[:, :3, :3]).as_quat()])
    formats, header = ["%.6f"] * 4 + ["%.9f"] * 4, "time x y z qx qy qz qw"
    atomic.write_files({path: lambda stream: np.savetxt(stream, rows, formats, header=header)})
