import bz2
import gzip
import logging
import pickle
import subprocess
import sys
import tempfile
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ogm.core.errors import OgmError, OgmWarning, RecordingError
from ogm.core.pose import Pose
from ogm.core.scan import Scan
from ogm.io import describe, read_scans
from ogm.io.carmen.decimals import short_decimals
from ogm.io.carmen.messages import parse, split_alike


def flaser(ranges, x=0.0, time=0.0, *, kind="FLASER", heading=0.0):
    return f"{kind} {len(ranges)} {' '.join(map(str, ranges))} {x} 0 {heading} 9 9 9 {time} host {time}\n"


def robot_laser(ranges, x=0.0, time=0.0, *, limit=30, remissions=()):
    readings = " ".join(map(str, [len(ranges), *ranges, len(remissions), *remissions]))
    return f"ROBOTLASER1 0 -0.5 3.14 0.25 {limit} 0.01 0 {readings} {x} 0 0 9 9 9 0 0 0 0 0 {time} host {time}\n"


def room(x, far_wall=6.0):
    """Ranges to the walls of a box, in centimetre steps."""
    angles = np.radians(np.arange(-90, 91)) + 1e-9
    return np.minimum((far_wall - x) / np.abs(np.cos(angles)), 2 / np.abs(np.sin(angles))).round(2)


def degrees(scan):
    return np.degrees(np.arctan2(scan.points[:, 1], scan.points[:, 0]))


@pytest.fixture
def log(tmp_path):
    def write(*lines):
        (tmp_path / "a.log").write_text("".join(lines))
        return tmp_path / "a.log"

    return write


INTELS_CLOCK = pytest.mark.filterwarnings("ignore:.*intel.*scans out of time order. 4 ")


@INTELS_CLOCK
@pytest.mark.parametrize(
    ("name", "n_scans", "n_valid", "longest"),
    [
        ("intel.gfs.log", 910, 159_628, 25.38),
        ("csail-corrected.log.gz", 406, 142_659, 35.12),
        ("aces-corrected.log.gz", 440, 78_580, 49.91),
        ("freiburg-campus-corrected.log.gz", 2008, 535_712, 80.99),
        ("fr-clinic_robotlaser.clf.bz2", 6917, 1_090_672, 80.99),
    ],
)
def test_real_logs_give_their_known_returns(data, name, n_scans, n_valid, longest):
    scans = read_scans(data / "carmen" / name)
    ranges = np.concatenate([np.hypot(*scan.points.T) for scan in scans])
    assert (len(scans), len(ranges), ranges.max()) == (n_scans, n_valid, pytest.approx(longest))
    assert (np.diff(scans.times) >= 0).all() and scans.times[-1] > scans.times[0]


@INTELS_CLOCK
def test_intel_walls_are_as_sharp_as_known(data):
    points = np.concatenate([scan.world_points() for scan in read_scans(data / "carmen/intel.gfs.log")])
    assert len(np.unique(np.floor(points / 0.05), axis=0)) == 26_488


def test_flaser_beams_span_half_a_turn(log):
    """By CARMEN's convention, beams 0, 90 and 180 of 181 lie at -90, 0 and 90 degrees."""
    odd, even = read_scans(log(flaser([2] * 181), flaser([2] * 180)))
    assert degrees(odd)[[0, 90, 180]] == pytest.approx([-90, 0, 90])
    assert degrees(even)[[0, 90, 179]] == pytest.approx([-90, 0, 89])


@pytest.mark.parametrize("declared", ["fov 1.7453293", "fov 100", "resolution 1"])
def test_view_and_limit_come_from_the_log_unless_given(log, declared):
    path = log(f"PARAM laser_front_laser_{declared}\nPARAM robot_front_laser_max 4\n", flaser([2] * 100 + [4.5]))
    scan = read_scans(path)[0]
    assert (degrees(scan)[0], len(scan.no_return)) == (pytest.approx(-50), 1)
    scan = read_scans(path, field_of_view=np.pi / 2, range_max=5)[0]
    assert degrees(scan)[[0, 100]] == pytest.approx([-45, 45])
    with pytest.raises(OgmError, match="degrees"):
        read_scans(path, field_of_view=180)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (flaser([2] * 180).replace("180", "181"), "declares 181 ranges"),
        (flaser([2] * 180)[:50], "declares 180 ranges"),
        (flaser([2]).replace(" 1 ", " 999999999 "), "declares 999999999"),
        (flaser([2, "2x"]), "'2x' is not a number"),
        (flaser([2], x="nan"), "not finite"),
        ("ROBOTLASER1 0 1", "cut off"),
        (flaser([2] * 180)[50:], "start of a message"),
        ("ODOM 1 2" + flaser([2]), "start of a message"),
    ],
    ids=range(8),
)
def test_a_damaged_line_is_reported_by_number(log, line, cause):
    path = log("# comment\n", flaser([2] * 181), line)
    with pytest.raises(RecordingError, match=f"a.log: line 3: .*{cause}"):
        read_scans(path, strict=True)
    with pytest.warns(OgmWarning, match=rf"damaged lines left out: 1 \(line 3: .*{cause}"):
        assert [len(scan.points) for scan in read_scans(path)] == [181]
    summary = describe(path)
    assert summary.sensors[0].n_scans == 1 and "line 3" in summary.problems[0]


@pytest.mark.parametrize("markers", [[50.0], [8.191, 8.183], [32.767, 32.766], [6.6], [np.inf]])
def test_other_markers_are_found(log, markers, caplog):
    scans = np.array([room(x) for x in np.linspace(0, 1, 20)])
    scans[:, 10:14] = np.resize(markers, 4)
    with caplog.at_level(logging.INFO, "ogm"):
        recording = read_scans(log(*(flaser(ranges, i, i) for i, ranges in enumerate(scans))))
    assert {(len(scan.points), len(scan.no_return)) for scan in recording} == {(177, 4)}
    assert recording.notes[0] in caplog.text


@pytest.mark.parametrize(
    "xs",
    [[0], [0] * 200, np.linspace(0, 3, 200), [0] * 200 + [*np.linspace(0.01, 3, 20)], np.resize([0, 1e-4], 200)],
    ids=["tiny", "standing", "moving", "waits first", "jitters"],
)
def test_the_farthest_wall_is_no_marker(log, xs):
    assert {len(scan.points) for scan in read_scans(log(*(flaser(room(x), x) for x in xs)))} == {181}


def test_a_scan_logged_in_both_kinds_counts_once(log):
    lines = [write([1, 2, 30], i, i) for i in range(3) for write in (flaser, robot_laser)]
    scans = read_scans(log(*lines))
    assert [scan.pose.x for scan in scans] == [0, 1, 2]
    assert np.radians(degrees(scans[0])) == pytest.approx([-0.5, -0.25])


def test_remissions_become_intensity(log):
    scan = read_scans(log(robot_laser([1, 31, 2], x=4, remissions=[7, 8, 9])))[0]
    assert (scan.intensity.tolist(), scan.pose.x) == ([7, 9], 4)


def test_a_rear_laser_is_a_second_sensor(log):
    path = log(*(flaser([1, 2, 1], 0, t, kind=k, heading=h) for t in (5, 6) for k, h in [("FLASER", 0), ("RLASER", 3)]))
    assert [(scan.sensor, scan.time) for scan in read_scans(path)] == [
        (s, t) for t in (5, 6) for s in ("front", "rear")
    ]
    assert [scan.pose.yaw for scan in read_scans(path, sensor="rear")] == pytest.approx([3, 3])
    with pytest.raises(RecordingError, match="front, rear"):
        read_scans(path, sensor="top")


def test_file_order_holds_whatever_the_stamps(log):
    def read(*stamps):
        return [
            (scan.pose.x, scan.time) for scan in read_scans(log(*(flaser([1], *pair) for pair in enumerate(stamps))))
        ]

    assert read(9, 9, 9, 9) == list(enumerate([0, 1, 2, 3]))
    with pytest.warns(OgmWarning, match=r"out of time order: 2 \(first: line 3.*repeated time: 1 \(line 5") as caught:
        assert read(5, 7, 6, 8, 8, 9, "nan", 10) == list(enumerate([5, 7, 7, 8, 8, 9, 9, 10]))
    assert len(caught) == 1


def test_a_slice_pickles_without_the_rest_of_the_index(log):
    scans = read_scans(log(*(flaser([1], x, x) for x in range(2000))))
    part = pickle.loads(content := pickle.dumps(scans[1000:1010]))
    assert len(content) < 3000
    assert [scan.pose.x for scan in pickle.loads(pickle.dumps(part[[7, 2, 7]]))] == [1007, 1002, 1007]


@pytest.mark.parametrize("compress", [bytes, gzip.compress, bz2.compress])
@pytest.mark.parametrize(
    ("encoding", "end"), [("cp1252", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("utf-16-be", "\r")]
)
def test_any_scan_can_be_reached_in_any_form_of_the_file(tmp_path, compress, encoding, end):
    text = "".join(flaser([1.5, 2.5], x, x) + "# Hähnel\n\n" for x in range(9))
    (tmp_path / "a").write_bytes(compress(text.replace("\n", end).encode(encoding)))
    scans = read_scans(tmp_path / "a")
    assert [scan.pose.x for scan in scans[[1, 7, 2, 2]]] == [1, 7, 2, 2]
    assert scans[-1].pose.x == 8
    assert [scan.pose.x for scan in pickle.loads(pickle.dumps(scans[2::3]))] == [2, 5, 8]


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
def test_a_cut_archive_is_reported(tmp_path, compress):
    (tmp_path / "a").write_bytes(compress(flaser(room(0)).encode())[:-20])
    with pytest.raises(RecordingError, match=r"byte \d+: the archive is cut off"):
        read_scans(tmp_path / "a")


@pytest.mark.parametrize("compress", [gzip.compress, bz2.compress])
def test_a_cut_archive_is_read_as_far_as_it_goes(tmp_path, compress):
    whole, rest = ("".join(flaser([1.5], x, x) for x in xs).encode() for xs in (range(5), range(5, 900)))
    (tmp_path / "a").write_bytes(compress(whole) + compress(rest)[:900])
    with pytest.warns(OgmWarning, match="the archive is cut off, after line") as caught:
        scans = read_scans(tmp_path / "a")
    assert [scan.pose.x for scan in scans] == list(range(len(scans))) and 5 <= len(scans) < 900 and len(caught) == 1
    assert scans[-1].pose.x == len(scans) - 1
    with pytest.raises(RecordingError, match="cut off"):
        read_scans(tmp_path / "a", strict=True)


def test_an_archive_that_fails_its_checksum_is_not_trusted(tmp_path):
    (tmp_path / "a").write_bytes(gzip.compress(flaser([1.5]).encode(), 0).replace(b"1.5", b"7.5"))
    with pytest.raises(RecordingError, match="the archive is damaged"):
        read_scans(tmp_path / "a")


def test_memory_does_not_hold_the_scans(log):
    path = log(*(flaser(np.tile(room(x), 4), x, x) for x in np.linspace(0, 1, 2000)))
    read_scans(path)
    tracemalloc.start()
    n_points = sum(len(scan.points) for scan in read_scans(path))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2 * n_points


def test_reading_a_log_imports_nothing_heavy(log):
    code = "import ogm, sys; list(ogm.read_scans(sys.argv[1])); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code, log(flaser([1]))], text=True).split()
    assert not {"scipy", "numba", "sklearn", "rosbags"} & set(modules)


def test_scans_equal_those_made_from_ranges(log):
    ranges = [1, 0, -1, np.nan, np.inf, 30, 29.5, 12]
    path = log(*(robot_laser(ranges, 4, limit, limit=limit, remissions=range(8)) for limit in (12, 30)))
    for scan, limit in zip(list(read_scans(path)), (12, 30), strict=True):
        angles = -0.5 + 0.25 * np.arange(8)
        expected = Scan.from_ranges(
            ranges, angles, Pose(4), limit, range_max=limit, sensor="front", intensity=range(8), kind="lidar"
        )
        expected.stamp = limit
        assert vars(scan) == {
            name: pytest.approx(value) if isinstance(value, np.ndarray) else value
            for name, value in vars(expected).items()
        }


@pytest.mark.parametrize(
    ("ending", "times"),
    [
        ("{t}.5 {t}.6 box", [1.5, 2.5, 3.5]),
        ("{t}.5 17 {t}.6", [1.5, 2.5, 3.5]),
        ("{t}.5 box", [1.5, 2.5, 3.5]),
        ("{t}.5", [1.5, 2.5, 3.5]),
        ("0 0 box", [0, 1, 2]),
        ("", [0, 1, 2]),
        ("1200000000 box {t}00000", [1200000000.1, 1200000000.2, 1200000000.3]),
    ],
)
def test_every_ending_of_a_line_is_read(log, ending, times):
    scans = read_scans(log(*(f"FLASER 2 1 2 {t} 0 0 {t} 0 0 {ending.format(t=t)}\n" for t in (1, 2, 3))), strict=True)
    assert [scan.pose.x for scan in scans] == [1, 2, 3] and scans.times == pytest.approx(times, abs=1e-6)


def test_a_line_that_lacks_a_range_is_not_taken_for_a_dialect(log):
    lines = [f"FLASER 2 {ranges} 5 0 0 5 0 0 {t} {t} box\n" for t, ranges in enumerate(["1 2", "1 2", "1", "1 2"])]
    with pytest.warns(OgmWarning, match="line 3: declares 2 ranges, so it should have 13 fields, but it has 12"):
        assert read_scans(log(*lines)).times.tolist() == [0, 1, 3]


def test_early_robot_laser_lines_lack_the_turn_axis(log):
    lines = [robot_laser([1, 2], t, t).replace(f"0 {t} host {t}", f"{t} {t} host") for t in (1, 2)]
    assert [(scan.pose.x, scan.time) for scan in read_scans(log(*lines), strict=True)] == [(1, 1), (2, 2)]


def test_the_mounting_is_known_where_the_laser_follows_the_robot(log):
    lines = ["FLASER 1 2 1.25 0 0 1 0 0 1 host 1\n", "FLASER 1 2 3 0.25 1.570796 3 0 1.570796 2 host 2\n"]
    assert read_scans(log(*lines))[1].mounting == Pose(0.25)
    turned = read_scans(log(*lines), mount={"front": Pose(-1, 0, np.pi)})[1]
    assert turned.world_points()[0] == pytest.approx([3, -3], abs=1e-5)
    assert read_scans(log(*lines, "FLASER 1 2 4 0 0 3 0 0 3 host 3\n"))[1].mounting is None


def test_a_gmapping_trace_gives_the_path_of_its_best_particle(log):
    """The last scan favours particle 0, which was drawn from particle 1 of the scans before."""
    scans = [f"ODOM 9 9 0 {t}\nFRAME {t} 1 0\nLASER_READING 3 1 2 3 9 9 0 {t}.5\n" for t in range(4)]
    updates = [
        f"SM_UPDATE 2 {t} 0 0 {a} {t} 1 0 {b}\nNEFF 2\n" for t, (a, b) in enumerate([(-1, -2), (-9, -3), (-1, -2)])
    ]
    lines = scans[0], updates[0], scans[1], updates[1], "RESAMPLE 2 1 1\n", scans[2], updates[2]
    read = pickle.loads(pickle.dumps(read_scans(log(*lines), strict=True)))
    assert [(scan.time, scan.pose.x, scan.pose.y) for scan in read] == [(0.5, 0, 1), (1.5, 1, 1), (2.5, 2, 0)]
    with pytest.warns(OgmWarning, match="line 19: no SM_UPDATE follows"):
        assert len(read_scans(log(*lines, scans[3]))) == 3
    assert read_scans(log(*scans))[0].pose == Pose(9, 9)
    assert degrees(read_scans(log(f"LASER_READING 541{' 2' * 541} 0 0 0 0"))[0])[[0, -1]] == pytest.approx([-135, 135])


@pytest.mark.parametrize("odometry", [1, 0])
@pytest.mark.parametrize(
    ("common", "rare"), [([51.06, 51.11], [51.22, 51.08]), ([20.0], [19.8, 20.03]), ([32.767, 32.76], [32.765, 65.535])]
)
def test_a_group_of_markers_is_found_with_its_rare_members(log, common, rare, odometry):
    rng = np.random.default_rng(0)
    scans = rng.uniform(1, 12, (30, 181)).round(2)
    scans[:, 10:14] = rng.choice(common, (30, 4))
    scans[[7, 19], 10] = rare
    recording = read_scans(log(*(flaser(ranges, i * odometry, i) for i, ranges in enumerate(scans))))
    assert {(len(scan.points), len(scan.no_return)) for scan in recording} == {(177, 4)}


def test_a_noisy_far_wall_is_no_group_of_markers(log):
    rng = np.random.default_rng(0)
    for xs in (np.linspace(0, 20, 100), rng.normal(0, 0.01, 100), np.zeros(100)):
        lines = [flaser((room(x, 40) + rng.normal(0, 0.02, 181)).round(2), x, i) for i, x in enumerate(xs)]
        assert {len(scan.points) for scan in read_scans(log(*lines))} == {181}


def test_real_logs_in_other_dialects(data):
    assert len(read_scans(data / "field/carmen_raw/laserazosSM3.log", strict=True)) == 778
    killian = read_scans(data / "slam/mit-killian-retimed.clf.bz2")
    assert 50.96 < killian[0].range_max <= 51.05


@given(st.lists(st.lists(st.from_regex(r"[0-9]{1,8}|[0-9]{0,4}\.[0-9]{1,3}|[0-9]{1,7}\.|\.[0-9]{7}", fullmatch=True))))
def test_short_decimals_are_exactly_those_of_float(rows):
    found = short_decimals(["\t ".join(row) for row in rows])
    assert [values.tolist() for values in found] == [list(map(float, row)) for row in rows]


@pytest.mark.parametrize("word", [".", "..", "1.2.3", "123456789", "1e3", "-1", "nan", "1,5", "\u0663"])
def test_other_words_are_left_to_float(word):
    assert short_decimals(["1 2", f"3 {word} 4"]) is None


def test_scans_are_the_same_whether_kept_or_parsed_again(log, monkeypatch):
    """Lines of several lengths and spellings, enough of them to fill a temporary file and several blocks."""
    rng = np.random.default_rng(0)
    ranges = [rng.uniform(1, 20, 90 + n % 7 // 6).round(12 if n == 150 else 3) for n in range(400)]
    lines = [robot_laser(own, n, n, remissions=range(len(own) * (n % 5 == 4))) for n, own in enumerate(ranges)]
    path = log(*(f"ODOM 0 0 0 0 0 0 0 LAB 0\r\n{line}" for line in lines))
    kept = read_scans(path, strict=True)
    monkeypatch.setattr(tempfile, "tempdir", str(path.parent / "missing"))
    for scans in kept, pickle.loads(pickle.dumps(kept)), read_scans(path, strict=True):
        for n, (scan, own) in enumerate(zip(scans, ranges, strict=True)):
            assert np.abs(np.hypot(*scan.points.T) - own).max() < 1e-13 and scan.pose.x == n
            assert np.array_equal(scan.intensity, range(len(own)) if n % 5 == 4 else None)


@pytest.mark.parametrize(
    "line", [flaser([1.5, 2, 30]), robot_laser([1.5, 2], remissions=[7, 8]), "LASER_READING 2 1.5 2 0 0 0 7\n"]
)
def test_lines_read_together_give_what_each_gives_alone(line):
    def outcome(*arguments):
        try:
            return repr(parse(*arguments))
        except RecordingError as error:
            return str(error)

    start = line.index(" ")
    changed = [line[:at] for at in range(start, len(line))] + [
        line[:at] + new + line[at + gone :]
        for at in range(start + 1, len(line))
        for new in ("", " ", " 3 ", "3", ".", ",", "#", "\0", "\xa0", "\x1c")
        for gone in (0, 1)
    ]
    assert all(split_alike([line, line]))
    for other in changed:
        for pair in [line, other], [other, line]:
            for own, split in zip(pair, split_alike(pair), strict=True):
                assert split is None or outcome(own, split) == outcome(own)
