"""A radar's clouds that were saved as files: the radar passes standing posts at 10 m/s."""

import pickle

import numpy as np
import pytest

from ogm import OgmWarning, read_scans
from ogm.core.sensors import is_radar
from ogm.io import describe

POSTS = np.random.default_rng(0).uniform((20, -9, 0), (60, 9, 1), (40, 3))


def write(folder, fields, suffix="pcd", *, poses=True):
    """`fields` takes the true range rates to the columns after x, y and z."""
    folder.mkdir(exist_ok=True)
    for time in (1.0, 1.1, 1.2):
        points = POSTS - (10 * time, 0, 0)
        columns = dict(zip("xyz", points.T, strict=True)) | fields(-10 * points[:, 0] / np.linalg.norm(points, axis=1))
        header = f"VERSION 0.7\nFIELDS {' '.join(columns)}\nPOINTS 40\nDATA ascii"
        if suffix == "ply":
            properties = "".join(f"property float {name}\n" for name in columns)
            header = f"ply\nformat ascii 1.0\nelement vertex 40\n{properties}end_header"
        np.savetxt(folder / f"{time}.{suffix}", np.column_stack([*columns.values()]), header=header, comments="")
    if poses:
        (folder / "poses.txt").write_text("0 0 0 0 0 0 0 1\n2 20 0 0 0 0 0 1\n")
    return folder


@pytest.mark.parametrize("suffix", ["pcd", "ply"])
def test_rcs_and_doppler_are_read_and_the_motion_removed(tmp_path, suffix):
    folder = write(tmp_path / "a", lambda rate: {"RCS": 0 * rate + 5, "doppler": rate}, suffix)
    scan = pickle.loads(pickle.dumps(read_scans(folder)[1:]))[1]
    assert is_radar(scan) and scan.sensor == describe(folder).sensors[0].name == "radar"
    assert (scan.rcs == 5).all() and np.abs(scan.radial_velocity).max() < 1e-4
    assert is_radar(read_scans(folder, sensor="lidar")[0])
    assert not is_radar(read_scans(folder, kind={"radar": "lidar"})[0])


def test_a_wrong_sign_is_mended_and_a_field_of_nan_passed_over(tmp_path):
    folder = write(tmp_path / "a", lambda rate: {"v_r_compensated": np.nan * rate, "v_r": -rate})
    with pytest.warns(OgmWarning, match=r"\(v_r\) has the opposite sign"):
        assert np.abs(read_scans(folder)[0].radial_velocity).max() < 1e-4


def test_doppler_follows_a_stated_mounting(tmp_path):
    """The body drives sideways, and the radar looks that way."""
    folder = write(tmp_path / "a", lambda rate: {"doppler": rate})
    (folder / "poses.txt").write_text("0 0 0 0 0 0 0 1\n2 0 20 0 0 0 0 1\n")
    scan = read_scans(folder, mount={"radar": (0, 0, 0, 0, 0, np.pi / 2)})[0]
    assert scan.pose.yaw == pytest.approx(np.pi / 2) and np.abs(scan.radial_velocity).max() < 1e-4


def test_without_poses_doppler_stays_raw(tmp_path):
    scan = read_scans(write(tmp_path / "a", lambda rate: {"doppler": rate}, poses=False))[0]
    assert scan.radial_velocity is None and (scan.raw_radial_velocity < -7).all()


@pytest.mark.parametrize(
    ("name", "fields", "radar"),
    [("a", "intensity", False), ("mmwave", "intensity", True), ("a", "ring velocity", False)],
)
def test_the_kind_is_told_by_fields_and_folder(tmp_path, name, fields, radar):
    folder = write(tmp_path / name, lambda rate: dict.fromkeys(fields.split(), rate))
    assert is_radar(read_scans(folder)[0]) == radar
