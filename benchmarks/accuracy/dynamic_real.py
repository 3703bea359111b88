"""The dynamic grid on real recordings: nuScenes against its boxes, and the share of dynamic cells elsewhere.

OGM_DATA=FOLDER python -m benchmarks.accuracy.dynamic_real
"""

import numpy as np

from benchmarks.common.dynamic_scenes import SETTLING, observed
from benchmarks.common.timing import data_folder
from ogm import Cell, DynamicGridMap, read_scans

RADARS = [f"RADAR_{place}" for place in ("FRONT", "FRONT_LEFT", "FRONT_RIGHT", "BACK_LEFT", "BACK_RIGHT")]
# Boxes faster than the first speed move, and those slower than the second are parked, in m/s.
MOVING, PARKED = 1.0, 0.2


def against_boxes(name: str, ism: str, sensors: str | list[str]) -> None:
    scans = read_scans(data_folder() / "nuscenes", sensor=sensors)
    errors, found, parked, elsewhere, starts, first_seen = [], [], [], [], {}, {}
    for scan, now in zip(scans, DynamicGridMap(ism, random_state=0).track(scans), strict=True):
        centres = now.grid.centre_of(observed(scan, now.grid))
        dynamic, unboxed = now.labels_at(centres) == Cell.DYNAMIC, np.ones(len(centres), bool)
        for box in scan.annotations.boxes:
            own = box.contains(centres, 0.2)
            unboxed &= ~box.contains(centres, 1.0)
            if box.velocity is None or not own.any():
                continue
            if scan.time - first_seen.setdefault(box.name, scan.time) < SETTLING - 0.1:
                continue
            if np.hypot(*box.velocity) > MOVING:
                found.extend(dynamic[own])
                errors.extend(np.hypot(*(now.velocity_at(centres[own & dynamic]) - box.velocity).T))
            elif np.hypot(*box.velocity) < PARKED:
                parked.extend(dynamic[own])
        if scan.time - starts.setdefault(scan.drive, scan.time) >= SETTLING - 0.1:
            elsewhere.extend(dynamic[unboxed])
    print(
        f"nuScenes {name}: error mean {np.mean(errors):.2f}, median {np.median(errors):.2f} m/s; dynamic: "
        f"{np.mean(found):.1%} of {len(found)} moving cells, {np.mean(parked):.1%} in standing boxes, "
        f"{np.mean(elsewhere):.1%} outside boxes"
    )


def share_dynamic(name: str, ism: str, **options: str) -> None:
    scans = read_scans(data_folder() / name, **options)
    counts = sum(
        np.bincount(now.labels.ravel(), minlength=4) for now in DynamicGridMap(ism, random_state=0).track(scans)
    )
    share = counts[Cell.DYNAMIC] / (counts[Cell.DYNAMIC] + counts[Cell.OCCUPIED])
    print(f"{name}: {share:.1%} of the occupied cells are dynamic, true movers included, over {len(scans)} scans")


if __name__ == "__main__":
    against_boxes("lidar", "delta", "LIDAR_TOP")
    against_boxes("five radars", "gaussian", RADARS)
    share_dynamic("oxford", "delta", sensor="velodyne_left")
    share_dynamic("kitti", "delta")
