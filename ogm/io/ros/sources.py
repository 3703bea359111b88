"""Which physical sensor stands behind each topic."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.sensors import kind_by_name
from ogm.io.ros.frames import Route, Tree, is_body, is_world, namespace_match
from ogm.io.ros.index import Index
from ogm.io.ros.links import Link
from ogm.io.ros.topic import Topic

_Value = TypeVar("_Value")


def how_to_mount(topic: str) -> str:
    return f"--mount {topic}=x,y,z,roll,pitch,yaw"


@dataclass
class Source:
    """The messages of one topic that name one frame, while that hangs from the same others."""

    topic: Topic
    #: Their places in the topic, and their stamps.
    rows: NDArray[np.intp]
    times: NDArray[np.float64]
    #: The frame of the points.
    frame: str
    #: The frame in which the rays start. It differs for a cloud that was transformed before it was recorded.
    origin: str
    tree: Tree
    #: The pose topics that may describe this sensor's robot, the likeliest first.
    odometry: list[Link]
    #: Whether the sensor is a 2-D laser, also if these messages are clouds.
    planar: bool = False
    #: What had to be assumed about the origin.
    warning: str = ""

    def routes_from_odometry(self, frame: str) -> list[tuple[Link, Route, str]]:
        """For each pose topic: its link, the route from `frame` to its parent, and what that assumes."""
        connected = self.tree.connected_frames(frame)
        found = []
        for link in self.odometry:
            child, warning = link.child, ""
            if child not in connected:
                bodies = sorted(filter(is_body, connected), key=lambda body: "base_link" not in body)
                child = bodies[0] if bodies else self.tree.ancestry(frame)[-1]
                if link.child or not bodies:
                    warning = f"tf does not say where {child or self.topic.name!r} is mounted, so it was put at the "
                    warning += f"pose in {link.topic}. State its mounting with {how_to_mount(self.topic.name)}"
            if (mounting := self.tree.route(child, frame)) is not None and link.parent != child:
                found.append((link, Route.over(link) @ mounting, warning))
        return sorted(found, key=lambda entry: bool(entry[2]))


def sources_of(index: Index, name: str) -> list[Source]:
    """A topic's messages, grouped by frame: some drivers send several sensors on one topic."""
    topic = index.sensors[name]
    tree = Tree(index.transforms, name)
    odometry = sorted(index.odometry, key=lambda link: -namespace_match(link.topic, name))
    sources, unknown = [], unknown_frames(index, name)
    for number, frame in enumerate(topic.frames):
        if frame in unknown:
            continue
        for own_tree, rows in _by_parents(index, topic, tree, frame, np.flatnonzero(topic.frame_numbers == number)):
            source = Source(topic, rows, topic.stamps[rows], frame, frame, own_tree, odometry, topic.is_laser)
            if not frame:
                _guess_frame(source)
            elif topic.is_cloud and (_is_fixed(source) or is_body(frame)):
                _find_origin(index, source)
            sources.append(source)
    return sources


def unknown_frames(index: Index, name: str) -> list[str]:
    """The frames of a topic that tf has never heard of, though it knows the topic's usual one."""
    known = {frame for link in index.transforms for frame in (link.parent, link.child)}
    usual, *others = index.sensors[name].frames
    return [frame for frame in others if frame not in known and not is_world(frame)] if usual in known else []


def _by_parents(
    index: Index, topic: Topic, tree: Tree, frame: str, rows: NDArray[np.intp]
) -> list[tuple[Tree, NDArray[np.intp]]]:
    """The rows, split by the tree at their time. Those cut off from the root stay with `tree`, which skips them."""
    if not any(link.valid_intervals for link in tree.links_above(frame)):
        return [(tree, rows)]
    times = topic.stamps[rows]
    edges = sorted({edge for link in index.transforms for edge in link.valid_intervals})
    epochs = np.searchsorted(edges, times, side="right")
    groups: dict[tuple[Link, ...], tuple[Tree, list[int]]] = {}
    for epoch, first in zip(*np.unique(epochs, return_index=True), strict=True):
        then = Tree([link for link in index.transforms if link.is_valid_at(times[first])], topic.name)
        then = then if then.ancestry(frame)[-1] == tree.ancestry(frame)[-1] else tree
        groups.setdefault(then.links_above(frame), (then, []))[1].append(epoch)
    return sorted(((then, rows[np.isin(epochs, own)]) for then, own in groups.values()), key=lambda g: -len(g[1]))


def by_topic(index: Index, option: str, stated: Mapping[str, _Value] | None) -> dict[str, _Value]:
    """What an option states for each topic. A topic's name goes before its frame's, and that before its kind."""
    found: dict[str, tuple[int, _Value]] = {}
    for name, value in (stated or {}).items():
        meant = False
        for topic in index.sensors.values():
            names = [topic.name.lstrip("/"), topic.frame, topic.kind]
            if name.lstrip("/") in names:
                meant, rank = True, names.index(name.lstrip("/"))
                if rank <= found.get(topic.name, (rank,))[0]:
                    found[topic.name] = rank, value
        if index.sensors and not meant:
            raise RecordingError(
                f"{index.path}: --{option} ({option}= in Python) names {name!r}, but the sensors are: "
                f"{', '.join(index.sensors)}."
            )
    return {name: value for name, (_, value) in found.items()}


def share_stamps(one: Topic, other: Topic) -> bool:
    return 2 * len(np.intersect1d(one.stamps, other.stamps)) > min(len(one.stamps), len(other.stamps))


def _is_fixed(source: Source) -> bool:
    """Whether the points are given in a frame in which the robot moves."""
    if is_world(source.frame) or any(link.parent == source.frame for link in source.odometry if link.child):
        return True
    below = [body for body in source.tree.frames if is_body(body) and source.frame in source.tree.ancestry(body)]
    return any((route := source.tree.route(source.frame, body)) and route.moving for body in below)


def _named_like_sensor(source: Source) -> list[str]:
    """The frames whose names suit the topic's kind of sensor, without the mounts above them."""
    topic = source.topic
    frames = source.tree.frames if topic.is_radar or topic.is_laser or topic.is_cloud else []
    named = [frame for frame in frames if kind_by_name(frame.replace("scan", "laser")) == topic.kind]
    return [frame for frame in named if not any(frame in source.tree.ancestry(other)[1:] for other in named)]


def _guess_frame(source: Source) -> None:
    named = _named_like_sensor(source)
    guesses = named if len(named) == 1 else list(filter(is_body, source.tree.frames))
    if guesses:
        source.frame = source.origin = guesses[0]
        source.warning = f"topic {source.topic.name} names no frame, so {guesses[0]!r} was assumed"


def _find_origin(index: Index, source: Source) -> None:
    """Find the sensor behind a cloud that is given in the world's or the vehicle's frame."""
    topic, fixed = source.topic, _is_fixed(source)
    raw = [
        other
        for other in index.sensors.values()
        if other.frame not in ("", source.frame) and not is_world(other.frame) and (other.is_laser or other.is_cloud)
        if other.kind == topic.kind
    ]
    duplicates = {other.frame for other in raw if share_stamps(other, topic)}
    bodies = [*filter(is_body, source.tree.frames), *(link.child or "base_link" for link in source.odometry)]
    named, in_use = set(_named_like_sensor(source)), {other.frame for other in raw}
    # SLAM restamps the clouds that it registers. In the vehicle's frame, other stamps mean another sensor.
    for frames in (duplicates, named, in_use) if fixed else (duplicates, set() if named & in_use else named):
        if len(frames) == 1 and route_to_points(source, origin := frames.pop()) is not None:
            source.origin = origin
            source.planar = any(other.is_laser and other.frame == origin for other in raw)
            return
    if fixed:
        origins = (body for body in bodies if route_to_points(source, body) is not None)
        source.origin = next(origins, source.frame)
        source.warning = f"topic {topic.name} is given in {source.frame!r} and its sensor's frame is not known, "
        source.warning += f"so its rays start at the origin of {source.origin!r}, unless you give "
        source.warning += how_to_mount(topic.name)


def route_to_points(source: Source, origin: str) -> Route | None:
    """The transform from `origin` to the frame of the points, by tf or else over a pose topic."""
    if (route := source.tree.route(source.frame, origin)) is not None:
        return route
    for link, route, _ in source.routes_from_odometry(origin):
        if (rest := source.tree.route(source.frame, link.parent)) is not None:
            return rest @ route
    return None
