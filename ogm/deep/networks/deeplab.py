"""Chen et al., "Encoder-Decoder with Atrous Separable Convolution", as Nowruzi et al. set it beside PolarNet."""

import torch
from torch import Tensor, nn

from ogm.core.grid import AnyGrid
from ogm.deep.networks.decoder import LightDecoder
from ogm.deep.networks.geometry import check_same, is_small, wraps
from ogm.deep.networks.layers import Conv, block, enlarged
from ogm.deep.networks.mobilenet import light_mobilenet, mobilenet


def _separable(n_in: int, n_out: int, *, wrap: bool, dilation: int = 1) -> nn.Sequential:
    return nn.Sequential(block(n_in, n_in, groups=n_in, dilation=dilation, wrap=wrap), block(n_in, n_out, 1))


class Pyramid(nn.Module):
    """Atrous spatial pyramid pooling: a 1 x 1 convolution, three dilated ones and the mean of the whole map."""

    def __init__(self, n_in: int, width: int, n_out: int, *, wrap: bool, separable: bool) -> None:
        super().__init__()
        dilated = [(_separable if separable else block)(n_in, width, wrap=wrap, dilation=rate) for rate in (2, 4, 6)]
        self.branches = nn.ModuleList([block(n_in, width, 1), *dilated])
        # Not normalised: a batch holds too few means for their statistics.
        self.whole = nn.Sequential(Conv(n_in, width, 1), nn.ReLU(inplace=True))
        self.project = block(5 * width, n_out, 1)

    def forward(self, x: Tensor) -> Tensor:
        maps = [branch(x) for branch in self.branches]
        whole = self.whole(x.mean(dim=(2, 3), keepdim=True)).expand_as(maps[0])
        return self.project(torch.cat([*maps, whole], dim=1))


class _PaperDecoder(nn.Module):
    def __init__(self, n_skip: int, out_channels: int, wrap: bool) -> None:
        super().__init__()
        self.wrap = wrap
        self.reduce = block(n_skip, 48, 1)
        self.refine = nn.Sequential(_separable(256 + 48, 256, wrap=wrap), _separable(256, 256, wrap=wrap))
        self.head = Conv(256, out_channels, 1)

    def forward(self, image: Tensor, maps: list[Tensor]) -> Tensor:
        x = torch.cat([self.reduce(maps[1]), enlarged(maps[-1], 2, maps[1].shape, self.wrap)], dim=1)
        return enlarged(self.head(self.refine(x)), 4, image.shape, self.wrap)


class DeepLab(nn.Module):
    """DeepLabv3+: MobileNet-v2 to stride 8, a pyramid with rates 2, 4 and 6, and a decoder.

    The paper's size answers at stride 4. Nowruzi et al. give no widths; with those of Chen et al. it has a sixth fewer
    parameters than they count. The small size has fewer bottlenecks and the `LightDecoder`.
    """

    def __init__(
        self, in_channels: int, out_channels: int, *, size: str = "small", source: AnyGrid, grid: AnyGrid
    ) -> None:
        super().__init__()
        check_same(source, grid)
        wrap = wraps(grid)
        self.decoder: nn.Module
        if is_small(size):
            self.encoder = light_mobilenet(in_channels, [16, 32, 48], wrap)
            self.encoder.add_to(-1, Pyramid(48, 16, 48, wrap=wrap, separable=False))
            self.decoder = LightDecoder(in_channels, [16, 32, 48], out_channels, grid)
        else:
            self.encoder, widths = mobilenet(in_channels, wrap, halvings=3)
            self.encoder.add_to(-1, Pyramid(widths[-1], 256, 256, wrap=wrap, separable=True))
            self.decoder = _PaperDecoder(widths[1], out_channels, wrap)

    def forward(self, x: Tensor) -> Tensor:
        return self.decoder(x, self.encoder(x))
