"""JSON files of data sets, with errors that name the file."""

import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ogm.core.errors import RecordingError
from ogm.core.files.limits import MAX_JSON_BYTES
from ogm.core.files.text import read_text


def read_json(file: Path, each: Callable[[dict[str, Any]], Any] | None = None) -> Any:
    """The file's content. `each` replaces every object as it is parsed, which keeps a large table small."""
    try:
        with expecting_schema(file, "the data set's own"):
            return json.loads(read_text(file, MAX_JSON_BYTES), object_hook=each)
    except OSError as error:
        raise RecordingError(f"{file}: cannot be read: {error.strerror}.") from error


@contextmanager
def expecting_schema(file: Path, what: str) -> Iterator[None]:
    """Within this, a missing key or a value of the wrong kind is the fault of `file`."""
    try:
        yield
    except RecordingError:
        raise
    except json.JSONDecodeError as error:
        raise RecordingError(f"{file}, line {error.lineno}: is not valid JSON: {error.msg}. Is it cut off?") from error
    except KeyError as error:
        raise RecordingError(f"{file}: lacks the field or token {error}, so it is not {what}.") from error
    except (TypeError, ValueError, IndexError, AttributeError, OverflowError, RecursionError) as error:
        raise RecordingError(f"{file}: is not laid out as {what}: {error}") from error
