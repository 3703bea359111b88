"""Hashes of objects, files and code, which tell whether a stored result is still up to date."""

import hashlib
import inspect
import os
import pickle
import secrets
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import Any


def digest(*objects: Any) -> str:
    """A hash of the content of anything that can be pickled. Anything else raises what `pickle` raises."""
    summary = hashlib.sha256()
    _StablePickler(SimpleNamespace(write=summary.update), protocol=5).dump(objects)
    return summary.hexdigest()[:32]


def files_digest(source: Path | str, skip: Path) -> str:
    """A hash of the size and modification time of a file, or of all files in a folder but those under `skip`."""
    if not os.path.exists(source):  # noqa: PTH110 (Path.exists raises for a description that is too long for a name)
        return ""
    summary = hashlib.sha256()
    for name, status in _files(Path(source).resolve(), {skip.resolve()}):
        summary.update(repr((name, status.st_size, status.st_mtime_ns)).encode())
    return summary.hexdigest()


def code_digest(*objects: Any) -> str:
    """A hash of our own code and that of the objects' classes, since new code may give other results."""
    sources = []
    for kind in map(type, objects):
        if not kind.__module__.startswith("ogm."):
            try:
                sources.append(inspect.getsource(kind))
            except (OSError, TypeError):  # Typed in at a prompt: trusted for as long as this class lives.
                sources.append(_token_of(kind))
    return digest(_own_code(), sources)


class _StablePickler(pickle.Pickler):
    """Pickles to the same bytes in every process, which tensors and sets otherwise do not."""

    def persistent_id(self, obj: Any) -> Any:
        if isinstance(obj, set | frozenset):
            return sorted(map(digest, obj))
        is_tensor = type(obj).__module__.startswith("torch") and hasattr(obj, "detach")
        return obj.detach().cpu().numpy() if is_tensor else None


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
    package = Path(__file__).parents[2]
    files = sorted(package.rglob("*.py"))
    return digest([file.read_bytes() for file in files if file.relative_to(package).parts[0] not in ("cli", "deep")])


@cache
def _token_of(kind: type) -> str:
    return secrets.token_hex(16)
