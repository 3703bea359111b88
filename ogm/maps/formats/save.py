"""Saving maps: ROS map_server pairs, lossless archives, Zarr stores, bags and pictures."""

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from ogm.core.errors import MapFileError
from ogm.core.files import atomic
from ogm.maps.formats import map_server, mcap, npz
from ogm.maps.protocols import AnyMap

PathName = str | os.PathLike[str]


def save_map(
    grid_map: AnyMap,
    paths: PathName | Iterable[PathName],
    *,
    mode: str = "trinary",
    negate: bool = False,
    image_format: str | None = None,
    frame: str = "map",
    heights: bool = False,
) -> list[Path]:
    """Write a map to each of `paths`, and return the files written: first any stores, then all files or none.

    Parameters
    ----------
    grid_map : map
    paths : paths
        ``.yaml``, ``.yml`` or ``.pgm`` for a map_server pair, ``.npz`` for an archive, ``.zarr`` for a store
        of any size, ``.mcap`` for a ROS 2 bag, ``.png`` for a picture.
    mode : {"trinary", "scale", "raw"}
        What a pair's pixels or a bag's cells hold: labels, or (the other two) probabilities in whole per cent.
    negate : bool
        Whether occupied is white in a pair's image.
    image_format : {"pgm", "png"}, optional
        Of a pair's image. By default "pgm", but "png" for "scale", which needs transparency.
    frame : str
        The name of the world's frame in a bag.
    heights : bool
        Whether a picture shows the ground's elevation and the obstacles' heights in place of the labels.
    """
    style = map_server.Style(mode, negate, image_format)
    writers: dict[Path, atomic.Writer] = {}
    links: dict[Path, atomic.Link] = {}
    plan = _plan(paths, style)
    draw = getattr(grid_map, "write_heights_picture", None) if heights else grid_map.write_picture
    if draw is None:
        raise MapFileError(f"A {type(grid_map).__name__} has no heights to draw. Use the Bayes or the Dempster filter.")
    for files in plan:
        if is_store(files[0]):
            stores().write_map(grid_map, files[0])
        elif isinstance(files, map_server.Pair):
            writers[files.image], links[files.yaml] = map_server.writers(grid_map, files, style)
            writers[files.yaml] = links[files.yaml].writer_for(files.image.name)
        elif files[0].suffix.lower() == ".npz":
            writers[files[0]] = partial(npz.write_map, grid_map)
        elif files[0].suffix.lower() == mcap.SUFFIX:
            writers[files[0]] = partial(mcap.write_map, grid_map, files[0], frame, mode)
        else:
            writers[files[0]] = draw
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
    return [file for files in _plan(paths, map_server.Style(mode, negate, image_format)) for file in files]


def _plan(paths: PathName | Iterable[PathName], style: map_server.Style) -> list[tuple[Path, ...]]:
    """The files of each output. One that is asked for twice, as by ``m.yaml`` and ``m.pgm``, is written once."""
    outputs: dict[tuple[Path, ...], tuple[Path, ...]] = {}
    owners: dict[str, Path] = {}
    for path in map(as_path, [paths] if isinstance(paths, str | os.PathLike) else paths):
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
    for picture, *others in outputs.values():
        yaml = picture.with_suffix(".yaml")
        if not others and str(atomic.real_path(yaml)).casefold() not in owners and map_server.names(yaml, picture):
            raise MapFileError(f"{picture} is the image of the map {yaml}. Give the picture another name.")
    return list(outputs.values())


def _files_of(path: Path, style: map_server.Style) -> tuple[Path, ...]:
    suffix = path.suffix.lower()
    if suffix in map_server.SUFFIXES:
        return map_server.pair_for(path, style)
    if suffix == mcap.SUFFIX:
        mcap.check_output(path)
    if suffix in (".npz", mcap.SUFFIX, ".png") or is_store(path):
        return (path,)
    raise MapFileError(
        f"Cannot tell from the name {path} what to write. "
        "End it in .yaml or .pgm (ROS map_server), .npz (lossless), .zarr (any size), "
        ".mcap (a ROS 2 bag) or .png (a picture)."
    )


def as_path(name: PathName) -> Path:
    """The path, with "~" expanded."""
    return Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser raises on a name such as "~map.yaml")
