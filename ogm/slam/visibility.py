"""Whether level views of a place can all be true: none may see through what another hit."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ogm.slam.planar import Doubles

_N_SECTORS = 240
# A return may be off by this many metres plus this share of its range. A good pose is that good.
_SLACK = 0.12, 0.02
# A scan is judged by at most so many of its returns.
_N_RETURNS = 120


class Views:
    """Scans, each with points (m, 2 or more) in its own frame, at `poses`, (n, 3). Inside, points are complex."""

    def __init__(self, scans: Sequence[Doubles], poses: Doubles) -> None:
        self._places, self._turns = poses[:, 0] + 1j * poses[:, 1], np.exp(1j * poses[:, 2])
        self._returns = np.full((len(scans), _N_RETURNS), np.nan, complex)
        points = [scan[:, 0] + 1j * scan[:, 1] for scan in scans]
        for returns, own in zip(self._returns, points, strict=True):
            some = own[:: len(own) // (_N_RETURNS + 1) + 1][:_N_RETURNS]
            returns[: len(some)] = some
        every, owners = np.concatenate(points), np.repeat(np.arange(len(scans)), [len(own) for own in points])
        nearest, furthest = np.full((2, len(scans) * _N_SECTORS), np.nan)
        np.fmin.at(nearest, cells := owners * _N_SECTORS + _sectors(every), np.abs(every))
        np.fmax.at(furthest, cells, np.abs(every))
        nearest, furthest = nearest.reshape(-1, _N_SECTORS), furthest.reshape(-1, _N_SECTORS)
        around = (np.arange(_N_SECTORS) + np.array([[-1], [0], [1]])) % _N_SECTORS
        # A sector with no return says nothing: it may be glass, or behind the sensor.
        self._nearest = np.where(np.isnan(nearest), np.nan, np.fmin.reduce(nearest[:, around], axis=1))
        self._furthest = np.minimum(np.fmax.reduce(furthest[:, around], axis=1), self._nearest + 1)

    def tally(self, viewers: NDArray[np.intp], others: NDArray[np.intp]) -> NDArray[np.int64]:
        """For each pair, how many of the other's returns lie on what the viewer saw, and in front of it: (2, pairs)."""
        turns, shifts = self._turns[others], self._places[others] - self._places[viewers]
        seen = (self._returns[others] * turns[:, None] + shifts[:, None]) * self._turns[viewers, None].conj()
        cells, ranges = (viewers[:, None], _sectors(seen)), np.abs(seen)
        slack = _SLACK[0] + _SLACK[1] * ranges
        through = ranges < self._nearest[cells] - slack
        return np.array([(~through & (ranges <= self._furthest[cells] + slack)).sum(axis=1), through.sum(axis=1)])


def contradiction(scan: Doubles, pose: Doubles, other: Doubles, other_pose: Doubles) -> float:
    """Of the returns of two scans that the other can judge, the share that it saw through."""
    both = np.arange(2)
    on, through = Views([scan, other], np.array([pose, other_pose])).tally(both, both[::-1]).sum(axis=1)
    return float(through / max(on + through, 10))


def _sectors(points: NDArray[np.complex128]) -> NDArray[np.intp]:
    turns = np.nan_to_num(np.arctan2(points.imag, points.real, dtype=np.float32)) / (2 * np.pi) + 0.5
    return (turns * _N_SECTORS).astype(np.intp) % _N_SECTORS
