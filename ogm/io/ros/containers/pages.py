"""The pages of an SQLite file, and the rows on them.

SQLite itself cannot serve here. It finds rows through inner pages that often lie behind a cut, fills a page that is
cut with zeros, and reads a write-ahead log only after making a file beside it.
"""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ogm.io.ros.containers.base import Fault, FileView, Overrun, check_size

INNER, LEAF = 5, 13
_INTEGER_SIZES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8}
_CONSTANTS = {0: None, 8: 0, 9: 1}


class Pages:
    """A database as it was last committed. Pages count from 1."""

    def __init__(self, file: FileView, log: FileView | None) -> None:
        self._file, self._log = file, log
        size = int.from_bytes(file.read(16, 2))
        self.size = 2**16 if size == 1 else size
        if self.size < 512 or self.size.bit_count() != 1:
            raise Fault(f"it claims pages of {size:,} bytes")
        self._logged = _committed(log, self.size) if log else {}
        #: No page has a higher number.
        self.last = file.end // self.size + len(self._logged)
        header = self.read(1)
        self._usable = self.size - header[20]
        self.n_claimed, self._first_free = struct.unpack_from(">II", header, 28)

    def read(self, number: int) -> bytes:
        if self._log and number in self._logged:
            return self._log.read(self._logged[number], self.size)
        if not 0 < number <= self._file.end // self.size:
            raise Overrun(f"page {number:,} is not in the file")
        return self._file.read((number - 1) * self.size, self.size)

    def cells(self, number: int) -> tuple[bytes, int, tuple[int, ...]]:
        """A table's page, its kind, and the offsets of its cells."""
        page, at = self.read(number), 100 * (number == 1)
        kind, n = page[at], int.from_bytes(page[at + 3 : at + 5])
        at += 8 if kind == LEAF else 12
        if kind in (INNER, LEAF) and at + 2 * n <= self._usable:
            offsets = struct.unpack_from(f">{n}H", page, at)
            if not n or at + 2 * n <= min(offsets) <= max(offsets) <= self._usable - 4:
                return page, kind, offsets
        raise Fault("it is not a page of a table")

    def children(self, number: int) -> list[int] | None:
        """The pages below an inner page, in order; None for a leaf."""
        page, kind, offsets = self.cells(number)
        last = 100 * (number == 1) + 8
        return None if kind == LEAF else [int.from_bytes(page[at : at + 4]) for at in (*offsets, last)]

    def free(self) -> Iterator[int]:
        """The pages that are out of use. They may still hold deleted rows."""
        trunk, seen = self._first_free, set()
        with suppress(Fault):
            while trunk and trunk not in seen:
                seen.add(trunk)
                page = self.read(trunk)
                following, n = struct.unpack_from(">II", page)
                yield from (trunk, *struct.unpack_from(f">{min(n, self.size // 4 - 2)}I", page, 8))
                trunk = following

    def row(self, page: bytes, at: int, n: int, whole: bool = True) -> tuple[int, list[Any]]:
        """The key and the first `n` values of a leaf's cell. Unless `whole`, only what lies on this page is read."""
        size, at = _varint(page, at)
        key, at = _varint(page, at)
        here = size
        if size > self._usable - 35:
            least = (self._usable - 12) * 32 // 255 - 23
            here = least + (size - least) % (self._usable - 4)
            here = here if here <= self._usable - 35 else least
        if size > self.last * self.size or at + here + 4 * (here < size) > self._usable:
            raise Overrun(f"a row claims {size:,} bytes, more than the file has room for")
        check_size(size)
        parts, left = [page[at : at + here]], size - here
        following = int.from_bytes(page[at + here : at + here + 4]) if left else 0
        while whole and left:
            more = self.read(following)
            following = int.from_bytes(more[:4])
            parts.append(more[4 : min(self._usable, 4 + left)])
            left -= len(parts[-1])
        if whole and following:
            raise Fault("a row goes on past its end")
        return key, _values(b"".join(parts), size, n)


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for i, byte in enumerate(data[at : at + 9]):
        if i == 8:
            return value << 8 | byte, at + 9
        value = value << 7 | byte & 127
        if byte < 128:
            return value, at + i + 1
    raise Fault("a row is malformed")


def _values(payload: bytes, size: int, n: int) -> list[Any]:
    """Integers as such; texts, blobs and floats as bytes."""
    header_end, at = _varint(payload, 0)
    values: list[Any] = []
    start = header_end
    while at < header_end and len(values) < n:
        kind, at = _varint(payload, at)
        length = (kind - 12) // 2 if kind >= 12 else 8 if kind == 7 else _INTEGER_SIZES.get(kind, 0)
        data = payload[start : start + length]
        values.append(int.from_bytes(data, signed=True) if kind in _INTEGER_SIZES else _CONSTANTS.get(kind, data))
        start += length
    if len(values) < n or start > size or (at == header_end and start != size):
        raise Fault("a row is malformed")
    return values


def _committed(log: FileView, page_size: int) -> dict[int, int]:
    """Where a write-ahead log holds the latest committed copy of each page."""
    header = log.read(0, min(32, log.end))
    if len(header) < 32 or header[:3] != b"\x37\x7f\x06" or int.from_bytes(header[8:12]) != page_size:
        return {}
    # The checksum is a running pair of sums, in which each word is weighted by a Fibonacci number.
    fibonacci = [0, 1]
    while len(fibonacci) < page_size // 4 + 5:
        fibonacci.append((fibonacci[-1] + fibonacci[-2]) % 2**32)
    weights = np.array(fibonacci[::-1], np.uint64)
    sums = struct.unpack_from(">II", header, 24)
    committed: dict[int, int] = {}
    pending: dict[int, int] = {}
    for at in range(32, log.end - 24 - page_size + 1, 24 + page_size):
        frame = log.read(at, 24 + page_size)
        words = np.frombuffer(frame[:8] + frame[24:], ">u4" if header[3] & 1 else "<u4").astype(np.uint64)
        n = len(words)
        first = int(words @ weights[-n:]) + fibonacci[n - 1] * sums[0] + fibonacci[n] * sums[1]
        second = int(words @ weights[-n - 1 : -1]) + fibonacci[n] * sums[0] + fibonacci[n + 1] * sums[1]
        sums = first % 2**32, second % 2**32
        if frame[8:16] != header[16:24] or sums != struct.unpack_from(">II", frame, 16):
            break
        pending[int.from_bytes(frame[:4])] = at + 24
        if any(frame[4:8]):
            committed |= pending
            pending = {}
    return committed
