"""``ogm train``."""

import math
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from ogm.cli import evaluate, models, poses, terminal
from ogm.cli.options import Reading, Settings, with_reading
from ogm.core.errors import OgmError

_TEST_SHARE = 0.2
_MOST_SCORED = 300
_POLAR_SHAPE = (128, 128)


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
    slam: poses.Slam = None,
    *,
    reading: Reading,
) -> None:
    """Train a sensor model on lidar-derived labels, and score it beside tuned hand-crafted ones.

    A fifth of the drives is kept for scoring. A run that was killed goes on if it is started again.
    """
    import numpy as np

    from ogm.classic.tuning.search import tune_baselines
    from ogm.core.grid import Grid
    from ogm.core.radar_image import RadarImage
    from ogm.core.splits import split_by_drive
    from ogm.deep.presets import preset_for
    from ogm.labels import make_dataset
    from ogm.labels.sources import open_sources

    checkpoint = _check_output(output)
    opened = [poses.open_posed(reading, path, [*sensor, *teacher], slam) for path in recordings]
    scans, teaching = open_sources(opened, sensor, teacher, None)[0]
    model = _model(start, arch, scans[0], is_lidar=scans[0].sensor in teaching.sensors)
    model.set_params(max_epochs=epochs, random_state=seed, checkpoint=checkpoint)
    models.configure([model], models.parse_settings(settings), training=True)
    preset, scan = preset_for(model.arch), scans[0]
    cells = Grid(grid[:2], grid[2:4], grid[4]) if grid else model.grid
    if cells is None and preset.polar_answer:
        cells = _polar_grid(scan)
    # Wei's labels need posed points. With None, the kind of sensor decides.
    unsuited = preset.labels == "wei" and (scan.pose is None or isinstance(scan, RadarImage))
    recipe = labels or (None if unsuited else preset.labels)
    n_frames = frames or model.n_frames or _usual_frames(model, preset, scans)
    X, y, _ = make_dataset(opened, sensor=sensor, teacher=teacher, grid=cells, recipe=recipe, n_frames=n_frames)
    train_idx, test_idx = split_by_drive(X, _TEST_SHARE, np.random.default_rng(seed))
    if not len(test_idx):
        raise OgmError(f"{recordings[0]}: gives only {len(X)} windows, too few to train on and to score.")
    train_idx, test_idx = evaluate.spread(train_idx, windows), evaluate.spread(test_idx, _MOST_SCORED)

    terminal.remark(f"Training {model.arch} on {len(train_idx):,} windows of {n_frames} scans.")
    model.set_params(grid=y.grid).fit(X[train_idx], y[train_idx])
    if model.accelerate and int(os.environ.get("RANK", 0)):  # The first process has the same model, and goes on alone.
        return
    model.save(output)
    checkpoint.unlink(missing_ok=True)
    terminal.remark(f"Wrote {output}. Tuning the hand-crafted models on the same windows.")
    estimators = tune_baselines(X[train_idx], y[train_idx], random_state=seed) | {output.name: model}
    scores = evaluate.score_all(estimators, X[test_idx], y[test_idx], observed_only=False)
    terminal.result(f"IoU against lidar-derived labels, {_where(X[train_idx], X[test_idx])}\n")
    evaluate.print_scores(scores, {name: "trained" if name == output.name else "tuned" for name in scores})


def _check_output(output: Path) -> Path:
    """The checkpoint's place, if the model can be written."""
    from ogm.core.files.atomic import check_writable

    if output.suffix.lower() != ".safetensors":
        raise OgmError(f"{output}: a model's name must end in .safetensors.")
    check_writable(output)
    return output.with_suffix(".checkpoint")


def _model(start: str | None, arch: str | None, scan: Any, is_lidar: bool) -> Any:
    from ogm.deep import DeepISM

    if start is not None:
        model = models.load_model(start)
        if not isinstance(model, DeepISM) or arch not in (None, model.arch):
            raise OgmError(f"--from takes a trained model, and keeps its architecture. {start} does not fit that.")
        return model.set_params(warm_start=True)
    return DeepISM.recommended(scan, lidar=is_lidar) if arch is None else DeepISM(arch)


def _usual_frames(model: Any, preset: Any, scans: Any) -> int:
    from ogm.core.radar_image import RadarImage

    if not isinstance(scans[0], RadarImage):
        return preset.n_frames or evaluate.usual_frames(scans)
    if hasattr(model, "module_"):
        return model.n_frames_
    return 1 if scans[0].grid.is_full_turn else min(preset.n_images, max(len(scans) // 10, 1))


def _polar_grid(scan: Any) -> Any:
    """Polar cells over the sensor's field of view."""
    from ogm.core.grid import PolarGrid
    from ogm.core.radar_image import RadarImage

    if isinstance(scan, RadarImage):
        own = scan.grid
        return PolarGrid(own.azimuth, own.range, (min(own.shape[0], 256), min(own.shape[1], 256)))
    return PolarGrid(scan.field_of_view or (-math.pi, math.pi), (0, min(scan.range_max, 70)), _POLAR_SHAPE)


def _where(train: Any, test: Any) -> str:
    drives = list(dict.fromkeys(str(window.drive) for window in test))
    if str(train[0].drive) in drives:
        return f"on the last {len(test)} windows of the only drive, held out. Expect less on another drive."
    return f"on {len(test)} windows of drives not trained on: {', '.join(drives[:6])}{', ...' * (len(drives) > 6)}."
