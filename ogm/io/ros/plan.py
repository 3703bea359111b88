"""From a bag's index and the user's options to the scans that will be handed out."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ogm.core.errors import RecordingError
from ogm.io.ros.frames import Route, bare, is_body
from ogm.io.ros.index import Index
from ogm.io.ros.loader import Track
from ogm.io.ros.placing import NO_POSES, place, smoothest_route
from ogm.io.ros.radar import find_doppler
from ogm.io.ros.sharpness import sharpest
from ogm.io.ros.sources import Source, choose_topics, route_to_points, sources_of

# REP 103: an optical frame has z forward, x right and y down.
_BODY_FROM_OPTICAL = np.array([[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])


@dataclass
class Plan:
    """What will be read, and what the user should know about it."""

    tracks: list[Track] = field(default_factory=list)
    #: Where the poses come from; None if there are none.
    poses: str | None = None
    #: Choices made.
    notes: list[str] = field(default_factory=list)
    #: What was skipped or assumed, as clauses for one warning.
    doubts: list[str] = field(default_factory=list)
    #: How to supply poses, if there are none.
    missing: str = ""


def make_plan(index: Index, sensor: str | Sequence[str] | None, frame: str | None, poses: Path | None) -> Plan:
    """Choose the topics and the frame, and work out the pose of every scan."""
    topics, twins = choose_topics(index, sensor)
    plan = _plan_topics(index, topics, frame, poses)
    if not twins:
        return plan
    plans = {topics[0]: plan}
    for twin in twins:
        if plan.poses and index.sensors[twin].is_laser:
            with suppress(RecordingError):
                plans[twin] = _plan_topics(index, [twin], frame, poses)
    best = sharpest(index.path, {name: option.tracks for name, option in plans.items()})
    others = ", ".join(name for name in topics + twins if name != best)
    why = "" if best == topics[0] else f", whose walls are sharper than those of {topics[0]}"
    plans[best].notes.insert(0, f"Read {best}{why}. The same sensor is also on {others}.")
    return plans[best]


def _plan_topics(index: Index, topics: list[str], frame: str | None, poses: Path | None) -> Plan:
    sources = [source for topic in topics for source in sources_of(index, topic)]
    placement, choices = place(index.path, sources, frame and frame.lstrip("/"), poses)
    plan = Plan(notes=choices)
    if placement is None:
        root = sources[0].tree.ancestry(sources[0].origin)[-1]
        plan.missing = NO_POSES.format(sensors=", ".join(topics), frame=root or "''")
    else:
        plan.poses = str(placement)
        plan.notes.append(f"Poses are from {placement}.")
        plan.doubts += placement.doubts
    routes: Sequence[Route | None] = [None] * len(sources) if placement is None else placement.routes
    for source, route in zip(sources, routes, strict=True):
        plan.tracks.append(_track(plan, source, route))
        _report(plan, index, source, route)
    plan.notes, plan.doubts = list(dict.fromkeys(plan.notes)), list(dict.fromkeys(plan.doubts))
    return plan


def _track(plan: Plan, source: Source, route: Route | None) -> Track:
    to_points = route_to_points(source, source.origin) or Route()
    kept = (to_points @ (route or Route())).covers(source.times)
    if not kept.all():
        plan.doubts.append(
            f"skipped {(~kept).sum():,} of {len(kept):,} scans of {source.topic.name}, "
            "stamped before the first pose or after the last"
        )
    times = source.times[kept]
    addresses = [source.topic.addresses[row] for row in source.rows[kept]]
    track = Track(addresses, times, None if route is None else route.at(times), planar=source.planar)
    if to_points.steps:
        track.sensor_from_message = np.asarray(np.linalg.inv(to_points.at(times)), dtype=np.float64)
        plan.notes.append(f"{source.topic.name} is given in {source.frame!r}; its rays start at {source.origin!r}.")
    _add_doppler(plan, track, source, route)
    if not source.topic.is_laser and bare(source.origin).endswith("optical"):
        _turn_x_forward(track)
        plan.notes.append(f"{source.origin!r} is an optical frame; its points were turned to x forward, z up.")
    return track


def _add_doppler(plan: Plan, track: Track, source: Source, route: Route | None) -> None:
    doppler = find_doppler(source.topic.fields)
    if doppler is None:
        return
    what = f"{source.topic.name}: Doppler ({', '.join(doppler.fields)})"
    if doppler.compensated:
        track.doppler = doppler
        plan.notes.append(f"{what} is already free of the sensor's own motion.")
    elif route is None:
        plan.doubts.append(f"{what} was left out, as the sensor's own motion cannot be removed without poses")
    else:
        route = smoothest_route(source, route)
        track.doppler, track.velocity = doppler, route.velocity(track.times)
        if route.moving:
            plan.notes.append(f"{what} was taken as positive away, and the sensor's own motion removed.")
        else:
            plan.doubts.append(f"{what} is as measured, which is right only if the sensor stood still")


def _turn_x_forward(track: Track) -> None:
    before = (
        np.tile(np.eye(4), (len(track.times), 1, 1)) if track.sensor_from_message is None else track.sensor_from_message
    )
    track.sensor_from_message = _BODY_FROM_OPTICAL @ before
    if track.world_from_sensor is not None:
        track.world_from_sensor = track.world_from_sensor @ _BODY_FROM_OPTICAL.T
    if track.velocity is not None:
        track.velocity = track.velocity @ _BODY_FROM_OPTICAL[:3, :3].T


def _report(plan: Plan, index: Index, source: Source, route: Route | None) -> None:
    """Note what was odd about the topics that this source rests on."""
    topic = source.topic
    links = [link for link, _ in (route or Route()).steps]
    if source.doubt:
        plan.doubts.append(source.doubt)
    if topic.n_restamped:
        plan.doubts.append(
            f"{topic.n_restamped:,} scans of {topic.name} have no usable stamp and got the recorder's time"
        )
    if not topic.is_laser and is_body(source.origin) and source.origin == source.frame:
        plan.notes.append(f"{topic.name} is given in the vehicle's frame {source.frame!r}, so its rays start there.")
    for name, count in index.damaged.items():
        if name == topic.name or name.endswith(("tf", "tf_static")) or any(link.topic == name for link in links):
            plan.doubts.append(f"skipped {count:,} damaged or non-finite entries of {name}")
    for loser in source.tree.overruled:
        for link in links:
            if link.child == loser.child:
                plan.doubts.append(f"ignored {loser}, which contradicts {link}")
