"""Combination rules, discounting and log-odds for arrays of belief masses."""

from functools import cache
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.kernels import evidence
from ogm.kernels.dempster import combine_plain_cells

Floats = NDArray[np.floating[Any]]

RULES = {"dempster": evidence.DEMPSTER, "yager": evidence.YAGER, "pcr6": evidence.PCR6}
# So few are not worth compiling a second kernel for.
_FEW_MASSES = 3000
_TRANSFORMS = ("plausibility", "pignistic")
#: By the length of the last axis: what each mass allows the cell to be, of free, static and dynamic.
_HYPOTHESES = {
    3: ("F", "SD", "FSD"),
    4: ("F", "S", "FSD", "D"),
    6: ("F", "S", "D", "SD", "FD", "FSD"),
}


@overload
def combine(a: ArrayLike, b: ArrayLike, *, rule: str = ..., return_conflict: Literal[False] = ...) -> Floats: ...
@overload
def combine(
    a: ArrayLike, b: ArrayLike, *, rule: str = ..., return_conflict: Literal[True]
) -> tuple[Floats, Floats]: ...
def combine(
    a: ArrayLike, b: ArrayLike, *, rule: str = "dempster", return_conflict: bool = False
) -> Floats | tuple[Floats, Floats]:
    r"""Combine the belief masses of two independent sources, cell by cell.

    Each pair of hypotheses gives the product of its masses to their intersection. The conflict :math:`K` is what
    falls on the empty set, and the rules differ in where they put it; :math:`\Theta` is "unknown".

    .. math::

        m_\cap(X) &= \sum_{A \cap B = X} a(A) \, b(B), \qquad K = m_\cap(\emptyset)

        m_\text{Dempster}(X) &= m_\cap(X) / (1 - K)

        m_\text{Yager}(X) &= m_\cap(X) + K \, [X = \Theta]

        m_\text{PCR6}(X) &= m_\cap(X) + \sum_{Y \cap X = \emptyset}
            \left(\frac{a(X)^2 \, b(Y)}{a(X) + b(Y)} + \frac{b(X)^2 \, a(Y)}{b(X) + a(Y)}\right)

    Parameters
    ----------
    a, b : (..., k) arrays
        Masses that sum to 1; the leading axes broadcast. k = 3: (free, occupied, unknown).
        k = 4: (free, static, unknown, dynamic). k = 6: (free, static, dynamic, static or dynamic,
        free or dynamic, unknown). The rule is fastest if both are views of (3, ...) arrays of one shape, such as
        ``np.moveaxis(planes, 0, -1)``. The result may then be such a view too.
    rule : {"dempster", "yager", "pcr6"}
        Where conflicting mass goes: it is normalised away, becomes unknown, or returns to the two
        hypotheses that caused it. Only Dempster's rule is associative. In total conflict, where
        it is undefined, all becomes unknown.
    return_conflict : bool
        Whether to return the conflict too.

    Returns
    -------
    mass : (..., k) array
        float32 if the NumPy arrays given are, else float64.
    conflict : (...) array
        The mass on pairs of hypotheses that exclude each other, from 0 to 1. Only if asked for.

    References
    ----------
    Shafer, "A Mathematical Theory of Evidence". Yager, "On the Dempster-Shafer Framework and New
    Combination Rules". Martin and Osswald, "A New Generalization of the Proportional Conflict
    Redistribution Rule Stable in Terms of Decision".

    Examples
    --------
    >>> mass, conflict = combine([0.9, 0, 0.1], [0, 0.9, 0.1], rule="yager", return_conflict=True)
    >>> mass.round(2), float(conflict.round(2))
    (array([0.09, 0.09, 0.82]), 0.81)
    """
    code = RULES[checks.choice("rule", rule, RULES)]
    dtype = _precision(a, b)
    a, b = _masses("a", a, dtype), _masses("b", b, dtype)
    shape = _common_shape("a", a.shape, "b", b.shape)
    if not return_conflict and (planes := _combined_planes(a, b, code)) is not None:
        return planes
    first, second, k = _rows(a, shape), _rows(b, shape), shape[-1]
    mass, conflict = np.empty(shape, dtype), np.empty(shape[:-1] if return_conflict else 0, dtype)
    # Three masses are checked in the same pass that combines them: a second would take as long again.
    # The general kernel also takes those that rounding has left a little below 0.
    if k > 3 or not _combine_three(first.ravel(), second.ravel(), code, mass.ravel(), conflict.ravel()):
        _check_valid("a", a)
        _check_valid("b", b)
        conflict = np.empty(shape[:-1], dtype)
        evidence.combine_sets(first, second, _set_table(k), _unknown(k), code, mass.reshape(-1, k), conflict.ravel())
    return (mass, conflict[()]) if return_conflict else mass


def _combined_planes(a: Floats, b: Floats, rule: int) -> Floats | None:
    """The result if both hold valid masses that lie in memory as three planes, as a network's do; else None."""
    if a.flags.c_contiguous or a.shape != b.shape or a.shape[-1] != 3:
        return None
    first, second = np.moveaxis(a, -1, 0), np.moveaxis(b, -1, 0)
    if not (first.flags.c_contiguous and second.flags.c_contiguous):
        return None
    out = np.empty_like(first)
    valid = evidence.combine_planes(first.reshape(3, -1), second.reshape(3, -1), rule, out.reshape(3, -1))
    return np.moveaxis(out, 0, -1) if valid else None


def _combine_three(a: Floats, b: Floats, rule: int, out: Floats, conflict: Floats) -> bool:
    plain = rule == evidence.DEMPSTER and out.dtype == np.float32 and not len(conflict) and len(out) > _FEW_MASSES
    done = combine_plain_cells(a, b, out) if plain else 0
    return evidence.combine_three(a[done:], b[done:], rule, out[done:], conflict)


def discount(mass: ArrayLike, reliability: ArrayLike) -> Floats:
    """Weaken a source: keep the share `reliability` of its masses, and make the rest unknown.

    Parameters
    ----------
    mass : (..., k) array
        Masses as in `combine`.
    reliability : float or (...) array
        From 0 (worthless) to 1 (taken as it is). It broadcasts against the cells.

    Examples
    --------
    >>> discount([0.2, 0.8, 0.0], 0.5)
    array([0.1, 0.4, 0.5])
    """
    mass = _masses("mass", mass, _precision(mass))
    _check_valid("mass", mass)
    kept = _numbers("reliability", reliability, mass.dtype)[..., None]
    if not (inside := (kept >= 0) & (kept <= 1)).all():
        raise OgmError(f"reliability must lie between 0 and 1, not {kept[~inside][0]:g}.")
    k = mass.shape[-1]
    cells = _common_shape("the cells of mass", mass.shape[:-1], "reliability", kept.shape[:-1])
    out = np.empty((*cells, k), mass.dtype)
    evidence.discount(_rows(mass, out.shape), _rows(kept, (*cells, 1)).ravel(), _unknown(k), out.reshape(-1, k))
    return out


def log_odds_from_mass(mass: ArrayLike, *, transform: str) -> Floats:
    """The log-odds of occupied, (...), for (..., 3) masses; infinite for a cell that is certain.

    Parameters
    ----------
    mass : (..., 3) array
        (free, occupied, unknown).
    transform : {"plausibility", "pignistic"}
        The first is ``ln((occupied + unknown) / (free + unknown))``, which adds up under Dempster's
        rule. The second is the logit of ``occupied + unknown / 2``, a map's `probability`.

    Examples
    --------
    >>> float(log_odds_from_mass([0, 0.4, 0.6], transform="pignistic").round(3))
    0.847
    """
    share = 1.0 if checks.choice("transform", transform, _TRANSFORMS) == "plausibility" else 0.5
    mass = _masses("mass", mass, _precision(mass))
    if mass.shape[-1] != 3:
        raise OgmError(f"Log-odds need the three masses (free, occupied, unknown), not {mass.shape[-1]}.")
    _check_valid("mass", mass)
    free, occupied, unknown = np.moveaxis(mass.clip(0), -1, 0)
    with np.errstate(divide="ignore"):
        return np.log(occupied + share * unknown) - np.log(free + share * unknown)


def mass_from_log_odds(log_odds: ArrayLike, *, transform: str) -> Floats:
    """The least committed (..., 3) masses that `log_odds_from_mass` turns into these (...) log-odds.

    Examples
    --------
    >>> mass_from_log_odds(np.log(4), transform="plausibility")
    array([0.  , 0.75, 0.25])
    """
    checks.choice("transform", transform, _TRANSFORMS)
    log_odds = _numbers("log_odds", log_odds, _precision(log_odds))
    if np.isnan(log_odds).any():
        raise OgmError("log_odds holds NaN. A cell of which nothing is known has 0.")
    odds = np.exp(-np.abs(log_odds))
    unknown = odds if transform == "plausibility" else 2 * odds / (1 + odds)
    return np.stack([(1 - unknown) * (log_odds < 0), (1 - unknown) * (log_odds > 0), unknown], axis=-1)


@cache
def _set_table(k: int) -> NDArray[np.int64]:
    """The index of the intersection of each two hypotheses; k where it is empty."""
    sets = [*map(set, _HYPOTHESES[k]), set()]
    return np.array([[sets.index(one & other) for other in sets[:k]] for one in sets[:k]], dtype=np.int64)


def _unknown(k: int) -> int:
    return _HYPOTHESES[k].index("FSD")


def _precision(*given: Any) -> Any:
    """As in NumPy, plain numbers take the precision of the arrays that they meet."""
    dtypes = [each.dtype for each in given if isinstance(each, np.ndarray | np.generic)]
    return np.float32 if dtypes and all(dtype in (np.float16, np.float32) for dtype in dtypes) else np.float64


def _numbers(name: str, values: ArrayLike, dtype: Any) -> Floats:
    try:
        return np.asarray(values, dtype=dtype)
    except (TypeError, ValueError) as cause:
        hint = " Pass its .mass." if hasattr(values, "mass") else ""
        raise OgmError(
            f"{name} must be an array of numbers, which this {type(values).__name__} is not.{hint}"
        ) from cause


def _masses(name: str, values: ArrayLike, dtype: Any) -> Floats:
    mass = _numbers(name, values, dtype)
    if not mass.ndim or mass.shape[-1] not in _HYPOTHESES:
        raise OgmError(f"{name} must have 3, 4 or 6 masses on its last axis, but its shape is {mass.shape}.")
    return mass


def _common_shape(name: str, shape: tuple[int, ...], other_name: str, other: tuple[int, ...]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(shape, other)
    except ValueError:
        raise OgmError(f"The shapes of {name}, {shape}, and of {other_name}, {other}, do not broadcast.") from None


def _rows(values: Floats, shape: tuple[int, ...]) -> Floats:
    """One row for each cell of `shape`. Always read-only, so that a kernel is compiled once for each precision."""
    rows = np.ascontiguousarray(np.broadcast_to(values, shape)).reshape(-1, shape[-1])
    rows.flags.writeable = False
    return rows


def _check_valid(name: str, mass: Floats) -> None:
    rows = _rows(mass, mass.shape)
    if (first := evidence.count_valid(rows)) < len(rows):
        cell = [int(index) for index in np.unravel_index(first, mass.shape[:-1])]
        raise OgmError(f"Masses must not be negative and must sum to 1, but {name}{cell or ''} is {rows[first]}.")
