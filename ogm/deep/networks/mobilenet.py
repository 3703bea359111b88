"""The encoder of PolarNet's peers, after Sandler et al., "MobileNetV2: Inverted Residuals and Linear Bottlenecks"."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

from torch import Tensor, nn

from ogm.deep.networks.layers import Conv, Norm, Stages

#: (expansion, width, repeats) of the bottlenecks at strides 2, 4, 8, 16 and 32.
_LEVELS = ([(1, 16, 1)], [(6, 24, 2)], [(6, 32, 3)], [(6, 64, 4), (6, 96, 3)], [(6, 160, 3), (6, 320, 1)])


def block6(n_in: int, n_out: int, kernel: int, **options: Any) -> nn.Sequential:
    """Convolution, batch normalisation and ReLU6."""
    return nn.Sequential(Conv(n_in, n_out, kernel, bias=False, **options), Norm(n_out), nn.ReLU6(inplace=True))


class Bottleneck(nn.Module):
    """Expand, filter each channel by itself, project."""

    def __init__(
        self, n_in: int, n_out: int, expansion: int, *, wrap: bool, stride: int = 1, dilation: int = 1
    ) -> None:
        super().__init__()
        wide = n_in * expansion
        self.is_residual = stride == 1 and n_in == n_out
        self.body = nn.Sequential(
            block6(n_in, wide, 1) if expansion > 1 else nn.Identity(),
            block6(wide, wide, 3, groups=wide, stride=stride, dilation=dilation, wrap=wrap),
            Conv(wide, n_out, 1, bias=False),
            Norm(n_out),
        )

    def forward(self, x: Tensor) -> Tensor:
        return x + self.body(x) if self.is_residual else self.body(x)


def _scaled(width: int, multiplier: float) -> int:
    """The nearest multiple of 8 that is not more than a tenth below `width` times `multiplier`."""
    nearest = max(8, int(width * multiplier + 4) // 8 * 8)
    return nearest + 8 if nearest < 0.9 * width * multiplier else nearest


def mobilenet(in_channels: int, wrap: bool, multiplier: float = 1.0, halvings: int = 5) -> tuple[Stages, list[int]]:
    """Five stages and their widths. Each halves the resolution or, after `halvings` of them, doubles the dilation."""
    n_in = _scaled(32, multiplier)
    stages = Stages(nn.Sequential() for _ in _LEVELS)
    stages.add_to(0, block6(in_channels, n_in, 3, stride=2, wrap=wrap))
    widths, dilation = [], 1
    for level, runs in enumerate(_LEVELS):
        layers = [(expansion, _scaled(width, multiplier)) for expansion, width, n in runs for _ in range(n)]
        for i, (expansion, n_out) in enumerate(layers):
            stride = 2 if i == 0 and 0 < level < halvings else 1
            stages.add_to(level, Bottleneck(n_in, n_out, expansion, wrap=wrap, stride=stride, dilation=dilation))
            n_in, dilation = n_out, 2 ** max(0, level + 1 - halvings)
        widths.append(n_in)
    return stages, widths


def light_mobilenet(in_channels: int, widths: Sequence[int], wrap: bool) -> Stages:
    """Maps at strides 2, 4, 8, ... Expansion starts at stride 4, since a CPU trains wide depthwise layers slowly."""
    stages = Stages([block6(in_channels, widths[0], 3, stride=2, wrap=wrap)])
    for level, (n_in, n_out) in enumerate(pairwise(widths)):
        down = Bottleneck(n_in, n_out, 2 if level else 1, wrap=wrap, stride=2)
        stages.append(nn.Sequential(down, Bottleneck(n_out, n_out, 2, wrap=wrap)))
    return stages
