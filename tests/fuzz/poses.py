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


def run(data: bytes, folder: Path) -> None:
    for name in ("0.5.bin", "1.5.bin"):
        (folder / name).write_bytes(struct.pack("<4f", 3, 1, 0, 0))
    (folder / "poses.txt").write_bytes(data)
    read_and_map(folder, format="clouds", poses=folder / "poses.txt")
