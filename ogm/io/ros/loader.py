"""Loading the scans of a bag, once it is known where each lies and what its pose is."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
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
from ogm.core.sensors import RCS_FIELDS, AnyScan
from ogm.io.doppler import Convention, Sample
from ogm.io.ros import decoding, messages
from ogm.io.ros.bag import Address, Bag, place
from ogm.io.ros.containers.base import Connection, Fault
from ogm.io.ros.depth import Camera
from ogm.io.ros.deskew import LONGEST_SWEEP, deskewed, point_times
from ogm.io.ros.index import Index
from ogm.io.ros.layouts import RANGE
from ogm.io.ros.messages import CLOUDS, Columns
from ogm.io.ros.radar import Doppler
from ogm.io.ros.spokes import SpinningRadar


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
    kind: str | None = None
    #: What the Doppler values mean, by the poses.
    convention: Convention | None = None
    calibration: Camera | SpinningRadar | None = None
    #: The seconds from the stamp to a sweep's first and last return. None where the returns' times are not used.
    sweep: tuple[float, float] | None = None
    #: The seconds from one scan to the next.
    period: float = LONGEST_SWEEP
    #: The sensor's `sweep_motion` at the `knots`. Without it, scans keep their `point_times`.
    motion: NDArray[np.float32] | None = None
    knots: tuple[float, ...] = ()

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

    def load(self, number: int) -> AnyScan:
        (scan,) = self.stream([number])
        if isinstance(scan, DamagedScanError):
            raise scan
        return scan

    def stream(self, numbers: Iterable[int]) -> Iterator[AnyScan | DamagedScanError]:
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

    def doppler_samples(self, rows: Iterable[int], sources: Sequence[Doppler]) -> list[list[Sample]]:
        """For each source of velocities, what it gives in some scans of the first track. Damaged ones are left out."""
        track, samples = self.tracks[0], [list[Sample]() for _ in sources]
        with Bag(self.parts) as bag:
            for row in rows:
                with suppress(Fault, OgmError):
                    columns, points, rotation = self._cloud(self._messages(bag, track, row)[0], track, row)
                    rays, velocity = _on_message_axes(track, row, points, rotation)
                    valid = np.flatnonzero(np.isfinite(rays).all(axis=1) & rays.any(axis=1))[:: len(rays) // 2000 | 1]
                    for own, doppler in zip(samples, sources, strict=True):
                        if (values := doppler.values(columns, rays)) is not None:
                            own.append(Sample(values[valid], rays[valid], velocity))
        return samples

    def _load(self, bag: Bag, track: Track, row: int) -> AnyScan | DamagedScanError:
        try:
            return self._scan(self._messages(bag, track, row), track, row)
        except RecordingError:
            raise
        except (Fault, OgmError) as error:
            return DamagedScanError(f"{self._place(track, row)}: {str(error).rstrip('.')}.")

    def _place(self, track: Track, row: int) -> str:
        return f"{self.path}: {place(track.connection.topic, track.addresses['recorded'][row].flat[0])}"

    def _messages(self, bag: Bag, track: Track, row: int) -> list[Any]:
        """The messages of a scan: one, or a spinning radar's spokes."""
        addresses = [Address(*each) for each in track.addresses[row : row + 1].ravel().tolist()]
        try:
            raws = [bag.fetch(track.connection, address) for address in addresses if address.size]
        except Fault as fault:
            cause = f"is no longer there ({fault}). Was the bag changed after it was opened?"
            raise RecordingError(f"{self._place(track, row)}: {cause}") from fault
        except OSError as error:
            raise RecordingError(f"{error.filename or self.path}: cannot be read: {error.strerror}.") from error
        return [decoding.decode(track.connection, raw) for raw in raws]

    def _scan(self, parts: list[Any], track: Track, row: int) -> AnyScan:
        topic, msgtype, _ = track.connection
        pose = (
            None if track.world_from_sensor is None else Pose.from_exact_matrix(_matrix(track.world_from_sensor[row]))
        )
        common: dict[str, Any] = {"pose": pose, "time": track.times[row], "sensor": topic}
        mounting = track.mounting
        common["mounting"] = (
            Pose.from_exact_matrix(_matrix(mounting[row])) if isinstance(mounting, np.ndarray) else mounting
        )
        if isinstance(track.calibration, SpinningRadar):
            if track.motion is not None:
                common["motion"] = (track.motion[row, -1] - track.motion[row, 0])[[0, 1, 5]] / np.ptp(track.knots)
            return track.calibration.image(parts, track.period, **common)
        if msgtype in messages.LASERS:
            scan = messages.laser_scan(parts[0], self.range_max, track.sweep, kind=track.kind, **common)
        elif msgtype == RANGE:
            scan = messages.range_scan(parts[0], self.range_max, kind=track.kind, **common)
        else:
            scan = self._cloud_scan(parts[0], track, row, common)
        if track.motion is not None and scan.point_times is not None:
            scan.points = deskewed(scan.points, scan.point_times, track.knots, track.motion[row])
            scan.point_times = None
            if track.sweep is not None and len(scan.no_return):
                # Only a laser's scan has such beams.
                delays = messages.beam_times(parts[0], scan.no_return, track.sweep)
                turns = track.motion[row] * (0, 0, 0, 1, 1, 1)
                scan.no_return = deskewed(scan.no_return, delays, track.knots, turns)
        return scan

    def _cloud(self, message: Any, track: Track, row: int) -> tuple[Columns, NDArray[np.float64], NDArray[np.float64]]:
        """A cloud's fields, its points in the sensor's frame, and the rotation from the message's axes to those."""
        read = track.calibration.columns if isinstance(track.calibration, Camera) else CLOUDS[track.connection.msgtype]
        columns = read(message, self.byte_order)
        points = messages.points_in(columns)
        if track.sensor_from_message is None:
            return columns, points, np.eye(3)
        matrix = _matrix(track.sensor_from_message[row])
        with np.errstate(invalid="ignore", over="ignore"):
            return columns, _moved(points, matrix, track.planar), matrix[:3, :3]

    def _cloud_scan(self, message: Any, track: Track, row: int, common: dict[str, Any]) -> Scan:
        columns, points, rotation = self._cloud(message, track, row)
        if track.doppler is not None:
            rays, velocity = _on_message_axes(track, row, points, rotation)
            if (values := track.doppler.values(columns, rays)) is not None:
                convention = track.convention or Convention(track.doppler.compensated)
                common |= convention.keywords(values, rays, velocity)
        if track.sweep is not None and (times := point_times(columns, points, track.times[row], track.period)):
            common["point_times"] = times.delays
        rcs, intensity = (messages.first_of(columns, names) for names in (RCS_FIELDS, messages.INTENSITY))
        return Scan(points, rcs=rcs, intensity=intensity, kind=track.kind, **common)


def _on_message_axes(
    track: Track, row: int, points: NDArray[np.float64], rotation: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64] | None]:
    """The rays to the points, and the sensor's velocity."""
    with np.errstate(invalid="ignore", over="ignore"):
        return points @ rotation, None if track.velocity is None else track.velocity[row] @ rotation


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
    if planar and len(heights) and np.ptp(heights) < messages.FLAT:
        points[:, 2] = 0
    return points
