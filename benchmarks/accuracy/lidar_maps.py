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
    classes = np.concatenate([np.fromfile(file, np.uint32) & 0xFFFF for file in files])[near]
    points = np.concatenate([scan.world_points() for scan in scans])[near]

    def cells(xyz: NDArray[np.float64], least: int = 1) -> NDArray[np.float64]:
        found, counts = np.unique(np.floor(xyz[:, :2] / RESOLUTION) @ (1, 1j), return_counts=True)
        return (np.column_stack([found.real, found.imag])[counts >= least] + 0.5) * RESOLUTION

    ground, standing = points[np.isin(classes, GROUND)], points[np.isin(classes, STANDING)]
    distances, nearest = KDTree(ground[:, :2]).query(standing[:, :2])
    heights = standing[:, 2] - ground[nearest, 2]
    road, others = cells(points[classes == ROAD]), points[~np.isin(classes, GROUND + MOVING)]
    return {
        "obstacle": cells(standing[(distances < 2) & (heights > 0.4) & (heights < 1.8)], 3),
        "road": road[KDTree(others[:, :2]).query(road)[0] > 0.5],
        "trail": cells(points[np.isin(classes, MOVING)]),
    }


def shares(grid_map: Any, cells: dict[str, NDArray[np.float64]]) -> tuple[float, ...]:
    """The shares of the obstacle cells that are free, of the road cells that are, and of the trail that is occupied."""
    asked = {"obstacle": Cell.FREE, "road": Cell.FREE, "trail": Cell.OCCUPIED}
    return tuple(float((grid_map.labels_at(cells[name]) == label).mean()) for name, label in asked.items())


def main(pictures: str | None = None) -> None:
    motorway = list(read_scans(data_folder() / "aimotive" / "drive"))
    street = list(read_scans(data_folder() / "semantickitti"))
    cells = labelled_cells(data_folder() / "semantickitti", street)
    print(", ".join(f"{len(each):,} {name} cells" for name, each in cells.items()))
    for mapper in (LogOddsBayesFilter(), DempsterShaferFusion()):
        name = type(mapper).__name__
        maps = {"aimotive": mapper.map(motorway, RESOLUTION), "semantickitti": mapper.map(street, RESOLUTION)}
        figures = rail_found(maps["aimotive"]), *shares(maps["semantickitti"], cells)
        print("{}: rail {:.1%}, obstacles free {:.1%}, road free {:.1%}, trail occupied {:.1%}".format(name, *figures))
        for recording, grid_map in maps.items() if pictures else ():
            grid_map.save(f"{pictures}/{recording}-{name}.png")


if __name__ == "__main__":
    main(*sys.argv[1:])
