"""Loading the scans of a bag, once it is known where each lies and what its pose is."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import OgmError
from ogm.core.pose import Pose
from ogm.core.recording import Loader, Recording
from ogm.core.scan import Scan
from ogm.io.ros import messages
from ogm.io.ros.bag import Address, Bag
from ogm.io.ros.radar import RCS, Doppler

#: How many messages may wait in memory because they were recorded before their turn.
_LOOKAHEAD = 32
#: Reading on is quicker than seeking for up to about this many nanoseconds.
_SEEK_BEYOND = 5 * 10**9
#: A cloud whose heights differ by less, in metres, is flat.
_FLAT = 0.01


@dataclass
class Track:
    """All that the scans of one source need besides their messages. Each array has a row for each scan."""

    addresses: list[Address]
    times: NDArray[np.float64]
    world_from_sensor: NDArray[np.float64] | None
    #: None where the points are in the sensor's frame already.
    sensor_from_message: NDArray[np.float64] | None = None
    planar: bool = False
    doppler: Doppler | None = None
    #: The sensor's velocity on its own axes.
    velocity: NDArray[np.float64] | None = None


@dataclass
class BagLoader(Loader):
    """Opens the bag for each call, so that it holds no file in between."""

    path: Path
    tracks: list[Track]
    #: (n, 2): the track and the row of each scan, in the order measured.
    order: NDArray[np.intp]
    byte_order: str | None
    range_max: float

    def load(self, number: int) -> Scan:
        (scan,) = self.stream([number])
        return scan

    def stream(self, numbers: Iterable[int]) -> Iterator[Scan]:
        places = [(self.tracks[track], row) for track, row in self.order[list(numbers)].tolist()]
        addresses = [track.addresses[row] for track, row in places]
        with Bag(self.path) as bag, closing(_fetch(bag, addresses)) as raws:
            for (track, row), address, raw in zip(places, addresses, raws, strict=True):
                message = bag.decode(address, raw)
                try:
                    scan = self._scan(bag.types[address.topic], message, track, row)
                except OgmError as error:
                    raise bag.fault(address, str(error)) from error
                yield scan

    def _scan(self, msgtype: str, message: Any, track: Track, row: int) -> Scan:
        pose = None if track.world_from_sensor is None else Pose.from_matrix(track.world_from_sensor[row])
        common: dict[str, Any] = {"pose": pose, "time": track.times[row], "sensor": track.addresses[row].topic}
        if msgtype == messages.LASER_SCAN:
            return messages.laser_scan(message, self.range_max, **common)
        columns = messages.CLOUDS[msgtype](message, self.byte_order)
        points, rotation = messages.points_in(columns), np.eye(3)
        with np.errstate(invalid="ignore", over="ignore"):
            if track.sensor_from_message is not None:
                rotation = track.sensor_from_message[row, :3, :3]
                points = _moved(points, track.sensor_from_message[row], track.planar)
            if track.doppler is not None:
                velocity = np.zeros(3) if track.velocity is None else track.velocity[row]
                common["radial_velocity"] = track.doppler.radial_velocity(
                    columns, points @ rotation, velocity @ rotation
                )
        intensity = messages.first_of(columns, ("intensity", "intensities", "i", "reflectivity", "power"))
        return Scan(points, rcs=messages.first_of(columns, RCS), intensity=intensity, **common)


def as_recording(
    path: Path,
    tracks: list[Track],
    *,
    byte_order: str | None = None,
    range_max: float = np.inf,
    notes: Iterable[str] = (),
) -> Recording:
    """The scans of all tracks, merged in the order measured."""
    times = np.concatenate([track.times for track in tracks])
    places = [(number, row) for number, track in enumerate(tracks) for row in range(len(track.times))]
    by_time = np.argsort(times, kind="stable")
    order = np.array(places, dtype=np.intp).reshape(-1, 2)[by_time]
    sensors = [tracks[number].addresses[row].topic for number, row in order.tolist()]
    loader = BagLoader(path.absolute(), tracks, order, byte_order, range_max)
    return Recording(path, loader, times=times[by_time], sensors=sensors, notes=notes)


def _moved(points: NDArray[np.float64], matrix: NDArray[np.float64], planar: bool) -> NDArray[np.float64]:
    # Zeros are filler. Once moved, they could no longer be told from a return.
    points[~points.any(axis=1)] = np.nan
    points = points @ matrix[:3, :3].T + matrix[:3, 3]
    heights = points[np.isfinite(points[:, 2]), 2]
    # Whoever projected a laser's scan may have dropped its height, or used another calibration.
    if planar and len(heights) and np.ptp(heights) < _FLAT:
        points[:, 2] = 0
    return points


def _fetch(bag: Bag, addresses: Sequence[Address]) -> Generator[bytes]:
    """The messages at `addresses`. That takes one pass if they are in, or near, the order recorded."""
    topics = {address.topic for address in addresses}
    waiting: dict[Address, bytes] = {}
    cursor: Iterator[tuple[Address, bytes]] = iter(())
    reached: int | None = None
    with ExitStack() as stack:
        for turn, wanted in enumerate(addresses):
            soon = set(addresses[turn : turn + _LOOKAHEAD])
            if wanted not in waiting and reached is not None and 0 <= wanted.recorded - reached < _SEEK_BEYOND:
                _read_up_to(wanted, cursor, soon, waiting)
                reached = wanted.recorded
            if wanted not in waiting:
                stack.close()
                start = min(a.recorded for a in soon if 0 <= wanted.recorded - a.recorded < _SEEK_BEYOND)
                cursor = stack.enter_context(closing(bag.messages(topics, start)))
                _read_up_to(wanted, cursor, soon, waiting)
                reached = wanted.recorded
            if wanted not in waiting:
                raise bag.fault(wanted, "is no longer there. Was the bag changed after it was opened?")
            yield waiting.pop(wanted)


def _read_up_to(
    wanted: Address, cursor: Iterator[tuple[Address, bytes]], soon: set[Address], waiting: dict[Address, bytes]
) -> None:
    for address, raw in cursor:
        if address in soon:
            waiting[address] = raw
        if address == wanted or address.recorded > wanted.recorded + _SEEK_BEYOND:
            return
