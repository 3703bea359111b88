"""Labels on disk, under keys that change with all that the labels were made from."""

from __future__ import annotations

import hashlib
import inspect
import io
import os
import pickle
import secrets
import sys
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import OgmError, OgmWarning

Arrays = tuple[NDArray[Any], ...]


def cache_folder(choice: Any) -> Path | None:
    """The folder that a ``cache=`` argument stands for, or None for no cache."""
    if choice is False or choice is None:
        return None
    if isinstance(choice, str | os.PathLike):
        return Path(choice).expanduser().absolute()
    if choice is not True:
        raise OgmError(f"cache must be True, False or a folder, not {choice!r}.")
    if moved := os.environ.get("OGM_CACHE"):
        return Path(moved).expanduser().absolute() / "labels"
    usual = {"darwin": "~/Library/Caches", "win32": os.environ.get("LOCALAPPDATA")}.get(sys.platform)
    # Not Path.expanduser, which raises where a container's user has no home.
    home = Path(os.path.expanduser(os.environ.get("XDG_CACHE_HOME") or usual or "~/.cache"))  # noqa: PTH111
    return home / "ogm" / "labels" if home.is_absolute() else None


def digest(*things: Any) -> str:
    """A name for the content of anything that can be pickled."""
    summary = hashlib.sha256()
    pickle.Pickler(SimpleNamespace(write=summary.update), protocol=5).dump(things)
    return summary.hexdigest()[:32]


def files_digest(source: Path | str, cache: Path) -> str:
    """A name for the sizes and times of change of a file, or of all files in a folder but those of the cache."""
    if not os.path.exists(source):  # noqa: PTH110 (Path.exists raises for a description that is too long for a name)
        return ""
    summary = hashlib.sha256()
    for name, status in _files(Path(source).resolve(), {cache.resolve()}):
        summary.update(repr((name, status.st_size, status.st_mtime_ns)).encode())
    return summary.hexdigest()


def code_digest(*objects: Any) -> str:
    """A name for our own code and that of the objects' classes, since new code may make other labels."""
    sources = []
    for kind in map(type, objects):
        if not kind.__module__.startswith("ogm."):
            try:
                sources.append(inspect.getsource(kind))
            except (OSError, TypeError):  # Typed in at a prompt: trusted for as long as this class lives.
                sources.append(_token_of(kind))
    return digest(_own_code(), sources)


class Store:
    """Arrays in the files of one folder, which processes may share. With no folder, nothing is kept."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder
        self._writable = True

    def get(self, name: str, make: Callable[[], Arrays]) -> Arrays:
        """The arrays kept under `name`. If there are none, or they are damaged, those of `make`, which are kept."""
        if self.folder is None:
            return make()
        with suppress(OSError, zlib.error):
            content = zlib.decompress((self.folder / name).read_bytes())
            stream, arrays = io.BytesIO(content), []
            while stream.tell() < len(content):
                arrays.append(np.load(stream, allow_pickle=False))
            return tuple(arrays)
        made = make()
        if self._writable:
            self._put(self.folder / name, made)
        return made

    def _put(self, path: Path, arrays: Arrays) -> None:
        stream = io.BytesIO()
        for array in arrays:
            np.save(stream, array, allow_pickle=False)
        # Not core.atomic, whose sync takes longer than making a label: zlib's checksum exposes a torn file.
        draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(zlib.compress(stream.getbuffer(), 1))
            draft.replace(path)
        except OSError as error:
            self._writable = False
            warnings.warn(
                f"Labels cannot be cached in {path.parent.parent} ({error.strerror or error}), so each is made anew "
                "on every use. Choose another folder with cache= or OGM_CACHE.",
                OgmWarning,
                stacklevel=2,
            )
        finally:
            with suppress(OSError):
                draft.unlink()


def _files(path: Path, seen: set[Path]) -> Iterator[tuple[str, os.stat_result]]:
    if not path.is_dir():
        with suppress(OSError):  # A dangling link.
            yield str(path), path.stat()
    elif (real := path.resolve()) not in seen:
        seen.add(real)
        for child in sorted(path.iterdir()) if os.access(path, os.R_OK | os.X_OK) else ():
            yield from _files(child, seen)


@cache
def _own_code() -> str:
    package = Path(__file__).parents[1]
    files = sorted(package.rglob("*.py"))
    return digest([file.read_bytes() for file in files if file.relative_to(package).parts[0] not in ("cli", "deep")])


@cache
def _token_of(kind: type) -> str:
    return secrets.token_hex(16)
