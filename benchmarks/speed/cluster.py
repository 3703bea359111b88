"""Two Dask workers against one, on simulated laser logs; and the same job with a worker killed midway.

As a control, two plain processes each map half of the logs at the same time: that is all that the cores give.
"""

import logging
import os
import signal
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster

from benchmarks.common.logs import LASER, OGM, cost_of, write_log
from ogm import LogOddsBayesFilter, load_map, map_recordings, sim

N_LOGS = 4


def difference(one: Path, other: Path) -> str:
    first, second = load_map(one), load_map(other)
    return f"log-odds within {np.abs(first.log_odds - second.log_odds).max():.1e} of the serial map"


def with_a_kill(logs: list[Path], output: Path, after: float) -> None:
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        victim = min(client.run(os.getpid).values())
        threading.Timer(after, os.kill, (victim, signal.SIGKILL)).start()
        map_recordings(LogOddsBayesFilter(), logs, output, resolution=0.1, cluster=client)
        assert victim not in client.run(os.getpid).values(), "The job ended before the kill."


def main(folder: Path, laps: int) -> None:
    logs = [folder / f"{seed}.log" for seed in range(N_LOGS)]
    towns = (sim.drive("town", sensors=LASER, duration=20, random_state=seed) for seed in range(N_LOGS))
    n_scans = sum(write_log(log, town, laps) for log, town in zip(logs, towns, strict=True))
    print(f"{n_scans:,} scans of {LASER.n_azimuths} beams, {n_scans / 36_000:.1f} hours at 10 Hz")

    def seconds(name: str, part: list[Path], *options: object) -> float:
        return cost_of(OGM, "map", *part, "-r", 0.1, "-o", folder / f"{name}.zarr", *options).seconds

    serial, start = seconds("serial", logs, "--jobs", 1), time.perf_counter()
    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda k: seconds(f"half{k}", logs[k::2], "--jobs", 1), (0, 1)))
    halves = time.perf_counter() - start
    print(
        f"one thread     {serial:6.1f} s\ntwo halves     {halves:6.1f} s, {serial / halves:.2f} times as fast",
        flush=True,
    )
    one, two = (seconds(f"workers{n}", logs, "--workers", n) for n in (1, 2))
    same = difference(folder / "serial.zarr", folder / "workers2.zarr")
    print(
        f"one worker     {one:6.1f} s\ntwo workers    {two:6.1f} s, {one / two:.2f} times as fast; {same}", flush=True
    )
    with_a_kill(logs, folder / "killed.zarr", two / 2)
    print("one of two killed midway:", difference(folder / "serial.zarr", folder / "killed.zarr"))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), int(sys.argv[1]) if len(sys.argv) > 1 else 100)
