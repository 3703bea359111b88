"""ROS map_server maps, by the rules of Nav2's ``map_io.cpp``.

Between pixels and a map lie the values of a ``nav_msgs/OccupancyGrid``: 0 to 100 per cent, or unknown.
"""

import warnings
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PureWindowsPath
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.belief import Cell, logit
from ogm.core.errors import MapFileError, OgmError, OgmWarning
from ogm.core.files.atomic import Link, Writer
from ogm.core.lattice import CellBox, Lattice
from ogm.core.pose import IDENTITY, Pose
from ogm.maps.formats.map_server_image import Pixels, read_pixels, write_pgm, write_png
from ogm.maps.formats.map_server_yaml import MODES, Description, as_yaml, read_description
from ogm.maps.protocols import AnyMap

SUFFIXES = (".yaml", ".yml", ".pgm")

#: The message's -1, as a byte.
_UNKNOWN = 255
_FREE_GREY, _UNKNOWN_GREY, _OCCUPIED_GREY = 254, 205, 0
#: (occupied_thresh, free_thresh): they decode the greys we write, whichever thresholds classified the cells.
#: For "scale" they lie just inside 1 and 0, because ROS 1 compares strictly.
_THRESHOLDS = {"trinary": (0.65, 0.196), "scale": (0.999, 0.001), "raw": (0.65, 0.196)}
_IMAGE_WRITERS = {"pgm": write_pgm, "png": write_png}


class Pair(NamedTuple):
    """The two files of a map, in the order written: a new YAML never names an image that is not there."""

    image: Path
    yaml: Path


@dataclass(frozen=True)
class Style:
    """How to write a pair."""

    mode: str
    negate: bool
    image_format: str | None

    def __post_init__(self) -> None:
        checks.choice("mode", self.mode, MODES)
        if self.image_format is not None:
            checks.choice("image_format", self.image_format, _IMAGE_WRITERS)
        if self.negate not in (False, True):
            raise OgmError(f"negate must be True or False, not {self.negate!r}.")
        if self.negate and self.mode == "raw":
            raise OgmError("mode 'raw' cannot be negated: ROS 1 would obey negate, and Nav2 would not.")


def read_cells(path: Path) -> tuple[Lattice, NDArray[np.float32], Pose]:
    """The lattice, log-odds and pose of the map that the YAML at `path` describes."""
    description = read_description(path)
    pixels = read_pixels(_find_image(path, description.image), description.resolution)
    values_by_grey = _values_by_grey(description)
    values = values_by_grey[pixels.grey]
    if pixels.transparent is not None and description.mode != "raw":
        values[pixels.transparent] = _UNKNOWN
    for message in _warnings_about(description, pixels.grey, values):
        warnings.warn(f"{path}: {message}", OgmWarning, stacklevel=3)
    x, y, yaw = description.origin
    anchor, pose = ((0.0, 0.0), Pose(x, y, yaw)) if yaw else ((x, y), IDENTITY)
    lattice = Lattice(description.resolution, anchor, CellBox(0, len(values), 0, values.shape[1]), grows=False)
    if not _is_representable(lattice):
        raise MapFileError(f"{path}: cells of {lattice.resolution:g} m cannot lie at ({x:g}, {y:g}). Check both.")
    return lattice, _log_odds_by_value()[values[::-1]], pose


def pair_for(path: Path, style: Style) -> Pair:
    """Both files, from the name of either."""
    try:
        path.name.encode()
    except UnicodeEncodeError:
        raise MapFileError(f"Cannot write {path.name!a}: a name in YAML must be valid UTF-8.") from None
    if path.suffix.lower() != ".pgm":
        return Pair(path.with_suffix(f".{style.image_format or ('png' if style.mode == 'scale' else 'pgm')}"), path)
    if style.image_format not in (None, "pgm"):
        raise MapFileError(f"{path} cannot hold image_format={style.image_format!r}. Name the .yaml instead.")
    return Pair(path, path.with_suffix(".yaml"))


def names(yaml: Path, image: Path) -> bool:
    """Whether a map's YAML file is there, and has this as its image."""
    try:
        return image.is_file() and (yaml.parent / read_description(yaml).image).samefile(image)
    except (OSError, OgmError):
        return False


def writers(grid_map: AnyMap, pair: Pair, style: Style) -> tuple[Writer, Link]:
    """What writes the image, and the YAML for any name of it."""
    origin, image_format = _origin_of(grid_map, pair.yaml), pair.image.suffix[1:].lower()
    description = Description(
        pair.image.name, style.mode, grid_map.grid.resolution, origin, style.negate, *_THRESHOLDS[style.mode]
    )
    pixels = _pixels_of(grid_map, style)
    if image_format == "pgm" and pixels.transparent is not None and (lost := np.count_nonzero(pixels.transparent)):
        message = f"{pair.image}: PGM has no transparency, so {lost:,} unknown cells will load as 50 %. Use PNG."
        warnings.warn(message, OgmWarning, stacklevel=3)

    def yaml_for(name: str) -> Writer:
        return lambda stream: stream.write(as_yaml(replace(description, image=name)).encode())

    return partial(_IMAGE_WRITERS[image_format], pixels), Link(pair.image, yaml_for)


def _find_image(path: Path, name: str) -> Path:
    image = path.parent / name
    if image.is_file():
        return image
    beside = PureWindowsPath(name).name  # ROS 1's saver writes absolute paths, which break when a map is moved.
    advice = f"If {beside!r} beside the YAML is meant, name that" if (path.parent / beside).is_file() else ""
    raise MapFileError(f"{path}: its image {str(image)!r} is missing. {advice or 'Keep the two files together'}.")


def _is_representable(lattice: Lattice) -> bool:
    try:
        return lattice.grid_of(lattice.box).shape == lattice.box.shape
    except OgmError:
        return False


def _values_by_grey(description: Description) -> NDArray[np.uint8]:
    """The value of each of the 256 greys. In float32 like Nav2, since that decides greys on a threshold."""
    grey = np.arange(256, dtype=np.float32)
    if description.mode == "raw":
        return np.where(grey <= 100, grey, _UNKNOWN).astype(np.uint8)
    occupancy = grey / 255 if description.negate else 1 - grey / 255
    free, occupied = (min(max(limit, -1e9), 1e9) for limit in (description.free_thresh, description.occupied_thresh))
    values = np.full(256, _UNKNOWN, dtype=np.uint8)
    if description.mode == "scale":
        between = (occupancy > free) & (occupancy < occupied)
        per_cent = (occupancy[between] - free) / (occupied - free) * 100
        values[between] = np.floor(per_cent.astype(np.float64) + 0.5)
    values[occupancy >= occupied] = 100
    values[occupancy <= free] = 0
    return values


def _warnings_about(description: Description, grey: NDArray[np.uint8], values: NDArray[np.uint8]) -> list[str]:
    """Where the file, which we obey, may not say what its author meant."""
    free, occupied = description.free_thresh, description.occupied_thresh
    if description.mode == "raw":
        return ["negate is ignored in mode 'raw', as in Nav2; ROS 1 obeys it."] if description.negate else []
    if not 0 <= free <= occupied <= 1:
        return [f"free_thresh {free:g} and occupied_thresh {occupied:g} should ascend from 0 to 1. Used as given."]
    unknown = 255 - _UNKNOWN_GREY if description.negate else _UNKNOWN_GREY
    if description.mode == "trinary" and (count := np.count_nonzero(values[grey == unknown] == 0)):
        return [
            f"with free_thresh {free:g}, {count:,} cells of grey {unknown}, which savers use for unknown, "
            "load as free, here as in Nav2. If they are unknown, set free_thresh: 0.196."
        ]
    return []


def _log_odds_by_value() -> NDArray[np.float32]:
    log_odds = np.zeros(256, dtype=np.float32)
    # Short of certain, so that new scans can still change a cell.
    log_odds[:101] = logit(np.clip(np.arange(101) / 100, 0.001, 0.999))
    # Observed, so not quite the prior; its probability is still 0.5 in float32.
    log_odds[50] = 1e-9
    return log_odds


def _origin_of(grid_map: AnyMap, path: Path) -> tuple[float, float, float]:
    grid, pose = grid_map.grid, grid_map.pose
    x, y = pose.apply([grid.x[0], grid.y[0]]).tolist()
    if not np.isfinite([x, y, pose.yaw]).all():
        raise MapFileError(f"Cannot write {path}: the map's origin ({x}, {y}, yaw {pose.yaw}) is not finite.")
    if yaw := round(pose.yaw, 14):
        message = f"{path}: the origin has a yaw of {yaw:g} rad, which many ROS nodes ignore."
        warnings.warn(message, OgmWarning, stacklevel=4)
    return x, y, yaw


def _pixels_of(grid_map: AnyMap, style: Style) -> Pixels:
    transparent = None
    if style.mode == "trinary":
        greys = np.full(256, _UNKNOWN_GREY, dtype=np.uint8)
        greys[[Cell.FREE, Cell.OCCUPIED, Cell.DYNAMIC]] = _FREE_GREY, _OCCUPIED_GREY, _OCCUPIED_GREY
        grey = greys[grid_map.labels[::-1]]
    else:
        grey = per_cent(grid_map)[::-1]
    if style.mode == "scale":
        greys = np.full(256, 128, dtype=np.uint8)  # ROS 1 heeds transparency only between the thresholds.
        greys[:101] = np.rint(np.linspace(255, 0, 101))
        grey, transparent = greys[grey], grey == _UNKNOWN
    return Pixels(255 - grey if style.negate else grey, transparent)


def per_cent(grid_map: AnyMap) -> NDArray[np.uint8]:
    """Each cell's probability from 0 to 100, or 255 if it was never observed."""
    values = np.rint(grid_map.probability * 100).astype(np.uint8)
    values[grid_map.unobserved()] = _UNKNOWN
    return values
