"""From a window of scans to a network's input.

An encoder is a frozen set of options. `fitted` returns a copy with the rest filled in from the training data,
and that copy, called with a window whose poses are in the answer's frame, gives one float32 array.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid, Grid, PolarGrid
from ogm.core.pose import IDENTITY
from ogm.core.radar_image import RadarImage
from ogm.core.resample import corners
from ogm.core.scan import Scan
from ogm.core.windows import in_own_frame
from ogm.deep.networks.geometry import bilinear_taps

Window = list[Any]
_FEATURES = ("occupied", "count", "density", "moving", "speed", "rcs", "intensity", "height", "age")
_NEEDS = {"moving": "radial_velocity", "speed": "radial_velocity", "rcs": "rcs", "intensity": "intensity"}


@dataclass(frozen=True, kw_only=True)
class Encoder:
    """The base of the encoders.

    Parameters
    ----------
    source : Grid or PolarGrid, optional
        The cells of the input. By default those of the answer, or for "polar_transformer" a fan that covers them.
    position : bool
        Add three channels that tell each cell its distance and direction from the sensor, which helps a
        network to cast shadows.

    Examples
    --------
    >>> class Counts(Encoder):
    ...     def __call__(self, window):  # Gives (channels, *source.shape).
    ...         return np.full((1, *self.source.shape), len(window[-1].points), np.float32)
    >>> Counts(source=Grid((0, 2), (0, 1), 1.0))([Scan([[1.5, 0.5]])])
    array([[[1., 1.]]], dtype=float32)
    """

    source: AnyGrid | None = None
    position: bool = False

    #: Whether the input is ``(channels, *source.shape)``, not a list of points.
    is_image: ClassVar[bool] = True

    def fitted(self, windows: Sequence[Window], n_frames: int) -> Self:
        """A copy that has learned what it needs from some training windows."""
        return self

    def __call__(self, window: Window) -> NDArray[np.float32]:
        raise NotImplementedError


def _check_kind(window: Window, kind: type, wanted: str) -> None:
    for scan in window:
        if not isinstance(scan, kind):
            found = "a radar image" if isinstance(scan, RadarImage) else "a scan of points"
            raise OgmError(f"This model takes {wanted}, but was given {found} (sensor {scan.sensor!r}).")


def _is_radar(scan: Scan) -> bool:
    return scan.rcs is not None or scan.radial_velocity is not None


def _level_and_spread(values: Sequence[NDArray[Any]]) -> tuple[float, float]:
    joined = np.concatenate([np.ravel(each) for each in values]).astype(np.float64)
    joined = joined[np.isfinite(joined)]
    return (float(joined.mean()), float(joined.std()) or 1.0) if len(joined) else (0.0, 1.0)


@dataclass(frozen=True, kw_only=True)
class Points(Encoder):
    """The returns of all scans in a window, drawn into cells: one channel for each feature.

    Parameters
    ----------
    features : sequence of str
        Of the returns kept in a cell: "occupied" (1 if there is any), "count" (its logarithm), "rcs" and
        "intensity" (the largest, standardised), "height" (the mean z), "speed" (the mean radial velocity) and
        "age" (1 for a return of the last scan, less for older ones). "moving" marks the returns that were not kept.
        "density" is a count that shares each return among the four nearest cells, and so keeps its place in a cell.
    max_speed : float, optional
        Keep only returns up to this many m/s. It does not apply to a model trained on scans without Doppler.
    source, position
        As for `Encoder`.

    Examples
    --------
    >>> Points(features=("occupied",), source=Grid((0, 3), (0, 1), 1.0))([Scan([[1.5, 0.5]])])
    array([[[0., 1., 0.]]], dtype=float32)
    """

    features: Sequence[str] = ("occupied",)
    max_speed: float | None = None
    #: Learned: whether the scans are a radar's, whether they are 2-D, and each feature's (level, spread).
    radar: bool | None = None
    planar: bool | None = None
    scales: Sequence[tuple[float, float]] = ()

    def __post_init__(self) -> None:
        names = (self.features,) if isinstance(self.features, str) else tuple(self.features) or ("",)
        object.__setattr__(self, "features", tuple(checks.choice("A feature", name, _FEATURES) for name in names))
        object.__setattr__(self, "scales", tuple(map(tuple, self.scales)))
        checks.limit("max_speed", self.max_speed)

    def fitted(self, windows: Sequence[Window], n_frames: int) -> Self:
        scans = [scan for window in windows for scan in window]
        _check_kind(scans, Scan, "scans of points")
        scans = [scan for scan in scans if len(scan.points)]
        has_doppler = any(scan.radial_velocity is not None for scan in scans)
        scales = [
            _level_and_spread([np.empty(0), *(self._values(scan, name) for scan in scans)])
            if name in ("rcs", "intensity")
            else (0.0, 1.0)
            for name in self.features
        ]
        radar = any(map(_is_radar, scans))
        max_speed, planar = self.max_speed if has_doppler else None, all(scan.points.shape[1] == 2 for scan in scans)
        return replace(self, max_speed=max_speed, radar=radar, planar=planar, scales=scales)

    def __call__(self, window: Window) -> NDArray[np.float32]:
        assert self.source is not None
        _check_kind(window, Scan, "scans of points")
        scans = [scan for scan in in_own_frame(window) if len(scan.points)]
        planes = np.zeros((len(self.features), math.prod(self.source.shape)), dtype=np.float32)
        for scan in scans:
            self._check_sensor(scan)
        if scans:
            xy = np.concatenate([scan.world_points()[:, :2] for scan in scans])
            cells = self.source.cell_at(xy)
            inside = ((cells >= 0) & (cells < self.source.shape)).all(axis=1)
            moving = np.concatenate([self._moving(scan) for scan in scans])
            flat = np.where(inside, cells[:, 0], 0) * self.source.shape[1] + np.where(inside, cells[:, 1], 0)
            for k, name in enumerate(self.features):
                chosen = inside & (moving if name == "moving" else ~moving)
                if name == "density":
                    taps, weights = bilinear_taps(self.source, 1, xy[chosen])
                    planes[k] = np.log1p(np.bincount(taps.ravel(), weights.ravel(), planes.shape[1]))
                else:
                    self._draw(planes[k], k, flat[chosen], self._all_values(scans, name)[chosen])
        return planes.reshape(-1, *self.source.shape)

    def _check_sensor(self, scan: Scan) -> None:
        def kind(radar: bool, planar: bool | None) -> str:
            return "point radar" if radar else f"{'2-D' if planar else '3-D'} points with neither Doppler nor RCS"

        found = kind(_is_radar(scan), scan.points.shape[1] == 2)
        if self.radar is not None and found != (trained := kind(self.radar, self.planar)):
            raise OgmError(f"This model was trained on {trained}, but was given {found} (sensor {scan.sensor!r}).")

    def _moving(self, scan: Scan) -> NDArray[np.bool_]:
        if self.max_speed is None:
            return np.zeros(len(scan.points), dtype=np.bool_)
        return np.abs(self._values(scan, "speed")) > self.max_speed

    def _values(self, scan: Scan, name: str) -> NDArray[Any]:
        if name == "height":
            return scan.points[:, 2] if scan.points.shape[1] == 3 else np.zeros(len(scan.points))
        if name not in _NEEDS:
            return np.ones(len(scan.points))
        if (values := getattr(scan, _NEEDS[name])) is None:
            raise OgmError(f"This model needs each return's {_NEEDS[name]}, which the scans of {scan.sensor!r} lack.")
        return values

    def _all_values(self, scans: list[Scan], name: str) -> NDArray[Any]:
        if name == "age":
            return np.repeat(np.arange(1, len(scans) + 1) / len(scans), [len(scan.points) for scan in scans])
        return np.concatenate([self._values(scan, name) for scan in scans])

    def _draw(self, plane: NDArray[np.float32], k: int, cells: NDArray[np.int64], values: NDArray[Any]) -> None:
        name, values = self.features[k], np.nan_to_num(values).clip(-1e4, 1e4)
        if name in ("occupied", "moving"):
            plane[cells] = 1
        elif name == "count":
            plane[:] = np.log1p(np.bincount(cells, minlength=len(plane)))
        elif name in ("height", "speed"):
            mean = np.bincount(cells, values, len(plane)) / np.bincount(cells, minlength=len(plane)).clip(1)
            plane[:] = np.arcsinh(mean)
        elif name == "age":
            np.maximum.at(plane, cells, values.astype(np.float32))
        else:
            level, spread = self.scales[k] if self.scales else (0.0, 1.0)
            # Above zero for all but the weakest, since zero stands for no return.
            np.maximum.at(plane, cells, (1 + (values - level) / (3 * spread)).clip(0.05, 4).astype(np.float32))


@dataclass(frozen=True, kw_only=True)
class Power(Encoder):
    """Radar images in dB, standardised: one channel for each scan of the window, oldest first.

    Older scans are moved into the last one's frame. Scans without poses are stacked as they are.

    Parameters
    ----------
    doppler : {"max", "keep"}
        Where images have a Doppler axis: take its strongest bin, or make each bin a channel.
    method : {"max", "bilinear", "nearest"}
        How bins are resampled to cells.
    source, position
        As for `Encoder`.

    Examples
    --------
    >>> image = RadarImage(np.full((2, 3), 10.0), [0.5, 1.5], [0.5, 1.5, 2.5])
    >>> Power(source=image.grid).fitted([[image]], n_frames=2)([image]).shape
    (2, 2, 3)
    """

    doppler: str = "max"
    method: str = "max"
    #: Learned: the dB that become 0, the dB in one unit, the dB of silence, and the counts of scans and Doppler bins.
    level: float = 0.0
    spread: float = 1.0
    floor: float = -100.0
    n_frames: int = 1
    n_velocities: int = 1

    def __post_init__(self) -> None:
        checks.choice("doppler", self.doppler, ("max", "keep"))
        checks.choice("method", self.method, ("max", "bilinear", "nearest"))

    def fitted(self, windows: Sequence[Window], n_frames: int) -> Self:
        images = [window[-1] for window in windows]
        _check_kind(images, RadarImage, "radar images")
        power = [self._db(image, IDENTITY, -np.inf) for image in images]
        finite = np.concatenate([each[np.isfinite(each)] for each in power])
        level, spread = _level_and_spread([finite])
        floor = float(np.quantile(finite, 1e-3)) if len(finite) else self.floor
        return replace(self, level=level, spread=spread, floor=floor, n_frames=n_frames, n_velocities=len(power[0]))

    def __call__(self, window: Window) -> NDArray[np.float32]:
        _check_kind(window, RadarImage, "radar images")
        if all(image.pose is None for image in window):
            window = [image.with_pose(IDENTITY) for image in window]
        planes = [self._db(image, image.pose, self.floor) for image in in_own_frame(window)]
        if len(planes[-1]) != self.n_velocities:
            raise OgmError(f"This model takes images with {self.n_velocities} Doppler bins, not {len(planes[-1])}.")
        stacked = np.concatenate([planes[0]] * (self.n_frames - len(planes)) + planes[-self.n_frames :])
        return (np.maximum(stacked, np.float32(self.floor)) - np.float32(self.level)) / np.float32(self.spread)

    def _db(self, image: RadarImage, pose: Any, outside: float) -> NDArray[np.float32]:
        """(Doppler bins, *source.shape) in dB."""
        assert self.source is not None
        linear = image.scale == "linear"
        power = image.resampled(self.source, self.method, 0.0 if linear else max(outside, -1e30), pose)
        if power.ndim == 3 and self.doppler == "max":
            power = power.max(axis=2)
        with np.errstate(divide="ignore"):
            power = 10 * np.log10(power) if linear else np.where(power > -1e29, power, np.float32(-np.inf))
        return np.moveaxis(np.atleast_3d(power), 2, 0)


@dataclass(frozen=True, kw_only=True)
class Cloud(Encoder):
    """The raw points of 3-D lidar that lie over the grid, as rows of (x, y, z, intensity, 1), padded with zeros.

    z counts from the sensor, and intensity is scaled so that 99 % of the training data lie below 1.

    Parameters
    ----------
    max_points : int, optional
        The number of rows; larger clouds are thinned evenly. By default a little more than training clouds have.
    z : (float, float)
        Only points between these heights above the sensor are kept.
    min_range : float
        Points nearer than this, seen from above, are left out.

    Examples
    --------
    >>> Cloud(source=Grid((0, 9), (0, 9), 1.0), max_points=2)([Scan([[5.0, 1.0, -1.5]])])
    array([[ 5. ,  1. , -1.5,  0. ,  1. ],
           [ 0. ,  0. ,  0. ,  0. ,  0. ]], dtype=float32)
    """

    max_points: int | None = None
    z: tuple[float, float] = (-3.0, 1.0)
    min_range: float = 3.0
    #: Learned: the intensity that becomes 1. None leaves intensity out.
    brightest: float | None = None

    is_image: ClassVar[bool] = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "z", checks.interval("z", self.z))
        checks.number("min_range", self.min_range, 0, closed=True)
        if self.max_points is not None:
            checks.count("max_points", self.max_points)

    def fitted(self, windows: Sequence[Window], n_frames: int) -> Self:
        most = max(len(self._rows(window)) for window in windows)
        values = [window[-1].intensity for window in windows if window[-1].intensity is not None]
        joined = np.nan_to_num(np.concatenate([np.zeros(1), *values]))
        brightest = float(np.quantile(joined, 0.99)) or None
        return replace(self, max_points=self.max_points or math.ceil(1.05 * most) + 1, brightest=brightest)

    def __call__(self, window: Window) -> NDArray[np.float32]:
        rows = self._rows(window)
        n = self.max_points or len(rows)
        if len(rows) > n:
            return rows[np.arange(n) * len(rows) // n]
        return np.pad(rows, ((0, n - len(rows)), (0, 0)))

    def _rows(self, window: Window) -> NDArray[np.float32]:
        assert self.source is not None
        _check_kind(window, Scan, "3-D lidar scans")
        scans, parts = in_own_frame(window), [np.empty((0, 5), dtype=np.float32)]
        for scan in scans:
            if len(scan.points) and (scan.points.shape[1] != 3 or _is_radar(scan)):
                found = "point radar" if _is_radar(scan) else "a 2-D scan"
                raise OgmError(f"This model takes 3-D lidar scans, but was given {found} (sensor {scan.sensor!r}).")
            if len(scan.points):
                parts.append(self._rows_of(scan, scans[-1].pose.z))
        return np.concatenate(parts)

    def _rows_of(self, scan: Any, height: float) -> NDArray[np.float32]:
        assert self.source is not None
        x, y, z = scan.world_points().T
        (left, bottom), (right, top) = (ends(corners(self.source, IDENTITY), axis=0) for ends in (np.min, np.max))
        kept = (
            (x >= left) & (x < right) & (y >= bottom) & (y < top) & (z >= height + self.z[0]) & (z < height + self.z[1])
        )
        kept[kept] = np.hypot(x[kept], y[kept]) >= self.min_range
        rows = np.ones((np.count_nonzero(kept), 5), dtype=np.float32)
        rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3] = x[kept], y[kept], z[kept] - height, 0
        if self.brightest is not None:
            if scan.intensity is None:
                raise OgmError(f"This model needs each return's intensity, which the scans of {scan.sensor!r} lack.")
            rows[:, 3] = np.nan_to_num(scan.intensity[kept] / self.brightest).clip(0, 1)
        return rows


ENCODERS: dict[str, type[Encoder]] = {"points": Points, "power": Power, "cloud": Cloud}


def polar_grid_for(grid: AnyGrid, scan: Any) -> PolarGrid:
    """The polar input for answers on `grid`: the scan's azimuths, out to the grid's far corner, as fine as it."""
    if not isinstance(grid, Grid):
        return grid
    reach = float(np.hypot(*corners(grid, IDENTITY).T).max())
    low, high = (scan.grid.azimuth if isinstance(scan, RadarImage) else scan.field_of_view) or (-math.pi, math.pi)
    high = min(high, low + math.tau)
    n_azimuths = (high - low) * reach / 2 / grid.resolution  # A bin is as wide as a cell halfway out.
    if isinstance(scan, RadarImage):
        reach, n_azimuths = min(reach, scan.grid.range[1]), min(n_azimuths, len(scan.azimuths))
    shape = 16 * math.ceil(n_azimuths / 16), 8 * math.ceil(reach / grid.resolution / 8)
    return PolarGrid((low, high), (0, reach), shape)
