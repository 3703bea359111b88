"""The tree of coordinate frames, and poses along it."""

from __future__ import annotations

import copy
import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ogm.io.ros.links import Link

#: Frames that are fixed to the ground, the best for a map first. REP 105's "earth" is fixed, but not level.
WORLD_FRAMES = ("map", "world", "odom", "odom_combined", "camera_init", "utm")
BODY_FRAMES = ("base_link", "base_footprint", "base", "body")


def base_name(frame: str) -> str:
    """A frame's name without its robot's prefix."""
    return re.sub(r"_frame$", "", frame.rpartition("/")[2])


def is_world(frame: str) -> bool:
    return base_name(frame) in WORLD_FRAMES


def is_body(frame: str) -> bool:
    return base_name(frame) in BODY_FRAMES


def namespace(topic: str) -> str:
    """A topic's name up to and with its last slash."""
    return topic[: topic.rfind("/") + 1]


def namespace_match(topic: str, sensor: str) -> int:
    """How surely a tf or pose topic belongs to the same robot as a sensor's: higher is surer."""
    return len(namespace(topic)) if sensor.startswith(namespace(topic)) else -1


@dataclass(frozen=True)
class Route:
    """A product of links, each taken as it is or inverted: ``target_from_source``."""

    steps: tuple[tuple[Link, bool], ...] = ()

    def __matmul__(self, other: Route) -> Route:
        return Route(self.steps + other.steps)

    @classmethod
    def over(cls, link: Link) -> Route:
        return cls(((link, False),))

    @property
    def moving(self) -> list[Link]:
        return [link for link, _ in self.steps if not link.static]

    def covers(self, times: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Which times all links cover."""
        covered = np.ones(len(times), dtype=bool)
        for link, _ in self.steps:
            covered &= link.covers(times)
        return covered

    def at(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        """The (n, 4, 4) transforms. As in tf2, each link is interpolated by itself."""
        product = np.tile(np.eye(4), (len(times), 1, 1))
        for link, inverted in self.steps:
            matrices = link.at(times)
            product = product @ (np.linalg.inv(matrices) if inverted else matrices)
        return product

    def span_at(self, times: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """For each time, the first and last of the stretch around it that all links cover."""
        first, last = np.full(len(times), -np.inf), np.full(len(times), np.inf)
        for link in self.moving:
            own_first, own_last = link.span_at(times)
            first, last = np.maximum(first, own_first), np.minimum(last, own_last)
        return first, last

    def velocity(self, times: NDArray[np.float64], half_span: float = 0.05) -> NDArray[np.float64]:
        """The source's (n, 3) velocity on its own axes, from its positions shortly before and after."""
        first, last = self.span_at(times)
        before, after = np.maximum(times - half_span, first), np.minimum(times + half_span, last)
        shift = (self.at(after) - self.at(before))[:, :3, 3]
        return np.einsum("nji,nj->ni", self.at(times)[:, :3, :3], shift / np.maximum(after - before, 1e-9)[:, None])

    def why_not(self, times: NDArray[np.float64]) -> str:
        """Why the route covers few or none of `times`."""
        link = min((link for link, _ in self.steps), key=lambda link: link.covers(times).sum())
        own = link.trajectory.times
        if 2 * link.in_gap(times).sum() > (~link.covers(times)).sum():
            return f"{link} has gaps that hold {link.in_gap(times).sum():,} of the {len(times):,} scans"
        if link.covers(times).any() or (own[0] <= times.max() and times.min() <= own[-1]):
            return f"{link} spans only {own[-1] - own[0]:,.1f} s of the scans' {np.ptp(times):,.1f} s"
        offset = (own[0] + own[-1] - times.min() - times.max()) / 2
        side = "later" if offset > 0 else "earlier"
        return f"{link} is stamped {abs(offset):,.{0 if abs(offset) > 100 else 2}f} s {side} than the scans"


class Tree:
    """The frames as the robot that carries `sensor` knows them: in a fleet's bag, names recur in each namespace."""

    def __init__(self, links: Iterable[Link], sensor: str = "") -> None:
        def priority(link: Link) -> tuple[int, int, float]:
            return namespace_match(link.topic, sensor), link.n_poses, link.recorded

        self._above: dict[str, Link] = {}
        #: Moving links that lost to another for the same child, or that would close a loop.
        self.overruled: list[Link] = []
        for link in sorted(links, key=priority, reverse=True):
            other = self._above.get(link.child)
            if other is None and link.child not in self.ancestry(link.parent):
                self._above[link.child] = link
            elif not (link.static or link.valid_intervals) and (not other or priority(other)[0] == priority(link)[0]):
                self.overruled.append(link)
        self.frames = self._all_frames()

    def _all_frames(self) -> list[str]:
        return sorted({*self._above, *(link.parent for link in self._above.values())})

    def with_links(self, links: Iterable[Link]) -> Tree:
        """The tree in which each of these replaces the link above its child, unless it would close a loop."""
        tree = copy.copy(self)
        above = tree._above = dict(self._above)  # noqa: SLF001
        for link in links:
            if link.child not in tree.ancestry(link.parent):
                above[link.child] = link
        tree.frames = tree._all_frames()  # noqa: SLF001
        return tree

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root."""
        line = [frame]
        while line[-1] in self._above:
            line.append(self._above[line[-1]].parent)
        return line

    def connected_frames(self, frame: str) -> list[str]:
        """All frames that are joined to `frame`, itself too."""
        root = self.ancestry(frame)[-1]
        return [other for other in self.frames if self.ancestry(other)[-1] == root] or [frame]

    def route(self, target: str, source: str) -> Route | None:
        """``target_from_source``, or None if the two are not joined."""
        up, down = self.ancestry(source), self.ancestry(target)
        if up[-1] != down[-1]:
            return None
        inverted = [(self._above[frame], True) for frame in down if frame not in up]
        direct = [(self._above[frame], False) for frame in reversed(up) if frame not in down]
        return Route((*inverted, *direct))

    def links_above(self, frame: str) -> tuple[Link, ...]:
        return tuple(self._above[child] for child in self.ancestry(frame)[:-1])

    def chain(self, frame: str) -> str:
        return " > ".join(reversed(self.ancestry(frame)))
