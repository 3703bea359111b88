"""One pass over a bag: all its poses, and the header of each scan."""

from array import array
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import OgmError, RecordingError
from ogm.core.trajectory import Trajectory
from ogm.io.ros.bag import Address, Bag
from ogm.io.ros.frames import Link, is_world
from ogm.io.ros.messages import CLOUDS, LASER_SCAN
from ogm.io.ros.radar import RCS, find_doppler

_TF = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")
_POSES = ("nav_msgs/msg/Odometry", "geometry_msgs/msg/PoseStamped", "geometry_msgs/msg/PoseWithCovarianceStamped")
#: Pose topics with these words say where the robot should be, not where it is.
_WISHES = ("goal", "initial", "setpoint", "target", "waypoint", "command", "cmd", "desired")
#: Stamps beyond this many seconds are calendar times, among which a zero is a stamp left unset.
_CALENDAR = 1e8


@dataclass
class Topic:
    """The headers of a sensor topic's messages, in the order recorded."""

    name: str
    msgtype: str
    addresses: list[Address] = field(default_factory=list)
    stamps: list[float] = field(default_factory=list)
    frames: list[str] = field(default_factory=list)
    #: The names of a cloud's fields.
    fields: tuple[str, ...] = ()
    #: How many stamps were unset, and so taken from the recorder's clock.
    n_restamped: int = 0

    @property
    def frame(self) -> str:
        """The frame that most messages name; empty if none names any."""
        return next((frame for frame, _ in Counter(self.frames).most_common() if frame), "")

    @property
    def is_laser(self) -> bool:
        return self.msgtype == LASER_SCAN

    @property
    def is_radar(self) -> bool:
        return find_doppler(self.fields) is not None or any(name in self.fields for name in RCS)


@dataclass
class Index:
    """What a bag holds."""

    path: Path
    format: str
    #: The type of every topic.
    types: dict[str, str]
    sensors: dict[str, Topic] = field(default_factory=dict)
    transforms: list[Link] = field(default_factory=list)
    #: From odometry and pose topics, the best first.
    odometry: list[Link] = field(default_factory=list)
    #: For each topic, how many messages or transforms could not be used.
    damaged: Counter[str] = field(default_factory=Counter)


def index_bag(path: Path) -> Index:
    """Read a bag once. Of the scans only the headers are decoded, and a topic's first cloud for its fields."""
    samples: dict[tuple[str, str, str], array[float]] = defaultdict(lambda: array("d"))
    names: dict[str, str] = {}  # One string for each frame, however many messages name it.
    with Bag(path) as bag:
        index = Index(path, bag.format, bag.types)
        for address, raw in bag.messages({topic for topic, msgtype in bag.types.items() if _wanted(topic, msgtype)}):
            try:
                if bag.types[address.topic] in _TF + _POSES:
                    _add_poses(samples, address, bag.decode(address, raw))
                else:
                    _add_scan(index, bag, address, raw, names)
            except RecordingError:
                index.damaged[address.topic] += 1
    index.sensors = dict(sorted(index.sensors.items()))
    for topic in index.sensors.values():
        _complete_headers(topic)
    for key, rows in samples.items():
        _add_link(index, *key, np.array(rows).reshape(-1, 9))
    index.odometry.sort(key=lambda link: (_POSES.index(index.types[link.topic]), len(link.topic), link.topic))
    return index


def _wanted(topic: str, msgtype: str) -> bool:
    if msgtype in _POSES:
        return not any(word in topic.lower() for word in _WISHES)
    return msgtype in _TF or msgtype in CLOUDS or msgtype == LASER_SCAN


def _add_scan(index: Index, bag: Bag, address: Address, raw: bytes, names: dict[str, str]) -> None:
    stamp, frame = bag.header(address, raw)
    if address.topic not in index.sensors:
        index.sensors[address.topic] = Topic(address.topic, bag.types[address.topic])
    topic = index.sensors[address.topic]
    if not topic.is_laser and not topic.fields:
        message = bag.decode(address, raw)
        # A cloud with a wrong layout is reported when it is loaded, where the error can say what is wrong.
        with suppress(OgmError):
            topic.fields = tuple(CLOUDS[topic.msgtype](message, None))
    topic.addresses.append(address)
    topic.stamps.append(stamp)
    topic.frames.append(names.setdefault(frame, frame.lstrip("/")))


def _add_poses(samples: dict[tuple[str, str, str], "array[float]"], address: Address, message: Any) -> None:
    for item in getattr(message, "transforms", [message]):
        if hasattr(item, "transform"):
            p, q = item.transform.translation, item.transform.rotation
        else:
            pose = getattr(item.pose, "pose", item.pose)
            p, q = pose.position, pose.orientation
        key = address.topic, item.header.frame_id.lstrip("/"), getattr(item, "child_frame_id", "").lstrip("/")
        stamp = item.header.stamp.sec + item.header.stamp.nanosec / 1e9
        samples[key].extend((address.recorded / 1e9, stamp, p.x, p.y, p.z, q.x, q.y, q.z, q.w))


def _complete_headers(topic: Topic) -> None:
    usual = topic.frame
    topic.frames = [frame or usual for frame in topic.frames]
    stamps = np.array(topic.stamps)
    times = _usable_times(stamps, np.array([address.recorded / 1e9 for address in topic.addresses]))
    topic.stamps, topic.n_restamped = times.tolist(), int((times != stamps).sum())


def _usable_times(stamps: NDArray[np.float64], recorded: NDArray[np.float64]) -> NDArray[np.float64]:
    """The stamps, with the time of recording in place of those that were never set."""
    unset = stamps == 0
    if unset.all() or (len(stamps) > 2 and np.ptp(stamps) == 0 and np.ptp(recorded) > 1):
        return recorded
    if unset.any() and stamps[~unset].min() > _CALENDAR:
        return np.where(unset, recorded + np.median((stamps - recorded)[~unset]), stamps)
    return stamps


def _add_link(index: Index, topic: str, parent: str, child: str, rows: NDArray[np.float64]) -> None:
    is_tf = index.types[topic] in _TF
    sound = np.isfinite(rows).all(axis=1) & (np.abs(np.linalg.norm(rows[:, 5:].clip(-2, 2), axis=1) - 1) < 0.1)
    if is_tf and (not parent or not child or parent == child):
        sound[:] = False
    if not sound.all():
        index.damaged[topic] += int((~sound).sum())
    rows = rows[sound]
    if not len(rows):
        return
    latched = is_tf and topic.endswith("tf_static")
    # Older systems repeat their mountings on /tf. Those hold before the first message too; a robot's place does not.
    static = latched or (is_tf and not is_world(parent) and bool((rows[:, 2:] == rows[0, 2:]).all()))
    if static:
        rows = rows[-1:]
    trajectory = Trajectory(_usable_times(rows[:, 1], rows[:, 0]), rows[:, 2:5], rows[:, 5:])
    link = Link(parent or "odom", child, trajectory, topic, static, recorded=float(rows[-1, 0]))
    (index.transforms if is_tf else index.odometry).append(link)
