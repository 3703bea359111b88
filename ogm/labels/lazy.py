"""Samples and labels that load when they are used."""

from __future__ import annotations

import copy
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import joblib
import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid
from ogm.core.recording import Recording
from ogm.core.sensors import AnyScan
from ogm.labels.cache import Store
from ogm.labels.recipe import Recipe
from ogm.labels.teacher import Teacher


@dataclass(frozen=True)
class Track:
    """One sensor's scans of a drive, or several sensors'. `name` tells its labels from the others in the store."""

    scans: Recording
    drive: str | None
    name: str


class Window(Sequence[Any]):
    """Scans, oldest first, each loaded when it is asked for.

    Attributes
    ----------
    time, sensor, drive
        Those of the last scan, known without loading it.
    """

    def __init__(self, scans: Recording, drive: str | None) -> None:
        self._scans = scans
        self.time, self.sensor, self.drive = float(scans.times[-1]), str(scans.sensors[-1]), drive

    def __len__(self) -> int:
        return len(self._scans)

    def __getitem__(self, index: Any) -> Any:
        return self._scans[index]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._scans)

    def __repr__(self) -> str:
        return f"<Window of {len(self)} scans, sensor={self.sensor!r}, drive={self.drive!r}, time={self.time}>"


class _Samples(Sequence[Any]):
    """One item for each row of (track, number of the last scan). Any index but a number gives a lazy part.

    scikit-learn splits what has a `shape` by ``samples[indices, ...]``, and copies anything else into a list.
    """

    def __init__(self, tracks: list[Track], rows: NDArray[np.intp]) -> None:
        self._tracks, self._rows = tracks, rows

    def _item(self, track: int, last: int) -> Any:
        raise NotImplementedError

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Any]:
        return (self._item(*row) for row in self._rows.tolist())

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, tuple):
            first, *rest = index
            if all(each is Ellipsis for each in rest):
                return self[first]
            return self[first][tuple(rest)] if _is_number(first) else np.asarray(self[first])[:, *rest]
        if not _is_number(index):
            return self._part(index)
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"There are {len(self)} samples, so there is no sample {index}.")
        return self._item(*self._rows[index].tolist())

    def _part(self, index: Any) -> Self:
        if np.ndim(index) > 1:
            raise IndexError(f"Samples are picked by a flat array, not by one of shape {np.shape(index)}.")
        part: Self = copy.copy(self)
        part._rows = self._rows[index]
        return part


class Windows(_Samples):
    """The `X` of `make_dataset`: a sequence of `Window`."""

    _duration: float | None = None

    def __init__(self, tracks: list[Track], rows: NDArray[np.intp], n_frames: int, duration: float | None) -> None:
        super().__init__(tracks, rows)
        self._n_frames, self._duration = n_frames, duration

    @property
    def shape(self) -> tuple[int]:
        """``(n,)``."""
        return (len(self),)

    def _item(self, track: int, last: int) -> Window:
        scans, drive = self._tracks[track].scans, self._tracks[track].drive
        first = last + 1 - self._n_frames
        if self._duration is not None:
            first = int(np.argmax(scans.times[: last + 1] > scans.times[last] - self._duration))
        return Window(scans[first : last + 1], drive)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[np.object_]:
        return np.fromiter(self, dtype=object, count=len(self))

    def __repr__(self) -> str:
        length = f"{self._duration:g} s" if self._duration else f"{self._n_frames} scan{'s' * (self._n_frames > 1)}"
        return f"<Windows: {len(self)} of {length}>"


class Labels(_Samples):
    """The `y` of `make_dataset`: a sequence of label grids, each made on first use.

    Attributes
    ----------
    grid : Grid or PolarGrid
    recipe : Recipe
    """

    def __init__(
        self,
        tracks: list[Track],
        rows: NDArray[np.intp],
        teachers: list[tuple[Teacher, Store]],
        recipe: Recipe,
        grid: AnyGrid,
    ) -> None:
        super().__init__(tracks, rows)
        self._teachers, self.recipe, self.grid = teachers, recipe, grid

    @property
    def shape(self) -> tuple[int, ...]:
        """``(n, *grid.shape)``, and for soft labels the number of masses after that."""
        return (len(self), *self.grid.shape, *([self.recipe.n_masses] if self.recipe.n_masses else []))

    @property
    def ndim(self) -> int:
        """The length of `shape`."""
        return len(self.shape)

    @property
    def dtype(self) -> np.dtype[Any]:
        """uint8 for labels, float32 for masses."""
        return np.dtype(np.float32 if self.recipe.n_masses else np.uint8)

    def _item(self, track: int, last: int) -> NDArray[Any]:
        teacher, store = self._teachers[track]
        scans, name = self._tracks[track].scans, self._tracks[track].name
        return store.get(f"{name}-{last}", lambda: (self._make(scans[last], teacher),))[0]

    def compute(self, *, n_jobs: int | None = None) -> Self:
        """Make all labels now, through joblib and so on any of its backends, and keep them in the cache.

        Workers on other machines must see the recordings and the cache folder under the same names.
        """
        if any(store.folder is None for _, store in self._teachers):
            raise OgmError("These labels have no cache to keep them in. Give make_dataset one, or use np.asarray(y).")
        # A drive's labels share their work, such as a map of the whole scene.
        parts = (self._of_track(track) for track in np.unique(self._rows[:, 0]).tolist())
        joblib.Parallel(n_jobs)(joblib.delayed(_make_all)(part) for part in parts)
        return self

    def _of_track(self, track: int) -> Labels:
        rows = self._rows[self._rows[:, 0] == track] * (0, 1)
        return Labels([self._tracks[track]], rows, [self._teachers[track]], self.recipe, self.grid)

    def _make(self, scan: AnyScan, teacher: Teacher) -> NDArray[Any]:
        label = np.asarray(self.recipe.label(scan, teacher, self.grid), dtype=self.dtype)
        if label.shape != self.shape[1:]:
            raise OgmError(f"{type(self.recipe).__name__}.label gave shape {label.shape}, not {self.shape[1:]}.")
        return label

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("Labels are made or loaded on use, so there is no array to view.")
        return np.fromiter(self, np.dtype((dtype or self.dtype, self.shape[1:])), len(self))

    def __eq__(self, other: object) -> Any:
        # Or `y == Cell.FREE` would quietly be False.
        return np.asarray(self) == other

    def __ne__(self, other: object) -> Any:
        return np.asarray(self) != other

    def __repr__(self) -> str:
        return f"<Labels {self.shape} by {self.recipe} on {self.grid}>"


def _make_all(labels: Labels) -> None:
    for _ in labels:
        pass


def _is_number(index: Any) -> bool:
    return not isinstance(index, slice) and index is not Ellipsis and np.ndim(index) == 0
