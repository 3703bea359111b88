"""Which of a table's columns give the time, the detections and the pose."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.core.files.limits import MAX_VALUE
from ogm.core.files.text import first_lines
from ogm.io.sheets import Sheet
from ogm.io.sheets.units import pose_roles

_CARTESIAN, _POLAR = ("x", "y", "z"), ("range", "azimuth", "elevation")
_AS_POSE = {"x": "pose_x", "y": "pose_y", "z": "pose_z"}
_NEEDED = "A table of detections needs columns named x and y, or range and azimuth, and usually time."
_RENAME = "Rename yours, or say what they are with --column NAME=MEANING (columns= in Python)."


@dataclass
class Layout:
    """A sheet whose rows hold the `clock`, then the `place` of a detection, then the `pose`, then other values."""

    sheet: Sheet
    clock: tuple[str, ...]
    place: tuple[str, ...]
    pose: tuple[str, ...]

    @property
    def is_polar(self) -> bool:
        return self.place[0] == "range"

    def check(self, values: list[float]) -> None:
        """Refuse a row without a time or with half a place. One with no place at all is a beam that failed."""
        n = len(self.clock)
        if sum(map(abs, values[: n + len(self.place)])) < MAX_VALUE:
            return
        for role, value in zip(self.clock + self.place, values, strict=False):
            if not abs(value) < MAX_VALUE and role != "range":
                if role in self.place and all(map(math.isnan, values[n : n + len(self.place)])):
                    return
                raise RecordingError(f"column {self.sheet.columns[role].name!r} is empty or not finite")


def layout_of(path: Path, meanings: Mapping[str, str], decimal: str | None, damage: Damage, *, posed: bool) -> Layout:
    """The layout of a file. If it is `posed` from elsewhere, its own poses are not read."""
    if not (sheet := Sheet.of(path, meanings)):
        raise RecordingError(f"{path}: has no row of column names that ogm knows. {_NEEDED} {_RENAME}")
    roles = sheet.header.roles()
    sheet.reassign_roles(
        {"angle": "azimuth" if "range" in roles and "azimuth" not in roles else "" if "yaw" in roles else "yaw"}
    )
    roles = sheet.header.roles()
    cartesian, polar = roles >= {"x", "y"}, roles >= {"range", "azimuth"}
    if not cartesian and not polar:
        names = ", ".join(filter(None, sheet.header.names))[:300]
        raise RecordingError(f"{path}, line {sheet.header.line}: has the columns {names}. {_NEEDED} {_RENAME}")
    if cartesian and polar and not _agree(sheet, decimal):
        if "pose_x" not in roles and roles & {"yaw", "qw"}:
            sheet.reassign_roles(_AS_POSE)
        elif "pose_x" not in roles:
            raise RecordingError(
                f"{path}: x and y do not lie at the distance that range gives, so they are not the detection as the "
                "sensor saw it. If they are the pose, name them pose_x and pose_y, and add yaw. Or leave them out with "
                "--column x= --column y= (columns= in Python)."
            )
        roles, cartesian = sheet.header.roles(), False
    pose = () if posed else pose_roles(roles)
    if not posed and not pose and roles & {"pose_x", "pose_y", "yaw", "qw"}:
        raise RecordingError(
            f"{path}, line {sheet.header.line}: has only part of a pose: pose_x, pose_y and yaw (or qx, qy, qz "
            f"and qw) beside the detection's own x and y. {_RENAME} A file of poses alone is given with --poses."
        )
    clock: tuple[str, ...] = ("time", "nanoseconds") if "time" in roles else ("frame",)
    clock, place = (
        tuple(role for role in part if role in roles) for part in (clock, _CARTESIAN if cartesian else _POLAR)
    )
    sheet.choose((*clock, *place, *pose, "doppler", "rcs", "intensity", "sensor"), damage, decimal)
    return Layout(sheet, clock, place, pose)


def _agree(sheet: Sheet, decimal: str | None) -> bool:
    """Whether x, y and the range are one detection, going by the first rows."""
    sheet.choose(("range", *_CARTESIAN), Damage(""), decimal)
    votes = 0
    for line in first_lines(sheet.path)[sheet.header.end :]:
        with suppress(RecordingError):
            if row := sheet.row(line):
                reach, *xyz = (
                    value * (each.factor or 1) for value, each in zip(row[0], sheet.columns.values(), strict=True)
                )
                if 0 < reach < math.inf:  # Without z, a slant range is somewhat longer.
                    votes += 1 if any(0.8 < math.hypot(*part) / reach < 1.05 for part in (xyz, xyz[:2])) else -4
    return votes >= 0
