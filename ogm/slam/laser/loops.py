"""Closing loops among a laser's key scans."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from ogm.core.threads import ordered_map
from ogm.kernels import icp
from ogm.slam.graph import Constraint, PoseGraph
from ogm.slam.laser.odometry import KeyScan
from ogm.slam.laser.submap import Match, Submap
from ogm.slam.planar import Doubles, between, compose, from_matrices, is_within, to_matrices

# The key scans to each side that are matched together, and how many back a visit counts as another one.
_N_BESIDE, _N_RECENT = 4, 30
# The search window in metres and radians: at least, for each metre of path that links the two places, and at most.
_WINDOW = np.array([(0.6, 0.1), (0.03, 0.001), (35.0, 0.6)])
# Where the track was lost, the path counts as this many metres.
_BREAK = 150.0
# No constraint is surer than this, in metres and radians.
_FLOOR = np.diag([0.01, 0.01, 0.003]) ** 2
# Recorded poses are accurate if, over so many key scans, they mostly go as the matches do, within so many radians.
_STRETCH, _ACCURATE = 25, 0.02


class Loop(NamedTuple):
    """The key scan `new` lies at `step` in the frame of the key scan `old`."""

    old: int
    new: int
    step: Doubles
    information: Doubles


class KeyGraph:
    """The pose graph of the key scans. `poses`, (n, 3), is its current solution, and `told` is what was recorded."""

    def __init__(self, keys: list[KeyScan], told: Doubles | None = None) -> None:
        self.keys, self.poses = keys, np.array([key.pose for key in keys])
        self._told = told if told is not None and _is_accurate(told, self.poses) else None
        self.segments = np.array([key.segment for key in keys])
        self.loops: list[Loop] = []
        self.n_loops = 0
        self._unconfirmed: list[Loop] = []
        self._graph = PoseGraph(planar=True)
        self._graph.poses = list(to_matrices(self.poses))
        self._links: list[tuple[int, int, float]] = []
        for new in range(1, len(keys)):
            step, information = between(keys[new - 1].pose, keys[new].pose), keys[new].information
            self._graph.constraints.append(Constraint(new - 1, new, to_matrices(step), information))
            length = math.hypot(*step[:2]) + abs(step[2]) + 20 / math.sqrt(np.linalg.eigvalsh(information)[0])
            self._links.append((new - 1, new, length if keys[new].segment == keys[new - 1].segment else _BREAK))

    def submap(self, numbers: NDArray[np.intp]) -> Submap:
        return Submap([self.keys[number].surfels for number in numbers], self.poses[numbers])

    def close_loop_at(self, new: int) -> None:
        """Look for this key scan's place among the earlier ones, and correct the graph if it is found."""
        loop = self._find_loop(new, self.poses)
        if loop is None and self._told is not None:  # On uneven ground, a good gyroscope drifts less than matching.
            loop = self._find_loop(new, self._told)
        if loop is None:
            return
        error = self._error(loop)
        if is_within(error, 0.3, 0.05):
            self._add([loop], optimize=not is_within(error, 0.15, 0.02))
            return
        # A large correction needs more matches that agree, or else two alike rooms could fold the map.
        self._unconfirmed = [each for each in self._unconfirmed if new - each.new < 40] + [loop]
        agreeing = [each for each in self._unconfirmed if self._agree(each, loop)]
        if len(agreeing) >= (2 if is_within(error, 2.0, 0.3) else 3):
            self._add(agreeing, optimize=True)
            self._unconfirmed = []

    def tie_visits(self, threads: int) -> None:
        """Once the loops are closed, tie each key scan to the nearest earlier visit by ICP alone."""
        self.n_loops = len(self.loops)
        self._add([loop for loop in ordered_map(self._tie, range(len(self.keys)), threads) if loop], optimize=True)

    def unlinked_keys(self) -> NDArray[np.bool_]:
        """The key scans that no chain of matches links to the bulk of them."""
        links = np.zeros((self.segments[-1] + 1,) * 2, bool)
        for loop in self.loops:
            links[self.segments[loop.old], self.segments[loop.new]] = True
        parts = connected_components(links, directed=False)[1][self.segments]
        return np.asarray(parts != np.bincount(parts).argmax())

    def _nearest(self, pose: Doubles, keys: NDArray[np.intp]) -> int:
        return int(keys[np.argmin(np.hypot(*(self.poses[keys, :2] - pose[:2]).T))])

    def _tie(self, new: int) -> Loop | None:
        distances = np.hypot(*(self.poses[: max(new - _N_RECENT, 0), :2] - self.poses[new, :2]).T)
        near = np.flatnonzero(distances < 3)
        if not len(near):
            return None
        old = int(near[np.argmin(distances[near] - np.cos(self.poses[near, 2] - self.poses[new, 2]))])
        match = self.submap(self._beside(old, 8)).align(self.keys[new].surfels, self.poses[new])
        is_good = match.fit > 0.5 and is_within(between(self.poses[new], match.pose), 0.3, 0.05)
        return self._loop(old, new, match) if is_good else None

    def _find_loop(self, new: int, guesses: Doubles) -> Loop | None:
        """A match with the earlier visit that is nearest if the key scans lie at `guesses`."""
        own = self._beside(new, _N_BESIDE)
        earlier = np.flatnonzero((np.arange(new) < new - _N_RECENT) | (self.segments[:new] != self.segments[new]))
        if not len(earlier):
            return None
        first, second, lengths = zip(*self._links, strict=True)
        paths = dijkstra(sparse.csr_array((lengths, (first, second)), (len(self.keys),) * 2), False, new)[earlier]
        distances = np.hypot(*(guesses[earlier, :2] - guesses[new, :2]).T)
        windows = np.minimum(_WINDOW[0] + paths[:, None] * _WINDOW[1], _WINDOW[2])
        sight = max(3.0, 0.7 * float(np.median(np.hypot(*self.keys[new].surfels[:, :2].T))))
        # A place that the graph already links closely has nothing to add.
        wanted = (distances < windows[:, 0] + sight) & (paths > 10 + 2 * distances)
        if not wanted.any():
            return None
        nearest = np.flatnonzero(wanted)[np.argmin(distances[wanted])]
        old, (metres, radians) = int(earlier[nearest]), windows[nearest]
        if self.segments[old] != self.segments[new] and _BREAK <= paths[nearest] < 1.5 * _BREAK:
            radians = math.pi
        guess = compose(self.poses[old], between(guesses[old], guesses[new]))
        if guesses is not self.poses and is_within(between(self.poses[new], guess), metres, radians):
            return None  # That window was searched.
        visit = np.intersect1d(self._beside(old, 15 + int(3 * metres)), earlier)
        target = self.submap(visit)
        scan = icp.moved(self.submap(own).surfels, between(self.poses[new], np.zeros(3)))
        (score, start), (runner_up, _), *_ = target.search(scan, guess, metres, radians)
        match = target.align(scan, start)
        if (
            score < 0.3
            or runner_up > 0.85 * score
            or match.fit < (0.15 if score > 0.5 else 0.35)
            or match.loose is not None
        ):
            return None
        return self._loop(self._nearest(match.pose, visit), new, match)

    def _beside(self, key: int, n: int) -> NDArray[np.intp]:
        """The key scans up to `n` before and after one, in its segment."""
        numbers = np.arange(max(key - n, 0), min(key + n + 1, len(self.keys)))
        return numbers[self.segments[numbers] == self.segments[key]]

    def _loop(self, old: int, new: int, match: Match) -> Loop:
        information = np.linalg.inv(np.linalg.inv(match.information() + 0.01 * np.eye(3)) + _FLOOR)
        return Loop(old, new, between(self.poses[old], match.pose), information)

    def _error(self, loop: Loop) -> Doubles:
        """The step by which a loop would move its new key scan."""
        return between(self.poses[loop.new], compose(self.poses[loop.old], loop.step))

    def _agree(self, first: Loop, second: Loop) -> bool:
        """Whether the first loop, and the path since, put the second's key scan where the second does."""
        since = between(self.poses[first.new], self.poses[second.new])
        by_first = compose(compose(self.poses[first.old], first.step), since)
        off = between(by_first, compose(self.poses[second.old], second.step))
        return is_within(off, 0.25 + 0.03 * math.hypot(*since[:2]), 0.05)

    def _add(self, loops: list[Loop], *, optimize: bool) -> None:
        self.loops += loops
        for old, new, step, information in loops:
            self._graph.constraints.append(Constraint(old, new, to_matrices(step), information, loop=True))
            self._links.append((old, new, 1 + math.hypot(*step[:2])))
        if optimize:
            self._graph.optimize(tolerance=0.01)
            self.poses = from_matrices(np.array(self._graph.poses))


def _is_accurate(told: Doubles, matched: Doubles) -> bool:
    turns = np.diff(np.unwrap(told[:, 2] - matched[:, 2])[::_STRETCH])
    said, found = (np.hypot(*np.diff(poses[::_STRETCH, :2], axis=0).T) for poses in (told, matched))
    return len(turns) > 3 and bool(np.mean((np.abs(turns) < _ACCURATE) & (np.abs(said - found) < 0.1 * found)) > 0.5)
