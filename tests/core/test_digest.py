"""Hashes that decide whether cached labels and a job's checkpoints are still up to date."""

import os
import subprocess
import sys

import pytest

from ogm.core.files.digest import digest, files_digest


def test_a_set_has_the_same_digest_in_every_process():
    program = "from ogm.core.files.digest import digest; print(digest(set('abcdefgh')))"
    out = subprocess.check_output([sys.executable, "-c", program], env=os.environ | {"PYTHONHASHSEED": "1"}, text=True)
    assert out.strip() == digest(set("hgfedcba")) != digest(set("abcdefg"))


def test_a_tensor_is_hashed_by_its_values():
    torch = pytest.importorskip("torch")
    first, second = torch.ones(3), torch.ones(3)
    assert digest(first) == digest(second) != digest(torch.zeros(3))


def test_a_folder_changes_its_digest_with_any_file_but_those_skipped(tmp_path):
    (tmp_path / "cache").mkdir()
    before = files_digest(tmp_path, tmp_path / "cache")
    (tmp_path / "cache" / "label").touch()
    assert files_digest(tmp_path, tmp_path / "cache") == before
    (tmp_path / "scan").touch()
    assert files_digest(tmp_path, tmp_path / "cache") != before
