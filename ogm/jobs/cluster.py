"""A job on Dask workers. They map pieces of the recordings apart, then join them tile by tile, in order.

Scans with heights, and belief masses, are shared out by place instead, as `ogm.jobs.regions` explains.
Workers read their own input and write their own tiles, so only names and counts travel. Each task can be run again with
the same result, which is all that Dask needs to survive the loss of a worker.
"""

import logging
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ogm.classic.bayes import LogOddsBayesFilter
from ogm.core.errors import OgmError, OgmWarning
from ogm.core.files.digest import digest
from ogm.core.threads import n_threads
from ogm.filtering.bounds import check_growth
from ogm.jobs import regions, tasks
from ogm.jobs.job import Job
from ogm.jobs.partial_map import NeedsRegionsError
from ogm.maps.load import read_store
from ogm.maps.progress import Progress
from ogm.maps.tiles import TileKey

# Enough for a worker that ends early to find more, and few, since each stores all the tiles that it touches.
_TASKS_FOR_A_WORKER = 2
#: What a lost worker costs at most: minutes of mapping.
_MOST_SCANS_IN_A_PIECE = 20_000
_MOST_TILES_IN_A_TASK = 256
_SECONDS_TO_WAIT_FOR_A_WORKER = 600


def map_on_cluster(job: Job, cluster: Any) -> Any:
    """The map of all recordings, with its tiles in the draft of its store."""
    if job.mapper.cell_update().decay_time < math.inf:
        raise OgmError("A map with decay_time cannot be split among workers. Map in one process.")
    with _client_for(cluster) as client:
        work = _Work(job, client)
        try:
            result = work.in_pieces() if isinstance(job.mapper, LogOddsBayesFilter) else work.in_regions()
        except NeedsRegionsError:
            result = work.in_regions()
    if work.messages:
        warnings.warn("\n".join(work.messages), OgmWarning, stacklevel=4)
    return result


class _Work:
    """A job's recordings, open on the workers and cut into pieces."""

    def __init__(self, job: Job, client: Any) -> None:
        self._job, self._client = job, client
        self._n_tasks = _TASKS_FOR_A_WORKER * len(client.nthreads())
        self._opened = [client.submit(tasks.open_source, tasks.Plain(source), pure=False) for source in job.sources]
        outlines = list(self._run("Opening", [(tasks.outline, each) for each in self._opened]))
        size = min(math.ceil(sum(outline.n_scans for outline in outlines) / self._n_tasks), _MOST_SCANS_IN_A_PIECE) or 1
        path_sensor = next((outline.first_sensor for outline in outlines if outline.n_scans), None)
        self._settings = client.submit(tasks.unwrap, tasks.Plain((job.mapper, job.resolution, path_sensor)), pure=False)
        self._pieces: list[tuple[int, int, int]] = []
        for number, outline in enumerate(outlines):
            n = math.ceil(outline.n_scans / size)
            self._pieces += [(number, outline.n_scans * k // n, outline.n_scans * (k + 1) // n) for k in range(n)]
        self.messages = dict.fromkeys(message for outline in outlines for message in outline.messages)

    def in_pieces(self) -> Any:
        """Have the pieces mapped apart, and then joined."""
        result = self._new_map()
        places_of: dict[TileKey, list[Path]] = defaultdict(list)
        for piece in self._on_pieces("Mapping", tasks.map_piece):
            self._append(result, piece)
            for key in piece.keys:
                places_of[key].append(piece.place)
        tiles = result.layers["log_odds"]
        layer, keys = tiles.store, sorted(places_of)
        groups = [{key: places_of[key] for key in group} for group in _groups(keys, self._n_tasks)]
        for _ in self._run("Joining", [(tasks.join, tasks.Plain(group), layer, tiles.fill) for group in groups]):
            pass
        layer.keys.update(keys)
        return result

    def in_regions(self) -> Any:
        """Have the pieces surveyed, and then regions of tiles mapped apart."""
        result = self._new_map()
        stretches: list[tuple[regions.Stretch, set[TileKey] | None]] = []
        reached: dict[TileKey, None] = {}  # In the order of the drive, so that a region is a part of the way.
        for (source, _, _), survey in zip(self._pieces, self._on_pieces("Surveying", regions.survey), strict=True):
            self._append(result, survey.piece)
            for start, stop, keys in survey.reached:
                # Every region must know from which scan on the map has heights.
                is_first = start == survey.first_with_heights and not result.knows_heights
                stretches.append(
                    (regions.Stretch(source, start, stop, result.knows_heights), None if is_first else keys)
                )
                reached |= dict.fromkeys(sorted(keys))
                if is_first:
                    result.add_height_layers()
        calls: list[Any] = []
        for group in _groups(list(reached), self._n_tasks // _TASKS_FOR_A_WORKER):
            own = [stretch for stretch, keys in stretches if keys is None or not keys.isdisjoint(group)]
            place = self._job.work.place(f"region-{digest(sorted(group))[:16]}")
            calls.append((regions.map_region, tasks.Plain((group, own)), self._settings, place, *self._opened))
        for call, box in zip(calls, self._run("Mapping", calls), strict=True):
            check_growth(result.lattice, box, "One of the scans", result.unbounded)
            result.append(Progress(), result.path[:0], box)
            for name, tiles in read_store(call[3]).layers.items():
                result.layers[name].store.copy_from(tiles.store)
        return result

    def _new_map(self) -> Any:
        job = self._job
        result = job.new_map().attach(job.store or job.work.place("joined"), unbounded=job.store is not None)
        job.mapper.prepare_map(result)
        return result

    def _on_pieces(self, title: str, task: Any) -> Iterator[Any]:
        calls = [
            (task, self._opened[number], start, stop, self._settings, self._job.work.place(f"{number}-{start}-{stop}"))
            for number, start, stop in self._pieces
        ]
        # A recording that moves to another worker leaves behind what was parsed, so its first piece stays with it.
        holders = self._client.who_has(self._opened)
        wishes = [None if start else holders.get(self._opened[number].key) for number, start, _ in self._pieces]
        return self._run(title, calls, wishes)

    def _run(self, title: str, calls: list[Any], workers: list[Any] | None = None) -> Iterator[Any]:
        """The results of the calls, each made by one of its `workers` unless those are lost or busy."""
        futures = [
            self._client.submit(*call, pure=False, workers=own or None, allow_other_workers=bool(own))
            for call, own in zip(calls, workers or [None] * len(calls), strict=True)
        ]
        return _results(self._job, self._client, title, futures)

    def _append(self, result: Any, piece: tasks.Piece) -> None:
        """Add all of a piece but its tiles to the map."""
        scans = f"{piece.source}: one of scans {piece.start} to {piece.stop - 1}"
        check_growth(result.lattice, piece.box, scans, result.unbounded)
        result.append(piece.progress, piece.path, piece.box)
        result.storeys.add(np.reshape(piece.levels, (-1, 3)))
        self.messages |= dict.fromkeys(piece.messages)


def _groups(keys: list[TileKey], n_tasks: int) -> list[list[TileKey]]:
    size = min(math.ceil(len(keys) / n_tasks), _MOST_TILES_IN_A_TASK) or 1
    return [keys[start : start + size] for start in range(0, len(keys), size)]


def _results(job: Job, client: Any, title: str, futures: list[Any]) -> Iterator[Any]:
    from distributed import KilledWorker

    try:
        for future in job.progress(futures, title, len(futures)):
            if isinstance(outcome := future.result(), OgmError):
                raise outcome
            yield outcome
    except KilledWorker as error:
        raise OgmError(
            f"{title} ended several workers in a row. Have they enough memory? Start again to go on."
        ) from error
    finally:
        client.cancel([future for future in futures if not future.done()])


@contextmanager
def _client_for(cluster: Any) -> Iterator[Any]:
    try:
        from distributed import Client, LocalCluster
    except ModuleNotFoundError as error:
        raise OgmError("Workers need Dask. Install ogm with its 'dask' extra: pip install '.[dask]'.") from error
    if isinstance(cluster, Client):
        cluster.wait_for_workers(1, _SECONDS_TO_WAIT_FOR_A_WORKER)
        yield cluster
    elif isinstance(cluster, str):
        try:
            client = Client(cluster, set_as_default=False)
        except (OSError, ValueError) as error:
            raise OgmError(f"Cannot reach a Dask scheduler at {cluster}: {error}") from error
        with client, _client_for(client):
            yield client
    else:
        options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
        with (
            LocalCluster(n_workers=n_threads(cluster), threads_per_worker=1, **options) as local,
            Client(local, set_as_default=False) as client,
        ):
            yield client
