"""A folder of files that changes all at once, however the process ends.

New files gather in a hidden *draft* folder inside it. One rename makes that the *commit* folder, from which they are
then moved into place. Readers look there first, so they see the new state even if the moving was cut short, and the
next writer finishes it.
"""

import os
import secrets
import shutil
import weakref
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

from ogm.core.errors import MapFileError

#: The file that describes all others. It is moved last.
ROOT = "zarr.json"
_COMMIT, _DRAFT = ".ogm-commit", ".ogm-draft-"


def has_content(folder: Path) -> bool:
    """Whether a state was ever committed to `folder`."""
    return _stamp(folder) is not None


def is_vacant(folder: Path) -> bool:
    """Whether there is nothing at `folder` but what a killed writer left."""
    return not folder.exists() or (folder.is_dir() and all(each.name.startswith(_DRAFT) for each in folder.iterdir()))


class Journal:
    """The state of `folder` at opening, with the changes made since. A pickled copy adds to the same draft."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._draft = folder / f"{_DRAFT}{secrets.token_hex(8)}"
        self._opened = _stamp(folder)
        # Only the one that was opened clears up: neither a pickled copy nor a forked child does.
        weakref.finalize(self, _discard, self._draft, not folder.exists(), os.getpid())

    def read(self, name: str, limit: int) -> bytes:
        """The content of a file of at most `limit` bytes."""
        for place in (self._draft, self.folder / _COMMIT, self.folder):
            with suppress(FileNotFoundError):
                if (size := (place / name).stat().st_size) > limit or not (place / name).is_file():
                    raise MapFileError(f"{self.folder} is damaged: {name} has {size:,} bytes (limit {limit:,}).")
                content = (place / name).read_bytes()
                self._check_unchanged()
                return content
        self._check_unchanged()
        raise MapFileError(f"{self.folder} is damaged: it lacks {name}. Was it copied in part?")

    def write(self, name: str, content: bytes) -> None:
        """Put a file into the draft."""
        path = self._draft / name
        path.parent.mkdir(parents=True, exist_ok=True)
        # A worker that was given up for lost may still be writing the same file.
        part = path.with_name(f".{secrets.token_hex(8)}")
        try:
            part.write_bytes(content)
            part.replace(path)
        finally:
            part.unlink(missing_ok=True)

    def commit(self, is_stale: Callable[[str], bool] | None = None) -> None:
        """Make the draft, which must hold `ROOT`, the folder's state. Then remove the files that are stale."""
        self._check_unchanged()
        self._move_into_place()
        for name in _names_under(self._draft):
            self._target(name)
            with (self._draft / name).open("r+b") as file:
                os.fsync(file.fileno())
        self._draft.rename(self.folder / _COMMIT)
        self._opened = _stamp(self.folder)
        self._move_into_place()
        for other in self.folder.glob(f"{_DRAFT}*"):  # They changed a state that is gone.
            shutil.rmtree(other, ignore_errors=True)
        for name in filter(is_stale, _names_under(self.folder)) if is_stale else ():
            (self.folder / name).unlink()

    def _move_into_place(self) -> None:
        commit = self._target(f"{_COMMIT}/{ROOT}").parent
        if commit.is_dir():
            for name in sorted(_names_under(commit), key=ROOT.__eq__):
                target = self._target(name)
                target.parent.mkdir(parents=True, exist_ok=True)
                (commit / name).replace(target)
            shutil.rmtree(commit)

    def _target(self, name: str) -> Path:
        target = self.folder / name
        if target.parent.resolve() != (self.folder.resolve() / name).parent:
            raise MapFileError(f"Cannot write {self.folder}: the way to {name} has a link in it. Choose another name.")
        return target

    def _check_unchanged(self) -> None:
        if _stamp(self.folder) != self._opened:
            raise MapFileError(f"{self.folder} has changed since it was opened. Load it again.")


def _stamp(folder: Path) -> tuple[int, int, int] | None:
    """What tells one state from another. A rename keeps it."""
    for place in (folder / _COMMIT, folder):
        with suppress(FileNotFoundError, NotADirectoryError):
            status = (place / ROOT).stat()
            return status.st_ino, status.st_mtime_ns, status.st_size
    return None


def _names_under(folder: Path) -> Iterator[str]:
    """The files that are not hidden. Links to folders are not followed."""
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith(".")]
        yield from (Path(parent, name).relative_to(folder).as_posix() for name in files if not name.startswith("."))


def _discard(draft: Path, made_folder: bool, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(draft, ignore_errors=True)
        if made_folder:
            with suppress(OSError):  # It is not empty.
                draft.parent.rmdir()
