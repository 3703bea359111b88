"""The CPU time that the simulator takes for one scan of each default sensor, in a town.

python -m benchmarks.speed.sim
"""

import time
from collections.abc import Callable
from functools import partial

from benchmarks.common.timing import best_of
from ogm import Grid, sim

N_SCANS = 40


def milliseconds_each(work: Callable[[int], object]) -> float:
    start = time.process_time()
    for number in range(N_SCANS):
        work(number)
    return 1000 * (time.process_time() - start) / N_SCANS


def main() -> None:
    sensors = sim.Laser(), sim.Lidar(), sim.PointRadar(), sim.SpinningRadar(), sim.FMCWRadar()
    jobs: dict[str, Callable[[int], object]] = {
        type(sensor).__name__: sim.drive(sensors=sensor, random_state=0).__getitem__ for sensor in sensors
    }
    world, grid = sim.drive(random_state=0).world, Grid((0, 86), (-10, 10), 0.4)
    jobs["truth, 215 x 50 cells"] = lambda number: world.truth(grid, number / 10)
    jobs["a new town"] = lambda _: sim.drive().world
    for name, taken in best_of(3, {name: partial(milliseconds_each, job) for name, job in jobs.items()}).items():
        print(f"{name:24}{taken:6.1f} ms")


if __name__ == "__main__":
    main()
