"""Holding windows out. Neighbouring frames are near copies, so a split goes by drive, never by frame."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.windows import as_window

Split = tuple[NDArray[np.intp], NDArray[np.intp]]


def split_by_drive(X: Sequence[Any], share: float, rng: np.random.Generator | None = None) -> Split:
    """The indices of the windows to fit on, and of those held out: whole drives, or a lone drive's end after a gap.

    With `rng` the drives are drawn, and about `share` of the windows are held out. Without it the last `share` of the
    drives is, or of a lone drive's time; the gap is then a tenth of that time, and `X` must be from `make_dataset`.
    """
    if rng is None:
        return _in_order(X, share)
    everything = np.arange(len(X))
    if not share or len(X) < 3:
        return everything, everything[:0]
    drives, times, lengths = zip(*map(_drive_time_length, X), strict=True)
    names, drive_of = np.unique([repr(drive) for drive in drives], return_inverse=True)
    if len(names) > 1:
        order = rng.permutation(len(names))
        sizes = np.bincount(drive_of)[order].cumsum()[:-1]
        held_out = np.isin(drive_of, order[: np.abs(sizes - share * len(X)).argmin() + 1])
        return everything[~held_out], everything[held_out]
    order, n_out = np.argsort(times, kind="stable"), min(max(round(share * len(X)), 1), len(X) - 2)
    n_sensors = len(X) // len(set(times)) if len(set(times)) > 1 else 1
    gap = min(max(math.ceil(n_out / 4), max(lengths) * n_sensors), (len(X) - n_out) // 2)
    return np.sort(order[: len(X) - n_out - gap]), np.sort(order[len(X) - n_out :])


def _in_order(X: Sequence[Any], share: float) -> Split:
    drives = [str(window.drive) for window in X]
    if len(names := list(dict.fromkeys(drives))) > 1:
        held_out = np.isin(drives, names[-math.ceil(share * len(names)) :])
        return np.flatnonzero(~held_out), np.flatnonzero(held_out)
    starts, ends = np.array([window[:].times[[0, -1]] for window in X]).T
    before, after = (starts.min() + (1 - share + gap) * (ends.max() - starts.min()) for gap in (-0.05, 0.05))
    return np.flatnonzero(ends <= before), np.flatnonzero(starts > after)


def _drive_time_length(window: Any) -> tuple[str | None, float, int]:
    """Without loading the window, if it can tell."""
    if isinstance(window, Sequence) and hasattr(window, "drive") and hasattr(window, "time"):
        return window.drive, window.time, len(window)
    scans = as_window(window)
    return scans[-1].drive, scans[-1].time, len(scans)
