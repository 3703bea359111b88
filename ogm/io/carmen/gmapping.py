"""The particles in GMapping's ``.gfs`` traces, whose laser lines hold only the raw odometry."""

import math

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.limits import MAX_VALUE
from ogm.io.carmen.messages import count_at, numbers_in, words_of

KINDS = ("SM_UPDATE", "RESAMPLE")
#: A trace states no angles. These are the steps that GMapping takes for a SICK S300 and a Hokuyo URG, by beam count.
STEPS = dict.fromkeys((540, 541), math.radians(0.5)) | dict.fromkeys((682, 683, 769), math.tau / 1024)


class Particles:
    """Each particle's pose at each scan, and which particle it came from."""

    def __init__(self) -> None:
        #: For each update: the number of its scan, (n, 3) poses, and each particle's place in the update before.
        self._updates: list[tuple[int, NDArray[np.float64], NDArray[np.intp]]] = []
        self._parents = np.empty(0, np.intp)
        #: For each particle, the sum of the log weights along its ancestry.
        self._weights = np.empty(0)

    def add(self, kind: str, line: str, scan: int | None) -> None:
        """Take a line of one of `KINDS`. `scan` is the number of the scan that it follows, if that is valid."""
        words = words_of(line)
        n, values = count_at(words, 1), numbers_in(words[2:])
        if not n or len(values) != n * (1 if kind == "RESAMPLE" else 4) or not (np.abs(values) < MAX_VALUE).all():
            raise RecordingError(f"does not hold finite values for the {n} particles that it declares")
        if kind == "RESAMPLE":
            if values.min() < 0 or values.max() >= len(self._parents):
                raise RecordingError("names a particle that there is not")
            drawn = values.astype(np.intp)
            self._parents, self._weights = self._parents[drawn], self._weights[drawn]
        elif self._updates and n != len(self._parents):
            raise RecordingError(f"has {n} particles, but there were {len(self._parents)}")
        elif scan is not None:
            table = values.reshape(n, 4)
            self._weights = table[:, 3] + (self._weights if self._updates else 0)
            self._updates.append((scan, table[:, :3], self._parents))
            self._parents = np.arange(n)

    def best_path(self, n_scans: int) -> NDArray[np.float64] | None:
        """x, y and heading at each scan along the likeliest particle's ancestry; NaN where no update follows a scan."""
        if not self._updates:
            return None
        path, particle = np.full((n_scans, 3), np.nan), self._parents[self._weights.argmax()]
        for scan, poses, parents in reversed(self._updates):
            path[scan] = poses[particle]
            if len(parents):
                particle = parents[particle]
        return path
