"""The whole velocity of a radar detection, from the recent detections that lie on its track.

An echo is a row of x, y (metres), the unit ray from the sensor, the radial velocity (m/s) and its age (seconds).
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel

Doubles = NDArray[np.float64]

# How far the echoes of one thing scatter along its way and across it, in metres: a walker's, and a vehicle's.
_SMALL, _LONG, _WIDE = 0.5, 1.8, 0.8
# The error of a bearing in radians, and how much a velocity changes in a second, in m/s.
_BEARING, _DRIFT = 0.012, 0.5
# The spread of the velocity across the ray before anything is known of it: m/s, plus a share of the radial one.
_ACROSS = (3.0, 1.0)
_GATE = 12.0


@inlined
def _axes(vx: float, vy: float) -> tuple[float, float, float, float]:
    """The heading's cosine and sine, and the variance of a thing's echoes along it and across."""
    speed = max(math.hypot(vx, vy), 1e-9)
    size = min(max((speed - 1.5) / 2.5, 0.0), 1.0)
    along, across = _SMALL + size * (_LONG - _SMALL), _SMALL + size * (_WIDE - _SMALL)
    return vx / speed, vy / speed, along**2, across**2


@inlined
def _misfit(echoes: Doubles, j: int, vx: float, vy: float, sigma: float) -> tuple[float, float]:
    """The error of an echo's radial velocity, and the variance expected of it."""
    sideways = vx * echoes[j, 3] - vy * echoes[j, 2]
    variance = sigma**2 + (_BEARING * sideways) ** 2 + (_DRIFT * echoes[j, 5]) ** 2
    return echoes[j, 4] - vx * echoes[j, 2] - vy * echoes[j, 3], variance


@kernel
def _gather(echoes: Doubles, track: Doubles, sigma: float, slack: float, normal: Doubles) -> float:
    """How many echoes support a `track`, (x, y, vx, vy), whose velocity may be off by `slack` m/s.

    Unless it is empty, `normal` gains the (4, 5) normal equations of the step towards them.
    """
    x, y, vx, vy = track[0], track[1], track[2], track[3]
    cos, sin, long, wide = _axes(vx, vy)
    support = 0.0
    for j in range(len(echoes)):
        age = echoes[j, 5]
        dx, dy = echoes[j, 0] - x + vx * age, echoes[j, 1] - y + vy * age
        along, across, blur = dx * cos + dy * sin, dy * cos - dx * sin, (slack * age) ** 2
        distance = along**2 / (2 * long + blur) + across**2 / (2 * wide + blur)
        if distance > _GATE:
            continue
        error, variance = _misfit(echoes, j, vx, vy, sigma)
        distance += error**2 / (2 * variance + (0.2 * slack) ** 2)
        if distance > _GATE:
            continue
        weight = (1 - distance / _GATE) ** 2
        # An echo that a standing thing would give as well is little support.
        support += weight * min((echoes[j, 4] / (4 * sigma)) ** 4, 1.0)
        if len(normal):
            bend = (_DRIFT * age**2) ** 2
            _add(normal, (cos, sin, -age * cos, -age * sin), along, weight / (long + bend))
            _add(normal, (-sin, cos, age * sin, -age * cos), across, weight / (wide + bend))
            _add(normal, (0.0, 0.0, echoes[j, 2], echoes[j, 3]), error, weight / variance)
    return support


@inlined
def _add(normal: Doubles, slope: Any, error: float, weight: float) -> None:
    for a in range(4):
        for b in range(4):
            normal[a, b] += weight * slope[a] * slope[b]
        normal[a, 4] += weight * slope[a] * error


@kernel
def _refine(echoes: Doubles, own: Doubles, track: Doubles, sigma: float) -> tuple[float, float, float]:
    """Move `track` to the echoes by reweighted least squares. Returns its velocity's covariance, xx, xy and yy."""
    ux, uy, radial = own[2], own[3], own[4]
    normal, xx, xy, yy = np.empty((4, 5)), 1.0, 0.0, 1.0
    for slack in (2.0, 1.0, 0.5, 0.0):
        normal[:] = 0
        _gather(echoes, track, sigma, slack, normal)
        # Weak pulls towards the detection itself keep the equations solvable.
        _add(normal, (1.0, 0.0, 0.0, 0.0), own[0] - track[0], 0.1)
        _add(normal, (0.0, 1.0, 0.0, 0.0), own[1] - track[1], 0.1)
        _add(normal, (0.0, 0.0, ux, uy), radial - track[2] * ux - track[3] * uy, 0.3)
        _add(normal, (0.0, 0.0, -uy, ux), track[2] * uy - track[3] * ux, (_ACROSS[0] + _ACROSS[1] * abs(radial)) ** -2)
        for pivot in range(4):
            if pivot == 2:
                scale = 1 / (normal[2, 2] * normal[3, 3] - normal[2, 3] ** 2)
                xx, xy, yy = normal[3, 3] * scale, -normal[2, 3] * scale, normal[2, 2] * scale
            for a in range(4):
                factor = normal[a, pivot] / normal[pivot, pivot] if a != pivot else 0.0
                for b in range(5):
                    normal[a, b] -= factor * normal[pivot, b]
        for a in range(4):
            track[a] += normal[a, 4] / normal[a, a]
    return xx, xy, yy


@kernel
def follow(
    detections: Doubles,
    chosen: NDArray[np.int64],
    particles: tuple[Doubles, Doubles],
    echoes: Doubles,
    limits: tuple[float, float],
    velocities: Doubles,
    cues: Doubles,
) -> None:
    """Write the (vx, vy, xx, xy, yy) of the `chosen` detections, their support, and their own misfit in sigmas.

    `particles` has for each the (vx, vy, mass) that they bring and some of their velocities. These propose the
    speed across the ray. `limits` is the Doppler's standard deviation and the highest speed.
    """
    (priors, proposals), (sigma, max_speed) = particles, limits
    track, best, nothing = np.empty(4), np.empty(4), np.empty((0, 5))
    for s in chosen:
        own = detections[s]
        ux, uy, radial = own[2], own[3], own[4]
        # Only echoes that a thing with this radial velocity can have left, whatever it does across the ray.
        dx, dy = echoes[:, 0] - own[0], echoes[:, 1] - own[1]
        near = echoes[np.abs(dx * ux + dy * uy + radial * echoes[:, 5]) < 8 + 2 * echoes[:, 5]]
        most = -np.inf
        for i in range(-2, proposals.shape[1] + 8):
            if i < 0:
                sideways = 0.0 if i == -2 else priors[s, 1] * ux - priors[s, 0] * uy
            elif i < proposals.shape[1]:
                sideways = proposals[s, i, 1] * ux - proposals[s, i, 0] * uy
            else:
                sideways = _towards(own, near, i - proposals.shape[1])
            if not abs(sideways) <= max_speed:
                continue
            track[0], track[1] = own[0], own[1]
            track[2], track[3] = radial * ux - sideways * uy, radial * uy + sideways * ux
            support = _gather(near, track, sigma, 1.0, nothing) - 0.01 * abs(sideways)
            if support > most:
                most, best[:] = support, track
        velocities[s, 2], velocities[s, 3], velocities[s, 4] = _refine(near, own, best, sigma)
        velocities[s, 0], velocities[s, 1] = best[2], best[3]
        error, variance = _misfit(detections, s, best[2], best[3], sigma)
        cues[s, 0], cues[s, 1] = _gather(near, best, sigma, 0.0, nothing), abs(error) / math.sqrt(variance)
        cues[s, 2] = math.hypot(best[0] - own[0], best[1] - own[1])


@inlined
def _towards(own: Doubles, near: Doubles, eighth: int) -> float:
    """The speed across the ray that leads from one of the echoes to the detection; NaN if there is none."""
    j = len(near) * eighth // 8
    if not len(near) or near[j, 5] <= 0:
        return math.nan
    return float(((own[1] - near[j, 1]) * own[2] - (own[0] - near[j, 0]) * own[3]) / near[j, 5])
