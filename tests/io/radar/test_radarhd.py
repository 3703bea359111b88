import shutil
import zipfile

import numpy as np
import pytest

from ogm.core.errors import OgmWarning, RecordingError
from ogm.io import read_scans
from tests.io.radar.helpers import brightest, mirrored, power_under, report, write_png

DB_A_COUNT = 26.0206 / 255


@pytest.fixture
def unzipped(tmp_path):
    """A reflector at 5 m and 30 degrees, binned as the publisher does."""
    for sensor, n in (("radar", 64), ("lidar", 512)):
        pixels = np.zeros((256, n))
        pixels[np.searchsorted(np.linspace(0, 10.8, 256), 5), np.searchsorted(np.linspace(-90, 90, n), 31)] = 255
        for split, name in (("train", "7_9"), ("train", "7_10"), ("test", "3_0")):
            write_png(tmp_path / f"dataset_5/{split}/{sensor}/{sensor[0].upper()}_{name}.png", pixels)
    return tmp_path / "dataset_5"


def test_drives_times_and_bin_centres(unzipped):
    radar = read_scans(unzipped, sensor="radar")
    assert list(zip(radar.drives, radar.times, strict=True)) == [("train_7", 0.45), ("train_7", 0.5), ("test_3", 0)]
    assert read_scans(unzipped / "test/radar").drives.tolist() == ["test_3"]
    assert read_scans(unzipped, sensor="lidar", drive="train").drives.tolist() == ["train_7"] * 2
    assert (*np.degrees(radar[0].grid.azimuth), *radar[0].grid.range) == pytest.approx((-70, 70, 0, 10.8), abs=1e-9)
    for (x, y), half_bin in ((brightest(radar[0]), 1.43), (read_scans(unzipped, sensor="lidar")[0].points[0], 0.18)):
        assert np.hypot(x, y) == pytest.approx(5, abs=0.0212)
        assert np.degrees(np.arctan2(y, x)) == pytest.approx(31, abs=half_bin)


def test_a_compressed_zip_and_a_damaged_one(unzipped, tmp_path):
    shutil.make_archive(tmp_path / "traj_7", "zip", unzipped)
    archive = tmp_path / "traj_7.zip"
    scans = read_scans(archive, sensor="radar")
    assert (scans[0].power == read_scans(unzipped, sensor="radar")[0].power).all()
    with zipfile.ZipFile(archive) as opened:
        place = opened.getinfo("train/radar/R_7_9.png").header_offset + 70
    content = archive.read_bytes()
    archive.write_bytes(content[:place] + b"oops" + content[place + 4 :])
    with pytest.raises(RecordingError, match=r"R_7_9\.png: is damaged"):
        scans[0]
    archive.write_bytes(content[:place])
    with pytest.raises(RecordingError, match="cut off"):
        read_scans(archive, sensor="radar")


def test_a_cut_zip_among_others_is_left_out(unzipped, tmp_path):
    (folder := tmp_path / "zips").mkdir()
    shutil.make_archive(folder / "traj_7", "zip", unzipped)
    (folder / "traj_1.zip").write_bytes((folder / "traj_7.zip").read_bytes()[:200])
    with pytest.warns(OgmWarning, match="damaged archives left out: 1 .*traj_1"):
        assert len(list(read_scans(folder, sensor="radar"))) == 3


def test_check_values(data):
    scans = read_scans(data / "radarhd", sensor=["radar", "lidar"])
    assert (len(scans), len(set(scans.drives))) == (2 * 11700, 41)
    for drive, time, expected in [
        ("train_112", 8.5, (80809, 1452, 37634, 1211)),
        ("test_117", 4, (71741, 1237, 34060, 1073)),
    ]:
        image, scan = scans[scans.drives == drive][:2]
        found = image.power.sum() / DB_A_COUNT, np.count_nonzero(image.power), scan.intensity.sum(), len(scan.points)
        assert found == pytest.approx(expected, abs=0.1)
        assert (image.time, scan.time, image.pose, scan.pose) == (time, time, None, None)


def test_radar_lies_on_lidar(data):
    radar, lidar = (read_scans(data / "radarhd/train", sensor=name)[::80] for name in ("radar", "lidar"))
    powers = []
    for image, scan in zip(radar, lidar, strict=True):
        seen = scan.points[np.abs(np.arctan2(scan.points[:, 1], scan.points[:, 0])) < image.grid.azimuth[1]]
        powers.append([power_under(image, seen), power_under(image, mirrored(seen))])
    right, wrong = np.mean(powers, axis=0)
    report("RadarHD", right, wrong, "dB")
    assert right > 1.2 * wrong
