"""The one way that text comes in, whichever editor or system saved it."""

import codecs
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ogm.core.errors import RecordingError

#: Characters. A scan of 100,000 beams still fits.
MAX_LINE = 1 << 20

# UTF-32 first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What a spreadsheet writes for a failed formula starts with "#", but is a bad value and no comment.
_COMMENT = re.compile(r"#(?!N/A|NV\b|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!|WERT!)")


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("ogm-windows-1252", _as_windows_1252)


def encoding_of(head: bytes) -> str:
    """The encoding of a text that starts with `head`."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Our formats are nearly all ASCII, so UTF-16 without a mark has a zero in every other byte.
    even, odd = head[0:64:2], head[1:64:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le"
    if even.count(0) > len(even) / 2 and odd and 0 not in odd:
        return "utf-16-be"
    return "utf-8-sig"


def decoded(stream: IO[bytes]) -> io.TextIOWrapper:
    """Text from a seekable binary stream, with any line ends. Bytes that are not UTF-8 read as Windows-1252."""
    encoding = encoding_of(stream.read(64))
    stream.seek(0)
    return io.TextIOWrapper(stream, encoding=encoding, errors="ogm-windows-1252")


def read_text(path: Path) -> str:
    """The whole text of a small file."""
    with decoded(path.open("rb")) as text:
        return text.read()


def numbered_lines(text: IO[str], path: Path) -> Iterator[tuple[int, str]]:
    """Each line with its number from 1. An endless line is refused before it fills the memory."""
    for number, line in enumerate(iter(lambda: text.readline(MAX_LINE + 1), ""), 1):
        if len(line) > MAX_LINE:
            raise RecordingError(f"{path}, line {number}: is over {MAX_LINE:,} characters long. Is this a text file?")
        yield number, line


def fields(line: str) -> list[str]:
    """The values on a line of numbers, up to any ``#``, with decimal commas turned into points.

    Commas are decimal where something else parts the values, and in a line that has no decimal point.

    Examples
    --------
    >>> fields("1.5, 2,3"), fields("1,5;2"), fields("1,5 2 # metres")
    (['1.5', '2', '3'], ['1.5', '2'], ['1.5', '2'])
    """
    line = (
        _COMMENT.split(line, maxsplit=1)[0]
        .replace('"', "")
        .replace("\N{MINUS SIGN}", "-")
        .strip(" \t\r\n,;\0\x1a\ufeff")
    )
    if ";" in line:
        return [value.strip() for value in line.replace(",", ".").split(";")]
    if "," not in line:
        return line.split()
    if "." in line or len(line.split()) == 1 or re.search(r",\s|\s,", line):
        return re.split(r"\s*,\s*|\s+", line)
    return line.replace(",", ".").split()
