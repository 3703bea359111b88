"""Received power in dB: the input for radar images."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.decibels import from_db, to_db
from ogm.core.errors import OgmError
from ogm.core.pose import IDENTITY
from ogm.core.radar_image import RadarImage
from ogm.core.windows import in_own_frame
from ogm.deep.encoders.base import Encoder, Window, check_kind, mean_and_std

# A relative image has its median at 0 dB and its 99th percentile at the first of these. A smaller contrast than the
# second is not stretched in full, or an image of noise alone would look full of echoes.
_CONTRAST, _LEAST_CONTRAST = 40.0, 20.0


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
    relative : bool
        Take each image's power relative to its own median and 99th percentile, so that a radar's gain, noise level
        and dB per count do not matter.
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
    relative: bool = False
    #: Learned: the dB that become 0, the dB in one unit, the noise floor, and the counts of scans and Doppler bins.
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
        check_kind(images, RadarImage, "radar images")
        power = [self._db(image, IDENTITY, -np.inf) for image in images]
        finite = np.concatenate([each[np.isfinite(each)] for each in power])
        level, spread = mean_and_std([finite])
        floor = float(np.quantile(finite, 1e-3)) if len(finite) else self.floor
        return replace(self, level=level, spread=spread, floor=floor, n_frames=n_frames, n_velocities=len(power[0]))

    def __call__(self, window: Window) -> NDArray[np.float32]:
        check_kind(window, RadarImage, "radar images")
        if all(image.pose is None for image in window):
            window = [image.with_pose(IDENTITY) for image in window]
        planes = [self._db(image, image.pose, self.floor) for image in in_own_frame(window)]
        if len(planes[-1]) != self.n_velocities:
            raise OgmError(f"This model takes images with {self.n_velocities} Doppler bins, not {len(planes[-1])}.")
        stacked = np.concatenate([planes[0]] * (self.n_frames - len(planes)) + planes[-self.n_frames :])
        return (np.maximum(stacked, np.float32(self.floor)) - np.float32(self.level)) / np.float32(self.spread)

    def statistics(self, window: Window) -> dict[str, float]:
        check_kind(window, RadarImage, "radar images")
        image = window[-1]
        median, contrast = _median_and_contrast(self._resampled(image, IDENTITY, -np.inf))
        figures = {
            "azimuths in a turn": math.tau / image.grid.steps[0],
            "dB from the median power to the 99th percentile": max(contrast, 0.01),
        }
        return figures if self.relative else figures | {"median amplitude": from_db(median / 2)}

    def _db(self, image: RadarImage, pose: Any, outside: float) -> NDArray[np.float32]:
        """(Doppler bins, *source.shape) in dB, on the image's scale or the relative one."""
        if not self.relative:
            return self._resampled(image, pose, outside)
        power = self._resampled(image, pose, -np.inf)
        median, contrast = _median_and_contrast(power)
        return (power - np.float32(median)) * np.float32(_CONTRAST / max(contrast, _LEAST_CONTRAST))

    def _resampled(self, image: RadarImage, pose: Any, outside: float) -> NDArray[np.float32]:
        assert self.source is not None
        linear = image.scale == "linear"
        power = image.resampled(self.source, self.method, 0.0 if linear else max(outside, -1e30), pose)
        if power.ndim == 3 and self.doppler == "max":
            power = power.max(axis=2)
        power = to_db(power) if linear else np.where(power > -1e29, power, np.float32(-np.inf))
        return np.moveaxis(np.atleast_3d(power), 2, 0)


def _median_and_contrast(power: NDArray[np.float32]) -> tuple[float, float]:
    """Of the cells that the image covers: the median, and how far the 99th percentile lies above it."""
    covered = power[np.isfinite(power)]
    median, top = np.quantile(covered[:: len(covered) // 20_000 | 1], (0.5, 0.99)) if len(covered) else (0.0, 0.0)
    return float(median), float(top - median)
