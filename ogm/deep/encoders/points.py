"""Returns drawn into cells: the input for point radar and laser scans."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.core.scan import Scan
from ogm.core.windows import in_own_frame
from ogm.deep.encoders.base import Encoder, Window, check_kind, has_doppler_or_rcs, mean_and_std, passes_as
from ogm.deep.networks.geometry import bilinear_taps

_FEATURES = ("occupied", "count", "density", "moving", "speed", "rcs", "intensity", "height", "age")
_NEEDS = {"moving": "radial_velocity", "speed": "radial_velocity", "rcs": "rcs", "intensity": "intensity"}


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
    >>> from ogm import Grid
    >>> Points(features=("occupied",), source=Grid((0, 3), (0, 1), 1.0))([Scan([[1.5, 0.5]])])
    array([[[0., 1., 0.]]], dtype=float32)
    """

    features: Sequence[str] = ("occupied",)
    max_speed: float | None = None
    #: Learned: whether the scans have Doppler or RCS, whether they are 2-D, and each feature's mean and deviation.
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
        check_kind(scans, Scan, "scans of points")
        scans = [scan for scan in scans if len(scan.points)]
        has_doppler = any(scan.radial_velocity is not None for scan in scans)
        scales = [
            mean_and_std([np.empty(0), *(self._values(scan, name) for scan in scans)])
            if name in ("rcs", "intensity")
            else (0.0, 1.0)
            for name in self.features
        ]
        radar = any(map(has_doppler_or_rcs, scans))
        max_speed, planar = self.max_speed if has_doppler else None, all(scan.points.shape[1] == 2 for scan in scans)
        return replace(self, max_speed=max_speed, radar=radar, planar=planar, scales=scales)

    def __call__(self, window: Window) -> NDArray[np.float32]:
        assert self.source is not None
        check_kind(window, Scan, "scans of points")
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

    def statistics(self, window: Window) -> dict[str, float]:
        found = {"returns a scan": sum(len(scan.points) for scan in window) / len(window)}
        span = window[-1].time - window[0].time
        return found | ({"scans a second": (len(window) - 1) / span} if span > 0 else {})

    def _check_sensor(self, scan: Scan) -> None:
        def kind(radar: bool, planar: bool | None) -> str:
            return "point radar" if radar else f"{'2-D' if planar else '3-D'} points with neither Doppler nor RCS"

        planar = scan.points.shape[1] == 2
        if self.radar is not None and not (passes_as(scan, radar=self.radar) and (self.radar or planar == self.planar)):
            trained, found = kind(self.radar, self.planar), kind(has_doppler_or_rcs(scan), planar)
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
            mean, std = self.scales[k] if self.scales else (0.0, 1.0)
            # Above zero for all but the weakest, since zero stands for no return.
            np.maximum.at(plane, cells, (1 + (values - mean) / (3 * std)).clip(0.05, 4).astype(np.float32))
