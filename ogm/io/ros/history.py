"""The poses of each link, kept in a temporary file. A bag holds many for each scan, and most are never needed."""

import math
import tempfile
import weakref
from array import array
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.io.trajectory import Trajectory

#: A row is the time of recording, the stamp, a position and a quaternion.
_WIDTH = 9
_BLOCK = 128
#: Stamps beyond this many seconds are calendar times, among which a zero is a stamp left unset.
_CALENDAR = 1e8
#: Metres. The earth's centre is under a hundredth of this away.
_FAR = 1e9


class Spool:
    """Blocks of rows: in memory while they are few, and then in the system's temporary folder."""

    def __init__(self) -> None:
        self._file = tempfile.SpooledTemporaryFile(2**21)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def put(self, block: "array[float]") -> int:
        at = self._file.seek(0, 2)
        self._file.write(block.tobytes())
        return at

    def get(self, at: int) -> NDArray[np.float64]:
        self._file.seek(at)
        return np.frombuffer(self._file.read(8 * _WIDTH * _BLOCK))


class History:
    """Timed poses that are first added, and then asked for like those of a `Trajectory`."""

    def __init__(self, spool: Spool) -> None:
        self._spool, self._blocks, self._rest = spool, array("q"), array("d")
        #: The row that was recorded last.
        self.latest: tuple[float, ...] = ()
        #: Whether all poses are the same.
        self.constant = True
        #: The pose that was added first.
        self.first: tuple[float, ...] = ()

    def __len__(self) -> int:
        return len(self._blocks) * _BLOCK + len(self._rest) // _WIDTH

    def add(self, recorded: float, stamp: float, pose: tuple[float, ...]) -> None:
        self.constant = self.constant and (not self.latest or pose == self.latest[2:])
        self.first = self.first or pose
        row = recorded, stamp, *pose
        if not self.latest or recorded >= self.latest[0]:
            self.latest = row
        self._rest.extend(row)
        if len(self._rest) == _WIDTH * _BLOCK:
            self._blocks.append(self._spool.put(self._rest))
            self._rest = array("d")

    @property
    def times(self) -> NDArray[np.float64]:
        """Ascending. Of poses with the same stamp the last recorded holds, as in the tf2 of ROS 2."""
        return self._sorted[0]

    def at(self, times: ArrayLike) -> NDArray[np.float64]:
        """The (n, 4, 4) poses at `times`, for which only their neighbours are read."""
        own, rows = self._sorted
        after = np.searchsorted(own, np.atleast_1d(times), side="right")
        near = np.unique(np.r_[0, after - 1, after].clip(0, len(own) - 1))
        poses = self._poses(rows[near])
        return Trajectory(own[near], poses[:, :3], poses[:, 3:]).at(times)

    def clock(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """When each pose was recorded, and its stamp, in the order recorded."""
        recorded, times, _ = self._as_recorded()
        return recorded, times

    def sample(self, n_blocks: int = 32) -> Iterator[tuple[NDArray[np.float64], NDArray[np.float64]]]:
        """The stamps and (n, 7) poses of some evenly spread runs, each by stamp."""
        last = (len(self) - 1) // _BLOCK
        for number in np.unique(np.linspace(0, last, n_blocks).astype(int)):
            rows = self._block(number)
            rows = rows[np.argsort(rows[:, 1], kind="stable")]
            yield usable_times(rows[:, 1], rows[:, 0]), rows[:, 2:]

    def all_poses(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """All stamps and (n, 7) poses, by stamp. Unlike `times`, they may repeat."""
        _, times, rows = self._as_recorded()
        order = np.argsort(times, kind="stable")
        blocks = [self._block(number)[:, 2:] for number in range(-(-len(self) // _BLOCK))]
        return times[order], np.concatenate(blocks)[rows[order]]

    def disorder(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The stamps that are earlier than the one before them, and those that come again with another pose."""
        _, times, rows = self._as_recorded()
        early = times[1:][times[1:] < times[:-1]]
        if len(times) == len(self.times):
            return early, times[:0]
        order = np.argsort(times, kind="stable")
        times, rows = times[order], rows[order]
        again = np.flatnonzero(times[1:] == times[:-1])
        parts = np.array_split(again, len(again) // 4096 + 1)
        differs = [(self._poses(rows[part]) != self._poses(rows[part + 1])).any(axis=1) for part in parts]
        return early, times[again[np.concatenate(differs)]]

    @cached_property
    def _sorted(self) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
        _, times, rows = self._as_recorded()
        if (times[1:] > times[:-1]).all():
            return times, rows
        order = np.argsort(times, kind="stable")
        order = order[np.append(np.diff(times[order]) > 0, True)]
        return times[order], rows[order]

    def _as_recorded(self) -> tuple[NDArray[np.float64], NDArray[np.float64], NDArray[np.int32]]:
        recorded, stamps = np.empty(len(self)), np.empty(len(self))
        for start in range(0, len(self), _BLOCK):
            recorded[start : start + _BLOCK], stamps[start : start + _BLOCK] = self._block(start // _BLOCK)[:, :2].T
        times = usable_times(stamps, recorded)
        if (recorded[1:] >= recorded[:-1]).all():
            return recorded, times, np.arange(len(self), dtype=np.int32)
        rows = np.argsort(recorded, kind="stable").astype(np.int32)
        return recorded[rows], times[rows], rows

    def _block(self, number: int) -> NDArray[np.float64]:
        values = self._spool.get(self._blocks[number]) if number < len(self._blocks) else np.array(self._rest)
        return values.reshape(-1, _WIDTH)

    def _poses(self, rows: NDArray[np.int32]) -> NDArray[np.float64]:
        poses, blocks = np.empty((len(rows), 7)), rows // _BLOCK
        for number in np.unique(blocks):
            poses[blocks == number] = self._block(number)[rows[blocks == number] % _BLOCK, 2:]
        return poses


def why_unusable(pose: tuple[float, ...]) -> str:
    """What keeps a position and quaternion from being used; empty if nothing does."""
    if not all(map(math.isfinite, pose)):
        return "is not finite"
    if math.hypot(*pose[:3]) > _FAR:
        return f"lies {math.hypot(*pose[:3]):.3g} m away"
    length = math.hypot(*pose[3:])
    return "" if abs(length - 1) < 0.1 else f"has a quaternion of length {length:.3g}"


def usable_times(stamps: NDArray[np.float64], recorded: NDArray[np.float64]) -> NDArray[np.float64]:
    """The stamps, with the time of recording in place of those that were never set."""
    unset = stamps == 0
    if unset.all() or (len(stamps) > 2 and np.ptp(stamps) == 0 and np.ptp(recorded) > 1):
        return recorded
    if unset.any() and stamps[~unset].min() > _CALENDAR:
        return np.where(unset, recorded + np.median((stamps - recorded)[~unset]), stamps)
    return stamps
