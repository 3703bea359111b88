"""The dynamic grid with its defaults on two real lidar drives, after the last scan: a motorway and a labelled street.

OGM_DATA=FOLDER python -m benchmarks.accuracy.dynamic_lidar
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from benchmarks.common.timing import data_folder
from ogm import Cell, DynamicGridMap, DynamicMap, MovingObject, Scan, read_scans

#: On the motorway: the y between which the barriers and the grass of the median lie, and the vehicles in the lane to
#: the right, in metres ahead of the sensor.
MEDIAN, VEHICLES = (1.0, 12.0), (-33.0, -19.0, 35.0)
#: SemanticKITTI's classes. It calls a thing moving in every scan if it moves at some time.
STANDING, MOVING = (10, 11, 15, 18, 20, 50, 51, 71, 80), range(252, 260)


def median_share(now: DynamicMap) -> float:
    """The share of the median's occupied cells that are dynamic."""
    y = now.grid.centres()[..., 1]
    return dynamic_share(now.labels[(y > MEDIAN[0]) & (y < MEDIAN[1])])


def vehicles_found(now: DynamicMap) -> list[MovingObject | None]:
    """For each of the vehicles, the largest object within 3 m of its place."""
    places = now.path[-1] + [(ahead, -4.0) for ahead in VEHICLES]
    objects = now.objects()
    return [
        next((each for each in objects if np.hypot(*(each.box.centroid.coords[0] - place)) < 3), None)
        for place in places
    ]


def dynamic_share(labels: np.ndarray) -> float:
    return float((labels == Cell.DYNAMIC).sum() / max(np.isin(labels, (Cell.DYNAMIC, Cell.OCCUPIED)).sum(), 1))


def labels_under(now: DynamicMap, points: np.ndarray) -> np.ndarray:
    """The labels of the occupied cells that hold any of the points."""
    xy = points[now.grid.contains(points[:, :2]), :2]
    labels = now.labels[*np.unique(now.grid.cell_at(xy), axis=0).T]
    return labels[np.isin(labels, (Cell.DYNAMIC, Cell.OCCUPIED))]


def point_labels(folder: Path) -> list[np.ndarray]:
    """For each scan and point: the class in the low 16 bits, and the instance above them."""
    return [np.fromfile(path, np.uint32) for path in sorted(folder.glob("sequences/*/labels/*.label"))]


def true_speed(scans: Sequence[Scan], labels: list[np.ndarray], thing: int, steps: int = 3) -> float:
    """The speed of a labelled thing over the last few scans, by ICP on its points. The grid has no part in it."""
    old, new = (scans[k].world_points()[labels[k] == thing] for k in (-1 - steps, -1))
    if min(len(old), len(new)) < 5:
        return np.nan
    tree, shift = KDTree(new), new.mean(axis=0) - old.mean(axis=0)
    for _ in range(40):
        distances, nearest = tree.query(old + shift)
        shift = (new[nearest] - old)[distances <= np.quantile(distances, 0.8)].mean(axis=0)
    return float(np.hypot(*shift[:2]) / (scans[-1].time - scans[-1 - steps].time))


def motorway() -> None:
    now = DynamicGridMap(random_state=0).map(read_scans(data_folder() / "aimotive" / "drive"))
    print(f"aimotive: {median_share(now):.2%} of the median's occupied cells are dynamic; {len(now.objects())} objects")
    for ahead, found in zip(VEHICLES, vehicles_found(now), strict=True):
        print(f"  the vehicle at {ahead:+.0f} m:", f"{np.hypot(*found.velocity):.1f} m/s" if found else "missed")


def street() -> None:
    folder, tracker = data_folder() / "semantickitti", DynamicGridMap(random_state=0)
    scans, labels = list(read_scans(folder)), point_labels(folder)
    now, points, classes = tracker.map(scans), scans[-1].world_points(), labels[-1] & 0xFFFF
    things = np.unique(labels[-1][np.isin(classes, MOVING)])
    speeds = np.array([true_speed(scans, labels, thing) for thing in things])
    print(f"semantickitti: {len(now.objects())} objects. Dynamic, of the occupied cells under")
    for name, chosen in (
        ("standing things", np.isin(classes, STANDING)),
        ("things labelled moving", np.isin(classes, MOVING)),
        (
            f"those that are faster than {tracker.min_speed} m/s",
            np.isin(labels[-1], things[speeds > tracker.min_speed]),
        ),
        *(
            (f"  class {thing & 0xFFFF} at {v:.2f} m/s", labels[-1] == thing)
            for thing, v in zip(things, speeds, strict=True)
        ),
    ):
        under = labels_under(now, points[chosen])
        print(f"  {name:38} {dynamic_share(under):6.1%} of {len(under)}")


if __name__ == "__main__":
    motorway()
    street()
