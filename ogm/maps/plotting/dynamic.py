"""A dynamic map as a picture: its masses in Wei's colours, and its velocities on a colour wheel."""

from typing import IO, Any

import numpy as np
from matplotlib import style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.colors import hsv_to_rgb, to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch
from matplotlib.patheffects import withStroke
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.maps.dynamic_state import DynamicMasses
from ogm.maps.moving_objects import MovingObject
from ogm.maps.plotting.static import COLOURS, INK, Cells, corners_of, draw_axes
from ogm.maps.protocols import MapWithMotion

VIEWS = ("masses", "velocity")
#: The speed at the rim of the wheel, in m/s.
RIM_SPEED = 20.0

_MASS_NAMES = ("free", "static", "dynamic", "static or dynamic", "passable", "unknown")
_STANDING = {Cell.OCCUPIED: "static", Cell.FREE: "free", Cell.UNKNOWN: "unknown"}
_BLACK = COLOURS[Cell.OCCUPIED]
#: A box's line shows where it will be in so many seconds.
_LOOK_AHEAD = 0.5
#: Only so many objects, the largest, get a box. The cells of the others keep their colour.
_MOST_BOXES = 20
#: The room that a written speed needs, (x, y), as shares of the map's longer side.
_TEXT_ROOM = (0.06, 0.03)
#: The shares of a map's sides, round its middle, that a picture may show. A room fills little of a grid.
_ZOOMS = (0.2, 0.3, 0.45, 0.7, 1.0)
# In pixels of a frame, at 100 to the inch: the longer side of a map, and the margins round each.
_SIDE, _LEFT, _RIGHT, _BELOW, _ABOVE, _WHEEL = 504, 104, 12, 48, 36, 112


def mass_colours(masses: DynamicMasses) -> NDArray[np.float32]:
    """Wei's equation 7: red, green and blue are the plausibilities of static, free and dynamic."""
    free, static, dynamic, occupied, passable, _ = masses
    return np.stack([1 - free - dynamic - passable, 1 - static - dynamic - occupied, 1 - free - static], -1).clip(0, 1)


def velocity_colours(velocity: NDArray[np.floating]) -> NDArray[np.floating]:
    """Hue for direction, and saturation for speed: its root, or a pedestrian would be all but white."""
    x, y = np.moveaxis(velocity, -1, 0)
    hue, saturation = np.arctan2(y, x) / (2 * np.pi) % 1, np.sqrt(np.minimum(np.hypot(x, y) / RIM_SPEED, 1))
    return hsv_to_rgb(np.stack([hue, saturation, np.ones_like(hue)], axis=-1))


def plot_dynamic(now: MapWithMotion, ax: Axes | None, view: str) -> Axes:
    """Draw one view of a map into `ax`, or into a new pyplot figure."""
    checks.choice("view", view, VIEWS)
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    _Panel(ax, view).draw(now, now.objects())
    return ax


def write_picture(now: MapWithMotion, stream: IO[bytes]) -> None:
    """Write a PNG of both views, with no display and without pyplot."""
    from PIL import Image

    Image.fromarray(Sheet(now, VIEWS, dpi=160).draw(now)).save(stream, format="png")


class Sheet:
    """Views side by side, laid out once for maps of the shape of `first`."""

    def __init__(self, first: MapWithMotion, views: tuple[str, ...], dpi: int = 100) -> None:
        size = np.ptp(corners_of(first), axis=0)
        # The floors leave room for the legend and the wheel. Video wants even sides.
        width, height = 2 * np.ceil(np.maximum(size / size.max() * _SIDE, (_SIDE, 1.5 * _WHEEL)) / 2)
        column = _LEFT + width + _RIGHT
        total = np.array([len(views) * column + _WHEEL * ("velocity" in views), _BELOW + height + _ABOVE])
        with style.context("default"):
            figure = Figure(figsize=tuple((total + 0.01) / 100), dpi=dpi)
            places = (np.array([(k * column + _LEFT, _BELOW), (width, height)]) / total for k in range(len(views)))
            axes = [figure.add_axes(tuple(place.ravel())) for place in places]
            self._panels = list(map(_Panel, axes, views))
            self._clock = figure.text(0.005, 0.01, "", color=INK, va="bottom")
        self._canvas = FigureCanvasAgg(figure)

    def draw(self, now: MapWithMotion, caption: str = "") -> NDArray[np.uint8]:
        """The pixels, (height, width, 3)."""
        objects = now.objects()
        with style.context("default"):
            for panel in self._panels:
                panel.draw(now, objects)
            self._clock.set_text(caption)
            self._canvas.draw()
        return np.asarray(self._canvas.buffer_rgba())[..., :3].copy()


class _Panel:
    """One view in one pair of axes. Each map drawn replaces the last, and the legend stays."""

    def __init__(self, ax: Axes, view: str) -> None:
        self.ax, self.view = ax, view
        self._drawn: list[Artist] = []
        self._zoom = _ZOOMS[0]
        if view == "masses":
            keys = dict(zip(_MASS_NAMES, mass_colours(DynamicMasses(*np.eye(6, dtype=np.float32))), strict=True))
        else:
            keys = {name: to_rgb(COLOURS[cell]) for cell, name in _STANDING.items()}
            ax.set_facecolor(COLOURS[Cell.UNKNOWN])
            _draw_wheel(ax)
        handles: list[Artist] = [Patch(fc=colour, ec=INK, lw=0.5, label=name) for name, colour in keys.items()]
        if view == "velocity":
            handles.append(Line2D([], [], color=_BLACK, lw=0.8, label=f"way in {_LOOK_AHEAD:g} s"))
        tight = {"handlelength": 1.0, "handletextpad": 0.4, "columnspacing": 0.9, "fontsize": "small"}
        ax.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=6, frameon=False, **tight)

    def draw(self, now: MapWithMotion, objects: list[MovingObject]) -> None:
        ax, grid, objects = self.ax, now.grid, objects[:_MOST_BOXES]
        for artist in self._drawn:
            artist.remove()
        packed = _by_mass(now) if self.view == "masses" else _by_velocity(now)
        image = _ColouredCells(ax, packed, grid.resolution, extent=(*grid.x, *grid.y))
        image.set_clip_path(ax.patch)
        self._drawn = [
            ax.add_image(image),
            *ax.plot(*now.path.T, color=INK, lw=0.9, ls=":"),
            *ax.plot(*now.path[-1:].T, "o", color=_BLACK, mec="white", ms=7),
            ax.add_collection(LineCollection(_outlines(objects), colors=_BLACK, linewidths=0.8), autolim=False),
        ]
        # It only ever widens, so that a video does not pump.
        self._zoom, corners = max(self._zoom, _share_seen(now)), corners_of(now)
        corners = corners.mean(axis=0) + self._zoom * (corners - corners.mean(axis=0))
        if self.view == "velocity":
            self._drawn += [_write_speed(ax, each) for each in _far_apart(objects, np.ptp(corners, axis=0).max())]
        draw_axes(ax, corners)


class _ColouredCells(Cells):
    """Cells whose ranks are as `_packed` makes them."""

    def set_data(self, packed: Any) -> None:
        super().set_data(np.stack([packed >> 16, packed >> 8, packed], axis=-1).astype(np.uint8))


def _share_seen(now: MapWithMotion) -> float:
    """The least of `_ZOOMS` that leaves out nothing but unknown cells."""
    known, reach = now.masses.unknown < 0.99, 0.0
    if not known.any():
        return _ZOOMS[-1]
    for line in (known.max(axis=0), known.max(axis=1)):
        reach = max(reach, (np.abs(2 * np.flatnonzero(line) + 1 - len(line)).max() + 1) / len(line))
    return next(zoom for zoom in _ZOOMS if zoom >= reach)


def _packed(colours: NDArray[np.floating], weight: NDArray[np.floating]) -> NDArray[np.uint32]:
    """A weight and a colour in one number, so that of the cells that share a pixel the weightiest shows."""
    top, red, green, blue = (np.rint(255 * each).astype(np.uint32) for each in (weight, *np.moveaxis(colours, -1, 0)))
    return np.asarray(top << 24 | red << 16 | green << 8 | blue, np.uint32)


def _by_mass(now: MapWithMotion) -> NDArray[np.uint32]:
    colours = mass_colours(now.masses)
    return _packed(colours, 1 - colours[..., 1])


def _by_velocity(now: MapWithMotion) -> NDArray[np.uint32]:
    table = np.zeros(256, np.uint32)
    table[list(COLOURS)] = _packed(np.array(list(map(to_rgb, COLOURS.values()))), np.linspace(0, 1, len(COLOURS)))
    labels = now.labels
    packed, moving = table[labels], labels == Cell.DYNAMIC.value
    packed[moving] = _packed(velocity_colours(now.velocity[moving]), np.ones(moving.sum()))
    return packed


def _outlines(objects: list[MovingObject]) -> list[NDArray[np.float64]]:
    """Each box, and a line from the middle of its front."""
    lines = []
    for each in objects:
        ring = np.array(each.box.exterior.coords)
        front = ring[:4][np.argsort(ring[:4] @ each.velocity)[2:]].mean(axis=0)
        lines += [ring, np.array([front, front + np.multiply(each.velocity, _LOOK_AHEAD)])]
    return lines


def _far_apart(objects: list[MovingObject], side: float) -> list[MovingObject]:
    """The objects whose speed would not be written over that of a larger one."""
    kept: list[MovingObject] = []
    for each in objects:
        gaps = (np.abs(np.subtract(each.box.bounds[2:], other.box.bounds[2:])) for other in kept)
        if all((gap > np.multiply(_TEXT_ROOM, side)).any() for gap in gaps):
            kept.append(each)
    return kept


def _write_speed(ax: Axes, each: MovingObject) -> Artist:
    _, _, right, top = each.box.bounds
    text = f"{np.hypot(*each.velocity):.1f}"
    look: dict[str, Any] = {"color": _BLACK, "size": 8, "path_effects": [withStroke(linewidth=2, foreground="white")]}
    return ax.annotate(text, (right, top), (2, 2), textcoords="offset points", clip_on=True, **look)


def _draw_wheel(ax: Axes) -> None:
    side = (_WHEEL - 16) / _SIDE
    wheel = ax.inset_axes((1.03, 0, side, 1), anchor="C")
    steps = np.linspace(-RIM_SPEED, RIM_SPEED, 101)
    image = wheel.imshow(velocity_colours(np.stack(np.meshgrid(steps, steps), -1)), origin="lower", extent=(-1, 1) * 2)
    for radius in (0.5, 1):
        ring = wheel.add_patch(Circle((0, 0), radius, fill=False, ec=INK, lw=0.5, clip_on=False))
        wheel.text(0, radius, f"{radius * RIM_SPEED:g}", color=_BLACK, size=7, ha="center", va="bottom")
    image.set_clip_path(ring)
    wheel.text(0, -1.15, "velocity (m/s)", size="small", ha="center", va="top")
    wheel.set_axis_off()
