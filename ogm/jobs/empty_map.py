"""Saying why a map came out empty."""

import warnings
from typing import Any

import numpy as np
from sklearn.base import clone

from ogm.core.belief import Cell
from ogm.core.errors import OgmError, OgmWarning
from ogm.core.scan import Scan
from ogm.jobs.job import Job
from ogm.maps.tiled import TiledMap

_N_SCANS = 10
#: The parameters by which a model may discard every return: for each a value that discards none, and the remedy.
_LIMITS: dict[str, tuple[Any, str]] = {
    "max_range": (None, "Every return lies beyond --max-range {:g}. Raise that, or check that the data is in metres."),
    "min_rcs": (None, "Every return is weaker than min_rcs, {:g} dBsm. Keep them with --set min_rcs=null."),
    "max_speed": (
        None,
        "Every return moves faster than max_speed, {:g} m/s, so the Doppler or the poses may be wrong. "
        "Keep them with --set max_speed=null.",
    ),
    "body": (None, "Every return is taken for the vehicle's own body. Keep them with --set body=null."),
    "ground": (
        None,
        "No return lies at an obstacle's height above the ground. State the sensor's height with "
        "--set ground=METRES and its tilt with --mount, or keep all returns with --set ground=null.",
    ),
    "min_range": (0, "Every return lies within min_range. Keep them with --set min_range=0."),
    "min_snr": (0, "No cell is min_snr, {:g} dB, above the noise. Lower that, as with --set min_snr=10."),
    "threshold": (0, "No cell reaches the threshold of {:g} dB. Lower that, as with --set threshold=10."),
}


def check_not_empty(job: Job, result: TiledMap) -> None:
    """Refuse a map without cells, and warn of one that a setting left without obstacles."""
    if _has_obstacles(result):
        return
    if job.mapper.storey is not None and not result.progress.n_scans:
        raise OgmError(f"{job.sources[0].name}: no scan's sensor has a z within storey={tuple(job.mapper.storey)}.")
    name, cause = job.sources[0].name, _cause(job)
    if not result.lattice.box.size:
        counted = f"none of the {result.progress.n_scans} scans has a return that counts"
        raise OgmError(f"{name}: the map is empty: {counted}. {cause or 'See what it holds with ogm info.'}")
    if cause:
        warnings.warn(f"{name}: the map has no obstacle. {cause}", OgmWarning, stacklevel=4)


def _has_obstacles(result: TiledMap) -> bool:
    return any((labels == Cell.OCCUPIED).any() for _, labels in result.labels_by_tile())


def _cause(job: Job) -> str | None:
    """Found by trial: the limit without which a sample of the scans shows an obstacle."""
    with warnings.catch_warnings(action="ignore", category=OgmWarning):
        recording = job.sources[0].open()
        scans = list(recording[:: max(1, len(recording) // _N_SCANS)])
        if all(isinstance(scan, Scan) and not len(scan.points) for scan in scans):
            return _without_returns(scans)
        values = job.mapper.get_params()
        keys = {name: [key for key in values if key.endswith(f"__{name}")] for name in _LIMITS}
        active = [name for name in _LIMITS if any(values[key] != _LIMITS[name][0] for key in keys[name])]

        def shows_obstacles(lifted: list[str]) -> bool:
            try:
                trial = clone(job.mapper).set_params(**{key: _LIMITS[name][0] for name in lifted for key in keys[name]})
                return any(_has_obstacles(trial.map([scan], job.resolution)) for scan in scans)
            except OgmError:
                return False

        if not active or shows_obstacles([]):
            return None
        # One limit may hide behind another, so each is lifted along with those before it.
        for lifted in [[name] for name in active] + [active[:n] for n in range(2, len(active) + 1)]:
            if shows_obstacles(lifted):
                value = next(values[key] for key in keys[lifted[-1]] if values[key] != _LIMITS[lifted[-1]][0])
                return _LIMITS[lifted[-1]][1].format(value)
    return None


def _without_returns(scans: list[Scan]) -> str:
    if limits := [scan.range_max for scan in scans if len(scan.no_return)]:
        if np.isinf(limits).all():
            return "No beam had an echo."
        return (
            f"Every reading is {min(limits):g} m or more, which means no return. State another limit with --range-max."
        )
    if any(scan.n_dropped for scan in scans):
        return "Every reading is NaN, zero or below the sensor's least range. Choose another sensor with --sensor."
    return "The scans hold no points. Choose another sensor with --sensor."
