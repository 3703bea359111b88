"""A map as a picture, with axes in metres."""

import math
from dataclasses import replace
from typing import IO, Any, cast

import numpy as np
from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.colors import ListedColormap, NoNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray

from ogm.core.belief import Cell
from ogm.core.grid import Grid
from ogm.core.lattice import CellBox
from ogm.core.pose import Pose
from ogm.maps.protocols import AnyMap, MapWithTiles
from ogm.maps.tiles import TILE

#: Where cells share a pixel, the later in this table shows.
COLOURS = {Cell.UNKNOWN: "#d3d8de", Cell.FREE: "#ffffff", Cell.OCCUPIED: "#161b22", Cell.DYNAMIC: "#d1242f"}
PATH_COLOUR = "#1f77d0"

INK = "#57606a"
_DPI = 160
#: The longer side of the map in a saved picture, in inches.
_SIDE = 9.0
#: A map of more cells is drawn from blocks of them, at most so many along a side.
_MOST_CELLS, _MOST_BLOCKS = 100_000_000, 8192


def plot_map(grid_map: AnyMap, ax: Axes | None = None) -> Axes:
    """Draw a map's labels, path and legend into `ax`, or into a new pyplot figure."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    ranks, grid = _overview(grid_map)
    _draw_cells(ax, grid, grid_map.pose, ranks)
    shown = [Cell.OCCUPIED, Cell.FREE, Cell.UNKNOWN] + [Cell.DYNAMIC] * int(ranks.max() == len(COLOURS) - 1)
    keys: list[Artist] = [Patch(fc=COLOURS[cell], ec=INK, lw=0.5, label=cell.name.lower()) for cell in shown]
    keys += _draw_path(ax, grid_map.path)
    draw_axes(ax, corners_of(grid_map))
    ax.legend(
        handles=keys,
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=len(keys),
        frameon=False,
        fontsize="small",
        handlelength=1.2,
        columnspacing=1.4,
    )
    return ax


def write_picture(grid_map: AnyMap, stream: IO[bytes]) -> None:
    """Write a PNG, with no display and without pyplot."""
    size = np.ptp(corners_of(grid_map), axis=0)
    with style.context("default"):
        figure = Figure(figsize=tuple(np.maximum(size / size.max() * _SIDE, 0.5)), dpi=_DPI)
        plot_map(grid_map, figure.add_axes((0, 0, 1, 1)))
        figure.savefig(stream, format="png", bbox_inches="tight", pad_inches=0.2)


class Cells(AxesImage):
    """Pools its cells to the pixels it gets at each drawing, so that no wall drops out at any size or zoom."""

    def __init__(self, ax: Axes, ranks: NDArray[Any], resolution: float, **options: Any) -> None:
        colours = ListedColormap(list(COLOURS.values()))
        super().__init__(ax, cmap=colours, norm=NoNorm(), origin="lower", interpolation="nearest", **options)
        self._ranks, self._resolution, self._block = ranks, resolution, math.nan
        self.set_data(ranks[:1, :1])

    def make_image(self, renderer: RendererBase, magnification: float = 1.0, unsampled: bool = False) -> Any:
        step = np.abs(self.get_transform().get_matrix()[:2, :2]) * self._resolution * magnification
        # A block must be wide enough, along both of its axes, to hold the centre of a pixel.
        block = max(1.0, 1.02 * step.sum(axis=0).max() / max(np.square(step).sum(axis=0).min(), 1e-30))
        if block != self._block:
            self._block = block
            self.set_data(_pooled(self._ranks, block))
        return super().make_image(renderer, magnification, unsampled)


def _overview(grid_map: AnyMap) -> tuple[NDArray[np.uint8], Grid]:
    """The rank of each cell and their grid; for a very large map, the highest rank in each block of cells."""
    box = grid_map.lattice.box
    if box.size <= _MOST_CELLS or not grid_map.layers:
        return _ranks(grid_map.labels), grid_map.grid
    side = 2 ** math.ceil(math.log2(max(box.shape) / _MOST_BLOCKS))

    def blocks_of(cells: CellBox) -> CellBox:
        return CellBox(cells[0] // side, -(-cells[1] // side), cells[2] // side, -(-cells[3] // side))

    whole, step = blocks_of(box), min(side, TILE)
    ranks = np.zeros(whole.shape, dtype=np.uint8)
    for cells, labels in cast(MapWithTiles, grid_map).labels_by_tile():
        own = _ranks(labels).reshape(TILE // step, step, TILE // step, step).max(axis=1).max(axis=2)
        shown = blocks_of(cells).intersection(whole)
        ranks[shown.within(whole)] = np.maximum(ranks[shown.within(whole)], own[shown.within(blocks_of(cells))])
    return ranks, replace(grid_map.lattice, resolution=side * grid_map.grid.resolution).grid_of(whole)


def _ranks(labels: NDArray[np.uint8]) -> NDArray[np.uint8]:
    ranks = np.zeros(256, dtype=np.uint8)
    ranks[list(COLOURS)] = range(len(COLOURS))
    return ranks[labels]


def _pooled(ranks: NDArray[Any], block: float) -> NDArray[Any]:
    """The highest rank in each block of about `block` cells a side. The blocks cover the same extent."""
    for axis in (1, 0) if block > 1 else ():
        n_cells = ranks.shape[axis]
        n_blocks = max(1, int(n_cells / block))
        ranks = np.maximum.reduceat(ranks, (np.arange(n_blocks) * n_cells + n_blocks // 2) // n_blocks, axis=axis)
    return ranks


def corners_of(grid_map: AnyMap) -> NDArray[np.float64]:
    grid = grid_map.grid
    return grid_map.pose.apply([(x, y) for x in grid.x for y in grid.y])


def _draw_cells(ax: Axes, grid: Grid, pose: Pose, ranks: NDArray[np.uint8]) -> None:
    image = Cells(ax, ranks, grid.resolution, extent=(*grid.x, *grid.y))
    image.set_transform(Affine2D().rotate(pose.yaw).translate(pose.x, pose.y) + ax.transData)
    image.set_clip_path(ax.patch)
    ax.add_image(image)
    ax.set_facecolor(COLOURS[Cell.UNKNOWN])


def _draw_path(ax: Axes, path: NDArray[np.float64]) -> list[Artist]:
    if not len(path):
        return []
    return [
        *ax.plot(*path.T, color=PATH_COLOUR, lw=0.9, alpha=0.85, label="path"),
        *ax.plot(*path[0], "o", color=PATH_COLOUR, mec="white", ms=7, label="start"),
    ]


def draw_axes(ax: Axes, corners: NDArray[np.float64]) -> None:
    size = np.ptp(corners, axis=0)
    # The margin keeps a wall on the map's edge from under the frame.
    low, high = corners.min(axis=0) - 0.01 * size.max(), corners.max(axis=0) + 0.01 * size.max()
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal", xlabel="x (m)", ylabel="y (m)")
    # UTM positions are written out in full, and so get fewer ticks.
    ax.ticklabel_format(style="plain", useOffset=False)
    if np.abs(corners[:, 0]).max() >= 1e4:
        ax.xaxis.set_major_locator(MaxNLocator(max(1, round(5 * size[0] / size.max())), min_n_ticks=1))
    ax.tick_params(color=INK, labelcolor=INK, labelsize="small")
    ax.spines[:].set(color=INK, linewidth=0.6)
