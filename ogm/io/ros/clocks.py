"""Clocks that jump or start again, which part a bag into drives."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

#: A jump is of at least this many seconds, and lasts for this many messages. Less is jitter, or a message that is late.
_JUMP, _LASTS = 0.3, 5


class Stream(NamedTuple):
    """The times of a topic's scans or of a link's poses, in the order recorded."""

    name: str
    recorded: NDArray[np.float64]
    stamps: NDArray[np.float64]
    #: Each message's number in the order stored, where that is known.
    numbers: NDArray[np.int64] | None = None


@dataclass(frozen=True)
class Jump:
    """Each pair is of the last message before the jump and the first after it."""

    recorded: tuple[float, float]
    stamps: tuple[float, float]
    #: What happened, as a clause.
    cause: str
    #: Set if the recorder's clock went back too, so that only the order stored tells before from after.
    numbers: tuple[int, int] | None = None

    def precedes(self, number: int, recorded: float, stamp: float) -> bool:
        """Whether a message comes after the jump. Topics arrive with different delays, so near it the stamp decides."""
        place, (last, first) = (recorded, self.recorded) if self.numbers is None else (number, self.numbers)
        side, size = place >= first, abs(self.stamps[1] - self.stamps[0])
        if last < place < first or abs(recorded - self.recorded[side]) < min(0.5, size / 3):
            before, after = (abs(stamp - each) for each in self.stamps)
            return after < before if min(before, after) < max(size / 2, 1) else side
        return side


@dataclass(frozen=True)
class Drive:
    """The part of a bag between two jumps."""

    start: Jump | None
    end: Jump | None

    def holds(self, number: int, recorded: float, stamp: float) -> bool:
        begun = self.start is None or self.start.precedes(number, recorded, stamp)
        return begun and not (self.end and self.end.precedes(number, recorded, stamp))


class Parting(NamedTuple):
    """The drives of a bag, by their names, and what parts them."""

    drives: dict[str, Drive]
    #: The number of scans in each drive in which they are on the clock of their poses.
    usable: dict[str, int]
    cause: str


def find_drives(scans: Sequence[Stream], links: Sequence[Stream]) -> Parting | None:
    """None if the clocks run on evenly, or all jump forward together."""
    jumps = next(filter(None, map(_stored_restarts, scans)), [])
    if not jumps:
        found = [jump for stream in (*scans, *links) for jump in _restarts(stream)]
        for jump in found + [jump for own in scans for link in links for jump in _slips(own, link)]:
            if all(
                jump.recorded[0] > each.recorded[1] + 1 or jump.recorded[1] < each.recorded[0] - 1 for each in jumps
            ):
                jumps.append(jump)
        jumps.sort(key=lambda jump: jump.recorded)
    if not jumps:
        return None
    drives = {str(number): Drive(*ends) for number, ends in enumerate(pairwise([None, *jumps, None]), start=1)}
    counts, agree = np.zeros(len(drives), int), np.ones(len(drives), bool)
    for own in scans:
        by_number = jumps[0].numbers is not None
        places = own.numbers if by_number and own.numbers is not None else own.recorded
        parts = np.searchsorted([(jump.numbers or jump.recorded)[1] for jump in jumps], places, side="right")
        counts += np.bincount(parts, minlength=len(drives))
        for link in () if by_number else links:
            rows, offsets = _offsets(own, link)
            off = {part: abs(np.median(offsets[parts[rows] == part])) for part in np.unique(parts[rows])}
            least = min(off.values(), default=0)
            agree[[part for part, value in off.items() if value > least + _JUMP * 0.8]] = False
    usable = {name: int(n) for name, n, fits in zip(drives, counts, agree, strict=True) if n and fits}
    return Parting(drives, usable, jumps[0].cause + f" ({len(jumps)} jumps in all)" * (len(jumps) > 1))


def _steps_back(stamps: NDArray[np.float64]) -> list[int]:
    """The rows from which on the stamps run again from an earlier time."""
    rows = []
    for row in np.flatnonzero(np.diff(stamps) < -_JUMP)[:1000] + 1:
        before, after = stamps[max(row - _LASTS, 0) : row], stamps[row : row + _LASTS]
        # After a stray stamp, early or late, the stamps return to where they were.
        if len(before) == len(after) == _LASTS:
            steps = np.r_[np.diff(before), np.diff(after)]
            if steps.min() >= 0 and steps.max() < (before[-1] - after[0]) / 2 + np.median(steps):
                rows.append(int(row))
    return rows


def _jump(stream: Stream, row: int, what: str, numbers: NDArray[np.int64] | None = None) -> Jump:
    recorded, stamps = (tuple(each[row - 1 : row + 1].tolist()) for each in (stream.recorded, stream.stamps))
    cause = f"{recorded[0] - stream.recorded[0]:.1f} s into the recording, the clock of {stream.name} {what}"
    return Jump(recorded, stamps, cause, None if numbers is None else tuple(numbers[row - 1 : row + 1].tolist()))


def _restarts(stream: Stream, numbers: NDArray[np.int64] | None = None) -> list[Jump]:
    stamps = stream.stamps
    return [
        _jump(stream, row, f"goes back by {stamps[row - 1] - stamps[row]:,.1f} s", numbers)
        for row in _steps_back(stamps)
    ]


def _stored_restarts(stream: Stream) -> list[Jump]:
    """Where the recorder's clock went back with the stamps, and both ran over the same times again."""
    if stream.numbers is None or (np.diff(stream.numbers) > 0).all():
        return []
    order = np.argsort(stream.numbers)
    stored = Stream(stream.name, stream.recorded[order], stream.stamps[order])
    jumps = _restarts(stored, stream.numbers[order])
    # Pieces that are merely stored out of order do not overlap.
    overlap = np.count_nonzero(np.diff(stream.numbers) < 0) > 2 * len(jumps)
    return jumps if overlap and any(jump.recorded[1] < jump.recorded[0] for jump in jumps) else []


def _offsets(scans: Stream, link: Stream) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """The scans that were recorded while the link's poses were, and how much later than those each is stamped."""
    after = np.searchsorted(link.recorded, scans.recorded).clip(0, len(link.recorded) - 1)
    wait = link.recorded[after] - scans.recorded
    rows = np.flatnonzero(np.abs(wait) < 0.25)
    return rows, (scans.stamps - link.stamps[after] + wait)[rows]


def _slips(scans: Stream, link: Stream) -> list[Jump]:
    """Where the scans' clock steps away from the poses', from one steady offset to another."""
    rows, offsets = _offsets(scans, link)
    if len(offsets) < 4 * _LASTS or np.ptp(offsets) < _JUMP:
        return []
    level = np.median(sliding_window_view(np.pad(offsets, _LASTS, "reflect"), 2 * _LASTS + 1), axis=1)
    steps = np.flatnonzero(np.abs(np.diff(level)) > _JUMP) + 1
    # A queue that fills and empties makes ramps.
    jumps, spreads = [], [np.ptp(np.quantile(part, [0.1, 0.9])) for part in np.split(offsets, steps)]
    for step, spread in zip(steps, map(max, pairwise(spreads)), strict=True):
        if spread < abs(size := level[step] - level[step - 1]) / 4:
            jumps.append(_jump(scans, rows[step], f"jumps by {size:+,.1f} s against that of {link.name}"))
    return jumps
