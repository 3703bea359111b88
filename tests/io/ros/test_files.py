import pickle
import re
import sqlite3
import subprocess
import sys
import tracemalloc
import zlib
from contextlib import closing, suppress
from pathlib import Path

import lz4.frame
import numpy as np
import pytest

from ogm.core.errors import OgmWarning, RecordingError
from ogm.io import describe, read_scans, ros
from ogm.io.ros import decoding
from ogm.io.ros.containers.base import FileView
from tests.io.ros.bags import KINDS, Builder, file_of, mcap, mcap_chunk, mcap_messages, mcap_record

pytestmark = pytest.mark.filterwarnings("ignore:.*scans out of order:ogm.core.errors.OgmWarning")


def numbered(bag, n=80):
    """Scan i has one range, of i + 1. Neighbours are recorded in reverse, several in the same nanosecond."""
    for i in sorted(range(n), key=lambda i: i ^ 3):
        bag.scan(1 + i, [i + 1], limits=(0, 1000), at=1 + (i ^ 3) // 3)
    return bag


def numbers(scans):
    return [round(scan.points[0, 0]) - 1 for scan in scans]


def test_any_order_of_access_gives_the_right_scans(bag):
    scans = pickle.loads(pickle.dumps(read_scans(numbered(bag).write())))
    shuffled = np.random.default_rng(0).integers(80, size=100)
    assert numbers(scans) == list(range(80))
    assert numbers(scans[::-7]) == list(range(80))[::-7]
    assert numbers(scans[shuffled]) == shuffled.tolist()
    assert numbers([scans[5], scans[-1]]) == [5, 79]
    assert numbers(scans[:0]) == []


@pytest.mark.parametrize("kind", KINDS)
def test_opening_decodes_no_scan_and_a_slice_reads_only_its_own(tmp_path, monkeypatch, kind):
    bag, decoded, sizes = Builder(tmp_path / "run", KINDS[kind][0]), [], []
    for i, noise in enumerate(np.random.default_rng(0).random((200, 200))):
        bag.scan(1 + i, [i + 1, *noise], limits=(0, 1000))
    path, decode, read = bag.write(*KINDS[kind][1:], per_chunk=5), decoding.decode, FileView.read
    monkeypatch.setattr(decoding, "decode", lambda *args: decoded.append(1) or decode(*args))
    scans = read_scans(path)
    assert not decoded
    monkeypatch.setattr(FileView, "read", lambda self, at, size: sizes.append(size) or read(self, at, size))
    assert numbers(scans[150:153]) == [150, 151, 152] and len(decoded) == 3
    assert sum(sizes) < file_of(path).stat().st_size / 8


def test_a_recording_keeps_under_200_bytes_a_scan(tmp_path):
    bag = Builder(tmp_path / "run").drive(start=1)
    for i in range(1000):
        bag.scan(1 + i / 100, frame="base_link")
    read_scans(path := bag.write("MCAP"))
    tracemalloc.start()
    scans = read_scans(path)
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 200 * len(scans) and len(pickle.dumps(scans)) < 200 * len(scans)


def test_a_slice_pickles_only_its_own_scans(bag2):
    bag2.drive().static("base_link", "laser")
    for i in range(400):
        bag2.scan(1 + i / 100, [i + 1], topic=f"/scan{i % 2}", limits=(0, 1000))
    scans = read_scans(bag2.write("MCAP"), sensor=["/scan0", "/scan1"])
    pickled = pickle.dumps(scans[[301, 100, 7, 301]])
    assert len(pickled) < len(pickle.dumps(scans)) / 10 and numbers(pickle.loads(pickled)) == [301, 100, 7, 301]
    assert [scan.pose.x for scan in pickle.loads(pickled)] == pytest.approx([4.01, 2, 1.07, 4.01])


def test_a_bag_that_changes_after_it_was_opened_is_an_error(bag):
    scans, file = read_scans(bag.scan(1, [2.5]).write()), file_of(bag.path)
    file.write_bytes(file.read_bytes().replace(np.float32(2.5).tobytes(), np.float32(3.5).tobytes()))
    with pytest.raises(RecordingError, match="changed after it was opened"):
        list(scans)


@pytest.mark.parametrize(("version", "encoding"), [(1, b"ros1"), (2, b"cdr")])
def test_mcap_needs_no_profile_summary_chunks_or_order(tmp_path, version, encoding):
    records = mcap_messages(Builder(None, version).scan(2, [2]).scan(1, [1]).rows, encoding)
    compressed = mcap_chunk(lz4.frame.compress(records), b"lz4", len(records), zlib.crc32(records))
    for content in records, compressed, mcap_record(0x80, b"private") + mcap_chunk(b"") + mcap_chunk(records):
        (tmp_path / "run.mcap").write_bytes(mcap(content))
        assert numbers(read_scans(tmp_path / "run.mcap", strict=True)) == [0, 1]


@pytest.mark.parametrize("page_size", [512, 4096, 65536])
def test_rows_of_any_size_are_read_as_sqlite_reads_them(bag2, page_size):
    for n in [*range(95, 250, 3), *range(990, 1030), 16360, 16380, 40000]:
        bag2.scan(n, np.arange(1, n + 1), limits=(0, 0))
    with closing(sqlite3.connect(file_of(bag2.write()))) as database:
        database.executescript(f"PRAGMA page_size = {page_size}; VACUUM; DELETE FROM messages WHERE id % 7 = 0")
        sizes = [time // 10**9 for (time,) in database.execute("SELECT timestamp FROM messages ORDER BY 1")]
    for scan, n in zip(read_scans(bag2.path, strict=True), sizes, strict=True):
        np.testing.assert_allclose(np.hypot(*scan.points.T), np.arange(1, n + 1))


def test_definitions_in_a_bag_never_become_code(bag2, monkeypatch):
    folder, compiled = bag2.scan(1).write(), []
    with closing(sqlite3.connect(file_of(folder))) as database, database:
        database.execute("UPDATE message_definitions SET encoded_message_definition = 'float32 from_the_bag'")
    decoding._typestore.cache_clear()
    monkeypatch.setattr("builtins.exec", lambda code, *rest, real=exec: compiled.append(str(code)) or real(code, *rest))
    assert numbers(read_scans(folder)) == [1]
    assert any("deserialize" in code for code in compiled) and not any("from_the_bag" in code for code in compiled)


def test_names_stay_text(tmp_path):
    (tmp_path / "run.mcap").write_bytes(
        mcap(mcap_messages(Builder(None).scan(1, frame="a\nb", topic="/é\x1b[2J").rows))
    )
    (row,) = describe(tmp_path / "run.mcap").sensors
    assert (row.name, row.frame) == (r"/é\x1b[2J", r"a\nb")
    assert read_scans(tmp_path / "run.mcap", sensor=row.name)[0].sensor == row.name


@pytest.mark.skipif(not Path("/proc/self/fd").is_dir(), reason="counts open files as Linux lists them")
def test_no_file_stays_open(bag):
    def n_open():
        return sum(str(bag.path) in str(link.resolve()) for link in Path("/proc/self/fd").iterdir())

    scans = read_scans(numbered(bag).write())
    assert numbers([scans[3]]) == [3] and n_open() == 0
    stream = iter(scans)
    next(stream)
    assert n_open() > 0
    del stream
    assert n_open() == 0


@pytest.mark.parametrize("storage", ["SQLITE3", "MCAP"])
def test_a_bag_opens_by_any_of_its_paths(bag2, storage):
    folder = numbered(bag2, 4).write(storage)
    (file,) = [path for path in folder.iterdir() if path.suffix != ".yaml"]
    for path in folder, folder / "metadata.yaml", file:
        assert numbers(read_scans(path)) == [0, 1, 2, 3]
    (folder / "metadata.yaml").unlink()
    file = file.rename(folder / f"run_0{file.suffix}")
    with pytest.warns(OgmWarning, match="metadata.yaml is missing"):
        assert numbers(read_scans(folder)) == [0, 1, 2, 3]
    assert numbers(read_scans(file.rename(folder / "café #1 100%25?.dat"))) == [0, 1, 2, 3]


def test_a_bag_without_definitions_uses_the_standard_types(bag2):
    """Older ROS 2 bags store no message definitions."""
    folder = bag2.scan(1).scan(2).scan(3).write()
    with closing(sqlite3.connect(next(folder.glob("*.db3")))) as database, database:
        assert database.execute("DELETE FROM message_definitions").rowcount
    assert [scan.points.tolist() for scan in read_scans(folder)] == [[[2, 0]]] * 3


def test_an_incompatible_rosbags_is_named_with_its_version(bag2, monkeypatch):
    """A change in its API must not be reported as "not installed"."""
    path = bag2.scan(1).write()
    monkeypatch.delattr("rosbags.typesys.get_typestore")
    with pytest.raises(RecordingError, match=r"version \d+\.\d+\S* is installed") as caught:
        read_scans(path)
    assert isinstance(caught.value.__cause__, ImportError)


def test_sniffing_loads_neither_rosbags_nor_scipy(bag2):
    code = "import sys, pathlib; from ogm.io import ros; assert ros.sniff(pathlib.Path(sys.argv[1]))"
    code += "; assert not {'rosbags', 'scipy'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code, bag2.scan(1).write()], check=True)
    assert not ros.sniff(Path(__file__)) and not ros.sniff(Path(__file__).parent)


def test_a_bag_without_scans_lists_its_topics(bag):
    path = bag.drive().write()
    with pytest.raises(RecordingError, match=r"no readable LaserScan.*/tf \(TFMessage\)"):
        read_scans(path)
    assert describe(path).frames == ("odom > base_link",)


@pytest.mark.filterwarnings("ignore::ogm.core.errors.OgmWarning")
@pytest.mark.parametrize(("version", "storage"), [(1, None), (2, "SQLITE3"), (2, "MCAP")])
def test_damage_gives_only_our_errors(tmp_path, version, storage):
    bag = Builder(tmp_path / "run", version).drive().static("base_link", "laser").cloud(2, np.ones((9, 3)), "laser")
    path = numbered(bag, 8).write(storage)
    file = path if version == 1 else next(path for path in path.iterdir() if path.suffix != ".yaml")
    whole = np.frombuffer(file.read_bytes(), np.uint8)
    random = np.random.default_rng(0)
    for _ in range(15):
        damaged = whole.copy()
        damaged[random.choice(np.flatnonzero(whole != (32 if version == 1 else 0)), 3)] = random.integers(256, size=3)
        file.write_bytes(damaged.tobytes())
        with suppress(RecordingError):
            list(read_scans(path, sensor=["/scan", "/points"]))


def test_a_folder_may_have_characters_that_uris_reserve(bag2):
    assert numbers(read_scans(numbered(bag2, 4).write().rename(bag2.path.with_name("run #2 50%")))) == [0, 1, 2, 3]


def test_mcap_records_of_unknown_types_are_skipped(bag2, tmp_path):
    records, unknown = mcap_messages(bag2.scan(1, [1]).scan(2, [2]).rows), mcap_record(0x20, b"later")
    (path := tmp_path / "run.mcap").write_bytes(mcap(unknown, mcap_chunk(unknown + records + unknown), unknown))
    assert numbers(read_scans(path, strict=True)) == [0, 1]


def test_an_old_index_that_overstates_its_size_is_no_damage(tmp_path):
    path = Builder(tmp_path / "run.bag", 1).scan(1, [1]).scan(2, [2]).scan(3, [3]).write(per_chunk=1)
    data, n = re.subn(rb"(op=\x04.{,60}?)\x0c\0\0\0(?=[\1\2\3]\0\0\0)", b"\\1\x14\0\0\0", path.read_bytes(), flags=re.S)
    path.write_bytes(data)
    assert n == 3 and numbers(read_scans(path, strict=True)) == [0, 1, 2]
