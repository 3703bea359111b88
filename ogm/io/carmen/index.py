"""One pass over a log, to learn what it holds and where."""

import math
from array import array
from collections import defaultdict
from dataclasses import dataclass, field

from ogm.core.errors import RecordingError
from ogm.io.carmen.logfile import LogFile
from ogm.io.carmen.messages import SENSOR_OF, kind_of, parse
from ogm.io.carmen.no_return import FarthestReadings
from ogm.io.tables import is_number


@dataclass
class Lines:
    """The sound lines of one kind of message."""

    #: For each: its number, first byte and size.
    places: array = field(default_factory=lambda: array("q"))
    #: For each: its two time stamps.
    stamps: array = field(default_factory=lambda: array("d"))
    farthest: FarthestReadings = field(default_factory=FarthestReadings)
    #: The largest of the range limits that the lines state.
    range_max: float = 0.0

    def __len__(self) -> int:
        return len(self.stamps) // 2


class Index:
    """The laser lines, numeric parameters and damage of a log."""

    def __init__(self, log: LogFile) -> None:
        self.lines: dict[str, Lines] = defaultdict(Lines)
        self.parameters: dict[str, float] = {}
        self.n_damaged = 0
        self._first_damage = ""
        for number, span, line in log.lines():
            kind = kind_of(line)
            if kind == "PARAM":
                self._add_parameter(line)
            elif kind in SENSOR_OF:
                try:
                    self._add_scan(kind, line, (number, *span))
                except RecordingError as error:
                    self.n_damaged += 1
                    self._first_damage = self._first_damage or f"{log.path}, line {number}: {error}"

    def damage(self) -> str:
        """The first damaged line and how many follow."""
        more = f" and the {self.n_damaged - 1:,} damaged after it" if self.n_damaged > 1 else ""
        return f"{self._first_damage}. Mend or delete that line{more}."

    def kinds(self) -> dict[str, str]:
        """The kind of message to read for each sensor. CARMEN's logger writes each scan in both kinds."""
        chosen: dict[str, str] = {}
        for kind, sensor in SENSOR_OF.items():
            # A log that ends between the two lines of a pair has one more of either.
            if kind in self.lines and (
                sensor not in chosen or len(self.lines[kind]) > len(self.lines[chosen[sensor]]) + 1
            ):
                chosen[sensor] = kind
        return chosen

    def _add_parameter(self, line: str) -> None:
        words = line.replace(",", ".").split()
        if len(words) > 2 and is_number(words[2]) and 0 < float(words[2]) < math.inf:
            self.parameters[words[1].lower()] = float(words[2])

    def _add_scan(self, kind: str, line: str, place: tuple[int, int, int]) -> None:
        message = parse(line)
        lines = self.lines[kind]
        lines.places.extend(place)
        lines.stamps.extend(message.stamps)
        lines.farthest.add(message.ranges, message.pose)
        lines.range_max = max(lines.range_max, message.range_max)
