"""The time of a whole cycle of the dynamic grid, scan in and map out: 700 x 700 cells, 200,000 particles.

python -m benchmarks.speed.dynamic            times, on one thread and on two
python -m benchmarks.speed.dynamic memory     resident memory over 10,000 cycles (Linux); a number sets another count
"""

import copy
import os
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from ogm import DynamicGridMap, Grid, LogOddsBayesFilter, OccupancyMap, Pose, Scan, sim

GRID = Grid(x=(-70, 70), y=(-70, 70), resolution=0.2)
CASES = [("radar", sim.PointRadar(), "gaussian"), ("radar", sim.PointRadar(), "delta"), ("lidar", sim.Lidar(), "delta")]


def tracker(ism: object, n_jobs: int) -> DynamicGridMap:
    return DynamicGridMap(ism, grid=GRID, n_particles=200_000, random_state=0, n_jobs=n_jobs)


def cycle_times(update: Callable, scans: list[Scan], now: object) -> np.ndarray:
    """Milliseconds by the clock and of CPU for each scan, fed live. The first second only fills the history."""
    times = []
    for scan in scans:
        start = time.perf_counter(), time.process_time()
        now = update(scan, into=now)
        if scan.time >= 1:
            times.append((time.perf_counter() - start[0], time.process_time() - start[1]))
    return 1e3 * np.array(times).T


def speed() -> None:
    print("place    sensor  model     threads  median ms  95 % ms  CPU ms  times the Bayes filter's CPU")
    for place in ("town", "highway"):
        for name, sensor, ism in CASES:
            scans = list(sim.drive(place, sensors=sensor, duration=4, random_state=0))
            peer = np.median(cycle_times(LogOddsBayesFilter(ism).map, scans, OccupancyMap(GRID))[1])
            for n_jobs in (1, 2):
                clock, cpu = cycle_times(tracker(ism, n_jobs).map, scans, None)
                print(
                    f"{place:8} {name:7} {ism:9} {n_jobs:7} {np.median(clock):10.1f} {np.percentile(clock, 95):8.1f} "
                    f"{np.median(cpu):7.1f} {np.median(cpu) / peer:7.1f}"
                )


def endless(n: int) -> Iterator[Scan]:
    """One drive of a lidar and a radar again and again, each time later and further on."""
    scans = list(sim.drive("town", duration=4, random_state=0))
    for number in range(n):
        lap, step = divmod(number, len(scans))
        scan = copy.copy(scans[step])
        scan.time, scan.pose = scan.time + 4 * lap, Pose(x=40 * lap) @ scan.pose
        yield scan


def memory(n: int) -> None:
    for number, _ in enumerate(tracker([("lidar", "delta"), ("radar", "gaussian")], 2).track(endless(n)), 1):
        if number % max(n // 10, 1) == 0:
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            print(f"cycle {number:6}: {pages * os.sysconf('SC_PAGE_SIZE') / 1e6:.0f} MB", flush=True)


if __name__ == "__main__":
    if sys.argv[1:2] == ["memory"]:
        memory(int(sys.argv[2]) if len(sys.argv) > 2 else 10_000)
    else:
        speed()
