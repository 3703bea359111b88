"""Running kernels, which release the GIL, on several threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from itertools import chain, islice
from numbers import Integral
from typing import Generic, TypeVar

import joblib

from ogm.core.errors import OgmError

T = TypeVar("T")
R = TypeVar("R")

_cpu_count = cache(joblib.cpu_count)  # It reads several files on each call.


def n_threads(n_jobs: int | None) -> int:
    """The number of threads for scikit-learn's `n_jobs`: None is 1 (or joblib's setting), -1 all cores."""
    if n_jobs is None:
        return int(joblib.effective_n_jobs(None))
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise OgmError(f"n_jobs must be None or a whole number other than 0, not {n_jobs!r}.")
    return int(n_jobs) if n_jobs > 0 else max(1, _cpu_count() + 1 + int(n_jobs))


class _Job(Generic[T, R]):
    def __init__(self, function: Callable[[T], R], item: T, pool: ThreadPoolExecutor) -> None:
        self._function, self._item = function, item
        self.future = pool.submit(function, item)

    def take_over(self) -> bool:
        """Run the job on this thread, unless a worker has started on it."""
        if not self.future.cancel():
            return False
        self.future = Future()
        try:
            self.future.set_result(self._function(self._item))
        except Exception as error:  # It is raised in the job's turn, as a worker's would be.
            self.future.set_exception(error)
        return True


def ordered_map(function: Callable[[T], R], items: Iterable[T], threads: int) -> Iterator[R]:
    """As `map`, on `threads` threads of which the caller's is one. Only a few items are read ahead.

    Items are read on the caller's thread. No pool outlives the call, so forking stays safe.
    """
    items = iter(items)
    first = list(islice(items, 2)) if threads > 1 else []
    if len(first) < 2:
        yield from map(function, chain(first, items))
        return
    items = chain(first, items)
    del first
    jobs: deque[_Job[T, R]] = deque()
    pool = ThreadPoolExecutor(threads - 1)
    try:
        while True:
            jobs.extend(_Job(function, item, pool) for item in islice(items, 3 * threads - len(jobs)))
            if not jobs:
                return
            if jobs[0].future.done() or not any(job.take_over() for job in jobs):
                yield jobs.popleft().future.result()
    finally:
        pool.shutdown(cancel_futures=True)
