"""The folder in which a job keeps what it has done, so that the same job can go on from there."""

from __future__ import annotations

import hashlib
import logging
import os
import pickle
import secrets
import shutil
from collections.abc import Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from ogm.core.errors import MapFileError
from ogm.core.files import atomic

_MARK = "ogm-job.txt"
_log = logging.getLogger(__name__)


class Work:
    """A context that clears the folder away when the job ends well, or has left nothing to go on from.

    The folder is made only when it is first needed, so a short job pays nothing for it.
    """

    def __init__(self, output: Path, settings: Any, sources: Sequence[Any]) -> None:
        self.folder = Path(os.path.expanduser(output)).absolute()  # noqa: PTH111
        self.folder = self.folder.with_name(f"{output.name}.partial")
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
        if kind is None or not any(self.folder.glob("*/zarr.json")) + any(self.folder.glob("*/.ogm-commit")):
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
        from ogm.labels.cache import code_digest, files_digest

        return _digest(
            self._settings, code_digest(), [files_digest(each, self.folder) for each in self._inputs]
        ).encode()


def _paths_in(settings: Any) -> list[Any]:
    """The further files that reading options name."""
    return [settings[name] for name in ("poses", "extrinsics") if isinstance(settings, dict) and settings.get(name)]


class _Stable(pickle.Pickler):
    """Pickles to the same bytes in every process, which tensors and sets do not."""

    def persistent_id(self, thing: Any) -> Any:
        if isinstance(thing, set | frozenset):
            return sorted(map(repr, thing))
        return (
            thing.detach().cpu().numpy()
            if type(thing).__module__.startswith("torch") and hasattr(thing, "detach")
            else None
        )


def _digest(*things: Any) -> str:
    summary = hashlib.sha256()
    try:
        _Stable(SimpleNamespace(write=summary.update), protocol=5).dump(things)
    except (pickle.PicklingError, AttributeError, TypeError):  # Nothing shows that it is the same job again.
        return secrets.token_hex(32)
    return summary.hexdigest()
