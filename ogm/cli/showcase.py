"""One simulated radar drive, mapped by a hand-crafted and by a learned model, beside the truth."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import ogm
from ogm import sim
from ogm.core.belief import Cell
from ogm.core.files import atomic
from ogm.core.grid import Grid
from ogm.core.lattice import Lattice
from ogm.core.resample import corners
from ogm.labels.cells import in_view
from ogm.metrics.scores import Scores

#: What the radar is asked about at each moment: the grid of the pretrained model.
AHEAD = Grid(x=(0, 86), y=(-10, 10), resolution=0.4)
# benchmarks/accuracy/fused_map.py tuned these on other simulated drives, so that the network meets the strongest
# Gaussian that we can find. They suit only that radar and these thresholds; in general use `Gaussian.for_mapping`.
GAUSSIAN: dict[str, Any] = {
    "sigma_range": 0.025,
    "sigma_azimuth": 0.0005,
    "p_hit": 0.6,
    "p_miss": 0.495,
    "free_width": 0.08,
    "max_range": 90.0,
    "max_speed": 0.8,
}
GAUSSIAN_FILTER: dict[str, Any] = {"clamp": (0.01, 0.999), "free_threshold": 0.4497, "occupied_threshold": 0.6002}
LEARNED_FILTER: dict[str, Any] = {"clamp": (0.3, 0.9), "free_threshold": 0.3014, "occupied_threshold": 0.8241}


def hand_crafted() -> Any:
    """The Bayes filter with the tuned Gaussian model."""
    return ogm.LogOddsBayesFilter(ogm.Gaussian(**GAUSSIAN), **GAUSSIAN_FILTER)


def learned() -> Any:
    """The Bayes filter with the pretrained network."""
    return ogm.LogOddsBayesFilter(ogm.DeepISM.pretrained("point_radar"), **LEARNED_FILTER)


def visible_truth(drive: sim.Drive) -> tuple[Grid, NDArray[np.uint8]]:
    """The static world as far as it was ever in the radar's line of sight within `AHEAD`, on a world grid.

    What was in `AHEAD` and in the field of view but always hidden is unknown; all else is ignored.
    """
    scans = list(drive[4::5])
    lattice = Lattice(AHEAD.resolution)
    grid = lattice.grid_of(lattice.box_around(np.concatenate([corners(AHEAD, scan.pose.levelled()) for scan in scans])))
    centres, around = grid.centres(), np.zeros(grid.shape, dtype=np.bool_)
    seen = np.zeros(grid.shape, dtype=np.bool_)
    for scan in scans:
        local = scan.pose.levelled().inverse().apply(centres)
        inside = AHEAD.contains(local)
        view = np.where(in_view(scan, AHEAD), drive.truth(scan, AHEAD, occlusion=True), np.uint8(Cell.IGNORE))
        view = view[tuple(AHEAD.cell_at(local[inside]).T)]
        around[inside] |= view != Cell.IGNORE
        seen[inside] |= (view == Cell.FREE) | (view == Cell.OCCUPIED)
    static = (drive.world.truth(grid, 0.0) == Cell.OCCUPIED).astype(np.uint8)
    return grid, np.where(seen, static, np.where(around, np.uint8(Cell.UNKNOWN), np.uint8(Cell.IGNORE)))


def draw(path: Path, grid: Grid, panels: dict[str, NDArray[np.uint8]], scores: dict[str, Scores], scans: Any) -> None:
    """Write the radar's returns and each panel of labels, of which the first is the truth, as one picture."""
    from matplotlib.colors import to_rgb
    from matplotlib.figure import Figure

    from ogm.maps.plotting.static import COLOURS, PATH_COLOUR

    palette = np.full((256, 3), 0.95)
    palette[list(COLOURS)] = [to_rgb(colour) for colour in COLOURS.values()]
    ignored, (rows, columns) = next(iter(panels.values())) == Cell.IGNORE, grid.shape
    figure = Figure(figsize=(13, np.clip(12 * rows / columns, 2, 14) + 1.4), layout="constrained")
    axes = figure.subplots(2, -(-(len(panels) + 1) // 2), sharex=True, sharey=True).ravel()
    axes[0].scatter(*np.concatenate([scan.world_points()[:, :2] for scan in scans]).T, s=1, c="#bc4c00", lw=0)
    axes[0].set_title(f"Returns of {len(scans)} simulated radar scans")
    for ax, (name, cells) in zip(axes[1:], panels.items(), strict=False):
        ax.imshow(palette[np.where(ignored, Cell.IGNORE, cells)], origin="lower", extent=(*grid.x, *grid.y))
        ax.set_title(f"{name}: mean IoU {scores[name].mean_iou:.2f}" if name in scores else name)
    for ax in axes[: len(panels) + 1]:
        ax.plot([scan.pose.x for scan in scans], [scan.pose.y for scan in scans], c=PATH_COLOUR, lw=1)
        ax.set(xlim=grid.x, ylim=grid.y, aspect="equal", xlabel="x (m)", ylabel="y (m)")
        ax.label_outer()
    for ax in axes[len(panels) + 1 :]:
        ax.remove()
    atomic.write_files({path: lambda stream: figure.savefig(stream, format="png", dpi=120)})
