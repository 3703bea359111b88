"""The folders of nuScenes, Oxford, RADIATE, MulRan and RadarHD. Images are bare pixels, to be made PNGs that open."""

import io
import json
import struct
import zipfile
from pathlib import Path

import numpy as np
from PIL import Image

from ogm import read_scans
from ogm.io import describe
from tests.fuzz._shared import joined, only_our_errors, unpack
from tests.io.radar.helpers import stamped_sweep

_MICROS, _NANOS = 1_547_000_000_000_000, 1_567_410_201_000_000_000


def _grey(rows: int, columns: int, pixels: bytes) -> bytes:
    return b"GREY" + struct.pack("<HH", rows, columns) + pixels


def _encoded(_name: str, content: bytes) -> bytes:
    if not content.startswith(b"GREY") or len(content) < 9:
        return content
    shape = [min(max(n, 1), 512) for n in struct.unpack("<HH", content[4:8])]
    image = Image.fromarray(np.resize(np.frombuffer(content[8:], np.uint8), shape))
    image.save(stream := io.BytesIO(), "PNG", compress_level=1)
    return stream.getvalue()


def _floats(*values: float) -> bytes:
    return np.array(values, "<f4").tobytes()


def _sweep(start: int, step: int) -> bytes:
    rows = np.arange(4)
    return _grey(4, 14, stamped_sweep(np.full((4, 3), 40), start + rows * step, rows * 1400).tobytes())


def _nuscenes() -> dict[str, bytes]:
    placed = {"translation": [2, 1, 0], "rotation": [1, 0, 0, 0]}
    frame = {"timestamp": 10**6, "is_key_frame": True, "ego_pose_token": "0", "sample_token": "0"}
    tables = {
        "scene": [{"name": "s", "log_token": "0"}],
        "log": [{"location": "town"}],
        "map": [{"filename": "mask.png", "log_tokens": ["0"]}],
        "sample": [{"timestamp": time, "scene_token": "0"} for time in (10**6, 1_500_000)],
        "sensor": [{"channel": "RADAR", "modality": "radar"}, {"channel": "LIDAR", "modality": "lidar"}],
        "calibrated_sensor": [placed | {"sensor_token": token} for token in "01"],
        "ego_pose": [placed],
        "sample_data": [frame | {"filename": n, "calibrated_sensor_token": t} for n, t in (("r", "0"), ("l", "1"))],
        "category": [{"name": "vehicle.car"}],
        "instance": [{"category_token": "0"}],
        "sample_annotation": [placed | {"size": [2, 4, 1], "sample_token": t, "instance_token": "0"} for t in "01"],
    }
    header = (
        b"VERSION 0.7\nFIELDS x y z rcs vx_comp vy_comp dyn_prop ambig_state invalid_state\nSIZE 4 4 4 4 4 4 4 4 4\n"
        b"TYPE F F F F F F F F F\nPOINTS 1\nDATA binary\n"
    )
    files = {"r": header + _floats(3, 4, 0, 1, 0, 0, 0, 3, 0), "l": _floats(6, 8, 0, 1, 0)}
    for name, rows in tables.items():
        files[f"v1/{name}.json"] = json.dumps([row | {"token": str(n)} for n, row in enumerate(rows)]).encode()
    return files | {"mask.png": _grey(2, 3, b"\0\xff\xff\xff")}


def _zipped(name: str, content: bytes) -> bytes:
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as file:
        file.writestr(zipfile.ZipInfo(name), _encoded(name, content), zipfile.ZIP_DEFLATED)
    return stream.getvalue()


_ROADS = {
    "node": [{"token": n, "x": n % 2, "y": n // 2} for n in range(3)],
    "polygon": [{"token": 0, "exterior_node_tokens": [0, 1, 2], "holes": [{"node_tokens": []}]}],
    "drivable_area": [{"polygon_tokens": [0]}],
}
_FIRING = bytes(32) + struct.pack("<32HHq", *[0] * 8, 2500, *[0] * 23, 9000, _MICROS)
_BOXES = [{"id": 1, "class_name": "car", "bboxes": [{"position": [5, 6, 7, 8], "rotation": 9}]}]
_FOLDERS = [
    _nuscenes(),
    _nuscenes() | {"maps/town.json": json.dumps(_ROADS).encode()},
    {
        f"radar/{_MICROS}.png": _sweep(_MICROS, 62_500),
        f"velodyne_left/{_MICROS + 200_000}.png": _grey(106, 1, _FIRING),
        f"velodyne_right/{_MICROS + 200_000}.bin": _floats(6, 8, 0, 1),
        "gt/radar_odometry.csv": f"{_MICROS + 375_000},{_MICROS + 125_000},0,0,0,0,0,0,1,{_MICROS}\n".encode(),
        **{f"extrinsics/{name}.txt": b"0 0 0 0 0 0" for name in ("radar", "velodyne_left", "velodyne_right")},
    },
    {
        "Navtech_Polar/000001.png": _grey(3, 400, b"\1\2\3"),
        "Navtech_Polar.txt": b"Frame: 000001 Time: 100.80000000\nFrame: 000002 Time: 100.330000000\n",
        "velo_lidar/000001.csv": b"1,10,0,7,3\n",
        "velo_lidar.txt": b"Frame: 000001 Time: 100.5\n",
        "annotations/annotations.json": json.dumps(_BOXES).encode(),
    },
    {
        f"radar/polar/{_NANOS}.png": _grey(3, 400, b"\1\2\3"),
        f"Ouster/{_NANOS}.bin": _floats(6, 8, 0, 1),
        "global_pose.csv": "".join(f"{_NANOS + n * 10**9},1,0,0,{n},0,1,0,0,0,0,1,0\n" for n in (-1, 1)).encode(),
    },
    {"polar_oxford_form/1.png": _sweep(_NANOS, 62_500_000)},
    {"radar/R_1_2.png": _grey(256, 64, b"\7"), "traj_1.zip": _zipped("L_1_2.png", _grey(256, 512, bytes(99) + b"\7"))},
]
_NAMES = {name for files in _FOLDERS for name in files}

SEEDS: list[bytes] = list(map(joined, _FOLDERS))
EXPECTED = [[1, 1], [1, 1], [12, 1, 1], [1200, 1], [1200, 1], [12], [49 * 255, 1305]]


def run(data: bytes, folder: Path) -> list:
    """The size of each scan, the radar's first."""
    path, sizes = unpack(data, _NAMES, folder / "drive", _encoded), []
    with only_our_errors():
        describe(path)
    for sensor in ("radar", "lidar"):
        with only_our_errors():
            for scan in read_scans(path, sensor=sensor):
                sizes.append(scan.power.size if hasattr(scan, "power") else len(scan.points))
    return sizes
