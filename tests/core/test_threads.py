import itertools

import pytest

from ogm.core.threads import ordered_map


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
