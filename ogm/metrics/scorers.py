"""Scoring estimators, on windows or on whole maps."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.estimator import GridEstimator, check_same_cells, check_same_length
from ogm.core.windows import windows_of
from ogm.maps.base import GridMap
from ogm.metrics.distances import chamfer_distance, modified_hausdorff_distance
from ogm.metrics.maps import MapScores, compare_maps
from ogm.metrics.scores import Scores, brier_score, compare

#: Windows handed to an estimator at once: enough for a network to run in batches, few enough for any memory.
_CHUNK = 16
#: In whole maps, an obstacle and an occupied cell agree within this many cells: 0.8 m at the usual 0.4 m.
NEAR_CELLS = 2
_CLASSES = {cell.name.lower(): cell for cell in (Cell.FREE, Cell.OCCUPIED, Cell.UNKNOWN)}
_BY_CLASS = [f"{name}_{measure}" for measure in ("iou", "precision", "recall") for name in _CLASSES]
_DISTANCES = {"neg_chamfer": chamfer_distance, "neg_modified_hausdorff": modified_hausdorff_distance}
MAP_SCORERS = ("map_quality", "map_f", "map_found", "map_precision", "map_free", "map_iou", "neg_map_erased")
_NAMES = (
    "mean_iou",
    *_BY_CLASS,
    "observed_mean_iou",
    *(f"observed_{name}" for name in _BY_CLASS if not name.startswith("unknown")),
    "neg_brier",
    *_DISTANCES,
    *MAP_SCORERS,
)


def evaluate(estimator: Any, X: Any, y: Any) -> Scores:
    """The `Scores` of an estimator on windows `X` with label grids `y`. Both may be lazy, and of any length.

    Examples
    --------
    >>> from ogm import Delta, Grid, Scan
    >>> model = Delta(grid=Grid(x=(0, 4), y=(-0.5, 0.5), resolution=1.0))
    >>> evaluate(model, [Scan([[2.5, 0.0]])], [[[0, 0, 1, 1]]]).iou
    array([1. , 0.5, nan])
    """
    if isinstance(estimator, GridEstimator):
        check_same_cells(y, estimator.answer_grid())
    return compare(y, _answers(estimator.predict, X, y))


def get_scorer(name: str) -> Callable[[Any, Any, Any], float]:
    """A ``scorer(estimator, X, y)`` for scikit-learn's ``scoring=``. Greater is better.

    Parameters
    ----------
    name : str
        "mean_iou"; a class ("free", "occupied", "unknown") and "_iou", "_precision" or "_recall"; these after
        ``observed_``, for observed space only; "neg_brier", "neg_chamfer" or "neg_modified_hausdorff".
        For whole maps: "map_quality", "map_f", "map_found", "map_precision", "map_free", "map_iou" or
        "neg_map_erased", from the pooled `MapScores`. The estimator is then a filter, each sample of `X` the scans of
        a drive, and each of `y` its reference map.

    Examples
    --------
    >>> from ogm import Delta, Grid, Scan
    >>> model = Delta(grid=Grid(x=(0, 4), y=(-0.5, 0.5), resolution=1.0))
    >>> get_scorer("occupied_recall")(model, [Scan([[2.5, 0.0]])], [[[0, 0, 1, 1]]])
    0.5
    """
    return Scorer(checks.choice("The scorer's name", name, _NAMES))


@dataclass(frozen=True)
class Scorer:
    """What `get_scorer` returns. scikit-learn's own ask for a classifier, and hold all predictions at once."""

    name: str

    def __call__(self, estimator: Any, X: Any, y: Any) -> float:
        if self.name in MAP_SCORERS:
            sign, _, measure = self.name.partition("map_")
            return float(getattr(_map_scores(estimator, X, y), measure)) * (-1 if sign else 1)
        if self.name == "neg_brier":
            return -brier_score(y, _answers(estimator.predict_proba, X, y))
        if self.name in _DISTANCES:
            return -_DISTANCES[self.name](y, _answers(estimator.predict, X, y), grid=_grid_of(estimator))
        return self.of(evaluate(estimator, X, y))

    def of(self, scores: Scores) -> float:
        """The score, if it is one that follows from counts."""
        name = self.name.removeprefix("observed_")
        scores = scores if name == self.name else scores.observed
        if name == "mean_iou":
            return scores.mean_iou
        cell, measure = name.split("_")
        return float(getattr(scores, measure)[_CLASSES[cell]])


def drives_with_maps(X: Any, y: Any) -> list[tuple[Any, GridMap]]:
    """Each drive's scans with its reference map."""
    y = list(y) if isinstance(y, Iterable) else []
    if not y or not all(isinstance(each, GridMap) for each in y):
        raise OgmError("To score whole maps, X is a list of drives' scans and y a list of their reference maps.")
    if len(X) != len(y):
        raise OgmError(f"X has {len(X)} drives, but y has {len(y)} maps. Pass one drive as [scans], [reference].")
    return list(zip(X, y, strict=True))


def _map_scores(estimator: Any, X: Any, y: Any) -> MapScores:
    mapper, scores = getattr(estimator, "best_estimator_", estimator), MapScores()
    if not hasattr(mapper, "map"):
        raise OgmError(f"{type(mapper).__name__} makes no maps. Put it in a filter, such as LogOddsBayesFilter.")
    for scans, reference in drives_with_maps(X, y):
        step = reference.lattice.resolution
        scores += compare_maps(mapper.map(scans, step), reference, near=NEAR_CELLS * step)
    return scores


def _answers(method: Callable[[Any], Any], X: Any, y: Any) -> Iterator[Any]:
    check_same_length(X, y)
    windows = windows_of(X)
    return (answer for chunk in iter(lambda: list(islice(windows, _CHUNK)), []) for answer in method(chunk))


def _grid_of(estimator: Any) -> Any:
    estimator = getattr(estimator, "best_estimator_", estimator)
    grid = estimator.answer_grid() if hasattr(estimator, "answer_grid") else getattr(estimator, "grid", None)
    if grid is None:
        raise OgmError(f"Distances need the cells' places, but {type(estimator).__name__} has no grid.")
    return grid
