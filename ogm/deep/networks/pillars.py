"""Lang et al., "PointPillars", with the head that van Kempen et al. give it for evidential occupancy grids."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid, Grid
from ogm.deep.networks.decoder import LightDecoder
from ogm.deep.networks.geometry import check_same, is_small
from ogm.deep.networks.layers import Conv, Norm, Stages, cropped
from ogm.deep.networks.unet import light_encoder
from ogm.kernels.layout import EDGE_TOLERANCE


class PillarEncoder(nn.Module):
    """From points, (N, P, 5), to the maximum of their learned features in each pillar, (N, width, rows, columns).

    A point has nine features: x, y, z, intensity, its offset from its pillar's mean and from its pillar's lower corner.
    Every point on the grid counts, however many a pillar holds. Padding and points off the grid have no effect, not
    even on the statistics of the normalisation.
    """

    corner: Tensor
    scale: Tensor

    def __init__(self, grid: Grid, width: int, pillars_per_cell: int) -> None:
        super().__init__()
        self.side = grid.resolution / pillars_per_cell
        self.rows, self.columns = (n * pillars_per_cell for n in grid.shape)
        self.register_buffer("corner", torch.tensor([grid.x[0], grid.y[0]]), persistent=False)
        # Left in metres, x and y would drown the heights, which tell ground from obstacle.
        self.register_buffer("scale", torch.tensor([0.02, 0.02, 1, 1, 3, 3, 3, 3, 3]), persistent=False)
        self.linear = nn.Linear(9, width, bias=False)
        self.norm = Norm(width)

    def forward(self, points: Tensor) -> Tensor:
        n_pillars = points.shape[0] * self.rows * self.columns
        # Half precision would round positions to a quarter of a metre.
        with torch.autocast(points.device.type, enabled=False):
            features, pillar = self._features(points.float(), n_pillars)
            learned = self.linear(features * self.scale)
        learned = self.norm(learned[:, :, None, None]).flatten(1)
        canvas = _maximum(learned, pillar, n_pillars + 1)[:-1]
        return canvas.view(-1, self.rows, self.columns, learned.shape[1]).permute(0, 3, 1, 2)

    def _features(self, points: Tensor, n_pillars: int) -> tuple[Tensor, Tensor]:
        """Features and pillar of each point. Those that do not count go to a spare pillar; training drops them."""
        xy = points[..., :2] - self.corner
        cell = (xy / self.side + EDGE_TOLERANCE).floor()
        column, row = cell.unbind(dim=-1)
        counts = (points[..., 4] > 0) & (column >= 0) & (column < self.columns) & (row >= 0) & (row < self.rows)
        sample = torch.arange(points.shape[0], device=points.device)[:, None]
        pillar = torch.where(counts, (sample * self.rows + row.long()) * self.columns + column.long(), n_pillars)
        values, pillar = torch.cat([points[..., :4], xy - cell * self.side], dim=-1).flatten(0, 1), pillar.flatten()
        if self.training:
            kept = counts.flatten().nonzero()[:, 0]
            values, pillar = values.index_select(0, kept), pillar.index_select(0, kept)
        zeros = values.new_zeros(n_pillars + 1)
        number, *sums = (
            zeros.scatter_add(0, pillar, each).gather(0, pillar)
            for each in (torch.ones_like(values[:, 0]), *values[:, :3].unbind(dim=1))
        )
        offset = values[:, :3] - torch.stack(sums, dim=1) / number[:, None]
        return torch.cat([values[:, :4], offset, values[:, 4:]], dim=1), pillar


def _maximum(features: Tensor, pillar: Tensor, n_pillars: int) -> Tensor:
    """Each pillar's largest value of each feature. Starting from zero is the ReLU."""
    canvas = features.new_zeros(n_pillars, features.shape[1])
    return canvas.scatter_reduce(0, pillar[:, None].expand_as(features), features, "amax")


def _paper_stage(n_in: int, width: int, n_layers: int) -> nn.Sequential:
    stage = nn.Sequential()
    for i, (before, after) in enumerate(pairwise([n_in] + [width] * n_layers)):
        conv = Conv(before, after, stride=1 if i else 2)
        stage.append(nn.Sequential(conv, nn.ReLU(inplace=True), Norm(after), nn.Dropout(0.1)))
    return stage


class _PaperDecoder(nn.Module):
    def __init__(self, out_channels: int) -> None:
        super().__init__()
        # A 3 x 3 kernel at stride 4, as in the authors' code, would leave cells that nothing reaches.
        ups = [
            Conv(64, 128),
            nn.ConvTranspose2d(128, 128, 3, stride=2, padding=1, output_padding=1),
            nn.ConvTranspose2d(256, 128, 4, stride=4),
        ]
        self.ups = nn.ModuleList(nn.Sequential(up, nn.ReLU(inplace=True), Norm(128)) for up in ups)
        self.head = Conv(3 * 128, out_channels)

    def forward(self, _: Tensor, maps: list[Tensor]) -> Tensor:
        risen = [cropped(up(each), maps[0].shape) for up, each in zip(self.ups, maps, strict=True)]
        return self.head(torch.cat(risen, dim=1))


class Pillars(nn.Module):
    """A network on raw points, (N, P, 5): x, y, z, intensity, and 1 for a point or 0 for padding. P may vary.

    The paper's size has pillars of half a cell's side. The small one has a pillar a cell and 8 features, on which it
    runs the small `UNet`. `in_channels` is not used.
    """

    def __init__(
        self, in_channels: int, out_channels: int, *, size: str = "small", source: AnyGrid, grid: AnyGrid
    ) -> None:
        super().__init__()
        check_same(source, grid)
        if not isinstance(grid, Grid):
            raise OgmError(f"'pillars' needs a Cartesian Grid, not {grid}.")
        self.decoder: nn.Module
        if is_small(size):
            self.pillars = PillarEncoder(grid, 8, pillars_per_cell=1)
            self.encoder = light_encoder(8, [16, 32, 48, 64], wrap=False)
            self.decoder = LightDecoder(8, [16, 32, 48, 64], out_channels, grid)
        else:
            self.pillars = PillarEncoder(grid, 64, pillars_per_cell=2)
            self.encoder = Stages([_paper_stage(64, 64, 4), _paper_stage(64, 128, 6), _paper_stage(128, 256, 6)])
            self.decoder = _PaperDecoder(out_channels)

    def forward(self, points: Tensor) -> Tensor:
        if points.ndim != 3 or points.shape[2] != 5:
            raise OgmError(f"'pillars' takes points of shape (N, P, 5), not {tuple(points.shape)}.")
        canvas = self.pillars(points)
        return self.decoder(canvas, self.encoder(canvas))
