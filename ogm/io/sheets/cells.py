"""Numbers and times as spreadsheets write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime

from ogm.core.errors import RecordingError
from ogm.core.files.text import BLANKS

STATE_DECIMAL = "Say which with --decimal , or --decimal . (decimal= in Python)"

_MISSING = {"", "-", "na", "n/a", "#n/a", "#nv", "null", "none"}
#: 1,234 and 1.234, each of which is two numbers.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
#: Negative numbers in a spreadsheet's accounting formats: (2.5) and 2.5-.
_ACCOUNTING_NEGATIVE = re.compile(r"\((\d[\d., ]*)\)|(\d[\d., ]*)-")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}(?P<group>[., '\u2019])\d{3}(?:(?P=group)\d{3})*(?:(?!(?P=group))[.,]\d*)?")


@dataclass(frozen=True)
class Notation:
    """How one file writes its numbers."""

    decimal: str = "."
    #: Whether the other mark is known to separate thousands.
    grouped: bool = False

    def number(self, cell: str) -> float:
        """The value of a cell; NaN for an empty one. An error gives the cause, and leaves the place to the caller."""
        text = _plain(cell)
        if text.lower() in _MISSING:
            return math.nan
        if _AMBIGUOUS.fullmatch(text):
            if self.decimal not in text:
                if not self.grouped:
                    raise RecordingError(f"{ambiguity(text)}. {STATE_DECIMAL}")
                text = re.sub("[.,]", "", text)
        elif found := _GROUPED.fullmatch(text):
            text = text.replace(found["group"], "")
        try:
            return float(text.replace(",", "."))
        except ValueError:
            raise RecordingError(f"{cell.strip()[:40]!r} is not a number") from None

    def time(self, cell: str) -> float:
        """As `number`, but an ISO 8601 date (UTC unless it says otherwise) or a time of day gives its seconds."""
        if ":" not in cell:
            return self.number(cell)
        text = _plain(cell)
        if found := re.fullmatch(r"(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)", text):
            return int(found[1]) * 3600 + int(found[2]) * 60 + float(found[3].replace(",", "."))
        with suppress(ValueError):
            moment = datetime.fromisoformat(text)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        raise RecordingError(f"{text[:40]!r} is not a time. Write seconds, or a date as 2024-01-31 12:00:00.25")


def notation_of(cells: Iterable[str]) -> tuple[Notation, str | None]:
    """The notation that a sample shows, and a cell such as 1,234 if nothing in the sample tells what that means."""
    decimals, grouping, ambiguous = set(), set(), None
    for text in map(_plain, cells):
        if _AMBIGUOUS.fullmatch(text):
            ambiguous = ambiguous or (text if "," in text else None)
        elif found := _GROUPED.fullmatch(text):
            grouping.add(found["group"])
            decimals |= {*re.findall("[.,]", text)} - {found["group"]}
        elif found := re.fullmatch(r"[-+]?\d*([.,])\d+(?:[eE][-+]?\d+)?", text):
            decimals.add(found[1])
    if "," in grouping:
        return Notation(".", grouped=True), None
    if "," in decimals or "." in grouping:
        return Notation(",", grouped="." in grouping), None
    return Notation("," if ambiguous else "."), ambiguous


def ambiguity(text: str) -> str:
    return f"{text!r} may be {text.replace(',', '.')} or {re.sub('[.,]', '', text)}"


def _plain(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-").strip(BLANKS)
    found = _ACCOUNTING_NEGATIVE.fullmatch(text)
    return f"-{found[1] or found[2]}" if found else text
