"""The one way that text comes in, whichever editor or system saved it."""

import codecs
import io
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.compression import CutOffError, open_decompressed
from ogm.core.files.damage import Damage
from ogm.core.files.limits import MAX_LINE

#: The first byte and the size of some text in the decompressed file.
Span = tuple[int, int]

#: Bytes that are split into lines at once.
_BLOCK = 1 << 16
# UTF-32 first: its little-endian mark begins with UTF-16's.
_BOMS = {"\ufeff".encode(codec): codec for codec in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")}
# What a spreadsheet writes for a failed formula starts with "#", but is a bad value and no comment.
_COMMENT = re.compile(r"#(?!N/A|NV\b|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!|WERT!)|^\s*(?:```|//|%)")
#: What editors, DOS and interrupted writes leave around a line.
BLANKS = " \t\r\n\0\x1a\ufeff\xa0"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("ogm-windows-1252", _as_windows_1252)


def codec_of(head: bytes) -> tuple[str, int]:
    """The encoding of a text that starts with `head`, and the size of its byte-order mark."""
    for mark, codec in _BOMS.items():
        if head.startswith(mark):
            return codec, len(mark)
    # Our formats are nearly all ASCII, so UTF-16 without a mark has a zero in every other byte.
    even, odd = head[0:64:2], head[1:64:2]
    if odd.count(0) > len(odd) / 2 and 0 not in even:
        return "utf-16-le", 0
    if even.count(0) > len(even) / 2 and odd and 0 not in odd:
        return "utf-16-be", 0
    return "utf-8", 0


def decode(content: bytes, codec: str | None = None) -> str:
    """The text of a file, or of a part of one in `codec`. Bytes that are not UTF-8 read as Windows-1252."""
    codec = codec or codec_of(content)[0]
    return content.decode(codec, "ogm-windows-1252" if codec == "utf-8" else "replace").replace("\ufeff", "")


def split_lines(text: str) -> list[str]:
    """Lines without their ends. Unlike `str.splitlines`, this counts as `lines_with_spans` and editors do."""
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def read_text(path: Path, limit: int) -> str:
    """The whole text of a file of at most `limit` bytes, with line feeds for line ends."""
    if (size := path.stat().st_size) > limit:
        raise RecordingError(f"{path}: has {size:,} bytes, over the limit of {limit:,} for such a file.")
    with path.open("rb") as file:
        text = decode(file.read(size))
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\0\x1a")


def first_lines(path: Path) -> list[str]:
    """The lines at the top of any file, for detecting its format. They end where the text does."""
    with open_decompressed(path) as stream:
        head = stream.read1(1 << 16)
    lines = split_lines(decode(head).lstrip("\0").partition("\0")[0])
    return lines[:-1] if len(head) == 1 << 16 and len(lines) > 1 else lines


def is_code_page(path: Path) -> bool:
    """Whether the top of a file is in a code page, which no file names."""
    with open_decompressed(path) as stream:
        head = stream.read1(1 << 16)
    return codec_of(head)[0] == "utf-8" and "\ufffd" in head[:-3].decode("utf-8", "replace")[:-1]


def blocks_of_lines(
    path: Path, damage: Damage | None = None, *, skip: tuple[int, int] | None = None
) -> Iterator[list[tuple[int, Span, str]]]:
    """The number from 1, place and text of each line of a plain or compressed file, some lines at a time.

    Lines that begin with the first byte of `skip` and lack the second may be left out, which saves decoding them.
    An endless line is refused before it fills the memory. A cut-off archive goes to `damage`, or else is an error.
    """
    number = 0
    try:
        with open_decompressed(path) as stream:
            codec, offset = codec_of(stream.peek(64))
            stream.read(offset)
            for content, edges in _narrow_lines(stream) if codec == "utf-8" else _wide_lines(stream, codec):
                if not len(edges):
                    raise RecordingError(
                        f"{path}, line {number + 1}: is over {MAX_LINE:,} characters long. Is this a text file?"
                    )
                rows = np.arange(len(edges) - 1) if skip is None or codec != "utf-8" else _kept(content, edges, *skip)
                starts, ends = edges[rows], edges[rows + 1]
                text = content.decode() if codec == "utf-8" and content.isascii() else None
                yield [
                    (row, (offset + start, end - start), text[start:end] if text else decode(content[start:end], codec))
                    for row, start, end in zip(
                        (number + 1 + rows).tolist(), starts.tolist(), ends.tolist(), strict=True
                    )
                ]
                number, offset = number + len(edges) - 1, offset + int(edges[-1])
    except CutOffError as error:
        if damage is None or not number:
            raise
        damage.add("archives read as far as they go", f"{str(error).rstrip('.')}, after line {number:,}")


def _narrow_lines(stream: io.BufferedReader) -> Iterator[tuple[bytes, NDArray[np.intp]]]:
    """Pieces of a text, with the edges of the whole lines in each. A line that is too long has no edges."""
    rest = b""
    while content := rest + (more := stream.read1(_BLOCK)):
        codes = np.frombuffer(content, np.uint8)
        is_last = codes == ord("\n")
        if b"\r" in content:
            is_last[:-1] |= (codes[:-1] == ord("\r")) & ~is_last[1:]
        is_last[-1] |= not more
        edges = np.concatenate([[0], is_last.nonzero()[0] + 1])
        if (edges[1] if len(edges) > 1 else len(content)) > MAX_LINE:
            yield content, edges[:0]
        rest = content[edges[-1] :]
        yield content, edges


def _wide_lines(stream: io.BufferedReader, codec: str) -> Iterator[tuple[bytes, NDArray[np.intp]]]:
    with io.TextIOWrapper(stream, codec, "replace", newline="") as text:
        while line := text.readline(MAX_LINE + 1):
            content = line.encode(codec)
            yield content, np.array([0, len(content)] if len(line) <= MAX_LINE else [], np.intp)


def _kept(content: bytes, edges: NDArray[np.intp], initial: int, unless: int) -> NDArray[np.intp]:
    codes = np.frombuffer(content, np.uint8, edges[-1])
    kept = codes[edges[:-1]] != initial
    kept[edges.searchsorted((codes == unless).nonzero()[0], "right") - 1] = True
    return kept.nonzero()[0]


def lines_with_spans(path: Path, damage: Damage | None = None) -> Iterator[tuple[int, Span, str]]:
    """The lines of `blocks_of_lines`, one by one."""
    return chain.from_iterable(blocks_of_lines(path, damage))


def numbered_lines(path: Path, damage: Damage | None = None) -> Iterator[tuple[int, str]]:
    """`lines_with_spans` without the places."""
    return ((number, line) for number, _, line in lines_with_spans(path, damage))


def uncommented(line: str) -> str:
    """A line up to any ``#``, without the blanks around it. One that starts with ``//`` or ``%`` is all comment."""
    line = line.strip(BLANKS)
    if "#" in line or line.startswith(("`", "/", "%")):  # Far quicker than the pattern, on a long line.
        return _COMMENT.split(line, maxsplit=1)[0].rstrip(BLANKS)
    return line


def fields(line: str) -> list[str]:
    """The values on a line of numbers, up to any comment, with decimal commas turned into points.

    Commas are decimal where something else separates the values, and in a line that has no decimal point.

    Examples
    --------
    >>> fields("1.5, 2,3"), fields("1,5;2"), fields("1,5 2 # metres"), fields('"1,5",2')
    (['1.5', '2', '3'], ['1.5', '2'], ['1.5', '2'], ['1.5', '2'])
    """
    line = uncommented(line).replace("\N{MINUS SIGN}", "-")
    if '"' in line:
        line = re.sub(r'"([-+]?\d+),(\d+(?:[eE][-+]?\d+)?)"', r"\1.\2", line).replace('"', "")
    line = line.strip(BLANKS + ",;")
    if ";" in line:
        return [value.strip() for value in line.replace(",", ".").split(";")]
    if "," not in line:
        return line.split()
    if "." in line or len(line.split()) == 1 or re.search(r",\s|\s,", line):
        return [value for part in line.split(",") for value in part.split() or [""]]
    return line.replace(",", ".").split()
