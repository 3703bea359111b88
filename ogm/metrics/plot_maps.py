"""Whole maps beside their reference, with the obstacles that they erased in red."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.lattice import CellBox
from ogm.metrics.maps import Compared, MapScores, compared_blocks
from ogm.metrics.plot import NOT_SCORED, panels_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_KEYS = ("not scored", "unknown", "free", "occupied", "obstacle left unknown", "false obstacle", "erased obstacle")
_ERROR_COLOURS = ("#e8a33d", "#8f7fd8", "#e5001a")
#: A larger map is drawn from squares of cells, in which the latest of `_KEYS` shows.
_MOST_PIXELS = 700
_AREA = 36.0


def plot_map_comparison(
    grid_map: Any, reference: Any, *, within: float | None = 20.0, near: float = 0.8, figure: Figure | None = None
) -> Figure:
    """Draw the cells that `compare_maps` scores: the reference, and each map with its erased obstacles in red.

    Parameters
    ----------
    grid_map : map, or dict of title to map
    reference, within, near
        As for `compare_maps`. The axes are those of the reference's grid.
    figure : matplotlib Figure, optional
        An empty one to draw into, which is resized. By default a new one of pyplot's.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from ogm import LogOddsBayesFilter, Scan
    >>> lidar = LogOddsBayesFilter().map([Scan([[4.2, 0.2], [0.2, 6.2]])], resolution=0.4)
    >>> radar = LogOddsBayesFilter().map([Scan([[3.8, 0.2], [0.2, 9.0]])], resolution=0.4)
    >>> figure = plot_map_comparison({"radar": radar}, lidar, figure=Figure())
    >>> [ax.get_title("left") for ax in figure.axes]
    ['reference', 'radar: F 0.67, erased 0.50']
    """
    from matplotlib.patches import Patch

    named = grid_map if isinstance(grid_map, Mapping) else {"map": grid_map}
    boxes = [box for box, _ in compared_blocks(reference, reference, within, near)]
    if not boxes:
        raise OgmError("There is nothing to draw: the reference has no cells near its path.")
    whole = reduce(CellBox.union, boxes)
    grid = reference.lattice.grid_of(whole)
    figure, axes = panels_for(figure, 1 + len(named), np.array([grid.x, grid.y]), _AREA)
    for ax, (title, each) in zip(axes, [(None, reference), *named.items()], strict=True):
        scores = _draw(ax, compared_blocks(each, reference, within, near), whole, reference)
        text = "reference" if title is None else f"{title}: F {scores.f:.2f}, erased {scores.erased:.2f}"
        ax.set_title(text, loc="left", fontsize="medium", parse_math=False)
    keys = [Patch(fc=colour, ec="grey", lw=0.5, label=name) for name, colour in zip(_KEYS, _colours(), strict=True)]
    figure.legend(handles=keys[::-1], loc="outside lower center", ncols=len(keys), frameon=False, fontsize="x-small")
    return figure


def _colours() -> list[str]:
    from ogm.maps.plotting.static import COLOURS

    return [NOT_SCORED, *(COLOURS[cell] for cell in (Cell.UNKNOWN, Cell.FREE, Cell.OCCUPIED)), *_ERROR_COLOURS]


def _draw(ax: Axes, blocks: Any, whole: CellBox, reference: Any) -> MapScores:
    from matplotlib.colors import to_rgba_array

    from ogm.maps.plotting.static import PATH_COLOUR

    side, scores = -(-max(whole.shape) // _MOST_PIXELS), MapScores()
    image = np.zeros([-(-n // side) for n in whole.shape], dtype=np.uint8)
    for box, cells in blocks:
        rows, columns = (np.arange(part.start, part.stop) // side for part in box.within(whole))
        np.maximum.at(image, np.ix_(rows, columns), _keys_of(cells))
        scores += cells.scores()
    grid = reference.lattice.grid_of(whole)
    height, width = np.multiply(image.shape, side * grid.resolution)
    extent = (grid.x[0], grid.x[0] + width, grid.y[0], grid.y[0] + height)
    ax.imshow(to_rgba_array(_colours())[image], origin="lower", extent=extent, interpolation="nearest")
    ax.plot(*reference.pose.inverse().apply(reference.path).T, color=PATH_COLOUR, lw=0.8)
    ax.ticklabel_format(style="plain", useOffset=False)
    return scores


def _keys_of(cells: Compared) -> Any:
    """Each cell's place in `_KEYS`."""
    labels, masks = cells.labels, cells.masks
    shown = [
        masks["erased"],
        masks["occupied"] & ~masks["confirmed"],
        masks["obstacles"] & ~masks["found"],
        (labels == Cell.OCCUPIED) | (labels == Cell.DYNAMIC),
        labels == Cell.FREE,
    ]
    return np.select(shown, [6, 5, 4, 3, 2], 1).astype(np.uint8) * cells.scored
