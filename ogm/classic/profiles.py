"""From a scan's classified returns to the ground that it frees, the drops that it shows, and its rays' heights."""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.classic.ground import Segmentation
from ogm.core.belief import Cell
from ogm.core.ground import LOWEST_MOUNT
from ogm.core.pose import IDENTITY, Pose
from ogm.core.scan import Scan
from ogm.filtering.rays import HeightProfile
from ogm.kernels import sectors

_NO_GROUND = np.empty((0, sectors.RINGS), np.float32)
#: The ground round the sensor counts as free up to so many times the range at which its lowest beam meets it.
_BLIND_ZONE = 2.5
#: A tilted laser's ray frees cells only where it is less than so many metres above the floor.
_LOW_RAY = 1.0
#: Metres between the marks on the edge of a drop.
_EDGE_SPACING = 0.04


class Ends(NamedTuple):
    """One scan's rays: their ends, what lies there, and the share of each from which on it frees cells."""

    points: NDArray[np.float64]
    kinds: NDArray[np.uint8]
    shares: NDArray[np.float32]
    profile: HeightProfile | None = None


def with_heights(ends: Ends, found: Segmentation, pose: Pose, step: float, max_free_range: float) -> Ends:
    """The rays with their heights. Those beyond the scan's returns are beams with no echo, which stay as they are."""
    points, kinds, shares = ends[:3]
    if points.shape[1] == 2:
        points = np.pad(points, ((0, 0), (0, 1)))
    points, n, rotation = np.ascontiguousarray(points), len(found.kinds), pose.matrix[:3, :3].copy()
    n_sectors = 1024 if found.planar else sectors_for(n)
    rays, starts, order = sectors.sort_rays(points, rotation, n_sectors)
    heights, ground, drops = np.full(len(points), np.nan, np.float32), _NO_GROUND, None
    if found.heights is not None:
        heights[:n] = found.heights
        with_echo = np.pad(found.kinds, (0, len(points) - n), constant_values=Cell.IGNORE)
        tilts = _directions(n_sectors) @ pose.levelled().matrix[:2, :2] @ found.tilt
        sorted_rays = rays, starts, order, with_echo, heights, tilts
        ground = sectors.ground_table(*sorted_rays, found.sensor_height)
        if found.planar:
            shares[:n] = _low_stretch(found)
        else:
            sensor = found.sensor_height, _blind_zone(rays, found.sensor_height)
            free_from, drops = sectors.free_ground(*sorted_rays, sensor, max(step, 0.1))
            shares[:n], drops = free_from[:n], _confirmed(drops)
    if drops is not None:
        edges = _edges(drops) @ rotation
        more, points = (0, len(edges)), np.concatenate([points, edges])
        kinds, shares = np.pad(kinds, more, constant_values=Cell.OCCUPIED), np.pad(shares, more, constant_values=1)
        heights = np.pad(heights, more, constant_values=-np.inf)
    profile = HeightProfile(
        points, kinds, heights, pose.matrix, rays, starts, ground, drops, found.planar, max_free_range
    )
    return Ends(points, kinds, shares, profile)


def sectors_for(n_returns: int) -> int:
    """Into how many sectors to cut a 3-D scan. Each should hold a return of every layer."""
    return 1024 if n_returns > 100_000 else 720 if n_returns > 50_000 else 360 if n_returns > 4000 else 180


def edges_of_drops(scan: Scan, found: Segmentation, step: float) -> NDArray[np.float64]:
    """Points on the edges of the drops that a scan shows, (n, 3), in its sensor's frame."""
    if found.heights is None or found.planar:
        return np.empty((0, 3))
    ends = Ends(scan.points, found.kinds, np.zeros(len(found.kinds), np.float32))
    return with_heights(ends, found, scan.pose or IDENTITY, step, math.inf).points[len(found.kinds) :]


@cache
def _directions(n_sectors: int) -> NDArray[np.float64]:
    """The unit vector along the middle of each sector."""
    azimuths = (np.arange(n_sectors) + 0.5) * 4 / n_sectors
    x = np.abs(azimuths - 2) - 1
    y = np.copysign(1 - np.abs(x), 2 - azimuths)
    return np.column_stack([x, y]) / np.hypot(x, y)[:, None]


def _blind_zone(rays: NDArray[np.float32], sensor_height: float) -> float:
    """How many metres the first return of a sector may lie from the sensor, for the ground up to it to be free."""
    if sensor_height < LOWEST_MOUNT:  # The cloud is in the vehicle's frame, so the beams' angles are unknown.
        return 12.0
    slopes = rays[sectors.SLOPE, ::7]
    lowest = float(np.partition(slopes, len(slopes) // 100)[len(slopes) // 100]) if len(slopes) else 0.0
    nearest = sensor_height / -lowest if lowest < 0 else math.inf
    return min(max(_BLIND_ZONE * nearest, 5 * sensor_height), max(15 * sensor_height, 10.0))


def _low_stretch(found: Segmentation) -> Any:
    assert found.heights is not None
    if found.sensor_height <= _LOW_RAY:
        return 0.0
    return np.minimum((found.sensor_height - _LOW_RAY) / np.maximum(found.sensor_height - found.heights, 1e-6), 1)


def _confirmed(drops: NDArray[np.float32]) -> NDArray[np.float32] | None:
    """The drops that the sectors beside them show too; None if there are none. A stray return stands alone."""
    edges = drops[:, sectors.EDGE_FROM]
    if np.count_nonzero(edges) < 3:
        return None
    beside = np.stack([np.roll(edges, shift) for shift in (-3, -2, -1, 1, 2, 3)])
    drops[((beside > 0) & (np.abs(beside - edges) < 0.3 + 0.1 * edges)).sum(axis=0) < 3] = 0
    return drops if drops.any() else None


def _edges(drops: NDArray[np.float32]) -> NDArray[np.float64]:
    """Points that cover the places where the edges can lie."""
    own = np.flatnonzero(drops[:, sectors.HIDDEN_TO])
    near, far, z = (drops[own, column, None, None] for column in (sectors.EDGE_FROM, sectors.EDGE_TO, sectors.EDGE_Z))
    ranges = near + (far - near) * np.linspace(0, 1, 2 + int((far - near).max() / _EDGE_SPACING))[:, None]
    x, y = np.moveaxis(_directions(3 * len(drops)).reshape(-1, 1, 3, 2)[own], -1, 0)
    return np.stack(np.broadcast_arrays(ranges * x, ranges * y, z), axis=-1).reshape(-1, 3)
