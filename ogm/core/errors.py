"""Our errors and warnings. Each message names the cause and, where there is one, the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class OgmError(ValueError):
    """Bad input: a file, a scan or a parameter that ``ogm`` cannot use.

    Examples
    --------
    >>> issubclass(RecordingError, OgmError), issubclass(OgmError, ValueError)
    (True, True)
    """


class RecordingError(OgmError):
    """A recording cannot be read. The message names the file and the place in it.

    Examples
    --------
    >>> import ogm
    >>> try:
    ...     ogm.read_scans("no-such.bag")
    ... except RecordingError as error:
    ...     print("no-such" in str(error))
    True
    """


class MapFileError(OgmError):
    """A map file cannot be read or written.

    Examples
    --------
    >>> import ogm
    >>> try:
    ...     ogm.load_map("no-such.npz")
    ... except MapFileError as error:
    ...     print("no-such" in str(error))
    True
    """


class ModelFileError(OgmError):
    """A model or a checkpoint cannot be read or written.

    Examples
    --------
    >>> import ogm
    >>> try:
    ...     ogm.DeepISM.load("no-such.safetensors")
    ... except ModelFileError as error:
    ...     print("no-such" in str(error))
    True
    """


class MapTooLargeError(OgmError):
    """A map would exceed the size limit. Raised before its memory is allocated.

    Examples
    --------
    >>> from ogm import LogOddsBayesFilter, Scan
    >>> try:
    ...     LogOddsBayesFilter().map([Scan([[1e6, 1e6]])])
    ... except MapTooLargeError:
    ...     print("A stray return.")
    A stray return.
    """


class OgmWarning(UserWarning):
    """Input was used, but part of it was skipped or may not mean what its author intended.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=OgmWarning):
    ...     pass  # Here it is raised as an error.
    """


@contextmanager
def prefix_errors(source: Path | str) -> Iterator[None]:
    """Name the file in those of our errors that know only a scan's number."""
    try:
        yield
    except OgmError as error:
        if Path(source).name in str(error):
            raise
        raise type(error)(f"{source}: {error}") from error
