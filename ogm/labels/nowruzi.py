"""Nowruzi's labels: open space, and all the rest."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.grid import AnyGrid
from ogm.core.sensors import AnyScan
from ogm.labels.cells import count_points, in_view
from ogm.labels.returns import LidarRecipe
from ogm.labels.sectors import first_and_last, nearer_than, sectors_for
from ogm.labels.teacher import Teacher


@dataclass(frozen=True, kw_only=True)
class Nowruzi(LidarRecipe):
    """Open space, in two classes, from the nearest sweep of each lidar.

    Along each azimuth, cells before the first obstacle are ``FREE``; it and all behind it are ``OCCUPIED``. An
    azimuth with no obstacle is ``FREE`` as far as its last return from the ground and ``IGNORE`` beyond, like all
    outside the sensor's field of view. The task is that of Nowruzi et al., "PolarNet: Accelerated Deep Open Space
    Segmentation using Automotive Radar in Polar Domain", whose own labels were annotated, not lidar-derived.

    Parameters
    ----------
    ground, height_band, body
        As for `Sless`.
    n_azimuths : int
        As for `Weston`.

    Examples
    --------
    >>> from ogm import PolarGrid, Scan, labels
    >>> scans = [Scan([[2.5, 0]], sensor="laser")]
    >>> ray = PolarGrid(azimuth=(-0.1, 0.1), range=(0, 6), shape=(1, 6))
    >>> labels.make_dataset(scans, sensor="laser", teacher="laser", grid=ray, recipe=Nowruzi(), cache=False)[1][0]
    array([[0, 0, 1, 1, 1, 1]], dtype=uint8)
    """

    n_azimuths: int = 400

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.count("n_azimuths", self.n_azimuths)

    def label(self, scan: AnyScan, teacher: Teacher, grid: AnyGrid) -> NDArray[np.uint8]:
        returns, sectors = self._returns_near(scan, teacher), sectors_for(grid, self.n_azimuths)
        hits = returns.xy[returns.obstacle]
        first, _ = first_and_last(hits, sectors)
        _, last_ground = first_and_last(returns.xy[returns.ground], sectors)
        labels = np.full(grid.shape, Cell.IGNORE, dtype=np.uint8)
        labels[nearer_than(np.where(np.isnan(first), last_ground, first), sectors, grid)] = Cell.FREE
        labels[~nearer_than(np.nan_to_num(first, nan=np.inf), sectors, grid)] = Cell.OCCUPIED
        labels[count_points(hits, grid) > 0] = Cell.OCCUPIED
        labels[~in_view(scan, grid)] = Cell.IGNORE
        return labels
