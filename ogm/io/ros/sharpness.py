"""Choosing among copies of one laser's scans. Robots republish them with corrected stamps, under any name."""

from pathlib import Path

import numpy as np

from ogm.core.errors import RecordingError
from ogm.io.ros.loader import Track, as_recording

_CELL = 0.05
#: The sample is a few runs of scans, since only scans that see the same walls can disagree about them.
_N_RUNS, _RUN = 4, 32


def sharpest(path: Path, copies: dict[str, list[Track]]) -> str:
    """The first topic, unless another puts as many returns into clearly fewer cells."""
    first = next(iter(copies))
    if len(copies) == 1:
        return first
    try:
        spreads = {name: _spread(path, tracks) for name, tracks in copies.items()}
    except RecordingError:  # Reported if the damaged scan is ever asked for.
        return first
    cells, size = spreads[first]
    # A filtered or thinned copy also fills fewer cells.
    rivals = {name: n for name, (n, its) in spreads.items() if n < 0.9 * cells and np.allclose(its, size, rtol=0.03)}
    return min(rivals, key=rivals.__getitem__, default=first)


def _spread(path: Path, tracks: list[Track]) -> tuple[int, tuple[int, int]]:
    """How many cells a sample's returns fill; and the counts of those returns and of all scans."""
    scans = as_recording(path, tracks)
    starts = np.linspace(0, max(len(scans) - _RUN, 0), _N_RUNS).astype(int)
    sample = np.unique(starts[:, None] + np.arange(min(_RUN, len(scans))))
    cells = np.floor(np.concatenate([scan.world_points() for scan in scans[sample]]) / _CELL)
    return len(np.unique(cells[:, 0] + 1j * cells[:, 1])), (len(cells), len(scans))
