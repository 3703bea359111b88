"""The messages that were parsed when a log was opened, kept in a temporary file so that none is parsed twice."""

import math
import mmap
import struct
import tempfile
from array import array
from bisect import bisect_left
from contextlib import ExitStack, suppress
from typing import IO, Self

import numpy as np

from ogm.io.carmen.messages import SENSOR_OF, Message

#: The kind, the numbers of ranges and remissions, the pose, the first angle and the step, and the range limit.
_HEAD = struct.Struct("3q6d")
_KINDS = list(SENSOR_OF)
#: Bytes: what stays in memory, and the largest file. A log that needs more is parsed again.
_IN_MEMORY, _LIMIT = 1 << 16, 1 << 28


class ParsedLines:
    """Filled within a ``with`` block, and read after it. It is `complete` unless there was no room."""

    def __init__(self) -> None:
        self.complete = True
        self._lines, self._offsets, self._size = array("q"), array("q"), 0
        self._waiting, self._stack = bytearray(), ExitStack()
        self._file: IO[bytes] | None = None
        self._content: bytes | mmap.mmap = b""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        with suppress(OSError), self._stack:
            if self._file is None:
                self._content = bytes(self._waiting)
            elif self.complete:
                self._write()
                self._content = mmap.mmap(self._file.fileno(), 0, access=mmap.ACCESS_READ)
        self.complete = self.complete and bool(self._content)

    def add(self, line: int, kind: str, message: Message) -> None:
        """Keep what a scan needs of a message. The numbers of the lines must ascend."""
        if not self.complete:
            return
        ranges, remissions = message.ranges, message.remissions
        self._lines.append(line)
        self._offsets.append(self._size + len(self._waiting))
        counts = _KINDS.index(kind), len(ranges), -1 if remissions is None else len(remissions)
        angles = message.angles or (math.nan, math.nan)
        self._waiting += _HEAD.pack(*counts, *message.pose, *angles, message.range_max)
        self._waiting += ranges.tobytes()
        if remissions is not None:
            self._waiting += remissions.tobytes()
        if len(self._waiting) > _IN_MEMORY:
            self._write()

    def get(self, line: int) -> tuple[str, Message]:
        """The kind and the message of a line that was added, without its stamps and the robot's pose."""
        at = self._offsets[bisect_left(self._lines, line)]
        kind, n, m, x, y, heading, start, step, range_max = _HEAD.unpack_from(self._content, at)
        at += _HEAD.size
        ranges = np.frombuffer(self._content, np.float64, n, at)
        remissions = None if m < 0 else np.frombuffer(self._content, np.float64, m, at + 8 * n)
        angles = None if math.isnan(step) else (start, step)
        return _KINDS[kind], Message(ranges, (x, y, heading), (0, 0), None, (0, 0), angles, range_max, remissions)

    def _write(self) -> None:
        self._size += len(self._waiting)
        self.complete = False
        with suppress(OSError):
            if self._size <= _LIMIT:
                self._file = self._file or self._stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                self._file.write(self._waiting)
                self._file.flush()
                self.complete = True
        self._waiting.clear()
