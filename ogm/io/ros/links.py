"""The transform between two frames over time, and when it is known."""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ogm.core.pose import Pose
from ogm.io.ros.history import History
from ogm.io.trajectory import Trajectory, gaps_in

#: A frame that changes its parent more often has two publishers that contradict each other.
_MAX_CHANGES = 16


@dataclass(frozen=True, eq=False)
class Link:
    """The transform ``parent_from_child`` over time."""

    parent: str
    child: str
    trajectory: Trajectory | History
    #: The topic or file that it comes from.
    topic: str
    #: The position and quaternion of one that does not move.
    fixed: tuple[float, ...] | None = None
    #: Whether it is from tf_static, where stamps mean nothing.
    latched: bool = False
    #: When its last message was recorded, in seconds.
    recorded: float = 0.0
    #: The times from and until which it holds, in turn, if the child has another parent in between.
    valid_intervals: tuple[float, ...] = ()

    @classmethod
    def still(cls, parent: str, child: str, pose: Pose, topic: str) -> "Link":
        """A link that does not move."""
        position, quaternion = pose.matrix[:3, 3], Rotation.from_matrix(pose.matrix[:3, :3].copy()).as_quat()
        return cls(parent, child, Trajectory([0], position, quaternion), topic, (*position, *quaternion), latched=True)

    def __str__(self) -> str:
        return f"{self.parent} > {self.child} ({self.topic})" if self.child else self.topic

    @property
    def static(self) -> bool:
        return self.fixed is not None

    @property
    def n_poses(self) -> int:
        if self.static:
            return 1
        return len(self.trajectory) if isinstance(self.trajectory, History) else len(self.trajectory.times)

    def at(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """The (n, 4, 4) transforms; (1, 4, 4) if it is static."""
        return self.trajectory.at(times) if self.fixed is None else self._matrix

    def is_valid_at(self, times: NDArray[np.float64]) -> NDArray[np.bool_]:
        return np.searchsorted(self.valid_intervals or [-np.inf], times, side="right") % 2 == 1

    def covers(self, times: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which times need neither extrapolation nor interpolation across a gap."""
        first, last = self.span_at(times)
        return (first <= times) & (times <= last) & self.is_valid_at(times)

    def in_gap(self, times: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which times are not covered, though they are neither too early nor too late."""
        first = self.spans[0, 0] if not self.valid_intervals or self.valid_intervals[0] == -np.inf else -np.inf
        last = self.spans[-1, 1] if not self.valid_intervals or self.valid_intervals[-1] == np.inf else np.inf
        return ~self.covers(times) & (first <= times) & (times <= last)

    def span_at(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """(2, n): the first and last time of the latest span to have begun at each time."""
        return self.spans[(np.searchsorted(self.spans[:, 0], times, side="right") - 1).clip(0)].T

    @cached_property
    def spans(self) -> NDArray[np.float64]:
        """(k, 2): the first and last time of each stretch without a gap."""
        if self.static:
            return np.array([[-np.inf, np.inf]])
        times, gaps = self.trajectory.times, gaps_in(self.trajectory)
        return np.column_stack([times[np.r_[0, gaps + 1]], times[np.r_[gaps, -1]]])

    @cached_property
    def _matrix(self) -> NDArray[np.float64]:
        pose = np.array(self.fixed)
        return Trajectory([0], pose[:3], pose[3:]).at([0])


def with_valid_intervals(links: list[Link]) -> list[Link]:
    """The links, where those whose child moves from parent to parent know when they hold, as in tf2."""
    competitors = defaultdict(list)
    for link in links:
        competitors[link.topic, link.child].append(link)
    changed = {}
    for group in competitors.values():
        if not 1 < len(group) <= _MAX_CHANGES or group[0].latched:
            continue
        times = np.concatenate([link.trajectory.times for link in group])
        order = np.argsort(times, kind="stable")
        owners = np.repeat(np.arange(len(group)), [len(link.trajectory.times) for link in group])[order]
        starts = np.flatnonzero(np.diff(owners, prepend=-1))
        if len(starts) > _MAX_CHANGES + 1 or np.diff(starts, append=len(owners)).min() < 2:
            continue
        edges = [-np.inf, *times[order[starts[1:]]].tolist(), np.inf]
        for number, link in enumerate(group):
            runs = np.flatnonzero(owners[starts] == number)
            changed[link] = replace(link, valid_intervals=tuple(edge for run in runs for edge in edges[run : run + 2]))
    return [changed.get(link, link) for link in links]
