"""Each part of a map's state, to and from the header and arrays of an ``.npz``. Readers check what they take."""

import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ogm.core import belief, checks
from ogm.core.errors import MapFileError, OgmError
from ogm.core.lattice import CellBox, Lattice
from ogm.core.pose import IDENTITY, Pose
from ogm.core.radar_image import RadarImage
from ogm.core.scan import Scan, Sweep
from ogm.maps.evidential import MASS_LAYERS, EvidentialMap
from ogm.maps.formats.archive import ArchiveReader, ArchiveWriter, Sink, Source
from ogm.maps.occupancy import OccupancyMap
from ogm.maps.tiled import Progress, TiledMap
from ogm.maps.tiles import TILE, Tiles, cells_of

Header = dict[str, Any]
M = TypeVar("M", bound=TiledMap)

#: For each kind of scan: its class, and the constructor's other plain arguments and its arrays.
_SWEEPS: dict[str, tuple[type[Sweep], tuple[str, ...], dict[str, str]]] = {
    "scan": (
        Scan,
        ("range_max", "field_of_view"),
        {"points": "f8", "no_return": "f8", "radial_velocity": "f4", "rcs": "f4", "intensity": "f4", "material": "u1"},
    ),
    "radar_image": (
        RadarImage,
        ("scale", "motion"),
        {"power": "f4", "azimuths": "f8", "ranges": "f8", "velocities": "f8", "azimuth_times": "f8"},
    ),
}
_OF_ANY_SWEEP = ("time", "sensor", "drive")


def write_tiled(grid_map: TiledMap, archive: ArchiveWriter) -> Header:
    return {
        **{name: write_tiles(name, tiles, grid_map._lattice, archive) for name, tiles in grid_map._layers.items()},
        **write_state(grid_map, archive),
    }


def write_state(grid_map: TiledMap, archive: Sink) -> Header:
    """All but the layers."""
    return {
        "thresholds": [float(threshold) for threshold in grid_map._thresholds],
        "progress": write_progress(grid_map._progress, archive),
    }


def read_occupancy(lattice: Lattice, header: Header, archive: ArchiveReader) -> OccupancyMap:
    return _read_tiled(OccupancyMap._empty(lattice), header, archive)


def read_evidential(lattice: Lattice, header: Header, archive: ArchiveReader) -> EvidentialMap:
    grid_map = _read_tiled(EvidentialMap._empty(lattice), header, archive)
    layers = grid_map._layers
    if {name: tiles.fill for name, tiles in layers.items()} != grid_map._unseen():
        raise OgmError("its cells that were never seen are not unknown")
    for key in grid_map._keys():
        cells = {name: tiles.read(cells_of(key)) for name, tiles in layers.items()}
        in_range = all(values.min() >= 0 and values.max() <= 1 for values in cells.values())
        if not in_range or np.abs(sum(cells[name] for name in MASS_LAYERS) - 1).max() > 1e-3:
            raise OgmError(f"tile {list(key)} holds values outside 0 to 1, or masses that do not sum to 1")
    return grid_map


def _read_tiled(grid_map: M, header: Header, archive: ArchiveReader) -> M:
    grid_map._layers = {name: read_tiles(name, header[name], grid_map._lattice, archive) for name in grid_map._layers}
    return read_state(grid_map, header, archive)


def read_state(grid_map: M, header: Header, archive: Source) -> M:
    grid_map._thresholds = belief.check_thresholds(*header["thresholds"])
    grid_map._progress = read_progress(header["progress"], archive)
    return grid_map


def write_lattice(lattice: Lattice) -> Header:
    return {
        "resolution": float(lattice.resolution),
        "anchor": [float(value) for value in lattice.anchor],
        "box": [int(edge) for edge in lattice.box],
        "grows": bool(lattice.grows),
    }


def read_lattice(entry: Header) -> Lattice:
    x, y = (checks.number("anchor", value) for value in entry["anchor"])
    box = CellBox(*(checks.count("box", edge, -(2**53)) for edge in entry["box"]))
    lattice = Lattice(checks.number("resolution", entry["resolution"], 0), (x, y), box, bool(entry["grows"]))
    if (box.size or not lattice.grows) and lattice.grid_of(box).shape != box.shape:
        raise OgmError("its cells are too small for their coordinates")
    return lattice


def read_pose(entry: Any) -> Pose:
    Pose.from_matrix(entry)  # Only as a check: it may change the last bits.
    pose = Pose._of(np.array(entry, dtype=np.float64))
    return IDENTITY if pose == IDENTITY else pose


def read_path(archive: Source) -> list[NDArray[np.float64]]:
    path = archive.get("path", np.float64, (None, 2))
    if not np.isfinite(path).all():
        raise OgmError("its path is not finite")
    return [path] if len(path) else []


def write_tiles(name: str, tiles: Tiles, lattice: Lattice, archive: ArchiveWriter) -> Header:
    """Store one layer. Only tiles that were written take room."""
    keys = sorted(key for key in tiles.written() if cells_of(key).intersection(lattice.box).size)
    archive.put(f"{name}_keys", np.array(keys, dtype=np.int64).reshape(-1, 2))
    archive.put_stack(f"{name}_tiles", (tiles.read(cells_of(key)) for key in keys), (len(keys), TILE, TILE))
    return {"fill": float(tiles.fill), "tile": TILE}


def read_tiles(name: str, entry: Header, lattice: Lattice, archive: ArchiveReader) -> Tiles:
    side = checks.count("tile", entry["tile"])
    rows, columns = lattice.box.shape
    most = (rows // side + 2) * (columns // side + 2)
    keys = archive.get(f"{name}_keys", np.int64, (None, 2), limit=16 * most)
    stack = archive.get(f"{name}_tiles", np.float32, (len(keys), side, side))
    tiles = Tiles(read_fill(entry))
    for key, values in zip(keys.tolist(), stack, strict=True):
        cells = cells_of(key, side)
        if not cells.intersection(lattice.box).size or np.isnan(values).any():
            raise OgmError(f"tile {key} of {name} lies outside the map or holds NaN")
        tiles.write(cells, values)
    return tiles


def read_fill(entry: Header) -> float:
    return checks.number("fill", entry["fill"], -1e38, 1e38)


def write_progress(progress: Progress, archive: Sink) -> Header:
    return {
        "n_scans": int(progress.n_scans),
        "time": None if progress.time is None else float(progress.time),
        "path_sensor": progress.path_sensor,
        "waiting": [_write_sweep(f"waiting_{i}", sweep, archive) for i, sweep in enumerate(progress.waiting)],
    }


def read_progress(entry: Header, archive: Source) -> Progress:
    return Progress(
        n_scans=checks.count("n_scans", entry["n_scans"], 0),
        time=None if entry["time"] is None else checks.number("time", entry["time"]),
        path_sensor=entry["path_sensor"],
        waiting=[_read_sweep(f"waiting_{i}", sweep, archive) for i, sweep in enumerate(entry["waiting"])],
    )


def _write_sweep(prefix: str, sweep: Sweep, archive: Sink) -> Header:
    kind = next((name for name, (cls, _, _) in _SWEEPS.items() if isinstance(sweep, cls)), None)
    if kind is None:
        raise MapFileError(f"The map holds a waiting {type(sweep).__name__}, which an .npz cannot store.")
    _, plain, arrays = _SWEEPS[kind]
    entry = {name: getattr(sweep, name) for name in (*_OF_ANY_SWEEP, *plain)}
    entry |= {"kind": kind, "pose": None if sweep.pose is None else sweep.pose.matrix.tolist()}
    entry["arrays"] = [name for name in arrays if getattr(sweep, name) is not None]
    for name in entry["arrays"]:
        archive.put(f"{prefix}_{name}", np.asarray(getattr(sweep, name), dtype=arrays[name]))
    if isinstance(sweep, Scan):
        entry["n_dropped"] = int(sweep.n_dropped)
        entry["range_max"] = None if sweep.range_max == math.inf else sweep.range_max  # JSON has no infinity.
    return entry


def _read_sweep(prefix: str, entry: Header, archive: Source) -> Sweep:
    cls, plain, arrays = _SWEEPS[checks.choice("A scan's kind", entry["kind"], _SWEEPS)]
    given = {name: entry[name] for name in (*_OF_ANY_SWEEP, *plain)}
    given |= {name: archive.get(f"{prefix}_{name}", arrays[name]) for name in entry["arrays"]}
    sweep = cls(pose=None if entry["pose"] is None else read_pose(entry["pose"]), **given)
    if isinstance(sweep, Scan):
        sweep.n_dropped = checks.count("n_dropped", entry["n_dropped"], 0)
        # The constructor normalised them again, which may change the last bits.
        sweep.no_return = np.ascontiguousarray(given["no_return"]).reshape(sweep.no_return.shape)
    return sweep
