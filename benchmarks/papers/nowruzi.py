"""Nowruzi et al., "PolarNet: Accelerated Deep Open Space Segmentation Using Automotive Radar in Polar Domain".

On simulated raw FMCW frames, or on a RadarHD folder, which has no Doppler; the paper's data set has no reader here.
To add a method, put a `DeepISM` in `METHODS`.
"""

from dataclasses import replace
from functools import partial

import numpy as np
from sklearn.base import clone

from benchmarks.common.experiment import Data, Experiment
from benchmarks.common.tasks import TASKS, Task, radarhd, simulated
from benchmarks.papers.network_sizes import sizes_and_rates
from ogm import DeepISM, FMCWChain, PolarGrid, labels, sim
from ogm.deep import Power

METHODS = {arch: DeepISM(arch, max_epochs=6) for arch in ("polarnet", "fcn_tiny", "fcn", "deeplabv3+")}
#: On range-azimuth input, and with Doppler.
PUBLISHED = {
    "polarnet": (0.842, 0.838),
    "fcn_tiny": (0.842, 0.831),
    "fcn": (0.840, 0.852),
    "deeplabv3+": (0.830, 0.836),
}
LOSSES = {"trained_weights": 0.842, "cross_entropy": 0.820, "lovasz": 0.829}
FAN = PolarGrid(azimuth=(-np.pi / 3, np.pi / 3), range=(0, 14), shape=(64, 128))


def data_of(run: Experiment, doppler: str) -> Data:
    if run.folder:
        task = replace(TASKS["radarhd"], scans=partial(radarhd, folder=run.folder), recipe=labels.Nowruzi())
        return run.data(replace(task, n_frames=1, max_frames=1, step=10, scored_step=10), in_memory=True)
    chain = FMCWChain.for_radar(sim.FMCWRadar(), doppler=doppler, field_of_view=FAN.azimuth)
    sensors = {"radar": sim.FMCWRadar(rate=1, process=chain), "lidar": sim.Lidar(rate=1)}
    return run.data(Task(scans=simulated(sensors, **run.drives(60, 9, 21)), grid=FAN, recipe=labels.Nowruzi()))


def means(models: list[DeepISM], data: Data) -> list[float]:
    return [data.scores(model).mean_iou for model in models]


if __name__ == "__main__":
    run = Experiment("nowruzi", __doc__)
    flat, cube = data_of(run, "max"), None if run.folder else data_of(run, "keep")
    title, tuned = max(run.baselines(flat, n_samples=90).items(), key=lambda item: item[1].best_score_)
    rows, fitted = [[f"{title}, the best hand-crafted", means([tuned], flat), None, None, None]], {title: [tuned]}
    for title, model in METHODS.items():
        fitted[title] = run.fit_all(model, flat)
        with_doppler = cube and means([run.fit(clone(model).set_params(encoder=Power(doppler="keep")), cube)], cube)
        rows.append([title, means(fitted[title], flat), with_doppler, *PUBLISHED.get(title, (None, None))])
    run.table("main", ["Method", "Range-azimuth", "With Doppler", "Published", "Published, with Doppler"], rows)
    run.comparison("sample", flat, {title: models[0] for title, models in fitted.items()})

    others = {loss: clone(METHODS["polarnet"]).set_params(criterion=loss) for loss in list(LOSSES)[1:]}
    by_loss = {"trained_weights": fitted["polarnet"][0]} | {loss: run.fit(m, flat) for loss, m in others.items()}
    rows = ([loss, means([model], flat), LOSSES[loss]] for loss, model in by_loss.items())
    run.table("losses", ["Loss", "Mean IoU", "Published"], rows)
    run.table("sizes", *sizes_and_rates(rounds=1 if run.quick else 15))
