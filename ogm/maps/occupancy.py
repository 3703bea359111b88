"""The Bayes filter's map."""

from types import MappingProxyType
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ogm.core import belief
from ogm.core.lattice import CellBox, Lattice
from ogm.core.pose import IDENTITY, Pose
from ogm.maps.base import read_only
from ogm.maps.tiled import TiledMap
from ogm.maps.tiles import Tiles


class OccupancyMap(TiledMap):
    """The log-odds that each cell is occupied.

    `LogOddsBayesFilter.map` returns one that grows to fit. Make one yourself to fix the bounds,
    and pass it as `into`. Memory follows the area observed; the array properties are read-only copies.

    Parameters
    ----------
    grid : Grid
        The cells, in the world frame.

    Examples
    --------
    >>> from ogm import Grid
    >>> empty = OccupancyMap(Grid(x=(0, 4), y=(0, 3), resolution=0.5))
    >>> empty.probability.shape, float(empty.probability_at([1.0, 2.0]))
    ((6, 8), 0.5)
    """

    kind = "occupancy"
    initial_values = MappingProxyType({"log_odds": 0.0})

    @property
    def _tiles(self) -> Tiles:
        """The one layer. Its fill value is the prior."""
        return self._layers["log_odds"]

    @classmethod
    def from_log_odds(cls, lattice: Lattice, log_odds: NDArray[np.float32], pose: Pose = IDENTITY) -> Self:
        """Internal. A map that holds `log_odds` in the lattice's box."""
        result = cls._empty(lattice)
        result._pose = pose  # noqa: SLF001
        result.layers["log_odds"].write(lattice.box, log_odds)
        return result

    def start_from(self, prior: np.float32) -> np.float32:
        """Internal. Take these log-odds as the prior, unless the map holds evidence, and return the prior in force."""
        if not self._tiles:
            self._tiles.fill = prior
        return self._tiles.fill

    def unobserved(self) -> NDArray[np.bool_]:
        return np.asarray(self.log_odds == self._tiles.fill)

    @property
    def log_odds(self) -> NDArray[np.float32]:
        """The log-odds that each cell is occupied, of ``grid.shape``."""
        return read_only(self._tiles.read(self._whole))

    @property
    def probability(self) -> NDArray[np.float32]:
        """The probability that each cell is occupied, of ``grid.shape``; the prior where nothing is known."""
        return read_only(self._tiles.read(self._whole, belief.probability_from_log_odds))

    @property
    def mass(self) -> NDArray[np.float32]:
        """The masses (free, occupied, unknown) of each cell, ``(*grid.shape, 3)``."""
        return read_only(belief.mass_from_probability(self.probability))

    def _labels_in(self, box: CellBox) -> NDArray[np.uint8]:
        return self._classify(self._tiles.read(box))

    def _classify(self, log_odds: NDArray[np.float32]) -> NDArray[np.uint8]:
        return belief.labels_from_log_odds(log_odds, self._thresholds, self._tiles.fill)

    def _probability_of(self, cells: NDArray[np.int64]) -> NDArray[np.float32]:
        return belief.probability_from_log_odds(self._tiles.at(cells))

    def _labels_of(self, cells: NDArray[np.int64]) -> NDArray[np.uint8]:
        return self._classify(self._tiles.at(cells))
