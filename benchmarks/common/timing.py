"""What the benchmarks share."""

import os
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path


def data_folder() -> Path:
    """The folder of real recordings."""
    if not os.environ.get("OGM_DATA"):
        sys.exit("This benchmark needs real recordings: set OGM_DATA to their folder.")
    return Path(os.environ["OGM_DATA"])


def timed(function: Callable[[], object], clock: Callable[[], float] = time.perf_counter) -> Callable[[], float]:
    """A function that calls `function` and returns the seconds that it took."""

    def run() -> float:
        start = clock()
        function()
        return clock() - start

    return run


def best_of(rounds: int, contenders: Mapping[str, Callable[[], float]]) -> dict[str, float]:
    """The shortest time of each contender. They take turns, so a busy spell of the machine hits them alike."""
    times = [{name: run() for name, run in contenders.items()} for _ in range(rounds)]
    return {name: min(each[name] for each in times) for name in contenders}
