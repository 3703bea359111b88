import pickle
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pytest

from ogm.core.errors import RecordingError
from ogm.io import describe, read_scans, ros
from ogm.io.ros.bag import Bag
from tests.io.ros.bags import Builder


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


def test_opening_decodes_no_scan_and_iterating_is_one_pass(bag, monkeypatch):
    calls = []
    for name in "messages", "decode":
        real = getattr(Bag, name)
        monkeypatch.setattr(Bag, name, lambda *args, name=name, real=real: calls.append(name) or real(*args))
    scans = read_scans(numbered(bag).write())
    assert calls == ["messages"]
    list(scans)
    assert calls == ["messages"] * 2 + ["decode"] * 80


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
    assert numbers(read_scans(folder)) == [0, 1, 2, 3]
    assert numbers(read_scans(file.rename(folder / "café #1 100%25?.dat"))) == [0, 1, 2, 3]


def test_a_bag_without_definitions_uses_the_standard_types(bag2):
    """Pitfall 20."""
    folder = bag2.scan(1).scan(2).scan(3).write()
    with closing(sqlite3.connect(next(folder.glob("*.db3")))) as database, database:
        assert database.execute("DELETE FROM message_definitions").rowcount
    assert [scan.points.tolist() for scan in read_scans(folder)] == [[[2, 0]]] * 3


def test_an_incompatible_rosbags_is_named_with_its_version(bag2, monkeypatch):
    """Pitfall 20."""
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
    file.write_bytes(whole[: len(whole) // 2].tobytes())
    with pytest.raises(RecordingError, match=r"run.*cannot be read as a ROS"):
        read_scans(path)
    random = np.random.default_rng(0)
    for _ in range(40):
        damaged = whole.copy()
        damaged[random.choice(np.flatnonzero(whole != (32 if version == 1 else 0)), 3)] = random.integers(256, size=3)
        file.write_bytes(damaged.tobytes())
        with suppress(RecordingError):
            list(ros.read(path, sensor=["/scan", "/points"]))


def test_a_folder_may_have_characters_that_uris_reserve(bag2):
    assert numbers(read_scans(numbered(bag2, 4).write().rename(bag2.path.with_name("run #2 50%")))) == [0, 1, 2, 3]
