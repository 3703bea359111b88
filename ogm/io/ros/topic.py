"""What is known of a sensor's topic before its scans are loaded: their headers, and what a sample of them holds."""

from array import array
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import OgmError
from ogm.core.files.damage import Damage
from ogm.core.sensors import radar_evidence
from ogm.io.ros import decoding, layouts
from ogm.io.ros.bag import ADDRESSES, Address, place
from ogm.io.ros.containers.base import Connection, Fault
from ogm.io.ros.depth import Camera
from ogm.io.ros.deskew import LONGEST_SWEEP, point_times
from ogm.io.ros.history import usable_times
from ogm.io.ros.messages import CLOUDS, FLAT, LASERS, points_in
from ogm.io.ros.radar import find_doppler
from ogm.io.ros.spokes import SpinningRadar

#: Frames that the scans of one topic may name.
MAX_FRAMES = 256
#: So many clouds show how dense a sensor's are.
_ENOUGH = 10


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
    """The headers of a sensor topic's scans, in the order recorded."""

    connection: Connection
    #: One for each scan; for a spinning radar a row of them, padded with some of size 0.
    addresses: NDArray[np.void]
    stamps: NDArray[np.float64]
    #: The frames that the messages name, the commonest first, and for each message the number of its own.
    frames: list[str]
    frame_numbers: NDArray[np.uint8]
    #: Each message's number in the order stored.
    numbers: NDArray[np.int64]
    #: The names of a cloud's fields.
    fields: tuple[str, ...] = ()
    #: The beams of a laser's scan, or the valid points of a usual cloud; and whether those lie in one level plane.
    n_points: float = 0
    flat: bool = True
    #: The seconds from the stamp to a sweep's first and last return, if the messages tell.
    sweep: tuple[float, float] | None = None
    #: Whether the times of a cloud's points are on another clock than its stamp.
    other_clock: bool = False
    #: What another topic says of a depth camera or a spinning radar.
    calibration: Camera | SpinningRadar | None = None
    kind: str = "lidar"
    #: Why the kind is in doubt, if it is.
    doubt: str = ""

    @property
    def name(self) -> str:
        return self.connection.topic

    @property
    def msgtype(self) -> str:
        return self.connection.msgtype

    @property
    def frame(self) -> str:
        """The frame that most messages name; empty if none names any."""
        return self.frames[0]

    @property
    def is_laser(self) -> bool:
        return self.msgtype in LASERS

    @property
    def is_cloud(self) -> bool:
        return self.msgtype in CLOUDS

    @property
    def is_radar(self) -> bool:
        return self.kind == "radar"

    @property
    def has_doppler(self) -> bool:
        return find_doppler(self.fields) is not None

    @property
    def recorded(self) -> NDArray[np.float64]:
        return self.addresses["recorded"].reshape(len(self.stamps), -1)[:, 0]

    @property
    def period(self) -> float:
        """The usual seconds from one scan of a sensor to its next."""
        steps = np.diff(np.unique(self.stamps[self.frame_numbers == 0]))
        return float(np.median(steps)) if len(steps) else LONGEST_SWEEP

    @property
    def description(self) -> str:
        """The kind of sensor, for ``ogm info``."""
        if self.is_laser or self.is_cloud:
            return ("2-D laser", "2-D radar scan", "point cloud", "radar point cloud")[
                2 * self.is_cloud + self.is_radar
            ]
        return {layouts.RANGE: "range sensor", layouts.IMAGE: "depth camera"}.get(self.msgtype, "spinning radar")


class Headers:
    """Collects what becomes a `Topic`."""

    def __init__(self, connection: Connection) -> None:
        self._connection = connection
        self._addresses, self._stamps, self._numbers = bytearray(), array("d"), array("q")
        self._frame_numbers, self._frames = bytearray(), dict[str, int]()
        self._fields: tuple[str, ...] = ()
        #: The largest cloud; the `laser_outline` of some scans; the encoder's count at each spoke.
        self._largest, self._outlines, self._encoder = b"", list[tuple[int, float]](), array("H")
        #: The cloud that was added last.
        self._latest = b""

    def __len__(self) -> int:
        return len(self._stamps)

    def add(self, number: int, address: Address, raw: bytes, stamp: float, frame: str) -> None:
        if frame not in self._frames and len(self._frames) == MAX_FRAMES:
            raise Fault(f"names a frame past the limit of {MAX_FRAMES} for one topic")
        connection, n = self._connection, len(self._stamps)
        if connection.msgtype in CLOUDS:
            if not self._fields:
                message = decoding.decode(connection, raw)
                # A cloud with a wrong layout is reported when it is loaded, where the error can say what is wrong.
                with suppress(OgmError):
                    self._fields = tuple(CLOUDS[connection.msgtype](message, None))
            self._largest = raw if len(raw) > len(self._largest) else self._largest
            if n and stamp and stamp == self._stamps[-1] and self._frames.get(frame) == self._frame_numbers[-1]:
                self._drop_latest_if_within(raw)
            self._latest = raw
        elif connection.msgtype in layouts.SPOKES:
            self._encoder.append(decoding.decode(connection, raw).azimuth)
        elif connection.msgtype in LASERS and (n < 8 or not n % 64):
            with suppress(Fault):
                self._outlines.append(layouts.laser_outline(decoding.cursor(connection, raw)))
        self._addresses += address.to_bytes()
        self._stamps.append(stamp)
        self._numbers.append(number)
        self._frame_numbers.append(self._frames.setdefault(frame, len(self._frames)))

    def _drop_latest_if_within(self, raw: bytes) -> None:
        """SICK's radar driver sends its cloud again after each target that it adds, so only the last is the scan."""
        with suppress(Fault, OgmError), np.errstate(invalid="ignore"):
            part, whole = (
                points_in(CLOUDS[self._connection.msgtype](decoding.decode(self._connection, each), None))
                for each in (self._latest, raw)
            )
            part, whole = part[part.any(axis=1)], whole[whole.any(axis=1)]  # Zeros stand for the targets to come.
            if len(part) < len(whole) and np.array_equal(part, whole[: len(part)]):
                del self._addresses[-ADDRESSES.itemsize :], self._stamps[-1], self._numbers[-1], self._frame_numbers[-1]

    def topic(self, faults: Faults, calibration: Camera | SpinningRadar | None) -> Topic | None:
        """None if the messages make no scan."""
        addresses, name = np.frombuffer(self._addresses, ADDRESSES), self._connection.topic
        rows = np.argsort(addresses["recorded"], kind="stable")
        stamps, recorded = np.array(self._stamps)[rows], addresses["recorded"][rows]
        times = usable_times(stamps, recorded)
        if len(unset := recorded[times != stamps]):
            faults.add("scans given the recorder's time", f"{place(name, unset[0])}: has no usable stamp", len(unset))
        frames, frame_numbers = self._ranked_frames()
        numbers = np.array(self._numbers)[rows]
        topic = Topic(self._connection, addresses[rows], times, frames, frame_numbers[rows], numbers, self._fields)
        topic.calibration = calibration
        if isinstance(calibration, SpinningRadar):
            return _in_turns(topic, calibration, np.array(self._encoder)[rows], faults)
        topic = _in_order(topic, faults)
        if self._outlines:
            topic.n_points, seconds = np.median(np.nan_to_num(self._outlines, posinf=0, neginf=0), axis=0).tolist()
            topic.sweep = (0.0, seconds) if abs(seconds) > 1e-4 else None
        if self._largest:
            with suppress(Fault, OgmError):
                self._examine_cloud(topic)
        _tell_kind(topic)
        return topic

    def _examine_cloud(self, topic: Topic) -> None:
        columns = CLOUDS[topic.msgtype](decoding.decode(topic.connection, self._largest), None)
        # A few thousand points tell as much as all.
        step = len(next(iter(columns.values()), ())) // 4000 | 1
        columns = {name: values[::step] for name, values in columns.items()}
        points, sizes = points_in(columns), topic.addresses["size"]
        valid = np.isfinite(points).all(axis=1) & points.any(axis=1)
        topic.n_points = step * valid.sum() * float(np.median(sizes)) / sizes.max()
        with np.errstate(over="ignore"):
            topic.flat = not valid.any() or bool(np.ptp(points[valid, 2]) < FLAT)
        stamp, _ = decoding.header(topic.connection, self._largest)
        if times := point_times(columns, points, stamp, topic.period):
            topic.sweep = float(times.delays[valid].min()), float(times.delays[valid].max())
            topic.other_clock = times.other_clock

    def _ranked_frames(self) -> tuple[list[str], NDArray[np.uint8]]:
        """The frames, the commonest first, and each message's. One that names none gets the commonest."""
        numbers = np.frombuffer(self._frame_numbers, np.uint8)
        counts = np.bincount(numbers)
        frames = sorted(filter(None, self._frames), key=lambda frame: -counts[self._frames[frame]]) or [""]
        return frames, np.array([frames.index(frame) if frame else 0 for frame in self._frames], np.uint8)[numbers]


def _only(topic: Topic, rows: NDArray[np.intp]) -> Topic:
    names = "addresses", "stamps", "frame_numbers", "numbers"
    return replace(topic, **{name: getattr(topic, name)[rows] for name in names})


def _in_order(topic: Topic, faults: Faults) -> Topic:
    """The topic without the scans that it holds twice. Those that are out of order are counted."""
    what, times, checksums = f"the scan of {topic.name}", topic.stamps, topic.addresses["checksum"]
    order = np.lexsort((checksums, times, topic.frame_numbers))
    again = (np.diff(times[order]) == 0) & (np.diff(topic.frame_numbers[order]) == 0)
    same = again & (np.diff(checksums[order]) == 0)
    faults.add_at("repeated scans left out", what, times[order[1:][same]], "is there twice")
    faults.add_at("scans with another's stamp, used", what, times[order[1:][again & ~same]], "is not the only one")
    topic = _only(topic, np.delete(np.arange(len(times)), order[1:][same]))
    for number in range(len(topic.frames)):
        own = topic.stamps[topic.frame_numbers == number]
        faults.add_at("scans out of order, sorted", what, own[1:][own[1:] < own[:-1]], "follows a later one")
    return topic


def _in_turns(spokes: Topic, radar: SpinningRadar, encoder: NDArray[np.uint16], faults: Faults) -> Topic | None:
    """The topic whose scans are whole turns of spokes. That the first and the last are not whole is usual."""
    if not (turns := radar.turns(encoder, spokes.stamps)):
        return None
    lost = np.setdiff1d(np.arange(turns[0][0], turns[-1][-1]), np.concatenate(turns))
    faults.add_at(
        "spokes left out", f"the spoke of {spokes.name}", spokes.stamps[lost], "is of a turn that is not whole"
    )
    topic = _only(spokes, np.array([turn[0] for turn in turns]))
    topic.frames = [spokes.frame]
    topic.frame_numbers, topic.stamps = (
        np.zeros(len(turns), np.uint8),
        np.array([spokes.stamps[t].mean() for t in turns]),
    )
    topic.addresses = np.zeros((len(turns), max(map(len, turns))), ADDRESSES)
    for row, turn in zip(topic.addresses, turns, strict=True):
        row[: len(turn)] = spokes.addresses[turn]
    # The turns' own length, which unlike the time between them does not grow where some are lost.
    period = float(np.median([np.ptp(spokes.stamps[turn]) / np.ptp(encoder[turn]) for turn in turns]))
    period *= radar.counts_per_turn
    topic.kind, topic.sweep = "radar", (-period / 2, period / 2) if 0 < period < 10 else None
    return topic


def _tell_kind(topic: Topic) -> None:
    if not (topic.is_laser or topic.is_cloud):
        return
    # A laser's cloud may be as sparse as a radar's, but it is flat; a simulator's too, but it is always of one size.
    varies = len(topic.stamps) >= _ENOUGH and np.ptp(topic.addresses["size"]) > 0
    sparse = topic.is_cloud and varies and topic.n_points < (40 if topic.flat else 400)
    evidence = radar_evidence(topic.name, topic.frame, topic.fields, topic.n_points, doppler=topic.has_doppler)
    topic.kind = "radar" if evidence > 0 or (sparse and not evidence) else "lidar"
    if sparse and not evidence:
        topic.doubt = f"its clouds have only about {topic.n_points:.0f} points"
