"""Tune the hand-crafted models on each task, and score them on its test drives.

    OGM_DATA=FOLDER python -m benchmarks.accuracy.baselines [TASK ...] [auto]

"auto" measures automatic thresholds against a grid search.
Parameters and scores are saved under benchmarks/results/baselines/, from where `load` takes them.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import GridSearchCV

import ogm
from benchmarks.common.tasks import TASKS, TITLES, Task
from ogm import metrics, tune_baselines
from ogm.classic.tuning.baseline import Baseline

FOLDER = Path(__file__).parents[1] / "results" / "baselines"
#: For each task: the most frames that a model may use, the windows to tune on, and the settings to try for each model.
BUDGETS = {
    "sim_point": (20, 48, 150),
    "nuscenes": (8, 60, 130),
    "astyx": (1, 125, 150),
    "sim_spinning": (1, 32, 110),
    "radarhd": (16, 64, 110),
    "oxford": (1, 5, 100),
    "sim_polar": (1, 90, 130),
    "sim_lidar": (1, 16, 60),
}


class Result(NamedTuple):
    """A tuned model, which takes windows of ``estimator.n_frames`` scans or more, and its scores on the test drives."""

    estimator: Baseline
    scores: metrics.Scores


def load(name: str) -> dict[str, Result]:
    """The results of a task by model, as last saved. If there are none, they are made now."""
    if not (FOLDER / f"{name}.json").exists():
        run(name)
    rows = json.loads((FOLDER / f"{name}.json").read_text())
    return {
        model: Result(_rebuilt(row["estimator"], TASKS[name]), metrics.Scores(np.array(row["counts"])))
        for model, row in rows.items()
    }


def run(name: str) -> None:
    """Tune, score and save. Simulated tasks tune on their validation drives, real ones on all but the test."""
    task, (n_frames, n_samples, n_iter) = TASKS[name], BUDGETS[name]
    X, y, _ = task.train(n_frames, with_validation=True) if task.real else task.validation(n_frames)
    scoring = "observed_mean_iou" if task.observed_only else "mean_iou"
    tuned = tune_baselines(X, y, scoring=scoring, n_samples=n_samples, n_iter=n_iter)
    counts = {model: np.zeros((3, 3), np.int64) for model in tuned}
    X, y, _ = task.test(max(estimator.n_frames for estimator in tuned.values()))
    for window, truth in zip(map(list, X), y, strict=True):  # Each window is loaded once for all models.
        for model, estimator in tuned.items():
            scores = metrics.evaluate(estimator, [window], [truth])
            counts[model] += (scores.observed if task.observed_only else scores).counts
    FOLDER.mkdir(parents=True, exist_ok=True)
    rows = {model: _row(tuned[model], metrics.Scores(counts[model])) for model in tuned}
    (FOLDER / f"{name}.json").write_text(json.dumps(rows, indent=1) + "\n")


def show(name: str) -> None:
    print(f"\n{name:22}occupied    free unknown    mean  frames  at the end of its range")
    for model, row in json.loads((FOLDER / f"{name}.json").read_text()).items():
        values = (*(row["iou"].get(cell) for cell in ("occupied", "free", "unknown")), row["mean_iou"])
        cells = "".join(f"{'-':>8}" if value is None else f"{value:8.3f}" for value in values)
        print(f"{TITLES[model]:22}{cells}{row['estimator']['n_frames']:8}  {', '.join(row['at_limit']) or '-'}")


def auto_thresholds() -> None:
    """The score on the training data, and the CPU time, of "auto" thresholds and of a search of 20 x 20."""
    X, y, _ = TASKS["sim_point"].validation()
    X, y = [list(window) for window in X[:60:5]], np.asarray(y[:60:5])
    mapper, everything = ogm.LogOddsBayesFilter(ogm.Delta(max_speed=0.8), grid=TASKS["sim_point"].grid), range(len(X))
    values = {"free_threshold": np.linspace(0.12, 0.5, 20), "occupied_threshold": np.linspace(0.5, 0.97, 20)}
    contenders = {
        "20 x 20 search": GridSearchCV(mapper, values, cv=[(list(everything), list(everything))]),
        '"auto"': clone(mapper).set_params(free_threshold="auto", occupied_threshold="auto"),
    }
    mapper.predict(X[:1])  # Loads the kernels.
    seconds = []
    for name, contender in contenders.items():
        start = time.process_time()
        contender.fit(X, y)
        seconds.append(time.process_time() - start)
        print(f"{name:16}mean IoU {contender.score(X, y):.4f} in {seconds[-1]:.2f} s")
    print(f'"auto" takes 1/{seconds[0] / seconds[1]:.0f} of the time, on {len(X)} windows of {len(X[0])} scans.')


def _row(estimator: Baseline, scores: metrics.Scores) -> dict[str, Any]:
    by_class = zip(("free", "occupied", "unknown"), scores.iou.tolist(), strict=True)
    return {
        "iou": {cell: value for cell, value in by_class if not np.isnan(value)},
        "mean_iou": scores.mean_iou,
        "tuning_score": estimator.best_score_,
        "at_limit": estimator.at_limit_,
        "estimator": _described(estimator),
        "counts": scores.counts.tolist(),
    }


def _described(value: Any) -> Any:
    if not isinstance(value, BaseEstimator):
        return "the task's" if isinstance(value, ogm.Grid | ogm.PolarGrid) else value
    return {"class": type(value).__name__} | {key: _described(each) for key, each in value.get_params(False).items()}


def _rebuilt(value: Any, task: Task) -> Any:
    if not isinstance(value, dict):
        return task.grid if value == "the task's" else tuple(value) if isinstance(value, list) else value
    kind = Baseline if value["class"] == "Baseline" else getattr(ogm, value["class"])
    return kind(**{key: _rebuilt(each, task) for key, each in value.items() if key != "class"})


def main(names: list[str]) -> None:
    if stray := set(names) - {*TASKS, "auto"}:
        sys.exit(f"There is no task {stray.pop()!r}. Choose from: {', '.join(TASKS)}, auto.")
    for name in names:
        start = time.process_time()
        if name == "auto":
            print()
            auto_thresholds()
        else:
            run(name)
            show(name)
        print(f"({time.process_time() - start:.0f} s of CPU)", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or [*TASKS, "auto"])
