"""Read real recordings with this checkout and another, and compare their scans and their CPU time.

    python -m benchmarks.speed.reading OTHER_CHECKOUT [part of a name ...]

Needs OGM_DATA. The time runs from the call of `read_scans` to the last scan, and is the best of several turns.
"""

import os
import pickle
import subprocess
import sys
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common.timing import best_of, data_folder

_RECORDINGS = {
    "carmen/intel.gfs.log": None,
    "carmen/csail-corrected.log.gz": None,
    "carmen/fr-clinic_robotlaser.clf.bz2": None,
    "rosbags/ros1_clock_skew.bag": None,
    "rosbags/ros1_pioneer_corridor.bag": None,
    "rosbags/ros2_neato_cloud": None,
    "rosbags/ros2_turtlebot4_standing": None,
    "field/tamu_mcap": None,
    "field/tb3_lab03": None,
    "kitti": None,
    "nuscenes": "radar",
    "oxford": "radar",
    "radiate": "radar",
    "mulran": "radar",
}
#: It stands alone, since the other checkout may lack this file.
_READER = """
import pickle, sys, time, warnings, ogm
warnings.simplefilter("ignore")
while request := pickle.load(sys.stdin.buffer):
    path, sensor, timed = request
    start = time.process_time()
    scans = list(ogm.read_scans(path, sensor=sensor))
    answer = time.process_time() - start if timed else [
        (scan.time, scan.pose and scan.pose.matrix, scan.power if hasattr(scan, "power") else scan.points)
        for scan in scans
    ]
    del scans
    pickle.dump(answer, sys.stdout.buffer)
    sys.stdout.flush()
"""


class Reader:
    """A process that reads with the ``ogm`` of one checkout."""

    def __init__(self, checkout: Path) -> None:
        settings = os.environ | {"PYTHONPATH": str(checkout)}
        command, pipe = [sys.executable, "-c", _READER], subprocess.PIPE
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, cwd=checkout, env=settings)

    def ask(self, *request: object) -> Any:
        assert self.process.stdin is not None and self.process.stdout is not None
        pickle.dump(request, self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout) if request else self.process.wait()


def difference(ours: list[tuple], theirs: list[tuple]) -> str:
    """How far the times, poses and values of two lists of scans lie apart."""
    if [np.shape(part) for scan in ours for part in scan] != [np.shape(part) for scan in theirs for part in scan]:
        return f"other shapes ({len(theirs)} scans there)"
    gaps = [
        [0 if a is None else np.abs(np.subtract(a, b, dtype=float)).max(initial=0) for a, b in zip(*pair, strict=True)]
        for pair in zip(ours, theirs, strict=True)
    ]
    named = zip(("times", "poses", "values"), np.max(gaps, axis=0), strict=True)
    return ", ".join(f"{name} by {gap:.2g}" for name, gap in named if gap) or "none"


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    readers = {"this": Reader(Path(__file__).parents[2]), "other": Reader(Path(sys.argv[1]).absolute())}
    print(f"{'recording':38}{'scans':>6}{'this ms':>9}{'other ms':>9}{'x faster':>9}  difference")
    for name, sensor in _RECORDINGS.items():
        if sys.argv[2:] and not any(part in name for part in sys.argv[2:]):
            continue
        path = str(data_folder().absolute() / name)
        ours, theirs = (reader.ask(path, sensor, False) for reader in readers.values())
        turns = {who: partial(reader.ask, path, sensor, True) for who, reader in readers.items()}
        this, other = best_of(15 if sys.argv[2:] else 3, turns).values()
        times = f"{1e3 * this:9.1f}{1e3 * other:9.1f}{other / this:9.2f}"
        print(f"{name:38}{len(ours):6}{times}  {difference(ours, theirs)}", flush=True)
    for reader in readers.values():
        reader.ask()


if __name__ == "__main__":
    main()
