"""``ogm map``."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ogm.cli import models, terminal
from ogm.cli.options import Jobs, Reading, RecordingPath, Sensors, Settings, about, with_reading
from ogm.core.errors import OgmError, OgmWarning

if TYPE_CHECKING:
    from ogm.core.recording import Recording

# No radar resolves 5 cm, and one scan would cover tens of millions of such cells.
_RADAR_RESOLUTION = 0.2
_FILTERS = {"bayes": "LogOddsBayesFilter", "dempster": "DempsterShaferFusion"}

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
    recording: RecordingPath,
    output: Annotated[
        list[Path],
        typer.Option("--output", "-o", help=".yaml (ROS map_server), .npz (lossless) or .png (a picture); may repeat."),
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
    *,
    reading: Reading,
) -> None:
    """Make an occupancy map of a recording."""
    import ogm
    from ogm.core import checks
    from ogm.core.mapfiles import check_outputs, save_map

    filter_type = getattr(ogm, _FILTERS[checks.choice("--filter", filter_name, _FILTERS)])
    check_outputs(output)
    values = models.parse_settings(settings) | ({} if max_range is None else {"max_range": max_range})
    scans = one_drive(reading.open(recording, sensor))
    firsts = models.first_scans(scans)
    by_sensor = models.models_by_sensor(ism or [], firsts)
    mapper = filter_type(list(by_sensor.items()), n_jobs=jobs)
    models.configure([mapper, *by_sensor.values()], values)
    if resolution is None and any(map(models.is_radar, firsts.values())):
        resolution = _RADAR_RESOLUTION
    with about(recording):
        result = mapper.map(terminal.progress(scans, "Mapping", len(scans)), resolution)
        _check_not_empty(result, len(scans))
    files = save_map(result, output)
    (rows, columns), step = result.grid.shape, result.grid.resolution
    terminal.remark(
        f"Mapped {result._progress.n_scans:,} scans: {columns * step:.1f} x {rows * step:.1f} m at {step:g} m. "
        f"Wrote {', '.join(map(str, files))}."
    )


def one_drive(scans: "Recording") -> "Recording":
    """Refuse scans of several drives, whose poses need not share a world."""
    drives = [str(drive) for drive in dict.fromkeys(scans.drives)]
    if len(drives) > 1:
        listed = ", ".join(drives[:8]) + (", ..." if len(drives) > 8 else "")
        raise OgmError(f"{scans.source}: holds {len(drives)} drives. Choose one with --drive: {listed}.")
    return scans


def _check_not_empty(result: Any, n_scans: int) -> None:
    if waiting := len(result._progress.waiting):
        if waiting == n_scans:
            raise OgmError(f"the model takes more scans at once than the {n_scans} that there are.")
        warnings.warn(f"Left out the last {waiting} scans, too few for the model to take.", OgmWarning, stacklevel=1)
    if not result._lattice.box.size:
        raise OgmError(f"the map is empty: none of the {n_scans} scans has a return that counts. Try 'ogm info'.")
