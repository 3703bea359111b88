"""How far predicted obstacles lie from true ones."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core.belief import Cell
from ogm.core.confusion import three_classes, true_classes
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid, as_xy
from ogm.core.resample import check_grid
from ogm.metrics.scores import pairs


def chamfer_distance(y_true: Any, y_pred: Any, *, grid: AnyGrid | None = None) -> float:
    """The average of the two mean distances, in metres, from each set's points to the nearest of the other.

    This is the definition of Prabhakara et al., "High Resolution Point Clouds from mmWave Radar".

    Parameters
    ----------
    y_true, y_pred : (n, 2) and (m, 2) points; with `grid`, label grids or sequences of them
    grid : Grid or PolarGrid, optional
        The points are then the centres of the occupied cells, but for those that `y_true` ignores.
        Of several grids, the result is the median over those with a true obstacle.

    Returns
    -------
    float
        Infinite if nothing is predicted.

    Examples
    --------
    >>> chamfer_distance([[0, 0]], [[1, 0], [3, 0]])
    1.5
    """
    return _median_over_frames(lambda there, back: (there.mean() + back.mean()) / 2, y_true, y_pred, grid)


def modified_hausdorff_distance(y_true: Any, y_pred: Any, *, grid: AnyGrid | None = None) -> float:
    """The larger of the two median distances from each set's points to the nearest of the other.

    All else is as for `chamfer_distance`. Medians are RadarHD's choice; others take means under this name.

    Examples
    --------
    >>> modified_hausdorff_distance([[0, 0]], [[1, 0], [3, 0], [50, 0]])
    3.0
    """
    return _median_over_frames(lambda there, back: max(np.median(there), np.median(back)), y_true, y_pred, grid)


def _median_over_frames(summary: Callable[..., Any], y_true: Any, y_pred: Any, grid: AnyGrid | None) -> float:
    from scipy.spatial import KDTree

    frames: Any
    if grid is None:
        frames = [(_points("y_true", y_true), _points("y_pred", y_pred))]
    else:
        check_grid("grid", grid)
        centres = grid.centres()
        frames = (_obstacles(truth, labels, centres) for truth, labels in pairs(y_true, y_pred))
    distances = [
        summary(KDTree(found).query(true)[0], KDTree(true).query(found)[0]) if len(found) else math.inf
        for true, found in frames
        if len(true)
    ]
    if not distances:
        raise OgmError("There is nothing to measure from: y_true holds no obstacle.")
    return float(np.median(distances))


def _obstacles(truth: Any, labels: Any, centres: NDArray[np.float64]) -> tuple[NDArray[np.float64], ...]:
    predicted = three_classes(labels, "The prediction")
    if predicted.shape != centres.shape[:2]:
        raise OgmError(f"A prediction has shape {predicted.shape}, but the grid has {centres.shape[:2]}.")
    true = true_classes(truth, predicted.shape)
    return centres[true == Cell.OCCUPIED], centres[(predicted == Cell.OCCUPIED) & (true <= Cell.UNKNOWN)]


def _points(name: str, values: ArrayLike) -> NDArray[np.float64]:
    points = np.asarray(values, dtype=np.float64)
    if not points.size:
        return np.empty((0, 2))
    if points.ndim != 2 or points.shape[1] not in (2, 3):
        raise OgmError(f"{name} must be points, (n, 2), not of shape {points.shape}. For label grids, pass grid=.")
    if not np.isfinite(points).all():
        raise OgmError(f"{name} holds NaN or infinity.")
    return as_xy(points)
