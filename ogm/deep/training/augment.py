"""Varying training samples, only by moves that take cells to cells."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.grid import AnyGrid, Grid, PolarGrid
from ogm.deep.encoders import Encoder


class Augment:
    """Applies those of the named variations that the grids allow.

    "flip" mirrors y on grids that are symmetric about the x axis, and a sector about its middle. "rotate" turns
    by azimuth bins on a full turn, by quarters on a square round the sensor, and by halves on such a rectangle.
    "shift" moves a scene on a sector by up to an eighth of its azimuths and ranges. "gain" changes the contrast.
    """

    def __init__(self, names: Sequence[str] | str, encoder: Encoder, grid: AnyGrid) -> None:
        names = [names] if isinstance(names, str) else names
        names = [checks.choice("augment", name, ("flip", "rotate", "shift", "gain")) for name in names]
        assert encoder.source is not None
        self._source, self._grid, self._is_image = encoder.source, grid, encoder.is_image
        is_sector = isinstance(grid, PolarGrid) and self._source == grid and self._is_image and not grid.is_full_turn
        self._flips = "flip" in names and (is_sector or (_is_symmetric(self._source) and _is_symmetric(grid)))
        self._shifts, self._gains = "shift" in names and is_sector, "gain" in names and self._is_image
        self._turns = math.gcd(_turns_of(self._source), _turns_of(grid)) if "rotate" in names else 1

    def __call__(self, inputs: Tensor, targets: Tensor, rng: np.random.Generator) -> tuple[Tensor, Tensor]:
        """Vary each sample of a batch, in place."""
        flips = rng.integers(1 + self._flips, size=len(inputs)).tolist()
        turns = rng.integers(self._turns, size=len(inputs))
        for x, target, flip, turn in zip(inputs, targets, flips, turns, strict=True):
            if flip or turn:
                share = int(turn) / self._turns
                target.copy_(_moved(target, self._grid, 0, flip, share))
                x.copy_(_moved(x, self._source, 1, flip, share) if self._is_image else _moved_points(x, flip, share))
            if self._shifts:
                _shift(x, target, *(int(rng.integers(-(n // 8), n // 8 + 1)) for n in self._grid.shape))
            if self._gains:
                lowest = x.min()
                x.sub_(lowest).mul_(math.exp(rng.uniform(-0.3, 0.3))).add_(lowest)
        return inputs, targets


def _shift(x: Tensor, target: Tensor, rows: int, columns: int) -> None:
    """Move a sample in place. What comes in at the edges has the lowest value, and no label."""
    for cells, axis, empty in ((x, 1, float(x.min())), (target, 0, 0 if target.is_floating_point() else Cell.IGNORE)):
        cells.copy_(cells.roll((rows, columns), (axis, axis + 1)))
        for along, by in ((axis, rows), (axis + 1, columns)):
            cells.narrow(along, 0 if by > 0 else cells.shape[along] + by, abs(by)).fill_(empty)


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
