"""A job on Dask workers. They map pieces of the recordings apart, then join them tile by tile, in order.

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

from ogm.classic.bayes import LogOddsBayesFilter
from ogm.core.errors import OgmError, OgmWarning
from ogm.core.threads import n_threads
from ogm.filtering.bounds import check_growth
from ogm.jobs import tasks
from ogm.jobs.job import Job
from ogm.maps.tiles import TileKey

# Enough for a worker that ends early to find more, and few, since each stores all the tiles that it touches.
_TASKS_FOR_A_WORKER = 3
#: What a lost worker costs at most: minutes of mapping.
_MOST_SCANS_IN_A_PIECE = 20_000
_MOST_TILES_IN_A_TASK = 256
_SECONDS_TO_WAIT_FOR_A_WORKER = 600


def map_on_cluster(job: Job, cluster: Any) -> Any:
    """The map of all recordings, with its tiles in the draft of its store."""
    if not isinstance(job.mapper, LogOddsBayesFilter) or job.mapper.cell_update().decay_time < math.inf:
        raise OgmError("Only the Bayes filter without decay_time can be split among workers. Map in one process.")
    result = job.new_map().attach(job.store or job.work.place("joined"), unbounded=job.store is not None)
    job.mapper.prepare_map(result)
    with _client_for(cluster) as client:
        n_tasks = _TASKS_FOR_A_WORKER * len(client.nthreads())
        places_of: dict[TileKey, list[Path]] = defaultdict(list)
        for piece in _pieces(job, client, n_tasks):
            _append(job, result, piece)
            for key in piece.keys:
                places_of[key].append(piece.place)
        tiles = result.layers["log_odds"]
        layer, keys = tiles.store, sorted(places_of)
        size = min(math.ceil(len(keys) / n_tasks), _MOST_TILES_IN_A_TASK) or 1
        groups = [{key: places_of[key] for key in keys[start : start + size]} for start in range(0, len(keys), size)]
        calls = [(tasks.join, tasks.Plain(group), layer, tiles.fill) for group in groups]
        for _ in _results(job, client, "Joining", calls):
            pass
    layer.keys.update(keys)
    return result


def _pieces(job: Job, client: Any, n_tasks: int) -> Iterator[tasks.Piece]:
    """Have all pieces mapped, and give them in order."""
    opened = [client.submit(tasks.open_source, tasks.Plain(source), pure=False) for source in job.sources]
    outlines = list(_results(job, client, "Opening", [(tasks.outline, each) for each in opened]))
    size = min(math.ceil(sum(outline.n_scans for outline in outlines) / n_tasks), _MOST_SCANS_IN_A_PIECE) or 1
    path_sensor = next((outline.first_sensor for outline in outlines if outline.n_scans), None)
    settings = client.submit(tasks.unwrap, tasks.Plain((job.mapper, job.resolution, path_sensor)), pure=False)
    calls = []
    for number, (recording, outline) in enumerate(zip(opened, outlines, strict=True)):
        n = math.ceil(outline.n_scans / size)
        for start, stop in ((outline.n_scans * k // n, outline.n_scans * (k + 1) // n) for k in range(n)):
            calls.append(
                (tasks.map_piece, recording, start, stop, settings, job.work.place(f"{number}-{start}-{stop}"))
            )
    messages = dict.fromkeys(message for outline in outlines for message in outline.messages)
    for piece in _results(job, client, "Mapping", calls):
        messages |= dict.fromkeys(piece.messages)
        yield piece
    if messages:
        warnings.warn("\n".join(messages), OgmWarning, stacklevel=5)


def _append(job: Job, result: Any, piece: tasks.Piece) -> None:
    """Add all of a piece but its tiles to the map."""
    scans = f"{piece.source}: one of scans {piece.start} to {piece.stop - 1}"
    check_growth(result.lattice, piece.box, scans, result.unbounded)
    result.append(piece.progress, piece.path, piece.box)


def _results(job: Job, client: Any, title: str, calls: list[Any]) -> Iterator[Any]:
    from distributed import KilledWorker

    futures = [client.submit(*call, pure=False) for call in calls]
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
