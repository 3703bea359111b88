"""Scoring each model's maps of whole drives against the teacher's, for ``ogm eval`` and ``ogm train``."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ogm.cli import models, terminal

if TYPE_CHECKING:
    from ogm.labels.sources import Source
    from ogm.metrics.maps import MapScores

#: The name under which the model that ``ogm map`` takes without ``--ism`` is scored.
DEFAULT = "default"
MOST_DRIVES = 8
RESOLUTION = 0.4
#: For tuning: the most drives, the most seconds of each, and the settings tried for each model.
_TUNING_DRIVES, _TUNING_SECONDS, _TUNING_STEPS = 2, 20.0, 40
_COLUMNS = {"found": "found", "erased": "erased", "precision": "precision", "F": "f", "free": "free", "IoU": "iou"}


def drives_of(sources: Iterable[Source], most: int = MOST_DRIVES) -> list[Source]:
    """The sensor's and the teacher's scans of each drive in which both have poses; at most so many, evenly spread."""
    import numpy as np

    from ogm.labels.sources import Source

    named = [(source, name) for source in sources for name in dict.fromkeys(source.scans.drives)]
    chosen = np.unique(np.linspace(0, len(named) - 1, min(most, len(named))).round().astype(int))
    drives = [Source(*(part[part.drives == named[number][1]] for part in named[number][0])) for number in chosen]
    return [drive for drive in drives if all(len(part) and next(iter(part)).pose is not None for part in drive)]


def scans_in(windows: Any, sources: Iterable[Source]) -> list[Source]:
    """The stretch of each drive that some windows of `make_dataset` span."""
    import numpy as np

    from ogm.labels.sources import Source

    spans: dict[Any, tuple[float, float]] = {}
    for window in windows:
        start, end = spans.get(window.drive, (np.inf, -np.inf))
        spans[window.drive] = min(start, window[:].times[0]), max(end, window.time)
    stretches = []
    for number, source in enumerate(sources):
        for name in dict.fromkeys(source.scans.drives):
            # Among several recordings, `make_dataset` names a drive that has no name.
            if span := spans.get(name) or (name is None and spans.get(f"recording {number}")):
                parts = (part[part.drives == name] for part in source)
                stretches.append(Source(*(part[(part.times >= span[0]) & (part.times <= span[1])] for part in parts)))
    return stretches


def default_filter(scans: Any) -> Any:
    """The filter of ``ogm map`` without options."""
    from ogm.classic.bayes import LogOddsBayesFilter

    by_sensor = models.models_by_sensor([], models.first_scans(scans), whole_drive=True)
    return LogOddsBayesFilter(list(by_sensor.items()), n_jobs=-1)


def tuned(names: list[str], sources: list[Source], resolution: float) -> dict[str, Any]:
    """Hand-crafted models tuned for whole maps: those named, or else the default. None without poses."""
    from ogm.classic.registry import MODELS, default_model
    from ogm.classic.tuning.search import tune_baselines

    X, y = [], []
    for scans, teaching in drives_of(sources, _TUNING_DRIVES):
        end = max(scans.times.min(), teaching.times.min()) + _TUNING_SECONDS
        X.append(scans[scans.times <= end])
        y.append(default_filter(teaching).map(teaching[teaching.times <= end], resolution))
    if not X:
        return {}
    names = names or [name for name, kind in MODELS.items() if isinstance(default_model(X[0][0]), kind)]
    return tune_baselines(X, y, models=names, scoring="map_quality", n_iter=_TUNING_STEPS)


def report(
    estimators: dict[str, Any],
    drives: list[Source],
    parameters: dict[str, str],
    *,
    resolution: float = RESOLUTION,
    figure: Any = None,
) -> dict[str, MapScores]:
    """Print the scores of each filter or sensor model, and of the default, pooled over drives from `drives_of`.

    `parameters` says where each model's came from. The first drive's maps are drawn into `figure`, if one is given.
    Without drives, nothing is printed.
    """
    from ogm.classic.bayes import LogOddsBayesFilter
    from ogm.metrics import MapScores, compare_maps, plot_map_comparison
    from ogm.metrics.scorers import NEAR_CELLS

    if not drives:
        return {}
    filters = {name: each if hasattr(each, "map") else LogOddsBayesFilter(each) for name, each in estimators.items()}
    scores, near = dict.fromkeys([DEFAULT, *filters], MapScores()), NEAR_CELLS * resolution
    for number, (scans, teaching) in enumerate(terminal.progress(drives, "Mapping", len(drives))):
        reference = default_filter(teaching).map(teaching, resolution)
        maps = {
            name: each.map(scans, resolution) for name, each in ({DEFAULT: default_filter(scans)} | filters).items()
        }
        scores = {name: scores[name] + compare_maps(each, reference, near=near) for name, each in maps.items()}
        if figure is not None and not number:
            plot_map_comparison(maps, reference, near=near, figure=figure)
            figure.suptitle(terminal.printable(scans.drives[0] or Path(scans.source).name), parse_math=False)
    seconds = sum(scans.times.max() - scans.times.min() for scans, _ in drives)
    terminal.result(
        f"\nWhole maps of {len(drives)} drive{'s' * (len(drives) > 1)} ({seconds:.0f} s) against the teacher's, "
        f"on {resolution:g} m cells within 20 m of the path.\n"
        f"An obstacle is erased if the map calls it free and has no occupied cell within {near:g} m.\n"
    )
    parameters = {DEFAULT: "of ogm map"} | parameters
    rows = [
        [name, parameters[name], *(f"{getattr(each, key):.3f}".replace("nan", "-") for key in _COLUMNS.values())]
        for name, each in scores.items()
    ]
    terminal.table(["model", "parameters", *_COLUMNS], rows)
    return scores
