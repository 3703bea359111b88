"""Each part of a map's state, to and from the header and arrays of a map file. Readers check what they take."""

import math
import tokenize
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.errors import MapFileError, MapTooLargeError, OgmError
from ogm.core.lattice import CellBox, Lattice
from ogm.core.pose import IDENTITY, Pose
from ogm.core.radar_image import RadarImage
from ogm.core.scan import PER_RETURN, Scan, Sweep
from ogm.maps.formats.archive import Sink, Source
from ogm.maps.progress import Progress
from ogm.maps.tiles import TILE, Tiles

Header = dict[str, Any]

FORMAT = "ogm-map"
VERSION = 2
#: What zipfile, NumPy and json raise on damaged bytes, and what a header of the wrong form leads to.
DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    EOFError,
    OverflowError,
    RuntimeError,
    SyntaxError,
    TypeError,
    ValueError,
)

#: For each kind of scan: its class, and the constructor's other plain arguments and its arrays.
_SWEEPS: dict[str, tuple[type[Sweep], tuple[str, ...], dict[str, str]]] = {
    "scan": (
        Scan,
        ("range_max", "field_of_view"),
        {"points": "f8", "no_return": "f8", **dict.fromkeys(PER_RETURN, "f4"), "material": "u1"},
    ),
    "radar_image": (
        RadarImage,
        ("scale", "motion"),
        {"power": "f4", "azimuths": "f8", "ranges": "f8", "velocities": "f8", "azimuth_times": "f8"},
    ),
}
_OF_ANY_SWEEP = ("time", "sensor", "drive")


@contextmanager
def wrap_errors(path: Path) -> Iterator[None]:
    """Raise whatever damaged content leads to as an error that names the file."""
    try:
        yield
    except (MapFileError, MapTooLargeError):
        raise
    except KeyError as cause:
        raise MapFileError(f"{path} is damaged: its header lacks {cause}.") from cause
    except DAMAGE as cause:
        reason = str(cause).partition("\n")[0].rstrip(".")[:200] or "it is cut off"
        raise MapFileError(f"{path} is damaged, or is not a map from ogm: {reason}.") from cause


def checked_header(header: Any, path: Path) -> Header:
    """The header, if it is one of ours and of a version that we read."""
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise OgmError(f"its header does not say {FORMAT!r}")
    if (version := checks.count("version", header["version"])) > VERSION:
        raise MapFileError(f"{path} has format version {version}; this ogm reads up to {VERSION}. Upgrade ogm-mapping.")
    return header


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
    pose = Pose.from_exact_matrix(np.array(entry, dtype=np.float64))
    return IDENTITY if pose == IDENTITY else pose


def read_path(archive: Source) -> list[NDArray[np.float64]]:
    path = archive.get("path", np.float64, (None, 2))
    if not np.isfinite(path).all():
        raise OgmError("its path is not finite")
    return [path] if len(path) else []


def write_tiles(name: str, tiles: Tiles, archive: Sink) -> Header:
    """Store a layer of few tiles as plain arrays."""
    keys = sorted(tiles.written())
    archive.put(f"{name}_keys", np.array(keys, dtype=np.int64).reshape(-1, 2))
    archive.put(f"{name}_tiles", np.array([tiles.get(key) for key in keys], dtype=np.float32).reshape(-1, TILE, TILE))
    return {"fill": float(tiles.fill), "tile": TILE}


def read_tiles(tiles: Tiles, name: str, entry: Header, archive: Source) -> None:
    """The inverse of `write_tiles`, into an empty layer."""
    keys, tiles.fill = archive.get(f"{name}_keys", np.int64, (None, 2)), read_fill(entry)
    stack = archive.get(f"{name}_tiles", np.float32, (len(keys), TILE, TILE))
    if np.isnan(stack).any():
        raise OgmError(f"an earlier tile of {name} holds NaN")
    for (i, j), values in zip(keys.tolist(), stack, strict=True):
        tiles.tile((i, j))[...] = values


def read_fill(entry: Header) -> np.float32:
    return np.float32(checks.number("fill", entry["fill"], -1e38, 1e38))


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
    entry["mounting"] = None if sweep.mounting is None else sweep.mounting.matrix.tolist()
    entry["arrays"] = [name for name in arrays if getattr(sweep, name) is not None]
    for name in entry["arrays"]:
        archive.put(f"{prefix}_{name}", np.asarray(getattr(sweep, name), dtype=arrays[name]))
    if isinstance(sweep, Scan):
        entry["sensor_kind"] = sweep.kind
        entry["n_dropped"] = int(sweep.n_dropped)
        entry["range_max"] = None if sweep.range_max == math.inf else sweep.range_max  # JSON has no infinity.
    return entry


def _read_sweep(prefix: str, entry: Header, archive: Source) -> Sweep:
    cls, plain, arrays = _SWEEPS[checks.choice("A scan's kind", entry["kind"], _SWEEPS)]
    given = {name: entry[name] for name in (*_OF_ANY_SWEEP, *plain)}
    given |= {name: archive.get(f"{prefix}_{name}", arrays[name]) for name in entry["arrays"]}
    if entry.get("mounting") is not None:  # Files of version 1 have neither this nor the sensor's kind.
        given["mounting"] = read_pose(entry["mounting"])
    if entry.get("sensor_kind") is not None:
        given["kind"] = entry["sensor_kind"]
    range_max = given.pop("range_max", None)
    sweep = cls(pose=None if entry["pose"] is None else read_pose(entry["pose"]), **given)
    if isinstance(sweep, Scan):
        sweep = sweep.with_range_max(range_max)
        sweep.n_dropped = checks.count("n_dropped", entry["n_dropped"], 0)
        # The constructor normalised them again, which may change the last bits.
        sweep.no_return = np.ascontiguousarray(given["no_return"]).reshape(sweep.no_return.shape)
    return sweep
