"""Between linear power and decibels."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray


def to_db(power: Any) -> Any:
    """``10 log10(power)`` of a number or an array, whose precision is kept. Zero gives minus infinity."""
    if not isinstance(power, np.ndarray):
        return 10 * math.log10(power) if power else -math.inf
    with np.errstate(divide="ignore"):
        return 10 * np.log10(power)


def from_db(db: Any) -> Any:
    """``10 ** (db / 10)`` of a number or an array, whose precision is kept."""
    return 10 ** (db / 10)


def from_db_fast(db: NDArray[Any]) -> NDArray[Any]:
    """`from_db` for large arrays, by ``exp``, which is faster than a power and differs in the last digits."""
    exponent = db * (math.log(10) / 10)
    return np.exp(exponent, out=exponent)
