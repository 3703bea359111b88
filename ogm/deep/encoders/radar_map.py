"""The returns and rays of all point radars over some seconds: the input for whole maps."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt, maximum_filter
from scipy.stats import rankdata

from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.core.grid import Grid, in_cells
from ogm.core.lattice import Lattice
from ogm.core.scan import Scan
from ogm.core.windows import in_own_frame
from ogm.deep.encoders.base import Encoder, Window, check_kind
from ogm.deep.networks.geometry import bilinear_taps
from ogm.kernels.ray_counts import count_rays

#: The network is asked only about cells within this many metres of a ray or a return.
_SUPPORT = 1.6
#: In a filter, occupied mass fades between these distances in metres from the nearest standing return.
_FADING = (1.6, 4.0)
# Returns from this many metres above the sensor are signs, bridges and tree crowns.
_OVERHEAD = 3.0
# If more than this share of the returns lies as far below the sensor, and so under the road, heights are not used.
_MOST_UNDERGROUND = 0.15
# Returns this many metres outside the cells asked about still bear on them.
_CONTEXT = 8.0
# A window with more returns is thinned evenly, since they add time and nothing else.
_MOST_RETURNS = 60_000
_MOST_VIEWPOINTS, _MOST_CELLS = 16, 2048 * 2048


class Returns(NamedTuple):
    """The returns of a window, one in each row, in the frame of its poses."""

    sensor: NDArray[np.float64]
    #: A return beyond the range limit is drawn in to it, and is neither `standing` nor `moving`.
    xy: NDArray[np.float64]
    standing: NDArray[np.bool_]
    moving: NDArray[np.bool_]
    #: Metres above the sensor.
    height: NDArray[np.float64]
    #: The rank of its RCS or intensity among its sensor's, from 0 to 1; 0 without either.
    strength: NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class RadarMap(Encoder):
    """Some seconds of scans from any number of point radars, drawn into cells. Doppler, RCS and height may be absent.

    The channels are the cells near a ray or a return; the density of standing returns, absolute and relative to the
    window's usual one; the number of rays that cross a cell, and the share that end in it; the strongest return, by
    rank, so that its unit does not matter; the mean height; the density of moving returns; the distance to the nearest
    sensor position; and the numbers of scans and of returns in a scan.

    No channel depends on where the grid lies. A model with this encoder therefore answers on any grid, and in a filter
    all round the vehicle. Away from all rays and returns its answer is unknown.

    Parameters
    ----------
    duration : float
        The seconds of scans that a filter hands to the model at once.
    max_range : float
        Rays end, and returns are left out, at this many metres from their sensor.
    max_speed : float
        Returns whose radial velocity is greater, in m/s, count as moving.
    source
        As for `Encoder`, but Cartesian.

    Examples
    --------
    >>> planes = RadarMap(source=Grid((0, 4), (-0.5, 0.5), 1.0))([Scan([[2.5, 0.0]], rcs=[5.0])])
    >>> planes.shape, planes[1].round(2)
    ((11, 1, 4), array([[0.  , 0.  , 0.69, 0.  ]], dtype=float32))
    """

    duration: float = 2.0
    max_range: float = 80.0
    max_speed: float = 0.7

    support_channel: ClassVar[int | None] = 0

    def __post_init__(self) -> None:
        for name in ("duration", "max_range", "max_speed"):
            checks.number(name, getattr(self, name), 0)
        if self.position or not isinstance(self.source, Grid | None):
            raise OgmError("RadarMap needs a Cartesian Grid, and takes no position channels.")

    def __call__(self, window: Window) -> NDArray[np.float32]:
        assert isinstance(self.source, Grid)
        check_kind(window, Scan, "scans of point radar")
        window = in_own_frame(window)
        return self.draw(window, self.returns(window), self.source)

    def statistics(self, window: Window) -> dict[str, float]:
        ranges = np.concatenate([np.hypot(*scan.points[:, :2].T) for scan in window])
        if not len(ranges):
            return {}
        return {"returns a scan": len(ranges) / len(window), "median range in metres": float(np.median(ranges))}

    def returns(self, window: Window) -> Returns:
        """Internal. The returns of posed scans that count."""
        check_kind(window, Scan, "scans of point radar")
        if (step := -(-sum(len(scan.points) for scan in window) // _MOST_RETURNS)) > 1:
            window = [scan.select(np.arange(k % step, len(scan.points), step)) for k, scan in enumerate(window)]
        counts = [len(scan.points) for scan in window]
        matrices = np.array([scan.pose.matrix for scan in window])
        sensor = np.repeat(matrices[:, :2, 3], counts, axis=0)
        rays = np.concatenate(
            [
                scan.points.clip(-1e9, 1e9) @ m[:3, : scan.points.shape[1]].T
                for scan, m in zip(window, matrices, strict=True)
            ]
        )
        height = rays[:, 2] * np.repeat([scan.points[:, 2:].any() for scan in window], counts)
        height *= np.sum(height < -_OVERHEAD) <= _MOST_UNDERGROUND * len(height)
        ranges = np.hypot(rays[:, 0], rays[:, 1])
        xy = sensor + rays[:, :2] * (self.max_range / np.maximum(ranges, self.max_range))[:, None]
        near, fast = ranges <= self.max_range, np.abs(_values(window, "radial_velocity")) > self.max_speed
        strength, names = _values(window, "rcs", "intensity"), list({scan.sensor for scan in window})
        ranks, sensors = np.zeros(len(strength)), np.repeat([names.index(scan.sensor) for scan in window], counts)
        for number in range(len(names)):
            if (own := (sensors == number) & np.isfinite(strength)).any():
                ranks[own] = rankdata(strength[own]) / own.sum()
        return Returns(*(each[height < _OVERHEAD] for each in (sensor, xy, near & ~fast, near & fast, height, ranks)))

    def cells_round(self, returns: Returns, like: Grid) -> Grid:
        """Internal. Cells of the model's size over the rays, as far as they bear on `like`, and aligned with it."""
        assert isinstance(self.source, Grid)
        step = self.source.resolution
        aligned = math.isclose(step, like.resolution)
        lattice, corners = (
            Lattice(step, (like.x[0], like.y[0]) if aligned else (0.0, 0.0)),
            np.array([like.x, like.y]).T,
        )
        ends = np.concatenate([returns.sensor, returns.xy]) if len(returns.xy) else corners[:1]
        ends = ends.clip(corners[0] - _CONTEXT, corners[1] + _CONTEXT)
        low, high = ends.min(axis=0) - 2 * _SUPPORT, ends.max(axis=0) + 2 * _SUPPORT
        box = lattice.box_around([low, high])
        if box.size > _MOST_CELLS:
            raise OgmError(
                f"The scans of one window span {high[0] - low[0]:,.0f} x {high[1] - low[1]:,.0f} m, "
                "too much for a network. Check their poses and times."
            )
        return lattice.grid_of(box)

    def nearness(self, returns: Returns, grid: Grid) -> NDArray[np.float32]:
        """Internal. 1 at the standing returns and 0 far from all, where an obstacle would be only a guess."""
        xy, empty = returns.xy[returns.standing & grid.contains(returns.xy)], np.ones(grid.shape, bool)
        empty[tuple(grid.cell_at(xy).T)] = False
        distance = distance_transform_edt(empty) * grid.resolution if len(xy) else np.full(grid.shape, np.inf)
        return np.interp(distance, _FADING, (1, 0)).astype(np.float32)

    def draw(self, window: Window, returns: Returns, grid: Grid) -> NDArray[np.float32]:
        """Internal. The channels on a grid that lies in the frame of the scans' poses."""
        rays = np.zeros(grid.shape, np.float32)
        count_rays(rays, in_cells(returns.sensor, grid), in_cells(returns.xy, grid))
        inside = grid.contains(returns.xy)
        standing, moving = returns.standing & inside, returns.moving & inside
        density, heights = _spread(grid, returns.xy[standing], 1.0, np.arcsinh(returns.height[standing]))
        (motion,) = _spread(grid, returns.xy[moving], 1.0)
        strongest = np.zeros(grid.shape)
        np.maximum.at(strongest, tuple(grid.cell_at(returns.xy[standing]).T), returns.strength[standing])
        width = 2 * round(_SUPPORT / grid.resolution) + 1
        n_scans = max(sum(len(scan.points) > 0 for scan in window), 1)
        planes = [
            maximum_filter((rays > 0) | (density + motion > 0), width),
            np.log1p(density),
            np.log1p(density / _usual_count(returns.xy[returns.standing], grid.resolution)),
            np.log1p(rays) / 2,
            2 * np.sqrt(density / (density + rays + 1)),
            strongest,
            heights / (density + 0.25),
            np.log1p(motion),
            _distance_from(returns.sensor, grid).clip(max=self.max_range) / 30,
            np.log(n_scans) / 3 - 1,
            np.log1p(len(returns.xy) / n_scans) / 2 - 2,
        ]
        return np.stack(np.broadcast_arrays(*planes), dtype=np.float32)


def _values(window: Window, *names: str) -> NDArray[np.float64]:
    """For each return, the first of these attributes that its scan has, or else NaN."""

    def of(scan: Scan) -> NDArray[np.floating]:
        found = (values for name in names if (values := getattr(scan, name)) is not None)
        return next(found, np.full(len(scan.points), np.nan))

    return np.concatenate([of(scan) for scan in window], dtype=np.float64)


def _spread(grid: Grid, xy: NDArray[np.float64], *values: float | NDArray[np.float64]) -> list[NDArray[Any]]:
    """For each of `values`, its sum over the returns, each shared among its four nearest cells."""
    taps, weights = bilinear_taps(grid, 1, xy)
    shares = ((weights * np.reshape(each, (-1, 1))).ravel() for each in values)
    return [np.bincount(taps.ravel(), each, grid.shape[0] * grid.shape[1]).reshape(grid.shape) for each in shares]


def _usual_count(xy: NDArray[np.float64], resolution: float) -> float:
    """The mean number of returns in the cells that have any."""
    return max(len(xy), 1) / max(len(np.unique(np.floor(xy / resolution) @ (1, 2.0**24))), 1)


def _distance_from(sensors: NDArray[np.float64], grid: Grid) -> NDArray[np.float32]:
    """How far each cell is from the nearest of some evenly chosen sensor positions."""
    x, y = ((np.arange(n, dtype=np.float32) + 0.5) * grid.resolution for n in grid.shape[::-1])
    squares = np.full(grid.shape, np.inf, np.float32)
    for u, v in (sensors[:: len(sensors) // _MOST_VIEWPOINTS + 1] - (grid.x[0], grid.y[0])).tolist():
        np.minimum(squares, (x - u) ** 2 + ((y - v) ** 2)[:, None], out=squares)
    return np.sqrt(squares)
