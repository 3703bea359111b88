"""Whether a 3-D lidar's beams bear out the motion that scan matching has found.

A barrier, a hedge or grass looks the same in each scan, so it fits best when it is moved with the sensor, and beams
that pass over it free its cells. But only a thing that moves is where beams went through before, or was where they go
through now. That holds for a vehicle that keeps pace with the sensor too.

`match` has the features of the scan matching, and `beams` those of `ogm.kernels.range_image`.
"""

import numpy as np
from numpy.typing import NDArray

from ogm.core.threads import Workers
from ogm.fusion.dynamic.history import Features, History
from ogm.fusion.dynamic.motion import Segments, ramp

Values = NDArray[np.float64]

_CAR_LENGTH = 5.0


def checked_by_beams(
    moves: Values, groups: Segments, velocities: Values, match: Features, history: History, workers: Workers
) -> Values:
    """The belief that each segment `moves`: lowered where the beams do not bear it out, raised where they prove it."""
    if not history.has_beams:
        return moves
    speed, width = match["speed"], match["width"]
    # Beams graze the ends of walls and rails, so they prove a thing's motion only if it is broad, or slow and not flat.
    solid = np.maximum(ramp(width, 0.8, 1.4), ramp(width, 0.1, 0.3) * ramp(speed, 5, 3))
    solid *= (match["fit"] > 0.3) & (speed > 0.2) & (groups.sizes > 2)
    beams = history.follow_beams(groups, (moves > 0) | (solid > 0), workers, velocities)
    # A slow thing still covers part of its old place. What stays in place beyond that speaks for standing.
    lengths_gone = np.outer(speed / np.minimum(match["length"] + 0.5, _CAR_LENGTH), history.ages)
    beams["stays"] = np.maximum(beams["here_on"] - np.maximum(1 - lengths_gone, 0).mean(axis=1), 0)
    beams["gain"] = beams["back_on"] - beams["here_on"]
    evidence, noise = _evidence(beams)

    # The faster a segment, the more places it can fit by chance. What the particles already follow needs less.
    own_pace, fast = ramp(match["keeps_pace"], 0.2, 0.6), ramp(speed, 3, 20)
    needed = noise + 0.05 + 0.15 * np.maximum(fast, own_pace) - match["particle_support"] * (0.3 - 0.1 * own_pace)
    borne_out = evidence + _weak_evidence(beams, fast, match) * (1 - own_pace) - needed
    # A slow vehicle may turn sharply, and its ends then do not lie where its velocity says.
    borne_out += 1.2 * match["slow"] * beams["back_through"] * ramp(beams["back_on"], 0.3, 0.6)
    proven = np.maximum(
        ramp(evidence - 2 * noise, 0.15, 0.35) * ramp(beams["gain"], 0.15, 0.35),
        _slow_proof(beams, noise, match),
    )
    return np.maximum(moves * ramp(borne_out, -0.1, 0.05), solid * proven)


def has_entered(candidates: NDArray[np.bool_], groups: Segments, history: History) -> NDArray[np.bool_]:
    """Which of the `candidates` have several returns where the beams of the oldest frame went through."""
    beams = history.follow_beams(groups, candidates, Workers(1))
    return (beams["here_through"] > 0.04) & (beams["here_through"] * beams["n_pairs"] > 2.5)


def _evidence(beams: Features) -> tuple[Values, Values]:
    """The share of a segment that has entered open space or left it, less what speaks against that; and its error."""
    in_view = np.maximum(1 - beams["here_hidden"], beams["old_on"] + beams["old_over"] + beams["old_through"])
    # A few returns in open space may be spray or a twig, unless they were found where they came from.
    entered = beams["here_through"] * np.maximum(ramp(beams["back_on"], 0, 0.2), ramp(beams["n_pairs"], 100, 200))
    # Beams go through leaves and stalks wherever these are put. They also miss the top of a vehicle on a slope,
    # but that fits much better when it is moved.
    contradicted = beams["back_through"] * (2 - 1.2 * ramp(beams["gain"], 0.1, 0.4))
    balance = entered + beams["old_through"] - contradicted - 0.5 * beams["stays"]
    return balance * 1.5 / (in_view + 0.5), 1 / np.sqrt(beams["n_pairs"] * in_view + 1)


def _weak_evidence(beams: Features, fast: Values, match: Features) -> Values:
    """For things so far away that the layer below them meets the ground or an obstacle first.

    The layer above may still have passed, and a slow thing may fit better when it is moved. Both are also true of the
    patch where a layer meets a barrier, so neither counts for what keeps pace with the sensor.
    """
    over = np.maximum(beams["here_over"] + beams["old_over"] - 2 * beams["back_over"] - 2 * beams["stays"], 0)
    found = (np.maximum(beams["gain"], 0) + 0.2 * match["slow"]) * (1 - fast)
    return 0.5 * (over + found) * ramp(beams["back_on"], 0.3, 0.6) * ramp(match["range"], 12, 22)


def _slow_proof(beams: Features, noise: Values, match: Features) -> Values:
    """Only the ends of a slow vehicle change, so a small share proves its motion if next to nothing contradicts it."""
    share = beams["here_through"] + beams["old_through"] - 4 * beams["back_through"] - 2 * noise
    return ramp(share, 0.0, 0.1) * ramp(beams["gain"], 0.04, 0.12) * match["slow"] * ramp(match["fit"], 0.4, 0.6)
