"""The masses of a dynamic grid from one cycle to the next, after Steyer, Tanzmeister and Wollherr.

Masses are (5, rows, columns): free, static, dynamic, static or dynamic ("either"), free or dynamic ("passable").
A measurement is a `table` of (free, occupied, unknown) and, for each cell, a row of it in `codes`; -1 for none.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel

Floats = NDArray[np.float32]

_0, _1, _HALF = np.float32(0), np.float32(1), np.float32(0.5)
# Less is dropped: masses that decay for ever would become denormal numbers, which are slow.
_TINY = np.float32(1e-7)
_MOST_CARRIED = np.float32(0.99)
#: The share of occupancy on passable ground that turns dynamic only with support (Steyer's gamma).
_NEEDS_SUPPORT = np.float32(0.9)


@inlined
def _flush_tiny(mass: Any) -> Any:
    return mass if mass > _TINY else _0


@inlined
def step(before: Any, carried: Any, keep: Any, seen: Any, support: Any, gamma: Any, beta: Any) -> Any:
    """Predict and update the five masses of one cell.

    `carried` is the dynamic mass that particles bring, `keep` the share that survives ageing, and `seen` the
    measured (free, occupied). Of new occupancy the share `support` is dynamic; of occupancy seen again `beta`
    is static. Each product of a predicted and a measured mass is handed out whole, so nothing is normalised.
    """
    free, static, dynamic, either, passable = before
    passable = min((free + passable) / max(_1 - dynamic, _TINY), _1 - static - either)
    dynamic = keep * carried * (_1 - static)
    static, either, passable = keep * static, keep * either * (_1 - carried), keep * passable * (_1 - carried)
    unknown = max(_1 - static - dynamic - either - passable, _0)

    z_free, z_occupied = seen
    z_unknown = max(_1 - z_free - z_occupied, _0)
    new = (_1 - support) * (unknown + gamma * passable) * z_occupied
    return (
        _flush_tiny(z_free * (unknown + passable + dynamic + either + _HALF * static)),
        _flush_tiny(static * (_1 - _HALF * z_free) + beta * either * z_occupied),
        _flush_tiny(dynamic * (_1 - z_free) + z_occupied * (unknown + passable) - new),
        _flush_tiny(either * (z_unknown + (_1 - beta) * z_occupied) + new),
        _flush_tiny(passable * z_unknown),
    )


@inlined
def _look_up(table: Floats, code: Any) -> Any:
    return (table[np.uint64(code), 0], table[np.uint64(code), 1]) if code >= 0 else (_0, _0)


@inlined
def _believed(seen: Any, reliability: Any) -> Any:
    free, occupied = max(seen[0], _0), max(seen[1], _0)
    scale = reliability / max(free + occupied, _1)  # A measurement's masses may sum to a hair over 1.
    return free * scale, occupied * scale


@kernel
def update_rows(
    old: Floats,
    shift: tuple[int, int],
    codes: NDArray[Any],
    table: Floats,
    rates: tuple[np.float32, np.float32],
    rows: tuple[int, int],
    new: Floats,
) -> None:
    """Update `rows` as if there were no particles. The grid moves by `shift`; `rates` is (keep, reliability)."""
    keep, reliability = rates
    height, width = codes.shape
    z_free, z_occupied = np.empty(width, np.float32), np.empty(width, np.float32)
    low, high = min(max(-shift[1], 0), width), max(min(width - shift[1], width), 0)
    for row in range(rows[0], rows[1]):
        start, stop = (low, high) if 0 <= row + shift[0] < height and low < high else (0, 0)
        for k in range(5):
            target = new[k, row]
            target[:start], target[stop:] = _0, _0
            if start < stop:
                source, target = old[k, row + shift[0], start + shift[1] :], target[start:stop]
                for c in range(len(target)):
                    target[c] = source[c]
        own = codes[row]
        for c in range(width):
            z_free[c], z_occupied[c] = _look_up(table, own[c])
        # This loop has no branch and no gather, so it gets vector instructions.
        free, static, dynamic, either, passable = new[0, row], new[1, row], new[2, row], new[3, row], new[4, row]
        for c in range(width):
            before = free[c], static[c], dynamic[c], either[c], passable[c]
            after = step(before, _0, keep, _believed((z_free[c], z_occupied[c]), reliability), _0, _NEEDS_SUPPORT, _1)
            free[c], static[c], dynamic[c], either[c], passable[c] = after


@kernel
def gather(old: Floats, shift: tuple[int, int], cells: NDArray[np.int64]) -> Floats:
    """The (n, 5) old masses of flat `cells` of the moved grid."""
    _, height, width = old.shape
    masses = np.zeros((len(cells), 5), np.float32)
    for i in range(len(cells)):
        row, column = cells[i] // width + shift[0], cells[i] % width + shift[1]
        if 0 <= row < height and 0 <= column < width:
            for k in range(5):
                masses[i, k] = old[k, row, column]
    return masses


@kernel
def update_cells(
    cells: NDArray[np.int64],
    before: Floats,
    carried: Floats,
    motion_belief: Floats,
    codes: NDArray[Any],
    table: Floats,
    rates: tuple[np.float32, np.float32],
    new: Floats,
) -> Floats:
    """Update the `cells` that have particles or are occupied, and return their dynamic masses.

    `motion_belief` has for each the belief that what is in it moves, and that it stands. The first turns all its
    occupancy dynamic, also what seemed static while a vehicle's side passed; the second takes dynamic mass back.
    """
    keep, reliability = rates
    flat, masses, result = codes.reshape(-1), new.reshape(5, -1), np.empty(len(cells), np.float32)
    for i, cell in enumerate(cells):
        moves, stands = motion_belief[i, 0], motion_belief[i, 1]
        old = before[i, 0], before[i, 1], before[i, 2], before[i, 3], before[i, 4]
        seen = _believed(_look_up(table, flat[cell]), reliability)
        brought = min(carried[i], _MOST_CARRIED)
        free, static, dynamic, either, passable = step(old, brought, keep, seen, moves, _NEEDS_SUPPORT, _1 - moves)
        result[i] = dynamic * (_1 - stands) + moves * (static + either)
        masses[0, cell], masses[1, cell], masses[2, cell] = free, static * (_1 - moves), result[i]
        masses[3, cell], masses[4, cell] = either * (_1 - moves) + dynamic * stands, passable
    return result
