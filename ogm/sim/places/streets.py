"""A net of streets, and traffic on it that keeps out of each other's way."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.sim.body import Body
from ogm.sim.places.site import Site, Size
from ogm.sim.route import Route

Floats = NDArray[np.float64]
Junction = tuple[int, int]

_EGO_SIZE = (6.0, 2.0, 1.6)
_EGO_CENTRE = 1.3  # The vehicle's frame is at its rear axle, this far behind the middle of its box.
_CLEARANCE = np.array([0.5, 0.05])
_SIDEWAYS_ACCELERATION, _ACCELERATION = 2.5, 1.5


class RoadUser(NamedTuple):
    """How one kind of road user gets about."""

    kind: str
    speeds: tuple[float, float]
    offsets: tuple[float, float]  # Metres to the right of the centre line, or of the kerb.
    turn_radius: float
    from_kerb: bool = False


@dataclass
class Streets:
    """Streets along y at ``centres[0]`` and along x at ``centres[1]``. The outermost only bound the blocks."""

    site: Site
    centres: tuple[Floats, Floats]
    half_widths: tuple[Floats, Floats]
    straight_on: float

    def blocks(self) -> Iterator[tuple[Junction, Site, float, float]]:
        """Each block's lower left junction, a frame at that corner of its kerb, and its length and width."""
        (xs, ys), (half_x, half_y) = self.centres, self.half_widths
        for i in range(len(xs) - 1):
            for j in range(len(ys) - 1):
                x, y = float(xs[i] + half_x[i]), float(ys[j] + half_y[j])
                length, width = xs[i + 1] - half_x[i + 1] - x, ys[j + 1] - half_y[j + 1] - y
                yield (i, j), self.site.at(x, y), float(length), float(width)

    def ego(self, user: RoadUser, times: Floats) -> Route:
        """A route that starts some way before the middle junction, and turns there."""
        middle = len(self.centres[0]) // 2, len(self.centres[1]) // 2
        return self._route(user, middle, times - self.site.between(2.5, 6.0), turn=True)

    def traffic(self, ego: Route, wanted: list[tuple[RoadUser, float]]) -> list[Body]:
        """About so many road users of each kind. Each comes near the vehicle, and none touches another."""
        site, times, bodies = self.site, ego.times, []
        ahead = _EGO_CENTRE * np.column_stack([np.cos(ego.poses[:, 2]), np.sin(ego.poses[:, 2]), 0 * times])
        poses, sizes = [ego.poses + ahead], [_EGO_SIZE]
        for user, number in wanted:
            for _ in range(site.rng.poisson(number)):
                meeting = site.between(0, times[-1])
                delay = site.between(-1, 1) * 30 / user.speeds[1]
                route = self._route(user, self._junction_near(ego.at(meeting)), times - meeting - delay)
                size = site.size_of(user.kind)
                if not any(_collide(route.poses, size, *other) for other in zip(poses, sizes, strict=True)):
                    poses.append(route.poses)
                    sizes.append(size)
                    bodies.append(Body(user.kind, size=size, route=route))
        return bodies

    def _junction_near(self, pose: Floats) -> Junction:
        place = (complex(*pose[:2]) - self.site.origin) / self.site.turn
        i, j = (
            int(np.abs(centres[1:-1] - along - self.site.between(-35, 35)).argmin()) + 1
            for centres, along in zip(self.centres, (place.real, place.imag), strict=True)
        )
        return i, j

    def _route(self, user: RoadUser, junction: Junction, clock: Floats, *, turn: bool = False) -> Route:
        """A random way that passes `junction` when `clock` reads 0. Its times are `clock` from its start."""
        site = self.site
        speed, offset = site.between(*user.speeds), site.between(*user.offsets)
        before = self._walk([junction, site.one_of(*self._exits(junction))], -clock[0] * speed)[::-1]
        junctions = self._walk(before[-2:], clock[-1] * speed, turn=turn)
        corners = self._corners(before[:-2] + junctions, offset, user.from_kerb)
        points, limits = _rounded(corners, user.turn_radius)
        along = np.append(0, np.cumsum(np.abs(np.diff(points))))
        speeds = _speeds(along, np.minimum(limits, speed))
        passed = np.append(0, np.cumsum(np.diff(along) * 2 / (speeds[1:] + speeds[:-1])))
        start = np.abs(corners[: len(before)] - np.roll(corners[: len(before)], 1))[1:].sum()
        places = np.interp(clock + np.interp(start, along, passed), passed, points) * site.turn + site.origin
        step = clock[1] - clock[0]
        return Route(np.arange(len(clock)) * round(step, 6), np.column_stack([places.real, places.imag]))

    def _exits(self, junction: Junction) -> list[Junction]:
        i, j = junction
        around = (i + 1, j), (i - 1, j), (i, j + 1), (i, j - 1)
        return [(a, b) for a, b in around if 0 < a < len(self.centres[0]) - 1 and 0 < b < len(self.centres[1]) - 1]

    def _walk(self, junctions: list[Junction], length: float, *, turn: bool = False) -> list[Junction]:
        """Go on from two junctions for well over `length` metres, never turning back."""
        junctions, left = list(junctions), 1.3 * max(length, 0) + 30
        while left > 0:
            last, (i, j) = junctions[-2:]
            onward = 2 * i - last[0], 2 * j - last[1]
            exits = [other for other in self._exits((i, j)) if other != last]
            if turn or onward not in exits or not self.site.chance(self.straight_on):
                onward = self.site.one_of(*(other for other in exits if other != onward))
            left -= abs(self.centres[0][onward[0]] - self.centres[0][i])
            left -= abs(self.centres[1][onward[1]] - self.centres[1][j])
            junctions.append(onward)
            turn = False
        return junctions

    def _corners(self, junctions: list[Junction], offset: float, from_kerb: bool) -> NDArray[np.complex128]:
        """One point x + iy at each junction, on the right-hand side of the streets taken."""
        i, j = np.array(junctions).T
        legs = np.diff(i) + 1j * np.diff(j)
        right = -1j * (np.append(legs[0], legs) + np.append(legs, legs[-1]))
        x = self.centres[0][i] + np.sign(right.real) * (offset + from_kerb * self.half_widths[0][i])
        y = self.centres[1][j] + np.sign(right.imag) * (offset + from_kerb * self.half_widths[1][j])
        return x + 1j * y


def _rounded(corners: NDArray[np.complex128], radius: float) -> tuple[NDArray[np.complex128], Floats]:
    """Close points along a line whose right angles are replaced by arcs, and the speed that each allows."""
    legs = np.diff(corners) / np.abs(np.diff(corners))
    quarter = np.linspace(0, math.pi / 2, 24)
    pieces, last = [], corners[0]
    for corner, into, out in zip(corners[1:-1], legs[:-1], legs[1:], strict=True):
        if abs(into - out) > 0.5:
            arc = corner + radius * (into * (np.sin(quarter) - 1) + out * (1 - np.cos(quarter)))
            pieces += [_line(last, arc[0]), arc]
            last = arc[-1]
    pieces.append(_line(last, corners[-1]))
    in_arc = np.repeat(np.arange(len(pieces)) % 2, [len(piece) for piece in pieces])
    return np.concatenate(pieces), np.where(in_arc, math.sqrt(_SIDEWAYS_ACCELERATION * radius), np.inf)


def _line(start: complex, end: complex) -> NDArray[np.complex128]:
    n = math.ceil(abs(end - start)) + 1
    return start + (end - start) * np.arange(1, n) / n


def _speeds(along: Floats, limits: Floats) -> Floats:
    """The greatest speeds within `limits` that gentle braking and speeding up allow."""
    gain = 2 * _ACCELERATION * along
    after = np.minimum.accumulate(limits**2 - gain) + gain
    before = np.minimum.accumulate((limits**2 + gain)[::-1])[::-1] - gain
    return np.sqrt(np.minimum(after, before))


def _collide(poses: Floats, size: Size, other_poses: Floats, other_size: Size) -> bool:
    """Whether two boxes ever come too close, by the separating axis test."""
    apart = other_poses - poses
    close = apart[:, 0] ** 2 + apart[:, 1] ** 2 < ((size[0] + other_size[0]) / 2 + 2) ** 2
    if not close.any():
        return False
    apart, overlap = apart[close], True
    cos, sin = np.abs(np.cos(apart[:, 2])), np.abs(np.sin(apart[:, 2]))
    halves = np.array([size[:2], other_size[:2]]) / 2 + _CLEARANCE
    for yaw, own, other in zip((poses[close, 2], other_poses[close, 2]), halves, halves[::-1], strict=True):
        seen = (apart[:, 0] + 1j * apart[:, 1]) * np.exp(-1j * yaw)
        overlap &= np.abs(seen.real) < own[0] + other[0] * cos + other[1] * sin
        overlap &= np.abs(seen.imag) < own[1] + other[0] * sin + other[1] * cos
    return bool(np.any(overlap))
