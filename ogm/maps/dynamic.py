"""The dynamic grid's map."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import IO, TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core import belief, checks
from ogm.core.errors import OgmError
from ogm.core.grid import Grid
from ogm.core.lattice import CellBox, Lattice
from ogm.core.pose import Pose
from ogm.core.scan import Sweep
from ogm.core.seeds import RandomState, seed_from
from ogm.core.sensors import sensors_named
from ogm.maps.base import GridMap, read_only
from ogm.maps.dynamic_state import DynamicMasses, State, labels_of, three_masses
from ogm.maps.formats.archive import Sink, Source
from ogm.maps.formats.dynamic_parts import read_state, write_state
from ogm.maps.formats.parts import Header
from ogm.maps.moving_objects import MovingObject, find_objects

if TYPE_CHECKING:
    from matplotlib.axes import Axes


# After so many seconds without the sensor that the grid follows, another takes over.
_SENSOR_TIMEOUT = 1.0
# The grid stays until the sensor is this many cells from its place, so a standing one's noise does not move it.
_HYSTERESIS = 0.75
_PATH_LENGTH = 1000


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

    kind = "dynamic"

    def _start(self, lattice: Lattice) -> None:
        super()._start(lattice)  # Here the progress counts cycles, and its path sensor is the one that is followed.
        self._state = State.unknown(lattice.box.shape)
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
        return self.progress.time

    @property
    def masses(self) -> DynamicMasses:
        """The six masses by name, as in ``masses.static``."""
        known = self.state.masses
        return DynamicMasses(*(read_only(layer) for layer in (*known, np.maximum(1 - known.sum(axis=0), 0))))

    @property
    def mass(self) -> NDArray[np.float32]:
        """The masses (free, occupied, unknown), ``(*grid.shape, 3)``. Passable ground with nothing on it is free."""
        return read_only(three_masses(self.state.masses))

    @property
    def probability(self) -> NDArray[np.float32]:
        """The probability that each cell is occupied, by something static or moving, of ``grid.shape``."""
        return read_only(belief.probability_from_mass(self.mass))

    @property
    def labels(self) -> NDArray[np.uint8]:
        """The `Cell` of each cell, of ``grid.shape``. ``DYNAMIC`` is what moves now; a parked car is ``OCCUPIED``."""
        return read_only(labels_of(self.state.masses))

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
        return self._values_at(xy, self._velocity_of, np.zeros(2, np.float32))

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

    def write_picture(self, stream: IO[bytes]) -> None:
        from ogm.maps.plotting import dynamic

        dynamic.write_picture(self, stream)

    @classmethod
    def following(cls, extent: Grid) -> Self:
        """Internal. An empty map that moves with the sensor, and covers `extent` round it."""
        result = cls(extent)
        result._follows = True
        return result

    @property
    def state(self) -> State:
        """Internal. The masses, particles and recent measurements."""
        self._settle()
        return self._state

    @property
    def drive(self) -> str | None:
        """Internal. The drive of the last scan."""
        return self._drive

    def snapshot(self) -> Self:
        """Internal. An independent map. It shares the state, which no cycle writes to."""
        return self._shallow_copy()

    def seed(self, random_state: RandomState) -> int:
        """Internal. The map's seed. Only the first call draws it from `random_state`."""
        if self._seed is None:
            self._seed = seed_from(random_state)
        return self._seed

    def is_led_by(self, scan: Sweep, reference: str | None) -> bool:
        """Internal. Whether the grid follows this scan's sensor. It keeps to one, as sensors lie far apart."""
        current = self._progress.path_sensor
        if current is None or self._followed_at is None or scan.time - self._followed_at > _SENSOR_TIMEOUT:
            return True
        wanted = [] if reference is None else sensors_named(reference, [current, scan.sensor])
        return scan.sensor in (current, *wanted[:1])

    def lattice_round(self, pose: Pose, number: int, *, exactly: bool) -> Lattice:
        """Internal. The lattice for scan `number`, at `pose`: moved by whole cells, if the map follows its sensor."""
        if not self._follows:
            return self._lattice
        box, place = self._box, (pose.y / self._lattice.resolution, pose.x / self._lattice.resolution)
        if math.hypot(*place) > 2.0**36:
            raise OgmError(f"Scan {number} lies at ({pose.x:g}, {pose.y:g}), too far out. Check its pose.")
        row, column = (
            round(wanted) if exactly or abs(wanted - current) > _HYSTERESIS else current
            for wanted, current in zip(place, (box.row_low, box.column_low), strict=True)
        )
        return replace(self._lattice, box=CellBox(row, row + box.shape[0], column, column + box.shape[1]))

    def advance(self, state: State, lattice: Lattice, scan: Sweep, *, leads: bool, restarts: bool) -> None:
        """Internal. Take on the result of the cycle for `scan`. If it `restarts` the map, the old time and path go."""
        self._state, self._lattice, self._drive = state, lattice, scan.drive
        if restarts:
            self._progress.time, self._path = None, []
        self._progress.add(1, scan.time, scan.sensor)
        if leads:
            pose = scan.known_pose()
            self._progress.path_sensor, self._followed_at = scan.sensor, self.time
            self._path = [np.append(self.path[1 - _PATH_LENGTH :], [(pose.x, pose.y)], axis=0)]

    def write_to(self, archive: Sink) -> Header:
        own = {"follows": self._follows, "followed_at": self._followed_at, "drive": self._drive, "seed": self._seed}
        return super().write_to(archive) | write_state(self._state, archive) | own

    def _restore(self, header: Header, archive: Source) -> None:
        super()._restore(header, archive)
        self._state = read_state(self._lattice, header, archive)
        self._follows, self._drive = bool(header["follows"]), header["drive"]
        if header["followed_at"] is not None:
            self._followed_at = checks.number("followed_at", header["followed_at"])
        if header["seed"] is not None:
            self._seed = checks.count("seed", header["seed"], 0)

    def _moving(self) -> tuple[NDArray[np.int64], NDArray[np.float32]]:
        """The flat indices of the dynamic cells, and the moments of their velocities."""
        state = self.state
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

    def _velocity_of(self, cells: NDArray[np.int64]) -> NDArray[np.float32]:
        (moving, moments), wanted = self._moving(), self._flat(cells)
        at = np.searchsorted(moving, wanted).clip(max=len(moving) - 1)
        return np.where((moving[at] == wanted)[:, None], moments[at, :2], 0) if len(moving) else np.zeros(2, np.float32)

    def _masses_of(self, cells: NDArray[np.int64]) -> NDArray[np.float32]:
        return self.state.masses.reshape(5, -1)[:, self._flat(cells)]

    def _probability_of(self, cells: NDArray[np.int64]) -> NDArray[np.float32]:
        return belief.probability_from_mass(three_masses(self._masses_of(cells)))

    def _labels_of(self, cells: NDArray[np.int64]) -> NDArray[np.uint8]:
        return labels_of(self._masses_of(cells))

    def _keep_only(self, box: CellBox) -> None:
        self._state = self._state.cropped(box, self._box, self._lattice.resolution)
        self._lattice, self._follows = replace(self._lattice, box=box), False
