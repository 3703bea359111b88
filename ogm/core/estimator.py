"""The scikit-learn face shared by sensor models and filters."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sized
from dataclasses import astuple
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from sklearn.base import BaseEstimator

from ogm.core import belief
from ogm.core.confusion import confusion, mean_iou_of
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid, Grid, PolarGrid
from ogm.core.lattice import Lattice
from ogm.core.measurement import Measurement, resampled
from ogm.core.pose import IDENTITY
from ogm.core.resample import check_grid, corners
from ogm.core.windows import in_own_frame, windows_of


class GridEstimator(BaseEstimator, ABC):
    """An estimator whose sample is a window of scans, oldest first, and whose answer is a grid.

    The answer lies on `grid`, in the levelled frame of the window's last scan. These are no
    ``ClassifierMixin``, whose checks and stratified splits assume one label for each sample.
    """

    grid: AnyGrid | None

    @abstractmethod
    def _mass(self, window: list[Any]) -> NDArray[np.float32]:
        """The masses for one window."""

    def _probability(self, window: list[Any]) -> NDArray[np.float32]:
        return belief.probability_from_mass(self._mass(window))

    def _labels(self, window: list[Any]) -> NDArray[np.uint8]:
        return belief.labels_between(self._probability(window), belief.FREE_THRESHOLD, belief.OCCUPIED_THRESHOLD)

    def answer_grid(self) -> AnyGrid:
        """Internal. The cells on which `predict` answers."""
        return checked_grid(self.grid, self)

    def predict(self, X: Any) -> NDArray[np.uint8]:
        """The `Cell` of each cell for each of n windows, ``(n, *grid.shape)``."""
        return self._stacked(self._labels, X, np.uint8)

    def predict_proba(self, X: Any) -> NDArray[np.float32]:
        """The probability that each cell is occupied for each of n windows, ``(n, *grid.shape)``."""
        return self._stacked(self._probability, X, np.float32)

    def predict_mass(self, X: Any) -> NDArray[np.float32]:
        """The masses (free, occupied, unknown) of each cell for each of n windows, ``(n, *grid.shape, 3)``."""
        return self._stacked(self._mass, X, np.float32, 3)

    def score(self, X: Any, y: Any, *, sample_weight: ArrayLike | None = None) -> float:
        """The mean intersection over union of the classes in `y`, with counts pooled over all windows.

        `sample_weight`, (n,), says how many times each window's cells count.
        """
        check_same_cells(y, self.answer_grid())
        counts = np.array([confusion(truth, self._labels(window)) for window, truth in labelled(X, y)]).reshape(
            -1, 3, 3
        )
        weights = np.ones(len(counts)) if sample_weight is None else np.asarray(sample_weight, dtype=np.float64)
        if weights.shape != (len(counts),) or not (np.isfinite(weights) & (weights >= 0)).all():
            raise OgmError(f"sample_weight must hold a finite number from 0 for each of the {len(counts)} windows.")
        return mean_iou_of(np.tensordot(weights, counts, 1))

    @property
    def classes_(self) -> NDArray[np.intp]:
        """Internal. The numbers of the grid's rows, which are no classes.

        ``cross_val_predict`` takes the second axis of `predict_proba` for classes, and leaves it alone only if this
        attribute lists them all.
        """
        try:
            return np.arange(self.answer_grid().shape[0])
        except ValueError as error:
            raise AttributeError(str(error)) from error

    def _stacked(self, answer: Callable[[list[Any]], NDArray[Any]], X: Any, dtype: type, *depth: int) -> NDArray[Any]:
        shape = (*self.answer_grid().shape, *depth)
        count = len(X) if isinstance(X, Sized) else -1
        return np.fromiter(map(answer, windows_of(X)), np.dtype((dtype, shape)), count)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = False
        tags.input_tags.two_d_array = False
        return tags


class SensorModel(GridEstimator):
    """The base of inverse sensor models: a subclass writes `measure`, and gets the whole estimator interface.

    A filter takes any object with `measure`. It also heeds the attributes below, where the object has them.

    Attributes
    ----------
    grid : Grid or PolarGrid or None
        The cells on which `predict` answers.
    n_frames : int or None
        How many scans of a sensor `measure` takes at once; one by default.
    duration : float or None
        In place of `n_frames`: `measure` takes the scans of so many seconds at once, from all sensors that it serves.
    max_range : float or None
        The model says nothing of cells further than this many metres from the sensor.
    no_return : {"ignore", "free"} or None
        What the model makes of beams with no echo. With None, `like` reaches to their ends.
    thread_safe : bool
        Set to True in the class that defines `measure`, it lets a filter with `n_jobs` measure several windows at once.

    Examples
    --------
    >>> from ogm import Scan
    >>> class Returns(SensorModel):
    ...     grid = Grid(x=(0, 3), y=(0, 1), resolution=1.0)
    ...     def measure(self, window, like):
    ...         mass = np.tile([0.0, 0.0, 1.0], (*like.shape, 1))
    ...         mass[tuple(like.cell_at(window[-1].world_points()).T)] = 0.0, 0.8, 0.2
    ...         return Measurement(mass, like)
    >>> Returns().predict([Scan([[1.5, 0.5]])])
    array([[[2, 1, 2]]], dtype=uint8)
    """

    grid: AnyGrid | None = None
    n_frames: int | None = None
    duration: float | None = None
    max_range: float | None = None
    no_return: str | None = None

    @abstractmethod
    def measure(self, window: Any, like: Grid) -> Measurement:
        """What the scans of `window` say of the cells. `like` lies in the frame of the scans' poses."""

    def margin(self, distance: float) -> float:
        """Internal. How many metres past a return at this distance its evidence can lie."""
        return 0.0

    def _check_parameters(self) -> None:
        """Raise if a parameter is unusable."""

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Check the parameters. A hand-crafted model learns nothing, and works without this call."""
        self._check_parameters()
        return self

    def _mass(self, window: list[Any]) -> NDArray[np.float32]:
        grid = self.answer_grid()
        return resampled(self.measure(in_own_frame(window), cartesian(grid)), grid).mass


def checked_grid(grid: Any, owner: object) -> AnyGrid:
    """Return `grid` if an estimator can answer on it."""
    if not isinstance(grid, Grid | PolarGrid):
        raise OgmError(
            f"{type(owner).__name__} needs the cells to answer on, but grid is {grid!r}. "
            "Pass grid=Grid(x=(low, high), y=(low, high), resolution=...)."
        )
    check_grid("The grid", grid)
    return grid


def check_same_cells(y: Any, grid: AnyGrid) -> None:
    """Refuse labels that know their grid if it is another. Equal shapes would let that pass unnoticed."""
    own = getattr(y, "grid", grid)
    ours, theirs = (np.hstack(astuple(each)) for each in (grid, own))
    if type(own) is not type(grid) or not np.allclose(ours, theirs, rtol=0, atol=1e-6):
        raise OgmError(f"The labels lie on {own}, but the estimator answers on {grid}.")


def cartesian(grid: AnyGrid) -> Grid:
    """The `like` for answers on `grid`: itself, or a grid round a polar one with cells as fine as its ranges."""
    if isinstance(grid, Grid):
        return grid
    lattice = Lattice(grid.steps[1])
    return lattice.grid_of(lattice.box_around(corners(grid, IDENTITY)))


def check_same_length(X: Any, y: Any) -> None:
    """Refuse labels that are missing, or not one grid for each window."""
    if y is None:
        raise OgmError("This needs labels, but y is None.")
    if isinstance(X, Sized) and isinstance(y, Sized) and len(X) != len(y):
        raise OgmError(f"X has {len(X)} windows, but y has {len(y)} label grids.")


def labelled(X: Any, y: Any) -> Iterator[tuple[list[Any], Any]]:
    """Each window of `X`, loaded, with its labels."""
    check_same_length(X, y)
    return zip(windows_of(X), y, strict=True)
