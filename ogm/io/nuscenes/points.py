"""nuScenes' point files: Continental ARS 408 radars and a Velodyne HDL-32E."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.annotations import Annotations
from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.core.pose import Pose
from ogm.core.scan import Scan
from ogm.io.channels import LIDAR, Channel
from ogm.io.clouds.pcd import read_pcd
from ogm.io.clouds.raw import read_floats
from ogm.io.ego_motion import outside_vehicle
from ogm.io.nuscenes.boxes import Boxes
from ogm.io.nuscenes.roads import Roads
from ogm.io.nuscenes.tables import Frames
from ogm.io.poses import NO_POSE

#: The values that each state of a radar point may have.
FILTERS: dict[str, dict[str, tuple[int, ...]]] = {
    "default": {"invalid_state": (0,), "dyn_prop": tuple(range(7)), "ambig_state": (3,)},
    "valid": {"invalid_state": (0, 4, 8, 9, 10, 11, 12, 15, 16, 17)},
    "all": {},
}
_RADAR_FIELDS = ("x", "y", "z", "rcs", "vx_comp", "vy_comp", *FILTERS["default"])
_RADAR_VIEW, _RADAR_RANGE, _LIDAR_RANGE = math.radians(66), 260.0, 105.0
#: The lidar's files have x to the right and y forward.
_FILE_FROM_LIDAR = Pose.from_matrix([[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
#: The car's footprint around the middle of its rear axle, with mirrors and a margin.
_CAR = (-0.9, 3.6), (-1.05, 1.05)


@dataclass
class Sensor(Channel):
    frames: Frames
    boxes: Boxes | None
    roads: Roads
    radar_filter: str

    def usable(self, damage: Damage) -> NDArray[np.bool_]:
        lost = np.isnan(self.frames.placings[:, 0, 0])
        damage.add(
            NO_POSE, f"{self.name(int(lost.argmax()))}: its ego pose is not finite or not a rotation", lost.sum()
        )
        return super().usable(damage) & ~lost

    def load(self, index: int) -> Scan:
        world_from_car, car_from_sensor = self.frames.poses(index)
        if self.kind == LIDAR:
            car_from_sensor = car_from_sensor @ _FILE_FROM_LIDAR
            returns = _lidar(self.file(index), car_from_sensor)
        else:
            returns = _radar(self.file(index), FILTERS[self.radar_filter])
        return Scan(
            pose=world_from_car @ car_from_sensor,
            time=self.times[index],
            sensor=self.sensor,
            drive=self.drive,
            annotations=self._annotations(index),
            kind="lidar" if self.kind == LIDAR else "radar",
            mounting=car_from_sensor,
            **returns,
        ).with_range_max(_LIDAR_RANGE if self.kind == LIDAR else _RADAR_RANGE)

    def _annotations(self, index: int) -> Annotations | None:
        sample, area = self.frames.sample[index], self.roads.area()
        boxes = self.boxes.at(sample, self.times[index]) if self.boxes and sample >= 0 else None
        return None if boxes is None and area is None else Annotations(boxes=boxes, drivable_area=area)


def _lidar(file: Path, car_from_lidar: Pose) -> dict[str, Any]:
    values = read_floats(file, 5).reshape(-1, 5)
    points = _FILE_FROM_LIDAR.inverse().apply(values[:, :3])
    kept = outside_vehicle(car_from_lidar.apply(points), *_CAR)
    return {"points": points[kept], "intensity": values[kept, 3]}


def _radar(file: Path, states: dict[str, tuple[int, ...]]) -> dict[str, Any]:
    records: NDArray[Any] = read_pcd(file)[1]
    if missing := [name for name in _RADAR_FIELDS if name not in (records.dtype.names or ())]:
        raise RecordingError(f"{file}: has no field {missing[0]!r}, so it is not a nuScenes radar scan.")
    # NaN in any field of the first point is how the data set writes a scan without returns.
    if any(np.isnan(records[name][:1]).any() for name in records.dtype.names or ()):
        records = records[:0]
    for name, allowed in states.items():
        records = records[np.isin(records[name], allowed)]
    azimuths = np.arctan2(records["y"], records["x"])
    return {
        "points": np.column_stack([records["x"], records["y"], records["z"]]),
        "radial_velocity": records["vx_comp"] * np.cos(azimuths) + records["vy_comp"] * np.sin(azimuths),
        "rcs": records["rcs"],
        "field_of_view": (-_RADAR_VIEW, _RADAR_VIEW),
    }
