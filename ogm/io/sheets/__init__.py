"""Tables whose columns are known by their names, as people and spreadsheets make them."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from operator import itemgetter
from pathlib import Path

from ogm.core import checks
from ogm.core.errors import OgmError, RecordingError
from ogm.core.files.damage import Damage
from ogm.core.files.text import BLANKS, Span, first_lines, lines_with_spans, numbered_lines, uncommented
from ogm.io.sheets.cells import STATE_DECIMAL, Notation, ambiguity, notation_of
from ogm.io.sheets.header import Header, cells_of, find_header
from ogm.io.sheets.names import Column, parse_column, units_of
from ogm.io.tables import CUT_SHORT, DAMAGED_ROWS, N_USUAL, is_cut_short

#: The kind of finding for what a file leaves open.
ASSUMED = "assumptions made"

_N_SAMPLED = 2000
#: A second column for one of these is an error. Of the others, the first serves.
_UNIQUE = ("x", "y", "z", "pose_x", "pose_y", "pose_z", "qx", "qy", "qz", "qw")

#: The values of the chosen columns, and the sensor's cell.
Row = tuple[list[float], str]


def meanings_of(columns: Mapping[str, str] | None) -> dict[str, str]:
    """The user's names for columns, checked, by the file's names in lower case."""
    if columns is None:
        return {}
    if not isinstance(columns, Mapping) or not all(isinstance(text, str) for pair in columns.items() for text in pair):
        raise OgmError(f'columns must map names in the file to ours, as {{"az": "azimuth_deg"}}, not {columns!r}.')
    for name, meaning in columns.items():
        if meaning and not parse_column(meaning):
            raise OgmError(
                f"columns: {meaning!r}, given for {name!r}, is no name that ogm knows. Examples are time_ms, x, "
                "range_m, azimuth_deg, doppler_raw, rcs, sensor, pose_x and yaw_rad; an empty one leaves a column out."
            )
    return {name.strip().casefold(): meaning for name, meaning in columns.items()}


class Sheet:
    """A file's header, and the reading of its rows. `choose` the columns first."""

    def __init__(self, path: Path, header: Header, *, has_options: bool) -> None:
        self.path, self.header, self._has_options = path, header, has_options
        self.columns: dict[str, Column] = {}
        self._notation = Notation()
        self._n_named = max(position for position, name in enumerate(header.names, 1) if name)
        self._sensor: int | None = None

    @classmethod
    def of(cls, path: Path, meanings: Mapping[str, str] | None = None) -> "Sheet | None":
        """The file as a sheet, if it has a header. `meanings` is None where the user has no way to give them."""
        header = find_header(first_lines(path), meanings or {})
        return cls(path, header, has_options=meanings is not None) if header else None

    def reassign_roles(self, roles: Mapping[str, str]) -> None:
        """Give columns the role that the other columns show them to have."""
        columns = tuple(replace(each, role=roles.get(each.role, each.role)) for each in self.header.columns)
        self.header = replace(self.header, columns=columns)

    def choose(self, roles: Sequence[str], damage: Damage, decimal: str | None = None) -> None:
        """Read those of `roles` that the file has, at least two, in that order. "sensor" is text, and stands apart."""
        self.columns = {role: self._column(role, damage) for role in roles if role in self.header.roles()}
        sensor = self.columns.pop("sensor", None)
        self._sensor = sensor.position if sensor else None
        self._pick = itemgetter(*(column.position for column in self.columns.values()))
        if decimal is not None:
            self._notation = Notation(checks.choice("decimal", decimal, (".", ",")), grouped=True)
            return
        self._notation, ambiguous = notation_of(self._sample())
        if ambiguous:
            remedy = STATE_DECIMAL if self._has_options else "Save the file with decimal points and no other marks"
            if self.header.separator != ";":  # Semicolons are used because the comma is taken.
                raise RecordingError(f"{self.path}: {ambiguity(ambiguous)}, and no other value tells which. {remedy}.")
            damage.add(ASSUMED, f"{self.path}: {ambiguity(ambiguous)}, and is read as the first. {remedy}")

    def remedy(self, column: Column, *names: str) -> str:
        """How to state what a column means."""
        option = f", or pass --column '{column.name}={names[0]}' (columns= in Python)" * self._has_options
        return f"Name it {' or '.join(names)}{option}"

    def row(self, line: str) -> Row | None:
        """The row on a line, if it has one. An error gives the cause, and leaves the place to the caller."""
        if line[:1] not in "#%/`":
            cells = cells_of(line, self.header.separator)
            if len(cells) == len(self.header.names):
                try:
                    if self._notation.decimal == ".":
                        return list(map(float, self._pick(cells))), self._sensor_in(cells)
                    if "." not in line:
                        return [float(cell.replace(",", ".")) for cell in self._pick(cells)], self._sensor_in(cells)
                except ValueError:
                    pass
        if not (bare := uncommented(line)).strip(BLANKS + ',;|"'):
            return None
        try:
            return self._unusual_row(line)
        except RecordingError:
            if "#" not in line:
                raise
            return self._unusual_row(bare)

    def rows(self, damage: Damage, check: Callable[[list[float]], None]) -> Iterator[tuple[int, Span, Row | None]]:
        """Each row with its line and place; None for a damaged one, which is counted. `check` may refuse a row."""
        recent: deque[str] = deque(maxlen=N_USUAL)
        n_valid, first = 0, ""
        for number, span, line in islice(lines_with_spans(self.path, damage), self.header.end, None):
            recent.append(line)
            try:
                if (row := self.row(line)) is None:
                    continue
                if line[-1] not in "\r\n" and is_cut_short(recent):
                    raise RecordingError(CUT_SHORT)
                check(row[0])
                n_valid += 1
            except RecordingError as error:
                row, fault = None, f"{self.path}, line {number}: {error}"
                first = first or fault
                damage.add(DAMAGED_ROWS, fault)
            yield number, span, row
        if not n_valid:
            raise RecordingError(
                f"{first}. No row is valid." if first else f"{self.path}: has no rows below its names."
            )

    def _unusual_row(self, line: str) -> Row | None:
        cells, names = cells_of(line, self.header.separator), self.header.names
        if len(cells) < self._n_named or any(cell.strip(BLANKS) for cell in cells[len(names) :]):
            hint = ". If commas are decimal, separate the values with semicolons"
            hinted = len(cells) > len(names) and self.header.separator == ","
            raise RecordingError(f"has {len(cells)} values where {self._n_named} are named{hint * hinted}")
        if all(cells[each.position].strip(BLANKS) == each.name for each in self.columns.values()):
            return None  # Files were joined, each with its header.
        values = []
        for role, column in self.columns.items():
            try:
                values.append(
                    (self._notation.time if role == "time" else self._notation.number)(cells[column.position])
                )
            except RecordingError as error:
                raise RecordingError(f"in column {column.name!r}, {error}") from None
        return values, self._sensor_in(cells)

    def _sensor_in(self, cells: list[str]) -> str:
        return "" if self._sensor is None else cells[self._sensor]

    def _column(self, role: str, damage: Damage) -> Column:
        found = [column for column in self.header.columns if column.role == role]
        column, *others = [each for each in found if "compensated" in each.tags] or found
        place = f"{self.path}, line {self.header.line}"
        if others and role != "intensity":
            both = f"{place}: both {column.name!r} and {others[0].name!r} name the {role.replace('_', ' ')}"
            remedy = "Rename one" + f", or leave it out with --column '{others[0].name}='" * self._has_options
            if role in _UNIQUE:
                raise RecordingError(f"{both}. {remedy}. The pose's columns are pose_x, pose_y and yaw.")
            damage.add(ASSUMED, f"{both}, and the first is read. {remedy}")
        if column.factor is not None and math.isnan(column.factor):
            raise RecordingError(f"{place}: the unit of {column.name!r} is none of {units_of(role)}.")
        return column

    def _sample(self) -> Iterator[str]:
        lines = islice(numbered_lines(self.path, Damage(self.path)), self.header.end, self.header.end + _N_SAMPLED)
        for _, line in lines:
            # A decimal point needs no evidence, so only commas matter.
            with suppress(RecordingError, IndexError):
                if uncommented(line) and "," in "".join(cells := self._pick(cells_of(line, self.header.separator))):
                    yield from cells
