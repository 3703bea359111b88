"""ROS 1 and ROS 2 bags, read with no ROS installed.

`containers` walks the files and `decoding` hands messages to ``rosbags``.
`index` reads a bag once; `sources` finds the sensor behind each topic; `fixed_frame` chooses the world; `plan`
works out each scan's pose; `loader` decodes scans when they are asked for.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ogm.core import checks
from ogm.core.errors import OgmWarning, RecordingError
from ogm.core.files.damage import Damage
from ogm.core.recording import Recording
from ogm.io.ros.storage import kind_of
from ogm.io.summary import SensorSummary, Summary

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
    sensor: str | Sequence[str] | None = None,
    drive: str | Sequence[str] | None = None,
    frame: str | None = None,
    poses: str | os.PathLike[str] | None = None,
    byte_order: str | None = None,
    range_max: float | None = None,
) -> Recording:
    """The scans of a bag, by header stamp. The options are those of `ogm.read_scans`."""
    from ogm.io.ros.decoding import check_library

    check_library()
    from ogm.io.ros.loader import as_recording
    from ogm.io.ros.plan import make_plan

    limit = _check_options(path, drive, byte_order, range_max)
    index = _indexed(path, damage)
    given = _pose_file(poses, damage)
    try:
        plan = make_plan(index, sensor, frame, given)
    except RecordingError as error:
        if not damage.findings():
            raise
        raise RecordingError(f"{error} The bag is damaged: {'; '.join(damage.findings())}.") from error
    plan.faults.hand_to(damage)
    # Doubts are no damage, so they pass when strict. Beside damage they join its warning.
    if damage.findings():
        damage.add("other remarks", "; then: ".join(plan.doubts), len(plan.doubts))
    elif plan.doubts:
        warnings.warn(f"{path}: {'; '.join(plan.doubts)}.", OgmWarning, stacklevel=3)
    notes = [*plan.notes, plan.missing] if plan.missing else plan.notes
    return as_recording(index, plan.tracks, byte_order=byte_order, range_max=limit, notes=notes)


def describe(
    path: Path,
    *,
    sensor: str | Sequence[str] | None = None,
    drive: str | Sequence[str] | None = None,
    frame: str | None = None,
    poses: str | os.PathLike[str] | None = None,
    byte_order: str | None = None,
    range_max: float | None = None,
) -> Summary:
    """What a bag holds, and what `read` would choose, skip or refuse."""
    from ogm.io.ros.decoding import check_library

    check_library()
    from ogm.io.ros.plan import Plan, make_plan

    _check_options(path, drive, byte_order, range_max)
    damage = Damage(path)
    index = _indexed(path, damage)
    given = _pose_file(poses, damage)
    plans: list[Plan] = []
    problems: list[str] = []
    # Where no sensor is the plain choice, each is tried by itself.
    for wish in [sensor] if sensor else [None, *index.sensors]:
        try:
            plans.append(make_plan(index, wish, frame, given))
        except RecordingError as error:
            problems.append(str(error).removeprefix(f"{path}: "))
        if wish is None and plans:
            break
    problems += [f"{finding}." for finding in damage.findings()]
    for plan in plans:
        plan.faults.hand_to(own := Damage(path))
        problems += [f"{finding}." for finding in own.findings()]
    problems += [f"{doubt}." for plan in plans for doubt in plan.doubts]
    problems += [plan.missing for plan in plans if plan.missing]
    return Summary(
        index.format,
        tuple(map(_summary_of, index.sensors.values())),
        "; ".join(dict.fromkeys(plan.poses for plan in plans if plan.poses)) or None,
        frames=_chains(index),
        notes=tuple(dict.fromkeys(note for plan in plans for note in plan.notes)),
        problems=tuple(dict.fromkeys(problem[0].upper() + problem[1:] for problem in problems)),
    )


def _indexed(path: Path, damage: Damage) -> Index:
    from ogm.io.ros.index import index_bag

    if not kind_of(path):
        raise RecordingError(f"{path}: is not a ROS bag (.bag, .db3, .mcap, or a folder with metadata.yaml).")
    return index_bag(path, damage)


def _check_options(path: Path, drive: object, byte_order: str | None, range_max: float | None) -> float:
    if drive is not None:
        raise RecordingError(f"{path}: a bag is one drive, so there is no drive {drive!r} to choose.")
    if byte_order is not None:
        checks.choice("byte_order", byte_order, ("little", "big"))
    return checks.limit("range_max", range_max)


def _pose_file(path: str | os.PathLike[str] | None, damage: Damage) -> PoseFile | None:
    from ogm.io.poses import read_trajectory

    return None if path is None else (Path(path).name, read_trajectory(Path(path).expanduser(), damage))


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
