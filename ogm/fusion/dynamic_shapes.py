"""Motion without Doppler: each segment is moved back in time until it fits the sensor's recent measurements.

Particles alone cannot tell a long side that slides from a wall, since each sees one cell. A whole segment has ends.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from ogm.core.dynamic_state import N_BEARINGS, Frame
from ogm.fusion.dynamic_motion import Motion, Prediction, Segments, Settings, ramp
from ogm.fusion.dynamic_observation import Observation
from ogm.kernels import matching, segments

Cues = dict[str, NDArray[np.float64]]

# A sensor's frames: how many are kept, and in seconds the least time between two and the greatest age.
_N_FRAMES, _SPACING, _OLDEST = 8, 0.075, 1.6
_N_PROPOSALS = 24
# A velocity that differs from the particles' by this many m/s after 0.1 s needs a clearly better fit.
_LARGE_CHANGE = 1.5
# Hits belong together up to this many metres plus this share of their range, but no more than the last.
_LINK = (0.45, 0.01, 1.2)
# A cell with more static mass is in no segment, so that a walker does not merge with the wall beside them.
_SETTLED = 0.6
# The log-odds that a segment moves: the bias plus its cues times these weights. They are a logistic regression
# on simulated lidar drives, rounded.
_BIAS = -3.5
_WEIGHTS = {
    "entered": 5.0,
    "left": 10.0,
    "left_behind": 4.0,
    "gain": 0.9,
    "broad": 2.3,
    "carried": 4.5,
    "passable": 3.0,
    "seen_before": -2.2,
    "near_static": -4.5,
    "glint": -7.5,
}


def _frame_of(seen: Observation) -> Frame:
    """The measurement as something to match against."""
    cell = max(0.2 / seen.resolution, 1.0)  # Finer cells do not make a sensor sharper.
    steps = np.arange(-math.floor(2 * cell), math.floor(2 * cell) + 1) / cell
    stencil = np.interp(np.hypot(*np.meshgrid(steps, steps)), (0, 1, 1.5, 2.01), (1, 0.75, 0.5, 0.1), right=0)
    blank = (seen.table[:, 0] > seen.table[:, 1] + np.float32(0.05)) * np.int8(matching.FREE)
    field = segments.paint_field(seen.codes, blank, seen.hits, (stencil * matching.HIT).astype(np.int8))
    x, y = seen.viewpoint.tolist()
    horizon = segments.horizon_of(seen.rays, N_BEARINGS)
    return Frame(seen.sensor, seen.time, seen.corner, (x, y), field, horizon, np.empty((0, 3)))


def _remembered(frames: tuple[Frame, ...], now: Frame) -> tuple[Frame, ...]:
    """The frames to keep once `now` has been used."""
    recent = [frame for frame in frames if now.time - frame.time < _OLDEST]
    own = [frame for frame in recent if frame.sensor == now.sensor]
    if not own or now.time - own[0].time >= _SPACING:
        own = [now, *own[: _N_FRAMES - 1]]
    return (*own, *(frame for frame in recent if frame.sensor != now.sensor))


def by_shape(
    seen: Observation, prediction: Prediction, frames: tuple[Frame, ...], settings: Settings
) -> tuple[Motion, tuple[Frame, ...]]:
    """Find the segments of a measurement, their velocities and whether they move; and the frames to keep."""
    now, static = _frame_of(seen), prediction.before[prediction.places, 1]
    groups = _segments(seen, static)
    outlines = np.stack([*map(groups.mean, seen.xy.T), groups.sizes], axis=1)
    past = [frame for frame in frames if frame.sensor == now.sensor and 1e-3 < now.time - frame.time <= _OLDEST]
    if not past or not len(groups):
        motion = Motion(groups.of_hit, np.zeros((len(groups), 5)), np.zeros((len(groups), 2)))
        return motion, _remembered(frames, now._replace(segments=outlines))
    priors, proposals = groups.proposals(prediction, _N_PROPOSALS)
    velocities, cues = _matched(seen, groups, (priors, proposals), now, past, settings)
    cues |= _context(seen, groups, prediction, priors, velocities, now, past[-1])
    cues |= _combined(cues)
    verdicts = _verdicts(cues, settings)
    of_hit = _towed(seen, groups, static, velocities, verdicts, cues)
    # A velocity that is not believed must not steer the particles: they go on searching.
    velocities[verdicts[:, 0] < 0.05] = 0
    now = now._replace(segments=outlines[cues["standing_fit"] < 0.9])
    return Motion(of_hit, velocities, verdicts), _remembered(frames, now)


def _segments(seen: Observation, static: NDArray[np.float32]) -> Segments:
    near, growth, most = _LINK
    reach = np.minimum(near / seen.resolution + growth * np.hypot(*seen.rays.T), most / seen.resolution)
    loose = np.where(static > _SETTLED, np.float32(np.nan), np.float32(0))
    return Segments(segments.connect(seen.hits, seen.slots, reach.clip(1.5, 12), loose, 0.0))


def _matched(
    seen: Observation,
    groups: Segments,
    particles: tuple[NDArray[np.float64], NDArray[np.float64]],
    now: Frame,
    past: list[Frame],
    settings: Settings,
) -> tuple[NDArray[np.float64], Cues]:
    """Each segment's velocity and cues. The kernel works in cells; all else is in metres."""
    size, past = seen.resolution, past[:_N_FRAMES]
    # Always as many fields, or the kernel would be compiled for each number.
    fields = tuple(past[min(k, len(past) - 1)].field for k in range(_N_FRAMES))
    places = [(now.time - old.time, *np.subtract(now.corner, old.corner), *np.add(old.viewpoint, -0.5)) for old in past]
    history = fields, np.array(places), np.array([old.horizon for old in past])
    present = now.field, (now.viewpoint[0] - 0.5, now.viewpoint[1] - 0.5), now.horizon
    earlier = [
        np.column_stack([old.segments - (x, y, 0), np.full(len(old.segments), age)])
        for old, (age, x, y, _, _) in zip(past[:3], places, strict=False)
    ]
    hints = particles[0] / (size, size, 1), particles[1] / size, np.concatenate(earlier)
    speeds = _LARGE_CHANGE * max(places[0][0] / 0.1, 1) ** 0.5 / size, settings.max_speed / size
    xy, velocities = seen.xy[groups.members], np.zeros((len(groups), 5))
    found = np.zeros((len(groups), len(matching.CUES)))

    def work(start: int, stop: int) -> None:
        matching.match(xy, groups.bounds, np.arange(start, stop), hints, speeds, history, present, velocities, found)

    settings.share_out(len(groups), 20, work)
    cues = dict(zip(matching.CUES, found.T, strict=True))
    cues["width"], cues["length"] = cues["width"] * size, cues["length"] * size
    return velocities * (size, size, size**2, size**2, size**2), cues


def _context(
    seen: Observation,
    groups: Segments,
    prediction: Prediction,
    priors: NDArray[np.float64],
    velocities: NDArray[np.float64],
    now: Frame,
    oldest: Frame,
) -> Cues:
    """The cues that come from the map, the particles and the sensor's own motion."""
    before, size, span = prediction.before[prediction.places], seen.resolution, now.time - oldest.time
    velocity = velocities[:, :2]
    speed = np.hypot(*velocity.T)
    own = (np.subtract(now.corner, oldest.corner) + now.viewpoint - oldest.viewpoint) * size / span
    nearby = segments.share_nearby(seen.hits, seen.slots, np.ascontiguousarray(before[:, 1]), min(round(0.8 / size), 8))
    agrees = np.exp(-((np.hypot(*(velocity - priors[:, :2]).T) / (1 + 0.05 * speed)) ** 2))
    return {
        "size": groups.sizes * max(size / 0.2, min(size / 0.2, 1) ** 2),
        "speed": speed,
        "carried": agrees * ramp(priors[:, 2], 0, 0.4),
        "passable": groups.mean(before[:, 0] + before[:, 4] + before[:, 2]),
        "near_static": groups.mean(nearby),
        "in_step": np.exp(-((np.hypot(*(velocity - own).T) / (0.5 + 0.1 * np.hypot(*own))) ** 2)),
    }


def _combined(cues: Cues) -> Cues:
    broad = ramp(cues["width"], 0, 1.5)
    return {
        "broad": broad,
        "gain": (cues["fit"] - cues["standing_fit"]) * np.log(cues["size"].clip(1, 20)),
        # Where beams meet a guardrail or a wall, a thin patch travels along with the sensor.
        "glint": cues["in_step"] * (1 - broad),
    }


def _verdicts(cues: Cues, settings: Settings) -> NDArray[np.float64]:
    speed = cues["speed"]
    odds = _BIAS + sum(weight * cues[name] for name, weight in _WEIGHTS.items())
    fast = ramp(speed, 0.8 * settings.min_speed, 1.2 * settings.min_speed) * (speed <= 1.1 * settings.max_speed)
    moves = ramp(expit(odds), 0.1, 0.9) * fast * ramp(cues["fit"], 0.1, 0.2)
    return np.stack([moves, (1 - moves) * np.maximum(cues["standing_fit"], 0.3)], axis=1)


def _towed(
    seen: Observation,
    groups: Segments,
    static: NDArray[np.float32],
    velocities: NDArray[np.float64],
    verdicts: NDArray[np.float64],
    cues: Cues,
) -> NDArray[np.int64]:
    """The hits' segments, after vehicles have taken up the hits in their lanes."""
    is_vehicle = (verdicts[:, 0] > 0.9) & (cues["speed"] > 2) & (np.maximum(cues["width"], cues["length"]) > 0.9)
    leaders = np.flatnonzero(is_vehicle)
    strength = groups.sizes * cues["fit"] * (1 + cues["broad"])
    leaders = leaders[np.argsort(-strength[leaders], kind="stable")]
    # What seems to stand, or is a vehicle in its own right, joins only if it touches.
    is_whole = np.append(is_vehicle & (groups.sizes >= 20) & (cues["fit"] > 0.7), False)[groups.of_hit]
    gaps = np.where((static > 0.3) | is_whole, 0.5, 4.0)
    return segments.tow(
        seen.xy * seen.resolution, groups.of_hit, leaders, velocities, gaps, max(0.3, seen.resolution), 14.0
    )
