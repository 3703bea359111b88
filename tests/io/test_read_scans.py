import pickle
import re

import numpy as np
import pytest

from ogm.cli import main
from ogm.cli.options import Reading
from ogm.core.errors import RecordingError
from ogm.core.pose import Pose
from ogm.core.sensors import is_radar
from ogm.io import describe, read_scans

LINE = "FLASER 1 2 0 0 0 0 0 0 0 host 0\n"


@pytest.mark.parametrize("function", [read_scans, describe])
@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (None, {}, "no such file"),
        ("", {}, "is empty"),
        ("Dear reader", {}, "not a recording.*carmen, .*kitti"),
        (LINE, {"format": "las"}, "no format 'las'.*carmen"),
        (LINE, {"frame": "map"}, "frame does not apply to the carmen format"),
        (LINE + "x" * (1 << 21), {}, "line 2: is over"),
    ],
    ids=range(6),
)
def test_what_cannot_be_read_is_named(tmp_path, function, content, options, message):
    if content is not None:
        (tmp_path / "a").write_text(content)
    with pytest.raises(RecordingError, match=message):
        function(tmp_path / "a", **options)


def test_content_beats_the_name_and_format_beats_both(tmp_path):
    (tmp_path / "a.bin").write_text(LINE)
    assert read_scans(str(tmp_path / "a.bin"))[0].sensor == "front"
    assert read_scans(tmp_path / "a.bin", format="clouds", floats_per_point=4)[0].sensor == "lidar"


@pytest.fixture
def table(tmp_path):
    """A sensor that looks north from (t, 0), at a return 2 m ahead."""
    rows = "".join(f"{1.7e9 + t},{name},2,0,{t},0,90\n" for t in range(5) for name in ("a", "b"))
    (tmp_path / "a.csv").write_text("time,sensor,x,y,pose_x,pose_y,yaw_deg\n" + rows)
    return tmp_path / "a.csv"


@pytest.mark.parametrize("mounting", [Pose(1, 0, np.pi / 2), (1, 0, 0, 0, 0, np.pi / 2)])
def test_mountings_and_kinds_can_be_stated(table, mounting):
    scans = read_scans(table, mount={"b": mounting}, kind={"a": "radar"})
    a, b = pickle.loads(pickle.dumps(scans[2:4]))
    assert [*a.world_points()[0], *b.world_points()[0]] == pytest.approx([1, 2, -1, 1])
    assert (is_radar(a), is_radar(b), a.mounting, b.mounting) == (True, False, None, Pose(1, 0, np.pi / 2))


def test_start_and_end_count_from_the_first_scan_or_are_stamps(table):
    for start, end in [(1, 3), (0.5, 1.7e9 + 3)]:
        assert [scan.pose.x for scan in read_scans(table, sensor="a", start=start, end=end)] == [1, 2, 3]


def test_the_command_line_states_them_too(table):
    reading = Reading(mount=["b=1,0,0,0,0,90deg"], kind=["b=radar"], start_time=1, end_time=1)
    [scan] = reading.open(table, "b")
    assert scan.kind == "radar" and scan.world_points()[0] == pytest.approx([-1, 1])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--mount c=0,0,0,0,0,0", "names 'c', but the sensors read are: a, b"),
        ("--mount a=0,0,0,0,0,180", "radians. For degrees write 3.1416, or 180deg"),
        ("--mount a=1,2,3", "SENSOR=x,y,z,roll,pitch,yaw"),
        ("--mount a=nan,0,0,0,0,0", "finite"),
        ("--kind a=sonar", "'radar', 'lidar', not 'sonar'"),
        ("--start 9", "no scan is left by --start 9 .* the last is at 4 s"),
        ("--end -1", "at least 0"),
    ],
)
def test_a_wrong_statement_is_explained(table, capsys, flags, message):
    assert main(["map", str(table), "-o", str(table.with_suffix(".npz")), *flags.split()]) != 0
    assert re.search(message, " ".join(capsys.readouterr().err.split()))
