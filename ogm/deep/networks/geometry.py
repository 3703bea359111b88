"""Layers that know where the cells lie. Their tables are not saved, so weights carry over to another grid."""

import math
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.sparse import csr_array
from torch import Tensor, nn
from torch.nn import functional as F

from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid, Grid, PolarGrid
from ogm.deep.networks.layers import Conv


def is_small(size: str) -> bool:
    """Whether `size` asks for the small network rather than the paper's."""
    return checks.choice("size", size, ("small", "paper")) == "small"


def wraps(grid: AnyGrid) -> bool:
    """Whether the last row of `grid` borders on its first."""
    return isinstance(grid, PolarGrid) and grid.is_full_turn


def check_same(source: AnyGrid, grid: AnyGrid) -> None:
    """Refuse to answer on other cells than the input's."""
    if source != grid:
        raise OgmError(
            f"This network answers on the cells of its input, {source}, not on {grid}. "
            "Only 'polar_transformer' goes from one grid to another."
        )


def shape_at(grid: AnyGrid, stride: int) -> tuple[int, int]:
    """The shape of a map of `grid` at `stride`."""
    return -(-grid.shape[0] // stride), -(-grid.shape[1] // stride)


def centres_at(grid: AnyGrid, stride: int) -> NDArray[np.float64]:
    """The (x, y) of the cells of a map at `stride`. A cell cut short by the grid's edge has the centre of its rest."""
    first = np.moveaxis(np.indices(shape_at(grid, stride)), 0, -1) * stride
    return grid.centre_of((first + np.minimum(first + stride, grid.shape) - 1) / 2)


def _in_cells(grid: AnyGrid, xy: NDArray[np.float64]) -> NDArray[np.float64]:
    """Positions as fractional (row, column), counted from the grid's lower edges."""
    if isinstance(grid, Grid):
        return (xy[..., ::-1] - (grid.y[0], grid.x[0])) / grid.resolution
    turned = (np.arctan2(xy[..., 1], xy[..., 0]) - grid.azimuth[0]) % math.tau
    return np.stack([turned, np.linalg.norm(xy, axis=-1) - grid.range[0]], axis=-1) / grid.steps


def bilinear_taps(source: AnyGrid, stride: int, xy: NDArray[np.float64]) -> tuple[NDArray, NDArray]:
    """For (n, 2) positions, the flat indices of four cells in a map of `source` at `stride`, and their weights."""
    cells, shape = _in_cells(source, xy), shape_at(source, stride)
    inside = ((cells >= 0) & (cells <= source.shape)).all(axis=1, keepdims=True)
    low, fraction = np.divmod(cells[:, None] / stride - 0.5, 1)
    corners = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
    weights = np.where(corners, fraction, 1 - fraction).prod(axis=2) * inside
    rows, columns = np.moveaxis(low.astype(np.int64) + corners, 2, 0)
    return np.ravel_multi_index((rows, columns), shape, mode=("wrap" if wraps(source) else "clip", "clip")), weights


class _Sparse(nn.Module):
    """Multiplies the cells of a map by a fixed sparse matrix, which gives a map of `shape`."""

    columns: Tensor
    starts: Tensor
    values: Tensor

    def __init__(self, matrix: csr_array, shape: tuple[int, int]) -> None:
        super().__init__()
        self.shape = shape
        for name, array in (("columns", matrix.indices), ("starts", matrix.indptr[:-1]), ("values", matrix.data)):
            self.register_buffer(name, torch.tensor(array), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        # One row a cell, with the whole batch in it.
        cells = x.permute(2, 3, 0, 1).to(self.values.dtype, memory_format=torch.contiguous_format, copy=True)
        cells = cells.view(-1, x.shape[0] * x.shape[1])
        cells = F.embedding_bag(self.columns, cells, self.starts, mode="sum", per_sample_weights=self.values)
        result = cells.view(*self.shape, *x.shape[:2]).permute(2, 3, 0, 1)
        return result.to(x.dtype, memory_format=torch.channels_last, copy=True)


class _Product(torch.autograd.Function):
    """Goes backward by the stored transpose, which on a CPU is several times quicker than `grid_sample` does it."""

    @staticmethod
    def forward(ctx: Any, x: Tensor, matrix: _Sparse, transpose: _Sparse) -> Tensor:
        ctx.transpose = transpose
        return matrix(x)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, None, None]:
        return ctx.transpose(gradients[0]), None, None


class Resample(nn.Module):
    """Fixed bilinear resampling from one grid to another, zero outside the first: the polar transformer unit."""

    taps: Tensor
    weights: Tensor

    def __init__(self, source: AnyGrid, grid: AnyGrid, source_stride: int = 1, stride: int = 1) -> None:
        super().__init__()
        self.shape, source_shape = shape_at(grid, stride), shape_at(source, source_stride)
        taps, weights = bilinear_taps(source, source_stride, centres_at(grid, stride).reshape(-1, 2))
        weights = weights.astype(np.float32)
        self.register_buffer("taps", torch.tensor(taps.T.copy()), persistent=False)
        self.register_buffer("weights", torch.tensor(weights.T.copy()), persistent=False)
        entries = weights.ravel(), (np.arange(len(taps)).repeat(4), taps.ravel())
        matrix = csr_array(entries, shape=(len(taps), math.prod(source_shape)))
        matrix.eliminate_zeros()
        self.matrix, self.transpose = _Sparse(matrix, self.shape), _Sparse(matrix.T.tocsr(), source_shape)

    def forward(self, x: Tensor) -> Tensor:
        if torch.compiler.is_exporting() or torch.jit.is_tracing():  # ONNX has no sparse product.
            cells = torch.stack([x.flatten(2).index_select(2, self.taps[k]) * self.weights[k] for k in range(4)])
            return cells.sum(dim=0).reshape(-1, x.shape[1], *self.shape)
        return _Product.apply(x, self.matrix, self.transpose)


def _rays_over(grid: Grid, stride: int) -> PolarGrid:
    """Rays from the origin that cover `grid`, with a step of about one cell at `stride`."""
    xy, step = grid.centres().reshape(-1, 2), grid.resolution * stride
    ranges = np.linalg.norm(xy, axis=1)
    near, far = max(ranges.min() - step, 0.0), ranges.max() + step
    middle = math.atan2(sum(grid.y), sum(grid.x))
    turned = (np.arctan2(xy[:, 1], xy[:, 0]) - middle + math.pi) % math.tau - math.pi
    low, high = turned.min() - step / far, turned.max() + step / far
    if high - low > 1.5 * math.pi:
        low, high = -math.pi, math.pi
    n_rays = min(math.ceil((high - low) * far / step), 3 * sum(shape_at(grid, stride)) // 2)
    return PolarGrid((middle + low, middle + high), (near, far), (n_rays, math.ceil((far - near) / step)))


class Sight(nn.Module):
    """Adds to each cell's features how much stands between it and the sensor, and how far away it is.

    A few learned opacities are summed along each ray from the origin. That carries a shadow across the whole grid in
    one step, which convolutions need many layers and much training for.
    """

    nearness: Tensor

    def __init__(self, width: int, grid: AnyGrid, stride: int, n_opacities: int = 3) -> None:
        super().__init__()
        self.opacity = Conv(width, n_opacities, 1)
        self.mix = Conv(n_opacities + 1, width, 1, bias=False)
        self.to_rays: nn.Module = nn.Identity()
        self.from_rays: nn.Module = nn.Identity()
        if isinstance(grid, Grid):
            polar = _rays_over(grid, stride)
            self.to_rays = Resample(grid, polar, source_stride=stride)
            self.from_rays = Resample(polar, grid, stride=stride)
        ranges = np.linalg.norm(centres_at(grid, stride), axis=-1)[None, None]
        self.register_buffer("nearness", torch.tensor(2 - np.log1p(ranges), dtype=torch.float32), persistent=False)

    def forward(self, x: Tensor) -> Tensor:
        # The offset lets rays start out nearly clear, so that gradients reach their far ends.
        opacity = self.to_rays(F.softplus(3 * self.opacity(x).float() - 5))
        clear = self.from_rays(1 / (1 + opacity.cumsum(dim=3) - opacity))
        sight = torch.cat([4 * clear - 2, self.nearness.expand(x.shape[0], -1, -1, -1)], dim=1)
        return x + self.mix(sight.contiguous(memory_format=torch.channels_last))
