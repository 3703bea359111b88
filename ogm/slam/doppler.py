"""A radar's own velocity, from the Doppler values of one scan.

After Kellner, Barjenbruch, Klappstein, Dickmann and Dietmayer, "Instantaneous Ego-Motion Estimation using Doppler
Radar" (2013).
"""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import OgmError
from ogm.core.recording import Loader, Recording
from ogm.core.scan import Scan

Doubles = NDArray[np.float64]

_N_TRIALS = 200
#: The returns that must agree: if they are nearly all that there are, and otherwise.
_MIN_INLIERS = 6, 10
#: A standing return may be off by this many m/s, and by what an error of this many radians in its bearing adds.
_TOLERANCE = 0.2, 0.015
#: m/s. No answer is given whose standard deviation may be larger in some direction.
_MAX_SIGMA = 0.5


def ego_velocity(scan: Scan) -> Doubles | None:
    """The velocity of the sensor that took a scan, from its `raw_radial_velocity`, by RANSAC.

    The largest set of returns that agree on a velocity is taken to stand still. This gives no poses, since one radar
    cannot see itself turn. `ScanMatcher` uses it to tell standing from moving returns where there is only radar.

    Parameters
    ----------
    scan : Scan
        With as many of the radar's returns as there are. Those that are too weak for a map still help here.

    Returns
    -------
    (3,) array or None
        m/s along the sensor's own axes; z is 0 if the returns have no height. None if the scan does not tell: too
        few returns agree, they lie in too narrow a sector, or nearly as many agree on another velocity.

    Examples
    --------
    A radar moves ahead at 10 m/s, and the last return is from an oncoming car.

    >>> from ogm import Scan
    >>> bearings = np.linspace(-1, 1, 12)
    >>> speeds = np.append(-10 * np.cos(bearings[:-1]), -25)
    >>> scan = Scan.from_ranges(np.full(12, 20.0), bearings, None, raw_radial_velocity=speeds)
    >>> ego_velocity(scan).round(2) + 0
    array([10.,  0.,  0.])
    """
    if not _is_raw(scan):
        raise OgmError(
            "ego_velocity needs a scan with raw_radial_velocity, which still holds the sensor's own motion. "
            "Readers give that only where they have no poses."
        )
    closing = -np.asarray(scan.raw_radial_velocity, dtype=np.float64)
    rays, closing = _rays(scan)[np.isfinite(closing)], closing[np.isfinite(closing)]
    if len(rays) < _MIN_INLIERS[0]:
        return None

    # The generator is the same each time, so that a scan has one answer.
    picks = np.random.default_rng(0).integers(len(rays), size=(_N_TRIALS, 3 if rays[:, 2].any() else 2))
    trials = _solved(rays[picks], closing[picks])
    weights = _weights(trials, rays, closing)
    velocity = trials[weights.sum(axis=1).argmax()]
    for _ in range(5):
        root = np.sqrt(_weights(velocity, rays, closing))
        velocity = _solved(rays * root[:, None], closing * root)

    standing = _weights(velocity, rays, closing) > 0
    rival = (weights[:, ~standing] > 0).sum(axis=1).max()
    spread = np.linalg.eigvalsh(rays[standing, :2].T @ rays[standing, :2])[0]
    needed = max(np.clip(0.75 * len(rays), *_MIN_INLIERS), 1.5 * rival)
    is_sure = standing.sum() >= needed and spread > (_TOLERANCE[0] / _MAX_SIGMA) ** 2
    return velocity if is_sure else None


def compensated(scan: Scan, velocity: Doubles | None) -> Scan:
    """The scan with its raw Doppler turned into speeds over ground. They are NaN if the sensor's `velocity` is None."""
    if scan.raw_radial_velocity is None:
        return scan
    own = np.nan if velocity is None else _rays(scan) @ velocity
    result = copy.copy(scan)
    result.radial_velocity, result.raw_radial_velocity = (scan.raw_radial_velocity + own).astype(np.float32), None
    return result


def has_raw_doppler(scans: Recording) -> bool:
    """Whether any of a few scans of each sensor has Doppler values that still hold its own motion."""
    some = [np.flatnonzero(scans.sensors == sensor)[:5] for sensor in dict.fromkeys(scans.sensors)]
    return any(map(_is_raw, scans.stream(np.concatenate(some))))


@dataclass
class OverGround(Loader):
    """Loads scans, and takes from the raw Doppler of each the velocity that the scan itself shows."""

    loader: Loader

    def load(self, number: int) -> Any:
        return _over_ground(self.loader.load(number))

    def stream(self, numbers: Iterable[int]) -> Iterator[Any]:
        return map(_over_ground, self.loader.stream(numbers))

    def only(self, numbers: NDArray[np.int64]) -> Loader | None:
        part = self.loader.only(numbers)
        return None if part is None else OverGround(part)


def _over_ground(scan: Any) -> Any:
    return compensated(scan, ego_velocity(scan)) if _is_raw(scan) else scan


def _is_raw(scan: Any) -> bool:
    return getattr(scan, "raw_radial_velocity", None) is not None


def _rays(scan: Scan) -> Doubles:
    """Unit vectors to the returns, (n, 3)."""
    points = np.pad(scan.points, ((0, 0), (0, 3 - scan.points.shape[1])))
    return points / np.linalg.norm(points, axis=1, keepdims=True)


def _solved(rays: Doubles, closing: Doubles) -> Doubles:
    """The least-squares velocities, (..., 3). Radars measure elevation badly, so the vertical part is drawn to 0."""
    normal_matrix = rays.mT @ rays + np.diag([1e-9, 1e-9, 1e-2])
    return np.asarray(np.linalg.solve(normal_matrix, rays.mT @ closing[..., None])[..., 0], dtype=np.float64)


def _weights(velocities: Doubles, rays: Doubles, closing: Doubles) -> Doubles:
    """Tukey's weight of each return as a standing one, (..., n), for velocities (..., 3)."""
    along = velocities @ rays.T
    across = np.sqrt(np.maximum(np.sum(velocities**2, axis=-1, keepdims=True) - along**2, 0))
    # Without a bound, an absurd velocity would excuse any error.
    tolerance = 1.5 * np.hypot(_TOLERANCE[0], _TOLERANCE[1] * np.minimum(across, 30))
    return np.maximum(1 - ((along - closing) / tolerance) ** 2, 0) ** 2
