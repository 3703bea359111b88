"""The things in a world."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.kernels import solids as s
from ogm.sim.kinds import KINDS, SURFACES
from ogm.sim.route import Route


@dataclass(frozen=True, slots=True)
class Body:
    """One thing that stands on the ground, or moves over it.

    Parameters
    ----------
    kind : str
        Fixed: "building", "wall", "box", "fence", "guardrail", "pole", "hedge", "bush", "shrub", "tree", and
        "tall_grass", into which light goes some metres.
        Ground that is no obstacle but not drivable: "pavement", "island" (round), "grass", "weeds", and "ditch",
        whose height is its depth. In nobody's way, but seen by radar: "manhole", and "gantry", which is overhead.
        Able to move: "car", "truck", "cyclist", "pedestrian".
    x, y : float
        Its centre at time 0, in metres.
    yaw : float, optional
        Its heading in radians; by default that of `velocity`, or 0.
    size : (float, float, float), optional
        Length, width and height in metres; by default what is usual for the kind.
    velocity : (float, float), optional
        Constant, in m/s along the world's axes.
    route : Route, optional
        Any other motion. It takes the place of `x`, `y`, `yaw` and `velocity`.
    name : str
        The name of its box in annotations; by default the kind and its number in the world.

    Examples
    --------
    >>> Body("car", 20, -30, velocity=(0, 10)).dimensions
    (4.5, 1.8, 1.5)
    >>> Body.between("guardrail", (0, 4), (100, 4)).dimensions
    (100.0, 0.15, 0.8)
    """

    kind: str
    x: float = 0.0
    y: float = 0.0
    yaw: float | None = None
    _: KW_ONLY
    size: tuple[float, float, float] | None = None
    velocity: tuple[float, float] | None = None
    route: Route | None = None
    name: str = ""

    def __post_init__(self) -> None:
        checks.choice("A body's kind", self.kind, KINDS)
        if not math.isfinite(self.x + self.y + (self.yaw or 0.0)):
            raise OgmError(f"A {self.kind} needs a finite place, not x={self.x}, y={self.y}, yaw={self.yaw}.")
        size = self.dimensions
        if not (hasattr(size, "__len__") and len(size) == 3 and min(size) > 0 and math.isfinite(sum(size))):
            raise OgmError(f"The size of a {self.kind} must be a positive (length, width, height), not {size!r}.")
        if self.route is not None and (self.velocity is not None or not isinstance(self.route, Route)):
            raise OgmError(f"Give a {self.kind} either route=Route(times, xy) or velocity=(x, y).")
        if self.velocity is not None and not (np.shape(self.velocity) == (2,) and np.isfinite(self.velocity).all()):
            raise OgmError(f"The velocity of a {self.kind} must be a finite (x, y), not {self.velocity!r}.")

    @classmethod
    def between(
        cls,
        kind: str,
        start: Sequence[float] | NDArray[np.float64],
        end: Sequence[float] | NDArray[np.float64],
        *,
        width: float | None = None,
        height: float | None = None,
    ) -> Body:
        """A wall, fence, hedge or the like whose centre line runs from one (x, y) to another."""
        _, usual_width, usual_height = KINDS[checks.choice("A body's kind", kind, KINDS)].size
        dx, dy = end[0] - start[0], end[1] - start[1]
        size = math.hypot(dx, dy), usual_width if width is None else width, usual_height if height is None else height
        return cls(kind, start[0] + dx / 2, start[1] + dy / 2, math.atan2(dy, dx), size=size)

    @property
    def dimensions(self) -> tuple[float, float, float]:
        """`size`, or the usual one of the kind."""
        return KINDS[self.kind].size if self.size is None else self.size


def route_of(body: Body) -> Route | None:
    """How a body moves, whichever way that was given; None if it stands."""
    if body.velocity is None:
        return body.route
    return Route([0, 1], [(body.x, body.y), (body.x + body.velocity[0], body.y + body.velocity[1])], body.yaw)


def solids_of(bodies: Sequence[Body]) -> NDArray[np.float64]:
    """The table of all the bodies' parts, each in its own body's frame."""
    kinds = np.array([body.kind for body in bodies], dtype=str)
    sizes = np.array([body.dimensions for body in bodies], dtype=np.float64).reshape(-1, 3)
    tables = []
    for name, kind in KINDS.items():
        numbers = np.flatnonzero(kinds == name)
        length, width, height = sizes[numbers].T
        for part in kind.parts:
            table = np.zeros((len(numbers), s.N_COLUMNS))
            half_length, half_width = part.length * length / 2, part.width * width / 2
            table[:, s.X], table[:, s.COS], table[:, s.ROUND] = part.ahead * length, 1, part.round
            table[:, s.HALF_LENGTH], table[:, s.HALF_WIDTH] = half_length, half_length if part.round else half_width
            table[:, s.RADIUS] = half_length if part.round else np.hypot(half_length, half_width)
            table[:, s.BOTTOM], table[:, s.TOP] = part.bottom * height, part.top * height
            table[:, s.SURFACE], table[:, s.BODY] = list(SURFACES).index(part.surface), numbers
            tables.append(table)
    return np.concatenate(tables)


def placed(solids: NDArray[np.float64], poses: NDArray[np.float64]) -> NDArray[np.float64]:
    """The solids moved by one (x, y, yaw), or by one each."""
    moved = solids.copy()
    # Neighbouring columns (x, y) and (cos, sin) are read as complex numbers, which turn by multiplication.
    pairs = moved[:, s.X : s.SIN + 1].view(np.complex128)
    pairs *= np.exp(1j * poses[..., 2:])
    moved[:, s.X : s.Y + 1] += poses[..., :2]
    return moved
