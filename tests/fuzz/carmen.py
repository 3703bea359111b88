"""CARMEN logs, plain and packed."""

import bz2
import gzip
from pathlib import Path

from tests.fuzz._shared import read_and_map

_OLD = b"""# hall
PARAM laser_front_laser_fov 3.14
PARAM laser_front_laser_resolution 1
PARAM robot_front_laser_max 50
FLASER 4 1.5 2.5 81.91 3 0 0 0 0 0 0 1.0 host 1.0
RLASER 2 1 2 0 0 3.1 0 0 0 1.1 host 1.1
FLASER 3 1.5 2.5 3.5 1 0 0.1 1 0 0.1 2.0 host 2.0
"""
_NEW = b"ROBOTLASER1 0 -1.5 3 1.5 30 0.01 0 3 1 30 2 3 7 8 9 4 5 0.5 4 5 0.5 0 0 0 0 0 1.5 host 1.5\n"

SEEDS: list[bytes] = [_OLD, _NEW, _NEW.decode().encode("utf-16"), gzip.compress(_OLD, mtime=0), bz2.compress(_NEW)]


def run(data: bytes, folder: Path) -> None:
    (folder / "a.log").write_bytes(data)
    read_and_map(folder / "a.log", format="carmen")
