"""What the maps share that a filter adds scans to, tile by tile."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core import belief, checks
from ogm.core.lattice import CellBox, Lattice, check_size
from ogm.core.pose import IDENTITY, Pose
from ogm.kernels.layout import NO_HEIGHT
from ogm.maps.base import GridMap, read_only
from ogm.maps.formats.archive import Sink, Source
from ogm.maps.formats.parts import Header
from ogm.maps.formats.save import stores
from ogm.maps.progress import Progress
from ogm.maps.storeys import Storeys
from ogm.maps.tiles import TileKey, Tiles, cells_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: 128 MiB of a stored map, or half of that for each layer if it knows heights: one lidar scan touches many tiles.
_TILES_IN_MEMORY = 512
#: The layers that a map gets with its first 3-D scan. `ogm.kernels.heights` says what they hold.
HEIGHT_LAYERS = ("elevation", "obstacle_height", "clearance")
_NAN = np.float32("nan")


class TiledMap(GridMap):
    """A map of named layers whose memory follows the area observed."""

    # The layers, each with its value where nothing is known.
    initial_values: ClassVar[Mapping[str, float]]
    #: Internal. If set, scans change no other tiles.
    only_tiles: frozenset[TileKey] | None = None
    _storeys: Storeys | None = None

    def _start(self, lattice: Lattice) -> None:
        super()._start(lattice)
        self._layers = {name: Tiles(fill) for name, fill in self.initial_values.items()}
        #: Free below the first probability, occupied above the second.
        self._thresholds = (belief.FREE_THRESHOLD, belief.OCCUPIED_THRESHOLD)
        self._unbounded = False

    @property
    def labels(self) -> NDArray[np.uint8]:
        """The `Cell` of each cell, of ``grid.shape``, by the thresholds of the filter that made the map."""
        # Tile by tile, which takes no more memory than the result.
        whole = self._whole
        labels = np.full(whole.shape, belief.Cell.UNKNOWN, dtype=np.uint8)
        for cells, values in self.labels_by_tile():
            shared = cells.intersection(whole)
            labels[shared.within(whole)] = values[shared.within(cells)]
        return read_only(labels)

    @property
    def elevation(self) -> NDArray[np.float32]:
        """The z of the ground in the world, in metres, of ``grid.shape``; NaN where no 3-D scan has shown it."""
        return read_only(self._heights("elevation", lambda tiles: tiles.read(self._whole)))

    @property
    def obstacle_height(self) -> NDArray[np.float32]:
        """How many metres above the ground each occupied cell's obstacle was seen, of ``grid.shape``; else NaN."""
        heights = self._heights("obstacle_height", lambda tiles: tiles.read(self._whole))
        return read_only(np.where((self.labels == belief.Cell.OCCUPIED) & np.isfinite(self.elevation), heights, _NAN))

    def elevation_at(self, xy: ArrayLike) -> NDArray[np.float32]:
        """The `elevation` at world positions (..., 2), with shape (...); NaN outside the map."""
        return self._values_at(xy, lambda cells: self._heights("elevation", lambda tiles: tiles.at(cells)), _NAN)

    def obstacle_height_at(self, xy: ArrayLike) -> NDArray[np.float32]:
        """The `obstacle_height` at world positions (..., 2), with shape (...); NaN outside the map."""
        heights = self._values_at(xy, lambda cells: self._heights("obstacle_height", lambda each: each.at(cells)), _NAN)
        known = (self.labels_at(xy) == belief.Cell.OCCUPIED) & np.isfinite(self.elevation_at(xy))
        return np.where(known, heights, _NAN)[()]

    def plot_heights(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `elevation`, and `obstacle_height` over it, into `ax` or a new figure."""
        from ogm.maps.plotting.heights import plot_heights

        return plot_heights(self, ax)

    def write_heights_picture(self, stream: IO[bytes]) -> None:
        """Internal. Write a PNG of the heights."""
        from ogm.maps.plotting import heights

        heights.write_picture(self, stream)

    def _heights(self, name: str, read: Callable[[Tiles], NDArray[np.float32]]) -> NDArray[np.float32]:
        values = read(self.layers[name] if name in self.layers else Tiles(NO_HEIGHT))
        values[values == NO_HEIGHT] = np.nan
        return values

    @property
    def storeys(self) -> Storeys:
        """Internal. The levels on which scans were taken since the map was made or loaded."""
        self._storeys = self._storeys or Storeys()
        return self._storeys

    @property
    def knows_heights(self) -> bool:
        """Internal. Whether the map has the height layers."""
        return HEIGHT_LAYERS[0] in self._layers

    def add_height_layers(self) -> None:
        """Internal. Give the map its height layers, kept where the others are, unless it has them."""
        if not self.knows_heights:
            added = {name: Tiles(NO_HEIGHT) for name in HEIGHT_LAYERS}
            if (store := next(iter(self._layers.values())).store) is not None:
                stores().attach_beside(added, store)
            self._layers = self._layers | added

    def height_tiles(self, key: TileKey) -> tuple[NDArray[np.float32], ...]:
        """Internal. One tile of each height layer, to write to."""
        return tuple(self._layers[name].tile(key) for name in HEIGHT_LAYERS)

    @classmethod
    def growing(cls, resolution: float) -> Self:
        """Internal. An empty map that sizes itself."""
        return cls._empty(Lattice(checks.number("resolution", resolution, 0)))

    @property
    def layers(self) -> Mapping[str, Tiles]:
        self._settle()
        return self._layers

    @property
    def unbounded(self) -> bool:
        """Internal. Whether the map may outgrow the whole-array properties, as one in a store may."""
        return self._unbounded

    def tile_keys(self) -> set[TileKey]:
        """Internal. The tiles that were written in any layer."""
        return set().union(*(tiles.written() for tiles in self.layers.values()))

    def labels_by_tile(self) -> Iterator[tuple[CellBox, NDArray[np.uint8]]]:
        """Internal. The cells and the labels of each written tile that meets the map."""
        tiles = map(cells_of, self.tile_keys())
        return ((cells, self._labels_in(cells)) for cells in tiles if cells.intersection(self._box).size)

    def set_thresholds(self, free: float, occupied: float) -> None:
        """Internal. Label cells by these probabilities from now on."""
        self._thresholds = belief.check_thresholds(free, occupied)

    def record_scans(self, scans: list[Any], box: CellBox, sensor_height: float = 0.0) -> None:
        """Internal. Note that these scans, posed in the grid's frame, are in the map, and grow it to hold `box`.

        `sensor_height` is their sensor's above the ground, if that is known.
        """
        self._lattice, progress = self._lattice.covering(box), self._progress
        progress.add(len(scans), max([scan.time for scan in scans]), scans[0].sensor)
        sensor = progress.path_sensor
        if poses := [scan.pose for scan in scans if scan.sensor == sensor]:
            places = Pose.stack(poses)[:, :3, 3].copy()
            if sensor_height:
                places[:, 2] -= sensor_height
            self.storeys.add(places)
            positions = places[:, :2]
            self._path.append(positions if self._pose is IDENTITY else self._pose.apply(positions))

    def append(self, progress: Progress, path: NDArray[np.float64], box: CellBox) -> None:
        """Internal. As `record_scans`, for the next piece of a recording, which was mapped elsewhere."""
        self._lattice = self._lattice.covering(box)
        self._path.append(path)
        self._progress.add(progress.n_scans, progress.time, progress.path_sensor)
        self._progress.waiting = list(progress.waiting)

    def attach(self, path: Path | None, *, unbounded: bool) -> Self:
        """Internal. Keep the tiles in a Zarr store at `path`, which only saving changes; with None, where they are."""
        if path is not None:
            stores().attach(self._layers, path)
        self._unbounded = unbounded
        return self

    def flush(self) -> None:
        """Internal. Keep memory flat, if the tiles have a store."""
        for tiles in self._layers.values():
            tiles.trim(_TILES_IN_MEMORY // (2 if self.knows_heights else len(self._layers)))

    def write_to(self, archive: Sink) -> Header:
        return super().write_to(archive) | {"thresholds": [float(threshold) for threshold in self._thresholds]}

    def _restore(self, header: Header, archive: Source) -> None:
        super()._restore(header, archive)
        self.set_thresholds(*header["thresholds"])
        if HEIGHT_LAYERS[0] in header:
            self.add_height_layers()

    def _remember(self) -> Self:
        earlier = super()._remember()
        for tiles in self._layers.values():
            tiles.backup = Tiles(float(tiles.fill))
        vars(earlier)["_layers"] = {name: tiles.backup for name, tiles in self._layers.items()}
        return earlier

    def _revert_to(self, earlier: Self) -> None:
        self._layers = {name: self._layers[name] for name in earlier.layers}  # The heights may have come since.
        for name, tiles in self._layers.items():
            tiles.restore(earlier.layers[name])
        vars(self).update({name: vars(earlier)[name] for name in ("_lattice", "_path", "_progress")})

    def check_tiles(self) -> None:
        """Internal. Raise if the tiles read from a file hold values that no such map can have."""

    @property
    def _whole(self) -> CellBox:
        """The cells of the whole-array properties."""
        check_size(self._box, self._lattice.resolution, "The whole map has", "Take a part with crop(x, y).")
        return self._box

    @abstractmethod
    def _labels_in(self, box: CellBox) -> NDArray[np.uint8]:
        """The labels of some cells."""

    def _keep_only(self, box: CellBox) -> None:
        check_size(box, self._lattice.resolution, "That part has", "Crop a smaller one.")
        self._lattice, self._unbounded = replace(self._lattice, box=box, grows=False), False
        self._storeys = None
        self._layers = {name: tiles.cropped(box) for name, tiles in self._layers.items()}
