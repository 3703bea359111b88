"""What a dynamic grid carries from one cycle to the next. A cycle makes new arrays, so maps can share the old ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.core import belief
from ogm.core.lattice import CellBox

#: The occupied mass above which a cell is labelled occupied, if nothing speaks for free.
OCCUPIED_MASS = 2 * belief.OCCUPIED_THRESHOLD - 1
#: Directions in a `Frame`'s horizon.
N_BEARINGS = 720


class DynamicMasses(NamedTuple):
    """The six masses of a dynamic grid, each an array of ``grid.shape``. They sum to 1."""

    #: Seen free in this cycle.
    free: NDArray[np.float32]
    static: NDArray[np.float32]
    dynamic: NDArray[np.float32]
    #: Occupied, but not known to stand or to move.
    static_or_dynamic: NDArray[np.float32]
    #: Seen free earlier: passable ground, on which something may have moved since.
    free_or_dynamic: NDArray[np.float32]
    unknown: NDArray[np.float32]


class Frame(NamedTuple):
    """One past measurement without Doppler, to match later ones against."""

    sensor: str
    time: float
    #: The lattice's (column, row) of the first cell of `field`.
    corner: tuple[int, int]
    #: Where the sensor was, (x, y) in cells from that corner.
    viewpoint: tuple[float, float]
    #: Positive near occupied cells, negative in free ones, else 0.
    field: NDArray[np.int8]
    #: The distance in cells to the nearest occupied cell in each direction.
    horizon: NDArray[np.float32]
    #: The (x, y) in cells, and the number of cells, of each segment that was not plainly standing.
    segments: NDArray[np.float64]
    #: Of a 3-D lidar: its range image (see `ogm.kernels.range_image`), and its z in the world.
    ranges: NDArray[np.uint16] | None = None
    height: float | None = None


@dataclass(frozen=True)
class State:
    """The masses, the particles and the recent measurements. Positions are metres from the grid's lower corner."""

    #: (5, rows, columns): free, static, dynamic, static or dynamic, free or dynamic. The rest is unknown.
    masses: NDArray[np.float32]
    #: (n, 5): x, y, velocity x, velocity y, and the particle's share of its cell's dynamic mass.
    #: A cycle leaves them in Fortran order, as its kernels take them.
    particles: NDArray[np.float32] = field(default_factory=lambda: np.empty((0, 5), np.float32))
    #: The flat indices, ascending, of the cells that have a velocity.
    cells: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))
    #: For each of `cells`: velocity x and y, and the covariance's xx, xy and yy.
    moments: NDArray[np.float32] = field(default_factory=lambda: np.empty((0, 5), np.float32))
    #: Newest first.
    frames: tuple[Frame, ...] = ()
    #: Recent Doppler detections that may have moved, (n, 6): x, y, the unit ray, radial velocity, age.
    echoes: NDArray[np.float64] = field(default_factory=lambda: np.empty((0, 6)))
    #: The three height layers of `ogm.kernels.heights`, by the key of each tile of the lattice.
    heights: Mapping[tuple[int, int], NDArray[np.float32]] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update({"heights": {}} | state)  # Pickles of version 0.1.0 have none.

    @classmethod
    def unknown(cls, shape: tuple[int, int]) -> State:
        """The state before any measurement."""
        return cls(np.zeros((5, *shape), np.float32))

    def cropped(self, box: CellBox, outer: CellBox, resolution: float) -> State:
        """The part in `box` of a state that covers `outer`."""
        rows, columns = box.within(outer)
        offset = np.array([columns.start, rows.start]) * resolution
        particles, echoes = self.particles.copy(), self.echoes.copy()
        particles[:, :2] -= offset
        echoes[:, :2] -= offset
        inside = ((particles[:, :2] >= 0) & (particles[:, :2] < np.multiply(box.shape[::-1], resolution))).all(axis=1)
        row, column = np.divmod(self.cells, outer.shape[1])
        kept = (row >= rows.start) & (row < rows.stop) & (column >= columns.start) & (column < columns.stop)
        return replace(
            self,
            masses=self.masses[:, rows, columns].copy(),
            particles=particles[inside],
            cells=((row - rows.start) * box.shape[1] + column - columns.start)[kept],
            moments=self.moments[kept],
            echoes=echoes,
        )


def three_masses(masses: NDArray[np.float32]) -> NDArray[np.float32]:
    """(5, ...) masses as (..., 3): free, occupied, unknown. Passable ground counts as free until something is on it."""
    free, static, dynamic, either, passable = masses
    occupied = np.minimum(static + dynamic + either, 1)
    free = np.minimum(free + passable * np.maximum(1 - occupied / OCCUPIED_MASS, 0), 1 - occupied)
    return np.stack([free, occupied, np.maximum(1 - occupied - free, 0)], axis=-1)


def labels_of(masses: NDArray[np.float32]) -> NDArray[np.uint8]:
    """The labels of (5, ...) masses. An occupied cell is dynamic if more than half of its occupied mass is."""
    probability = belief.probability_from_mass(three_masses(masses))
    labels = belief.labels_between(probability, belief.FREE_THRESHOLD, belief.OCCUPIED_THRESHOLD)
    _, static, dynamic, either, _ = masses
    labels[(labels == belief.Cell.OCCUPIED) & (dynamic > static + either)] = belief.Cell.DYNAMIC
    return labels
