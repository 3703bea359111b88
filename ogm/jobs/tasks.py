"""What Dask workers run. Bad input comes back as a result, so that no worker's log fills with its traceback."""

import copy
import ctypes
import functools
import os
import platform
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import OgmError, OgmWarning, prefix_errors
from ogm.core.lattice import NO_CELLS, CellBox
from ogm.core.recording import Recording
from ogm.filtering.batches import Router, ScanEntry, completed_windows
from ogm.jobs.partial_map import PartialMap, PartialMapRule
from ogm.maps.formats.save import stores
from ogm.maps.load import read_store
from ogm.maps.progress import Progress
from ogm.maps.tiles import TILE, TileKey, TileStore


class Plain:
    """An argument that Dask is not to look into for tasks of its own."""

    def __init__(self, value: Any) -> None:
        self.value = value


@dataclass
class Opened:
    """A recording, and the warnings that opening it gave."""

    scans: Recording
    messages: list[str]


class Outline(NamedTuple):
    n_scans: int
    first_sensor: str | None
    messages: list[str]


@dataclass
class Piece:
    """Scans `start` up to `stop` of a recording, whose `PartialMap` is stored at `place`."""

    source: Path | str
    start: int
    stop: int
    place: Path
    keys: set[TileKey]
    box: CellBox
    path: NDArray[np.float64]
    progress: Progress
    messages: list[str]
    #: Positions that tell the storeys.
    levels: list[list[float]]


def returning_errors(task: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(task)
    def run(*arguments: Any) -> Any:
        _reuse_freed_memory()
        try:
            return next((each for each in arguments if isinstance(each, OgmError)), None) or task(*arguments)
        except OgmError as error:
            return error

    return run


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OgmWarning)
        yield messages
    messages += [str(each.message) for each in caught if issubclass(each.category, OgmWarning)]


@functools.cache
def _reuse_freed_memory() -> None:
    """Dask tells glibc to hand back freed memory at once, so each batch would fault its buffers in anew.

    That doubles the time of mapping. These are the limits up to which glibc goes when it is left alone.
    """
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        trim_threshold, mmap_threshold, libc = -1, -3, ctypes.CDLL(None)
        libc.mallopt(trim_threshold, 64 << 20)
        libc.mallopt(mmap_threshold, 32 << 20)


def unwrap(plain: Plain) -> Any:
    """Lets a value be sent once for many tasks."""
    return plain.value


@returning_errors
def open_source(source: Plain) -> Opened:
    with collected_warnings() as messages:
        return Opened(source.value.open(), messages)


@returning_errors
def outline(opened: Opened) -> Outline:
    return Outline(len(opened.scans), next(iter(opened.scans.sensors), None), opened.messages)


@returning_errors
def map_piece(opened: Opened, start: int, stop: int, settings: tuple[Any, float, str], place: Path) -> Piece:
    """Store what some scans do to a map, unless an earlier run has."""
    if stores().read_notes(place) is None:
        mapper, resolution, path_sensor = settings
        mapper = copy.copy(mapper).set_params(n_jobs=1)
        part = PartialMap.growing(resolution).attach(place, unbounded=True)
        with collected_warnings() as messages, prefix_errors(opened.scans.source):
            waiting = waiting_at(opened.scans, start, mapper.router())
            part.append(Progress(path_sensor=path_sensor, waiting=waiting), part.path, NO_CELLS)
            scans = (scan for _, scan in opened.scans[start:stop].numbered())
            rule = PartialMapRule(**vars(mapper.cell_update()))
            mapper.add_scans(scans, part, start, rule)
            if stop == len(opened.scans):
                mapper.add_waiting(part, rule)
            notes = {"messages": messages, "levels": part.storeys.positions()}
        store_once(part, place, notes)
    part, notes = read_store(place, PartialMap), stores().read_notes(place)
    found = part.tile_keys(), part.lattice.box, part.path, part.progress, notes["messages"], notes["levels"]
    return Piece(opened.scans.source, start, stop, place, *found)


def store_once(part: Any, place: Path, notes: Any) -> None:
    """Store a task's map."""
    try:
        stores().write_map(part, place, notes)
    except OgmError:
        if stores().read_notes(place) is None:  # Else a worker that was given up for lost has done it.
            raise


def waiting_at(scans: Recording, start: int, route: Router) -> list[Any]:
    """The scans before `start` whose group is not full there, for models that take several at once."""
    waiting: list[ScanEntry] = []
    if any(route(sensor).n_frames > 1 for sensor in set(scans.sensors[:start])):
        for entry in map(ScanEntry, range(start), scans.sensors, scans.drives, scans.times):
            completed_windows(entry, route, waiting)
    numbers = [entry.number for entry in waiting]
    return [scan for _, scan in scans[np.sort(numbers)].numbered()] if numbers else []


@returning_errors
def join(group: Plain, layer: TileStore, prior: np.float32) -> None:
    """Write some tiles of the map. `group` has, for each, the places of the pieces that touch it, in order."""
    opened = functools.lru_cache(maxsize=16)(functools.partial(read_store, cls=PartialMap))
    for key, places in group.value.items():
        log_odds = np.full((TILE, TILE), prior, dtype=np.float32)
        for place in places:
            log_odds = opened(place).applied(key, log_odds)
        layer.save(key, log_odds)
