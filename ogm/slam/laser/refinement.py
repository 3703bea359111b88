"""The last step: finding the scans that fit nowhere, and matching the others against all visits of their place."""

from collections.abc import Iterable
from itertools import groupby, islice

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ogm.core.threads import ordered_map
from ogm.slam.laser.loops import KeyGraph
from ogm.slam.laser.odometry import Step
from ogm.slam.laser.submap import FINE
from ogm.slam.planar import Doubles, compose
from ogm.slam.visibility import Views

# The match is against this many key scans, and is pulled to its start as by one return.
_N_NEAREST, _STIFFNESS = 40, np.ones(3)
# A scan is lost if less than this share of it fits, and it sees through that share of so many key scans before it.
_POOR_FIT, _SEEN_THROUGH, _N_BEFORE = 0.5, 0.4, 10


def refined(
    graph: KeyGraph, steps: list[Step], scans: Iterable[Doubles], threads: int
) -> tuple[Doubles, NDArray[np.bool_]]:
    """The pose of each scan, which comes as surfels, and whether it is lost."""
    usable = _usable_keys(graph)
    tree = KDTree(graph.poses[usable, :2])

    def refine(group: list[tuple[Step, Doubles]]) -> list[tuple[Doubles, bool]]:
        key = max(group[0][0].key, 0)
        nearest = np.atleast_1d(tree.query(graph.poses[key, :2], min(_N_NEAREST, len(usable)))[1])
        submap, before, found = graph.submap(usable[nearest]), usable[usable <= key][-_N_BEFORE:], []
        for step, scan in group:
            start = compose(graph.poses[key], step.pose)
            match = submap.align(scan, start, FINE, _STIFFNESS)
            pose, lost = match.pose if match.fit > 0.3 else start, step.lost or key != before[-1]
            if match.fit < _POOR_FIT and not lost:
                views = Views([*(graph.keys[k].surfels for k in before), scan], np.vstack([graph.poses[before], pose]))
                lost = _sees_through(views, len(before), np.arange(len(before)))
            found.append((pose, lost))
        return found

    by_key = (group for _, group in groupby(zip(steps, scans, strict=True), lambda pair: pair[0].key))
    groups = (part for group in by_key for part in _in_parts(group))
    poses, lost = zip(*(each for found in ordered_map(refine, groups, threads) for each in found), strict=True)
    return np.array(poses), np.array(lost)


def _in_parts(scans: Iterable[tuple[Step, Doubles]]) -> Iterable[list[tuple[Step, Doubles]]]:
    """A few at a time, since a laser that waits has any number of scans to one key scan."""
    return iter(lambda: list(islice(scans, 100)), [])


def _usable_keys(graph: KeyGraph) -> NDArray[np.intp]:
    """The key scans, without runs that would erase what came before, as when the laser is lifted above low walls.

    The scans of such a run may well fit each other, so only the first must fit poorly.
    """
    views, usable = Views([key.surfels for key in graph.keys], graph.poses), [0]
    for number, key in enumerate(graph.keys[1:], 1):
        in_doubt = key.fit < _POOR_FIT or usable[-1] != number - 1
        if not (in_doubt and _sees_through(views, number, np.array(usable[-_N_BEFORE:]))):
            usable.append(number)
    return np.array(usable)


def _sees_through(views: Views, viewer: int, others: NDArray[np.intp]) -> bool:
    on, through = views.tally(np.full(len(others), viewer), others).sum(axis=1)
    return bool(through > _SEEN_THROUGH * max(on + through, 10 * len(others)))
