"""Bags that are cut off or damaged. What is expected comes from where the bytes lie, or from rosbags and SQLite."""

import bz2
import shutil
import sqlite3
import warnings
from contextlib import closing

import apsw
import lz4.frame
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from rosbags import rosbag1
from rosbags.rosbag2.storage_mcap import McapReader

from ogm import LogOddsBayesFilter
from ogm.core.errors import OgmWarning, RecordingError
from ogm.io import describe, read_scans
from tests.io.ros.bags import KINDS, Builder, active_bag, bag_messages, file_of, mcap, mcap_chunk, mcap_messages


def corridor(path, ros=2, numbers=range(30), beams=300):
    """Scan i is stamped i + 1, and recorded after its pose."""
    bag = Builder(path, ros).static("base_link", "laser", x=0.25)
    for i in numbers:
        ranges = np.random.default_rng(i).uniform(1, 4, beams)
        bag.tf("odom", "base_link", i + 1, i / 3, yaw=i / 10).scan(i + 1, ranges, at=i + 1.5)
    return bag


def written(folder, kind):
    bag = corridor(folder / "run", KINDS[kind][0])
    return bag, file_of(bag.write(*KINDS[kind][1:], per_chunk=10))


def salvaged(path, match, **options):
    """The scans, after checking that there is one warning, that strict refuses, and that nothing is written."""
    folder = path if path.is_dir() else path.parent
    before = {file: file.stat().st_mtime_ns for file in folder.iterdir()}
    with pytest.warns(OgmWarning, match=match) as caught:
        scans = list(read_scans(path, **options))
    assert len(caught) == 1
    with pytest.raises(RecordingError, match="Without --strict"):
        list(read_scans(path, strict=True, **options))
    assert before == {file: file.stat().st_mtime_ns for file in folder.iterdir()}
    return scans


def numbers(scans):
    return [round(scan.time) - 1 for scan in scans]


def assert_same_map(scans, rows, path, ros, **options):
    """The scans give the map of a valid bag with these messages."""
    valid = Builder(path, ros)
    valid.rows = rows
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*skipped . of")
        expected = read_scans(valid.write(), strict=True, **options)
    assert [scan.time for scan in scans] == expected.times.tolist()
    assert_array_equal(*(LogOddsBayesFilter().map(each, resolution=0.1).log_odds for each in (scans, expected)))


def ends_in_file(data, rows):
    at = {}
    for _, topic, _, raw in rows:
        at[topic] = data.index(raw, at.get(topic, 0)) + len(raw)
        yield at[topic]


def ends_in_database(file):
    """For each message by its id, where the last of its pages ends."""
    with closing(apsw.Connection(f"file:{file}?immutable=1", apsw.SQLITE_OPEN_READONLY | apsw.SQLITE_OPEN_URI)) as db:
        if "ENABLE_DBSTAT_VTAB" not in apsw.compile_options:
            pytest.skip("this SQLite cannot list its pages")
        query = "SELECT path, pagetype, ncell, pgoffset + pgsize FROM dbstat WHERE name = 'messages' ORDER BY path"
        ends, first = [], 0
        for path, kind, n, end in db.execute(query):
            if kind == "leaf":
                first = len(ends)
                ends += [end] * n
            elif kind == "overflow":
                row = first + int(path.rpartition("/")[2].partition("+")[0], 16)
                ends[row] = max(ends[row], end)
        query = (
            "SELECT timestamp, name, type, data FROM messages JOIN topics ON topic_id = topics.id ORDER BY messages.id"
        )
        return list(db.execute(query)), ends


@pytest.mark.parametrize("kind", KINDS)
def test_a_cut_bag_gives_the_map_of_what_was_whole(tmp_path, kind):
    bag, file = written(tmp_path, kind)
    data, rows = file.read_bytes(), bag.rows
    if kind == "db3":
        rows, ends = ends_in_database(file)
    elif "-" in kind:
        # Each compressed chunk is one block, which is of use only when whole.
        reader = rosbag1.Reader(file) if bag.ros == 1 else McapReader(file)
        reader.open()
        with closing(reader):
            if bag.ros == 1:
                stops = [chunk.datapos + chunk.datasize for chunk in reader.chunks.values()]
            else:
                stops = [chunk.chunk_start_offset + chunk.chunk_length for chunk in reader.chunks]
        ends = np.repeat(stops, 10)[: len(rows)]
    else:
        ends = list(ends_in_file(data, rows))
    for share in 0.61, 0.77:
        cut = int(share * len(data))
        file.write_bytes(data[:cut])
        whole = [row for row, end in zip(rows, ends, strict=True) if end <= cut]
        assert 10 <= len(whole) < len(rows)
        assert_same_map(salvaged(bag.path, "cut off, read as far as they go: 1 "), whole, tmp_path / str(cut), bag.ros)
    assert "cut off" in describe(bag.path).problems[0]


@pytest.mark.parametrize("kind", ["bag", "mcap"])
def test_a_cut_at_any_byte_keeps_every_whole_scan(tmp_path, kind):
    bag = Builder(tmp_path / "run", KINDS[kind][0]).scan(1).scan(2).scan(3)
    file = file_of(bag.write(*KINDS[kind][1:], per_chunk=2))
    data = file.read_bytes()
    ends = list(ends_in_file(data, bag.rows))
    for cut in [*range(ends[0], ends[-1] + 9, 3), *ends, *(end - 1 for end in ends[1:]), len(data) - 1]:
        file.write_bytes(data[:cut])
        with pytest.warns(OgmWarning, match="^[^;]*cut off[^;]*$"):
            assert len(read_scans(file)) == sum(end <= cut for end in ends)


@pytest.mark.parametrize(
    "name", ["ros1_pioneer_corridor.bag", "ros1_clock_skew.bag", "ros2_neato_cloud", "ros2_turtlebot4_standing"]
)
def test_a_real_bag_that_is_cut_gives_the_map_of_what_was_whole(data, tmp_path, name):
    source, ros = file_of(data / "rosbags" / name), int(name[3])
    content = source.read_bytes()
    if ros == 1:
        with rosbag1.Reader(source) as reader:
            rows = [(time, link.topic, link.msgtype, raw) for link, time, raw in reader.messages()]
        ends = ends_in_file(content, rows)
    else:
        rows, ends = ends_in_database(source)
    cut, sensor = len(content) * 3 // 7, "/base_scan" if "pioneer" in name else "/scan"
    (tmp_path / source.name).write_bytes(content[:cut])
    wanted = sensor, "/tf", "/tf_static", "/odom"
    whole = [row for row, end in zip(rows, ends, strict=True) if end <= cut and row[1] in wanted]
    scans = salvaged(tmp_path / source.name, "cut off", sensor=sensor)
    assert len(scans) > 30
    assert_same_map(scans, whole, tmp_path / "valid", ros, sensor=sensor)


@pytest.mark.parametrize(
    ("method", "compress"), [(b"none", bytes), (b"bz2", bz2.compress), (b"lz4", lz4.frame.compress)]
)
def test_the_open_chunk_of_an_active_bag_is_read(tmp_path, method, compress):
    path = tmp_path / "run.bag.active"
    path.write_bytes(active_bag(compress(bag_messages(corridor(None, 1).rows)), method))
    assert numbers(salvaged(path, "without its index")) == list(range(30))


def test_the_whole_blocks_of_an_unfinished_compressed_chunk_are_read(tmp_path):
    rows, path = corridor(None, 1, beams=1000).rows, tmp_path / "run.bag.active"
    records = bag_messages(rows)
    path.write_bytes(active_bag(lz4.frame.compress(records, block_size=lz4.frame.BLOCKSIZE_MAX64KB)[:70_000], b"lz4"))
    n_whole = sum(end <= 2**16 for row, end in zip(rows, ends_in_file(records, rows), strict=True) if row[1] == "/scan")
    found = numbers(salvaged(path, "never finished"))
    assert found == list(range(len(found))) and n_whole <= len(found) < 30


@pytest.mark.parametrize(
    ("kind", "filler"), [*((kind, 0) for kind in KINDS), ("bag", 255), ("mcap", 255), ("db3", 255)]
)
def test_damage_in_the_middle_costs_only_the_scans_near_it(tmp_path, kind, filler):
    _, file = written(tmp_path, kind)
    valid, data = list(read_scans(file)), bytearray(file.read_bytes())
    start = len(data) * 3 // 5 // 4096 * 4096
    data[start : start + 1500] = bytes([filler]) * 1500
    file.write_bytes(data)
    scans = salvaged(file, "damaged sections left out")
    # Two chunks of five scans, and a scan whose pose they held.
    assert (19 if "-" in kind else 26) <= len(scans) < 30 and numbers(scans)[-1] == 29
    for scan in scans:
        assert_array_equal(scan.points, valid[round(scan.time) - 1].points)


@pytest.mark.parametrize("kind", ["bag-bz2", "mcap-zstd"])
def test_topics_defined_in_a_lost_chunk_are_taken_from_the_index(tmp_path, kind):
    _, file = written(tmp_path, kind)
    file.write_bytes(file.read_bytes().replace(b"BZh9" if kind == "bag-bz2" else b"\x28\xb5\x2f\xfd", bytes(4), 1))
    assert numbers(salvaged(file, "data are damaged", frame="laser")) == list(range(4, 30))


def test_a_wrong_checksum_leaves_the_chunk_out(tmp_path):
    chunks = [mcap_chunk(mcap_messages(Builder(None).scan(i + 1).rows), crc=i % 2) for i in range(3)]
    (tmp_path / "run.mcap").write_bytes(mcap(*chunks))
    assert numbers(salvaged(tmp_path / "run.mcap", "checksum is wrong")) == [0, 2]


def test_the_leaves_below_a_lost_page_are_found_but_not_deleted_ones(tmp_path):
    _, file = written(tmp_path, "db3")
    with closing(sqlite3.connect(file)) as database:
        database.executescript("PRAGMA secure_delete = OFF; DELETE FROM messages WHERE timestamp > 20.6e9")
        ((root,),) = database.execute("SELECT rootpage FROM sqlite_master WHERE name = 'messages'")
    with file.open("r+b") as opened:
        opened.seek((root - 1) * 4096)
        opened.write(bytes(4096))
    assert numbers(salvaged(file, f"sections left out: 1 .page {root}")) == list(range(20))


def test_a_write_ahead_log_is_read_up_to_its_last_valid_commit(tmp_path):
    file, killed = file_of(corridor(tmp_path / "run", numbers=range(3)).write()), tmp_path / "killed"
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        database.execute("PRAGMA journal_mode = WAL")
        for row in corridor(None, numbers=range(3, 9)).rows[1:]:
            query = "INSERT INTO messages SELECT NULL, id, ?, ? FROM topics WHERE name = ?"
            database.execute(query, (row[0], row[3], row[1]))
        shutil.copytree(file.parent, killed, ignore=shutil.ignore_patterns("*-shm"))
    assert numbers(read_scans(killed)) == list(range(9))
    log = killed / "run.db3-wal"
    log.write_bytes(log.read_bytes()[:-4] + b"torn")
    assert numbers(read_scans(killed)) == list(range(8))
    assert len(list(killed.iterdir())) == 3


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
@pytest.mark.parametrize("metadata", [None, "", "rosbag2_bagfile_information: [", "\0\xff"])
def test_a_split_bag_is_read_without_valid_metadata(tmp_path, storage, metadata):
    (folder := tmp_path / "split").mkdir()
    for part in 0, 1, 2, 10:
        file = file_of(corridor(tmp_path / str(part), numbers=[part], beams=3).write(storage))
        file = file.rename(folder / f"run_{part}{file.suffix}")
    file.with_stem("run_11").touch()
    if metadata is not None:
        (folder / "metadata.yaml").write_text(metadata, "latin-1")
    match = r"valid metadata.yaml: 1 .*missing files left out: 7 .*unreadable files left out: 1 .run_11"
    assert numbers(salvaged(folder, match)) == [0, 1, 2, 10]


def test_metadata_never_lead_out_of_their_folder(tmp_path):
    outside = file_of(corridor(tmp_path / "outside", numbers=[5]).write())
    folder = corridor(tmp_path / "run", numbers=[0]).write()
    listed = f"[run/run.db3, ../outside/outside.db3, '{outside}']"
    (folder / "metadata.yaml").write_text(f"rosbag2_bagfile_information: {{relative_file_paths: {listed}}}")
    assert numbers(salvaged(folder, "missing files left out: 2 ")) == [0]


def test_a_file_that_stale_metadata_lack_is_read(tmp_path):
    folder = corridor(tmp_path / "run", numbers=[0]).write()
    file_of(corridor(tmp_path / "later", numbers=[1]).write()).rename(folder / "run_1.db3")
    assert numbers(salvaged(folder, "run_1.db3 is not in metadata.yaml")) == [0, 1]


@pytest.mark.parametrize("mode", ["FILE", "MESSAGE"])
def test_a_compressed_bag_needs_no_metadata_and_may_be_cut(tmp_path, mode):
    folder = corridor(tmp_path / "run", beams=3000).write("MCAP", mode)
    (folder / "metadata.yaml").unlink()
    assert numbers(salvaged(folder, "metadata.yaml is missing")) == list(range(30))
    file = file_of(folder)
    file.write_bytes(file.read_bytes()[:200_000])
    found = numbers(salvaged(file, "cut off, read as far as they go: 1 "))
    assert found == list(range(len(found))) and 10 <= len(found) < 30


def test_a_damaged_message_and_a_scan_without_a_valid_return_are_counted(bag):
    bag.scan(1).scan(2).scan(3, [np.nan, 0]).scan(4)
    bag.rows[1] = (*bag.rows[1][:3], bag.rows[1][3][:-9])
    match = r"damaged scans left out: 1 .topic /scan, message recorded at 2\.000 s.*no valid return: 1"
    assert numbers(salvaged(bag.write(), match)) == [0, 2, 3]


def test_scans_are_sorted_and_a_repeated_one_counts_once(bag):
    for at, (time, distance) in enumerate([(1, 1), (3, 3), (2, 2), (3, 3), (3, 4)]):
        bag.scan(time, [distance], at=at)
    scans = salvaged(bag.write(), "repeated scans left out: 1 .*another's stamp, used: 1 .*out of order, sorted: 1 ")
    assert [scan.points[0, 0] for scan in scans] == [1, 2, 3, 4]


def test_damage_to_a_topic_that_is_not_read_does_not_count(bag2):
    bag2.scan(1).scan(2, topic="/other").scan(2, topic="/other")
    assert len(read_scans(bag2.write(), sensor="/scan", strict=True)) == 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"#ROSBAG V1.2\n", "only format 2.0"), (active_bag(b"", encryptor=b"rosbag/AesCbcEncryptor"), "encrypted")],
    ids=["old", "encrypted"],
)
def test_a_bag_with_nothing_to_use_says_why(tmp_path, content, cause):
    (tmp_path / "run.bag").write_bytes(content)
    with pytest.raises(RecordingError, match=cause):
        read_scans(tmp_path / "run.bag")
