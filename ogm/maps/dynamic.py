"""The dynamic grid's map."""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core import belief, checks
from ogm.core.errors import OgmError
from ogm.core.grid import Grid
from ogm.core.lattice import CellBox, Lattice, check_size
from ogm.core.pose import IDENTITY
from ogm.maps.base import GridMap
from ogm.maps.dynamic_state import State, labels_of, three_masses
from ogm.maps.moving_objects import MovingObject, find_objects
from ogm.maps.tiled import Progress, read_only

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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


class DynamicMap(GridMap):
    """What is free, static, moving and unknown at one time, with a velocity in each moving cell.

    `DynamicGridMap` returns maps that follow the sensor. Make one yourself to fix the bounds in the world, and
    pass it as `into`. ``Cell.DYNAMIC`` in `labels` means "is moving". `path` holds the last 1000 positions.

    Parameters
    ----------
    grid : Grid
        The cells, in the world frame.

    Examples
    --------
    >>> empty = DynamicMap(Grid(x=(0, 4), y=(0, 3), resolution=0.5))
    >>> float(empty.masses.unknown.min()), empty.velocity.shape, empty.objects()
    (1.0, (6, 8, 2), [])
    """

    def __init__(self, grid: Grid) -> None:
        if not isinstance(grid, Grid):
            raise OgmError(f"DynamicMap takes a Grid, not a {type(grid).__name__}.")
        self._lattice = Lattice.of(grid)
        check_size(self._lattice.box, grid.resolution, "The map would have", "Use a coarser resolution.")
        self._pose = IDENTITY
        self._path = []
        self._state = State.unknown(grid.shape)
        #: Its `n_scans` counts cycles, and its `path_sensor` is the one that the grid follows.
        self._progress = Progress()
        #: Whether the grid moves with the sensor. Its box then starts at the cell nearest to the sensor's (x, y).
        self._follows = False
        #: When the sensor that is followed was last heard.
        self._followed_at: float | None = None
        self._drive: str | None = None
        #: With the number of the cycle, this fixes all random numbers.
        self._seed: int | None = None

    @property
    def time(self) -> float | None:
        """The time in seconds that the map shows; None before the first scan."""
        return self._progress.time

    @property
    def masses(self) -> DynamicMasses:
        """The six masses by name, as in ``masses.static``."""
        known = self._state.masses
        return DynamicMasses(*(read_only(layer) for layer in (*known, np.maximum(1 - known.sum(axis=0), 0))))

    @property
    def mass(self) -> NDArray[np.float32]:
        """The masses (free, occupied, unknown), ``(*grid.shape, 3)``. Passable ground with nothing on it is free."""
        return read_only(three_masses(self._state.masses))

    @property
    def probability(self) -> NDArray[np.float32]:
        """The probability that each cell is occupied, by something static or moving, of ``grid.shape``."""
        return read_only(belief.probability_from_mass(self.mass))

    @property
    def labels(self) -> NDArray[np.uint8]:
        """The `Cell` of each cell, of ``grid.shape``. ``DYNAMIC`` is what moves now; a parked car is ``OCCUPIED``."""
        return read_only(labels_of(self._state.masses))

    @property
    def velocity(self) -> NDArray[np.float32]:
        """The (x, y) velocity in m/s on the world's axes, ``(*grid.shape, 2)``; 0 in cells that are not dynamic."""
        return self._dense([0, 1])

    @property
    def velocity_covariance(self) -> NDArray[np.float32]:
        """The covariance of `velocity` in (m/s)², ``(*grid.shape, 2, 2)``; 0 in cells that are not dynamic."""
        return self._dense([2, 3, 3, 4]).reshape(*self._box.shape, 2, 2)

    @property
    def velocity_std(self) -> NDArray[np.float32]:
        """The standard deviations of `velocity` in m/s, ``(*grid.shape, 2)``; 0 in cells that are not dynamic."""
        return read_only(np.sqrt(self._dense([2, 4])))

    def velocity_at(self, xy: ArrayLike) -> NDArray[np.float32]:
        """The velocity at world positions (..., 2), with shape (..., 2); 0 outside the map."""
        cells, inside = self._locate(xy)
        velocity = np.zeros((*inside.shape, 2), dtype=np.float32)
        moving, moments = self._moving()
        if len(moving):
            wanted = self._flat(cells[inside])
            at = np.searchsorted(moving, wanted).clip(max=len(moving) - 1)
            velocity[inside] = np.where((moving[at] == wanted)[:, None], moments[at, :2], 0)
        return velocity

    def objects(self, *, min_cells: int = 2, max_gap: float = 1.5) -> list[MovingObject]:
        """The moving things, as boxes round dynamic cells that lie together and move alike; the largest first.

        Parameters
        ----------
        min_cells : int
            Smaller groups are left out.
        max_gap : float
            Cells up to this many metres apart can belong together.
        """
        min_cells, max_gap = checks.count("min_cells", min_cells), checks.number("max_gap", max_gap, 0)
        cells, moments = self._moving()
        centres = self.grid.centre_of(np.stack(np.divmod(cells, self._box.shape[1]), axis=-1))
        return find_objects(centres, moments.astype(np.float64), self._lattice.resolution, min_cells, max_gap)

    def plot(self, ax: Axes | None = None, *, view: str = "masses") -> Axes:
        """Draw the map, its moving things and the path driven, with axes in metres, into `ax` or a new figure.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        view : {"masses", "velocity"}
            Wei's colours (free green, static red, dynamic blue), or each moving cell's velocity on a colour wheel.
        """
        from ogm.maps.plotting.dynamic import plot_dynamic

        return plot_dynamic(self, ax, view)

    def _moving(self) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
        """The flat indices of the dynamic cells, and the moments of their velocities."""
        state = self._state
        dynamic = labels_of(state.masses.reshape(5, -1)[:, state.cells]) == belief.Cell.DYNAMIC
        return state.cells[dynamic], state.moments[dynamic]

    def _dense(self, columns: list[int]) -> NDArray[np.float32]:
        cells, moments = self._moving()
        layer = np.zeros((self._box.size, len(columns)), dtype=np.float32)
        layer[cells] = moments[:, columns]
        return read_only(layer.reshape(*self._box.shape, -1))

    def _flat(self, cells: NDArray[np.int64]) -> NDArray[np.int64]:
        box = self._box
        return (cells[:, 0] - box.row_low) * box.shape[1] + cells[:, 1] - box.column_low

    def _masses_of(self, cells: NDArray[np.int64]) -> NDArray[np.float32]:
        return self._state.masses.reshape(5, -1)[:, self._flat(cells)]

    def _probability_of(self, cells: NDArray[np.int64]) -> NDArray[np.float32]:
        return belief.probability_from_mass(three_masses(self._masses_of(cells)))

    def _labels_of(self, cells: NDArray[np.int64]) -> NDArray[np.uint8]:
        return labels_of(self._masses_of(cells))

    def _snapshot(self) -> Self:
        """An independent map. It shares the state, which no cycle writes to."""
        twin = copy.copy(self)
        twin._path = list(self._path)
        twin._progress = replace(self._progress, waiting=list(self._progress.waiting))
        return twin

    def _cropped(self, box: CellBox) -> Self:
        part = self._snapshot()
        part._lattice, part._follows = replace(self._lattice, box=box), False
        part._state = self._state.cropped(box, self._box, self._lattice.resolution)
        return part
