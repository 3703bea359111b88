"""Small recordings whose labels can be worked out by hand."""

import numpy as np

from ogm import Grid, Pose, Scan, labels

AHEAD = Grid(x=(0, 12), y=(-4, 4), resolution=0.5)


def wall(x, y=(-6, 6)):
    """Points every 2 cm across the way."""
    along = np.arange(*y, 0.02) + 0.01
    return np.column_stack([np.full(len(along), x), along])


def approach(n=6, drive=None, x=8.25, start=0.0):
    """A radar and a laser that move 0.5 m a frame towards a wall."""
    scans = []
    for frame in range(n):
        pose, time = Pose(x=0.5 * frame), start + 0.1 * frame
        points = wall(x - pose.x)
        scans.append(Scan(points[::25], pose, time, sensor="radar", drive=drive))
        scans.append(Scan(points, pose, time, sensor="laser", drive=drive))
    return scans


def dataset(recording, **options):
    return labels.make_dataset(recording, **{"sensor": "radar", "teacher": "laser", "grid": AHEAD} | options)


def one_label(points, recipe, grid=AHEAD, **of_the_radar):
    """The label of a single frame with no pose."""
    scans = [Scan([[1, 0]], None, sensor="radar", **of_the_radar), Scan(points, None, sensor="laser")]
    return dataset(scans, recipe=recipe, grid=grid, cache=False)[1][0]


def at(label, grid, *xy):
    """The labels at some positions."""
    return label[tuple(grid.cell_at(xy).T)].tolist()
