"""Poses over time."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from ogm.core.errors import OgmError

#: A gap is this many seconds and this many usual steps without a pose, over which the body moved or turned.
_GAP_SECONDS, _GAP_STEPS, _GAP_METRES, _GAP_RADIANS = 1.0, 5, 0.05, 0.01


class Trajectory:
    """Timed poses, interpolated as tf2 does: positions along a line, rotations along the shortest arc.

    Parameters
    ----------
    times : (n,) seconds, in any order. Of poses with the same time the last holds.
    positions : (n, 3) metres.
    quaternions : (n, 4) as x, y, z, w.
    """

    def __init__(self, times: ArrayLike, positions: ArrayLike, quaternions: ArrayLike) -> None:
        times = np.asarray(times, dtype=np.float64)
        positions = np.asarray(positions, dtype=np.float64).reshape(-1, 3)
        quaternions = np.asarray(quaternions, dtype=np.float64).reshape(-1, 4)
        if not 0 < len(times) == len(positions) == len(quaternions):
            raise OgmError("A trajectory needs at least one pose, and one time for each.")
        valid = np.isfinite(np.column_stack([times, positions, quaternions])).all(axis=1)
        valid &= np.abs(quaternions).max(axis=1) > 1e-6
        if not valid.all():
            raise OgmError(f"Pose {np.argmin(valid)} of a trajectory is not finite or has a zero quaternion.")
        order = np.argsort(times, kind="stable")
        order = order[np.append(np.diff(times[order]) > 0, True)]
        self.times: NDArray[np.float64] = times[order]
        self._positions = positions[order]
        self._quaternions = quaternions[order]

    @classmethod
    def from_matrices(cls, times: ArrayLike, matrices: ArrayLike) -> "Trajectory":
        """Make a trajectory from (n, 4, 4) rigid transforms."""
        matrices = np.array(matrices, dtype=np.float64)
        return cls(times, matrices[:, :3, 3], Rotation.from_matrix(matrices[:, :3, :3]).as_quat())

    def in_gap(self, times: ArrayLike, slack: float = 0.0) -> NDArray[np.bool_]:
        """Which `times` lie more than `slack` seconds inside a stretch where poses are missing."""
        times, gaps = np.asarray(times, dtype=np.float64), gaps_in(self)
        edges = np.column_stack([self.times[gaps] + slack, self.times[gaps + 1] - slack]).ravel()
        return (np.searchsorted(edges, times, "left") % 2 == 1) & (np.searchsorted(edges, times, "right") % 2 == 1)

    def at(self, times: ArrayLike) -> NDArray[np.float64]:
        """The (n, 4, 4) poses at `times`. Outside the span the nearest end holds: see `ogm.io.poses.have_pose`."""
        place = np.interp(np.atleast_1d(times), self.times, np.arange(len(self.times), dtype=np.float64))
        matrices = np.tile(np.eye(4), (len(place), 1, 1))
        if not len(place):
            return matrices
        before = place.astype(np.intp)
        after = np.minimum(before + 1, len(self.times) - 1)
        share = (place - before)[:, None]
        start = Rotation.from_quat(self._quaternions[before])
        turn = (start.inv() * Rotation.from_quat(self._quaternions[after])).as_rotvec()
        matrices[:, :3, :3] = (start * Rotation.from_rotvec(share * turn)).as_matrix()
        matrices[:, :3, 3] = self._positions[before] + share * (self._positions[after] - self._positions[before])
        return matrices


def gaps_in(poses: Any) -> NDArray[np.intp]:
    """The numbers of the poses after which some are missing. `poses` has the `times` and `at` of a `Trajectory`."""
    steps = np.diff(poses.times)
    usual = np.quantile(steps, 0.5, method="lower") if len(steps) else 0.0
    gaps = np.flatnonzero(steps > max(_GAP_SECONDS, _GAP_STEPS * usual))
    # Many systems write no poses while they stand still.
    before, after = poses.at(poses.times[gaps]), poses.at(poses.times[gaps + 1])
    moved = np.abs((after - before)[:, :3, 3]).max(axis=1, initial=0) > _GAP_METRES
    cosine = (np.einsum("nij,nij->n", before[:, :3, :3], after[:, :3, :3]) - 1) / 2
    return gaps[moved | (cosine < np.cos(_GAP_RADIANS))]
