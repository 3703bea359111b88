import gzip
import shutil

import pytest

from ogm import LogOddsBayesFilter, OgmWarning, RecordingError, Scan, read_scans
from ogm.io import describe

#: 128 bytes, which is also a whole number of points in a .bin cloud.
POINTER = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 900\n"
METADATA = "rosbag2_bagfile_information:\n  version: 5\n  storage_identifier: sqlite3\n  relative_file_paths: [a.db3]\n"


@pytest.mark.parametrize(
    ("files", "opened"),
    [
        (["a.bag"], "a.bag"),
        (["a.bin"], "a.bin"),
        (["a.log.gz"], "a.log.gz"),
        (["a.db3", "metadata.yaml"], "."),
        (["a.db3", "metadata.yaml"], "metadata.yaml"),
        (["0.bin", "1.bin"], "."),
        (["0.pcd"], "."),
        (["radar/1547000000000000.png"], "."),
        (["v1.0-mini/sample_data.json", "v1.0-mini/sample.json"], "."),
    ],
)
def test_a_git_lfs_pointer_is_named(tmp_path, files, opened):
    for name in files:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(METADATA if name == "metadata.yaml" else POINTER)
    with pytest.raises(RecordingError, match=r"is a Git LFS pointer.*'git lfs pull'"):
        list(read_scans(tmp_path / opened))


def test_a_pointer_beside_good_files_costs_only_itself(tmp_path):
    (tmp_path / "0.bin").write_bytes(b"\0\0\x80?" * 4)
    for name in ("1.bin", "video.mp4"):
        (tmp_path / name).write_text(POINTER)
    with pytest.warns(OgmWarning, match=r"left out: 1 \(1.bin: is a Git LFS pointer"):
        assert len(list(read_scans(tmp_path))) == 1


@pytest.mark.parametrize("function", [read_scans, describe])
@pytest.mark.parametrize("name", ["m.yaml", "m.pgm", "m.npz", "m.zarr"])
def test_a_saved_map_points_to_export(tmp_path, function, name):
    LogOddsBayesFilter().map([Scan([[1, 0]])]).save(tmp_path / name)
    with pytest.raises(RecordingError, match=rf"is a saved map.*'ogm export \S*{name.replace('pgm', 'yaml')} -o"):
        function(tmp_path / name)


def test_a_bag_of_a_map_is_no_recording(tmp_path):
    LogOddsBayesFilter().map([Scan([[1, 0]])]).save(tmp_path / "m.mcap")
    with pytest.raises(RecordingError, match="is a saved map for Foxglove"):
        read_scans(tmp_path / "m.mcap")


def test_web_pages_and_archives_are_named(tmp_path):
    (tmp_path / "a.bag").write_text("\n<!DOCTYPE html>\n<html>")
    (tmp_path / "a.log.gz").write_bytes(gzip.compress(b"Dear reader"))
    (tmp_path / "drive").mkdir()
    (tmp_path / "drive" / "a.txt").write_text("Dear reader")
    archives = [shutil.make_archive(tmp_path / "b", kind, tmp_path / "drive") for kind in ("zip", "gztar")]
    expected = {"a.bag": "web page", "a.log.gz": "--format"} | dict.fromkeys(archives, "Extract it")
    for name, message in expected.items():
        with pytest.raises(RecordingError, match=message):
            read_scans(tmp_path / name)


def test_a_folder_of_recordings_names_them(tmp_path):
    (tmp_path / "README").write_text("Dear reader")
    (tmp_path / "a.log").write_text("FLASER 1 2 0 0 0 0 0 0 0 host 0")
    (tmp_path / "b.bag").write_text("#ROSBAG V2.0\n")
    with pytest.raises(RecordingError, match=r"Give one of: \S+a.log, \S+b.bag$"):
        read_scans(tmp_path)
