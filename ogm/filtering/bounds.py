"""The cells that a scan can reach, and the limits on how far it may make a map grow."""

import math
from typing import Any

import numpy as np

from ogm.core import checks
from ogm.core.errors import MapTooLargeError
from ogm.core.grid import Grid
from ogm.core.lattice import MAX_CELLS, MAX_INDEX, MAX_SPAN, CellBox, Lattice, check_size
from ogm.core.radar_image import RadarImage
from ogm.filtering.batches import Batch

# How far, in metres, the cells offered to a model reach past its scans' returns.
_MARGIN = 2.0
_REMEDY = "Check its pose, limit its returns with max_range, or use a coarser resolution."


def measurement_grid(batch: Batch, lattice: Lattice, unbounded: bool = False) -> Grid:
    """The `like` for a window: a map's fixed bounds, or else the cells round the sensors and their returns."""
    if not lattice.grows:
        return lattice.grid_of(lattice.box)
    max_range = checks.limit("max_range", getattr(batch.model, "max_range", None))
    points = np.concatenate([_extent(scan, max_range, batch.model) for scan in batch.scans])
    margin = max(_MARGIN, lattice.resolution)
    box = lattice.box_around([points.min(axis=0) - margin, points.max(axis=0) + margin])
    check_scan(lattice, box, batch.last, unbounded)
    return lattice.grid_of(box)


def within_limits(lattice: Lattice, box: CellBox, unbounded: bool) -> bool:
    """Whether the scans within `box` are sure to pass `check_scan`."""
    whole = box if unbounded else lattice.box.union(box)
    return whole.size <= MAX_CELLS and max(box.shape) <= MAX_SPAN and max(map(abs, box)) < MAX_INDEX


def check_growth(lattice: Lattice, box: CellBox, scan: str, unbounded: bool) -> None:
    """Refuse a scan that would make a map too large."""
    if not unbounded:
        remedy = f"{_REMEDY} A map in a .zarr store may be larger."
        check_size(lattice.box.union(box), lattice.resolution, f"{scan} would grow the map to", remedy)


def check_scan(lattice: Lattice, box: CellBox, number: int, unbounded: bool) -> None:
    """Refuse a scan that is too large or too far out, or that would make the map too large."""
    check_growth(lattice, box, scan := f"Scan {number}", unbounded)
    if not lattice.grows:
        return
    check_size(box, lattice.resolution, f"{scan} spans", _REMEDY)
    if (side := max(box.shape)) > MAX_SPAN:
        size = f"{side:,} cells, {side * lattice.resolution:,.0f} m at {lattice.resolution:g} m"
        raise MapTooLargeError(f"{scan} spans {size}, along one side (limit {MAX_SPAN:,}). {_REMEDY}")
    if (far := max(map(abs, box))) >= MAX_INDEX:
        raise MapTooLargeError(f"{scan} lies {far:,} cells from the origin (limit {MAX_INDEX:,}). {_REMEDY}")


def _extent(scan: Any, max_range: float, model: Any) -> np.ndarray:
    """Points whose bounding box holds all that a scan can speak of."""
    sensor = np.array([[scan.pose.x, scan.pose.y]])
    if isinstance(scan, RadarImage):
        reach = min(scan.ranges[-1], max_range)
        return np.concatenate([sensor - reach, sensor + reach])
    beam_range = min(scan.range_max, max_range)
    no_return = getattr(model, "no_return", None) if beam_range < math.inf else "ignore"
    # Of a model that does not say what it makes of beams with no return, assume that it follows them.
    ends = np.concatenate([scan.points, scan.no_return * beam_range]) if no_return is None else scan.points
    world = scan.pose.apply(ends.clip(-1e150, 1e150))[:, :2].clip(sensor - max_range, sensor + max_range)
    spread = model.margin(np.hypot(*(world - sensor).T).max(initial=0)) if hasattr(model, "margin") else 0
    around = beam_range if no_return == "free" else 0
    return np.concatenate([sensor - around, sensor + around, world - spread, world + spread])
