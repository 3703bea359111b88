"""Train the learned models, and score them beside the tuned hand-crafted ones on drives that neither has seen.

    OGM_DATA=FOLDER python -m benchmarks.train_models [RUN ...]   trains those runs; a killed one resumes
    python -m benchmarks.train_models table                       prints what has been trained
    python -m benchmarks.train_models publish                     copies the models in PRETRAINED into the package

Models are saved under build/learned/, and scores under benchmarks/results/learned/.
"""

import json
import shutil
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.accuracy import baselines
from benchmarks.common.recommended import FOR_IMAGES, FOR_POINT_RADAR
from benchmarks.common.tasks import TASKS, TITLES, VARIED
from ogm import DeepISM, PolarGrid, metrics
from ogm.deep import Cloud, Fusion, Points, Power, Probit, losses

ROOT = Path(__file__).parents[1]
PRETRAINED = {"point_radar": "sim_point", "spinning_radar": "any_spinning", "lidar": "any_lidar/refined"}


@dataclass(frozen=True, kw_only=True)
class Run:
    task: str
    options: dict[str, Any] = field(default_factory=dict)
    n_frames: int | None = None
    step: int | None = None
    #: The run whose weights to start from. With no options, they are scored as they are.
    start: str | None = None
    #: The fields to change in the starting model's encoder.
    encoder: dict[str, Any] = field(default_factory=dict)
    #: What the model is to hand a filter. `benchmarks.accuracy.pretrained` compares the candidates.
    fusion: Fusion | None = None
    #: Makes a task's scan into one that the starting weights can take.
    adapt: Callable[[Any], Any] | None = None


def as_simulated_radar(scan: Any) -> Any:
    """Astyx has no usable Doppler, and magnitudes near 57 in place of RCS near 6."""
    scan = scan.select(np.arange(len(scan.points)))
    scan.radial_velocity, scan.rcs = np.zeros_like(scan.intensity), scan.intensity - 51
    return scan


QUICK = {"optimizer": FOR_POINT_RADAR.optimizer, "lr": FOR_POINT_RADAR.lr}
RICH = FOR_POINT_RADAR.encoder
DENSE = Points(features=("density", "intensity", "height"), position=True)
TUNING = {"warm_start": True, "lr": 3e-3}
#: The spinning radar's own bins, as far as the grid reaches.
SWEEP = Power(source=PolarGrid((-np.pi, np.pi), (0, 44.8), (400, 224)), method="bilinear")
RUNS = {
    "sim_point": Run(
        task="sim_point",
        step=10,
        options={**QUICK, "encoder": RICH, "arch_options": {"width": 32}, "lr": 5e-3, "max_epochs": 13},
    ),
    "radarhd": Run(
        task="radarhd",
        n_frames=12,
        step=2,
        options={
            **FOR_IMAGES.get_params(deep=False),
            "head": Probit(unknown_above=1e6),
            "arch_options": {"width": 24},
            "max_epochs": 18,
        },
    ),
    "sim_spinning": Run(
        task="sim_spinning",
        options={
            **QUICK,
            "arch": "polar_transformer",
            "encoder": SWEEP,
            "arch_options": {"width": 24},
            "criterion": losses.Variational(alpha=2, lovasz=1),
            "augment": ("flip", "rotate"),
            "max_epochs": 10,
        },
    ),
    "sim_spinning/refined": Run(
        task="sim_spinning",
        step=5,
        start="sim_spinning",
        options={
            **TUNING,
            "lr": 1.5e-3,
            "criterion": losses.Variational(alpha=1, lovasz=2),
            "max_epochs": 3,
        },
    ),
    "sim_lidar": Run(
        task="sim_lidar", step=5, options={"arch": "pillars", "encoder": Cloud(min_range=0), "max_epochs": 8}
    ),
    "any_spinning": Run(
        task="any_spinning",
        start="sim_spinning/refined",
        # The starting weights learned on images whose median is 5 dB.
        encoder={"relative": True, "level": 4.6, "floor": -6.0},
        fusion=Fusion(occupied=(0.1, 0.6), free=(0.7, 0.95)),
        options={**TUNING, "criterion": losses.Variational(alpha=1.5, lovasz=1, lovasz_unknown=2), "max_epochs": 2},
    ),
    "any_lidar": Run(
        task="any_lidar",
        start="sim_lidar",
        encoder={"from_ground": True, "z": (-4.0, 6.0), "brightest": None, "max_points": 24_000},
        options={**TUNING, "augment": ("flip", "rotate"), "max_epochs": 4},
    ),
    "any_lidar/refined": Run(
        task="any_lidar",
        start="any_lidar",
        fusion=Fusion(occupied=(0.65, 0.95), free=(0.3, 0.8)),
        options={
            **TUNING,
            "criterion": losses.Evidential(kl_weight=0, occupied_weight=1.5, revival=0.15),
            # A temperature would take so much mass from cars that few reached one half.
            "calibrate": False,
            "max_epochs": 5,
        },
    ),
    "sim_point/pretrained": Run(task="sim_point", start="sim_point"),
    "sim_spinning/pretrained": Run(task="sim_spinning", start="any_spinning"),
    "sim_lidar/pretrained": Run(task="sim_lidar", start="any_lidar/refined"),
    "sim_polar/cross-entropy": Run(
        task="sim_polar",
        options={
            **QUICK,
            "arch": "danet",
            "criterion": losses.CrossEntropy(weight=(1, 3, 1)),
            "encoder": Points(features=("density", "rcs", "speed"), position=True),
            "max_epochs": 12,
        },
    ),
    "nuscenes/scratch": Run(task="nuscenes", options={**QUICK, "encoder": RICH, "max_epochs": 30}),
    "nuscenes/simulated": Run(task="nuscenes", start="sim_point"),
    "nuscenes/fine-tuned": Run(task="nuscenes", start="sim_point", options={**TUNING, "max_epochs": 15}),
    "astyx/scratch": Run(task="astyx", options={**QUICK, "encoder": DENSE, "max_epochs": 25}),
    "astyx/simulated": Run(task="astyx", start="sim_point", adapt=as_simulated_radar),
    "astyx/fine-tuned": Run(
        task="astyx", start="sim_point", adapt=as_simulated_radar, options={**TUNING, "max_epochs": 20}
    ),
}


def path_of(name: str, suffix: str) -> Path:
    folder = ROOT / "benchmarks" / "results" if suffix == ".json" else ROOT / "build"
    (folder / "learned").mkdir(parents=True, exist_ok=True)
    return folder / "learned" / f"{name.replace('/', '-')}{suffix}"


@cache
def data(task: str, part: str, n_frames: int | None, step: int | None, adapt: Any) -> tuple:
    """Windows and labels."""
    given = (TASKS | VARIED)[task]
    X, y, _ = given.train(n_frames, step) if part == "train" else getattr(given, part)(n_frames)
    if adapt:
        X = [[adapt(scan) for scan in window] for window in X]
    return X, y


def trained(name: str) -> DeepISM:
    """The model of a run. One that the package holds need not be trained again."""
    public = {run: public for public, run in PRETRAINED.items()}.get(name)
    path = path_of(name, ".safetensors")
    return DeepISM.pretrained(public) if public and not path.exists() else DeepISM.load(path)


def train(name: str) -> None:
    run, task = RUNS[name], (TASKS | VARIED)[RUNS[name].task]
    model = DeepISM() if run.start is None else trained(run.start)
    if run.encoder:
        model.encoder = model.module_.encoder = replace(model.module_.encoder, **run.encoder)
    start, clock = time.process_time(), time.perf_counter()
    if run.options:
        model.set_params(**run.options)
        model.set_params(grid=task.grid, random_state=0, checkpoint=path_of(name, ".checkpoint"))
        X, y = data(run.task, "train", run.n_frames, run.step, run.adapt)
        model.fit(X, y, validation=data(run.task, "validation", run.n_frames, None, run.adapt))
        print(name, "validation IoU:", *(f"{row['valid_iou']:.3f}" for row in model.history_), flush=True)
    seconds = {"cpu_seconds": round(time.process_time() - start), "seconds": round(time.perf_counter() - clock)}
    model.module_.fusion = run.fusion or model.module_.fusion
    model.save(path_of(name, ".safetensors"))
    if task.observed_only and hasattr(model.module_.head, "unknown_above"):
        # As in Weston's table, and as for the detectors: observed cells are called free or occupied.
        model.module_.head = replace(model.module_.head, unknown_above=1e6)
    scores = metrics.evaluate(model, *data(run.task, "test", run.n_frames, None, run.adapt))
    counts = (scores.observed if task.observed_only else scores).counts
    path_of(name, ".json").write_text(json.dumps({"counts": counts.tolist(), **seconds}) + "\n")


def table(names: list[str]) -> None:
    done = [name for name in names if path_of(name, ".json").exists()]
    for task in dict.fromkeys(RUNS[name].task for name in done):
        print(f"\n{task:32}occupied    free unknown    mean  CPU minutes")
        for model, result in (baselines.load(task) if task in TASKS else {}).items():
            print(row(TITLES[model], result.scores))
        for name in (name for name in done if RUNS[name].task == task):
            saved = json.loads(path_of(name, ".json").read_text())
            arch = first_of(name).options.get("arch", "unet")
            title = " ".join(dict.fromkeys([arch, name.partition("/")[2]]))
            print(f"{row(title, metrics.Scores(np.array(saved['counts'])))}{saved['cpu_seconds'] / 60:13.1f}")


def first_of(name: str) -> Run:
    """The run that a chain of fine-tunings began with."""
    return first_of(start) if (start := RUNS[name].start) else RUNS[name]


def row(title: str, scores: metrics.Scores) -> str:
    values = (*scores.iou[[1, 0, 2]], scores.mean_iou)
    return f"{title:32}" + "".join(f"{value:8.3f}" for value in values).replace("nan", "  -")


def main(names: list[str]) -> None:
    if names == ["publish"]:
        for public, name in PRETRAINED.items():
            shutil.copy(path_of(name, ".safetensors"), ROOT / "ogm/deep/pretrained" / f"{public}.safetensors")
    elif names == ["table"]:
        table(list(RUNS))
    elif stray := set(names) - set(RUNS):
        sys.exit(f"There is no run {stray.pop()!r}. Choose from: {', '.join(RUNS)}.")
    else:
        for name in names:
            train(name)
        print("Done. 'table' prints the scores.")


if __name__ == "__main__":
    main(sys.argv[1:] or list(RUNS))
