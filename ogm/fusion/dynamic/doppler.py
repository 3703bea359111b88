"""Motion with Doppler. A detection gives the speed along its ray; the earlier ones on its track give the rest."""

import numpy as np
from numpy.typing import NDArray

from ogm.fusion.dynamic.motion import Motion, Prediction, Segments, Settings, ramp
from ogm.fusion.dynamic.observation import Observation
from ogm.kernels import doppler, segments

# Past detections (echoes) are kept for this many seconds; of a dense radar's, only so many.
_MAX_AGE, _MAX_ECHOES = 2.0, 1500
_N_PROPOSALS = 6
# Touching hits whose Doppler differs by less, in m/s, are one detection.
_TOLERANCE = 0.02
# Touching hits without Doppler join a detection up to this many metres away: a network fills in a whole car.
_REACH = 3.0


def aged(echoes: NDArray[np.float64], seconds: float, offset: tuple[float, float]) -> NDArray[np.float64]:
    """The echoes that are left `seconds` later, on a grid that has moved by `offset` metres."""
    echoes = echoes + np.array([-offset[0], -offset[1], 0, 0, 0, seconds])
    return echoes[echoes[:, 5] < _MAX_AGE]


def by_doppler(
    seen: Observation, prediction: Prediction, echoes: NDArray[np.float64], settings: Settings
) -> tuple[Motion, NDArray[np.float64]]:
    """Find the detections of a measurement, their velocities and whether they move; and the echoes to keep."""
    assert seen.doppler is not None
    groups = Segments(segments.connect(seen.hits, seen.slots, np.full(len(seen.hits), 1.5), seen.doppler, _TOLERANCE))
    detections = _detections(seen, groups)
    priors, proposals = groups.proposals(prediction, _N_PROPOSALS)
    sigmas = np.abs(detections[:, 4]) / settings.sigma_doppler
    # A detection without Doppler may still be crossing, if particles say that something is there.
    chosen = np.flatnonzero((sigmas > 2) | (priors[:, 2] > 0.02))
    velocities, features = np.zeros((len(groups), 5)), np.zeros((len(groups), 3))
    known, limits = np.concatenate([detections[chosen], echoes]), (settings.sigma_doppler, settings.max_speed)

    def work(start: int, stop: int) -> None:
        doppler.fit_tracks(detections, chosen[start:stop], (priors, proposals), known, limits, velocities, features)

    settings.workers.start_parts(len(chosen), 8, work)()
    static = groups.mean(prediction.before[prediction.places, 1])
    moves = _moving_belief(sigmas, features, static, np.hypot(*velocities[:, :2].T), settings)
    motion_belief = np.stack([moves, (1 - moves) * (1 - ramp(sigmas, 1.5, 4))], axis=1)
    of_hit = groups.of_hit.copy()
    segments.flood(seen.hits, seen.slots, of_hit, round(_REACH / seen.resolution))
    kept = np.concatenate([detections[(sigmas > 1.5) | (moves > 0.5)], echoes])
    return Motion(of_hit, velocities, motion_belief), kept if len(kept) <= _MAX_ECHOES else kept[::2][:_MAX_ECHOES]


def _detections(seen: Observation, groups: Segments) -> NDArray[np.float64]:
    """Each segment as an echo of age 0."""
    assert seen.doppler is not None
    x, y = (groups.mean(axis * seen.occupied) / groups.mean(seen.occupied) for axis in seen.rays.T)
    bearing = np.arctan2(y, x)
    x, y = (x + seen.viewpoint[0]) * seen.resolution, (y + seen.viewpoint[1]) * seen.resolution
    radial = groups.mean(seen.doppler).clip(-1e3, 1e3)
    return np.stack([x, y, np.cos(bearing), np.sin(bearing), radial, np.zeros(len(x))], axis=1)


def _moving_belief(
    sigmas: NDArray[np.float64],
    features: NDArray[np.float64],
    static: NDArray[np.float64],
    speed: NDArray[np.float64],
    settings: Settings,
) -> NDArray[np.float64]:
    """The belief that each detection moves. One alone may be clutter, so it takes a track."""
    support, residual, distance = features.T
    # The less Doppler of its own, the longer a track it needs; so too where something is known to stand.
    needed = np.interp(sigmas, (1.5, 3, 5, 10), (9, 5, 2.2, 1.3)) * (1 + 10 * static)
    fits = (1 - ramp(residual / np.interp(sigmas, (1.5, 5), (1, 2.5)), 1.5, 3)) * (1 - ramp(distance, 5, 8))
    return ramp(support / needed, 0.8, 1.3) * fits * settings.fast_enough(speed) * (1 - ramp(static, 0.1, 0.4))
