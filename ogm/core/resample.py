"""Carrying values from one grid to another, so that thin obstacles survive."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.grid import AnyGrid, Grid, PolarGrid
from ogm.core.pose import Pose
from ogm.kernels import resample as kernels


def source_cells(
    source: AnyGrid, target: AnyGrid, target_from_source: Pose, strength: NDArray[np.float32], floor: float
) -> NDArray[np.int64]:
    """For each cell of `target`, the flat index of the cell of `source` that speaks for it, or -1.

    That is the cell under its centre, unless one with a `strength` above `floor` and above that cell's
    falls in it. Sampling centres alone would leave gaps in a wall that is thinner than a target cell.
    """
    chosen = np.empty(target.shape, dtype=np.int64)
    kernels.gather(chosen, _axes(target), _axes(source), source.shape, _planar(target_from_source.inverse()))
    strength = np.ascontiguousarray(strength, dtype=np.float32)
    kernels.scatter(chosen, _axes(target), _axes(source), _planar(target_from_source), strength, float(floor))
    return chosen


def take(values: NDArray[Any], chosen: NDArray[np.int64], outside: Any) -> NDArray[Any]:
    """The `values` of the cells that `source_cells` chose, and `outside` where it chose none."""
    result = values.reshape(-1, *values.shape[2:]).take(chosen, axis=0)
    result[chosen < 0] = outside
    return result


def corners(grid: AnyGrid, pose: Pose) -> NDArray[np.float64]:
    """Points, (n, 2), whose bounding box holds all of a grid that lies at `pose`."""
    if isinstance(grid, Grid):
        return pose.apply([(x, y) for x in grid.x for y in grid.y])
    low, high = grid.azimuth[0] + pose.yaw, grid.azimuth[1] + pose.yaw
    quarter = math.pi / 2
    angles = np.array([low, high, *(np.arange(math.ceil(low / quarter), high / quarter) * quarter)])
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    return np.concatenate([directions * reach for reach in grid.range]) + np.array([pose.x, pose.y])


def _axes(grid: AnyGrid) -> kernels.Axes:
    if isinstance(grid, PolarGrid):
        return True, grid.azimuth[0], grid.steps[0], grid.range[0], grid.steps[1]
    return False, grid.y[0], grid.resolution, grid.x[0], grid.resolution


def _planar(pose: Pose) -> kernels.Planar:
    return math.cos(pose.yaw), math.sin(pose.yaw), pose.x, pose.y
