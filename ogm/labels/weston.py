"""Weston's labels: what one lidar sweep observed, partly observed and did not observe."""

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
class Weston(LidarRecipe):
    """Occupancy and observability from the nearest sweep of each lidar.

    A cell with a return is ``OCCUPIED``. Along each azimuth, cells before the first return are ``FREE`` and those
    behind the last are unobserved. Those between, and azimuths with no return, are partly observed: ``IGNORE``,
    like all outside the sensor's field of view. After Weston et al., "Probably Unknown: Deep Inverse Sensor
    Modelling in Radar".

    Parameters
    ----------
    ground, height_band, body
        As for `Sless`.
    unobserved : {"unknown", "ignore"}
        The label of unobserved cells. With "ignore", only observed space is scored.
    n_azimuths : int
        Azimuths in a turn, on a `Grid`. A `PolarGrid` has its own.

    Examples
    --------
    >>> from ogm import PolarGrid, Scan, labels
    >>> scans = [Scan([[2.5, 0], [4.5, 0]], sensor="laser")]
    >>> ray = PolarGrid(azimuth=(-0.1, 0.1), range=(0, 6), shape=(1, 6))
    >>> labels.make_dataset(scans, sensor="laser", teacher="laser", grid=ray, recipe=Weston(), cache=False)[1][0]
    array([[  0,   0,   1, 255,   1,   2]], dtype=uint8)
    """

    unobserved: str = "unknown"
    n_azimuths: int = 400

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("unobserved", self.unobserved, ("unknown", "ignore"))
        checks.count("n_azimuths", self.n_azimuths)

    def label(self, scan: AnyScan, teacher: Teacher, grid: AnyGrid) -> NDArray[np.uint8]:
        returns, sectors = self._returns_near(scan, teacher), sectors_for(grid, self.n_azimuths)
        hits = returns.xy[returns.obstacle]
        first, last = first_and_last(hits, sectors)
        labels = np.full(grid.shape, Cell.IGNORE, dtype=np.uint8)
        if self.unobserved == "unknown":
            labels[~nearer_than(np.nan_to_num(last, nan=np.inf), sectors, grid)] = Cell.UNKNOWN
        labels[nearer_than(first, sectors, grid)] = Cell.FREE
        labels[count_points(hits, grid) > 0] = Cell.OCCUPIED
        labels[~in_view(scan, grid)] = Cell.IGNORE
        return labels
