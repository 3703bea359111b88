"""Train ``DeepISM.pretrained("radar")``, on the simulator alone.

    python -m benchmarks.train_radar                trains it; a killed run resumes
    python -m benchmarks.train_radar publish        writes it into the package
    python -m benchmarks.train_radar point_radar    chooses the `Fusion` of "point_radar" on simulated maps

Simulated drives, the checkpoint and the model are kept under build/radar/.
"""

import itertools
import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import joblib
import numpy as np
from sklearn.base import clone

from ogm import DeepISM, Grid, LogOddsBayesFilter, Measurement, OccupancyMap, Pose, Scan, labels, metrics, sim
from ogm.classic.tuning.coordinate_ascent import CoordinateAscent, Options
from ogm.deep import Fusion, RadarMap, losses
from ogm.labels.defaults import ALL_ROUND

ROOT = Path(__file__).parents[1]
FOLDER, PACKAGE = ROOT / "build" / "radar", ROOT / "ogm" / "deep" / "pretrained"
N_TRAINING, N_VALIDATION, SECONDS = 220, 20, 9.0
PLACES = ("town", "car_park", "town", "car_park", "town", "highway")
#: The cells of a training sample. The trained model answers on any grid.
PATCH = Grid((-16, 16), (-16, 16), 0.4)
PATCHES_A_DRIVE = 40
#: A drive with fast or dense radars is cut short after so many scans or returns.
MOST_SCANS, MOST_RETURNS = 300, 50_000
LOSS = losses.CrossEntropy(weight=(1, 3, 0.7))
#: Chosen, with the encoder's duration, by whole maps of simulated drives and of nuScenes' scene-0523.
FUSION = Fusion(occupied=(0.04, 0.18), free=(0.45, 0.65), sharpen=6)
SPACE = {
    "occupied": Options([0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.5, 0.6], 0.25),
    "occupied_ramp": Options([0.1, 0.2, 0.3, 0.4], 0.3),
    "free": Options([0.3, 0.4, 0.5, 0.6, 0.7, 0.8], 0.6),
    "free_ramp": Options([0.1, 0.2, 0.3, 0.4], 0.3),
    "p_hit": Options([0.7, 0.8, 0.85, 0.9, 0.95], 0.85),
    "p_miss": Options([0.3, 0.35, 0.4, 0.43], 0.4),
}


class Drive(NamedTuple):
    radar: list[Scan]
    #: Windows, and their labels on `PATCH`.
    windows: list[list[Scan]]
    labels: np.ndarray


def sensors(rng: np.random.Generator) -> dict:
    radars, error = sim.random_radars(rng), math.radians(rng.uniform(2, 5))
    if radars["radar_0"].sigma_elevation and rng.random() < 0.3:  # Many a radar that reports heights has poor ones.
        radars = {name: replace(radar, sigma_elevation=error) for name, radar in radars.items()}
    return {"lidar": sim.Lidar(rate=2), **radars}


def simulated(number: int) -> sim.Drive:
    return sim.drive(PLACES[number % len(PLACES)], sensors=sensors, duration=SECONDS, untidy=True, random_state=number)


def windows_of(radar: list[Scan], rng: np.random.Generator) -> Iterator[list[Scan]]:
    """From a single scan to the whole drive. Each ends in an empty scan, which places its patch near some return."""
    while True:
        seconds = rng.choice([0, rng.uniform(0, 3), rng.uniform(2, SECONDS)], p=[0.15, 0.4, 0.45])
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
        criterion=LOSS,
        optimizer="adamw",
        lr=4e-3,
        augment=("flip", "rotate"),
        max_epochs=8,
        calibrate=False,
        checkpoint=FOLDER / "radar.checkpoint",
        random_state=0,
    )
    model.fit(*samples(range(N_VALIDATION, N_VALIDATION + N_TRAINING)), validation=samples(range(N_VALIDATION)))
    print("Validation IoU:", *(f"{row['valid_iou']:.3f}" for row in model.history_))
    model.save(FOLDER / "radar.safetensors")


def whole_drive(number: int) -> tuple[list[Scan], OccupancyMap]:
    """The scans of the default radar and the lidar's map, on a longer drive."""
    rig = {"lidar": sim.Lidar(rate=2), "radar": sim.PointRadar()}
    scans = sim.drive(PLACES[number % len(PLACES)], sensors=rig, duration=16, untidy=True, random_state=number)
    return list(scans.select("radar")), LogOddsBayesFilter().map(scans.select("lidar"), PATCH.resolution)


class Replay:
    """A model's answers for one drive, kept so that many a `Fusion` can be tried on them."""

    def __init__(self, model: DeepISM, scans: list[Scan]) -> None:
        self.model, self.answers, self.fusion = clone(model).set_params(fusion=None), [], Fusion()
        self.n_frames, self.duration, self.max_range = model.n_frames_, model.duration_, model.max_range
        self.measure = self._record
        LogOddsBayesFilter(self).map(scans, PATCH.resolution)
        self.measure = self._replay

    def _record(self, window: list[Scan], like: Grid) -> Measurement:
        self.answers.append(self.model.measure(window, like))
        return self.answers[-1]

    def _replay(self, window: list[Scan], like: Grid) -> Measurement:
        answer = self.answers[int(window[0].time)]
        return Measurement(self.fusion(answer.mass), answer.grid, answer.pose)

    def map(self, fusion: Fusion, grid: Grid) -> OccupancyMap:
        self.fusion, self.n_frames, self.duration = fusion, 1, None
        return LogOddsBayesFilter(self).map(
            [Scan([], time=k) for k in range(len(self.answers))], into=OccupancyMap(grid)
        )


def best_fusion(model: DeepISM, drives: list[tuple[list[Scan], OccupancyMap]]) -> Fusion:
    """The one whose maps have the highest `MapScores.quality`."""
    cases = []
    for scans, reference in drives:
        (left, bottom), (right, top) = reference.path.min(axis=0) - 22, reference.path.max(axis=0) + 22
        cases.append((Replay(model, scans), reference.crop((left, right), (bottom, top))))

    def fusion_of(chosen: dict) -> Fusion:
        ramps = {name: (chosen[name], chosen[name] + chosen[f"{name}_ramp"]) for name in ("occupied", "free")}
        return Fusion(**ramps, p_hit=chosen["p_hit"], p_miss=chosen["p_miss"])

    def score(chosen: dict, quick: bool) -> float:
        if quick:
            return math.nan
        maps = (metrics.compare_maps(each.map(fusion_of(chosen), truth.grid), truth) for each, truth in cases)
        return sum(maps, metrics.MapScores()).quality

    search = CoordinateAscent(SPACE, score)
    search.run(40, np.random.default_rng(0))
    return fusion_of(search.best)


def publish() -> None:
    """The same weights on a grid all round the sensor, with the settings for fine-tuning."""
    model = DeepISM.load(FOLDER / "radar.safetensors")
    history, (X, _) = model.history_, samples(range(1))
    model.set_params(warm_start=True, grid=ALL_ROUND, max_epochs=0)
    model.fit(X[:1], np.zeros((1, *ALL_ROUND.shape), np.uint8))
    model.set_params(lr=5e-4, max_epochs=20, batch_size=4, criterion=LOSS, random_state=None).history_ = history
    model.encoder, model.module_.encoder = RadarMap(), RadarMap(source=ALL_ROUND)
    model.module_.fusion = FUSION
    model.save(PACKAGE / "radar.safetensors")


def point_radar() -> None:
    model, drives = DeepISM.pretrained("point_radar"), [whole_drive(1000 + number) for number in range(3)]
    model.module_.fusion = best_fusion(model, drives)
    # It was trained on this radar alone.
    found = [model.module_.encoder.statistics(scans[k : k + 20]) for scans, _ in drives for k in range(0, 300, 20)]
    model.module_.familiar = {key: (min(values := [row[key] for row in found]), max(values)) for key in found[0]}
    print(model.module_.fusion, model.module_.familiar)
    model.save(PACKAGE / "point_radar.safetensors")


if __name__ == "__main__":
    steps = {"": train, "publish": publish, "point_radar": point_radar}
    steps.get(" ".join(sys.argv[1:]), lambda: sys.exit(__doc__))()
