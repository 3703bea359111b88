"""The lossless map file: a JSON header and plain arrays in an ``.npz``. docs/map-files.md gives the layout."""

import json
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from ogm.core import checks
from ogm.core.errors import MapFileError, MapTooLargeError, OgmError
from ogm.core.lattice import Lattice, check_size
from ogm.maps.base import GridMap
from ogm.maps.dynamic import DynamicMap
from ogm.maps.evidential import EvidentialMap
from ogm.maps.formats import npz_dynamic, parts
from ogm.maps.formats.archive import ArchiveReader, ArchiveWriter, Sink, Source
from ogm.maps.occupancy import OccupancyMap

FORMAT = "ogm-map"
VERSION = 1

_MAX_HEADER_BYTES = 10_000_000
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


class Kind(NamedTuple):
    """How one class of map is stored, beyond the lattice, pose and path that all have."""

    cls: type[GridMap]
    #: Stores the map's arrays, and returns its entries for the header.
    write: Callable[[Any, ArchiveWriter], parts.Header]
    read: Callable[[Lattice, parts.Header, ArchiveReader], GridMap]


KINDS = {
    "occupancy": Kind(OccupancyMap, parts.write_tiled, parts.read_occupancy),
    "evidential": Kind(EvidentialMap, parts.write_tiled, parts.read_evidential),
    "dynamic": Kind(DynamicMap, npz_dynamic.write_dynamic, npz_dynamic.read_dynamic),
}


def write_map(grid_map: GridMap, stream: IO[bytes]) -> None:
    """Write all of a map's state."""
    check_size(grid_map._box, grid_map.grid.resolution, "An .npz would have", "Use .zarr, or crop(x, y) a part.")
    # Level 1 is several times as fast as the default, for files a little larger.
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        archive = ArchiveWriter(file)
        header = common_header(grid_map, archive) | KINDS[_kind_of(grid_map)].write(grid_map, archive)
        archive.put("header", np.frombuffer(json.dumps(header, allow_nan=False).encode(), dtype=np.uint8))


def read_map(path: Path) -> GridMap:
    """The map as it was saved."""
    with wrap_errors(path), zipfile.ZipFile(path) as file:
        archive = ArchiveReader(file, path.stat().st_size)
        header = checked_header(json.loads(archive.get("header", np.uint8, (None,), _MAX_HEADER_BYTES).tobytes()), path)
        kind, lattice = kind_in(header, path), parts.read_lattice(header["lattice"])
        check_size(lattice.box, lattice.resolution, f"{path} holds", "Was it written by a newer ogm?")
        return with_common_parts(kind.read(lattice, header, archive), header, archive)


def common_header(grid_map: GridMap, archive: Sink) -> parts.Header:
    """Store what all kinds of map have."""
    archive.put("path", grid_map.path)
    return {
        "format": FORMAT,
        "version": VERSION,
        "kind": _kind_of(grid_map),
        "lattice": parts.write_lattice(grid_map._lattice),
        "pose": grid_map.pose.matrix.tolist(),
    }


def with_common_parts(grid_map: GridMap, header: parts.Header, archive: Source) -> GridMap:
    """Give a map its pose and path."""
    grid_map._pose = parts.read_pose(header["pose"])
    grid_map._path = parts.read_path(archive)
    return grid_map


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


def _kind_of(grid_map: GridMap) -> str:
    """The nearest class counts, so that one kind may derive from another."""
    names = {kind.cls: name for name, kind in KINDS.items()}
    for cls in type(grid_map).__mro__:
        if cls in names:
            return names[cls]
    raise MapFileError(f"A {type(grid_map).__name__} cannot be saved as .npz. Use .yaml or .png.")


def checked_header(header: Any, path: Path) -> parts.Header:
    """The header, if it is one of ours and of a version that we read."""
    if not isinstance(header, dict) or header.get("format") != FORMAT:
        raise OgmError(f"its header does not say {FORMAT!r}")
    if (version := checks.count("version", header["version"])) > VERSION:
        raise MapFileError(f"{path} has format version {version}; this ogm reads up to {VERSION}. Upgrade ogm-mapping.")
    return header


def kind_in(header: parts.Header, path: Path) -> Kind:
    """The kind of map that a header names."""
    if header["kind"] not in KINDS:
        raise MapFileError(f"{path} holds a map of kind {header['kind']!r}, new to this ogm. Upgrade ogm-mapping.")
    return KINDS[header["kind"]]
