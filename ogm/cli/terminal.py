"""Words on the screen. Results go to standard output; progress and remarks show only on a terminal."""

import logging
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar

import typer

from ogm.core.errors import OgmError, OgmWarning

T = TypeVar("T")


def printable(text: object) -> str:
    """Text from a file, with its control characters spelled out, so that it cannot drive the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in str(text))


def result(text: str) -> None:
    """Print what was asked for."""
    _write(sys.stdout, text)


def remark(text: str) -> None:
    """Tell someone who is watching; stay silent in a pipe."""
    if sys.stderr.isatty():
        _write(sys.stderr, text)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print aligned columns, never cut or wrapped, so that names can be copied."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        result("  ".join(cell.ljust(width) for cell, width in zip(line, widths, strict=True)).rstrip())


def progress(items: Iterable[T], description: str, total: int | None = None) -> Iterable[T]:
    """The items, with a progress bar on a terminal."""
    if not sys.stderr.isatty():
        return items
    from rich.console import Console
    from rich.progress import track

    return track(items, description, total=total, console=Console(stderr=True), transient=True)


@contextmanager
def remarks_of(name: str) -> Iterator[None]:
    """Show what a part of the library logs as remarks."""

    class Remarks(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            remark(record.getMessage())

    log, handler = logging.getLogger(name), Remarks()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextmanager
def plain_warnings() -> Iterator[None]:
    """Show warnings as one line each, without the source code that raised them."""

    def show(message: Any, *_: Any, **__: Any) -> None:
        _write(sys.stderr, f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("default", OgmWarning)
        warnings.showwarning = show
        yield


def explain(error: Exception) -> int:
    """Say what went wrong and return the exit code. A fault of our own keeps its traceback."""
    if isinstance(error, typer.Abort):
        return 130
    if hasattr(error, "format_message"):  # Bad usage. Which package defines its class depends on Typer's version.
        command = getattr(getattr(error, "ctx", None), "command_path", "ogm")
        _write(sys.stderr, f"error: {error.format_message()}\nSee '{command} --help'.")
        return 2
    if isinstance(error, MemoryError):
        _write(sys.stderr, "error: out of memory. Use a coarser --resolution, or limit --max-range.")
    elif isinstance(error, OgmError | OSError) or (isinstance(error, ImportError) and error.name == "ogm.deep"):
        _write(sys.stderr, f"error: {error}")
    else:
        raise error
    return 1


def _write(stream: Any, text: str) -> None:
    encoding = stream.encoding or "utf-8"
    stream.write(printable(text).encode(encoding, "backslashreplace").decode(encoding) + "\n")
