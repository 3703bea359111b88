"""Finding the row of column names, and the separator, among the first lines of a file."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import zip_longest

from ogm.core.errors import RecordingError
from ogm.core.files.text import BLANKS, fields, uncommented
from ogm.io.sheets.names import Column, is_unit, parse_column

#: Titles and export details may take this many lines.
_MAX_ABOVE = 200
_NUMBER = re.compile(r"[-+.]?\d+(?![\d/])")
_SEPARATORS = ("\t", ";", ",", "|")


@dataclass(frozen=True)
class Header:
    names: tuple[str, ...]
    columns: tuple[Column, ...]
    #: None for blanks.
    separator: str | None
    #: The line of the names, and the last line before the values.
    line: int
    end: int

    def roles(self) -> set[str]:
        return {column.role for column in self.columns}


def cells_of(line: str, separator: str | None) -> list[str]:
    """The cells of a row, without their quotes."""
    if separator is None:
        return fields(line)
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line.strip("\r\n")], delimiter=separator, skipinitialspace=True))
    except csv.Error as error:
        raise RecordingError(f"is not a row of a table ({error})") from None


def find_header(lines: list[str], meanings: Mapping[str, str]) -> Header | None:
    """The line that names the most columns that we know, if that is two or more. It may be a comment."""
    best, best_score = None, (1, True)
    for number, line in enumerate(lines[:_MAX_ABOVE], 1):
        if not re.search(r"[^\W\deE_]", line):
            continue
        text = line.strip(" \r\n").lstrip("#%/ ")
        for separator in (*(each for each in _SEPARATORS if each in text), None):
            names = _names(text, separator)
            columns = _columns(names, names, meanings)
            if (score := (len({column.role for column in columns}), bool(uncommented(line)))) > best_score:
                best, best_score = Header(names, columns, separator, number, number), score
    return best and _with_rows(best, lines, meanings)


def _names(text: str, separator: str | None) -> tuple[str, ...]:
    if separator is None:  # A unit in brackets belongs to the word before it.
        return tuple(name.strip('"') for name in re.findall(r'"[^"]*"|\S+(?: [(\[][^)\]]{0,20}[)\]])?', text))
    try:
        return tuple(name.strip(BLANKS) for name in cells_of(text, separator))
    except RecordingError:
        return ()


def _columns(names: tuple[str, ...], full: tuple[str, ...], meanings: Mapping[str, str]) -> tuple[Column, ...]:
    found = (
        parse_column(name, position, meanings.get(name.casefold(), text))
        for position, (name, text) in enumerate(zip(names, full, strict=False))
        if name.casefold() in meanings or text[:1].isalpha() or text[1:2].isalpha()
    )
    return tuple(filter(None, found))


def _with_unit(by_name: Column, by_row: Column | None) -> Column:
    """A unit in the row below serves where the name has none."""
    return by_row if by_row and by_name.factor is None else by_name


def _with_rows(header: Header, lines: list[str], meanings: Mapping[str, str]) -> Header:
    """The header with any row of units below it, and with the separator that the rows have."""
    below = [(n, line) for n, line in enumerate(lines[header.line :], header.line + 1) if uncommented(line)]
    separator, columns, end = header.separator, header.columns, header.end
    if below:
        units = _names(below[0][1], separator)
        if any(unit == "-" or is_unit(unit) for unit in units) and not any(map(_NUMBER.match, units)):
            pairs = zip_longest(header.names, units, fillvalue="")
            full = tuple(f"{name} ({unit.strip('()[] ')})" for name, unit in pairs)
            by_row = {column.position: column for column in _columns(header.names, full, meanings)}
            columns, end = tuple(_with_unit(column, by_row.get(column.position)) for column in columns), below[0][0]
        if separator and not any(separator in line for _, line in below):  # As below "# time, x, y".
            separator = None
    return Header(header.names, columns, separator, header.line, end)
