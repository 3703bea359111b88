"""Where the rows of a polar array lie: each at its own angle, and where the sensor was when it measured it."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.grid import AnyGrid, PolarGrid
from ogm.core.pose import IDENTITY, Pose
from ogm.kernels import polar_beams as kernels

Floats = NDArray[np.float64]

# A step between rows this many times as wide as those on both sides of it is a blind sector.
_GAP = 3.5
# The kernel tells a wedge from its opposite only if it is narrower than a right angle.
_WIDEST = 1.5


class PolarBeams:
    """The beams of a polar array.

    Parameters
    ----------
    azimuths : (n,) array
        Each row's centre, ascending, within one turn.
    ranges : (float, float)
        The inner edge of the first column, and a column's depth.
    poses : (n, 3) array, optional
        The sensor's (x, y, yaw) for each row.
    width : float, optional
        The width of every row, where it is known. By default a row reaches halfway to its neighbours.
    """

    def __init__(
        self, azimuths: Floats, ranges: tuple[float, float], poses: Floats | None = None, width: float | None = None
    ) -> None:
        n = len(azimuths)
        poses = np.zeros((n, 3)) if poses is None else poses
        steps = np.diff(azimuths, append=azimuths[0] + math.tau)
        joined = _joined(steps) if width is None else steps < width + 1e-6
        rows = np.arange(n)
        before, after = rows - 1, (rows + 1) % n
        lone = steps.min() if width is None else width
        above = np.where(joined, steps, np.where(joined[before], steps[before], lone)) / 2
        below = np.where(joined[before], steps[before], np.where(joined, steps, lone)) / 2
        #: Whether the last row borders on the first.
        self.is_full_turn = bool(joined[-1])
        #: Each row's (lower, upper) neighbour; itself where it has none.
        self.neighbours = np.stack([np.where(joined[before], before % n, rows), np.where(joined, after, rows)], axis=1)
        #: Each row's centre line as (x, y, cosine, sine).
        self.beams = _lines(azimuths, poses)
        self.ranges = float(ranges[0]), float(ranges[1])

        ends = np.flatnonzero(~joined)
        angles = np.insert(azimuths - below, ends + 1, (azimuths + above)[ends])
        origins = np.insert((poses + poses[self.neighbours[:, 0]]) / 2, ends + 1, poses[ends], axis=0)
        edges, owners = _wedges(angles, origins, np.insert(rows, ends + 1, -1))
        self._arrays = edges, owners, self.beams, self.ranges

    def sample(
        self,
        values: NDArray[Any],
        target: AnyGrid,
        method: str,
        fill: Any,
        pose: Pose = IDENTITY,
        floor: float = -math.inf,
    ) -> NDArray[Any]:
        """`values`, ``(rows, columns, ...)``, on `target`, in whose frame the sensor is at `pose`.

        With "max", values up to `floor` need not survive where rows are narrower than the target's cells.
        """
        layers = np.ascontiguousarray(values.reshape(*values.shape[:2], -1).transpose(2, 0, 1))
        out = np.full((len(layers), *target.shape), fill, dtype=values.dtype)
        to_target, to_sensor = _affines(pose)
        axes = axes_of(target)
        if method == "bilinear":
            kernels.interpolate(out, axes, to_sensor, self._arrays, layers, self.neighbours)
        else:
            seen = np.zeros(target.shape, dtype=np.bool_)
            kernels.gather(out, seen, axes, to_sensor, self._arrays, layers, method == "max")
            if method == "max":
                kernels.scatter(out, seen, axes, to_target, self._arrays, layers, float(floor))
        return np.ascontiguousarray(out.transpose(1, 2, 0)).reshape(*target.shape, *values.shape[2:])

    def sample_marks(self, marks: NDArray[np.uint8], target: AnyGrid, pose: Pose) -> NDArray[np.uint8]:
        """`sample` by "max" of marks from 0 to 2, of which the 2s must survive. It is quick if they lie in runs."""
        if isinstance(target, PolarGrid):
            return self.sample(marks, target, "max", 0, pose, floor=1.5)
        out = np.zeros(target.shape, dtype=np.uint8)
        kernels.sample_marks(out, axes_of(target), _affines(pose), self._arrays, marks)
        return out


@lru_cache(maxsize=32)
def beams_of(grid: PolarGrid) -> PolarBeams:
    """The beams of an evenly spaced grid."""
    width, depth = grid.steps
    return PolarBeams(grid.azimuth[0] + (np.arange(grid.shape[0]) + 0.5) * width, (grid.range[0], depth), width=width)


def poses_after(elapsed: Floats, motion: tuple[float, ...]) -> Floats:
    """The (x, y, yaw) of a sensor after each time at a constant (velocity x, velocity y, yaw rate): along an arc."""
    yaw = motion[2] * elapsed
    chord = complex(motion[0], motion[1]) * elapsed * np.sinc(yaw / math.tau) * np.exp(0.5j * yaw)
    return np.stack([chord.real, chord.imag, yaw], axis=1)


def covers_full_turn(azimuths: Floats) -> bool:
    """Whether the last of these rows borders on the first."""
    return bool(_joined(np.diff(azimuths, append=azimuths[0] + math.tau))[-1])


def axes_of(grid: AnyGrid) -> kernels.Axes:
    """A grid as the kernels take it."""
    if isinstance(grid, PolarGrid):
        return True, grid.azimuth[0], grid.steps[0], grid.range[0], grid.steps[1]
    return False, grid.y[0], grid.resolution, grid.x[0], grid.resolution


def _joined(steps: Floats) -> NDArray[np.bool_]:
    """Whether each row borders on the next."""
    joined = steps < _GAP * np.maximum(np.roll(steps, 1), np.roll(steps, -1))
    # A few wide rows on one side of the sensor are no full turn, though their seam is only a few rows wide.
    joined[-1] &= steps[-1] < max(math.pi / 8, 1.5 * steps[:-1].max())
    return joined


def _lines(angles: Floats, poses: Floats) -> Floats:
    return np.column_stack([poses[:, :2], np.cos(angles + poses[:, 2]), np.sin(angles + poses[:, 2])])


def _wedges(angles: Floats, origins: Floats, owners: NDArray[np.int64]) -> tuple[Floats, NDArray[np.int64]]:
    """The edges and owners of the wedges that start at `angles`, with the wide ones split."""
    widths = np.diff(angles, append=angles[0] + math.tau)
    parts = np.ceil(widths / _WIDEST).clip(1).astype(np.int64)
    whole = np.repeat(np.arange(len(angles)), parts)
    part = np.arange(len(whole)) - (parts.cumsum() - parts)[whole]
    edges = _lines(angles[whole] + part * (widths / parts)[whole], origins[whole])
    return np.concatenate([edges, edges[:1]]), owners[whole]


def _affines(pose: Pose) -> tuple[kernels.Affine, kernels.Affine]:
    """The levelled pose and its inverse. A sensor that hangs upside down turns the other way."""
    cos, sin, x, y = math.cos(pose.yaw), math.sin(pose.yaw), pose.x, pose.y
    up = -1.0 if pose.matrix[2, 2] < 0 else 1.0
    forth = cos, -up * sin, x, sin, up * cos, y
    return forth, (cos, sin, -cos * x - sin * y, -up * sin, up * cos, up * (sin * x - cos * y))
