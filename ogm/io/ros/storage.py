"""Finding the files of a bag, and telling their kind from their first bytes, without importing ``rosbags``."""

import re
from itertools import pairwise
from pathlib import Path

from ogm.core.files.damage import Damage
from ogm.io.ros.containers.base import Fault, as_name

ROS1, SQLITE, MCAP, FOLDER = "ROS 1 bag", "ROS 2 bag (SQLite)", "ROS 2 bag (MCAP)", "ROS 2 bag"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
#: Bytes in a metadata.yaml. One that lists a thousand topics has about a million.
MAX_METADATA = 2**22

_METADATA = "metadata.yaml"
_MAGIC = {b"#ROSBAG V": ROS1, b"SQLite format 3\0": SQLITE, b"\x89MCAP0\r\n": MCAP}
_PART = re.compile(r"(.+?)(?:_([0-9]{1,9}))?\.(?:db3|mcap)(?:\.zstd)?", re.IGNORECASE)
_UNLISTED = "folders read without a valid metadata.yaml"
_MISSING = "missing files left out"


def kind_of(path: Path) -> str:
    """What kind of bag `path` is; empty if it is none."""
    if path.is_dir() or path.name == _METADATA:
        folder = path if path.is_dir() else path.parent
        is_bag = b"rosbag2_bagfile_information" in _head(folder / _METADATA, 4096) or _parts_by_name(folder)
        return FOLDER if is_bag else ""
    head = _head(path, 16)
    return FOLDER if head.startswith(ZSTD_MAGIC) and _PART.fullmatch(path.name) else kind_by_magic(head)


def kind_by_magic(head: bytes) -> str:
    return next((kind for magic, kind in _MAGIC.items() if head.startswith(magic)), "")


def parts_of(path: Path, damage: Damage) -> list[Path]:
    """The files that hold a bag's messages, in order."""
    if not path.is_dir() and path.name != _METADATA:
        return [path]
    folder = path if path.is_dir() else path.parent
    try:
        names = _listed(folder / _METADATA)
    except Fault as fault:
        damage.add(_UNLISTED, f"{_METADATA} {fault}")
        found = _parts_by_name(folder)
        for before, after in pairwise(found):
            cause = f"the file after {as_name(found[before].name)} is not in the folder"
            damage.add(_MISSING, cause, after - before - 1)
        return list(found.values())
    present = {file.name: file for file in folder.iterdir() if file.is_file()}
    parts = []
    for name in names:
        # Whoever decompresses the files by hand leaves the list as it was.
        if part := present.get(name) or present.get(name.removesuffix(".zstd")):
            parts.append(part)
        else:
            damage.add(_MISSING, f"{_METADATA} lists {as_name(name)}, which is not in the folder")
    listed = {_stem_and_number(name) for name in names}
    for part in _parts_by_name(folder).values():
        stem, number = _stem_and_number(part.name)
        if (stem, number) not in listed and (not parts or any(stem == other for other, _ in listed)):
            damage.add("files read though metadata.yaml lacks them", f"{as_name(part.name)} is not in {_METADATA}")
            parts.append(part)
    return list(dict.fromkeys(parts))


def _head(path: Path, size: int) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(size)


def _stem_and_number(name: str) -> tuple[str, int]:
    match = _PART.fullmatch(name)
    return (match[1], int(match[2] or -1)) if match else (name, -1)


def _parts_by_name(folder: Path) -> dict[int, Path]:
    """The files name_0, name_1, ... of one recording, by number."""
    files = [path for path in folder.iterdir() if path.name != _METADATA]
    # In reverse, a plain file overrules the compressed copy that the recorder may not have finished.
    named = {
        _stem_and_number(path.name): path
        for path in sorted(files, reverse=True)
        if _PART.fullmatch(path.name) and path.is_file()
    }
    stems = {stem for stem, _ in named}
    # One file without a number may be a stray among files of another format.
    if len(stems) != 1 or (len(files) > 1 and stems != {folder.name} and all(number < 0 for _, number in named)):
        return {}
    return {number: path for (_, number), path in sorted(named.items())}


def _listed(metadata: Path) -> list[str]:
    """The names of the files that the metadata list. Their folders are dropped, so none leads out of the bag's."""
    import yaml

    if not metadata.is_file():
        raise Fault("is missing")
    if metadata.stat().st_size > MAX_METADATA:
        raise Fault(f"is larger than the limit of {MAX_METADATA:,} bytes")
    names, depth, last, listing = [], 0, "", False
    try:
        # Events build no objects and expand no aliases.
        for event in yaml.parse(metadata.read_bytes(), getattr(yaml, "CBaseLoader", yaml.BaseLoader)):
            if isinstance(event, yaml.ScalarEvent):
                last = event.value
                names += [re.split(r"[/\\]", last)[-1]] if listing else []
            elif isinstance(event, yaml.CollectionStartEvent | yaml.CollectionEndEvent):
                depth += 1 if isinstance(event, yaml.CollectionStartEvent) else -1
                listing, last = depth == 3 and last == "relative_file_paths", ""
                if depth > 32:
                    raise Fault("is nested more than 32 deep")
    except yaml.YAMLError as error:
        raise Fault(f"is not YAML: {as_name(' '.join(str(error).split())[:200])}") from error
    if not names:
        raise Fault("lists no files")
    return names
