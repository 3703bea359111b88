"""Which topics to read, and what to say of a bag that has none that can be read."""

import re
from collections.abc import Iterable

import numpy as np

from ogm.core.errors import RecordingError
from ogm.core.scan import KINDS
from ogm.io.ros import layouts
from ogm.io.ros.frames import Route, namespace
from ogm.io.ros.index import ON_REQUEST, Index, is_sensor_type
from ogm.io.ros.radar import lists_objects
from ogm.io.ros.sources import Source, how_to_mount, share_stamps, sources_of
from ogm.io.ros.topic import Topic
from ogm.io.summary import Names, select

#: Metres. Frames that lie closer may belong to one sensor.
_HOUSING = 0.08
#: Beside "first", laser_proc makes these of a multi-echo laser. Their rays free what gave the first echo.
_LATER_ECHOES = ("/last", "/most_intense")
_RECORD = "and record the PointCloud2 that it publishes"
#: For types that hold what a range sensor measured but are not read: a pattern, what they are, and the remedy.
_UNREAD = (
    (
        "packet|velodynescan|pandarscan|rslidarscan|udpframe",
        "raw packets",
        f"Replay the bag through the sensor's driver, {_RECORD}",
    ),
    (
        "compressedimage .*depth",
        "compressed depth images",
        "Replay the bag through image_transport's republish, and record the Image with its CameraInfo",
    ),
    (
        "^[^ ]*(scan|cloud|radar|lidar|laser|detection|fft|sonar)",
        "a type of message that ogm does not read",
        f"Replay the bag through a node that converts it, {_RECORD}",
    ),
)


def choose_topics(index: Index, wanted: Names) -> tuple[list[str], list[str]]:
    """The topics to read, and others that show the same sensor. If none is named, all topics must show one sensor."""
    if wanted:
        choices = [wanted] if isinstance(wanted, str) else wanted
        names = [name for choice in choices for name in _topics_named(index, choice)]
        return select(index.path, "sensor", names, list(index.sensors)), []
    if not index.sensors:
        raise RecordingError(f"{index.path}: {_why_no_sensor(index)}")
    topics = _unasked(list(index.sensors.values()))
    if all(topic.msgtype == layouts.RANGE for topic in topics):
        return [topic.name for topic in topics], []  # One sonar of a ring sees next to nothing.
    groups = _by_sensor(index, topics)
    if len(groups) == 1:
        return groups[0][:1], groups[0][1:]
    together = " ".join(sorted(f"--sensor {group[0]}" for group in groups))
    first, *others = (sources_of(index, group[0])[0] for group in groups)
    if loose := [other.topic.name for other in others if first.tree.route(first.origin, other.origin) is None]:
        together += f" and, since tf does not join them, {' '.join(map(how_to_mount, loose))}"
    raise RecordingError(
        f"{index.path}: holds several sensors. Choose with --sensor (sensor= in Python): "
        f"{', '.join(topic.name for topic in topics)}. To map them together, give {together}."
    )


def unread_note(index: Index, read: Iterable[str]) -> list[str]:
    """A note on the sensors that are read only when they are named."""
    kinds = [each for each in ON_REQUEST if each != layouts.IMAGE]
    names = [name for name, msgtype in index.types.items() if msgtype in kinds or _is_depth(name, msgtype)]
    names = sorted(set(names) - set(read))
    return [f"Also in the bag, and read if named with --sensor: {', '.join(names)}."] if names else []


def _unasked(topics: list[Topic]) -> list[Topic]:
    """Those that are read without being named."""
    return [topic for topic in topics if topic.msgtype not in ON_REQUEST] or topics


def _is_depth(name: str, msgtype: str) -> bool:
    return msgtype == layouts.IMAGE and "depth" in name.lower()


def _topics_named(index: Index, choice: str) -> list[str]:
    """The topic of that name, with or without its slash; or the best topic of each "radar" or "lidar"."""
    of_kind = [topic for topic in index.sensors.values() if topic.kind == choice and choice in KINDS]
    for names in index.sensors, () if of_kind else index.types:
        for name in sorted(names, key=lambda name: name != choice):
            if name.lstrip("/") == choice.lstrip("/"):
                if name not in index.sensors and (why := _why_unread(index, name)):
                    raise RecordingError(f"{index.path}: {why}")
                return [name]
    return [group[0] for group in _by_sensor(index, _unasked(of_kind))] or [choice]


def _by_sensor(index: Index, topics: list[Topic]) -> list[list[str]]:
    """The topics of each physical sensor, the best first. Topics between which nothing decides are kept apart."""
    sources = {topic.name: sources_of(index, topic.name) for topic in topics}
    groups: list[list[str]] = []
    while topics:
        best = min(topics, key=lambda topic: _rank(sources[topic.name][0], [sources[t.name][0] for t in topics]))
        first = sources[best.name][0]
        same = [t for t in topics if t is not best and all(_same_sensor(each, first) for each in sources[t.name])]
        groups.append([best.name, *(topic.name for topic in same if not _rivals(sources[topic.name][0], first))])
        topics = [topic for topic in topics if topic.name not in groups[-1]]
    return groups


def _rank(source: Source, others: list[Source]) -> tuple[object, ...]:
    """Lower is better. What the sensor measured goes before what was made from it."""
    topic = source.topic
    peers = [other for other in others if other.topic is not topic and _same_sensor(other, source)]
    # A cloud in another frame and with other stamps was assembled from the scans, and not the scans cut from it.
    clouds = [p.topic for p in peers if p.topic.is_cloud and (p.frame == p.origin or share_stamps(p.topic, topic))]
    is_slice = topic.is_laser and any(_holds_more(cloud, topic) for cloud in clouds)
    thinned = topic.is_cloud and any(cloud.n_points > 1.1 * topic.n_points for cloud in clouds)
    lacks_doppler = topic.is_radar and not topic.has_doppler
    return (
        _is_objects(topic),
        is_slice,
        source.frame != source.origin,
        not topic.is_laser,
        lacks_doppler,
        thinned,
        topic.is_laser and topic.name.endswith(_LATER_ECHOES),
        len(topic.name),
    )


def _holds_more(cloud: Topic, laser: Topic) -> bool:
    """Whether a laser's scan is only a part of a cloud. If it is all of it, it is better: it keeps the empty beams."""
    return cloud.has_doppler or (not cloud.flat and cloud.n_points > 1.5 * laser.n_points)


def _is_objects(topic: Topic) -> bool:
    return topic.is_cloud and lists_objects(topic.name, topic.fields)


def _rivals(one: Source, other: Source) -> bool:
    """Whether two clouds hold different measurements of like worth, as a radar's near and far scan do."""
    a, b = one.topic, other.topic
    alike = a.is_cloud and b.is_cloud and (one.frame, _is_objects(a)) == (other.frame, _is_objects(b))
    sizes = sorted([a.n_points, b.n_points])
    return alike and a.has_doppler == b.has_doppler and sizes[1] < 2 * sizes[0] and not _near_in_time(a, b)


def _near_in_time(one: Topic, other: Topic) -> bool:
    """Whether most stamps of one lie within a millisecond of the other's. PCL rounds them to microseconds."""
    few, many = sorted([np.sort(one.stamps), np.sort(other.stamps)], key=len)
    after = np.searchsorted(many, few - 1e-3).clip(0, len(many) - 1)
    return bool(np.mean(np.abs(many[after] - few) <= 1e-3) > 0.5)


def _same_sensor(one: Source, other: Source) -> bool:
    a, b = one.topic, other.topic
    if not (a.frame and b.frame) or (a.kind != b.kind and all(t.is_cloud and not _is_objects(t) for t in (a, b))):
        return False
    if one.origin != other.origin:
        # Ouster's driver has one frame for the housing and one for the beams.
        between = one.tree.route(one.origin, other.origin)
        if between is None or between.moving or a.kind != b.kind or a.is_laser == b.is_laser:
            return False
        near = np.linalg.norm(between.at(np.zeros(1))[0, :3, 3]) < _HOUSING
        return bool(near) and namespace(a.name) == namespace(b.name) and share_stamps(a, b)
    # Two robots, or two drivers left at their defaults, may use the same frame name.
    return (namespace(a.name) == namespace(b.name) or share_stamps(a, b)) and _mounting(one) == _mounting(other)


def _mounting(source: Source) -> Route | None:
    return source.tree.route(source.tree.ancestry(source.origin)[-1], source.origin)


def _why_unread(index: Index, name: str) -> str:
    """Why a topic that looks like a range sensor's gives no scans, and the remedy. Empty if it looks like none."""
    msgtype = index.types[name]
    if name in index.unusable:
        return f"{name} {index.unusable[name]}."
    if is_sensor_type(msgtype) and (msgtype != layouts.IMAGE or _is_depth(name, msgtype)):
        if not index.faults.get(name):
            return f"{name} has 0 messages. Check that its driver ran, and that the recorder's QoS matched it."
        first, _ = next(iter(index.faults[name].values()))
        return (
            f"{name} has no readable message ({first}). If its driver has a layout of its own, replay the bag "
            "through a node that converts it, and record a PointCloud2 or a LaserScan."
        )
    for pattern, what, remedy in _UNREAD:
        if re.search(pattern, f"{msgtype} {name}".lower()) and msgtype not in layouts.RADAR_CONFIGURATIONS:
            return f"{name} holds {what} ({msgtype}). {remedy}."
    return ""


def _why_no_sensor(index: Index) -> str:
    if reasons := list(filter(None, (_why_unread(index, name) for name in index.types))):
        return " ".join(reasons[:3]) + f" The same may hold for {len(reasons) - 3} more topics." * (len(reasons) > 3)
    held = [f"{topic} ({msgtype.rpartition('/')[2]})" for topic, msgtype in index.types.items()]
    listed = ", ".join(held[:12]) + (", ..." if len(held) > 12 else "")
    faults = "".join(f" Left out: {first}." for faults in index.faults.values() for first, _ in faults.values())
    return f"holds no readable LaserScan, PointCloud2 or other range sensor. Its topics: {listed or 'none'}.{faults}"
