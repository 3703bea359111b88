"""A CSV of detections, as people make it: a row a detection, with columns known by their names."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.core.files.text import first_lines, is_code_page
from ogm.core.pose import Pose
from ogm.core.recording import Recording
from ogm.io.detections.doppler import with_doppler
from ogm.io.detections.grouping import group_rows
from ogm.io.detections.index import Index, index_of
from ogm.io.detections.layout import Layout, layout_of
from ogm.io.detections.scans import TableLoader
from ogm.io.overrides import by_sensor
from ogm.io.poses import NO_POSE, SUPPLY_POSES, check_order, interpolated, read_poses
from ogm.io.sheets import Sheet, meanings_of
from ogm.io.sheets.units import angle_factors, poses_of
from ogm.io.summary import Names, OptionalPath, SensorSummary, Summary, select
from ogm.io.tables import data_rows
from ogm.io.text_index import TextIndex

_NO_POSES = f"There are no poses, which a map of several scans needs. Add pose_x, pose_y and yaw. {SUPPLY_POSES}"


def sniff(path: Path) -> bool:
    # Any table of numbers counts, so that one with other names or none is told what it lacks.
    return path.is_file() and bool(Sheet.of(path) or data_rows(enumerate(first_lines(path)))[0] > 1)


def read(
    path: Path,
    damage: Damage,
    *,
    sensor: Names = None,
    drive: Names = None,
    poses: OptionalPath = None,
    range_max: float | None = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    mount: Mapping[str, Pose] | None = None,
) -> Recording:
    if drive is not None:
        select(path, "drive", drive, [])
    loader, origin, notes = _loader(path, damage, poses, range_max, columns, decimal, mount)
    chosen = select(path, "sensor", sensor, loader.names, loader.names)
    if len(chosen) < len(loader.names):
        loader = loader.only(np.flatnonzero(np.isin(loader.sensors, [*map(loader.names.index, chosen)])))
    notes = [*notes, f"Poses are from {origin}." if origin else _NO_POSES]
    sensors = np.array(loader.names, dtype=object)[loader.sensors]
    return Recording(path, loader, times=loader.times, sensors=sensors, notes=notes)


def describe(
    path: Path,
    *,
    poses: OptionalPath = None,
    columns: Mapping[str, str] | None = None,
    decimal: str | None = None,
    mount: Mapping[str, Pose] | None = None,
) -> Summary:
    damage = Damage(path)
    loader, origin, notes = _loader(path, damage, poses, None, columns, decimal, mount)
    sensors = []
    for number, name in enumerate(loader.names):
        times = loader.times[loader.sensors == number]
        timed = len(times) and "time" in loader.layout.clock
        sensors.append(SensorSummary(name, "detections", len(times), float(np.ptp(times)) if timed else None))
    problems = damage.findings() + ([] if origin else [_NO_POSES])
    return Summary("CSV of detections", tuple(sensors), origin, notes=tuple(notes), problems=tuple(problems))


def _loader(
    path: Path,
    damage: Damage,
    poses: OptionalPath,
    range_max: float | None,
    columns: Mapping[str, str] | None,
    decimal: str | None,
    mount: Mapping[str, Pose] | None,
) -> tuple[TableLoader, str | None, list[str]]:
    """The scans that can be placed, where their poses come from, and notes."""
    meanings, range_max = meanings_of(columns), checks.limit("range_max", range_max)
    file = None if poses is None else Path(poses).expanduser()
    layout = layout_of(path, meanings, decimal, damage, posed=file is not None)
    sheet = layout.sheet
    _check_named(sheet, file, meanings)
    index = index_of(layout, damage)
    groups, notes = group_rows(layout, index, damage, decimal)
    _check_order(layout, index, groups, damage)
    factors = {role: (column.factor or 1) * column.sign for role, column in sheet.columns.items()}
    factors |= angle_factors(sheet, index.largest, damage)
    unnamed = "radar" if {"doppler", "rcs"} & {*sheet.columns} else "points"
    names = [name or (unnamed if len(index.names) == 1 else "(unnamed)") for name in index.names]
    matrices, origin = _poses(layout, index, groups, damage, file, meanings, decimal)
    mountings = by_sensor(path, "mount", mount, names) if mount else {}
    for name, mounting in mountings.items():
        if matrices is not None:
            matrices[index.sensors == names.index(name)] @= mounting.matrix
    scans = index.runs, index.times, index.sensors, index.bounds, None if matrices is None else matrices[:, :3]
    loader = TableLoader(TextIndex(path), layout, factors, range_max, index.names, names, *scans, mountings=mountings)
    if matrices is not None and (lost := np.isnan(matrices[:, 0, 0])).any():
        loader, groups = loader.only(np.flatnonzero(~lost)), groups[~lost]
    if len(np.unique(groups)) < len(groups):
        loader = loader.joined(groups)
    loader, on_doppler = with_doppler(loader, damage)
    return loader, origin, [*_notes(loader), *notes, *on_doppler]


def _check_order(layout: Layout, index: Index, groups: NDArray[np.intp], damage: Damage) -> None:
    first, lines = np.unique(groups), index.lines
    first = first[np.argsort(lines[first])]
    for sensor in range(len(index.names) if layout.clock else 0):
        own = first[index.sensors[first] == sensor]
        check_order(index.times[own], damage, lambda i, own=own: f"{layout.sheet.path}, line {lines[own[i]]}", "scans")  # type: ignore[misc]


def _check_named(sheet: Sheet, poses: Path | None, meanings: Mapping[str, str]) -> None:
    """A name in `columns` that no file has is a typo."""
    other = Sheet.of(poses, meanings) if poses and meanings else None
    names = [*sheet.header.names, *(other.header.names if other else ())]
    if stray := meanings.keys() - {name.casefold() for name in names}:
        raise RecordingError(f"{sheet.path}: has no column {min(stray)!r}. There are: {', '.join(names)[:300]}.")


def _poses(
    layout: Layout,
    index: Index,
    groups: NDArray[np.intp],
    damage: Damage,
    file: Path | None,
    meanings: Mapping[str, str],
    decimal: str | None,
) -> tuple[NDArray[np.float64] | None, str | None]:
    """Each scan's pose, NaN where it has none, and where they come from."""

    def place(number: int) -> str:
        return f"{layout.sheet.path}, line {index.runs[index.bounds[number, 0], 0]}"

    if file is not None:
        table = read_poses(file, damage, meanings=meanings, decimal=decimal)
        if table.times is not None and "time" in layout.clock:
            return interpolated(table, index.times, damage, place), f"{file}, interpolated by time"
        moments, rows = np.unique(index.times, return_inverse=True)
        if len(moments) != len(table.matrices):
            moments, rows = np.unique(index.times[groups], return_inverse=True)
        if len(moments) != len(table.matrices):
            raise RecordingError(
                f"{file}: has {len(table.matrices):,} poses for {len(moments):,} scans. "
                "Give one row for each, or a column of times in both files."
            )
        matrices, origin = table.matrices[rows], f"{file}, row by row"
    elif layout.pose:
        values = np.where(np.isnan(index.poses).all(axis=1, keepdims=True), index.poses[groups], index.poses)
        matrices = poses_of(layout.sheet, dict(zip(layout.pose, values.T, strict=True)), damage)
        origin = f"the columns {', '.join(layout.sheet.columns[role].name for role in layout.pose)}"
    else:
        return None, None
    lost = np.isnan(matrices[:, 0, 0])
    first = f"{place(int(np.argmax(lost)))}: its pose is empty, not finite or not a rotation"
    if lost.all():
        raise RecordingError(f"{first}. No scan has a valid one.")
    damage.add(NO_POSE, first, lost.sum())
    return matrices, origin


def _notes(loader: TableLoader) -> list[str]:
    layout, sheet = loader.layout, loader.layout.sheet
    notes = [f"Read {', '.join(f'{each.name!r} as {role}' for role, each in sheet.columns.items())}."]
    used = {column.position for column in sheet.header.columns if column.role == "sensor"}
    used |= {column.position for column in sheet.columns.values()}
    if others := [name for position, name in enumerate(sheet.header.names) if name and position not in used]:
        notes.append(f"Columns that are not read: {', '.join(others)[:300]}.")
    if "time" not in layout.clock:
        instead = "each scan's time is its frame number" if layout.clock else "a sensor's rows make one scan"
        notes.append(f"There is no column of times, so {instead}.")
    if len(loader.names) > 1 and loader.poses is not None and not layout.pose and not loader.mountings:
        notes.append("All sensors share the poses, so unless --mount says where each sits, they share a frame.")
    if (odd := next((name for name in loader.names if not name.isascii()), None)) and is_code_page(sheet.path):
        notes.append(
            f"The file is not Unicode, so {odd!r} is read as Windows-1252. If that is wrong, save it as UTF-8."
        )
    return notes
