"""CFAR on a scan of 400 x 3768 bins, against the same detectors on OpenCV and NumPy. Needs the `bench` extra."""

import sys
from functools import partial

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from benchmarks.common.timing import best_of, timed
from ogm import CFARDetector
from ogm.classic.radar import cfar_factors

SHAPE, N_TRAIN, N_GUARD, PFA, THREADS = (400, 3768), 16, 4, 1e-3, 2
REACH = N_TRAIN + N_GUARD


def opencv_ca(power: NDArray[np.float32]) -> NDArray[np.bool_]:
    """One box filter, read at two offsets: quicker than the difference of two. It leaves out the edges."""
    sums = cv2.boxFilter(power, -1, (N_TRAIN, 1), anchor=(0, 0), normalize=False, borderType=cv2.BORDER_CONSTANT)
    factor = cfar_factors.cell_averaging(2 * N_TRAIN, PFA) / (2 * N_TRAIN)
    limits = cv2.addWeighted(sums[:, : -2 * REACH], factor, sums[:, REACH + N_GUARD + 1 : 1 - N_TRAIN], factor, 0)
    return power[:, REACH:-REACH] > limits


def numpy_os(power: NDArray[np.float32]) -> NDArray[np.bool_]:
    """A sort of every window, a few rows at a time so that they stay in the cache. It leaves out the edges."""
    k = 3 * 2 * N_TRAIN // 4
    levels = []
    for rows in np.array_split(power, len(power) // 2):
        windows = sliding_window_view(rows, 2 * REACH + 1, axis=1)
        training = np.concatenate([windows[..., :N_TRAIN], windows[..., -N_TRAIN:]], axis=-1)
        training.sort(axis=-1)
        levels.append(training[..., k - 1].copy())
    return power[:, REACH:-REACH] > cfar_factors.ordered_statistic(2 * N_TRAIN, k, PFA) * np.concatenate(levels)


def main() -> None:
    cv2.setNumThreads(THREADS)
    power = np.random.default_rng(0).standard_exponential(SHAPE, dtype=np.float32)
    for method, name, peer, rounds in (("ca", "OpenCV boxFilter", opencv_ca, 100), ("os", "NumPy sort", numpy_os, 20)):
        detector = CFARDetector(method, N_TRAIN, N_GUARD, PFA, n_jobs=THREADS)
        n_different = np.count_nonzero(detector.detect(power)[:, REACH:-REACH] != peer(power))
        if n_different > 2:  # Rounding may tip a cell that lies on its threshold.
            sys.exit(f"{method.upper()}-CFAR and {name} differ in {n_different} cells.")
        runs = {"ogm": timed(partial(detector.detect, power)), name: timed(partial(peer, power))}
        ours, theirs = best_of(rounds, runs).values()
        times = f"ogm {ours * 1e3:.2f} ms, {name} {theirs * 1e3:.2f} ms"
        print(f"{method.upper()}-CFAR: {times}: {theirs / ours:.1f} times as fast")


if __name__ == "__main__":
    main()
