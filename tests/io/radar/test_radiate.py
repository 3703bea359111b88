import numpy as np
import pytest

from ogm.core.errors import OgmWarning, RecordingError
from ogm.io import read_scans
from tests.io.radar.helpers import mirrored, nearest, power_under, report


@pytest.fixture
def sequence(tmp_path):
    (tmp_path / "velo_lidar").mkdir()
    (tmp_path / "velo_lidar/000001.csv").write_text("1,10,0,7,3\n0.1,0.1,0,1,3\n")
    (tmp_path / "velo_lidar.txt").write_text("Frame: 000001 Time: 100.5\nFrame: 000002 Time: 100.6\n")
    return tmp_path


@pytest.mark.parametrize("text", ["1,10,0,7,3\n0.1,0.1,0,1,3\n", "\ufeffx;y;z;i;ring\r\n1,0;10,0;0;7;3\r\n"])
def test_lidar_is_on_the_radars_axes_and_clock_without_the_car(sequence, text):
    (sequence / "velo_lidar/000001.csv").write_bytes(text.encode())
    [scan] = read_scans(sequence)
    assert (scan.time, scan.pose, scan.intensity.tolist()) == (100.75, None, [7])
    assert scan.points[0] == pytest.approx([10 - 0.1201, -1 - 0.6003, 0.25], abs=1e-3)


def test_a_pose_file_places_the_radar(sequence):
    (poses := sequence / "radar.tum").write_text("100 0 0 0 0 0 0 1\n101 4 0 0 0 0 0 1\n")
    placed = read_scans(sequence, poses=poses)[0].world_points()
    assert placed - read_scans(sequence)[0].points == pytest.approx(np.array([[3, 0, 0]]))


def test_faults_are_named(sequence):
    (sequence / "velo_lidar/000001.csv").write_text("1,10,0,7,3\n1.5,10\n")
    with pytest.raises(RecordingError, match=r"000001\.csv, line 2"):
        read_scans(sequence)[0]
    (sequence / "velo_lidar/000001.csv").write_text("")
    with pytest.raises(RecordingError, match="is empty"):
        read_scans(sequence)[0]
    (sequence / "velo_lidar/000003.csv").touch()
    with pytest.warns(OgmWarning, match="without a time left out: 1 .*000003"):
        read_scans(sequence)
    (sequence / "velo_lidar.txt").write_text("Frame: 000001 Time: 100.5\nFrame: 000002\n")
    with pytest.raises(RecordingError, match=r"velo_lidar\.txt, line 2"):
        read_scans(sequence, strict=True)


def test_a_time_list_with_a_title_and_comments(sequence):
    (sequence / "velo_lidar.txt").write_bytes("Fog, 2019\r\n\r\nFRAME:\t1 time: 100,5 # first\r\n".encode("utf-16"))
    (sequence / "velo_lidar/000001.csv").rename(sequence / "velo_lidar/000001.CSV")
    assert [scan.time for scan in read_scans(sequence)] == [100.75]


def test_check_values(data):
    radar, lidar = (read_scans(data / "radiate/tiny_foggy", sensor=name) for name in ("radar", "lidar"))
    assert (len(radar), len(lidar), radar[0].power.shape, radar[0].drive) == (18, 19, (400, 576), "tiny_foggy")
    assert (radar[0].power.sum(dtype=float) * 2, radar[0].power.max() * 2) == (6669626, 163)
    assert radar[0].grid.range == pytest.approx((0, 100), abs=1e-3)
    assert nearest(lidar, radar[1]).time == pytest.approx(1574859771.700975 + 0.25, abs=1e-6)


def test_radar_lies_on_lidar_and_in_the_boxes(data):
    radar, lidar = (read_scans(data / "radiate", sensor=name) for name in ("radar", "lidar"))
    powers, in_boxes, names = [], [], set()
    for image in radar[1::3]:
        points = nearest(lidar, image).points
        walls = points[np.abs(points[:, 2]) < 1]
        powers.append([power_under(image, walls), power_under(image, mirrored(walls))])
        for box in image.annotations.boxes:
            inside = box.pose.apply(np.random.default_rng(0).uniform(-0.5, 0.5, (200, 3)) * box.size)
            in_boxes.append([power_under(image, inside), power_under(image, mirrored(inside))])
            names.add((box.name, box.category))
    right, wrong = np.mean(powers, axis=0)
    report("RADIATE", right, wrong, "dB")
    assert right > wrong + 10
    assert np.subtract(*np.mean(in_boxes, axis=0)) > 3
    assert ("1", "bus") in names


@pytest.mark.parametrize(
    ("written", "seconds"),
    [
        (["0.830000001", "1.80000000", "1.330000001", "2.5000000"], [0.83, 1.08, 1.33, 2.005]),
        (["0.300000001", "0.55", "0.80000001", "1.05"], [0.3, 0.55, 0.8, 1.05]),
        (["0.8", "1.05", "1.3", "2"], [0.8, 1.05, 1.3, 2]),
    ],
)
def test_nanoseconds_may_lack_their_leading_zeros(sequence, written, seconds):
    for frame in (2, 3, 4):
        (sequence / f"velo_lidar/00000{frame}.csv").touch()
    (sequence / "velo_lidar.txt").write_text("".join(f"Frame: {n} Time: {t}\n" for n, t in enumerate(written, 1)))
    assert read_scans(sequence).times - 0.25 == pytest.approx(seconds)
