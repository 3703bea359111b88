"""The laser messages of a CARMEN log, one line each."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.limits import MAX_VALUE
from ogm.core.files.text import BLANKS, uncommented
from ogm.io.carmen.decimals import short_decimals
from ogm.io.tables import is_number

#: The laser message of GMapping's traces.
TRACE = "LASER_READING"
#: The sensor that each kind of message comes from. The newer kind stands first, as it says more.
SENSOR_OF = {"ROBOTLASER1": "front", "FLASER": "front", TRACE: "front", "ROBOTLASER2": "rear", "RLASER": "rear"}


class Message(NamedTuple):
    ranges: NDArray[np.float64]
    #: x, y and heading of the laser.
    pose: tuple[float, float, float]
    #: By the sender's clock and by the logger's.
    stamps: tuple[float, float]
    #: x, y and heading of the robot, if the line has them.
    robot: list[float] | None
    #: How many fields the line has, and how many it lacks. A dialect may lack them, or the line may be damaged.
    fields: tuple[int, int]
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


#: The words of a line whose ranges are read already, with an empty word for each; and those ranges.
Split = tuple[list[str], NDArray[np.float64]]


def split_alike(lines: list[str]) -> list[Split | None]:
    """Read the ranges of lines of one kind in one go. None for a line that is not plain, or not like the first."""
    first = words_of(lines[0])
    n_before = 9 if first[0].upper().startswith("ROBOT") else 2
    try:
        n_after = len(first) - n_before - count_at(first, n_before - 1)
    except RecordingError:
        n_after = 0
    heads = [line.split(None, n_before) for line in lines]
    tails = [head.pop().rsplit(None, max(n_after, 0)) for head in heads]
    if (all_ranges := short_decimals([tail[0] for tail in tails])) is None:
        return [None] * len(lines)
    gap, declared = [""] * len(all_ranges[0]), str(len(all_ranges[0]))
    return [
        ([*head, *gap, *tail[1:]], ranges)
        if len(head) == n_before and head[-1] == declared and len(ranges) == len(gap) and _is_plain(line)
        else None
        for line, head, tail, ranges in zip(lines, heads, tails, all_ranges, strict=True)
    ]


def _is_plain(line: str) -> bool:
    """Whether `words_of` would only split it."""
    return line.isascii() and not ("#" in line or "," in line or "\0" in line or "\x1a" in line)


def parse(line: str, split: Split | None = None) -> Message:
    """Read a laser message. An error gives the cause, and leaves file and line to the caller."""
    words, ranges = split or (words_of(line), None)
    kind = words[0].upper()
    message = (_trace if kind == TRACE else _robot_laser if kind.startswith("ROBOT") else _old_laser)(words, ranges)
    if not sum(map(abs, message.pose + (message.angles or ()))) < MAX_VALUE:
        raise RecordingError("the pose or the beam angles are not finite")
    return message


def _old_laser(words: list[str], ranges: NDArray[np.float64] | None) -> Message:
    """FLASER n ranges, laser pose, robot pose; then time, host and logger time, which some converters leave out."""
    n = count_at(words, 1)
    if not n + 8 <= len(words) <= n + 11:
        raise wrong_length(n, len(words), n + 11)
    ranges = numbers_in(words[2 : n + 2]) if ranges is None else ranges
    (x, y, heading, *robot), ending = _floats(words[n + 2 : n + 8]), words[n + 8 :]
    if len(ending) in (1, 2) and not is_number(ending[0]):
        raise wrong_length(n, len(words), n + 11)
    return Message(ranges, (x, y, heading), _stamps(ending), robot, (len(words), -len(ending) % 3))


def _robot_laser(words: list[str], ranges: NDArray[np.float64] | None) -> Message:
    """ROBOTLASER1 type start fov step max_range accuracy mode, n ranges, m remissions, laser pose, 11 more values."""
    n = count_at(words, 8)
    if len(words) < n + 23:
        raise wrong_length(n, len(words), n + 24)
    m = count_at(words, 9 + n)
    if (missing := n + m + 24 - len(words)) not in (0, 1):  # Early versions lack the turn axis.
        raise wrong_length(n, len(words), n + m + 24)
    start, _, step, range_max = _floats(words[2:6])
    ranges = numbers_in(words[9 : 9 + n]) if ranges is None else ranges
    rest = _floats(words[10 + n : -3])
    x, y, heading, *robot = rest[m : m + 6]
    remissions = np.array(rest[:m]) if m == n else None
    range_max = range_max if range_max > 0 else math.inf
    common = ranges, (x, y, heading), _stamps(words[-3:]), robot, (len(words), missing)
    return Message(*common, (start, step), range_max, remissions)


def _trace(words: list[str], ranges: NDArray[np.float64] | None) -> Message:
    """LASER_READING n ranges, pose; then a time, but not in GMapping's early versions."""
    n = count_at(words, 1)
    if len(words) not in (n + 5, n + 6):
        raise wrong_length(n, len(words), n + 6)
    ranges = numbers_in(words[2 : n + 2]) if ranges is None else ranges
    x, y, heading = _floats(words[n + 2 : n + 5])
    return Message(ranges, (x, y, heading), _stamps(words[n + 5 :]), None, (len(words), n + 6 - len(words)))


def _stamps(ending: list[str]) -> tuple[float, float]:
    """Both times from a line's last words: time, host, time; time, time, host; or fewer."""
    if len(ending) > 1:
        ending = ending[:-1] if len(ending) == 2 or not is_number(ending[2]) else ending[::2]
    sent, logged = _floats(ending[:1] + ending[-1:]) or (0.0, 0.0)
    if sent > 1e8 and 0 <= logged < 1e6 and "".join(ending).isdecimal():  # CSM writes seconds and microseconds.
        sent = logged = sent + logged / 1e6
    return sent, logged


def count_at(words: list[str], index: int) -> int:
    if index >= len(words):
        raise RecordingError("the line is cut off")
    if not words[index].isdecimal() or len(words[index]) > 9:
        raise RecordingError(f"field {index + 1} should be a count, not {words[index][:40]!r}")
    return int(words[index])


def numbers_in(words: list[str]) -> NDArray[np.float64]:
    return np.fromiter(_floats(words), np.float64, len(words))


def _floats(words: list[str]) -> list[float]:
    try:
        return list(map(float, words))
    except ValueError:
        raise RecordingError(f"{next(word for word in words if not is_number(word))[:40]!r} is not a number") from None


def wrong_length(n: int, found: int, expected: int) -> RecordingError:
    return RecordingError(f"declares {n} ranges, so it should have {expected} fields, but it has {found}")
