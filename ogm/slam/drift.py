"""Telling mild drift from people: where the poses drift, two scans of a place fit far better once one is moved."""

import numpy as np

from ogm.kernels import icp
from ogm.slam.planar import Doubles, between

# Widths of ICP's robust kernel in metres.
_WIDTHS = np.array([0.5, 0.3, 0.15, 0.06])
# Good poses may misplace a return by this many metres plus this share of its range.
_SLACK = 0.05, 0.01
# The share of a scan that must fit after the move, and how many times as much as before.
_MIN_FIT, _MIN_GAIN = 0.25, 1.5
_N_SECTORS = 720


def misalignment(scan: Doubles, pose: Doubles, other: Doubles, other_pose: Doubles) -> float:
    """How many metres apart the walls of two level scans lie. It is 0 if good poses explain it, and NaN if unknown."""
    surfels, target, start = _surfels(scan), icp.merged(_surfels(other), 0.05), between(other_pose, pose)
    held = icp.align(surfels, target, start, np.full(3, 1e9), _WIDTHS[-1:])[2]
    found, _, pairs = icp.align(surfels, target, start, np.ones(3), _WIDTHS)
    fits, normals = pairs[:, 0], pairs[:, 1:]
    if fits.mean() < _MIN_FIT or not (on_walls := fits * normals.any(axis=1)).any():
        return np.nan
    across = np.abs(np.sum((icp.moved(surfels, found) - icp.moved(surfels, start))[:, :2] * normals, axis=1))
    excess = np.average(across / (_SLACK[0] + _SLACK[1] * np.hypot(*surfels[:, :2].T)), weights=on_walls)
    is_off = excess > 1 and fits.mean() > _MIN_GAIN * held[:, 0].mean()
    return float(np.average(across, weights=on_walls)) if is_off else 0.0


def _surfels(points: Doubles) -> Doubles:
    """Of the nearest return in each direction, so that a slice of a 3-D scan serves too."""
    points = points[np.argsort(np.hypot(points[:, 0], points[:, 1])), :2]
    sectors = np.round(np.arctan2(points[:, 1], points[:, 0]) / (2 * np.pi) * _N_SECTORS)
    return icp.surfels_of(np.ascontiguousarray(points[np.unique(sectors, return_index=True)[1]]), 0.05)
