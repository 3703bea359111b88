"""One pass over a log, to learn what it holds and where."""

import cmath
import math
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.core.files.limits import MAX_VALUE
from ogm.core.files.text import Span, blocks_of_lines, first_lines, uncommented
from ogm.core.pose import Pose
from ogm.io.carmen import gmapping
from ogm.io.carmen.messages import SENSOR_OF, TRACE, Message, Split, kind_of, parse, split_alike, words_of, wrong_length
from ogm.io.carmen.no_return import FarthestReadings
from ogm.io.carmen.parsed import ParsedLines
from ogm.io.tables import N_USUAL, is_number

#: A laser message within another line.
_EMBEDDED_MESSAGE = re.compile(r"(?:[FR]LASER|ROBOTLASER[12]|LASER_READING)\s+\d+\s")
_PASSED_OVER = {"ODOM", "NEFF"}
#: Metres and radians by which a mounting may vary through rounding, and the metres within which it lies.
_ROUNDING, _ROBOT_SIZE = 0.02, 5.0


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

    #: The numbers of beams that occur.
    n_beams: set[int] = field(default_factory=set)
    #: The laser's place and heading on the robot, by the first line, and whether all lines agree with that.
    _on_robot: tuple[complex, float] | None = None
    _rigid: bool = True

    def __len__(self) -> int:
        return len(self.stamps) // 2

    def add(self, message: Message, place: tuple[int, int, int]) -> None:
        self.places.extend(place)
        self.stamps.extend(message.stamps)
        self.farthest.add(message.ranges, message.pose)
        if message.range_max > self.range_max:
            self.range_max = message.range_max
        self.n_beams.add(len(message.ranges))
        self._rigid = self._rigid and self._agrees(message)

    def mounting(self) -> Pose | None:
        """None where the laser's pose does not follow the robot's, as when only one of them was corrected."""
        if not self._rigid or self._on_robot is None:
            return None
        place, heading = self._on_robot
        return Pose(place.real, place.imag, heading)

    def _agrees(self, message: Message) -> bool:
        if message.robot is None or not sum(map(abs, message.robot)) < MAX_VALUE:
            return False
        (x, y, heading), (robot_x, robot_y, robot_heading) = message.pose, message.robot
        place, heading = complex(x - robot_x, y - robot_y) * cmath.rect(1, -robot_heading), heading - robot_heading
        first = self._on_robot = self._on_robot or (place, heading)
        change = abs(place - first[0]) + abs(math.remainder(heading - first[1], math.tau))
        return change < _ROUNDING and abs(place) < _ROBOT_SIZE


class Index:
    """The valid laser lines and the numeric parameters of a log."""

    def __init__(self, path: Path, damage: Damage, parsed: ParsedLines | None = None) -> None:
        self.lines: dict[str, Lines] = defaultdict(Lines)
        self.parameters: dict[str, float] = {}
        self.particles = gmapping.Particles()
        self.has_raw_lasers = False
        self._dialects, self._parsed = _dialects(path), parsed
        # The number of the scan on the line before, which is where GMapping writes it.
        traced: int | None = None
        for number, span, line, kind, split in _lines(path, damage):
            follows, traced = traced, None if kind and not kind.startswith("#") else traced
            try:
                if kind in SENSOR_OF:
                    self._add_scan(kind, parse(line, split), (number, *span))
                    traced = len(self.lines[kind]) - 1 if kind == TRACE else None
                elif is_number(kind) or ("LASER" in line and _EMBEDDED_MESSAGE.search(uncommented(line))):
                    raise RecordingError("the start of a message, or the end of the one before, is missing")
                elif kind == "PARAM":
                    self._add_parameter(line)
                elif kind in gmapping.KINDS:
                    self.particles.add(kind, line, follows)
                elif kind.startswith("RAWLASER"):
                    self.has_raw_lasers = True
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

    def _add_scan(self, kind: str, message: Message, place: tuple[int, int, int]) -> None:
        n_fields, missing = message.fields
        if missing and missing != self._dialects.get(kind):
            raise wrong_length(len(message.ranges), n_fields, n_fields + missing)
        self.lines[kind].add(message, place)
        if self._parsed is not None:
            self._parsed.add(place[0], kind, message)


def _lines(path: Path, damage: Damage) -> Iterator[tuple[int, Span, str, str, Split | None]]:
    """The number, place, text and kind of each line that may matter, and its ranges if they are read already."""
    # Most lines are ODOM. One matters only if a laser's message has run into it.
    for block in blocks_of_lines(path, damage, skip=(ord("O"), ord("L"))):
        kinds = [kind_of(line) for _, _, line in block]
        splits = {
            kind: iter(split_alike([line for (_, _, line), its in zip(block, kinds, strict=True) if its == kind]))
            for kind in SENSOR_OF.keys() & kinds
        }
        for (number, span, line), kind in zip(block, kinds, strict=True):
            if kind in splits:
                yield number, span, line, kind, next(splits[kind])
            elif kind not in _PASSED_OVER or "LASER" in line:
                yield number, span, line, kind, None


def _dialects(path: Path) -> dict[str, int]:
    """For each kind of message, how many fields most of its first lines lack. One line alone may be cut off."""
    counts: Counter[tuple[str, int]] = Counter()
    for line in islice((line for line in first_lines(path) if kind_of(line) in SENSOR_OF), N_USUAL):
        with suppress(RecordingError):
            counts[kind_of(line), parse(line).fields[1]] += 1
    return {kind: missing for (kind, missing), n in reversed(counts.most_common()) if n > 1}
