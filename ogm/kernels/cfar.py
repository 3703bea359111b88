"""CFAR along the rows of an image, with training cells from the same row or also from those round it.

A window is (row guard, row train, column guard, column train), each per side. Its leading half holds the
cells in lower columns, and those in lower rows of the same column. Tables hold one row for each kind
of image row, ``kinds[row]``, since rows near an edge have fewer training cells. Both detectors return whether
the rows held sound power; if not, their detections mean nothing.

Loops run over slices from index 0, which lets the compiler use vector instructions.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel

Window = tuple[int, int, int, int]
Array = NDArray[Any]
CELL_AVERAGING, GREATEST_OF, SMALLEST_OF = range(3)


@kernel
def _add_fours(out: Array, values: Array, gap: int) -> None:
    second, third, fourth = values[gap:], values[2 * gap :], values[3 * gap :]
    for j in range(len(out)):
        out[j] = (values[j] + second[j]) + (third[j] + fourth[j])


@kernel
def _add_to(out: Array, values: Array) -> None:
    for j in range(len(out)):
        out[j] += values[j]


@kernel
def _copy(out: Array, values: Array) -> None:
    for j in range(len(out)):
        out[j] = values[j]


@kernel
def _runs(values: Array, n: int, length: int, spare: Array) -> Array:
    """The sum of ``values[j : j + length]`` for each j below `n`, built from sums of 1, 4, 16, ... values.

    Nothing is ever subtracted, so a strong target leaves no rounding error in the sums after it.
    """
    total, n_sums, width, done, turn = spare[2, :n], n + length - 1, 1, 0, 0
    if not length:
        total[:] = 0
    while width <= length:
        if width == length:
            return values[:n]
        for _ in range(length // width % 4):
            if done:
                _add_to(total, values[done:])
            else:
                _copy(total, values)
            done += width
        if 4 * width <= length:
            n_sums -= 3 * width
            _add_fours(spare[turn, :n_sums], values, width)
            values, turn = spare[turn], 1 - turn
        width *= 4
    return total


@kernel
def _is_power(cells: Array) -> bool:
    """Whether all are finite and none is negative. This is nearly free while the row is in the cache."""
    sound = True
    for j in range(len(cells)):
        sound &= (cells[j] >= 0) & (cells[j] < np.inf)
    return sound


@inlined
def _wrap_ends(padded: Array, margin: int) -> None:
    n = len(padded) - 2 * margin
    _copy(padded[:margin], padded[n:])
    _copy(padded[n + margin :], padded[margin:])


@kernel
def _sum_rows(padded: Array, image: Array, low: int, high: int, margin: int, wraps: tuple[bool, bool]) -> None:
    """The sum of the rows from `low` to below `high`, with a margin at both ends."""
    inner = padded[margin : margin + image.shape[1]]
    if not wraps[0]:
        low, high = max(low, 0), min(high, len(image))
    if low < high:
        _copy(inner, image[low % len(image)])
    else:
        inner[:] = 0
    for row in range(low + 1, high):
        _add_to(inner, image[row % len(image)])
    if wraps[1]:
        _wrap_ends(padded, margin)


@kernel
def averaging(
    found: Array,
    images: Array,
    rows: tuple[int, int],
    window: Window,
    wraps: tuple[bool, bool],
    kinds: Array,
    factors: tuple[Array, Array],
    method: int,
) -> bool:
    """Compare cells with `factors` times the sums of their window's halves. `rows` counts through all images."""
    row_guard, row_train, guard, train = window
    n, margin, height = images.shape[2], guard + train, row_guard + row_train
    work = np.zeros((5, n + 2 * margin), dtype=images.dtype)
    band, below, above, lead, lag = work[0], work[1], work[2], work[3, :n], work[4, :n]
    spare = np.empty((3, n + 2 * margin + 1), dtype=images.dtype)
    sound = True
    for number in range(rows[0], rows[1]):
        index, row = divmod(number, images.shape[1])
        image = images[index]
        sound &= _is_power(image[row])
        _sum_rows(band, image, row - row_guard, row + row_guard + 1, margin, wraps)
        if row_train:
            _sum_rows(below, image, row - height, row - row_guard, margin, wraps)
            _sum_rows(above, image, row + row_guard + 1, row + height + 1, margin, wraps)
            _copy(lead, below[margin:])
            _copy(lag, above[margin:])
            _add_to(below, above)
            _add_to(band, below)
        runs = _runs(band, n + margin + guard + 1, train, spare)
        before, after = runs[:n], runs[margin + guard + 1 :]
        if row_train:
            _add_to(lead, before)
            _add_to(lag, after)
            _add_to(lead, _runs(below[train:], n, guard, spare))
            _add_to(lag, _runs(below[margin + 1 :], n, guard, spare))
            before, after = lead, lag
        _compare(found[index, row], image[row], before, after, factors[0][kinds[row]], factors[1][kinds[row]], method)
    return sound


@kernel
def _compare(found: Array, cells: Array, lead: Array, lag: Array, first: Array, second: Array, method: int) -> None:
    if method == CELL_AVERAGING:
        for j in range(len(found)):
            found[j] = cells[j] > first[j] * (lead[j] + lag[j])
    elif method == GREATEST_OF:
        for j in range(len(found)):
            found[j] = (cells[j] > first[j] * lead[j]) & (cells[j] > second[j] * lag[j])
    else:
        for j in range(len(found)):
            found[j] = (cells[j] > first[j] * lead[j]) | (cells[j] > second[j] * lag[j])


@kernel
def _count_below(counts: Array, limits: Array, values: Array, length: int) -> None:
    """Add to ``counts[j]`` how many of ``values[j : j + length]`` are below ``limits[j]``."""
    whole = length - length % 8
    for start in range(0, whole, 8):
        run = values[start:]
        for j in range(len(counts)):
            count = counts[j]
            for k in range(8):
                count = np.int32(count + np.int32(run[j + k] < limits[j]))
            counts[j] = count
    for start in range(whole, length):
        run = values[start:]
        for j in range(len(counts)):
            counts[j] += np.int32(run[j] < limits[j])


@kernel
def ordered(
    found: Array,
    images: Array,
    rows: tuple[int, int],
    window: Window,
    wraps: tuple[bool, bool],
    kinds: Array,
    shares: Array,
    ranks: Array,
) -> bool:
    """Find cells above a multiple of the k-th smallest training cell: those with k cells below a share of them."""
    row_guard, row_train, guard, train = window
    n, margin, height = images.shape[2], guard + train, row_guard + row_train
    padded = np.full(n + 2 * margin, np.inf, dtype=images.dtype)
    limits, counts = np.empty(n, dtype=images.dtype), np.empty(n, dtype=np.int32)
    sound = True
    for number in range(rows[0], rows[1]):
        index, row = divmod(number, images.shape[1])
        image, out = images[index], found[index, row]
        cells, share, rank = image[row], shares[kinds[row]], ranks[kinds[row]]
        for j in range(n):
            limits[j] = cells[j] * share[j]
        sound &= _is_power(cells)
        counts[:] = 0
        for other in range(row - height, row + height + 1):
            if not (wraps[0] or 0 <= other < len(image)):
                continue
            _copy(padded[margin : margin + n], image[other % len(image)])
            if wraps[1]:
                _wrap_ends(padded, margin)
            if abs(other - row) > row_guard:
                _count_below(counts, limits, padded, 2 * margin + 1)
            else:
                _count_below(counts, limits, padded, train)
                _count_below(counts, limits, padded[margin + guard + 1 :], train)
        for j in range(n):
            out[j] = counts[j] >= rank[j]
    return sound
