"""What all encoders share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid, Grid, PolarGrid
from ogm.core.pose import IDENTITY
from ogm.core.radar_image import RadarImage
from ogm.core.resample import corners
from ogm.core.scan import Scan
from ogm.core.sensors import AnyScan, is_radar

Window = list[Any]


@dataclass(frozen=True, kw_only=True)
class Encoder:
    """The base of the encoders.

    Parameters
    ----------
    source : Grid or PolarGrid, optional
        The cells of the input. By default those of the answer, or for "polar_transformer" polar ones over them.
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
    #: A channel that is 0 in the cells of which the input says nothing. They are not trained on, and stay unknown.
    support_channel: ClassVar[int | None] = None

    def fitted(self, windows: Sequence[Window], n_frames: int) -> Self:
        """A copy that has learned what it needs from some training windows."""
        return self

    def statistics(self, window: Window) -> dict[str, float]:
        """Positive figures of a window, by name. A model warns of one that is far from all that it was trained on."""
        return {}

    def __call__(self, window: Window) -> NDArray[np.float32]:
        raise NotImplementedError


def check_kind(window: Window, kind: type, wanted: str) -> None:
    """Refuse scans that are not of the class `kind`, which `wanted` names."""
    for scan in window:
        if not isinstance(scan, kind):
            found = "a radar image" if isinstance(scan, RadarImage) else "a scan of points"
            raise OgmError(f"This model takes {wanted}, but was given {found} (sensor {scan.sensor!r}).")


def has_doppler_or_rcs(scan: Scan) -> bool:
    return scan.rcs is not None or scan.radial_velocity is not None


def passes_as(scan: Scan, *, radar: bool) -> bool:
    """Whether a scan suits a model for radar, or one for other sensors.

    A network sees only values, so a radar with neither Doppler nor RCS suits both, as does a lidar with Doppler.
    """
    return radar in (is_radar(scan), has_doppler_or_rcs(scan))


def mean_and_std(values: Sequence[NDArray[Any]]) -> tuple[float, float]:
    joined = np.concatenate([np.ravel(each) for each in values]).astype(np.float64)
    joined = joined[np.isfinite(joined)]
    return (float(joined.mean()), float(joined.std()) or 1.0) if len(joined) else (0.0, 1.0)


def polar_input_for(grid: AnyGrid, scan: AnyScan) -> PolarGrid:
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
