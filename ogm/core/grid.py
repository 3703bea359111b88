"""The geometry of grids: the one home of the arithmetic between positions and cells."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core import checks
from ogm.core.errors import OgmError

#: A position this share of a cell below an edge counts as on it: 0.15 / 0.05 is 2.9999999999999996.
EDGE_TOLERANCE = 1e-9
#: Stands for the index of a position that is not finite, or absurdly far away.
_FAR = 2.0**60


def cell_index(position: ArrayLike, low: ArrayLike, step: ArrayLike) -> NDArray[np.int64]:
    """The index along one axis of the half-open cell that holds each position."""
    with np.errstate(over="ignore"):
        index = np.floor((np.asarray(position, dtype=np.float64) - low) / step + EDGE_TOLERANCE)
    return np.clip(np.nan_to_num(index, nan=-_FAR), -_FAR, _FAR).astype(np.int64)


def as_xy(xy: ArrayLike) -> NDArray[np.float64]:
    """Positions as (..., 2); a z is dropped."""
    xy = np.asarray(xy, dtype=np.float64)
    if xy.shape[-1:] not in ((2,), (3,)):
        raise OgmError(f"Positions must have shape (..., 2), as (x, y), not {xy.shape}.")
    return xy[..., :2]


@dataclass(frozen=True)
class Grid:
    """A rectangle of square, half-open cells. Arrays on it are ``[row, column] = [y, x]``, lowest y first.

    Parameters
    ----------
    x, y : (float, float)
        Lower and upper edge in metres. An upper edge is moved up to the next whole cell.
    resolution : float
        The side of a cell in metres.

    Examples
    --------
    >>> grid = Grid(x=(0, 86), y=(-10, 10), resolution=0.4)
    >>> grid.shape
    (50, 215)
    >>> grid.cell_at([1.0, -9.9])
    array([0, 2])
    """

    x: tuple[float, float]
    y: tuple[float, float]
    resolution: float

    def __post_init__(self) -> None:
        resolution = checks.number("resolution", self.resolution, 0)
        object.__setattr__(self, "resolution", resolution)
        for axis in ("x", "y"):
            low, high = checks.interval(axis, getattr(self, axis))
            cells = checks.number(
                f"The number of cells along {axis}", (high - low) / resolution, high=2.0**53
            )
            if abs(cells - round(cells)) > 1e-4 or cells < 0.5:
                high = low + math.ceil(cells) * resolution
            object.__setattr__(self, axis, (low, high))

    @property
    def shape(self) -> tuple[int, int]:
        """The number of (rows, columns)."""
        return round((self.y[1] - self.y[0]) / self.resolution), round(
            (self.x[1] - self.x[0]) / self.resolution
        )

    def cell_at(self, xy: ArrayLike) -> NDArray[np.int64]:
        """The (row, column) of each position, (..., 2). Positions outside give indices outside `shape`."""
        return cell_index(as_xy(xy)[..., ::-1], (self.y[0], self.x[0]), self.resolution)

    def centre_of(self, cell: ArrayLike) -> NDArray[np.float64]:
        """The (x, y) of the centre of each (row, column), (..., 2)."""
        return (np.asarray(cell)[..., ::-1] + 0.5) * self.resolution + (self.x[0], self.y[0])

    def centres(self) -> NDArray[np.float64]:
        """The (x, y) of every cell's centre, ``(*shape, 2)``."""
        return self.centre_of(np.moveaxis(np.indices(self.shape), 0, -1))

    def contains(self, xy: ArrayLike) -> NDArray[np.bool_]:
        """Whether each position, (..., 2), lies in a cell."""
        cell = self.cell_at(xy)
        return np.asarray(((cell >= 0) & (cell < self.shape)).all(axis=-1))
