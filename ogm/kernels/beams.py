"""What the echoes along each beam of a radar image say of its bins."""

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import kernel

#: In rising order of precedence.
UNSEEN, PASSED, HIT = range(3)
FREE_RULES = ("first", "last", "all")


@kernel
def mark(
    marks: NDArray[np.uint8], echoes: NDArray[np.bool_], shift: int, grow: int, free_rule: int, only_first: bool
) -> None:
    """Mark echoes, moved out by `shift` bins and grown by `grow` on both sides, and the free bins by `FREE_RULES`."""
    n = marks.shape[1]
    for row in range(len(marks)):
        out, beam = marks[row], echoes[row]
        out[:] = UNSEEN
        first, end = n, 0
        for column in range(n):
            if not beam[column]:
                continue
            low, high = max(column + shift - grow, 0), min(column + shift + grow + 1, n)
            if low >= high:
                continue
            if not (only_first and first < n and low > end):
                out[max(low, end) : high] = HIT
                end = high
            first, last = min(first, low), high
        free = out[: n if free_rule == 2 or first == n else first if free_rule == 0 else last]
        for column in range(len(free)):
            free[column] = max(free[column], np.uint8(PASSED))


@kernel
def look_up(
    in_bins: NDArray[np.bool_],
    in_cells: NDArray[np.bool_],
    grid: tuple[float, float, float],
    lines: NDArray[np.float64],
    ranges: tuple[float, float],
) -> None:
    """Give each bin, [row, column, channel], the value of the cell, [channel, y, x], under its centre.

    `grid` is (lowest x, lowest y, side of a cell). `lines` and `ranges` are the `beams` and `ranges` of a `PolarBeams`.
    """
    per_metre = 1 / grid[2]
    for channel in range(len(in_cells)):
        for row in range(len(lines)):
            x, y, cos, sin = lines[row]
            for column in range(in_bins.shape[1]):
                distance = ranges[0] + (column + 0.5) * ranges[1]
                i, j = (y + distance * sin - grid[1]) * per_metre, (x + distance * cos - grid[0]) * per_metre
                if 0 <= i < in_cells.shape[1] and 0 <= j < in_cells.shape[2]:
                    in_bins[row, column, channel] = in_cells[channel, np.uint64(i), np.uint64(j)]


@kernel
def lobe_tops(power: NDArray[np.float32], full_turn: bool) -> NDArray[np.float32]:
    """For each bin, the highest power that is reached from it by going from row to row and never downhill."""
    n, tops = len(power), power.copy()
    for direction in (1, -1):
        top = power[0 if direction == 1 else n - 1].copy()
        for step in range(1, 2 * n if full_turn else n):
            row = step % n if direction == 1 else (-1 - step) % n
            here, before, out = power[row], power[(row - direction) % n], tops[row]
            for j in range(len(top)):
                top[j] = top[j] if before[j] >= here[j] else here[j]
                out[j] = max(out[j], top[j])
    return tops
