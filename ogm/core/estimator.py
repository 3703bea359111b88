"""The scikit-learn face shared by sensor models and filters."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence, Sized
from dataclasses import astuple
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator

from ogm.core import belief
from ogm.core.confusion import confusion, mean_iou_of
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid, Grid, PolarGrid
from ogm.core.lattice import CellBox, Lattice, check_size
from ogm.core.measurement import Measurement, resampled
from ogm.core.pose import IDENTITY
from ogm.core.resample import corners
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
        """The cells on which `predict` answers.

        :meta private:
        """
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

    def score(self, X: Any, y: Any) -> float:
        """The mean intersection over union of the classes in `y`, with counts pooled over all windows."""
        check_same_cells(y, self.answer_grid())
        counts = np.zeros((3, 3), dtype=np.int64)
        for window, truth in labelled(X, y):
            counts += confusion(truth, self._labels(window))
        return mean_iou_of(counts)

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
    """The base of our sensor models: it turns `measure` into the whole estimator interface."""

    @abstractmethod
    def measure(self, window: Any, like: Grid) -> Measurement:
        """What the scans of `window` say of the cells. `like` lies in the frame of the scans' poses."""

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
    step = grid.resolution if isinstance(grid, Grid) else grid.steps[1]
    check_size(CellBox(0, grid.shape[0], 0, grid.shape[1]), step, "The grid has", "Use a coarser one.")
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


def labelled(X: Any, y: Sequence[Any] | None) -> Iterator[tuple[list[Any], Any]]:
    """Each window of `X`, loaded, with its labels."""
    if y is None:
        raise OgmError("This needs labels, but y is None.")
    if isinstance(X, Sized) and len(X) != len(y):
        raise OgmError(f"X has {len(X)} windows, but y has {len(y)} label grids.")
    return zip(windows_of(X), y, strict=True)
