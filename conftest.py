"""What both the tests and the doctests need."""

import os

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # The tests themselves run on all cores.


@pytest.fixture(autouse=True)
def label_cache(tmp_path_factory: pytest.TempPathFactory, monkeypatch: pytest.MonkeyPatch) -> None:
    """Keeps labels out of the user's cache."""
    monkeypatch.setenv("OGM_CACHE", str(tmp_path_factory.getbasetemp() / "labels"))
