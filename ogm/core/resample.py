"""Carrying values from one grid to another, so that thin obstacles survive."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid, Grid, PolarGrid
from ogm.core.lattice import CellBox, check_size
from ogm.core.polar_beams import axes_of, beams_of
from ogm.core.pose import IDENTITY, Pose
from ogm.kernels import resample as kernels


def regrid(
    values: ArrayLike, source: AnyGrid, target: AnyGrid, *, method: str = "max", fill: float | None = None
) -> NDArray[Any]:
    """Carry an array from one grid to another in the same frame: polar to Cartesian, back, or alike.

    Parameters
    ----------
    values : ``(*source.shape, ...)`` array
        Further axes are channels, each resampled on its own.
    source, target : Grid or PolarGrid
    method : {"max", "bilinear", "nearest", "labels"}
        "max" takes the largest value that falls in a cell, so thin obstacles survive. "bilinear" and "nearest"
        look only at a cell's centre. "labels" is for grids of `Cell`: the nearest, but obstacles win.
    fill : float, optional
        The value where `source` has no cells: 0, or ``Cell.UNKNOWN`` for labels.

    Returns
    -------
    ``(*target.shape, ...)`` array
        Of the type of `values`; "bilinear" turns whole numbers into float32.

    Examples
    --------
    >>> polar = PolarGrid(azimuth=(-0.5, 0.5), range=(0, 3), shape=(8, 300))
    >>> wall = np.zeros(polar.shape, dtype=bool)
    >>> wall[:, 210] = True
    >>> regrid(wall, polar, Grid(x=(0, 3), y=(-0.5, 0.5), resolution=1.0))
    array([[False, False,  True]])
    """
    checks.choice("method", method, ("max", "bilinear", "nearest", "labels"))
    check_grid("source", source)
    check_grid("target", target)
    array = _checked_values(values, source, method)
    outside = _checked_fill((Cell.UNKNOWN if method == "labels" else 0) if fill is None else fill, array.dtype)
    if method == "labels":
        obstacles = ((array == Cell.OCCUPIED) | (array == Cell.DYNAMIC)).astype(np.float32)
        return take(array, source_cells(source, target, IDENTITY, obstacles, 0.0), outside)
    if isinstance(source, PolarGrid):
        return beams_of(source).sample(array, target, method, outside)
    if method == "nearest":
        return take(array, _under_centres(source, target, IDENTITY), outside)
    layers = np.ascontiguousarray(array).reshape(*source.shape, -1)
    out = np.full((*target.shape, layers.shape[2]), outside)
    if method == "bilinear":
        kernels.interpolate(out, axes_of(target), axes_of(source), layers)
    else:
        for k, layer in enumerate(np.moveaxis(layers, 2, 0)):
            out[..., k] = take(layer, source_cells(source, target, IDENTITY, layer, layer.min()), outside)
    return out.reshape(*target.shape, *array.shape[2:])


def check_grid(name: str, grid: Any) -> None:
    """Refuse what is no grid, or one too large to fill."""
    if not isinstance(grid, Grid | PolarGrid):
        raise OgmError(f"{name} must be a Grid or a PolarGrid, not {grid!r}.")
    box = CellBox(0, grid.shape[0], 0, grid.shape[1])
    check_size(box, axes_of(grid)[4], f"{name} has", "Use a coarser one.")


def source_cells(
    source: AnyGrid, target: AnyGrid, target_from_source: Pose, strength: NDArray[np.float32], floor: float
) -> NDArray[np.int64]:
    """For each cell of `target`, the flat index of the cell of `source` that speaks for it, or -1.

    That is the cell under its centre, unless one with a `strength` above `floor` and above that cell's
    falls in it. Sampling centres alone would leave gaps in a wall that is thinner than a target cell.
    """
    chosen = _under_centres(source, target, target_from_source)
    strength = np.ascontiguousarray(strength, dtype=np.float32)
    kernels.scatter(chosen, axes_of(target), axes_of(source), _planar(target_from_source), strength, float(floor))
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


def _under_centres(source: AnyGrid, target: AnyGrid, target_from_source: Pose) -> NDArray[np.int64]:
    if isinstance(source, PolarGrid):
        indices = np.arange(math.prod(source.shape)).reshape(source.shape)
        return beams_of(source).sample(indices, target, "nearest", -1, target_from_source.levelled())
    chosen = np.empty(target.shape, dtype=np.int64)
    kernels.gather(chosen, axes_of(target), axes_of(source), source.shape, _planar(target_from_source.inverse()))
    return chosen


def _checked_values(values: ArrayLike, source: AnyGrid, method: str) -> NDArray[Any]:
    array = np.asarray(values)
    if array.shape[:2] != source.shape or not array.size or (method == "labels" and array.ndim != 2):
        raise OgmError(f"values must have shape {source.shape} to match source, not {array.shape}.")
    if array.dtype.kind not in "biuf":
        raise OgmError(f"values must be real numbers or booleans, not {array.dtype}.")
    if method == "max" and np.isnan(array.max()):
        raise OgmError('values holds NaN, which is neither larger nor smaller. Replace it, or use method="nearest".')
    if array.dtype == np.float16 or (method == "bilinear" and array.dtype.kind != "f"):
        return array.astype(np.float32)
    return array.astype(array.dtype.newbyteorder("="), copy=False)


def _checked_fill(fill: Any, dtype: np.dtype[Any]) -> NDArray[Any]:
    with np.errstate(invalid="ignore"):
        cast = np.asarray(fill).astype(dtype)
    if dtype.kind != "f" and cast != fill:
        raise OgmError(f"fill is {fill!r}, which {dtype} values cannot hold. Convert them to float first.")
    return cast


def _planar(pose: Pose) -> kernels.Planar:
    return math.cos(pose.yaw), math.sin(pose.yaw), pose.x, pose.y
