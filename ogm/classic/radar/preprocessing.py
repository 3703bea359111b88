"""Steps that prepare a radar image for a detector, or thin out its detections."""

import copy
import math

import numpy as np
from numpy.typing import NDArray

from ogm.core.decibels import from_db, to_db
from ogm.core.grid import AnyGrid, Grid
from ogm.core.radar_image import RadarImage
from ogm.kernels import beams

# A radar's leakage counts as a ring while it is this many dB above the noise, for at most this many metres.
_RING_DB, _WIDEST_RING = 3.0, 4.0
# Bins enough to find a median to about 0.05 dB.
_SAMPLE = 30_000


def range_resolution(image: RadarImage) -> float:
    """The metres from one range bin to the next."""
    return float(image.ranges[-1] - image.ranges[0]) / (len(image.ranges) - 1)


def sweep_displacement(image: RadarImage) -> float:
    """At most how far from its pose the sensor was during the sweep."""
    if image.motion is None or image.azimuth_times is None:
        return 0.0
    return math.hypot(*image.motion[:2]) * float(np.abs(image.azimuth_times - image.time).max())


def farthest(grid: AnyGrid, image: RadarImage) -> float:
    """The range beyond which no bin of the image falls on the grid."""
    x, y = image.known_pose().x, image.known_pose().y
    if isinstance(grid, Grid):
        reach = math.hypot(max(x - grid.x[0], grid.x[1] - x), max(y - grid.y[0], grid.y[1] - y))
    else:
        reach = grid.range[1] + math.hypot(x, y)
    return reach + sweep_displacement(image)


def cropped(image: RadarImage, reach: float) -> RadarImage:
    """The image up to this range."""
    n = int(image.ranges.searchsorted(reach)) + 2
    part = copy.copy(image)
    part.power, part.ranges = image.power[:, :n], image.ranges[:n]
    return part


def smoothed(image: RadarImage, sigma: float) -> RadarImage:
    """The image blurred along range, on its own scale, by a Gaussian of `sigma` metres."""
    if not sigma:
        return image
    from scipy.ndimage import gaussian_filter1d

    blurred = copy.copy(image)
    blurred.power = gaussian_filter1d(
        image.power, sigma / range_resolution(image), axis=1, mode="nearest", truncate=3.0
    )
    return blurred


def strongest(image: RadarImage) -> NDArray[np.float32]:
    """Power by azimuth and range: the highest over the Doppler axis, if there is one."""
    return image.power if image.velocities is None else image.power.max(axis=2)


def near_peak(image: RadarImage, drop: float) -> NDArray[np.bool_]:
    """The bins within `drop` dB of the top of their lobe: the highest bin reached by going uphill in azimuth."""
    power = np.ascontiguousarray(strongest(image))
    tops = beams.lobe_tops(power, image.grid.is_full_turn)
    return power >= (tops - drop if image.scale == "db" else tops * from_db(-drop))


def blind_range(image: RadarImage) -> float:
    """The radius of the ring round the sensor in which most azimuths are bright; 0 if there is none."""
    n = int(image.ranges.searchsorted(min(_WIDEST_RING, image.ranges[-1] / 10)))
    near = image.power[:, :n] if image.velocities is None else image.power[:, :n].max(axis=2)
    medians = np.sort(near, axis=0)[len(near) // 2]
    level = median_db(strongest(image), image.scale) + _RING_DB
    bright = medians > (level if image.scale == "db" else from_db(level))
    if not bright[:2].any():
        return 0.0
    bright[0] = True  # A filter against the constant part of the signal may have emptied it.
    return float(image.ranges[np.append(bright, False).argmin() - 1]) + range_resolution(image) / 2


def in_db(value: float, scale: str) -> float:
    """One power in dB."""
    return float(value if scale == "db" else to_db(value))


def median_db(power: NDArray[np.float32], scale: str) -> float:
    """The median in dB of the bins that have any power. In a large image, of an even sample of them."""
    stride = power.size // _SAMPLE + 1
    while math.gcd(stride, power.size) > 1:  # Or the sample would keep to a few ranges.
        stride += 1
    sample = power.reshape(-1)[::stride]
    sample = sample[sample > (0 if scale == "linear" else -np.inf)]
    return in_db(np.partition(sample, len(sample) // 2)[len(sample) // 2], scale) if len(sample) else -math.inf
