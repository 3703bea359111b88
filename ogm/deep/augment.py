"""Mirroring and turning samples round the sensor, exactly: only by moves that take cells to cells."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ogm.core import checks
from ogm.core.grid import AnyGrid, Grid
from ogm.deep.encoders import Encoder


class Augment:
    """Applies those of "flip" and "rotate" that the grids allow.

    A flip mirrors y, and needs grids that are symmetric about the x axis. A rotation is by whole azimuth bins
    on a full-turn polar grid, quarter turns on a square round the sensor, and half turns on such a rectangle.
    """

    def __init__(self, names: Sequence[str] | str, encoder: Encoder, grid: AnyGrid) -> None:
        names = [names] if isinstance(names, str) else names
        names = [checks.choice("augment", name, ("flip", "rotate")) for name in names]
        assert encoder.source is not None
        self._source, self._grid, self._is_image = encoder.source, grid, encoder.is_image
        self._flips = "flip" in names and _is_symmetric(self._source) and _is_symmetric(grid)
        self._turns = math.gcd(_turns_of(self._source), _turns_of(grid)) if "rotate" in names else 1

    def __call__(self, inputs: Tensor, targets: Tensor, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """Vary each sample of a batch, in place."""
        flips = rng.integers(1 + self._flips, size=len(inputs)).tolist()
        for x, target, flip, turn in zip(
            inputs, targets, flips, rng.integers(self._turns, size=len(inputs)), strict=True
        ):
            if flip or turn:
                share = int(turn) / self._turns
                target.copy_(_moved(target, self._grid, 0, flip, share))
                x.copy_(_moved(x, self._source, 1, flip, share) if self._is_image else _moved_points(x, flip, share))
        return inputs, targets


def _is_zero(value: float) -> bool:
    return abs(value) < 1e-6


def _is_symmetric(grid: AnyGrid) -> bool:
    if isinstance(grid, Grid):
        return _is_zero(sum(grid.y))
    offset = _mirror_offset(grid)
    return abs(offset - round(offset)) < 1e-3 if grid.is_full_turn else _is_zero(sum(grid.azimuth))


def _mirror_offset(grid: Any) -> float:
    """By how many rows a full turn, once reversed, must be rolled to be its own mirror image."""
    return -2 * grid.azimuth[0] / grid.steps[0]


def _turns_of(grid: AnyGrid) -> int:
    if not isinstance(grid, Grid):
        return grid.shape[0] if grid.is_full_turn else 1
    if not (_is_zero(sum(grid.x)) and _is_zero(sum(grid.y))):
        return 1
    return 4 if grid.shape[0] == grid.shape[1] else 2


def _moved(cells: Tensor, grid: AnyGrid, axis: int, flip: bool, share: float) -> Tensor:
    """Cells whose rows lie along `axis`, mirrored and then turned anticlockwise by `share` of a turn."""
    if flip:
        cells = cells.flip(axis)
        if not isinstance(grid, Grid) and grid.is_full_turn:
            cells = cells.roll(round(_mirror_offset(grid)), axis)
    if not share:
        return cells
    if isinstance(grid, Grid):
        return cells.rot90(round(4 * share), (axis + 1, axis))
    return cells.roll(round(share * grid.shape[0]), axis)


def _moved_points(points: Tensor, flip: bool, share: float) -> Tensor:
    cos, sin = math.cos(math.tau * share), math.sin(math.tau * share)
    x, y = points[:, 0], -points[:, 1] if flip else points[:, 1]
    return torch.cat([torch.stack([cos * x - sin * y, sin * x + cos * y], dim=1), points[:, 2:]], dim=1)
