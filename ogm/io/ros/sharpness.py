"""Choosing among copies of one laser's scans. Robots republish them with corrected stamps, under any name."""

import numpy as np

from ogm.core.scan import Scan
from ogm.io.ros.index import Index
from ogm.io.ros.loader import Track, loader_of

_CELL = 0.05
#: The sample is a few runs of scans, since only scans that see the same walls can disagree about them.
_N_RUNS, _RUN = 4, 32


def sharpest(index: Index, copies: dict[str, list[Track]]) -> str:
    """The first topic, unless another puts as many returns into clearly fewer cells."""
    first = next(iter(copies))
    if len(copies) == 1:
        return first
    spreads = {name: _spread(index, tracks) for name, tracks in copies.items()}
    cells, size = spreads[first]
    # A filtered or thinned copy also fills fewer cells.
    better = {name: n for name, (n, its) in spreads.items() if n < 0.9 * cells and np.allclose(its, size, rtol=0.03)}
    return min(better, key=better.__getitem__, default=first)


def _spread(index: Index, tracks: list[Track]) -> tuple[int, tuple[int, int]]:
    """How many cells a sample's returns fill; and the counts of those returns and of all scans."""
    loader = loader_of(index, tracks)
    n = len(loader.order)
    starts = np.linspace(0, max(n - _RUN, 0), _N_RUNS).astype(int)
    sample = np.unique(starts[:, None] + np.arange(min(_RUN, n)))
    # A damaged scan is reported if it is ever asked for.
    points = [scan.world_points() for scan in loader.stream(sample) if isinstance(scan, Scan)]
    cells = np.floor(np.concatenate(points or [np.empty((0, 2))]) / _CELL)
    return len(np.unique(cells[:, 0] + 1j * cells[:, 1])), (len(cells), n)
