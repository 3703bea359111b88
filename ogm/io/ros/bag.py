"""An open bag: the messages of all its files, and where each lies."""

import struct
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from io import BytesIO
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from ogm.core.files.damage import Damage
from ogm.io.ros import storage
from ogm.io.ros.containers.base import CUT, DAMAGED, Connection, Container, Fault, FileView, as_name
from ogm.io.ros.containers.db3 import Db3
from ogm.io.ros.containers.decompression import decompress, decompress_file
from ogm.io.ros.containers.mcap import Mcap
from ogm.io.ros.containers.ros1 import Ros1Bag


class Address(NamedTuple):
    """Where a message lies in a bag."""

    #: Seconds on the recorder's clock.
    recorded: float
    block: int
    offset: int
    part: int
    size: int
    #: Of all but its first four bytes, which in ROS 1 are a running number.
    checksum: int

    def to_bytes(self) -> bytes:
        """As one item of `ADDRESSES`."""
        return struct.pack("<dqqIII", *self)


ADDRESSES = np.dtype(list(zip(Address._fields, ("<f8", "<i8", "<i8", "<u4", "<u4", "<u4"), strict=True)))


class Bag:
    """The files of a ROS 1 or ROS 2 bag, which are opened as needed within a ``with`` block, and only read."""

    def __init__(self, parts: Sequence[Path]) -> None:
        self._parts = parts
        self._open: dict[int, tuple[Container, ExitStack]] = {}
        #: The type of each topic that `messages` has met.
        self.types: dict[str, str] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        while self._open:
            self._open.popitem()[1][1].close()

    def messages(
        self, wanted: Callable[[Connection], bool], damage: Damage
    ) -> Iterator[tuple[Connection, Address, bytes]]:
        """The valid messages of the `wanted` connections, undecoded, in the order stored."""
        for part, path in enumerate(self._parts):
            name = "" if path == damage.source else f"{as_name(path.name)}: "
            # A cut shows both in a compressed file and in what it holds.
            cuts: list[str] = []

            def report(kind: str, cause: str, name: str = name, cuts: list[str] = cuts) -> None:
                if kind != CUT or not cuts:
                    damage.add(kind, name + cause)
                cuts += [cause] if kind == CUT else []

            try:
                container = self._container(part, report)
                for connection, recorded, block, offset, data in container.messages(wanted, report):
                    try:
                        raw = _decompressed(connection, data)
                    except Fault as fault:
                        report(DAMAGED, f"{place(connection.topic, recorded / 1e9)}: {fault}")
                        continue
                    yield connection, Address(recorded / 1e9, block, offset, part, len(data), _checksum(data)), raw
                self.types |= {each.topic: each.msgtype for each in container.connections.values()}
            except Fault as fault:
                damage.add("unreadable files left out", f"{name}{fault}")

    def fetch(self, connection: Connection, address: Address) -> bytes:
        """One message. Raises a `Fault` if it is not what it was."""
        data = self._container(address.part, lambda *_: None).fetch(address.block, address.offset, address.size)
        if _checksum(data) != address.checksum:
            raise Fault("its bytes differ")
        return _decompressed(connection, data)

    def _container(self, part: int, report: Callable[[str, str], None]) -> Container:
        if part not in self._open:
            # Two stay open, since the scans at the end of one may be stamped after the first of the next.
            if len(self._open) == 2:
                self._open.pop(next(iter(self._open)))[1].close()
            with ExitStack() as stack:
                self._open[part] = _opened(self._parts[part], stack, report), stack.pop_all()
        return self._open[part][0]


def place(topic: str, recorded: float) -> str:
    """How errors name a message."""
    return f"topic {topic}, message recorded at {recorded:.3f} s"


def _opened(path: Path, stack: ExitStack, report: Callable[[str, str], None]) -> Container:
    file = FileView(stack.enter_context(path.open("rb")))
    if file.read(0, min(4, file.end)) == storage.ZSTD_MAGIC:
        plain = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        if not decompress_file(file, plain):
            report(CUT, f"byte {file.end:,}: its zstd data end too early")
        file = FileView(plain)
    kind = storage.kind_by_magic(file.read(0, min(16, file.end)))
    if kind == storage.SQLITE:
        log = Path(f"{path.resolve()}-wal")
        return Db3(file, FileView(stack.enter_context(log.open("rb"))) if log.is_file() else None)
    if not kind:
        raise Fault("it does not begin as a bag does" if file.end else "it is empty")
    return Mcap(file) if kind == storage.MCAP else Ros1Bag(file)


def _decompressed(connection: Connection, data: bytes) -> bytes:
    """ROS 2 can compress each message by itself. CDR begins with a zero, so the two cannot be confused."""
    if connection.encoding != "cdr" or not data.startswith(storage.ZSTD_MAGIC):
        return data
    plain, end = decompress("zstd", FileView(BytesIO(data)), 0, None)
    if end is None:
        raise Fault("its zstd data end too early")
    return plain.getvalue()


def _checksum(data: bytes) -> int:
    return zlib.crc32(memoryview(data)[4:])
