"""Motion without Doppler: each segment is moved back in time until it fits the sensor's recent measurements.

Particles alone cannot tell a passing vehicle's side from a wall, since each sees one cell. A whole segment has ends.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ogm.core.radar_image import RadarImage
from ogm.fusion.dynamic.history import Features, History
from ogm.fusion.dynamic.motion import Motion, Prediction, Segments, Settings, ramp
from ogm.fusion.dynamic.observation import Observation
from ogm.fusion.dynamic.see_through import checked_by_beams, has_entered
from ogm.kernels import segments
from ogm.maps.dynamic_state import Frame

_N_PROPOSALS = 24
# Hits belong together up to this many metres plus this share of their range, but no more than the last.
_CLUSTER_GAP = (0.45, 0.01, 1.2)
# A cell with more static mass is at first in no segment, so that a pedestrian does not merge with a wall nearby.
_STATIC_MASS = 0.6
# The longest vehicle, in metres.
_LONGEST = 19.0
# So many metres behind the nearest hit in its direction, a hit is still on the same thing.
_FRONT_DEPTH = 2.0
# The log-odds that a segment moves: the bias plus its features times these weights. They are rounded from logistic
# regressions on simulated lidar drives; "jump" was chosen on such drives at 2 Hz. The script
# benchmarks/accuracy/dynamic_weights.py fits such a regression anew. It does not reproduce these: its weights have the
# same signs, differ by up to a factor of 1.7 ("jump" is near 0 there), and have a slightly lower log loss.
BIAS = -3.5
WEIGHTS = {
    "entered": 5.0,
    "left": 10.0,
    "left_behind": 4.0,
    "fit_gain": 0.5,
    "breadth": 3.0,
    "particle_support": 3.8,
    "passable": 2.2,
    "seen_before": -1.8,
    "near_static": -3.8,
    "follows_sensor": -5.0,
    "jump": -1.0,
}
# What a slow segment's log-odds gain where a 3-D lidar's beams check them afterwards.
_LENIENCE = 1.5


def by_scan_matching(
    seen: Observation, prediction: Prediction, wait_for_history: Callable[[], History], settings: Settings
) -> tuple[Motion, tuple[Frame, ...]]:
    """Find the segments of a measurement, their velocities and whether they move; and the frames to keep."""
    before = prediction.before.take(prediction.places, axis=0)
    groups = Segments(_connected(seen, before[:, 1] <= _STATIC_MASS))
    centroids = np.stack([*map(groups.mean, seen.xy.T), groups.sizes], axis=1)
    history = wait_for_history()
    if not history.past or not len(groups):
        return Motion(groups.of_hit, np.zeros((len(groups), 5)), np.zeros((len(groups), 2))), history.kept(centroids)

    partly_static_segments = settings.workers.start(_partly_static_segments, seen, before, history)
    velocities, features = match_segments(seen, groups, prediction, history, 0.7, settings)
    moves = np.maximum(_classify(features, history.has_beams), _slow_side_belief(features))
    if isinstance(seen.scan, RadarImage):
        moves *= _no_ghost_belief(seen, groups, features, history.now.horizon)
    belief = _motion_belief(
        checked_by_beams(moves, groups, velocities, features, history, settings.workers), features, settings
    )
    motion = Motion(_merge_into_vehicles(seen, groups, before[:, 1], velocities, belief, features), velocities, belief)
    partly_static, moves_already = partly_static_segments(), np.append(belief[:, 0], 0)[motion.segments]
    if len(partly_static := partly_static.chosen(partly_static.mean(moves_already) < 0.9)):
        velocities, their_features = match_segments(seen, partly_static, prediction, history, 1.0, settings)
        moves = checked_by_beams(
            _slow_side_belief(their_features), partly_static, velocities, their_features, history, settings.workers
        )
        belief = _motion_belief(moves, their_features, settings)
        motion = _with_moving_segments_of(motion, Motion(partly_static.of_hit, velocities, belief))
    # A velocity that is not believed must not steer the particles: they go on searching.
    motion.velocities[motion.motion_belief[:, 0] < 0.05] = 0
    return motion, history.kept(centroids[features["standing_fit"] < 0.9])


def _connected(seen: Observation, wanted: NDArray[np.bool_]) -> NDArray[np.int64]:
    near, growth, most = _CLUSTER_GAP
    reach = np.minimum(near / seen.resolution + growth * seen.distances, most / seen.resolution)
    values = np.where(wanted, np.float32(0), np.float32(np.nan))
    return segments.connect(seen.hits, seen.slots, reach.clip(1.5, 12), values, 0.0)


def _partly_static_segments(seen: Observation, before: NDArray[np.float32], history: History) -> Segments:
    """Segments that seem static but reach onto passable ground: slow things, or ones that start.

    Free cells show that only for what is as long as a vehicle, and a 3-D lidar's beams for pedestrians too.
    """
    groups = Segments(_connected(seen, np.ones(len(before), bool)))
    spread = sum(groups.mean(axis**2) - groups.mean(axis) ** 2 for axis in seen.rays.T)
    length = np.sqrt(12 * np.maximum(spread, 0)) * seen.resolution
    static_share = groups.mean(before[:, 1] > _STATIC_MASS)
    passable_share = groups.mean(before[:, 0] + before[:, 4] > 0.3)
    possible = (length < _LONGEST) & (passable_share > 0)
    wanted = possible & (length > 1.5) & (static_share > 0)
    if history.has_beams:
        wanted |= has_entered(possible & ~wanted & (groups.sizes > 2), groups, history)
    return groups.chosen(wanted)


def match_segments(
    seen: Observation, groups: Segments, prediction: Prediction, history: History, static_fit: float, settings: Settings
) -> tuple[NDArray[np.float64], Features]:
    """Each segment's velocity, and its features: those of the match, and those of the map, particles and sensor."""
    priors, proposals = groups.proposals(prediction, _N_PROPOSALS)
    velocities, features = history.match(groups, (priors, proposals), static_fit, settings)
    before, size, own = prediction.before.take(prediction.places, axis=0), seen.resolution, history.sensor_velocity()
    searched = np.append(velocities[:, 2] > 0, False)[groups.of_hit]
    static = segments.largest_nearby(seen.hits, seen.slots, before[:, 1].copy(), searched, min(round(0.8 / size), 8))
    speed, breadth = np.hypot(*velocities[:, :2].T), ramp(features["width"], 0, 1.5)
    n_cells = groups.sizes * max(size / 0.2, min(size / 0.2, 1) ** 2)  # As many as there would be at 0.2 m.

    def close_to(other: NDArray[np.float64], tolerance: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.exp(-((np.hypot(*(velocities[:, :2] - other).T) / tolerance) ** 2))

    return velocities, features | {
        "speed": speed,
        # A fast sensor's sweeps are skewed, which shifts standing things by as much as slow ones move.
        "slow": ramp(speed, 8, 6) * ramp(np.hypot(*own), 20, 12),
        "range": groups.mean(seen.distances) * size,
        "keeps_pace": close_to(own, 0.1 + 0.5 * np.hypot(*own)),
        "breadth": breadth,
        "fit_gain": (features["fit"] - features["standing_fit"]) * np.log(n_cells.clip(1, 20)),
        "particle_support": close_to(priors[:, :2], 1 + 0.05 * speed) * ramp(priors[:, 2], 0, 0.4),
        "passable": groups.mean(before[:, 0] + before[:, 4] + before[:, 2]),
        "near_static": groups.mean(static),
        # Where beams meet a guardrail or a wall, a thin patch travels along with the sensor.
        "follows_sensor": close_to(own, 0.5 + 0.1 * np.hypot(*own)) * (1 - breadth),
        # The further a segment jumps, and the fewer frames there are to check it, the likelier a fit by chance.
        "jump": np.log1p(speed * (seen.time - history.past[0].time)) * max(3 - len(history.past) / 2, 0),
    }


def _classify(features: Features, is_checked: bool) -> NDArray[np.float64]:
    """The belief that each segment moves, by the logistic classifier. A poor match counts for nothing."""
    log_odds = BIAS + sum(weight * features[name] for name, weight in WEIGHTS.items())
    if is_checked:
        log_odds += _LENIENCE * features["slow"]
    return ramp(0.5 + np.tanh(log_odds / 2) / 2, 0.1, 0.9) * ramp(features["fit"], 0.1, 0.2)


def _slow_side_belief(features: Features) -> NDArray[np.float64]:
    """The belief that each segment is a slow vehicle's side, which fills free cells at one end and frees the other."""
    both_ends = ramp(np.minimum(features["entered"], features["left"]) * features["length"], 0.02, 0.06)
    clean = ramp(features["fit"], 0.8, 0.9) * (1 - ramp(features["conflict"], 0.01, 0.03))
    # A faster side leaves no static mass, and the patch of a guardrail that a passing sensor sees has ends too.
    slow = (1 - ramp(features["speed"], 4, 6)) * (1 - ramp(features["keeps_pace"], 0.2, 0.5))
    return both_ends * clean * slow * ramp(features["length"], 1.5, 2.5)


def _no_ghost_belief(
    seen: Observation, groups: Segments, features: Features, horizon: NDArray[np.float32]
) -> NDArray[np.float64]:
    """The belief that each segment of a radar image is no ghost: it is in plain view, and enters or leaves free cells.

    Behind the first obstacle such an image is full of mirror images and clutter, some of which fit any velocity.
    """
    x, y = seen.rays.T
    bearings = ((np.arctan2(y, x) / (2 * np.pi) + 0.5) * len(horizon)).astype(np.int64) % len(horizon)
    in_view = groups.mean(seen.distances < horizon[bearings] + _FRONT_DEPTH / seen.resolution)
    evidence = features["entered"] + features["left"] + 0.25 * features["particle_support"]
    return ramp(in_view, 0.2, 0.4) * ramp(evidence, 0.3, 0.5)


def _motion_belief(moves: NDArray[np.float64], features: Features, settings: Settings) -> NDArray[np.float64]:
    """For each segment the belief that it moves, if its speed is within the limits, and that it stands."""
    moves = moves * settings.fast_enough(features["speed"]) * (features["speed"] <= 1.1 * settings.max_speed)
    return np.stack([moves, (1 - moves) * np.maximum(features["standing_fit"], 0.3)], axis=1)


def _with_moving_segments_of(motion: Motion, other: Motion) -> Motion:
    """`motion`, but for the hits that `other` finds moving."""
    moves = np.append(other.motion_belief[:, 0] > 0.5, False)[other.segments]
    return Motion(
        np.where(moves, other.segments + len(motion.motion_belief), motion.segments),
        np.concatenate([motion.velocities, other.velocities]),
        np.concatenate([motion.motion_belief, other.motion_belief]),
    )


def _merge_into_vehicles(
    seen: Observation,
    groups: Segments,
    static: NDArray[np.float32],
    velocities: NDArray[np.float64],
    motion_belief: NDArray[np.float64],
    features: Features,
) -> NDArray[np.int64]:
    """The hits' segments, after the hits in line with a moving vehicle have been merged into its segment."""
    is_large = np.maximum(features["width"], features["length"]) > 0.9
    is_vehicle = (motion_belief[:, 0] > 0.9) & (features["speed"] > 2) & is_large
    vehicles, strength = np.flatnonzero(is_vehicle), groups.sizes * features["fit"] * (1 + features["breadth"])
    vehicles = vehicles[np.argsort(-strength[vehicles], kind="stable")]
    # What seems to stand, or is a vehicle in its own right, joins only if it touches.
    is_whole = np.append(is_vehicle & (groups.sizes >= 20) & (features["fit"] > 0.7), False)[groups.of_hit]
    gaps, xy = np.where((static > 0.3) | is_whole, 0.5, 4.0), seen.xy.astype(np.float64) * seen.resolution
    return segments.merge_in_line(xy, groups.of_hit, vehicles, velocities, gaps, max(0.3, seen.resolution), _LONGEST)
