"""ROS 1 and ROS 2 bags, read with no ROS installed.

`containers` walks the files and `decoding` hands messages to ``rosbags``.
`index` reads a bag once; `sources` finds the sensor behind each topic; `fixed_frame` chooses the world; `plan`
works out each scan's pose; `loader` decodes scans when they are asked for.
"""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ogm.core import checks
from ogm.core.errors import OgmWarning, RecordingError
from ogm.core.files.damage import Damage
from ogm.core.pose import Pose
from ogm.core.recording import Recording
from ogm.io.ros.storage import kind_of
from ogm.io.summary import Names, OptionalPath, SensorSummary, Summary

if TYPE_CHECKING:
    from ogm.io.ros.fixed_frame import PoseFile
    from ogm.io.ros.index import Index, Topic

# The other modules are imported on use: they load SciPy, and `sniff` is also asked about other formats' files.


def sniff(path: Path) -> bool:
    """Whether `path` is a bag, a ROS 2 bag's folder, or its ``metadata.yaml``."""
    return bool(kind_of(path))


def read(
    path: Path,
    damage: Damage,
    *,
    sensor: Names = None,
    drive: Names = None,
    frame: str | None = None,
    poses: OptionalPath = None,
    byte_order: str | None = None,
    range_max: float | None = None,
    mount: Mapping[str, Pose] | None = None,
) -> Recording:
    """The scans of a bag, by header stamp. The options are those of `ogm.read_scans`."""
    index, given, limit = _open(path, damage, drive, poses, byte_order, range_max)

    from ogm.io.ros.loader import as_recording
    from ogm.io.ros.plan import Options, make_plan
    from ogm.io.ros.sources import by_topic

    options = Options(frame, given, by_topic(index, "mount", mount))
    try:
        plan = make_plan(index, sensor, options)
    except RecordingError as error:
        if not damage.findings():
            raise
        raise RecordingError(f"{error} The bag is damaged: {'; '.join(damage.findings())}.") from error
    plan.faults.merge_into(damage)
    # These are not damage, so `strict` lets them pass. Beside damage they join its warning.
    if damage.findings():
        damage.add("other warnings", "; then: ".join(plan.warnings), len(plan.warnings))
    elif plan.warnings:
        warnings.warn(f"{path}: {'; '.join(plan.warnings)}.", OgmWarning, stacklevel=3)
    notes = [*plan.notes, plan.missing] if plan.missing else plan.notes
    return as_recording(index, plan.tracks, byte_order=byte_order, range_max=limit, notes=notes)


def describe(
    path: Path,
    *,
    sensor: Names = None,
    drive: Names = None,
    frame: str | None = None,
    poses: OptionalPath = None,
    byte_order: str | None = None,
    range_max: float | None = None,
    mount: Mapping[str, Pose] | None = None,
) -> Summary:
    """What a bag holds, and what `read` would choose, skip or refuse."""
    damage = Damage(path)
    index, given, _ = _open(path, damage, drive, poses, byte_order, range_max)

    from ogm.io.ros.plan import Options, Plan, make_plan
    from ogm.io.ros.sources import by_topic

    options = Options(frame, given, by_topic(index, "mount", mount))
    plans: list[Plan] = []
    problems: list[str] = []
    # Where no sensor is the plain choice, each is tried by itself.
    for choice in [sensor] if sensor else [None, *index.sensors]:
        try:
            plans.append(make_plan(index, choice, options))
        except RecordingError as error:
            problems.append(str(error).removeprefix(f"{path}: "))
        if choice is None and plans:
            break
    problems += [f"{finding}." for finding in damage.findings()]
    for plan in plans:
        plan.faults.merge_into(own := Damage(path))
        problems += [f"{finding}." for finding in own.findings()]
    problems += [f"{clause}." for plan in plans for clause in plan.warnings]
    problems += [plan.missing for plan in plans if plan.missing]
    return Summary(
        index.format,
        tuple(map(_summary_of, index.sensors.values())),
        "; ".join(dict.fromkeys(plan.poses for plan in plans if plan.poses)) or None,
        frames=_chains(index),
        notes=tuple(dict.fromkeys(note for plan in plans for note in plan.notes)),
        problems=tuple(dict.fromkeys(problem[0].upper() + problem[1:] for problem in problems)),
    )


def _open(
    path: Path, damage: Damage, drive: Names, poses: OptionalPath, byte_order: str | None, range_max: float | None
) -> tuple[Index, PoseFile | None, float]:
    """The bag's index, the user's poses and the range limit. Call it before importing what needs ``rosbags``."""
    from ogm.io.ros.decoding import check_library

    check_library()

    from ogm.io.poses import read_trajectory
    from ogm.io.ros.index import index_bag

    if drive is not None:
        raise RecordingError(f"{path}: a bag is one drive, so there is no drive {drive!r} to choose.")
    if byte_order is not None:
        checks.choice("byte_order", byte_order, ("little", "big"))
    limit = checks.limit("range_max", range_max)
    if not kind_of(path):
        raise RecordingError(f"{path}: is not a ROS bag (.bag, .db3, .mcap, or a folder with metadata.yaml).")
    index = index_bag(path, damage)
    given = None if poses is None else (Path(poses).name, read_trajectory(Path(poses).expanduser(), damage))
    return index, given, limit


def _summary_of(topic: Topic) -> SensorSummary:
    kind = "2-D laser" if topic.is_laser else "radar point cloud" if topic.is_radar else "point cloud"
    duration = float(np.ptp(topic.stamps))
    return SensorSummary(topic.name, kind, len(topic.stamps), duration, ", ".join(topic.frames))


def _chains(index: Index) -> tuple[str, ...]:
    """The frames above each sensor, and the longest chain of each tree that holds none."""
    from ogm.io.ros.frames import Tree

    chains = []
    for name, topic in index.sensors.items():
        tree = Tree(index.transforms, name)
        chains += [tree.chain(frame) for frame in topic.frames]
    tree = Tree(index.transforms)
    shown = {chain.partition(" > ")[0] for chain in chains if " > " in chain}
    for frame in sorted(tree.frames, key=lambda frame: -len(tree.ancestry(frame))):
        if (root := tree.ancestry(frame)[-1]) not in shown:
            shown.add(root)
            chains.append(tree.chain(frame))
    return tuple(chain for chain in dict.fromkeys(chains) if " > " in chain)
