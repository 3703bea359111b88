"""The recommended model against the published network of Prabhakara et al., on RadarHD's own measure.

The network learns where the lidar has a return, in all of the half plane. How its probabilities become points is
chosen on the validation trajectories. Each test trajectory is scored from its 41st frame on, as the authors do.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter1d

from benchmarks.common.experiment import Data, Experiment
from benchmarks.common.recommended import FOR_IMAGES, changed
from benchmarks.common.tasks import TASKS, radarhd
from ogm import DeepISM, Grid, PolarGrid, labels, metrics, read_scans
from ogm.deep import Probit

POLAR = PolarGrid(azimuth=(-np.pi / 2, np.pi / 2), range=(0, 10.8), shape=(80, 128))
#: The authors' image, whose pixels are the points that they measure. Ours are square, and theirs within 0.2 % of that.
PIXELS = Grid(x=(0, 10.8), y=(-10.8, 10.8), resolution=10.8 / 256)
NETWORK = changed(FOR_IMAGES, head=Probit(unknown_above=1e6), n_frames=12, max_epochs=14)
#: The least probability of a point; how many cells to each side along its ray it must be the peak of; and the least
#: probability with which a ray's best cell is a point too.
READINGS = list(product((0.15, 0.2, 0.3, 0.4, 0.5), (0, 1), (0.05, 0.12, 1)))
PUBLISHED = ["The authors' predictions", 0.339, 0.212]


@dataclass(frozen=True)
class Returns(labels.Recipe):
    """Occupied where the lidar's scan of the same time has a return, and else free."""

    def label(self, scan: Any, teacher: Any, grid: Any) -> np.ndarray:
        cells, (lidar,) = np.zeros(grid.shape, np.uint8), teacher.near(scan)
        cells[*grid.cell_at(lidar.points[grid.contains(lidar.points)]).T] = 1
        return cells


def as_pixels(points: np.ndarray) -> np.ndarray:
    cells = PIXELS.cell_at(points[PIXELS.contains(points)])
    return PIXELS.centre_of(np.column_stack(np.divmod(np.unique(cells @ (256, 1)), 256)))


def points_of(probability: np.ndarray, least: float, reach: int, least_best: float) -> np.ndarray:
    kept = (probability >= least) & (probability == maximum_filter1d(probability, 2 * reach + 1))
    kept |= probability >= np.maximum(probability.max(axis=1, keepdims=True), min(least_best, probability.max()))
    across = np.array([(-1 / 3, 0), (0, 0), (1 / 3, 0)])  # A far cell is several pixels wide.
    return as_pixels(POLAR.centre_of((np.argwhere(kept)[:, None] + across).reshape(-1, 2)))


def frames(run: Experiment, data: Data, part: str, network: DeepISM, every: int) -> list[tuple]:
    """The trajectory, the lidar's pixels and the network's probabilities."""
    lidar = read_scans(run.folder, sensor="lidar")
    number = {key: k for k, key in enumerate(zip(lidar.drives, lidar.times, strict=True))}
    windows = data.part(part, network.n_frames)[0][::every]
    truths = (as_pixels(lidar[number[window[-1].drive, window[-1].time]].points) for window in windows)
    return [(w[-1].drive, t, network.predict_proba([w])[0]) for w, t in zip(windows, truths, strict=True) if len(t)]


def distances(cases: list[tuple], reading: tuple) -> np.ndarray:
    """Each frame's Chamfer and modified Hausdorff distance."""
    pairs = ((truth, points_of(probability, *reading)) for _, truth, probability in cases)
    return np.array([(metrics.chamfer_distance(*pair), metrics.modified_hausdorff_distance(*pair)) for pair in pairs])


if __name__ == "__main__":
    run = Experiment("radarhd", __doc__, needs_folder=True)
    task = replace(TASKS["radarhd"], scans=partial(radarhd, folder=run.folder), grid=POLAR, recipe=Returns())
    data = run.data(replace(task, step=3, scored_step=1), in_memory=True)
    network = run.fit(NETWORK, data)
    tuning = frames(run, data, "validation", network, every=6)
    reading = min(READINGS, key=lambda each: np.median(distances(tuning, each), axis=0).sum())
    print("Read as", reading, "which on the validation frames gives", np.median(distances(tuning, reading), axis=0))
    cases = frames(run, data, "test", network, every=1)
    found, by_kind = distances(cases, reading), defaultdict(list)
    for (drive, *_), pair in zip(cases, found, strict=True):
        number = int(drive.partition("_")[2])
        by_kind["117 to 139" if number < 200 else "227 to 246" if number < 247 else "247 to 250"].append(pair)
    rows = [PUBLISHED, [f"Ours, on {len(cases):,} frames", *np.median(found, axis=0)]]
    rows += [[f"Ours, on trajectories {kind}", *np.median(pairs, axis=0)] for kind, pairs in by_kind.items()]
    run.table("distances", ["", "Median Chamfer (m)", "Median modified Hausdorff (m)"], rows)
