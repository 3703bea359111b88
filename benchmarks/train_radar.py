"""Train ``DeepISM.pretrained("radar")``, on the simulator alone.

    python -m benchmarks.train_radar            trains it; a killed run resumes
    python -m benchmarks.train_radar publish    chooses its `Fusion` on simulated maps, and puts it into the package

Simulated drives, the checkpoint and the model are kept under build/radar/.
"""

import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np

from ogm import DeepISM, Grid, Pose, Scan, labels, sim
from ogm.deep import RadarMap, losses

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "build" / "radar"
N_TRAINING, N_VALIDATION, SECONDS = 220, 20, 9.0
PLACES = ("town", "car_park", "town", "car_park", "town", "highway")
#: The cells of a training sample. The trained model answers on any grid.
PATCH = Grid((-16, 16), (-16, 16), 0.4)
PATCHES_A_DRIVE = 40
#: A drive with fast or dense radars is cut short after so many scans or returns.
MOST_SCANS, MOST_RETURNS = 300, 50_000


class Drive(NamedTuple):
    radar: list[Scan]
    #: Windows, and their labels on `PATCH`.
    windows: list[list[Scan]]
    labels: np.ndarray


def sensors(rng: np.random.Generator) -> dict:
    return {"lidar": sim.Lidar(rate=2), **sim.random_radars(rng)}


def simulated(number: int) -> sim.Drive:
    return sim.drive(PLACES[number % len(PLACES)], sensors=sensors, duration=SECONDS, untidy=True, random_state=number)


def windows_of(radar: list[Scan], rng: np.random.Generator) -> Iterator[list[Scan]]:
    """From a single scan to the whole drive. Each ends in an empty scan, which places its patch near some return."""
    while True:
        seconds = rng.choice([0, rng.uniform(0, 2), rng.uniform(2, SECONDS)], p=[0.15, 0.15, 0.7])
        start = radar[rng.integers(np.searchsorted([scan.time for scan in radar], radar[-1].time - seconds) + 1)]
        window = [scan for scan in radar if start.time <= scan.time <= start.time + seconds] if seconds else [start]
        if len((scan := window[rng.integers(len(window))]).points):
            sensor = np.array([scan.pose.x, scan.pose.y])
            along = scan.world_points()[rng.integers(len(scan.points)), :2] - sensor
            x, y = sensor + along * rng.uniform(0.1, 1) * min(1, RadarMap.max_range / np.hypot(*along))
            yield [*window, Scan([], Pose(x, y, rng.uniform(0, math.tau)), window[-1].time, sensor="patch")]


@joblib.Memory(FOLDER, verbose=0).cache
def drive(number: int) -> Drive:
    scans = simulated(number)
    radar, n_returns = [], 0
    for scan in itertools.islice(scans.select("radar"), MOST_SCANS):
        scan.annotations = scan.drive = None
        radar.append(scan)
        if (n_returns := n_returns + len(scan.points)) > MOST_RETURNS:
            break
    windows = list(itertools.islice(windows_of(radar, np.random.default_rng(number)), PATCHES_A_DRIVE))
    lidar = list(scans.select("lidar"))
    for scan in lidar:
        scan.drive = None
    patches = [window[-1] for window in windows]
    options = {"sensor": "patch", "teacher": "lidar", "grid": PATCH, "recipe": "static_map", "cache": False}
    return Drive(radar, windows, np.asarray(labels.make_dataset(patches + lidar, **options)[1]))


def samples(numbers: range) -> tuple[list[list[Scan]], np.ndarray]:
    drives = [drive(number) for number in numbers]
    return [window for each in drives for window in each.windows], np.concatenate([each.labels for each in drives])


def train() -> None:
    model = DeepISM(
        grid=PATCH,
        encoder=RadarMap(),
        arch_options={"width": 28},
        criterion=losses.CrossEntropy(weight=(1, 3, 0.7)),
        optimizer="adamw",
        lr=4e-3,
        augment=("flip", "rotate"),
        max_epochs=7,
        calibrate=False,
        checkpoint=FOLDER / "radar.checkpoint",
        random_state=0,
    )
    model.fit(*samples(range(N_VALIDATION, N_VALIDATION + N_TRAINING)), validation=samples(range(N_VALIDATION)))
    print("Validation IoU:", *(f"{row['valid_iou']:.3f}" for row in model.history_))
    model.save(FOLDER / "radar.safetensors")


if __name__ == "__main__":
    train()
