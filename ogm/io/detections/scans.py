"""Rows of detections as scans."""

import math
from array import array
from collections.abc import Iterable, Iterator, Mapping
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
from ogm.io.doppler import Convention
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
    #: None where `velocities` alone tells whether the Doppler is compensated.
    doppler: Convention | None = None
    #: By the sensor's name.
    mountings: Mapping[str, Pose] | None = None
    #: Where rows have their own times: the seconds from its scan's time to each run.
    delays: NDArray[np.float64] | None = None
    #: (n, 6): the sensor's velocity and rate of turn during each such scan, in its own frame.
    motions: NDArray[np.float64] | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"text" if name == "passages" else name: value for name, value in state.items()})

    def only(self, numbers: NDArray[np.int64]) -> "TableLoader":
        bounds = self.bounds[numbers]
        counts = bounds[:, 1] - bounds[:, 0]
        ends = np.cumsum(counts)
        runs = np.repeat(bounds[:, 1] - ends, counts) + np.arange(counts.sum())
        return replace(
            self,
            runs=self.runs[runs],
            delays=None if self.delays is None else self.delays[runs],
            motions=None if self.motions is None else self.motions[numbers],
            bounds=np.column_stack([ends - counts, ends]),
            times=self.times[numbers],
            sensors=self.sensors[numbers],
            poses=None if self.poses is None else self.poses[numbers],
            velocities=None if self.velocities is None else self.velocities[numbers],
        )

    def joined(self, groups: NDArray[np.intp]) -> "TableLoader":
        """The scans of each group as one, with the time and pose of the first."""
        order = np.argsort(groups, kind="stable")
        parts, starts = self.only(order), np.diff(groups[order], prepend=-1) != 0
        first, last = np.flatnonzero(starts), np.flatnonzero(np.roll(starts, -1))
        delays = parts.times - parts.times[first][np.cumsum(starts) - 1]
        poses = None if parts.poses is None else parts.poses[first]
        whole = replace(
            parts,
            times=parts.times[first],
            sensors=parts.sensors[first],
            bounds=np.column_stack([parts.bounds[first, 0], parts.bounds[last, 1]]),
            poses=poses,
            delays=np.repeat(delays, parts.bounds[:, 1] - parts.bounds[:, 0]),
            motions=None if parts.poses is None else _motions(parts.poses[first], parts.poses[last], delays[last]),
        )
        return whole.only(np.argsort(whole.times, kind="stable"))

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
        runs = array("q")
        for run, line in ((run, line) for run, text in enumerate(texts) for line in split_lines(text)):
            try:
                if row := sheet.row(line):
                    self.layout.check(row[0])
                    if row[1] not in is_wanted:
                        is_wanted[row[1]] = sensor_key(row[1]) == wanted
                    if is_wanted[row[1]]:
                        values.extend(row[0])
                        runs.append(run)
            except RecordingError:  # It was counted on opening.
                continue
        if not values:
            place = f"{self.text.path}, line {self.runs[self.bounds[number, 0], 0]}"
            raise RecordingError(f"{place}: has changed since the file was opened. Open it again.")
        table = np.asarray(values).reshape(-1, len(sheet.columns))
        columns = {role: column * self.factors[role] for role, column in zip(sheet.columns, table.T, strict=True)}
        return columns if self.delays is None else columns | {"delay": self.delays[self.bounds[number, 0] :][runs]}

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
        if self.factors.get("rcs") == SQUARE_METRES:
            columns["rcs"] = to_db(columns["rcs"] / SQUARE_METRES)
        values: dict[str, Any] = {role: columns[role] for role in ("rcs", "intensity") if role in columns}
        if not math.isnan(self.factors.get("doppler", math.nan)):
            velocity = None if self.velocities is None else self.velocities[number]
            values |= (self.doppler or Convention(velocity is None)).keywords(columns["doppler"], directions, velocity)
        if self.motions is not None:
            points = _deskewed(points, columns["delay"], self.motions[number])
        elif self.delays is not None:
            values["point_times"] = columns["delay"]
        name = self.names[self.sensors[number]]
        others: dict[str, Any] = {role: each[~no_echo] for role, each in values.items()}
        return Scan(
            points[~no_echo],
            None if self.poses is None else Pose.from_matrix(np.vstack([self.poses[number], (0, 0, 0, 1)])),
            self.times[number],
            sensor=name,
            mounting=(self.mountings or {}).get(name),
            no_return=directions[no_echo],
            range_max=self.range_max,
            **others,
        )


@np.errstate(all="ignore")
def _motions(start: NDArray[np.float64], end: NDArray[np.float64], seconds: NDArray[np.float64]) -> NDArray[np.float64]:
    """The (n, 6) velocities and rates of turn between (n, 3, 4) poses, on the axes of `start`."""
    from scipy.spatial.transform import Rotation  # SciPy is slow to import.

    back = start[:, :, :3].transpose(0, 2, 1)
    moves = np.einsum("nij,nj->ni", back, end[:, :, 3] - start[:, :, 3])
    turns = Rotation.from_matrix(back @ end[:, :, :3]).as_rotvec()
    return np.column_stack([moves, turns]) / np.where(seconds > 1e-9, seconds, np.inf)[:, None]


def _deskewed(
    points: NDArray[np.float64], delays: NDArray[np.float64], motion: NDArray[np.float64]
) -> NDArray[np.float64]:
    from scipy.spatial.transform import Rotation

    width = points.shape[1]
    turns = Rotation.from_rotvec(np.outer(delays, motion[3:])).as_matrix()[:, :width, :width]
    moved = np.einsum("nij,nj->ni", turns, points) + np.outer(delays, motion[:width])
    return np.where(points.any(axis=1, keepdims=True), moved, 0)  # Zeros are filler, which Scan drops.
