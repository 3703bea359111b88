"""What the models of point radar share: which returns count, and on which cells to work."""

import math
from typing import Any

from ogm.classic.ground import check_ground_options, classify_returns
from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.grid import Grid
from ogm.core.lattice import CellBox, Lattice, check_size
from ogm.core.scan import Scan
from ogm.core.sensors import AnyScan, is_radar
from ogm.core.windows import as_window, posed


def check_points(model: Any, scan: AnyScan) -> None:
    """Refuse a radar image."""
    if not isinstance(scan, Scan):
        name = type(model).__name__
        raise OgmError(f'{name} takes scans of points, not radar images. Use a detector, such as "cfar".')


def check_filters(model: Any) -> None:
    """Check a model's `max_range`, `max_speed`, `min_rcs`, `ground` and `height_band`."""
    checks.limit("max_range", model.max_range)
    checks.limit("max_speed", model.max_speed)
    if model.min_rcs is not None:
        checks.number("min_rcs", model.min_rcs)
    check_ground_options(model.ground, model.height_band, getattr(model, "body", None))


def obstacle_scans(model: Any, window: Any) -> list[Scan]:
    """The window's scans with only the returns that pass the model's filters, and lie in its height band."""
    scans = []
    for scan in posed(as_window(window)):
        check_points(model, scan)
        scan = scan.filtered(max_speed=model.max_speed, min_rcs=model.min_rcs)
        if isinstance(model.ground, str) and is_radar(scan):  # It shows no ground.
            scans.append(scan)
            continue
        obstacles = classify_returns(scan, ground=model.ground, height_band=model.height_band) == Cell.OCCUPIED.value
        scans.append(scan if obstacles.all() else scan.select(obstacles))
    return scans


def below(scan: Scan, height: float) -> Scan:
    """A posed scan without the returns more than `height` metres above its sensor."""
    return scan if scan.points.shape[1] == 2 else scan.select(scan.points @ scan.known_pose().matrix[2, :3] <= height)


def world_field_of_view(scan: Scan) -> tuple[float, float]:
    """The azimuths that a posed scan covers, from the world's x axis."""
    assert scan.pose is not None
    low, high = scan.field_of_view or (-math.pi, math.pi)
    if scan.pose.matrix[2, 2] < 0:  # Upside down.
        low, high = -high, -low
    return scan.pose.yaw + low, scan.pose.yaw + high


def part_of(like: Grid, box: CellBox) -> Grid:
    """The grid of the cells in `box`, which counts from `like`'s first; one cell if the box is empty."""
    lattice = Lattice.of(like)
    check_size(box, like.resolution, "One measurement would have", "Set max_range, or use a coarser resolution.")
    return like if box == lattice.box else lattice.grid_of(box if box.size else CellBox(0, 1, 0, 1))
