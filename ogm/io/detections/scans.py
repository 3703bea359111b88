"""Rows of detections as scans."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, tee
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.decibels import to_db
from ogm.core.errors import RecordingError
from ogm.core.files.text import Span, split_lines
from ogm.core.pose import Pose
from ogm.core.recording import Loader
from ogm.core.scan import Scan
from ogm.io.detections.index import sensor_key
from ogm.io.detections.layout import Layout
from ogm.io.sheets.names import SQUARE_METRES
from ogm.io.text_index import TextIndex


@dataclass
class TableLoader(Loader):
    text: TextIndex
    layout: Layout
    #: What turns each column into our unit.
    factors: dict[str, float]
    range_max: float
    #: The cell that marks each sensor's rows, and the name that its scans get.
    cells: list[str]
    names: list[str]
    runs: NDArray[np.int64]
    # For each scan:
    times: NDArray[np.float64]
    sensors: NDArray[np.int64]
    bounds: NDArray[np.int64]
    #: (n, 3, 4), or None without poses.
    poses: NDArray[np.float64] | None
    #: (n, 3): the sensor's velocity in its own frame, where that is still to be removed from the Doppler.
    velocities: NDArray[np.float64] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"text" if name == "passages" else name: value for name, value in state.items()})

    def only(self, numbers: NDArray[np.int64]) -> "TableLoader":
        bounds = self.bounds[numbers]
        counts = bounds[:, 1] - bounds[:, 0]
        ends = np.cumsum(counts)
        return replace(
            self,
            runs=self.runs[np.repeat(bounds[:, 1] - ends, counts) + np.arange(counts.sum())],
            bounds=np.column_stack([ends - counts, ends]),
            times=self.times[numbers],
            sensors=self.sensors[numbers],
            poses=None if self.poses is None else self.poses[numbers],
            velocities=None if self.velocities is None else self.velocities[numbers],
        )

    def load(self, number: int) -> Scan:
        return self._scan(number, map(self.text.at, self._spans(number)))

    def stream(self, numbers: Iterable[int]) -> Iterator[Scan]:
        numbers, ahead = tee(numbers)
        texts = self.text.each(span for number in ahead for span in self._spans(number))
        for number in numbers:
            yield self._scan(number, islice(texts, len(self._spans(number))))

    def _spans(self, number: int) -> list[Span]:
        return [(offset, size) for _, offset, size in self.runs[slice(*self.bounds[number])].tolist()]

    def _columns(self, number: int, texts: Iterable[str]) -> dict[str, NDArray[np.float64]]:
        sheet, values = self.layout.sheet, array("d")
        wanted, is_wanted = sensor_key(self.cells[self.sensors[number]]), dict[str, bool]()
        for line in (line for text in texts for line in split_lines(text)):
            try:
                if row := sheet.row(line):
                    self.layout.check(row[0])
                    if row[1] not in is_wanted:
                        is_wanted[row[1]] = sensor_key(row[1]) == wanted
                    if is_wanted[row[1]]:
                        values.extend(row[0])
            except RecordingError:  # It was counted on opening.
                continue
        if not values:
            place = f"{self.text.path}, line {self.runs[self.bounds[number, 0], 0]}"
            raise RecordingError(f"{place}: has changed since the file was opened. Open it again.")
        table = np.asarray(values).reshape(-1, len(sheet.columns))
        return {role: column * self.factors[role] for role, column in zip(sheet.columns, table.T, strict=True)}

    @np.errstate(all="ignore")
    def _scan(self, number: int, texts: Iterable[str]) -> Scan:
        columns = self._columns(number, texts)
        if self.layout.is_polar:
            ranges, azimuths = columns["range"], columns["azimuth"]
            directions = np.column_stack([np.cos(azimuths), np.sin(azimuths)])
            if (up := columns.get("elevation")) is not None:
                directions = np.column_stack([directions * np.cos(up)[:, None], np.sin(up)])
            points = directions * np.where(ranges > 0, ranges, np.nan)[:, None]
        else:
            points = np.column_stack([columns[role] for role in self.layout.place])
            ranges = np.linalg.norm(points, axis=1)
            directions = points / ranges[:, None]
        no_echo = (ranges >= self.range_max) & (np.abs(directions).sum(axis=1) > 0)
        if "doppler" in columns and self.velocities is not None:
            columns["doppler"] += directions @ self.velocities[number, : directions.shape[1]]
        if self.factors.get("rcs") == SQUARE_METRES:
            columns["rcs"] = to_db(columns["rcs"] / SQUARE_METRES)
        doppler, rcs, intensity = (
            columns[role][~no_echo] if role in columns else None for role in ("doppler", "rcs", "intensity")
        )
        return Scan(
            points[~no_echo],
            None if self.poses is None else Pose.from_matrix(np.vstack([self.poses[number], (0, 0, 0, 1)])),
            self.times[number],
            sensor=self.names[self.sensors[number]],
            radial_velocity=doppler,
            rcs=rcs,
            intensity=intensity,
            no_return=directions[no_echo],
            range_max=self.range_max,
        )
