"""Reading through gzip and bzip2, as far as the data is valid and within a limit on the ratio."""

import bz2
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ogm.core.errors import RecordingError
from ogm.core.files.limits import COMPRESSED_BLOCK, MAX_COMPRESSION_RATIO

_STARTS = re.compile(rb"\x1f\x8b\x08|BZh[1-9]1AY&SY")


class CutOffError(RecordingError):
    """An archive ends early. All that was read before is valid."""


def is_compressed(path: Path) -> bool:
    """Whether a file is gzip or bzip2, by its content."""
    with path.open("rb") as file:
        return bool(_STARTS.match(file.read(10)))


@contextmanager
def open_decompressed(path: Path) -> Iterator[io.BufferedReader]:
    """The bytes of a file. Those of a compressed one can only be read forwards."""
    with path.open("rb") as file:
        yield io.BufferedReader(_Joined(_blocks(path, file))) if _STARTS.match(file.peek(10)) else file


def _blocks(path: Path, file: io.BufferedReader) -> Iterator[bytearray]:
    """A block is handed out only when it is known to be no bomb, since parsing takes far longer than decompressing."""
    archive = bz2.BZ2File(file) if file.peek(1).startswith(b"B") else gzip.GzipFile(fileobj=file)
    block, start, cause = bytearray(), 0, None
    try:
        while chunk := archive.read1(1 << 16):
            block += chunk
            if file.tell() - start > COMPRESSED_BLOCK:
                yield block
                block, start = bytearray(), file.tell()
            elif len(block) > MAX_COMPRESSION_RATIO * COMPRESSED_BLOCK:
                block.clear()  # The error's traceback would keep it.
                raise RecordingError(
                    f"{path}, byte {start:,}: decompresses to over {MAX_COMPRESSION_RATIO} times its size (the limit), "
                    "which no recording does. If you trust the file, decompress it first."
                )
    except EOFError:
        cause = "the archive is cut off"
    except (OSError, zlib.error) as error:
        if "Not a gzipped file" not in str(error):
            # Wrong bytes come out for an unknown time before the fault shows.
            raise RecordingError(
                f"{path}, before byte {file.tell():,}: the archive is damaged ({error}), and there is no telling "
                "which of its lines are right. Fetch it again, or decompress what you can and check that."
            ) from error
        cause = "the archive is followed by something else"
    yield block
    if cause:
        raise CutOffError(f"{path}, byte {file.tell():,}: {cause}.")


class _Joined(io.RawIOBase):
    def __init__(self, parts: Iterator[bytearray]) -> None:
        self._parts, self._rest = filter(None, parts), memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        rest = self._rest or memoryview(next(self._parts, b""))
        n = min(len(buffer), len(rest))
        buffer[:n], self._rest = rest[:n], rest[n:]
        return n
