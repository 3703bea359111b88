"""nuScenes' tables, joined and cut down to arrays for each scene. The full set's are 2.5 GB of JSON."""

from __future__ import annotations

import math
import os
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import compress
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ogm.core.files.limits import MAX_VALUE
from ogm.core.pose import Pose
from ogm.io.channels import LIDAR, POINT_RADAR
from ogm.io.json_files import expecting_schema, read_json
from ogm.io.nuscenes.boxes import Boxes
from ogm.io.nuscenes.roads import Roads

_KINDS = {"radar": POINT_RADAR, "lidar": LIDAR}
_Row = dict[str, Any]


@dataclass(frozen=True)
class Frames:
    """The scans of one sensor in one scene."""

    kind: str
    files: list[str]
    times: NDArray[np.float64]
    #: Which of the scene's samples each key frame belongs to; -1 for a sweep.
    sample: NDArray[np.int64]
    #: (n, 2, 7): the car in the world and the sensor on the car, each as x, y, z and a quaternion w, x, y, z.
    placings: NDArray[np.float64]

    def where(self, kept: NDArray[np.bool_]) -> Frames:
        files = list(compress(self.files, kept))
        return Frames(self.kind, files, self.times[kept], self.sample[kept], self.placings[kept])

    def poses(self, index: int) -> tuple[Pose, Pose]:
        """``world_from_car`` and ``car_from_sensor``."""
        matrices = np.tile(np.eye(4), (2, 1, 1))
        matrices[:, :3, :3] = Rotation.from_quat(self.placings[index][:, [4, 5, 6, 3]]).as_matrix()
        matrices[:, :3, 3] = self.placings[index, :, :3]
        return Pose.from_matrix(matrices[0]), Pose.from_matrix(matrices[1])


@dataclass(frozen=True)
class Scene:
    name: str
    root: Path
    sensors: dict[str, Frames]
    #: None in the test set, which is not labelled.
    boxes: Boxes | None
    roads: Roads


class PresentFiles:
    """Tells which files exist by listing each folder once, since the tables name a million."""

    def __init__(self) -> None:
        self._listings: dict[tuple[Path, str], set[str]] = {}

    def among(self, root: Path, files: list[str]) -> NDArray[np.bool_]:
        parts = [file.rpartition("/") for file in files]
        listings = {folder: self._listing(root, folder) for folder in {part[0] for part in parts}}
        return np.array([name in listings[folder] for folder, _, name in parts], dtype=bool)

    def _listing(self, root: Path, folder: str) -> set[str]:
        if (root, folder) not in self._listings:
            names = os.listdir(root / folder) if (root / folder).is_dir() else []  # noqa: PTH208
            self._listings[root, folder] = set(names)
        return self._listings[root, folder]


def read_scenes(folder: Path) -> list[Scene]:
    """The scenes of a table folder. They are kept while nothing changes: radar and lidar are opened in turn."""
    watched = [*folder.glob("*.json"), *folder.parent.glob("maps/*"), *folder.parent.glob("maps/expansion/*")]
    return _read_scenes(folder, tuple((file, file.stat().st_mtime_ns, file.stat().st_size) for file in watched))


@lru_cache(maxsize=3)
def _read_scenes(folder: Path, _state: object) -> list[Scene]:
    with expecting_schema(folder, "a whole set of nuScenes tables"):
        samples: dict[str, dict[str, float]] = defaultdict(dict)
        for row in sorted(read_json(folder / "sample.json"), key=itemgetter("timestamp")):
            samples[row["scene_token"]][row["token"]] = row["timestamp"] / 1e6
        places = {token: (scene, n) for scene, tokens in samples.items() for n, token in enumerate(tokens)}
        sensors, labels = _frames(folder, places), _labels(folder, places)
        locations = _table(folder, "log", itemgetter("location"), optional=True)
        maps = _table(folder, "map", itemgetter("filename", "log_tokens"), optional=True).values()
        masks = {log: file for file, logs in maps for log in logs}
        scenes = []
        for token, (name, log) in _table(folder, "scene", itemgetter("name", "log_token")).items():
            if frames := sensors.get(token):
                boxes = Boxes(list(samples[token].values()), labels.get(token, [])) if labels else None
                path = np.concatenate([part.placings[:, 0, :2] for part in frames.values()])
                roads = Roads.around(path, folder.parent, locations.get(log), masks.get(log))
                scenes.append(Scene(name, folder.parent, frames, boxes, roads))
        return scenes


def _table(folder: Path, name: str, keep: Callable[[_Row], Any], *, optional: bool = False) -> dict[str, Any]:
    """What `keep` takes from each row, by token. Rows of which it takes None are left out."""
    file = folder / f"{name}.json"
    if optional and not file.exists():
        return {}
    rows = read_json(file, lambda row: None if (kept := keep(row)) is None else (row["token"], kept))
    with expecting_schema(file, "a nuScenes table"):
        return dict(filter(None, rows))


def _is_rigid(values: tuple[float, ...]) -> bool:
    return len(values) == 7 and sum(map(abs, values)) < MAX_VALUE and abs(math.hypot(*values[3:]) - 1) < 0.01


def _car(row: _Row) -> tuple[float, ...]:
    """NaN for a damaged pose, which costs only its own scan."""
    values = tuple(math.nan if value is None else float(value) for value in (*row["translation"], *row["rotation"]))
    return values if _is_rigid(values) else (math.nan,) * 7


def _placing(row: _Row) -> tuple[float, ...]:
    values = tuple(map(float, (*row["translation"], *row["rotation"])))
    if not _is_rigid(values):
        raise ValueError(f"{row['token']} does not have a translation of three values and a unit quaternion.")
    return values


def _frames(folder: Path, places: dict[str, tuple[str, int]]) -> dict[str, dict[str, Frames]]:
    """For each scene's token, the frames of each radar and lidar."""
    sensors = _table(folder, "sensor", lambda row: (row["channel"], _KINDS.get(row["modality"])))
    mounts = _table(folder, "calibrated_sensor", lambda row: (*sensors[row["sensor_token"]], _placing(row)))

    def scan(row: _Row) -> tuple[Any, ...] | None:
        channel, kind, mount = mounts[row["calibrated_sensor_token"]]
        scene, sample = places[row["sample_token"]]
        values = row["timestamp"] / 1e6, row["filename"], sample if row["is_key_frame"] else -1
        return kind and ((scene, channel, kind), *values, row["ego_pose_token"], mount)

    grouped = defaultdict(list)
    for key, *values in _table(folder, "sample_data", scan).values():
        grouped[key].append(values)
    needed = {row[3] for rows in grouped.values() for row in rows}
    cars = _table(folder, "ego_pose", lambda row: _car(row) if row["token"] in needed else None)
    frames: dict[str, dict[str, Frames]] = defaultdict(dict)
    for (scene, channel, kind), rows in sorted(grouped.items()):
        times, files, samples, tokens, on_car = zip(*sorted(rows, key=itemgetter(0)), strict=True)
        placings = np.stack([[cars[token] for token in tokens], on_car], axis=1)
        frames[scene][channel] = Frames(kind, list(files), np.array(times), np.array(samples), placings)
    return frames


def _labels(folder: Path, places: dict[str, tuple[str, int]]) -> dict[str, list[tuple[Any, ...]]]:
    """For each scene's token, the rows that `Boxes` takes."""
    categories = _table(folder, "category", itemgetter("name"), optional=True)
    objects = _table(folder, "instance", lambda row: (row["token"], categories[row["category_token"]]), optional=True)

    def label(row: _Row) -> tuple[Any, ...]:
        width, length, height = row["size"]
        return *places[row["sample_token"]], *objects[row["instance_token"]], _placing(row), (length, width, height)

    labels = defaultdict(list)
    for row in _table(folder, "sample_annotation", label, optional=True).values():
        labels[row[0]].append(row[1:])
    return labels
