"""One pass over a bag: all its poses, and the header of each scan."""

from collections import defaultdict
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ogm.core.errors import OgmError
from ogm.core.files.damage import Damage
from ogm.core.sensors import kind_by_name
from ogm.io.ros import decoding, layouts, storage
from ogm.io.ros.bag import Address, Bag, place
from ogm.io.ros.clocks import Drive
from ogm.io.ros.containers.base import Connection, Fault
from ogm.io.ros.decoding import MAX_LINKS, TF, frame_name
from ogm.io.ros.depth import CAMERA_INFO, Camera, is_depth
from ogm.io.ros.frames import is_world, namespace
from ogm.io.ros.history import History, Spool, why_unusable
from ogm.io.ros.links import Link, with_valid_intervals
from ogm.io.ros.messages import CLOUDS, LASERS, MULTI_ECHO
from ogm.io.ros.spokes import SpinningRadar
from ogm.io.ros.topic import Faults, Headers, Topic

#: Types that are read only if their topic is named, or if the bag has no other sensor. Most come beside a better one.
ON_REQUEST = (MULTI_ECHO, layouts.RANGE, layouts.IMAGE, *layouts.SPOKES)
_POSES = ("nav_msgs/msg/Odometry", "geometry_msgs/msg/PoseStamped", "geometry_msgs/msg/PoseWithCovarianceStamped")
#: Pose topics with these words say where the robot should be, not where it is.
_SETPOINT_WORDS = ("goal", "initial", "setpoint", "target", "waypoint", "command", "cmd", "desired")
#: Where RealSense's recorder keeps the metres of a depth image's count.
_DEPTH_UNITS = "option/Depth Units/value"


@dataclass
class Index:
    """What a bag holds."""

    path: Path
    format: str
    parts: list[Path]
    #: The type of every topic.
    types: dict[str, str] = field(default_factory=dict)
    sensors: dict[str, Topic] = field(default_factory=dict)
    #: For each sensor's topic that makes no scans by itself: what it lacks, and the remedy.
    unusable: dict[str, str] = field(default_factory=dict)
    transforms: list[Link] = field(default_factory=list)
    #: From odometry and pose topics, the best first.
    odometry: list[Link] = field(default_factory=list)
    #: By topic.
    faults: dict[str, Faults] = field(default_factory=lambda: defaultdict(Faults))

    def with_link(self, old: Link, new: Link) -> "Index":
        transforms, odometry = (
            [new if each is old else each for each in own] for own in (self.transforms, self.odometry)
        )
        return replace(self, transforms=transforms, odometry=odometry)


def is_sensor_type(msgtype: str) -> bool:
    return msgtype in CLOUDS or msgtype in LASERS or msgtype in ON_REQUEST


def index_bag(path: Path, damage: Damage, requested: Collection[str] | None = (), drive: Drive | None = None) -> Index:
    """Read a bag once. Of the scans only the headers are decoded, and a few clouds for what they hold.

    `requested` names the topics that are read though their type is `ON_REQUEST`. None stands for all.
    """
    index = Index(path, storage.kind_of(path), storage.parts_of(path, damage))
    collector, known = _Collector(requested, drive), dict[str, Connection]()
    with Bag(index.parts) as bag:
        for number, (connection, address, raw) in enumerate(bag.messages(collector.wants, damage)):
            try:
                if known.setdefault(connection.topic, connection) != connection:
                    raise Fault(f"is a {connection.msgtype}, unlike the topic's first")
                collector.add(number, connection, address, raw, index.faults[connection.topic])
            except (Fault, OgmError) as fault:
                cause = f"{place(connection.topic, address.recorded)}: {str(fault).rstrip('.')}"
                index.faults[connection.topic].add("damaged messages left out", cause)
    index.types = bag.types | {topic: connection.msgtype for topic, connection in known.items()}
    collector.add_sensors(index)
    links = [_link(*key, history, index.types[key[0]] in TF) for key, history in collector.histories.items()]
    index.transforms = with_valid_intervals([link for link in links if index.types[link.topic] in TF])
    index.odometry = [link for link in links if index.types[link.topic] in _POSES]
    index.odometry.sort(key=lambda link: (_POSES.index(index.types[link.topic]), len(link.topic), link.topic))
    return index


class _Collector:
    """Collects the headers of each sensor's topic, calibrations, and the history of each topic, parent and child."""

    def __init__(self, requested: Collection[str] | None, drive: Drive | None) -> None:
        self._requested = None if requested is None else {name.lstrip("/") for name in requested}
        self._drive, self._spool = drive, Spool()
        self._headers: dict[str, Headers] = {}
        self._calibrations: dict[str, Camera | SpinningRadar] = {}
        self._units: dict[str, float] = {}
        #: Topics of images that hold no depths, with their encodings.
        self._pictures: dict[str, str] = {}
        self.histories: dict[tuple[str, str, str], History] = {}

    def wants(self, connection: Connection) -> bool:
        topic, msgtype, encoding = connection
        if encoding not in decoding.ENCODINGS:
            return False
        if msgtype in _POSES:
            return not any(word in topic.lower() for word in _SETPOINT_WORDS)
        if msgtype in ON_REQUEST:
            return topic not in self._pictures and (self._requested is None or topic.lstrip("/") in self._requested)
        if msgtype == CAMERA_INFO or msgtype in layouts.RADAR_CONFIGURATIONS:
            return self._requested != set() and topic not in self._calibrations
        if msgtype == "std_msgs/msg/Float32":
            return topic.endswith(_DEPTH_UNITS)
        return msgtype in TF or msgtype in CLOUDS or msgtype in LASERS

    def add(self, number: int, connection: Connection, address: Address, raw: bytes, faults: Faults) -> None:
        topic, msgtype, _ = connection
        if msgtype in TF or msgtype in _POSES:
            self._add_poses(number, connection, address, decoding.decode(connection, raw), faults)
        elif is_sensor_type(msgtype):
            self._add_scan(number, connection, address, raw)
        elif msgtype == CAMERA_INFO:
            with suppress(OgmError):  # Many cameras were never calibrated, which matters only for depths.
                self._calibrations[topic] = Camera.of(decoding.decode(connection, raw))
        elif msgtype in layouts.RADAR_CONFIGURATIONS:
            self._calibrations[topic] = SpinningRadar.of(decoding.decode(connection, raw))
        elif 0 < (unit := decoding.decode(connection, raw).data) <= 1:
            self._units[topic.removesuffix(_DEPTH_UNITS)] = unit

    def add_sensors(self, index: Index) -> None:
        for name, encoding in self._pictures.items():
            if kind_by_name(name) == "radar":
                index.unusable[name] = (
                    "holds pictures of a radar's sweeps, without their angles and ranges. Record the driver's spokes "
                    "and configuration (fft_data and configuration_data), or its PointCloud2"
                )
            elif "depth" in name.lower() or self._requested:
                index.unusable[name] = f"holds images ({encoding}) that are not depths in 16UC1 or 32FC1"
        for name in sorted(self._headers):
            headers, msgtype, calibration = self._headers.pop(name), index.types[name], None
            if not len(headers):
                continue
            if msgtype == layouts.IMAGE and not (calibration := self._camera(name)):
                index.unusable[name] = (
                    f"holds depth images, but the bag has no calibrated CameraInfo for them. Record "
                    f"{namespace(name)}camera_info too, or the PointCloud2 that depth_image_proc makes of the two"
                )
            elif msgtype in layouts.SPOKES and not (calibration := self._calibration(name, SpinningRadar)):
                index.unusable[name] = (
                    "holds a Navtech radar's spokes, but the bag lacks its configuration, which gives the size of a "
                    f"range bin. Record {namespace(name)}configuration_data too"
                )
            elif topic := headers.topic(index.faults[name], calibration):
                index.sensors[name] = topic
            else:
                index.unusable[name] = "holds no whole turn of the radar. Record with a longer queue, or for longer"

    def _calibration(self, topic: str, kind: type) -> Any:
        """That of the topic whose name begins most like this one, unless another's begins as much like it."""
        shared = {
            name: sum(topic.startswith(name[: at + 1]) for at, letter in enumerate(name) if letter == "/")
            for name, calibration in self._calibrations.items()
            if isinstance(calibration, kind)
        }
        best = [name for name in shared if shared[name] == max(shared.values())]
        # A camera's colour image has another lens, so its CameraInfo serves only depths that were registered to it.
        if kind is Camera and not any(word in topic.lower() for word in ("registered", "aligned")):
            colour = ("color", "colour", "rgb")
            best = [name for name in best if all(word not in name.lower() or word in topic.lower() for word in colour)]
        return self._calibrations[best[0]] if len({self._calibrations[name] for name in best}) == 1 else None

    def _camera(self, topic: str) -> Camera | None:
        camera = self._calibration(topic, Camera)
        units = [unit for start, unit in self._units.items() if topic.startswith(start)]
        return replace(camera, unit=units[0]) if camera and units else camera

    def _add_scan(self, number: int, connection: Connection, address: Address, raw: bytes) -> None:
        stamp, frame = decoding.header(connection, raw)
        if connection.topic not in self._headers:
            encoding = decoding.decode(connection, raw).encoding if connection.msgtype == layouts.IMAGE else None
            if encoding is not None and not is_depth(connection.topic, encoding):
                self._pictures[connection.topic] = encoding
                return
            self._headers[connection.topic] = Headers(connection)
        if self._drive is None or self._drive.holds(number, address.recorded, stamp):
            self._headers[connection.topic].add(number, address, raw, stamp, frame)

    def _add_poses(self, number: int, connection: Connection, address: Address, message: Any, faults: Faults) -> None:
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
            stamp = decoding.stamp(connection, item.header.stamp.sec, item.header.stamp.nanosec)
            drive = None if connection.topic.endswith("tf_static") else self._drive
            if drive and not drive.holds(number, address.recorded, stamp):
                continue
            if key not in self.histories:
                self.histories[key] = History(self._spool)
            self.histories[key].add(address.recorded, stamp, pose)


def _link(topic: str, parent: str, child: str, history: History, is_tf: bool) -> Link:
    latched = is_tf and topic.endswith("tf_static")
    # Older systems repeat their mountings on /tf. Those hold before the first message too; a robot's place does not.
    static = latched or (is_tf and not is_world(parent) and history.constant)
    fixed = history.latest[2:] if static else None
    return Link(parent or "odom", child, history, topic, fixed, latched, recorded=history.latest[0])
