"""The poses that the commands use: as recorded if the scans agree with them, and else from scan matching."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ogm.cli import terminal
from ogm.cli.options import Reading
from ogm.core.errors import OgmError, OgmWarning

if TYPE_CHECKING:
    from ogm.core.recording import Recording
    from ogm.slam.check import Check

Slam = Annotated[
    bool | None,
    typer.Option(
        "--slam/--no-slam",
        help="Estimate the poses by scan matching, or never. By default it is done if they are absent or poor.",
        show_default=False,
    ),
]

# Of a data set's drives so many are checked, and the rest only if one of those has poor poses.
_N_DRIVES = 8


@dataclass(frozen=True)
class _Finding:
    """What one drive's scans say of its poses. There is no `check` if it has none."""

    scans: Recording
    check: Check | None
    #: The roll and yaw in degrees at which the laser must be mounted, where the recording does not say.
    mounting: tuple[int, int] | None = None

    @property
    def is_wanting(self) -> bool:
        return self.check is None or self.check.is_poor

    def __str__(self) -> str:
        name = self.scans.sensors[0]
        if self.check is None:
            return "there are no poses"
        if not len(self.check.times):
            return f"too few scans of {name} overlap to check the poses"
        if self.mounting is not None:
            roll, yaw = self.mounting
            how = ["upside down"] * bool(roll) + [{180: "facing back", 90: "facing left", -90: "facing right"}.get(yaw)]
            return (
                f"the scans agree with the poses only if {name} is mounted {' and '.join(filter(None, how))}, "
                f"which is --mount {name}=0,0,0,{roll}deg,0,{yaw}deg"
            )
        return self.check.describe(self.scans.times[0])


def open_posed(reading: Reading, path: Path, sensors: list[str], slam: bool | None) -> Recording:
    """Open a recording and see to its poses, for work that can also be done on single scans without any."""
    return posed(reading, path, reading.open(path, list(dict.fromkeys(sensors))), slam, optional=True)


def posed(
    reading: Reading, path: Path, scans: Recording, slam: bool | None, jobs: int = -1, *, optional: bool = False
) -> Recording:
    """The scans of `path` at the poses to use. If poses are `optional`, none are better than poor ones."""
    import numpy as np

    from ogm.slam.matcher import ScanMatcher

    if slam is False:
        return scans
    findings = _findings(scans)
    if not findings:
        return _without_lidar(reading, path, scans, slam, jobs, optional=optional)
    hint = next((each for each in findings if each.mounting), None)
    if hint is not None and "mount" not in reading.keywords():
        scans = _remounted(scans, hint)
        findings = _findings(scans)
    wanting = [each for each in findings if slam or each.is_wanting]
    if not wanting:
        terminal.remark(f"{path}: {findings[0]}, so they are used as they are.")
        return scans
    if optional and not slam and wanting[0].check is None and not _has_mountings(scans):
        return scans
    chosen = scans[np.isin(scans.drives.astype(str), [str(each.scans.drives[0]) for each in wanting])]
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        matcher = ScanMatcher(n_jobs=jobs).fit(chosen, progress=terminal.progress)
    if not slam and not _is_better(wanting, matcher.checks_, optional=optional):
        kept = "Scans are used singly" if wanting[0].check is None else "The poses are kept, and may be wrong"
        _warn(f"{path}: {wanting[0]}, and scan matching finds no good ones. {kept}; --slam uses the matched poses.")
        return scans
    loops = f", with {matcher.n_loops_:,} loop constraints" * bool(matcher.n_loops_)
    if slam or wanting[0].check is None:
        terminal.remark(f"{path}: {wanting[0]}. Poses were estimated from the scans{loops}.")
    else:
        _warn(f"{path}: {wanting[0]}. Better ones were estimated from the scans{loops}; --no-slam prevents that.")
    for doubt in doubts:
        warnings.warn(doubt.message, stacklevel=2)
    return matcher.transform(scans)


def posed_together(
    reading: Reading, paths: Sequence[Path], first: Recording, sensor: list[str] | None, slam: bool | None, jobs: int
) -> Recording | None:
    """Several recordings matched as one, so that they lie in one world. None if the first needs no matching."""
    from ogm.slam.recordings import joined

    if slam is False or not (slam or any(each.is_wanting for each in _findings(first))):
        return None
    whole = joined([first, *(one_drive(reading.open(path, sensor)) for path in paths[1:])])
    return posed(reading, paths[0], whole, slam, jobs)


def one_drive(scans: Recording) -> Recording:
    """Refuse scans of several drives, whose poses need not share a world."""
    drives = [str(drive) for drive in dict.fromkeys(scans.drives)]
    if len(drives) > 1:
        listed = ", ".join(drives[:8]) + (", ..." if len(drives) > 8 else "")
        raise OgmError(f"{scans.source}: holds {len(drives)} drives. Choose one with --drive: {listed}.")
    return scans


def warn_if_poor(scans: Recording) -> Recording:
    """The scans, after a warning if they contradict their poses."""
    if poor := [each for each in _findings(scans) if each.check is not None and each.check.is_poor]:
        _warn(f"{scans.source}: {poor[0]}. Give --slam to estimate the poses of all recordings from their scans.")
    return scans


def report(reading: Reading, path: Path, sensor: list[str] | None) -> list[str]:
    """What the check finds, and what the other commands will do about it. Nothing if the scans cannot be read."""
    from ogm.io import read_scans

    try:
        with warnings.catch_warnings(action="ignore"):  # The summary lists them.
            names = sensor or _range_sensors(reading, path)[:1] or None
            findings = _findings(read_scans(path, sensor=names, **reading.keywords()))
    except OgmError:
        return []
    lines = []
    for each in findings:
        drive = f"{each.scans.drives[0]}: " * (len(findings) > 1)
        action = "; the commands will estimate them from the scans" * (each.is_wanting and not each.mounting)
        lines.append(f"{drive}{each}{action}.")
    return lines


def _findings(scans: Recording) -> list[_Finding]:
    """One for each drive that was checked. Drives with no laser or lidar have none."""
    drives = list(dict.fromkeys(scans.drives))
    some = drives[:: len(drives) // (_N_DRIVES + 1) + 1]
    findings = {drive: _finding(scans[scans.drives == drive]) for drive in some}
    if any(each and each.is_wanting for each in findings.values()):
        findings = {drive: findings.get(drive) or _finding(scans[scans.drives == drive]) for drive in drives}
    return [each for each in findings.values() if each]


def _finding(scans: Recording) -> _Finding | None:
    from ogm.core.pose import IDENTITY
    from ogm.slam.check import check_poses, likely_mounting, sample_of
    from ogm.slam.recordings import leading_scan

    if (scan := leading_scan(scans)) is None:
        return None
    scans = scans[scans.sensors == scan.sensor]
    if scan.pose is None:
        return _Finding(scans, None)
    check = check_poses(sample := sample_of(scans))
    # Logs and tf trees that know no better put the laser at the body's origin.
    is_unknown = scan.mounting in (None, IDENTITY)
    return _Finding(scans, check, likely_mounting(sample) if check.is_poor and is_unknown else None)


def _remounted(scans: Recording, hint: _Finding) -> Recording:
    import math

    from ogm.core.pose import Pose
    from ogm.io.overrides import restated

    assert hint.mounting is not None
    _warn(f"{scans.source}: {hint}. That is assumed; give it, with the laser's true position, to be sure.")
    roll, yaw = map(math.radians, hint.mounting)
    return restated(scans, {hint.scans.sensors[0]: Pose(roll=roll, yaw=yaw)}, {})


def _is_better(before: list[_Finding], after: dict[Any, Check], *, optional: bool) -> bool:
    """Whether the matched poses are to be used. Where there were none, they are, unless single scans serve too."""
    pairs = [(each.check, after[each.scans.drives[0]]) for each in before]
    if pairs[0][0] is None:
        return not optional or 2 * sum(new.is_poor for _, new in pairs) <= len(pairs)
    if all(old is not None and old.drifts and not new.is_poor for old, new in pairs):
        return True
    return sum(new.mean for _, new in pairs) < 0.8 * sum(old.mean for old, _ in pairs if old is not None)


def _without_lidar(
    reading: Reading, path: Path, scans: Recording, slam: bool | None, jobs: int, *, optional: bool
) -> Recording:
    """Radar scans that need poses get them from the recording's laser or lidar, which was not asked for."""
    import numpy as np

    from ogm.slam.placed import as_standing

    first = next((scan for scan in scans.stream(range(len(scans))) if not isinstance(scan, Exception)), None)
    if first is None or not (slam or (first.pose is None and not optional)):
        return scans
    names = list(dict.fromkeys(scans.sensors))
    if others := [name for name in _range_sensors(reading, path) if name not in names]:
        rig = reading.open(path, [*names, others[0]])
        if _findings(rig) and (slam or _has_mountings(rig)):
            rig = posed(reading, path, rig, slam, jobs)
            return rig[np.isin(rig.sensors, names)]
    if slam:
        raise OgmError(f"{path}: --slam needs a laser or a lidar. Radar alone gives no poses.")
    if len(names) == 1 and (standing := as_standing(scans)) is not None:
        terminal.remark(f"{path}: there are no poses, but the Doppler values show that the radar stands.")
        return standing
    if len(scans) > 1:
        remedy = f"To take them from {others[0]}, give both mountings with --mount" if others else "Record a lidar too"
        _warn(f"{path}: there are no poses, and radar alone gives none. {remedy}.")
    return scans


def _range_sensors(reading: Reading, path: Path) -> list[str]:
    """The names of a recording's lasers and lidars."""
    from ogm.io import describe

    sensors = describe(path, **reading.keywords()).sensors
    return [each.name for each in sensors if each.n_scans and each.kind in ("2-D laser", "lidar", "point cloud")]


def _has_mountings(scans: Recording) -> bool:
    from ogm.cli.models import first_scans

    firsts = first_scans(scans).values()
    return len(firsts) == 1 or all(scan.mounting is not None for scan in firsts)


def _warn(text: str) -> None:
    warnings.warn(text, OgmWarning, stacklevel=3)
