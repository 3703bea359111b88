"""For each source, all that its scans need besides their messages: poses, Doppler, and the motion within a sweep."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ogm.core.pose import Pose
from ogm.io.doppler import Convention, Sample, check_doppler, sample_rows
from ogm.io.ros.deskew import DESKEWED, LONGEST_SWEEP, sweep_motion
from ogm.io.ros.fixed_frame import smoothest_route
from ogm.io.ros.frames import Route, base_name, is_world
from ogm.io.ros.index import Index
from ogm.io.ros.layouts import IMAGE, RANGE
from ogm.io.ros.links import Link
from ogm.io.ros.loader import Track, compact, loader_of
from ogm.io.ros.mounting import is_stated, mounting_of
from ogm.io.ros.radar import doppler_fields, lists_objects
from ogm.io.ros.sharpness import MOUNTINGS, sharpest_mounting, sharpest_sweep
from ogm.io.ros.sources import Source, route_to_points
from ogm.io.ros.spokes import SpinningRadar
from ogm.io.ros.topic import Faults

# REP 103: an optical frame has z forward, x right and y down.
_BODY_FROM_OPTICAL = np.array([[0.0, 0, 1, 0], [-1, 0, 0, 0], [0, -1, 0, 0], [0, 0, 0, 1]])
#: For how many scans poses are worked out at once.
_BATCH = 2048
#: Metres and radians. A sensor that moves less during every sweep stands still.
_STILL = 1e-4
#: The sine of the angle from which a sonar measures height.
_STEEP = 0.7


@dataclass
class Findings:
    """What the user should know about the scans."""

    #: Choices made.
    notes: list[str] = field(default_factory=list)
    #: What was skipped or assumed, as clauses for one warning.
    warnings: list[str] = field(default_factory=list)
    #: The damage to the topics that are used.
    faults: Faults = field(default_factory=Faults)


def make_track(index: Index, source: Source, route: Route | None, level: NDArray[np.float64], found: Findings) -> Track:
    """The track of those scans that `route` gives a pose. `level` turns the fixed frame's axes to a map's."""
    topic, to_points = source.topic, route_to_points(source, source.origin) or Route()
    kept = _have_pose(found, source, to_points @ (route or Route()))
    times = source.times[kept]
    track = Track(topic.connection, topic.addresses[source.rows[kept]], times, planar=source.planar, kind=topic.kind)
    track.calibration, track.period = topic.calibration, topic.period
    optical = topic.msgtype == IMAGE or (topic.is_cloud and base_name(source.origin).endswith("optical"))
    turn = _BODY_FROM_OPTICAL if optical else np.eye(4)
    if to_points.steps or optical:
        track.sensor_from_message = _in_batches(lambda some: compact(turn @ np.linalg.inv(to_points.at(some))), times)
    if to_points.steps:
        found.notes.append(f"{topic.name} is given in {source.frame!r}; its rays start at {source.origin!r}.")
    if optical:
        found.notes.append(f"The points of {topic.name} were turned from optical axes to x forward, z up.")
    turned = _fixed(source, Pose.from_matrix(turn.T))
    if (mounting := mounting_of(source)) is not None:
        track.mounting = _mountings(mounting @ turned if optical and _is_optical(source, None) else mounting, times)
    smooth = None
    if route is not None:
        axes = turned if optical and _is_optical(source, route) else Route()
        track.world_from_sensor = _in_batches(lambda some: compact(level @ (route @ axes).at(some)), times)
        if topic.is_laser and len(times) and _is_put_at_the_body(source, route):
            axes = _guessed_mounting(index, source, track, found)
        if topic.is_laser and axes.steps:
            track.world_from_sensor = _in_batches(lambda some: compact(level @ (route @ axes).at(some)), times)
        if topic.msgtype == RANGE and len(times) and abs((level @ route.at(times[:1]))[0, 2, 0]) > _STEEP:
            found.warnings.append(
                f"{topic.name} looks up or down, so its echoes are of the floor or the ceiling. "
                "Leave it out by naming the other sensors with --sensor"
            )
        smooth = smoothest_route(source, route) @ axes
    if len(times):
        _add_doppler(index, source, track, smooth, found)
        _add_motion(index, source, track, smooth, found)
    return track


def _fixed(source: Source, pose: Pose) -> Route:
    return Route.over(Link.still(source.origin, source.topic.name, pose, source.topic.name))


def _mountings(route: Route, times: NDArray[np.float64]) -> Pose | NDArray[np.float64]:
    if route.moving:
        return _in_batches(lambda some: compact(route.at(some)), times)
    return Pose.from_matrix(route.at(np.zeros(1))[0])


def _is_put_at_the_body(source: Source, route: Route) -> bool:
    """Whether the poses are those of another frame, which nothing joins to the sensor's."""
    return bool(route.steps) and route.steps[-1][0].child != source.origin and source.origin not in source.tree.frames


def _is_optical(source: Source, route: Route | None) -> bool:
    """Whether a camera's frame has optical axes. One that is stated, assumed or the world itself has x forward."""
    if is_stated(source) or (route is not None and (not route.steps or _is_put_at_the_body(source, route))):
        return False
    if base_name(source.origin).endswith("optical"):
        return True
    # Simulators stamp images with the frame of the camera's housing. Cameras seldom look straight up.
    upright = route or mounting_of(source) or Route()
    return bool(np.median(upright.at(source.times[:: len(source.times) // 20 + 1])[:, 2, 2]) < 0.5)


def _guessed_mounting(index: Index, source: Source, track: Track, found: Findings) -> Route:
    roll, yaw = guess = sharpest_mounting(index, track)
    if guess == MOUNTINGS[0]:
        return Route()
    ways = ["upside down"] * bool(roll) + [f"turned by {math.degrees(yaw):.0f} degrees"] * bool(yaw)
    found.warnings.append(
        f"the scans of {source.topic.name} agree with the poses only if the laser is {' and '.join(ways)}, so it was "
        f"read as with --mount {source.topic.name}=0,0,0,{roll:.5g},0,{yaw:.5g}"
    )
    return _fixed(source, Pose(roll=roll, yaw=yaw))


def _have_pose(found: Findings, source: Source, route: Route) -> NDArray[np.bool_]:
    """Which scans have a pose. That a few at either end have none is usual, and no damage."""
    times, name = source.times, source.topic.name
    kept = route.covers(times)
    outside = ~kept
    for link, _ in route.steps:
        lost = outside & link.in_gap(times)
        outside &= ~lost
        kind = "scans in a gap between poses left out"
        found.faults.add_at(kind, f"the scan of {name}", times[lost], f"lies in a gap of {link}")
    if outside.any():
        found.warnings.append(
            f"skipped {outside.sum():,} of {len(kept):,} scans of {name}, "
            "stamped before the first pose or after the last"
        )
    return kept


def _in_batches(
    function: Callable[[NDArray[np.float64]], NDArray[np.float64]], times: NDArray[np.float64]
) -> NDArray[np.float64]:
    if not len(times):
        return np.empty((0, 7))
    return np.concatenate([function(times[start : start + _BATCH]) for start in range(0, len(times), _BATCH)])


def _add_doppler(index: Index, source: Source, track: Track, route: Route | None, found: Findings) -> None:
    topic = source.topic
    if not (candidates := doppler_fields(topic.fields)):
        return
    track.velocity = None if route is None else _in_batches(route.velocity, track.times)
    samples = loader_of(index, [track]).doppler_samples(sample_rows(len(track.times), track.velocity), candidates)
    # A driver leaves its compensated field at NaN until it knows the vehicle's speed.
    shares = [_share_filled(own) for own in samples]
    chosen = next(number for number, share in enumerate(shares) if share >= max(shares) - 0.02)
    for skipped in candidates[:chosen]:
        found.notes.append(f"The field {skipped.fields[0]} of {topic.name} holds NaN, so it was not used.")
    doppler = candidates[chosen]
    what = f"Doppler ({', '.join(doppler.fields)}) of {topic.name}"
    assumed = Convention(doppler.compensated)
    track.convention, warning = check_doppler(samples[chosen], assumed)
    track.doppler = None if track.convention is None else doppler
    # A tracker may list nothing that stands.
    if warning and not (track.convention == assumed and lists_objects(topic.name, topic.fields)):
        found.warnings.append(f"{what} {warning}")
    elif doppler.compensated:
        found.notes.append(f"{what} was taken as free of the sensor's own motion.")
    elif route is None:
        found.notes.append(f"{what} still holds the sensor's own motion, which takes poses to remove.")
    elif route.moving:
        found.notes.append(f"{what} was taken as positive away, and the sensor's own motion removed.")
    else:
        found.warnings.append(f"{what} is as measured, which is right only if the sensor stood still")


def _share_filled(samples: list[Sample]) -> float:
    values = np.concatenate([np.empty(0), *(np.asarray(sample.values) for sample in samples)])
    return float(np.isfinite(values).mean()) if len(values) else 1.0


def _add_motion(index: Index, source: Source, track: Track, route: Route | None, found: Findings) -> None:
    """Without poses the scans keep the times of their returns, and with them they are deskewed."""
    topic, sweep = source.topic, source.topic.sweep
    if sweep is not None and isinstance(topic.calibration, SpinningRadar):
        track.period = sweep[1] - sweep[0]
    if sweep is None or (route is not None and not route.moving):
        return
    if DESKEWED.search(topic.name) or is_world(source.frame):
        found.notes.append(f"{topic.name} was taken as deskewed already, by its name or its frame.")
        return
    if topic.is_laser:
        sweep = _laser_sweep(index, source, track, route, found)
    elif topic.other_clock:
        found.warnings.append(
            f"the points of {topic.name} are timed by another clock than its stamps, so each stamp was taken for the "
            "first point's"
        )
    track.sweep = sweep
    if sweep is None or route is None:
        return
    knots = np.linspace(min(*sweep, 0), max(*sweep, 0), 3 if topic.is_laser else 9)
    track.knots = tuple(knots[np.abs(knots) > 1e-6].tolist())
    if not track.knots:
        track.sweep = None
        return
    track.motion = _in_batches(lambda some: sweep_motion(route, some, track.knots), track.times).astype(np.float32)
    if np.abs(track.motion).max() < _STILL and topic.calibration is None:
        track.sweep = track.motion = None
    elif topic.is_cloud:
        found.notes.append(
            f"{topic.name} was deskewed: its points lie {sweep[0]:.3f} to {sweep[1]:.3f} s after the stamp."
        )


def _laser_sweep(
    index: Index, source: Source, track: Track, route: Route | None, found: Findings
) -> tuple[float, float] | None:
    """The times of the first and last beam: as the message defines them, unless the scans clearly say otherwise."""
    topic, stated = source.topic, source.topic.sweep
    assert stated is not None
    possible = abs(stated[1]) <= min(1.25 * topic.period, LONGEST_SWEEP)
    span = abs(stated[1]) if possible else min(topic.period, LONGEST_SWEEP)
    others = [
        (start * span, (start + way) * span)
        for way, starts in ((1, (0, -1, -0.5)), (-1, (1, 0, 0.5)))
        for start in starts
    ]
    sweeps = list(dict.fromkeys([stated if possible else None, None, *others]))
    sweep = sweeps[0] if route is None else sharpest_sweep(index, track, route, sweeps)
    if sweep is None:
        why = "it blurs the walls" if possible else f"a sweep would take {stated[1]:.3g} s"
        found.notes.append(f"The time_increment of {topic.name} was not used, since {why}.")
    elif route is not None:
        how = "its time_increment" if sweep == stated else "what makes the walls sharpest"
        found.notes.append(
            f"{topic.name} was deskewed by {how}: the first beam lies {sweep[0]:z.3f} s after the stamp, "
            f"and the last {sweep[1]:z.3f} s."
        )
    return sweep
