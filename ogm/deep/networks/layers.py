"""Layers that take maps of any shape and can wrap round a full turn.

A map at stride s has ceil(n / s) cells along an axis of n, and its cell i stands for the cells from i * s on. Whatever
goes up again is cropped at the far end, so cells stay aligned. Axis 2 is the one that wraps.
"""

from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.nn import functional as F

Pair = int | tuple[int, int]


def wrapped(x: Tensor, before: int, after: int) -> Tensor:
    """`x` with rows from its other end added `before` and `after`."""
    rows = x.shape[2]
    if before + after > rows:
        return x.index_select(2, torch.arange(-before, rows + after, device=x.device) % rows)
    # A split goes backward in one copy; slices, and circular padding, fill a whole map with zeros for each piece.
    first, middle, last = x.split([after, rows - before - after, before], dim=2)
    return torch.cat([piece for piece in (last, first, middle, last, first) if piece.shape[2]], dim=2)


def cropped(x: Tensor, shape: tuple[int, ...]) -> Tensor:
    """The first cells of `x`, as many as the last two axes of `shape` have."""
    return x if x.shape[2:] == shape[-2:] else x[:, :, : shape[-2], : shape[-1]]


def enlarged(x: Tensor, factor: int, shape: tuple[int, ...], wrap: bool) -> Tensor:
    """`x` interpolated bilinearly to cells `factor` times smaller, and cropped to `shape`."""
    if not wrap:
        return cropped(F.interpolate(x, scale_factor=factor, mode="bilinear"), shape)
    return cropped(F.interpolate(wrapped(x, 1, 1), scale_factor=factor, mode="bilinear")[:, :, factor:], shape)


class Conv(nn.Conv2d):
    """A convolution with "same" padding, for even kernels too."""

    def __init__(self, n_in: int, n_out: int, kernel: Pair = 3, *, wrap: bool = False, **options: Any) -> None:
        super().__init__(n_in, n_out, kernel, **options)
        rows, columns = ((size - 1) * step for size, step in zip(self.kernel_size, self.dilation, strict=True))
        self.wrap = (rows // 2, rows - rows // 2) if wrap and rows else None
        rows = 0 if self.wrap else rows
        self.padding = (rows // 2, columns // 2)
        self.uneven = (0, columns % 2, 0, rows % 2)

    def forward(self, input: Tensor) -> Tensor:
        x = wrapped(input, *self.wrap) if self.wrap else input
        return super().forward(F.pad(x, self.uneven) if any(self.uneven) else x)


class Norm(nn.BatchNorm2d):
    """Batch normalisation that falls back on its running statistics for a batch of a single cell."""

    def forward(self, input: Tensor) -> Tensor:
        if self.training and input.numel() == self.num_features:
            return F.batch_norm(input, self.running_mean, self.running_var, self.weight, self.bias, eps=self.eps)
        return super().forward(input)


def block(n_in: int, n_out: int, kernel: Pair = 3, **options: Any) -> nn.Sequential:
    """Convolution, batch normalisation and ReLU."""
    return nn.Sequential(Conv(n_in, n_out, kernel, bias=False, **options), Norm(n_out), nn.ReLU(inplace=True))


def double_block(n_in: int, n_out: int, kernel: int = 3, *, wrap: bool, stride: int = 1) -> nn.Sequential:
    """Two blocks, the first with the stride."""
    return nn.Sequential(block(n_in, n_out, kernel, wrap=wrap, stride=stride), block(n_out, n_out, kernel, wrap=wrap))


class Residual(nn.Module):
    """ResNet's basic block."""

    def __init__(self, n_in: int, n_out: int, *, wrap: bool, stride: int = 1, dilation: int = 1) -> None:
        super().__init__()
        self.body = nn.Sequential(
            block(n_in, n_out, wrap=wrap, stride=stride, dilation=dilation),
            Conv(n_out, n_out, wrap=wrap, dilation=dilation, bias=False),
            Norm(n_out),
        )
        self.shortcut: nn.Module = nn.Identity()
        if stride > 1 or n_in != n_out:
            self.shortcut = nn.Sequential(Conv(n_in, n_out, 1, stride=stride, bias=False), Norm(n_out))

    def forward(self, x: Tensor) -> Tensor:
        return torch.relu_(self.body(x) + self.shortcut(x))


class Stages(nn.ModuleList):
    """Modules run one after another; gives the output of each."""

    def add_to(self, index: int, module: nn.Module) -> None:
        """Put `module` at the end of a stage."""
        cast(nn.Sequential, self[index]).append(module)

    def forward(self, x: Tensor) -> list[Tensor]:
        outputs = []
        for stage in self:
            x = stage(x)
            outputs.append(x)
        return outputs
