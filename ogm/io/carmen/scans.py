"""Laser lines as scans."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import tee
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.pose import Pose
from ogm.core.recording import Loader
from ogm.core.scan import Scan
from ogm.io.carmen.messages import SENSOR_OF, Message, kind_of, parse
from ogm.io.carmen.parsed import ParsedLines
from ogm.io.text_index import TextIndex

_PAIR = np.dtype((np.float64, 2))


@dataclass(frozen=True)
class Laser:
    """What a laser's lines do not say themselves."""

    range_max: float
    #: Whether the user gave `range_max`, which then beats the limit that a line states.
    overridden: bool
    #: Radians. None where the log does not declare it.
    field_of_view: float | None
    step: float | None
    notes: tuple[str, ...]
    mounting: Pose | None = None

    def angles(self, n: int) -> tuple[float, float]:
        """The first angle and the step of a FLASER scan with `n` beams."""
        stepped = (self.step or 0) * (n - 1)
        # The only other mode of CARMEN's usual laser, the SICK LMS, spans 100 degrees.
        span = self.field_of_view or (stepped if math.isclose(stepped, math.radians(100)) else math.pi)
        if n == 1:
            return 0.0, 0.0
        # With an even count, the beam at the far end was left out.
        reaches_end = n % 2 or math.isclose(stepped, span, rel_tol=1e-4)
        return -span / 2, span / (n - 1 if reaches_end else max(n, 1))


@dataclass
class LogLoader(Loader):
    log: TextIndex
    lasers: dict[str, Laser]
    places: NDArray[np.int64]
    times: NDArray[np.float64]
    #: (n, 3): x, y and heading in place of the lines' own.
    poses: NDArray[np.float64] | None = None
    #: The lines' own times, which may fall.
    stamps: NDArray[np.float64] | None = None
    #: Without it, the lines are parsed again.
    parsed: ParsedLines | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"parsed": None}

    def only(self, numbers: NDArray[np.int64]) -> "LogLoader":
        poses, stamps = (None if each is None else each[numbers] for each in (self.poses, self.stamps))
        return replace(self, places=self.places[numbers], times=self.times[numbers], poses=poses, stamps=stamps)

    def load(self, number: int) -> Scan:
        if self.parsed is not None:
            return self._scan(number, *self.parsed.get(self.places.item(number, 0)))
        return self._scan_of_line(number, self.log.at(self._span(number)))

    def stream(self, numbers: Iterable[int]) -> Iterator[Scan]:
        if self.parsed is not None:
            return map(self.load, numbers)
        numbers, ahead = tee(numbers)
        return map(self._scan_of_line, numbers, self.log.each(map(self._span, ahead)))

    def _span(self, number: int) -> tuple[int, int]:
        _, offset, size = self.places[number].tolist()
        return offset, size

    def _scan_of_line(self, number: int, line: str) -> Scan:
        with suppress(RecordingError):
            if (kind := kind_of(line)) in self.lasers:
                return self._scan(number, kind, parse(line))
        place = f"{self.log.path}, line {self.places[number, 0]}"
        raise RecordingError(f"{place}: has changed since the log was opened. Open it again.")

    def _scan(self, number: int, kind: str, message: Message) -> Scan:
        laser, ranges = self.lasers[kind], message.ranges
        range_max = laser.range_max if laser.overridden else min(laser.range_max, message.range_max)
        start, step = message.angles or laser.angles(len(ranges))
        template, directions = _template(SENSOR_OF[kind], len(ranges), start, step, range_max)
        no_echo = ranges >= range_max
        echo = (ranges > 0.0) ^ no_echo  # The limit is above 0.
        scan = template.with_pose(Pose(*(message.pose if self.poses is None else self.poses[number].tolist())))
        scan.time, scan.mounting = self.times.item(number), laser.mounting
        scan.stamp = None if self.stamps is None else self.stamps.item(number)
        scan.points = (directions[echo] * ranges[echo]).view(_PAIR)
        scan.no_return = directions[no_echo].view(_PAIR)
        scan.n_dropped = len(ranges) - len(scan.points) - len(scan.no_return)
        if message.remissions is not None:
            with np.errstate(over="ignore"):
                scan.intensity = message.remissions[echo].astype(np.float32)
        return scan


@lru_cache(maxsize=16)
def _template(sensor: str, n: int, start: float, step: float, range_max: float) -> tuple[Scan, NDArray[np.complex128]]:
    """A scan without returns, and its beams' directions as x + iy, which NumPy scales sooner than pairs.

    Filling in a copy gives what `Scan.from_ranges` would, whose checks cost more than parsing the line.
    """
    angles = start + step * np.arange(n)
    template = Scan.from_ranges(np.full(n, np.inf), angles, range_max=range_max, sensor=sensor, kind="lidar")
    return template, template.no_return.view(np.complex128).ravel()
