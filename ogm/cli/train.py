"""``ogm train``."""

import os
from pathlib import Path
from typing import Annotated, Any

import typer

from ogm.cli import evaluate, models, terminal
from ogm.cli.options import Reading, Settings, with_reading
from ogm.core.errors import OgmError

_TEST_SHARE = 0.2
_MOST_SCORED = 300
_POLAR = ("danet", "polarnet", "fcn", "fcn_tiny", "deeplabv3+")
_POLAR_SHAPE = (128, 128)
_IMAGE_FRAMES = 12


@with_reading
def command(
    recordings: Annotated[list[Path], typer.Argument(metavar="RECORDING...", help="Recordings with radar and lidar.")],
    sensor: Annotated[list[str], typer.Option(help="The topic or channel to learn, such as radar; may repeat.")],
    teacher: Annotated[list[str], typer.Option(help="The lidar that the labels come from; may repeat.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The model to write, a .safetensors file.")],
    arch: Annotated[
        str | None,
        typer.Option(help="unet, danet, pillars, polarnet, fcn, fcn_tiny, deeplabv3+ or polar_transformer."),
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="MODEL", help="Fine-tune this model file, or pretrained:NAME.")
    ] = None,
    epochs: Annotated[int, typer.Option(min=1, help="The most passes over the data.")] = 20,
    frames: evaluate.Frames = None,
    windows: Annotated[int, typer.Option(min=3, help="Use at most this many windows, evenly spread.")] = 4000,
    grid: evaluate.Cells = None,
    labels: evaluate.Recipe = None,
    seed: Annotated[int, typer.Option(min=0, help="Fixes the split and the training.")] = 0,
    settings: Settings = None,
    *,
    reading: Reading,
) -> None:
    """Train a sensor model on lidar-derived labels, and score it beside tuned hand-crafted ones.

    A fifth of the drives is kept for scoring. A run that was killed goes on if it is started again.
    """
    import numpy as np

    from ogm.classic.tuning.search import tune_baselines
    from ogm.core.grid import Grid
    from ogm.deep.training.dataset import split_by_drive
    from ogm.labels import make_dataset
    from ogm.labels.sources import open_sources

    checkpoint = _check_output(output)
    opened = [reading.open(path, list(dict.fromkeys([*sensor, *teacher]))) for path in recordings]
    scans, teaching = open_sources(opened, sensor, teacher, None)[0]
    model = _model(start, arch, scans[0], is_lidar=scans[0].sensor in teaching.sensors)
    model.set_params(max_epochs=epochs, random_state=seed, checkpoint=checkpoint)
    models.configure([model], models.parse_settings(settings), training=True)
    cells = Grid(grid[:2], grid[2:4], grid[4]) if grid else model.grid or _own_cells(model.arch, scans[0])
    recipe = labels or _own_recipe(model.arch, scans[0])
    n_frames = frames or model.n_frames or _usual_frames(model, scans)
    X, y, _ = make_dataset(opened, sensor=sensor, teacher=teacher, grid=cells, recipe=recipe, n_frames=n_frames)
    taught, scored = split_by_drive(X, _TEST_SHARE, np.random.default_rng(seed))
    if not len(scored):
        raise OgmError(f"{recordings[0]}: gives only {len(X)} windows, too few to train on and to score.")
    taught, scored = evaluate.spread(taught, windows), evaluate.spread(scored, _MOST_SCORED)

    terminal.remark(f"Training {model.arch} on {len(taught):,} windows of {n_frames} scans.")
    model.set_params(grid=y.grid).fit(X[taught], y[taught])
    if model.accelerate and int(os.environ.get("RANK", 0)):  # The first process has the same model, and goes on alone.
        return
    model.save(output)
    checkpoint.unlink(missing_ok=True)
    terminal.remark(f"Wrote {output}. Tuning the hand-crafted models on the same windows.")
    estimators = tune_baselines(X[taught], y[taught], random_state=seed) | {output.name: model}
    scores = evaluate.score_all(estimators, X[scored], y[scored], observed_only=False)
    terminal.result(f"IoU against lidar-derived labels, {_where(X[taught], X[scored])}\n")
    evaluate.print_scores(scores, {name: "trained" if name == output.name else "tuned" for name in scores})


def _check_output(output: Path) -> Path:
    """The checkpoint's place, if the model can be written."""
    from ogm.core.files.atomic import check_writable

    if output.suffix.lower() != ".safetensors":
        raise OgmError(f"{output}: a model's name must end in .safetensors.")
    check_writable(output)
    return output.with_suffix(".checkpoint")


def _model(start: str | None, arch: str | None, scan: Any, is_lidar: bool) -> Any:
    from ogm.deep import DeepISM, Points

    if start is not None:
        model = models.load_model(start)
        if not isinstance(model, DeepISM) or arch not in (None, model.arch):
            raise OgmError(f"--from takes a trained model, and keeps its architecture. {start} does not fit that.")
        return model.set_params(warm_start=True)
    if arch is not None:
        return DeepISM(arch)
    if is_lidar and not models.is_radar(scan) and scan.points.shape[1] == 3:
        return DeepISM("pillars")
    # The winners of benchmarks/papers/recipe.py.
    if not hasattr(scan, "points"):
        return DeepISM("polar_transformer", augment=("flip", "shift", "gain"), optimizer="adamw", lr=8e-3)
    features = ["density", *["moving"] * (scan.radial_velocity is not None), *["rcs"] * (scan.rcs is not None)]
    inputs = Points(features=features, max_speed=0.5, position=True)
    return DeepISM(encoder=inputs, criterion="dice", optimizer="adamw", lr=8e-3)


def _usual_frames(model: Any, scans: Any) -> int:
    if hasattr(model, "module_") and not hasattr(scans[0], "points"):
        return model.n_frames_
    if model.arch == "polar_transformer" and not hasattr(scans[0], "points") and not scans[0].grid.is_full_turn:
        return min(_IMAGE_FRAMES, max(len(scans) // 10, 1))
    return 1 if model.arch == "danet" else evaluate.usual_frames(scans)


def _own_recipe(arch: str, scan: Any) -> str | None:
    """The labels of the network's paper, if the scans allow them; None leaves the choice to the kind of sensor."""
    if arch == "danet":
        return "wei" if scan.pose is not None and hasattr(scan, "points") else None
    return "nowruzi" if arch in _POLAR else None


def _own_cells(arch: str, scan: Any) -> Any:
    """A fan for the networks that work in polar cells; for the others None, which leaves the choice to the labels."""
    import math

    from ogm.core.grid import PolarGrid

    if arch not in _POLAR:
        return None
    if not hasattr(scan, "points"):
        own = scan.grid
        return PolarGrid(own.azimuth, own.range, (min(own.shape[0], 256), min(own.shape[1], 256)))
    return PolarGrid(scan.field_of_view or (-math.pi, math.pi), (0, min(scan.range_max, 70)), _POLAR_SHAPE)


def _where(taught: Any, scored: Any) -> str:
    drives = list(dict.fromkeys(str(window.drive) for window in scored))
    if str(taught[0].drive) in drives:
        return f"on the last {len(scored)} windows of the only drive, held out. Expect less on another drive."
    return f"on {len(scored)} windows of drives not trained on: {', '.join(drives[:6])}{', ...' * (len(drives) > 6)}."
