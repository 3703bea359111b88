"""Sless et al., "Road Scene Understanding by Occupancy Grid Learning from Sparse Radar Clusters"."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from ogm.core import checks
from ogm.core.grid import AnyGrid
from ogm.deep.networks.decoder import LightDecoder
from ogm.deep.networks.geometry import check_same, is_small, wraps
from ogm.deep.networks.layers import Conv, Stages, block, double_block, enlarged


def pooling_encoder(in_channels: int, widths: Sequence[int], kernel: int, wrap: bool) -> Stages:
    """U-Net's encoder: maps at strides 1, 2, 4, ..."""
    stages = Stages([double_block(in_channels, widths[0], kernel, wrap=wrap)])
    for n_in, n_out in pairwise(widths):
        stages.append(nn.Sequential(nn.MaxPool2d(2, ceil_mode=True), double_block(n_in, n_out, kernel, wrap=wrap)))
    return stages


def light_encoder(in_channels: int, widths: Sequence[int], wrap: bool) -> Stages:
    """Strided convolutions: maps at strides 2, 4, 8, ... The finest, being dearest, gets a single one."""
    stages = Stages([block(in_channels, widths[0], stride=2, wrap=wrap)])
    for n_in, n_out in pairwise(widths):
        stages.append(double_block(n_in, n_out, stride=2, wrap=wrap))
    return stages


class ConcatenatingDecoder(nn.Module):
    """U-Net's decoder: from maps at strides 1, 2, 4, ... with the given widths to the output."""

    def __init__(self, widths: Sequence[int], out_channels: int, wrap: bool) -> None:
        super().__init__()
        self.wrap = wrap
        pairs = pairwise(widths)
        self.blocks = nn.ModuleList(double_block(fine + coarse, fine, wrap=wrap) for fine, coarse in pairs)
        self.head = Conv(widths[0], out_channels, 1)

    def forward(self, maps: Sequence[Tensor]) -> Tensor:
        x = maps[-1]
        for skip, merge in zip(maps[-2::-1], reversed(self.blocks), strict=True):
            x = merge(torch.cat([skip, enlarged(x, 2, skip.shape, self.wrap)], dim=1))
        return self.head(x)


class UNet(nn.Module):
    """An encoder and a decoder with skip connections.

    The paper's size has two convolutions a level and doubles its width at each. The small one starts at half the
    resolution, adds `width` channels a level and ends in the `LightDecoder`, with the input as its guide.

    Parameters
    ----------
    width : int
        Channels of the first level.
    depth : int, optional
        How often the resolution is halved: 3 in the paper's size, 4 in the small one.
    sight : bool
        Whether the small one casts shadows from the grid's origin. Without that it takes inputs of any shape.
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        *,
        size: str = "small",
        source: AnyGrid,
        grid: AnyGrid,
        width: int = 16,
        depth: int | None = None,
        sight: bool = True,
    ) -> None:
        super().__init__()
        check_same(source, grid)
        self.small, wrap, width = is_small(size), wraps(grid), checks.count("width", width)
        depth = (4 if self.small else 3) if depth is None else checks.count("depth", depth)
        checks.number("depth", depth, 1, 12, closed=True)
        self.decoder: nn.Module
        if self.small:
            widths = [width * (level + 1) for level in range(depth)]
            self.encoder = light_encoder(in_channels, widths, wrap)
            self.decoder = LightDecoder(in_channels, widths, out_channels, grid, sight)
        else:
            widths = [width * 2**level for level in range(depth + 1)]
            self.encoder = pooling_encoder(in_channels, widths, 3, wrap)
            self.decoder = ConcatenatingDecoder(widths, out_channels, wrap)

    def forward(self, x: Tensor) -> Tensor:
        maps = self.encoder(x)
        return self.decoder(x, maps) if self.small else self.decoder(maps)
