"""A CFAR window on plain arrays: how many training cells each cell has, and which cells stand out from them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.classic.radar import cfar_factors
from ogm.core.errors import OgmError
from ogm.core.radar_image import check_power
from ogm.core.threads import ordered_map
from ogm.kernels import cfar as kernels

_AVERAGING = {"ca": kernels.CELL_AVERAGING, "go": kernels.GREATEST_OF, "so": kernels.SMALLEST_OF}
# Starting a thread takes about as long as this many cells.
_CELLS_FOR_A_THREAD = 200_000

Tables = tuple[NDArray[np.int64], NDArray[Any], NDArray[Any]]


@dataclass(frozen=True)
class CFARWindow:
    """A checked detector for the last two axes of an array. Each pair is (rows, columns)."""

    method: str
    train: tuple[int, int]
    guard: tuple[int, int]
    wraps: tuple[bool, bool]
    pfa: float
    rank: float

    @property
    def reach(self) -> tuple[int, int]:
        """How many cells the window extends to each side."""
        return self.train[0] + self.guard[0], self.train[1] + self.guard[1]

    def within(self, shape: tuple[int, ...]) -> CFARWindow:
        """The same window, cut to what images of this shape can fill, so that its size costs nothing."""
        for wraps, reach, n in zip(self.wraps, self.reach, shape, strict=True):
            if wraps and 2 * reach + 1 > n:
                raise OgmError(
                    f"The window spans {2 * reach + 1} cells of an axis that wraps round after {n}. "
                    "Lower n_train or n_guard."
                )
        train, guard = ((min(rows, shape[0]), min(columns, shape[1])) for rows, columns in (self.train, self.guard))
        return replace(self, train=train, guard=guard)

    def detect(self, power: NDArray[Any], threads: int, valid: NDArray[np.bool_] | None = None) -> NDArray[np.bool_]:
        """Detections in linear float `power`. Cells outside a 2-D mask `valid` neither train nor are detected."""
        shape = (1, *power.shape)[-2:]
        if valid is None or valid.all():
            kinds, first, second = _plain_tables(self, shape, power.dtype)
        else:
            power = np.where(valid, power, np.finfo(power.dtype).max if self.method == "os" else 0)
            kinds, first, second = np.arange(shape[0]), *self.tables(valid, power.dtype)
        images = np.ascontiguousarray(power).reshape(-1, *shape)
        found = np.empty(images.shape, dtype=np.bool_)
        window = self.guard[0], self.train[0], self.guard[1], self.train[1]

        def run(rows: tuple[int, int]) -> bool:
            if self.method == "os":
                return kernels.ordered(found, images, rows, window, self.wraps, kinds, first, second)
            method = _AVERAGING[self.method]
            return kernels.averaging(found, images, rows, window, self.wraps, kinds, (first, second), method)

        threads = max(1, min(threads, images.size // _CELLS_FOR_A_THREAD))
        bounds = [len(images) * shape[0] * part // threads for part in range(threads + 1)]
        if not all(ordered_map(run, pairwise(bounds), threads)):
            check_power(power, "linear")
        return found.reshape(power.shape) if valid is None else found.reshape(power.shape) & valid

    def tables(self, valid: NDArray[np.bool_], dtype: np.dtype[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """The two numbers that the kernel needs for each cell."""
        lead, lag = self._counts(valid)
        if self.method in ("ca", "os"):
            lead, lag = lead + lag, np.zeros_like(lag)
        base = int(lag.max()) + 1
        codes = lead * base + lag
        usual = int(codes.max())
        near_edge = valid & (codes != usual)
        present, index = np.unique(codes[near_edge], return_inverse=True)
        entries = np.array([self._entry(*divmod(code, base)) for code in [*present.tolist(), usual]])
        first = np.full(valid.shape, entries[-1, 0], dtype=dtype)
        second = np.full(valid.shape, entries[-1, 1], dtype=np.int32 if self.method == "os" else dtype)
        first[near_edge], second[near_edge] = entries[index].T
        return first, second

    def _entry(self, n_lead: int, n_lag: int) -> tuple[float, float]:
        """For "os" the inverse factor and the rank; else the factors on the sums of the two halves."""
        n = n_lead + n_lag
        if self.method == "os":
            k = max(1, math.ceil(self.rank * n - 1e-9))
            return 1 / cfar_factors.ordered_statistic(n, k, self.pfa) if n else 0.0, k
        if not n:
            return math.nan, math.nan  # No comparison with NaN holds.
        if self.method == "ca":
            return cfar_factors.cell_averaging(n, self.pfa) / n, 0.0
        factor = cfar_factors.either_half(min(n_lead, n_lag), max(n_lead, n_lag), self.pfa, self.method == "go")
        absent = 0.0 if self.method == "go" else math.nan
        return factor / n_lead if n_lead else absent, factor / n_lag if n_lag else absent

    def _counts(self, valid: NDArray[np.bool_]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The number of valid training cells in each cell's leading and lagging half."""
        (height, width), (row_guard, guard) = self.reach, self.guard
        padded = np.pad(valid, ((height, height), (0, 0)), "wrap" if self.wraps[0] else "constant")
        padded = np.pad(padded, ((0, 0), (width, width)), "wrap" if self.wraps[1] else "constant")
        totals = np.pad(padded.cumsum(0, dtype=np.int32).cumsum(1, dtype=np.int32), ((1, 0), (1, 0)))

        def box(low: int, high: int, left: int, right: int) -> NDArray[np.int64]:
            band = totals[height + high + 1 :][: len(valid)] - totals[height + low :][: len(valid)]
            return band[:, width + right + 1 :][:, : valid.shape[1]] - band[:, width + left :][:, : valid.shape[1]]

        lead = box(-height, height, -width, -1) - box(-row_guard, row_guard, -guard, -1)
        lead += box(-height, -row_guard - 1, 0, 0)
        ring = box(-height, height, -width, width) - box(-row_guard, row_guard, -guard, guard)
        return lead.astype(np.int64), (ring - lead).astype(np.int64)


@lru_cache(maxsize=32)
def _plain_tables(window: CFARWindow, shape: tuple[int, int], dtype: np.dtype[Any]) -> Tables:
    """The tables of a whole image. All rows out of the edges' reach are of one kind."""
    height, rows = window.reach[0], np.arange(shape[0])
    n_kinds = 1 if window.wraps[0] else min(shape[0], 2 * height + 1)
    kinds = np.maximum(np.minimum(rows, min(height, n_kinds - 1)), rows - (shape[0] - n_kinds))
    return kinds, *window.tables(np.ones((n_kinds, shape[1]), dtype=np.bool_), dtype)
