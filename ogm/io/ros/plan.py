"""From a bag's index and the user's options to the scans that will be handed out."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.pose import Pose
from ogm.io.ros.clocks import Parting, Stream, find_drives
from ogm.io.ros.fixed_frame import PoseFile, place, why_no_poses
from ogm.io.ros.frames import Route, base_name, is_body, namespace
from ogm.io.ros.history import History
from ogm.io.ros.index import Index
from ogm.io.ros.links import Link
from ogm.io.ros.loader import Track
from ogm.io.ros.mounting import STATED, mounted_sources
from ogm.io.ros.publishers import publishers_of
from ogm.io.ros.radar import lists_objects
from ogm.io.ros.sharpness import sharpest, spread
from ogm.io.ros.sources import Source, route_to_points, unknown_frames
from ogm.io.ros.topic import Faults
from ogm.io.ros.topics import choose_topics, unread_note
from ogm.io.ros.tracks import Findings, make_track
from ogm.io.summary import Names
from ogm.io.trajectory import Trajectory

# A frame that ends in _ned has x north, y east and z down, where a map has x east, y north and z up.
_ENU_FROM_NED = np.array([[0.0, 1, 0, 0], [1, 0, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1]])
_STATE_MOUNTING = "If it is the wrong mounting, state the right one with --mount"


@dataclass(frozen=True)
class Options:
    """What the user says about the poses."""

    frame: str | None = None
    poses: PoseFile | None = None
    #: ``body_from_sensor``, by topic.
    mounts: Mapping[str, Pose] = field(default_factory=dict)


@dataclass
class Plan(Findings):
    """What will be read, and what the user should know about it."""

    tracks: list[Track] = field(default_factory=list)
    #: Where the poses come from; None if there are none.
    poses: str | None = None
    #: How to supply poses, if there are none.
    missing: str = ""
    #: The links that the poses rest on.
    links: list[Link] = field(default_factory=list)


def parting_of(index: Index, sensor: Names, options: Options) -> Parting | None:
    """The drives into which the bag's clocks part the chosen scans, if they jump."""
    topics, _ = choose_topics(index, sensor)
    sources = mounted_sources(index, topics, options.mounts)
    placement, _ = place(index.path, sources, options.frame, options.poses)
    scans = []
    for topic in (index.sensors[name] for name in topics):
        own = topic.frame_numbers == 0
        scans.append(Stream(topic.name, topic.recorded[own], topic.stamps[own], topic.numbers[own]))
    links = dict.fromkeys(link for route in (placement.routes if placement else ()) for link in route.moving)
    histories = [(str(link), link.trajectory) for link in links if isinstance(link.trajectory, History)]
    return find_drives(scans, [Stream(name, *history.clock()) for name, history in histories])


def make_plan(index: Index, sensor: Names, options: Options) -> Plan:
    """Choose the topics and the frame, and work out the pose of every scan."""
    topics, duplicates = choose_topics(index, sensor)
    if stated := [options.mounts[name] for name in duplicates if name in options.mounts]:
        options = replace(options, mounts={topics[0]: stated[0], **options.mounts})
    plan = _with_one_publisher(index, topics, options)
    if duplicates:
        plans = {topics[0]: plan}
        for duplicate in duplicates:
            if plan.poses and index.sensors[duplicate].is_laser and index.sensors[topics[0]].is_laser:
                own = {duplicate: options.mounts[topics[0]]} if topics[0] in options.mounts else {}
                with suppress(RecordingError):
                    plans[duplicate] = _with_one_publisher(
                        index, [duplicate], replace(options, mounts=own | dict(options.mounts))
                    )
        best = sharpest(index, {name: option.tracks for name, option in plans.items()})
        others = ", ".join(name for name in topics + duplicates if name != best)
        why = "" if best == topics[0] else f", whose walls are sharper than those of {topics[0]}"
        plan = plans[best]
        plan.notes.insert(0, f"Read {best}{why}. The same sensor is also on {others}.")
    plan.notes += [] if sensor else unread_note(index, topics + duplicates)
    return plan


def _with_one_publisher(index: Index, topics: list[str], options: Options) -> Plan:
    """The plan in which each link that two nodes publish follows the one that gives the sharper walls."""
    plan, warnings = _plan_topics(index, topics, options), []
    for link in plan.links:
        if (found := publishers_of(link)) is None:
            continue
        halves, jump = found
        trials = []
        for half in halves:
            with suppress(RecordingError):
                trial = _plan_topics(own := index.with_link(link, half), topics, options)
                cells, (n_returns, n_scans) = spread(own, trial.tracks)
                trials.append((cells / max(n_returns, 1), n_scans, half, own, trial))
        what = f"{link} jumps to and fro by up to {jump:.2f} m, as when two nodes publish it"
        if not trials:
            warnings.append(
                f"{what}. They cannot be told apart, so the map is blurred: give --poses FILE, or another --frame"
            )
            continue
        most = max(trial[1] for trial in trials)
        _, _, half, index, plan = min((trial for trial in trials if 2 * trial[1] >= most), key=lambda trial: trial[0])
        warnings.append(
            f"{what}. Only the one that gives the sharper walls was followed ({len(half.trajectory.times):,} of "
            f"{link.n_poses:,} poses)"
        )
    plan.warnings[:0] = warnings
    return plan


def _plan_topics(index: Index, topics: list[str], options: Options) -> Plan:
    sources = mounted_sources(index, topics, options.mounts)
    placement, choices = place(index.path, sources, options.frame, options.poses)
    plan = Plan(notes=choices)
    if placement is None:
        plan.missing = why_no_poses(sources)
    else:
        plan.poses = str(placement)
        plan.notes.append(f"Poses are from {placement}.")
        plan.warnings += placement.warnings
    routes: Sequence[Route | None] = [None] * len(sources) if placement is None else placement.routes
    level = np.eye(4)
    if placement is not None and base_name(placement.frame).endswith("_ned"):
        level = _ENU_FROM_NED
        plan.notes.append(f"{placement.frame!r} has z down; poses were turned to x east, y north, z up.")
    for source, route in zip(sources, routes, strict=True):
        plan.tracks.append(make_track(index, source, route, level, plan))
        _report(index, plan, source, route)
    if not any(len(track.times) for track in plan.tracks):
        causes = [*plan.warnings, *(first for first, _ in plan.faults.values())]
        raise RecordingError(f"{index.path}: no scan can be placed: {'; '.join(causes)}.")
    used = [
        (route_to_points(source, source.origin) or Route()) @ (route or Route())
        for source, route in zip(sources, routes, strict=True)
    ]
    plan.links = list(dict.fromkeys(link for route in used for link, _ in route.steps))
    _count_faults(plan.faults, index, topics, plan.links)
    plan.notes, plan.warnings = list(dict.fromkeys(plan.notes)), list(dict.fromkeys(plan.warnings))
    return plan


def _report(index: Index, plan: Plan, source: Source, route: Route | None) -> None:
    """Note what was odd about the topics that this source rests on."""
    topic = source.topic
    links = [link for link, _ in (route or Route()).steps]
    if source.warning:
        plan.warnings.append(source.warning)
    if topic.doubt:
        plan.warnings.append(
            f"{topic.name} was taken for a radar, as {topic.doubt}. If it is none, give --kind {topic.name}=lidar"
        )
    if topic.is_cloud and lists_objects(topic.name, topic.fields):
        plan.notes.append(f"{topic.name} seems to hold a tracker's objects, which show far less than detections do.")
    plan.warnings += filter(None, map(_restated, links))
    plan.warnings += [warning for link in links for warning in _contradicted(index, source, link)]
    if topic.is_cloud and is_body(source.origin) and source.origin == source.frame:
        plan.notes.append(f"{topic.name} is given in the vehicle's frame {source.frame!r}, so its rays start there.")
    for ignored in source.tree.overruled:
        for link in links:
            if link.child == ignored.child:
                plan.warnings.append(f"ignored {ignored}, which contradicts {link}")


def _restated(link: Link) -> str:
    """A warning if a static transform was sent with values that differ by more than a new calibration would."""
    if not (link.latched and link.fixed and isinstance(link.trajectory, History)) or link.trajectory.constant:
        return ""
    first, last = link.trajectory.first, link.fixed
    one, other = (Trajectory([0], pose[:3], pose[3:]).at([0])[0] for pose in (first, last))
    if not (gap := _gap(one, other)):
        return ""
    return f"{link} is published twice, {gap}, and the last was used. {_STATE_MOUNTING}"


def _contradicted(index: Index, source: Source, link: Link) -> Iterator[str]:
    """Warnings of static transforms, on another topic or from another parent, that put a link's child elsewhere."""
    if not link.static or link.valid_intervals or link.topic == STATED:
        return
    for rival in index.transforms:
        same_robot = namespace(rival.topic) == namespace(link.topic)
        if rival.child == link.child and rival is not link and rival.static and same_robot:
            route, now = source.tree.route(rival.parent, link.child), np.zeros(1)
            if route is not None and not route.moving and (gap := _gap(route.at(now)[0], rival.at(now)[0])):
                yield f"{link} and {rival} lie {gap}, and the first was used. {_STATE_MOUNTING}"


def _gap(one: NDArray[np.float64], other: NDArray[np.float64]) -> str:
    """How far two transforms lie apart; empty if a new calibration would explain it."""
    shift, cosine = math.dist(one[:3, 3], other[:3, 3]), (np.trace(one[:3, :3].T @ other[:3, :3]) - 1) / 2
    degrees = math.degrees(math.acos(np.clip(cosine, -1, 1)))
    return "" if shift < 0.1 and degrees < 2 else f"{shift:.2f} m and {degrees:.0f} degrees apart"


def _count_faults(faults: Faults, index: Index, topics: list[str], links: list[Link]) -> None:
    used = {*topics, *(link.topic for link in links)}
    for name, own in index.faults.items():
        # A topic of poses that is wholly damaged has no link to show for it.
        if name in used or name.endswith(("tf", "tf_static")) or not (links or name in index.sensors):
            own.merge_into(faults)
    for name in topics:
        topic = index.sensors[name]
        for frame in unknown_frames(index, name):
            times = topic.stamps[topic.frame_numbers == topic.frames.index(frame)]
            faults.add_at("scans in an unknown frame left out", f"the scan of {name}", times, f"names {frame!r}")
    for link in links:
        if not link.static and isinstance(link.trajectory, History):
            early, again = link.trajectory.disorder()
            faults.add_at("poses out of order, sorted", f"the pose {link}", early, "follows a later one")
            faults.add_at("poses overruled by a later one", f"the pose {link}", again, "comes again and differs")
