"""A `Recording` that the first release pickled still loads its scans."""

import lzma
import pickle
from pathlib import Path

import numpy as np
import pytest

#: Made-up files by name; and for each recording its pickle, with relative paths, and the time, pose and points of
#: each scan. The first release wrote it. Never write it anew: it stands for the pickles that users have.
FILES, RECORDINGS = pickle.loads(lzma.decompress(Path(__file__).with_name("recordings_40487f0.pickle.xz").read_bytes()))


@pytest.mark.parametrize("name", ["a.log", "a.csv", "a.pcd", "a.bag"])
def test_an_old_recording_gives_the_same_scans(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    for file, content in FILES.items():
        Path(file).write_bytes(content)
    pickled, expected = RECORDINGS[name]
    recording = pickle.loads(pickled)
    assert recording[-1].time == expected[-1][0]
    for scan, (time, pose, points) in zip(recording, expected, strict=True):
        assert (scan.time, scan.pose and (scan.pose.x, scan.pose.y, scan.pose.yaw)) == (time, pytest.approx(pose))
        np.testing.assert_allclose(scan.points.ravel(), np.ravel(points), atol=1e-12)
