"""Weston et al., "Probably Unknown: Deep Inverse Sensor Modelling in Radar".

On a simulated spinning radar, or on an Oxford Radar RobotCar folder. To add a method, put any estimator in `METHODS`.
"""

from dataclasses import replace

import numpy as np
import torch
from matplotlib.figure import Figure
from sklearn.base import clone

from benchmarks.common.experiment import Data, Experiment, ious
from benchmarks.common.tasks import TASKS, recorded, simulated
from ogm import Cell, DeepISM, metrics, sim
from ogm.deep import Probit, losses

#: As in the paper's table, it calls every cell free or occupied.
NETWORK = DeepISM("polar_transformer", head=Probit(unknown_above=1e6), calibrate=False, max_epochs=5)
METHODS = {"Deep ISM": NETWORK}
#: The IoU of occupied and of free.
PUBLISHED = {
    "CFAR, 1-D polar": (0.24, 0.92),
    "CFAR, 2-D Cartesian": (0.20, 0.90),
    "Static threshold": (0.19, 0.77),
    "Deep ISM": (0.35, 0.91),
}
CELLS = (Cell.OCCUPIED, Cell.FREE)
OMEGAS, THRESHOLDS, DRAWS = (0.1, 1, 10, 100), (0.5, 0.6, 0.7, 0.8, 0.9, 1.0), (100, 10_000, 1_000_000)


def data_of(run: Experiment) -> Data:
    if run.folder:
        return run.data(replace(TASKS["oxford"], scans=recorded(run.folder)))
    scans = simulated({"radar": sim.SpinningRadar(), "lidar": sim.Lidar(rate=4)}, **run.drives(54, 9, 21))
    return run.data(replace(TASKS["sim_spinning"], scans=scans, max_frames=1))


def outputs(model: DeepISM, data: Data) -> torch.Tensor:
    """The raw output for up to 120 test windows."""
    network = model.module_.cpu()
    with torch.no_grad():
        return torch.cat([network(torch.from_numpy(model.encode([window]))) for window in data.part("test")[0][:120]])


def main_table(run: Experiment, data: Data) -> DeepISM:
    tuned = run.baselines(data, models=["cfar", "cfar_cartesian", "threshold"], n_samples=32, n_iter=110)
    fitted = {title: [model] for title, model in tuned.items()}
    fitted |= {title: run.fit_all(model, data) for title, model in METHODS.items()}
    rows = (
        [title, *ious([data.scores(model) for model in models], CELLS), *PUBLISHED.get(title, (None, None))]
        for title, models in fitted.items()
    )
    run.table("main", ["Method", "Occupied", "Free", "Mean", "Published occupied", "Published free"], rows)
    run.comparison("sample", data, {title: models[0] for title, models in fitted.items()})
    return fitted["Deep ISM"][0]


def omega(run: Experiment, data: Data, usual: DeepISM) -> None:
    figure, rows = Figure(figsize=(13, 3.4), layout="constrained"), []
    hidden = np.asarray(data.part("test")[1][:120]) == Cell.UNKNOWN
    for ax, value in zip(figure.subplots(1, len(OMEGAS), sharey=True), OMEGAS, strict=True):
        weighted = clone(NETWORK).set_params(criterion=losses.Variational(omega=value, alpha=3))
        model = usual if value == 1 else run.fit(weighted, data)
        probability = Probit().probability(outputs(model, data)).numpy()
        rows.append([str(value), *ious([data.scores(model)], CELLS), float(np.abs(probability[hidden] - 0.5).mean())])
        shown = ax.imshow(
            probability[0], cmap="RdBu_r", vmin=0, vmax=1, origin="lower", extent=(*data.grid.x, *data.grid.y)
        )
        ax.set(title=f"ω = {value}", xlabel="x (m)")
    figure.axes[0].set_ylabel("y (m)")
    figure.colorbar(shown, label="Probability of occupied")
    run.table("omega", ["ω", "Occupied", "Free", "Mean", "Unobserved cells: mean distance of p from 0.5"], rows)
    run.figure("omega", figure)


def unknown_space(run: Experiment, data: Data, raw: torch.Tensor) -> None:
    X, y = data.part("test")
    answers = {value: Probit(unknown_above=value).labels(raw) for value in THRESHOLDS}
    scores = {value: metrics.compare(y[: len(raw)], each) for value, each in answers.items()}
    rows = ([str(value), s.precision[2], s.recall[2], s.iou[2], s.mean_iou] for value, s in scores.items())
    run.table("unknown", ["Deviation above", "Unknown: precision", "Recall", "IoU", "Mean IoU of three classes"], rows)
    shown = {f"unknown above {value}": answers[value][0] for value in THRESHOLDS[1:-1]}
    run.figure("unknown", metrics.plot_comparison(X[0], y[0], shown, grid=data.grid, figure=Figure()))


def probit(run: Experiment, raw: torch.Tensor) -> None:
    """The closed form and Monte Carlo against quadrature, on 100 of the network's own cells."""
    rng = np.random.default_rng(0)
    cells = raw.transpose(0, 1).flatten(1).T
    cells = cells[rng.choice(len(cells), 100, replace=False)]
    pairs = list(zip(cells[:, 0].tolist(), Probit().deviation(cells).tolist(), strict=True))

    def expected(logits: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.array([np.average(1 + np.tanh((m + s * logits) / 2), weights=weights) / 2 for m, s in pairs])

    exact = expected(*np.polynomial.hermite_e.hermegauss(60))
    found = {"Probit": Probit().probability(cells).numpy()}
    found |= {f"Monte Carlo, {n:,} draws": expected(rng.standard_normal(n)) for n in DRAWS}
    rows = ([title, *(f"{of(np.abs(p - exact)):.5f}" for of in (np.mean, np.max))] for title, p in found.items())
    run.table("probit", ["Inference", "Mean error of p", "Largest"], rows)


if __name__ == "__main__":
    run = Experiment("weston", __doc__)
    data = data_of(run)
    network = main_table(run, data)
    omega(run, data, network)
    unknown_space(run, data, raw := outputs(network, data))
    probit(run, raw)
