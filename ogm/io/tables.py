"""Text files that hold rows of numbers."""

from array import array
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.text import decoded, fields, numbered_lines


def is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def parse_rows(
    path: Path, rows: Iterable[tuple[int, list[str]]], width: int | None = None
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The (n, width) values of numbered rows, and their line numbers. Without `width`, the first row sets it."""
    values, lines = array("d"), array("q")
    for number, words in rows:
        width = width or len(words)
        if len(words) != width:
            raise RecordingError(f"{path}, line {number}: has {len(words)} values where {width} are expected.")
        try:
            values.extend(map(float, words))
        except ValueError:
            word = next(word for word in words if not is_number(word))
            raise RecordingError(f"{path}, line {number}: {word[:40]!r} is not a number.") from None
        lines.append(number)
    return np.asarray(values).reshape(-1, width or 1), np.asarray(lines)


def read_table(path: Path, *, one_column: bool = False) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The finite numbers of a file as rows, and each row's line number. In `one_column`, any comma is decimal."""
    with decoded(path.open("rb")) as text:
        lines = numbered_lines(text, path)
        if one_column:
            lines = ((number, line.rstrip().rstrip(",").replace(",", ".")) for number, line in lines)
        values, numbers = parse_rows(path, data_rows(lines), 1 if one_column else None)
    if not len(values):
        raise RecordingError(f"{path}: holds no rows of numbers.")
    if not (finite := np.isfinite(values).all(axis=1)).all():
        raise RecordingError(f"{path}, line {numbers[np.argmin(finite)]}: holds NaN or infinity.")
    return values, numbers


def data_rows(lines: Iterable[tuple[int, str]]) -> Iterator[tuple[int, list[str]]]:
    """Split lines into values, leaving out blank ones, comments, and any title or column names at the top."""
    started = False
    for number, line in lines:
        if words := fields(line):
            # A damaged first row is still mostly numbers, and must not pass for a title.
            started = started or 2 * sum(map(is_number, words)) > len(words) or is_number(words[0])
            if started:
                yield number, words
