"""Questions about a table of solids: what rays cross, what cells lie under, and what is in sight."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core.grid import AnyGrid, Grid
from ogm.kernels import solids as s
from ogm.sim.kinds import OBSTACLE_BAND, PROPERTIES, SURFACES

if TYPE_CHECKING:
    from shapely import Geometry

Floats = NDArray[np.float64]

_FLUSH = 0.05  # Ironwork no higher than this (metres) is part of the road.


class Crossings(NamedTuple):
    """The solids that rays cross, as `ogm.kernels.solids.crossings` lists them."""

    starts: NDArray[np.int32]
    which: NDArray[np.int32]
    chords: Floats


def level_rays(x: ArrayLike, y: ArrayLike, azimuths: Floats, delays: ArrayLike = 0.0) -> Floats:
    """The table of rays that `cross` takes."""
    rays = np.empty((len(azimuths), 5))
    rays[:, 0], rays[:, 1], rays[:, 2], rays[:, 3], rays[:, 4] = x, y, np.cos(azimuths), np.sin(azimuths), delays
    return rays


def cross(solids: Floats, rays: Floats, reach: float) -> Crossings:
    """Every solid that each ray crosses within `reach`, seen from above."""
    starts, room = np.empty(len(rays) + 1, dtype=np.int32), 24 * len(rays)
    while True:
        which, chords = np.empty(room, dtype=np.int32), np.empty((room, 4))
        if s.crossings(solids, rays, float(reach), starts, which, chords):
            return Crossings(starts, which[: starts[-1]], chords[: starts[-1]])
        room *= 4


def surface(solids: Floats, name: str) -> Floats:
    """One field of each solid's `Surface`."""
    return PROPERTIES[name][solids[:, s.SURFACE].astype(np.intp)]


def within(solids: Floats, x: float, y: float, reach: float) -> Floats:
    """The solids that may come within `reach` of a point."""
    near = (solids[:, s.X] - x) ** 2 + (solids[:, s.Y] - y) ** 2 < (solids[:, s.RADIUS] + reach) ** 2
    return solids.compress(near, axis=0)


def nearest_first(solids: Floats, x: float, y: float) -> Floats:
    """The solids roughly in the order in which rays from a point meet them, which leaves `cross` little to sort."""
    distances = np.sqrt((solids[:, s.X] - x) ** 2 + (solids[:, s.Y] - y) ** 2) - solids[:, s.RADIUS]
    return solids.take(distances.clip(-3000, 3000).astype(np.int16).argsort(kind="stable"), axis=0)


def is_obstacle(solids: Floats, *, low: bool = False) -> NDArray[np.bool_]:
    """Which solids are in a vehicle's way; with `low`, kerbs too."""
    top = solids[:, s.TOP]
    is_flush = (top <= _FLUSH) & (solids[:, s.SURFACE] == list(SURFACES).index("girder"))
    return (solids[:, s.BOTTOM] < OBSTACLE_BAND[1]) & ((low & ~is_flush) | (top > OBSTACLE_BAND[0]))


def velocity_at(solids: Floats, arms: Floats) -> Floats:
    """The velocity of a point of each solid, given its offset from the solid's centre on the world's axes."""
    return solids[:, s.VX : s.VY + 1] + solids[:, s.YAW_RATE, None] * arms[:, ::-1] * (-1, 1)


def reach_of(grid: AnyGrid) -> float:
    """The distance from the origin to the grid's furthest point."""
    return math.hypot(max(map(abs, grid.x)), max(map(abs, grid.y))) if isinstance(grid, Grid) else grid.range[1]


def cover(solids: Floats, grid: AnyGrid) -> NDArray[np.int32]:
    """For each cell the last solid that overlaps it, or -1."""
    cells = np.full(grid.shape, -1, dtype=np.int32)
    if isinstance(grid, Grid):
        s.cover_squares(solids, grid.x[0], grid.y[0], grid.resolution, cells)
    else:
        s.cover_sectors(solids, np.linspace(*grid.azimuth, grid.shape[0] + 1), grid.range[0], grid.steps[1], cells)
    return cells


def in_sight(solids: Floats, grid: AnyGrid, free: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The cells seen from the origin: free ones by their centre, the others if a line of sight ends in them."""
    reach = reach_of(grid)
    step = grid.resolution / reach if isinstance(grid, Grid) else min(grid.steps[0], grid.steps[1] / reach)
    n = min(math.ceil(2 * math.tau / step), 20_000)
    rays = level_rays(0.0, 0.0, (np.arange(n) + 0.5) * math.tau / n)
    starts, _, chords = cross(solids, rays, reach)
    stopped = np.diff(starts) > 0
    sight = np.full(n, np.inf)
    sight[stopped] = np.maximum(chords[starts[:-1][stopped], 0], 0.0)
    x, y = np.moveaxis(grid.centres(), -1, 0)
    seen = free & (x * x + y * y < sight[np.floor(np.arctan2(y, x) * n / math.tau).astype(np.intp)] ** 2)
    ends = rays[stopped, 2:4] * (sight[stopped, None] + 1e-5)
    seen[tuple(grid.cell_at(ends[grid.contains(ends)]).T)] = True
    return seen


def footprints(solids: Floats) -> NDArray[np.object_]:
    """Each solid seen from above, as a Shapely polygon."""
    import shapely

    corners = solids[:, None, s.HALF_LENGTH : s.HALF_WIDTH + 1] * [(1, 1), (-1, 1), (-1, -1), (1, -1)] @ (1, 1j)
    corners = (solids[:, s.X] + 1j * solids[:, s.Y])[:, None] + corners * (solids[:, [s.COS]] + 1j * solids[:, [s.SIN]])
    shapes = shapely.polygons(np.stack([corners.real, corners.imag], axis=-1))
    is_round = solids[:, s.ROUND] > 0
    shapes[is_round] = shapely.buffer(shapely.points(solids[is_round, : s.Y + 1]), solids[is_round, s.RADIUS])
    return shapes


def outline(solids: Floats) -> Geometry:
    """The ground under any of the solids."""
    import shapely

    shapes, low = footprints(solids), solids[:, s.TOP] <= OBSTACLE_BAND[0]
    # Nearly everything stands on a pavement, and leaving that out of the union saves most of the time.
    raised = shapely.union_all(shapes[low])
    shapely.prepare(raised)
    return shapely.union_all([raised, *shapes[~low][~shapely.contains(raised, shapes[~low])]])
