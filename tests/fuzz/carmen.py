"""CARMEN logs, plain and compressed."""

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
_TRACE = b"".join(
    b"LASER_READING 2 1 2 9 9 0 %d\nSM_UPDATE 2 %d 0 0 -1 5 5 0 -9\nRESAMPLE 2 0 0\n" % (n, n) for n in (1, 2)
)
_CODES = b"".join(b"FLASER 4 2 51.06 51.1 51.06 %d 0 0 %d 0 0 %d box\n" % (n, n, n) for n in range(10))

SEEDS: list[bytes] = [_OLD, _NEW, _NEW.decode().encode("utf-16"), gzip.compress(_OLD, mtime=0), bz2.compress(_NEW)]
SEEDS += [_TRACE, _CODES]
_IN_OLD = [(1, (0, 0, 0), [1.5, 2.5, 3]), (1.1, (0, 0, 177.62), [1, 2]), (2, (1, 0, 5.73), [1.5, 2.5, 3.5])]
_IN_NEW = [(1.5, (4, 5, 28.65), [1, 2])]
EXPECTED = [_IN_OLD, _IN_NEW, _IN_NEW, _IN_OLD, _IN_NEW]
EXPECTED += [[(n, (n, 0, 0), [1, 2]) for n in (1, 2)], [(n, (n, 0, 0), [2]) for n in range(10)]]


def run(data: bytes, folder: Path) -> list | None:
    (folder / "a.log").write_bytes(data)
    return read_and_map(folder / "a.log", format="carmen")
