"""``ogm track``."""

from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from ogm.cli import models, poses, terminal, trajectories
from ogm.cli.mapping import Models
from ogm.cli.options import Jobs, Reading, RecordingPath, Sensors, Settings, with_reading
from ogm.core.errors import OgmError, prefix_errors

# The metres to each side of the sensor, and of a cell: for 2-D lasers, which mostly work indoors, and for the rest.
_LASER, _VEHICLE = (20.0, 0.1), (50.0, 0.2)
_OUTPUTS = ".gif or .mp4 (a video); .mcap (every map); .npz, .png or .yaml (the last); .tum (the path); may repeat."


@with_reading
def command(
    recording: RecordingPath,
    output: Annotated[list[Path], typer.Option("--output", "-o", help=_OUTPUTS)],
    resolution: Annotated[
        float | None, typer.Option("--resolution", "-r", help="A cell's side in metres: 0.2, or 0.1 with 2-D lasers.")
    ] = None,
    extent: Annotated[
        float | None, typer.Option(help="Metres to each side of the sensor: 50, or 20 with 2-D lasers.")
    ] = None,
    sensor: Sensors = None,
    ism: Models = None,
    view: Annotated[str, typer.Option(metavar="both|masses|velocity", help="What the video shows.")] = "both",
    fps: Annotated[float, typer.Option(min=1, max=50, help="Frames a second. The video plays in real time.")] = 10,
    settings: Settings = None,
    slam: poses.Slam = None,
    jobs: Jobs = -1,
    *,
    reading: Reading,
) -> None:
    """Follow a recording with a dynamic grid: what is free, what stands and what moves, and how fast."""
    from ogm import DynamicGridMap, save_animation
    from ogm.core.files.atomic import write_files
    from ogm.maps.formats import mcap
    from ogm.maps.formats.save import save_map

    tum_files, output = trajectories.split_outputs(output)
    video, stills = _checked_outputs(output)
    values = models.parse_settings(settings)
    scans = poses.one_drive(reading.open(recording, sensor))
    firsts = models.first_scans(scans)
    by_sensor = models.models_by_sensor(ism or [], firsts)
    grid = _cells(firsts.values(), extent, resolution)
    tracker = DynamicGridMap(list(by_sensor.items()), grid=grid, random_state=0, n_jobs=jobs)
    models.configure([tracker, *by_sensor.values()], values)
    scans = poses.posed(reading, recording, scans, slam, jobs)
    last: deque[Any] = deque(maxlen=1)

    def maps() -> Iterator[Any]:
        with prefix_errors(recording):
            for now in tracker.track(terminal.progress(scans, "Tracking", len(scans))):
                last.append(now)
                for bag in bags:
                    bag.add(now)
                yield now

    bag_files = [path.expanduser() for path in dict.fromkeys(stills) if path.suffix.lower() == mcap.SUFFIX]
    stills = [path for path in stills if path.suffix.lower() != mcap.SUFFIX]
    with ExitStack() as stack:
        bags = [stack.enter_context(mcap.MapBag(path)) for path in bag_files]
        if video is None:
            deque(maps(), maxlen=0)
        else:
            save_animation(maps(), video, view=view, fps=fps)
        write_files({bag.path: bag.write_to for bag in bags})
    files = [*filter(None, [video]), *bag_files, *save_map(last[0], stills)]
    files += trajectories.write(tum_files, [scans], sensor)
    terminal.remark(
        f"Tracked {len(scans):,} scans; {len(last[0].objects())} things move in the last map. "
        f"Wrote {', '.join(map(str, files))}."
    )


def _checked_outputs(output: list[Path]) -> tuple[Path | None, list[Path]]:
    """The video, and the files of the last map."""
    from ogm.maps import animation
    from ogm.maps.formats import map_server
    from ogm.maps.formats.save import check_outputs

    known = (*animation.SUFFIXES, ".mcap", ".npz", ".png", *map_server.SUFFIXES)
    if stray := [path for path in output if path.suffix.lower() not in known]:
        raise OgmError(f"Cannot tell from the name {stray[0]} what to write. End it in one of {', '.join(known)}.")
    videos = [path.expanduser() for path in dict.fromkeys(output) if path.suffix.lower() in animation.SUFFIXES]
    stills = [path for path in output if path.suffix.lower() not in animation.SUFFIXES]
    if len(videos) > 1:
        raise OgmError(f"{videos[0]} and {videos[1]} are both videos. Write one at a time.")
    for video in videos:
        animation.check_animation(video)
    check_outputs(stills)
    return next(iter(videos), None), stills


def _cells(firsts: Iterable[Any], extent: float | None, resolution: float | None) -> Any:
    """A square of whole cells round the sensor."""
    import math

    from ogm.core import checks
    from ogm.core.grid import Grid
    from ogm.core.sensors import is_radar

    lasers = all(not is_radar(scan) and not scan.points[:, 2:].any() for scan in firsts)
    reach, step = _LASER if lasers else _VEHICLE
    reach = reach if extent is None else checks.number("--extent", extent, 0)
    step = step if resolution is None else checks.number("--resolution", resolution, 0)
    reach = step * math.ceil(reach / step - 1e-9)
    return Grid(x=(-reach, reach), y=(-reach, reach), resolution=step)
