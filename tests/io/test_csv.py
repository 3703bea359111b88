import gzip
import pickle

import numpy as np
import pytest

from ogm.cli import main
from ogm.core.errors import OgmError, OgmWarning, RecordingError
from ogm.core.pose import Pose
from ogm.io import describe, read_scans

HEAD = "time,sensor,x,y,rcs,pose_x,pose_y,yaw_deg\n"
ROWS = "0.5,Süd,1.5,-2.25,3.5,1200.5,20,90\n0.5,Süd,4,1,-1.5,1200.5,20,90\n1.5,Süd,2,0,7,1201.5,20,180\n"
CLEAN = HEAD + ROWS
EXPECTED = [(0.5, "Süd", [[1202.75, 21.5], [1199.5, 24]], [3.5, -1.5]), (1.5, "Süd", [[1199.5, 20]], [7])]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": CLEAN.encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r"),
    "gzip": gzip.compress(CLEAN.encode()),
    "blanks": CLEAN.replace(",", "  "),
    "spaces after commas": CLEAN.replace(",", ", "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace(";120", ";1.20"),
    "thousands spaces": GERMAN.replace(";120", ";1\xa020"),
    "thousands commas": CLEAN.replace("1200.5", '"1,200.5"').replace("1201.5", '"1,201.5"'),
    "all quoted": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
    "odd minus signs": CLEAN.replace("-2.25", "(2.25)").replace("-1.5", "\N{MINUS SIGN}1.5"),
    "title": "sep=,\nRun 3: x, y in metres\nRows,3\n\n" + CLEAN,
    "comments": "# " + HEAD + ROWS.replace("\n", "\n# a, b\n\n", 1).replace("180\n", "180 # turned\n"),
    "units row": HEAD.replace("_deg", "").replace(",x,", ",x (m),") + "s,-,m,m,dBsm,m,m,°\n" + ROWS,
    "other names": "Timestamp [s],SensorID,X (m),Y_m,RCS dBsm,egoX,Ego Y,Yaw (°)\n" + ROWS,
    "empty column and rows": CLEAN.replace("\n", ",\n") + ",,,,,,,,\n\x1a",
    "joined files": CLEAN.replace("\n1.5", "\n\ufeff" + HEAD + "1.5"),
    "spellings of a sensor": CLEAN.replace("Süd,4", " SU\u0308D ,4"),
    "pose in the first row only": CLEAN.replace("-1.5,1200.5,20,90", "-1.5,,,"),
    "milliseconds": CLEAN.replace("time", "time_ms").replace("\n0.5", "\n500").replace("\n1.5", "\n1500"),
    "dates": CLEAN.replace("\n0.5", "\n1970-01-01 00:00:00.5").replace("\n1.5", "\n1970-01-01T01:00:01.5+01:00"),
}


@pytest.fixture
def table(tmp_path):
    def write(content, name="Größe (2).CSV"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def seen(scans):
    return [(scan.time, scan.sensor, scan.world_points().round(9).tolist(), scan.rcs.tolist()) for scan in scans]


def passing(name, sign=1, own_motion=1):
    """A radar that faces north and drives there at 10 m/s, past three posts and behind a car that does 4 m/s."""
    rows = [
        f"{t},20,{azimuth},{sign * (speed - own_motion * 10 * np.cos(np.radians(azimuth)))},0,{10 * t},90\n"
        for t in (0, 0.1, 0.3)
        for azimuth, speed in [(-60, 0), (0, 4), (10, 0), (45, 0)]
    ]
    return f"t,range,azimuth_deg,{name},pose_x,pose_y,yaw_deg\n" + "".join(rows)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_files_scans(table, form):
    scans = read_scans(table(FORMS[form]), strict=True)
    assert seen(scans) == seen([scans[0], scans[1]]) == EXPECTED


def test_polar_detections_with_units_and_a_beam_without_echo(table):
    text = "Range [cm],Azimuth [°],elev_rad,RCS (m²),SNR_dB\n200,90,0.5235987756,100,7\ninf,180,0,1,0\nnan,0,0,1,0"
    [scan] = read_scans(table(text))
    assert scan.points[0] == pytest.approx([0, np.sqrt(3), 1]) and scan.no_return[0] == pytest.approx([-1, 0, 0])
    assert (scan.rcs.tolist(), scan.intensity.tolist(), scan.n_dropped, scan.pose) == ([20], [7], 1, None)
    assert len(read_scans(table(text), range_max=2)[0].no_return) == 2
    assert read_scans(table("r,az_cw_deg\n2,90"))[0].points[0] == pytest.approx([0, -2])


def test_rows_of_one_time_and_sensor_make_a_scan_wherever_they_lie(table):
    path = table("t,sensor,x,y\n2,a,1,0\n2,b,2,0\n2,a,3,0\n3,a,4,0\n1,a,5,0\n2,a,6,0\n")
    with pytest.warns(OgmWarning, match=r"out of time order: 1 \(line 6"):
        scans, only_b = read_scans(path), read_scans(path, sensor="b")
    expected = [(1, "a", [5]), (2, "a", [1, 3, 6]), (2, "b", [2]), (3, "a", [4])]
    for part in (slice(None), slice(1, None, 2)):
        copy = pickle.loads(pickle.dumps(scans[part]))
        assert [(scan.time, scan.sensor, scan.points[:, 0].tolist()) for scan in copy] == expected[part]
    assert [scan.points.tolist() for scan in only_b] == [[[2, 0]]]
    assert [(each.name, each.n_scans, each.duration) for each in describe(path).sensors] == [("a", 3, 2), ("b", 1, 0)]


def test_poses_of_a_second_file_are_interpolated_but_not_across_a_gap(table):
    rows = [f"{t},{t},0,{170 if t == 0 else -170}\n" for t in (0, 1, 2, 3, 30)]
    poses = table("time,x,y,yaw_deg\n" + "".join(rows), "poses.csv")
    with pytest.warns(OgmWarning, match="poses cover left out: 1 .*in a gap of the poses left out: 1 .*line 4"):
        first, last = read_scans(table("time,x,y\n-1,1,0\n0.5,2,0\n9,1,0\n30,1,0\n"), poses=poses)
    assert (*first.world_points()[0], last.pose.x) == pytest.approx((-1.5, 0, 30))


def test_x_and_y_beside_a_range_are_the_detection_or_the_pose(table):
    assert read_scans(table("x,y,range,azimuth_deg\n3,4,5,53"))[0].points.tolist() == [[3, 4]]
    scan = read_scans(table("x,y,yaw_deg,range,angle_deg\n30,40,90,5,90"))[0]
    assert scan.world_points()[0] == pytest.approx([25, 40])


@pytest.mark.parametrize(
    ("name", "sign", "own_motion", "warning"),
    [
        ("doppler_raw", 1, 1, None),
        ("Range rate (raw, approaching)", -1, 1, None),
        ("vr_comp", 1, 0, None),
        ("doppler_raw", -1, 1, "opposite sign"),
        ("doppler_raw", 1, 0, "free of the sensor's own motion already"),
        ("doppler_compensated", 1, 1, "still holds the sensor's own motion"),
        ("doppler", 3.6, 1, "km/h"),
        ("doppler", 1, 1, "so it is removed. Name it doppler_raw or"),
        ("doppler", -1, 1, "so it is removed. Name it doppler_raw_approaching"),
        ("doppler", 1, 0, "taken as they stand. Name it doppler_compensated"),
    ],
)
def test_doppler_comes_without_the_sensors_own_motion(table, recwarn, name, sign, own_motion, warning):
    scans = read_scans(table(passing(f'"{name}"', sign, own_motion)))
    assert np.array([scan.radial_velocity for scan in scans]) == pytest.approx(np.tile([0, 4, 0, 0], (3, 1)), abs=1e-5)
    assert [warning in str(each.message) for each in recwarn] == [True] * bool(warning)


@pytest.mark.parametrize(
    ("text", "warning", "point", "stated"),
    [
        ("range,az\n1,90", "read as degrees", [0, 1], {"columns": {"AZ": "azimuth_deg"}}),
        ("range,az\n1,3.14159265", "read as radians", [-1, 0], {"columns": {"az": "azimuth_rad"}}),
        ("x;y\n1,234;2", "1.234 or 1234", [1.234, 2], {"decimal": ","}),
        ("t,x,y\n0,1,2\n50,1,2", "50 s apart", [1, 2], {"columns": {"t": "time_ms"}}),
        ("t,stamp,x,y\n0,1,1,2", "both 't' and 'stamp'", [1, 2], {"columns": {"t": ""}}),
        ("x,y,ego_x,ego_y,heading_deg\n1,2,0,0,9", "compass", [1, 2], {"columns": {"heading_deg": "yaw_deg"}}),
    ],
)
def test_what_a_file_leaves_open_is_said_and_can_be_stated(table, text, warning, point, stated):
    with pytest.warns(OgmWarning, match=f"{warning}.*--(column|decimal)"):
        assert read_scans(table(text))[0].points[0] == pytest.approx(point, abs=1e-6)
    with pytest.raises(RecordingError, match=warning):
        read_scans(table(text), strict=True)
    assert read_scans(table(text), strict=True, **stated)[0].points[0] == pytest.approx(point, abs=1e-6)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("1,2,3\n4,5,6", {}, "no row of column names"),
        ("time,x,why\n1,2,3", {}, "has the columns time, x, why"),
        ("time,x,y,yaw\n1,2,3,0", {}, "only part of a pose"),
        ("x (yd),y\n1,2", {}, r"unit of 'x \(yd\)' is none of m, cm"),
        ("x,y,x\n1,2,3", {}, "both 'x' and 'x'"),
        ("x\ty\n1,234\t2", {}, "1.234 or 1234.*--decimal"),
        ("x,y\n1,5,2,5", {}, "line 2: has 4 values.*semicolons"),
        ("x,y,pose_x,pose_y,yaw\n1,2,0,0,9", {}, "reaches 9, which may be degrees or radians"),
        ("x,y,range,az_deg\n30,40,5,0", {}, "do not lie at the distance"),
        ("x,y\n", {}, "no rows"),
        ("x,y\n1,2", {"columns": {"q": "rcs"}}, "no column 'q'"),
        ("x,y\n1,2", {"columns": {"x": "colour"}}, "no name that ogm knows"),
    ],
)
def test_what_cannot_be_read_is_explained(table, text, options, message):
    with pytest.raises(OgmError, match=message):
        read_scans(table(text), **options)


def test_damaged_rows_are_left_out_with_one_warning(table):
    bad = ["0.5,Süd,#DIV/0!,1,1,1200.5,20,90", "0.5,Süd,,1,1,1200.5,20,90", "1,Süd,1,1,1,nan,20,90"]
    path = table(
        CLEAN.replace("\n0.5,Süd,4", f"\n{bad[0]}\n{bad[1]}\n0.5,Süd,4").replace("\n1.5", f"\n{bad[2]}\n1.5") + "2,S"
    )
    with pytest.warns(OgmWarning, match=r"rows left out: 3 \(first: line 3.*valid pose left out: 1 \(line 6") as caught:
        assert seen(read_scans(path)) == EXPECTED
    assert len(caught) == 1 and len(describe(path).problems) == 2


def test_a_recording_holds_an_index_and_not_the_rows(table):
    scans = read_scans(table("t,x,y\n" + "".join(f"{t},1.5,2.5\n" * 20 for t in range(300))))
    assert len(pickle.dumps(scans)) < 120 * 300 and len(pickle.dumps(scans[100:102])) < 3000


def test_the_command_line_takes_the_meanings(table, capsys):
    assert (
        main(
            ["info", str(table("Zeit;Weite;Winkel\n0;2;30")), *("--column", "Weite=range", "--column", "Winkel=az_deg")]
        )
        == 0
    )
    assert "'Weite' as range" in capsys.readouterr().out


def test_raw_doppler_without_poses_does_not_pass_for_compensated(table):
    scan = read_scans(table("x,y,doppler_raw\n1,2,3"))[0]
    assert (scan.radial_velocity, scan.raw_radial_velocity.tolist()) == (None, [3])
    with pytest.warns(OgmWarning, match="stays raw. Name it doppler_raw"):
        assert read_scans(table("x,y,doppler\n1,2,3"))[0].radial_velocity is None
    with pytest.warns(OgmWarning, match="taken as it stands"):
        assert read_scans(table("x,y,doppler\n1,2,0\n2,2,0\n3,2,4"))[0].radial_velocity.tolist() == [0, 0, 4]
    with pytest.warns(OgmWarning, match="only NaN"):
        assert read_scans(table("x,y,doppler\n1,2,nan"))[0].radial_velocity is None


def test_doppler_is_compensated_where_the_mounting_puts_the_sensor(table):
    path = table(passing("doppler_raw").replace(",90\n", ",0\n"))
    scans = read_scans(path, mount={"radar": Pose(yaw=np.pi / 2)}, strict=True)
    assert scans[1].radial_velocity == pytest.approx([0, 4, 0, 0], abs=1e-5)


def stamped_rows(offsets, azimuths, frame=""):
    """Six scans at 10 Hz of a round wall of 30 m, from a sensor that drives at 15 m/s and turns at 1 rad/s."""
    rows = ["time,range,azimuth_rad,pose_x,pose_y,yaw_rad" + ",frame" * bool(frame)]
    for scan in range(6):
        for offset, azimuth in zip(offsets(), azimuths(), strict=True):
            t = scan / 10 + offset
            along = 15 * t * np.cos(azimuth + t)
            reach = np.sqrt(along**2 + 900 - (15 * t) ** 2) - along
            rows.append(f"{1.7e9 + t:.6f},{reach},{azimuth},{15 * t},0,{t}" + frame.format(scan))
    return "\n".join(rows)


@pytest.mark.parametrize(
    ("how", "duration", "spread", "frame"),
    [
        ("pause", 0.002, "even", ""),
        ("pause", 0.01, "random", ",radar"),
        ("pause", 0.075, "even", ""),
        ("turn", 0.1, "even", ""),
        ("frame", 0.1, "random", ",{}"),
    ],
)
def test_rows_with_their_own_times_make_whole_deskewed_scans(table, how, duration, spread, frame):
    rng = np.random.default_rng(0)
    shares = (lambda: np.arange(40) / 40) if spread == "even" else (lambda: rng.random(40))
    text = stamped_rows(lambda: shares() * duration, lambda: -shares() * 2 * np.pi, frame)
    scans = read_scans(table(text), strict=True)
    assert [len(scan.points) for scan in scans] == [40] * 6 and any(how in note for note in scans.notes)
    for scan in pickle.loads(pickle.dumps(scans[1::2])):
        assert np.hypot(*scan.world_points().T) == pytest.approx(30, abs=1e-3) and scan.point_times is None
    unposed = read_scans(table(text), columns=dict.fromkeys(["pose_x", "pose_y", "yaw_rad"], ""))[3]
    assert unposed.point_times.min() == 0 and 0.8 * duration < unposed.point_times.max() < duration


def test_a_stream_without_scans_is_cut_up_and_a_slow_single_beam_is_not(table):
    rng = np.random.default_rng(0)
    with pytest.warns(OgmWarning, match="each 0.1 s make one.*column named frame"):
        assert len(read_scans(table(stamped_rows(lambda: np.arange(40) / 400, lambda: rng.uniform(-1, 1, 40))))) == 6
    for step in (0.01, 0.1):
        assert len(read_scans(table("t,x,y\n" + "".join(f"{n * step},2,0\n" for n in range(30))))) == 30
