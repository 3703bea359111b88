"""Writing files all or nothing."""

import os
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple

from ogm.core.errors import OgmError

#: Puts a file's content into an open binary stream.
Writer = Callable[[IO[bytes]], object]


class Link(NamedTuple):
    """Of a file that names another beside it: that one, and what writes this one for any name of it."""

    target: Path
    writer_for: Callable[[str], Writer]


def check_writable(path: Path, error: type[OgmError] = OgmError) -> None:
    """Raise `error` if `write_files` can be seen to fail for `path`, so that long work need not start."""
    with _wrap_errors(path, error):
        target = real_path(path)
        if not target.parent.is_dir():
            raise error(f"Cannot write {path}: there is no folder {target.parent}. Create it first.")
        if target.exists() and not target.is_file():
            raise error(f"Cannot write {path}: it is a {'folder' if target.is_dir() else 'device or pipe'}.")
        if target.exists() and not os.access(target, os.W_OK):
            raise error(f"Cannot write {path}: the file is read-only. Choose another name.")
        if not os.access(target.parent, os.W_OK | os.X_OK):
            raise error(f"Cannot write {path}: the folder {target.parent} is read-only. Choose another.")


def write_files(
    writers: Mapping[Path, Writer], error: type[OgmError] = OgmError, links: Mapping[Path, Link] | None = None
) -> None:
    """Write every file or, on any exception, leave all of them as they were.

    Each is written and synced under a temporary name beside its target; only then are they renamed, in
    order. A replaced file keeps its permissions, and a symbolic link is followed. A failure of the system,
    such as a full disk, is raised as `error`.

    Two renames are not one. So an existing file in `links` is first replaced by one that names a temporary copy of
    its new target. Whenever the process is killed, the file and the one that it names belong together.
    """
    for path in writers:
        check_writable(path, error)
    temps = {path: _temp_name(path) for path in writers}
    interim: list[tuple[Path, Path]] = []
    copies: list[Path] = []
    try:
        for path, write in writers.items():
            with _wrap_errors(path, error):
                _write_temp(temps[path], write, path)
        for path, link in (links or {}).items():
            if path.exists():
                copies.append(link.target.with_name(_temp_name(path).stem + link.target.suffix))
                interim.append((path, _temp_name(path)))
                with _wrap_errors(path, error):
                    _back_up(temps[link.target], copies[-1])
                    _write_temp(interim[-1][1], link.writer_for(copies[-1].name), path)
        _put_in_place([*interim, *temps.items()], error)
    finally:
        for temp in (*temps.values(), *(temp for _, temp in interim), *copies):
            _remove(temp)


def real_path(path: Path) -> Path:
    """The file that writing to `path` changes."""
    return Path(os.path.realpath(path))


def _write_temp(temp: Path, write: Writer, path: Path) -> None:
    # Not tempfile, whose files only their owner may read.
    with temp.open("xb") as stream:
        with suppress(OSError):  # No earlier file, or a file system without permissions.
            shutil.copymode(path, temp)
        write(stream)
        stream.flush()
        os.fsync(stream.fileno())


def _put_in_place(steps: list[tuple[Path, Path]], error: type[OgmError]) -> None:
    """Rename each temporary file to its path, in order."""
    backups: dict[Path, Path] = {}
    started = []
    try:
        for path in dict(steps):
            if len(steps) > 1 and path.exists():
                backups[path] = _temp_name(path)
                with _wrap_errors(path, error):
                    _back_up(real_path(path), backups[path])
        for path, temp in steps:
            started.append((path, temp))
            with _wrap_errors(path, error):
                temp.replace(real_path(path))
    except BaseException:
        for path in reversed(dict.fromkeys(path for path, temp in started if len(steps) > 1 and not temp.exists())):
            _undo(real_path(path), backups.pop(path, None))
        raise
    finally:
        for backup in backups.values():
            _remove(backup)


def _back_up(target: Path, backup: Path) -> None:
    try:
        backup.hardlink_to(target)
    except OSError:  # FAT and some network file systems have no hard links.
        shutil.copy2(target, backup)


def _undo(target: Path, backup: Path | None) -> None:
    """If this fails too, the backup stays: it is the only copy of the earlier file."""
    with suppress(OSError):
        if backup is None:
            target.unlink()
        else:
            backup.replace(target)


def _temp_name(path: Path) -> Path:
    return real_path(path).with_name(f".ogm-{secrets.token_hex(8)}.tmp")


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()


@contextmanager
def _wrap_errors(path: Path, error: type[OgmError]) -> Iterator[None]:
    try:
        yield
    except OSError as cause:
        raise error(f"Cannot write {path}: {cause.strerror or cause}.") from cause
