"""Cloud files as scans."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.damage import DamagedScanError
from ogm.core.pose import IDENTITY, Pose
from ogm.core.recording import Loader
from ogm.core.scan import Scan
from ogm.io.clouds import pcd, ply
from ogm.io.clouds.raw import LayoutError, read_bin
from ogm.io.doppler import Convention
from ogm.io.mistaken import refuse_pointer
from ogm.io.ros.messages import INTENSITY, Columns, first_of, points_in
from ogm.io.ros.radar import Doppler

SENSOR = "lidar"
_INTENSITY = ("intensity", "scalar_intensity", "reflectance", "reflectivity", "i")


def clouds_in(folder: Path, suffixes: tuple[str, ...] = (".pcd", ".ply", ".bin")) -> list[Path]:
    """The cloud files of a folder in natural order (2 before 10), without hidden ones."""
    files = [file for file in folder.iterdir() if file.suffix.lower() in suffixes and not file.name.startswith(".")]
    return sorted((file for file in files if not file.is_dir()), key=_natural_key)


def _natural_key(file: Path) -> tuple[list[Any], str]:
    parts = re.split(r"(\d+)", file.name.lower())
    return [int(part) if position % 2 else part for position, part in enumerate(parts)], file.name


def kind_of(file: Path) -> str | None:
    """Whether a file is "pcd", "ply" or "bin". The name counts only where the content says nothing."""
    if ply.sniff(file):
        return "ply"
    if pcd.sniff(file):
        return "pcd"
    return {".pcd": "pcd", ".ply": "ply", ".bin": "bin"}.get(file.suffix.lower())


@dataclass
class CloudLoader(Loader):
    """One scan from each file."""

    #: The folder and the drive of each part of the recording.
    parts: list[tuple[Path, str | None]]
    floats_per_point: int | None
    # For each file:
    part: NDArray[np.int32]
    names: NDArray[np.bytes_]
    times: NDArray[np.float64]
    #: (n, 3, 4): the frame of its points in the world; NaN if that is unknown.
    poses: NDArray[np.float64]
    #: (n, 3): the sensor's velocity on its own axes, where the Doppler needs it.
    velocities: NDArray[np.float64] | None = None
    doppler: Doppler | None = None
    convention: Convention | None = None
    #: None stands for a lidar.
    kind: str | None = None
    sensor: str = SENSOR

    @classmethod
    def of(
        cls,
        drives: Sequence[tuple[str | None, list[Path], NDArray[np.float64], NDArray[np.float64] | None]],
        floats_per_point: int | None,
    ) -> "CloudLoader":
        """From each drive's name, its files (all in one folder), and their times and (n, 4, 4) poses."""
        names, files, times, poses = zip(*drives, strict=True)
        return cls(
            [(own[0].absolute().parent, name) for name, own in zip(names, files, strict=True)],
            floats_per_point,
            np.repeat(np.arange(len(names), dtype=np.int32), [*map(len, files)]),
            np.array([os.fsencode(file.name) for own in files for file in own]),
            np.concatenate(times),
            np.concatenate(
                [np.full((len(t), 3, 4), np.nan) if m is None else m[:, :3] for t, m in zip(times, poses, strict=True)]
            ),
        )

    def only(self, numbers: NDArray[np.int64]) -> "CloudLoader":
        arrays: dict[str, Any] = {name: own[numbers] for name, own in vars(self).items() if isinstance(own, np.ndarray)}
        return replace(self, **arrays)

    def file(self, number: int) -> Path:
        return self.parts[self.part[number]][0] / os.fsdecode(self.names[number])

    def load(self, number: int) -> Scan:
        file, (_, drive), rows = self.file(number), self.parts[self.part[number]], self.poses[number]
        pose = None if np.isnan(rows[0, 0]) else Pose.from_matrix(np.vstack([rows, (0, 0, 0, 1)]))
        try:
            points, columns, viewpoint = _read(file, self.floats_per_point)
        except OSError as error:
            raise DamagedScanError(f"{file}: cannot be read: {error.strerror}.") from error
        except LayoutError:
            raise
        except RecordingError as error:
            raise DamagedScanError(str(error)) from error
        values: dict[str, Any] = {"intensity": first_of(columns, _INTENSITY)}
        if self.kind == "radar":
            from ogm.core.sensors import RCS_FIELDS

            values = {"intensity": first_of(columns, _INTENSITY + INTENSITY), "rcs": first_of(columns, RCS_FIELDS)}
        if self.doppler is not None and self.convention is not None:
            with np.errstate(invalid="ignore", over="ignore"):
                rays = points_in(columns) - viewpoint.matrix[:3, 3]
            if (speeds := self.doppler.values(columns, rays)) is not None:
                velocity = None if self.velocities is None else self.velocities[number]
                values |= self.convention.keywords(speeds, rays, velocity)
        if viewpoint != IDENTITY:
            with np.errstate(invalid="ignore", over="ignore"):
                filler = ~points.any(axis=1, keepdims=True)
                points = np.where(filler, np.nan, viewpoint.inverse().apply(points))
            pose = pose and pose @ viewpoint
        return Scan(points, pose, self.times[number], sensor=self.sensor, drive=drive, kind=self.kind, **values)


def _read(file: Path, floats_per_point: int | None) -> tuple[NDArray[Any], Columns, Pose]:
    """Points, all fields and the sensor's pose among the points."""
    refuse_pointer(file)
    match kind_of(file):
        case "pcd":
            header, records = pcd.read_pcd(file)
            return *_columns(file, records), header.viewpoint
        case "ply":
            return *_columns(file, ply.read_ply(file)), IDENTITY
        case _:
            values = read_bin(file, floats_per_point)
            return values[:, :3], {"intensity": values[:, 3]} if values.shape[1] > 3 else {}, IDENTITY


def _columns(file: Path, records: NDArray[Any]) -> tuple[NDArray[Any], Columns]:
    columns = {name.lower(): records[name] for name in records.dtype.names or () if records[name].ndim == 1}
    if "x" not in columns or "y" not in columns:
        raise RecordingError(f"{file}: has no fields x and y, only {list(columns)}.")
    with np.errstate(invalid="ignore"):
        points = np.stack([columns[axis] for axis in "xyz" if axis in columns], axis=1)
    return points, columns
