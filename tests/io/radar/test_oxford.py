import shutil

import numpy as np
import pytest

from ogm.core.errors import OgmWarning, RecordingError
from ogm.io import read_scans
from ogm.io.oxford.velodyne import read_raw
from tests.io.radar.helpers import brightest, mirrored, nearest, power_under, report, stamped_sweep, write_png

START = 1_547_000_000_000_000
ROWS = np.arange(400)


def write_sweep(folder, power, encoder=ROWS * 14 + 7, valid=255, start=START):
    write_png(folder / "radar" / f"{start}.png", stamped_sweep(power, start + ROWS * 625, encoder, valid))


def write_odometry(folder, steps, forward=2.5, yaw=0.0):
    """Step n leads from sweep n - 1 to sweep n."""
    starts = [(START + 250_000 * n, START + 250_000 * (n - 1)) for n in steps]
    rows = [f"{a + 125_000},{b + 125_000},{forward},0,0,0,0,{yaw},{a},{b}" for a, b in starts]
    (folder / "gt").mkdir(parents=True, exist_ok=True)
    (folder / "gt/radar_odometry.csv").write_text("\n".join(["source_timestamp,destination_timestamp,x", *rows]))


def test_each_row_lies_at_its_own_angle(tmp_path):
    """Encoder steps are uneven. Taking the first for all would put 180 degrees at row 215, not 200."""
    encoder = ROWS * 14
    encoder[1] = 13
    for row, place in [(200, (-1, 0)), (100, (0, -1)), (0, (1, 0))]:
        power = np.zeros((400, 20))
        power[row, 10] = 80
        write_sweep(tmp_path, power, encoder)
        image = read_scans(tmp_path)[0]
        assert brightest(image) == pytest.approx(np.multiply(place, 10.5 * 0.0432))
        assert (image.power.max(), image.scale, image.pose) == (40, "db", None)
        assert image.azimuth_times[image.power.argmax() // 20] == pytest.approx((START + row * 625) / 1e6, abs=1e-6)


def test_invalid_rows_are_replaced_from_their_neighbours(tmp_path):
    power, encoder, valid = np.full((400, 20), 10), ROWS * 14 + 7, np.full(400, 255)
    write_sweep(tmp_path, power)
    whole = read_scans(tmp_path)[0]
    lost = [0, 50, 51, 399]
    power[lost], encoder[lost], valid[lost] = 200, 0, 0
    write_sweep(tmp_path, power, encoder, valid)
    mended = read_scans(tmp_path)[0]
    assert (mended.power == whole.power).all()
    assert mended.azimuths == pytest.approx(whole.azimuths)
    assert mended.azimuth_times == pytest.approx(whole.azimuth_times, abs=1e-6)


def test_odometry_is_chained_with_y_to_the_left(tmp_path):
    for n in range(4):
        write_sweep(tmp_path, np.zeros((400, 5)), start=START + 250_000 * n)
    write_odometry(tmp_path, [1, 2], yaw=np.pi / 2)
    with pytest.warns(OgmWarning, match="poses cover left out: 1 "):
        pose = read_scans(tmp_path)[2].pose
    assert (pose.x, pose.y, pose.z) == pytest.approx((2.5, -2.5, 1.9))
    write_odometry(tmp_path, [1, 3])
    with pytest.warns(OgmWarning, match="line 3: the odometry has gaps"):
        scans = read_scans(tmp_path)
    assert [scan.pose.x for scan in scans] == pytest.approx([0, 2.5, 5, 7.5], abs=1e-4)
    assert scans[0].motion == pytest.approx((10, 0, 0), abs=1e-3)


def test_lidar_is_motion_compensated(tmp_path):
    """At 10 m/s, a point measured 20 ms before the scan's time is 0.2 m nearer by then."""
    firing = np.zeros(2, [("intensity", "u1", 32), ("range", "<u2", 32), ("angle", "<u2"), ("time", "<i8")])
    firing["time"], firing["angle"], firing["range"][1, 8] = START + np.array([200_000, 205_000]), 27000, 10_000
    write_png(tmp_path / "velodyne_left" / f"{START + 200_000}.png", firing.view("u1").reshape(2, -1).T)
    write_odometry(tmp_path, [1], forward=0)
    assert read_scans(tmp_path)[0].points[0] == pytest.approx([20, 0, 0.09], abs=0.01)
    write_odometry(tmp_path, [1])
    assert read_scans(tmp_path)[0].points[0] == pytest.approx([19.8, 0, 0.09], abs=0.01)


def test_a_damaged_scan_is_named(tmp_path):
    write_sweep(tmp_path, np.zeros((400, 20)), valid=0)
    scans, file = read_scans(tmp_path), tmp_path / "radar" / f"{START}.png"
    with pytest.raises(RecordingError, match="not a radar scan in Oxford's form"):
        scans[0]
    file.write_bytes(file.read_bytes()[:200])
    with pytest.raises(RecordingError, match=f"{START}.png: is damaged"):
        scans[0]
    file.unlink()
    with pytest.raises(RecordingError, match=f"{START}.png: cannot be read"):
        scans[0]


def test_a_wrong_byte_in_an_image_or_a_row_of_odometry_costs_little(tmp_path):
    for n in range(4):
        write_sweep(tmp_path, np.zeros((400, 5)), start=START + 250_000 * n)
    write_odometry(tmp_path, [1, 2, 2, 3])
    content = bytearray((file := tmp_path / "radar" / f"{START}.png").read_bytes())
    content[-14] ^= 1  # In the pixels' checksum, which decoding alone does not look at.
    file.write_bytes(content)
    with pytest.warns(OgmWarning, match="line 4: its times repeat"):
        scans = read_scans(tmp_path)
    with pytest.warns(OgmWarning, match=f"damaged scans left out: 1 .*{START}.png"):
        assert [scan.pose.x for scan in scans] == pytest.approx([2.5, 5, 7.5], abs=1e-4)


def test_check_values(data):
    first, second = read_scans(data / "oxford", sensor="radar")[:2]
    assert (first.power.shape, first.power.sum(dtype=float) * 2) == ((400, 3768), 17362645)
    assert (first.time, np.ptp(first.azimuth_times)) == pytest.approx((1547131046.480034, 0.252516), abs=1e-6)
    step = second.pose.relative_to(first.pose)
    assert (step.x, step.y, step.yaw) == pytest.approx((2.402550, 0.022744, 0.011546))
    assert first.motion == pytest.approx((9.65, 0, 0.047), abs=0.1)
    points = read_raw(data / "oxford/velodyne_left/1547131046260961.png")[0]
    assert (len(points), *points.mean(axis=0)) == pytest.approx((20864, -1.2301, 0.2198, 0.4992), abs=1e-4)


def test_radar_lies_on_lidar_and_the_road_at_zero(data):
    image = read_scans(data / "oxford", sensor="radar")[5]
    for sensor, side in [("velodyne_left", 1), ("velodyne_right", -1)]:
        scan = nearest(read_scans(data / "oxford", sensor=sensor), image)
        mount = scan.pose.relative_to(image.pose)
        assert (mount.y, mount.yaw) == pytest.approx((0.45 * side, 0), abs=0.03)
        points = mount.apply(scan.points)
        on_road = (np.abs(points[:, :2]) < (6, 2)).all(axis=1)
        assert np.abs(scan.world_points()[on_road, 2]).max() < 0.3
        walls = points[np.abs(points[:, 2]) < 1]
        right, wrong = power_under(image, walls), power_under(image, mirrored(walls))
        report(f"Oxford, {sensor}", right, wrong, "dB")
        assert right > 30 > 10 > wrong


def test_bin_files_and_published_extrinsics_give_the_same_scan(data, tmp_path):
    points, intensity, _ = read_raw(data / "oxford/velodyne_left/1547131046260961.png")
    (tmp_path / "velodyne_left").mkdir()
    np.vstack([points.T, intensity]).astype("<f4").tofile(tmp_path / "velodyne_left/1547131046260961.bin")
    shutil.copytree(data / "oxford/gt", tmp_path / "gt")
    raw, scan = read_scans(data / "oxford", sensor="velodyne_left")[0], read_scans(tmp_path)[0]
    assert scan.pose == raw.pose
    assert np.percentile(np.abs(scan.points - raw.points).max(axis=1), 98) < 0.01

    (mounts := tmp_path / "mounts").mkdir()
    (mounts / "radar.txt").write_text("0 0 0 0 0 0")
    (mounts / "velodyne_left.txt").write_text("0 0 -1 0 0 0")
    assert read_scans(tmp_path, extrinsics=mounts)[0].pose.z == pytest.approx(2.9)
