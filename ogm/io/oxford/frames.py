"""Oxford's odometry and extrinsics. Its axes are x forward, y right, z down."""

from pathlib import Path

import numpy as np

from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.core.pose import Pose
from ogm.io.summary import OptionalPath
from ogm.io.tables import DAMAGED_ROWS, read_table
from ogm.io.trajectory import Trajectory

#: Metres above the road, which is the world's z = 0.
RADAR_HEIGHT = 1.9
#: x, y, z, roll, pitch and yaw in the stereo camera's frame, as the Oxford Robotics Institute publishes them.
_PUBLISHED = {
    "radar": (-0.71813, 0.12, -0.54479, 0, 0.05, 0),
    "velodyne_left": (-0.60072, -0.34077, -0.26837, -0.0053948, -0.041998, -3.1337),
    "velodyne_right": (-0.61153, 0.55676, -0.27023, 0.0027052, -0.041999, -3.1357),
}
_RADAR_AXES = Pose.from_matrix(np.diag([1, -1, -1, 1]))
#: Takes a Velodyne's points to our axes, and back. Both are mounted facing the rear.
LIDAR_AXES = Pose.from_matrix(np.diag([-1, 1, -1, 1]))
_COLUMNS = "source_timestamp, destination_timestamp, x, y, z, roll, pitch, yaw and two radar timestamps"


def extrinsics_folder(drive: Path, given: OptionalPath) -> Path | None:
    if given is None:
        return next(filter(Path.is_dir, (drive / "extrinsics", drive.parent / "extrinsics")), None)
    if not (folder := Path(given).expanduser()).is_dir():
        raise RecordingError(
            f"{folder}: is not a folder. --extrinsics names the one with radar.txt and velodyne_*.txt."
        )
    return folder


def radar_from_lidar(extrinsics: Path | None, lidar: str) -> Pose:
    """A Velodyne in the radar's frame, both with our axes."""
    return _RADAR_AXES @ _mount(extrinsics, lidar).relative_to(_mount(extrinsics, "radar")) @ LIDAR_AXES


def _mount(folder: Path | None, sensor: str) -> Pose:
    values = _PUBLISHED[sensor] if folder is None else read_table(folder / f"{sensor}.txt")[0].ravel().tolist()
    if len(values) != 6:
        raise RecordingError(f"{folder}/{sensor}.txt: has {len(values)} values, not the six x y z roll pitch yaw.")
    x, y, z, roll, pitch, yaw = values
    return Pose(x, y, yaw, z=z, roll=roll, pitch=pitch)


def read_odometry(file: Path, damage: Damage) -> tuple[Trajectory, dict[int, float]]:
    """The radar's path from the origin, and the middle of each sweep in seconds, by the number that names its file."""
    rows, lines = read_table(file, damage)
    if rows.shape[1] != 10:
        raise RecordingError(f"{file}, line {lines[0]}: has {rows.shape[1]} values, not the ten {_COLUMNS}.")
    order = np.argsort(rows[:, 0], kind="stable")[: np.count_nonzero(~np.isnan(rows[:, 0]))]
    rows, lines = rows[order], lines[order]
    ends, starts = rows[:, 0] / 1e6, rows[:, 1] / 1e6
    wrong = (ends <= starts) | (starts < np.append(-np.inf, ends[:-1]))
    first = f"{file}, line {lines[np.argmax(wrong)]}: its times repeat or do not follow on"
    if 2 * wrong.sum() > len(wrong):
        raise RecordingError(
            f"{first}. A row is {_COLUMNS}, with times in whole microseconds, which a spreadsheet rounds."
        )
    damage.add(DAMAGED_ROWS, first, wrong.sum())
    rows, lines, ends, starts = rows[~wrong], lines[~wrong], ends[~wrong], starts[~wrong]
    gaps = np.append(0, starts[1:] - ends[:-1])
    first = f"{file}, line {lines[np.argmax(gaps > 0)]}: the odometry has gaps, {gaps.sum():.2f} s in all"
    damage.add("gaps bridged at constant speed", first, np.count_nonzero(gaps))
    forward, left, turn = (rows[:, [2, 3, 7]] * (1, -1, -1)).T * (1 + gaps / (ends - starts))
    yaw = np.append(0, np.cumsum(turn))
    xy = np.append(0, np.cumsum((forward + 1j * left) * np.exp(1j * yaw[:-1])))
    positions = np.column_stack([xy.real, xy.imag, np.full(len(xy), RADAR_HEIGHT)])
    quaternions = np.column_stack([np.zeros((len(yaw), 2)), np.sin(yaw / 2), np.cos(yaw / 2)])
    middles = dict(zip(map(int, rows[:, 8:].ravel()), (rows[:, :2].ravel() / 1e6).tolist(), strict=True))
    return Trajectory(np.append(starts[0], ends), positions, quaternions), middles
