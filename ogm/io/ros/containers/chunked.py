"""Walking a file of records, some of which are chunks of further records. ROS 1 bags and MCAP are such files."""

import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

from ogm.io.ros.containers import base
from ogm.io.ros.containers.base import (
    Connection,
    Container,
    Fault,
    FileView,
    Overrun,
    Report,
    StoredMessage,
    check_size,
)
from ogm.io.ros.containers.decompression import decompress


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
    #: Empty if it is not compressed.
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
    """A message's block is where its compressed chunk lies, or 0 if its offset is one into the file itself."""

    #: Where the first record lies.
    first: int

    def __init__(self, file: FileView) -> None:
        self.file = file
        self.connections = {}
        self.n_messages = 0
        self._decompressed: dict[int, FileView] = {}
        self._among_compressed = False
        self._cut = ""

    def parse(self, view: FileView, at: int) -> Record:
        """The record at a place. Only a chunk may reach past the window's end."""
        raise NotImplementedError

    def candidate_offsets(self, view: FileView, start: int) -> Iterator[int]:
        """Places from `start` on where a record may begin."""
        raise NotImplementedError

    def is_distinctive(self, record: Record) -> bool:
        """Whether other bytes are unlikely to look like this record by chance."""
        return True

    def handle(self, record: Other) -> None:
        """Take in a record that is neither message nor chunk."""
        raise NotImplementedError

    def index_start(self) -> int:
        """Where the closing records lie, which name all connections again; 0 if there are none."""
        raise NotImplementedError

    def missing_trailer(self) -> str:
        """After the walk: what a file that was closed would have had."""
        raise NotImplementedError

    def n_indexed(self) -> int:
        """After the walk: how many messages the closing records count."""
        raise NotImplementedError

    def messages(self, wanted: Callable[[Connection], bool], report: Report) -> Iterator[StoredMessage]:
        kinds: set[str] = set()

        def noted(kind: str, cause: str) -> None:
            kinds.add(kind)
            report(kind, cause)

        self._read_index()
        for view, block, message in self._walk(self.file, self.first, 0, noted):
            self.n_messages += 1
            connection = self.connections.get(message.connection)
            if connection is None:
                noted(
                    base.NO_TOPIC, f"byte {block or message.start:,}: connection {message.connection} is never defined"
                )
            elif wanted(connection):
                data = view.read(message.start, message.end - message.start)
                yield StoredMessage(connection, message.recorded, block, message.start, data)
        if missing := self.missing_trailer():
            report(base.CUT, self._cut or f"byte {self.file.end:,}: it ends without {missing}")
        elif self._cut:
            report(base.DAMAGED, self._cut)
        elif not kinds and self.n_messages < self.n_indexed():
            report(base.DAMAGED, f"its index counts {self.n_indexed():,} messages, but it holds {self.n_messages:,}")

    def fetch(self, block: int, offset: int, size: int) -> bytes:
        if block and block not in self._decompressed:
            chunk = self.parse(self.file, block)
            if not isinstance(chunk, Chunk):
                raise Fault("its chunk is gone")
            # Two are kept, since scans near a chunk's end may be stamped after the first of the next.
            self._decompressed = dict(list(self._decompressed.items())[-1:])
            self._decompressed[block] = self._decompress(chunk)[0]
        return (self._decompressed[block] if block else self.file).read(offset, size)

    def _read_index(self) -> None:
        """A damaged chunk may have held a connection's only other definition. The walk reports this part's faults."""
        with suppress(Fault):
            at = self.index_start()
            while at and isinstance(record := self.parse(self.file, at), Other):
                self.handle(record)
                at = record.end

    def _walk(self, view: FileView, at: int, block: int, report: Report) -> Iterator[tuple[FileView, int, Message]]:
        # A message is held back until the next record is seen. If that is damaged, so may its end or its length be.
        pending: Message | None = None
        while at < view.end:
            try:
                record = self._record(view, at)
            except Fault as fault:
                cause = f"byte {block or at:,}: {fault}"
                at = self._resynchronise(view, pending.start if pending else at + 1)
                if at == view.end and isinstance(fault, Overrun) and (view is self.file or self._cut):
                    self._cut = self._cut or cause
                else:
                    pending = None
                    report(base.DAMAGED, cause)
                continue
            if pending:
                yield view, block, pending
            pending = record if isinstance(record, Message) else None
            if isinstance(record, Other):
                self.handle(record)
            if not isinstance(record, Chunk):
                at = record.end
                continue
            try:
                inner, start, after = self._open(record, at)
            except Fault as fault:
                report(base.DAMAGED, f"byte {at:,}: {fault}")
                at = self._resynchronise(view, record.start) if record.method else record.end
                continue
            if inner:
                yield from self._walk(inner, start, at if record.method else 0, report)
            at = after
        if pending:
            yield view, block, pending

    def _record(self, view: FileView, at: int) -> Record:
        record = self.parse(view, at)
        if isinstance(record, Message):
            check_size(record.end - record.start)
        elif isinstance(record, Chunk) and view is not self.file:
            raise Fault("a chunk lies within a chunk")
        return record

    def _open(self, chunk: Chunk, at: int) -> tuple[FileView | None, int, int]:
        """A chunk's records, where the first lies, and where the file goes on after them."""
        self._among_compressed = bool(chunk.method)
        whole = chunk.stop is not None and chunk.end <= self.file.end
        if chunk.stop is not None and not whole:
            claimed, left = chunk.end - chunk.start, self.file.end - chunk.start
            self._cut = self._cut or f"byte {at:,}: a chunk claims {claimed:,} bytes where {left:,} are left"
        if chunk.method:
            inner, stop = self._decompress(chunk)
            if stop is None:
                self._cut = self._cut or f"byte {at:,}: a chunk was never finished"
                return inner, 0, self.file.end
            start, after = 0, stop + (chunk.end - chunk.stop if chunk.stop and whole else 0)
        elif whole:
            inner, start, after = FileView(self.file.file, chunk.stop), chunk.start, chunk.end
        else:
            # What there is of it reads like records of the file itself.
            return None, 0, chunk.start
        crc = 0
        for piece in inner.pieces(start, inner.end) if chunk.crc else ():
            crc = zlib.crc32(piece, crc)
        if crc != chunk.crc:
            raise Fault("a chunk's checksum is wrong")
        return inner, start, after

    def _decompress(self, chunk: Chunk) -> tuple[FileView, int | None]:
        whole = chunk.stop is not None and chunk.stop <= self.file.end
        compressed = FileView(self.file.file, chunk.stop) if whole else self.file
        data, stop = decompress(chunk.method, compressed, chunk.start, chunk.size)
        if whole and stop is None:
            raise Fault(f"the {chunk.method} data of a chunk end too early")
        return FileView(data), stop

    def _resynchronise(self, view: FileView, start: int) -> int:
        """The first place where two records follow each other, or else the window's end."""
        for at in self.candidate_offsets(view, start):
            with suppress(Fault):
                record = self._record(view, at)
                if isinstance(record, Chunk):
                    return at
                # Compressed data hold scraps of records as they are.
                if isinstance(record, Message) and self._among_compressed and view is self.file:
                    continue
                if self.is_distinctive(record) and (
                    record.end == view.end or self.is_distinctive(self.parse(view, record.end))
                ):
                    return at
        return view.end
