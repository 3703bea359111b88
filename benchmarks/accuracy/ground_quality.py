"""The figures of docs/lidar.md. Run `python -m benchmarks.accuracy.ground_quality` with OGM_DATA set."""

import os
import time
import timeit
from pathlib import Path

import numpy as np

from ogm import Cell, Scan, read_scans
from ogm.classic.ground import classify_returns
from tests.classic.terrain import LAYERS, ROADS, car_recall, cast


def main() -> None:
    for layers in LAYERS:
        free = [np.mean(classify_returns(Scan(cast(layers, road=road)[0])) == Cell.FREE) for road in ROADS.values()]
        print(f"{layers} layers: {min(free):.1%} of the worst bare road is free")
    data = Path(os.environ["OGM_DATA"])
    for drive in ("scene-0523", "scene-0916"):
        near, far = car_recall(read_scans(data / "nuscenes", sensor="lidar", drive=drive))
        print(f"{drive}: {near:.1%} of car returns within 30 m are obstacles, {far:.1%} beyond")
    scan = read_scans(data / "kitti")[0]
    best = min(timeit.repeat(lambda: classify_returns(scan), timer=time.thread_time, number=1, repeat=100))
    print(f"KITTI: {best * 1e3:.1f} ms of CPU for {len(scan.points):,} points")


if __name__ == "__main__":
    main()
