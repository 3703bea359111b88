"""Finding the reading that a laser writes when a beam gave no echo."""

import math
from collections import Counter

import numpy as np
from numpy.typing import NDArray

# A SICK LMS measures up to 81 m in its centimetre mode and 8.1 m in millimetres, and has error codes above that.
_SICK_LIMITS = {81.83: 81.0, 81.91: 81.0, 81.92: 81.0, 8.183: 8.1, 8.191: 8.1}
_N_KEPT = 64
_N_NEIGHBOURS = 10
_MIN_COUNT = 10
_MIN_RATIO = 5


class FarthestReadings:
    """How often each of a laser's largest readings occurs, in bounded memory.

    Real distances thin out towards the farthest, whereas a marker is the largest value and piles up there.
    """

    def __init__(self) -> None:
        self._counts: Counter[float] = Counter()
        self._floor = 0.0
        self._pose: object = None

    def add(self, ranges: NDArray[np.float64], pose: object) -> None:
        values = ranges[(ranges > self._floor) & (ranges < np.inf)].tolist()
        if pose == self._pose:  # A standing robot would pile up its farthest wall.
            values = [value for value in values if value not in self._counts]
        self._pose = pose
        self._counts.update(values)
        if len(self._counts) > 2 * _N_KEPT:
            kept = sorted(self._counts.items())[-_N_KEPT - 1 :]
            self._floor, self._counts = kept[0][0], Counter(dict(kept[1:]))

    def limit(self, declared: float) -> tuple[float, str]:
        """The range from which a reading means "no return", and why. `declared` is the log's own limit, or inf."""
        values = sorted(self._counts, reverse=True)
        if not values:
            return declared, "no beam has a finite reading"
        limit, top = self._marker(values), values[0]
        if top == declared <= limit:
            return top, f"readings of {top:g} m, the limit that the log declares, mean no return"
        if declared < limit:
            return math.nextafter(declared, math.inf), (
                f"readings above {declared:g} m, the limit that the log declares, mean no return (largest: {top:g})"
            )
        if limit < math.inf:
            return limit, f"readings of {limit:g} m or more mean no return (found from the data; largest: {top:g})"
        return limit, f'found no "no return" value, so the farthest reading, {top:g} m, counts as an obstacle'

    def _marker(self, values: list[float]) -> float:
        # A laser with millimetre steps and a longer reach can measure 8.183 m, so there the code must recur.
        if values[0] in _SICK_LIMITS and (values[0] > 80 or self._counts[values[0]] >= _MIN_COUNT):
            return _SICK_LIMITS[values[0]]
        limit = math.inf
        for index, value in enumerate(values[:-_N_NEIGHBOURS]):
            usual = np.median([self._counts[lower] for lower in values[index + 1 : index + 1 + _N_NEIGHBOURS]])
            # Further codes lie just below the first; a pile farther down is a wall.
            if value < 0.99 * values[0] or self._counts[value] < max(_MIN_COUNT, _MIN_RATIO * usual):
                break
            limit = value
        return limit
