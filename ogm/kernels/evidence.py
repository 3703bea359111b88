"""Combining and discounting belief masses, in arrays and in the tiles of a map.

Constants are float32, so that float32 masses stay float32. The loops over three masses have no branch
but on the rule, and their widths are unknown to the compiler, so they get vector instructions.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel
from ogm.kernels.layout import BLOCK, BY_COLUMN, BY_ROW, HITS, TILE

DEMPSTER, YAGER, PCR6 = 0, 1, 2
#: How far a mass may lie below 0, and a sum from 1.
_LEAST_MASS, _SUM_TOLERANCE = np.float32(-1e-5), np.float32(1e-3)

_ZERO, _ONE = np.float32(0), np.float32(1)
# Less than this counts as nothing: its reciprocal could overflow, and subnormal numbers are slow.
_TINY = np.float32(1e-30)

#: (free, occupied, unknown)
Mass = tuple[Any, Any, Any]
#: A map's cells: (free, occupied, unknown, conflict)
Layers = tuple[NDArray[np.float32], ...]
#: (rule, least unknown mass, how fast agreement clears conflict)
Settings = tuple[int, np.float32, np.float32]


@inlined
def _positive(x: Any) -> Any:
    return x if x > _TINY else _ZERO


@inlined
def _clipped(m: Mass) -> Mass:
    return _positive(m[0]), _positive(m[1]), _positive(m[2])


@inlined
def _is_mass(m: Mass) -> bool:
    least = m[0] if m[0] < m[1] else m[1]
    return ((least if least < m[2] else m[2]) >= _ZERO) & (abs(m[0] + m[1] + m[2] - _ONE) < _SUM_TOLERANCE)


@inlined
def _share(x: Any, y: Any) -> Any:
    """PCR hands the conflict xy back to its two sources: x and y times this."""
    return x * y / (x + y + _TINY)


@inlined
def _combined(a: Mass, b: Mass, rule: int) -> tuple[Mass, Any]:
    """The combined masses, and the conflict."""
    free = a[0] * b[0] + (a[0] * b[2] + a[2] * b[0])
    occupied = a[1] * b[1] + (a[1] * b[2] + a[2] * b[1])
    unknown = a[2] * b[2]
    conflict = a[0] * b[1] + a[1] * b[0]
    if rule == YAGER:
        unknown += conflict
    elif rule == PCR6:
        one, other = _share(a[0], b[1]), _share(a[1], b[0])
        free += a[0] * one + b[0] * other
        occupied += b[1] * one + a[1] * other
    # The sum, since 1 - conflict cancels. Under the other rules it keeps rounding errors from piling up.
    total = free + occupied + unknown
    defined = total > _TINY
    scale = _ONE / total if defined else _ZERO
    return (free * scale, occupied * scale, unknown * scale if defined else _ONE), min(conflict, _ONE)


@inlined
def _combine_all(a: NDArray[Any], b: NDArray[Any], rule: int, out: NDArray[Any], conflict: Any) -> bool:
    valid = True
    for cell in range(len(out) // 3):
        i = 3 * cell
        first, second = (a[i], a[i + 1], a[i + 2]), (b[i], b[i + 1], b[i + 2])
        valid &= _is_mass(first) & _is_mass(second)
        mass, cell_conflict = _combined(first, second, rule)
        out[i], out[i + 1], out[i + 2] = mass
        if len(conflict):
            conflict[cell] = cell_conflict
    return valid


@inlined
def _combine_planes(a: NDArray[Any], b: NDArray[Any], rule: int, out: NDArray[Any]) -> bool:
    (f1, o1, u1), (f2, o2, u2), (free, occupied, unknown), valid = _three(a), _three(b), _three(out), True
    for i in range(len(free)):
        first, second = (f1[i], o1[i], u1[i]), (f2[i], o2[i], u2[i])
        valid &= _is_mass(first) & _is_mass(second)
        free[i], occupied[i], unknown[i] = _combined(first, second, rule)[0]
    return valid


@inlined
def _three(planes: NDArray[Any]) -> Mass:
    return planes[0], planes[1], planes[2]


@kernel
def combine_planes(a: NDArray[Any], b: NDArray[Any], rule: int, out: NDArray[Any]) -> bool:
    """`combine_three` for (3, n) arrays, without the conflict."""
    return _combine_planes(a, b, DEMPSTER, out) if rule == DEMPSTER else _combine_planes(a, b, rule, out)


@kernel
def combine_three(a: NDArray[Any], b: NDArray[Any], rule: int, out: NDArray[Any], conflict: NDArray[Any]) -> bool:
    """Combine flat arrays of (free, occupied, unknown); `conflict` may be empty.

    The result holds only if this returns True: no mass was below 0, and all sums were near 1.
    """
    if len(conflict):
        return _combine_all(a, b, rule, out, conflict)
    if rule == DEMPSTER:
        return _combine_all(a, b, DEMPSTER, out, conflict[:0])
    return _combine_all(a, b, rule, out, conflict[:0])


@kernel
def all_valid(mass: NDArray[np.float32]) -> bool:
    """Whether `count_valid` would count all cells of a flat array of three masses each. This loop is vectorised."""
    valid = True
    for cell in range(len(mass) // 3):
        a, b, c = mass[3 * cell], mass[3 * cell + 1], mass[3 * cell + 2]
        valid &= (a >= _LEAST_MASS) & (b >= _LEAST_MASS) & (c >= _LEAST_MASS) & (abs(a + b + c - _ONE) < _SUM_TOLERANCE)
    return valid


@kernel
def count_valid(mass: NDArray[Any]) -> int:
    """The number of rows of (n, k) before the first that is negative somewhere or does not sum to 1."""
    for cell in range(len(mass)):
        total, positive = _ZERO, True
        for i in range(mass.shape[1]):
            total += mass[cell, i]
            positive &= mass[cell, i] >= _LEAST_MASS
        if not (positive and abs(total - _ONE) < _SUM_TOLERANCE):
            return cell
    return len(mass)


@kernel
def combine_sets(
    a: NDArray[Any],
    b: NDArray[Any],
    intersections: NDArray[np.int64],
    unknown: int,
    rule: int,
    out: NDArray[Any],
    conflict: NDArray[Any],
) -> None:
    """Combine (n, k) masses. Hypotheses i and j have ``intersections[i, j]`` in common, or if that is k, nothing."""
    k = len(intersections)
    sums = np.empty(k + 1, dtype=out.dtype)
    for cell in range(len(out)):
        sums[:] = 0
        for i in range(k):
            x = _positive(a[cell, i])
            for j in range(k):
                y = _positive(b[cell, j])
                sums[intersections[i, j]] += x * y
                if rule == PCR6 and intersections[i, j] == k:
                    sums[i] += x * _share(x, y)
                    sums[j] += y * _share(x, y)
        conflict[cell] = min(sums[k], _ONE)
        total = _ZERO
        for i in range(k):
            total += sums[i]
        if rule == YAGER or total <= _TINY:
            sums[unknown] += sums[k]
            total += sums[k]
        for i in range(k):
            out[cell, i] = sums[i] / total


@kernel
def discount(mass: NDArray[Any], reliability: NDArray[Any], unknown: int, out: NDArray[Any]) -> None:
    """Keep a share of each row of (n, k) masses, and make the rest unknown."""
    for cell in range(len(out)):
        kept = reliability[cell]
        for i in range(out.shape[1]):
            out[cell, i] = kept * _positive(mass[cell, i])
        out[cell, unknown] += _ONE - kept


@inlined
def _discounted(m: Mass, reliability: Any, least_unknown: Any) -> Mass:
    """Discounted by `reliability`, or by as much more as leaves `least_unknown`."""
    committed = m[0] + m[1]
    kept = min(reliability, (_ONE - least_unknown) / (committed + _TINY))
    return _positive(kept * m[0]), _positive(kept * m[1]), min(_positive(m[2] + (_ONE - kept) * committed), _ONE)


@inlined
def _updated(old: Mass, old_conflict: Any, seen: Mass, settings: Settings) -> tuple[Mass, Any]:
    """A cell after one measurement."""
    rule, least_unknown, fade = settings
    mass, conflict = _combined(old, seen, rule)
    agreement = seen[0] + seen[1] - conflict
    remembered = conflict + old_conflict * (_ONE - conflict - fade * agreement)
    return _discounted(mass, _ONE, least_unknown), min(_positive(remembered), _ONE)


@kernel
def add_masses(layers: Layers, mass: NDArray[np.float32], reliability: np.float32, settings: Settings) -> None:
    """Combine the cells of a map with (rows, columns, 3) measured masses."""
    free, occupied, unknown, conflict = layers
    for r in range(mass.shape[0]):
        for c in range(mass.shape[1]):
            if mass[r, c, 0] > 0 or mass[r, c, 1] > 0:
                seen = _discounted(_clipped((mass[r, c, 0], mass[r, c, 1], mass[r, c, 2])), reliability, settings[1])
                if seen[0] + seen[1] > 0:
                    old = free[r, c], occupied[r, c], unknown[r, c]
                    new, conflict[r, c] = _updated(old, conflict[r, c], seen, settings)
                    free[r, c], occupied[r, c], unknown[r, c] = new


@kernel
def add_rays(
    layers: Layers,
    key: tuple[int, int],
    pieces: NDArray[np.int64],
    places: NDArray[np.uint8],
    blocks: NDArray[np.uint32],
    masses: NDArray[np.float32],
    reliability: np.float32,
    settings: Settings,
) -> None:
    """Combine the cells of one tile, scan by scan, with the (2, 3) `masses` of a miss and a hit."""
    free, occupied, unknown, conflict = layers
    miss = _discounted((masses[0, 0], masses[0, 1], masses[0, 2]), reliability, settings[1])
    hit = _discounted((masses[1, 0], masses[1, 1], masses[1, 2]), reliability, settings[1])
    # If the compiler saw that a cell stays as it is, it would use masked stores, which are slow on AMD before Zen 4.
    width, nothing = np.uint64(blocks.shape[2]), reliability - reliability
    for piece in range(len(pieces)):
        if pieces[piece, 0] != key[0] or pieces[piece, 1] != key[1]:
            continue
        for block in range(np.uint64(pieces[piece, 2]), np.uint64(pieces[piece, 3])):
            bottom, left = divmod(np.int64(places[block]), TILE // BLOCK)
            in_columns = np.uint32(0)
            for c in range(width):
                in_columns = np.uint32(in_columns | blocks[block, BY_COLUMN, c] | blocks[block, HITS, c])
            for r in range(BLOCK):
                bit, in_row, row = np.uint32(1 << r), blocks[block, BY_ROW, r], np.uint64(bottom * BLOCK + r)
                if not (in_columns & bit or in_row):
                    continue
                for c in range(width):
                    at = row, np.uint64(left * BLOCK) + c
                    is_hit = np.uint32(blocks[block, HITS, c] & bit) != 0
                    is_crossed = np.uint32(blocks[block, BY_COLUMN, c] & bit | in_row >> c & np.uint32(1)) != 0
                    seen = (hit[0] if is_hit else miss[0], hit[1] if is_hit else miss[1], hit[2] if is_hit else miss[2])
                    old, old_conflict = (free[at], occupied[at], unknown[at]), conflict[at]
                    new, new_conflict = _updated(old, old_conflict, seen, settings)
                    changes = (is_hit | is_crossed) & (seen[0] + seen[1] > _ZERO)
                    free[at] = new[0] if changes else old[0] + nothing
                    occupied[at] = new[1] if changes else old[1] + nothing
                    unknown[at] = new[2] if changes else old[2] + nothing
                    conflict[at] = new_conflict if changes else old_conflict + nothing


@kernel
def age(layers: Layers, kept: np.float32) -> None:
    """Discount the cells of a map, and let their conflict fade alike."""
    free, occupied, unknown, conflict = layers
    for r in range(free.shape[0]):
        for c in range(free.shape[1]):
            old = free[r, c], occupied[r, c], unknown[r, c]
            free[r, c], occupied[r, c], unknown[r, c] = _discounted(old, kept, _ZERO)
            conflict[r, c] = _positive(kept * conflict[r, c])
