"""A PCD, PLY or ``.bin`` cloud, or a folder of them, with a pose file."""

from collections import Counter
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path

import numpy as np

from ogm.core.errors import OgmError, RecordingError
from ogm.core.files.damage import Damage
from ogm.core.pose import IDENTITY, Pose
from ogm.core.recording import Recording
from ogm.io.clouds import pcd
from ogm.io.clouds.files import SENSOR, CloudLoader, clouds_in, kind_of
from ogm.io.clouds.sensor import with_sensor
from ogm.io.clouds.sequence import Clouds, by_name, pose_files_near, with_poses
from ogm.io.overrides import restated
from ogm.io.poses import SUPPLY_POSES, read_poses
from ogm.io.summary import Names, OptionalPath, SensorSummary, Summary, select


def sniff(path: Path) -> bool:
    return bool(clouds_in(path) if path.is_dir() else kind_of(path))


def read(
    path: Path,
    damage: Damage,
    *,
    sensor: Names = None,
    drive: Names = None,
    poses: OptionalPath = None,
    floats_per_point: int | None = None,
    mount: Mapping[str, Pose] | None = None,
) -> Recording:
    if drive is not None:
        select(path, "drive", drive, [])
    sequence = _posed_sequence(path, _files(path, floats_per_point), poses, damage)
    notes = [f"Poses are from {sequence.origin}."] if sequence.origin else []
    loader, on_sensor = _loader(path, sequence, floats_per_point, mount, damage)
    # Any cloud answers to "lidar".
    if sensor is None or SENSOR not in ([sensor] if isinstance(sensor, str) else sensor):
        loader.sensor = loader.kind or SENSOR
    select(path, "sensor", sensor, [loader.sensor])
    notes += sequence.notes + on_sensor
    return restated(Recording(path, loader, times=loader.times, sensors=loader.sensor, notes=notes), mount or {}, {})


def describe(
    path: Path,
    *,
    poses: OptionalPath = None,
    floats_per_point: int | None = None,
    mount: Mapping[str, Pose] | None = None,
) -> Summary:
    files = _files(path, floats_per_point)
    sequence, problems, damage = by_name(files), [], Damage(path)
    kind, on_sensor = None, list[str]()
    try:
        sequence = _posed_sequence(path, files, poses, damage)
        loader, on_sensor = _loader(path, sequence, floats_per_point, mount, damage)
        kind = loader.kind
        loader.load(0)
    except RecordingError as error:
        problems.append(str(error))
    problems += damage.findings()
    sensors = (
        SensorSummary(kind or SENSOR, "radar point cloud" if kind else "point cloud", len(files), sequence.duration()),
    )
    notes, problems = (sequence.notes, problems) if sequence.origin else ([], problems + sequence.notes)
    return Summary("point clouds", sensors, sequence.origin, notes=(*notes, *on_sensor), problems=tuple(problems))


def _files(path: Path, floats_per_point: int | None) -> list[Path]:
    files = clouds_in(path) if path.is_dir() else [path]
    if not files:
        raise RecordingError(f"{path}: holds no .pcd, .ply or .bin files.")
    [(stem, count)] = Counter(file.stem for file in files).most_common(1)
    if count > 1:
        raise RecordingError(f"{path}: holds the cloud {stem!r} in {count} formats. Keep one format in a folder.")
    if floats_per_point is not None:
        if not isinstance(floats_per_point, Integral) or not 3 <= floats_per_point <= 1024:
            raise OgmError(f"floats_per_point must be a whole number from 3 to 1024, not {floats_per_point!r}.")
        if not any(kind_of(file) in ("bin", None) for file in files):
            raise RecordingError(
                f"{path}: --floats-per-point (floats_per_point=) does not apply, since only .bin clouds lack a header."
            )
    return files


def _posed_sequence(path: Path, files: list[Path], poses: OptionalPath, damage: Damage) -> Clouds:
    """Poses from the file given, else from the only one nearby, else from the clouds' own viewpoints."""
    sequence = by_name(files)
    candidates = pose_files_near(path) if poses is None else [Path(poses).expanduser()]
    if len(candidates) > 1:
        names = ", ".join(file.name for file in candidates[:5])
        raise RecordingError(f"{path}: has several pose files ({names}). Choose with --poses FILE (poses= in Python).")
    if candidates:
        return with_poses(path, sequence, read_poses(candidates[0], damage), damage)
    if any(_has_viewpoint(file) for file in files if file.suffix.lower() == ".pcd"):
        sequence.poses, sequence.origin = np.tile(np.eye(4), (len(files), 1, 1)), "each file's VIEWPOINT"
        sequence.registered = True
        sequence.notes.append("The points are taken to be in the world frame already, with the sensor at VIEWPOINT.")
    else:
        sequence.notes.append(f"There are no poses, which a map of several scans needs. {SUPPLY_POSES}")
    return sequence


def _has_viewpoint(file: Path) -> bool:
    try:
        return pcd.read_header(file).viewpoint != IDENTITY
    except (RecordingError, OSError):  # That is reported when its scan is loaded.
        return False


def _loader(
    path: Path, sequence: Clouds, floats_per_point: int | None, mount: Mapping[str, Pose] | None, damage: Damage
) -> tuple[CloudLoader, list[str]]:
    loader = CloudLoader.of([(None, sequence.files, sequence.times_or_numbers(), sequence.poses)], floats_per_point)
    moves = sequence.times is not None and sequence.poses is not None and not sequence.registered
    mounting = next(iter(mount.values())) if mount else IDENTITY
    return with_sensor(loader, path, loader.poses @ mounting.matrix if moves else None, damage)
