"""The time of a whole cycle of the dynamic grid, scan in and map out, on simulated drives.

python -m benchmarks.speed.dynamic            times, on one thread and on two; the machine must be idle
python -m benchmarks.speed.dynamic memory     resident memory over 10,000 cycles (Linux); a number sets another count
"""

import copy
import os
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ogm import DynamicGridMap, Grid, Pose, Scan, sim

#: Metres to each side at 0.2 m, and particles. The second is the size at which Nuss et al. time a GPU.
USUAL, LARGE = (70, 200_000), (120, 2_000_000)
RADAR, LIDAR = sim.PointRadar(), sim.Lidar()
CASES = [
    *(
        (place, *model, USUAL)
        for place in ("town", "highway")
        for model in ((RADAR, "gaussian"), (RADAR, "delta"), (LIDAR, "delta"))
    ),
    ("town", RADAR, "delta", LARGE),
    ("town", LIDAR, "delta", LARGE),
]
ROUNDS = 4


def tracker(ism: object, n_jobs: int, size: tuple[int, int] = USUAL) -> DynamicGridMap:
    reach, n_particles = size
    grid = Grid(x=(-reach, reach), y=(-reach, reach), resolution=0.2)
    return DynamicGridMap(ism, grid=grid, n_particles=n_particles, random_state=0, n_jobs=n_jobs)


def cycle_times(tracker: DynamicGridMap, scans: list[Scan]) -> list[float]:
    """Milliseconds by the clock for each scan, fed live. The first second only fills the history."""
    times, now = [], None
    for scan in scans:
        start = time.perf_counter()
        now = tracker.map(scan, into=now)
        times.append(1e3 * (time.perf_counter() - start))
    return [each for each, scan in zip(times, scans, strict=True) if scan.time >= 1]


def speed() -> None:
    print("place    sensor  model         cells  particles   median ms: 1 thread  2 threads  ratio   95 %: 1 thread")
    for place, sensor, ism, size in CASES:
        scans = list(sim.drive(place, sensors=sensor, duration=4, random_state=0))[: 25 if size == LARGE else 40]
        # The two take turns, and each scan counts with its best time, so that a busy spell of the machine drops out.
        rounds = [[cycle_times(tracker(ism, n_jobs, size), scans) for n_jobs in (1, 2)] for _ in range(ROUNDS)]
        one, two = np.min(rounds, axis=0)
        print(
            f"{place:8} {sensor.default_name:7} {ism:9} {(10 * size[0]) ** 2:9,} {size[1]:10,} {np.median(one):21.1f} "
            f"{np.median(two):10.1f} {np.median(one) / np.median(two):6.2f} {np.percentile(one, 95):16.1f}",
            flush=True,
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
