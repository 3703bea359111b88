"""What every way of making labels has."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

from numpy.typing import NDArray

from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid
from ogm.core.recording import Recording
from ogm.core.scan import Scan
from ogm.core.sensors import AnyScan
from ogm.labels.teacher import check_poses

if TYPE_CHECKING:
    from ogm.labels.teacher import Teacher


class Recipe(ABC):
    """A way of making labels. For one of your own, write `label`; its attributes enter the cache's key.

    Attributes
    ----------
    n_masses : int
        0 for uint8 labels of `Cell`; 3 or 4 for float32 masses (free, occupied, unknown[, dynamic]).

    Examples
    --------
    >>> import numpy as np
    >>> from ogm import Cell
    >>> class AllFree(Recipe):
    ...     def label(self, scan, teacher, grid):
    ...         return np.full(grid.shape, Cell.FREE)
    """

    n_masses: ClassVar[int] = 0

    @abstractmethod
    def label(self, scan: AnyScan, teacher: Teacher, grid: AnyGrid) -> NDArray[Any]:
        """The labels on `grid`, in the levelled frame of `scan`.

        ``teacher.scans`` are the teaching scans of the same drive, and ``teacher.near(scan)`` the nearest in time.
        """

    def check(self, scan: AnyScan, teaching: Recording) -> None:
        """Raise if the teacher's scans cannot label scans like `scan`. Called once, before any label is made."""
        example = teaching[0]
        if not isinstance(example, Scan):
            raise OgmError(f"The teacher must give points, but {example.sensor!r} gives a {type(example).__name__}.")
        check_poses(scan, example)

    def max_gap(self, scan: AnyScan) -> float:
        """How many seconds may lie between a scan like this and the teacher's nearest."""
        return 0.1
