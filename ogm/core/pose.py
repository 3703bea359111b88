"""Rigid transforms."""

from __future__ import annotations

import math
import struct
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core.errors import OgmError

# Pose files round their rotations to a few digits; anything further off is not a rotation.
_ROTATION_TOLERANCE = 1e-2
_ROW = struct.Struct("4d")
_LAST_ROW = _ROW.pack(0, 0, 0, 1)


class Pose:
    """Where a frame lies in its parent: the transform ``parent_from_frame``. Immutable.

    Parameters
    ----------
    x, y, z : float
        Position in metres.
    yaw, pitch, roll : float
        Radians about z, y and x; the rotation is ``Rz(yaw) @ Ry(pitch) @ Rx(roll)``.

    Examples
    --------
    >>> world_from_laser = Pose(1, 2, np.pi / 2) @ Pose(x=0.5)
    >>> world_from_laser.apply([[1.0, 0.0]]).round(6)
    array([[1. , 3.5]])
    """

    __slots__ = ("_matrix",)

    def __init__(
        self, x: float = 0, y: float = 0, yaw: float = 0, *, z: float = 0, roll: float = 0, pitch: float = 0
    ) -> None:
        if not math.isfinite(x + y + z + yaw + roll + pitch):
            raise OgmError(f"A pose must be finite, not {x=}, {y=}, {z=}, {yaw=}, {pitch=}, {roll=}.")
        cy, sy = math.cos(yaw), math.sin(yaw)
        cp, sp = math.cos(pitch), math.sin(pitch)
        cr, sr = math.cos(roll), math.sin(roll)
        rows = (
            _ROW.pack(cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr, x)
            + _ROW.pack(sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr, y)
            + _ROW.pack(0.0 - sp, cp * sr, cp * cr, z)
        )
        # An array on bytes is read-only, and is made sooner than one from lists.
        self._matrix: NDArray[np.float64] = np.ndarray((4, 4), np.float64, rows + _LAST_ROW)

    @classmethod
    def from_matrix(cls, matrix: ArrayLike) -> Pose:
        """Make a pose from a 4 x 4 homogeneous matrix. A rounded rotation becomes the nearest exact one."""
        matrix = np.array(matrix, dtype=np.float64, order="C")
        if matrix.shape != (4, 4):
            raise OgmError(f"A pose matrix must be 4 x 4, not of shape {matrix.shape}.")
        if not np.isfinite(matrix).all():
            raise OgmError("A pose matrix must be finite, but this one holds NaN or infinity.")
        if np.abs(matrix[3] - (0, 0, 0, 1)).max() > 1e-6:
            raise OgmError(f"A pose matrix must end in the row 0 0 0 1, not {matrix[3]}. Is it transposed?")
        rotation = matrix[:3, :3]
        error = np.abs(rotation.clip(-2, 2) @ rotation.clip(-2, 2).T - np.eye(3)).max()
        if error > _ROTATION_TOLERANCE or np.linalg.det(rotation) < 0:
            raise OgmError("A pose matrix must hold a rotation, but this one scales, shears or mirrors.")
        if error > 1e-13:
            left, _, right = np.linalg.svd(rotation)
            matrix[:3, :3] = left @ right
        matrix[3] = 0, 0, 0, 1
        return cls.from_exact_matrix(matrix)

    @classmethod
    def from_exact_matrix(cls, matrix: NDArray[np.float64]) -> Pose:
        """Internal. Wrap a matrix that is known to be rigid, and that nobody else writes to."""
        pose, matrix = cls.__new__(cls), np.ascontiguousarray(matrix, np.float64)
        matrix.flags.writeable = False
        pose._matrix = matrix  # noqa: SLF001
        return pose

    _of = from_exact_matrix  # Its name in the pickles of version 0.1.0.

    @staticmethod
    def stack(poses: Iterable[Pose]) -> NDArray[np.float64]:
        """Internal. The matrices of several poses, (n, 4, 4). Joining bytes is several times as fast as `np.stack`."""
        return np.frombuffer(bytearray().join([pose._matrix for pose in poses])).reshape(-1, 4, 4)  # type: ignore[misc]  # noqa: SLF001

    @property
    def matrix(self) -> NDArray[np.float64]:
        """The 4 x 4 homogeneous matrix, read-only."""
        return self._matrix

    @property
    def x(self) -> float:
        """Position along the parent's x, in metres."""
        return float(self._matrix[0, 3])

    @property
    def y(self) -> float:
        """Position along the parent's y, in metres."""
        return float(self._matrix[1, 3])

    @property
    def z(self) -> float:
        """Position along the parent's z, in metres."""
        return float(self._matrix[2, 3])

    @property
    def yaw(self) -> float:
        """Heading of the frame's x axis seen from above, in radians from -pi to pi."""
        return math.atan2(self._matrix[1, 0], self._matrix[0, 0])

    def levelled(self) -> Pose:
        """The pose with the same x, y and heading, but no height, roll or pitch."""
        return Pose(self.x, self.y, self.yaw)

    def inverse(self) -> Pose:
        """The transform ``frame_from_parent``."""
        matrix = np.eye(4)
        matrix[:3, :3] = self._matrix[:3, :3].T
        matrix[:3, 3] = -matrix[:3, :3] @ self._matrix[:3, 3]
        return Pose.from_exact_matrix(matrix)

    def relative_to(self, frame: Pose) -> Pose:
        """``frame.inverse() @ self``, without the rounding that large coordinates would bring to that product."""
        matrix = self._matrix.copy()
        matrix[:3, 3] -= frame._matrix[:3, 3]
        matrix[:3] = frame._matrix[:3, :3].T @ matrix[:3]
        return Pose.from_exact_matrix(matrix)

    def apply(self, points: ArrayLike) -> NDArray[np.float64]:
        """Take points, (..., 2) or (..., 3), into the parent frame. 2-D points lie at z = 0 and stay 2-D."""
        points = np.asarray(points, dtype=np.float64)
        n = points.shape[-1] if points.ndim else 0
        if n not in (2, 3):
            raise OgmError(f"Points must have shape (..., 2) or (..., 3), not {points.shape}.")
        return points @ self._matrix[:n, :n].T + self._matrix[:n, 3]

    def __matmul__(self, other: Pose) -> Pose:
        if not isinstance(other, Pose):
            return NotImplemented
        return Pose.from_exact_matrix(self._matrix @ other._matrix)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Pose) and bool((self._matrix == other._matrix).all())

    def __hash__(self) -> int:
        return hash(tuple(self._matrix.flat))

    def __reduce__(self) -> tuple[object, ...]:
        return Pose.from_exact_matrix, (self._matrix.copy(),)

    def __repr__(self) -> str:
        m = self._matrix
        rest = {
            "z": self.z,
            "roll": math.atan2(m[2, 1], m[2, 2]),
            "pitch": math.atan2(-m[2, 0], math.hypot(m[2, 1], m[2, 2])),
        }
        shown = {"x": self.x, "y": self.y, "yaw": self.yaw} | {k: v for k, v in rest.items() if round(v, 9)}
        return f"Pose({', '.join(f'{name}={round(value, 9) + 0:.12g}' for name, value in shown.items())})"


IDENTITY = Pose()
