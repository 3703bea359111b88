"""Fitting one 3-D scan to a few others, and judging the fit.

The alignment is small_gicp's: Koide, Yokozuka, Oishi and Banno, "Voxelized GICP for Fast and Accurate 3D Point Cloud
Registration" (2021). It always runs on one thread, since its sums would otherwise depend on the number of threads.
Lengths here are multiples of a scan's voxel size, so that one setting serves a room and a motorway.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import small_gicp
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ogm.core.pose import Pose

Doubles = NDArray[np.float64]

#: A scan with fewer points than this, once thinned, cannot be matched.
_MIN_POINTS = 100
_N_POINTS, _N_JUDGED = 6000, 2000
#: Metres. Nearer returns are from whatever carries the sensor.
_RANGES = 0.5, 100.0
_VOXEL_SIZES = 0.1, 1.5
#: A surface faces an axis if the cosine between that and its normal is above this.
_FACING = 0.8
#: An axis is fixed if this share of all points face it and fit, and this share of those that face it.
_MIN_SUPPORT, _MIN_OVERLAP = 0.01, 0.25
#: The view from above has this many cells a side, of which a scan takes up two thirds.
_N_CELLS = 192


class Cloud:
    """A scan, thinned to one point in each cube of side `voxel_size`, with the surface around each point."""

    def __init__(self, points: NDArray[np.floating], voxel_size: float) -> None:
        self.voxel_size = voxel_size
        self.native = small_gicp.PointCloud(np.asarray(points, dtype=np.float64))
        # Neighbours must reach from one ring of a sparse lidar to the next, but not so far that they blur corners.
        small_gicp.estimate_normals_covariances(self.native, num_neighbors=int(np.clip(8 / voxel_size, 10, 20)))
        self.points, self.normals = self.native.points()[:, :3], self.native.normals()[:, :3]
        #: Metres from the sensor to the median point.
        self.radius = float(np.median(np.linalg.norm(self.points, axis=1)))
        #: The principal axes of the normals, (3, 3), and which points lie on a surface across each, (3, n).
        self.axes = np.linalg.eigh(self.normals.T @ self.normals)[1].T
        self.facing = np.array([self._facing(np.roll(self.axes, -i, axis=0)) for i in range(3)])

    def _facing(self, axes: Doubles) -> NDArray[np.bool_]:
        """Which points lie on a surface across the first of three axes.

        Where a ring on the floor meets a wall, the two lines also span such a plane, even in a bare tunnel. But seen
        along the axis, those points are few among all the others on that floor and wall.
        """
        facing = np.abs(self.normals @ axes[0]) > _FACING
        cells = np.floor(self.points @ axes[1:].T / self.voxel_size) @ (1, 1e6)
        cell = np.unique(cells, return_inverse=True)[1]
        return facing & (np.bincount(cell, facing) > 0.3 * np.bincount(cell))[cell]

    def upright(self, pose: Doubles) -> Doubles:
        """The x and y of the points on walls, poles and the like, with the sensor at `pose`."""
        return self.points[np.abs(self.normals @ pose[2, :3]) < 0.5] @ pose[:2, :3].T + pose[:2, 3]

    @property
    def is_bare(self) -> bool:
        """Whether along some axis there is nothing that could hold the cloud, wherever it is put."""
        return bool(self.facing.mean(axis=1).min() < _MIN_SUPPORT)


def distance(first: Doubles, second: Doubles, radius: float) -> float:
    """About how far points at `radius` from a sensor move between two of its poses, in metres."""
    turn = np.linalg.norm(first[:3, :3] - second[:3, :3]) / np.sqrt(2)
    return float(np.linalg.norm(first[:3, 3] - second[:3, 3]) + radius * turn)


def thinned(points: Doubles, voxel_size: float = 0.4) -> Cloud | None:
    """A cloud of a few thousand points, whose voxel size is found from the one given. None if too few are left."""
    squares = np.einsum("ij,ij->i", points, points)
    points = points.compress((squares > _RANGES[0] ** 2) & (squares < _RANGES[1] ** 2), axis=0)
    if len(points) < _MIN_POINTS:
        return None
    whole = small_gicp.PointCloud(points)
    for _ in range(4):
        sample, used = small_gicp.voxelgrid_sampling(whole, voxel_size), voxel_size
        wanted = min(_N_POINTS, len(points) / 2)
        voxel_size = float(np.clip(voxel_size * (sample.size() / wanted) ** 0.7, *_VOXEL_SIZES))
        if 0.8 < voxel_size / used < 1.25:
            break
    return Cloud(sample.points(), used) if sample.size() >= _MIN_POINTS else None


class Match(NamedTuple):
    """A pose for a cloud, and how well the cloud fits there."""

    pose: Doubles
    #: The share of the points that lie on the submap's surfaces. It is the geometric mean over three axes, each with
    #: the surfaces across it, because the ground and the walls along the way also fit where the sensor is not.
    overlap: float
    #: (k, 3) directions in the world along which nothing holds the cloud.
    free_axes: Doubles
    #: Whether the surfaces across most axes do not fit. In a strange place the ground still does.
    is_lost: bool

    @property
    def is_weak(self) -> bool:
        """Whether the position in the plane is open. The height alone often is indoors, which does a map no harm."""
        return bool((np.abs(self.free_axes[:, 2]) < _FACING).any())

    def held_at(self, guess: Doubles) -> Doubles:
        """The pose, but as `guess` has it in the ways that the cloud leaves open.

        After Zhang, Kaess and Singh, "On Degeneracy of Optimization-based State Estimation Problems" (2016).
        """
        if not self.is_weak:
            return self.pose
        if len(self.free_axes) == 3:
            return guess
        pose = self.pose.copy()
        pose[:3, 3] += self.free_axes.T @ self.free_axes @ (guess - pose)[:3, 3]
        if len(self.free_axes) == 2:  # A lone plane also lets the cloud turn about its normal.
            normal, turn = np.cross(*self.free_axes), Rotation.from_matrix(guess[:3, :3] @ pose[:3, :3].T).as_rotvec()
            pose[:3, :3] = Rotation.from_rotvec(normal * (normal @ turn)).as_matrix() @ pose[:3, :3]
        return pose


@dataclass
class Submap:
    """Clouds at their poses in a world whose z is up, for other clouds to be fitted to."""

    clouds: Sequence[Cloud]
    poses: Sequence[Doubles]

    def __post_init__(self) -> None:
        self._size = 2 * self.clouds[-1].voxel_size
        self._voxels = small_gicp.GaussianVoxelMap(self._size)
        for cloud, pose in zip(self.clouds, self.poses, strict=True):
            self._voxels.insert(cloud.native, pose)
        self._centres = KDTree(self._voxels.voxel_points()[:, :3], balanced_tree=False, compact_nodes=False)

    def align(self, cloud: Cloud, start: Doubles) -> Match:
        """The best fit near `start`."""
        found = small_gicp.align(self._voxels, cloud.native, start, rotation_epsilon=2e-4, translation_epsilon=2e-3)
        pose = found.T_target_source
        return self.judge(cloud, Pose.from_matrix(pose).matrix if np.isfinite(pose).all() else start)

    def judge(self, cloud: Cloud, pose: Doubles) -> Match:
        """How the cloud fits at `pose`."""
        some = slice(None, None, len(cloud.points) // _N_JUDGED + 1)
        points, normals = cloud.points[some] @ pose[:3, :3].T + pose[:3, 3], cloud.normals[some] @ pose[:3, :3].T
        distances, nearest = self._centres.query(points, distance_upper_bound=self._size)
        offsets = points - self._centres.data.take(nearest, axis=0, mode="clip")
        fits = np.isfinite(distances) & (np.abs(np.einsum("ij,ij->i", offsets, normals)) < self._size / 5)
        axes, facing = cloud.axes @ pose[:3, :3].T, cloud.facing[:, some]
        present, support = facing.mean(axis=1), (facing & fits).mean(axis=1)
        overlaps = support / np.maximum(present, _MIN_SUPPORT)
        overlap = np.exp(np.average(np.log(overlaps + 1e-3), weights=np.clip(present, 1e-9, _MIN_SUPPORT)))
        is_free, is_present = (support < _MIN_SUPPORT) | (overlaps < _MIN_OVERLAP), present >= _MIN_SUPPORT
        is_lost = 2 * np.sum(is_present & (overlaps < _MIN_OVERLAP)) > is_present.sum()
        return Match(pose, float(overlap), axes[is_free], bool(is_lost))

    def search(self, cloud: Cloud, guess: Doubles, *, max_shift: float = np.inf, max_turn: float) -> list[Match]:
        """Fits from the likeliest starts around `guess`, best first. The starts come from correlating views from above.

        The search reaches `max_shift` metres, but no further than about twice the cloud's radius, and `max_turn`
        radians about the vertical.
        """
        origin, cell = guess[:2, 3], 2 * cloud.radius / (_N_CELLS / 3)
        ours = cloud.upright(guess) - origin
        ours = ours[np.hypot(*ours.T) < 2 * cloud.radius]
        theirs = np.vstack([each.upright(pose) for each, pose in zip(self.clouds, self.poses, strict=True)]) - origin
        view = _from_above(theirs, cell)
        # Without its local mean, a thicket does not attract everything.
        spectrum = fft.rfft2(ndimage.gaussian_filter(view, 0.7) - ndimage.gaussian_filter(view, 3))
        yaws = np.linspace(-max_turn, max_turn, 2 * int(max_turn / 0.03) + 1)
        views = np.array([_from_above(Pose(yaw=yaw).apply(ours), cell) for yaw in yaws])
        scores = fft.irfft2(spectrum * fft.rfft2(views).conj())
        best, shifts = scores.max(axis=0), fft.fftfreq(_N_CELLS, 1 / _N_CELLS) * cell
        within = np.hypot(shifts[:, None], shifts) <= min(max_shift + cell, 2 * cloud.radius)
        peaks = np.argwhere(within & (best == ndimage.maximum_filter(best, 3, mode="wrap")) & (best > 0))
        matches = []
        for i, j in peaks[np.argsort(-best[*peaks.T], kind="stable")[:4]]:
            start = Pose(yaw=yaws[scores[:, i, j].argmax()]).matrix @ guess
            start[:3, 3] = guess[:3, 3] + (shifts[i], shifts[j], 0)
            matches.append(self.align(cloud, start))
        return sorted(matches, key=lambda match: -match.overlap)


def _from_above(xy: Doubles, cell: float) -> NDArray[np.float32]:
    cells = np.floor(xy / cell + _N_CELLS / 2).astype(np.intp)
    view = np.zeros((_N_CELLS, _N_CELLS), np.float32)
    view[*cells[((cells >= 0) & (cells < _N_CELLS)).all(axis=1)].T] = 1
    return view
