"""The cases of `benchmarks.speed.models`. It runs this file once with each checkout, so only `ogm` is imported.

Each request is (case, threads, whether to time it, whether to take all scans and not only a sample). The answer is the
seconds for a scan, or else the maps.
"""

import math
import os
import pickle
import sys
import time
import warnings
from functools import cache
from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import Any

import ogm

#: The recording, the sensor, the step between the scans of a sample, the model and the resolution.
CASES: dict[str, tuple[str, str | None, int, Any, float]] = {
    "Gaussian()": ("nuscenes", "radar", 1, ogm.Gaussian, 0.2),
    "Gaussian.for_mapping()": ("nuscenes", "radar", 1, getattr(ogm.Gaussian, "for_mapping", None), 0.2),
    "RayTraceMapper()": ("carmen/intel.gfs.log", None, 20, ogm.RayTraceMapper, 0.05),
    "CFARDetector()": ("oxford", "radar", 1, ogm.CFARDetector, 0.2),
}


@cache
def drives_of(path: str, sensor: str | None, step: int) -> list[list[Any]]:
    scans = ogm.read_scans(Path(os.environ["OGM_DATA"], path), sensor=sensor)[::step]
    return [list(own) for _, own in groupby(scans, attrgetter("drive"))]


def answer(case: str, threads: int, timed: bool, whole: bool = False) -> Any:
    path, sensor, step, model, resolution = CASES[case]
    if model is None:
        return math.nan if timed else None
    drives, clock = (
        drives_of(path, sensor, 1 if whole else step),
        time.process_time if threads == 1 else time.perf_counter,
    )
    start = clock()
    maps = [ogm.LogOddsBayesFilter(model(), n_jobs=threads).map(scans, resolution) for scans in drives]
    return (clock() - start) / sum(map(len, drives)) if timed else [each.probability for each in maps]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    while request := pickle.load(sys.stdin.buffer):
        pickle.dump(answer(*request), sys.stdout.buffer)
        sys.stdout.flush()
