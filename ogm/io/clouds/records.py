"""What PCD and PLY share: a text header, then records as text or as bytes."""

from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.limits import MAX_CLOUD_BYTES, MAX_HEADER, MAX_POINTS
from ogm.core.files.text import codec_of, decode, fields, numbered_lines
from ogm.io.tables import parse_rows


def header_lines(path: Path) -> Iterator[tuple[int, list[str], int]]:
    """The number and words of each line at the top of a file, and the byte after it (in a binary file)."""
    with path.open("rb") as file:
        head = file.read(MAX_HEADER)
    if codec_of(head)[0] != "utf-8":
        head = decode(head).encode()
    # Binary data may begin with a line feed, so a lone carriage return ends a line only if the first does so.
    ending = b"\r" if b"\r" in head.partition(b"\n")[0].rstrip(b"\r") else b"\n"
    end = 0
    for number, line in enumerate(head.split(ending), 1):
        end += len(line) + 1
        if words := decode(line, "utf-8").split():
            yield number, words, end


def whole_number(path: Path, line: int, word: str) -> int:
    if not word.isdecimal() or len(word) > 18:
        raise RecordingError(f"{path}, line {line}: {word[:40]!r} is not a count.")
    return int(word)


def check_size(path: Path, n: int, point_bytes: int) -> None:
    """Refuse a cloud that is over the limits."""
    if n > MAX_POINTS:
        raise RecordingError(f"{path}: has {n:,} points (limit {MAX_POINTS:,}). Split the cloud or thin it out.")
    if n * point_bytes > MAX_CLOUD_BYTES:
        raise RecordingError(
            f"{path}: its points take {n * point_bytes:,} bytes (limit {MAX_CLOUD_BYTES:,}). Save fewer fields."
        )


def binary_records(path: Path, dtype: np.dtype, n: int, offset: int) -> NDArray[Any]:
    """`n` records from byte `offset` on. Whatever follows them is left alone."""
    held = max(0, path.stat().st_size - offset)
    if n * dtype.itemsize > held:
        raise RecordingError(
            f"{path}, byte {offset:,}: the header promises {n:,} points in {n * dtype.itemsize:,} bytes, "
            f"but {held:,} follow. The file is cut off."
        )
    check_size(path, n, dtype.itemsize)
    return np.fromfile(path, dtype, n, offset=offset)


def text_records(
    path: Path, dtypes: Sequence[np.dtype], n: int, after_line: int, *, skip: int = 0, more: bool = False
) -> NDArray[Any]:
    """`n` rows after a line and `skip` other rows, of the first of `dtypes` that fits.

    Further rows are an error unless `more` may follow.
    """
    by_width = {sum(int(np.prod(each[name].shape)) for name in each.names or ()): each for each in reversed(dtypes)}
    promised = f"{path}, line {after_line}: the header promises {n:,} points"
    if n * min(by_width) > (size := path.stat().st_size):
        raise RecordingError(f"{promised}, but the file has only {size:,} bytes. It is cut off.")
    check_size(path, n, 4 * min(by_width))
    lines = islice(numbered_lines(path), after_line, None)
    rows = islice(((number, words) for number, line in lines if (words := fields(line))), skip, None)
    first = list(islice(rows, min(n, 1)))
    width = len(first[0][1]) if first and len(first[0][1]) in by_width else min(by_width)
    values, dtype = parse_rows(path, islice(chain(first, rows), n), width)[0], by_width[width]
    if len(values) < n:
        raise RecordingError(f"{promised}, but {len(values):,} follow. The file is cut off.")
    if not more and (extra := next(rows, None)):
        raise RecordingError(f"{path}, line {extra[0]}: is beyond the {n:,} points that the header promises.")
    # Text may hold more digits than its declared type, as UTM coordinates in a "float" do.
    records = np.empty(n, [(name, np.float64, dtype[name].shape) for name in dtype.names or ()])
    records.view(np.float64)[:] = values.ravel()
    return records
