"""Long jobs: many recordings into one map, in one process or on a cluster, going on after a kill."""

import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any

from ogm.core.errors import OgmError
from ogm.core.recording import Recording
from ogm.io import read_scans
from ogm.jobs.job import Job, Source
from ogm.jobs.run import run_job
from ogm.maps.formats.save import check_outputs, is_store
from ogm.maps.load import load_map


def map_recordings(
    mapper: Any,
    recordings: Iterable[Recording | str | os.PathLike[str]],
    path: str | os.PathLike[str],
    *,
    resolution: float | None = None,
    cluster: Any = None,
    **options: Any,
) -> Any:
    """Map recordings that share a world frame, one after another, into a Zarr store.

    Memory stays flat, and a job that was killed goes on when it is started again. Until the job ends, its work lies
    in the folder ``<path>.partial`` and a map that is at `path` stays as it is.

    Parameters
    ----------
    mapper : LogOddsBayesFilter or DempsterShaferFusion
        On a cluster, without `decay_time`.
    recordings : paths or lazy recordings
    path : path
        It ends in ``.zarr``.
    resolution : float, optional
        The side of a cell in metres; 0.05 unless told.
    cluster : int, str or distributed.Client, optional
        A number of Dask workers to start on this machine (-1 for one a core), the address of a scheduler, or a client.
        The workers must see the recordings and `path` under the same names. Without it, this process does the work.
    **options
        For `read_scans`, such as ``sensor="/scan"``.

    Returns
    -------
    map
        As `load_map` gives it. With or without a cluster, it is the same to float32 rounding.

    Examples
    --------
    >>> import tempfile
    >>> from ogm import LogOddsBayesFilter, sim
    >>> drive = sim.drive(sensors=sim.Laser(), duration=1, random_state=0)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     town = map_recordings(LogOddsBayesFilter(), [drive[:4], drive[4:]], f"{folder}/town.zarr", resolution=0.2)
    >>> town.path.shape
    (10, 2)
    """
    if not is_store(Path(path)):
        raise OgmError(f"{path}: the name must end in .zarr. Other formats can be saved from that map.")
    (output,) = check_outputs(path)
    given = [recordings] if isinstance(recordings, Recording | str | os.PathLike) else recordings
    sources = [_source(each, options) for each in given]
    run_job(Job(mapper, sources, [output], resolution), cluster)
    return load_map(output)


def _source(given: Any, options: dict[str, Any]) -> Source:
    if isinstance(given, str | os.PathLike):
        path = Path(given).expanduser().absolute()
        return Source(partial(read_scans, path, **options), path, options)
    if not isinstance(given, Recording):
        raise OgmError(f"A recording is a path or what read_scans gives, not a {type(given).__name__}.")
    if options:
        raise OgmError(f"The option {next(iter(options))} applies to paths, not to a recording that is open.")
    return Source(partial(given.__getitem__, slice(None)), given.source, given)
