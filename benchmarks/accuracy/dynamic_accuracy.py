"""The dynamic grid's accuracy on simulated drives, and what Doppler does for a guardrail.

Seeds below 100 were used for tuning.   python -m benchmarks.accuracy.dynamic_accuracy [DRIVES_OF_EACH_KIND]
"""

import sys

import numpy as np

from benchmarks.common.dynamic_scenes import PLACES, SETTLING, STAGED, Score, drive, score
from ogm import Cell, DynamicGridMap, sim

FIRST_SEED = 100
SENSORS = {"lidar": (sim.Lidar(), "delta"), "radar": (sim.PointRadar(), "gaussian")}


def accuracy(sensor: sim.Lidar | sim.PointRadar, ism: str, seeds: range) -> None:
    total = Score()
    for name in (*STAGED, *PLACES):
        total += row(name, sensor, ism, seeds)
    print(f"{'all':12}{total}")
    row("motorway", sensor, ism, seeds)
    print()


def row(name: str, sensor: sim.Lidar | sim.PointRadar, ism: str, seeds: range) -> Score:
    scans = [drive(name, sensor, seed) for seed in seeds]
    scores = sum((score(DynamicGridMap(ism, random_state=0), list(each), each.world) for each in scans), Score())
    print(f"{name:12}{scores}", flush=True)
    return scores


def on_guardrail(doppler: bool, seeds: range) -> tuple[int, int]:
    """How many cells within 0.5 m of a guardrail are occupied, and how many of those are dynamic, over all cycles."""
    occupied = dynamic = 0
    for name in ("oncoming", "overtaking"):
        for seed in seeds:
            scans = drive(name, sim.PointRadar(), seed)
            (rail,) = (body for body in scans.world.bodies if body.kind == "guardrail")
            for now in DynamicGridMap("gaussian", doppler=doppler, random_state=0).track(scans):
                if now.time >= SETTLING:
                    labels = now.labels
                    cells = np.argwhere((labels == Cell.OCCUPIED) | (labels == Cell.DYNAMIC))
                    aside = (now.grid.centre_of(cells) - (rail.x, rail.y)) @ (-np.sin(rail.yaw), np.cos(rail.yaw))
                    near = labels[*cells[np.abs(aside) < 0.5].T]
                    occupied, dynamic = occupied + len(near), dynamic + (near == Cell.DYNAMIC).sum()
    return occupied, dynamic


def main() -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + (int(sys.argv[1]) if len(sys.argv) > 1 else 5))
    for name, (sensor, ism) in SENSORS.items():
        print(f"{name:12}{Score.HEADER}")
        accuracy(sensor, ism, seeds)
    for doppler in (False, True):
        occupied, dynamic = on_guardrail(doppler, seeds)
        print(f"guardrail, doppler={doppler}: {dynamic} of {occupied} cells dynamic, {100 * dynamic / occupied:.2f} %")


if __name__ == "__main__":
    main()
