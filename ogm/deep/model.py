"""A network together with all that it takes to get from scans to masses."""

import copy
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid
from ogm.deep.encoders import Encoder
from ogm.deep.fusion import Fusion
from ogm.deep.heads import Head
from ogm.deep.networks import NETWORKS

_POSITION_CHANNELS = 3
# Distances are given to the network in units of this many metres.
_RANGE_UNIT = 30.0
# A statistic is far from those in training if it lies outside their range by this factor.
_FAR = 2.5
#: The most cells in a network's input or answer. The largest in the papers has 1.5 million.
MAX_CELLS = 2048 * 2048


def check_cells(*grids: AnyGrid) -> None:
    """Refuse grids that no network of ours could be trained on."""
    for grid in grids:
        if (n := grid.shape[0] * grid.shape[1]) > MAX_CELLS:
            raise OgmError(f"{grid} has {n:,} cells, too many for a network (limit {MAX_CELLS:,}). Use a coarser one.")


class Model(nn.Module):
    """Its forward pass gives the network's raw output, which is what a loss needs; `masses` gives the answer.

    Attributes
    ----------
    taught : bool tensor of ``grid.shape``
        The cells that had a label in training. Nothing holds the network to anything in the others, such as
        those outside the field of view, so they are answered as unknown.
    fusion : Fusion or None
        What the model needs in a filter.
    familiar : mapping of str to (float, float)
        The lowest and highest of each of the encoder's statistics in training.
    """

    taught: Tensor
    position: Tensor | None
    fusion: Fusion | None = None
    familiar: Mapping[str, tuple[float, float]] = MappingProxyType({})

    def __init__(
        self,
        arch: Any,
        options: Mapping[str, Any],
        *,
        encoder: Encoder,
        head: Head,
        grid: AnyGrid,
        input_shape: tuple[int, ...],
        n_frames: int,
    ) -> None:
        super().__init__()
        assert encoder.source is not None
        check_cells(encoder.source, grid)
        self.encoder, self.head, self.grid = encoder, head, grid
        self.options, self.input_shape, self.n_frames = dict(options), tuple(input_shape), n_frames
        has_position = encoder.position and encoder.is_image
        channels = input_shape[0] + _POSITION_CHANNELS * has_position if encoder.is_image else input_shape[-1] - 1
        self.network = _network(arch, self.options, channels, head.n_outputs, encoder.source, grid)
        self.register_buffer("position", _position(encoder.source) if has_position else None, persistent=False)
        self.register_buffer("taught", torch.ones(grid.shape, dtype=torch.bool))
        for parameter in self.parameters():
            if parameter.ndim == 4:
                parameter.data = parameter.data.contiguous(memory_format=torch.channels_last)

    def forward(self, x: Tensor) -> Any:
        if self.position is not None:
            x = torch.cat([x, self.position.expand(x.shape[0], -1, -1, -1)], dim=1)
        if x.ndim == 4 and not torch.onnx.is_in_onnx_export():
            x = x.contiguous(memory_format=torch.channels_last)
        return self.network(x)

    def raw(self, x: Tensor) -> Tensor:
        """The main output, (N, K, *grid.shape)."""
        output = self(x)
        return (output[0] if isinstance(output, tuple) else output).float()

    def masses(self, x: Tensor) -> Tensor:
        """The head's masses, ``(N, *grid.shape, 3 or 4)``."""
        masses = self.head.masses(self.raw(x)).permute(0, 2, 3, 1)
        unknown = torch.tensor([0.0, 0.0, 1.0, 0.0][: masses.shape[3]], device=masses.device)
        return torch.where(self.answers(x)[..., None], masses, unknown)

    def answers(self, x: Tensor) -> Tensor:
        """The cells for which the network's output counts, of ``grid.shape`` or with N before it."""
        return self.taught if self.encoder.support_channel is None else x[:, self.encoder.support_channel] > 0

    def unfamiliar(self, window: list[Any]) -> list[str]:
        """In what ways a window is far from all that the model was trained on."""
        found = self.encoder.statistics(window) if self.familiar else {}
        return [
            f"{name}: far {'below' if found[name] < low else 'above'} the {low:.3g} to {high:.3g} in training"
            for name, (low, high) in self.familiar.items()
            if found.get(name, 0) > 0 and not low / _FAR <= found[name] <= high * _FAR
        ]

    def check_shapes(self) -> None:
        """Try the network once, so that a user's module that does not fit is explained before training starts."""
        expected = (1, self.head.n_outputs, *self.grid.shape)
        need = f"The network must turn inputs of shape {('N', *self.input_shape)} into {('N', *expected[1:])}"
        try:
            with torch.no_grad():
                found = tuple(self.eval().raw(torch.zeros(1, *self.input_shape, device=self.taught.device)).shape)
        except RuntimeError as error:
            raise OgmError(f"{need}, but it fails on them: {str(error).splitlines()[0]}") from error
        if found != expected:
            raise OgmError(f"{need}, but it gives {('N', *found[1:])}.")


def _network(arch: Any, options: Mapping[str, Any], n_in: int, n_out: int, source: AnyGrid, grid: AnyGrid) -> nn.Module:
    if isinstance(arch, nn.Module):
        return copy.deepcopy(arch)
    try:
        if isinstance(arch, str):
            return NETWORKS[arch](n_in, n_out, source=source, grid=grid, **options)
        return arch(n_in, n_out, **options)
    except TypeError as error:
        raise OgmError(f"The network cannot be built from (in_channels, out_channels, **{options}): {error}") from error


def _position(source: AnyGrid) -> Tensor:
    x, y = np.moveaxis(source.centres(), -1, 0)
    distance = np.hypot(x, y).clip(1e-6)
    return torch.tensor(np.stack([distance / _RANGE_UNIT, x / distance, y / distance])[None], dtype=torch.float32)
