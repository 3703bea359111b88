"""What Dask workers run. Bad input comes back as a result, so that no worker's log fills with its traceback."""

from __future__ import annotations

import copy
import functools
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import OgmError, OgmWarning, prefix_errors
from ogm.core.lattice import CellBox
from ogm.core.recording import Recording
from ogm.filtering import batches as feed
from ogm.jobs.partial_map import PartialMap, PartialMapRule
from ogm.maps.formats.save import stores
from ogm.maps.tiled import Progress
from ogm.maps.tiles import TILE, TileKey, TileStore


class Plain:
    """An argument that Dask is not to look into for tasks of its own."""

    def __init__(self, value: Any) -> None:
        self.value = value


@dataclass
class Opened:
    """A recording, and the warnings that opening it gave."""

    scans: Recording
    doubts: list[str]


class Outline(NamedTuple):
    n_scans: int
    first_sensor: str | None
    doubts: list[str]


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
    doubts: list[str]


def _returning_errors(task: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(task)
    def run(*arguments: Any) -> Any:
        try:
            return next((each for each in arguments if isinstance(each, OgmError)), None) or task(*arguments)
        except OgmError as error:
            return error

    return run


@contextmanager
def _collected_doubts() -> Iterator[list[str]]:
    doubts: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", OgmWarning)
        yield doubts
    doubts += [str(each.message) for each in caught if issubclass(each.category, OgmWarning)]


def unwrap(plain: Plain) -> Any:
    """Lets a value be sent once for many tasks."""
    return plain.value


@_returning_errors
def open_source(source: Plain) -> Opened:
    with _collected_doubts() as doubts:
        return Opened(source.value.open(), doubts)


@_returning_errors
def outline(opened: Opened) -> Outline:
    return Outline(len(opened.scans), next(iter(opened.scans.sensors), None), opened.doubts)


@_returning_errors
def map_piece(opened: Opened, start: int, stop: int, settings: tuple[Any, float, str], place: Path) -> Piece:
    """Store what some scans do to a map, unless an earlier run has."""
    if stores().read_notes(place) is None:
        mapper, resolution, path_sensor = copy.copy(settings[0]), *settings[1:]
        mapper.n_jobs = 1
        effect = stores().attach(PartialMap._growing(resolution), place)
        effect._progress.path_sensor, effect._unbounded = path_sensor, True
        with _collected_doubts() as doubts, prefix_errors(opened.scans.source):
            effect._progress.waiting = _waiting_at(opened.scans, start, feed.Router(mapper._models()))
            mapper._add(
                (scan for _, scan in opened.scans[start:stop].numbered()),
                effect,
                start,
                PartialMapRule(**vars(mapper._rule())),
            )
        try:
            stores().write_map(effect, place, {"doubts": doubts})
        except OgmError:
            if stores().read_notes(place) is None:  # Else a worker that was given up for lost has done it.
                raise
    effect, doubts = stores().read_map(place, PartialMap), stores().read_notes(place)["doubts"]
    box = effect._lattice.box
    return Piece(opened.scans.source, start, stop, place, effect._keys(), box, effect.path, effect._progress, doubts)


def _waiting_at(scans: Recording, start: int, route: feed.Router) -> list[Any]:
    """The scans before `start` whose group is not full there, for models that take several at once."""
    numbers: list[int] = []
    for sensor in dict.fromkeys(scans.sensors[:start]):
        if (n_frames := route(sensor)[1]) > 1:
            own = np.flatnonzero(scans.sensors[:start] == sensor)
            others = np.flatnonzero(scans.drives[own] != scans.drives[own[-1]])
            n_in_drive = len(own) - (others[-1] + 1 if len(others) else 0)
            numbers += own[len(own) - n_in_drive % n_frames :].tolist()
    return [scan for _, scan in scans[np.sort(numbers)].numbered()] if numbers else []


@_returning_errors
def join(group: Plain, layer: TileStore, prior: np.float32) -> None:
    """Write some tiles of the map. `group` has, for each, the places of the pieces that touch it, in order."""
    opened = functools.lru_cache(maxsize=16)(functools.partial(stores().read_map, kind=PartialMap))
    for key, places in group.value.items():
        log_odds = np.full((TILE, TILE), prior, dtype=np.float32)
        for place in places:
            log_odds = opened(place).applied(key, log_odds)
        layer.save(key, log_odds)
