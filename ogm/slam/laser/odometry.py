"""Following a laser from scan to scan, against its latest key scans."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ogm.slam.laser.submap import SLACK, Match, Submap
from ogm.slam.planar import Doubles, between, compose, is_within
from ogm.slam.visibility import contradiction

# A key scan is taken after so many metres or radians, and the submap holds so many of them.
_KEY_STEP, _N_KEYS = (0.4, 0.35), 25
# Fewer surfels than this are not matched.
_FEWEST = 10
# After so many scans in a row that fit nowhere, the submap is given up and a new segment begins.
_PATIENCE = 5
# What the first guess knows of a step between key scans, and the covariance that no match gets below.
_GUESS, _FLOOR = np.diag([100.0, 100.0, 400.0]), np.diag([0.005, 0.005, 0.002]) ** 2
_STILL = np.zeros(3)


@dataclass
class KeyScan:
    surfels: Doubles
    #: By odometry alone.
    pose: Doubles
    #: The inverse covariance of the step from the key scan before.
    information: Doubles
    #: Key scans of one segment were matched one after another. Between segments, the track was lost.
    segment: int
    #: The share of it that fitted the key scans before.
    fit: float


class Step(NamedTuple):
    """A scan's pose in the frame of the latest key scan. Before the first, that is -1, and the frame is the first's."""

    key: int
    pose: Doubles
    lost: bool
    weak: bool


class Odometry:
    """Takes scans one by one, and keeps the key scans. Its frame is that of the first scan."""

    def __init__(self) -> None:
        self.keys: list[KeyScan] = []
        self.steps: list[Step] = []
        self._pose, self.last_step, self._told, self._told_step = _STILL, _STILL, None, _STILL
        self._usual_fit, self._n_lost, self._since_key = 0.8, 0, 0

    def add(self, scan: Doubles, told: Doubles | None) -> None:
        """Follow one more scan's surfels. `told` is the pose that the recording gives it, in any frame."""
        told_step = None if told is None or self._told is None else between(self._told, told)
        pose = compose(self._pose, self.last_step if told_step is None else told_step)
        lost, weak = False, True
        if len(scan) >= _FEWEST and not self.keys:
            self._add_key(scan, pose, None)
            weak = False
        elif len(scan) >= _FEWEST:
            match = self._match(scan, pose, told_step)
            lost = match.fit < 0.4 and contradiction(scan, match.pose, self.keys[-1].surfels, self.keys[-1].pose) > 0.5
            self._n_lost = (self._n_lost + 1) * lost
            if self._n_lost > _PATIENCE:
                self._add_key(scan, pose, None)
                self._n_lost, lost = 0, False
            elif not lost:
                pose, weak = match.pose, match.loose is not None or match.fit < max(0.3, 2 * _FEWEST / len(scan))
                self._usual_fit += 0.2 * (match.fit - self._usual_fit)
                self._since_key += 1
                is_new = match.fit < 0.6 and self._since_key > 3
                if is_new or not is_within(between(self.keys[-1].pose, pose), *_KEY_STEP):
                    self._add_key(scan, pose, match)
        self.last_step, self._pose = _STILL if lost else between(self._pose, pose), pose
        self._told, self._told_step = told, _STILL if told_step is None else told_step
        key_pose = self.keys[-1].pose if self.keys else _STILL
        self.steps.append(Step(len(self.keys) - 1, between(key_pose, pose), lost, weak))

    def _match(self, scan: Doubles, guess: Doubles, told_step: Doubles | None) -> Match:
        """ICP from the guess; if the fit drops, from other starts; and if it is still poor, a search."""
        stiffness = SLACK if told_step is None else _stiffness(told_step)
        best = self._submap.align(scan, guess, stiffness=stiffness)
        if best.fit > 0.9 * self._usual_fit:
            return best
        # Odometry stalls, jumps, comes a scan late, and can report reversing as forward.
        steps = [_STILL] if told_step is None else [_STILL, self.last_step, told_step * (-1, -1, 1), self._told_step]
        starts = [compose(self._pose, step) for step in steps]
        best = self._better(best, scan, [each for each in starts if not is_within(between(guess, each), 0.05, 0.02)])
        if best.fit > 0.8 * self._usual_fit:
            return best
        metres = min(1.2 + 1.5 * math.hypot(self.last_step[0], self.last_step[1]), 5)
        return self._better(best, scan, [pose for _, pose in self._submap.search(scan, guess, metres, 1.7)])

    def _better(self, best: Match, scan: Doubles, starts: list[Doubles]) -> Match:
        """The match from one of `starts`, if it clearly beats `best`. More overlap alone does not make it right."""
        other = max((self._submap.align(scan, start) for start in starts), key=lambda each: each.fit, default=best)
        if other.fit < best.fit + 0.05:
            return best
        key = self.keys[-1]
        before, after = (contradiction(scan, each.pose, key.surfels, key.pose) for each in (best, other))
        return other if after <= before + 0.02 and after < 0.3 else best

    def _add_key(self, scan: Doubles, pose: Doubles, match: Match | None) -> None:
        """Without a match, the key scan begins a segment."""
        if not self.keys:
            self.steps = [step._replace(pose=between(pose, step.pose)) for step in self.steps]
        if match is None:
            information, segment = np.diag([0.25, 0.25, 1.0]), self.keys[-1].segment + 1 if self.keys else 0
        else:
            covariance = np.linalg.inv(match.information() + _GUESS) + _FLOOR
            information, segment = np.linalg.inv(covariance), self.keys[-1].segment
        self.keys.append(KeyScan(scan, pose, information, segment, 0.0 if match is None else match.fit))
        recent = [key for key in self.keys[-_N_KEYS:] if key.segment == segment]
        self._submap, self._since_key = Submap([key.surfels for key in recent], [key.pose for key in recent]), 0


def _stiffness(step: Doubles) -> Doubles:
    """How many returns a step of wheel odometry is worth."""
    metres, radians = math.hypot(step[0], step[1]), abs(step[2])
    shift, turn = 0.03 + 0.1 * metres + 0.05 * radians, 0.03 + 0.2 * radians + 0.05 * metres
    return (0.05 / np.array([shift, shift, turn])) ** 2
