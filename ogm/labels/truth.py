"""The simulator's exact truth as labels."""

import math
from dataclasses import asdict, dataclass
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid
from ogm.core.recording import Recording
from ogm.core.sensors import AnyScan
from ogm.labels.cells import in_view
from ogm.labels.recipe import Recipe
from ogm.labels.teacher import Teacher


@dataclass(frozen=True, kw_only=True)
class Truth(Recipe):
    """What is really there in a simulated drive. It needs no teacher; outside the field of view is ``IGNORE``.

    Parameters
    ----------
    dynamic : {"moving", "movable"}
        Whether ``DYNAMIC`` is what moves, or whatever can move.
    drivable : bool
        Whether only the road is ``FREE``, so that pavements and grass are ``OCCUPIED``.
    occlusion : bool
        Whether cells with no line of sight to the sensor are ``UNKNOWN``.

    Examples
    --------
    >>> from ogm import Grid, labels, sim
    >>> drive = sim.drive(sim.World([sim.Body.between("wall", (3.5, -9), (3.5, 9))]), sensors=sim.Laser())
    >>> ahead = Grid(x=(0, 5), y=(0, 1), resolution=1)
    >>> labels.make_dataset(drive, sensor="laser", grid=ahead, recipe=Truth(), cache=False)[1][0]
    array([[0, 0, 0, 1, 2]], dtype=uint8)
    """

    dynamic: str = "moving"
    drivable: bool = False
    occlusion: bool = True

    def __post_init__(self) -> None:
        checks.choice("dynamic", self.dynamic, ("moving", "movable"))

    def label(self, scan: AnyScan, teacher: Teacher, grid: AnyGrid) -> NDArray[np.uint8]:
        labels = cast(Any, teacher.scans).truth(scan, grid, **asdict(self))
        labels[~in_view(scan, grid)] = Cell.IGNORE
        return labels

    def check(self, scan: AnyScan, teaching: Recording) -> None:
        if not hasattr(teaching, "truth"):
            raise OgmError("The exact truth is known only of a drive from ogm.sim, passed as it is and not as a list.")

    def max_gap(self, scan: AnyScan) -> float:
        return math.inf
