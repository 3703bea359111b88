"""Whether a 3-D lidar's beams bear out the motion that scan matching has found.

A barrier, a hedge or grass looks the same in each scan, so it fits best when it is moved with the sensor, and beams
that pass over it free its cells. But only a thing that moves is where beams went through before, or was where they go
through now. That holds for a vehicle that keeps pace with the sensor too.
"""

import numpy as np
from numpy.typing import NDArray

from ogm.core.threads import Workers
from ogm.fusion.dynamic.history import Features, History
from ogm.fusion.dynamic.motion import Segments, Settings, ramp

_CAR_LENGTH = 5.0


def checked_by_beams(
    moves: NDArray[np.float64],
    groups: Segments,
    velocities: NDArray[np.float64],
    match: Features,
    history: History,
    settings: Settings,
) -> NDArray[np.float64]:
    """The belief that each segment `moves`: lowered where the beams do not bear it out, raised where they prove it."""
    if not history.has_beams:
        return moves
    # Beams graze the ends of walls and rails, so they prove a thing's motion only if it is broad, or slow and not flat.
    solid = np.maximum(ramp(match["width"], 0.8, 1.4), ramp(match["width"], 0.1, 0.3) * ramp(match["speed"], 3, 2))
    solid *= (match["fit"] > 0.3) & (match["speed"] > 0.2) & (groups.sizes > 2)
    beams = history.follow_beams(groups, (moves > 0) | (solid > 0), settings.workers, velocities)
    # A slow thing still covers part of its old place. What stays in place beyond that speaks for standing.
    ages = np.array([history.now.time - frame.time for frame in history.past])
    lengths_gone = np.outer(match["speed"] / np.minimum(match["length"] + 0.5, _CAR_LENGTH), ages)
    beams["stays"] = np.maximum(beams["here_on"] - np.maximum(1 - lengths_gone, 0).mean(axis=1), 0)
    evidence, noise = _evidence(beams)
    own_pace, fast = ramp(match["keeps_pace"], 0.2, 0.6), ramp(match["speed"], 3, 20)
    # The faster a segment, the more places it can fit by chance. What the particles already follow needs less.
    doubt = 0.2 * np.maximum(fast, own_pace)
    needed = noise + doubt - match["particle_support"] * (0.35 - 0.15 * own_pace)
    borne_out = evidence + _weak_evidence(beams, fast) * (1 - own_pace) - needed
    proven = ramp(evidence - 2 * noise, 0.15, 0.35) * ramp(beams["back_on"] - beams["here_on"], 0.15, 0.35)
    return np.maximum(moves * ramp(borne_out, -0.1, 0.05), solid * proven)


def _evidence(beams: Features) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The share of a segment that has entered open space or left it, less what speaks against that; and its error."""
    in_view = np.maximum(1 - beams["here_hidden"], beams["old_on"] + beams["old_over"] + beams["old_through"])
    # A few returns in open space may be spray or a twig, unless they were found where they came from.
    entered = beams["here_through"] * np.maximum(ramp(beams["back_on"], 0, 0.2), ramp(beams["n_pairs"], 100, 200))
    # Beams go through leaves and stalks wherever these are put. They also miss the top of a vehicle on a slope,
    # but that fits much better when it is moved.
    contradicted = beams["back_through"] * (2 - 1.2 * ramp(beams["back_on"] - beams["here_on"], 0.1, 0.4))
    balance = entered + beams["old_through"] - contradicted - 0.5 * beams["stays"]
    return balance * 1.5 / (in_view + 0.5), 1 / np.sqrt(beams["n_pairs"] * in_view + 1)


def _weak_evidence(beams: Features, fast: NDArray[np.float64]) -> NDArray[np.float64]:
    """For things that are far away or behind others, where the layer below them gets nowhere.

    The layer above may still have passed, and a slow thing may fit better when it is moved. Both are also true of the
    patch where a layer meets a barrier, so neither counts for what keeps pace with the sensor.
    """
    over = np.maximum(beams["here_over"] + beams["old_over"] - 2 * beams["back_over"] - 2 * beams["stays"], 0)
    gain = np.maximum(beams["back_on"] - beams["here_on"], 0) * (1 - fast)
    return 0.5 * (over + gain) * ramp(beams["back_on"], 0.3, 0.6)


def has_entered(candidates: NDArray[np.bool_], groups: Segments, history: History) -> NDArray[np.bool_]:
    """Which of the `candidates` have several returns where the beams of the oldest frame went through."""
    beams = history.follow_beams(groups, candidates, Workers(1))
    return (beams["here_through"] > 0.04) & (beams["here_through"] * beams["n_pairs"] > 2.5)
