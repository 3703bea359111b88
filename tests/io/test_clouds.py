import contextlib
import pickle
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ogm.core.errors import OgmWarning, RecordingError
from ogm.io import describe, read_scans
from ogm.io.clouds.pcd import read_pcd

POINTS = np.arange(1, 19, dtype="<f4").reshape(6, 3)
INTENSITY = np.arange(6, dtype="<f4") + 50
ROWS = np.column_stack([POINTS, INTENSITY])
TEXT = "".join(" ".join(map(str, row)) + "\n" for row in ROWS).encode()


def pcd(encoding, viewpoint="0 0 0 1 0 0 0"):
    header = (
        "# .PCD\nVERSION 0.7\nFIELDS x y z _ intensity _\nSIZE 4 4 4 1 4 1\nTYPE F F F U F U\nCOUNT 1 1 1 4 1 12\n"
        f"WIDTH 3\nHEIGHT 2\nVIEWPOINT {viewpoint}\nPOINTS 6\nDATA {encoding}\n"
    )
    literals = b"".join(bytes([23]) + column.tobytes() for column in ROWS.T)
    bodies = {
        "ascii": TEXT,
        "binary": b"".join(struct.pack("<3f4xf12x", *row) for row in ROWS),
        "binary_compressed": struct.pack("<II", len(literals), ROWS.nbytes) + literals,
    }
    return header.encode() + bodies[encoding]


def ply(encoding):
    header = (
        f"ply\nformat {encoding} 1.0\ncomment é\nelement camera 1\nproperty short k\nelement vertex 6\n"
        "property double x\nproperty float y\nproperty float32 z\nproperty uchar intensity\n"
        "element face 1\nproperty list uchar int vertex_indices\nend_header\n"
    ).encode()
    if encoding == "ascii":
        return header + b"7\n" + TEXT + b"3 0 1 2\n"
    layout = ">dffB" if "big" in encoding else "<dffB"
    return header + b"\n\n" + b"".join(struct.pack(layout, *row[:3], int(row[3])) for row in ROWS) + b"\0"


FILES = {f"{name}.pcd": pcd(name) for name in ("ascii", "binary", "binary_compressed")}
FILES |= {f"{name}.ply": ply(name) for name in ("ascii", "binary_little_endian", "binary_big_endian")}
FILES["raw.bin"] = ROWS.tobytes()


def saved(folder, name, content):
    (folder / name).write_bytes(content)
    return folder / name


def folder_of(folder, *names):
    for number, name in enumerate(names, 1):
        np.float32([number, 0, 0, 0]).tofile(folder / f"{name}.bin")
    return folder


def kitti_rows(*xs):
    return "".join(f"1 0 0 {x} 0 1 0 0 0 0 1 0\n" for x in xs).encode()


@pytest.mark.parametrize("name", FILES)
def test_every_encoding_gives_the_same_scan(tmp_path, name):
    [scan] = read_scans(saved(tmp_path, name.upper(), FILES[name]))
    assert (scan.points.tolist(), scan.intensity.tolist(), scan.pose) == (POINTS.tolist(), INTENSITY.tolist(), None)


def test_padding_fields_do_not_collide_and_height_counts(tmp_path):
    """All padding fields are named "_", and an organised cloud has WIDTH x HEIGHT points."""
    _, records = read_pcd(saved(tmp_path, "a", pcd("binary") + bytes(100)))
    assert (records.itemsize, records.dtype.fields["intensity"][1], len(records)) == (32, 16, 6)


@pytest.mark.parametrize(
    "content",
    [
        b"COLUMNS x y z\nPOINTS 1\nDATA binary\n" + POINTS[0].tobytes(),
        b"FIELDS x y z\nWIDTH 0\nPOINTS 1\nDATA ascii\n1 2 3",
        b"FIELDS x n _ y z\nCOUNT 1 0 2 1 1\nPOINTS 1\nDATA ascii\n1 2 3",
        b"FIELDS x _ y z\nCOUNT 1 2 1 1\nPOINTS 1\nDATA ascii\n1 9 9 2 3",
        b"FIELDS x y z\nSIZE 2 2 2\nPOINTS 1\nDATA binary\n" + POINTS[0].astype("<f2").tobytes(),
    ],
    ids=["early version", "no width", "empty field", "padding in text", "half floats"],
)
def test_the_rarer_pcd_headers(tmp_path, content):
    assert read_scans(saved(tmp_path, "a", content))[0].points.tolist() == [[1, 2, 3]]


def test_damaged_files_of_a_folder_are_left_out_with_one_warning(tmp_path):
    for number, content in enumerate([pcd("binary"), pcd("binary")[:-9], b"", pcd("ascii")[:40], pcd("ascii")]):
        saved(tmp_path, f"{number}.pcd", content)
    with pytest.warns(OgmWarning, match=r"damaged scans left out: 3 \(first: 1.pcd, byte") as caught:
        assert [scan.time for scan in read_scans(tmp_path)] == [0, 4]
    assert len(caught) == 1
    with pytest.raises(RecordingError, match=r"1\.pcd"):
        list(read_scans(tmp_path, strict=True))


def test_a_damaged_pose_costs_only_its_own_cloud(tmp_path):
    saved(folder_of(tmp_path, *"01234"), "poses.txt", kitti_rows(10, "nan", 30, 40)[:-9])
    with pytest.warns(OgmWarning, match="damaged rows left out: 2 .*without a valid pose left out: 3 "):
        assert [scan.world_points()[0, 0] for scan in read_scans(tmp_path)] == [11, 33]
    assert "line 2" in describe(tmp_path).problems[0]


def test_a_table_of_named_poses_beside_the_clouds_is_found(tmp_path):
    saved(folder_of(tmp_path, "0.5", "1.5"), "path.csv", b"t;x;y;yaw_deg\n0;0;0;90\n2;4,0;0;90\n")
    assert np.array([scan.world_points()[0, :2] for scan in read_scans(tmp_path)]).round(9).tolist() == [[1, 1], [3, 2]]


def test_viewpoint_is_the_sensor_among_the_points(tmp_path):
    path = saved(tmp_path, "a.pcd", pcd("binary", "1 0 0 0.7071068 0 0 0.7071068"))
    [scan] = read_scans(path)
    assert scan.points[0] == pytest.approx([2, 0, 3])
    assert scan.world_points() == pytest.approx(POINTS)
    [scan] = read_scans(path, poses=saved(tmp_path, "p", kitti_rows(10)))
    assert scan.world_points() == pytest.approx(np.add(POINTS, [10, 0, 0]))


@pytest.mark.parametrize("name", FILES)
def test_a_cut_file_is_reported_with_the_place(tmp_path, name):
    with pytest.raises(RecordingError, match=rf"{name}, (line|byte) \d+"):
        read_scans(saved(tmp_path, name, FILES[name][:-20]))[0]


@pytest.mark.parametrize("name", [name for name in FILES if name != "raw.bin"])
def test_a_header_that_claims_too_much_is_refused(tmp_path, name):
    content = FILES[name].replace(b" 6\n", b" 2000000000\n", 1).replace(b"WIDTH 3", b"WIDTH 1000000000")
    with pytest.raises(RecordingError, match=name):
        read_scans(saved(tmp_path, name, content))[0]


@pytest.mark.parametrize("name", FILES)
@given(st.lists(st.tuples(st.floats(0, 0.999), st.binary(max_size=3)), min_size=1, max_size=3))
def test_damage_raises_only_our_error(tmp_path_factory, name, edits):
    content = bytearray(FILES[name])
    for share, new in edits:
        place = int(share * len(content))
        content[place : place + 1] = new
    with contextlib.suppress(RecordingError):
        assert np.isfinite(read_scans(saved(tmp_path_factory.mktemp("cloud"), name, content))[0].points).all()


@pytest.mark.parametrize("width", [3, 5, 6, 8])
@pytest.mark.parametrize("shuffled", [False, True])
def test_a_bin_of_another_width_is_not_misread(tmp_path, width, shuffled):
    angles = np.linspace(0, 6, 1200)
    values = np.column_stack([20 * np.cos(angles), 20 * np.sin(angles), np.full((1200, width - 2), 0.5)])
    values = np.random.default_rng(0).permutation(values) if shuffled else values
    path = saved(tmp_path, "a.bin", values.astype("<f4").tobytes())
    with pytest.raises(RecordingError, match="floats_per_point"):
        read_scans(path)[0]
    assert read_scans(path, floats_per_point=width)[0].points == pytest.approx(values[:, :3])


def test_rows_go_to_clouds_in_natural_order(tmp_path):
    (folder := tmp_path / "clouds").mkdir()
    saved(tmp_path, "poses.txt", kitti_rows(10, 20, 30))
    scans = pickle.loads(pickle.dumps(read_scans(folder_of(folder, "s1", "s2", "s10"))))
    assert [scan.world_points()[0, 0] for scan in scans] == [11, 22, 33]
    assert read_scans(folder / "s2.bin", poses=tmp_path / "poses.txt")[0].pose.x == 20


@pytest.mark.parametrize(
    "names",
    [
        ("1700000000.25", "1700000000.5", "1700000003.0"),
        ("1700000000250000000", "1700000000500000000", "1700000003000000000"),
        ("a_1700000000_250000", "a_1700000000_500000", "a_1700000003_000000"),
    ],
)
def test_tum_poses_are_matched_by_the_stamps_in_names(tmp_path, names):
    saved(tmp_path, "run.tum", b"1700000000 0 0 0 0 0 0 1\n1700000001 40 0 0 0 0 0 1\n")
    with pytest.warns(OgmWarning, match="poses cover left out: 1 "):
        scans = read_scans(folder_of(tmp_path, *names))
    assert [scan.world_points()[0, 0] for scan in scans] == pytest.approx([11, 22], abs=1e-4)


def test_missing_unequal_and_competing_poses_are_explained(tmp_path):
    folder_of(tmp_path, "0", "1")
    assert "--poses FILE" in read_scans(tmp_path).notes[0] and "--poses FILE" in describe(tmp_path).problems[0]
    saved(tmp_path, "a.txt", kitti_rows(1, 2, 3))
    with pytest.raises(RecordingError, match="3 poses for 2 clouds"):
        read_scans(tmp_path)
    tum = saved(tmp_path, "b.txt", b"5 1 0 0 0 0 0 1\n6 2 0 0 0 0 0 1\n")
    assert "a.txt, b.txt" in describe(tmp_path).problems[0]
    assert [(scan.time, scan.pose.x) for scan in read_scans(tmp_path, poses=tum)] == [(5, 1), (6, 2)]


@pytest.mark.parametrize(
    ("name", "n_points", "n_filler", "low", "high"),
    [
        ("lamppost.pcd", 1771, 0, [-11.17, -0.38, -5.45], [-9.77, 0.59, 0.47]),
        ("room_scan1.pcd", 112_586, 0, [-13.80, -6.49, -1.35], [15.45, 7.98, 1.71]),
        ("251370668.pcd", 69_088, 5032, [-23.34, -74.68, -2.96], [19.02, 8.92, 10.80]),
        ("source.ply", 69_792, 5107, [-23.76, -52.00, -3.02], [18.48, 6.51, 9.17]),
    ],
)
def test_real_clouds(data, name, n_points, n_filler, low, high):
    [scan] = read_scans(data / "pcd" / name)
    assert (len(scan.points), scan.n_dropped) == (n_points - n_filler, n_filler)
    assert [*scan.points.min(axis=0), *scan.points.max(axis=0)] == pytest.approx(low + high, abs=0.006)


def test_real_radar_pcd_with_trailing_padding(data):
    _, records = read_pcd(next(data.glob("nuscenes/samples/RADAR_FRONT/*1535639716703903.pcd")))
    assert (len(records), records.itemsize) == (125, 43)
    assert records[["x", "y", "rcs", "vx"]][0].tolist() == pytest.approx((2.2, -4.1, 1.5, -6.5))
