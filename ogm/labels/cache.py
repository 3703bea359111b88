"""Labels on disk, under keys that change with all that the labels were made from."""

import io
import os
import secrets
import sys
import warnings
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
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
        # Not core.files.atomic, whose sync takes longer than making a label: zlib's checksum exposes a torn file.
        temp_file = path.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            temp_file.write_bytes(zlib.compress(stream.getbuffer(), 1))
            temp_file.replace(path)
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
                temp_file.unlink()
