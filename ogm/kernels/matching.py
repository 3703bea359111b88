"""The velocity of a segment, from how well it fits past measurements when it is moved back in time.

Everything is in cells and cells a second. `past` is (fields, places, horizons): a tuple of likelihood fields,
newest first, and for each a row of its age, the (x, y) to add to a position to index it, and the sensor's (x, y) in it.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel

Doubles = NDArray[np.float64]

#: A field's value in a hit, and in a free cell. Seeing through a thing tells more than a fit does.
HIT, FREE = 60, -100
#: The features that `match` gives for each segment. The first eight are shares of its points over the frames.
FEATURES = (
    "fit",  # Moved back, they lie on hits,
    "conflict",  # or in free cells.
    "standing_fit",  # Left in place, they lie on hits;
    "seen_before",  # in any of the older frames.
    "entered",  # They fit, and their place was free: in the open,
    "entered_behind",  # or behind something.
    "left",  # They fit, and the place they came from is free now.
    "left_behind",
    "width",  # The extent across the velocity, and along it.
    "length",
)
_MOST_POINTS = 40
_NEAR_HIT = HIT // 2
# A fit as good as this needs no further search.
_GOOD_FIT = 0.7
_MISS_WEIGHT = 0.25
# What it costs, in fit, to differ widely from the particles.
_PRIOR_WEIGHT = 0.15


@inlined
def _at(field: NDArray[np.int8], x: float, y: float) -> int:
    """The value of the cell whose centre is nearest; centres lie on whole numbers."""
    if -0.5 <= x < field.shape[1] - 0.5 and -0.5 <= y < field.shape[0] - 0.5:
        return field[int(y + 0.5), int(x + 0.5)]  # type: ignore[no-any-return]
    return 0


@kernel
def _fit(points: NDArray[np.int64], vx: float, vy: float, past: Any, n: int) -> float:
    """The mean of the newest `n` fields under the points, 1 for a perfect fit."""
    fields, places, _ = past
    total = 0.0
    for k in range(n):
        field, x, y = fields[k], places[k, 1] - vx * places[k, 0], places[k, 2] - vy * places[k, 0]
        if not abs(x) + abs(y) < 1e9:
            continue
        right, up = math.floor(x), math.floor(y)
        # All points lie alike between cells, so the four corners are summed first and interpolated once.
        a = b = c = d = 0
        for i in range(len(points)):
            column, row = points[i, 0] + right, points[i, 1] + up
            if 0 <= column < field.shape[1] - 1 and 0 <= row < field.shape[0] - 1:
                u, v, one = np.uint64(column), np.uint64(row), np.uint64(1)
                a, b, c, d = a + field[v, u], b + field[v, u + one], c + field[v + one, u], d + field[v + one, u + one]
        x, y = x - right, y - up
        value = (a * (1 - x) + b * x) * (1 - y) + (c * (1 - x) + d * x) * y
        # Beams may have missed the whole thing in one frame, so a bad frame counts for less.
        total += max(value, _MISS_WEIGHT * value)
    return total / (HIT * n * len(points))


@kernel
def _hill_climb(points: NDArray[np.int64], start: Any, past: Any, n: int, step: float, prior: Any) -> Any:
    """Step uphill from a velocity, along it and across. `step` is in cells at the oldest of `n` frames."""
    vx, vy = start
    step /= past[1][n - 1, 0]
    speed = math.hypot(vx, vy)
    dx, dy = (vx / speed * step, vy / speed * step) if speed > step else (step, 0.0)
    best, failures = -np.inf, -1
    for _ in range(24):
        x, y = (vx, vy) if failures < 0 else (vx + dx, vy + dy)
        away = ((x - prior[0]) ** 2 + (y - prior[1]) ** 2) * prior[3]
        value = _fit(points, x, y, past, n) - prior[2] * away / (1 + away)
        if value > best + 1e-9:
            best, vx, vy, failures = value, x, y, 0
        else:
            dx, dy, failures = -dy, dx, failures + 1
            if failures == 4:
                break
    return (vx, vy), best


@kernel
def _candidates(own: NDArray[np.int64], proposals: Doubles, earlier: Doubles, max_speed: float) -> Doubles:
    """Velocities worth a try: the particles', and those that lead here from earlier segments of about this size."""
    candidates, n = np.empty((len(proposals) + len(earlier), 2)), 0
    for i in range(len(proposals)):
        if not math.isnan(proposals[i, 0]):
            candidates[n, 0], candidates[n, 1], n = proposals[i, 0], proposals[i, 1], n + 1
    x, y = own[:, 0].mean(), own[:, 1].mean()
    for i in range(len(earlier) if len(own) > 2 else 0):
        vx, vy = (x - earlier[i, 0]) / earlier[i, 3], (y - earlier[i, 1]) / earlier[i, 3]
        if vx * vx + vy * vy < max_speed**2 and len(own) / 3 <= earlier[i, 2] <= 3 * len(own):
            candidates[n, 0], candidates[n, 1], n = vx, vy, n + 1
    return candidates[:n]


@kernel
def _search(points: NDArray[np.int64], candidates: Doubles, past: Any, n: int, prior: Any) -> Any:
    """The best velocity near 0, the particles' mean or the best candidates."""
    few, n_recent = points[:: len(points) // 12 + 1].copy(), min(n, 2)
    coarse_fit = np.array([_fit(few, vx, vy, past, min(n, 3)) for vx, vy in candidates])
    best, most = (prior[0], prior[1]), -np.inf
    if prior[2] > 0.1 * _PRIOR_WEIGHT:
        best, most = _hill_climb(points, best, past, n, 1.5, prior)
    for attempt in range(4 if len(points) > 3 else 2):
        velocity = (0.0, 0.0)
        if attempt:
            if most > _GOOD_FIT or not len(candidates) or coarse_fit.max() <= 0:
                break
            candidate = coarse_fit.argmax()
            velocity, coarse_fit[candidate] = (candidates[candidate, 0], candidates[candidate, 1]), 0
        # Recent frames first: their peak is wide. Old ones make it sharp.
        velocity, _ = _hill_climb(few, velocity, past, n_recent, 1.5, prior)
        velocity, _ = _hill_climb(few, velocity, past, min(n, 4), 1.0, prior)
        velocity, value = _hill_climb(points, velocity, past, n, 1.5, prior)
        if value > most:
            best, most = velocity, value
    best, _ = _hill_climb(points, best, past, n, 0.6, prior)
    return _hill_climb(points, best, past, n, 0.25, prior)[0]


@kernel
def _with_recent_turn(points: NDArray[np.int64], velocity: Any, past: Any, n: int, most: float) -> Any:
    """A fit gives the mean velocity since the frames. If the newer half clearly wants another, go on that way."""
    half = (n + 1) // 2
    if half == n or len(points) < 15:
        return velocity
    recent, value = _hill_climb(points, velocity, past, half, 0.3, (0.0, 0.0, 0.0, 0.0))
    gain = value - _fit(points, velocity[0], velocity[1], past, half)
    old, change = complex(velocity[0], velocity[1]), complex(recent[0] - velocity[0], recent[1] - velocity[1])
    # Along the way, rings on a roof and the sampling of a side mislead the newer frames more than braking would.
    heading = (old + 1e-9) / abs(old + 1e-9)
    change = (change / heading).imag * 1j * heading
    new = old + change * min(2 * min(max((gain - 0.01) / 0.03, 0.0), 1.0), most / (abs(change) + 1e-9))
    return new.real, new.imag


@inlined
def _in_the_open(horizon: NDArray[np.float32], x: float, y: float) -> bool:
    """Whether nothing stood between the sensor and (x, y) from it. Beams pass over low things and free their cells."""
    bearing = int((math.atan2(y, x) / math.tau + 0.5) * len(horizon)) % len(horizon)
    return bool(x * x + y * y < horizon[bearing] ** 2)


@kernel
def _write_features(points: NDArray[np.int64], velocity: Any, past: Any, n: int, now: Any, features: Doubles) -> None:
    """Write the `FEATURES`: mostly shares of the pairs of a point and a frame."""
    fields, places, horizons = past
    field_now, (sensor_x, sensor_y), horizon_now = now
    vx, vy = velocity
    for i in range(len(points)):
        x, y, seen = points[i, 0], points[i, 1], False
        for k in range(n):
            age, here_x, here_y = places[k, 0], x + places[k, 1], y + places[k, 2]
            there, here = _at(fields[k], here_x - vx * age, here_y - vy * age), _at(fields[k], here_x, here_y)
            features[1] += there < 0
            features[2] += here >= _NEAR_HIT
            seen |= here >= _NEAR_HIT and age > places[n - 1, 0] / 2
            if there >= _NEAR_HIT:
                features[0] += 1
                if here < 0:
                    features[4 if _in_the_open(horizons[k], here_x - places[k, 3], here_y - places[k, 4]) else 5] += 1
                old_x, old_y = x - vx * age, y - vy * age
                if _at(field_now, old_x, old_y) < 0:
                    features[6 if _in_the_open(horizon_now, old_x - sensor_x, old_y - sensor_y) else 7] += 1
        features[3] += n * seen
    features[:8] /= n * len(points)
    heading = math.atan2(vy, vx)
    cos, sin = math.cos(heading), math.sin(heading)
    features[8] = np.ptp(points[:, 1] * cos - points[:, 0] * sin)
    features[9] = np.ptp(points[:, 0] * cos + points[:, 1] * sin)


@inlined
def _covariance(points: NDArray[np.int64], velocity: Any, past: Any, n: int) -> Any:
    """From how fast the fit falls off along the velocity and across it: slowly along a side with no end in view."""
    vx, vy = velocity
    heading, step, peak = math.atan2(vy, vx), 3 / past[1][n - 1, 0], _fit(points, vx, vy, past, n)
    cos, sin = math.cos(heading), math.sin(heading)
    dx, dy = step * cos, step * sin
    along = peak - (_fit(points, vx + dx, vy + dy, past, n) + _fit(points, vx - dx, vy - dy, past, n)) / 2
    across = peak - (_fit(points, vx - dy, vy + dx, past, n) + _fit(points, vx + dy, vy - dx, past, n)) / 2
    along, across = step**2 * 0.03 / max(along, 0.01), step**2 * 0.03 / max(across, 0.01)
    return along * cos * cos + across * sin * sin, (along - across) * cos * sin, along * sin * sin + across * cos * cos


@kernel
def match(
    xy: NDArray[np.int64],
    bounds: NDArray[np.int64],
    span: tuple[int, int],
    hints: tuple[Doubles, Doubles, Doubles],
    limits: tuple[float, float, float],
    past: Any,
    now: Any,
    velocities: Doubles,
    features: Doubles,
) -> None:
    """Write the (vx, vy, xx, xy, yy) and the features of each segment s in `span`, ``xy[bounds[s]:bounds[s + 1]]``.

    `hints` has for each segment the (vx, vy, mass) that particles bring and some of their velocities; and the
    (x, y, size, age) of earlier segments. `limits` is the change of velocity that counts as large, the highest
    speed, and the fit in place that spares a search. `now` is this measurement's (field, sensor, horizon).
    """
    (priors, proposals, earlier), (large, max_speed, static_fit) = hints, limits
    n = len(past[1])
    for s in range(span[0], span[1]):
        own = xy[bounds[s] : bounds[s + 1]]
        points = own[:: (len(own) - 1) // _MOST_POINTS + 1].copy()
        prior = (priors[s, 0], priors[s, 1], _PRIOR_WEIGHT * min(priors[s, 2] / 0.3, 1.0), 1 / large**2)
        if priors[s, 2] < 0.1 and _fit(points, 0.0, 0.0, past, n) > static_fit:
            features[s, 2] = 1
            continue
        velocity = _search(points, _candidates(own, proposals[s], earlier, max_speed), past, n, prior)
        velocities[s, 0], velocities[s, 1] = _with_recent_turn(points, velocity, past, n, large * 2 / 3)
        velocities[s, 2], velocities[s, 3], velocities[s, 4] = _covariance(points, velocity, past, n)
        _write_features(points, velocity, past, n, now, features[s])
