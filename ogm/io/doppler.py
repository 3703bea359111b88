"""Checking a sensor's Doppler values against its poses, and removing its own motion from them.

Most of what a sensor sees stands still, and so approaches at the sensor's own speed along the ray. A reader hands
`check_doppler` some of its scans (`sample_rows` says which) and the `Convention` that the field's name suggests. It
passes on the warning, if there is one, and gives each `Scan` the keywords of `Convention.keywords`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

_N_SCANS, _N_RETURNS = 30, 200
#: m/s. Below this, the sensor's own motion is lost in the steps of a small radar's Doppler.
STANDING = 0.25
#: The share of the returns that must stand still for a convention to fit.
_FITS = 0.25
_UNITS = {1.0: "m/s", 1 / 3.6: "km/h", 0.01: "cm/s", 0.001: "mm/s"}


@dataclass(frozen=True)
class Convention:
    """What a field of Doppler values means."""

    #: Whether the sensor's own motion is removed already.
    compensated: bool = False
    #: What turns a value into m/s, positive away from the sensor.
    factor: float = 1.0
    #: m/s. Speeds that differ by this give the same value; None if the values do not wrap round.
    period: float | None = None

    @np.errstate(all="ignore")
    def keywords(self, values: ArrayLike, rays: ArrayLike, velocity: ArrayLike | None) -> dict[str, Any]:
        """`radial_velocity` for a `Scan`, or `raw_radial_velocity` if that needs a `velocity` and there is none.

        `values` is (n,). `rays`, (n, 2) or (n, 3) of any length, and the sensor's `velocity`, (3,), share their axes.
        """
        speeds = self.factor * np.asarray(values, dtype=np.float64)
        if self.compensated:
            return {"radial_velocity": speeds}
        if velocity is None:
            return {"raw_radial_velocity": speeds}
        return {"radial_velocity": _wrapped(speeds + _along(rays, velocity), self.period)}


class Sample(NamedTuple):
    """One scan, as `Convention.keywords` takes it."""

    values: ArrayLike
    rays: ArrayLike
    velocity: ArrayLike | None


class Verdict(NamedTuple):
    #: None if the field holds no numbers. The reader then tries its next field, or goes without.
    convention: Convention | None
    #: What was found and done, as a clause to follow the field's name. None if all is as assumed, or cannot be told.
    warning: str | None = None


def sample_rows(n_scans: int, velocities: NDArray[np.float64] | None) -> list[int]:
    """The scans to check: spread over those in which the sensor moves, by its (n, 3) `velocities`, or over all."""
    rows = np.arange(n_scans)
    if velocities is not None and (moving := np.abs(velocities).max(axis=1, initial=0) >= STANDING).any():
        rows = rows[moving]
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _N_SCANS)).astype(int)].tolist()


@np.errstate(all="ignore")
def velocities_along(times: NDArray[np.float64], poses: NDArray[np.float64]) -> NDArray[np.float64] | None:
    """A sensor's (n, 3) velocities on its own axes, from its (n, 3, 4) poses. None if they are all of one time."""
    moments, first, each = np.unique(times, return_index=True, return_inverse=True)
    if len(moments) < 2:
        return None
    in_world = np.gradient(poses[first, :, 3], moments - moments[0], axis=0)[each]
    return np.einsum("nij,ni->nj", poses[:, :, :3], in_world)


@np.errstate(all="ignore")
def check_doppler(samples: Iterable[Sample], assumed: Convention, *, stated: bool = True) -> Verdict:
    """The convention under which the world stands still. `assumed` holds unless the samples clearly speak against it.

    Unless it was `stated`, a better fit is enough. The sign of values that are compensated already cannot be told.
    """
    samples = list(samples)
    filled = [np.isfinite(np.asarray(sample.values, dtype=np.float64)) for sample in samples]
    if sum(map(len, filled)) and not any(map(np.any, filled)):
        return Verdict(None, "holds no numbers, only NaN, so it is left out")
    returns = _Returns.of(samples)
    if len(returns.own) < 3:
        return Verdict(assumed)
    unit = abs(assumed.factor)
    usual = [replace(assumed, compensated=True), Convention(factor=unit), Convention(factor=-unit)]
    # Of so many units, one may fit a part of the returns by chance.
    scaled = [Convention(factor=sign * unit * each) for each in _UNITS for sign in (1, -1)]
    best = max(usual + [each for each in scaled if returns.standing(each) > 0.6], key=returns.standing)
    # Traffic that keeps pace with the sensor looks compensated, so a mere majority overturns nothing.
    if returns.standing(best) < max(_FITS, (4 if stated else 1) * returns.standing(assumed)):
        best = assumed
    if (wrapping := returns.wrapping(unit)) and returns.standing(wrapping) > max(0.5, returns.standing(best) + 0.1):
        best = wrapping
    if best == assumed and (share := returns.standing(best)) < _FITS / 2:
        return Verdict(
            assumed,
            f"does not agree with the poses: only {share:.0%} of the returns stand still, with either sign. "
            "Check the poses and the sensor's mounting, which --mount states",
        )
    return Verdict(best, _difference(best, assumed))


@dataclass
class _Returns:
    """Those returns towards or from which the sensor moves fast enough to tell the conventions apart."""

    values: NDArray[np.float64]
    #: The sensor's speed along each ray.
    own: NDArray[np.float64]
    #: The speed that a standing object may show, through noise in the poses and the angles.
    tolerance: NDArray[np.float64]

    @classmethod
    def of(cls, samples: list[Sample]) -> "_Returns":
        tables = [np.empty((0, 3))]
        for values, rays, velocity in samples:
            if velocity is not None and np.size(values):
                own = _along(rays, velocity)
                tolerance = np.full(len(own), 0.1 + 0.1 * np.linalg.norm(np.asarray(velocity)))
                table = np.column_stack([np.asarray(values), own, tolerance])
                table = table[np.isfinite(table).all(axis=1) & (np.abs(own) > 2 * tolerance)]
                tables.append(table[:: 1 + len(table) // _N_RETURNS])
        return cls(*np.concatenate(tables).T)

    def standing(self, convention: Convention) -> float:
        """The share that stand still under a convention."""
        speeds = convention.factor * self.values + (0 if convention.compensated else self.own)
        tolerance = self.tolerance
        if convention.period:  # Some period always comes near, so it must also explain how the values vary.
            spread = np.ptp(convention.factor * self.values)
            tolerance = np.minimum(tolerance, min(convention.period, max(spread, 1.0)) / 8)
        if convention.compensated:  # Values that wrap round at a low speed are small too, but do not gather at 0.
            tolerance = np.minimum(tolerance, max(0.1, np.abs(speeds).max() / 6))
        return float(np.mean(np.abs(_wrapped(speeds, convention.period)) < tolerance))

    def wrapping(self, unit: float) -> Convention | None:
        """The sign and period under which the speeds over ground gather best at whole periods."""
        # All values lie within one period, and the sensor must have outrun half of one.
        shortest, longest = 1.96 * unit * np.abs(self.values).max(), 2 * np.abs(self.own).max()
        if not 2 * STANDING < shortest < longest:
            return None
        periods, step = np.geomspace(shortest, longest, 400), 1 + len(self.own) // 500
        speeds = np.outer([unit, -unit], self.values[::step]) + self.own[::step]
        scores = np.cos(2 * np.pi * speeds[:, None] / periods[:, None]).mean(axis=2)
        sign = int(scores.max(axis=1).argmax())
        # A half or a third of the period fits as well.
        period = periods[scores[sign] >= scores[sign].max() - 0.05][-1:]
        turns = np.round(speeds[sign] / period)
        if not len(period) or not turns.any():
            return None
        refined = float(np.median(speeds[sign][turns != 0] / turns[turns != 0]))
        return Convention(False, (unit, -unit)[sign], refined) if refined > 0.95 * shortest else None


def _difference(found: Convention, assumed: Convention) -> str | None:
    if found.compensated:
        return (
            None if assumed.compensated else "is free of the sensor's own motion already, so it is taken as it stands"
        )
    clauses = []
    if assumed.compensated:
        clauses.append("still holds the sensor's own motion, so that is removed")
    if found.factor * assumed.factor < 0:
        clauses.append(
            "has the opposite sign to what the poses give, so it is turned round (if instead the sensor faces the "
            "other way, say so with --mount)"
        )
    if not np.isclose(ratio := abs(found.factor / assumed.factor), 1):
        clauses.append(
            f"fits the poses only as {_UNITS[min(_UNITS, key=lambda each: abs(each - ratio))]}, so it is read so"
        )
    if found.period:
        clauses.append(
            f"wraps round at {found.period / 2:.3g} m/s, so it is unwrapped, and an object that moves at a multiple "
            f"of {found.period:.3g} m/s seems to stand"
        )
    return ", and ".join(clauses) or None


def _along(rays: ArrayLike, velocity: ArrayLike) -> NDArray[np.float64]:
    rays = np.asarray(rays, dtype=np.float64)
    return rays @ np.asarray(velocity)[: rays.shape[1]] / np.linalg.norm(rays, axis=1)


def _wrapped(speeds: NDArray[np.float64], period: float | None) -> NDArray[np.float64]:
    return speeds if period is None else speeds - period * np.round(speeds / period)
