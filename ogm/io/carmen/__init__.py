"""CARMEN logs: FLASER, RLASER and ROBOTLASER messages, and GMapping's traces; plain, gzip or bzip2."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.errors import OgmError, RecordingError
from ogm.core.files.damage import Damage
from ogm.core.files.limits import MAX_VALUE
from ogm.core.files.text import first_lines
from ogm.core.recording import Recording
from ogm.io.carmen import gmapping
from ogm.io.carmen.index import Index
from ogm.io.carmen.messages import SENSOR_OF, TRACE, kind_of
from ogm.io.carmen.parsed import ParsedLines
from ogm.io.carmen.scans import Laser, LogLoader
from ogm.io.poses import NO_POSE, check_order
from ogm.io.summary import Names, SensorSummary, Summary, select
from ogm.io.text_index import TextIndex

_KINDS = {*SENSOR_OF, "ODOM", "PARAM", "RAWLASER1", "TRUEPOS"}
_PARTICLE = "those of GMapping's best particle"
#: The numbers of beams with which CARMEN's usual lasers span half a turn.
_HALF_TURNS = {180, 181, 360, 361, 720, 721}


def sniff(path: Path) -> bool:
    return path.is_file() and any(kind_of(line) in _KINDS for line in first_lines(path))


def read(
    path: Path,
    damage: Damage,
    *,
    sensor: Names = None,
    drive: Names = None,
    range_max: float | None = None,
    field_of_view: float | None = None,
) -> Recording:
    if drive is not None:
        select(path, "drive", drive, [])
    with ParsedLines() as parsed:
        index = Index(path, damage, parsed)
    if not (kinds := index.kinds()):
        raise RecordingError(
            f"{path}: {f'has no valid scan; {found[0]}.' if (found := damage.findings()) else _no_scans(index)}"
        )
    kinds = {name: kinds[name] for name in select(path, "sensor", sensor, list(kinds), list(kinds))}
    if field_of_view is not None and all(kind.startswith("ROBOT") for kind in kinds.values()):
        raise RecordingError(
            f"{path}: --field-of-view-deg (field_of_view=) does not apply, since ROBOTLASER lines state their angles."
        )
    lasers = {kind: _laser(index, kind, range_max, field_of_view) for kind in kinds.values()}
    places, sensors, stamps = _in_file_order(index, kinds)
    times, clock, time_notes = _times(stamps, sensors, places[:, 0], damage)
    notes = [note for laser in lasers.values() for note in laser.notes] + time_notes
    loader = LogLoader(TextIndex(path), lasers, places, times, stamps=clock, parsed=parsed if parsed.complete else None)
    if (poses := _best_path(index, kinds, damage)) is not None:
        kept = np.flatnonzero(~np.isnan(poses[:, 0]))
        loader, sensors = replace(loader, poses=poses).only(kept), sensors[kept]
        notes.append(f"Poses are {_PARTICLE}.")
    return Recording(path, loader, times=loader.times, sensors=sensors, notes=notes)


def describe(path: Path, *, range_max: float | None = None, field_of_view: float | None = None) -> Summary:
    index = Index(path, damage := Damage(path))
    sensors, notes = [], []
    for name, kind in index.kinds().items():
        places, names, stamps = _in_file_order(index, {name: kind})
        times, clock, time_notes = _times(stamps, names, places[:, 0], damage)
        sensors.append(SensorSummary(name, "2-D laser", len(times), None if clock is None else float(np.ptp(times))))
        notes += [*_laser(index, kind, range_max, field_of_view).notes, *time_notes]
    traced = _best_path(index, index.kinds(), damage) is not None
    problems = damage.findings() or ([] if sensors else [f"The log {_no_scans(index)}"])
    poses = _PARTICLE if traced else f"in the {' and '.join(index.kinds().values())} lines" if sensors else None
    return Summary("CARMEN log", tuple(sensors), poses, notes=tuple(dict.fromkeys(notes)), problems=tuple(problems))


def _no_scans(index: Index) -> str:
    raw = " Its RAWLASER lines have no pose, and are not read." if index.has_raw_lasers else ""
    return f"holds no FLASER, RLASER, ROBOTLASER or LASER_READING lines.{raw}"


def _best_path(index: Index, kinds: dict[str, str], damage: Damage) -> NDArray[np.float64] | None:
    """The corrected pose at each scan of a GMapping trace, NaN where there is none. None for any other log."""
    if list(kinds.values()) != [TRACE] or (poses := index.particles.best_path(len(index.lines[TRACE]))) is None:
        return None
    lost = np.isnan(poses[:, 0])
    damage.add(NO_POSE, f"line {index.lines[TRACE].places[3 * lost.argmax()]}: no SM_UPDATE follows it", lost.sum())
    return poses


def _laser(index: Index, kind: str, range_max: float | None, field_of_view: float | None) -> Laser:
    name, lines, declared = SENSOR_OF[kind], index.lines[kind], index.parameters
    overridden = range_max is not None
    if range_max is None:
        stated = lines.range_max if lines.range_max < math.inf else declared.get(f"robot_{name}_laser_max", math.inf)
        range_max, reason = lines.farthest.limit(stated)
        notes = [f"{name} laser: {reason}. Override with --range-max (range_max= in Python)."]
    else:
        range_max, notes = checks.limit("range_max", range_max), []
    if field_of_view is None:
        field_of_view = declared.get(f"laser_{name}_laser_fov")
        if field_of_view and field_of_view > 6.3:  # CARMEN's versions differ: radians or degrees.
            field_of_view = math.radians(field_of_view)
    elif not 0 < checks.number("field_of_view", field_of_view) <= 6.3:
        raise OgmError(
            f"field_of_view must be above 0 and at most 2 pi radians, not {field_of_view:g}. Is it degrees? "
            "(--field-of-view-deg takes up to 360.)"
        )
    for other in index.lines:
        if other != kind and SENSOR_OF[other] == name:
            notes.append(
                f"{name} laser: read its {len(lines)} {kind} lines, not its {len(index.lines[other])} {other}."
            )
    step = declared.get(f"laser_{name}_laser_resolution")
    step, n = step and math.radians(step), max(lines.n_beams)
    if not field_of_view and kind == TRACE and n in gmapping.STEPS:
        step = gmapping.STEPS[n]
        field_of_view, guessed = step * (n - 1), True
    else:
        guessed = not field_of_view and not step and n not in _HALF_TURNS and not kind.startswith("ROBOT")
    if guessed:
        notes.append(
            f"{name} laser: the log gives no angles, so its {n} beams are taken to span "
            f"{math.degrees(field_of_view or math.pi):.0f} degrees. State that with --field-of-view-deg."
        )
    return Laser(range_max, overridden, field_of_view, step, tuple(notes), lines.mounting())


def _in_file_order(
    index: Index, kinds: dict[str, str]
) -> tuple[NDArray[np.int64], NDArray[np.object_], NDArray[np.float64]]:
    """The place, sensor and stamps of each scan."""
    places = np.concatenate([index.lines[kind].places for kind in kinds.values()]).reshape(-1, 3)
    stamps = np.concatenate([index.lines[kind].stamps for kind in kinds.values()]).reshape(-1, 2)
    names = np.repeat(np.array(list(kinds), dtype=object), [len(index.lines[kind]) for kind in kinds.values()])
    order = np.argsort(places[:, 0])
    return places[order], names[order], stamps[order]


def _times(
    stamps: NDArray[np.float64], sensors: NDArray[np.object_], lines: NDArray[np.int64], damage: Damage
) -> tuple[NDArray[np.float64], NDArray[np.float64] | None, list[str]]:
    """Times that never fall, the stamps that they come from if they do, and notes."""
    names = sorted(set(sensors))
    for clock in stamps.T:
        known = np.abs(clock) < MAX_VALUE
        if not known.any():
            continue
        clock = np.where(known, clock, clock[known].min())
        times = np.maximum.accumulate(clock)
        if 2 * (1 + np.count_nonzero(np.diff(times))) > len(times) / len(names):
            for name in names:  # Two lasers may well overtake each other.
                own = sensors == name
                check_order(clock[own], damage, lambda row, own=own: f"line {lines[own][row]}", "scans")  # type: ignore[misc]
            return times, clock, []
    note = "The time stamps mostly repeat or fall, so each scan's time is its number in the log."
    return np.arange(len(stamps), dtype=np.float64), None, [note]
