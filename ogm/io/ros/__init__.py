"""ROS 1 and ROS 2 bags, read with no ROS installed.

`containers` walks the files and `decoding` hands messages to ``rosbags``.
`index` reads a bag once; `topics` chooses among its topics, and `sources` finds the sensor behind each; `fixed_frame`
chooses the world; `plan` and `tracks` work out each scan's pose and motion; `loader` decodes scans when they are asked
for. `opening` takes these steps in turn.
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
    from ogm.io.ros.index import Index
    from ogm.io.ros.topic import Topic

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
    kind: Mapping[str, str] | None = None,
) -> Recording:
    """The scans of a bag, by header stamp. The options are those of `ogm.read_scans`."""
    limit = _check(path, byte_order, range_max)

    from ogm.io.ros.loader import as_recording
    from ogm.io.ros.opening import Opening

    opening = Opening(path, damage, sensor, frame, poses, mount, kind)
    try:
        index, plan = opening.plan(sensor, drive)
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
    kind: Mapping[str, str] | None = None,
) -> Summary:
    """What a bag holds, and what `read` would choose, skip or refuse."""
    _check(path, byte_order, range_max)

    from ogm.io.ros.opening import Opening
    from ogm.io.ros.plan import Plan

    damage = Damage(path)
    opening = Opening(path, damage, sensor, frame, poses, mount, kind, everything=True)
    index = opening.index
    plans: list[Plan] = []
    problems: list[str] = []
    # Where no sensor is the plain choice, each is tried by itself.
    for choice in [sensor] if sensor else [None, *index.sensors]:
        try:
            plans.append(opening.plan(choice, drive)[1])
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
        drives=opening.drives,
        notes=tuple(dict.fromkeys(note for plan in plans for note in plan.notes)),
        problems=tuple(dict.fromkeys(problem[0].upper() + problem[1:] for problem in problems)),
    )


def _check(path: Path, byte_order: str | None, range_max: float | None) -> float:
    """The range limit. Call it before importing what needs ``rosbags``."""
    from ogm.io.ros.decoding import check_library

    check_library()
    if byte_order is not None:
        checks.choice("byte_order", byte_order, ("little", "big"))
    limit = checks.limit("range_max", range_max)
    if not kind_of(path):
        raise RecordingError(f"{path}: is not a ROS bag (.bag, .db3, .mcap, or a folder with metadata.yaml).")
    return limit


def _summary_of(topic: Topic) -> SensorSummary:
    duration = float(np.ptp(topic.stamps))
    return SensorSummary(topic.name, topic.description, len(topic.stamps), duration, ", ".join(topic.frames))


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
