"""The splits on which models are compared."""

import io
import zipfile

import numpy as np
import pytest
from PIL import Image

from ogm import Cell


@pytest.fixture
def tasks(monkeypatch, tmp_path):
    monkeypatch.setenv("OGM_CACHE", str(tmp_path))
    from benchmarks.common.tasks import TASKS

    return TASKS


def frames(split):
    return [(scans.drives[-1], scans.sensors[-1], scans.times[-1]) for scans in (window[:] for window in split.X)]


@pytest.mark.parametrize("name", ["sim_point", "nuscenes", "astyx", "oxford"])
def test_the_parts_share_no_frame_whatever_the_window(tasks, request, name):
    task = tasks[name]
    if task.real:
        request.getfixturevalue("data")
    parts = [frames(split) for split in (task.train(), task.validation(), task.test())]
    assert all(parts)
    assert len(set().union(*parts)) == sum(map(len, parts))
    assert frames(task.test(1)) == parts[2]
    assert len(task.test(1).X[0]) == 1


def test_radarhds_labels_follow_from_the_publishers_pixels(tasks, data):
    X, y, _ = tasks["radarhd"].test()
    with zipfile.ZipFile(data / "radarhd/test/traj_117.zip") as archive:
        pixels = np.asarray(Image.open(io.BytesIO(archive.read(f"test/lidar/L_117_{round(X[0][-1].time * 20)}.png"))))
    rows, columns = np.nonzero(pixels[1:])
    azimuths = np.floor((columns - 0.5) * 63 / 511).astype(int) - 7
    hits, central = np.zeros((48, 128), bool), (azimuths >= 0) & (azimuths < 48)
    hits[azimuths[central], rows[central] // 2] = True
    before = ~np.logical_or.accumulate(hits, axis=1) & hits.any(axis=1, keepdims=True)
    np.testing.assert_array_equal(y[0], np.where(hits, Cell.OCCUPIED, np.where(before, Cell.FREE, Cell.IGNORE)))
