"""The threshold factors that give a false-alarm rate on exponential noise, for any number of training cells."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.optimize import brentq
from scipy.special import betainc


def cell_averaging(n: int, pfa: float) -> float:
    """The factor on the mean of `n` cells.

    >>> round(cell_averaging(16, 1e-3), 6)
    8.638824
    """
    return n * math.expm1(-math.log(pfa) / n)


@lru_cache(maxsize=1 << 16)
def either_half(n_lead: int, n_lag: int, pfa: float, greatest: bool) -> float:
    """The factor on the greater, or the smaller, of the means of two halves, which may differ in size."""
    if not (n_lead and n_lag):
        return cell_averaging(n_lead + n_lag, pfa)

    def through(n: int, other: int, factor: float) -> float:
        # E[exp(-factor * mean)] over the cases in which this half is chosen. The exponential tilts the
        # mean's gamma law to another, and the chance that one gamma variable exceeds another is a beta integral.
        total = n + other + factor
        chosen = betainc(other, n, other / total) if greatest else betainc(n, other, (n + factor) / total)
        return math.exp(-n * math.log1p(factor / n)) * chosen

    return _solve(lambda t: math.log(max(through(n_lead, n_lag, t) + through(n_lag, n_lead, t), 1e-300)), pfa)


@lru_cache(maxsize=1 << 16)
def ordered_statistic(n: int, k: int, pfa: float) -> float:
    """The factor on the `k`-th smallest of `n` cells.

    >>> round(ordered_statistic(16, 12, 1e-3), 6)
    7.421411
    """
    remaining = n - np.arange(k)
    return _solve(lambda t: -np.log1p(t / remaining).sum(), pfa)


def _solve(log_pfa: Callable[[float], float], pfa: float) -> float:
    return math.exp(brentq(lambda u: log_pfa(math.exp(u)) - math.log(pfa), -45.0, 90.0, xtol=1e-11))
