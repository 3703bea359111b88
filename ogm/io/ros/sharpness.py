"""Settling what a bag leaves open by how well the scans agree with each other.

Robots republish a laser's scans with corrected stamps, under any name. Drivers stamp any beam of a sweep, and list the
beams in either order. And many bags do not say which way a laser faces.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from ogm.core.pose import Pose
from ogm.core.scan import Scan
from ogm.io.ros.deskew import deskewed, sweep_motion
from ogm.io.ros.frames import Route
from ogm.io.ros.index import Index
from ogm.io.ros.loader import Track, loader_of

_CELL = 0.05
#: The sample is a few runs of scans, since only scans that see the same walls can disagree about them.
_N_RUNS, _RUN = 4, 32
#: Or it is so many pairs of scans, with so many returns of each second one.
_N_PAIRS, _N_RETURNS = 24, 100
#: A turn counts as the way that it moves a wall at this many metres.
_LEVER = 3.0
#: The ways in which lasers are usually mounted, as roll and yaw, the likeliest first.
MOUNTINGS = [(roll, yaw) for roll in (0, math.pi) for yaw in (0, math.pi, math.pi / 2, -math.pi / 2)]


def sharpest(index: Index, copies: dict[str, list[Track]]) -> str:
    """The first topic, unless another puts as many returns into clearly fewer cells."""
    first = next(iter(copies))
    if len(copies) == 1:
        return first
    spreads = {name: spread(index, tracks) for name, tracks in copies.items()}
    cells, size = spreads[first]
    # A filtered or thinned copy also fills fewer cells.
    better = {name: n for name, (n, its) in spreads.items() if n < 0.9 * cells and np.allclose(its, size, rtol=0.03)}
    return min(better, key=better.__getitem__, default=first)


def spread(index: Index, tracks: list[Track]) -> tuple[int, tuple[int, int]]:
    """How many cells a sample's returns fill; and the counts of those returns and of all scans."""
    loader = loader_of(index, tracks)
    n = len(loader.order)
    starts = np.linspace(0, max(n - _RUN, 0), _N_RUNS).astype(int)
    sample = np.unique(starts[:, None] + np.arange(min(_RUN, n)))
    # A damaged scan is reported if it is ever asked for.
    points = [
        scan.world_points()[:: len(scan.points) // 4000 | 1, :2]
        for scan in loader.stream(sample)
        if isinstance(scan, Scan)
    ]
    cells = np.floor(np.concatenate(points or [np.empty((0, 2))]) / _CELL)
    return len(np.unique(cells[:, 0] + 1j * cells[:, 1])), (len(cells), n)


def sharpest_sweep(
    index: Index, track: Track, route: Route, sweeps: Sequence[tuple[float, float] | None]
) -> tuple[float, float] | None:
    """The first of `sweeps`, the times of a laser's first and last beam, under which its scans agree as under any."""
    longest = max(abs(time) for sweep in sweeps for time in sweep or ())
    rows, lag = np.unique(np.linspace(0, len(track.times) - 1, 1000).astype(int)), max(1, round(0.4 / track.period))
    rows = rows[rows + lag < len(track.times)]
    if not len(rows):
        return sweeps[0]
    knots = (-longest, -longest / 2, longest / 2, longest)
    pairs = np.column_stack([rows, rows + lag])
    one, other = (sweep_motion(route, track.times[own], [longest])[:, 0] * np.repeat([1, _LEVER], 3) for own in pairs.T)
    # A wrong stamp shows where the motion changes, and a wrong order wherever the sensor moves.
    telling = np.linalg.norm(one - other, axis=1) + np.linalg.norm(one, axis=1) / 3
    pairs = _most_telling(pairs, telling, 0.01)
    scans = _load_pairs(index, replace(track, sweep=(0, 1), motion=None), pairs)
    if len(scans) < 6:
        return sweeps[0]
    motions = sweep_motion(route, np.array([scan.time for scan in scans]), knots)
    firsts, lasts = np.array([sweep or (0, 0) for sweep in sweeps], np.float64).T[:, :, None]
    clouds = []
    for number, (scan, motion) in enumerate(zip(scans, motions, strict=True)):
        some = slice(None, None, _step(scan.points) if number % 2 else 1)
        delays = firsts + (lasts - firsts) * np.asarray(scan.point_times)[some]
        points = deskewed(np.tile(scan.points[some], (len(sweeps), 1)), delays.ravel(), knots, motion)
        clouds.append(scan.known_pose().apply(points).reshape(len(sweeps), -1, 2))
    costs = [_disagreement(list(own), 0.1) for own in zip(*clouds, strict=True)]
    return sweeps[_first_as_good(costs, 0.002, 1)]


def sharpest_mounting(index: Index, track: Track) -> tuple[float, float]:
    """The first of `MOUNTINGS` under which a laser's scans agree as under any. The track has the body's poses."""
    assert track.world_from_sensor is not None
    poses = track.world_from_sensor
    steps = np.linalg.norm(np.diff(poses[:, :3], axis=0), axis=1)
    steps += 2 * _LEVER * np.arccos(np.abs(np.einsum("ij,ij->i", poses[1:, 3:], poses[:-1, 3:])).clip(0, 1))
    way = np.r_[0, np.cumsum(steps)]
    rows = np.unique(np.searchsorted(way, np.linspace(0, way[-1], _N_PAIRS + 1)[:-1]))
    pairs = np.column_stack([rows, np.searchsorted(way, way[rows] + 0.6)])
    scans = _load_pairs(index, replace(track, sweep=None), pairs[pairs[:, 1] < len(way)])
    if len(scans) < 6:
        return MOUNTINGS[0]
    mountings = [Pose(roll=roll, yaw=yaw) for roll, yaw in MOUNTINGS]
    costs = [_disagreement([(s.known_pose() @ each).apply(s.points) for s in scans], 0.3) for each in mountings]
    return MOUNTINGS[_first_as_good(costs, 0.02, 2.5)]


def _most_telling(pairs: NDArray[np.intp], scores: NDArray[np.float64], least: float) -> NDArray[np.intp]:
    """The best pair of each stretch of those whose score counts."""
    rows = np.flatnonzero(scores > max(least, np.quantile(scores, 0.5) * 0.99))
    return pairs[[part[np.argmax(scores[part])] for part in np.array_split(rows, _N_PAIRS) if len(part)]]


def _load_pairs(index: Index, track: Track, pairs: NDArray[np.intp]) -> list[Scan]:
    """The scans of those pairs of rows in which both have some returns, one pair after the other."""
    loader, rows = loader_of(index, [track]), np.unique(pairs)
    loaded = dict(zip(rows.tolist(), loader.stream(np.argsort(loader.order[:, 1])[rows]), strict=True))
    usable = {row: scan for row, scan in loaded.items() if isinstance(scan, Scan) and len(scan.points) >= 20}
    return [usable[row] for pair in pairs.tolist() if usable.keys() >= set(pair) for row in pair]


def _step(points: NDArray[np.float64]) -> int:
    """Which returns of a pair's second scan are compared."""
    return math.ceil(len(points) / _N_RETURNS)


def _disagreement(clouds: list[NDArray[np.float64]], cap: float) -> NDArray[np.float64]:
    """For each pair of (n, 2) clouds, the mean distance from the second's points to the first's walls, up to `cap`.

    Unlike a count of cells, it does not depend on how the walls lie to the grid.
    """
    costs = []
    for walls, points in zip(clouds[::2], clouds[1::2], strict=True):
        points = points[:: _step(points)]
        distances, nearest = KDTree(walls, balanced_tree=False).query(points)
        along = walls[np.minimum(nearest + 2, len(walls) - 1)] - walls[np.maximum(nearest - 2, 0)]
        offsets, lengths = points - walls[nearest], np.maximum(np.linalg.norm(along, axis=1), 1e-9)
        across = np.abs(along[:, 0] * offsets[:, 1] - along[:, 1] * offsets[:, 0]) / lengths
        costs.append(np.where(distances < 2 * cap, np.minimum(across, cap), cap).mean())
    return np.array(costs)


def _first_as_good(costs: list[NDArray[np.float64]], margin: float, n_errors: float) -> int:
    """The first that is not worse than the best by more than both `margin` metres and so many standard errors."""
    best = min(costs, key=np.mean)
    excess = [cost - best for cost in costs]
    bounds = [max(margin, n_errors * each.std(ddof=1) / math.sqrt(len(each))) for each in excess]
    return next(number for number, each in enumerate(excess) if each.mean() <= bounds[number])
