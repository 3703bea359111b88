"""The map of Dempster-Shafer fusion."""

from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core import belief
from ogm.core.errors import OgmError
from ogm.core.lattice import CellBox
from ogm.maps.base import read_only
from ogm.maps.tiled import TiledMap
from ogm.maps.tiles import cells_of

MASS_LAYERS = ("free", "occupied", "unknown")


class EvidentialMap(TiledMap):
    """The belief masses of each cell, and how much the evidence for it has been in conflict.

    `DempsterShaferFusion.map` returns one that grows to fit. Make one yourself to fix the bounds,
    and pass it as `into`. Memory follows the area observed; the array properties are read-only copies.

    Parameters
    ----------
    grid : Grid
        The cells, in the world frame.

    Examples
    --------
    >>> from ogm import Grid
    >>> empty = EvidentialMap(Grid(x=(0, 4), y=(0, 3), resolution=0.5))
    >>> empty.mass[0, 0], empty.conflict.shape
    (array([0., 0., 1.], dtype=float32), (6, 8))
    """

    kind = "evidential"
    # Unknown is kept, since 1 - free - occupied would lose it to rounding when it is small.
    initial_values = MappingProxyType({"free": 0.0, "occupied": 0.0, "unknown": 1.0, "conflict": 0.0})

    @property
    def mass(self) -> NDArray[np.float32]:
        """The masses (free, occupied, unknown) of each cell, ``(*grid.shape, 3)``."""
        mass = np.empty((*self._whole.shape, 3), dtype=np.float32)
        for i, name in enumerate(MASS_LAYERS):
            mass[..., i] = self._read(name)
        return read_only(mass)

    @property
    def conflict(self) -> NDArray[np.float32]:
        """From 0 to 1, of ``grid.shape``: high where sensors disagree or the world has changed."""
        return read_only(self._read("conflict"))

    @property
    def probability(self) -> NDArray[np.float32]:
        """The probability that each cell is occupied, occupied + unknown / 2, of ``grid.shape``."""
        return read_only(belief.probability_between(self._read("free"), self._read("occupied")))

    def _labels_in(self, box: CellBox) -> NDArray[np.uint8]:
        free, occupied = (self._layers[name].read(box) for name in ("free", "occupied"))
        return belief.labels_from_probability(belief.probability_between(free, occupied), self._thresholds)

    def conflict_at(self, xy: ArrayLike) -> NDArray[np.float32]:
        """The conflict at world positions (..., 2), with shape (...); 0 outside the map."""
        return self._values_at(xy, self._layers["conflict"].at, np.float32(0))

    def check_tiles(self) -> None:
        if {name: self._layers[name].fill for name in self.initial_values} != self.initial_values:
            raise OgmError("its cells that were never seen are not unknown")
        for key in self.tile_keys():
            cells = {name: self._layers[name].read(cells_of(key)) for name in self.initial_values}
            in_range = all(values.min() >= 0 and values.max() <= 1 for values in cells.values())
            if not in_range or np.abs(sum(cells[name] for name in MASS_LAYERS) - 1).max() > 1e-3:
                raise OgmError(f"tile {list(key)} holds values outside 0 to 1, or masses that do not sum to 1")

    def _read(self, name: str) -> NDArray[np.float32]:
        return self._layers[name].read(self._whole)

    def _probability_of(self, cells: NDArray[np.int64]) -> NDArray[np.float32]:
        return belief.probability_between(self._layers["free"].at(cells), self._layers["occupied"].at(cells))

    def _labels_of(self, cells: NDArray[np.int64]) -> NDArray[np.uint8]:
        return belief.labels_from_probability(self._probability_of(cells), self._thresholds)
