"""From a bag's index and the user's options to the scans that will be handed out."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.pose import Pose
from ogm.io.ros.fixed_frame import PoseFile, place, smoothest_route, why_no_poses
from ogm.io.ros.frames import Route, base_name, is_body
from ogm.io.ros.history import History
from ogm.io.ros.index import Faults, Index
from ogm.io.ros.links import Link
from ogm.io.ros.loader import Track, compact
from ogm.io.ros.mounting import is_stated, mounted_sources, mounting_of
from ogm.io.ros.radar import find_doppler
from ogm.io.ros.sharpness import sharpest
from ogm.io.ros.sources import Source, choose_topics, route_to_points, unknown_frames
from ogm.io.summary import Names

# REP 103: an optical frame has z forward, x right and y down.
_BODY_FROM_OPTICAL = np.array([[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])
# And one that ends in _ned has x north, y east and z down, where a map has x east, y north and z up.
_ENU_FROM_NED = np.array([[0.0, 1, 0, 0], [1, 0, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1]])
#: For how many scans poses are worked out at once.
_BATCH = 2048


@dataclass(frozen=True)
class Options:
    """What the user says about the poses."""

    frame: str | None = None
    poses: PoseFile | None = None
    #: ``body_from_sensor``, by topic.
    mounts: Mapping[str, Pose] = field(default_factory=dict)


@dataclass
class Plan:
    """What will be read, and what the user should know about it."""

    tracks: list[Track] = field(default_factory=list)
    #: Where the poses come from; None if there are none.
    poses: str | None = None
    #: Choices made.
    notes: list[str] = field(default_factory=list)
    #: What was skipped or assumed, as clauses for one warning.
    warnings: list[str] = field(default_factory=list)
    #: The damage to the topics that are used.
    faults: Faults = field(default_factory=Faults)
    #: How to supply poses, if there are none.
    missing: str = ""


def make_plan(index: Index, sensor: Names, options: Options) -> Plan:
    """Choose the topics and the frame, and work out the pose of every scan."""
    topics, duplicates = choose_topics(index, sensor)
    plan = _plan_topics(index, topics, options)
    if not duplicates:
        return plan
    plans = {topics[0]: plan}
    for duplicate in duplicates:
        if plan.poses and index.sensors[duplicate].is_laser:
            with suppress(RecordingError):
                plans[duplicate] = _plan_topics(index, [duplicate], options)
    best = sharpest(index, {name: option.tracks for name, option in plans.items()})
    others = ", ".join(name for name in topics + duplicates if name != best)
    why = "" if best == topics[0] else f", whose walls are sharper than those of {topics[0]}"
    plans[best].notes.insert(0, f"Read {best}{why}. The same sensor is also on {others}.")
    return plans[best]


def _plan_topics(index: Index, topics: list[str], options: Options) -> Plan:
    sources = mounted_sources(index, topics, options.mounts)
    placement, choices = place(index.path, sources, options.frame and options.frame.lstrip("/"), options.poses)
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
        plan.tracks.append(_track(plan, source, route, level))
        _report(plan, source, route)
    if not any(len(track.times) for track in plan.tracks):
        causes = [*plan.warnings, *(first for first, _ in plan.faults.values())]
        raise RecordingError(f"{index.path}: no scan can be placed: {'; '.join(causes)}.")
    used = [
        (route_to_points(source, source.origin) or Route()) @ (route or Route())
        for source, route in zip(sources, routes, strict=True)
    ]
    _count_faults(plan.faults, index, topics, list(dict.fromkeys(link for route in used for link, _ in route.steps)))
    plan.notes, plan.warnings = list(dict.fromkeys(plan.notes)), list(dict.fromkeys(plan.warnings))
    return plan


def _track(plan: Plan, source: Source, route: Route | None, level: NDArray[np.float64]) -> Track:
    to_points = route_to_points(source, source.origin) or Route()
    kept = _have_pose(plan, source, to_points @ (route or Route()))
    topic, times = source.topic, source.times[kept]
    track = Track(topic.connection, topic.addresses[source.rows[kept]], times, planar=source.planar)
    optical = not topic.is_laser and base_name(source.origin).endswith("optical")
    turn = _BODY_FROM_OPTICAL if optical else np.eye(4)
    # A stated mounting is that of the turned axes.
    optical_from_sensor = np.eye(4) if is_stated(source) else turn.T
    if route is not None:
        track.world_from_sensor = _in_batches(lambda t: compact(level @ route.at(t) @ optical_from_sensor), times, 7)
    if (mounting := mounting_of(source)) is not None and mounting.moving:
        track.mounting = _in_batches(lambda some: compact(mounting.at(some) @ optical_from_sensor), times, 7)
    elif mounting is not None:
        track.mounting = Pose.from_matrix(mounting.at(np.zeros(1))[0] @ optical_from_sensor)
    if to_points.steps or optical:
        track.sensor_from_message = _in_batches(
            lambda some: compact(turn @ np.linalg.inv(to_points.at(some))), times, 7
        )
    if to_points.steps:
        plan.notes.append(f"{topic.name} is given in {source.frame!r}; its rays start at {source.origin!r}.")
    _add_doppler(plan, track, source, route)
    if optical:
        track.velocity = None if track.velocity is None else track.velocity @ turn[:3, :3].T
        plan.notes.append(f"{source.origin!r} is an optical frame; its points were turned to x forward, z up.")
    return track


def _have_pose(plan: Plan, source: Source, route: Route) -> NDArray[np.bool_]:
    """Which scans have a pose. That a few at either end have none is usual, and no damage."""
    times, name = source.times, source.topic.name
    kept = route.covers(times)
    outside = ~kept
    for link, _ in route.steps:
        lost = outside & link.in_gap(times)
        outside &= ~lost
        kind = "scans in a gap between poses left out"
        plan.faults.add_at(kind, f"the scan of {name}", times[lost], f"lies in a gap of {link}")
    if outside.any():
        plan.warnings.append(
            f"skipped {outside.sum():,} of {len(kept):,} scans of {name}, "
            "stamped before the first pose or after the last"
        )
    return kept


def _in_batches(
    function: Callable[[NDArray[np.float64]], NDArray[np.float64]], times: NDArray[np.float64], width: int
) -> NDArray[np.float64]:
    rows = np.empty((len(times), width))
    for start in range(0, len(times), _BATCH):
        rows[start : start + _BATCH] = function(times[start : start + _BATCH])
    return rows


def _add_doppler(plan: Plan, track: Track, source: Source, route: Route | None) -> None:
    doppler = find_doppler(source.topic.fields)
    if doppler is None:
        return
    what = f"Doppler ({', '.join(doppler.fields)}) of {source.topic.name}"
    if doppler.compensated:
        track.doppler = doppler
        plan.notes.append(f"{what} is already free of the sensor's own motion.")
    elif route is None:
        plan.warnings.append(f"{what} was left out, as the sensor's own motion cannot be removed without poses")
    else:
        route = smoothest_route(source, route)
        track.doppler, track.velocity = doppler, _in_batches(route.velocity, track.times, 3)
        if route.moving:
            plan.notes.append(f"{what} was taken as positive away, and the sensor's own motion removed.")
        else:
            plan.warnings.append(f"{what} is as measured, which is right only if the sensor stood still")


def _report(plan: Plan, source: Source, route: Route | None) -> None:
    """Note what was odd about the topics that this source rests on."""
    topic = source.topic
    links = [link for link, _ in (route or Route()).steps]
    if source.warning:
        plan.warnings.append(source.warning)
    if not topic.is_laser and is_body(source.origin) and source.origin == source.frame:
        plan.notes.append(f"{topic.name} is given in the vehicle's frame {source.frame!r}, so its rays start there.")
    for ignored in source.tree.overruled:
        for link in links:
            if link.child == ignored.child:
                plan.warnings.append(f"ignored {ignored}, which contradicts {link}")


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
