"""The decoder of the small networks: cheap on a CPU, and sharp to the single cell."""

from collections.abc import Sequence

from torch import Tensor, nn

from ogm.core.grid import AnyGrid
from ogm.deep.networks.geometry import Sight, wraps
from ogm.deep.networks.layers import Conv, block, cropped

#: The fewest channels at full resolution, where each one costs most.
_DETAIL = 8


def _rise(n_coarse: int, n_fine: int) -> nn.Module:
    """Doubles the resolution. On a CPU it trains quicker than interpolation, and it can tell the four cells apart."""
    return nn.ConvTranspose2d(n_coarse, n_fine, 2, stride=2, bias=False)


class LightDecoder(nn.Module):
    """From maps at strides 2, 4, 8, ... with the given widths, and a guide at full resolution, to the output.

    Skips are added, not concatenated. `Sight` comes before the last block, when obstacles have taken shape. At full
    resolution there is one narrow convolution of the guide, which places thin walls in the right cell.
    """

    def __init__(
        self, n_guide: int, widths: Sequence[int], out_channels: int, grid: AnyGrid, sight: bool = True
    ) -> None:
        super().__init__()
        wrap, detail = wraps(grid), max(_DETAIL, widths[0] // 2)
        self.rises = nn.ModuleList(map(_rise, widths[1:], widths))
        self.blocks = nn.ModuleList(block(width, width, wrap=wrap) for width in widths[1:-1])
        shadows = Sight(widths[0], grid, 2) if sight else nn.Identity()
        self.last_block = nn.Sequential(shadows, block(widths[0], widths[0], wrap=wrap))
        self.detail = Conv(n_guide, detail, wrap=wrap)
        self.last_rise = _rise(widths[0], detail)
        self.head = Conv(detail, out_channels, 1)

    def forward(self, guide: Tensor, maps: Sequence[Tensor]) -> Tensor:
        x = maps[-1]
        for level in reversed(range(len(self.rises))):
            x = cropped(self.rises[level](x), maps[level].shape) + maps[level]
            if level:
                x = self.blocks[level - 1](x)
        detail = self.detail(guide).add_(cropped(self.last_rise(self.last_block(x)), guide.shape))
        return self.head(detail.relu_())
