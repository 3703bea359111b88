"""Find the ground under a lidar's returns."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.core.scan import Scan
from ogm.kernels import ground as kernels

_MIN_SUPPORT = 20  # Fewer cells on one plane do not show a ground.
LOWEST_MOUNT = 0.15
_DRAWS = np.random.default_rng(0).random((128, 3))  # Fixed, so that a scan always gives the same answer.


class Ground(NamedTuple):
    """Each return's height above the local ground, and the (a, b, c) of the plane z = ax + by + c near the sensor."""

    heights: NDArray[np.float32]
    plane: NDArray[np.float64]


def levelled_points(scan: Scan) -> tuple[NDArray[np.float32], NDArray[np.float32], NDArray[np.float32]]:
    """The x, y and z of a 3-D scan's returns in the sensor's levelled frame."""
    rotation = np.eye(3) if scan.pose is None else scan.pose.levelled().matrix[:3, :3].T @ scan.pose.matrix[:3, :3]
    x, y, z = np.empty((3, len(scan.points)), np.float32)
    kernels.level(scan.points.ravel(), rotation, x, y, z)
    return x, y, z


def estimate_ground(x: NDArray[np.float32], y: NDArray[np.float32], z: NDArray[np.float32]) -> Ground | None:
    """The ground under `levelled_points`, or None if they show none."""
    shape = kernels.SECTORS, kernels.RINGS
    cells, lowest, upright = np.empty(len(x), np.uint16), np.empty((*shape, 3)), np.zeros(shape, np.bool_)
    kernels.lowest_returns(x, y, z, cells, lowest.reshape(-1, 3), upright.ravel())
    plane = _near_plane(lowest, upright)
    if plane is None:
        return None
    offsets, heights = np.zeros(shape), np.empty(len(x), np.float32)
    kernels.follow_ground(lowest, upright, plane, offsets)
    kernels.heights_above(x, y, z, cells, plane, offsets.ravel(), heights)
    return Ground(heights, plane)


def _near_plane(lowest: NDArray[np.float64], upright: NDArray[np.bool_]) -> NDArray[np.float64] | None:
    """The (a, b, c) of the plane z = ax + by + c on which most of the nearer bare cells lie."""
    cells = np.flatnonzero(~upright & (lowest[..., 2] < LOWEST_MOUNT) & (lowest[..., 2] > -60))
    rings = cells % kernels.RINGS
    if len(cells) < _MIN_SUPPORT:
        return None
    cells = cells[rings <= np.clip(np.sort(rings)[:200][-1], 25, 62)]  # Within 10 m, or up to 60 m if few are.
    seeds = lowest.reshape(-1, 3)[cells]
    for highest in (LOWEST_MOUNT, -LOWEST_MOUNT):  # Up to the origin first, for clouds in the vehicle's frame.
        fitting = _on_best_plane(seeds, highest=highest)
        if fitting.sum() >= _MIN_SUPPORT:
            design = np.column_stack([seeds[fitting, :2], np.ones(fitting.sum())])
            plane = np.asarray(np.linalg.lstsq(design, seeds[fitting, 2], rcond=None)[0], dtype=np.float64)
            if _is_surface(plane, seeds[fitting], cells[fitting] // kernels.RINGS):
                return plane
    return None


def _is_surface(plane: NDArray[np.float64], seeds: NDArray[np.float64], sectors: NDArray[np.intp]) -> bool:
    """Whether a plane is covered in depth. One layer of returns from walls lies near a plane too, but is a line."""
    if plane[2] > -LOWEST_MOUNT:
        return bool(np.median(np.unique(sectors, return_counts=True)[1]) >= 3)
    elevations = np.arctan2(seeds[:, 2], np.hypot(seeds[:, 0], seeds[:, 1]))
    return bool(np.count_nonzero((np.diff(sectors) == 0) & (np.abs(np.diff(elevations)) > 0.004)) >= 5)


def _on_best_plane(seeds: NDArray[np.float64], *, highest: float) -> NDArray[np.bool_]:
    plane = np.zeros(3)
    if len(seeds) < _MIN_SUPPORT or not kernels.best_plane(seeds, _DRAWS, highest, plane):
        return np.zeros(len(seeds), np.bool_)
    return np.asarray(np.abs(seeds @ (plane[0], plane[1], -1.0) + plane[2]) < kernels.ON_PLANE)
