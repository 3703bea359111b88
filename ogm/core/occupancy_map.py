"""The Bayes filter's map."""

from __future__ import annotations

import copy
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ogm.core import belief, checks
from ogm.core.errors import OgmError
from ogm.core.grid import Grid
from ogm.core.grid_map import GridMap
from ogm.core.lattice import Lattice, check_size
from ogm.core.pose import IDENTITY, Pose
from ogm.core.scan import Sweep
from ogm.core.tiles import CellBox, Tiles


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


class OccupancyMap(GridMap):
    """The log-odds that each cell is occupied.

    `LogOddsBayesFilter.map` returns one that grows to fit. Make one yourself to fix the bounds,
    and pass it as `into`. Memory follows the area observed; the array properties are read-only copies.

    Parameters
    ----------
    grid : Grid
        The cells, in the world frame.

    Examples
    --------
    >>> empty = OccupancyMap(Grid(x=(0, 4), y=(0, 3), resolution=0.5))
    >>> empty.probability.shape, float(empty.probability_at([1.0, 2.0]))
    ((6, 8), 0.5)
    """

    def __init__(self, grid: Grid) -> None:
        if not isinstance(grid, Grid):
            raise OgmError(f"OccupancyMap takes a Grid, not a {type(grid).__name__}.")
        self._start(Lattice.of(grid))

    def _start(self, lattice: Lattice) -> None:
        check_size(lattice.box, lattice.resolution, "The map would have", "Use a coarser resolution.")
        self._lattice = lattice
        self._pose = IDENTITY
        self._path = []
        #: Its fill value is the prior.
        self._tiles = Tiles(0.0)
        #: Free below the first probability, occupied above the second.
        self._thresholds = (belief.FREE_THRESHOLD, belief.OCCUPIED_THRESHOLD)
        self._progress = Progress()

    @classmethod
    def _growing(cls, resolution: float) -> Self:
        """An empty map that sizes itself."""
        return cls._on(Lattice(checks.number("resolution", resolution, 0)))

    @classmethod
    def _on(
        cls,
        lattice: Lattice,
        log_odds: NDArray[np.float32] | None = None,
        *,
        pose: Pose = IDENTITY,
        prior_log_odds: float = 0.0,
    ) -> Self:
        """A map on `lattice`, holding `log_odds` in the lattice's box."""
        result = cls.__new__(cls)
        result._start(lattice)
        result._pose = pose
        result._tiles = Tiles(prior_log_odds)
        if log_odds is not None:
            result._tiles.write(lattice.box, log_odds)
        return result

    @property
    def log_odds(self) -> NDArray[np.float32]:
        """The log-odds that each cell is occupied, of ``grid.shape``."""
        return _read_only(self._tiles.read(self._box))

    @property
    def probability(self) -> NDArray[np.float32]:
        """The probability that each cell is occupied, of ``grid.shape``; the prior where nothing is known."""
        return _read_only(belief.probability_from_log_odds(self.log_odds))

    @property
    def mass(self) -> NDArray[np.float32]:
        """The masses (free, occupied, unknown) of each cell, ``(*grid.shape, 3)``."""
        return _read_only(belief.mass_from_probability(self.probability))

    @property
    def labels(self) -> NDArray[np.uint8]:
        """The `Cell` of each cell, of ``grid.shape``, by the thresholds of the filter that made the map."""
        return _read_only(self._classify(self.log_odds))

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
            positions = np.array(poses)[:, :2, 3].copy()
            self._path.append(positions if self._pose is IDENTITY else self._pose.apply(positions))

    def _classify(self, log_odds: NDArray[np.float32]) -> NDArray[np.uint8]:
        return belief.labels_from_log_odds(log_odds, self._thresholds, self._tiles.fill)

    def _probability_of(self, cells: NDArray[np.int64]) -> NDArray[np.float32]:
        return belief.probability_from_log_odds(self._tiles.at(cells))

    def _labels_of(self, cells: NDArray[np.int64]) -> NDArray[np.uint8]:
        return self._classify(self._tiles.at(cells))

    def _cropped(self, box: CellBox) -> Self:
        lattice = replace(self._lattice, box=box, grows=False)
        part = self._on(lattice, self._tiles.read(box), pose=self._pose, prior_log_odds=float(self._tiles.fill))
        part._thresholds = self._thresholds
        part._path = list(self._path)
        part._progress = copy.deepcopy(self._progress)
        return part


def _read_only(array: NDArray[Any]) -> NDArray[Any]:
    """Writing to a copy would be lost without a word."""
    array.flags.writeable = False
    return array
