"""FCN-8 on MobileNet-v2, as Nowruzi et al. set it beside PolarNet."""

import torch
from torch import Tensor, nn

from ogm.core.grid import AnyGrid
from ogm.deep.networks.decoder import LightDecoder
from ogm.deep.networks.geometry import check_same, is_small, wraps
from ogm.deep.networks.layers import Conv, block, cropped, enlarged, wrapped
from ogm.deep.networks.mobilenet import block6, light_mobilenet, mobilenet


class _Skip(nn.Module):
    """Doubles the resolution and joins the encoder's map of that size."""

    def __init__(self, n_coarse: int, n_fine: int, width: int, wrap: bool) -> None:
        super().__init__()
        self.wrap = wrap
        self.up = nn.ConvTranspose2d(n_coarse, width, 4, stride=2, padding=(3 if wrap else 1, 1))
        self.reduce = block(n_fine, width, 1)
        self.merge = block(2 * width, width, wrap=wrap)

    def forward(self, coarse: Tensor, fine: Tensor) -> Tensor:
        risen = cropped(self.up(wrapped(coarse, 1, 1) if self.wrap else coarse), fine.shape)
        return self.merge(torch.cat([risen, self.reduce(fine)], dim=1))


class _PaperDecoder(nn.Module):
    def __init__(self, widths: list[int], width: int, out_channels: int, wrap: bool) -> None:
        super().__init__()
        self.wrap = wrap
        self.expand = block6(widths[4], 4 * widths[4], 1)
        self.to_16, self.to_8 = _Skip(4 * widths[4], widths[3], width, wrap), _Skip(width, widths[2], width, wrap)
        self.head = Conv(width, out_channels, 1)

    def forward(self, image: Tensor, maps: list[Tensor]) -> Tensor:
        x = self.to_8(self.to_16(self.expand(maps[4]), maps[3]), maps[2])
        return enlarged(self.head(x), 8, image.shape, self.wrap)


class FCN(nn.Module):
    """MobileNet-v2 and a decoder with skips.

    The paper's size has two skips and answers at stride 8. The paper does not say how it upsamples; 4 x 4 transposed
    convolutions come close to its count of parameters. The small size has fewer bottlenecks and the `LightDecoder`.
    """

    _multiplier = 1.0
    _small_widths = (16, 32, 48, 64)

    def __init__(
        self, in_channels: int, out_channels: int, *, size: str = "small", source: AnyGrid, grid: AnyGrid
    ) -> None:
        super().__init__()
        check_same(source, grid)
        self.decoder: nn.Module
        if is_small(size):
            self.encoder = light_mobilenet(in_channels, self._small_widths, wraps(grid))
            self.decoder = LightDecoder(in_channels, self._small_widths, out_channels, grid)
        else:
            self.encoder, widths = mobilenet(in_channels, wraps(grid), self._multiplier)
            self.decoder = _PaperDecoder(widths, round(32 * self._multiplier), out_channels, wraps(grid))

    def forward(self, x: Tensor) -> Tensor:
        return self.decoder(x, self.encoder(x))


class FCNTiny(FCN):
    """`FCN` with fewer channels: a quarter in the paper's size."""

    _multiplier = 0.25
    _small_widths = (16, 16, 24, 32)
