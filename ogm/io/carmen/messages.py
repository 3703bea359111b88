"""The laser messages of a CARMEN log, one line each."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.limits import MAX_VALUE
from ogm.core.files.text import BLANKS, uncommented
from ogm.io.tables import is_number

#: The sensor that each kind of message comes from. The newer kind stands first, as it says more.
SENSOR_OF = {"ROBOTLASER1": "front", "FLASER": "front", "ROBOTLASER2": "rear", "RLASER": "rear"}


class Message(NamedTuple):
    ranges: NDArray[np.float64]
    #: x, y and heading of the laser.
    pose: tuple[float, float, float]
    #: By the sender's clock and by the logger's.
    stamps: tuple[float, float]
    #: The first beam's angle and the step between beams; FLASER has none.
    angles: tuple[float, float] | None = None
    range_max: float = math.inf
    remissions: NDArray[np.float64] | None = None


def kind_of(line: str) -> str:
    """The first word of a line, in capitals."""
    words = line.lstrip(BLANKS).split(None, 1)
    return words[0][:16].upper() if words else ""


def words_of(line: str) -> list[str]:
    """The words of a line, with decimal points: the logger's printf follows the locale."""
    return uncommented(line).replace(",", ".").replace("\N{MINUS SIGN}", "-").split()


def parse(line: str) -> Message:
    """Read a laser message. An error gives the cause, and leaves file and line to the caller."""
    words = words_of(line)
    message = _robot_laser(words) if words[0].upper().startswith("ROBOT") else _old_laser(words)
    if not sum(map(abs, message.pose + (message.angles or ()))) < MAX_VALUE:
        raise RecordingError("the pose or the beam angles are not finite")
    return message


def _old_laser(words: list[str]) -> Message:
    """FLASER n ranges, laser pose, robot pose; then time, host and logger time, which some converters leave out."""
    n = _count(words, 1)
    if len(words) == n + 8:
        words = [*words, "0", "", "0"]
    if len(words) != n + 11:
        raise _wrong_length(n, len(words), n + 11)
    values = _numbers([*words[2:-2], words[-1]])
    x, y, heading, _, _, _, sent, logged = values[n:].tolist()
    return Message(values[:n], (x, y, heading), (sent, logged))


def _robot_laser(words: list[str]) -> Message:
    """ROBOTLASER1 type start fov step max_range accuracy mode, n ranges, m remissions, laser pose, 11 more values."""
    n = _count(words, 8)
    if len(words) < n + 24:
        raise _wrong_length(n, len(words), n + 24)
    m = _count(words, 9 + n)
    if len(words) != n + m + 24:
        raise _wrong_length(n, len(words), n + m + 24)
    start, _, step, range_max = _numbers(words[2:6]).tolist()
    values = _numbers([*words[9:-2], words[-1]])
    x, y, heading, *_, sent, logged = values[n + m + 1 :].tolist()
    remissions = values[n + 1 : n + 1 + m] if m == n else None
    range_max = range_max if range_max > 0 else math.inf
    return Message(values[:n], (x, y, heading), (sent, logged), (start, step), range_max, remissions)


def _count(words: list[str], index: int) -> int:
    if index >= len(words):
        raise RecordingError("the line is cut off")
    if not words[index].isdecimal() or len(words[index]) > 9:
        raise RecordingError(f"field {index + 1} should be a count of readings, not {words[index][:40]!r}")
    return int(words[index])


def _numbers(words: list[str]) -> NDArray[np.float64]:
    try:
        return np.fromiter(map(float, words), np.float64, len(words))
    except ValueError:
        raise RecordingError(f"{next(word for word in words if not is_number(word))[:40]!r} is not a number") from None


def _wrong_length(n: int, found: int, expected: int) -> RecordingError:
    return RecordingError(f"declares {n} ranges, so it should have {expected} fields, but it has {found}")
