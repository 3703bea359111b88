"""Nowruzi et al., "PolarNet: Accelerated Deep Open Space Segmentation Using Automotive Radar in Polar Domain".

The paper's arrays are [range, azimuth] and ours the other way round: its column kernels are (1, n) here.
"""

import torch
from torch import Tensor, nn

from ogm.core import checks
from ogm.core.grid import AnyGrid
from ogm.deep.networks.decoder import LightDecoder
from ogm.deep.networks.geometry import check_same, is_small, wraps
from ogm.deep.networks.layers import Conv, Norm, Stages, block, cropped, enlarged, wrapped


def _paper_stage(n_in: int, width: int, length: int, wrap: bool, dropout: float) -> nn.Sequential:
    return nn.Sequential(
        Conv(n_in, width, (1, length), stride=(1, 2)),
        nn.ReLU(inplace=True),
        Conv(width, width, (3, 1), stride=(2, 1), wrap=wrap),
        nn.ReLU(inplace=True),
        Norm(width),
        nn.Dropout(dropout),
    )


def _small_stage(n_in: int, width: int, length: int, wrap: bool) -> nn.Sequential:
    along_range = block(n_in, width, (1, length), stride=(1, 2))
    return nn.Sequential(along_range, block(width, width, (3, 1), stride=(2, 1), wrap=wrap))


class _PaperDecoder(nn.Module):
    """Layers 7 to 12."""

    def __init__(self, out_channels: int, wrap: bool, dropout: float) -> None:
        super().__init__()
        self.wrap = wrap
        self.context = Conv(256, 64, wrap=wrap)
        self.up_azimuth = nn.ConvTranspose2d(320, 64, (3, 1), stride=(2, 1))
        self.up_range = nn.ConvTranspose2d(64, 32, (1, 5), stride=(1, 2), padding=(0, 2), output_padding=(0, 1))
        self.smooth = nn.Sequential(
            Conv(32, 16, (2, 5), wrap=wrap), nn.ReLU(inplace=True), Norm(16), nn.Dropout(dropout)
        )
        self.along_rays = nn.Sequential(Conv(16, 8, (1, 32)), nn.Sigmoid())
        self.head = Conv(8, out_channels, 1)

    def forward(self, image: Tensor, maps: list[Tensor]) -> Tensor:
        x = torch.cat([maps[-1], self.context(maps[-1]).relu()], dim=1)
        x = self.up_azimuth(wrapped(x, 0, 1) if self.wrap else x)[:, :, 1:].relu()
        x = cropped(self.up_range(x), maps[-2].shape).relu()
        # A 1 x 1 convolution and interpolation commute, and this order is the cheaper.
        return enlarged(self.head(self.along_rays(self.smooth(x))), 4, image.shape, self.wrap)


class PolarNet(nn.Module):
    """Convolutions along range and along azimuth in turn.

    The paper's size answers at stride 4. The text gives neither its widths nor all its kernels; ours have 562,474
    parameters for one input channel and two classes, where the paper counts 562,472. The small size is narrower, has no
    dropout and ends in the `LightDecoder`.

    Parameters
    ----------
    dropout : float
        The rate in the paper's size.
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        *,
        size: str = "small",
        source: AnyGrid,
        grid: AnyGrid,
        dropout: float = 0.5,
    ) -> None:
        super().__init__()
        check_same(source, grid)
        wrap, dropout = wraps(grid), checks.number("dropout", dropout, 0, 1, closed=True)
        self.decoder: nn.Module
        if is_small(size):
            stages = [(in_channels, 16, 9), (16, 32, 7), (32, 48, 5), (48, 64, 5)]
            self.encoder = Stages(_small_stage(*stage, wrap) for stage in stages)
            self.encoder.add_to(-1, block(64, 64, wrap=wrap))
            self.decoder = LightDecoder(in_channels, [16, 32, 48, 64], out_channels, grid)
        else:
            stages = [(in_channels, 64, 9), (64, 64, 7), (64, 256, 5)]
            self.encoder = Stages(_paper_stage(*stage, wrap, dropout) for stage in stages)
            self.decoder = _PaperDecoder(out_channels, wrap, dropout)

    def forward(self, x: Tensor) -> Tensor:
        return self.decoder(x, self.encoder(x))
