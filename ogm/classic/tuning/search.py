"""Tuning the hand-crafted models that a learned one has to beat."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

from ogm.classic.bayes import LogOddsBayesFilter
from ogm.classic.tuning.baseline import UNKNOWN_AS, Baseline
from ogm.classic.tuning.coordinate_ascent import CoordinateAscent, Options, Settings
from ogm.classic.tuning.spaces import Space, Spaces, build
from ogm.classic.tuning.whole_maps import MapObjective
from ogm.core import belief, checks
from ogm.core.belief import Cell
from ogm.core.confusion import true_classes
from ogm.core.errors import OgmError
from ogm.core.estimator import check_same_length, checked_grid
from ogm.core.grid import AnyGrid
from ogm.core.radar_image import RadarImage
from ogm.core.seeds import seed_from
from ogm.core.sensors import is_radar
from ogm.core.windows import as_window
from ogm.filtering.thresholds import best_thresholds
from ogm.metrics.scorers import MAP_SCORERS, get_scorer
from ogm.metrics.scores import compare

logger = logging.getLogger(__name__)

#: The models that can be tuned, for one kind of scan or another.
NAMES = ("delta", "gaussian", "raytrace", "cfar", "cfar_cartesian", "threshold", "cfar_polar")
_MEAN_IOU = (None, "mean_iou", "observed_mean_iou")
_UP_TO_HALF = ["auto", 0.02, 0.1, 0.2, 0.3, 0.4, 0.45, 0.5]
#: No cell above the prior is free, so a higher `free_threshold` would change nothing.
_THRESHOLDS = {"occupied_threshold": [*_UP_TO_HALF, 0.55, 0.6, 0.7, 0.8, 0.9, 0.98], "free_threshold": _UP_TO_HALF}
#: What suits one model here is a good start for the next.
_WARM_START = (
    *("max_speed", "min_rcs", "min_intensity", "min_z", "max_z"),
    *("min_snr", "peak_drop", "smoothing", "occupied", "dilation", "range_offset", "free_until", "min_range"),
)
#: About how many milliseconds all models together may take for one pass over the windows, by default.
_PASS_BUDGET = 240


def tune_baselines(
    X: Any,
    y: Any,
    *,
    grid: AnyGrid | None = None,
    models: Sequence[str] | None = None,
    scoring: str | Callable[[Any, Any, Any], float] | None = None,
    n_samples: int | None = None,
    n_iter: int = 120,
    random_state: Any = 0,
) -> dict[str, Baseline]:
    """Tune each hand-crafted model that suits the scans, on a random sample of the windows.

    The search covers each model's parameters, filters on the returns, how many of a window's scans to use, and
    a Bayes filter's thresholds. Score the results on other drives than these.

    Parameters
    ----------
    X, y : windows, and their label grids or masses
        Both may be lazy. Where `y` has no unknown cells, the estimators predict none.
        With a `scoring` for whole maps, such as "map_quality", they are drives and their reference maps.
    grid : Grid or PolarGrid, optional
        The cells of `y`; by default ``y.grid``.
    models : list of str, optional
        By default all that suit. Point radar: "delta", "gaussian", "raytrace". Radar images: "cfar" (along range),
        "cfar_cartesian", "threshold", "cfar_polar" (azimuth and range). Lidar: "delta", "raytrace".
    scoring : str or callable, optional
        A name for `ogm.metrics.get_scorer`, or ``scorer(estimator, X, y)``. By default the mean IoU.
    n_samples : int, optional
        How many windows to load and tune on. By default few enough for about a minute in all; of drives, all.
    n_iter : int
        How many settings to try for each model.
    random_state : int, RandomState or None

    Returns
    -------
    dict of name to `Baseline`
        Ready to predict.

    Examples
    --------
    >>> from ogm import Grid, Scan
    >>> X, y = [Scan([[1.5, 0], [3.5, 0]], rcs=[-20, 10])], [[[0, 0, 0, 1, 2]]]
    >>> tuned = tune_baselines(X, y, grid=Grid(x=(0, 5), y=(-0.5, 0.5), resolution=1), models=["delta"])
    >>> tuned["delta"].score(X, y)
    1.0
    """
    n_iter, seed = checks.count("n_iter", n_iter), check_random_state(seed_from(random_state)).randint(2**31)
    scorer = scoring if callable(scoring) else get_scorer(scoring or "mean_iou")
    n_samples = None if n_samples is None else checks.count("n_samples", n_samples)
    objective: _Objective | MapObjective
    if whole_maps := getattr(scorer, "name", None) in MAP_SCORERS:
        objective = MapObjective(X, y, scorer, n_samples)
    else:
        grid = checked_grid(getattr(y, "grid", None) if grid is None else grid, Baseline(None))
        windows, labels = _sample(X, y, grid, n_samples, np.random.default_rng(seed))
        if isinstance(scoring, str) and scoring.startswith("observed_"):
            labels[labels == Cell.UNKNOWN] = Cell.IGNORE
        objective = _Objective(windows, labels, grid, None if scoring in _MEAN_IOU else scorer)
    spaces = objective.spaces()
    names = list(spaces) if models is None else [models] if isinstance(models, str) else models
    names = [checks.choice("For these scans, a model to tune", name, spaces) for name in names]
    tuned = {}
    starts: Settings = {}
    for name in names:
        space = {key: replace(each, start=starts.get(key, each.start)) for key, each in spaces[name].items()}
        tuned[name], settings = _tuned(space, objective, n_iter, np.random.default_rng(seed))
        starts |= {key: settings[key] for key in _WARM_START if key in settings and not whole_maps}
        logger.info("Tuned %s to %.3f", name, tuned[name].best_score_)
    return tuned


def _tuned(space: Space, objective: Any, n_iter: int, rng: np.random.Generator) -> tuple[Baseline, Settings]:
    varied = {key: options for key, options in space.items() if len(options.values) > 1}
    fixed = {key: options.start for key, options in space.items() if key not in varied}
    search = CoordinateAscent(varied, lambda settings, quick: objective.score(fixed | settings, quick))
    search.run(n_iter, rng)
    best = objective.fitted(fixed | search.best, slice(None))
    best.at_limit_ = [key for key, value in search.best.items() if key != "n_frames" and varied[key].is_limit(value)]
    return best, search.best


class _Objective:
    """Scores settings on windows in memory: by `scorer`, or else by the mean IoU."""

    def __init__(self, windows: list[list[Any]], labels: np.ndarray, grid: AnyGrid, scorer: Any) -> None:
        self.windows, self.labels, self.grid, self.scorer = windows, labels, grid, scorer

    def spaces(self) -> dict[str, Space]:
        class_counts = np.bincount(self.labels.ravel(), minlength=3)[:3]
        if not class_counts.any():
            raise OgmError("There is nothing to tune on: every cell of the labels is IGNORE.")
        spaces = Spaces(self.windows, self.grid, class_counts).by_name()
        for space in spaces.values():
            if self.scorer is not None and "clamp" in space:  # "auto" is best only for the mean IoU.
                space |= {name: Options(values, "auto", False) for name, values in _THRESHOLDS.items()}
        return spaces

    def score(self, settings: Settings, quick: bool) -> float:
        if quick and len(self.windows) < 8:
            return math.nan
        try:
            score = self.fitted(settings, slice(None, None, 4 if quick else 1)).best_score_
        except OgmError:  # Such as a window wider than the image. If nothing works, the last fit raises it.
            return -math.inf
        return -math.inf if math.isnan(score) else score

    def fitted(self, settings: Settings, part: slice) -> Baseline:
        """The estimator with its thresholds found, and its score."""
        windows, labels, baseline = self.windows[part], self.labels[part], build(settings, self.grid)
        predicted: Any = (baseline.predict([window])[0] for window in windows)
        if isinstance(baseline.estimator, LogOddsBayesFilter):
            predicted = _set_thresholds(baseline, windows, labels)
        score = compare(labels, predicted).mean_iou if self.scorer is None else self.scorer(baseline, windows, labels)
        baseline.best_score_ = float(score)
        return baseline


def _set_thresholds(baseline: Baseline, windows: list[list[Any]], labels: np.ndarray) -> Any:
    """Replace a filter's "auto" thresholds by numbers, and return its predictions, without a second pass."""
    bayes, prior = baseline.estimator, np.float32(0)
    log_odds = [bayes.window_log_odds(baseline.preprocess(window)) for window in windows]
    free, occupied = (None if given == "auto" else given for given in (bayes.free_threshold, bayes.occupied_threshold))
    found = best_thresholds(zip(log_odds, labels, strict=True), prior, free, occupied, UNKNOWN_AS[baseline.unknown_as])
    bayes.free_threshold, bayes.occupied_threshold = belief.check_thresholds(*found)
    return (baseline.replace_unknown(belief.labels_from_log_odds(each, found, prior)) for each in log_odds)


def _sample(
    X: Any, y: Any, grid: AnyGrid, n_samples: int | None, rng: np.random.Generator
) -> tuple[list[list[Any]], np.ndarray]:
    """One window at random from each of equal stretches of `X`, loaded, and their labels in three classes."""
    check_same_length(X, y)
    if not hasattr(X, "__len__") or not hasattr(y, "__len__") or not len(X):
        raise OgmError("X and y must be sequences, with at least one window and its labels.")
    n = _default_n_samples(as_window(X[0]), grid) if n_samples is None else n_samples
    chosen = [int(rng.choice(stretch)) for stretch in np.array_split(np.arange(len(X)), min(n, len(X)))]
    labels = np.array([true_classes(y[number], grid.shape) for number in chosen])
    labels[labels > Cell.UNKNOWN] = Cell.IGNORE
    return [as_window(X[number]) for number in chosen], labels


def _default_n_samples(window: list[Any], grid: AnyGrid) -> int:
    """How many such windows fit the default budget. It goes by size, not by the clock, so that results repeat."""
    scan, n_cells = window[-1], math.prod(grid.shape)
    if isinstance(scan, RadarImage):
        milliseconds = 14 + scan.power.size / 15_000 + n_cells / 3_000
    else:
        milliseconds = 0.5 + len(scan.points) / (1_000 if is_radar(scan) else 4_000) + n_cells / 20_000
    n_frames = 1 if scan.pose is None else len(window)
    return int(np.clip(_PASS_BUDGET / (milliseconds * n_frames), 4, 200))
