"""Choosing the fixed frame, and the route from each sensor to it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

from ogm.core.errors import RecordingError
from ogm.io.ros.frames import WORLD_FRAMES, Route, base_name, is_body, is_world
from ogm.io.ros.links import Link
from ogm.io.ros.mounting import is_stated
from ogm.io.ros.sources import Source, how_to_mount
from ogm.io.trajectory import Trajectory

#: The name and the content of a file of poses.
PoseFile = tuple[str, Trajectory]


@dataclass
class Placement:
    """A way to put all sources into one frame."""

    frame: str
    #: For each source, the transform from its origin to the frame.
    routes: list[Route]
    n_placed: int
    #: What had to be assumed.
    warnings: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        topics = dict.fromkeys(link.topic for route in self.routes for link in route.moving)
        return f"{', '.join(topics) or 'static transforms'}, in frame {self.frame!r}"

    def why_not(self, sources: list[Source]) -> str:
        source, route = min(zip(sources, self.routes, strict=True), key=lambda p: p[1].covers(p[0].times).mean())
        return route.why_not(source.times)


def place(
    path: Path, sources: list[Source], frame: str | None, poses: PoseFile | None
) -> tuple[Placement | None, list[str]]:
    """The placement to use, or None if there are no poses; and notes on the choice."""
    if poses is not None:
        chosen = _by_file(path, sources, frame, poses)
    elif frame is not None:
        chosen = _in_frame(sources, frame) or _unjoined(path, sources, frame)
    else:
        return _by_default(path, sources)
    if not chosen.n_placed:
        usable = [option.frame for option in _options(sources) if option.n_placed]
        remedy = f"Use --frame {usable[0]}." if usable and poses is None else "The two must be on one clock."
        raise RecordingError(f"{path}: no scan can be placed in {chosen.frame!r}: {chosen.why_not(sources)}. {remedy}")
    return chosen, []


def why_no_poses(sources: list[Source]) -> str:
    """What the bag lacks, and how to supply it."""
    first, names = sources[0], ", ".join(dict.fromkeys(source.topic.name for source in sources))
    root = first.tree.ancestry(first.origin)[-1]
    for body in filter(is_body, first.tree.frames):
        if (top := first.tree.ancestry(body)[-1]) != root and (first.tree.route(top, body) or Route()).moving:
            return (
                f"The bag places {body!r} in {top!r}, but does not say where {first.topic.name} is mounted on it. "
                f"Give {how_to_mount(first.topic.name)} (mount= in Python)."
            )
    text = (
        f"Neither tf nor an odometry topic places {names} in a fixed frame. "
        + "'ogm map' estimates the poses from the scans. " * any(not source.topic.is_radar for source in sources)
        + f"To state them, give a TUM file with --poses FILE "
        f"(poses= in Python) or, if the sensor stood still, --frame {root or repr(root)} (frame= in Python)."
    )
    if loose := [source.topic.name for source in sources if source.tree.route(root, source.origin) is None]:
        text += f" Nor does tf join the sensors: give {how_to_mount(loose[0])} (mount= in Python)."
    return text


def smoothest_route(source: Source, route: Route) -> Route:
    """The route to take velocities from. Localisation makes "map" jump, so "odom" serves where it can."""
    covered = route.covers(source.times)
    for option in _options([source]):
        if base_name(option.frame).startswith("odom") and option.routes[0].covers(source.times)[covered].all():
            return option.routes[0]
    return route


def _by_default(path: Path, sources: list[Source]) -> tuple[Placement | None, list[str]]:
    options = _options(sources)
    if not options:
        placeable = [source.topic.name for source in sources if _options([source])]
        if placeable:
            trees = "; ".join(dict.fromkeys(source.tree.chain(source.origin) for source in sources))
            loose = next((s.topic.name for s in sources if s.topic.name not in placeable), sources[-1].topic.name)
            raise RecordingError(
                f"{path}: tf does not join the sensors' frames ({trees}). Give {how_to_mount(loose)}, "
                f"or use --sensor {placeable[0]} alone."
            )
        return None, []
    most = max(option.n_placed for option in options)
    if not most:
        raise RecordingError(
            f"{path}: no scan can be placed in {options[-1].frame!r}: {options[-1].why_not(sources)}. "
            "Give poses on the scans' clock with --poses FILE (poses= in Python)."
        )
    chosen = next(option for option in options if 2 * option.n_placed >= most)
    passed = options[: options.index(chosen)]
    return chosen, [f"Frame {option.frame!r} was not used: {option.why_not(sources)}." for option in passed]


def _options(sources: list[Source]) -> list[Placement]:
    """The placements in each fixed frame that all sources reach, the best frame first."""
    first, tree = sources[0], sources[0].tree
    frames = list(filter(is_world, tree.ancestry(first.origin)))
    # A frame of any other name is fixed if it is the highest in which the sensor moves, and not the vehicle's own.
    tops = [frame for frame in tree.ancestry(first.origin)[1:] if base_name(frame) != "earth"][-1:]
    frames += [top for top in tops if not is_body(top) and (tree.route(top, first.origin) or Route()).moving]
    if first.frame != first.origin and not is_body(first.frame):
        frames.append(first.frame)
    for link in first.odometry:
        frames += [link.parent, *filter(is_world, tree.ancestry(link.parent))]
    by_tf = tree.connected_frames(first.origin)
    ranked = sorted(dict.fromkeys(frames), key=lambda frame: _rank(frame, frame in by_tf, first))
    return [option for frame in ranked if not is_body(frame) and (option := _in_frame(sources, frame))]


def _rank(frame: str, by_tf: bool, source: Source) -> tuple[bool, bool, int]:
    """tf goes before pose topics, and of those the likeliest goes first."""
    with_likeliest = any(frame in source.tree.ancestry(link.parent) for link in source.odometry[:1])
    by_name = WORLD_FRAMES.index(base_name(frame)) if is_world(frame) else len(WORLD_FRAMES)
    return not by_tf, not (by_tf or with_likeliest), by_name


def _in_frame(sources: list[Source], frame: str) -> Placement | None:
    placement = Placement(frame, [], 0)
    for source in sources:
        candidates = _candidate_routes(source, frame)
        if not candidates:
            return None
        counts = [int(route.covers(source.times).sum()) for route, _ in candidates]
        best = next(i for i, count in enumerate(counts) if 2 * count >= max(counts))
        route, warning = candidates[best]
        placement.routes.append(route)
        placement.n_placed += counts[best]
        placement.warnings += [warning] if warning else []
    return placement


def _candidate_routes(source: Source, frame: str) -> list[tuple[Route, str]]:
    """The routes from a sensor to `frame`, each with what it assumes: by tf, then over each pose topic."""
    direct = source.tree.route(frame, source.origin)
    candidates = [] if direct is None else [(direct, "")]
    for link, route, warning in source.routes_from_odometry(source.origin):
        rest = source.tree.route(frame, link.parent)
        # A pose topic stands in for a link of the way up. It must not lead back down to the vehicle.
        if rest is not None and not any(inverted and not step.static for step, inverted in rest.steps):
            candidates += [] if warning and direct is not None else [(rest @ route, warning)]
    return candidates


def _by_file(path: Path, sources: list[Source], frame: str | None, poses: PoseFile) -> Placement:
    """The file gives the pose of `frame`; or else of the body, if a mounting is stated; or else of the first sensor."""
    bodies = [source.tree.ancestry(source.origin)[1] for source in sources if is_stated(source)]
    posed_frame = [*bodies, sources[0].origin][0] if frame is None else frame
    link = Link("world", posed_frame, poses[1], poses[0])
    mountings = [source.tree.route(posed_frame, source.origin) for source in sources]
    routes = [Route.over(link) @ (mounting or _unjoined(path, sources, posed_frame)) for mounting in mountings]
    n_placed = sum(int(route.covers(source.times).sum()) for source, route in zip(sources, routes, strict=True))
    return Placement("world", routes, n_placed)


def _unjoined(path: Path, sources: list[Source], frame: str) -> NoReturn:
    source = next((source for source in sources if source.tree.route(frame, source.origin) is None), sources[0])
    known = dict.fromkeys([*reversed(source.tree.ancestry(source.origin)), *(o.frame for o in _options([source]))])
    raise RecordingError(
        f"{path}: nothing joins frame {frame!r} to {source.origin!r}, the frame of {source.topic.name}. "
        f"Frames above that one: {', '.join(known)}. If it is the sensor's mounting that is missing, give "
        f"{how_to_mount(source.topic.name)}."
    )
