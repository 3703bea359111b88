import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    max_examples=50,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile("thorough", max_examples=3000, deadline=None)
settings.load_profile(os.environ.get("HYPOTHESIS_PROFILE", "seeded"))


@pytest.fixture(scope="session")
def data():
    """The folder of real recordings."""
    if not os.environ.get("OGM_DATA"):
        pytest.skip("needs real recordings: set OGM_DATA to their folder")
    folder = Path(os.environ["OGM_DATA"]).resolve()
    assert folder.is_dir(), f"OGM_DATA names {folder}, which is no folder"
    return folder
