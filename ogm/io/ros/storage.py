"""Telling a bag's kind from its first bytes, without importing ``rosbags``."""

import re
from pathlib import Path

ROS1, SQLITE, MCAP, FOLDER = "ROS 1 bag", "ROS 2 bag (SQLite)", "ROS 2 bag (MCAP)", "ROS 2 bag"
_METADATA = "metadata.yaml"
_MAGIC = {b"#ROSBAG V": ROS1, b"SQLite format 3\0": SQLITE, b"\x89MCAP0\r\n": MCAP}


def locate(path: Path) -> list[tuple[str, Path]]:
    """The kind and path of each part of a bag, in order. Empty if `path` is no bag."""
    if path.is_dir():
        return [(FOLDER, path)] if _is_metadata(path / _METADATA) else _numbered_parts(path)
    if _is_metadata(path):
        return [(FOLDER, path.parent)]
    kind = _kind_of_file(path)
    return [(kind, path)] if kind else []


def _head(path: Path, size: int) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        return file.read(size)


def _is_metadata(path: Path) -> bool:
    return path.name == _METADATA and b"rosbag2_bagfile_information" in _head(path, 4096)


def _kind_of_file(path: Path) -> str:
    head = _head(path, 16)
    return next((kind for magic, kind in _MAGIC.items() if head.startswith(magic)), "")


def _numbered_parts(folder: Path) -> list[tuple[str, Path]]:
    """The files name_0, name_1, ... of a recorder that was stopped before it wrote its metadata."""
    named = [(re.fullmatch(r"(.+)_(\d+)\.(?:db3|mcap)", path.name), path) for path in folder.iterdir()]
    parts = sorted((match[1], int(match[2]), path) for match, path in named if match)
    if len({name for name, _, _ in parts}) != 1:
        return []
    return [(_kind_of_file(path) or (SQLITE if path.suffix == ".db3" else MCAP), path) for _, _, path in parts]
