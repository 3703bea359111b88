"""One pass over a log, to learn what it holds and where."""

import math
import re
from array import array
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path

from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.core.files.text import lines_with_spans, uncommented
from ogm.io.carmen.messages import SENSOR_OF, kind_of, parse, words_of
from ogm.io.carmen.no_return import FarthestReadings
from ogm.io.tables import is_number

#: A laser message within another line.
_EMBEDDED_MESSAGE = re.compile(r"(?:[FR]LASER|ROBOTLASER[12])\s+\d+\s")


@dataclass
class Lines:
    """The valid lines of one kind of message."""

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
    """The valid laser lines and the numeric parameters of a log."""

    def __init__(self, path: Path, damage: Damage) -> None:
        self.lines: dict[str, Lines] = defaultdict(Lines)
        self.parameters: dict[str, float] = {}
        for number, span, line in lines_with_spans(path, damage):
            kind = kind_of(line)
            try:
                if kind in SENSOR_OF:
                    self._add_scan(kind, line, (number, *span))
                elif is_number(kind) or ("LASER" in line and _EMBEDDED_MESSAGE.search(uncommented(line))):
                    raise RecordingError("the start of a message, or the end of the one before, is missing")
                elif kind == "PARAM":
                    self._add_parameter(line)
            except RecordingError as error:
                damage.add("damaged lines left out", f"line {number}: {error}")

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
        words = words_of(line)
        if len(words) > 2 and is_number(words[2]) and 0 < float(words[2]) < math.inf:
            self.parameters[words[1].lower()] = float(words[2])

    def _add_scan(self, kind: str, line: str, place: tuple[int, int, int]) -> None:
        message = parse(line)
        lines = self.lines[kind]
        lines.places.extend(place)
        lines.stamps.extend(message.stamps)
        lines.farthest.add(message.ranges, message.pose)
        lines.range_max = max(lines.range_max, message.range_max)
