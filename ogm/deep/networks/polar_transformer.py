"""Weston et al., "Probably Unknown: Deep Inverse Sensor Modelling in Radar"."""

from torch import Tensor, nn

from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid, PolarGrid
from ogm.deep.networks.decoder import LightDecoder
from ogm.deep.networks.geometry import Resample, Sight, is_small, wraps
from ogm.deep.networks.layers import Conv
from ogm.deep.networks.unet import ConcatenatingDecoder, light_encoder, pooling_encoder


class PolarTransformer(nn.Module):
    """A U-Net with a polar encoder, whose skips are resampled to the decoder's grid, Cartesian or polar.

    The paper's size has 4 x 4 kernels in the encoder and widths 16 to 128. The small one is the small `UNet`, with
    `Sight` in the encoder too, where rays are rows; its guide is a few learned features of the input.

    Parameters
    ----------
    width : int
        Channels of the first level.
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
    ) -> None:
        super().__init__()
        if not isinstance(source, PolarGrid):
            raise OgmError(f"'polar_transformer' takes its input on a PolarGrid, not on {source}. Use 'unet' for that.")
        self.small, width = is_small(size), checks.count("width", width)
        self.decoder: nn.Module
        if self.small:
            widths, n_guide = [width * (level + 1) for level in range(4)], max(width // 4, 1)
            self.guide = Conv(in_channels, n_guide, wrap=wraps(source))
            self.encoder = light_encoder(in_channels, widths, wraps(source))
            self.encoder.add_to(1, Sight(widths[1], source, 4))
            self.decoder = LightDecoder(n_guide, widths, out_channels, grid)
        else:
            widths = [width * 2**level for level in range(4)]
            self.encoder = pooling_encoder(in_channels, widths, 4, wraps(source))
            self.decoder = ConcatenatingDecoder(widths, out_channels, wraps(grid))
        strides = [2**level for level in range(len(widths) + self.small)]
        self.units = nn.ModuleList(nn.Identity() if source == grid else Resample(source, grid, s, s) for s in strides)

    def forward(self, x: Tensor) -> Tensor:
        polar = [self.guide(x), *self.encoder(x)] if self.small else self.encoder(x)
        maps = [unit(each) for unit, each in zip(self.units, polar, strict=True)]
        return self.decoder(maps[0], maps[1:]) if self.small else self.decoder(maps)
