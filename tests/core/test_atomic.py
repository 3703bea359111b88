import errno
import os
from pathlib import Path

import pytest

from ogm import OgmError
from ogm.core.files.atomic import check_writable, write_files


def new(stream):
    stream.write(b"new")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_new_files_get_ordinary_permissions_and_replaced_ones_keep_theirs(tmp_path):
    for name in ("plain", "private"):
        (tmp_path / name).write_bytes(b"old")
    (tmp_path / "private").chmod(0o640)
    write_files({tmp_path / "fresh": new, tmp_path / "private": new})
    assert contents(tmp_path) == {"plain": b"old", "fresh": b"new", "private": b"new"}
    assert (tmp_path / "fresh").stat().st_mode == (tmp_path / "plain").stat().st_mode
    assert (tmp_path / "private").stat().st_mode & 0o777 == 0o640


def test_a_link_is_written_through(tmp_path):
    (tmp_path / "link").symlink_to("target")
    write_files({tmp_path / "link": new})
    assert (tmp_path / "link").is_symlink()
    assert (tmp_path / "target").read_bytes() == b"new"


def test_an_interrupt_while_writing_changes_nothing(tmp_path):
    def interrupted(stream):
        stream.write(b"half")
        raise KeyboardInterrupt

    (tmp_path / "a").write_bytes(b"old")
    with pytest.raises(KeyboardInterrupt):
        write_files({tmp_path / "a": new, tmp_path / "b": interrupted})
    assert contents(tmp_path) == {"a": b"old"}


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_failed_rename_undoes_those_before_it(tmp_path, monkeypatch, hard_links):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    replace = Path.replace
    monkeypatch.setattr(Path, "replace", lambda self, to: refuse() if to.name == "c" else replace(self, to))
    if not hard_links:
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    for name in "ac":
        (tmp_path / name).write_bytes(b"old")
    with pytest.raises(OgmError, match="c: Operation not permitted"):
        write_files({tmp_path / name: new for name in "abc"})
    assert contents(tmp_path) == {"a": b"old", "c": b"old"}


def test_targets_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "kept").touch()
    monkeypatch.setattr(os, "access", lambda *_: False)  # Permissions do not bind root.
    for name, message in {
        "": "is a folder",
        "gone/a": "no folder",
        "kept": "file is read-only",
        "a": "read-only",
    }.items():
        with pytest.raises(OgmError, match=message):
            check_writable(tmp_path / name)
