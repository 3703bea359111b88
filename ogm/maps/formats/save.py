"""Maps out and in: ROS map_server pairs, lossless archives, Zarr stores and pictures."""

from __future__ import annotations

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from ogm.core.errors import MapFileError
from ogm.core.files import atomic
from ogm.maps.formats import map_server as ros
from ogm.maps.formats import npz
from ogm.maps.formats.journal import has_content

if TYPE_CHECKING:
    from ogm.maps.base import GridMap

PathName = str | os.PathLike[str]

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
    path = _as_path(path)
    try:
        if path.is_dir() and (is_store(path) or has_content(path)):
            return stores().read_map(path)  # type: ignore[no-any-return]
        with path.open("rb") as stream:
            head = stream.read(4)
        if head.startswith(b"PK") or path.suffix.lower() == ".npz":
            return npz.read_map(path)
        if head.startswith(_IMAGE_STARTS):
            raise MapFileError(f"{path} is an image, with no resolution or origin. Load the .yaml that names it.")
        return ros.read_map(path)
    except OSError as cause:
        raise MapFileError(f"Cannot read {path}: {cause.strerror or cause}.") from cause


def save_map(
    grid_map: GridMap,
    paths: PathName | Iterable[PathName],
    *,
    mode: str = "trinary",
    negate: bool = False,
    image_format: str | None = None,
) -> list[Path]:
    """Write a map to each of `paths`, and return the files written: first any stores, then all files or none.

    Parameters
    ----------
    grid_map : map
    paths : paths
        ``.yaml``, ``.yml`` or ``.pgm`` for a map_server pair, ``.npz`` for an archive, ``.zarr`` for a store
        of any size, ``.png`` for a picture.
    mode : {"trinary", "scale", "raw"}
        What a pair's pixels hold: labels, or (the other two) probabilities in whole per cent.
    negate : bool
        Whether occupied is white in a pair's image.
    image_format : {"pgm", "png"}, optional
        Of a pair's image. By default "pgm", but "png" for "scale", which needs transparency.
    """
    style = ros.Style(mode, negate, image_format)
    writers: dict[Path, atomic.Writer] = {}
    links: dict[Path, atomic.Link] = {}
    plan = _plan(paths, style)
    for files in sorted(plan, key=lambda files: not is_store(files[0])):
        if is_store(files[0]):
            stores().write_map(grid_map, files[0])
        elif isinstance(files, ros.Pair):
            writers[files.image], links[files.yaml] = ros.writers(grid_map, files, style)
            writers[files.yaml] = links[files.yaml].writer_for(files.image.name)
        else:
            writers[files[0]] = partial(_SINGLE_FILES[files[0].suffix.lower()], grid_map)
    atomic.write_files(writers, MapFileError, links)
    return [file for files in plan for file in files]


def is_store(path: Path) -> bool:
    """Whether a name asks for a Zarr store."""
    return path.suffix.lower() == ".zarr"


def stores() -> Any:
    """The module for Zarr stores, imported on use: Zarr takes longer to import than a room takes to map."""
    from ogm.maps.formats import zarr_store

    return zarr_store


def check_outputs(
    paths: PathName | Iterable[PathName],
    *,
    mode: str = "trinary",
    negate: bool = False,
    image_format: str | None = None,
) -> list[Path]:
    """Raise now what `save_map` would raise about these paths and options; else return the files it would write."""
    return [file for files in _plan(paths, ros.Style(mode, negate, image_format)) for file in files]


def _write_picture(grid_map: GridMap, stream: IO[bytes]) -> None:
    from ogm.maps.dynamic import DynamicMap
    from ogm.maps.plotting import dynamic as picture_dynamic
    from ogm.maps.plotting import static as picture

    if isinstance(grid_map, DynamicMap):
        picture_dynamic.write_picture(grid_map, stream)
    else:
        picture.write_picture(grid_map, stream)


_SINGLE_FILES = {".npz": npz.write_map, ".png": _write_picture}


def _plan(paths: PathName | Iterable[PathName], style: ros.Style) -> list[tuple[Path, ...]]:
    """The files of each output. One that is asked for twice, as by ``m.yaml`` and ``m.pgm``, is written once."""
    outputs: dict[tuple[Path, ...], tuple[Path, ...]] = {}
    owners: dict[str, Path] = {}
    for path in map(_as_path, [paths] if isinstance(paths, str | os.PathLike) else paths):
        files = _files_of(path, style)
        targets = tuple(map(atomic.real_path, files))
        if outputs.get(targets) == files:
            continue
        outputs[targets] = files
        for file, target in zip(files, targets, strict=True):
            if is_store(file):
                stores().check_output(file)
            else:
                atomic.check_writable(file, MapFileError)
            name = str(target).casefold()  # One file on macOS and Windows.
            if name in owners:
                raise MapFileError(f"{owners[name]} and {path} would both write {file}. Give one another name.")
            owners[name] = path
    return list(outputs.values())


def _files_of(path: Path, style: ros.Style) -> tuple[Path, ...]:
    suffix = path.suffix.lower()
    if suffix in ros.SUFFIXES:
        return ros.pair_for(path, style)
    if suffix in _SINGLE_FILES or is_store(path):
        return (path,)
    raise MapFileError(
        f"Cannot tell from the name {path} what to write. "
        "End it in .yaml or .pgm (ROS map_server), .npz (lossless), .zarr (any size) or .png (a picture)."
    )


def _as_path(name: PathName) -> Path:
    return Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser raises on a name such as "~map.yaml")
