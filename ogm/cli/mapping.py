"""``ogm map``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ogm.cli import models, poses, terminal, trajectories
from ogm.cli.options import Jobs, Reading, Sensors, Settings, with_reading
from ogm.core.errors import OgmError

if TYPE_CHECKING:
    from ogm.core.recording import Recording
    from ogm.jobs.job import Source

# No radar resolves 5 cm, and one scan would cover tens of millions of such cells.
_RADAR_RESOLUTION = 0.2
_FILTERS = {"bayes": "LogOddsBayesFilter", "dempster": "DempsterShaferFusion"}

OUTPUTS = (
    ".yaml (ROS map_server), .npz (lossless), .zarr (any size), .mcap (a ROS 2 bag) or .png (a picture); may repeat."
)

Models = Annotated[
    list[str] | None,
    typer.Option(
        metavar="[SENSOR=]MODEL",
        help="delta, gaussian, raytrace, cfar, threshold, a .safetensors file or pretrained:NAME. "
        "By default it suits the sensor.",
    ),
]


@with_reading
def command(
    recordings: Annotated[
        list[Path],
        typer.Argument(metavar="RECORDING...", help="Logs, bags, folders of clouds or data sets in one world frame."),
    ],
    output: Annotated[
        list[Path],
        typer.Option("--output", "-o", help=f"{OUTPUTS} NAME.tum takes the trajectory used."),
    ],
    resolution: Annotated[
        float | None, typer.Option("--resolution", "-r", help="A cell's side in metres: 0.05, or 0.2 with radar.")
    ] = None,
    sensor: Sensors = None,
    max_range: Annotated[float | None, typer.Option(help="Returns beyond this many metres mark nothing.")] = None,
    ism: Models = None,
    filter_name: Annotated[
        str,
        typer.Option(
            "--filter",
            metavar="bayes|dempster",
            help="Log-odds, or belief masses with a reliability for each sensor and a conflict layer (in .npz).",
        ),
    ] = "bayes",
    settings: Settings = None,
    remove_moving: Annotated[
        bool, typer.Option("--remove-moving", help="Leave out what a 3-D lidar sees move, so that it leaves no trail.")
    ] = False,
    slam: poses.Slam = None,
    jobs: Jobs = -1,
    workers: Annotated[int | None, typer.Option(help="Map on this many local Dask workers; -1 for one a core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Map on this Dask cluster.")] = None,
    *,
    reading: Reading,
) -> None:
    """Make an occupancy map of recordings. A run that was killed goes on if it is started again."""
    import ogm
    from ogm.core import checks
    from ogm.core.sensors import is_radar
    from ogm.jobs.job import Job
    from ogm.jobs.run import run_job
    from ogm.maps.formats.save import check_outputs

    filter_type = getattr(ogm, _FILTERS[checks.choice("--filter", filter_name, _FILTERS)])
    if workers is not None and scheduler is not None:
        raise OgmError("--workers starts a cluster, and --scheduler names one that runs. Give one of them.")
    tum_files, output = trajectories.split_outputs(output)
    check_outputs(output)
    if missing := [path for path in recordings[1:] if not path.exists()]:
        raise OgmError(f"{missing[0]}: no such file or folder.")
    values = models.parse_settings(settings) | ({} if max_range is None else {"max_range": max_range})
    scans = poses.one_drive(reading.open(recordings[0], sensor))
    firsts = models.first_scans(scans)
    by_sensor = models.models_by_sensor(ism or [], firsts, whole_drive=True)
    shared = {id(model): model for model in by_sensor.values()}  # One model also serves other recordings' sensors.
    mapper = filter_type(list(by_sensor.items()) if len(shared) > 1 else shared.popitem()[1], n_jobs=jobs)
    models.configure([mapper, *by_sensor.values()], values)
    if resolution is None and any(map(is_radar, firsts.values())):
        resolution = _RADAR_RESOLUTION
    sources = _sources(reading, recordings, scans, sensor, slam, jobs)
    if not output:
        files = trajectories.write(tum_files, (source.open() for source in sources), sensor)
        return terminal.remark(f"Wrote {', '.join(map(str, files))}.")
    mapped = [_standing(source, values.get("ground", "auto")) for source in sources] if remove_moving else sources
    with terminal.remarks_of("ogm.jobs"):
        result, files = run_job(Job(mapper, mapped, output, resolution, terminal.progress), scheduler or workers)
    files += trajectories.write(tum_files, (source.open() for source in sources), sensor)
    (rows, columns), step = result.grid.shape, result.grid.resolution
    terminal.remark(
        f"Mapped {result.progress.n_scans:,} scans: {columns * step:.1f} x {rows * step:.1f} m at {step:g} m. "
        f"Wrote {', '.join(map(str, files))}."
    )


def _sources(
    reading: Reading, paths: list[Path], first: "Recording", sensor: list[str] | None, slam: bool | None, jobs: int
) -> "list[Source]":
    """The recordings at the poses to use. Those after the first are opened only where and when they are mapped."""
    from ogm.core.files.digest import files_digest
    from ogm.jobs.job import Source

    options, rest = reading.keywords() | {"sensor": sensor, "slam": slam}, paths[1:]
    if not rest:
        first = poses.posed(reading, paths[0], first, slam, jobs)
    elif (whole := poses.posed_together(reading, paths, first, sensor, slam, jobs)) is not None:
        first, rest, options = whole, [], options | {"joined": [files_digest(path, Path()) for path in rest]}
    later = [Source(partial(_open, reading.absolute(), path.absolute(), sensor, slam), path, options) for path in rest]
    return [Source(partial(first.__getitem__, slice(None)), paths[0], options), *later]


def _open(reading: Reading, path: Path, sensor: list[str] | None, slam: bool | None) -> "Recording":
    scans = poses.one_drive(reading.open(path, sensor))
    return scans if slam is False else poses.warn_if_poor(scans)


def _standing(source: "Source", ground: Any) -> "Source":
    settings = source.settings | {"remove_moving": True}
    return source._replace(open=partial(_open_standing, source, ground), settings=settings)


def _open_standing(source: "Source", ground: Any) -> Any:
    from ogm.classic.moving import remove_moving

    return remove_moving(source.open(), ground=ground)
