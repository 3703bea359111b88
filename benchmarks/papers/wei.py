"""Wei, Yan and Schreier, "Deep Radar Inverse Sensor Models for Dynamic Occupancy Grid Maps".

On simulated point radar, or on the key frames of a nuScenes folder, since the paper's data is not public.
To add a method, put any estimator in `METHODS`.
"""

from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.common.experiment import Data, Experiment, ious
from benchmarks.common.tasks import TASKS, recorded, short_drives
from ogm import Cell, DeepISM, DynamicGridMap, Grid, Pose, sim

METHODS = {
    "1 frame": DeepISM("danet", n_frames=1, fusion=None, max_epochs=6),
    "2 frames": DeepISM("danet", n_frames=2, fusion=None, max_epochs=6),
}
CELLS = (Cell.FREE, Cell.OCCUPIED, Cell.UNKNOWN)
COLUMNS = ("Free", "Occupied", "Unknown", "Mean")
#: Each radar's (x, y, z, yaw) in setup A, and how setup B differs in the paper.
MOUNTINGS = {
    "front": ((3.4, 0, 0.5, 0), (-0.078, -0.126, 0.366, 0.0038)),
    "front left": ((3.2, 0.8, 0.9, 0.8), (-0.023, -0.027, -0.516, -0.0012)),
    "rear": ((-1, -0.5, 0.9, np.pi), (-0.038, 1.011, -0.559, -0.0092)),
}
PUBLISHED = {
    "1 frame": 0.658,
    "2 frames": 0.675,
    "A, front": 0.687,
    "B, front": 0.635,
    "A, front left": 0.662,
    "B, front left": 0.660,
    "A, rear": 0.645,
    "B, rear": 0.628,
}
PUBLISHED_CONDITIONAL = {
    "Geometric, published": (0.603, 0.037, 0.361, 0.486, 0.153, 0.361),
    "Learned, published": (0.857, 0.032, 0.111, 0.199, 0.387, 0.414),
}


def data_of(run: Experiment, setup: str) -> Data:
    task = replace(TASKS["sim_polar"], max_frames=2, step=6)
    if run.folder:
        return run.data(replace(task, scans=recorded(run.folder, sweeps=False), real=True, step=1, scored_step=1))
    places = {name: np.add(a, b) if setup == "B" else a for name, (a, b) in MOUNTINGS.items()}
    radars = {name: sim.PointRadar(mounting=Pose(x, y, yaw, z=z)) for name, (x, y, z, yaw) in places.items()}
    return run.data(replace(task, scans=short_drives(radars, **run.drives(51, 9, 24)), sensor=list(radars)))


def single_frames(run: Experiment, data: Data) -> Any:
    """The tables on measurement grids. It returns the first network."""
    fitted = {title: [model] for title, model in run.baselines(data, n_samples=90, n_iter=130).items()}
    fitted |= {title: run.fit_all(model, data) for title, model in METHODS.items()}
    scores = {title: [data.scores(model) for model in models] for title, models in fitted.items()}
    rows = ([title, *ious(each, CELLS), PUBLISHED.get(title)] for title, each in scores.items())
    run.table("main", ["Method", *COLUMNS, "Published mean"], rows)

    chances = {title: scores[title][0].conditional[:2].ravel() for title in ("Bayes + Gaussian", *METHODS)}
    header = [f"{said} if {true}" for true in ("free", "occupied") for said in ("Free", "Occupied", "Unknown")]
    run.table("conditional", ["Method", *header], ([t, *row] for t, row in (chances | PUBLISHED_CONDITIONAL).items()))

    network, setups = fitted["1 frame"][0], {"A": data} | ({} if run.folder else {"B": data_of(run, "B")})
    radars = {f"{name}, {sensor}": (each, sensor) for sensor in data.sensors() for name, each in setups.items()}
    rows = ([t, *ious([d.scores(network, sensor=s)], CELLS), PUBLISHED.get(t)] for t, (d, s) in radars.items())
    run.table("mountings", ["Setup and radar", *COLUMNS, "Published mean"], rows)
    run.comparison("sample", data, {"Bayes + Gaussian": fitted["Bayes + Gaussian"][0], "Learned": network})
    return network


def dynamic_shares(tracker: DynamicGridMap, scans: Any) -> tuple[np.ndarray, Any]:
    """The shares of the occupied cells called dynamic, away from the boxes that move and in them; and the last map."""
    counts, starts = np.zeros((2, 2)), {}
    for scan, now in zip(scans, tracker.track(scans), strict=True):
        if scan.time - starts.setdefault(scan.drive, scan.time) >= 1:
            labels = now.labels
            cells = np.argwhere((labels == Cell.OCCUPIED) | (labels == Cell.DYNAMIC))
            xy, (moves, near) = now.grid.centre_of(cells), np.zeros((2, len(cells)), bool)
            for box in scan.annotations.boxes:
                if box.velocity is not None and np.hypot(*box.velocity) > 0.5:
                    moves |= box.contains(xy)
                    near |= box.contains(xy, margin=2)
            is_dynamic = labels[*cells.T] == Cell.DYNAMIC
            counts += [(is_dynamic[where].sum(), where.sum()) for where in (~near, moves)]
    return counts[:, 0] / counts[:, 1].clip(1), now


def doppler(run: Experiment, data: Data, network: Any) -> None:
    if run.folder:
        scans = data.task.scans("test")
        scans = scans[scans.sensors == "RADAR_FRONT"]
    else:
        scans = sim.drives(6, world="highway", sensors=sim.PointRadar(), duration=3, random_state=103)
    scans, around = list(islice(scans, 25 if run.quick else None)), Grid(x=(-52, 52), y=(-52, 52), resolution=0.4)
    figure, rows = Figure(figsize=(11, 5.5), layout="constrained"), []
    for ax, title in zip(figure.subplots(1, 2), ("Without Doppler", "With Doppler"), strict=True):
        options = {"doppler": title == "With Doppler", "reliability": 0.35, "n_particles": 20_000, "random_state": 0}
        shares, last = dynamic_shares(DynamicGridMap(network, grid=around, **options), scans)
        rows.append([title, *shares])
        last.plot(ax).set_title(title, pad=24)
    run.table("doppler", ["Dynamic grid", "Static cells called dynamic", "Moving cells called dynamic"], rows)
    run.figure("doppler", figure)


if __name__ == "__main__":
    run = Experiment("wei", __doc__)
    data = data_of(run, "A")
    doppler(run, data, single_frames(run, data))
