"""Scores of predicted labels and probabilities, pooled over any number of grids."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sized
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.confusion import confusion, iou_of, mean_iou_of, true_classes
from ogm.core.errors import OgmError


@dataclass(frozen=True, eq=False)
class Scores:
    """All that follows from counting cells. Arrays run over (free, occupied, unknown), so a `Cell` indexes them.

    Attributes
    ----------
    counts : (3, 3) int64
        Cells by true (rows) and predicted class. ``DYNAMIC`` counts as occupied, and ``IGNORE`` not at all.

    Examples
    --------
    >>> scores = compare([0, 0, 1, 2, 255], [0, 1, 1, 1, 1])
    >>> scores.iou.round(2), scores.observed.iou
    (array([0.5 , 0.33, 0.  ]), array([0.5, 0.5, nan]))
    """

    counts: NDArray[np.int64]

    @property
    def iou(self) -> NDArray[np.float64]:
        """Intersection over union, (3,); NaN for a class that is never true."""
        return iou_of(self.counts)

    @property
    def mean_iou(self) -> float:
        """The mean IoU of the classes that are true somewhere."""
        return mean_iou_of(self.counts)

    @property
    def precision(self) -> NDArray[np.float64]:
        """The share of each predicted class that is right, (3,); 0 if it is missed throughout, NaN if absent too."""
        shares = _share(self.counts.diagonal(), self.counts.sum(axis=0))
        return np.where(self.counts.any(axis=1), np.nan_to_num(shares), shares)

    @property
    def recall(self) -> NDArray[np.float64]:
        """The share of each true class that is found, (3,); NaN for a class that is never true."""
        return self.conditional.diagonal().copy()

    @property
    def conditional(self) -> NDArray[np.float64]:
        """Wei's table, (3, 3): the probability of each predicted class (columns) given the true one (rows)."""
        return _share(self.counts, self.counts.sum(axis=1, keepdims=True))

    @property
    def observed(self) -> Scores:
        """The scores where the truth is free or occupied, as Weston takes them. To say unknown there is a miss."""
        return Scores(self.counts * np.array([[1], [1], [0]]))


def compare(y_true: Any, y_pred: Any) -> Scores:
    """Count predicted labels against true ones, one grid at a time.

    Parameters
    ----------
    y_true : label grid, or sequence of them
        It may be lazy. Where it holds masses, the largest decides.
    y_pred : label grid, or iterable of them

    Examples
    --------
    >>> compare([[0, 1], [2, 2]], [[0, 1], [0, 2]]).recall
    array([1. , 1. , 0.5])
    """
    counts = np.zeros((3, 3), dtype=np.int64)
    for truth, predicted in pairs(y_true, y_pred):
        counts += confusion(truth, predicted)
    return Scores(counts)


def iou(y_true: Any, y_pred: Any, *, observed_only: bool = False) -> NDArray[np.float64]:
    """The IoU of (free, occupied, unknown): short for `compare` and `Scores.iou`.

    Examples
    --------
    >>> iou([0, 0, 1, 2], [0, 1, 1, 1], observed_only=True)
    array([0.5, 0.5, nan])
    """
    scores = compare(y_true, y_pred)
    return (scores.observed if observed_only else scores).iou


def mean_iou(y_true: Any, y_pred: Any, *, observed_only: bool = False) -> float:
    """The mean IoU of the classes in `y_true`: short for `compare` and `Scores.mean_iou`.

    Examples
    --------
    >>> mean_iou([0, 0, 1, 255], [0, 1, 1, 1])
    0.5
    """
    scores = compare(y_true, y_pred)
    return (scores.observed if observed_only else scores).mean_iou


def brier_score(y_true: Any, y_proba: Any) -> float:
    """The mean squared error of the probability of occupied, over the cells that are truly free or occupied.

    Examples
    --------
    >>> brier_score([0, 1, 2], [0.5, 1.0, 0.9])
    0.125
    """
    total, n_cells = 0.0, 0
    for occupied, probability in _observed(y_true, y_proba):
        total += float(np.square(probability - occupied).sum())
        n_cells += len(occupied)
    return total / n_cells


def calibration_curve(
    y_true: Any, y_proba: Any, *, n_bins: int = 10
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """How often cells are occupied, by their predicted probability, over those that are truly free or occupied.

    Returns
    -------
    share_occupied, mean_probability : arrays
        One value for each of the `n_bins` equal bins that holds a cell, as in scikit-learn.

    Examples
    --------
    >>> calibration_curve([0, 0, 0, 1], [0.1, 0.3, 0.8, 0.8], n_bins=2)
    (array([0. , 0.5]), array([0.2, 0.8]))
    """
    inner_edges = np.linspace(0, 1, checks.count("n_bins", n_bins) + 1)[1:-1]
    sums = np.zeros((3, n_bins))
    for occupied, probability in _observed(y_true, y_proba):
        bins = np.searchsorted(inner_edges, probability)
        sums += [np.bincount(bins, weights, n_bins) for weights in (None, occupied, probability)]
    n_cells, n_occupied, probabilities = sums[:, sums[0] > 0]
    return n_occupied / n_cells, probabilities / n_cells


def pairs(y_true: Any, answers: Any) -> Iterator[tuple[Any, Any]]:
    """Each true grid with its answer, loaded one at a time. A lone grid or row gives one pair."""
    for name, values in (("true labels", y_true), ("predictions", answers)):
        if not isinstance(values, Iterable) or isinstance(values, str):
            raise OgmError(f"The {name} must be a grid or a sequence of grids, not a {type(values).__name__}.")
    if isinstance(answers, np.ndarray | list | tuple) and len(answers) and np.ndim(answers[0]) < 2:
        yield y_true, answers
        return
    if isinstance(y_true, Sized) and isinstance(answers, Sized) and len(y_true) != len(answers):
        raise OgmError(f"There are {len(y_true)} grids of true labels, but {len(answers)} predictions.")
    for number, (truth, answer) in enumerate(zip_longest(y_true, answers)):
        if truth is None or answer is None:
            raise OgmError(f"The {'true labels' if truth is None else 'predictions'} end early, after {number} grids.")
        yield truth, answer


def _observed(y_true: Any, y_proba: Any) -> Iterator[tuple[NDArray[np.bool_], NDArray[np.float64]]]:
    """For the free and occupied cells of each grid: which are occupied, and their predicted probability."""
    any_cell = False
    for truth, answer in pairs(y_true, y_proba):
        probability = np.asarray(answer, dtype=np.float64)
        if (wrong := ~((probability >= 0) & (probability <= 1))).any():
            raise OgmError(f"y_proba holds {probability[wrong][0]:g}, which is no probability. Use predict_proba.")
        classes = true_classes(truth, probability.shape)
        observed = classes <= Cell.OCCUPIED
        any_cell |= bool(observed.any())
        yield classes[observed] == Cell.OCCUPIED, probability[observed]
    if not any_cell:
        raise OgmError("There is nothing to score: no cell is labelled free or occupied.")


def _share(part: NDArray[np.int64], whole: NDArray[np.int64]) -> NDArray[np.float64]:
    return np.where(whole > 0, part / np.maximum(whole, 1), np.nan)
