"""``ogm map``."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ogm.cli import models, terminal
from ogm.cli.options import Jobs, Reading, Sensors, Settings, with_reading
from ogm.core.errors import OgmError

if TYPE_CHECKING:
    from ogm.core.recording import Recording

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
        typer.Option("--output", "-o", help=OUTPUTS),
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
    from ogm.jobs.job import Job, Source
    from ogm.jobs.run import run_job
    from ogm.maps.formats.save import check_outputs

    filter_type = getattr(ogm, _FILTERS[checks.choice("--filter", filter_name, _FILTERS)])
    if workers is not None and scheduler is not None:
        raise OgmError("--workers starts a cluster, and --scheduler names one that runs. Give one of them.")
    check_outputs(output)
    if missing := [path for path in recordings[1:] if not path.exists()]:
        raise OgmError(f"{missing[0]}: no such file or folder.")
    values = models.parse_settings(settings) | ({} if max_range is None else {"max_range": max_range})
    scans = _open(reading, recordings[0], sensor)
    firsts = models.first_scans(scans)
    by_sensor = models.models_by_sensor(ism or [], firsts, whole_drive=True)
    shared = {id(model): model for model in by_sensor.values()}  # One model also serves other recordings' sensors.
    mapper = filter_type(list(by_sensor.items()) if len(shared) > 1 else shared.popitem()[1], n_jobs=jobs)
    models.configure([mapper, *by_sensor.values()], values)
    if resolution is None and any(map(is_radar, firsts.values())):
        resolution = _RADAR_RESOLUTION
    options = reading.keywords() | {"sensor": sensor}
    sources = [
        Source(partial(_open, reading.absolute(), path.absolute(), sensor), path, options) for path in recordings
    ]
    sources[0] = sources[0]._replace(open=partial(scans.__getitem__, slice(None)))
    with terminal.remarks_of("ogm.jobs"):
        result, files = run_job(Job(mapper, sources, output, resolution, terminal.progress), scheduler or workers)
    (rows, columns), step = result.grid.shape, result.grid.resolution
    terminal.remark(
        f"Mapped {result.progress.n_scans:,} scans: {columns * step:.1f} x {rows * step:.1f} m at {step:g} m. "
        f"Wrote {', '.join(map(str, files))}."
    )


def _open(reading: Reading, path: Path, sensor: list[str] | None) -> "Recording":
    return one_drive(reading.open(path, sensor))


def one_drive(scans: "Recording") -> "Recording":
    """Refuse scans of several drives, whose poses need not share a world."""
    drives = [str(drive) for drive in dict.fromkeys(scans.drives)]
    if len(drives) > 1:
        listed = ", ".join(drives[:8]) + (", ..." if len(drives) > 8 else "")
        raise OgmError(f"{scans.source}: holds {len(drives)} drives. Choose one with --drive: {listed}.")
    return scans
