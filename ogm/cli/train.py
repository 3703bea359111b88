"""``ogm train``."""

import copy
import math
import os
from pathlib import Path
from typing import Annotated, Any

import typer

from ogm.cli import evaluate, models, poses, terminal, whole_maps
from ogm.cli.options import Reading, Settings, with_reading
from ogm.core.errors import OgmError

_TEST_SHARE = 0.2
_MOST_SCORED = 300
_POLAR_SHAPE = (128, 128)
# Windows by time overlap, so more of them than this in a second would add little.
_WINDOWS_A_SECOND = 2
#: With one of these set, the pretrained weights would not fit.
_OF_THE_NETWORK = {"arch", "size", "arch_options", "encoder", "head", "criterion", "n_frames", "warm_start"}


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
        str | None,
        typer.Option(
            "--from",
            metavar="MODEL",
            help="Fine-tune this model file or pretrained:NAME, or train from 'scratch'. "
            "By default, the pretrained model that fits the sensor.",
        ),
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

    It starts from the pretrained model where one fits, and never writes one that does worse on validation than that.
    A fifth of the drives is kept for scoring. A run that was killed goes on if it is started again.
    """
    import numpy as np

    from ogm.classic.tuning.search import tune_baselines
    from ogm.core.grid import Grid
    from ogm.core.splits import split_by_drive
    from ogm.labels import make_dataset
    from ogm.labels.sources import open_sources

    checkpoint = _check_output(output)
    opened = [poses.open_posed(reading, path, [*sensor, *teacher], slam) for path in recordings]
    sources = open_sources(opened, sensor, teacher, None)
    (scans, teaching), values = sources[0], models.parse_settings(settings)
    is_lidar = scans[0].sensor in teaching.sensors
    if start is None and not (arch or frames or labels or _OF_THE_NETWORK & {name.split(".")[-1] for name in values}):
        start = _pretrained_for(scans, is_lidar)
    model = _model(None if start == "scratch" else start, arch, scans[0], is_lidar)
    first = copy.copy(model) if model.warm_start and hasattr(model, "module_") else None
    model.set_params(max_epochs=epochs, random_state=seed, checkpoint=checkpoint)
    models.configure([model], values, training=True)
    options = _windows_for(model, scans, frames, labels, Grid(grid[:2], grid[2:4], grid[4]) if grid else model.grid)
    X, y, _ = make_dataset(opened, sensor=sensor, teacher=teacher, **options)
    train_idx, test_idx = split_by_drive(X, _TEST_SHARE, np.random.default_rng(seed))
    if not len(test_idx):
        raise OgmError(f"{recordings[0]}: gives only {len(X)} windows, too few to train on and to score.")
    by_time, where = "duration" in options, _where(X[train_idx], X[test_idx])
    held_out = whole_maps.drives_of(whole_maps.scans_in(X[test_idx], sources))
    if by_time:
        train_idx, test_idx = (_thinned(X, indices) for indices in (train_idx, test_idx))
    train_idx, test_idx = evaluate.spread(train_idx, windows), evaluate.spread(test_idx, _MOST_SCORED)

    length = f"{options['duration']:g} s" if by_time else f"{options['n_frames']} scans"
    terminal.remark(f"Training {model.arch} from {start or 'scratch'} on {len(train_idx):,} windows of {length}.")
    # Long windows leave too little of a lone drive for a second gap.
    validation = (X[test_idx], y[test_idx]) if by_time and X[train_idx[0]].drive == X[test_idx[0]].drive else None
    with terminal.remarks_of("ogm.deep"):
        model.set_params(grid=y.grid).fit(X[train_idx], y[train_idx], validation=validation)
    if model.accelerate and int(os.environ.get("RANK", 0)):  # The first process has the same model, and goes on alone.
        return
    model.save(output)
    checkpoint.unlink(missing_ok=True)
    terminal.remark(f"Wrote {output}.")
    trained = ({} if first is None else {str(start): first}) | {output.name: model}
    parameters = {str(start): "the start", output.name: "trained"}
    if not by_time:
        terminal.remark("Tuning the hand-crafted models on the same windows.")
        estimators = tune_baselines(X[train_idx], y[train_idx], random_state=seed) | {output.name: model}
        scores = evaluate.score_all(estimators, X[test_idx], y[test_idx], observed_only=False)
        terminal.result(f"IoU against lidar-derived labels, {where}\n")
        evaluate.print_scores(scores, {name: parameters.get(name, "tuned") for name in scores})
    else:
        terminal.result(f"Scored {where}" + " Those windows also chose the best epoch." * (validation is not None))
    maps = whole_maps.report(trained, held_out, parameters)
    if first is not None and maps and maps[output.name].f < maps[str(start)].f:
        first.save(output)
        terminal.result(f"\nTraining made these maps worse, so {output} now holds {start} as it was.")


def _pretrained_for(scans: Any, is_lidar: bool) -> str | None:
    """The pretrained model for this kind of sensor, if the scans are like those that it was trained on."""
    from ogm.core.radar_image import RadarImage
    from ogm.core.sensors import is_radar
    from ogm.deep import DeepISM

    scan = scans[len(scans) // 2]
    if isinstance(scan, RadarImage):
        name = "spinning_radar" if scan.grid.is_full_turn and scan.power.ndim == 2 else None
    else:
        name = "radar" if is_radar(scan) else "lidar" if is_lidar and scan.points[:, 2:].any() else None
    return f"pretrained:{name}" if name and DeepISM.pretrained(name).suits([scan]) else None


def _windows_for(model: Any, scans: Any, frames: int | None, labels: str | None, cells: Any) -> dict[str, Any]:
    """The keywords of `make_dataset` that give the model its windows and labels."""
    from ogm.core.radar_image import RadarImage
    from ogm.deep.presets import preset_for

    preset, scan = preset_for(model.arch), scans[0]
    if duration := model.duration_:
        window = {"n_frames": frames or 1} if frames or scan.pose is None else {"duration": duration}
        return {"grid": cells, "recipe": labels or "static_map", **window}
    if cells is None and preset.polar_answer:
        cells = _polar_grid(scan)
    # Wei's labels need posed points. With None, the kind of sensor decides.
    unsuited = preset.labels == "wei" and (scan.pose is None or isinstance(scan, RadarImage))
    n_frames = frames or model.n_frames or _usual_frames(model, preset, scans)
    return {"grid": cells, "recipe": labels or (None if unsuited else preset.labels), "n_frames": n_frames}


def _thinned(X: Any, indices: Any) -> Any:
    """The indices of only some windows in each second of each drive."""
    import numpy as np

    last = {(X[index].drive, math.floor(X[index].time * _WINDOWS_A_SECOND)): index for index in indices.tolist()}
    return np.array(sorted(last.values()))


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
