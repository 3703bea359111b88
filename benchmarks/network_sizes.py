"""Parameters and frame rates of PolarNet and its three peers, beside Table 3 of Nowruzi et al.

python benchmarks/network_sizes.py

One frame of 128 x 128 at a time, on one thread, by CPU time. The paper's rates are from TensorFlow on a Core i9-9900K,
so compare the ratios to PolarNet rather than the rates.
"""

import math
import time
from functools import partial

import torch
from timing import best_of

from ogm import PolarGrid
from ogm.deep.networks import NETWORKS

GRID = PolarGrid(azimuth=(-math.pi / 4, math.pi / 4), range=(0, 15), shape=(128, 128))
CHANNELS = {"RA": 1, "RAD": 64}
#: (parameters, frames a second on the CPU)
PUBLISHED = {
    "RA": {
        "polarnet": (562_472, 271.39),
        "fcn_tiny": (210_279, 267.58),
        "fcn": (2_933_449, 118.56),
        "deeplabv3+": (3_223_865, 61.91),
    },
    "RAD": {
        "polarnet": (598_758, 208.14),
        "fcn_tiny": (214_817, 189.12),
        "fcn": (2_951_593, 133.78),
        "deeplabv3+": (3_242_009, 61.93),
    },
}


@torch.inference_mode()
def seconds(network: torch.nn.Module, frame: torch.Tensor) -> float:
    start = time.process_time()
    network(frame)
    return time.process_time() - start


def measure(kind: str, size: str) -> dict[str, tuple[int, float]]:
    """The parameters and frames a second of each network."""
    frame = torch.randn(1, CHANNELS[kind], *GRID.shape).contiguous(memory_format=torch.channels_last)
    networks = {name: NETWORKS[name](CHANNELS[kind], 2, size=size, source=GRID, grid=GRID) for name in PUBLISHED[kind]}
    for network in networks.values():
        network.eval().to(memory_format=torch.channels_last)
    times = best_of(15, {name: partial(seconds, network, frame) for name, network in networks.items()})
    return {name: (sum(map(torch.numel, network.parameters())), 1 / times[name]) for name, network in networks.items()}


def main() -> None:
    torch.set_num_threads(1)
    print("Parameters, frames a second, and that rate over PolarNet's")
    print(f"{'':15}{'published':>26}{'size=paper':>26}{'size=small':>26}")
    for kind, published in PUBLISHED.items():
        columns = [published, measure(kind, "paper"), measure(kind, "small")]
        for name in published:
            cells = [f"{c[name][0]:14,}{c[name][1]:6.0f}{c[name][1] / c['polarnet'][1]:6.2f}" for c in columns]
            print(f"{kind:4}{name:11}{''.join(cells)}")


if __name__ == "__main__":
    main()
