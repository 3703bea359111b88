"""What a reader hands out: a lazy sequence of scans, or a summary of the file."""

from __future__ import annotations

import copy
import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from ogm.core.errors import RecordingError


class Loader:
    """Loads the scans of one recording by number. It must survive pickling, so it keeps no file open in its state."""

    def load(self, number: int) -> Any:
        """One scan."""
        raise NotImplementedError

    def stream(self, numbers: Iterable[int]) -> Iterator[Any]:
        """Several scans. Formats that are quicker to read in one go override this."""
        return map(self.load, numbers)


class Recording(Sequence[Any]):
    """The scans of a recording in the order measured, each loaded when it is asked for.

    A slice, or an array of indices or booleans, gives another lazy `Recording`.

    Attributes
    ----------
    path : Path
    times : (n,) float64
        The `time` of each scan, known without loading it. So are `sensors` and `drives`, both (n,).
    notes : tuple of str
        What the reader worked out from the data, such as a laser's "no return" value.
    """

    def __init__(
        self,
        path: Path,
        loader: Loader,
        *,
        times: ArrayLike,
        sensors: str | Sequence[str],
        drives: str | Sequence[str | None] | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        self.path = path
        self.times = np.asarray(times, dtype=np.float64)
        self.sensors = np.broadcast_to(np.asarray(sensors, dtype=object), self.times.shape)
        self.drives = np.broadcast_to(np.asarray(drives, dtype=object), self.times.shape)
        self.notes = tuple(notes)
        self._loader = loader
        self._numbers = np.arange(len(self.times))

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, index: int) -> Any: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | np.ndarray) -> Recording: ...
    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) or np.ndim(index):
            part = copy.copy(self)
            for name in ("times", "sensors", "drives", "_numbers"):
                setattr(part, name, getattr(self, name)[index])
            return part
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"{self.path} has {len(self)} scans, so there is no scan {index}.")
        return self._loader.load(int(self._numbers[index]))

    def __iter__(self) -> Iterator[Any]:
        return self._loader.stream(self._numbers.tolist())

    def __repr__(self) -> str:
        return (
            f"<Recording {str(self.path)!r}: {len(self)} scans of {', '.join(dict.fromkeys(self.sensors))}>"
        )


@dataclass(frozen=True)
class SensorSummary:
    """One row of ``ogm info``."""

    name: str
    #: Such as "2-D laser" or "point cloud".
    kind: str
    n_scans: int
    #: Seconds from first to last scan; None where the time stamps are absent or useless.
    duration: float | None = None
    frame: str = ""


@dataclass(frozen=True)
class Summary:
    """What a recording holds, whether or not it can be mapped."""

    format: str
    sensors: tuple[SensorSummary, ...]
    #: Where the poses come from; None if there are none.
    poses: str | None
    #: Chains of frames, such as "map > odom > base_link".
    frames: tuple[str, ...] = ()
    drives: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    #: What is missing or wrong, each with its remedy.
    problems: tuple[str, ...] = ()


def select(
    path: Path,
    what: str,
    wanted: str | Sequence[str] | None,
    available: Sequence[str],
    default: Sequence[str] = (),
) -> list[str]:
    """The sensors or drives (`what`) to read: those `wanted`, else the `default`, else the only one there is."""
    names = [wanted] if isinstance(wanted, str) else list(dict.fromkeys(wanted or default))
    if not names and len(available) == 1:
        return list(available)
    if not available:
        raise RecordingError(f"{path}: holds no {what}s.")
    listed = ", ".join(available)
    if not names:
        raise RecordingError(
            f"{path}: holds several {what}s. Choose with --{what} ({what}= in Python): {listed}."
        )
    for name in names:
        if name not in available:
            raise RecordingError(f"{path}: has no {what} {name!r}. It has: {listed}.")
    return names
