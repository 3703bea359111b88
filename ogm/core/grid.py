"""The geometry of grids: the one home of the arithmetic between positions and cells."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.kernels.layout import EDGE_TOLERANCE

#: Stands for the index of a position that is not finite, or absurdly far away.
_FAR = 2.0**60


def cell_index(position: ArrayLike, low: ArrayLike, step: ArrayLike) -> NDArray[np.int64]:
    """The index along one axis of the half-open cell that holds each position."""
    with np.errstate(over="ignore"):
        index = np.floor(np.subtract(position, low, dtype=np.float64) / np.asarray(step) + EDGE_TOLERANCE)
    return np.clip(np.nan_to_num(index, nan=-_FAR), -_FAR, _FAR).astype(np.int64)


def as_xy(xy: ArrayLike) -> NDArray[np.float64]:
    """Positions as (..., 2); a z is dropped."""
    xy = np.asarray(xy, dtype=np.float64)
    if xy.shape[-1:] not in ((2,), (3,)):
        raise OgmError(f"Positions must have shape (..., 2), as (x, y), not {xy.shape}.")
    return xy[..., :2]


class _Cells:
    """What follows from a grid's `shape`, `cell_at` and `centre_of`."""

    def centres(self: Any) -> NDArray[np.float64]:
        """The (x, y) of every cell's centre, ``(*shape, 2)``."""
        return self.centre_of(np.moveaxis(np.indices(self.shape), 0, -1))

    def contains(self: Any, xy: ArrayLike) -> NDArray[np.bool_]:
        """Whether each position, (..., 2), lies in a cell."""
        cell = self.cell_at(xy)
        return np.asarray(((cell >= 0) & (cell < self.shape)).all(axis=-1))


@dataclass(frozen=True)
class Grid(_Cells):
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
            cells = checks.number(f"The number of cells along {axis}", (high - low) / resolution, high=2.0**53)
            if abs(cells - round(cells)) > 1e-4 or cells < 0.5:
                high = low + math.ceil(cells) * resolution
            object.__setattr__(self, axis, (low, high))

    @property
    def shape(self) -> tuple[int, int]:
        """The number of (rows, columns)."""
        return round((self.y[1] - self.y[0]) / self.resolution), round((self.x[1] - self.x[0]) / self.resolution)

    def cell_at(self, xy: ArrayLike) -> NDArray[np.int64]:
        """The (row, column) of each position, (..., 2). Positions outside give indices outside `shape`."""
        return cell_index(as_xy(xy)[..., ::-1], (self.y[0], self.x[0]), self.resolution)

    def centre_of(self, cell: ArrayLike) -> NDArray[np.float64]:
        """The (x, y) of the centre of each (row, column), (..., 2)."""
        return (np.asarray(cell)[..., ::-1] + 0.5) * self.resolution + (self.x[0], self.y[0])


@dataclass(frozen=True)
class PolarGrid(_Cells):
    """Half-open cells by azimuth and range round the origin. Arrays are ``[azimuth, range]``, both ascending.

    Parameters
    ----------
    azimuth : (float, float)
        Lower and upper edge in radians, counter-clockwise from x; at most a full turn apart.
    range : (float, float)
        Inner and outer edge in metres.
    shape : (int, int)
        The number of azimuths and of ranges.

    Examples
    --------
    >>> PolarGrid(azimuth=(-np.pi, np.pi), range=(0, 50), shape=(4, 100)).cell_at([0.0, 10.2])
    array([ 3, 20])
    """

    azimuth: tuple[float, float]
    range: tuple[float, float]
    shape: tuple[int, int]

    def __post_init__(self) -> None:
        low, high = checks.interval("azimuth", self.azimuth)
        if high - low > math.tau + 1e-6:
            raise OgmError(f"azimuth is in radians and spans at most a full turn, not {self.azimuth!r}.")
        object.__setattr__(self, "azimuth", (low, low + math.tau if high - low > math.tau - 1e-6 else high))
        object.__setattr__(self, "range", checks.interval("range", self.range))
        if self.range[1] <= 0 or self.range[0] < 0:
            raise OgmError(f"range must not be negative, but is {self.range!r}.")
        if np.shape(self.shape) != (2,):
            raise OgmError(f"shape must be (number of azimuths, number of ranges), not {self.shape!r}.")
        object.__setattr__(self, "shape", tuple(checks.count("shape", n) for n in self.shape))

    @property
    def steps(self) -> tuple[float, float]:
        """A cell's width in radians and its depth in metres."""
        return (self.azimuth[1] - self.azimuth[0]) / self.shape[0], (self.range[1] - self.range[0]) / self.shape[1]

    @property
    def is_full_turn(self) -> bool:
        """Whether the last azimuth borders on the first."""
        return self.azimuth[1] - self.azimuth[0] > math.tau - 1e-6

    def cell_at(self, xy: ArrayLike) -> NDArray[np.int64]:
        """The (azimuth, range) index of each position, (..., 2). Positions outside give indices outside `shape`."""
        xy, (width, depth) = as_xy(xy), self.steps
        hair = EDGE_TOLERANCE * width
        turned = (np.arctan2(xy[..., 1], xy[..., 0]) - self.azimuth[0] + hair) % math.tau - hair
        rows = cell_index(turned, 0, width)
        rows = rows % self.shape[0] if self.is_full_turn else rows
        return np.stack([rows, cell_index(np.hypot(xy[..., 0], xy[..., 1]), self.range[0], depth)], axis=-1)

    def centre_of(self, cell: ArrayLike) -> NDArray[np.float64]:
        """The (x, y) of the centre of each (azimuth, range) index, (..., 2)."""
        polar = (np.asarray(cell) + 0.5) * self.steps + (self.azimuth[0], self.range[0])
        return polar[..., 1:] * np.stack([np.cos(polar[..., 0]), np.sin(polar[..., 0])], axis=-1)


AnyGrid = Grid | PolarGrid


def in_cells(xy: NDArray[np.float64], grid: Grid) -> NDArray[np.float64]:
    """Positions as fractional (column, row) from a grid's lower corner, clipped so that kernels can index by them."""
    return (xy[..., :2].clip(-1e12, 1e12) - (grid.x[0], grid.y[0])) / grid.resolution
