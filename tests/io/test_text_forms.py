"""Every text file of every format, in each way that people save it."""

import json

import numpy as np
import pytest

from ogm.io import read_scans
from ogm.io.json_files import read_json

SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(" ", "\t").encode(),
    "blank lines": lambda text: text.replace("\n", " \n\n").encode() + b"\x1a",
    "no last line end": lambda text: text.rstrip().encode(),
}
TYPED = SAVED | {
    "comments in a code page": lambda text: ("# Büro\n" + text.replace("\n", " # 2 µs\n")).encode("cp1252"),
    "decimal commas": lambda text: text.replace(".", ",").encode(),
    "title": lambda text: f"Run of May 2024\n\n{text}".encode(),
    "capitals": lambda text: text.upper().encode(),
    "minus sign": lambda text: text.replace("-", "\N{MINUS SIGN}").encode(),
}
CLOUDS = {
    "pcd": "VERSION 0.7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nPOINTS 1\nDATA ascii\n1.5 -2.5 3\n",
    "ply": "ply\nformat ascii 1.0\nelement vertex 1\n"
    + "".join(f"property float {axis}\n" for axis in "xyz")
    + "end_header\n1.5 -2.5 3\n",
}


@pytest.mark.parametrize("way", TYPED)
def test_a_log(tmp_path, way):
    (tmp_path / "a").write_bytes(
        TYPED[way]("PARAM robot_front_laser_max 4.5\nFLASER 3 5 2.5 5 -1.5 0 0 0 0 0 0.5 h 1\n")
    )
    [scan] = read_scans(tmp_path / "a", strict=True)
    assert (scan.time, scan.world_points().tolist()) == (0.5, [[1, 0]])


@pytest.mark.parametrize("way", TYPED)
def test_kittis_tables(tmp_path, way):
    (tmp_path / "velodyne").mkdir()
    np.float32([1, 2, 3, 0]).tofile(tmp_path / "velodyne/000001.bin")
    texts = {
        "calib": "P0: 1 2\nTr: 0 -1 0 0.5 0 0 -1 0 1 0 0 0\n",
        "times": "0.0\n0.25\n",
        "poses": "1 0 0 0 0 1 0 0 0 0 1 0\n1 0 0 0 0 1 0 0 0 0 1 1.5\n",
    }
    for name, text in texts.items():
        (tmp_path / f"{name}.txt").write_bytes(TYPED[way](text))
    [scan] = read_scans(tmp_path, strict=True)
    assert (scan.time, scan.world_points().tolist()) == (0.25, [[2.5, 2, 3]])


@pytest.mark.parametrize("way", [*SAVED, "decimal commas", "capitals"])
@pytest.mark.parametrize("kind", CLOUDS)
def test_a_cloud(tmp_path, kind, way):
    (tmp_path / "a").write_bytes(TYPED[way](CLOUDS[kind]))
    assert read_scans(tmp_path / "a")[0].points.tolist() == [[1.5, -2.5, 3]]


@pytest.mark.parametrize("way", SAVED)
def test_json(tmp_path, way):
    content = [{"name": "Süd", "size": [1.5, 2]}]
    (tmp_path / "a").write_bytes(SAVED[way](json.dumps(content, indent=1, ensure_ascii=False)))
    assert read_json(tmp_path / "a") == content
