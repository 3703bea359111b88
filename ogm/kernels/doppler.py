"""The whole velocity of a radar detection, from the recent detections that lie on its track.

An echo is a row of x, y (metres), the unit ray from the sensor, the radial velocity (m/s) and its age (seconds).
A track is x, y, vx, vy, the rate of turn and the relative gain of speed (both 1/s). Without the turn, the Doppler
across a turning car would read as several m/s sideways.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel

Doubles = NDArray[np.float64]

# How far the echoes of one thing scatter along its way and across it, in metres: a pedestrian's, and a vehicle's.
_SMALL, _LONG, _WIDE = 0.5, 1.8, 0.8
# The error of a bearing in radians, and how far a velocity strays from the track's in a second, in m/s.
_BEARING, _DRIFT = 0.012, 0.3
# The spread of the velocity across the ray before anything is known of it: m/s, plus a share of the radial one.
_ACROSS = (3.0, 1.0)
# The spread of accelerations in m/s², and the most that it may mean as a rate of turn or gain.
_ACCELERATION, _MOST_RATE = 1.2, 0.3
_GATE = 12.0
# A dense radar has more echoes round a detection than a fit needs.
_MOST_NEAR = 160
_N = 6


@inlined
def _scatter(speed: float) -> tuple[float, float]:
    """The variance of a thing's echoes along its way and across."""
    size = min(max((speed - 1.5) / 1.5, 0.0), 1.0)
    return (_SMALL + size * (_LONG - _SMALL)) ** 2, (_SMALL + size * (_WIDE - _SMALL)) ** 2


@inlined
def _earlier(track: Doubles, age: float) -> tuple[complex, complex]:
    """The place and the velocity `age` seconds ago."""
    velocity, half = complex(track[2], track[3]), complex(track[5], track[4]) * (-age / 2)
    half = 1 + half * (1 + half / 2)  # Near enough to its exponential.
    return complex(track[0], track[1]) - age * velocity * half, velocity * half * half


@inlined
def _doppler_residual(echoes: Doubles, j: int, velocity: complex, sigma: float) -> tuple[float, float]:
    """The error of an echo's radial velocity, and the variance expected of it."""
    seen = velocity * complex(echoes[j, 2], -echoes[j, 3])
    return echoes[j, 4] - seen.real, sigma**2 + (_BEARING * seen.imag) ** 2 + (_DRIFT * echoes[j, 5]) ** 2


@kernel
def _support(echoes: Doubles, track: Doubles, sigma: float, slack: float, normal: Doubles) -> float:
    """How many echoes support a `track` whose velocity may be off by `slack` m/s.

    Unless it is empty, `normal` gains the normal equations of the step towards them.
    """
    long, wide = _scatter(math.hypot(track[2], track[3]))
    support = 0.0
    for j in range(len(echoes)):
        age = echoes[j, 5]
        centre, velocity = _earlier(track, age)
        arm, blur = complex(echoes[j, 0], echoes[j, 1]) - centre, (slack * age) ** 2
        if arm.real**2 + arm.imag**2 > _GATE * (2 * long + blur):
            continue
        speed = math.sqrt(velocity.real**2 + velocity.imag**2) + 1e-9
        cos, sin = (velocity.real + 1e-9) / speed, velocity.imag / speed
        along, across = arm.real * cos + arm.imag * sin, arm.imag * cos - arm.real * sin
        error, variance = _doppler_residual(echoes, j, velocity + 1j * track[4] * arm, sigma)
        distance = along**2 / (2 * long + blur) + across**2 / (2 * wide + blur)
        distance += error**2 / (2 * variance + (0.2 * slack) ** 2)
        if distance > _GATE:
            continue
        weight = (1 - distance / _GATE) ** 2
        # An echo that a standing thing would give as well is little support.
        support += weight * min((echoes[j, 4] / (4 * sigma)) ** 4, 1.0)
        if len(normal):
            bend, stray = age**2 / 2 * speed, (_DRIFT * age**2) ** 2
            _add(normal, (cos, sin, -age * cos, -age * sin, 0.0, bend), along, weight / (long + stray))
            _add(normal, (-sin, cos, age * sin, -age * cos, bend, 0.0), across, weight / (wide + stray))
            back = complex(echoes[j, 2], -echoes[j, 3])  # Times this, a vector's real part lies along the ray.
            shift, lever = -1j * track[4] * back, (arm - age * velocity) * back
            jacobian = shift.real, -shift.imag, back.real, -back.imag, -lever.imag, -age * (velocity * back).real
            _add(normal, jacobian, error, weight / variance)
    return support


@inlined
def _add(normal: Doubles, jacobian: Any, error: float, weight: float) -> None:
    for a in range(_N):
        for b in range(_N):
            normal[a, b] += weight * jacobian[a] * jacobian[b]
        normal[a, _N] += weight * jacobian[a] * error


@kernel
def _add_priors(normal: Doubles, own: Doubles, track: Doubles) -> None:
    """Weak pulls towards the detection itself and a steady motion. They keep the equations solvable."""
    ux, uy, radial = own[2], own[3], own[4]
    rate = min(_ACCELERATION / (math.hypot(track[2], track[3]) + 1e-9), _MOST_RATE)
    for a, error, weight in (
        (0, own[0] - track[0], 0.1),
        (1, own[1] - track[1], 0.1),
        (4, -track[4], rate**-2),
        (5, -track[5], 4 * rate**-2),
    ):
        normal[a, a] += weight
        normal[a, _N] += weight * error
    _add(normal, (0.0, 0.0, ux, uy, 0.0, 0.0), radial - track[2] * ux - track[3] * uy, 0.3)
    sideways = _ACROSS[0] + _ACROSS[1] * abs(radial)
    _add(normal, (0.0, 0.0, -uy, ux, 0.0, 0.0), track[2] * uy - track[3] * ux, sideways**-2)


@kernel
def _refine(echoes: Doubles, own: Doubles, track: Doubles, sigma: float) -> tuple[float, float, float]:
    """Move `track` to the echoes by reweighted least squares. Returns its velocity's covariance, xx, xy and yy."""
    normal, xx, xy, yy = np.empty((_N, _N + 1)), 1.0, 0.0, 1.0
    for slack in (2.0, 1.5, 1.0, 0.5, 0.0):
        normal[:] = 0
        _support(echoes, track, sigma, slack, normal)
        _add_priors(normal, own, track)
        # Gauss-Jordan with the velocity last: just before its turn, its block is the inverse of its covariance.
        for pivot in (0, 1, 4, 5, 2, 3):
            if pivot == 2:
                scale = 1 / (normal[2, 2] * normal[3, 3] - normal[2, 3] ** 2)
                xx, xy, yy = normal[3, 3] * scale, -normal[2, 3] * scale, normal[2, 2] * scale
            for a in range(_N):
                factor = normal[a, pivot] / normal[pivot, pivot] if a != pivot else 0.0
                for b in range(_N + 1):
                    normal[a, b] -= factor * normal[pivot, b]
        for a in range(_N):
            track[a] += normal[a, _N] / normal[a, a]
        track[4], track[5] = min(max(track[4], -1.0), 1.0), min(max(track[5], -1.0), 1.0)
    return xx, xy, yy


@kernel
def _within_reach(echoes: Doubles, own: Doubles, max_speed: float) -> Doubles:
    """Echoes that a thing with the detection's radial velocity can have left, whatever it does across the ray."""
    ux, uy, radial = own[2], own[3], own[4]
    found, n = np.empty(len(echoes), np.int64), 0
    for j in range(len(echoes)):
        dx, dy, age = echoes[j, 0] - own[0], echoes[j, 1] - own[1], echoes[j, 5]
        along, across = dx * ux + dy * uy + radial * age, dy * ux - dx * uy
        cos, sin = echoes[j, 2] * ux + echoes[j, 3] * uy, echoes[j, 3] * ux - echoes[j, 2] * uy
        sideways = min((abs(across) + 6) / (age + 1e-9), max_speed)
        agrees = abs(echoes[j, 4] - radial * cos) < sideways * abs(sin) + 2 + 2 * age
        found[n] = j
        n += abs(along) < 8 + 2 * age and abs(across) < 8 + max_speed * age and agrees
    return echoes[found[: n : n // _MOST_NEAR + 1]]


@kernel
def fit_tracks(
    detections: Doubles,
    chosen: NDArray[np.int64],
    particles: tuple[Doubles, Doubles],
    echoes: Doubles,
    limits: tuple[float, float],
    velocities: Doubles,
    features: Doubles,
) -> None:
    """Write the (vx, vy, xx, xy, yy) of the `chosen` detections, and as features: support, residual, metres off track.

    `particles` has for each the (vx, vy, mass) that they bring and some of their velocities. These propose the
    speed across the ray. `limits` is the Doppler's standard deviation and the highest speed.
    """
    (priors, proposals), (sigma, max_speed) = particles, limits
    track, best, nothing = np.zeros(_N), np.zeros(_N), np.empty((0, _N + 1))
    for s in chosen:
        own = detections[s]
        ux, uy, radial = own[2], own[3], own[4]
        near = _within_reach(echoes, own, max_speed)
        most = -np.inf
        for i in range(-2, proposals.shape[1] + 8):
            if i < 0:
                sideways = 0.0 if i == -2 else priors[s, 1] * ux - priors[s, 0] * uy
            elif i < proposals.shape[1]:
                sideways = proposals[s, i, 1] * ux - proposals[s, i, 0] * uy
            else:
                sideways = _towards(own, near, i - proposals.shape[1])
            # Where particles already bring a well supported track, there is no need to search.
            if not abs(sideways) <= max_speed or (i >= 0 and most > 15 and priors[s, 2] > 0.2):
                continue
            track[0], track[1] = own[0], own[1]
            track[2], track[3] = radial * ux - sideways * uy, radial * uy + sideways * ux
            support = _support(near, track, sigma, 1.0, nothing) - 0.01 * abs(sideways)
            if support > most:
                most, best[:] = support, track
        velocities[s, 2], velocities[s, 3], velocities[s, 4] = _refine(near, own, best, sigma)
        velocities[s, 0], velocities[s, 1] = best[2], best[3]
        arm = complex(own[0] - best[0], own[1] - best[1])
        error, variance = _doppler_residual(detections, s, complex(best[2], best[3]) + 1j * best[4] * arm, sigma)
        features[s, 0], features[s, 1] = _support(near, best, sigma, 0.0, nothing), abs(error) / math.sqrt(variance)
        features[s, 2] = abs(arm)


@inlined
def _towards(own: Doubles, near: Doubles, eighth: int) -> float:
    """The speed across the ray that leads from one of the echoes to the detection; NaN if there is none."""
    j = len(near) * eighth // 8
    if not len(near) or near[j, 5] <= 0:
        return math.nan
    return float(((own[1] - near[j, 1]) * own[2] - (own[0] - near[j, 0]) * own[3]) / near[j, 5])
