"""How well lidar maps keep obstacles, free the road and lose trails, on two real recordings. Needs OGM_DATA.

python -m benchmarks.accuracy.lidar_maps [FOLDER FOR PICTURES]
"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from benchmarks.common.timing import data_folder
from ogm import Cell, DempsterShaferFusion, LogOddsBayesFilter, Scan, read_scans
from ogm.classic import remove_moving

RESOLUTION = 0.2
#: The y of aiMotive's guard rail at some x.
RAIL = (0, 20, 50, 80, 100), (3.23, 3.00, 2.59, 2.00, 1.53)
#: SemanticKITTI's classes.
ROAD, GROUND, STANDING = 40, (40, 44, 48, 49, 60, 72), (10, 11, 15, 18, 20, 50, 51, 71, 80)
MOVING = tuple(range(252, 260))


def rail_found(grid_map: Any) -> float:
    """The share of the rail's length that has an occupied cell within one cell across it."""
    x = np.arange(RESOLUTION / 2, 100, RESOLUTION)
    y = np.interp(x, *RAIL)[:, None] + RESOLUTION * np.array([-1, 0, 1])
    xy = np.stack(np.broadcast_arrays(x[:, None], y), axis=-1)
    return float((grid_map.labels_at(xy) == Cell.OCCUPIED).any(axis=1).mean())


def labelled_cells(folder: Path, scans: Sequence[Scan]) -> dict[str, NDArray[np.float64]]:
    """The centres of the obstacle, road and trail cells, from the labelled points within 30 m of the lidar."""
    files = sorted(folder.glob("sequences/*/labels/*.label"))
    near = np.concatenate([np.linalg.norm(scan.points, axis=1) < 30 for scan in scans])
    labels = np.concatenate([np.fromfile(file, np.uint32) for file in files])[near]
    classes, numbers = labels & 0xFFFF, np.repeat(np.arange(len(scans)), [len(scan.points) for scan in scans])[near]
    points = np.concatenate([scan.world_points() for scan in scans])[near]

    def cells(xyz: NDArray[np.float64], least: int = 1) -> NDArray[np.float64]:
        found, counts = np.unique(np.floor(xyz[:, :2] / RESOLUTION) @ (1, 1j), return_counts=True)
        return (np.column_stack([found.real, found.imag])[counts >= least] + 0.5) * RESOLUTION

    ground, standing = points[np.isin(classes, GROUND)], points[np.isin(classes, STANDING)]
    distances, nearest = KDTree(ground[:, :2]).query(standing[:, :2])
    heights = standing[:, 2] - ground[nearest, 2]
    road, others = cells(points[classes == ROAD]), points[~np.isin(classes, GROUND + MOVING)]
    road = road[KDTree(others[:, :2]).query(road)[0] > 0.5]
    # Things that are labelled as moving may wait in all of these scans.
    moved = [
        each
        for each in np.unique(labels[np.isin(classes, MOVING)])
        if _travel(points[labels == each], numbers[labels == each]) > 1
    ]
    waiting = points[np.isin(classes, MOVING) & ~np.isin(labels, moved)]
    return {
        "obstacle": cells(standing[(distances < 2) & (heights > 0.4) & (heights < 1.8)], 3),
        "road": road,
        "trail": cells(points[np.isin(classes, MOVING)]),
        "open road": road[KDTree(waiting[:, :2]).query(road)[0] > 0.5],
        "travelled trail": cells(points[np.isin(labels, moved)]),
    }


def _travel(points: NDArray[np.float64], numbers: NDArray[np.int64]) -> float:
    first, last = (points[numbers == number].mean(axis=0) for number in (numbers.min(), numbers.max()))
    return float(np.linalg.norm(last - first))


def shares(grid_map: Any, cells: dict[str, NDArray[np.float64]]) -> str:
    """The shares of the obstacle and road cells that are free, and of the trail cells that are occupied."""
    asked = {name: Cell.OCCUPIED if "trail" in name else Cell.FREE for name in cells}
    return ", ".join(
        f"{name} {np.mean(grid_map.labels_at(cells[name]) == label):.1%} {label.name.lower()}"
        for name, label in asked.items()
    )


def main(pictures: str | None = None) -> None:
    motorway = list(read_scans(data_folder() / "aimotive" / "drive"))
    street = list(read_scans(data_folder() / "semantickitti"))
    cells = labelled_cells(data_folder() / "semantickitti", street)
    print(", ".join(f"{len(each):,} {name} cells" for name, each in cells.items()))
    standing = remove_moving(motorway), remove_moving(street)
    runs = {
        "bayes": (LogOddsBayesFilter(), (motorway, street)),
        "dempster": (DempsterShaferFusion(), (motorway, street)),
        "remove-moving": (LogOddsBayesFilter(), standing),
    }
    for name, (mapper, recordings) in runs.items():
        maps = [mapper.map(scans, RESOLUTION) for scans in recordings]
        print(f"{name}: rail {rail_found(maps[0]):.1%} found, {shares(maps[1], cells)}")
        if pictures:
            maps[0].save(f"{pictures}/aimotive-{name}.png")
            maps[1].save(f"{pictures}/semantickitti-{name}.png")


if __name__ == "__main__":
    main(*sys.argv[1:])
