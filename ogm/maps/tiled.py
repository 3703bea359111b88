"""What the maps share that a filter adds scans to, tile by tile."""

from __future__ import annotations

import copy
from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ogm.core import belief, checks
from ogm.core.errors import OgmError
from ogm.core.grid import Grid
from ogm.core.lattice import CellBox, Lattice, check_size
from ogm.core.pose import IDENTITY
from ogm.core.scan import Sweep
from ogm.maps.base import GridMap
from ogm.maps.tiles import TileKey, Tiles, cells_of, tiles_over

#: 128 MiB of a stored map.
_TILES_IN_MEMORY = 512


@dataclass
class Progress:
    """What a filter must know of the scans so far to go on as if it had never stopped."""

    n_scans: int = 0
    #: The latest time of any scan.
    time: float | None = None
    #: The sensor whose positions make the path.
    path_sensor: str | None = None
    #: Scans that wait for their group to fill, for a model that takes several at once.
    waiting: list[Sweep] = field(default_factory=list)


class TiledMap(GridMap):
    """A map of named layers whose memory follows the area observed."""

    def __init__(self, grid: Grid) -> None:
        if not isinstance(grid, Grid):
            raise OgmError(f"{type(self).__name__} takes a Grid, not a {type(grid).__name__}.")
        self._start(Lattice.of(grid))
        check_size(self._box, grid.resolution, "The map would have", "Use a coarser resolution.")

    @staticmethod
    @abstractmethod
    def _unseen() -> dict[str, float]:
        """The layers, each with its value where nothing is known."""

    def _start(self, lattice: Lattice) -> None:
        self._lattice = lattice
        self._pose = IDENTITY
        self._path = []
        self._layers = {name: Tiles(fill) for name, fill in self._unseen().items()}
        #: Free below the first probability, occupied above the second.
        self._thresholds = (belief.FREE_THRESHOLD, belief.OCCUPIED_THRESHOLD)
        self._progress = Progress()
        #: Whether the map may outgrow the whole-array properties, as one in a store may.
        self._unbounded = False

    @classmethod
    def _empty(cls, lattice: Lattice) -> Self:
        result = cls.__new__(cls)
        result._start(lattice)
        return result

    @classmethod
    def _growing(cls, resolution: float) -> Self:
        """An empty map that sizes itself."""
        return cls._empty(Lattice(checks.number("resolution", resolution, 0)))

    @property
    def _whole(self) -> CellBox:
        """The cells of the whole-array properties."""
        check_size(self._box, self._lattice.resolution, "The whole map has", "Take a part with crop(x, y).")
        return self._box

    def _keys(self) -> set[TileKey]:
        return set().union(*(tiles.written() for tiles in self._layers.values()))

    def _trim(self) -> None:
        """Keep memory flat, if the tiles have a store."""
        for tiles in self._layers.values():
            tiles.trim(_TILES_IN_MEMORY // len(self._layers))

    @abstractmethod
    def _labels_in(self, box: CellBox) -> NDArray[np.uint8]:
        """The labels of some cells."""

    @property
    def labels(self) -> NDArray[np.uint8]:
        """The `Cell` of each cell, of ``grid.shape``, by the thresholds of the filter that made the map."""
        # Tile by tile, which takes no more memory than the result.
        whole = self._whole
        labels = np.full(whole.shape, belief.Cell.UNKNOWN, dtype=np.uint8)
        for key in self._keys():
            if (cells := cells_of(key).intersection(whole)).size:
                labels[cells.within(whole)] = self._labels_in(cells)
        return read_only(labels)

    def _note(self, scans: list[Any]) -> None:
        """Record that these scans, posed in the grid's frame, are in the map."""
        progress = self._progress
        progress.n_scans += len(scans)
        latest = max([scan.time for scan in scans])
        progress.time = latest if progress.time is None else max(progress.time, latest)
        if progress.path_sensor is None:
            progress.path_sensor = scans[0].sensor
        poses = [scan.pose.matrix for scan in scans if scan.sensor == progress.path_sensor]
        if poses:
            positions = np.concatenate(poses).reshape(-1, 4, 4)[:, :2, 3].copy()
            self._path.append(positions if self._pose is IDENTITY else self._pose.apply(positions))

    def _cropped(self, box: CellBox) -> Self:
        check_size(box, self._lattice.resolution, "That part has", "Crop a smaller one.")
        part = self._empty(replace(self._lattice, box=box, grows=False))
        for name, tiles in self._layers.items():
            part._layers[name].fill = tiles.fill
            for key, _, _ in tiles_over(box):
                if key in tiles:
                    part._layers[name].write(cells := cells_of(key).intersection(box), tiles.read(cells))
        part._pose = self._pose
        part._thresholds = self._thresholds
        part._path = list(self._path)
        part._progress = copy.deepcopy(self._progress)
        return part


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Writing to a copy would be lost without a word."""
    array.flags.writeable = False
    return array
