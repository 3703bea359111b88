"""The networks, by name.

Each is built as ``Net(in_channels, out_channels, size="small" or "paper", source=..., grid=...)``, where `source` is
the grid that the input lies on and `grid` the one to answer on. It takes ``(N, in_channels, *source.shape)`` and gives
``(N, out_channels, *grid.shape)`` with no activation. Azimuth wraps on a full turn. No weight depends on the grids.
"""

from torch import nn

from ogm.deep.networks.danet import DANet
from ogm.deep.networks.deeplab import DeepLab
from ogm.deep.networks.fcn import FCN, FCNTiny
from ogm.deep.networks.pillars import Pillars
from ogm.deep.networks.polar_transformer import PolarTransformer
from ogm.deep.networks.polarnet import PolarNet
from ogm.deep.networks.unet import UNet

NETWORKS: dict[str, type[nn.Module]] = {
    "unet": UNet,
    "danet": DANet,
    "pillars": Pillars,
    "polarnet": PolarNet,
    "fcn": FCN,
    "fcn_tiny": FCNTiny,
    "deeplabv3+": DeepLab,
    "polar_transformer": PolarTransformer,
}
