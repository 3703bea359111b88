"""Matching the cells of two grids, Cartesian or polar.

A grid is given as (is polar, lowest row edge, row step, lowest column edge, column step). Rows are y or
azimuth, columns x or range.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel

Axes = tuple[bool, float, float, float, float]
#: A planar transform as (cosine, sine, x, y).
Planar = tuple[float, float, float, float]


@inlined
def _position(axes: Axes, row: float, column: float) -> tuple[float, float]:
    a, b = axes[1] + row * axes[2], axes[3] + column * axes[4]
    return (b * math.cos(a), b * math.sin(a)) if axes[0] else (b, a)


@inlined
def _row_of_centres(axes: Axes, row: int) -> tuple[float, float, float, float]:
    """A row's first centre, and the step to the next."""
    x, y = _position(axes, row + 0.5, 0.5)
    angle = axes[1] + (row + 0.5) * axes[2] if axes[0] else 0.0
    return x, y, axes[4] * math.cos(angle), axes[4] * math.sin(angle)


@inlined
def _flat_index(axes: Axes, shape: tuple[int, ...], transform: Planar, x: float, y: float) -> int:
    """The cell of a position given in another frame, or -1."""
    cos, sin, shift_x, shift_y = transform
    x, y = cos * x - sin * y + shift_x, sin * x + cos * y + shift_y
    column = ((math.sqrt(x * x + y * y) if axes[0] else x) - axes[3]) / axes[4] + 1e-9
    if not 0 <= column < shape[1]:
        return -1
    row = ((math.atan2(y, x) - axes[1] + 1e-12) % math.tau if axes[0] else y - axes[1]) / axes[2] + 1e-9
    return int(row) * shape[1] + int(column) if 0 <= row < shape[0] else -1


@kernel
def gather(
    chosen: NDArray[np.int64], target: Axes, source: Axes, shape: tuple[int, int], source_from_target: Planar
) -> None:
    """For each target cell, the flat index of the source cell under its centre, or -1."""
    for row in range(chosen.shape[0]):
        x, y, dx, dy = _row_of_centres(target, row)
        for column in range(chosen.shape[1]):
            chosen[row, column] = _flat_index(source, shape, source_from_target, x + column * dx, y + column * dy)


@kernel
def interpolate(out: NDArray[Any], target: Axes, source: Axes, values: NDArray[Any]) -> None:
    """Blend the four cells of a Cartesian source round each centre that it covers. The last axis holds channels."""
    n_rows, n_columns, n_channels = values.shape
    for row in range(out.shape[0]):
        x, y, dx, dy = _row_of_centres(target, row)
        for column in range(out.shape[1]):
            u, v = (y + column * dy - source[1]) / source[2], (x + column * dx - source[3]) / source[4]
            if not (0 <= u + 1e-9 < n_rows and 0 <= v + 1e-9 < n_columns):
                continue
            u, v = min(max(u - 0.5, 0.0), n_rows - 1.0), min(max(v - 0.5, 0.0), n_columns - 1.0)
            i, j, next_i, next_j = int(u), int(v), math.ceil(u), math.ceil(v)
            for k in range(n_channels):
                low = values[i, j, k] * (1 - (v - j)) + values[i, next_j, k] * (v - j)
                high = values[next_i, j, k] * (1 - (v - j)) + values[next_i, next_j, k] * (v - j)
                out[row, column, k] = low + (u - i) * (high - low)


@kernel
def scatter(
    chosen: NDArray[np.int64],
    target: Axes,
    source: Axes,
    target_from_source: Planar,
    strength: NDArray[np.float32],
    floor: float,
) -> None:
    """Let each source cell stronger than `floor` take over the target cells that it falls in, if they are weaker."""
    flat, strengths = chosen.reshape(-1), strength.reshape(-1)
    for row in range(strength.shape[0]):
        for column in range(strength.shape[1]):
            if not strength[row, column] > floor:
                continue
            height = source[2] * (source[3] + (column + 0.5) * source[4]) if source[0] else source[2]
            spacing = target[4]
            if target[0]:
                x, y = _position(source, row + 0.5, column + 0.5)
                cos, sin, shift_x, shift_y = target_from_source
                spacing = max(spacing, target[2] * math.hypot(cos * x - sin * y + shift_x, sin * x + cos * y + shift_y))
            if min(height, source[4]) > 1.415 * spacing:
                continue  # It holds a target cell's centre wherever it lies, so `gather` has kept it.
            n_rows, n_columns = (
                max(1, math.ceil(height / spacing - 1e-6)),
                max(1, math.ceil(source[4] / spacing - 1e-6)),
            )
            for i in range(n_rows):
                for j in range(n_columns):
                    x, y = _position(source, row + (i + 0.5) / n_rows, column + (j + 0.5) / n_columns)
                    at = _flat_index(target, chosen.shape, target_from_source, x, y)
                    if at >= 0 and (flat[at] < 0 or strengths[flat[at]] < strength[row, column]):
                        flat[at] = row * strength.shape[1] + column
