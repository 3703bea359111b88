"""The networks, by name.

Each is built as ``Net(in_channels, out_channels, size="small" or "paper", source=..., grid=...)``, where `source` is the
grid that the input lies on and `grid` the one to answer on. It takes ``(N, in_channels, *source.shape)`` and gives
``(N, out_channels, *grid.shape)`` with no activation. Azimuth wraps on a full turn. No weight depends on the grids.
"""

from torch import nn

from ogm.deep.networks.unet import UNet

NETWORKS: dict[str, type[nn.Module]] = {
    "unet": UNet,
}
