"""The MCAP format, with messages of ROS 1 or ROS 2."""

import re
import struct
from collections.abc import Iterator

from ogm.io.ros.containers.base import MAX_NAME, Connection, Fault, FileView, as_name
from ogm.io.ros.containers.chunked import Chunk, Chunked, Message, Other, Record

_MAGIC = b"\x89MCAP0\r\n"
_HEADER, _FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _MESSAGE_INDEX = range(1, 8)
_STATISTICS, _DATA_END = 0x0B, 0x0F
#: An opcode, and a length of under 4 GiB.
_RECORD = re.compile(rb"[\x02-\x07\x0f](?=....\0\0\0\0)", re.DOTALL)
_FOOTER_SIZE = 9 + 20 + len(_MAGIC)


class Mcap(Chunked):
    first = len(_MAGIC)

    def __init__(self, file: FileView) -> None:
        super().__init__(file)
        self._schemas: dict[int, bytes] = {}
        self._closed = False
        self._n_indexed = 0

    def parse(self, view: FileView, at: int) -> Record:
        op, size = struct.unpack("<BQ", view.read(at, 9))
        start, end = at + 9, at + 9 + size
        if op == _CHUNK:
            return _chunk(view, start, end)
        # The format asks readers to skip the types that they do not know, but forbids this one.
        if not op:
            raise Fault("a record has the type 0")
        view.check(start, size)
        if op == _MESSAGE and size >= 22:
            channel, _, recorded = struct.unpack("<HIQ", view.read(start, 14))
            return Message(start + 22, end, channel, recorded)
        if op == _SCHEMA and size >= 14:
            return Other(start, end, op, (_number(view, start, 2), *_strings(view, start + 2, end, 2)))
        if op == _CHANNEL and size >= 16:
            numbers = struct.unpack("<HH", view.read(start, 4))
            return Other(start, end, op, (*numbers, *_strings(view, start + 4, end, 2)))
        if op == _STATISTICS and size >= 8:
            return Other(start, end, op, (_number(view, start, 8),))
        if op == _FOOTER and size == 20 and view.read(end, len(_MAGIC)) == _MAGIC:
            return Other(start, end + len(_MAGIC), op)
        if op == _MESSAGE_INDEX and size >= 6 and _number(view, start + 2, 4) <= size - 6:
            return Other(start, end, op, (_number(view, start, 2),))
        if op in (_MESSAGE, _SCHEMA, _CHANNEL, _STATISTICS, _FOOTER, _MESSAGE_INDEX):
            raise Fault(f"a record of type {op} is malformed")
        return Other(start, end, op)

    def candidate_offsets(self, view: FileView, start: int) -> Iterator[int]:
        return view.find(_RECORD, start)

    def is_distinctive(self, record: Record) -> bool:
        if isinstance(record, Message):
            return record.connection in self.connections
        if isinstance(record, Chunk):
            return True
        if record.op in (_SCHEMA, _CHANNEL):
            return record.values[-1] in (b"cdr", b"ros1", b"ros1msg", b"ros2msg", b"ros2idl")
        if record.op == _MESSAGE_INDEX:
            return record.values[0] in self.connections
        return record.op == _FOOTER or (record.op == _DATA_END and record.end - record.start == 4)

    def handle(self, record: Other) -> None:
        if record.op == _SCHEMA and record.values[0]:
            self._schemas[record.values[0]] = record.values[1]
        elif record.op == _CHANNEL:
            number, schema, topic, encoding = record.values
            if not schema or schema in self._schemas:
                self.connections[number] = Connection.of(topic, self._schemas.get(schema, b""), encoding)
        elif record.op == _STATISTICS:
            self._n_indexed = record.values[0]
        elif record.op == _FOOTER:
            self._closed = True

    def index_start(self) -> int:
        footer = self.parse(self.file, max(self.file.end - _FOOTER_SIZE, 0))
        return _number(self.file, footer.start, 8) if isinstance(footer, Other) and footer.op == _FOOTER else 0

    def missing_trailer(self) -> str:
        return "" if self._closed else "its summary and footer"

    def n_indexed(self) -> int:
        return self._n_indexed


def _chunk(view: FileView, start: int, end: int) -> Chunk:
    size, crc = struct.unpack("<QI", view.read(start + 16, 12))
    (method,) = _strings(view, start + 28, end, 1)
    first = start + 40 + len(method)
    length = _number(view, first - 8, 8)
    # Later versions of the format may add fields, but not many.
    if not 0 <= end - first - length <= 256 or (not method and size != length):
        raise Fault(f"a chunk of {end - start:,} bytes claims to hold {length:,}, or {size:,} once decompressed")
    return Chunk(first, end, first + length, as_name(method) if length else "", size, crc)


def _number(view: FileView, at: int, size: int) -> int:
    return int.from_bytes(view.read(at, size), "little")


def _strings(view: FileView, at: int, end: int, n: int) -> list[bytes]:
    strings = []
    for _ in range(n):
        size = _number(view, at, 4)
        if size > min(MAX_NAME, end - at - 4):
            raise Fault(f"a name claims {size:,} bytes")
        strings.append(view.read(at + 4, size))
        at += 4 + size
    return strings
