"""The ROS 1 bag format, version 2.0."""

import re
import struct
from collections.abc import Iterator

from ogm.io.ros.containers.base import Connection, Fault, FileView, as_name
from ogm.io.ros.containers.chunked import Chunk, Chunked, Message, Other, Record

_MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _HEADER, _INDEX, _CHUNK, _CHUNK_INFO, _CONNECTION = range(2, 8)
_OP_FIELD = re.compile(rb"\x04\0\0\0op=[\x02-\x07]")
_MAX_HEADER = 2**16
#: A connection's data hold the text of its type's definition.
_MAX_CONNECTION = 2**24


class Ros1Bag(Chunked):
    def __init__(self, file: FileView) -> None:
        super().__init__(file)
        if (magic := file.read(0, len(_MAGIC))) != _MAGIC:
            raise Fault(f"it begins with {as_name(magic.strip())!r}, and only format 2.0 is read. Try `rosbag fix`")
        self.first = len(_MAGIC)
        self._index_start = self._n_chunks = 0
        self._counts: dict[int, int] = {}
        try:
            header = self.parse(file, self.first)
        except Fault:  # The walk meets it again, and reports it.
            return
        if isinstance(header, Other) and header.op == _HEADER:
            self._index_start, self._n_chunks, encryptor = header.values
            if encryptor and b"NoEncryptor" not in encryptor:
                raise Fault("it is encrypted. Run `rosbag decrypt` first")

    def parse(self, view: FileView, at: int) -> Record:
        length = int.from_bytes(view.read(at, 4), "little")
        if length > _MAX_HEADER:
            raise Fault(f"a record claims a header of {length:,} bytes")
        header = view.read(at + 4, length + 4)
        fields, size = _fields(header[:-4]), int.from_bytes(header[-4:], "little")
        start, op = at + length + 8, _number(fields, b"op", 1)
        if op == _CHUNK:
            return _chunk(fields, start, size)
        if op == _INDEX:
            size = _index_size(view, start, size, _number(fields, b"count", 4))
        view.check(start, size)
        end = start + size
        if op == _MESSAGE:
            nanoseconds, seconds = divmod(_number(fields, b"time", 8), 2**32)
            return Message(start, end, _number(fields, b"conn", 4), seconds * 10**9 + nanoseconds)
        if op == _CONNECTION and size <= _MAX_CONNECTION:
            details = _fields(view.read(start, size))
            if b"topic" in fields and b"type" in details:
                connection = Connection.of(fields[b"topic"], details[b"type"], b"ros1")
                return Other(start, end, op, (_number(fields, b"conn", 4), connection))
        if op == _HEADER and at == self.first and size < _MAX_HEADER:
            values = _number(fields, b"index_pos", 8), _number(fields, b"chunk_count", 4), fields.get(b"encryptor")
            return Other(start, end, op, values)
        if op == _INDEX:
            return Other(start, end, op)
        if op == _CHUNK_INFO and size == 8 * _number(fields, b"count", 4) <= _MAX_CONNECTION:
            n = sum(count for _, count in struct.iter_unpack("<II", view.read(start, size)))
            return Other(start, end, op, (_number(fields, b"chunk_pos", 8), n))
        raise Fault(f"a record of type {op} is malformed")

    def candidate_offsets(self, view: FileView, start: int) -> Iterator[int]:
        # Every header has the field "op", but writers put up to two short ones before it.
        for field in view.find(_OP_FIELD, start):
            first = max(start, field - 48)
            before = view.read(first, field - first)
            for at in range(first, field - 3):
                if field - at + 4 <= int.from_bytes(before[at - first : at - first + 4], "little") <= _MAX_HEADER:
                    yield at

    def handle(self, record: Other) -> None:
        if record.op == _CONNECTION:
            self.connections[record.values[0]] = record.values[1]
        elif record.op == _CHUNK_INFO:
            self._counts[record.values[0]] = record.values[1]

    def index_start(self) -> int:
        return self._index_start

    def missing_trailer(self) -> str:
        return "" if self._index_start and len(self._counts) >= self._n_chunks else "its index"

    def n_indexed(self) -> int:
        return sum(self._counts.values())


def _chunk(fields: dict[bytes, bytes], start: int, length: int) -> Chunk:
    method, size = as_name(fields.get(b"compression", b"?")), _number(fields, b"size", 4)
    if method == "none":
        if size != length:
            raise Fault(f"a chunk claims both {size:,} and {length:,} bytes")
        method = ""
    # The recorder writes zeros for both sizes, and comes back to them when the chunk is full.
    if not length:
        return Chunk(start, start, None, method, None)
    return Chunk(start, start + length, start + length, method, size)


def _index_size(view: FileView, start: int, stated: int, count: int) -> int:
    """Early recorders stated the size that the entries had in memory, and wrote 12 bytes for each."""
    if stated == 12 * count:
        return stated
    if count and not stated % count and 12 < stated // count <= 32:
        for size in 12 * count, stated:
            after = view.read(start + size, min(64, view.end - start - size)) if start + size <= view.end else b"?"
            if not after or (_OP_FIELD.search(after, 4) and 8 <= int.from_bytes(after[:4], "little") <= _MAX_HEADER):
                return size
    raise Fault(f"an index claims {stated:,} bytes for {count:,} entries")


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, at = {}, 0
    while at < len(header):
        end = at + 4 + int.from_bytes(header[at : at + 4], "little")
        name, equals, value = header[at + 4 : end].partition(b"=")
        if end > len(header) or not equals:
            raise Fault("a record's header is malformed")
        fields[name], at = value, end
    return fields


def _number(fields: dict[bytes, bytes], name: bytes, size: int) -> int:
    value = fields.get(name, b"")
    if len(value) != size:
        raise Fault(f"a record's header lacks the field {name.decode()!r}")
    return int.from_bytes(value, "little")
