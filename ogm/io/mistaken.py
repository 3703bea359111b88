"""Files that people take for a recording, and what to do with each."""

import os
import re
import zipfile
from contextlib import suppress
from itertools import islice
from pathlib import Path

from ogm.core.errors import RecordingError
from ogm.core.files.compression import open_decompressed

#: What Git leaves in place of a large file, and how to get the file itself.
_POINTERS = {
    b"version https://git-lfs.github.com/spec/": ("a Git LFS pointer", "git lfs pull"),
    b"/annex/objects/": ("a git-annex pointer", "git annex get"),
}
_MAX_POINTER_BYTES, _MAX_FILES = 1024, 2000
_ARCHIVES = (b"7z\xbc\xaf", b"Rar!")
ARCHIVE = "is an archive. Extract it, and give the recording in it."
_SAVED_MAP = (
    "is a saved map, not a recording. To convert or draw it, run 'ogm export {} -o map.png' (load_map in Python)."
)


def refuse_pointer(file: Path) -> None:
    """Raise if a file only stands for one that was not fetched."""
    if advice := _on_pointer(file):
        raise RecordingError(f"{file}: {advice}")


def pointer_within(path: Path) -> str | None:
    """A sentence on the first pointer in a recording's folder, if there is one near its top."""
    folder = path.parent if path.name == "metadata.yaml" else path
    files = (
        Path(place, name)
        for place, _, names in os.walk(folder)
        if ".git" not in Path(place).parts
        for name in sorted(names)
    )
    found = ((file, _on_pointer(file)) for file in islice(files, _MAX_FILES))
    return next((f"{file.relative_to(folder)}: {advice}" for file, advice in found if advice), None)


def what_it_is(path: Path) -> str | None:
    """What is at a path that could not be read, with the remedy; None if that is not known either."""
    with suppress(OSError, RecordingError, EOFError):
        if path.is_dir():
            if (path / "zarr.json").is_file() and b'"ogm-map"' in _head(path / "zarr.json"):
                return _SAVED_MAP.format(path)
            return None
        head = _head(path)
        if all(re.search(rb"(?m)^\W*%s\W*:" % key, head) for key in (b"image", b"resolution")) or _is_npz_map(path):
            return _SAVED_MAP.format(path)
        if head.startswith(b"\x89MCAP") and b"ogm-map-bag" in _tail(path):
            return "is a saved map for Foxglove and RViz, not a recording. To use a map again, save it as .npz."
        if re.match(rb"P[25]\s|\x89PNG", head):
            if (yaml := path.with_suffix(".yaml")).is_file():
                return _SAVED_MAP.format(yaml)
            return "is an image, not a recording. If it is a radar data set's scan, give the data set's folder."
        if re.match(rb"\s*<(!doctype html|html)", head, re.IGNORECASE):
            return "is a web page, not a recording. Download the file itself, by the page's Raw or Download button."
        if head.startswith(_ARCHIVES) or head[257:262] == b"ustar":
            return ARCHIVE
    return None


def _on_pointer(file: Path) -> str | None:
    with suppress(OSError):
        if 0 < file.stat().st_size <= _MAX_POINTER_BYTES and file.is_file():
            content = file.read_bytes().removeprefix(b"\xef\xbb\xbf")
            for start, (what, command) in _POINTERS.items():
                if content.startswith(start):
                    return f"is {what}, not the data. Run '{command}' in its repository."
    return None


def _head(file: Path) -> bytes:
    with open_decompressed(file) as stream:
        return stream.read(4096)


def _tail(file: Path) -> bytes:
    with file.open("rb") as stream:
        stream.seek(max(0, file.stat().st_size - (1 << 20)))
        return stream.read()


def _is_npz_map(file: Path) -> bool:
    try:
        with zipfile.ZipFile(file) as archive:
            return {"header.npy", "path.npy"} <= set(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return False
