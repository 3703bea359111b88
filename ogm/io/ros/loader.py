"""Loading the scans of a bag, once it is known where each lies and what its pose is."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ogm.core.errors import OgmError, RecordingError
from ogm.core.files.damage import DamagedScanError
from ogm.core.pose import Pose
from ogm.core.recording import Loader, Recording
from ogm.core.scan import Scan
from ogm.io.ros import decoding, messages
from ogm.io.ros.bag import Address, Bag, place
from ogm.io.ros.containers.base import Connection, Fault
from ogm.io.ros.index import Index
from ogm.io.ros.radar import RCS, Doppler

#: A cloud whose heights differ by less, in metres, is flat.
_FLAT = 0.01


@dataclass
class Track:
    """All that the scans of one source need besides their messages. Each array has a row for each scan."""

    connection: Connection
    addresses: NDArray[np.void]
    times: NDArray[np.float64]
    #: Transforms are kept as `compact` gives them.
    world_from_sensor: NDArray[np.float64] | None = None
    #: None where the points are in the sensor's frame already.
    sensor_from_message: NDArray[np.float64] | None = None
    planar: bool = False
    doppler: Doppler | None = None
    #: The sensor's velocity on its own axes.
    velocity: NDArray[np.float64] | None = None
    #: ``body_from_sensor``: one pose, or a row for each scan of a sensor that moves on its body.
    mounting: Pose | NDArray[np.float64] | None = None

    def only(self, rows: NDArray[np.int32]) -> "Track":
        arrays: dict[str, Any] = {name: each[rows] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **arrays)


def compact(matrices: NDArray[np.float64]) -> NDArray[np.float64]:
    """(n, 4, 4) rigid transforms as (n, 7) positions and quaternions."""
    return np.column_stack([matrices[:, :3, 3], Rotation.from_matrix(matrices[:, :3, :3].copy()).as_quat()])


def _matrix(row: NDArray[np.float64]) -> NDArray[np.float64]:
    # SciPy takes longer over one rotation than the rest of a laser's scan does.
    a, b, c, x, y, z, w = row.tolist()
    return np.array(
        [
            [1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w), a],
            [2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w), b],
            [2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y), c],
            [0, 0, 0, 1],
        ]
    )


@dataclass
class BagLoader(Loader):
    """Opens the bag for each call, so that it holds no file in between."""

    path: Path
    parts: list[Path]
    tracks: list[Track]
    #: (n, 2): the track and the row of each scan, in the order measured.
    order: NDArray[np.int32]
    byte_order: str | None
    range_max: float

    def load(self, number: int) -> Scan:
        (scan,) = self.stream([number])
        if isinstance(scan, DamagedScanError):
            raise scan
        return scan

    def stream(self, numbers: Iterable[int]) -> Iterator[Scan | DamagedScanError]:
        with Bag(self.parts) as bag:
            for number in numbers:
                which, row = self.order[number].tolist()
                yield self._load(bag, self.tracks[which], row)

    def only(self, numbers: NDArray[np.int64]) -> "BagLoader":
        order, tracks = self.order[numbers], []
        for which, track in enumerate(self.tracks):
            own = order[:, 0] == which
            tracks.append(track.only(order[own, 1]))
            order[own, 1] = np.arange(own.sum())
        return replace(self, tracks=tracks, order=order)

    def _load(self, bag: Bag, track: Track, row: int) -> Scan | DamagedScanError:
        address = Address(*track.addresses[row].item())
        where = f"{self.path}: {place(track.connection.topic, address.recorded)}"
        try:
            raw = bag.fetch(track.connection, address)
        except Fault as fault:
            cause = f"is no longer there ({fault}). Was the bag changed after it was opened?"
            raise RecordingError(f"{where}: {cause}") from fault
        except OSError as error:
            raise RecordingError(f"{error.filename or self.path}: cannot be read: {error.strerror}.") from error
        try:
            return self._scan(decoding.decode(track.connection, raw), track, row)
        except (Fault, OgmError) as error:
            return DamagedScanError(f"{where}: {str(error).rstrip('.')}.")

    def _scan(self, message: Any, track: Track, row: int) -> Scan:
        topic, msgtype, _ = track.connection
        pose = None if track.world_from_sensor is None else Pose.from_matrix(_matrix(track.world_from_sensor[row]))
        common: dict[str, Any] = {"pose": pose, "time": track.times[row], "sensor": topic}
        mounting = track.mounting
        common["mounting"] = Pose.from_matrix(_matrix(mounting[row])) if isinstance(mounting, np.ndarray) else mounting
        if msgtype == messages.LASER_SCAN:
            return messages.laser_scan(message, self.range_max, **common)
        columns = messages.CLOUDS[msgtype](message, self.byte_order)
        points, rotation = messages.points_in(columns), np.eye(3)
        with np.errstate(invalid="ignore", over="ignore"):
            if track.sensor_from_message is not None:
                matrix = _matrix(track.sensor_from_message[row])
                points, rotation = _moved(points, matrix, track.planar), matrix[:3, :3]
            if track.doppler is not None:
                velocity = np.zeros(3) if track.velocity is None else track.velocity[row]
                common["radial_velocity"] = track.doppler.radial_velocity(
                    columns, points @ rotation, velocity @ rotation
                )
        intensity = messages.first_of(columns, ("intensity", "intensities", "i", "reflectivity", "power"))
        return Scan(points, rcs=messages.first_of(columns, RCS), intensity=intensity, **common)


def as_recording(
    index: Index,
    tracks: list[Track],
    *,
    byte_order: str | None = None,
    range_max: float = np.inf,
    notes: Iterable[str] = (),
) -> Recording:
    """The scans of all tracks, merged in the order measured."""
    times = np.concatenate([track.times for track in tracks])
    loader = loader_of(index, tracks, byte_order, range_max)
    topics = [track.connection.topic for track in tracks]
    sensors = topics[0] if len(set(topics)) == 1 else np.array(topics, dtype=object)[loader.order[:, 0]]
    return Recording(index.path, loader, times=np.sort(times), sensors=sensors, notes=notes)


def loader_of(index: Index, tracks: list[Track], byte_order: str | None = None, range_max: float = np.inf) -> BagLoader:
    sizes = [len(track.times) for track in tracks]
    places = np.repeat(np.arange(len(tracks)), sizes), np.concatenate([np.arange(size) for size in sizes])
    by_time = np.argsort(np.concatenate([track.times for track in tracks]), kind="stable")
    order, parts = np.column_stack(places).astype(np.int32)[by_time], [part.absolute() for part in index.parts]
    return BagLoader(index.path.absolute(), parts, tracks, order, byte_order, range_max)


def _moved(points: NDArray[np.float64], matrix: NDArray[np.float64], planar: bool) -> NDArray[np.float64]:
    # Zeros are filler. Once moved, they could no longer be told from a return.
    points[~points.any(axis=1)] = np.nan
    points = points @ matrix[:3, :3].T + matrix[:3, 3]
    heights = points[np.isfinite(points[:, 2]), 2]
    # Whoever projected a laser's scan may have dropped its height, or used another calibration.
    if planar and len(heights) and np.ptp(heights) < _FLAT:
        points[:, 2] = 0
    return points
