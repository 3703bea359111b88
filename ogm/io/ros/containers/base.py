"""What all containers share."""

import os
import re
from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple

#: Bytes in one message, and in one chunk once it is decompressed.
MAX_BYTES = 2**30
#: Bytes in the name of a topic, a type or a frame.
MAX_NAME = 1024

CUT = "files that are cut off, read as far as they go"
DAMAGED = "damaged sections left out"
NO_TOPIC = "messages of no known topic left out"

#: Takes the kind of a fault, and its place and cause.
Report = Callable[[str, str], None]


class Fault(Exception):
    """Bytes that cannot be used. Whoever catches it adds the file and the place."""


class Overrun(Fault):
    """Something claims more bytes than are left."""


class Connection(NamedTuple):
    """A topic as one publisher wrote it."""

    topic: str
    msgtype: str
    #: "ros1" and "cdr" can be decoded.
    encoding: str

    @classmethod
    def of(cls, topic: bytes, msgtype: bytes, encoding: bytes) -> "Connection":
        package, _, name = as_name(msgtype).partition("/")
        spelt = f"{package}/msg/{name}" if name and "/" not in name else as_name(msgtype)
        return cls(re.sub("/+", "/", as_name(topic)), spelt, as_name(encoding))


class StoredMessage(NamedTuple):
    """A message, and where it lies in its file."""

    connection: Connection
    #: Nanoseconds on the recorder's clock.
    recorded: int
    block: int
    offset: int
    data: bytes


class FileView:
    """A file up to `end`, whose reads are checked before they allocate."""

    def __init__(self, file: BinaryIO, end: int | None = None) -> None:
        self.file = file
        self.end = file.seek(0, os.SEEK_END) if end is None else end

    def check(self, start: int, size: int) -> None:
        if start + size > self.end:
            raise Overrun(f"a record claims {size:,} bytes where {max(self.end - start, 0):,} are left")

    def read(self, start: int, size: int) -> bytes:
        self.check(start, size)
        check_size(size)
        self.file.seek(start)
        data = self.file.read(size)
        if len(data) < size:
            raise Overrun("the file has become shorter")
        return data

    def pieces(self, start: int, end: int, size: int = 2**16) -> Iterator[bytes]:
        end = min(end, self.end)
        return (self.read(at, min(size, end - at)) for at in range(start, end, size))

    def find(self, pattern: re.Pattern[bytes], start: int) -> Iterator[int]:
        """Where a pattern of up to 16 bytes occurs."""
        step = 2**14
        for at in range(start, self.end, step):
            piece = self.read(at, min(step + 16, self.end - at))
            yield from (at + match.start() for match in pattern.finditer(piece) if match.start() < step)


class Container:
    """One open file of a bag."""

    #: All that `messages` has met so far, by their numbers in the file.
    connections: dict[int, Connection]

    def messages(self, wanted: Callable[[Connection], bool], report: Report) -> Iterator[StoredMessage]:
        """The valid messages of the `wanted` connections, in the file's order."""
        raise NotImplementedError

    def fetch(self, block: int, offset: int, size: int) -> bytes:
        """The data of one message that `messages` gave."""
        raise NotImplementedError


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise Fault(f"a record of {size:,} bytes is past the limit of {MAX_BYTES:,}")


def as_name(raw: bytes | str) -> str:
    """A name from a file, with escapes for all that a terminal would obey rather than show."""
    name = raw[:MAX_NAME] if isinstance(raw, str) else raw[:MAX_NAME].decode(errors="backslashreplace")
    return name if name.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)
