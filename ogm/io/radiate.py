"""RADIATE: one sequence, or a folder of them."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core.annotations import Annotations, Box
from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.core.files.limits import MAX_CLOUD_BYTES
from ogm.core.files.text import numbered_lines, read_text, uncommented
from ogm.core.pose import IDENTITY, Pose
from ogm.core.recording import Recording
from ogm.core.scan import Scan
from ogm.io import channels as data_set
from ogm.io.channels import LIDAR, NO_POSES, RADAR_IMAGE, Channel, chosen_drives, drive_folders, numbered_files
from ogm.io.ego_motion import MovingChannel, outside_vehicle
from ogm.io.json_files import expecting_schema, read_json
from ogm.io.navtech import NavtechChannel
from ogm.io.poses import read_trajectory
from ogm.io.summary import Names, OptionalPath, Summary
from ogm.io.tables import DAMAGED_ROWS, read_table

_MARKERS = ("Navtech_Polar", "velo_lidar")
_STAMP = re.compile(r"\W*Frame\W+(\d{1,9})\W+Time\W+(\d{1,12})(?:[.,](\d+))?\W*", re.IGNORECASE)
#: Metres a range bin, and a pixel of the Cartesian images, in which the boxes are drawn around pixel (576, 576).
_RESOLUTION, _CENTRE = 0.173611, 576
#: The published calibration: seconds from the lidar's clock to the radar's, and the lidar's place on the files' axes.
_LIDAR_DELAY, _LIDAR_PLACE = 0.25, (0.6003, -0.120102, 0.250012)
#: The files have x to the right and y forward.
_AXES = Pose.from_matrix([[0, 1, 0, 0], [-1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
_RADAR_FROM_LIDAR = _AXES @ Pose(*_LIDAR_PLACE[:2], z=_LIDAR_PLACE[2]) @ _AXES.inverse()
_LIDAR_RANGE = 100.0
#: The car's footprint in the radar's frame.
_CAR = (-3.2, 1.8), (-1.5, 0.7)
#: The boxes are flat. They are stood on the road, with a height that takes in a van.
_ROAD_Z, _BOX_HEIGHT = -1.8, 2.5


@dataclass(kw_only=True)
class _Radar(NavtechChannel):
    def annotations(self, index: int) -> Annotations | None:
        file = self.folder.parent / "annotations" / "annotations.json"
        if not file.exists():
            return None
        frame, pose = int(self.file(index).stem) - 1, self.pose(index) or IDENTITY
        with expecting_schema(file, "RADIATE's annotations"):
            objects = _objects(file, file.stat().st_mtime_ns)
            if objects and not any(0 <= frame < len(entry["bboxes"]) for entry in objects):
                return None
            drawn = ((entry, box) for entry in objects for box in entry["bboxes"][frame : frame + 1] if box)
            return Annotations(boxes=tuple(_box(entry, box, pose) for entry, box in drawn))


class _Lidar(MovingChannel):
    def load(self, index: int) -> Scan:
        rows = _lidar_rows(self.file(index))
        points = _AXES.apply(rows[:, :3])
        kept = outside_vehicle(self.body_from_sensor.apply(points), *_CAR)
        return self.lidar_scan(index, points[kept], intensity=rows[kept, 3], range_max=_LIDAR_RANGE)


def sniff(path: Path) -> bool:
    return bool(drive_folders(path, _MARKERS))


def read(
    path: Path, damage: Damage, *, sensor: Names = None, drive: Names = None, poses: OptionalPath = None
) -> Recording:
    return data_set.merged(path, damage, _channels(path, drive, poses, damage), sensor, [] if poses else [NO_POSES])


def describe(path: Path, *, drive: Names = None, poses: OptionalPath = None) -> Summary:
    damage = Damage(path)
    return data_set.summarised("RADIATE", damage, _channels(path, drive, poses, damage), str(poses) if poses else None)


def _channels(path: Path, drive: Names, poses: OptionalPath, damage: Damage) -> list[Channel]:
    trajectory = None if poses is None else read_trajectory(Path(poses).expanduser(), damage)
    channels: list[Channel] = []
    for name, folder in chosen_drives(path, drive_folders(path, _MARKERS), drive, poses).items():
        radar, lidar = folder / "Navtech_Polar", folder / "velo_lidar"
        times, files = _timed_files(radar, ".png", damage)
        common = name, "radar", RADAR_IMAGE, times, files, radar, trajectory
        channels.append(_Radar(*common, resolution=_RESOLUTION, stamped=False))
        times, files = _timed_files(lidar, ".csv", damage)
        channels.append(_Lidar(name, "lidar", LIDAR, times + _LIDAR_DELAY, files, lidar, trajectory, _RADAR_FROM_LIDAR))
    return channels


def _timed_files(folder: Path, suffix: str, damage: Damage) -> tuple[NDArray[np.float64], list[str]]:
    """The scans in a folder, with their times from the list beside it."""
    files, frames = numbered_files(folder, suffix)
    if not files:
        return np.empty(0), []
    stamps = _stamps(listing := folder.with_suffix(".txt"), damage)
    timed = {file: stamps[frame] for file, frame in zip(files, frames.tolist(), strict=True) if frame in stamps}
    if not timed:
        raise RecordingError(f"{listing}: has a time for none of the scans in {folder.name}. Is it this sequence's?")
    if untimed := [file for file in files if file not in timed]:
        damage.add("scans without a time left out", f"{listing}: has no time for {untimed[0]}", len(untimed))
    return np.array(list(timed.values())), list(timed)


def _stamps(file: Path, damage: Damage) -> dict[int, float]:
    stamps: dict[int, tuple[str, str]] = {}
    for number, line in numbered_lines(file, damage):
        line = uncommented(line)
        if found := _STAMP.fullmatch(line):
            stamps[int(found[1])] = found[2], found[3] or "0"
        elif re.search(r"\w" if stamps else r"(?i)frame\W+\d", line):  # A title may stand above.
            damage.add(DAMAGED_ROWS, f"{file}, line {number}: is not of the form 'Frame: 000001 Time: 1574859771.74'")
    return dict(zip(stamps, _seconds(list(stamps.values())), strict=True))


def _seconds(stamps: list[tuple[str, str]]) -> list[float]:
    """Times from the digits around their point. The published lists write nanoseconds without their leading zeros."""
    decimal = [float(f"{whole}.{part}") for whole, part in stamps]
    if max((len(part) for _, part in stamps), default=0) != 9:
        return decimal
    # A list that was saved again may lack trailing zeros instead. The wrong reading makes the time fall.
    padded = [float(f"{whole}.{part:0>9}") for whole, part in stamps]
    return min(padded, decimal, key=lambda times: np.count_nonzero(np.diff(times) < 0))


def _lidar_rows(file: Path) -> NDArray[np.float64]:
    """x, y, z, intensity and ring. NumPy is quick on the files as published; any other goes the slow, careful way."""
    if not (text := read_text(file, MAX_CLOUD_BYTES)).strip():
        raise RecordingError(f"{file}: the file is empty.")
    try:
        rows = np.loadtxt(text.splitlines(), delimiter=",", ndmin=2, comments=None)
        if rows.shape[1] == 5:
            return rows
    except ValueError:
        pass
    rows, lines = read_table(file)
    if rows.shape[1] != 5:
        raise RecordingError(f"{file}, line {lines[0]}: has {rows.shape[1]} values, not x, y, z, intensity and ring.")
    return rows


@lru_cache(maxsize=8)
def _objects(file: Path, _modified: int) -> list[dict]:
    return list(read_json(file))


def _box(entry: dict, drawn: dict, world_from_radar: Pose) -> Box:
    left, top, width, length = drawn["position"]
    x, y = (_CENTRE - top - length / 2) * _RESOLUTION, (_CENTRE - left - width / 2) * _RESOLUTION
    pose = Pose(x, y, math.radians(drawn["rotation"]), z=_ROAD_Z + _BOX_HEIGHT / 2)
    size = abs(length) * _RESOLUTION, abs(width) * _RESOLUTION, _BOX_HEIGHT
    return Box(world_from_radar @ pose, size, category=entry["class_name"], name=str(entry["id"]))
