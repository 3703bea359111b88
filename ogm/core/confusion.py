"""Counting predicted labels against true ones."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core.belief import Cell
from ogm.core.errors import OgmError

_NOT_A_LABEL = 4
_CLASS_OF = np.full(256, _NOT_A_LABEL, dtype=np.uint8)
_CLASS_OF[[Cell.FREE, Cell.OCCUPIED, Cell.UNKNOWN, Cell.DYNAMIC, Cell.IGNORE]] = 0, 1, 2, 1, 3


def three_classes(labels: ArrayLike, name: str) -> NDArray[np.uint8]:
    """Labels as free 0, occupied (dynamic too) 1, unknown 2 and ignored 3."""
    labels = np.asarray(labels)
    with np.errstate(invalid="ignore"):
        small = labels.astype(np.uint8, copy=False)
    classes = _CLASS_OF[small]
    wrong = classes == _NOT_A_LABEL if small is labels else (classes == _NOT_A_LABEL) | (small != labels)
    if wrong.any():
        raise OgmError(f"{name} holds {labels[wrong].flat[0]}, which is no label. Labels are the values of Cell.")
    return classes


def true_classes(truth: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.uint8]:
    """`three_classes` of labels of `shape`, or of masses on such cells, where the largest mass decides.

    Masses are (free, occupied, unknown) or (free, static, unknown, dynamic), in the order of `Cell`.
    """
    truth = np.asarray(truth)
    if truth.shape[:-1] == shape and truth.shape[-1] in (3, 4) and truth.dtype.kind == "f":
        occupied = truth[..., 1] + truth[..., 3:].sum(axis=-1)
        return (2 - np.argmax([truth[..., 2], occupied, truth[..., 0]], axis=0)).astype(np.uint8)
    if truth.shape != shape:
        raise OgmError(f"The true labels have shape {truth.shape}, but the predicted ones {shape}.")
    return three_classes(truth, "y")


def confusion(truth: ArrayLike, predicted: ArrayLike) -> NDArray[np.int64]:
    """Counts of cells, (3, 3), by true (rows) and predicted class. Cells ignored in `truth` are left out."""
    guess = np.minimum(three_classes(predicted, "The prediction"), Cell.UNKNOWN.value)
    pairs = true_classes(truth, guess.shape) * np.uint8(3) + guess
    return np.bincount(pairs.ravel(), minlength=12)[:9].reshape(3, 3)


def iou_of(counts: NDArray[np.int64]) -> NDArray[np.float64]:
    """Intersection over union of each class from a confusion matrix; NaN for a class that is never true."""
    true, both = counts.sum(axis=1), counts.diagonal()
    return np.where(true > 0, both / np.maximum(true + counts.sum(axis=0) - both, 1), np.nan)


def mean_iou_of(counts: NDArray[np.int64]) -> float:
    """The mean of `iou_of` over the classes that are true somewhere."""
    if not counts.any():
        raise OgmError("There is nothing to score: there are no labels, or every cell is IGNORE.")
    return float(np.nanmean(iou_of(counts)))
