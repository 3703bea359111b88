"""Input, labels and predictions side by side."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.belief import Cell
from ogm.core.confusion import three_classes, true_classes
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid
from ogm.core.radar_image import RadarImage
from ogm.core.resample import check_grid
from ogm.core.windows import as_window, in_own_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

NOT_SCORED, _SENSOR, _EARLIER, _TEACHER = "#f6e7c1", "#d1242f", "#f0a3a8", "#1f77d0"
#: The area of one panel, in square inches.
_AREA = 16.0


def plot_comparison(
    window: Any, y_true: Any, y_pred: Any = None, *, grid: AnyGrid, teacher: Any = None, figure: Figure | None = None
) -> Figure:
    """Draw one sample's input, its labels and any number of predictions, seen from above, in metres.

    Parameters
    ----------
    window : scan, or sequence of scans
        All returns are drawn, or the last radar image.
    y_true : ``grid.shape`` labels, or masses
    y_pred : ``grid.shape`` labels, or dict of title to labels, optional
        They are pale where `y_true` is ``IGNORE``.
    grid : Grid or PolarGrid
    teacher : scan, or sequence of scans, optional
        Returns to draw with the input, such as a lidar's obstacles, to see whether the sensors line up.
    figure : matplotlib Figure, optional
        An empty one to draw into, which is resized. By default a new one of pyplot's.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from ogm import Grid, Scan
    >>> ahead = Grid(x=(0, 3), y=(0, 1), resolution=1.0)
    >>> figure = plot_comparison(Scan([[1.5, 0.5]]), [[0, 1, 2]], {"mine": [[0, 1, 1]]}, grid=ahead, figure=Figure())
    >>> [ax.get_title("left") for ax in figure.axes]
    ['input', 'labels', 'mine']
    """
    check_grid("grid", grid)
    scans = as_window(window)
    scans = scans[-1:] if scans[-1].pose is None else scans
    truth = true_classes(y_true, grid.shape)
    named = y_pred if isinstance(y_pred, Mapping) else {} if y_pred is None else {"prediction": y_pred}
    panels = [("labels", truth), *((title, _checked(title, labels, grid)) for title, labels in named.items())]
    edges = np.indices((grid.shape[0] + 1, grid.shape[1] + 1)) - 0.5
    corners = grid.centre_of(edges.transpose(1, 2, 0)).transpose(2, 0, 1)

    figure, axes = panels_for(figure, 1 + len(panels), corners, _AREA)
    keys = _draw_input(axes[0], scans, [] if teacher is None else as_window(teacher), grid, corners)
    for ax, (title, classes) in zip(axes[1:], panels, strict=True):
        _draw_labels(ax, corners, classes, truth > Cell.UNKNOWN)
        ax.set_title(str(title), loc="left", fontsize="medium")
    _draw_legend(figure, keys)
    return figure


def _checked(title: Any, labels: Any, grid: AnyGrid) -> NDArray[np.uint8]:
    if np.shape(labels) != grid.shape:
        raise OgmError(f"{title!r} has shape {np.shape(labels)}, but the grid has {grid.shape}. Pass one sample.")
    return three_classes(labels, repr(title))


def panels_for(figure: Figure | None, n: int, corners: NDArray[np.float64], area: float) -> tuple[Figure, list[Axes]]:
    """Axes of `area` square inches each, in as many columns as make the figure about as wide as a screen."""
    if figure is None:
        from matplotlib import pyplot

        figure = pyplot.figure()
    aspect = float(np.clip(np.ptp(corners[0]) / np.ptp(corners[1]), 0.2, 5))
    n_columns = min(
        range(1, n + 1), key=lambda k: abs(math.log(k * aspect / math.ceil(n / k) / 1.6)) + 2.4 * (-n % k) / k
    )
    n_rows = math.ceil(n / n_columns)
    width, height = math.sqrt(area * aspect), math.sqrt(area / aspect)
    figure.set_size_inches(max(n_columns * (width + 0.7), 7.5), n_rows * (height + 0.8) + 0.4)
    figure.set_layout_engine("constrained")
    axes = [figure.add_subplot(n_rows, n_columns, number + 1) for number in range(n)]
    for ax in axes:
        xlim, ylim = ((values.min(), values.max()) for values in corners)
        ax.set(xlim=xlim, ylim=ylim, aspect="equal", xlabel="x (m)", ylabel="y (m)")
    return figure, axes


def _draw_input(ax: Axes, scans: list[Any], teacher: list[Any], grid: AnyGrid, corners: Any) -> list[Any]:
    """Draw the scans, and return what needs a key in the legend."""
    ax.set_title("input", loc="left", fontsize="medium")
    placed = in_own_frame(scans)
    points = [scan for scan in placed if not isinstance(scan, RadarImage)]
    if images := [scan for scan in placed if isinstance(scan, RadarImage)]:
        _draw_image(ax, images[-1], grid, corners)
    teaching = [in_own_frame([scan, scans[-1]] if scans[-1].pose else [scan])[0] for scan in teacher]
    layers = (
        ("teacher", teaching, _TEACHER),
        ("earlier returns", points[:-1], _EARLIER),
        ("returns", points[-1:], _SENSOR),
    )
    keys = []
    for name, layer, colour in layers:
        if layer:
            x, y = np.concatenate([scan.world_points()[:, :2] for scan in layer]).T
            size = 1.2 if name == "teacher" or len(x) > 5000 else 3.5
            keys += ax.plot(x, y, ".", color=colour, markersize=size, markeredgewidth=0, label=name)
    return keys


def _draw_image(ax: Axes, image: RadarImage, grid: AnyGrid, corners: Any) -> None:
    power = image.resampled(grid, "max", np.nan, image.known_pose())
    power = power if power.ndim == 2 else power.max(axis=2)
    with np.errstate(divide="ignore"):
        power = np.ma.masked_invalid(power if image.scale == "db" else 10 * np.log10(power))
    if power.count():
        low, high = np.percentile(power.compressed(), (40, 99.9))
        ax.pcolormesh(*corners, power, cmap="Reds", vmin=low, vmax=high, rasterized=True)


def _colours() -> dict[str, str]:
    """By class, in the order of `three_classes`."""
    from ogm.maps.plotting.static import COLOURS

    return {cell.name.lower(): COLOURS[cell] for cell in (Cell.FREE, Cell.OCCUPIED, Cell.UNKNOWN)} | {
        "not scored": NOT_SCORED
    }


def _draw_labels(ax: Axes, corners: Any, classes: NDArray[np.uint8], ignored: NDArray[np.bool_]) -> None:
    from matplotlib.colors import to_rgba_array

    table = to_rgba_array(list(_colours().values()))
    colours = table[classes]
    colours[ignored] = 0.2 * colours[ignored] + 0.8 * table[-1]
    ax.pcolormesh(*corners, colours.clip(0, 1), rasterized=True)
    ax.set_facecolor(NOT_SCORED)  # What lies outside a polar grid must not look free.


def _draw_legend(figure: Figure, keys: list[Any]) -> None:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    dots = [Line2D([], [], ls="", marker=".", color=key.get_color(), label=key.get_label()) for key in keys]
    cells = [Patch(fc=colour, ec="grey", lw=0.5, label=name) for name, colour in _colours().items()]
    handles = [*dots, *cells]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False, fontsize="small")
