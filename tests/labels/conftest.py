import pytest


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    """Keeps each test's labels out of the user's cache, and apart from other tests'."""
    monkeypatch.setenv("OGM_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"
