"""The scans that labels are made from."""

import secrets
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import OgmError
from ogm.core.pose import IDENTITY, Pose
from ogm.core.recording import Recording
from ogm.core.sensors import AnyScan
from ogm.labels.cache import Arrays, Store

#: What all teachers of a process together keep in memory. Shuffled training visits every drive in turn.
_MEMORY_BYTES = 128 * 2**20
_memory: OrderedDict[tuple[str, str], Arrays] = OrderedDict()
_memory_lock = threading.Lock()


class Teacher:
    """The teaching sensors' scans of one drive, as a recipe gets them.

    Attributes
    ----------
    scans : Recording
        In the order of time.
    """

    def __init__(self, scans: Recording, max_gap: float, store: Store, name: str) -> None:
        self.scans = scans[np.argsort(scans.times, kind="stable")]
        self._channels = [np.flatnonzero(self.scans.sensors == each) for each in dict.fromkeys(self.scans.sensors)]
        self._max_gap, self._store, self._name = max_gap, store, name
        self._identity = str(store.folder or secrets.token_hex(16))
        for channel in self._channels:
            if len(channel) > 1 and np.ptp(self.scans.times[channel]) == 0:
                raise OgmError(
                    f"All {len(channel)} scans of {self.scans.sensors[channel[0]]!r} have the same time, so they "
                    "cannot be paired with the sensor's. Give each frame its own, as in Scan(points, pose, time)."
                )

    def covers(self, times: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which `times` have a scan near enough."""
        covered = np.zeros(len(times), dtype=bool)
        for channel in self._channels:
            covered |= self._nearest(channel, times) >= 0
        return covered

    def near(self, scan: AnyScan) -> list[Any]:
        """Of each teaching sensor, the scan nearest in time to `scan`, if it is near enough."""
        numbers = (int(self._nearest(channel, np.array([scan.time]))[0]) for channel in self._channels)
        return [self.scans[number] for number in numbers if number >= 0]

    def between(self, start: float, end: float, max_rate: float) -> Recording:
        """The scans from `start` to `end` (seconds), thinned to about `max_rate` a second for each sensor."""
        chosen = []
        for channel in self._channels:
            inside = channel[(self.scans.times[channel] >= start) & (self.scans.times[channel] <= end)]
            period = np.median(np.diff(self.scans.times[inside])) if len(inside) > 1 else 0.0
            chosen.append(inside[:: max(1, round(1 / (period * max_rate))) if period else 1])
        return self.scans[np.sort(np.concatenate(chosen))]

    def scene(self, scan: AnyScan, duration: float, max_rate: float, make: Callable[[Any], Arrays]) -> Arrays:
        """What `make` builds from the sweeps of the scene that `scan` lies in, remembered for the scene's other scans.

        The drive is cut into scenes of about `duration` seconds, each with half as much again on both sides. Without a
        pose or a duration, or where the teacher paused for the whole scene, there are only the nearest sweeps.
        """
        if scan.pose is None or duration == 0:
            return make(self.near(scan))
        start, end = self.scans.times[[0, -1]]
        n_scenes = max(1, round((end - start) / duration))
        length = (end - start) / n_scenes
        number = min(max(int((scan.time - start) / length), 0), n_scenes - 1) if n_scenes > 1 else 0
        middle, reach = start + (number + 0.5) * length, length / 2 + duration / 2
        if not (np.abs(self.scans.times - middle) < reach).any():
            return make(self.near(scan))
        return self.remembered(f"scene{number}", lambda: make(self.between(middle - reach, middle + reach, max_rate)))

    def remembered(self, name: str, make: Callable[[], Arrays]) -> Arrays:
        """Arrays that many labels share, such as a map: made once, and kept in memory and in the cache."""
        name = f"{self._name}-{name}"
        key = self._identity, name
        with _memory_lock:
            if key in _memory:
                _memory.move_to_end(key)
                return _memory[key]
        arrays = self._store.get(name, make)
        with _memory_lock:
            _memory[key] = arrays
            while len(_memory) > 1 and sum(a.nbytes for kept in _memory.values() for a in kept) > _MEMORY_BYTES:
                _memory.popitem(last=False)
        return arrays

    def _nearest(self, channel: NDArray[np.intp], times: NDArray[np.float64]) -> NDArray[np.intp]:
        own = self.scans.times[channel]
        nearest = np.searchsorted(own[:-1] + np.diff(own) / 2, times)
        # The microsecond keeps a gap of exactly the limit from depending on how Unix times round.
        return np.where(np.abs(own[nearest] - times) <= self._max_gap + 1e-6, channel[nearest], -1)


def frame_of(scan: AnyScan) -> Pose:
    """Where the labels of `scan` lie in the world. Scans without a pose all share one frame."""
    return IDENTITY if scan.pose is None else scan.pose.levelled()


def check_poses(scan: AnyScan, teaching: AnyScan) -> None:
    """Raise unless the two scans can be laid over one another."""
    if (scan.pose is None) != (teaching.pose is None):
        with_pose, without = (scan, teaching) if teaching.pose is None else (teaching, scan)
        raise OgmError(
            f"{with_pose.sensor!r} has a pose at time {with_pose.time} and {without.sensor!r} has none. Give both "
            "one, or give both pose=None and the teacher's points in the sensor's frame."
        )
