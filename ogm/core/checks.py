"""Checks of user-given parameters, with messages that name the parameter."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

from ogm.core.errors import OgmError


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, closed: bool = False) -> float:
    """Return a finite `value` as a float if it lies between `low` and `high` (or on them, if `closed`)."""
    if isinstance(value, (float, Real)) and not isinstance(value, bool) and math.isfinite(value):
        result = float(value)
        if low <= result <= high if closed else low < result < high:
            return result
    bounds = []
    if low > -math.inf:
        bounds.append(f" {'at least' if closed else 'above'} {low:g}")
    if high < math.inf:
        bounds.append(f" {'at most' if closed else 'below'} {high:g}")
    raise OgmError(f"{name} must be a finite number{' and'.join(bounds)}, not {value!r}.")


def limit(name: str, value: Any) -> float:
    """Return a positive limit, or infinity for None."""
    return math.inf if value is None or value == math.inf else number(name, value, 0)


def count(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int if it is a whole number of at least `least`."""
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least:
        return int(value)
    raise OgmError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def interval(name: str, value: Any) -> tuple[float, float]:
    """Return `value` as finite (low, high) with low < high."""
    try:
        low, high = (float(end) for end in value)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise OgmError(f"{name} must be (low, high), both finite and low < high, not {value!r}.")
    return low, high


def hit_and_miss(p_hit: Any, p_miss: Any) -> None:
    """Check a model's probabilities of occupied for a return and for a pass."""
    if number("p_hit", p_hit, 0, 1) < 0.5 or number("p_miss", p_miss, 0, 1) > 0.5:
        raise OgmError(f"p_hit must be at least 0.5 and p_miss at most 0.5, not {p_hit!r} and {p_miss!r}.")


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    """Return `value` if it is one of `choices`."""
    if isinstance(value, str) and value in choices:
        return value
    raise OgmError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
