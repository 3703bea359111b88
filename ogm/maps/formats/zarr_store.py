"""A tiled map in a Zarr store, of which only the tiles in use are in memory. docs/large-jobs.md gives the layout."""

import json
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ogm.core.errors import MapFileError, OgmError
from ogm.core.files import atomic
from ogm.core.lattice import CellBox, Lattice
from ogm.maps.formats import parts
from ogm.maps.formats.journal import ROOT, Journal, has_content, is_vacant
from ogm.maps.formats.zarr_arrays import MIDDLE, Arrays, Layer, read_metadata, writing
from ogm.maps.protocols import AnyMap
from ogm.maps.tiles import TILE, Tiles, cells_of

_OUR_FILE = re.compile(rf"(\w+)/(?:{ROOT}|c(?:/\d+)+)")
_OUR_ARRAY = re.compile(
    r"(log_odds|free|occupied|unknown|conflict|elevation|obstacle_height|clearance)(_keys)?|(earlier|waiting_\d+)_\w+"
)
#: Ten million tiles: 6,500 square kilometres at 0.1 m.
_MAX_KEY_BYTES = 160_000_000


def check_output(path: Path) -> None:
    """Raise if a map cannot be stored at `path`. Only a map of ours is ever replaced."""
    if not is_vacant(path):
        try:
            _header(Journal(path))
        except (*parts.DAMAGE, KeyError, OSError) as cause:
            raise MapFileError(f"Cannot write {path}: something other than a valid map is there.") from cause
    atomic.check_writable(path / ROOT if path.is_dir() else path, MapFileError)


def attach(layers: Mapping[str, Tiles], path: Path) -> None:
    """Let a map in memory keep its tiles at `path`. What is there stays as it is until the map is saved there."""
    check_output(path)
    journal = Journal(path.absolute())
    for name, tiles in layers.items():
        tiles.store = Layer(journal, name, set())


def attach_beside(layers: Mapping[str, Tiles], other: Layer) -> None:
    """Let a map's new layers keep their tiles where another of its layers does."""
    for name, tiles in layers.items():
        tiles.store = Layer(other.journal, name, set())


def write_map(grid_map: AnyMap, path: Path, notes: Any = None) -> None:
    """Store all of a map's state, and `notes` for `read_notes`. Where it is kept already, only changes are written."""
    if not grid_map.layers:
        raise MapFileError(f"Cannot write {path}: a {type(grid_map).__name__} has no tiles. Save it as .npz.")
    box = grid_map.lattice.box
    if box.intersection(CellBox(-MIDDLE, MIDDLE, -MIDDLE, MIDDLE)) != box:
        raise MapFileError(f"Cannot write {path}: the map reaches over {MIDDLE:,} cells from the origin.")
    journal = journal_of(grid_map)
    in_place = journal is not None and atomic.real_path(journal.folder) == atomic.real_path(path)
    if journal is None or not in_place:
        check_output(path)
        journal = Journal(path)
    arrays, layers = Arrays(journal), {}
    with writing(journal):
        for name, tiles in grid_map.layers.items():
            layer = layers[name] = tiles.store if in_place else Layer(journal, name, set())
            assert isinstance(layer, Layer)
            if not in_place and isinstance(tiles.store, Layer):
                layer.copy_from(tiles.store)
            for key, tile in tiles.in_memory.items():
                layer.save(key, tile)
            layer.describe(float(tiles.fill))
            arrays.put(f"{name}_keys", np.array(sorted(layer.keys), dtype=np.int64).reshape(-1, 2))
        header = grid_map.write_to(arrays) | {"notes": notes}
        header |= {name: {"fill": float(tiles.fill), "tile": TILE} for name, tiles in grid_map.layers.items()}
        group = {"zarr_format": 3, "node_type": "group", "attributes": header}
        journal.write(ROOT, json.dumps(group, allow_nan=False, indent=1).encode())
        journal.commit(_stale(layers, arrays.written))
    if in_place:
        for tiles in grid_map.layers.values():
            tiles.forget(list(tiles.in_memory))


@contextmanager
def opened(path: Path) -> Iterator[tuple[parts.Header, Arrays]]:
    """A store's header and arrays. Damage that shows within the block is raised as an error that names the store."""
    journal = Journal(path.absolute())
    with parts.wrap_errors(path):
        yield _header(journal), Arrays(journal)


def link_tiles(tiles: Tiles, name: str, entry: parts.Header, lattice: Lattice, arrays: Arrays) -> None:
    """Give one layer of an empty map the store's tiles, which stay on disk until they are needed."""
    keys = {(i, j) for i, j in arrays.get(f"{name}_keys", np.int64, (None, 2), _MAX_KEY_BYTES).tolist()}
    if entry["tile"] != TILE or not all(cells_of(key).intersection(lattice.box).size for key in keys):
        raise OgmError(f"the tiles of {name} do not fit the map")
    tiles.fill, tiles.store = parts.read_fill(entry), Layer(arrays.journal, name, keys)


def read_notes(path: Path) -> Any:
    """The notes that a map was saved with; None if there is no map."""
    with parts.wrap_errors(path):
        return _header(Journal(path))["notes"] if has_content(path) else None


def journal_of(grid_map: AnyMap) -> Journal | None:
    """Where a map keeps its tiles, if not in memory."""
    return getattr(next(iter(grid_map.layers.values())).store, "journal", None)


def _header(journal: Journal) -> parts.Header:
    return parts.checked_header(read_metadata(journal)["attributes"], journal.folder)


def _stale(layers: Mapping[str, Any], arrays: set[str]) -> Any:
    """Tells the files that an earlier map left, and that other programs would take for part of this one."""
    kept = {layer.file_of(key) for layer in layers.values() for key in layer.keys} | {f"{n}/{ROOT}" for n in layers}

    def is_stale(name: str) -> bool:
        found = _OUR_FILE.fullmatch(name)
        return bool(found and found[1] not in arrays and name not in kept and _OUR_ARRAY.fullmatch(found[1]))

    return is_stale
