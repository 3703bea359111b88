"""What PCD and PLY share: a text header, then records as text or as bytes."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.text import decoded, encoding_of, fields, numbered_lines
from ogm.io.tables import parse_rows

MAX_HEADER = 1 << 16
#: Unpacked bytes of one cloud: over a hundred million points of x, y, z and intensity.
MAX_BYTES = 1 << 31


def header_lines(path: Path) -> Iterator[tuple[int, list[str], int]]:
    """The number and words of each line at the top of a file, and the byte after it (in a binary file)."""
    with path.open("rb") as file:
        head = file.read(MAX_HEADER)
    if (encoding := encoding_of(head)) != "utf-8-sig":
        head = head.decode(encoding, "replace").encode()
    # Binary data may begin with a line feed, so a lone carriage return ends a line only if the first does so.
    ending = b"\r" if b"\r" in head.partition(b"\n")[0].rstrip(b"\r") else b"\n"
    end = 0
    for number, line in enumerate(head.split(ending), 1):
        end += len(line) + 1
        if words := line.decode("utf-8-sig", "replace").split():
            yield number, words, end


def whole_number(path: Path, line: int, word: str) -> int:
    if not word.isdecimal() or len(word) > 18:
        raise RecordingError(f"{path}, line {line}: {word[:40]!r} is not a count.")
    return int(word)


def binary_records(path: Path, dtype: np.dtype, n: int, offset: int) -> NDArray[Any]:
    """`n` records from byte `offset` on. Whatever follows them is left alone."""
    held = max(0, path.stat().st_size - offset)
    if n * dtype.itemsize > held:
        raise RecordingError(
            f"{path}, byte {offset:,}: the header promises {n:,} points in {n * dtype.itemsize:,} bytes, "
            f"but {held:,} follow. The file is cut off."
        )
    return np.fromfile(path, dtype, n, offset=offset)


def text_records(path: Path, dtype: np.dtype, n: int, after_line: int, *, skip: int = 0, more: bool = False) -> NDArray:
    """`n` rows, after a line and `skip` other rows. Further rows are an error unless `more` may follow."""
    widths = [int(np.prod(dtype[name].shape)) for name in dtype.names or ()]
    with decoded(path.open("rb")) as text:
        lines = islice(numbered_lines(text, path), after_line, None)
        rows = ((number, words) for number, line in lines if (words := fields(line)))
        values, _ = parse_rows(path, islice(rows, skip, skip + n), sum(widths))
        if len(values) < n:
            raise RecordingError(
                f"{path}, line {after_line}: the header promises {n:,} points, but {len(values):,} follow. "
                "The file is cut off."
            )
        if not more and (extra := next(rows, None)):
            raise RecordingError(f"{path}, line {extra[0]}: is beyond the {n:,} points that the header promises.")
    # Text may hold more digits than its declared type, as UTM coordinates in a "float" do.
    records = np.empty(n, [(name, np.float64, dtype[name].shape) for name in dtype.names or ()])
    records.view(np.float64)[:] = values.ravel()
    return records
