"""Van Kempen et al., "Data-Driven Occupancy Grid Mapping using Synthetic and Real-World Data".

Model A learns from the simulator's materials and model B from boxes; box-made labels score both. Given a nuScenes
folder, B learns from that and both are scored on its real lidar. To add a method, put a sensor model in `METHODS`.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import clone

from benchmarks.common.experiment import Data, Experiment
from benchmarks.common.tasks import DENSE, TASKS, recorded, simulated
from ogm import Cell, DeepISM, Pose, labels, sim
from ogm.deep import Cloud, losses

NETWORK = DeepISM("pillars", encoder=Cloud(min_range=0), fusion=None, max_epochs=6)
#: In box-made labels only the road's edge is static, which is too rare to be learned in a short run without a weight.
WEIGHTED = clone(NETWORK).set_params(criterion=losses.Evidential(kl_weight=0, occupied_weight=15, revival=0.15))
#: Each with the labels that it learns from.
METHODS = {"A: materials": (NETWORK, "materials"), "B: boxes": (WEIGHTED, "boxes")}
STATES = ("Free", "Static", "Dynamic", "Occupied")
HEADER = ["Model", *(f"{state}: {score}" for state in STATES for score in ("precision", "recall"))]
PUBLISHED = [
    ["A, published", 0.98, 0.34, 0.06, 0.44, 0.55, 0.64, 0.23, 0.73],
    ["B, published", 0.99, 0.71, 0.33, 0.45, 0.85, 0.82, 0.64, 0.72],
]
USUAL = sim.Lidar(rate=2)
#: As a Velodyne VLP-32C, whose layers crowd round the horizon, on a higher roof.
_LAYERS = np.radians(
    [-25, -15.6, -11.3, -8.8, -7.3, -6.1, -5.3, -4.7, *np.linspace(-4, 1.67, 18), 2.3, 3.3, 4.7, 7, 10.3, 15]
)
OTHER = sim.Lidar(
    rate=2, elevations=tuple(_LAYERS.tolist()), mounting=Pose(x=USUAL.mounting.x, z=USUAL.mounting.z + 0.3)
)


def data_of(run: Experiment, made_from: str, lidar: sim.Lidar) -> Data:
    teacher = {"teacher": replace(DENSE, mounting=lidar.mounting)} if made_from == "materials" else {}
    task = replace(TASKS["sim_lidar"], scans=simulated({"lidar": lidar} | teacher, **run.drives(54, 6, 18)))
    return run.data(task if teacher else replace(task, teacher="lidar", recipe=labels.VanKempenBoxes()))


def precision_and_recall(model: Any, data: Data) -> np.ndarray:
    """Of `STATES` in turn, over the cells whose state is known. A mass above 0.5 claims its state."""
    counts = np.zeros((3, len(STATES)))
    for window, truth in zip(*data.part("test"), strict=True):
        answer, known = model.measure(window, data.grid), (truth != Cell.UNKNOWN) & (truth != Cell.IGNORE)
        free, occupied, _ = answer.mass[known].T
        dynamic = 0 * free if answer.dynamic is None else answer.dynamic[known]
        said = np.stack([free, occupied - dynamic, dynamic, occupied]) > 0.5
        true = np.stack([truth[known] == cell for cell in (Cell.FREE, Cell.OCCUPIED, Cell.DYNAMIC)])
        true = np.vstack([true, ~true[0]])
        counts += [(said & true).sum(axis=1), said.sum(axis=1), true.sum(axis=1)]
    return (counts[0] / counts[1:].clip(1)).T.ravel()


def rows_of(fitted: dict[str, list[Any]], data: Data) -> list[list[Any]]:
    return [
        [title, *np.transpose([precision_and_recall(model, data) for model in models]).tolist()]
        for title, models in fitted.items()
    ]


if __name__ == "__main__":
    run = Experiment("van_kempen", __doc__)
    data = {made_from: data_of(run, made_from, USUAL) for made_from in ("materials", "boxes")}
    if run.folder:
        scans = recorded(run.folder, ["lidar"], sweeps=False)
        real = replace(data["boxes"].task, scans=scans, real=True, step=1, scored_step=1)
        data["boxes"] = run.data(real)
    fitted = {title: run.fit_all(model, data[made_from]) for title, (model, made_from) in METHODS.items()}
    run.table("main", HEADER, rows_of(fitted, data["boxes"]) + PUBLISHED)
    run.comparison("sample", data["boxes"], {title: models[0] for title, models in fitted.items()})
    if not run.folder:
        fitted["A, simulated anew"] = [run.fit(NETWORK, data_of(run, "materials", OTHER))]
        run.table("other_lidar", HEADER, rows_of(fitted, data_of(run, "boxes", OTHER)))
