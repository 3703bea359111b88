import numpy as np
import pytest

from ogm.core.errors import RecordingError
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
        read_poses(tmp_path / "a")


def test_a_trajectory_needs_times(tmp_path):
    (tmp_path / "a").write_text("1 0 0 0 0 1 0 0 0 0 1 0")
    with pytest.raises(RecordingError, match="TUM"):
        read_trajectory(tmp_path / "a")
