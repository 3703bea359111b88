"""An open bag. Every call into ``rosbags`` is here, and so is every translation of its errors."""

import struct
from collections.abc import Collection, Generator, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple, Self
from urllib.parse import quote

from ogm.core.errors import RecordingError
from ogm.io.ros import storage

# Types that are not in every store of ``rosbags``.
_EXTRA_TYPES = {
    "tf/msg/tfMessage": "geometry_msgs/TransformStamped[] transforms",
    "tf2_msgs/msg/TFMessage": "geometry_msgs/TransformStamped[] transforms",
    "radar_msgs/msg/RadarReturn": "\n".join(
        f"float32 {name}" for name in ("range", "azimuth", "elevation", "doppler_velocity", "amplitude")
    ),
    "radar_msgs/msg/RadarScan": "std_msgs/Header header\nradar_msgs/RadarReturn[] returns",
}
_REMEDIES = {
    storage.ROS1: "If the recording was cut off, `rosbag reindex` repairs it.",
    storage.SQLITE: "If the recording was cut off, sqlite3's `.recover` may repair it.",
    storage.MCAP: "If the recording was cut off, `mcap recover` repairs it.",
    storage.FOLDER: "Try `ros2 bag reindex`, or name one of its .db3 or .mcap files.",
}


class Address(NamedTuple):
    """Where a message lies in a bag."""

    #: Nanoseconds on the recorder's clock.
    recorded: int
    topic: str
    #: How many messages of the topic were recorded before it in the same nanosecond.
    nth: int


class Bag:
    """A ROS 1 or ROS 2 bag, open within a ``with`` block.

    Messages are decoded by the standard definitions, never by those in the bag: older ROS 2 bags have none, and
    a custom type that cannot be parsed must not keep the scans from being read.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._parts = storage.locate(path)
        if not self._parts:
            raise RecordingError(f"{path}: is not a ROS bag (.bag, .db3, .mcap, or a folder with metadata.yaml).")
        self.format = self._parts[0][0]
        self._ros1 = self.format == storage.ROS1

    def __enter__(self) -> Self:
        library = _library()
        with ExitStack() as stack, self._our_errors():
            self._readers = [library.readers[kind](_for_reader(kind, path)) for kind, path in self._parts]
            for reader in self._readers:
                reader.open()
                stack.callback(reader.close)
            #: The message type of each topic.
            self.types: dict[str, str] = {
                connection.topic: connection.msgtype for reader in self._readers for connection in reader.connections
            }
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def messages(self, topics: Collection[str], start: int | None = None) -> Generator[tuple[Address, bytes]]:
        """The undecoded messages of `topics` in the order recorded, from the nanosecond `start` on."""
        latest: dict[str, Address] = {}
        with self._our_errors():
            for reader in self._readers:
                connections = [c for c in reader.connections if c.topic in topics and c.msgtype == self.types[c.topic]]
                for connection, recorded, raw in reader.messages(connections, start) if connections else ():
                    before = latest.get(connection.topic)
                    nth = before.nth + 1 if before and before.recorded == recorded else 0
                    address = latest[connection.topic] = Address(recorded, connection.topic, nth)
                    yield address, raw

    def decode(self, address: Address, raw: bytes) -> Any:
        """The message as an object. Its arrays are views, not copies."""
        store, msgtype = _typestore(self._ros1), self.types[address.topic]
        try:
            return (store.deserialize_ros1 if self._ros1 else store.deserialize_cdr)(raw, msgtype)
        except Exception as error:
            raise self.fault(address, f"is damaged, or not a standard {msgtype} ({_cause(error)}).") from error

    def header(self, address: Address, raw: bytes) -> tuple[float, str]:
        """The stamp and frame of a message that starts with a header, without decoding the rest."""
        # Four bytes come first: a sequence number in ROS 1, the byte order in ROS 2.
        if len(raw) >= 16 and (self._ros1 or bytes(raw[:2]) in (b"\0\0", b"\0\1")):
            seconds, nanoseconds, length = struct.unpack_from("<iII" if self._ros1 or raw[1] else ">iII", raw, 4)
            if 16 + length <= len(raw):
                frame = bytes(raw[16 : 16 + length]).rstrip(b"\0").decode(errors="replace")
                return seconds + nanoseconds / 1e9, frame
        raise self.fault(address, "has a damaged header.")

    def fault(self, address: Address, cause: str) -> RecordingError:
        """An error about one message."""
        return RecordingError(
            f"{self.path}: {address.topic}, message recorded at {address.recorded / 1e9:.3f} s: {cause}"
        )

    @contextmanager
    def _our_errors(self) -> Iterator[None]:
        try:
            yield
        except PermissionError as error:
            raise RecordingError(f"{error.filename or self.path}: cannot be read: {error.strerror}.") from error
        # Damage surfaces as anything from a failed assertion to an error of SQLite or of a decompressor.
        except Exception as error:
            raise RecordingError(
                f"{self.path}: cannot be read as a {self.format}: {_cause(error)}. {_REMEDIES[self.format]}"
            ) from error


class _UriPath(type(Path())):  # type: ignore[misc]
    """``rosbags`` formats a database's path into a URI as it is, where #, ? and % have meanings of their own."""

    def __format__(self, spec: str) -> str:
        return quote(str(self), safe="/\\: ")


def _for_reader(kind: str, path: Path) -> Path:
    return _UriPath(path) if kind in (storage.SQLITE, storage.FOLDER) and set("#?%") & set(str(path)) else path


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:200].rstrip(".") or "a record is malformed"


def _library() -> SimpleNamespace:
    try:
        from rosbags import rosbag1, rosbag2
        from rosbags.rosbag2.storage_mcap import McapReader
        from rosbags.rosbag2.storage_sqlite3 import Sqlite3Reader
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore
    except ImportError as error:
        try:
            found = f"version {metadata.version('rosbags')} is installed and cannot be used ({error})"
        except metadata.PackageNotFoundError:
            found = "it is not installed"
        raise RecordingError(f"Bags need rosbags 0.11.9 or later, but {found}. Run: pip install -U rosbags") from error
    readers = {
        storage.ROS1: rosbag1.Reader,
        storage.FOLDER: rosbag2.Reader,
        storage.SQLITE: Sqlite3Reader,
        storage.MCAP: McapReader,
    }
    return SimpleNamespace(readers=readers, stores=Stores, typestore=get_typestore, parse=get_types_from_msg)


@cache
def _typestore(ros1: bool) -> Any:
    library = _library()
    store = library.typestore(library.stores.ROS1_NOETIC if ros1 else library.stores.ROS2_HUMBLE)
    for name, definition in _EXTRA_TYPES.items():
        if name not in store.fielddefs:
            store.register(library.parse(definition, name))
    return store
