"""Running kernels, which release the GIL, on several threads."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache, partial
from itertools import chain, islice
from numbers import Integral
from typing import Any, Generic, TypeVar, cast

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


class Workers:
    """Threads for jobs that run beside the caller's own work. The caller is one of the `threads`.

    The newest job goes first, so one that is started early and needed late fills the time that is left over.
    The threads live for a ``with`` block, so forking stays safe. Outside one, a job runs when its result is asked for.
    """

    def __init__(self, threads: int) -> None:
        self.threads = threads
        self._pool: ThreadPoolExecutor | None = None
        #: The jobs that no thread has begun. Taking one out of a dict is atomic.
        self._queue: dict[Future[Any], Callable[[], Any]] = {}

    def __enter__(self) -> None:
        self._pool = ThreadPoolExecutor(self.threads - 1) if self.threads > 1 else None

    def __exit__(self, *_: object) -> None:
        self._queue.clear()
        if self._pool is not None:
            self._pool.shutdown(cancel_futures=True)
        self._pool = None

    def start(self, function: Callable[..., R], *arguments: Any) -> Callable[[], R]:
        """Start a job. Call what is returned, once, for its result: the caller then does jobs until it is there."""
        job = partial(function, *arguments)
        if self._pool is None:
            return job
        future: Future[R] = Future()
        self._queue[future] = job
        self._pool.submit(self._run_newest)
        return partial(self._result, future)

    def start_parts(self, n: int, least: int, work: Callable[[int, int], object]) -> Callable[[], None]:
        """Start ``work(start, stop)`` for parts of ``range(n)``, none shorter than `least`. Call the result to wait."""
        parts = 1 if self._pool is None else max(min(3 * self.threads, n // least), 1)
        jobs = [self.start(work, n * part // parts, n * (part + 1) // parts) for part in range(parts)]

        def wait() -> None:
            for job in jobs:
                job()

        return wait

    def _result(self, future: Future[R]) -> R:
        if (job := self._queue.pop(future, None)) is not None:
            return cast(R, job())
        while not future.done() and self._run_newest():
            pass
        return future.result()

    def _run_newest(self) -> bool:
        try:
            future, job = self._queue.popitem()
        except KeyError:
            return False
        try:
            future.set_result(job())
        except Exception as error:  # It is raised where the result is asked for.
            future.set_exception(error)
        return True
