"""One measurement in the form that a dynamic grid's cycle takes, whichever model made it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.belief import mass_from_probability
from ogm.core.grid import Grid, in_cells
from ogm.core.lattice import Lattice
from ogm.core.pose import IDENTITY
from ogm.core.resample import source_cells
from ogm.core.sensors import AnyScan
from ogm.filtering.batches import Batch, measure
from ogm.filtering.heights import HeightWindow
from ogm.kernels import segments

#: Wei's threshold: cells with less occupied mass get no Doppler.
DOPPLER_MASS = 0.196


@dataclass(frozen=True)
class Observation:
    """A measurement on the map's cells. Its clearly occupied cells are its hits."""

    sensor: str
    time: float
    resolution: float
    #: The lattice's (column, row) of the first cell, and the sensor's (x, y) in cells from its lower corner.
    corner: tuple[int, int]
    viewpoint: NDArray[np.float64]
    #: Rows of (free, occupied, unknown), and the row of each cell or -1. A ray model has only three rows.
    table: NDArray[np.float32]
    codes: NDArray[Any]
    #: The flat indices of the hits, and a grid with the number of each; -1 elsewhere.
    hits: NDArray[np.int64]
    slots: NDArray[np.int32]
    #: The radial velocity of each hit or NaN; None if the sensor measures none.
    doppler: NDArray[np.float32] | None
    #: The last scan of the measurement.
    scan: Any

    @cached_property
    def xy(self) -> NDArray[np.int64]:
        """The (column, row) of each hit."""
        return np.stack(np.divmod(self.hits, self.codes.shape[1])[::-1], axis=1)

    @cached_property
    def rays(self) -> NDArray[np.float64]:
        """From the sensor to the centre of each hit, in cells."""
        return self.xy + 0.5 - self.viewpoint

    @cached_property
    def distances(self) -> NDArray[np.float64]:
        """The length of each of `rays`."""
        return np.sqrt(self.rays[:, 0] ** 2 + self.rays[:, 1] ** 2)

    @cached_property
    def occupied(self) -> NDArray[np.float32]:
        """The occupied mass of each hit."""
        return self.table[self.codes.ravel()[self.hits], 1]


def observe(batch: Batch, lattice: Lattice, *, doppler: bool, heights: HeightWindow | None = None) -> Observation:
    """Ask the batch's model about the cells of `lattice`."""
    grid, scan = lattice.grid_of(lattice.box), batch.scans[-1]
    heights = heights or HeightWindow({}, lattice)
    table, codes, given = _traced(batch, lattice, heights) if batch.as_rays else _measured(batch, grid)
    hits, slots = segments.find_hits(codes, table, np.float32(DOPPLER_MASS))
    if 0.49 * table[codes.ravel()[hits], 1].max(initial=0) < DOPPLER_MASS - 1e-6:
        # A model that gives only small masses has hits too: the cells that come near its most occupied one.
        least = max(min(DOPPLER_MASS, 0.49 * float(table[:, 1].max())), 0.02)
        hits, slots = segments.find_hits(codes, table, np.float32(least))
    rows = codes.ravel()[hits]
    speeds = None
    if doppler and (given is not None or any(map(_has_doppler, batch.scans))):
        takes = table[rows, 1] >= np.float32(DOPPLER_MASS)
        speeds = _copied_doppler(batch.scans, grid, slots, takes)
        if given is not None:
            speeds = np.where(np.isfinite(given.ravel()[rows]), given.ravel()[rows], speeds)
    corner, viewpoint = (lattice.box.column_low, lattice.box.row_low), in_cells(scan.pose.matrix[:2, 3], grid)
    cells = table, codes, hits, slots
    return Observation(scan.sensor, scan.time, grid.resolution, corner, viewpoint, *cells, speeds, scan)


def _traced(batch: Batch, lattice: Lattice, heights: HeightWindow) -> tuple[NDArray[np.float32], NDArray[Any], None]:
    traced = batch.model.rays(batch.scans, heights=bool(heights.tiles)).trace(lattice)
    return mass_from_probability([0.5, *traced.probabilities]), heights.add(traced), None


def _measured(batch: Batch, grid: Grid) -> tuple[NDArray[np.float32], NDArray[Any], NDArray[np.float32] | None]:
    measurement = measure(batch, grid)
    mass = measurement.mass
    if measurement.grid == grid and measurement.pose == IDENTITY:
        codes = _numbered(grid.shape)
    else:
        codes = source_cells(measurement.grid, grid, measurement.pose, mass[..., 1] - mass[..., 0], 0.0)
    return mass.reshape(-1, 3), codes, measurement.radial_velocity


@lru_cache(maxsize=1)
def _numbered(shape: tuple[int, int]) -> NDArray[np.int64]:
    """Each cell's flat index. All cycles share it, and none writes to it."""
    return np.arange(shape[0] * shape[1]).reshape(shape)


def _has_doppler(scan: AnyScan) -> bool:
    speeds = getattr(scan, "radial_velocity", None)
    return speeds is not None and (not len(speeds) or bool(np.isfinite(speeds).any()))


def _copied_doppler(
    scans: list[Any], grid: Grid, slots: NDArray[np.int32], takes: NDArray[np.bool_]
) -> NDArray[np.float32]:
    speeds = np.full(len(takes), np.nan, np.float32)
    for scan in filter(_has_doppler, scans):
        segments.copy_doppler(slots, takes, in_cells(scan.world_points(), grid), scan.radial_velocity, speeds)
    return speeds
