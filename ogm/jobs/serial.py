"""A job in this process, with a checkpoint now and then."""

import time
from collections.abc import Iterator
from typing import Any

from ogm.core.errors import prefix_errors
from ogm.jobs.job import Job
from ogm.maps.formats.save import stores
from ogm.maps.load import read_store

#: Seconds of mapping between checkpoints, at least.
CHECKPOINT_PERIOD = 20.0
# A checkpoint takes no more than about this share of the time.
_SHARE = 0.05


class _Stretches:
    """Cuts a stream of (position, scan) where the time is up, and knows the position to go on from."""

    def __init__(self, numbered: Iterator[tuple[int, Any]], start: int) -> None:
        self._numbered, self._start, self.position, self.ended = numbered, start, start, False

    def until(self, deadline: float) -> Iterator[Any]:
        for position, scan in self._numbered:
            self.position = self._start + position + 1
            yield scan
            # Whether a scan without a pose is the only one shows at the next.
            if time.monotonic() >= deadline and scan.pose is not None:
                return
        self.ended = True


def map_serially(job: Job) -> Any:
    """The map of all recordings."""
    result, (first, start) = _beginning(job)
    result.attach(None, unbounded=job.store is not None)
    due = time.monotonic() + CHECKPOINT_PERIOD
    for number, source in list(enumerate(job.sources))[first:]:
        scans = source.open()[start:]
        title = "Mapping" if len(job.sources) == 1 else f"Mapping {number + 1} of {len(job.sources)}"
        stretches = _Stretches(iter(job.progress(scans.numbered(), title, len(scans))), start)
        while not stretches.ended:
            with prefix_errors(source.name):
                job.mapper.add_scans(stretches.until(due), result, stretches.position)
            if not stretches.ended:
                due = _checkpoint(job, result, [number, stretches.position])
        with prefix_errors(source.name):
            job.mapper.add_waiting(result)  # No group of scans spans two recordings.
        start = 0
    return result


def _beginning(job: Job) -> tuple[Any, list[int]]:
    """The map so far, and with which recording and scan to go on."""
    if job.work.folder.exists() and (position := stores().read_notes(job.work.place("map"))):
        return read_store(job.work.place("map")), position
    return job.new_map().attach(job.store and job.work.place("map"), unbounded=False), [0, 0]


def _checkpoint(job: Job, result: Any, position: list[int]) -> float:
    """Store the map, and return when to do so next."""
    started, place = time.monotonic(), job.work.place("map")
    if stores().journal_of(result) is None:
        result.attach(place, unbounded=result.unbounded)
    stores().write_map(result, place, position)
    return time.monotonic() + max(CHECKPOINT_PERIOD, (time.monotonic() - started) / _SHARE)
