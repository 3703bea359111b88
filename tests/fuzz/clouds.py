"""PCD in its three encodings, PLY, and whatever else as a ``.bin``."""

import math
import struct
from pathlib import Path

from tests.fuzz._shared import read_and_map
from tests.io.test_clouds import FILES, POINTS, pcd

# One float as it is, a long copy of it, and a short one.
_LZF = b"\x03" + struct.pack("<f", 1.5) + b"\xe0\x1f\x03" + b"\x40\x03"

SEEDS: list[bytes] = [
    *FILES.values(),
    pcd("binary", "1 0 0 0.7071068 0 0 0.7071068"),
    b"VERSION 0.7\nFIELDS x y z\nPOINTS 4\nDATA binary_compressed\n" + struct.pack("<II", len(_LZF), 48) + _LZF,
    b"VERSION 0.7\nFIELDS x y z rcs v_r_compensated vx vy\nPOINTS 2\nDATA ascii\n3 4 0 5 nan 1 1\n0 2 0 5 nan 0 0\n",
]
EXPECTED = [
    *[[(0, None, [math.hypot(*point) for point in POINTS])]] * len(FILES),
    [(0, None, [math.dist(point, (1, 0, 0)) for point in POINTS])],  # The ranges are from the viewpoint.
    [(0, None, [1.5 * 3**0.5] * 4)],
    [(0, None, [5, 2])],
]


def run(data: bytes, folder: Path) -> list | None:
    (folder / "a.bin").write_bytes(data)
    return read_and_map(folder / "a.bin", format="clouds")
