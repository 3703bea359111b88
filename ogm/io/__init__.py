"""Recordings in: one module for each format.

To add a format, write a module with these three functions and name it in `FORMATS`:

- ``sniff(path) -> bool`` tells, cheaply and by content, whether a file or folder is of the format.
- ``read(path, damage, *, sensor=None, drive=None, <options>) -> Recording`` tells `damage` of what it leaves out.
- ``describe(path, *, <options>) -> Summary``

The signature of ``read`` says which options apply to the format. It is handed only those that the user gave.
``start`` and ``end`` are applied here. So are ``mount`` and ``kind``, unless ``read`` takes them, as dicts of poses and
of kinds by the names that the user wrote.
"""

import inspect
import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.core.pose import Pose
from ogm.core.recording import Recording
from ogm.io import mistaken, overrides
from ogm.io.summary import Summary

__all__ = ["describe", "read_scans"]

#: Asked in this order, so a data set that holds cloud files stands before "clouds".
FORMATS = {
    "carmen": "ogm.io.carmen",
    "nuscenes": "ogm.io.nuscenes",
    "oxford": "ogm.io.oxford",
    "radiate": "ogm.io.radiate",
    "mulran": "ogm.io.mulran",
    "radarhd": "ogm.io.radarhd",
    "kitti": "ogm.io.kitti",
    "ros": "ogm.io.ros",
    "clouds": "ogm.io.clouds",
    "csv": "ogm.io.detections",
}

_OF_ANY_FORMAT = ("mount", "kind", "start", "end")
#: Entries of a folder among which recordings are looked for, if it is none itself.
_MAX_LOOKED_AT = 100

_log = logging.getLogger(__name__)


def read_scans(
    path: str | os.PathLike[str],
    *,
    sensor: str | Sequence[str] | None = None,
    drive: str | Sequence[str] | None = None,
    format: str | None = None,
    frame: str | None = None,
    poses: str | os.PathLike[str] | None = None,
    range_max: float | None = None,
    field_of_view: float | None = None,
    floats_per_point: int | None = None,
    byte_order: str | None = None,
    radar_filter: str | None = None,
    sweeps: bool | None = None,
    extrinsics: str | os.PathLike[str] | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    mount: Mapping[str, Pose | Sequence[float]] | None = None,
    kind: Mapping[str, str] | None = None,
    start: float | None = None,
    end: float | None = None,
    strict: bool = False,
) -> Recording:
    """Open a recording as a lazy sequence of scans, in the order measured.

    An option that does not apply to the recording's format is an error.

    Parameters
    ----------
    path : path
        A CARMEN log, a ROS bag, a CSV of detections, a KITTI odometry folder, or a PCD, PLY or ``.bin`` cloud or a
        folder of them; or the folder of a radar data set: nuScenes, Oxford Radar RobotCar, RADIATE, MulRan or RadarHD.
    sensor : str or sequence of str, optional
        The topics or channels to read. In a radar data set, "radar" and "lidar" stand for all of their kind.
    drive : str or sequence of str, optional
        The scenes or sequences to read. Without it they follow one another.
    format : {"carmen", "kitti", "clouds", "csv", "ros", "nuscenes", "oxford", "radiate", "mulran", "radarhd"}, optional
        Without it, the format is detected from the content.
    frame : str, optional
        ROS: the fixed frame in which poses are given.
    poses : path, optional
        A KITTI or TUM pose file, or a CSV of time, x, y and yaw, in place of the recording's own poses.
    range_max : float, optional
        2-D lasers and CSV: readings of this many metres or more are beams with no return.
    field_of_view : float, optional
        CARMEN: the radians that a FLASER scan spans, in place of the log's own value or pi.
    floats_per_point : int, optional
        ``.bin`` clouds: the float32 values in each point, x, y and z first. The default is 4.
    byte_order : {"little", "big"}, optional
        ROS: overrides the flag of mislabelled point clouds.
    radar_filter : {"default", "valid", "all"}, optional
        nuScenes: the radar points to keep. "default" is the devkit's choice, which drops about half.
    sweeps : bool, optional
        nuScenes: False reads key frames only.
    extrinsics : path, optional
        Oxford: the folder with ``radar.txt`` and ``velodyne_*.txt``, in place of the published values.
    columns : mapping of str to str, optional
        CSV: what columns mean, where their names do not say: ``{"az": "azimuth_deg", "v": "doppler_raw"}``.
        An empty meaning leaves a column out.
    decimal : {".", ","}, optional
        CSV: the decimal mark, where the values do not tell.
    mount : mapping of str to Pose, optional
        Where sensors sit on the body whose poses the recording holds, in place of what it says itself. Six numbers
        serve as well: x, y and z in metres, and roll, pitch and yaw in radians.
    kind : mapping of str to {"radar", "lidar"}, optional
        The kind of each sensor, where it would be mistaken.
    start, end : float, optional
        The stretch to read, both ends included, in seconds after the first scan of each drive. Unix times serve too.
    strict : bool
        Whether damage is an error. By default all that is valid is used, and a warning counts the rest.

    Returns
    -------
    Recording
        A sequence of `Scan` that can be sliced and pickled. Its ``notes`` say what was worked out from the data.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     log = Path(folder, "hall.log")
    ...     _ = log.write_text("FLASER 3 1.0 2.0 81.91 5 0 0 5 0 0 0.1 host 0.1")
    ...     read_scans(log)[0].world_points().round(3)
    array([[ 5., -1.],
           [ 7.,  0.]])
    """
    options = {name: value for name, value in locals().items() if name not in ("path", "format", "strict")}
    with _opened(path, format, options) as (source, reader, given):
        damage = Damage(source, strict=strict)
        own = {name: given.pop(name) for name in _options_of(reader.read) if name in given}
        recording: Recording = reader.read(source, damage, **own)
    recording = overrides.restated(recording, given.get("mount", {}), given.get("kind", {}))
    recording = overrides.between(recording, start, end)
    recording.strict = strict
    damage.warn(2)
    for note in recording.notes:
        _log.info("%s: %s", source.name, note)
    return recording


def describe(path: str | os.PathLike[str], *, format: str | None = None, **options: Any) -> Summary:
    """Say what a recording holds and what keeps it from being mapped. The options are those of `read_scans`."""
    options.pop("strict", None)
    with _opened(path, format, options) as (source, reader, given):
        # A summary covers all sensors and drives, so not every option has a bearing on it.
        taken = _options_of(reader.describe)
        summary: Summary = reader.describe(source, **{name: given[name] for name in given if name in taken})
    if summary.problems and (pointer := mistaken.pointer_within(source)):
        summary = replace(summary, problems=(*summary.problems, pointer))
    return summary


@contextmanager
def _opened(
    path: str | os.PathLike[str], format: str | None, options: dict[str, Any]
) -> Iterator[tuple[Path, ModuleType, dict[str, Any]]]:
    """The path, its reader and the options given. The system's errors leave the block as ours."""
    source = Path(path).expanduser()
    try:
        _check_not_empty(source)
        mistaken.refuse_pointer(source)
        name = _sniff(source) if format is None else format
        if name not in FORMATS:
            raise RecordingError(f"There is no format {name!r}. Choose from: {', '.join(FORMATS)}.")
        reader = import_module(FORMATS[name])
        given = {option: value for option, value in options.items() if value is not None}
        for option, checked in (("mount", overrides.checked_mounts), ("kind", overrides.checked_kinds)):
            if option in given:
                given[option] = checked(given[option])
        taken = list(dict.fromkeys([*_options_of(reader.read), *_OF_ANY_FORMAT]))
        if stray := [option for option in given if option not in taken]:
            raise RecordingError(
                f"{source}: the option {_flag(stray[0])} does not apply to the {name} format ({stray[0]}= in Python). "
                f"It takes: {', '.join(map(_flag, taken))}."
            )
        yield source, reader, given
    except RecordingError as error:
        if source.is_file() or source.is_dir():
            _explain(source, error)
        raise
    except OSError as error:
        raise RecordingError(f"{error.filename or source}: cannot be read: {error.strerror or error}.") from error


def _flag(option: str) -> str:
    """An option as the command line spells it."""
    return "--" + {"columns": "column", "field_of_view": "field_of_view_deg"}.get(option, option).replace("_", "-")


def _explain(path: Path, error: RecordingError) -> None:
    """Raise a better error if what could not be read is no recording at all."""
    if advice := mistaken.what_it_is(path):
        raise RecordingError(f"{path}: {advice}") from error
    if (pointer := mistaken.pointer_within(path)) and pointer not in str(error):
        raise RecordingError(f"{error} {pointer}") from error


def _check_not_empty(path: Path) -> None:
    if not path.exists():
        raise RecordingError(f"{path}: no such file or folder.")
    if path.is_dir():
        if not any(path.iterdir()):
            raise RecordingError(f"{path}: the folder is empty.")
    elif not path.is_file():
        raise RecordingError(f"{path}: is a pipe or a device, and a recording is read twice. Save it to a file first.")
    elif not path.stat().st_size:
        raise RecordingError(f"{path}: the file is empty.")


def _format_of(path: Path) -> str | None:
    return next((name for name, module in FORMATS.items() if import_module(module).sniff(path)), None)


def _is_recording(path: Path) -> bool:
    with suppress(OSError, RecordingError):
        return (path.is_file() or path.is_dir()) and _format_of(path) is not None
    return False


def _sniff(path: Path) -> str:
    if name := _format_of(path):
        return name
    within = sorted(path.iterdir())[:_MAX_LOOKED_AT] if path.is_dir() else []
    if found := [str(each) for each in within if _is_recording(each)]:
        listed = ", ".join(found[:5]) + ", ..." * (len(found) > 5)
        raise RecordingError(f"{path}: is a folder that holds recordings, and not one itself. Give one of: {listed}")
    if path.suffix.lower() == ".zip":  # RadarHD's are read as they are, so their other faults are not this one.
        raise RecordingError(f"{path}: {mistaken.ARCHIVE}")
    raise RecordingError(
        f"{path}: is not a recording in a format that ogm reads ({', '.join(FORMATS)}). "
        "If it is, name it with --format (format= in Python)."
    )


def _options_of(function: Callable[..., Any]) -> list[str]:
    return [name for name, each in inspect.signature(function).parameters.items() if each.kind is each.KEYWORD_ONLY]
