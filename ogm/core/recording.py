"""A lazy sequence of scans, as readers and the simulator hand it out."""

from __future__ import annotations

import operator
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage, DamagedScanError


class Loader:
    """Loads the scans of one recording by number. It must survive pickling, so it keeps no file open in its state."""

    def load(self, number: int) -> Any:
        """One scan. Raises `DamagedScanError` for a fault that concerns this scan alone."""
        raise NotImplementedError

    def stream(self, numbers: Iterable[int]) -> Iterator[Any]:
        """For each number its scan, or its `DamagedScanError`. Formats that are quicker in one go override this."""
        for number in numbers:
            try:
                scan = self.load(number)
            except DamagedScanError as error:
                scan = error
            yield scan

    def only(self, numbers: NDArray[np.int64]) -> Loader | None:
        """A loader of just these scans, numbered anew, so that a slice pickles small. None if there is no such."""
        return None


class _Part(Loader):
    """Some scans of a recording, under the numbers that they had there."""

    def __init__(self, loader: Loader, numbers: NDArray[np.int64]) -> None:
        self._loader, self._numbers = loader, numbers

    def load(self, number: int) -> Any:
        return self._loader.load(int(self._numbers.searchsorted(number)))

    def stream(self, numbers: Iterable[int]) -> Iterator[Any]:
        return self._loader.stream(int(self._numbers.searchsorted(number)) for number in numbers)

    def only(self, numbers: NDArray[np.int64]) -> Loader | None:
        return self._loader.only(self._numbers.searchsorted(numbers))


class Recording(Sequence[Any]):
    """The scans of a recording in the order measured, each loaded when it is asked for.

    A slice, or an array of indices or booleans, gives another lazy `Recording`. A scan that turns out to be damaged
    is an error when asked for by index. Iteration leaves it out, and warns once at the end.

    Attributes
    ----------
    source : Path or str
        The file or folder; for a simulated drive, a description.
    times : (n,) float64
        The `time` of each scan, known without loading it. So are `sensors` and `drives`, both (n,).
    notes : tuple of str
        What the reader worked out from the data, such as a laser's "no return" value.
    strict : bool
        Whether iteration raises at a damaged scan.

    Examples
    --------
    `read_scans` and `ogm.sim.drive` make one.

    >>> from ogm import sim
    >>> scans = sim.drive(duration=1, random_state=0)
    >>> radar = scans[scans.sensors == "radar"]
    >>> len(scans), len(radar), radar[::10].times, radar[-1].time
    (30, 20, array([0. , 0.5]), 0.95)
    """

    def __init__(
        self,
        source: Path | str,
        loader: Loader,
        *,
        times: ArrayLike,
        sensors: str | Sequence[str] | NDArray[np.object_],
        drives: str | Sequence[str | None] | NDArray[np.object_] | None = None,
        notes: Iterable[str] = (),
    ) -> None:
        self.source = source
        self.times = np.asarray(times, dtype=np.float64)
        self.sensors = np.broadcast_to(np.asarray(sensors, dtype=object), self.times.shape)
        self.drives = np.broadcast_to(np.asarray(drives, dtype=object), self.times.shape)
        self.notes = tuple(notes)
        self.strict = False
        self._loader = loader
        self._numbers = np.arange(len(self.times))

    @property
    def loader(self) -> Loader:
        """Internal. What loads the scans."""
        return self._loader

    def with_loader(self, loader: Loader) -> Recording:
        """Internal. The same scans from another loader, which knows them by the same numbers."""
        other = self[:]
        other._loader = loader  # noqa: SLF001
        return other

    def __getstate__(self) -> dict[str, Any]:
        numbers = np.unique(self._numbers)
        part = self._loader.only(numbers)
        return self.__dict__ if part is None else self.__dict__ | {"_loader": _Part(part, numbers)}

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, index: int) -> Any: ...
    @overload
    def __getitem__(self, index: slice | Sequence[int] | np.ndarray) -> Recording: ...
    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice) or np.ndim(index):
            part = object.__new__(type(self))
            part.__dict__.update(self.__dict__)
            for name in ("times", "sensors", "drives", "_numbers"):
                setattr(part, name, getattr(self, name)[index])
            return part
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"{self.source} has {len(self)} scans, so there is no scan {index}.")
        return self._loader.load(int(self._numbers[index]))

    def __iter__(self) -> Iterator[Any]:
        return (scan for _, scan in self.numbered(at_least_one=True))

    def stream(self, indices: Iterable[int]) -> Iterator[Any]:
        """Internal. For each index its scan, or its `DamagedScanError`."""
        return self._loader.stream(int(self._numbers[index]) for index in indices)

    def numbered(self, *, at_least_one: bool = False) -> Iterator[tuple[int, Any]]:
        """Internal. Each valid scan, with its index here."""
        damage, n_valid = Damage(self.source, strict=self.strict), 0
        for index, scan in enumerate(self._loader.stream(map(int, self._numbers))):
            if isinstance(scan, DamagedScanError):
                damage.add("damaged scans left out", str(scan))
                continue
            if getattr(scan, "n_dropped", 0) and not len(scan.points) + len(scan.no_return):
                damage.add(
                    "scans with no valid return", f"scan {self._numbers[index]}: all of its readings are invalid"
                )
            n_valid += 1
            yield index, scan
        if at_least_one and len(self) and not n_valid:
            raise RecordingError(f"{self.source}: has no valid scan; {'; '.join(damage.findings())}.")
        damage.warn(3)

    def __repr__(self) -> str:
        return f"<Recording {str(self.source)!r}: {len(self)} scans of {', '.join(dict.fromkeys(self.sensors))}>"
