"""Telling that a laser stands, also where it sees more of passing people than of walls, which misleads matching."""

import numpy as np

from ogm.core.scan import Scan
from ogm.kernels import icp
from ogm.slam.laser.submap import FINE, Submap

_N_SECTORS = 360
# Nearer returns, in metres, may be of the robot that carries the laser.
_NEAREST = 0.4


def stands(sample: list[Scan]) -> bool:
    """Whether all scans show one background, which fixes a pose. It may be hidden in part, but not seen through."""
    ranges = np.full((len(sample), _N_SECTORS), np.inf)
    for row, scan in zip(ranges, sample, strict=True):
        x, y = scan.points[:, :2].T
        np.minimum.at(
            row, ((np.arctan2(y, x) / (2 * np.pi) + 0.5) * _N_SECTORS).astype(int) % _N_SECTORS, np.hypot(x, y)
        )
    ranges[ranges < _NEAREST] = np.inf
    usual = np.quantile(ranges, 0.5, axis=0, method="lower")
    seen = np.flatnonzero(usual < np.inf)
    beyond = (ranges[:, seen] - usual[seen]) / (0.03 + 0.01 * usual[seen])
    is_fixed = (np.abs(beyond) < 1).mean(axis=0) > 0.7
    if is_fixed.sum() < max(10, 0.4 * np.median(np.isfinite(ranges).sum(axis=1))):
        return False
    beyond, weights = beyond[:, is_fixed], usual[seen[is_fixed]] / usual[seen[is_fixed]].sum()
    moved = ((np.abs(beyond) < 1) @ weights < 0.25) | (((beyond > 1) & (beyond < np.inf)) @ weights > 0.1)
    bearings = (seen[is_fixed] + 0.5) / _N_SECTORS * 2 * np.pi - np.pi
    background = icp.surfels_of(np.column_stack([np.cos(bearings), np.sin(bearings)]) * usual[seen[is_fixed], None], 0)
    origin = np.zeros(3)
    return bool(moved.mean() < 0.02) and Submap([background], [origin]).align(background, origin, FINE).loose is None
