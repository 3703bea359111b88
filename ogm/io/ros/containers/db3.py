"""The tables of a ROS 2 bag in SQLite."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from ogm.io.ros.containers import base
from ogm.io.ros.containers.base import Connection, Container, Fault, FileView, Overrun, Report, StoredMessage
from ogm.io.ros.containers.pages import LEAF, Pages


class Db3(Container):
    """A message's block is its page, and its offset that of its cell."""

    def __init__(self, file: FileView, log: FileView | None = None) -> None:
        self._pages = Pages(file, log)
        self.connections = {}

    def messages(self, wanted: Callable[[Connection], bool], report: Report) -> Iterator[StoredMessage]:
        pages = self._pages
        self._report, self._seen, self._lost = report, bytearray(pages.last + 1), False
        self._is_cut = pages.n_claimed > pages.last
        if self._is_cut:
            report(base.CUT, f"it claims {pages.n_claimed:,} pages and holds {pages.last:,}")
        roots = {name: root for _, (kind, name, _, root) in self._rows(1) if kind == b"table" and type(root) is int}
        if b"topics" not in roots or b"messages" not in roots:
            raise Fault("it lacks the tables 'topics' and 'messages' of a ROS 2 bag")
        for key, (_, *names) in self._rows(roots[b"topics"]):
            if all(isinstance(name, bytes) for name in names):
                self.connections[key] = Connection.of(*names)
        for number in self._leaves(roots[b"messages"]):
            yield from self._messages_on(number, wanted, self._fault)
        # The leaves below a lost inner page can still be told by the form of their rows.
        for number in self._orphan_leaves() if self._lost else ():
            yield from self._messages_on(number, wanted, lambda *_: None)

    def fetch(self, block: int, offset: int, size: int) -> bytes:
        return _message(self._pages.row(self._pages.read(block), offset, 4)[1])[2]

    def _messages_on(
        self, number: int, wanted: Callable[[Connection], bool], on_fault: Callable[[int, Fault], None]
    ) -> Iterator[StoredMessage]:
        page, _, offsets = self._pages.cells(number)
        for offset in offsets:
            try:
                topic, recorded, _ = _message(self._pages.row(page, offset, 4, whole=False)[1])
                if topic not in self.connections:
                    self._report(base.NO_TOPIC, f"page {number:,}: topic {topic} is never defined")
                elif wanted(self.connections[topic]):
                    data = _message(self._pages.row(page, offset, 4)[1])[2]
                    yield StoredMessage(self.connections[topic], recorded, number, offset, data)
            except Fault as fault:
                on_fault(number, fault)

    def _rows(self, root: int) -> Iterator[tuple[int, list[Any]]]:
        for number in self._leaves(root):
            page, _, offsets = self._pages.cells(number)
            for offset in offsets:
                try:
                    yield self._pages.row(page, offset, 4)
                except Fault as fault:
                    self._fault(number, fault)

    def _leaves(self, root: int) -> Iterator[int]:
        stack = [root]
        while stack:
            number = stack.pop()
            try:
                children = self._pages.children(number)
                if number >= len(self._seen) or self._seen[number]:
                    raise Fault("it is used twice")
            except Fault as fault:
                self._lost = True
                self._fault(number, fault)
                continue
            self._seen[number] = True
            if children is None:
                yield number
            else:
                stack += reversed(children)

    def _orphan_leaves(self) -> Iterator[int]:
        for number in self._pages.free():
            if number < len(self._seen):
                self._seen[number] = True
        for number in range(2, len(self._seen)):
            with suppress(Fault):
                if not self._seen[number] and self._pages.cells(number)[1] == LEAF:
                    yield number

    def _fault(self, number: int, fault: Fault) -> None:
        if not (self._is_cut and isinstance(fault, Overrun)):
            self._report(base.DAMAGED, f"page {number:,}: {fault}")


def _message(values: list[Any]) -> tuple[int, int, bytes]:
    key, topic, recorded, data = values
    if key is not None or not (isinstance(topic, int) and isinstance(recorded, int) and isinstance(data, bytes)):
        raise Fault("a row is not a message")
    return topic, recorded, data
