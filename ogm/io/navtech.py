"""Sweeps of Navtech's spinning radars, which Oxford, MulRan and RADIATE all use. They turn clockwise."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core.annotations import Annotations
from ogm.core.errors import RecordingError
from ogm.core.radar_image import RadarImage
from ogm.io.ego_motion import MovingChannel
from ogm.io.images import read_grey
from ogm.io.sheets.units import seconds

#: Seconds a turn.
PERIOD = 0.25
_AZIMUTHS, _COUNTS_PER_TURN = 400, 5600
_DB_PER_COUNT = np.float32(0.5)
_ROW_HEADER = np.dtype([("time", "<i8"), ("encoder", "<u2"), ("valid", "u1")])

#: For each row in the order measured: its power in counts, its clockwise turns from forward, and its time.
_Rows = tuple[NDArray[np.uint8], NDArray[np.float64], NDArray[np.float64]]


@dataclass(kw_only=True)
class NavtechChannel(MovingChannel):
    #: Metres a range bin.
    resolution: float
    #: Whether each image row is an azimuth that starts with its time and angle. Otherwise each column is one, bare.
    stamped: bool

    def load(self, index: int) -> RadarImage:
        file, time = self.file(index), self.times[index]
        pixels = read_grey(file)
        counts, turns, times = _stamped_rows(file, pixels) if self.stamped else _bare_rows(file, pixels, time)
        if abs(times.mean() - time) > 3600:  # The file was renamed, so `time` is not on the rows' clock.
            times = times - times.mean() + time
        turns, rows = np.unique(-turns % 1, return_index=True)
        return RadarImage(
            counts[rows] * _DB_PER_COUNT,
            turns * math.tau,
            (np.arange(counts.shape[1]) + 0.5) * self.resolution,
            self.pose(index),
            time,
            sensor=self.sensor,
            drive=self.drive,
            scale="db",
            azimuth_times=times[rows],
            motion=self.motion(index, PERIOD),
            annotations=self.annotations(index),
            mounting=self.body_from_sensor,
        )

    def annotations(self, index: int) -> Annotations | None:
        return None


def middle_time(file: Path) -> float:
    """The middle of a stamped sweep, by its own rows."""
    times = _stamped_rows(file, read_grey(file))[2]
    return float(times[0] + times[-1]) / 2


def _bare_rows(file: Path, pixels: NDArray[np.uint8], time: float) -> _Rows:
    if pixels.shape[1] != _AZIMUTHS:
        raise RecordingError(
            f"{file}: has {pixels.shape[1]} columns, but a polar scan has {_AZIMUTHS}, one an azimuth."
        )
    turns = (np.arange(_AZIMUTHS) + 0.5) / _AZIMUTHS
    return pixels.T, turns, time + (turns - 0.5) * PERIOD


def _stamped_rows(file: Path, pixels: NDArray[np.uint8]) -> _Rows:
    size = _ROW_HEADER.itemsize
    if pixels.shape[1] > size + 1:
        header = np.ascontiguousarray(pixels[:, :size]).view(_ROW_HEADER)[:, 0]
        valid = (header["valid"] == 255) & (header["encoder"] <= _COUNTS_PER_TURN)
        if valid.sum() > 1:
            times = seconds(header["time"][valid].astype(np.float64))
            turns = np.unwrap(header["encoder"][valid] / _COUNTS_PER_TURN, period=1)
            if np.ptp(times) < 40 * PERIOD:
                return _filled(valid, (pixels[valid, size:], turns, times))
    raise RecordingError(
        f"{file}: its rows do not start with a time, an encoder count and a valid flag, "
        "so it is not a radar scan in Oxford's form. Use the data set's original file."
    )


def _filled(valid: NDArray[np.bool_], rows: _Rows) -> _Rows:
    """Rows that were lost are interpolated between their neighbours, so that every sweep has one shape."""
    if valid.all():
        return rows
    counts, turns, times = rows
    wanted, known, n = np.arange(len(valid)), np.flatnonzero(valid), len(valid)
    place = np.interp(wanted, known, np.arange(len(known)))
    before, after, share = np.floor(place).astype(int), np.ceil(place).astype(int), (place % 1)[:, None]
    counts = np.rint((1 - share) * counts[before] + share * counts[after]).astype(np.uint8)
    # What is interpolated is the departure from an even sweep, which also serves rows lost at either end.
    turns = np.interp(wanted, known, turns - known / n) + wanted / n
    return counts, turns, np.interp(wanted, known, times - known / n * PERIOD) + wanted / n * PERIOD
