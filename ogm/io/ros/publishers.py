"""Two nodes that publish the same transform. A bag does not say who sent what, but the pose jumps to and fro."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ogm.io.ros.frames import is_world
from ogm.io.ros.history import History
from ogm.io.ros.links import Link
from ogm.io.trajectory import Trajectory

#: A turn counts as the way that it moves a wall at this many metres.
_LEVER = 3.0
#: Metres. Poses that differ by less do not contradict each other.
_JUMP = 0.05
_MIN_JUMPS = 8
#: Over this many poses, the publishers' common motion is averaged.
_WINDOW = 31


def publishers_of(link: Link) -> tuple[list[Link], float] | None:
    """None unless the link jumps to and fro. Then each publisher's link, if two explain it; and the jumps' metres."""
    if link.static or not isinstance(link.trajectory, History):
        return None
    if sum(len(_reversals(_departures(*part))) for part in link.trajectory.sample()) < _MIN_JUMPS:
        return None
    times, poses = link.trajectory.all_poses()
    departures = _departures(times, poses)
    parts = [(times[own], poses[own]) for own in _two_tracks(departures)]
    jumps = _reversals(departures)
    if (
        min(len(own) for own, _ in parts) > 1
        and sum(_roughness(*part) for part in parts) < _roughness(times, poses) / 4
    ):
        return [_with_poses(link, *part) for part in sorted(parts, key=lambda part: -len(part[0]))], jumps.max(
            initial=0
        )
    # Stamps that jitter make a fast vehicle lurch, but do not make it go back.
    jumps = _reversals(_features(poses))
    return ([], jumps.max()) if (jumps > 4 * _JUMP).sum() > len(times) / 10 else None


def _features(poses: NDArray[np.float64]) -> NDArray[np.float64]:
    """(n, 7) in metres, with no jump where a quaternion only changes its sign."""
    quaternions = poses[:, 3:]
    flips = np.cumprod(np.r_[1, np.where(np.einsum("ij,ij->i", quaternions[1:], quaternions[:-1]) < 0, -1, 1)])
    return np.column_stack([poses[:, :3] - poses[0, :3], 2 * _LEVER * flips[:, None] * quaternions])


def _departures(times: NDArray[np.float64], poses: NDArray[np.float64]) -> NDArray[np.float64]:
    """How far each pose lies from the mean of those around it, at its own time."""
    table, window = np.column_stack([times - times[0], _features(poses)]), max(1, min(_WINDOW, len(times) // 2))
    sums = np.cumsum(np.vstack([np.zeros(8), table]), axis=0)
    means = (sums[window:] - sums[:-window]) / window
    # Near the ends, the trend goes straight on.
    for end, inner in (0, min(window, len(means) - 1)), (-1, -min(window + 1, len(means))):
        share = (table[end, 0] - means[end, 0]) / ((means[end, 0] - means[inner, 0]) or np.inf)
        row = means[end] + np.clip(share, 0, 4) * (means[end] - means[inner])
        means = np.vstack([row, means] if end == 0 else [means, row])
    return table[:, 1:] - np.column_stack([np.interp(table[:, 0], means[:, 0], column) for column in means.T[1:]])


def _reversals(features: NDArray[np.float64]) -> NDArray[np.float64]:
    """The sizes of the jumps that undo the jump before them."""
    steps = np.diff(features, axis=0)
    sizes = np.linalg.norm(steps, axis=1)
    steps, sizes = steps[sizes > _JUMP], sizes[sizes > _JUMP]
    return sizes[1:][np.linalg.norm(steps[1:] + steps[:-1], axis=1) < 0.5 * sizes[1:]]


def _roughness(times: NDArray[np.float64], poses: NDArray[np.float64]) -> float:
    """The sum of how far each pose lies from the line between its neighbours."""
    features = _features(poses)
    share = (times[1:-1] - times[:-2]) / np.maximum(times[2:] - times[:-2], 1e-9)
    between = features[:-2] + share[:, None] * (features[2:] - features[:-2])
    return float(np.linalg.norm(features[1:-1] - between, axis=1).sum())


def _two_tracks(departures: NDArray[np.float64]) -> list[NDArray[np.bool_]]:
    """Which poses belong to each publisher. Those of a stretch in which nothing jumps serve both."""
    sizes = np.linalg.norm(np.diff(departures, axis=0, prepend=departures[:1]), axis=1)
    jumps = np.flatnonzero(sizes > _JUMP / 2)
    contested = np.zeros(len(departures), bool)
    for jump in jumps:
        contested[max(jump - _WINDOW, 0) : jump + _WINDOW] = True
    second, latest = np.zeros(len(departures), bool), departures[:2].copy()
    for row in np.flatnonzero(contested):
        if not row or not contested[row - 1]:
            jump = jumps[np.searchsorted(jumps, row)]
            latest = departures[[jump - 1, jump]]
        shifts = departures[row] - latest
        second[row] = nearer = int(np.argmin(np.einsum("ij,ij->i", shifts, shifts)))
        latest[nearer] = departures[row]
    return [~contested | ~second, ~contested | second]


def _with_poses(link: Link, times: NDArray[np.float64], poses: NDArray[np.float64]) -> Link:
    fixed = tuple(poses[0]) if (poses == poses[0]).all() and not is_world(link.parent) else None
    return replace(link, trajectory=Trajectory(times, poses[:, :3], poses[:, 3:]), fixed=fixed)
