"""Simulated drives as CARMEN logs, and whole commands measured, for the benchmarks of large jobs."""

import math
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ogm import Pose, Scan, sim

OGM = Path(sys.executable).with_name("ogm")
N_BEAMS, NO_RETURN = 720, 81.91
LASER = sim.Laser(n_azimuths=N_BEAMS, field_of_view=(-math.pi / 2, math.pi / 2))
UTM = Pose(500_000, 5_400_000)


def long_drive(metres: float) -> Iterator[Scan]:
    """Simulated stretches of highway end to end: half of the way east, and half north."""
    driven, seed = 0.0, 0
    while driven < metres:
        scans, seed = list(sim.drive("highway", sensors=LASER, random_state=seed)), seed + 1
        first, last = scans[0].pose, scans[-1].pose
        along = Pose(first.x, first.y, math.atan2(last.y - first.y, last.x - first.x))
        start = Pose(driven) if driven < metres / 2 else Pose(metres / 2, driven - metres / 2, math.pi / 2)
        yield from (scan.with_pose(UTM @ start @ scan.pose.relative_to(along)) for scan in scans)
        driven += math.hypot(last.x - first.x, last.y - first.y)


def write_log(path: Path, scans: Iterable[Scan], laps: int = 1) -> int:
    """Write scans of `LASER` at 10 Hz, again for each lap, and return how many that makes."""
    lines, step = [], math.pi / N_BEAMS
    for scan in scans:
        (x, y), ranges = scan.points.T, np.full(N_BEAMS, NO_RETURN)
        ranges[((np.arctan2(y, x) + math.pi / 2) / step).astype(int)] = np.hypot(x, y)
        pose = f"{scan.pose.x:.3f} {scan.pose.y:.3f} {scan.pose.yaw + step / 2:.6f}"  # A log's beams start at the edge.
        lines.append(f"FLASER {N_BEAMS} {' '.join(map('{:.2f}'.format, ranges.tolist()))} {pose} {pose}")
    with path.open("w") as log:
        for number in range(laps * len(lines)):
            log.write(f"{lines[number % len(lines)]} {number / 10} host {number / 10}\n")
    return laps * len(lines)


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def cost_of(*command: object) -> Cost:
    """The time and peak memory of a command (Linux)."""
    # By way of a small process, since a child starts out with the peak of its parent.
    report = "import resource, subprocess, sys; print(subprocess.call(sys.argv[1:]), resource.getrusage(-1).ru_maxrss)"
    start = time.perf_counter()
    status, peak = subprocess.check_output([sys.executable, "-c", report, *map(str, command)]).split()[-2:]
    if int(status):
        sys.exit(f"{command} failed.")
    return Cost(time.perf_counter() - start, int(peak) * 1024 / 1e6)
