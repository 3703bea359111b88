"""The vertices of PLY files: ascii, and binary in either byte order."""

from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.io.clouds.records import binary_records, header_lines, text_records, whole_number

_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_C_TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
_TYPES = _C_TYPES | {"float": "f4", "double": "f8"}
_TYPES |= {np.dtype(code).name: code for code in (*_TYPES.values(), "i8", "u8")}


@dataclass
class _Element:
    name: str
    count: int
    types: dict[str, str] = field(default_factory=dict)
    #: The line of a list property, whose records differ in size.
    list_line: int | None = None

    def dtype(self, path: Path, order: str) -> np.dtype:
        if self.list_line:
            raise RecordingError(
                f"{path}, line {self.list_line}: lists in or before the vertices are not read. Save the points alone."
            )
        return np.dtype([(name, order + code) for name, code in self.types.items()])


def sniff(path: Path) -> bool:
    return any([word.lower() for word in words] == ["ply"] for _, words, _ in islice(header_lines(path), 1))


def read_ply(path: Path) -> NDArray[Any]:
    """A structured array with every property of every vertex. Values from an ascii file are float64."""
    order, elements, line, offset = _header(path)
    position = next((i for i, element in enumerate(elements) if element.name == "vertex" and element.types), None)
    if position is None:
        raise RecordingError(f"{path}: the PLY header has no vertex element with properties.")
    before, vertices = [element for element in elements[:position] if element.count], elements[position]
    dtype = vertices.dtype(path, order)
    if order == _ORDERS["ascii"]:
        skip = min(sum(element.count for element in before), path.stat().st_size)
        return text_records(path, [dtype], vertices.count, line, skip=skip, more=position + 1 < len(elements))
    offset += sum(element.count * element.dtype(path, order).itemsize for element in before)
    return binary_records(path, dtype, vertices.count, offset)


def outline(path: Path) -> tuple[tuple[str, ...], int]:
    """The names of the vertices' properties, and the number of vertices."""
    return next(((tuple(each.types), each.count) for each in _header(path)[1] if each.name == "vertex"), ((), 0))


def _header(path: Path) -> tuple[str, list[_Element], int, int]:
    """The byte order, the elements, the last line's number and the byte after it."""
    order = None
    elements: list[_Element] = []
    for number, words, end in header_lines(path):
        match [word.lower() for word in words]:
            case ["ply"] | ["comment" | "obj_info", *_]:
                pass
            case ["format", encoding, _] if encoding in _ORDERS:
                order = _ORDERS[encoding]
            case ["element", name, count]:
                elements.append(_Element(name, whole_number(path, number, count)))
            case ["property", "list", _, _, _] if elements:
                elements[-1].list_line = number
            case ["property", kind, name] if elements and kind in _TYPES and name not in elements[-1].types:
                elements[-1].types[name] = _TYPES[kind]
            case ["end_header"] if order:
                return order, elements, number, end
            case _:
                raise RecordingError(f"{path}, line {number}: {' '.join(words)[:60]!r} does not fit a PLY header here.")
    raise RecordingError(f"{path}: has no end_header line, so its PLY header is cut off.")
