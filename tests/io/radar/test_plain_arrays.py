"""The manual's way from plain arrays to scans, run on the Astyx frames."""

import re
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ogm import Pose
from tests.io.radar.helpers import mirrored, report

MANUAL = Path(__file__).parents[3] / "docs" / "radar-data.md"


def test_the_manuals_scans_line_up(data):
    packed = dict(np.load(data / "astyx/packed/frames_379_469.npz"))
    names = {
        "radar_xyz": np.split(packed["radar_cm"].T / 100, packed["radar_start"][1:-1]),
        "lidar_xyz": np.split(np.cumsum(packed["lidar_step_cm"], axis=1).T / 100, packed["lidar_start"][1:-1]),
        "magnitudes": np.split(packed["radar_mag_x2"] / 2, packed["radar_start"][1:-1]),
        "radar_from_lidar": packed["radar_from_lidar"][0],
        "times": packed["time_us"] / 1e6,
    }
    exec(re.search(r"From such arrays to scans:.*?```python\n(.*?)```", MANUAL.read_text(), re.DOTALL)[1], names)
    assert sum(len(scan.points) for scan in names["radar"]) == 204845
    to_lidar, distances = Pose.from_matrix(names["radar_from_lidar"]).inverse().apply, ([], [])
    for radar, lidar in zip(names["radar"][::5], names["lidar"][::5], strict=True):
        tree = KDTree(lidar.points[to_lidar(lidar.points)[:, 2] > -1.2, :2])
        near = radar.points[np.hypot(*radar.points[:, :2].T) < 30]
        for found, points in zip(distances, (near, mirrored(near)), strict=True):
            found.extend(tree.query(points[:, :2])[0])
    right, wrong = map(np.median, distances)
    report("Astyx", right, wrong, "m")
    assert right < 0.3 < 0.6 < wrong
