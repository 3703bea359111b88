"""One pass over a table of detections, to learn which rows make each scan."""

import math
import unicodedata
from array import array
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.core.files.limits import MAX_POINTS, MAX_SENSORS
from ogm.core.files.text import BLANKS
from ogm.io.detections.layout import Layout
from ogm.io.sheets.units import times_of


def sensor_key(cell: str) -> str:
    """What the spellings of one sensor's name have in common."""
    return unicodedata.normalize("NFKC", cell).strip(BLANKS + ".").casefold()


@dataclass
class Index:
    """The scans in order of time. Each is one or more runs: stretches of the file whose rows have one time."""

    times: NDArray[np.float64]
    #: For each scan, its number in `names`.
    sensors: NDArray[np.int64]
    names: list[str]
    #: For each scan, its first run and the one after its last.
    bounds: NDArray[np.int64]
    #: For each run: its first line, its first byte and its size.
    runs: NDArray[np.int64]
    #: For each scan, the values of the layout's pose.
    poses: NDArray[np.float64]
    #: The largest magnitude of each of a detection's angles.
    largest: dict[str, float]
    n_rows: NDArray[np.int64]

    @property
    def lines(self) -> NDArray[np.int64]:
        """The first line of each scan."""
        return self.runs[self.bounds[:, 0], 0]


class _Runs:
    """Collects a run for each sensor that has rows in the current stretch."""

    def __init__(self) -> None:
        self.places, self.values = array("q"), array("d")
        self.clock: list[float] | None = None
        #: By sensor: first line, first byte, last byte, rows, pose.
        self.open: dict[int, list] = {}

    def add(self, clock: list[float], sensor: int, pose: list[float], line: int, offset: int, size: int) -> None:
        run = self.open.get(sensor)
        # Some people write the pose in a scan's first row only.
        if clock != self.clock or (run and pose != run[4] and not all(map(math.isnan, pose))):
            self.close()
            self.clock, run = clock, None
        if run is None:
            run = self.open[sensor] = [line, offset, 0, 0, pose]
        run[2] = offset + size
        run[3] += 1

    def close(self) -> None:
        for sensor, (line, start, end, n_rows, pose) in self.open.items():
            self.places.extend((line, start, end - start, n_rows, sensor))
            self.values.extend((self.clock or []) + pose)
        self.open = {}


def index_of(layout: Layout, damage: Damage) -> Index:
    sheet, n_clock = layout.sheet, len(layout.clock)
    pose_at = slice(n_clock + len(layout.place), n_clock + len(layout.place) + len(layout.pose))
    angles = range(n_clock + 1, pose_at.start) if layout.is_polar else ()
    largest, runs = [0.0] * pose_at.start, _Runs()
    by_cell: dict[str, int] = {}
    by_key: dict[str, int] = {}
    names: list[str] = []
    for line, span, row in sheet.rows(damage, layout.check):
        if row is None:
            continue
        values, cell = row
        if cell not in by_cell:
            by_cell[cell] = by_key.setdefault(sensor_key(cell), len(by_key))
            if len(by_key) > len(names):
                names.append(unicodedata.normalize("NFC", cell).strip(BLANKS))
            if len(names) > MAX_SENSORS:
                raise RecordingError(
                    f"{sheet.path}, line {line}: names more than {MAX_SENSORS:,} sensors (the limit). "
                    "If that column is something else, rename it."
                )
        for angle in angles:
            if abs(values[angle]) > largest[angle]:
                largest[angle] = abs(values[angle])
        runs.add(values[:n_clock], by_cell[cell], values[pose_at], line, *span)
    runs.close()
    reach = {role: largest[angle] for role, angle in zip(layout.place[1:], angles, strict=False)}
    return _joined(layout, runs, names, reach, damage)


def _joined(layout: Layout, runs: _Runs, names: list[str], largest: dict[str, float], damage: Damage) -> Index:
    """Runs with one time, sensor and pose make a scan, wherever in the file they lie."""
    path, places = layout.sheet.path, np.asarray(runs.places).reshape(-1, 5)
    values = np.asarray(runs.values).reshape(len(places), -1)
    clock, poses = dict(zip(layout.clock, values.T, strict=False)), values[:, len(layout.clock) :]
    times = times_of(layout.sheet, clock, damage) if "time" in clock else clock.get("frame", np.zeros(len(places)))
    order = np.lexsort((places[:, 4], times))
    new = np.ones(len(order), bool)
    new[1:] = (np.diff(times[order]) != 0) | (np.diff(places[order, 4]) != 0)
    new[1:] |= (poses[order[1:]] != poses[order[:-1]]).any(axis=1)
    starts = np.flatnonzero(new)
    first = order[starts]
    n_rows = np.add.reduceat(places[order, 3], starts)
    if n_rows.max() > MAX_POINTS:
        raise RecordingError(
            f"{path}, line {places[first[n_rows.argmax()], 0]}: starts a scan of {n_rows.max():,} points "
            f"(limit {MAX_POINTS:,}). Is the column of times missing?"
        )
    bounds = np.column_stack([starts, np.append(starts[1:], len(order))])
    return Index(times[first], places[first, 4], names, bounds, places[order, :3], poses[first], largest, n_rows)
