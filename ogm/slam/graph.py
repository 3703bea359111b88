"""A pose graph, solved by Gauss-Newton on SciPy's sparse LU.

See Grisetti, Kümmerle, Stachniss and Burgard, "A Tutorial on Graph-Based SLAM" (2010).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial.transform import Rotation

Doubles = NDArray[np.float64]

# The squared error, in standard deviations, at which Cauchy's kernel halves the weight of a loop constraint.
_CAUCHY = 25.0
# A new loop starts far from closed. It pulls with its full weight for this many iterations.
_TRUSTED_ITERATIONS = 2


class Constraint(NamedTuple):
    """A measurement of ``first_from_second``, (4, 4), between two nodes.

    `information` is the inverse covariance of a small motion in the second node's frame: (6, 6) for x, y, z and the
    rotations about them, or (3, 3) for x, y and yaw in a planar graph. A `loop` may be wrong, and can be outvoted.
    """

    first: int
    second: int
    first_from_second: Doubles
    information: Doubles
    loop: bool = False


class PoseGraph:
    """Poses, (4, 4) each, and the constraints between them. The first pose is fixed, and all must be linked to it."""

    def __init__(self, *, planar: bool = False) -> None:
        self.poses: list[Doubles] = []
        self.constraints: list[Constraint] = []
        self._axes = np.array([0, 1, 5]) if planar else np.arange(6)
        self._n_solved = 0

    def add_pose(self, world_from_node: Doubles) -> int:
        """Add a node, and return its number."""
        self.poses.append(world_from_node)
        return len(self.poses) - 1

    def optimize(self, iterations: int = 20, tolerance: float = 1e-4) -> Doubles:
        """Move the poses to fit the constraints, and return each one's squared error in standard deviations."""
        if not self.constraints:
            return np.empty(0)
        first, second, measured, information, loop = map(np.array, zip(*self.constraints, strict=True))
        poses, is_old = np.array(self.poses), np.arange(len(loop)) < self._n_solved
        n, d = len(poses), len(self._axes)
        columns = np.hstack([d * first[:, None] + np.arange(d), d * second[:, None] + np.arange(d)])
        places = np.repeat(columns, 2 * d, axis=1).ravel(), np.tile(columns, 2 * d).ravel()
        errors, jacobians = self._linearized(poses[first], poses[second], measured)
        for iteration in range(iterations):
            robust = loop & (is_old | (iteration >= _TRUSTED_ITERATIONS))
            weights = 1 / (1 + robust * _squared(errors, information) / _CAUCHY)
            weighted = jacobians.mT @ (weights[:, None, None] * information)
            hessian = sparse.csc_array(((weighted @ jacobians).ravel(), places), shape=(d * n, d * n))[d:, d:]
            gradient = np.bincount(columns.ravel(), (weighted @ errors[..., None]).ravel(), d * n)[d:]
            solver = splu(hessian, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
            steps = np.zeros((n, 6))
            steps[1:, self._axes] = -solver.solve(gradient).reshape(-1, d)
            poses[:, :3, 3:] += poses[:, :3, :3] @ steps[:, :3, None]
            poses[:, :3, :3] = poses[:, :3, :3] @ Rotation.from_rotvec(steps[:, 3:]).as_matrix()
            errors, jacobians = self._linearized(poses[first], poses[second], measured)
            if np.abs(steps).max() < tolerance and (robust == loop).all():
                break
        self.poses, self._n_solved = list(poses), len(loop)
        return _squared(errors, information)

    def _linearized(self, first: Doubles, second: Doubles, measured: Doubles) -> tuple[Doubles, Doubles]:
        """Each constraint's error, (m, d), and its derivative by small motions of its two nodes, (m, d, 2 d)."""
        back, to_first = measured[:, :3, :3].mT, first[:, :3, :3].mT
        turn, shift = to_first @ second[:, :3, :3], to_first @ (second - first)[:, :3, 3:]
        turn_error = back @ turn
        angles = Rotation.from_matrix(turn_error).as_rotvec()
        errors = np.hstack([(back @ (shift - measured[:, :3, 3:]))[..., 0], angles])
        jacobians = np.zeros((len(errors), 6, 12))
        jacobians[:, :3, :3] = -back
        jacobians[:, :3, 3:6] = back @ np.cross(np.eye(3), shift.mT)
        jacobians[:, 3:, 3:6] = -turn.mT
        jacobians[:, :3, 6:9] = turn_error
        jacobians[:, 3:, 9:] = np.eye(3)
        return errors[:, self._axes], jacobians[:, self._axes[:, None], np.append(self._axes, self._axes + 6)]


def _squared(errors: Doubles, information: Doubles) -> Doubles:
    return np.asarray(np.einsum("mi,mij,mj->m", errors, information, errors))
