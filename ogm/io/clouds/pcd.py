"""The Point Cloud Library's PCD files: ascii, binary and binary_compressed."""

import math
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.limits import MAX_VALUE
from ogm.core.files.text import fields
from ogm.core.pose import IDENTITY, Pose
from ogm.io.clouds.records import binary_records, check_size, header_lines, text_records, whole_number

_TYPES = {f"{kind}{size}": f"<{kind.lower()}{size}" for kind in "IU" for size in "1248"}
_TYPES |= {f"F{size}": f"<f{size}" for size in "248"}
_MAX_POINT_BYTES = 1 << 20

_Entries = dict[str, tuple[int, list[str]]]


@dataclass(frozen=True)
class Header:
    #: One point. Padding fields, all called "_" in the file, are "_" and their position here.
    dtype: np.dtype
    n_points: int
    #: The sensor in the frame of the points.
    viewpoint: Pose
    encoding: str
    #: The header's last line, and the byte after it.
    line: int
    offset: int


def sniff(path: Path) -> bool:
    keys = (_key(words) for _, words, _ in header_lines(path) if not words[0].startswith("#"))
    first = list(islice(keys, 2))  # Decoding the binary data behind the header would take longer than reading it.
    return "FIELDS" in first and (first[0] == "VERSION" or "DATA" in chain(first, keys))


def _key(words: list[str]) -> str:
    """Early versions call the FIELDS COLUMNS."""
    return words[0].upper().replace("COLUMNS", "FIELDS")


def read_pcd(path: Path) -> tuple[Header, NDArray[Any]]:
    """The header, and a structured array with every field of every point. Values from an ascii file are float64."""
    header = read_header(path)
    if header.encoding == "ascii":
        return header, text_records(path, [_unpadded(header.dtype), header.dtype], header.n_points, header.line)
    if header.encoding == "binary":
        return header, binary_records(path, header.dtype, header.n_points, header.offset)
    return header, _compressed_records(path, header)


def read_header(path: Path) -> Header:
    entries: _Entries = {}
    for number, words, end in header_lines(path):
        entries[_key(words)] = number, words[1:]
        if words[0].upper() == "DATA":
            encoding = " ".join(words[1:]).lower()
            if encoding not in ("ascii", "binary", "binary_compressed"):
                raise RecordingError(f"{path}, line {number}: DATA must be ascii, binary or binary_compressed.")
            return Header(
                _dtype(path, entries), _count(path, entries), _viewpoint(path, entries), encoding, number, end
            )
    raise RecordingError(f"{path}: has no DATA line, so it is not a PCD file or its header is cut off.")


def _dtype(path: Path, entries: _Entries) -> np.dtype:
    line, names = entries.get("FIELDS", (0, []))
    if not names:
        raise RecordingError(f"{path}: the PCD header has no FIELDS.")
    columns = []
    for key, default in (("SIZE", "4"), ("TYPE", "F"), ("COUNT", "1")):  # As PCL reads early versions.
        number, words = entries.get(key, (line, [default] * len(names)))
        if len(words) != len(names):
            raise RecordingError(f"{path}, line {number}: {key} has {len(words)} entries for {len(names)} FIELDS.")
        columns.append(words)
    layout: dict[str, tuple[str, tuple[int, ...]]] = {}
    for name, size, kind, word in zip(names, *columns, strict=True):
        count = whole_number(path, entries.get("COUNT", (line,))[0], word)
        if kind.upper() + size not in _TYPES or count * len(names) * 8 > _MAX_POINT_BYTES:
            raise RecordingError(f"{path}, line {line}: {name!r} cannot have TYPE {kind}, SIZE {size}, COUNT {count}.")
        if not count:  # PCL drops such a field.
            continue
        if (name := f"_{len(layout)}" if name == "_" else name) in layout:
            raise RecordingError(f"{path}, line {line}: names the field {name!r} twice.")
        layout[name] = _TYPES[kind.upper() + size], () if count == 1 else (count,)
    if not layout:
        raise RecordingError(f"{path}, line {line}: every field has a COUNT of 0.")
    return np.dtype([(name, *form) for name, form in layout.items()])


def _unpadded(dtype: np.dtype) -> np.dtype:
    """PCL writes padding only in the plain binary encoding, though it reads text that has it."""
    names = [name for position, name in enumerate(dtype.names or ()) if name != f"_{position}"]
    if not names:
        return dtype
    return np.dtype([(name, dtype[name]) for name in names])


def _count(path: Path, entries: _Entries) -> int:
    given = {
        key: whole_number(path, line, " ".join(words))
        for key, (line, words) in entries.items()
        if key in ("WIDTH", "HEIGHT", "POINTS")
    }
    if "WIDTH" not in given and "POINTS" not in given:
        raise RecordingError(f"{path}: the PCD header has neither POINTS nor WIDTH.")
    if given.get("WIDTH") == 0 and "HEIGHT" not in given and "POINTS" in given:
        del given["WIDTH"]
    area = given["WIDTH"] * given.get("HEIGHT", 1) if "WIDTH" in given else given["POINTS"]
    if given.get("POINTS", area) != area:
        raise RecordingError(f"{path}, line {entries['POINTS'][0]}: POINTS is not WIDTH x HEIGHT, which is {area:,}.")
    return area


def _viewpoint(path: Path, entries: _Entries) -> Pose:
    line, words = entries.get("VIEWPOINT", (0, ["0", "0", "0", "1", "0", "0", "0"]))
    try:
        x, y, z, *quaternion = values = [float(word) for word in fields(" ".join(words))]
        if len(values) != 7 or not sum(map(abs, values)) < MAX_VALUE or abs(math.hypot(*quaternion) - 1) > 0.01:
            raise ValueError
    except ValueError:
        raise RecordingError(f"{path}, line {line}: VIEWPOINT must be x y z and a unit quaternion w x y z.") from None
    if values == [0, 0, 0, 1, 0, 0, 0]:
        return IDENTITY
    from scipy.spatial.transform import Rotation

    matrix = Pose(x, y, z=z).matrix.copy()
    matrix[:3, :3] = Rotation.from_quat(np.roll(quaternion, -1)).as_matrix()
    return Pose.from_matrix(matrix)


def _compressed_records(path: Path, header: Header) -> NDArray[Any]:
    """Two sizes, then an LZF block that holds the cloud field by field."""
    from ogm.kernels import lzf  # Numba is slow to import.

    n, dtype, place = header.n_points, _unpadded(header.dtype), f"{path}, byte {header.offset:,}"
    if not n:
        return np.empty(0, dtype)
    held = path.stat().st_size - header.offset - 8
    if held < 0:
        raise RecordingError(f"{place}: the file is cut off after its header.")
    n_stored, n_plain = np.fromfile(path, "<u4", 2, offset=header.offset).tolist()
    if n_plain == n * header.dtype.itemsize:
        dtype = header.dtype
    if n_stored > held:
        raise RecordingError(f"{place}: {n_stored:,} compressed bytes are due, but {held:,} follow. It is cut off.")
    if n_plain != n * dtype.itemsize or n_plain > n_stored * lzf.MAX_RATIO:
        raise RecordingError(f"{place}: a block of {n_stored:,} bytes, {n_plain:,} decompressed, is not {n:,} points.")
    check_size(path, n, dtype.itemsize)
    compressed = np.fromfile(path, np.uint8, n_stored, offset=header.offset + 8)
    decompressed = np.empty(n_plain, np.uint8)
    if (fault := lzf.decompress(compressed, decompressed)) >= 0:
        raise RecordingError(f"{path}, byte {header.offset + 8 + fault:,}: the compressed data is damaged.")
    records = np.empty(n, dtype)
    for name, (field, start, *_) in (dtype.fields or {}).items():
        records[name] = np.frombuffer(decompressed, field, n, start * n)
    return records
