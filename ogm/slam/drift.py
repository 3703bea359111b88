"""Telling mild drift from people: where the poses drift, two scans of a place fit far better once one is moved."""

import numpy as np

from ogm.kernels import icp
from ogm.slam.planar import Doubles, between, nearest_returns

# Widths of ICP's robust kernel in metres.
_WIDTHS = np.array([0.5, 0.3, 0.15, 0.06])
# Good poses may misplace a return by this many metres plus this share of its range.
_SLACK = 0.05, 0.01
# The share of a scan that must fit after the move, and how many times as much as before.
_MIN_FIT, _MIN_GAIN = 0.25, 1.5


def misalignment(scan: Doubles, pose: Doubles, other: Doubles, other_pose: Doubles) -> float:
    """How many metres apart the walls of two level scans lie. It is 0 if good poses explain it, and NaN if unknown."""
    surfels, theirs = (icp.surfels_of(nearest_returns(points), 0.05) for points in (scan, other))
    target, start = icp.merged(theirs, 0.05), between(other_pose, pose)
    held = icp.align(surfels, target, start, np.full(3, 1e9), _WIDTHS[-1:])[2]
    found, _, pairs = icp.align(surfels, target, start, np.ones(3), _WIDTHS)
    fits, normals = pairs[:, 0], pairs[:, 1:]
    if fits.mean() < _MIN_FIT or not (on_walls := fits * normals.any(axis=1)).any():
        return np.nan
    across = np.abs(np.sum((icp.moved(surfels, found) - icp.moved(surfels, start))[:, :2] * normals, axis=1))
    excess = np.average(across / (_SLACK[0] + _SLACK[1] * np.hypot(*surfels[:, :2].T)), weights=on_walls)
    is_off = excess > 1 and fits.mean() > _MIN_GAIN * held[:, 0].mean()
    return float(np.average(across, weights=on_walls)) if is_off else 0.0
