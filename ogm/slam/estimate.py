"""What a front end takes and gives.

A front end is a function ``(scans: Passes, threads: int) -> Estimate`` for one kind of sensor. Its result must not
depend on `threads`, and it keeps only key scans in memory.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.recording import Recording
from ogm.core.scan import Scan
from ogm.slam.check import sample_of

#: Shows the progress of (items, description, total), and hands the items on.
ProgressBar = Callable[[Iterable[Any], str, int], Iterable[Any]]


def no_progress(items: Iterable[Any], description: str, total: int) -> Iterable[Any]:
    return items


class Passes:
    """The scans of one sensor on one drive, in order, to be read as often as needed.

    A scan's `pose` is the first guess, or None. Damaged scans are skipped, the same ones on each pass.
    """

    def __init__(self, scans: Recording, progress: ProgressBar = no_progress) -> None:
        self._scans, self.progress = scans, progress
        #: Of each scan of the latest pass: its index in the recording, and the pose that it came with.
        self.indices: list[int] = []
        self.given: list[Any] = []

    def sample(self) -> list[Scan]:
        """Some of the scans, from all of the drive."""
        return sample_of(self._scans)

    def read(self, description: str) -> Iterator[Scan]:
        """One pass, under a progress bar with this description."""
        self.indices, self.given = [], []
        for index, scan in self.progress(self._scans.numbered(at_least_one=True), description, len(self._scans)):
            self.indices.append(index)
            self.given.append(scan.pose)
            yield scan


@dataclass
class Estimate:
    """Where the sensor was, for each of the n scans of a pass.

    Attributes
    ----------
    poses : (n, 4, 4)
        ``world_from_sensor``, with z up. The matcher shifts and turns them all, so that the first scan that is not
        lost has the position and heading that it came with.
    lost : (n,) bool
        The scan fits nowhere. It is left out, and its pose is not used.
    weak : (n,) bool
        The scan does not fix its pose, as in a bare corridor, so the pose rests in part on the first guess.
    n_loops : int
        The loop constraints that went into the pose graph.
    """

    poses: NDArray[np.float64]
    lost: NDArray[np.bool_]
    weak: NDArray[np.bool_]
    n_loops: int = 0
