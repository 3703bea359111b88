"""What every kind of map offers."""

from __future__ import annotations

import copy
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import IO, TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.grid import Grid, as_xy
from ogm.core.lattice import CellBox, Lattice, check_size
from ogm.core.pose import IDENTITY, Pose
from ogm.maps.formats import parts, ros_messages
from ogm.maps.formats.archive import Prefixed, Sink, Source
from ogm.maps.formats.save import save_map
from ogm.maps.progress import Progress
from ogm.maps.tiles import Tiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from shapely import MultiPolygon


class GridMap(ABC):
    """The base of all maps. Positions given to a map, or returned by it, are in the world frame."""

    # The name under which files know this class of map.
    kind: ClassVar[str]
    # What adds the waiting scans when the map is next read, and once it has, what is needed to take them out again.
    _pending: Callable[[], object] | None = None
    _earlier: Any = None

    def __init__(self, grid: Grid) -> None:
        if not isinstance(grid, Grid):
            raise OgmError(f"{type(self).__name__} takes a Grid, not a {type(grid).__name__}.")
        lattice = Lattice.of(grid)
        check_size(lattice.box, grid.resolution, "The map would have", "Use a coarser resolution.")
        self._start(lattice)

    def _start(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._pose = IDENTITY
        self._path: list[NDArray[np.float64]] = []
        self._progress = Progress()

    @classmethod
    def _empty(cls, lattice: Lattice) -> Self:
        result = cls.__new__(cls)
        result._start(lattice)  # noqa: SLF001
        return result

    @property
    def grid(self) -> Grid:
        """The cells that the map covers, in the frame of `pose`."""
        return self._lattice.grid_of(self._box)

    @property
    def pose(self) -> Pose:
        """Where the grid lies in the world: the identity unless the map was loaded with a yaw."""
        return self._pose

    @property
    def path(self) -> NDArray[np.float64]:
        """The world (x, y) of the sensor at each scan, (n, 2). With several sensors, of the first."""
        self._settle()
        return np.concatenate([np.empty((0, 2)), *self._path])

    @property
    @abstractmethod
    def probability(self) -> NDArray[np.float32]:
        """The probability that each cell is occupied, of ``grid.shape``."""

    @property
    @abstractmethod
    def mass(self) -> NDArray[np.float32]:
        """The masses (free, occupied, unknown) of each cell, ``(*grid.shape, 3)``."""

    @property
    @abstractmethod
    def labels(self) -> NDArray[np.uint8]:
        """The `Cell` of each cell, of ``grid.shape``."""

    @abstractmethod
    def _probability_of(self, cells: NDArray[np.int64]) -> NDArray[np.float32]:
        """The probabilities of (n, 2) cells of the lattice."""

    @abstractmethod
    def _labels_of(self, cells: NDArray[np.int64]) -> NDArray[np.uint8]:
        """The labels of (n, 2) cells of the lattice."""

    @abstractmethod
    def _keep_only(self, box: CellBox) -> None:
        """Fix the bounds to the cells in `box`, and share no cells with another map."""

    @property
    def _box(self) -> CellBox:
        """The cells shown: one unknown cell for as long as a map that sizes itself has seen nothing."""
        self._settle()
        return self._lattice.box if self._lattice.box.size else CellBox(0, 1, 0, 1)

    def probability_at(self, xy: ArrayLike) -> NDArray[np.float32]:
        """The probability at world positions (..., 2), with shape (...); 0.5 outside the map."""
        return self._values_at(xy, self._probability_of, np.float32(0.5))

    def labels_at(self, xy: ArrayLike) -> NDArray[np.uint8]:
        """The label at world positions (..., 2), with shape (...); unknown outside the map."""
        return self._values_at(xy, self._labels_of, np.uint8(Cell.UNKNOWN))

    def crop(self, x: tuple[float, float], y: tuple[float, float]) -> Self:
        """A copy of the cells that meet the world rectangle `x` by `y`, each (low, high) in metres."""
        x, y = checks.interval("x", x), checks.interval("y", y)
        corners = self._from_world([(a, b) for a in x for b in y])
        # Drawn in by a hair, since the rectangle is half-open and its edges may be cell edges.
        hair = np.minimum(1e-6 * self._lattice.resolution, np.ptp(corners, axis=0) / 2)
        wanted = self._lattice.box_around([corners.min(axis=0) + hair, corners.max(axis=0) - hair])
        box = wanted.intersection(self._box)
        if not box.size:
            raise OgmError(f"The rectangle x={x}, y={y} lies outside the map, which covers {self.grid}.")
        part = self._shallow_copy()
        part._keep_only(box)  # noqa: SLF001
        return part

    def _shallow_copy(self) -> Self:
        """A map with its own path and progress, which shares the cells."""
        twin = copy.copy(self)
        vars(twin).update(
            _earlier=None, _path=list(self._path), _progress=replace(self._progress, waiting=[*self._progress.waiting])
        )
        return twin

    def free_space(self) -> MultiPolygon:
        """The free cells as one Shapely geometry in the world frame."""
        from ogm.maps.outline import outline

        return outline(self.labels == Cell.FREE, self.grid, self.pose)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the map and the path driven, with axes in metres, into `ax` or a new figure."""
        from ogm.maps.plotting.static import plot_map

        return plot_map(self, ax)

    def save(self, path: str | os.PathLike[str], **options: Any) -> None:
        """Write the map, as ``.yaml`` or ``.mcap`` (ROS), ``.npz`` or ``.zarr`` (lossless) or ``.png`` (a picture)."""
        save_map(self, [path], **options)

    def to_message(self, message: Any = None, *, frame: str = "map", mode: str = "trinary") -> Any:
        """The map as a ``nav_msgs/OccupancyGrid``, stamped with the time of its latest scan.

        Parameters
        ----------
        message : OccupancyGrid, optional
            The message of rclpy or rospy to fill and return. Without it, a ROS 2 message of ``rosbags`` is made.
        frame : str
            The name of the world's frame.
        mode : {"trinary", "scale"}
            Whether the cells hold 0 for free and 100 for occupied, or probabilities in per cent. Unknown is -1.

        Examples
        --------
        >>> from ogm import LogOddsBayesFilter, Scan
        >>> LogOddsBayesFilter().map([Scan([[2.5, 0.0]])], resolution=1.0).to_message().data.tolist()
        [0, 0, 100]
        """
        return ros_messages.as_grid(self, message, frame, mode)

    @property
    def lattice(self) -> Lattice:
        """Internal. The cells, with indices that stay the same while the map grows or moves."""
        self._settle()
        return self._lattice

    @property
    def progress(self) -> Progress:
        """Internal. What a filter needs to go on with the map."""
        self._settle()
        return self._progress

    @property
    def layers(self) -> Mapping[str, Tiles]:
        """Internal. The tiles of each layer, by name; none in a map that is not tiled."""
        return {}

    def preview(self, add_waiting: Callable[[], object], *, now: bool) -> None:
        """Internal. Show the waiting scans too, until `reopen`. Unless `now`, they are added when the map is read."""
        self._pending = add_waiting if self._progress.waiting else None
        if now:
            self._settle()

    def reopen(self) -> None:
        """Internal. Take out what `preview` added, so that further scans can join those that waited."""
        earlier, self._pending, self._earlier = self._earlier, None, None
        if earlier is not None:
            self._revert_to(earlier)

    def _settle(self) -> None:
        add_waiting, self._pending = self._pending, None
        if add_waiting is not None:
            earlier = self._remember()
            try:
                add_waiting()
            except BaseException:
                self._revert_to(earlier)
                raise
            self._earlier = earlier

    def _remember(self) -> Self:
        """What `_revert_to` needs to bring the map back to how it is now."""
        return self._shallow_copy()

    def _revert_to(self, earlier: Self) -> None:
        vars(self).update(vars(earlier))

    def __getstate__(self) -> dict[str, Any]:
        self._settle()
        return vars(self)

    def unobserved(self) -> NDArray[np.bool_]:
        """Internal. The cells that no measurement has touched, of ``grid.shape``."""
        return np.asarray(self.mass[..., 2] == 1)

    def write_picture(self, stream: IO[bytes]) -> None:
        """Internal. Write a PNG."""
        from ogm.maps.plotting import static

        static.write_picture(self, stream)

    def write_to(self, archive: Sink) -> parts.Header:
        """Internal. Store the map's arrays, except its tiles, and return the rest of its state as a file's header."""
        archive.put("path", self.path)
        earlier = self._earlier and self._earlier.write_whole(Prefixed(archive, "earlier_"))
        return {
            "format": parts.FORMAT,
            "version": parts.VERSION,
            "kind": self.kind,
            "lattice": parts.write_lattice(self._lattice),
            "pose": self._pose.matrix.tolist(),
            "progress": parts.write_progress(self._progress, archive),
            "earlier": earlier,
        }

    def write_whole(self, archive: Sink) -> parts.Header:
        """Internal. As `write_to`, with the tiles as plain arrays. It is for a map with few of them."""
        header = self.write_to(archive)
        return header | {name: parts.write_tiles(name, tiles, archive) for name, tiles in self.layers.items()}

    @classmethod
    def read_from(cls, lattice: Lattice, header: parts.Header, archive: Source) -> Self:
        """Internal. The inverse of `write_to`."""
        result = cls._empty(lattice)
        result._restore(header, archive)  # noqa: SLF001
        return result

    def _restore(self, header: parts.Header, archive: Source) -> None:
        self._pose = parts.read_pose(header["pose"])
        self._path = parts.read_path(archive)
        self._progress = parts.read_progress(header["progress"], archive)
        if (entry := header.get("earlier")) is not None:
            arrays = Prefixed(archive, "earlier_")
            self._earlier = self.read_from(parts.read_lattice(entry["lattice"]), entry | {"earlier": None}, arrays)
            for name, tiles in self._earlier.layers.items():
                parts.read_tiles(tiles, name, entry[name], arrays)

    def _from_world(self, xy: ArrayLike) -> NDArray[np.float64]:
        xy = as_xy(xy)
        if self._pose == IDENTITY:
            return xy
        with np.errstate(invalid="ignore", over="ignore"):
            return self._pose.inverse().apply(xy)

    def _values_at(self, xy: ArrayLike, read: Callable[[NDArray[np.int64]], Any], outside: Any) -> NDArray[Any]:
        """For each world position, what `read` gives for its cell, or `outside`."""
        cells, box = self._lattice.cell_at(self._from_world(xy)), self._box
        inside = ((cells >= (box.row_low, box.column_low)) & (cells < (box.row_high, box.column_high))).all(axis=-1)
        values = np.full(inside.shape + outside.shape, outside)
        values[inside] = read(cells[inside])
        return values[()]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {self.grid}>"


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Writing to a copy would be lost without a word."""
    array.flags.writeable = False
    return array
