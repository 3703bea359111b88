"""The first and the last return along each azimuth."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ogm.core.grid import AnyGrid, PolarGrid
from ogm.labels.cells import polar_centres


def sectors_for(grid: AnyGrid, n_azimuths: int) -> PolarGrid:
    """The azimuths along which to look: a polar grid's own, or else `n_azimuths` in a turn."""
    return grid if isinstance(grid, PolarGrid) else full_turn(n_azimuths)


def full_turn(n_azimuths: int) -> PolarGrid:
    """Equal sectors from -pi."""
    return PolarGrid((-math.pi, math.pi), (0, 1), (n_azimuths, 1))


def first_and_last(xy: NDArray[np.float64], sectors: PolarGrid) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The least and the greatest range of the points in each sector, however far; NaN where there is none."""
    rows, ranges = sectors.cell_at(xy)[:, 0], np.hypot(xy[:, 0], xy[:, 1])
    within = (rows >= 0) & (rows < sectors.shape[0])
    first, last = np.full(sectors.shape[0], np.inf), np.full(sectors.shape[0], -np.inf)
    np.minimum.at(first, rows[within], ranges[within])
    np.maximum.at(last, rows[within], ranges[within])
    return np.where(last < 0, np.nan, first), np.where(last < 0, np.nan, last)


def nearer_than(limits: NDArray[np.float64], sectors: PolarGrid, grid: AnyGrid) -> NDArray[np.bool_]:
    """The cells whose centre lies nearer than their sector's limit. None does where that is NaN."""
    return polar_centres(grid)[1] < limits[_sector_of_cells(sectors, grid)]


@lru_cache(maxsize=8)
def _sector_of_cells(sectors: PolarGrid, grid: AnyGrid) -> NDArray[np.int64]:
    return sectors.cell_at(grid.centres())[..., 0].copy()
