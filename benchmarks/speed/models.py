"""Each path's speed as a ratio to a peer or to an earlier checkout, against its floor. It takes about three minutes.

    python -m benchmarks.speed.models --before CHECKOUT [--only laser models dempster dask]

Needs OGM_DATA, what `benchmarks.speed.laser` needs, and an idle machine. One thread is timed in CPU time, and more on
the clock. The contenders take turns, and the best time of each counts.
"""

import argparse
import logging
import math
import os
import pickle
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common.logs import LASER, write_log
from benchmarks.common.timing import best_of, data_folder, timed
from benchmarks.speed import cases, fusion, laser
from ogm import LogOddsBayesFilter, map_recordings, read_scans, sim
from ogm.fusion import combine

FLOORS = {"Gaussian()": 10, "RayTraceMapper()": 50, "CFARDetector()": 4}


class Checkout:
    """A process that runs `cases` with the ``ogm`` of one checkout, whose kernels are cached within it."""

    def __init__(self, folder: Path) -> None:
        settings = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        settings |= {"PYTHONPATH": str(folder), "OGM_DATA": str(data_folder().absolute())}
        command, pipe = [sys.executable, "-P", cases.__file__], subprocess.PIPE
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, cwd=folder, env=settings)

    def ask(self, *request: object) -> Any:
        assert self.process.stdin is not None and self.process.stdout is not None
        pickle.dump(request, self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout) if request else self.process.wait()


def report(name: str, ours: float, theirs: float, against: str, floor: float | None, note: str = "") -> None:
    verdict = "" if floor is None else f"{floor:g} {'met' if theirs / ours >= floor else 'MISSED'}"
    times = f"{1e3 * ours:10.2f}{1e3 * theirs:10.2f}{theirs / ours:7.2f}"
    print(f"{name:36}{times}  {against:14}{verdict:12}{note}", flush=True)


def against_mrpt() -> None:
    scans = list(read_scans(data_folder() / "carmen" / "intel.gfs.log"))

    def ours(n_jobs: int) -> np.ndarray:
        return LogOddsBayesFilter(n_jobs=n_jobs).map(scans, laser.RESOLUTION).log_odds

    with tempfile.TemporaryDirectory() as folder:
        laser.write_for_peers(scans, Path(folder, "scans"))
        mrpt = laser.Peer("mrpt", Path(folder, "scans"))
        turns = {"mrpt": mrpt, "one": timed(partial(ours, 1), time.process_time), "two": timed(partial(ours, 2))}
        times = best_of(60, turns)
        mrpt.process.communicate()
    report("Intel log, one thread", times["one"], times["mrpt"], "MRPT", 1.2)
    report("Intel log, two threads", times["two"], times["mrpt"], "MRPT", 2)


def against_before(folder: Path) -> None:
    now, before = Checkout(Path(__file__).parents[2]), Checkout(folder.absolute())
    for case in cases.CASES:
        ours, theirs = now.ask(case, 1, False), before.ask(case, 1, False)
        turns = {"one": partial(now.ask, case, 1, True, True), "two": partial(now.ask, case, 2, True, True)}
        turns |= {} if theirs is None else {"before": partial(before.ask, case, 1, True)}
        times = best_of(2 if case.startswith("RayTrace") else 6, turns)
        if theirs is not None:
            same_cells = [each.shape for each in ours] == [each.shape for each in theirs]
            gap = max(np.abs(a - b).max() for a, b in zip(ours, theirs, strict=True)) if same_cells else math.inf
            note = f"maps within {gap:.0e}"
            report(f"{case}, a scan", times["one"], times["before"], "before", FLOORS.get(case), note)
        report(f"{case}, two threads", times["two"], times["one"], "one thread", None)
    now.ask(), before.ask()


def dempsters_rule() -> None:
    a, b = np.random.default_rng(0).dirichlet([1, 1, 1], (2, *fusion.SHAPE)).astype(np.float32)
    planes = [np.ascontiguousarray(np.moveaxis(each, -1, 0)) for each in (a, b, a.copy())]
    views = [np.moveaxis(each, 0, -1) for each in planes[:2]]
    runs = {"cells": partial(combine, a, b), "planes": partial(combine, *views)}
    runs |= {str(n): partial(fusion.numpy_tuned, *planes, n) for n in (1, 10, 20, 35)}
    # Each gets several turns in a row, so that none is timed only on the cache that another left.
    times = best_of(12, {name: partial(_least, timed(run, time.process_time)) for name, run in runs.items()})
    by_cell, in_planes = times.pop("cells"), times.pop("planes")
    report("Dempster's rule, 700 x 700 x 3", by_cell, min(times.values()), "NumPy, planes", 3)
    report("The same on NumPy's planes", in_planes, min(times.values()), "NumPy, planes", 3)


def _least(run: Any) -> float:
    return float(min(run() for _ in range(8)))


def two_workers(laps: int) -> None:
    from distributed import Client, LocalCluster

    with tempfile.TemporaryDirectory() as name:
        logs = [Path(name, f"{seed}.log") for seed in range(4)]
        for seed, log in enumerate(logs):
            write_log(log, sim.drive("town", sensors=LASER, duration=20, random_state=seed), laps)
        write_log(short := Path(name, "short.log"), sim.drive("town", sensors=LASER, duration=2, random_state=0))

        def seconds(recordings: list[Path], cluster: Any) -> float:
            output = Path(tempfile.mkdtemp(dir=name), "map.zarr")
            return timed(
                partial(map_recordings, LogOddsBayesFilter(), recordings, output, resolution=0.1, cluster=cluster)
            )()

        seconds([short], None)
        alone, start = seconds(logs, None), time.perf_counter()
        options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
        with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
            seconds([short], client)
            note = f"{800 * laps:,} scans; starting them took another {time.perf_counter() - start:.1f} s"
            report("Two Dask workers", seconds(logs, client), alone, "one thread", 1.6, note)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--before", type=Path, required=True, help="a checkout of the release to compare with")
    parser.add_argument("--only", nargs="+", choices=["laser", "models", "dempster", "dask"])
    parser.add_argument("--laps", type=int, default=100, help="how often each of Dask's four logs repeats its 20 s")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"{'':36}{'ms':>10}{'other ms':>10}{'ratio':>7}  {'other':14}floor")
    parts = {
        "laser": against_mrpt,
        "models": partial(against_before, options.before),
        "dempster": dempsters_rule,
        "dask": partial(two_workers, options.laps),
    }
    for name in options.only or parts:
        parts[name]()


if __name__ == "__main__":
    main()
