"""Small scenes for tests."""

import numpy as np

from ogm import Delta, Grid, LogOddsBayesFilter, Measurement, OccupancyMap, Pose, Scan

HIT, MISS = 0.847298, -0.405465
TEN = Grid(x=(0, 10), y=(0, 10), resolution=1.0)


def beam(*ranges, time=0.0, range_max=5):
    """Beams along +x from the middle of cell (0, 0)."""
    return Scan.from_ranges(ranges, [0.0] * len(ranges), Pose(0.5, 0.5), time, range_min=0.1, range_max=range_max)


def on_ten(scans, **delta):
    """The log-odds of scans on 10 x 10 cells of 1 m."""
    return LogOddsBayesFilter(Delta(**delta)).map(scans, into=OccupancyMap(TEN)).log_odds


def first_row(*values):
    expected = np.zeros(TEN.shape)
    expected[0, : len(values)] = values
    return expected


def random_scans(seed, n_scans=5, n_points=20, reach=6.0, **names):
    """Scans in general position: no ray ends on a cell's edge or meets a corner."""
    rng = np.random.default_rng(seed)
    return [
        Scan(rng.uniform(-reach, reach, (n_points, 2)), Pose(*rng.uniform(-4, 4, 3)), 0.1 * i, **names)
        for i in range(n_scans)
    ]


class MarksReturns:
    """A user's model, with no base class."""

    def __init__(self, n_frames=1):
        self.n_frames = n_frames
        self.windows = []

    def measure(self, window, like):
        self.windows.append([scan.time for scan in window])
        mass = np.zeros((*like.shape, 3))
        mass[..., 2] = 1
        points = np.concatenate([scan.world_points() for scan in window])
        rows, columns = like.cell_at(points[like.contains(points)]).T
        mass[rows, columns] = 0, 0.4, 0.6
        return Measurement(mass, like, Pose())
