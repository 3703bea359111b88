import numpy as np
import pytest

from ogm.core.errors import OgmWarning, RecordingError
from ogm.core.pose import Pose
from ogm.io import describe, read_scans


def forward(*distances):
    return "".join(f"1 0 0 0 0 1 0 0 0 0 1 {z}\n" for z in distances)


@pytest.fixture
def root(tmp_path):
    (tmp_path / "poses").mkdir()
    for name in ("00", "01"):
        folder = tmp_path / "sequences" / name
        (folder / "velodyne").mkdir(parents=True)
        for number in range(2):
            np.float32([1, 2, 3, 0.5]).tofile(folder / "velodyne" / f"{number:06}.bin")
        (folder / "calib.txt").write_text("P0: 1 2 3\nTr: 0 -1 0 0 0 0 -1 0 1 0 0 0\n")
        (folder / "times.txt").write_text("0\n0,1\n")
        (tmp_path / "poses" / f"{name}.txt").write_text(forward(0, 1))
    return tmp_path


@pytest.mark.parametrize("part", ["", "sequences", "sequences/00", "sequences/00/velodyne"])
def test_camera_poses_become_the_lidars(root, part):
    """KITTI's poses are the camera's: a step along its z is one along the lidar's x."""
    scan = read_scans(root / part, drive="00")[1]
    assert scan.pose.matrix == pytest.approx(Pose(x=1).matrix)
    assert (scan.time, scan.drive, scan.intensity) == (0.1, "00", 0.5)


def test_a_missing_tr_names_the_calibration_archive(root):
    """One of KITTI's downloads has a calib.txt without Tr."""
    (root / "sequences/00/calib.txt").write_text("P0: 1 2 3\n")
    with pytest.raises(RecordingError, match="data_odometry_calib"):
        read_scans(root)
    assert "data_odometry_calib" in describe(root).problems[0]


def test_sequences_follow_one_another_each_with_its_best_poses(root):
    (root / "sequences/01/poses.txt").write_text(forward(0, 2))
    scans = read_scans(root)
    assert [(scan.drive, scan.pose.x) for scan in scans] == [("00", 0), ("00", 1), ("01", 0), ("01", 2)]
    assert "00.txt" in scans.notes[0] and "poses.txt" in scans.notes[1]


def test_a_scans_name_is_its_row(root):
    (root / "sequences/00/velodyne/000000.bin").unlink()
    assert read_scans(root, drive="0")[0].pose.x == 1
    (root / "poses/00.txt").write_text(forward(0))
    with pytest.raises(RecordingError, match="none for 000001"):
        read_scans(root)


def test_cut_off_times_and_poses_cost_only_their_scans(root):
    (root / "sequences/00/times.txt").write_text("nan\n0.1\n")
    (root / "poses/01.txt").write_text(forward(0, 1)[:-8])
    with pytest.warns(OgmWarning, match="without a time left out: 1 .*without a valid pose left out: 1 ") as caught:
        assert [(scan.drive, scan.pose.x) for scan in read_scans(root)] == [("00", 1), ("01", 0)]
    assert len(caught) == 1
    with pytest.raises(RecordingError, match=r"times\.txt, line 1"):
        read_scans(root, strict=True)


def test_without_poses_the_remedy_is_given(root):
    (root / "poses/01.txt").unlink()
    assert read_scans(root, drive="01")[0].pose is None
    assert "--poses" in describe(root).problems[0]


def test_poses_in_the_lidars_frame_are_noticed(root):
    (root / "own.txt").write_text("0 0 0 0 0 0 0 1\n0.1 2 0 0 0 0 0 1\n")
    with pytest.warns(OgmWarning, match="clouds"):
        read_scans(root, drive="00", poses=root / "own.txt")
    assert read_scans(root / "sequences/00/velodyne", format="clouds", poses=root / "own.txt")[1].pose.x == 2


@pytest.mark.parametrize(("poses", "last"), [(None, [3.551, 0.044, 0.047]), ("poses/00.txt", [4.292, 0.232, 0.111])])
def test_real_sequence(data, poses, last):
    scans = read_scans(data / "kitti", poses=poses and data / "kitti" / poses)
    assert [len(scan.points) for scan in scans] == [124_668, 124_605, 124_478, 124_167, 123_969, 123_924]
    assert scans[5].pose.matrix[:3, 3] == pytest.approx(last, abs=1e-3)
