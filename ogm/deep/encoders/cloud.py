"""Raw 3-D points: the input of PointPillars."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.errors import OgmError, OgmWarning
from ogm.core.ground import LOWEST_MOUNT, Ground, estimate_ground, levelled_points
from ogm.core.pose import IDENTITY
from ogm.core.resample import corners
from ogm.core.scan import Scan
from ogm.core.sensors import is_radar
from ogm.core.windows import in_own_frame
from ogm.deep.encoders.base import Encoder, Window, check_kind, passes_as
from ogm.kernels.ground import drop_vehicle

# Further below the local ground (metres) lie mirror images, and further above it nothing is in a vehicle's way.
_LOCAL_HEIGHTS = (-1.5, 3.0)
_USUAL_HEIGHT = 1.8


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
    from_ground : bool
        Make the rows independent of the lidar's mounting and of its scale of intensity. z, and its limits, then count
        from the plane of the ground near the sensor, and the height above the local ground takes the place of
        intensity. Returns from the vehicle itself are left out. If a scan shows no ground, a warning says so, and
        the sensor is taken to be 1.8 m above a level one.

    Examples
    --------
    >>> from ogm import Grid
    >>> Cloud(source=Grid((0, 9), (0, 9), 1.0), max_points=2)([Scan([[5.0, 1.0, -1.5]])])
    array([[ 5. ,  1. , -1.5,  0. ,  1. ],
           [ 0. ,  0. ,  0. ,  0. ,  0. ]], dtype=float32)
    """

    max_points: int | None = None
    z: tuple[float, float] = (-3.0, 1.0)
    min_range: float = 3.0
    from_ground: bool = False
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
        brightest = None if self.from_ground else float(np.quantile(joined, 0.99)) or None
        return replace(self, max_points=self.max_points or math.ceil(1.05 * most) + 1, brightest=brightest)

    def __call__(self, window: Window) -> NDArray[np.float32]:
        rows = self._rows(window)
        n = self.max_points or len(rows)
        if len(rows) > n:
            return rows[np.arange(n) * len(rows) // n]
        return np.pad(rows, ((0, n - len(rows)), (0, 0)))

    def statistics(self, window: Window) -> dict[str, float]:
        rows, scan = self._rows(window[-1:]), window[-1]
        figures = {"usable returns in a scan": max(len(rows), 1.0)}
        if len(rows) and (ground := estimate_ground(*levelled_points(scan))) is not None:
            figures["metres from the ground to the sensor"] = max(-float(ground.plane[2]), 0.01)
        if len(rows) and self.brightest is not None:
            figures["99th percentile of intensity"] = float(np.quantile(np.nan_to_num(scan.intensity), 0.99))
        return figures

    def _rows(self, window: Window) -> NDArray[np.float32]:
        assert self.source is not None
        check_kind(window, Scan, "3-D lidar scans")
        scans, parts = in_own_frame(window), [np.empty((0, 5), dtype=np.float32)]
        for scan in (each for each in scans if len(each.points)):
            if scan.points.shape[1] != 3 or not passes_as(scan, radar=False):
                found = "point radar" if is_radar(scan) else "a 2-D scan"
                raise OgmError(f"This model takes 3-D lidar scans, but was given {found} (sensor {scan.sensor!r}).")
            parts.append(self._rows_of(scan, scans[-1].pose.z))
        return np.concatenate(parts)

    def _rows_of(self, scan: Any, height: float) -> NDArray[np.float32]:
        assert self.source is not None
        x, y, z = scan.world_points().T
        (left, bottom), (right, top) = (ends(corners(self.source, IDENTITY), axis=0) for ends in (np.min, np.max))
        kept = (x >= left) & (x < right) & (y >= bottom) & (y < top)
        if self.from_ground:
            z, local, usable = _from_ground(scan)
            kept, height = kept & usable, 0.0
        kept &= (z >= height + self.z[0]) & (z < height + self.z[1])
        kept[kept] = np.hypot(x[kept], y[kept]) >= self.min_range
        rows = np.ones((np.count_nonzero(kept), 5), dtype=np.float32)
        rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3] = x[kept], y[kept], z[kept] - height, 0
        if self.from_ground:
            rows[:, 3] = local[kept]
        elif self.brightest is not None:
            if scan.intensity is None:
                raise OgmError(f"This model needs each return's intensity, which the scans of {scan.sensor!r} lack.")
            rows[:, 3] = np.nan_to_num(scan.intensity[kept] / self.brightest).clip(0, 1)
        return rows


def _from_ground(scan: Scan) -> tuple[NDArray[np.float32], NDArray[np.float32], NDArray[np.bool_]]:
    """Each return's height above the ground's plane and above the local ground, and whether it is of use."""
    x, y, z = levelled_points(scan)
    ground = estimate_ground(x, y, z)
    if ground is None:
        warnings.warn(
            f"A scan of {scan.sensor!r} shows no ground. The model takes it to be {_USUAL_HEIGHT} m below.",
            OgmWarning,
            stacklevel=1,
        )
        ground = Ground(z + np.float32(_USUAL_HEIGHT), np.array([0, 0, -_USUAL_HEIGHT]))
    (a, b, c), kinds = ground.plane.tolist(), np.zeros(len(z), dtype=np.uint8)
    if -c >= LOWEST_MOUNT:
        drop_vehicle(scan.points, ground.heights, -c, kinds)
    usable = (kinds == 0) & (ground.heights > _LOCAL_HEIGHTS[0]) & (ground.heights < _LOCAL_HEIGHTS[1])
    return z - (a * x + b * y + c), ground.heights, usable
