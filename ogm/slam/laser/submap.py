"""A few scans at their poses, and fitting another scan to them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ogm.kernels import correlative, icp
from ogm.slam.planar import Doubles, to_matrices

#: Widths of the robust kernel in metres, from a start that may be far off and from one that is close.
COARSE, FINE = np.array([0.3, 0.15, 0.06]), np.array([0.1, 0.05])
#: A pull to the start, counted in returns, that only keeps the pose from running away.
SLACK = np.array([0.05, 0.05, 0.05])
# The error of a return in metres. It is more than a laser's noise, since neighbours err alike.
_SIGMA = 0.05
# A direction counts as fixed by this many returns.
_FEWEST = 2.5
_MERGED_WITHIN = 0.05


class Match(NamedTuple):
    """A scan's pose in a submap, and the share of its surfels that `fit` there."""

    pose: Doubles
    fit: float
    hessian: Doubles
    #: A direction that the scan leaves open, as along a corridor, or None.
    loose: Doubles | None

    def information(self) -> Doubles:
        """The inverse covariance of the pose, (3, 3), in its own frame."""
        keep = np.eye(3)
        if self.loose is not None:
            keep[:2, :2] -= np.outer(self.loose, self.loose)
        keep[:2, :2] = keep[:2, :2] @ to_matrices(self.pose)[:2, :2]
        return keep.T @ self.hessian @ keep / _SIGMA**2


class Submap:
    """The surfels of some scans, each given in its own frame, at `poses`."""

    def __init__(self, scans: Sequence[Doubles], poses: Sequence[Doubles] | Doubles) -> None:
        self._poses, self._sizes = poses, [len(scan) for scan in scans]
        self._all = np.concatenate([icp.moved(scan, pose) for scan, pose in zip(scans, poses, strict=True)])
        self._target = icp.merged(self._all, _MERGED_WITHIN)

    @property
    def surfels(self) -> Doubles:
        """One for each piece of surface, however many scans saw it."""
        return self._target[0]

    def align(self, scan: Doubles, start: Doubles, widths: Doubles = COARSE, stiffness: Doubles = SLACK) -> Match:
        """The best pose near `start`, by ICP. In a direction that the scan leaves open, `start` holds."""
        pose, hessian, pairs = icp.align(scan, self._target, start, stiffness, widths)
        weight, dx, dy, count = icp.support(pairs)
        loose = None if count >= _FEWEST else np.array([dx, dy])
        if loose is not None:
            pose[:2] += loose * (loose @ (start - pose)[:2])
        return Match(pose, weight / max(len(scan), 1), hessian, loose)

    def search(self, scan: Doubles, guess: Doubles, metres: float, radians: float) -> list[tuple[float, Doubles]]:
        """The best few distinct poses in a window round `guess`, best first, each after its score.

        The score is 1 if all returns lie on surfaces. Those that lie where rays have passed count against it.
        """
        cell, ranges = max(0.1, metres / 50), np.hypot(scan[:, 0], scan[:, 1])
        far = float(np.quantile(ranges, 0.95, method="lower"))
        cell = max(cell, far / 120)
        points = _thinned(scan[ranges <= far, :2] / cell)
        reach, n_turns = math.ceil(metres / cell), math.ceil(radians * max(far / cell, 20) / 1.5)
        yaws, size = guess[2] + np.linspace(-radians, radians, 2 * n_turns + 1), 2 * (reach + int(far / cell) + 3)
        origins = np.repeat(np.asarray(self._poses)[:, :2], self._sizes, axis=0)
        origins, ends = ((xy - guess[:2]) / cell + size / 2 for xy in (origins, self._all[:, :2]))
        scores = correlative.correlate(points, correlative.likelihood_field(origins, ends, size), yaws, reach)
        peaks, apart = [], max(3, round(0.5 / cell))
        for _ in range(3):
            turn, row, column = place = np.unravel_index(scores.argmax(), scores.shape)
            pose = np.array([guess[0] + cell * (column - reach), guess[1] + cell * (row - reach), yaws[turn]])
            peaks.append((float(scores[place]) / (correlative.HIT * len(points)), pose))
            near = np.cos(yaws - yaws[turn]) > math.cos(0.2)
            scores[near, max(row - apart, 0) : row + apart + 1, max(column - apart, 0) : column + apart + 1] = -30000
        return peaks


def _thinned(points: Doubles, most: int = 400) -> Doubles:
    """About one point a cell, so that near walls do not outvote far ones."""
    _, index = np.unique(np.floor(points / 1.5) @ (1, 1e6), return_index=True)
    return points[np.sort(index)[:: len(index) // most + 1]]
