"""A hand-crafted estimator, with the preprocessing of its input that is tuned along with it."""

import copy
import math
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.estimator import GridEstimator
from ogm.core.grid import AnyGrid
from ogm.core.radar_image import RadarImage
from ogm.core.scan import Scan
from ogm.core.windows import MappedWindows

UNKNOWN_AS = {"unknown": Cell.UNKNOWN, "free": Cell.FREE, "occupied": Cell.OCCUPIED}


@dataclass(eq=False, repr=False)
class Baseline(GridEstimator):
    """A sensor model or filter, with a selection of its input and a class to predict in place of "unknown".

    `tune_baselines` returns these.

    Parameters
    ----------
    estimator : sensor model or filter, with a grid
    n_frames : int, optional
        Only this many of a window's last scans are used. Radar images without poses are averaged.
    flatten : bool
        Drop the returns' z, so that no ground is looked for in a radar's points.
    min_z, max_z, min_intensity : float, optional
        Leave out returns that are lower or higher in the sensor's frame (metres), or weaker.
    unknown_as : {"unknown", "free", "occupied"}
        What `predict` says in place of unknown, for labels that have no such class.

    Attributes
    ----------
    best_score_ : float
        From `tune_baselines`: the score on the windows that it was tuned on.
    at_limit_ : list of str
        From `tune_baselines`: the parameters whose best value lay at the edge of the search range.

    Examples
    --------
    >>> from ogm import Delta, Grid, Scan
    >>> model = Delta(grid=Grid(x=(0, 4), y=(-0.5, 0.5), resolution=1.0))
    >>> Baseline(model, unknown_as="occupied").predict([Scan([[1.5, 0.0]])])
    array([[[0, 1, 1, 1]]], dtype=uint8)
    """

    estimator: Any
    _: KW_ONLY
    n_frames: int | None = None
    flatten: bool = False
    min_z: float | None = None
    max_z: float | None = None
    min_intensity: float | None = None
    unknown_as: str = "unknown"

    @property
    def grid(self) -> AnyGrid:  # type: ignore[override]
        """The cells on which it answers."""
        return self._inner().answer_grid()

    def fit(self, X: Any, y: Any = None) -> Self:
        """Fit a clone of the estimator, into ``estimator_``."""
        self.estimator_ = clone(self.estimator).fit(MappedWindows(X, self.preprocess), y)
        return self

    def map(self, scans: Any, resolution: float | None = None, *, into: Any = None) -> Any:
        """The filter's map of the selected returns. See `LogOddsBayesFilter.map`."""
        if not hasattr(inner := self._inner(), "map"):
            raise OgmError(f"{type(inner).__name__} makes no maps. Put it in a filter, such as LogOddsBayesFilter.")
        return inner.map((self.preprocess([scan])[0] for scan in scans), resolution, into=into)

    def _inner(self) -> Any:
        return getattr(self, "estimator_", self.estimator)

    def _mass(self, window: list[Any]) -> NDArray[np.float32]:
        return self._inner().predict_mass([self.preprocess(window)])[0]

    def _labels(self, window: list[Any]) -> NDArray[np.uint8]:
        return self.replace_unknown(self._inner().predict([self.preprocess(window)])[0])

    def replace_unknown(self, labels: NDArray[np.uint8]) -> NDArray[np.uint8]:
        """Internal. Put the class `unknown_as` in the unknown cells of `labels`, and return them."""
        labels[labels == Cell.UNKNOWN.value] = UNKNOWN_AS[checks.choice("unknown_as", self.unknown_as, UNKNOWN_AS)]
        return labels

    def preprocess(self, window: list[Any]) -> list[Any]:
        """Internal. The window as the estimator gets it."""
        scans = window if self.n_frames is None else window[-checks.count("n_frames", self.n_frames) :]
        if isinstance(scans[-1], RadarImage):
            return [_averaged(scans)] if len(scans) > 1 and can_average(scans) else scans
        return [self._returns(scan) for scan in scans]

    def _returns(self, scan: Scan) -> Scan:
        if self.min_intensity is not None:
            scan = scan.select(scan.required_values("intensity", "min_intensity") >= self._limit("min_intensity", 0))
        if scan.points.shape[1] == 2:
            return scan
        if self.min_z is not None or self.max_z is not None:
            z = scan.points[:, 2]
            scan = scan.select((z >= self._limit("min_z", -math.inf)) & (z <= self._limit("max_z", math.inf)))
        if self.flatten:
            scan = copy.copy(scan)
            scan.points, scan.no_return = np.ascontiguousarray(scan.points[:, :2]), scan.no_return[:, :2]
        return scan

    def _limit(self, name: str, default: float) -> float:
        return default if getattr(self, name) is None else checks.number(name, getattr(self, name))


def can_average(scans: list[Any]) -> bool:
    """Whether these are radar images of one shape whose poses are unknown, and so taken to be the same."""
    return all(
        isinstance(scan, RadarImage) and scan.pose is None and scan.power.shape == scans[0].power.shape
        for scan in scans
    )


def _averaged(images: list[RadarImage]) -> RadarImage:
    mean = copy.copy(images[-1])
    mean.power = np.mean([image.power for image in images], axis=0)
    return mean
