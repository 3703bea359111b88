"""Motion without Doppler: each segment is moved back in time until it fits the sensor's recent measurements.

Particles alone cannot tell a long side that slides from a wall, since each sees one cell. A whole segment has ends.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from ogm.fusion.dynamic.history import Cues, History
from ogm.fusion.dynamic.motion import Motion, Prediction, Segments, Settings, ramp
from ogm.fusion.dynamic.observation import Observation
from ogm.kernels import segments
from ogm.maps.dynamic_state import Frame

_N_PROPOSALS = 24
# Hits belong together up to this many metres plus this share of their range, but no more than the last.
_LINK = (0.45, 0.01, 1.2)
# A cell with more static mass is at first in no segment, so that a walker does not merge with the wall beside them.
_SETTLED = 0.6
# The longest vehicle, in metres.
_LONGEST = 19.0
# The log-odds that a segment moves: the bias plus its cues times these weights. They are rounded from logistic
# regressions on simulated lidar drives; "leap" was chosen on such drives at 2 Hz.
_BIAS = -3.5
_WEIGHTS = {
    "entered": 5.0,
    "left": 10.0,
    "left_behind": 4.0,
    "gain": 0.5,
    "broad": 3.0,
    "carried": 3.8,
    "passable": 2.2,
    "seen_before": -1.8,
    "near_static": -3.8,
    "glint": -5.0,
    "leap": -1.0,
}


def by_shape(
    seen: Observation, prediction: Prediction, frames: tuple[Frame, ...], settings: Settings
) -> tuple[Motion, tuple[Frame, ...]]:
    """Find the segments of a measurement, their velocities and whether they move; and the frames to keep."""
    history, before = History(seen, frames), prediction.before[prediction.places]
    loose = Segments(_connected(seen, before[:, 1] <= _SETTLED))
    outlines = np.stack([*map(loose.mean, seen.xy.T), loose.sizes], axis=1)
    if not history.past or not len(loose):
        return Motion(loose.of_hit, np.zeros((len(loose), 5)), np.zeros((len(loose), 2))), history.kept(outlines)

    velocities, cues = _examined(seen, loose, prediction, history, 0.7, settings)
    verdicts = _verdicts(np.maximum(_likely(cues), _slides(cues)), cues, settings)
    motion = Motion(_towed(seen, loose, before[:, 1], velocities, verdicts, cues), velocities, verdicts)
    if len(wholes := _half_settled(seen, before)):
        velocities, their_cues = _examined(seen, wholes, prediction, history, 1.0, settings)
        motion = _overruled(
            motion, Motion(wholes.of_hit, velocities, _verdicts(_slides(their_cues), their_cues, settings))
        )
    # A velocity that is not believed must not steer the particles: they go on searching.
    motion.velocities[motion.verdicts[:, 0] < 0.05] = 0
    return motion, history.kept(outlines[cues["standing_fit"] < 0.9])


def _connected(seen: Observation, wanted: NDArray[np.bool_]) -> NDArray[np.int64]:
    near, growth, most = _LINK
    reach = np.minimum(near / seen.resolution + growth * np.hypot(*seen.rays.T), most / seen.resolution)
    values = np.where(wanted, np.float32(0), np.float32(np.nan))
    return segments.connect(seen.hits, seen.slots, reach.clip(1.5, 12), values, 0.0)


def _half_settled(seen: Observation, before: NDArray[np.float32]) -> Segments:
    """Things of a vehicle's size that seem static but reach onto passable ground: a slow side, or one that starts."""
    groups = Segments(_connected(seen, np.ones(len(before), bool)))
    spread = sum(groups.mean(axis**2) - groups.mean(axis) ** 2 for axis in seen.rays.T)
    length = np.sqrt(12 * np.maximum(spread, 0)) * seen.resolution
    settled, intruding = groups.mean(before[:, 1] > _SETTLED), groups.mean(before[:, 0] + before[:, 4] > 0.3)
    wanted = (length > 1.5) & (length < _LONGEST) & (settled > 0) & (intruding > 0)
    return Segments(np.where(wanted, np.cumsum(wanted) - 1, -1)[groups.of_hit])


def _examined(
    seen: Observation, groups: Segments, prediction: Prediction, history: History, plain: float, settings: Settings
) -> tuple[NDArray[np.float64], Cues]:
    """Each segment's velocity, and its cues: those of the match, and those of the map, particles and sensor."""
    priors, proposals = groups.proposals(prediction, _N_PROPOSALS)
    velocities, cues = history.match(groups, (priors, proposals), plain, settings)
    before, size, own = prediction.before[prediction.places], seen.resolution, history.sensor_velocity()
    static = segments.largest_nearby(seen.hits, seen.slots, before[:, 1].copy(), min(round(0.8 / size), 8))
    speed, broad = np.hypot(*velocities[:, :2].T), ramp(cues["width"], 0, 1.5)
    n_cells = groups.sizes * max(size / 0.2, min(size / 0.2, 1) ** 2)  # As many as there would be at 0.2 m.

    def close_to(other: NDArray[np.float64], tolerance: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(-((np.hypot(*(velocities[:, :2] - other).T) / tolerance) ** 2))

    return velocities, cues | {
        "speed": speed,
        "in_step": close_to(own, 0.1 + 0.5 * np.hypot(*own)),
        "broad": broad,
        "gain": (cues["fit"] - cues["standing_fit"]) * np.log(n_cells.clip(1, 20)),
        "carried": close_to(priors[:, :2], 1 + 0.05 * speed) * ramp(priors[:, 2], 0, 0.4),
        "passable": groups.mean(before[:, 0] + before[:, 4] + before[:, 2]),
        "near_static": groups.mean(static),
        # Where beams meet a guardrail or a wall, a thin patch travels along with the sensor.
        "glint": close_to(own, 0.5 + 0.1 * np.hypot(*own)) * (1 - broad),
        # The further a segment jumps, and the fewer frames there are to check it, the likelier a fit by chance.
        "leap": np.log1p(speed * (seen.time - history.past[0].time)) * max(3 - len(history.past) / 2, 0),
    }


def _likely(cues: Cues) -> NDArray[np.float64]:
    log_odds = _BIAS + sum(weight * cues[name] for name, weight in _WEIGHTS.items())
    return ramp(0.5 + np.tanh(log_odds / 2) / 2, 0.1, 0.9) * ramp(cues["fit"], 0.1, 0.2)


def _slides(cues: Cues) -> NDArray[np.float64]:
    """A slow side that fits all along, and has gained free ground at one end and given it up at the other."""
    both_ends = ramp(np.minimum(cues["entered"], cues["left"]) * cues["length"], 0.02, 0.06)
    clean = ramp(cues["fit"], 0.8, 0.9) * (1 - ramp(cues["clash"], 0.01, 0.03))
    # A faster side leaves no static mass, and the patch of a guardrail that a passing sensor sees has ends too.
    slow = (1 - ramp(cues["speed"], 4, 6)) * (1 - ramp(cues["in_step"], 0.2, 0.5))
    return both_ends * clean * slow * ramp(cues["length"], 1.5, 2.5)


def _verdicts(moves: NDArray[np.float64], cues: Cues, settings: Settings) -> NDArray[np.float64]:
    moves = moves * settings.fast_enough(cues["speed"]) * (cues["speed"] <= 1.1 * settings.max_speed)
    return np.stack([moves, (1 - moves) * np.maximum(cues["standing_fit"], 0.3)], axis=1)


def _overruled(motion: Motion, other: Motion) -> Motion:
    """`motion`, but for the hits that `other` finds moving."""
    moves = np.append(other.verdicts[:, 0] > 0.5, False)[other.segments]
    return Motion(
        np.where(moves, other.segments + len(motion.verdicts), motion.segments),
        np.concatenate([motion.velocities, other.velocities]),
        np.concatenate([motion.verdicts, other.verdicts]),
    )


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
    leaders, strength = np.flatnonzero(is_vehicle), groups.sizes * cues["fit"] * (1 + cues["broad"])
    leaders = leaders[np.argsort(-strength[leaders], kind="stable")]
    # What seems to stand, or is a vehicle in its own right, joins only if it touches.
    is_whole = np.append(is_vehicle & (groups.sizes >= 20) & (cues["fit"] > 0.7), False)[groups.of_hit]
    gaps, xy = np.where((static > 0.3) | is_whole, 0.5, 4.0), seen.xy.astype(np.float64) * seen.resolution
    return segments.tow(xy, groups.of_hit, leaders, velocities, gaps, max(0.3, seen.resolution), _LONGEST)
