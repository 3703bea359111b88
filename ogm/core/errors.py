"""Our errors and warnings. Each message names the cause and, where there is one, the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class OgmError(ValueError):
    """Bad input: a file, a scan or a parameter that ``ogm`` cannot use."""


class RecordingError(OgmError):
    """A recording cannot be read. The message names the file and the place in it."""


class MapFileError(OgmError):
    """A map file cannot be read or written."""


class ModelFileError(OgmError):
    """A model or a checkpoint cannot be read or written."""


class MapTooLargeError(OgmError):
    """A map would exceed the size limit. Raised before its memory is allocated."""


class OgmWarning(UserWarning):
    """Input was used, but part of it was skipped or may not mean what its author intended."""


@contextmanager
def about(source: Path | str) -> Iterator[None]:
    """Name the file in those of our errors that know only a scan's number."""
    try:
        yield
    except OgmError as error:
        if Path(source).name in str(error):
            raise
        raise type(error)(f"{source}: {error}") from error
