import numpy as np
import pytest

from ogm.core.errors import RecordingError
from ogm.io import describe, read_scans
from tests.io.radar.helpers import brightest, write_png

END = 1_567_410_201_000_000_000


@pytest.fixture
def sequence(tmp_path):
    """The car heads north at 8 m/s, and both sensors see a pole 20 m to the radar's right."""
    folder = tmp_path / "KAIST03"
    power = np.zeros((3360, 400))
    power[336, 100] = 90
    write_png(folder / f"sensor_data/radar/polar/{END}.png", power)
    (folder / "sensor_data/Ouster").mkdir()
    points = np.array([[0.2, 20, 0, 5], [0, 0, 0, 0], [1, 0, -0.3, 9]], "<f4")
    points.tofile(folder / f"sensor_data/Ouster/{END - 125_000_000}.bin")
    rows = [f"{END + n * 10**9},0,-1,0,353000,1,0,0,{4026000 + 8 * n},0,0,1,19" for n in (-1, 1)]
    (folder / "global_pose.csv").write_text("\n".join(rows))
    return folder


def test_the_publishers_layout(sequence):
    [image], [scan] = (read_scans(sequence.parent, sensor=name) for name in ("radar", "lidar"))
    assert (image.drive, image.time) == ("KAIST03", END / 1e9 - 0.125)
    assert (image.pose.x, image.pose.y) == pytest.approx((353000.04, 4026000.5), abs=1e-4)
    assert image.motion == pytest.approx((8, -0.126, 0), abs=0.01)
    [pole] = scan.world_points()
    assert pole[:2] == pytest.approx([353020, 4026000.5], abs=0.2)
    assert image.pose.apply(brightest(image)) == pytest.approx(pole[:2], abs=0.3)
    assert scan.points[0] == pytest.approx([-0.2, -20, 0])


def test_poses_from_elsewhere_or_none(sequence):
    moved = (sequence / "global_pose.csv").rename(sequence.parent / "truth.csv")
    assert describe(sequence).poses is None
    [image], [scan] = (read_scans(sequence, sensor=name) for name in ("radar", "lidar"))
    assert (image.pose, scan.pose) == (None, None)
    assert brightest(image) == pytest.approx(scan.points[0, :2], abs=0.3)
    assert read_scans(sequence / "sensor_data/radar/polar", poses=moved)[0].pose.z == pytest.approx(20.97)
    moved.write_text("1 0 0 0 0 0 0 1\n2 1 0 0 0 0 0 1\n")
    with pytest.raises(RecordingError, match="no scan lies within the time"):
        read_scans(sequence, sensor="radar", poses=moved)


def test_both_layouts_hold_the_same_sweep(data):
    bare, stamped = (read_scans(data / "mulran" / form)[0] for form in ("polar", "polar_oxford_form"))
    assert (bare.power.shape, bare.power.sum(dtype=float) * 2) == ((400, 3360), 13991087)
    assert (bare.power == stamped.power).all()
    assert bare.azimuths == pytest.approx(stamped.azimuths)
    assert stamped.azimuth_times[[-1, 0]] == pytest.approx([1567410201.563630080, 1567410201.812840960], abs=1e-6)
    assert bare.azimuth_times - bare.time == pytest.approx(stamped.azimuth_times - stamped.time, abs=0.02)
    assert read_scans(data / "mulran")[2].power.sum(dtype=float) * 2 == 14014748


def test_a_stated_mounting_replaces_the_published_one(sequence):
    assert read_scans(sequence, sensor="radar")[0].mounting.x == 1.5
    [image] = read_scans(sequence, sensor="radar", mount={"radar": (0, 1, 2, 0, 0, np.pi / 2)})
    assert (image.pose.x, image.pose.y, image.pose.z) == pytest.approx((352999, 4025999, 21), abs=1e-4)
    assert image.motion == pytest.approx((0, -8, 0), abs=1e-3)
