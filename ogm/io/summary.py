"""What a recording holds, and choosing from it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from ogm.core.errors import RecordingError

#: The types of the readers' options: a sensor or drive, or several; and a file or folder.
Names = str | Sequence[str] | None
OptionalPath = str | os.PathLike[str] | None


@dataclass(frozen=True)
class SensorSummary:
    """One row of ``ogm info``."""

    name: str
    #: Such as "2-D laser" or "point cloud".
    kind: str
    n_scans: int
    #: Seconds from first to last scan; None where the time stamps are absent or useless.
    duration: float | None = None
    frame: str = ""


@dataclass(frozen=True)
class Summary:
    """What a recording holds, whether or not it can be mapped."""

    format: str
    sensors: tuple[SensorSummary, ...]
    #: Where the poses come from; None if there are none.
    poses: str | None
    #: Chains of frames, such as "map > odom > base_link".
    frames: tuple[str, ...] = ()
    drives: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    #: What is missing or wrong, each with its remedy.
    problems: tuple[str, ...] = ()


def select(
    path: Path,
    what: str,
    wanted: Names,
    available: Sequence[str],
    default: Sequence[str] = (),
) -> list[str]:
    """The sensors or drives (`what`) to read: those `wanted`, else the `default`, else the only one there is."""
    names = [wanted] if isinstance(wanted, str) else list(dict.fromkeys(wanted or default))
    if not names and len(available) == 1:
        return list(available)
    if not available:
        raise RecordingError(f"{path}: holds no {what}s.")
    listed = ", ".join(available)
    if not names:
        raise RecordingError(f"{path}: holds several {what}s. Choose with --{what} ({what}= in Python): {listed}.")
    for name in names:
        if name not in available:
            raise RecordingError(f"{path}: has no {what} {name!r}. It has: {listed}.")
    return names
