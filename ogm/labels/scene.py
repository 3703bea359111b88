"""The static obstacles of a stretch of a drive, gathered from many sweeps."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.labels import count_clear_views
from ogm.labels.cells import edges_of
from ogm.labels.returns import Returns
from ogm.labels.sectors import first_and_last, full_turn
from ogm.labels.shapes import centres_of, concave_hull, keys_of, thinned

#: Returns are counted in squares of this side (metres), so that a threshold means the same on every grid.
SUPPORT = 0.4
#: Further away (metres), a lidar's layers pass over and under low obstacles, so not seeing one proves nothing.
_TRUSTED_RANGE = 20.0
_CLEAR_MARGIN = 0.5
#: Sweeps further apart (metres) are not taken to be joined by a straight drive.
_MAX_STRIDE = 10.0
#: Ground is rough if its returns reach on average so many metres into the band, and if for each sweep in which they
#: do, so many see only ground.
_ROUGH, _BARE_SHARE = 0.2, 0.5
_SECTORS = full_turn(360)


class View(NamedTuple):
    """One sweep in the world frame. `static` picks those of its obstacles that are not known to move.

    `height` is the sensor's above the ground in metres; 0 if it saw no ground.
    """

    origin: NDArray[np.float64]
    height: float
    returns: Returns
    static: NDArray[np.bool_]


class Scene:
    """Gathers sweeps. It keeps only the squares that hold something, so a long road costs no more than a bend.

    Obstacles are placed to within `detail` metres.
    """

    def __init__(self, views: Iterable[View], detail: float, hull_radius: float) -> None:
        self._detail, self._hull_radius = SUPPORT / np.ceil(SUPPORT / detail), hull_radius
        points, squares, counts, tops, bare, seen, origins, heights, clear, blind = zip(
            *map(self._summary, views), strict=True
        )
        self._points = centres_of(np.unique(np.concatenate(points)), self._detail)
        self._squares, square = np.unique(np.concatenate(squares), return_inverse=True)
        self._n_sweeps, self._n_points = np.bincount(square), np.bincount(square, np.concatenate(counts))
        self._tops = np.bincount(square, np.concatenate(tops)) / self._n_sweeps
        self._bare, self._blind = np.sort(np.concatenate(bare)), np.array(blind, np.float64)
        self._seen, self._origins, self._clear = np.concatenate(seen), np.array(origins), np.array(clear)
        # A vehicle is about as wide as its lidar is high.
        self._half_width = min(float(np.median(heights)), 2.0) / 2

    def obstacles(self, min_points: int, min_sweeps: int, persistence: float, lowest: float) -> NDArray[np.float64]:
        """Where enough returns from enough sweeps lie, (n, 2).

        Places that too many other sweeps saw past are left out, and so is the vehicle's own track. So is tall
        grass, which reaches little above `lowest`, and in only some of the sweeps that see it.
        """
        square = np.searchsorted(self._squares, keys_of(self._points, SUPPORT))
        n_bare = np.searchsorted(self._bare, self._squares, "right") - np.searchsorted(self._bare, self._squares)
        rough = (self._tops < lowest + _ROUGH) & (n_bare > _BARE_SHARE * self._n_sweeps)
        enough = ((self._n_points >= min_points) & (self._n_sweeps >= min_sweeps) & ~rough)[square]
        points, hits = self._points[enough], self._n_sweeps[square[enough]]
        misses = count_clear_views(
            points, self._tops[square[enough]], self._origins, self._clear, self._blind, _CLEAR_MARGIN
        )
        points = points[hits >= persistence * (hits + misses)]
        return points[~self._driven_over(points)]

    def outline(self) -> NDArray[np.float64]:
        """The edges of the concave hull of all that the teacher saw."""
        return edges_of(concave_hull(thinned(self._seen, self._hull_radius / 4), self._hull_radius))

    def _driven_over(self, xy: NDArray[np.float64]) -> NDArray[np.bool_]:
        from scipy.spatial import KDTree

        strides = np.diff(self._origins, axis=0)
        joined = np.linalg.norm(strides, axis=1) <= _MAX_STRIDE
        if not (self._half_width and joined.any()):
            return np.zeros(len(xy), dtype=bool)
        track = self._origins[:-1][joined] + np.linspace(0, 1, 21)[:, None, None] * strides[joined]
        return np.isfinite(KDTree(track.reshape(-1, 2)).query(xy, distance_upper_bound=self._half_width)[0])

    def _summary(self, view: View) -> tuple[Any, ...]:
        points, point = np.unique(keys_of(view.returns.xy[view.static], self._detail), return_inverse=True)
        squares, square = np.unique(keys_of(centres_of(points, self._detail), SUPPORT), return_inverse=True)
        counts, tops = np.bincount(square[point]), np.zeros(len(squares), np.float32)
        np.maximum.at(tops, square[point], np.nan_to_num(view.returns.heights[view.static]))
        ground = keys_of(view.returns.xy.compress(view.returns.ground, axis=0), SUPPORT)
        bare = np.setdiff1d(ground, squares)
        rays = _clear_ranges(view), _blind_zone(view)
        return points, squares, counts, tops, bare, self._footprint(view), view.origin, view.height, *rays

    def _footprint(self, view: View) -> NDArray[np.float64]:
        """Points that span what the sweep saw."""
        step = self._hull_radius / 4
        xy = thinned(view.returns.xy, step)
        if len(xy) and not view.returns.ground.any():  # A laser has no returns from the floor that its beams cross.
            reach = np.linalg.norm(xy - view.origin, axis=1).max()
            shares = np.linspace(0, 1, min(int(reach / step) + 2, 100))
            xy = thinned((view.origin + shares[::-1, None, None] * (xy - view.origin)).reshape(-1, 2), step)
        return np.vstack([xy, view.origin])


def _clear_ranges(view: View) -> NDArray[np.float32]:
    """How far a sweep saw nothing in each sector and both its neighbours."""
    xy = view.returns.xy - view.origin
    first, _ = first_and_last(xy.compress(view.returns.obstacle, axis=0), _SECTORS)
    _, last = first_and_last(xy.compress(view.returns.ground, axis=0), _SECTORS)
    clear = np.minimum(np.nan_to_num(np.where(np.isnan(first), last, first)), _TRUSTED_RANGE)
    return np.min([np.roll(clear, shift) for shift in (-1, 0, 1)], axis=0).astype(np.float32)


def _blind_zone(view: View) -> tuple[float, float]:
    """The sensor's height, and the range at which its lowest beam meets the ground; zeros if it saw none."""
    ranges = np.hypot(*(view.returns.xy.compress(view.returns.ground, axis=0)[::16] - view.origin).T)
    return (view.height, float(np.partition(ranges, len(ranges) // 50)[len(ranges) // 50])) if len(ranges) else (0, 0)
