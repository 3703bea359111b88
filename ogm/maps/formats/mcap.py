"""Maps in a ROS 2 bag of one MCAP file, for Foxglove and RViz."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Self

from ogm.core.errors import MapFileError
from ogm.core.files import atomic
from ogm.maps.formats.ros_messages import as_grid, as_path, nanoseconds, new, typestore
from ogm.maps.protocols import AnyMap

SUFFIX = ".mcap"
#: Stands in the metadata, which lies before the index, within so many bytes of the end.
_MARK, _TAIL = "ogm-map-bag", 1 << 24
_TOPICS = {"/map": "nav_msgs/msg/OccupancyGrid", "/path": "nav_msgs/msg/Path", "/tf": "tf2_msgs/msg/TFMessage"}


class MapBag:
    """Collects maps, one at a time, in a temporary folder beside `path`. `write_to` ends it."""

    def __init__(self, path: Path, frame: str = "map", mode: str = "trinary") -> None:
        self.path, self._frame, self._mode = path, frame, mode

    def __enter__(self) -> Self:
        from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

        with self._our_errors(), ExitStack() as stack:
            beside = atomic.real_path(self.path).parent
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(".tmp", ".ogm-", beside)), "map")
            writer = Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP)
            writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
            writer.set_custom_data("format", _MARK)
            self._open = stack.enter_context(ExitStack())
            self._writer, self._file = self._open.enter_context(writer), folder / f"map{SUFFIX}"
            self._connections = {
                topic: writer.add_connection(topic, name, typestore=typestore(), offered_qos_profiles=[_latched()])
                for topic, name in _TOPICS.items()
            }
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def add(self, grid_map: AnyMap) -> None:
        """Write the grid, the path and the path's end, at the map's time."""
        grid, path = as_grid(grid_map, None, self._frame, self._mode), as_path(grid_map, self._frame)
        # A viewer knows a frame only from a transform, and can follow this one.
        end = path.poses[-1].pose if path.poses else grid.info.origin
        shift = new("geometry_msgs/Vector3", end.position.x, end.position.y, 0.0)
        move = new("geometry_msgs/Transform", shift, end.orientation)
        tf = new("tf2_msgs/TFMessage", [new("geometry_msgs/TransformStamped", grid.header, "path_end", move)])
        with self._our_errors():
            for topic, message in (("/tf", tf), ("/map", grid), ("/path", path)):
                content = typestore().serialize_cdr(message, _TOPICS[topic])
                self._writer.write(self._connections[topic], nanoseconds(grid_map), content)

    def write_to(self, stream: IO[bytes]) -> None:
        self._open.close()
        with self._file.open("rb") as file:
            shutil.copyfileobj(file, stream)

    @contextmanager
    def _our_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as cause:
            raise MapFileError(f"Cannot write {self.path}: {cause.strerror or cause}.") from cause


def check_output(path: Path) -> None:
    """Raise if `path` is a bag that we did not write: recordings have the same suffix, and cannot be made again."""
    if path.is_file() and (size := path.stat().st_size):
        with suppress(OSError), path.open("rb") as file:
            start = file.read(5)
            file.seek(max(0, size - _TAIL))
            if start == b"\x89MCAP" and _MARK.encode() not in file.read():
                raise MapFileError(f"Cannot write {path}: a recording is there. Give the map another name.")


def write_map(grid_map: AnyMap, path: Path, frame: str, mode: str, stream: IO[bytes]) -> None:
    """Write a bag of one map."""
    with MapBag(path, frame, mode) as bag:
        bag.add(grid_map)
        bag.write_to(stream)


def _latched() -> Any:
    """Nav2 subscribes to a map as transient local, and hears no publisher that offers less."""
    from rosbags.interfaces import Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime

    never = QosTime(0, 0)
    kept = QosHistory.KEEP_LAST, 1, QosReliability.RELIABLE, QosDurability.TRANSIENT_LOCAL
    return Qos(*kept, never, never, QosLiveliness.AUTOMATIC, never, avoid_ros_namespace_conventions=False)
