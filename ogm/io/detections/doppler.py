"""Taking the sensor's own motion out of a table's Doppler values."""

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.io.detections.scans import TableLoader
from ogm.io.sheets import ASSUMED

_N_SCANS = 30
#: m/s. Below this, the sensor's own motion makes no difference.
_STANDING = 0.05


def compensate_doppler(loader: TableLoader, damage: Damage) -> None:
    """Make `loader` give compensated values: by the column's name or else, saying so, by what the values show."""
    sheet = loader.layout.sheet
    column = sheet.columns.get("doppler")
    if column is None or "compensated" in column.tags:
        return
    subject, velocities = f"{sheet.path}: {column.name!r}", _velocities(loader)
    names = ["doppler_compensated", "doppler_raw"]
    if "raw" in column.tags:
        if velocities is None:
            raise RecordingError(
                f"{subject} holds the sensor's own motion, and removing that takes times and poses of at least two "
                f"scans. Give those, or leave it out with --column '{column.name}=' (columns= in Python)."
            )
        loader.velocities = velocities
        return
    if velocities is None:
        reading = "it is taken as it stands, for lack of poses over time"
    elif np.abs(velocities).max() < _STANDING:
        return
    elif sign := _sign_of_raw(loader, velocities):
        loader.velocities = velocities
        loader.factors["doppler"] *= sign
        names = ["doppler_raw_approaching" if sign * column.sign < 0 else "doppler_raw", "doppler_compensated"]
        reading = "its values follow that motion, so it is removed"
    else:
        reading = "its values do not follow that motion, so they are taken as they stand"
    warning = f"{subject} does not say whether it still holds the sensor's own motion; {reading}"
    damage.add(ASSUMED, f"{warning}. {sheet.remedy(column, *names)}")


@np.errstate(all="ignore")
def _velocities(loader: TableLoader) -> NDArray[np.float64] | None:
    """Each sensor's velocity in its own frame, from the poses of its scans before and after."""
    if loader.poses is None or "time" not in loader.layout.clock:
        return None
    velocities = np.zeros((len(loader.times), 3))
    for sensor in np.unique(loader.sensors):
        own = np.flatnonzero(loader.sensors == sensor)
        times, first, each = np.unique(loader.times[own], return_index=True, return_inverse=True)
        if len(times) < 2:
            return None
        in_world = np.gradient(loader.poses[own[first], :, 3], times - times[0], axis=0)[each]
        velocities[own] = np.einsum("nij,ni->nj", loader.poses[own, :, :3], in_world)
    return velocities


@np.errstate(all="ignore")
def _sign_of_raw(loader: TableLoader, velocities: NDArray[np.float64]) -> int:
    """1 or -1 if, taken with that sign, most detections move as the standing world does past the sensor; else 0."""
    moving = np.flatnonzero(~(np.abs(velocities).max(axis=1) < _STANDING))[: 10 * _N_SCANS]
    numbers = moving[:: max(1, len(moving) // _N_SCANS)].tolist()
    pairs = []
    for number, scan in zip(numbers, loader.stream(numbers), strict=True):
        directions = scan.points / np.linalg.norm(scan.points, axis=1, keepdims=True)
        pairs.append(
            np.column_stack([np.asarray(scan.radial_velocity), directions @ velocities[number, : directions.shape[1]]])
        )
    measured, own = (table := np.concatenate(pairs))[np.isfinite(table).all(axis=1)].T
    if not len(own):
        return 0
    left = {sign: np.median(np.abs(sign * measured + own)) for sign in (1, -1)}
    best = min(left, key=left.__getitem__)
    return best if left[best] < 0.5 * np.median(np.abs(measured)) else 0
