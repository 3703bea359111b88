"""One pass over a bag: all its poses, and the header of each scan."""

from array import array
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import OgmError
from ogm.core.files.damage import Damage
from ogm.io.ros import decoding, storage
from ogm.io.ros.bag import ADDRESSES, Address, Bag, place
from ogm.io.ros.containers.base import Connection, Fault
from ogm.io.ros.decoding import MAX_LINKS, TF, frame_name
from ogm.io.ros.frames import is_world
from ogm.io.ros.history import History, Spool, usable_times, why_unusable
from ogm.io.ros.links import Link, with_valid_intervals
from ogm.io.ros.messages import CLOUDS, LASER_SCAN
from ogm.io.ros.radar import RCS, find_doppler

_POSES = ("nav_msgs/msg/Odometry", "geometry_msgs/msg/PoseStamped", "geometry_msgs/msg/PoseWithCovarianceStamped")
#: Pose topics with these words say where the robot should be, not where it is.
_SETPOINT_WORDS = ("goal", "initial", "setpoint", "target", "waypoint", "command", "cmd", "desired")
#: Frames that the scans of one topic may name.
MAX_FRAMES = 256


class Faults(dict[str, tuple[str, int]]):
    """For each kind of fault, the first and their number. They count as damage only if their topic is used."""

    def add(self, kind: str, first: str, n: int = 1) -> None:
        if n:
            first, count = self.get(kind, (first, 0))
            self[kind] = first, count + n

    def add_at(self, kind: str, what: str, times: NDArray[np.float64], cause: str) -> None:
        """Count a fault at each of `times`."""
        if len(times):
            self.add(kind, f"{what} stamped {times[0]:.3f} s {cause}", len(times))

    def merge_into(self, other: "Faults | Damage") -> None:
        for kind, (first, n) in self.items():
            other.add(kind, first, n)


@dataclass
class Topic:
    """The headers of a sensor topic's messages, in the order recorded."""

    connection: Connection
    addresses: NDArray[np.void]
    stamps: NDArray[np.float64]
    #: The frames that the messages name, the commonest first, and for each message the number of its own.
    frames: list[str]
    frame_numbers: NDArray[np.uint8]
    #: The names of a cloud's fields.
    fields: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.connection.topic

    @property
    def frame(self) -> str:
        """The frame that most messages name; empty if none names any."""
        return self.frames[0]

    @property
    def is_laser(self) -> bool:
        return self.connection.msgtype == LASER_SCAN

    @property
    def is_radar(self) -> bool:
        return find_doppler(self.fields) is not None or any(name in self.fields for name in RCS)


@dataclass
class Index:
    """What a bag holds."""

    path: Path
    format: str
    parts: list[Path]
    #: The type of every topic.
    types: dict[str, str] = field(default_factory=dict)
    sensors: dict[str, Topic] = field(default_factory=dict)
    transforms: list[Link] = field(default_factory=list)
    #: From odometry and pose topics, the best first.
    odometry: list[Link] = field(default_factory=list)
    #: By topic.
    faults: dict[str, Faults] = field(default_factory=lambda: defaultdict(Faults))


def index_bag(path: Path, damage: Damage) -> Index:
    """Read a bag once. Of the scans only the headers are decoded, and a topic's first cloud for its fields."""
    index = Index(path, storage.kind_of(path), storage.parts_of(path, damage))
    headers: dict[str, _Headers] = defaultdict(_Headers)
    poses, known = _Poses(), dict[str, Connection]()
    with Bag(index.parts) as bag:
        for connection, address, raw in bag.messages(_wanted, damage):
            try:
                if known.setdefault(connection.topic, connection) != connection:
                    raise Fault(f"is a {connection.msgtype}, unlike the topic's first")
                if connection.msgtype in TF + _POSES:
                    poses.add(connection, address, decoding.decode(connection, raw), index.faults[connection.topic])
                else:
                    headers[connection.topic].add(connection, address, raw)
            except Fault as fault:
                cause = f"{place(connection.topic, address.recorded)}: {fault}"
                index.faults[connection.topic].add("damaged messages left out", cause)
    index.types = bag.types | {topic: connection.msgtype for topic, connection in known.items()}
    for name in sorted(headers):
        if (found := headers.pop(name)).stamps:
            index.sensors[name] = found.topic(known[name], index.faults[name])
    links = [_link(*key, history, index.types[key[0]] in TF) for key, history in poses.histories.items()]
    index.transforms = with_valid_intervals([link for link in links if index.types[link.topic] in TF])
    index.odometry = [link for link in links if index.types[link.topic] in _POSES]
    index.odometry.sort(key=lambda link: (_POSES.index(index.types[link.topic]), len(link.topic), link.topic))
    return index


def _wanted(connection: Connection) -> bool:
    topic, msgtype, encoding = connection
    if encoding not in decoding.ENCODINGS:
        return False
    if msgtype in _POSES:
        return not any(word in topic.lower() for word in _SETPOINT_WORDS)
    return msgtype in TF or msgtype in CLOUDS or msgtype == LASER_SCAN


class _Headers:
    """Collects what becomes a `Topic`."""

    def __init__(self) -> None:
        self.addresses, self.stamps, self.numbers = bytearray(), array("d"), bytearray()
        self.frames: dict[str, int] = {}
        self.fields: tuple[str, ...] = ()

    def add(self, connection: Connection, address: Address, raw: bytes) -> None:
        stamp, frame = decoding.header(connection, raw)
        if frame not in self.frames and len(self.frames) == MAX_FRAMES:
            raise Fault(f"names a frame past the limit of {MAX_FRAMES} for one topic")
        if connection.msgtype in CLOUDS and not self.fields:
            message = decoding.decode(connection, raw)
            # A cloud with a wrong layout is reported when it is loaded, where the error can say what is wrong.
            with suppress(OgmError):
                self.fields = tuple(CLOUDS[connection.msgtype](message, None))
        self.addresses += address.to_bytes()
        self.stamps.append(stamp)
        self.numbers.append(self.frames.setdefault(frame, len(self.frames)))

    def topic(self, connection: Connection, faults: Faults) -> Topic:
        addresses, what = np.frombuffer(self.addresses, ADDRESSES), f"the scan of {connection.topic}"
        rows = np.argsort(addresses["recorded"], kind="stable")
        stamps, recorded = np.array(self.stamps)[rows], addresses["recorded"][rows]
        times = usable_times(stamps, recorded)
        if len(unset := recorded[times != stamps]):
            cause = f"{place(connection.topic, unset[0])}: has no usable stamp"
            faults.add("scans given the recorder's time", cause, len(unset))
        frames, numbers = self._frames()
        numbers, checksums = numbers[rows], addresses["checksum"][rows]
        order = np.lexsort((checksums, times, numbers))
        again = (np.diff(times[order]) == 0) & (np.diff(numbers[order]) == 0)
        same = again & (np.diff(checksums[order]) == 0)
        faults.add_at("repeated scans left out", what, times[order[1:][same]], "is there twice")
        faults.add_at("scans with another's stamp, used", what, times[order[1:][again & ~same]], "is not the only one")
        kept = np.delete(np.arange(len(rows)), order[1:][same])
        rows, times, numbers = rows[kept], times[kept], numbers[kept]
        for number in range(len(frames)):
            own = times[numbers == number]
            faults.add_at("scans out of order, sorted", what, own[1:][own[1:] < own[:-1]], "follows a later one")
        return Topic(connection, addresses[rows], times, frames, numbers, self.fields)

    def _frames(self) -> tuple[list[str], NDArray[np.uint8]]:
        """The frames, the commonest first, and each message's. One that names none gets the commonest."""
        numbers = np.frombuffer(self.numbers, np.uint8)
        counts = np.bincount(numbers)
        frames = sorted(filter(None, self.frames), key=lambda frame: -counts[self.frames[frame]]) or [""]
        return frames, np.array([frames.index(frame) if frame else 0 for frame in self.frames], np.uint8)[numbers]


class _Poses:
    """Collects the history of each topic, parent and child."""

    def __init__(self) -> None:
        self._spool = Spool()
        self.histories: dict[tuple[str, str, str], History] = {}

    def add(self, connection: Connection, address: Address, message: Any, faults: Faults) -> None:
        for item in getattr(message, "transforms", [message]):
            if is_tf := hasattr(item, "transform"):
                p, q = item.transform.translation, item.transform.rotation
            else:
                inner = getattr(item.pose, "pose", item.pose)
                p, q = inner.position, inner.orientation
            parent, child = frame_name(item.header.frame_id), frame_name(getattr(item, "child_frame_id", ""))
            key, pose = (connection.topic, parent, child), (p.x, p.y, p.z, q.x, q.y, q.z, q.w)
            cause = why_unusable(pose)
            if is_tf and (not parent or not child or parent == child):
                cause = "does not join two frames"
            elif key not in self.histories and len(self.histories) == MAX_LINKS:
                cause = f"is past the limit of {MAX_LINKS:,} links between frames"
            if cause:
                first = f"{place(connection.topic, address.recorded)}: the pose of {child!r} in {parent!r} {cause}"
                faults.add("unusable poses left out", first)
                continue
            if key not in self.histories:
                self.histories[key] = History(self._spool)
            stamp = decoding.stamp(connection, item.header.stamp.sec, item.header.stamp.nanosec)
            self.histories[key].add(address.recorded, stamp, pose)


def _link(topic: str, parent: str, child: str, history: History, is_tf: bool) -> Link:
    latched = is_tf and topic.endswith("tf_static")
    # Older systems repeat their mountings on /tf. Those hold before the first message too; a robot's place does not.
    static = latched or (is_tf and not is_world(parent) and history.constant)
    fixed = history.latest[2:] if static else None
    return Link(parent or "odom", child, history, topic, fixed, latched, recorded=history.latest[0])
