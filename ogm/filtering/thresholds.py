"""Finding the pair of thresholds with the best mean IoU, in one pass over the data."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.belief import Cell, logit
from ogm.core.confusion import true_classes
from ogm.core.errors import OgmError

# Steps of 0.00005, and finer ones in the tails, where an unclamped filter's cells gather.
_TAIL = np.geomspace(1e-7, 5e-5, 200, endpoint=False)
_CANDIDATES = np.unique(np.concatenate([np.arange(20_001) / 20_000, _TAIL, 1 - _TAIL]))


def best_thresholds(
    samples: Iterable[tuple[NDArray[np.float32], Any]],
    prior: np.float32,
    free: float | None,
    occupied: float | None,
    unknown_as: Cell = Cell.UNKNOWN,
) -> tuple[float, float]:
    """The (free, occupied) thresholds for samples of (log-odds, true labels). One that is given stays.

    Cells that the thresholds leave unknown are scored as `unknown_as`.
    """
    candidates = np.union1d(_CANDIDATES, [given for given in (free, occupied) if given is not None])
    below, above, totals = _counts(samples, prior, logit(candidates))
    if not totals.any():
        raise OgmError('Thresholds of "auto" need labels, but there are none, or every cell is IGNORE.')
    # Both thresholds choose among the same options, so that they can meet in a gap between two cells' values.
    sorting = below - above
    free_options = _options(sorting, candidates, free, upper=occupied)
    occupied_options = _options(sorting, candidates, occupied, lower=free)
    i, j = _search(below, above, totals, free_options, occupied_options, unknown_as)
    return float(candidates[i]), float(candidates[j])


def _counts(
    samples: Iterable[tuple[NDArray[np.float32], Any]], prior: np.float32, cuts: NDArray[np.float32]
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """By true class: the observed cells below each cut, those above each cut, and all cells."""
    n = len(cuts) + 1
    lower, upper, totals = np.zeros((4, n), np.int64), np.zeros((4, n), np.int64), np.zeros(4, np.int64)
    for log_odds, truth in samples:
        classes = true_classes(truth, log_odds.shape)
        totals += np.bincount(classes.ravel(), minlength=4)
        observed = log_odds != prior
        values, classes = log_odds[observed], classes[observed]
        right = np.searchsorted(cuts, values, side="right")
        left, on_a_cut = right.copy(), cuts[right - 1] == values
        left[on_a_cut] = np.searchsorted(cuts, values[on_a_cut], side="left")
        right[values > prior] = n - 1  # No threshold makes such a cell free.
        np.add.at(lower.reshape(-1), classes * np.int64(n) + right, 1)
        np.add.at(upper.reshape(-1), classes * np.int64(n) + left, 1)
    below = lower.cumsum(axis=1)[:3, :-1]
    above = upper.sum(axis=1, keepdims=True)[:3] - upper.cumsum(axis=1)[:3, :-1]
    return below, above, totals[:3]


def _options(
    counts: NDArray[np.int64],
    candidates: NDArray[np.float64],
    given: float | None,
    lower: float | None = None,
    upper: float | None = None,
) -> NDArray[np.intp]:
    """Of each run of candidates that sort the cells alike, the middle one: it is furthest from any cell's value."""
    if given is not None:
        return np.flatnonzero(candidates == given)
    allowed = np.flatnonzero((candidates >= (lower or 0)) & (candidates <= (1 if upper is None else upper)))
    starts = np.flatnonzero(np.diff(counts[:, allowed].sum(axis=0), prepend=np.inf))
    return allowed[(starts + np.append(starts[1:], len(allowed)) - 1) // 2]


def _search(
    below: NDArray[np.int64],
    above: NDArray[np.int64],
    totals: NDArray[np.int64],
    free_options: NDArray[np.intp],
    occupied_options: NDArray[np.intp],
    unknown_as: Cell,
) -> tuple[int, int]:
    """Try all pairs of a few hundred options, then all pairs near the best, and each threshold among all options."""

    def best(frees: NDArray[np.intp], occupieds: NDArray[np.intp]) -> tuple[float, int, int]:
        free, occupied = below[:, frees, None], above[:, None, occupieds]
        predicted = {Cell.FREE: free, Cell.OCCUPIED: occupied, Cell.UNKNOWN: totals[:, None, None] - free - occupied}
        if unknown_as != Cell.UNKNOWN:
            predicted[unknown_as] = predicted[unknown_as] + predicted.pop(Cell.UNKNOWN)
        score = np.zeros((len(frees), len(occupieds)))
        for cell, counts in predicted.items():
            score += counts[cell] / np.maximum(totals[cell] + counts.sum(axis=0) - counts[cell], 1)
        score[frees[:, None] > occupieds] = -1
        i, j = np.unravel_index(score.argmax(), score.shape)
        return float(score[i, j]), int(frees[i]), int(occupieds[j])

    def some(options: NDArray[np.intp]) -> NDArray[np.intp]:
        return options[np.unique(np.linspace(0, len(options) - 1, 400).astype(np.intp))]

    def near(options: NDArray[np.intp], chosen: int) -> NDArray[np.intp]:
        place = int(options.searchsorted(chosen))
        return options[max(place - 60, 0) : place + 61]

    score, i, j = best(some(free_options), some(occupied_options))
    while True:
        _, i, j = best(near(free_options, i), near(occupied_options, j))
        _, i, _ = best(free_options, np.array([j]))
        better, _, j = best(np.array([i]), occupied_options)
        if better <= score:
            return i, j
        score = better
