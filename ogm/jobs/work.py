"""The folder in which a job keeps what it has done, so that the same job can go on from there."""

import logging
import pickle
import secrets
import shutil
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from ogm.core.errors import MapFileError
from ogm.core.files import atomic
from ogm.core.files.digest import code_digest, digest, files_digest
from ogm.maps.formats.save import as_path

_MARK = "ogm-job.txt"
_log = logging.getLogger(__name__)


class WorkDir:
    """A context that clears the folder away when the job ends well, or has left nothing to go on from.

    The folder is made only when it is first needed, so a short job pays nothing for it.
    """

    def __init__(self, output: Path, settings: Any, sources: Sequence[Any]) -> None:
        self.folder = as_path(output).absolute().with_name(f"{output.name}.partial")
        # Now, since objects may fill caches once they are used.
        self._settings = _digest(settings, [(str(source.name), source.settings) for source in sources])
        self._inputs = [source.name for source in sources]
        self._inputs += [each for source in sources for each in _paths_in(source.settings)]

    def __enter__(self) -> None:
        if self.folder.exists() and not (self.folder / _MARK).is_file():
            try:
                self.folder.rmdir()
            except OSError:
                raise MapFileError(f"{self.folder} is needed for this job's work, but holds something else.") from None
        if self.folder.exists():
            if (self.folder / _MARK).read_bytes() == self._identity:
                _log.info("Going on from %s.", self.folder)
            else:
                _log.info("Starting anew: %s is from other recordings or settings.", self.folder)
                shutil.rmtree(self.folder)

    def __exit__(self, kind: Any, *_: Any) -> None:
        if kind is None or not [*self.folder.glob("*/zarr.json"), *self.folder.glob("*/.ogm-commit")]:
            shutil.rmtree(self.folder, ignore_errors=True)

    def place(self, name: str) -> Path:
        """Where to keep a store of this name."""
        if not self.folder.exists():
            identity = self._identity
            with suppress(OSError):  # Writing the mark says why.
                self.folder.mkdir()
            atomic.write_files({self.folder / _MARK: lambda stream: stream.write(identity)}, MapFileError)
        return self.folder / f"{name}.zarr"

    @cached_property
    def _identity(self) -> bytes:
        return digest(
            self._settings, code_digest(), [files_digest(each, self.folder) for each in self._inputs]
        ).encode()


def _paths_in(settings: Any) -> list[Any]:
    """The further files that reading options name."""
    return [settings[name] for name in ("poses", "extrinsics") if isinstance(settings, dict) and settings.get(name)]


def _digest(*settings: Any) -> str:
    try:
        return digest(*settings)
    except (pickle.PicklingError, AttributeError, TypeError, RecursionError):  # Nothing shows that it is the same job.
        return secrets.token_hex(32)
