"""How much each return and each line of sight counts, when `Gaussian` pools seconds of scans from several radars.

The constants were chosen on simulated radars of many makes and on scene-0523 of nuScenes.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ogm.core.grid import Grid, in_cells
from ogm.core.lattice import Lattice
from ogm.core.scan import Scan
from ogm.kernels import spread

#: Metres. Nearer by, false returns fall thickly on few cells. Further out, returns lie less exactly.
_NEAR, _FAR = 10.0, 30.0
#: Returns confirm one another within squares of this many metres a side.
_SQUARE = 1.0
#: A return counts half if its square has this many returns for each scan of a sensor.
_HALF_CONFIRMED = 0.3
#: The least that the weights are divided by, so that a few stray returns make no obstacles.
_LEAST_DENSITY = 0.4
_GAIN = 6.5
#: No Gaussian is narrower than this many metres, or fine cells would leave gaps in a wall.
_LEAST_WIDTH = 0.12

#: A line of sight counts half at the first of these metres, and ends at the second.
_HALF_SIGHT, _SIGHT = 17.0, 50.0
_VIEWS, _RETURNS_IN_A_VIEW = 4, 60

#: The level of false returns is twice the upper quartile of the density in the cells that are so well in sight.
_WELL_SEEN, _CLUTTER_CELL = 0.2, 0.5

#: A window counts in full if the sensors travel so many metres in it. Past the second, a cell is in sight for less
#: than a window, which is made up for.
_LEAST_TRAVEL, _MOST_TRAVEL = 2.0, 20.0
#: What is left of the evidence for occupied and for free while the sensors stand.
_STANDING = (0.25, 0.07)


class PooledWindow:
    """The posed scans of a window, and for each of its `views` the scan, the free range by azimuth and the share."""

    def __init__(self, scans: list[Scan], sight_lines: list[tuple[Scan, NDArray[np.float64], float]]) -> None:
        sensors, points = _by_sensor(scans), [scan.world_points()[:, :2] for scan in scans]
        self._origins = np.array([scan.known_pose().matrix[:2, 3] for scan in scans])
        self._xy = np.concatenate(points)
        self._rays = self._xy - np.repeat(self._origins, list(map(len, points)), axis=0)
        self._weights = _weights(self._xy, np.hypot(*self._rays.T), len(scans) / len(sensors))
        self._sight_lines, self._travel = sight_lines, _travel(sensors)

    def evidence(self, grid: Grid, *sigmas: float) -> tuple[NDArray[np.intp], NDArray[np.float32], NDArray[np.float32]]:
        """The flat indices of the cells with evidence, and the shares of a window's most for occupied and for free.

        A radar that stands misses the same obstacles again and again, which says nothing new.
        """
        density, sight, clutter = self._density(grid, sigmas), self._sight(grid), self._clutter(sigmas)
        cells = np.flatnonzero((density > clutter) | (sight > 0))
        occupied = -np.expm1(np.minimum(clutter - density.take(cells), 0))
        free = np.minimum(sight.take(cells) * max(self._travel / _MOST_TRAVEL, 1), 1)
        shares = np.clip(self._travel / _LEAST_TRAVEL, _STANDING, 1).astype(np.float32)
        return cells, shares[0] * occupied, shares[1] * free

    def _density(self, grid: Grid, sigmas: tuple[float, ...]) -> NDArray[np.float32]:
        density, step = np.zeros(grid.shape, np.float32), grid.resolution
        widths = sigmas[0] / step, float(sigmas[1]), _LEAST_WIDTH / step
        spread.add_weighted(density, in_cells(self._xy, grid), self._rays / step, self._weights, widths)
        return density

    def _sight(self, grid: Grid) -> NDArray[np.float32]:
        """The share of the time for which each cell was in a line of sight, summed over the sensors."""
        seen, step = np.zeros(grid.shape, np.float32), grid.resolution
        for scan, limits, share in self._sight_lines:
            x, y = in_cells(scan.known_pose().matrix[:2, 3], grid)
            spread.add_sight(seen, (x, y), np.minimum(limits, _SIGHT) / step, share, _HALF_SIGHT / step)
        return seen

    def _clutter(self, sigmas: tuple[float, ...]) -> float:
        """The density that false returns reach. It has cells of its own, so that a map's bounds do not change it."""
        lattice, middle = Lattice(_CLUTTER_CELL), self._origins[len(self._origins) // 2]
        grid = lattice.grid_of(lattice.box_around([middle - _SIGHT, middle + _SIGHT]))
        in_sight = self._density(grid, sigmas)[self._sight(grid) > _WELL_SEEN]
        return 2 * float(np.percentile(in_sight, 75)) if len(in_sight) else 0.0


def views(scans: list[Scan]) -> list[tuple[Scan, float]]:
    """The few scans whose lines of sight count, each with its share of its sensor's time.

    They are thinned, or a dense radar's false returns would block every line of sight.
    """
    return [
        (own[number].select(_evenly(len(own[number].points), _RETURNS_IN_A_VIEW)), 1 / min(len(own), _VIEWS))
        for own in _by_sensor(scans)
        for number in _evenly(len(own), _VIEWS)
    ]


def _weights(xy: NDArray[np.float64], ranges: NDArray[np.float64], n_scans: float) -> NDArray[np.float64]:
    """The weight of each return, given how many scans a sensor took.

    The weights are relative to the usual density of returns on an obstacle. So giving each scan ten times changes
    little, and a dense radar's lone return counts for little.
    """
    if not len(xy):
        return np.empty(0)
    weights = (ranges + 0.5) / (ranges + 0.5 + _NEAR) / (1 + (np.minimum(ranges, 1e6) / _FAR) ** 2)
    squares = np.floor(xy / _SQUARE)
    _, square, counts = np.unique(squares[:, 0] + 1j * squares[:, 1], return_inverse=True, return_counts=True)
    density = math.exp(np.average(np.log(np.bincount(square, weights)[square]), weights=weights))
    confirmed = counts / (counts + _HALF_CONFIRMED * n_scans)
    return _GAIN * weights * confirmed[square] / max(density, _LEAST_DENSITY)


def _travel(sensors: list[list[Scan]]) -> float:
    """The most metres that a sensor moved, with a radian of turning as `_NEAR` metres. Lone scans count in full."""
    steps = [own[0].known_pose().inverse() @ own[-1].known_pose() for own in sensors if len(own) > 1]
    return max((math.hypot(step.x, step.y) + _NEAR * abs(step.yaw) for step in steps), default=_LEAST_TRAVEL)


def _by_sensor(scans: list[Scan]) -> list[list[Scan]]:
    return [[scan for scan in scans if scan.sensor == name] for name in dict.fromkeys(scan.sensor for scan in scans)]


def _evenly(n: int, most: int) -> NDArray[np.intp]:
    return np.linspace(0, n - 1, min(n, most)).round().astype(np.intp)
