"""The drivable area around a nuScenes scene: from the map expansion, or else from the map mask."""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ogm.core.files.limits import MAX_MASK_PIXELS
from ogm.io.images import read_grey
from ogm.io.json_files import expecting_schema, read_json

if TYPE_CHECKING:
    from shapely import Geometry

#: Metres around the car's path that are kept of a city's map.
_REACH = 150.0
_MASK_RESOLUTION = 0.1


@dataclass(frozen=True)
class Roads:
    file: Path | None
    #: Lowest x and y, then highest.
    bounds: tuple[float, ...]
    #: Tells a file from its successor in the caches.
    modified: int = 0

    @classmethod
    def around(cls, path: NDArray[np.float64], root: Path, location: str | None, mask: str | None) -> Roads:
        names = [f"maps/expansion/{location}.json", f"maps/{location}.json", mask or ""]
        file = next((root / name for name in names if (root / name).is_file()), None)
        path = known if len(known := path[~np.isnan(path[:, 0])]) else np.zeros((1, 2))
        bounds = np.append(path.min(axis=0) - _REACH, path.max(axis=0) + _REACH)
        return cls(file, tuple(bounds.tolist()), file.stat().st_mtime_ns if file else 0)

    def note(self) -> str:
        if self.file is None:
            return "There is no drivable area: extract the map expansion into maps/."
        if self.file.suffix == ".json":
            return "The drivable area is from the map expansion."
        return "The drivable area is from the map mask, which includes pavements. The map expansion is more exact."

    def area(self) -> Geometry | None:
        return None if self.file is None else _area(self.file, self.modified, self.bounds)


@lru_cache(maxsize=1024)
def _area(file: Path, modified: int, bounds: tuple[float, ...]) -> Geometry:
    import shapely

    if file.suffix == ".json":
        return shapely.intersection(_expansion(file, modified), shapely.box(*bounds))
    return _traced(_mask(file, modified), bounds)


@lru_cache(maxsize=4)
def _expansion(file: Path, _modified: int) -> Geometry:
    import shapely

    layers = read_json(file)
    with expecting_schema(file, "a nuScenes map expansion"):
        nodes = {node["token"]: (node["x"], node["y"]) for node in layers["node"]}
        polygons = {polygon["token"]: polygon for polygon in layers["polygon"]}
        parts = []
        for polygon in (polygons[token] for area in layers["drivable_area"] for token in area["polygon_tokens"]):
            rings = [polygon["exterior_node_tokens"], *(hole["node_tokens"] for hole in polygon["holes"])]
            shell, *holes = ([nodes[token] for token in ring] for ring in rings)
            if len(shell) > 2:
                parts.append(shapely.make_valid(shapely.Polygon(shell, [hole for hole in holes if len(hole) > 2])))
    return shapely.union_all(parts)


@lru_cache(maxsize=4)
def _mask(file: Path, _modified: int) -> NDArray[np.uint8]:
    """Eight pixels a byte, and row 0 at the lowest y: the image's lower left corner is the world's origin."""
    pixels = read_grey(file, max_pixels=MAX_MASK_PIXELS)
    return np.array([np.packbits(row > 127) for row in pixels[::-1]])


def _traced(mask: NDArray[np.uint8], bounds: tuple[float, ...]) -> Geometry:
    """The union of each row's runs of set pixels within `bounds`."""
    import shapely

    left, bottom, right, top = (max(0, int(bound / _MASK_RESOLUTION)) for bound in bounds)
    window = np.unpackbits(mask[bottom:top, left // 8 : right // 8 + 1], axis=1)
    rows, columns = np.nonzero(np.diff(window, axis=1, prepend=np.uint8(0), append=np.uint8(0)))
    rows, columns = rows[::2] + bottom, columns + left // 8 * 8
    area = shapely.union_all(shapely.box(columns[::2], rows, columns[1::2], rows + 1))
    return shapely.transform(area.simplify(1), lambda pixels: pixels * _MASK_RESOLUTION)
