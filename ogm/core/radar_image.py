"""One dense radar scan."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core import checks
from ogm.core.annotations import Annotations
from ogm.core.decibels import from_db_fast, to_db
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid, Grid, PolarGrid
from ogm.core.polar_beams import PolarBeams, covers_full_turn, poses_after
from ogm.core.pose import IDENTITY, Pose
from ogm.core.resample import check_grid
from ogm.core.scan import Sweep

_LONGEST_SWEEP = 60.0  # Seconds.


class RadarImage(Sweep):
    """Received power by azimuth and range: a spinning radar's sweep, or the output of an FMCW chain.

    Parameters
    ----------
    power : (n_azimuths, n_ranges) or (n_azimuths, n_ranges, n_velocities) array
    azimuths : (n_azimuths,) array
        The centre of each row in radians, counter-clockwise from the sensor's x, ascending, within one
        turn. They need not be evenly spaced.
    ranges : (n_ranges,) array
        The centre of each column in metres, ascending and evenly spaced.
    pose, time, sensor, drive, annotations, mounting
        As for `Scan`.
    scale : {"linear", "db"}
        Whether `power` is linear power, or ten times its logarithm.
    velocities : (n_velocities,) array, optional
        The Doppler axis in m/s, ascending, positive away from the sensor, as measured by the moving sensor.
    azimuth_times : (n_azimuths,) array, optional
        When each row was measured, in seconds on the clock of `time`.
    motion : (float, float, float), optional
        The sensor's velocity along its own x and y (m/s) and its yaw rate (rad/s) during the sweep.
        With `azimuth_times`, it poses each row where the sensor was when it measured that row.

    Examples
    --------
    >>> image = RadarImage(np.ones((4, 10)), np.arange(4) * np.pi / 2, np.arange(10) + 0.5)
    >>> image.grid.range, image.grid.is_full_turn
    ((0.0, 10.0), True)
    """

    def __init__(
        self,
        power: ArrayLike,
        azimuths: ArrayLike,
        ranges: ArrayLike,
        pose: Pose | None = IDENTITY,
        time: float = 0.0,
        *,
        sensor: str = "",
        drive: str | None = None,
        scale: str = "linear",
        velocities: ArrayLike | None = None,
        azimuth_times: ArrayLike | None = None,
        motion: tuple[float, float, float] | None = None,
        annotations: Annotations | None = None,
        mounting: Pose | None = None,
    ) -> None:
        super().__init__(pose, time, sensor, drive, annotations, mounting)
        self.scale = checks.choice("scale", scale, ("linear", "db"))
        self.power = _power(power, self.scale, 2 if velocities is None else 3)
        self.azimuths = _axis("azimuths", azimuths, self.power.shape[0])
        self.ranges = _axis("ranges", ranges, self.power.shape[1])
        self.velocities = None if velocities is None else _axis("velocities", velocities, self.power.shape[2])
        if self.azimuths[-1] - self.azimuths[0] > math.tau + 1e-6:
            raise OgmError("azimuths are in radians and must lie within one turn.")
        steps = np.diff(self.ranges)
        if self.ranges[0] < 0 or np.ptp(steps) > 1e-2 * steps.mean():
            raise OgmError("ranges must be evenly spaced and not negative.")
        self.azimuth_times = None if azimuth_times is None else np.array(azimuth_times, dtype=np.float64)
        if self.azimuth_times is not None and not (
            self.azimuth_times.shape == self.azimuths.shape and np.isfinite(self.azimuth_times).all()
        ):
            raise OgmError(f"azimuth_times must hold one finite time for each of the {len(self.azimuths)} azimuths.")
        if motion is not None and np.shape(motion) != (3,):
            raise OgmError(f"motion must be (velocity x, velocity y, yaw rate), not {motion!r}.")
        self.motion = None if motion is None else tuple(checks.number("motion", value) for value in motion)
        if self.motion is not None and self.azimuth_times is not None:
            _check_clock(self.azimuth_times, self.time)

    @property
    def grid(self) -> PolarGrid:
        """The evenly spaced grid with the image's extent and shape. Rows that are uneven only lie near its rows."""
        azimuths, ranges = self.azimuths, self.ranges
        width, depth = np.ptp(azimuths) / (len(azimuths) - 1), np.ptp(ranges) / (len(ranges) - 1)
        low, high = azimuths[0] - width / 2, azimuths[-1] + width / 2
        if high - low > math.tau - width or covers_full_turn(azimuths):
            low = azimuths.mean() - math.pi
            high = low + math.tau
        inner = max(ranges[0] - depth / 2, 0.0)
        return PolarGrid((low, high), (inner, ranges[-1] + depth / 2), (len(azimuths), len(ranges)))

    def linear_power(self) -> NDArray[np.float32]:
        """`power` on the linear scale."""
        return self.power if self.scale == "linear" else from_db_fast(self.power)

    def power_db(self) -> NDArray[np.float32]:
        """`power` in dB; minus infinity where it is zero."""
        return self.power if self.scale == "db" else to_db(self.power)

    def to_cartesian(self, grid: Grid, *, method: str = "max", fill: float | None = None) -> NDArray[np.float32]:
        """`power` on a grid in the sensor's frame at `time`, with each row at its own angle and place.

        Parameters
        ----------
        grid : Grid
        method : {"max", "bilinear", "nearest"}
            "max" takes the strongest bin in each cell, so thin obstacles survive. The others look at its centre.
        fill : float, optional
            The value where the radar did not look. By default 0 for linear power, the lowest finite one for dB.

        Returns
        -------
        ``grid.shape`` array, or ``(*grid.shape, n_velocities)``
            On the image's `scale`.

        Examples
        --------
        >>> image = RadarImage(np.eye(4), np.arange(4) * np.pi / 2, np.arange(4) + 0.5)
        >>> image.to_cartesian(Grid(x=(-3, 1), y=(-0.5, 0.5), resolution=1.0))
        array([[1., 0., 0., 1.]], dtype=float32)
        """
        return self.resampled(grid, method, fill)

    def to_polar(self, grid: PolarGrid, *, method: str = "max", fill: float | None = None) -> NDArray[np.float32]:
        """`power` on evenly spaced azimuths round the sensor's place at `time`. Otherwise as `to_cartesian`.

        Examples
        --------
        >>> image = RadarImage(np.eye(4), np.arange(4) + 0.5, np.arange(4) + 0.5)
        >>> image.to_polar(PolarGrid(azimuth=(0, 4), range=(0, 4), shape=(2, 2)))
        array([[1., 0.],
               [0., 1.]], dtype=float32)
        """
        return self.resampled(grid, method, fill)

    def resampled(self, grid: AnyGrid, method: str, fill: float | None, pose: Pose = IDENTITY) -> NDArray[np.float32]:
        """Internal. `power` on a grid in whose frame the sensor is at `pose`."""
        checks.choice("method", method, ("max", "bilinear", "nearest"))
        check_grid("grid", grid)
        power, lowest = self.power, 0.0
        if self.scale == "db" and (lowest := float(power.min())) == -np.inf:
            lowest = float(power.min(where=power > -np.inf, initial=max(power.max(), np.finfo(np.float32).min)))
            power = np.maximum(power, lowest)  # Blending with minus infinity would give NaN.
        return self.polar_beams().sample(power, grid, method, lowest if fill is None else fill, pose)

    def polar_beams(self) -> PolarBeams:
        """Internal. Where the rows lie in the sensor's frame at `time`."""
        depth = np.ptp(self.ranges) / (len(self.ranges) - 1)
        poses = None
        if self.azimuth_times is not None and self.motion is not None:
            poses = poses_after(self.azimuth_times - self.time, self.motion)
        return PolarBeams(self.azimuths, (self.ranges[0] - depth / 2, depth), poses)

    def __repr__(self) -> str:
        return f"<RadarImage {self.power.shape}, sensor={self.sensor!r}, time={self.time}, pose={self.pose}>"


def _power(values: ArrayLike, scale: str, n_axes: int) -> NDArray[np.float32]:
    if np.iscomplexobj(values):
        raise OgmError("power must be real. For a complex spectrum, pass abs(spectrum) ** 2.")
    with np.errstate(over="ignore"):
        power = np.array(values, dtype=np.float32, order="C")
    if power.ndim != n_axes or min(power.shape) < 2:
        raise OgmError(
            "power must have shape (azimuths, ranges), or (azimuths, ranges, velocities) together with "
            f"velocities=, and at least two of each; not {power.shape}."
        )
    check_power(power, scale)
    return power


def check_power(power: NDArray[np.floating], scale: str) -> None:
    """Refuse values that no power on this scale can have."""
    if not power.max() < np.inf:
        raise OgmError(f"power holds NaN or infinity, first at {np.argwhere(~(power < np.inf))[0].tolist()}.")
    if scale == "linear" and power.min() < 0:
        raise OgmError('Linear power cannot be negative. If these are decibels, pass scale="db".')


def _check_clock(azimuth_times: NDArray[np.float64], time: float) -> None:
    lag = np.abs(azimuth_times - time).max()
    if lag > _LONGEST_SWEEP:
        raise OgmError(f"azimuth_times lie up to {lag:g} s from time ({time}). Give both in seconds on one clock.")


def _axis(name: str, values: ArrayLike, n: int) -> NDArray[np.float64]:
    axis = np.array(values, dtype=np.float64)
    if axis.shape != (n,):
        raise OgmError(f"{name} must have shape ({n},) to match power, which is [azimuth, range], not {axis.shape}.")
    if not (np.isfinite(axis).all() and (np.diff(axis) > 0).all()):
        raise OgmError(f"{name} must be finite and ascending.")
    return axis
