"""The ground's elevation and the obstacles' heights in one picture."""

import math
from typing import IO

import numpy as np
from matplotlib import colormaps, style
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.transforms import Affine2D
from numpy.typing import NDArray

from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.maps.plotting.static import COLOURS, INK, corners_of, draw_axes
from ogm.maps.protocols import MapWithHeights

#: The longer side of the map in a saved picture, in inches and in blocks of cells.
_SIDE, _MOST_BLOCKS = 10.0, 1400
_GROUND = ListedColormap(colormaps["GnBu_r"](np.linspace(0.15, 0.95, 256)))
_OBSTACLES = ListedColormap(colormaps["inferno_r"](np.linspace(0.2, 1, 256)))


def plot_heights(grid_map: MapWithHeights, ax: Axes | None = None) -> Axes:
    """Draw the two height layers with their colour bars into `ax`, or into a new pyplot figure."""
    elevation = grid_map.elevation
    if np.isnan(elevation).all():
        raise OgmError("This map has no heights. They come from 3-D lidar scans that show the ground, through Delta.")
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    grid, pose = grid_map.grid, grid_map.pose
    low, high = np.nanpercentile(elevation, [1, 99])
    heights = grid_map.obstacle_height
    layers = (
        (elevation, _GROUND, low - 0.1, high + 0.1, "elevation (m)"),
        (heights, _OBSTACLES, 0, np.nanmax(heights, initial=1), "obstacle height (m)"),
    )
    transform = Affine2D().rotate(pose.yaw).translate(pose.x, pose.y) + ax.transData
    for number, (values, colours, least, most, title) in enumerate(layers):
        image = ax.imshow(
            _highest(values),
            colours,
            vmin=least,
            vmax=float(most),
            origin="lower",
            extent=(*grid.x, *grid.y),
            interpolation="nearest",
            transform=transform,
        )
        bar = ax.figure.colorbar(image, ax.inset_axes((0.55 * number, 1.03, 0.45, 0.025)), location="top", label=title)
        bar.ax.tick_params(color=INK, labelcolor=INK, labelsize="small")
    ax.set_facecolor(COLOURS[Cell.UNKNOWN])
    draw_axes(ax, corners_of(grid_map))
    return ax


def write_picture(grid_map: MapWithHeights, stream: IO[bytes]) -> None:
    """Write a PNG, with no display and without pyplot."""
    size = np.ptp(corners_of(grid_map), axis=0)
    with style.context("default"):
        figure = Figure(figsize=tuple(np.maximum(size / size.max() * _SIDE, 0.5)), dpi=160)
        plot_heights(grid_map, figure.add_axes((0, 0, 1, 1)))
        figure.savefig(stream, format="png", bbox_inches="tight", pad_inches=0.2)


def _highest(values: NDArray[np.float32]) -> NDArray[np.float32]:
    """The highest value in each block of cells that shares a pixel, so that no post drops out."""
    block = math.ceil(max(values.shape) / _MOST_BLOCKS)
    for axis in (1, 0):
        values = np.fmax.reduceat(values, np.arange(0, values.shape[axis], block), axis=axis)
    return values
