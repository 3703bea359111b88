"""The dual attention network of Fu et al., "Dual Attention Network for Scene Segmentation", as Wei et al. use it."""

import torch
from torch import Tensor, nn

from ogm.core.grid import AnyGrid
from ogm.deep.networks.decoder import LightDecoder
from ogm.deep.networks.geometry import check_same, is_small, wraps
from ogm.deep.networks.layers import Conv, Residual, Stages, block, enlarged, wrapped


class PositionAttention(nn.Module):
    """Adds to each cell a mean over all cells, weighted by their likeness to it."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.query, self.key, self.value = Conv(width, width // 8, 1), Conv(width, width // 8, 1), Conv(width, width, 1)
        self.gain = nn.Parameter(torch.zeros(()))

    def forward(self, x: Tensor) -> Tensor:
        query, key, value = (layer(x).flatten(2) for layer in (self.query, self.key, self.value))
        attention = (query.transpose(1, 2) @ key).softmax(dim=-1)
        return x + self.gain * (attention @ value.transpose(1, 2)).transpose(1, 2).reshape(x.shape)


class ChannelAttention(nn.Module):
    """Adds to each channel a mean over all channels, weighted by their unlikeness to it."""

    def __init__(self) -> None:
        super().__init__()
        self.gain = nn.Parameter(torch.zeros(()))

    def forward(self, x: Tensor) -> Tensor:
        # The energies are sums over all cells, too large for a softmax in half precision.
        with torch.autocast(x.device.type, enabled=False):
            planes = x.flatten(2).float()
            mixed = (-planes @ planes.transpose(1, 2)).softmax(dim=-1) @ planes
        return x + self.gain * mixed.reshape(x.shape).to(x.dtype)


class _Pool(nn.Module):
    """ResNet's 3 x 3 maximum at stride 2."""

    def __init__(self, wrap: bool) -> None:
        super().__init__()
        self.wrap = wrap
        self.pool = nn.MaxPool2d(3, 2, padding=(0 if wrap else 1, 1))

    def forward(self, x: Tensor) -> Tensor:
        return self.pool(wrapped(x, 1, 1) if self.wrap else x)


def _dilated_resnet18(in_channels: int, wrap: bool) -> Stages:
    stages = Stages([block(in_channels, 64, 7, stride=2, wrap=wrap), _Pool(wrap)])
    for n_in, n_out, stride, dilation in ((64, 64, 1, 1), (64, 128, 2, 1), (128, 256, 1, 2), (256, 512, 1, 4)):
        stages.append(Residual(n_in, n_out, wrap=wrap, stride=stride, dilation=dilation))
        stages.append(Residual(n_out, n_out, wrap=wrap, dilation=dilation))
    return stages


class DANet(nn.Module):
    """A ResNet to stride 8, then attention over positions and over channels.

    The paper's size is a dilated ResNet-18 whose answer is interpolated from stride 8; in training mode it returns
    (both branches, position branch, channel branch), each to be given a loss. The small one has two residual blocks,
    ends in the `LightDecoder` and returns one tensor in either mode.
    """

    def __init__(
        self, in_channels: int, out_channels: int, *, size: str = "small", source: AnyGrid, grid: AnyGrid
    ) -> None:
        super().__init__()
        check_same(source, grid)
        self.small, self.wrap = is_small(size), wraps(grid)
        wrap = self.wrap
        if self.small:
            n_in, width = 48, 32
            stem = block(in_channels, 16, stride=2, wrap=wrap)
            self.encoder = Stages([stem, Residual(16, 32, wrap=wrap, stride=2), Residual(32, 48, wrap=wrap, stride=2)])
            self.decoder = LightDecoder(in_channels, [16, 32, width], out_channels, grid)
        else:
            n_in, width = 512, 128
            self.encoder = _dilated_resnet18(in_channels, wrap)
            self.heads = nn.ModuleList(nn.Sequential(nn.Dropout2d(0.1), Conv(width, out_channels, 1)) for _ in range(3))
        self.position, self.channel = (
            nn.Sequential(block(n_in, width, wrap=wrap), attention, block(width, width, wrap=wrap))
            for attention in (PositionAttention(width), ChannelAttention())
        )

    def forward(self, x: Tensor) -> Tensor | tuple[Tensor, ...]:
        *skips, features = self.encoder(x)
        position, channel = self.position(features), self.channel(features)
        if self.small:
            return self.decoder(x, [*skips, position + channel])
        branches = [position + channel, position, channel] if self.training else [position + channel]
        outputs = [
            enlarged(head(each), 8, x.shape, self.wrap) for head, each in zip(self.heads, branches, strict=False)
        ]
        return tuple(outputs) if self.training else outputs[0]
