import itertools
import threading

import pytest

from ogm.core.threads import Workers, ordered_map


@pytest.mark.parametrize("threads", [1, 2, 4])
def test_results_and_errors_come_in_order(threads):
    results = ordered_map(lambda i: 60 // (20 - i), itertools.count(), threads)
    assert list(itertools.islice(results, 20)) == [60 // (20 - i) for i in range(20)]
    with pytest.raises(ZeroDivisionError):
        next(results)


def test_only_a_few_items_are_read_ahead():
    items = itertools.count()
    assert list(itertools.islice(ordered_map(abs, items, 2), 100)) == list(range(100))
    assert next(items) < 110


@pytest.mark.parametrize("threads", [1, 2, 4])
def test_workers_do_each_part_once_and_hand_back_results_and_errors(threads):
    workers, done, before = Workers(threads), [], threading.active_count()
    with workers:
        failing, working = workers.start(divmod, 1, 0), workers.start(divmod, 7, 2)
        workers.start_parts(100, 10, lambda start, stop: done.extend(range(start, stop)))()
        assert (working(), sorted(done)) == ((3, 1), list(range(100)))
        with pytest.raises(ZeroDivisionError):
            failing()
    assert threading.active_count() == before


def test_a_job_runs_beside_the_caller():
    workers, both = Workers(2), threading.Barrier(2, timeout=60)
    with workers:
        job = workers.start(both.wait)
        assert {both.wait(), job()} == {0, 1}
