"""What a sensor model says of each cell."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid, Grid, PolarGrid
from ogm.core.lattice import CellBox, Lattice
from ogm.core.pose import IDENTITY, Pose
from ogm.core.resample import corners, source_cells, take
from ogm.kernels.evidence import all_valid, count_valid

_UNKNOWN = (0.0, 0.0, 1.0)


class Measurement:
    """The evidence of one window of scans: what a sensor model's ``measure(window, like)`` returns.

    Parameters
    ----------
    mass : ``(*grid.shape, 3)`` array
        (free, occupied, unknown) for each cell, not negative and summing to 1.
    grid : Grid or PolarGrid
        The cells: `like`, cells aligned with it, or a grid of the model's own.
    pose : Pose
        Where `grid` lies in the frame of the scans' poses: ``Pose()`` for `like`, the scan's pose for a
        grid round the sensor. Only its x, y and yaw count.
    dynamic : ``grid.shape`` array, optional
        The part of the occupied mass that belongs to things that move, or can.
    radial_velocity : ``grid.shape`` array, optional
        m/s, positive away from the sensor, with the sensor's own motion removed; NaN where there is none.

    Examples
    --------
    >>> grid = Grid(x=(0, 2), y=(0, 1), resolution=1.0)
    >>> Measurement([[(0.2, 0.0, 0.8), (0.0, 0.4, 0.6)]], grid, Pose()).mass.shape
    (1, 2, 3)
    """

    def __init__(
        self,
        mass: ArrayLike,
        grid: AnyGrid,
        pose: Pose = IDENTITY,
        *,
        dynamic: ArrayLike | None = None,
        radial_velocity: ArrayLike | None = None,
    ) -> None:
        if not isinstance(grid, Grid | PolarGrid) or not isinstance(pose, Pose):
            raise OgmError(f"A Measurement takes a Grid or PolarGrid and a Pose, not {grid!r} and {pose!r}.")
        self.grid = grid
        self.pose = pose.levelled()
        self.mass = _layer("mass", mass, (*grid.shape, 3))
        if not all_valid(self.mass.reshape(-1)):
            cell = divmod(count_valid(self.mass.reshape(-1, 3)), grid.shape[1])
            raise OgmError(f"Masses must not be negative and must sum to 1, but cell {cell} has {self.mass[cell]}.")
        self.dynamic = None if dynamic is None else _layer("dynamic", dynamic, grid.shape)
        if self.dynamic is not None and not ((self.dynamic >= 0) & (self.dynamic <= self.mass[..., 1] + 1e-5)).all():
            raise OgmError("dynamic is a part of the occupied mass, so it must lie between 0 and that mass.")
        self.radial_velocity = (
            None if radial_velocity is None else _layer("radial_velocity", radial_velocity, grid.shape)
        )

    def __repr__(self) -> str:
        return f"<Measurement on {self.grid} at {self.pose}>"


def resampled(measurement: Measurement, grid: AnyGrid) -> Measurement:
    """The measurement on `grid`, which lies at the identity. Where cells merge, the most occupied one wins."""
    if measurement.grid == grid and measurement.pose == IDENTITY:
        return measurement
    mass, dynamic, velocity = measurement.mass, measurement.dynamic, measurement.radial_velocity
    chosen = source_cells(measurement.grid, grid, measurement.pose, mass[..., 1] - mass[..., 0], 0.0)
    return Measurement(
        take(mass, chosen, _UNKNOWN),
        grid,
        dynamic=None if dynamic is None else take(dynamic, chosen, 0.0),
        radial_velocity=None if velocity is None else take(velocity, chosen, np.nan),
    )


def box_under(measurement: Measurement, lattice: Lattice) -> CellBox:
    """The cells of a lattice on which a measurement may say something, within the lattice's bounds if it has any."""
    points = corners(measurement.grid, measurement.pose)
    low, high = points.min(axis=0), points.max(axis=0)
    hair = np.minimum(1e-4 * lattice.resolution, (high - low) / 2)  # The grid's edges may be the lattice's.
    box = lattice.box_around([low + hair, high - hair])
    return box if lattice.grows else box.intersection(lattice.box)


def _layer(name: str, values: ArrayLike, shape: tuple[int, ...]) -> NDArray[np.float32]:
    layer = np.ascontiguousarray(values, dtype=np.float32)
    if layer.shape != shape:
        raise OgmError(f"{name} must have shape {shape} to match the grid, not {layer.shape}.")
    return layer
