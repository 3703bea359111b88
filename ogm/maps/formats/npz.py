"""The lossless map file: a JSON header and plain arrays in an ``.npz``. docs/map-files.md gives the layout."""

import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np

from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.core.lattice import Lattice, check_size
from ogm.maps.formats import parts
from ogm.maps.formats.archive import ArchiveReader, ArchiveWriter
from ogm.maps.protocols import AnyMap
from ogm.maps.tiles import TILE, Tiles, cells_of

_MAX_HEADER_BYTES = 10_000_000


def write_map(grid_map: AnyMap, stream: IO[bytes]) -> None:
    """Write all of a map's state."""
    lattice = grid_map.lattice
    check_size(lattice.box, lattice.resolution, "An .npz would have", "Use .zarr, or crop(x, y) a part.")
    # Level 1 is several times as fast as the default, for files a little larger.
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as file:
        archive = ArchiveWriter(file)
        header = grid_map.write_to(archive)
        header |= {name: _write_tiles(name, tiles, lattice, archive) for name, tiles in grid_map.layers.items()}
        archive.put("header", np.frombuffer(json.dumps(header, allow_nan=False).encode(), dtype=np.uint8))


@contextmanager
def opened(path: Path) -> Iterator[tuple[parts.Header, ArchiveReader]]:
    """A file's header and arrays. Damage that shows within the block is raised as an error that names the file."""
    with parts.wrap_errors(path), zipfile.ZipFile(path) as file:
        archive = ArchiveReader(file, path.stat().st_size)
        header = json.loads(archive.get("header", np.uint8, (None,), _MAX_HEADER_BYTES).tobytes())
        yield parts.checked_header(header, path), archive


def _write_tiles(name: str, tiles: Tiles, lattice: Lattice, archive: ArchiveWriter) -> parts.Header:
    """Store one layer. Only tiles that were written take room."""
    keys = sorted(key for key in tiles.written() if cells_of(key).intersection(lattice.box).size)
    archive.put(f"{name}_keys", np.array(keys, dtype=np.int64).reshape(-1, 2))
    archive.put_stack(f"{name}_tiles", (tiles.read(cells_of(key)) for key in keys), (len(keys), TILE, TILE))
    return {"fill": float(tiles.fill), "tile": TILE}


def read_tiles(tiles: Tiles, name: str, entry: parts.Header, lattice: Lattice, archive: ArchiveReader) -> None:
    """Fill one layer of an empty map."""
    side = checks.count("tile", entry["tile"])
    rows, columns = lattice.box.shape
    most = (rows // side + 2) * (columns // side + 2)
    keys = archive.get(f"{name}_keys", np.int64, (None, 2), limit=16 * most)
    stack = archive.get(f"{name}_tiles", np.float32, (len(keys), side, side))
    tiles.fill = parts.read_fill(entry)
    for key, values in zip(keys.tolist(), stack, strict=True):
        cells = cells_of(key, side)
        if not cells.intersection(lattice.box).size or np.isnan(values).any():
            raise OgmError(f"tile {key} of {name} lies outside the map or holds NaN")
        tiles.write(cells, values)
