"""Tools that all places are built with."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ogm.sim.body import Body
from ogm.sim.kinds import KINDS

T = TypeVar("T")
Size = tuple[float, float, float]

_WAYPOINT_STEP = 0.1
# The least and greatest (length, width, height) of the kinds whose size varies.
_SIZES = {
    "car": ((3.7, 1.65, 1.4), (5.0, 1.95, 1.85)),
    "truck": ((6.0, 2.1, 2.5), (16.0, 2.5, 3.9)),
    "pedestrian": ((0.45, 0.45, 1.5), (0.62, 0.62, 1.9)),
    "tree": ((3.5, 3.5, 7.0), (8.0, 8.0, 13.0)),
    "bush": ((0.8, 0.8, 0.7), (2.4, 2.4, 2.0)),
    "shrub": ((1.5, 1.5, 1.8), (4.5, 4.5, 5.0)),
    "weeds": ((0.6, 0.6, 0.16), (2.5, 2.5, 0.29)),
    "pole": ((0.1, 0.1, 2.8), (0.28, 0.28, 8.0)),
    "box": ((0.45, 0.4, 0.9), (1.3, 0.6, 1.5)),
}


def waypoint_times(duration: float) -> NDArray[np.float64]:
    """The times at which every route of a place has a waypoint."""
    return np.arange(math.ceil(duration / _WAYPOINT_STEP) + 3, dtype=np.float64) * _WAYPOINT_STEP


class Site:
    """A frame to build in. The frames made from one site add to the same list of bodies."""

    def __init__(
        self, rng: np.random.Generator, bodies: list[Body], x: float = 0.0, y: float = 0.0, yaw: float = 0.0
    ) -> None:
        self.rng, self.bodies, self.yaw = rng, bodies, yaw
        self.origin, self.turn = complex(x, y), complex(math.cos(yaw), math.sin(yaw))

    def at(self, x: float, y: float, yaw: float = 0.0) -> Site:
        """Another frame, given in this one."""
        origin = self.origin + self.turn * complex(x, y)
        return Site(self.rng, self.bodies, origin.real, origin.imag, self.yaw + yaw)

    def between(self, low: float, high: float) -> float:
        """A random number."""
        return low + (high - low) * self.rng.random()

    def chance(self, probability: float) -> bool:
        """True that often."""
        return self.rng.random() < probability

    def one_of(self, *choices: T) -> T:
        """A random choice. List one twice to make it twice as likely."""
        return choices[int(self.rng.random() * len(choices))]

    def steps(self, start: float, end: float, gaps: tuple[float, float]) -> Iterator[float]:
        """Places from `start` to `end` at random gaps."""
        place = start + self.between(0, gaps[0])
        while place < end:
            yield place
            place += self.between(*gaps)

    def size_of(self, kind: str) -> Size:
        """A random size that suits the kind."""
        low, high = _SIZES.get(kind, (KINDS[kind].size,) * 2)
        share = self.rng.random()
        length, width, height = (least + share * (most - least) for least, most in zip(low, high, strict=True))
        return length, width, height

    def put(self, kind: str, x: float, y: float, yaw: float = 0.0, size: Size | None = None) -> None:
        """Add a body with this centre."""
        centre = self.origin + self.turn * complex(x, y)
        self.bodies.append(Body(kind, centre.real, centre.imag, self.yaw + yaw, size=size or self.size_of(kind)))

    def fill(self, kind: str, x: Sequence[float], y: Sequence[float], height: float | None = None) -> None:
        """Add a body that covers the rectangle between two x and two y."""
        size = abs(x[1] - x[0]), abs(y[1] - y[0]), height or KINDS[kind].size[2]
        self.put(kind, (x[0] + x[1]) / 2, (y[0] + y[1]) / 2, size=size)

    def pave(self, length: float, width: float, radius: float) -> None:
        """Add a raised rectangle with round corners, from the origin to (length, width)."""
        self.fill("pavement", (radius, length - radius), (0, width))
        self.fill("pavement", (0, length), (radius, width - radius))
        for x in (radius, length - radius):
            for y in (radius, width - radius):
                self.put("island", x, y, size=(2 * radius, 2 * radius, KINDS["island"].size[2]))

    def border(self, kind: str, start: float, end: float, y: float) -> None:
        """Add a hedge, a wall or a fence with its posts along x, with its near face at `y`."""
        height = self.between(0.9, 2.0)
        self.fill(kind, (start, end), (y, y + KINDS[kind].size[1]), height)
        if kind == "fence":
            for x in np.linspace(start, end, math.ceil((end - start) / 3) + 1).tolist():
                self.put("pole", x, y, size=(0.08, 0.08, height))

    def plant(self, x: tuple[float, float], y: tuple[float, float], area_each: float) -> None:
        """Scatter trees and bushes over a rectangle, one to `area_each` square metres."""
        for _ in range(self.rng.poisson(max(x[1] - x[0], 0) * max(y[1] - y[0], 0) / area_each)):
            self.put(self.one_of("tree", "bush"), self.between(*x), self.between(*y))

    def sides(self, length: float, width: float) -> list[tuple[Site, float]]:
        """For each side of a rectangle, a frame with x along it and y inwards, and its length."""
        corners = (0.0, 0.0), (length, 0.0), (length, width), (0.0, width)
        return [(self.at(x, y, k * math.pi / 2), width if k % 2 else length) for k, (x, y) in enumerate(corners)]
