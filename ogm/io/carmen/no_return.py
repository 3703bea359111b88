"""Finding the readings that a laser writes when a beam gave no echo."""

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
#: Bins are 0.1 % wide, from 1 m to 400 m. A group of codes spans at most this many of them.
_BINS_PER_E, _N_BINS, _GROUP = 1000, 6000, 10
#: Metres between the places whose scans count, and how many such places it takes.
_APART, _MIN_PLACES = 0.5, 10
#: Scans that are counted in one go, which is quicker.
_BATCH = 16


class _Histogram:
    """The readings from places well apart, from which no wall lies at one range, whereas codes stay the same."""

    def __init__(self) -> None:
        self._counts = np.zeros(_N_BINS, np.int32)
        self._lowest = np.full(_N_BINS, np.inf)
        self._waiting: list[NDArray[np.float64]] = []
        self._n_places = 0
        self._last: tuple[NDArray[np.float64], tuple[float, float, float]] | None = None
        self._has_odometry = False

    def add(self, ranges: NDArray[np.float64], pose: tuple[float, float, float]) -> None:
        if self._is_elsewhere(ranges, pose):
            self._last, self._n_places = (ranges, pose), self._n_places + 1
            self._waiting.append(ranges)
            if len(self._waiting) == _BATCH:
                self._count_waiting()

    def _count_waiting(self) -> None:
        ranges, self._waiting = np.concatenate([[], *self._waiting]), []
        ranges = ranges[(ranges > 1) & (ranges < 400)]
        bins = (np.log(ranges) * _BINS_PER_E).astype(np.intp)
        np.add.at(self._counts, bins, np.int32(1))
        np.minimum.at(self._lowest, bins, ranges)

    def _is_elsewhere(self, ranges: NDArray[np.float64], pose: tuple[float, float, float]) -> bool:
        if self._last is None:
            return True
        before, place = self._last
        self._has_odometry = self._has_odometry or pose != place
        if self._has_odometry or len(before) != len(ranges):
            return math.dist(pose[:2], place[:2]) >= _APART
        with np.errstate(all="ignore"):
            return 2 * int(np.count_nonzero(np.abs(ranges - before) > _APART / 2)) > len(ranges)

    def lowest_code(self) -> float:
        """The lowest of a group of readings that pile up at the far end, with next to none beyond; else inf."""
        self._count_waiting()
        counts, n_below = np.pad(self._counts, (10 * _GROUP, _GROUP)), 5 * _GROUP
        from_here = np.cumsum(counts[::-1])[::-1]
        starts = np.arange(10 * _GROUP, 10 * _GROUP + _N_BINS)
        beyond, below = from_here[starts + _GROUP], from_here[starts - n_below] - from_here[starts]
        piles = from_here[starts] - beyond
        piles *= (piles >= 3 * _MIN_COUNT) & (piles >= 3 * below) & (piles >= 20 * beyond)
        if self._n_places < _MIN_PLACES or not piles.any():
            return math.inf
        start = starts[piles.argmax()]
        usual = below[piles.argmax()] / n_below
        first = start + np.argmax(
            counts[start : start + _GROUP] >= min(max(_MIN_COUNT, 10 * usual), piles.max() / _GROUP)
        )
        # Where nothing real lies near, the stragglers just below are rare codes.
        if not counts[first - 10 * _GROUP : first - 2 * _GROUP].any():
            first -= 2 * _GROUP
        return float(self._lowest[max(first - 10 * _GROUP, 0) :].min())


class FarthestReadings:
    """How often each of a laser's largest readings occurs, in bounded memory.

    Real distances thin out towards the farthest, whereas a marker, or a group of them, piles up there.
    """

    def __init__(self) -> None:
        self._counts: Counter[float] = Counter()
        self._floor = 0.0
        self._pose: object = None
        self._histogram = _Histogram()
        self._waiting: list[NDArray[np.float64]] = []

    def add(self, ranges: NDArray[np.float64], pose: tuple[float, float, float]) -> None:
        self._histogram.add(ranges, pose)
        standing, self._pose = pose == self._pose, pose
        if self._waiting and (standing or len(self._waiting) == _BATCH):
            self._count_waiting()
        self._waiting.append(ranges)
        if standing:  # It would pile up its farthest wall.
            self._count_waiting(only_new=True)

    def _count_waiting(self, *, only_new: bool = False) -> None:
        ranges, self._waiting = np.concatenate([[], *self._waiting]), []
        values = ranges[(ranges > self._floor) & (ranges < np.inf)].tolist()
        self._counts.update([value for value in values if value not in self._counts] if only_new else values)
        if len(self._counts) > 2 * _N_KEPT:
            kept = sorted(self._counts.items())[-_N_KEPT - 1 :]
            self._floor, self._counts = kept[0][0], Counter(dict(kept[1:]))

    def limit(self, declared: float) -> tuple[float, str]:
        """The range from which a reading means "no return", and why. `declared` is the log's own limit, or inf."""
        self._count_waiting()
        values = sorted(self._counts, reverse=True)
        if not values:
            return declared, "no beam has a finite reading"
        limit, top = min(self._marker(values), self._histogram.lowest_code()), values[0]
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
