"""Text files that hold rows of numbers, known by their place in the row."""

import math
import re
from array import array
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, dropwhile, islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.core.files.limits import MAX_VALUE
from ogm.core.files.text import fields, numbered_lines

DAMAGED_ROWS = "damaged rows left out"
CUT_SHORT = "its last value is shorter than those above and the file ends there, so it is cut off"
#: How many rows tell the usual form of a row.
N_USUAL = 20

_Row = tuple[int, list[str]]


def is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


def is_cut_short(lines: Sequence[str]) -> bool:
    """Whether the last line stops within its last number, as those before it show by all having more decimals."""
    if len(lines) < N_USUAL // 2 or lines[-1].endswith(("\n", "\r")):
        return False
    ends = [re.search(r"\d[.,](\d+(?:[eE][-+]?\d+)?)$", line.rstrip()[-64:]) for line in lines]
    *usual, last = (len(end[1]) if end else 0 for end in ends)
    return len(set(usual)) == 1 and usual[0] > max(last, 2)


def parse_rows(path: Path, rows: Iterable[_Row], width: int) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The (n, width) values of numbered rows, and their line numbers."""
    values, lines = array("d"), array("q")
    for number, words in rows:
        try:
            values.extend(_numbers(words, width))
        except RecordingError as error:
            raise RecordingError(f"{path}, line {number}: {error}.") from None
        lines.append(number)
    return np.asarray(values).reshape(-1, width), np.asarray(lines)


def read_table(
    path: Path, damage: Damage | None = None, *, one_column: bool = False
) -> tuple[NDArray[np.float64], NDArray[np.int64]]:
    """The finite numbers of a file as rows, and each row's line number. In `one_column`, any comma is decimal.

    A damaged row is an error or, with `damage`, is counted there and becomes NaN, so that the others keep their place.
    """
    recent: deque[str] = deque(maxlen=N_USUAL)

    def remembered() -> Iterator[tuple[int, str]]:
        for number, line in numbered_lines(path, damage):
            recent.append(line)
            yield number, line.strip().rstrip(",;").replace(",", ".") if one_column else line

    width, rows = data_rows(remembered(), 1 if one_column else None)
    values, lines, n_valid, first = array("d"), array("q"), 0, ""

    def leave_out(number: int, cause: object) -> None:
        nonlocal first
        first = first or f"{path}, line {number}: {cause}."
        if damage is None:
            raise RecordingError(first)
        damage.add(DAMAGED_ROWS, f"{path}, line {number}: {cause}")

    for number, words in rows:
        try:
            row = _numbers(words, width)
            if not sum(map(abs, row)) < MAX_VALUE:
                raise RecordingError("holds NaN or infinity")
            n_valid += 1
        except RecordingError as error:
            leave_out(number, error)
            # Where a line end was lost, one line stands for several rows.
            row = [math.nan] * width * (1 if one_column else max(1, round(len(words) / width)))
        values.extend(row)
        lines.extend([number] * (len(row) // width))
    if not n_valid:
        raise RecordingError(first or f"{path}: holds no rows of numbers.")
    table = np.asarray(values).reshape(-1, width)
    if is_cut_short(recent) and fields(recent[-1]) and not np.isnan(table[-1, 0]):
        leave_out(lines[-1], CUT_SHORT)
        table[-1] = np.nan
    return table, np.asarray(lines)


def data_rows(lines: Iterable[tuple[int, str]], width: int | None = None) -> tuple[int, Iterator[_Row]]:
    """The usual number of values in a row, and the rows, without blank lines, comments, titles and column names."""
    split = ((number, words) for number, line in lines if (words := fields(line)))
    rows = dropwhile(lambda row: not _is_numeric(row[1]), split)
    top = list(islice(rows, N_USUAL))
    usual = width or max(Counter(len(words) for _, words in top).most_common(1), default=(1, 0))[0]
    # "Exported 2024 11" is a title. A damaged first row must not pass for one: all after it would move up.
    return usual, dropwhile(lambda row: 2 * len(row[1]) < usual and not is_number(row[1][0]), chain(top, rows))


def _is_numeric(words: list[str]) -> bool:
    if len(words) == 1:
        return is_number(words[0]) or bool(re.fullmatch(r"\S?\d*\.\S?\d+\S{0,4}", words[0][:64]))
    return 2 * sum(map(is_number, words)) > len(words)


def _numbers(words: list[str], width: int) -> list[float]:
    if len(words) != width:
        raise RecordingError(f"has {len(words)} values where {width} are expected")
    try:
        return list(map(float, words))
    except ValueError:
        raise RecordingError(f"{next(word for word in words if not is_number(word))[:40]!r} is not a number") from None
