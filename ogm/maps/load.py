"""Loading maps. This is the one module that knows both the file formats and the map classes."""

from pathlib import Path
from typing import Any

from ogm.core.errors import MapFileError, OgmError
from ogm.core.lattice import check_size
from ogm.maps.base import GridMap
from ogm.maps.dynamic import DynamicMap
from ogm.maps.evidential import EvidentialMap
from ogm.maps.formats import map_server, npz, parts
from ogm.maps.formats.journal import has_content
from ogm.maps.formats.save import PathName, as_path, is_store, stores
from ogm.maps.occupancy import OccupancyMap
from ogm.maps.tiled import TiledMap

KINDS: dict[str, type[GridMap]] = {cls.kind: cls for cls in (OccupancyMap, EvidentialMap, DynamicMap)}

_IMAGE_STARTS = (b"\x89PNG", b"P2", b"P5", b"BM")


def load_map(path: PathName) -> GridMap:
    """Read a ROS map_server ``.yaml`` with its image, or an ``.npz`` or ``.zarr`` that `save` wrote.

    Parameters
    ----------
    path : str or path
        The format is told from the content.

    Returns
    -------
    map
        From an ``.npz`` or ``.zarr``, the map exactly as it was; the tiles of a ``.zarr`` are read when they are
        needed. From a ``.yaml``, an `OccupancyMap` with the image's bounds. Each can be passed to a filter's
        `map` as `into`, which changes no file until the map is saved.

    Examples
    --------
    >>> import tempfile
    >>> from ogm import Grid, OccupancyMap
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     OccupancyMap(Grid(x=(0, 4), y=(0, 3), resolution=0.5)).save(f"{folder}/room.yaml")
    ...     load_map(f"{folder}/room.yaml").labels.shape
    (6, 8)
    """
    path = as_path(path)
    try:
        if path.is_dir() and (is_store(path) or has_content(path)):
            return read_store(path)
        with path.open("rb") as stream:
            head = stream.read(4)
        if head.startswith(b"PK") or path.suffix.lower() == ".npz":
            return _read_npz(path)
        if head.startswith(_IMAGE_STARTS):
            raise MapFileError(f"{path} is an image, with no resolution or origin. Load the .yaml that names it.")
        return OccupancyMap.from_log_odds(*map_server.read_cells(path))
    except OSError as cause:
        raise MapFileError(f"Cannot read {path}: {cause.strerror or cause}.") from cause


def read_store(path: Path, cls: type[TiledMap] | None = None) -> Any:
    """The map in a Zarr store, with its tiles left on disk. `cls` is for a class that is not among `KINDS`."""
    with stores().opened(path) as (header, arrays):
        kind = cls or _class_in(header, path)
        if not issubclass(kind, TiledMap):
            raise OgmError(f"a map of kind {header['kind']!r} has no tiles")
        grid_map = kind.read_from(parts.read_lattice(header["lattice"]), header, arrays)
        for name, tiles in grid_map.layers.items():
            stores().link_tiles(tiles, name, header[name], grid_map.lattice, arrays)
        return grid_map.attach(None, unbounded=True)


def _read_npz(path: Path) -> GridMap:
    with npz.opened(path) as (header, archive):
        kind, lattice = _class_in(header, path), parts.read_lattice(header["lattice"])
        check_size(lattice.box, lattice.resolution, f"{path} holds", "Was it written by a newer ogm?")
        grid_map = kind.read_from(lattice, header, archive)
        if isinstance(grid_map, TiledMap):
            for name, tiles in grid_map.layers.items():
                npz.read_tiles(tiles, name, header[name], lattice, archive)
            grid_map.check_tiles()
        return grid_map


def _class_in(header: parts.Header, path: Path) -> type[GridMap]:
    if header["kind"] not in KINDS:
        raise MapFileError(f"{path} holds a map of kind {header['kind']!r}, new to this ogm. Upgrade ogm-mapping.")
    return KINDS[header["kind"]]
