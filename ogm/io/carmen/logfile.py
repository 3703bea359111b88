"""The lines of a log, plain or compressed: all in turn, or one by its place."""

import bz2
import gzip
import mmap
import shutil
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from io import TextIOWrapper
from pathlib import Path
from typing import IO, Any

from ogm.core.errors import RecordingError
from ogm.core.text import encoding_of, numbered_lines

_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b\x08": gzip.open, b"BZh": bz2.open}

#: The first byte and the size of a line in the unpacked file.
Span = tuple[int, int]


class LogFile:
    """A text file of ASCII messages, which may be packed with gzip or bzip2."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._absolute = path.absolute()
        with path.open("rb") as file:
            self._unpacker = _UNPACKERS.get(file.read(3))
        with self._open() as stream:
            self._codec, self._start = _codec_of(stream.read(64))
        self._unpacked: mmap.mmap | None = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_unpacked": None}

    def lines(self) -> Iterator[tuple[int, Span, str]]:
        """The number, place and text of each line."""
        with self._open() as stream:
            offset = len(stream.read(self._start))
            with TextIOWrapper(stream, self._codec, "replace", newline="") as text:
                for number, line in numbered_lines(text, self.path):
                    size = len(line.encode(self._codec))
                    yield number, (offset, size), line
                    offset += size

    def lines_at(self, spans: Iterable[Span]) -> Iterator[str]:
        """The lines at `spans`, in one pass for as long as they ascend."""
        with self._open() as stream:
            for offset, size in spans:
                if self._unpacker and (self._unpacked or offset < stream.tell()):
                    yield self.line_at((offset, size))
                else:
                    stream.seek(offset)
                    yield stream.read(size).decode(self._codec, "replace")

    def line_at(self, span: Span) -> str:
        """One line. A packed file cannot be entered midway, so the first call unpacks it to a temporary file."""
        if not self._unpacker:
            [line] = self.lines_at([span])
            return line
        if self._unpacked is None:
            with self._open() as stream, tempfile.TemporaryFile() as copy:
                shutil.copyfileobj(stream, copy)
                copy.flush()
                self._unpacked = mmap.mmap(copy.fileno(), 0, access=mmap.ACCESS_READ)
        return self._unpacked[span[0] : sum(span)].decode(self._codec, "replace")

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        try:
            with self._absolute.open("rb") as file:
                try:
                    yield self._unpacker(file) if self._unpacker else file
                except (EOFError, OSError, zlib.error) as error:
                    if not self._unpacker:
                        raise
                    raise RecordingError(
                        f"{self.path}, before byte {file.tell():,}: the archive is cut off or damaged ({error})."
                    ) from error
        except OSError as error:
            raise RecordingError(f"{self.path}: cannot be read: {error.strerror}.") from error


def _codec_of(head: bytes) -> tuple[str, int]:
    """A codec that gives back as many bytes as it took, so that places can be counted, and the size of any mark."""
    for codec in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8"):
        if head.startswith(mark := "\ufeff".encode(codec)):
            return codec.replace("utf-8", "latin-1"), len(mark)
    return encoding_of(head).replace("utf-8-sig", "latin-1"), 0
