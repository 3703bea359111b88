"""What is believed of a cell, as a label, a probability, log-odds or masses, and the ways between them."""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core import checks
from ogm.core.errors import OgmError

#: With these, one hit (0.7) or one pass (0.4) decides a cell.
FREE_THRESHOLD = 0.45
OCCUPIED_THRESHOLD = 0.65


class Cell(IntEnum):
    """The values of a label grid (uint8).

    ``DYNAMIC`` counts as ``OCCUPIED`` wherever three classes are asked for. ``IGNORE`` enters no loss or score.

    Examples
    --------
    >>> int(Cell.OCCUPIED)
    1
    """

    FREE = 0
    OCCUPIED = 1
    UNKNOWN = 2
    DYNAMIC = 3
    IGNORE = 255


def logit(probability: ArrayLike) -> NDArray[np.float32]:
    """Log-odds of a probability; infinite at 0 and 1."""
    probability = np.asarray(probability, dtype=np.float64)
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(probability / (1 - probability)), dtype=np.float32)


def probability_from_log_odds(log_odds: ArrayLike) -> NDArray[np.float32]:
    """The inverse of `logit`."""
    result = np.array(log_odds, dtype=np.float32)
    with np.errstate(over="ignore"):
        np.exp(np.negative(result, out=result), out=result)
    result += 1
    return np.reciprocal(result, out=result)


def probability_from_mass(mass: ArrayLike) -> NDArray[np.float32]:
    """The probability of occupied from (free, occupied, unknown): occupied + unknown / 2."""
    mass = np.asarray(mass, dtype=np.float32)
    return probability_between(mass[..., 0], mass[..., 1])


def probability_between(free: NDArray[np.float32], occupied: NDArray[np.float32]) -> NDArray[np.float32]:
    """The same from the free and the occupied mass alone; exactly 0.5 where they are equal."""
    half = np.float32(0.5)
    return half + half * (occupied - free)


def mass_from_probability(probability: ArrayLike) -> NDArray[np.float32]:
    """The least committed (free, occupied, unknown) that has this probability."""
    lean = 2 * np.asarray(probability, dtype=np.float32) - 1
    mass = np.empty((*lean.shape, 3), dtype=np.float32)
    np.maximum(0 - lean, 0, out=mass[..., 0])
    np.maximum(lean, 0, out=mass[..., 1])
    np.subtract(1, np.abs(lean), out=mass[..., 2])
    return mass


def labels_between(values: ArrayLike, free_below: ArrayLike, occupied_above: ArrayLike) -> NDArray[np.uint8]:
    """Labels from probabilities or log-odds. A value on a threshold is unknown."""
    values = np.asarray(values)
    labels = np.full(values.shape, Cell.UNKNOWN, dtype=np.uint8)
    labels[values < np.asarray(free_below, dtype=values.dtype)] = Cell.FREE
    labels[values > np.asarray(occupied_above, dtype=values.dtype)] = Cell.OCCUPIED
    return labels


def labels_from_log_odds(
    log_odds: ArrayLike, thresholds: tuple[float, float], prior_log_odds: float | np.float32 = 0.0
) -> NDArray[np.uint8]:
    """Labels by (free, occupied) probabilities. Wherever they lie, the prior is unknown, and more is not free."""
    log_odds, (free, occupied) = np.asarray(log_odds), logit(thresholds)
    labels = labels_between(log_odds, min(free, prior_log_odds), occupied)
    labels[log_odds == prior_log_odds] = Cell.UNKNOWN
    return labels


def labels_from_probability(probability: NDArray[np.float32], thresholds: tuple[float, float]) -> NDArray[np.uint8]:
    """Labels by (free, occupied) probabilities. Wherever they lie, 0.5 is unknown, and more is not free."""
    labels = labels_between(probability, min(thresholds[0], 0.5), thresholds[1])
    labels[probability == 0.5] = Cell.UNKNOWN
    return labels


def check_thresholds(free_threshold: object, occupied_threshold: object) -> tuple[float, float]:
    """Return the two thresholds if they are probabilities in the right order."""
    free = checks.number("free_threshold", free_threshold, 0, 1, closed=True)
    occupied = checks.number("occupied_threshold", occupied_threshold, 0, 1, closed=True)
    if free > occupied:
        raise OgmError(f"free_threshold ({free:g}) must not be above occupied_threshold ({occupied:g}).")
    return free, occupied
