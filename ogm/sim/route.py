"""Where something is over time."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core.errors import OgmError


class Route:
    """Timed waypoints, joined by straight lines. Before the first and after the last, the motion goes on unchanged.

    Parameters
    ----------
    times : (n,) array
        Seconds, ascending; at least two.
    xy : (n, 2) array
        Metres in the world.
    yaw : float or (n,) array, optional
        Heading in radians. By default it is the direction of travel.

    Examples
    --------
    >>> Route([0, 2], [(0, 0), (20, 0)]).at([0.5, 3.0])
    array([[ 5.,  0.,  0.],
           [30.,  0.,  0.]])
    """

    def __init__(self, times: ArrayLike, xy: ArrayLike, yaw: ArrayLike | None = None) -> None:
        self.times = np.array(times, dtype=np.float64)
        xy = np.asarray(xy, dtype=np.float64)
        if self.times.ndim != 1 or len(self.times) < 2 or xy.shape != (len(self.times), 2):
            raise OgmError(f"A route needs times (n,) and xy (n, 2) with n > 1, not {self.times.shape} and {xy.shape}.")
        yaw = _headings(xy) if yaw is None else np.asarray(yaw, dtype=np.float64)
        if yaw.shape not in ((), self.times.shape):
            raise OgmError(f"A route's yaw must be one number, or one for each waypoint, not of shape {yaw.shape}.")
        self.poses = np.empty((len(xy), 3))
        self.poses[:, :2], self.poses[:, 2] = xy, yaw
        if not (np.isfinite(self.poses).all() and np.isfinite(self.times).all() and (np.diff(self.times) > 0).all()):
            raise OgmError("A route's waypoints must be finite, and their times ascending.")
        self.poses[1:, 2] -= math.tau * np.cumsum(np.round(np.diff(self.poses[:, 2]) / math.tau))

    def at(self, times: ArrayLike) -> NDArray[np.float64]:
        """The (x, y, yaw) at `times`, ``(..., 3)``."""
        times = np.asarray(times, dtype=np.float64)
        leg = np.searchsorted(self.times[1:-1], times, side="right")
        share = (times - self.times[leg]) / (self.times[leg + 1] - self.times[leg])
        return self.poses[leg] + share[..., None] * (self.poses[leg + 1] - self.poses[leg])


def _headings(xy: NDArray[np.float64]) -> NDArray[np.float64]:
    """The direction of travel at each waypoint. Whatever stands still keeps the heading it had."""
    steps = np.gradient(xy, axis=0)
    moving = np.flatnonzero(steps.any(axis=1))
    if len(moving):
        steps = steps[moving[np.maximum(np.searchsorted(moving, np.arange(len(xy)), side="right") - 1, 0)]]
    return np.arctan2(steps[:, 1], steps[:, 0])
