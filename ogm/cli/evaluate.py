"""``ogm eval``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ogm.cli import models, poses, terminal, whole_maps
from ogm.cli.options import Reading, RecordingPath, Settings, with_reading
from ogm.core.errors import OgmError, prefix_errors

if TYPE_CHECKING:
    from ogm.core.recording import Recording
    from ogm.metrics.scores import Scores

_PICTURES = (".png", ".pdf", ".svg")
_MOST_FRAMES = 20

Frames = Annotated[
    int | None, typer.Option(min=1, help="Scans in a window: up to 20 for point radar with poses, else 1.")
]
Cells = Annotated[
    tuple[float, float, float, float, float] | None,
    typer.Option(metavar="X0 X1 Y0 Y1 CELL", help="The cells, in metres from the sensor. By default they suit it."),
]
Recipe = Annotated[
    str | None, typer.Option(help="sless, weston, nowruzi, wei, van_kempen or van_kempen_boxes, if not the usual one.")
]


@with_reading
def command(
    recording: RecordingPath,
    sensor: Annotated[list[str], typer.Option(help="The topic or channel to score, such as radar; may repeat.")],
    teacher: Annotated[list[str], typer.Option(help="The lidar that the labels come from; may repeat.")],
    ism: Annotated[
        list[str] | None,
        typer.Option(
            metavar="MODEL", help="A name or a .safetensors file; may repeat. By default all names that suit."
        ),
    ] = None,
    tune: Annotated[
        bool, typer.Option("--tune", help="Tune hand-crafted models on the first half, and score on the second.")
    ] = False,
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The picture, NAME.png, .pdf or .svg. Whole maps go to NAME-map.")
    ] = Path("eval.png"),
    frames: Frames = None,
    windows: Annotated[int, typer.Option(min=1, help="Score at most this many windows, evenly spread.")] = 300,
    maps: Annotated[
        int, typer.Option(min=0, help="Score the whole maps of at most this many drives, evenly spread.")
    ] = whole_maps.MOST_DRIVES,
    grid: Cells = None,
    labels: Recipe = None,
    observed_only: Annotated[
        bool, typer.Option("--observed-only", help="Score only cells labelled free or occupied.")
    ] = False,
    settings: Settings = None,
    slam: poses.Slam = None,
    *,
    reading: Reading,
) -> None:
    """Score sensor models against lidar-derived labels, and their whole maps against the lidar's."""
    import numpy as np

    from ogm.classic.tuning.search import NAMES, tune_baselines
    from ogm.core.grid import Grid
    from ogm.labels import make_dataset
    from ogm.labels.sources import open_sources

    _check_output(output)
    if tune and settings:
        raise OgmError("--set fixes parameters and --tune searches for them. Give one of the two.")
    both = poses.open_posed(reading, recording, [*sensor, *teacher], slam)
    [(scans, teaching)] = sources = open_sources(both, sensor, teacher, None)
    specs = list(dict.fromkeys(ism or ([] if tune else _suited(scans[0]))))
    to_tune = [spec.lower() for spec in specs if tune and spec.lower() in NAMES]
    given = {spec: models.load_model(spec) for spec in specs if spec.lower() not in to_tune}
    cells = _own_grid(given) if grid is None else Grid(grid[:2], grid[2:4], grid[4])
    length, length_in_words = _window_length(given, scans, frames)
    with prefix_errors(recording):
        X, y, _ = make_dataset(both, sensor=sensor, teacher=teacher, grid=cells, recipe=labels, **length)
        resolution = getattr(y.grid, "resolution", whole_maps.RESOLUTION)
        estimators, mappers = _as_given(given, y.grid, length.get("n_frames") == 1, models.parse_settings(settings))
        scored, how = np.arange(len(X)), "Scored as given, with no tuning. --tune tunes the hand-crafted models."
        if to_tune or not specs:
            tuning, scored, how = halves(X)
            terminal.remark("Tuning...")
            scoring = "observed_mean_iou" if observed_only else "mean_iou"
            estimators = tune_baselines(X[tuning], y[tuning], models=to_tune or None, scoring=scoring) | estimators
            if maps:
                mappers = whole_maps.tuned(to_tune, whole_maps.scans_in(X[tuning], sources), resolution) | mappers
            sources = whole_maps.scans_in(X[scored], sources)
        scored = spread(scored, windows)
        scores = score_all(estimators, X[scored], y[scored], observed_only)
    rows, columns = y.grid.shape
    terminal.result(
        f"IoU{' in observed space' * observed_only} over {len(scored)} {length_in_words}, "
        f"on {rows} x {columns} cells with lidar-derived labels ({type(y.recipe).__name__}).\n{how}\n"
    )
    print_scores(scores, {name: "as given" if name in given else "tuned" for name in scores})
    middle = int(scored[len(scored) // 2])
    _save_picture(output, list(X[middle]), y[middle], estimators, y.grid, teaching)
    terminal.remark(f"Wrote {output}.")
    with prefix_errors(recording):
        _score_maps(mappers, whole_maps.drives_of(sources, maps), given, resolution, output)


def _score_maps(mappers: dict[str, Any], drives: list[Any], given: dict[str, Any], step: float, output: Path) -> None:
    from matplotlib.figure import Figure

    figure, output = Figure(), output.with_stem(f"{output.stem}-map")
    parameters = {name: "as given" if name in given else "tuned" for name in mappers}
    if whole_maps.report(mappers, drives, parameters, resolution=step, figure=figure):
        figure.savefig(output, dpi=130)
        terminal.remark(f"Wrote {output}.")


def spread(indices: Any, most: int) -> Any:
    """At most so many of the indices, evenly spread."""
    import numpy as np

    return indices[np.unique(np.linspace(0, len(indices) - 1, most).round().astype(int))]


def halves(X: Any) -> tuple[Any, Any, str]:
    """The indices of the windows to tune on and of those to score, which share no scan, and how they were chosen."""
    from ogm.core.splits import split_by_drive

    tuning, scored = split_by_drive(X, 0.5)
    if not len(tuning) or not len(scored):
        raise OgmError("is too short to tune on one half and score on the other. Lower --frames, or leave out --tune.")
    first, second = (list(dict.fromkeys(str(window.drive) for window in X[part])) for part in (tuning, scored))
    if first != second:
        return tuning, scored, f"Tuned on {_listed(first)}; scored on {_listed(second)}."
    span = max(window.time for window in X) - min(window[:].times[0] for window in X)
    how = f"Tuned on the first {0.45 * span:.1f} s; scored from {0.55 * span:.1f} s on."
    return tuning, scored, f"{how} Both are of one drive, so expect less on another."


def score_all(estimators: dict[str, Any], X: Any, y: Any, observed_only: bool) -> dict[str, "Scores"]:
    """Each estimator's scores. A window is loaded once for all."""
    from ogm.metrics.scores import Scores, compare

    counts: dict[str, Any] = dict.fromkeys(estimators, 0)
    for window, truth in terminal.progress(zip(map(list, X), y, strict=True), "Scoring", len(X)):
        for name, estimator in estimators.items():
            counts[name] += compare([truth], estimator.predict([window])).counts
    return {name: Scores(total).observed if observed_only else Scores(total) for name, total in counts.items()}


def print_scores(scores: dict[str, "Scores"], parameters: dict[str, str]) -> None:
    """A table of IoU, with a word on where each model's parameters came from."""
    rows = []
    for name, each in scores.items():
        values = (*each.iou[[1, 0, 2]], each.mean_iou)
        rows.append([name, parameters[name], *(f"{value:.3f}".replace("nan", "-") for value in values)])
    terminal.table(["model", "parameters", "occupied", "free", "unknown", "mean"], rows)


def _check_output(output: Path) -> None:
    if output.suffix.lower() not in _PICTURES:
        raise OgmError(f"{output}: the picture's name must end in {', '.join(_PICTURES)}.")
    if output.is_dir() or not output.absolute().parent.is_dir():
        raise OgmError(f"{output}: cannot be written, since it is a folder or its folder does not exist.")


def _suited(scan: Any) -> list[str]:
    from ogm.core.radar_image import RadarImage
    from ogm.core.sensors import is_radar

    if isinstance(scan, RadarImage):
        return ["cfar", "threshold"]
    return ["delta", "gaussian", "raytrace"] if is_radar(scan) else ["delta", "raytrace"]


def usual_frames(scans: "Recording") -> int:
    """Sparse returns need several scans, but a window should leave most of a drive to score."""
    from ogm.core.radar_image import RadarImage
    from ogm.core.sensors import is_radar

    scan = scans[0]
    if scan.pose is None or isinstance(scan, RadarImage) or not is_radar(scan):
        return 1
    n_scans = int(((scans.sensors == scans.sensors[0]) & (scans.drives == scans.drives[0])).sum())
    return min(max(n_scans // 8, 1), _MOST_FRAMES)


def _duration(model: Any) -> float | None:
    """The seconds of scans that a model takes at once from all its sensors, if it goes by time."""
    return getattr(model, "duration_", None) or getattr(model, "duration", None)


def _window_length(given: dict[str, Any], scans: "Recording", frames: int | None) -> tuple[dict[str, Any], str]:
    """The keywords of `make_dataset` for windows that serve every model, and what to call these."""
    duration = max((_duration(model) or 0 for model in given.values()), default=0)
    if duration and not frames and scans[0].pose is not None:
        first = scans.times[scans.drives == scans.drives[0]]
        step = max(int((first < first.min() + duration).sum()) // 4, 1)  # Nearer windows would be near copies.
        return {"duration": duration, "step": step}, f"windows of {duration:g} s from all sensors together"
    wanted = (getattr(model, "n_frames_", 1) for model in given.values() if not _duration(model))
    n_frames = frames or max([usual_frames(scans), *wanted])
    return {"n_frames": n_frames}, f"{n_frames}-scan windows"


def _own_grid(given: dict[str, Any]) -> Any:
    """The grid of the first model that answers only on the one that it was trained on."""
    grids = (getattr(model, "grid", None) for model in given.values() if not _duration(model))
    return next((grid for grid in grids if grid is not None), None)


def _as_given(given: dict[str, Any], grid: Any, single: bool, values: dict[str, Any]) -> tuple[Any, Any]:
    """Estimators that answer on `grid`, and filters that map. A filter adds up scans that a model takes singly."""
    from ogm.classic.bayes import LogOddsBayesFilter

    estimators = {}
    for spec, model in given.items():
        own_grid = getattr(model, "grid", None)
        if _duration(model) or (own_grid is None and (single or getattr(model, "n_frames", None))):
            model.set_params(grid=grid)
        estimators[spec] = model if model.grid == grid else LogOddsBayesFilter(model, grid=grid)
    mappers = {spec: LogOddsBayesFilter(model, n_jobs=-1) for spec, model in given.items()}
    if values:
        models.configure([*estimators.values(), *mappers.values(), *given.values()], values)
    return estimators, mappers


def _save_picture(
    output: Path, window: list[Any], truth: Any, estimators: dict[str, Any], grid: Any, teaching: "Recording"
) -> None:
    from matplotlib.figure import Figure

    from ogm.metrics.plot import plot_comparison

    predictions = {name: estimator.predict([window])[0] for name, estimator in estimators.items()}
    last = window[-1]
    figure = plot_comparison(window, truth, predictions, grid=grid, teacher=_obstacles(teaching, last), figure=Figure())
    place = ", ".join(terminal.printable(name) for name in (last.drive, last.sensor) if name)
    figure.suptitle(f"{place} at {last.time:.2f} s", parse_math=False)
    figure.savefig(output, dpi=130)


def _obstacles(teaching: "Recording", scan: Any) -> Any:
    """The obstacles in the teacher's scan that is nearest in time."""
    from ogm.classic.ground import classify_returns
    from ogm.core.belief import Cell

    of_drive = teaching[teaching.drives == scan.drive]
    nearest = of_drive[int(abs(of_drive.times - scan.time).argmin())]
    return nearest.select(classify_returns(nearest) == Cell.OCCUPIED)


def _listed(drives: list[str]) -> str:
    return ", ".join(drives) if len(drives) < 4 else f"{len(drives)} drives ({drives[0]} to {drives[-1]})"
