"""Finding the scans in a table whose rows each have their own time."""

import copy
import math
from collections.abc import Iterator
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.io.detections.index import Index
from ogm.io.detections.layout import Layout
from ogm.io.sheets import ASSUMED

#: Seconds. Times closer than the first are not those of whole scans; times within a scan are closer than the second.
_FASTEST_SCANS, _SLOWEST_ROWS = 0.004, 0.02
#: Seconds that a scan may last, and that it is given where nothing shows its end.
_LONGEST, _WINDOW = 1.0, 0.1
#: Rows of one time that are less than a scan: a lidar fires up to so many beams at once.
_MOST_AT_ONCE = 128

_Starts = NDArray[np.bool_]


def group_rows(layout: Layout, index: Index, damage: Damage, decimal: str | None) -> tuple[NDArray[np.intp], list[str]]:
    """For each entry of the index, the first entry of its scan; and notes."""
    leaders, notes = np.arange(len(index.times)), []

    @cache
    def column(*roles: str) -> NDArray[np.float64] | None:
        return _values(layout, roles, index.lines, decimal)

    def candidates(own: NDArray[np.intp], times: NDArray[np.float64], step: float) -> Iterator[tuple[str, _Starts]]:
        if (frames := column("frame", "time")) is not None:
            yield "at each new frame number", np.diff(frames[own, 0], prepend=np.nan) != 0
        if step < _SLOWEST_ROWS:
            yield from (("after each pause", starts) for starts in _after_pauses(times))
            if (places := column(*layout.place[:2])) is not None:
                first, second = places[own].T
                unit = math.tau / 360 if layout.is_polar and np.abs(second).max() > 6.3 else 1
                azimuths = second * unit if layout.is_polar else np.arctan2(second, first)
                yield from (("with each turn of the azimuth", starts) for starts in _after_turns(azimuths))

    for sensor in range(len(index.names) if "time" in layout.clock else 0):
        own = np.flatnonzero(index.sensors == sensor)
        times = index.times[own]
        steps = np.diff(times)
        if not steps.any():
            continue
        step = float(np.quantile(steps[steps > 0], 0.5, method="lower"))
        if np.median(index.n_rows[own]) > (_MOST_AT_ONCE if step < _FASTEST_SCANS else 1):
            continue
        how, starts = next((each for each in candidates(own, times, step) if _fit(times, each[1])), ("", None))
        if starts is not None:
            notes.append(f"Rows have their own times, so a scan starts {how}.")
        elif step < _FASTEST_SCANS:
            starts = np.diff(np.floor((times - times[0]) / _WINDOW + 1e-5), prepend=-1) != 0
            warning = f"rows have their own times and nothing shows where a scan ends, so each {_WINDOW:g} s make one"
            damage.add(ASSUMED, f"{layout.sheet.path}: {warning}. Number the scans in a column named frame")
        else:
            continue
        leaders[own] = own[starts][np.cumsum(starts) - 1]
    return leaders, list(dict.fromkeys(notes))


def _fit(times: NDArray[np.float64], starts: _Starts) -> bool:
    """Whether starting scans there joins rows, and makes no scan too long."""
    durations = times[np.roll(starts, -1)] - times[starts]
    return bool(1.5 * len(durations) <= len(times) and durations.max() <= _LONGEST)


def _after_pauses(times: NDArray[np.float64]) -> Iterator[_Starts]:
    """Divisions at steps that are clearly longer than all others, and that come at a steady rate."""
    steps = np.diff(times, prepend=-np.inf)
    longer = np.sort(steps[1:])[(len(steps) - 2) // 2 :]
    for limit in longer[:-1][longer[1:] > 1.8 * longer[:-1]]:
        starts = steps > limit
        periods = np.diff(times[starts])
        usual = np.median(periods)
        if usual > 2 * _FASTEST_SCANS and np.mean(np.abs(periods - usual) < 0.3 * usual) > 0.8:
            yield starts


def _after_turns(azimuths: NDArray[np.float64]) -> Iterator[_Starts]:
    """The division where an azimuth that keeps going one way is back at its start, if it does."""
    steps = (np.diff(azimuths) + math.pi) % math.tau - math.pi
    direction = 1 if np.count_nonzero(steps > 0) > np.count_nonzero(steps < 0) else -1
    if np.mean(direction * steps > 0) < 0.8:
        return
    turned = (direction * (azimuths - azimuths[0]) + np.nanmedian(np.abs(steps)) / 2) % math.tau
    # A beam that failed has no azimuth, and stays with the one before.
    turned = turned[np.maximum.accumulate(np.where(np.isnan(turned), 0, np.arange(len(turned))))]
    yield np.diff(turned, prepend=np.inf) < -0.5


def _values(
    layout: Layout, roles: tuple[str, ...], lines: NDArray[np.int64], decimal: str | None
) -> NDArray[np.float64] | None:
    """Two columns on these lines, by another pass over the file. None unless both hold numbers there."""
    if not layout.sheet.header.roles() >= {*roles}:
        return None
    sheet, table = copy.copy(layout.sheet), np.full((lines.max() + 1, 2), np.inf)
    try:
        sheet.choose(roles, Damage(""), decimal)
        for line, _, row in sheet.rows(Damage(""), lambda _: None):
            if row and line < len(table):
                table[line] = row[0]
    except RecordingError:
        return None
    values = table[lines]
    return None if np.isinf(values[:, 1]).any() else values
