"""Pose files of each kind, placing two clouds."""

import struct
from pathlib import Path

from tests.fuzz._shared import read_and_map

SEEDS: list[bytes] = [
    b"# t x y z qx qy qz qw\n0 0 0 0 0 0 0 1\n1 1 0 0 0 0 0.7071 0.7071\n2 2 1 0 0 0 1 0\n30 9 9 0 0 0 0 1\n",
    b"Run 2\n0,5;0;0;0;0;0;0;1\n2,5;1;0;0;0;0;0;1\n",
    b"1 0 0 0 0 1 0 0 0 0 1 0\n0 -1 0 1.5 1 0 0 2 0 0 1 0\n",
    b"0,1,0,0,0,0,1,0,0,0,0,1,0\n2,0,-1,0,1.5,1,0,0,2,0,0,1,0\n",
    b"time_ms,x (cm),y (cm),yaw,pitch_rad\n0,0,0,0,0.1\n2000,150,20,45,0\n",
    b"sec,nsec,x,y,heading_deg\n0,500,0,0,10\n2,0,1,1,20\n",
]
EXPECTED = [
    [(0.5, first, [10**0.5]), (1.5, second, [10**0.5])]
    for first, second in [
        ((0.5, 0, 45), (1.5, 0.5, 135)),
        ((0, 0, 0), (0.5, 0, 0)),
        ((0, 0, 0), (1.5, 2, 90)),
        ((0.375, 0.5, 22.5), (1.125, 1.5, 67.5)),
        ((0.375, 0.05, 11.28), (1.125, 0.15, 33.76)),  # The pitch bends the yaw's path a little.
        ((0.25, 0.25, 12.5), (0.75, 0.75, 17.5)),
    ]
]


def run(data: bytes, folder: Path) -> list | None:
    for name in ("0.5.bin", "1.5.bin"):
        (folder / name).write_bytes(struct.pack("<4f", 3, 1, 0, 0))
    (folder / "poses.txt").write_bytes(data)
    return read_and_map(folder, format="clouds", poses=folder / "poses.txt")
