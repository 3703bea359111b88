"""Choose the pretrained spinning-radar and lidar models' `Fusion`, and score the lidar model on real scans.

    python -m benchmarks.accuracy.pretrained spinning_radar           whole simulated maps with each candidate
    python -m benchmarks.accuracy.pretrained lidar                    the same for the lidar model
    OGM_DATA=FOLDER python -m benchmarks.accuracy.pretrained SCENE    the lidar model on that scene of nuScenes

A model file given after that takes the place of the pretrained one.
"""

import sys
from dataclasses import replace
from itertools import product
from typing import Any

from benchmarks.common.experiment import Data
from benchmarks.common.tasks import TASKS, any_lidar, any_spinning_radar
from benchmarks.common.timing import data_folder
from benchmarks.papers.van_kempen import HEADER, precision_and_recall
from ogm import DeepISM, LogOddsBayesFilter, Measurement, labels, metrics, read_scans, sim
from ogm.deep import Fusion

CANDIDATES = [
    Fusion(occupied=occupied, free=free, p_hit=p_hit, p_miss=p_miss)
    for occupied, free, (p_hit, p_miss) in product(
        [(0.1, 0.6), (0.4, 0.8), (0.65, 0.95)], [(0.3, 0.8), (0.7, 0.95)], [(0.85, 0.4), (0.7, 0.35)]
    )
]


class Replay:
    """A sensor model that gives stored answers, so that the network runs once for all candidates."""

    def __init__(self, answers: dict[float, Measurement], fusion: Fusion | None) -> None:
        self.answers, self.fusion = answers, fusion

    def measure(self, window: Any, like: Any) -> Measurement:
        answer = self.answers[window[-1].time]
        return answer if self.fusion is None else Measurement(self.fusion(answer.mass), answer.grid, answer.pose)


def lidar_reference(drive: sim.Drive, scans: list[Any]) -> Any:
    """The map of the model's own labels, in which all but the road is occupied."""
    task = TASKS["sim_lidar"]
    _, y, _ = labels.make_dataset(
        drive, sensor="lidar", teacher="teacher", grid=task.grid, recipe=task.recipe, cache=False
    )
    answers = {}
    for scan, mass in zip(scans, y, strict=True):
        mass[..., 1] += mass[..., 3]
        answers[scan.time] = Measurement(mass[..., :3], task.grid, scan.pose)
    return LogOddsBayesFilter(Replay(answers, None)).map(scans, resolution=0.4)


def whole_maps(model: DeepISM, is_lidar: bool) -> None:
    def rig(rng: Any) -> dict[str, Any]:
        return {
            name: replace(each, rate=4) for name, each in (any_lidar if is_lidar else any_spinning_radar)(rng).items()
        }

    places = ["town", "car_park", "town", "highway", "town"]
    drives = sim.drives(5, world=places, sensors=rig, duration=4, untidy=True, random_state=114)
    scores: dict[Fusion | None, Any] = dict.fromkeys([None, *CANDIDATES], 0)
    model.set_params(fusion=None)
    for name in dict.fromkeys(drives.drives):
        drive = drives.select(drive=name)
        scans = list(drive.select("lidar" if is_lidar else "radar"))
        answers = {scan.time: model.measure([scan], model.grid) for scan in scans}
        reference = lidar_reference(drive, scans) if is_lidar else LogOddsBayesFilter().map(drive.select("lidar"), 0.4)
        for fusion in scores:
            scores[fusion] += metrics.compare_maps(
                LogOddsBayesFilter(Replay(answers, fusion)).map(scans, 0.4), reference
            )
    for fusion, score in scores.items():
        print(f"{score}  {fusion}")


def real_lidar(model: DeepISM, scene: str) -> None:
    """As the table of real scans in benchmarks.papers.van_kempen."""
    scans = read_scans(data_folder() / "nuscenes", sensor="lidar", drive=scene, sweeps=False)
    recipe = labels.VanKempenBoxes(drivable="ground")
    task = replace(TASKS["sim_lidar"], scans=lambda _: scans, teacher="lidar", recipe=recipe, scored_step=1)
    values = precision_and_recall(model.set_params(fusion=None), Data(task, most=None, in_memory=False))
    for title, value in zip(HEADER[1:], values, strict=True):
        print(f"{title:20}{value:.3f}")


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    what, *path = sys.argv[1:]
    given = DeepISM.load(*path) if path else DeepISM.pretrained(what if what == "spinning_radar" else "lidar")
    if what in ("spinning_radar", "lidar"):
        whole_maps(given, what == "lidar")
    else:
        real_lidar(given, what)
