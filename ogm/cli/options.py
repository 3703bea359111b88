"""The options that several commands share."""

import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ogm.cli import terminal
from ogm.core.errors import OgmError

if TYPE_CHECKING:
    from ogm.core.recording import Recording

RecordingPath = Annotated[
    Path, typer.Argument(metavar="RECORDING", help="A laser log, a ROS bag, a CSV, a folder of clouds or a data set.")
]
Sensors = Annotated[list[str] | None, typer.Option("--sensor", help="A topic or channel; may repeat.")]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="A parameter of the model or filter, as p_hit=0.8; may repeat."),
]
Jobs = Annotated[int, typer.Option("--jobs", "-j", help="Threads; -1 for all cores.")]


_PANEL = "Reading the recording"
_MOUNT_USAGE = "--mount takes SENSOR=x,y,z,roll,pitch,yaw in metres and radians, as /scan=0.2,0,0.3,0,0,3.1416"


def _pairs(texts: list[str], usage: str) -> dict[str, str]:
    if wrong := [text for text in texts if "=" not in text]:
        raise OgmError(f"{usage}, not {wrong[0]!r}.")
    return dict(text.rsplit("=", 1) for text in texts)


def _mounting(text: str) -> list[float]:
    words = text.replace(",", " ").split()
    try:
        x, y, z = map(float, words[:3])
        roll, pitch, yaw = (
            math.radians(float(word[:-3])) if word.endswith("deg") else float(word) for word in words[3:]
        )
    except ValueError:
        raise OgmError(f"{_MOUNT_USAGE}, not {text!r}.") from None
    return [x, y, z, roll, pitch, yaw]


def _reading(text: str, *flags: str, **others: Any) -> Any:
    return typer.Option(*flags, help=text, rich_help_panel=_PANEL, **others)


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options of `read_scans`, but for the sensor."""

    drive: Annotated[list[str] | None, _reading("A scene or sequence of a data set; may repeat.")] = None
    frame: Annotated[str | None, _reading("ROS: the fixed frame to map in, such as map or odom.")] = None
    poses: Annotated[Path | None, _reading("A pose file: KITTI, TUM, or a CSV of time, x, y, yaw.")] = None
    format: Annotated[str | None, _reading("The format, where it cannot be told from the content.")] = None
    range_max: Annotated[float | None, _reading("Lasers, CSV: readings from this many metres mean no return.")] = None
    field_of_view_deg: Annotated[float | None, _reading("CARMEN: the degrees that a FLASER scan spans.")] = None
    floats_per_point: Annotated[int | None, _reading(".bin clouds: the float32 values in each point.")] = None
    byte_order: Annotated[str | None, _reading("ROS: little or big, for mislabelled clouds.")] = None
    radar_filter: Annotated[str | None, _reading("nuScenes: the points to keep: default, valid or all.")] = None
    sweeps: Annotated[bool | None, _reading("nuScenes: whether to read the scans between key frames.")] = None
    extrinsics: Annotated[Path | None, _reading("Oxford: the folder of the sensors' mountings.")] = None
    column: Annotated[
        list[str] | None, _reading("CSV: what a column is, as az=azimuth_deg; may repeat.", metavar="NAME=MEANING")
    ] = None
    decimal: Annotated[str | None, _reading("CSV: the decimal mark, where 1,234 could be either.")] = None
    mount: Annotated[
        list[str] | None,
        _reading(
            "Where a sensor sits on the body, as SENSOR=x,y,z,roll,pitch,yaw in metres and radians (or 180deg); "
            "may repeat.",
            metavar="SENSOR=POSE",
        ),
    ] = None
    kind: Annotated[
        list[str] | None, _reading("What a sensor is: SENSOR=radar or SENSOR=lidar; may repeat.", metavar="SENSOR=KIND")
    ] = None
    start_time: Annotated[float | None, _reading("Begin this many seconds after the first scan.", "--start")] = None
    end_time: Annotated[float | None, _reading("Stop this many seconds after the first scan.", "--end")] = None
    strict: Annotated[bool, typer.Option("--strict", help="Stop at any damage.", rich_help_panel=_PANEL)] = False

    def keywords(self) -> dict[str, Any]:
        """The options that were given, as `read_scans` takes them."""
        given = {name: value for name, value in asdict(self).items() if value is not None and value != []}
        if "field_of_view_deg" in given:
            given["field_of_view"] = math.radians(given.pop("field_of_view_deg"))
        given |= {name: given.pop(f"{name}_time") for name in ("start", "end") if f"{name}_time" in given}
        if "column" in given:
            given["columns"] = _pairs(given.pop("column"), "--column takes NAME=MEANING, as az=azimuth_deg")
        if "kind" in given:
            given["kind"] = _pairs(given["kind"], "--kind takes SENSOR=radar or SENSOR=lidar")
        if "mount" in given:
            given["mount"] = {name: _mounting(text) for name, text in _pairs(given["mount"], _MOUNT_USAGE).items()}
        return given

    def absolute(self) -> "Reading":
        """The same options, for a process in another folder."""
        return replace(
            self, poses=self.poses and self.poses.absolute(), extrinsics=self.extrinsics and self.extrinsics.absolute()
        )

    def open(self, path: Path, sensor: str | list[str] | None) -> "Recording":
        """Open a recording, and say what the reader worked out."""
        from ogm.io import read_scans

        recording = read_scans(path, sensor=sensor or None, **self.keywords())
        for note in recording.notes:
            terminal.remark(note)
        if not len(recording):
            raise OgmError(f"{path}: holds no scans. See what it does hold with 'ogm info'.")
        return recording


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the fields of `Reading` as options, and hand them to it as its parameter `reading`."""
    own = [each for each in inspect.signature(command).parameters.values() if each.name != "reading"]
    shared = inspect.signature(Reading).parameters

    @functools.wraps(command)
    def run(**values: Any) -> None:
        command(reading=Reading(**{name: values.pop(name) for name in shared}), **values)

    parameters = [*own, *shared.values()]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {each.name: each.annotation for each in parameters}
    del run.__wrapped__
    return run
