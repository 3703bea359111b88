"""Parameters and frame rates of PolarNet and its three peers at the paper's size, beside Table 3 of Nowruzi et al.

One frame of 128 x 128 at a time, on one thread, by CPU time. The paper's rates are from TensorFlow on a Core i9-9900K,
so only the ratios to PolarNet compare.
"""

import math
import time
from functools import partial
from typing import Any

import numpy as np
import torch

from benchmarks.common.timing import best_of
from ogm import DeepISM, PolarGrid, RadarImage
from ogm.deep import Power

GRID = PolarGrid(azimuth=(-math.pi / 4, math.pi / 4), range=(0, 15), shape=(128, 128))
#: By the number of Doppler bins: (parameters, frames a second on the CPU).
PUBLISHED = {
    1: {
        "polarnet": (562_472, 271.39),
        "fcn_tiny": (210_279, 267.58),
        "fcn": (2_933_449, 118.56),
        "deeplabv3+": (3_223_865, 61.91),
    },
    64: {
        "polarnet": (598_758, 208.14),
        "fcn_tiny": (214_817, 189.12),
        "fcn": (2_951_593, 133.78),
        "deeplabv3+": (3_242_009, 61.93),
    },
}
HEADER = ["Network", "Doppler bins", "Parameters", "Published", "Frames/s", "Over PolarNet's", "Published"]


@torch.inference_mode()
def seconds(network: torch.nn.Module, frame: torch.Tensor) -> float:
    start = time.process_time()
    network(frame)
    return time.process_time() - start


def untrained(arch: str, n_bins: int) -> torch.nn.Module:
    axes = np.linspace(-0.78, 0.78, 128), np.linspace(0.06, 14.94, 128)
    image = RadarImage(np.ones((*GRID.shape, 64)), *axes, velocities=np.arange(64))
    encoder = Power(doppler="keep" if n_bins > 1 else "max")
    model = DeepISM(arch, grid=GRID, size="paper", encoder=encoder, max_epochs=0, device="cpu")
    return model.fit([image], np.zeros((1, *GRID.shape), np.uint8)).module_


def sizes_and_rates(rounds: int) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows of a table."""
    rows, n_threads = [], torch.get_num_threads()
    torch.set_num_threads(1)
    for n_bins, published in PUBLISHED.items():
        networks, frame = {arch: untrained(arch, n_bins) for arch in published}, torch.randn(1, n_bins, *GRID.shape)
        times = best_of(rounds, {arch: partial(seconds, network, frame) for arch, network in networks.items()})
        for arch, (size, rate) in published.items():
            sizes = f"{sum(map(torch.numel, networks[arch].parameters())):,}", f"{size:,}"
            ratios = f"{times['polarnet'] / times[arch]:.2f}", f"{rate / published['polarnet'][1]:.2f}"
            rows.append([arch, n_bins, *sizes, round(1 / times[arch]), *ratios])
    torch.set_num_threads(n_threads)
    return HEADER, rows
