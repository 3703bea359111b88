"""A tiled map in a Zarr store, of which only the tiles in use are in memory. docs/large-jobs.md gives the layout."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ogm.core.errors import MapFileError, OgmError
from ogm.core.files import atomic
from ogm.core.lattice import CellBox
from ogm.maps.base import GridMap
from ogm.maps.formats import npz, parts
from ogm.maps.formats.journal import ROOT, Journal, has_content, is_vacant
from ogm.maps.formats.zarr_arrays import MIDDLE, Arrays, Layer, read_metadata, writing
from ogm.maps.tiled import TiledMap
from ogm.maps.tiles import TILE, cells_of

M = TypeVar("M", bound=TiledMap)

_OUR_FILE = re.compile(rf"(\w+)/(?:{ROOT}|c(?:/\d+)+)")
_OUR_ARRAY = re.compile(r"(log_odds|free|occupied|unknown|conflict)(_keys)?|waiting_\d+_\w+")
#: Ten million tiles: 6,500 square kilometres at 0.1 m.
_MAX_KEY_BYTES = 160_000_000


def check_output(path: Path) -> None:
    """Raise if a map cannot be stored at `path`. Only a map of ours is ever replaced."""
    if not is_vacant(path):
        try:
            _header(Journal(path))
        except (*npz.DAMAGE, KeyError, OSError) as cause:
            raise MapFileError(f"Cannot write {path}: something else than a sound map is there.") from cause
    atomic.check_writable(path / ROOT if path.is_dir() else path, MapFileError)


def attach(grid_map: M, path: Path) -> M:
    """Let a map in memory keep its tiles at `path`. What is there stays as it is until the map is saved there."""
    check_output(path)
    journal = Journal(path.absolute())
    for name, tiles in grid_map._layers.items():
        tiles.store = Layer(journal, name, set())
    return grid_map


def write_map(grid_map: GridMap, path: Path, notes: Any = None) -> None:
    """Store all of a map's state, and `notes` for `read_notes`. Where it is kept already, only changes are written."""
    if not isinstance(grid_map, TiledMap):
        raise MapFileError(f"Cannot write {path}: a {type(grid_map).__name__} has no tiles. Save it as .npz.")
    box = grid_map._lattice.box
    if box.intersection(CellBox(-MIDDLE, MIDDLE, -MIDDLE, MIDDLE)) != box:
        raise MapFileError(f"Cannot write {path}: the map reaches over {MIDDLE:,} cells from the origin.")
    journal = journal_of(grid_map)
    if not (at_home := journal is not None and atomic.real_path(journal.folder) == atomic.real_path(path)):
        check_output(path)
    journal = journal if at_home and journal else Journal(path)
    arrays, layers = Arrays(journal), {}
    with writing(journal):
        for name, tiles in grid_map._layers.items():
            layer = layers[name] = tiles.store if at_home else Layer(journal, name, set())
            assert isinstance(layer, Layer)
            if not at_home and isinstance(tiles.store, Layer):
                layer.copy_from(tiles.store)
            for key, tile in tiles.in_memory.items():
                layer.save(key, tile)
            layer.describe(float(tiles.fill))
            arrays.put(f"{name}_keys", np.array(sorted(layer.keys), dtype=np.int64).reshape(-1, 2))
        header = npz.common_header(grid_map, arrays) | parts.write_state(grid_map, arrays) | {"notes": notes}
        header |= {name: {"fill": float(tiles.fill), "tile": TILE} for name, tiles in grid_map._layers.items()}
        group = {"zarr_format": 3, "node_type": "group", "attributes": header}
        journal.write(ROOT, json.dumps(group, allow_nan=False, indent=1).encode())
        journal.commit(_stale(layers, arrays.written))
    if at_home:
        for tiles in grid_map._layers.values():
            tiles.forget(list(tiles.in_memory))


def read_map(path: Path, kind: type[TiledMap] | None = None) -> Any:
    """The map as it was saved, with its tiles left on disk. `kind` is for a class that only we store."""
    journal = Journal(path.absolute())
    with npz.wrap_errors(path):
        header, arrays = _header(journal), Arrays(journal)
        cls = kind or npz.kind_in(header, path).cls
        if not issubclass(cls, TiledMap):
            raise OgmError(f"a map of kind {header['kind']!r} has no tiles")
        lattice = parts.read_lattice(header["lattice"])
        grid_map = cls._empty(lattice)
        for name, tiles in grid_map._layers.items():
            keys = {(i, j) for i, j in arrays.get(f"{name}_keys", np.int64, (None, 2), _MAX_KEY_BYTES).tolist()}
            if header[name]["tile"] != TILE or not all(cells_of(key).intersection(lattice.box).size for key in keys):
                raise OgmError(f"the tiles of {name} do not fit the map")
            tiles.fill, tiles.store = np.float32(parts.read_fill(header[name])), Layer(journal, name, keys)
        parts.read_state(grid_map, header, arrays)._unbounded = True
        return npz.with_common_parts(grid_map, header, arrays)


def read_notes(path: Path) -> Any:
    """The notes that a map was saved with; None if there is no map."""
    with npz.wrap_errors(path):
        return _header(Journal(path))["notes"] if has_content(path) else None


def journal_of(grid_map: TiledMap) -> Journal | None:
    """Where a map keeps its tiles, if not in memory."""
    return getattr(next(iter(grid_map._layers.values())).store, "journal", None)


def _header(journal: Journal) -> parts.Header:
    return npz.checked_header(read_metadata(journal)["attributes"], journal.folder)


def _stale(layers: Mapping[str, Any], arrays: set[str]) -> Any:
    """Tells the files that an earlier map left, and that other programs would take for part of this one."""
    kept = {layer.file_of(key) for layer in layers.values() for key in layer.keys} | {f"{n}/{ROOT}" for n in layers}

    def is_stale(name: str) -> bool:
        found = _OUR_FILE.fullmatch(name)
        return bool(found and found[1] not in arrays and name not in kept and _OUR_ARRAY.fullmatch(found[1]))

    return is_stale
