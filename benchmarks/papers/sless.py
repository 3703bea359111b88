"""Sless et al., "Road Scene Understanding by Occupancy Grid Learning from Sparse Radar Clusters".

On simulated point radar, or on the key frames of a nuScenes folder. To add a method, put any estimator in `METHODS`.
"""

from dataclasses import replace

from matplotlib.figure import Figure
from sklearn.base import clone

from benchmarks.common.experiment import Data, Experiment, ious
from benchmarks.common.tasks import TASKS, recorded, simulated
from ogm import Cell, DeepISM, Pose, sim
from ogm.deep import losses

NETWORK = DeepISM("unet", max_epochs=5)
METHODS = {"Occupancy net": NETWORK}
PUBLISHED = {"Bayes + Delta": 0.244, "Bayes + Gaussian": 0.223, "Ray tracing": 0.349, "Occupancy net": 0.439}
CELLS = (Cell.OCCUPIED, Cell.FREE, Cell.UNKNOWN)
COLUMNS = ("Occupied", "Free", "Unknown", "Mean")
#: Of (free, occupied, unknown).
WEIGHTS = ((1, 1, 1), (1, 3, 1), (1, 9, 1))
MOUNTINGS = {
    "front": Pose(x=3.4, z=0.5),
    "left": Pose(x=2.4, y=0.9, yaw=1.57, z=0.5),
    "rear": Pose(x=-1, yaw=3.14, z=0.5),
}
LIDAR = {"lidar": sim.Lidar(rate=5)}


def front_data(run: Experiment) -> Data:
    if run.folder:
        return run.data(replace(TASKS["nuscenes"], scans=recorded(run.folder, sweeps=False), n_frames=4, max_frames=6))
    scans = simulated({"radar": sim.PointRadar()} | LIDAR, **run.drives(120, 24, 30))
    return run.data(replace(TASKS["sim_point"], scans=scans, max_frames=40))


def main_table(run: Experiment, data: Data) -> DeepISM:
    fitted = {title: [model] for title, model in run.baselines(data, n_samples=48, n_iter=150).items()}
    fitted |= {title: run.fit_all(model, data) for title, model in METHODS.items()}
    rows = (
        [title, *ious([data.scores(model) for model in models], CELLS), PUBLISHED.get(title)]
        for title, models in fitted.items()
    )
    run.table("main", ["Method", *COLUMNS, "Published mean"], rows)
    run.comparison("sample", data, {title: models[0] for title, models in fitted.items()})
    return fitted["Occupancy net"][0]


def frames(run: Experiment, data: Data, usual: DeepISM) -> None:
    counts, means = (1, 2, 4, 6) if run.folder else (1, 5, 10, 20, 40), {"Occupancy net": [], "Ray tracing": []}
    for n in counts:
        network = usual if n == data.task.n_frames else run.fit(clone(NETWORK).set_params(n_frames=n), data)
        tries = [
            run.baselines(data, n, models=["raytrace"], n_samples=48, n_iter=200, random_state=k) for k in run.seeds
        ]
        rays = max((each["Ray tracing"] for each in tries), key=lambda model: data.scores(model, "validation").mean_iou)
        means["Occupancy net"].append(data.scores(network).mean_iou)
        means["Ray tracing"].append(data.scores(rays).mean_iou)
    run.table("frames", ["Frames", *map(str, counts)], ([title, *row] for title, row in means.items()))
    ax = Figure(figsize=(6, 3.5), layout="constrained").subplots()
    for title, row in means.items():
        ax.plot(counts, row, "o-", label=title)
    ax.set(xlabel="Frames aggregated", ylabel="Mean IoU", xticks=counts)
    ax.legend()
    run.figure("frames", ax.figure)


def loss_functions(run: Experiment, data: Data, usual: DeepISM) -> None:
    models = {"Lovász": usual}
    for weight in WEIGHTS:
        network = clone(NETWORK).set_params(criterion=losses.CrossEntropy(weight=weight))
        models[f"Cross-entropy, occupied x {weight[1]}"] = run.fit(network, data)
    run.table("losses", ["Loss", *COLUMNS], ([name, *ious([data.scores(m)], CELLS)] for name, m in models.items()))


def mountings(run: Experiment, data: Data) -> None:
    if not run.folder:
        radars = {name: sim.PointRadar(mounting=pose) for name, pose in MOUNTINGS.items()}
        scans = simulated(radars | LIDAR, **run.drives(45, 6, 15))
        data = run.data(replace(TASKS["sim_point"], scans=scans, sensor=list(radars)))
    sensors = data.sensors()
    front = next(sensor for sensor in sensors if sensor.lower().endswith("front"))
    models = {
        "The front radar": run.fit(NETWORK, data, sensor=front),
        "As many windows of all radars": run.fit(NETWORK, data, every=len(sensors)),
    }
    rows = ([name, *(data.scores(m, sensor=sensor).mean_iou for sensor in sensors)] for name, m in models.items())
    run.table("mountings", ["Trained on", *sensors], rows)


if __name__ == "__main__":
    run = Experiment("sless", __doc__)
    data = front_data(run)
    network = main_table(run, data)
    frames(run, data, network)
    loss_functions(run, data, network)
    mountings(run, data)
