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
# A match of which this share fits is believed, whatever the odometry says.
_GOOD_FIT = 0.55
# The information that a first guess has of the step between key scans, and of one over which the track was lost.
_GUESS, _ACROSS_BREAK = np.diag([100.0, 100.0, 400.0]), np.diag([0.25, 0.25, 1.0])
# The covariance of a step is no less than this.
_FLOOR = np.diag([0.005, 0.005, 0.002]) ** 2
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
        self.last_step, self._pose = _STILL, _STILL
        self._told: Doubles | None = None
        self._told_step, self._told_moves, self._told_error = _STILL, False, np.array([0.1, 0.05])
        self._usual_fit, self._n_lost, self._since_key = 0.8, 0, 0

    def add(self, scan: Doubles, told: Doubles | None) -> None:
        """Follow one more scan's surfels. `told` is the pose that the recording gives it, in any frame."""
        told_step = None if told is None or self._told is None else between(self._told, told)
        # Poses that never change, as with --frame laser, say nothing.
        self._told_moves = self._told_moves or (told_step is not None and bool(told_step.any()))
        told_step = told_step if self._told_moves else None
        pose, lost, weak = compose(self._pose, self.last_step if told_step is None else told_step), False, True
        if len(scan) >= _FEWEST and not self.keys:
            self.steps = [step._replace(pose=between(pose, step.pose)) for step in self.steps]
            self._add_key(scan, pose, None)
            weak = False
        elif len(scan) >= _FEWEST:
            pose, lost, weak = self._follow(scan, pose, told_step)
        self.last_step, self._pose = _STILL if lost else between(self._pose, pose), pose
        self._told, self._told_step = told, _STILL if told_step is None else told_step
        key_pose = self.keys[-1].pose if self.keys else _STILL
        self.steps.append(Step(len(self.keys) - 1, between(key_pose, pose), lost, weak))

    def _follow(self, scan: Doubles, guess: Doubles, told_step: Doubles | None) -> tuple[Doubles, bool, bool]:
        """The scan's pose, and whether it is lost or weak. It may become a key scan."""
        match, key = self._match(scan, guess, told_step), self.keys[-1]
        if match.fit < 0.4 and contradiction(scan, match.pose, key.surfels, key.pose) > 0.5:
            self._n_lost = (self._n_lost + 1) % (_PATIENCE + 1)
            if not self._n_lost:
                self._add_key(scan, guess, None)
            return guess, self._n_lost > 0, True
        if told_step is not None:
            match = self._unless_outvoted(match, guess)
        self._usual_fit += 0.2 * (match.fit - self._usual_fit)
        self._n_lost, self._since_key = 0, self._since_key + 1
        if (match.fit < 0.6 and self._since_key > 3) or not is_within(between(key.pose, match.pose), *_KEY_STEP):
            self._add_key(scan, match.pose, match)
        return match.pose, False, match.loose is not None or match.fit < max(0.3, 2 * _FEWEST / len(scan))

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

    def _unless_outvoted(self, match: Match, guess: Doubles) -> Match:
        """The match, unless it is poor and far from an odometry that has been right so far.

        On a slope, the beams meet the ground along a line that looks like a wall and moves with the robot.
        """
        x, y, yaw = between(guess, match.pose).tolist()
        error, limit = np.array([math.hypot(x, y), abs(yaw)]), 4 * self._told_error + (0.01, 0.002)
        if match.fit > _GOOD_FIT or (error < limit).all():
            self._told_error += 0.02 * (np.minimum(error, limit) - self._told_error)
            return match
        self._told_error *= 1.01
        return match._replace(pose=guess, hessian=np.zeros((3, 3)))

    def _add_key(self, scan: Doubles, pose: Doubles, match: Match | None) -> None:
        """Without a match, the key scan begins a segment."""
        if match is None:
            information, segment = _ACROSS_BREAK, self.keys[-1].segment + 1 if self.keys else 0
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
