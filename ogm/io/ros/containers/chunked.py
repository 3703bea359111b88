"""Walking a file of records, some of which are chunks of further records. ROS 1 bags and MCAP are such files."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from ogm.io.ros.containers.base import (
    CUT,
    DAMAGED,
    NAMELESS,
    Connection,
    Container,
    Fault,
    Overrun,
    Report,
    Stored,
    Window,
    check_size,
)
from ogm.io.ros.containers.decompression import unpack


class Message(NamedTuple):
    start: int
    end: int
    connection: int
    recorded: int


class Chunk(NamedTuple):
    """Its records lie from `start` to `stop`, which is None if the recorder never closed it."""

    start: int
    end: int
    stop: int | None
    #: Empty if it is not packed.
    method: str
    size: int | None
    crc: int = 0


class Other(NamedTuple):
    start: int
    end: int
    op: int
    #: What the format has read from it.
    values: tuple = ()


#: The content of each lies from `start` on, and the next record at `end`.
Record = Message | Chunk | Other


class Chunked(Container):
    """A message's block is where its packed chunk lies, or 0 if its offset is one into the file itself."""

    #: Where the first record lies.
    first: int

    def __init__(self, file: Window) -> None:
        self.file = file
        self.connections = {}
        self.n_messages = 0
        self._unpacked: dict[int, Window] = {}
        self._among_packed = False
        self._cut = ""

    def parse(self, window: Window, at: int) -> Record:
        """The record at a place. Only a chunk may reach past the window's end."""
        raise NotImplementedError

    def guesses(self, window: Window, start: int) -> Iterator[int]:
        """Places from `start` on where a record may begin."""
        raise NotImplementedError

    def is_telling(self, record: Record) -> bool:
        """Whether other bytes are unlikely to look like this record by chance."""
        return True

    def note(self, record: Other) -> None:
        """Take in a record that is neither message nor chunk."""
        raise NotImplementedError

    def index_start(self) -> int:
        """Where the closing records lie, which name all connections again; 0 if there are none."""
        raise NotImplementedError

    def lacks(self) -> str:
        """After the walk: what a file that was closed would have had."""
        raise NotImplementedError

    def n_promised(self) -> int:
        """After the walk: how many messages the closing records count."""
        raise NotImplementedError

    def messages(self, wanted: Callable[[Connection], bool], report: Report) -> Iterator[Stored]:
        kinds: set[str] = set()

        def noted(kind: str, cause: str) -> None:
            kinds.add(kind)
            report(kind, cause)

        self._read_index()
        for window, block, message in self._walk(self.file, self.first, 0, noted):
            self.n_messages += 1
            connection = self.connections.get(message.connection)
            if connection is None:
                noted(NAMELESS, f"byte {block or message.start:,}: connection {message.connection} is never defined")
            elif wanted(connection):
                data = window.read(message.start, message.end - message.start)
                yield Stored(connection, message.recorded, block, message.start, data)
        if lack := self.lacks():
            report(CUT, self._cut or f"byte {self.file.end:,}: it ends without {lack}")
        elif self._cut:
            report(DAMAGED, self._cut)
        elif not kinds and self.n_messages < self.n_promised():
            report(DAMAGED, f"its index counts {self.n_promised():,} messages, but it holds {self.n_messages:,}")

    def fetch(self, block: int, offset: int, size: int) -> bytes:
        if block and block not in self._unpacked:
            chunk = self.parse(self.file, block)
            if not isinstance(chunk, Chunk):
                raise Fault("its chunk is gone")
            # Two are kept, since scans near a chunk's end may be stamped after the first of the next.
            self._unpacked = dict(list(self._unpacked.items())[-1:])
            self._unpacked[block] = self._unpack(chunk)[0]
        return (self._unpacked[block] if block else self.file).read(offset, size)

    def _read_index(self) -> None:
        """A damaged chunk may have held a connection's only other definition. The walk reports this part's faults."""
        with suppress(Fault):
            at = self.index_start()
            while at and isinstance(record := self.parse(self.file, at), Other):
                self.note(record)
                at = record.end

    def _walk(self, window: Window, at: int, block: int, report: Report) -> Iterator[tuple[Window, int, Message]]:
        # A message is held back until the next record is seen. If that is damaged, so may its end or its length be.
        held: Message | None = None
        while at < window.end:
            try:
                record = self._record(window, at)
            except Fault as fault:
                cause = f"byte {block or at:,}: {fault}"
                at = self._next_sound(window, held.start if held else at + 1)
                if at == window.end and isinstance(fault, Overrun) and (window is self.file or self._cut):
                    self._cut = self._cut or cause
                else:
                    held = None
                    report(DAMAGED, cause)
                continue
            if held:
                yield window, block, held
            held = record if isinstance(record, Message) else None
            if isinstance(record, Other):
                self.note(record)
            if not isinstance(record, Chunk):
                at = record.end
                continue
            try:
                inner, start, after = self._open(record, at)
            except Fault as fault:
                report(DAMAGED, f"byte {at:,}: {fault}")
                at = self._next_sound(window, record.start) if record.method else record.end
                continue
            if inner:
                yield from self._walk(inner, start, at if record.method else 0, report)
            at = after
        if held:
            yield window, block, held

    def _record(self, window: Window, at: int) -> Record:
        record = self.parse(window, at)
        if isinstance(record, Message):
            check_size(record.end - record.start)
        elif isinstance(record, Chunk) and window is not self.file:
            raise Fault("a chunk lies within a chunk")
        return record

    def _open(self, chunk: Chunk, at: int) -> tuple[Window | None, int, int]:
        """A chunk's records, where the first lies, and where the file goes on after them."""
        self._among_packed = bool(chunk.method)
        whole = chunk.stop is not None and chunk.end <= self.file.end
        if chunk.stop is not None and not whole:
            claimed, left = chunk.end - chunk.start, self.file.end - chunk.start
            self._cut = self._cut or f"byte {at:,}: a chunk claims {claimed:,} bytes where {left:,} are left"
        if chunk.method:
            inner, stop = self._unpack(chunk)
            if stop is None:
                self._cut = self._cut or f"byte {at:,}: a chunk was never finished"
                return inner, 0, self.file.end
            start, after = 0, stop + (chunk.end - chunk.stop if chunk.stop and whole else 0)
        elif whole:
            inner, start, after = Window(self.file.file, chunk.stop), chunk.start, chunk.end
        else:
            # What there is of it reads like records of the file itself.
            return None, 0, chunk.start
        crc = 0
        for piece in inner.pieces(start, inner.end) if chunk.crc else ():
            crc = zlib.crc32(piece, crc)
        if crc != chunk.crc:
            raise Fault("a chunk's checksum is wrong")
        return inner, start, after

    def _unpack(self, chunk: Chunk) -> tuple[Window, int | None]:
        whole = chunk.stop is not None and chunk.stop <= self.file.end
        packed = Window(self.file.file, chunk.stop) if whole else self.file
        data, stop = unpack(chunk.method, packed, chunk.start, chunk.size)
        if whole and stop is None:
            raise Fault(f"the {chunk.method} data of a chunk end too early")
        return Window(data), stop

    def _next_sound(self, window: Window, start: int) -> int:
        """The first place where two records follow each other, or else the window's end."""
        for at in self.guesses(window, start):
            with suppress(Fault):
                record = self._record(window, at)
                if isinstance(record, Chunk):
                    return at
                # Packed data hold scraps of records as they are.
                if isinstance(record, Message) and self._among_packed and window is self.file:
                    continue
                if self.is_telling(record) and (
                    record.end == window.end or self.is_telling(self.parse(window, record.end))
                ):
                    return at
        return window.end
