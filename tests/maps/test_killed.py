"""Whichever change to the folder a writer dies at, what is left opens as the earlier map or as the new one."""

import os
import shutil

import numpy as np
import pytest

from ogm import LogOddsBayesFilter, load_map
from tests.scenes import random_scans


@pytest.mark.parametrize("name", ["m.yaml", "m.npz", "m.zarr"])
def test_a_kill_at_any_moment_leaves_a_whole_map(tmp_path, monkeypatch, name):
    old, new = (LogOddsBayesFilter().map(random_scans(seed, reach=reach), 0.2) for seed, reach in ((0, 3), (1, 6)))
    folder, moments = tmp_path / "live", []
    folder.mkdir()
    old.save(folder / name)

    def watched(change):
        def run(*arguments, **options):
            moments.append(shutil.copytree(folder, tmp_path / str(len(moments))))  # All that a kill would leave.
            return change(*arguments, **options)

        return run

    with monkeypatch.context() as patch:
        for change in ("replace", "rename", "unlink", "rmdir"):
            patch.setattr(os, change, watched(getattr(os, change)))
        new.save(folder / name)

    outcomes = []
    for moment in [*moments, folder]:
        found = load_map(moment / name)
        expected = old if found.grid.shape == old.grid.shape else new
        assert np.allclose((found.grid.x, found.grid.y), (expected.grid.x, expected.grid.y))
        assert np.array_equal(found.labels, expected.labels)
        outcomes.append(expected is new)
    assert outcomes == sorted(outcomes)
    assert len(set(outcomes)) == 2
    assert not list(folder.rglob(".*"))

    cut_short = moments[min(outcomes.index(True) + 1, len(moments) - 1)]
    old.save(cut_short / name)
    assert np.array_equal(load_map(cut_short / name).labels, old.labels)
