"""Wei's second finding: the dynamic grid from a learned radar model against the one from a geometric model.

    python -m benchmarks.train_models sim_polar/cross-entropy
    python -m benchmarks.accuracy.learned_tracking [truth] [lidar]

Each is tuned on some simulated drives and scored on others: against the simulator's exact truth, or as in the paper
against the lidar's dynamic grid.
"""

import sys
from collections import defaultdict
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator

from benchmarks.train_models import path_of
from ogm import Cell, DeepISM, DynamicGridMap, DynamicMap, Gaussian, Grid, Measurement, Scan, sim

#: The number of drives and their seed. The network was trained on neither.
TUNING, TEST = (9, 104), (30, 105)
DURATION, SCORED_TIMES = 2.55, (1.0, 1.5, 2.0, 2.5)
REACH = 51.2
AROUND = Grid(x=(-52, 52), y=(-52, 52), resolution=0.4)
AHEAD = Grid(x=(0, REACH), y=(-44.8, 44.8), resolution=0.4)
CLASSES = [Cell.FREE, Cell.OCCUPIED, Cell.DYNAMIC, Cell.UNKNOWN]

#: For each parameter, its values in order and the one that the search starts from.
SHARED = {"reliability": ([0.1, 0.2, 0.35, 0.5, 0.7, 1.0], 1.0), "decay_time": ([0.3, 1.0, 3.0, 10.0, None], 10.0)}
GEOMETRIC = {
    "ism__no_return": (["ignore", "free"], "ignore"),
    "ism__free_until": (["first", "last"], "first"),
    "ism__p_miss": ([0.25, 0.35, 0.4, 0.45, 0.48, 0.49, 0.495], 0.4),
    "ism__p_hit": ([0.6, 0.65, 0.7, 0.8, 0.9, 0.97], 0.7),
    "ism__sigma_range": ([0.1, 0.2, 0.3, 0.45, 0.7], 0.3),
    "ism__sigma_azimuth": ([0.002, 0.005, 0.01, 0.02, 0.03], 0.01),
    "ism__free_width": ([0.01, 0.02, 0.05, 0.1, 0.2], 0.02),
    "ism__min_rcs": ([None, 0.0, 5.0], None),
}
LEARNED = {
    "ism__boldness": ([0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 3.0], 1.0),
    "ism__sharpness": ([1.0, 1.5, 2.0, 3.0, 5.0], 2.0),
    "ism__free": ([0.03, 0.06, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0], 0.35),
    "ism__occupied": ([0.1, 0.2, 0.35, 0.5, 0.7, 1.0], 0.5),
}
RUN = "sim_polar/cross-entropy"


@cache
def network_answers(run: str) -> tuple[DeepISM, dict]:
    return DeepISM.load(path_of(run, ".safetensors")).set_params(fusion=None), {}  # As in the paper.


@dataclass
class Weighed(BaseEstimator):
    """A trained network, with counterparts of `Gaussian`'s widths, `p_hit` and `p_miss`. It runs once for a scan."""

    run: str
    #: The masses are raised to this power and scaled to sum to 1, which makes obstacles narrower.
    sharpness: float = 1.0
    #: What the occupied mass is multiplied by before that.
    boldness: float = 1.0
    #: The shares of the free and the occupied mass that are kept.
    free: float = 1.0
    occupied: float = 1.0

    def measure(self, window: list[Scan], like: Grid) -> Measurement:
        (network, answers), key = network_answers(self.run), (window[-1].drive, window[-1].time)
        if key not in answers:
            answers[key] = network.measure(window, like)
        answer = answers[key]
        free, occupied, unknown = (answer.mass[..., k] * factor for k, factor in enumerate((1, self.boldness, 1)))
        free, occupied, unknown = (mass.clip(1e-4) ** self.sharpness for mass in (free, occupied, unknown))
        total = free + occupied + unknown
        free, occupied = self.free * free / total, self.occupied * occupied / total
        return Measurement(np.stack([free, occupied, 1 - free - occupied], axis=-1), answer.grid, answer.pose)


class Answer(NamedTuple):
    """What should be found at some world positions."""

    xy: np.ndarray
    labels: np.ndarray
    velocity: np.ndarray


class Score:
    HEADER = "    free  static dynamic unknown    mean  velocity error m/s"

    def __init__(self) -> None:
        #: Cells by the answer's label and the map's, and the summed error of those that are dynamic in both.
        self.counts, self.error = np.zeros((4, 4), int), 0.0

    def add(self, now: DynamicMap, answer: Answer) -> None:
        labels = now.labels_at(answer.xy)
        self.counts += np.bincount(4 * answer.labels + labels, minlength=16).reshape(4, 4)
        found = (answer.labels == Cell.DYNAMIC) & (labels == Cell.DYNAMIC)
        self.error += np.hypot(*(now.velocity_at(answer.xy[found]) - answer.velocity[found]).T).sum()

    @property
    def iou(self) -> np.ndarray:
        """Of `CLASSES`; NaN for one that the answers lack."""
        both, wanted = np.diag(self.counts), self.counts.sum(axis=1)
        return (both / np.where(wanted, self.counts.sum(axis=0) + wanted - both, np.nan))[CLASSES]

    def __str__(self) -> str:
        ious = "".join(f"{value:8.3f}" for value in (*self.iou, np.nanmean(self.iou))).replace("nan", "  -")
        return f"{ious}{self.error / max(self.counts[Cell.DYNAMIC, Cell.DYNAMIC], 1):20.2f}"


def is_scored(item: Scan | DynamicMap) -> bool:
    return bool(np.isclose(item.time, SCORED_TIMES).any())


def tracker_for(ism: Any) -> DynamicGridMap:
    return DynamicGridMap(ism, grid=AROUND, n_particles=20_000, random_state=0)


@cache
def drives(n: int, seed: int, reference: str) -> tuple[list[Scan], dict[tuple, dict[str, Answer]]]:
    """The radar's scans, and by drive and time the answers in its view. The first is what tuning goes by."""
    both = sim.drives(n, duration=DURATION, random_state=seed)
    scans, answers = list(both.select("radar")), {}
    x, y = np.moveaxis(AHEAD.centres(), -1, 0)
    in_view = (np.hypot(x, y) < REACH) & (np.abs(np.arctan2(y, x)) < sim.PointRadar().field_of_view[1])
    lidars = (now for now in tracker_for("delta").track(both.select("lidar")) if is_scored(now))
    for scan in filter(is_scored, scans):
        xy = scan.pose.levelled().apply(AHEAD.centres()[in_view])
        if reference == "lidar":
            now = next(lidars)
            answers[scan.drive, scan.time] = {"lidar's grid": Answer(xy, now.labels_at(xy), now.velocity_at(xy))}
        else:
            whole = Answer(xy, both.truth(scan, AHEAD)[in_view], both.velocity(scan, AHEAD)[in_view])
            seen = both.truth(scan, AHEAD, occlusion=True)[in_view] != Cell.UNKNOWN
            in_sight = Answer(*(part[seen] for part in whole))
            answers[scan.drive, scan.time] = {"truth, in sight": in_sight, "truth, whole fan": whole}
    return scans, answers


def scores(ism: Any, parameters: dict[str, Any], part: tuple[int, int], reference: str) -> dict[str, Score]:
    (scans, answers), results = drives(*part, reference), defaultdict(Score)
    for scan, now in zip(scans, tracker_for(ism).set_params(**parameters).track(scans), strict=True):
        for name, answer in answers.get((scan.drive, scan.time), {}).items():
            results[name].add(now, answer)
    return results


def tuned(ism: Any, space: dict[str, tuple], reference: str) -> dict[str, Any]:
    """Step one parameter at a time, for as long as any step raises the mean IoU."""

    @cache
    def value(*setting: Any) -> float:
        first, *_ = scores(ism, dict(zip(space, setting, strict=True)), TUNING, reference).values()
        return np.nanmean(first.iou)

    best, before = {name: start for name, (_, start) in space.items()}, None
    while best != before:
        before = best
        for name, (values, _) in space.items():
            for step in (1, -1):
                while 0 <= (place := values.index(best[name]) + step) < len(values):
                    trial = best | {name: values[place]}
                    if value(*trial.values()) <= value(*best.values()) + 5e-4:
                        break
                    best = trial
    print(f"{value(*best.values()):.3f} on the tuning drives, of {value.cache_info().currsize} tried: {best}")
    return best


def main(references: list[str]) -> None:
    if stray := set(references) - {"truth", "lidar"}:
        sys.exit(f"There is no reference {stray.pop()!r}. Choose from: truth, lidar.")
    if not path_of(RUN, ".safetensors").exists():
        sys.exit(f"Train the network first: python -m benchmarks.train_models {RUN}")
    models = {"Gaussian": (Gaussian(), GEOMETRIC | SHARED), "danet": (Weighed(RUN), LEARNED | SHARED)}
    for reference in references:
        rows = {name: scores(m, tuned(m, space, reference), TEST, reference) for name, (m, space) in models.items()}
        for title in rows["danet"]:
            print(f"\n{title:20}{Score.HEADER}")
            for name, results in rows.items():
                print(f"{name:20}{results[title]}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or ["truth", "lidar"])
