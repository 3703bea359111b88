"""An FMCW radar that hands out its raw samples."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core.errors import OgmError
from ogm.core.pose import Pose
from ogm.core.radar_image import RadarImage
from ogm.core.scan import Sweep
from ogm.sim import echoes, geometry
from ogm.sim.sensor import RandomState, Sensor, generator_from, spread_over
from ogm.sim.world import World

_SPEED_OF_LIGHT = 299_792_458.0
_N_RAYS = 180
_FRONT = (-math.pi / 2, math.pi / 2)
_N_ROAD_ECHOES, _ROAD_RCS = 60, 1e-4


class RawFrame(Sweep):
    """One frame of an `FMCWRadar` with no `process`: `samples`, complex64 (chirps, antennas, samples), and a pose."""

    def __init__(self, samples: NDArray[np.complex64], pose: Pose, time: float) -> None:
        super().__init__(pose, time, "", None, None)
        self.samples = samples


@dataclass(frozen=True, kw_only=True)
class FMCWRadar(Sensor):
    """A chirp-sequence radar with a line of antennas along its y axis.

    A target of amplitude A at range r and azimuth a (counter-clockwise), receding at speed v, gives in chirp c,
    antenna m and sample n::

        A exp(2 pi j [2 r / L + (2 slope r / c0 + 2 v / L) n / sample_rate + 2 v c chirp_period / L - m d sin(a)])

    with the wavelength ``L = c0 / start_frequency`` and ``d = antenna_spacing``. The phase grows with the way there
    and back. The antenna index increases towards +y, so for a target on the left the phase falls with m.

    Parameters
    ----------
    mounting : Pose
        The sensor on the vehicle, whose frame is on the ground. A tilt does not change what a radar sees.
    rate : float
        Frames a second.
    start_frequency, slope, sample_rate, chirp_period : float
        In Hz, Hz/s, Hz (complex samples) and seconds. The defaults give bins of 0.11 m up to 14.3 m, and speeds
        up to 10.4 m/s either way; faster targets wrap round.
    n_samples, n_chirps, n_antennas : int
    antenna_spacing : float
        In wavelengths.
    noise : float
        The root mean square of the noise in one sample. A target of one square metre at 10 m has amplitude 1.
    ghosts : float
        A factor on the power of echoes that come by way of a mirror; 0 for none.
    process : callable, optional
        ``process(samples, pose=..., time=...)`` makes a `RadarImage` of a frame, and scans are then those images.
        Without it a scan has the raw frame in its attribute ``samples``.

    Examples
    --------
    >>> radar = FMCWRadar(noise=0)
    >>> samples = radar.echo([(5.0, 0.0, 0.0)])
    >>> samples.shape, round(np.abs(np.fft.fft(samples[0, 0])).argmax() * radar.range_max / radar.n_samples, 1)
    ((64, 8, 128), np.float64(5.0))
    """

    mounting: Pose = field(default=Pose(x=3.4, z=0.5))
    rate: float = 10.0
    start_frequency: float = 77e9
    slope: float = 42e12
    sample_rate: float = 4e6
    chirp_period: float = 94e-6
    n_samples: int = 128
    n_chirps: int = 64
    n_antennas: int = 8
    antenna_spacing: float = 0.5
    noise: float = 1.0
    ghosts: float = 1.0
    process: Callable[..., RadarImage] | None = None

    default_name = "radar"
    _positive = ("start_frequency", "slope", "sample_rate", "chirp_period", "antenna_spacing")
    _not_negative = ("noise", "ghosts")
    _counts = ("n_samples", "n_chirps", "n_antennas")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.process is not None and not callable(self.process):
            raise OgmError(f"process must be a function of (samples, pose=, time=), not {self.process!r:.80}.")

    @property
    def range_max(self) -> float:
        """The range, in metres, whose beat frequency is the sample rate. A scene's echoes from further are filtered."""
        return _SPEED_OF_LIGHT * self.sample_rate / (2 * self.slope)

    def echo(self, targets: ArrayLike, *, random_state: RandomState = None) -> NDArray[np.complex64]:
        """The frame, (chirps, antennas, samples), that point targets give, with noise.

        Each row of `targets` is range (m), speed (m/s, positive away), azimuth (radians) and, if not 1, amplitude.
        """
        table = np.atleast_2d(np.asarray(targets, dtype=np.float64)) if np.size(targets) else np.empty((0, 3))
        if table.ndim != 2 or table.shape[1] not in (3, 4) or not np.isfinite(table).all():
            raise OgmError("targets must be finite rows of (range, speed, azimuth) or (range, speed, azimuth, size).")
        amplitudes = table[:, 3] if table.shape[1] == 4 else np.ones(len(table))
        return self._mix(table[:, 0], table[:, 1], table[:, 2], amplitudes, generator_from(random_state))

    def _measure(self, world: World, time: float, rng: np.random.Generator) -> RawFrame | RadarImage:
        pose, motion = world.mounted(self.mounting, time)
        directions = spread_over(_FRONT, _N_RAYS)
        rays = geometry.level_rays(pose.x, pose.y, echoes.bearings(pose, directions))
        solids = world.solids(time, pose, self.range_max)
        found = echoes.trace(solids, pose, rays, math.pi / _N_RAYS, self.range_max, self.ghosts, rng)

        ray = np.append(found.ray, rng.integers(_N_RAYS, size=_N_ROAD_ECHOES))
        ranges = np.append(found.range, self.range_max * rng.uniform(0.05, 1, _N_ROAD_ECHOES))
        speeds = np.append(found.speed, np.zeros(_N_ROAD_ECHOES)) - rays[ray, 2:4] @ motion[:2]
        rcs = np.append(found.rcs, np.full(_N_ROAD_ECHOES, _ROAD_RCS))
        amplitudes = np.sqrt(rcs) * np.cos(directions[ray]) * (10 / np.maximum(ranges, 1)) ** 2
        # Where within a wavelength each echo arises is chance, which makes the speckle.
        ranges += rng.random(len(ranges)) * _SPEED_OF_LIGHT / self.start_frequency
        samples = self._mix(ranges, speeds, directions[ray], amplitudes, rng)
        if self.process is None:
            return RawFrame(samples, pose, time)
        image = self.process(samples, pose=pose, time=time)
        if not isinstance(image, RadarImage):
            raise OgmError(f"process must return a RadarImage, not a {type(image).__name__}.")
        image.motion = echoes.in_own_frame(pose, motion)
        return image

    def _mix(
        self,
        ranges: NDArray[np.float64],
        speeds: NDArray[np.float64],
        azimuths: NDArray[np.float64],
        amplitudes: NDArray[np.float64],
        rng: np.random.Generator,
    ) -> NDArray[np.complex64]:
        """The signal equation. It is a product of one wave for each axis, so the sum over targets is a matrix's."""
        wavelength = _SPEED_OF_LIGHT / self.start_frequency
        doppler = 2 * speeds / wavelength
        starts = (amplitudes * np.exp(2j * math.tau * ranges / wavelength)).astype(np.complex64)
        chirps = _waves(doppler * self.chirp_period, self.n_chirps) * starts
        antennas = _waves(-self.antenna_spacing * np.sin(azimuths), self.n_antennas)
        samples = _waves(ranges / self.range_max + doppler / self.sample_rate, self.n_samples)
        frame = (chirps[:, None] * antennas).reshape(self.n_chirps * self.n_antennas, len(ranges)) @ samples.T
        noise = rng.standard_normal((len(frame), 2 * self.n_samples), dtype=np.float32).view(np.complex64)
        frame += np.float32(self.noise / math.sqrt(2)) * noise
        return frame.reshape(self.n_chirps, self.n_antennas, self.n_samples)


def _waves(turns: NDArray[np.float64], n: int) -> NDArray[np.complex64]:
    """For each of k frequencies in turns a step, n steps of its wave: (n, k)."""
    phases = np.arange(n)[:, None] * turns
    phases = ((phases - np.rint(phases)) * math.tau).astype(np.float32)
    return np.stack([np.cos(phases), np.sin(phases)], axis=-1).view(np.complex64)[..., 0]
