import numpy as np
import pytest

from ogm.core.errors import OgmWarning, RecordingError
from ogm.core.files.damage import Damage
from ogm.core.pose import Pose
from ogm.io.poses import read_poses, read_trajectory

TUM = "0.5 -1.5 0 0 0 0 0 1\n2.5 0.5 4 0 0 0 0.7071068 0.7071068\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        TUM,
        "Café run 2\n\nt x y z qx qy qz qw\n# note\n" + TUM.replace("\n", "\r\n"),
        TUM.replace(" ", ","),
        TUM.replace(" ", ", "),
        TUM.replace(" ", ";").replace(".", ","),
        TUM.replace(" ", "\t").replace(".", ","),
    ],
    ids=range(6),
)
def test_tum_files_read_alike_however_saved(tmp_path, text, encoding):
    (tmp_path / "a").write_bytes(text.encode(encoding))
    assert read_trajectory(tmp_path / "a").at(1.5)[0] == pytest.approx(Pose(-0.5, 2, np.pi / 4).matrix)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TUM + "3 0 0\n", "line 3: has 3 values where 8"),
        (TUM.replace("0.5 -", "O.5 -"), "line 1: 'O.5' is not a number"),
        (TUM.replace(" 4 ", " nan "), "line 2: holds NaN"),
        (TUM.replace("0 1\n", "0 0\n"), "line 1: .*unit quaternion"),
        ("2 0 0 0 0 1 0 0 0 0 1 0", "line 1: is not a rotation"),
        ("1 2 3", "A pose is 12"),
        ("# nothing", "no rows"),
    ],
)
def test_damage_is_reported_by_line(tmp_path, text, message):
    (tmp_path / "a").write_text(text)
    with pytest.raises(RecordingError, match=message):
        read_poses(tmp_path / "a", Damage("a", strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "Time (ms),X [cm],Y [cm],Yaw [°]\n500,-150,0,0\n2500,50,400,90",
        "# t tx ty tz qw qx qy qz\n0.5 -1.5 0 0 1 0 0 0\n2.5 0.5 4 0 0.7071068 0 0 0.7071068",
        "theta_rad\tpos_y\tpos_x\tstamp\n0\t0\t-1,5\t0,5\n1,57079633\t4\t0,5\t2,5",
        "sec,nanosec,pose.position.x,pose.position.y,yaw_deg\n0,500000000,-1.5,0,0\n2,500000000,0.5,4,90",
        "0.5 1 0 0 -1.5 0 1 0 0 0 0 1 0\n2.5 0 -1 0 0.5 1 0 0 4 0 0 1 0",
    ],
    ids=range(5),
)
def test_columns_are_read_by_their_names(tmp_path, text):
    (tmp_path / "a").write_text(text, "utf-8")
    assert read_trajectory(tmp_path / "a").at(1.5)[0] == pytest.approx(Pose(-0.5, 2, np.pi / 4).matrix)


def test_the_valid_poses_of_a_damaged_file_are_used_in_time_order(tmp_path):
    rows = [f"{t} {x} 0 0 0 0 0 1\n" for t, x in [(0, 0), (2, 9), (2, 2), (1, 1), (3, "inf"), (4, 4)]]
    (tmp_path / "a").write_text("".join(rows) + "5 5 0")
    with pytest.warns(OgmWarning, match="left out: 2 .*out of time order: 1 .*repeated time: 1 ") as caught:
        trajectory = read_trajectory(tmp_path / "a")
    assert trajectory.at([0.5, 2, 3])[:, 0, 3].tolist() == [0.5, 2, 3] and len(caught) == 1


def test_a_last_number_that_is_cut_short_is_noticed(tmp_path):
    text = "\n".join(f"1 0 0 0 0 1 0 0 0 0 1 {100 + z:e}" for z in range(12))
    (tmp_path / "a").write_text(text)
    assert read_poses(tmp_path / "a").matrices[-1, 2, 3] == 111
    (tmp_path / "a").write_text(text[:-6])
    with pytest.warns(OgmWarning, match="line 12: .*cut off"):
        assert read_poses(tmp_path / "a").valid.tolist() == [True] * 11 + [False]


def test_a_trajectory_needs_times(tmp_path):
    (tmp_path / "a").write_text("1 0 0 0 0 1 0 0 0 0 1 0")
    with pytest.raises(RecordingError, match="TUM"):
        read_trajectory(tmp_path / "a")
