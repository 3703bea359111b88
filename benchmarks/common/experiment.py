"""What the papers' experiments share: options, data, training with several seeds, tables and figures.

Run on its own, it copies the tables in build/experiments, and the figures of simulated data, into the results page.
"""

import argparse
import logging
import re
import shutil
import time
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from matplotlib.figure import Figure
from sklearn.base import clone

from benchmarks.common.tasks import TITLES, Task
from ogm import Cell, DeepISM, metrics, tune_baselines

ROOT = Path(__file__).parents[2]
OUT = ROOT / "build" / "experiments"
Part = tuple[list[Any], Any]
log = logging.getLogger("experiment")


class Data:
    """A task's windows and labels. The same frames are trained on and scored whatever the length of the windows."""

    def __init__(self, task: Task, *, most: int | None, in_memory: bool) -> None:
        self.task, self.grid, self._most, self._in_memory = task, task.grid, most, in_memory
        self.key = repr((task.scans("train").source, task.grid, task.recipe, task.max_frames, task.step, most))
        self._whole = cache(self._load)

    def part(self, name: str, n_frames: int | None = None, sensor: str | None = None) -> Part:
        """`X` and `y` of "train", "validation" or "test", of all sensors or of one."""
        X, y, sensors = self._whole(name)
        chosen = np.flatnonzero([sensor in (None, each) for each in sensors])
        return [X[k][-(n_frames or self.task.n_frames) :] for k in chosen], y if sensor is None else y[chosen]

    def sensors(self) -> list[str]:
        return list(dict.fromkeys(self._whole("test")[2]))

    def scores(self, model: Any, part: str = "test", sensor: str | None = None) -> metrics.Scores:
        scores = metrics.evaluate(model, *self.part(part, getattr(model, "n_frames", None), sensor))
        return scores.observed if self.task.observed_only else scores

    def _load(self, name: str) -> tuple[list[Any], Any, list[str]]:
        X, y, _ = getattr(self.task, name)(self.task.max_frames)
        chosen = np.unique(np.linspace(0, len(X) - 1, self._most or len(X)).round().astype(int))
        windows, y, held = [X[k][:] for k in chosen], y[chosen], {}
        sensors = [str(window.sensors[-1]) for window in windows]
        if not self._in_memory:
            return windows, y, sensors
        for number, window in enumerate(windows):  # Windows overlap, and each scan is made once.
            keys = list(zip(window.drives, window.sensors, window.times, strict=True))
            held |= {key: window[k] for k, key in enumerate(keys) if key not in held}
            windows[number] = [held[key] for key in keys]
        return windows, np.asarray(y), sensors


class Experiment:
    """One run of a script, with its command line."""

    def __init__(self, name: str, about: str, *, needs_folder: bool = False) -> None:
        parser = argparse.ArgumentParser(description=about, formatter_class=argparse.RawDescriptionHelpFormatter)
        parser.add_argument("folder", type=Path, nargs=None if needs_folder else "?", help="the real data set")
        parser.add_argument("--quick", action="store_true", help="run every step on a few frames; scores mean nothing")
        parser.add_argument("--out", type=Path, default=OUT, help="for tables and figures (build/experiments)")
        parser.add_argument("--keep", type=Path, help="keep fitted models in this folder, and take them from there")
        given = parser.parse_args()
        if given.folder is not None and not given.folder.exists():
            parser.error(f"{given.folder} does not exist.")
        self.folder, self.quick = given.folder, given.quick
        self.seeds = (0,) if self.quick else (0, 1, 2)
        self.out = given.out / "-".join([name, *["real"] * bool(self.folder), *["quick"] * self.quick])
        self.out.mkdir(parents=True, exist_ok=True)
        self._keep = given.keep
        logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%H:%M:%S")
        log.setLevel(logging.INFO)

    def drives(self, train: int, validation: int, test: int) -> dict[str, int]:
        """How many drives to simulate for each part."""
        counts = {"train": train, "validation": validation, "test": test}
        return dict.fromkeys(counts, 1) if self.quick else counts

    def data(self, task: Task, *, in_memory: bool = False) -> Data:
        return Data(task, most=6 if self.quick else None, in_memory=in_memory or not task.real)

    def fit(self, model: Any, data: Data, *, seed: int = 0, sensor: str | None = None, every: int = 1) -> Any:
        """A fitted clone of any estimator, from the windows of one sensor or all, and of those one in `every`."""
        wanted = {"grid": data.grid, "random_state": seed} | ({"max_epochs": 1} if self.quick else {})
        model = clone(model).set_params(**{key: wanted[key] for key in wanted.keys() & model.get_params(False)})

        def fit() -> Any:
            n_frames = getattr(model, "n_frames", None)
            X, y = data.part("train", n_frames, sensor)
            held = {"validation": data.part("validation", n_frames, sensor)} if isinstance(model, DeepISM) else {}
            model.fit(X[::every], y[::every], **held)
            return model.set_params(fusion=None) if held else model  # The papers fuse a network's answer as it is.

        title = " ".join(repr(clone(model).set_params(grid=None) if hasattr(model, "grid") else model).split())
        return self._kept(title, (model, data.key, sensor, every), fit)

    def fit_all(self, model: Any, data: Data) -> list[Any]:
        """One fitted clone for each seed."""
        return [self.fit(model, data, seed=seed) for seed in self.seeds]

    def baselines(self, data: Data, n_frames: int | None = None, **options: Any) -> dict[str, Any]:
        """The hand-crafted models by title, tuned on the validation windows, and on real training windows too."""
        options |= {"n_iter": 1} if self.quick else {}
        scoring = "observed_mean_iou" if data.task.observed_only else "mean_iou"

        def tune() -> dict[str, Any]:
            parts = [data.part(name, n_frames) for name in ["validation", *["train"] * data.task.real]]
            X, y = _Joined(X for X, _ in parts), _Joined(y for _, y in parts)
            return tune_baselines(X, y, grid=data.grid, scoring=scoring, **options)

        tuned = self._kept(f"tuning {options}", (data.key, n_frames, options), tune)
        return {TITLES[name]: model for name, model in tuned.items()}

    def table(self, name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
        """Print and write a Markdown table. A list of numbers, one for each seed, shows as mean ± deviation."""
        lines = [" | ".join(map(_shown, row)) for row in (header, ["---"] * len(header), *rows)]
        text = "".join(f"| {line} |\n" for line in lines)
        (self.out / f"{name}.md").write_text(text)
        print(f"\n{self.out / name}.md\n{text}", flush=True)

    def figure(self, name: str, figure: Figure) -> None:
        figure.savefig(self.out / f"{name}.png", dpi=80, bbox_inches="tight")
        print(f"\n{self.out / name}.png", flush=True)

    def comparison(self, name: str, data: Data, models: dict[str, Any]) -> None:
        """Draw the first test window that has the median number of occupied cells, and each model's answer."""
        X, y = data.part("test")
        k = int(np.argsort([(each == Cell.OCCUPIED).sum() for each in y[:100]], stable=True)[min(len(y), 100) // 2])
        answers = {title: model.predict([X[k]])[0] for title, model in models.items()}
        self.figure(name, metrics.plot_comparison(X[k], y[k], answers, grid=data.grid, figure=Figure()))

    def _kept(self, title: str, key: Any, make: Callable[[], Any]) -> Any:
        path = None if self._keep is None else self._keep / f"{joblib.hash(key)}.pickle"
        if path is not None and path.exists():
            return joblib.load(path)
        start, made = time.process_time(), make()
        log.info("%4.0f s of CPU: %s", time.process_time() - start, title)
        if path is not None:
            path.parent.mkdir(parents=True, exist_ok=True)
            joblib.dump(made, path.with_suffix(".part"))
            path.with_suffix(".part").replace(path)
        return made


class _Joined(Sequence[Any]):
    """Sequences end to end, which stay lazy."""

    def __init__(self, parts: Iterable[Sequence[Any]]) -> None:
        self._items = [(part, k) for part in parts for k in range(len(part))]

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, index: Any) -> Any:
        part, k = self._items[index]
        return part[k]


def ious(scores: Sequence[metrics.Scores], cells: Sequence[Cell]) -> list[list[float]]:
    """The columns of a table: each class's IoU and the mean, each for all seeds."""
    return [*([each.iou[cell] for each in scores] for cell in cells), [each.mean_iou for each in scores]]


def _shown(value: Any) -> str:
    if isinstance(value, list):
        spread = f" ± {np.std(value, ddof=1):.3f}" if len(value) > 1 else ""
        return _shown(float(np.mean(value))) + spread
    return "" if value is None else f"{value:.3f}".replace("nan", "") if isinstance(value, float) else str(value)


def publish() -> None:
    page = ROOT / "docs" / "results.md"

    def current(block: re.Match[str]) -> str:
        table = OUT / f"{block[1]}.md"
        return f"<!-- {block[1]} -->\n\n{table.read_text()}" if table.exists() else block[0]

    page.write_text(re.sub(r"<!-- (\S+) -->\n(?:\n(?:\|.*\n)+)?", current, page.read_text()))
    for picture, script, name in re.findall(r"\((images/(\w+)-(\w+)\.png)\)", page.read_text()):
        if (OUT / script / f"{name}.png").exists():  # The folders of runs on real data have other names.
            shutil.copy(OUT / script / f"{name}.png", page.parent / picture)


if __name__ == "__main__":
    publish()
