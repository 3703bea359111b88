"""From the raw samples of an FMCW radar to a radar image."""

from __future__ import annotations

import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from ogm.core import checks
from ogm.core.decibels import to_db
from ogm.core.errors import OgmError, OgmWarning
from ogm.core.pose import IDENTITY, Pose
from ogm.core.radar_image import RadarImage

_LIGHT = 299_792_458.0
_WAVEFORM = ("start_frequency", "slope", "sample_rate", "chirp_period", "antenna_spacing")
_SHAPE = ("n_chirps", "n_antennas", "n_samples")
Spectrum = NDArray[np.complex64]


@dataclass(frozen=True, kw_only=True)
class FMCWChain:
    """Turns a frame of (chirps, antennas, samples) into power by azimuth, range and speed. Call it on a frame.

    The phase of an echo grows with its way there and back. So it grows from chirp to chirp for a receding target,
    and falls with the antenna index, which increases towards +y, for one on the left. A target of amplitude 1 on a
    bin's centre has power 1, whatever the windows and the padding.

    Parameters
    ----------
    start_frequency, slope, sample_rate : float
        In Hz, Hz/s and Hz. Of real samples, only the lower half of the spectrum is kept.
    chirp_period : float
        Seconds from one chirp to the next on the same antenna.
    antenna_spacing : float
        In wavelengths.
    n_chirps, n_antennas, n_samples : int, optional
        If given, frames of another shape are refused.
    n_transmitters : int
        Transmitters that take turns within `chirp_period`, each with its own run of the antennas. The phase that
        a moving target gains between turns is removed, or it would shift the target's azimuth.
    n_ranges, n_velocities : int, optional
        Zero padding: the number of bins, if more than the frame gives.
    n_azimuths : int
    azimuth_spacing : {"angle", "sine"}
        "sine" gives the bins of a zero-padded FFT over the antennas, which widen towards the sides. "angle"
        evaluates the same transform at evenly spaced angles. Either way each row carries its true angle.
    field_of_view : (float, float), optional
        The lowest and highest azimuth in radians. By default all that the antennas can tell apart.
    range_window, doppler_window, antenna_window : str, tuple or None
        As for ``scipy.signal.get_window``, such as "hann" or ``("chebwin", 60)``.
    doppler : {"keep", "max", "sum-of-logs"}
        Keep the Doppler axis, or reduce it: to the highest power, or to the sum of the powers in dB. That sum is
        divided by the number of bins, so that it is still in dB.

    References
    ----------
    Nowruzi et al., "PolarNet: Accelerated Deep Open Space Segmentation Using Automotive Radar in Polar Domain".

    Examples
    --------
    >>> chain = FMCWChain(start_frequency=77e9, slope=42e12, sample_rate=4e6, chirp_period=94e-6, doppler="max")
    >>> tone = np.exp(2j * np.pi * 45 / 128 * np.arange(128))
    >>> image = chain(np.tile(tone, (64, 8, 1)))
    >>> image.power.shape, image.ranges[image.power.max(axis=0).argmax()].round(2)
    ((64, 128), np.float64(5.02))
    """

    start_frequency: float
    slope: float
    sample_rate: float
    chirp_period: float
    antenna_spacing: float = 0.5
    n_chirps: int | None = None
    n_antennas: int | None = None
    n_samples: int | None = None
    n_transmitters: int = 1
    n_ranges: int | None = None
    n_velocities: int | None = None
    n_azimuths: int = 64
    azimuth_spacing: str = "angle"
    field_of_view: tuple[float, float] | None = None
    range_window: Any = "hann"
    doppler_window: Any = "hann"
    antenna_window: Any = "hann"
    doppler: str = "keep"

    def __post_init__(self) -> None:
        for name in _WAVEFORM:
            checks.number(name, getattr(self, name), 0)
        # Data sheets give GHz, MHz/us, ksps and us, which would silently pass for a giant, slow radar.
        checks.number("start_frequency, in Hz,", self.start_frequency, 1e6)
        checks.number("slope, in Hz/s,", self.slope, 1e5)
        checks.number("chirp_period, in seconds,", self.chirp_period, 0, 1, closed=True)
        for name in (*_SHAPE, "n_ranges", "n_velocities"):
            if getattr(self, name) is not None:
                checks.count(name, getattr(self, name))
        checks.count("n_transmitters", self.n_transmitters)
        checks.count("n_azimuths", self.n_azimuths, 2)
        checks.choice("azimuth_spacing", self.azimuth_spacing, ("angle", "sine"))
        checks.choice("doppler", self.doppler, ("keep", "max", "sum-of-logs"))
        self._azimuths()

    @classmethod
    def for_radar(cls, radar: Any, **options: Any) -> FMCWChain:
        """The chain for an object with the waveform and shape as attributes, such as `ogm.sim.FMCWRadar`."""
        return cls(**{name: getattr(radar, name) for name in (*_WAVEFORM, *_SHAPE)} | options)

    def __call__(self, raw: ArrayLike, pose: Pose | None = IDENTITY, time: float = 0.0, **details: Any) -> RadarImage:
        """The image of one frame, (chirps, antennas, samples). Further arguments go to `RadarImage`."""
        frame = self._checked(raw)
        by_speed, velocities = self._doppler_transform(frame)
        by_range, ranges = self._range_transform(self._at_rest(by_speed, velocities), np.iscomplexobj(frame))
        power, azimuths = self._beams(by_range), self._azimuths()
        if self.doppler == "keep" and len(velocities) > 1:
            return RadarImage(power, azimuths, ranges, pose, time, velocities=velocities, **details)
        if self.doppler != "sum-of-logs":
            return RadarImage(power.max(axis=2), azimuths, ranges, pose, time, **details)
        power_db = to_db(np.maximum(power, np.finfo(np.float32).tiny)).mean(axis=2)
        return RadarImage(power_db, azimuths, ranges, pose, time, scale="db", **details)

    def _checked(self, raw: ArrayLike) -> NDArray[Any]:
        frame = np.asarray(raw)
        if frame.dtype.kind not in "iufc" or frame.ndim != 3 or not frame.size or min(frame.shape[1:]) < 2:
            raise OgmError(
                "A frame holds numbers in the shape (chirps, antennas, samples), with at least two antennas and "
                f"samples; not {frame.dtype} in the shape {frame.shape}."
            )
        expected = tuple(getattr(self, name) or n for name, n in zip(_SHAPE, frame.shape, strict=True))
        if frame.shape != expected:
            raise OgmError(f"A frame must have the shape (chirps, antennas, samples), {expected}, not {frame.shape}.")
        if frame.shape[1] % self.n_transmitters:
            raise OgmError(f"{frame.shape[1]} antennas cannot be shared among {self.n_transmitters} transmitters.")
        if len(frame) > 1 and frame.shape[2] / self.sample_rate > self.chirp_period * (1 + 1e-6):
            raise OgmError(
                f"{frame.shape[2]} samples at a sample_rate of {self.sample_rate:g} Hz take longer than the "
                f"chirp_period of {self.chirp_period:g} s. Check the units, and the order of the frame's axes."
            )
        if not np.isfinite(frame).all():
            raise OgmError(f"The frame holds NaN or infinity, first at {np.argwhere(~np.isfinite(frame))[0].tolist()}.")
        if frame.real.min() >= 0 and frame.real.max() < 2**16 and (np.abs(np.diff(1.0 * frame.real)) > 6e4).any():
            message = "The samples look like int16 read as unsigned. Subtract 65536 from those of 32768 and more."
            warnings.warn(message, OgmWarning, stacklevel=3)
        return frame.astype(np.complex64 if np.iscomplexobj(frame) else np.float32)

    def _doppler_transform(self, frame: NDArray[Any]) -> tuple[Spectrum, NDArray[np.float64]]:
        n = _padded("n_velocities", self.n_velocities, len(frame))
        spectrum = fft.fft(frame * _window("doppler_window", self.doppler_window, len(frame))[:, None, None], n, axis=0)
        shifts = fft.fftshift(fft.fftfreq(n, self.chirp_period))
        return fft.fftshift(spectrum, axes=0), shifts * _LIGHT / self.start_frequency / 2

    def _at_rest(self, by_speed: Spectrum, velocities: NDArray[np.float64]) -> Spectrum:
        """Remove the phase that each speed adds within a chirp, which shifts range, and between transmitters."""
        _, n_antennas, n_samples = by_speed.shape
        turns = np.arange(n_antennas) // (n_antennas // self.n_transmitters)
        rates = -2j * math.tau * velocities[:, None] * self.start_frequency / _LIGHT
        by_speed *= np.exp(rates * turns * self.chirp_period / self.n_transmitters).astype(np.complex64)[:, :, None]
        by_speed *= np.exp(rates * np.arange(n_samples) / self.sample_rate).astype(np.complex64)[:, None, :]
        return by_speed

    def _range_transform(self, by_speed: Spectrum, is_complex: bool) -> tuple[Spectrum, NDArray[np.float64]]:
        n_samples, mirrors = by_speed.shape[2], 1 if is_complex else 2
        n = _padded("n_ranges", self.n_ranges, n_samples // mirrors)
        length = n_samples if self.n_ranges is None else n * mirrors
        spectrum = fft.fft(by_speed * (mirrors * _window("range_window", self.range_window, n_samples)), length)
        return spectrum[..., :n], np.arange(n) * _LIGHT * self.sample_rate / (2 * self.slope * length)

    def _beams(self, by_range: Spectrum) -> NDArray[np.float32]:
        """Power by azimuth, range and speed. Over so few antennas a matrix is as quick as an FFT."""
        n_velocities, n_antennas, n_ranges = by_range.shape
        phases = math.tau * self.antenna_spacing * np.outer(np.sin(self._azimuths()), np.arange(n_antennas))
        steering = np.exp(1j * phases).astype(np.complex64) * _window("antenna_window", self.antenna_window, n_antennas)
        beams = steering @ by_range.transpose(1, 2, 0).reshape(n_antennas, -1)
        return (np.square(beams.real) + np.square(beams.imag)).reshape(-1, n_ranges, n_velocities)

    def _azimuths(self) -> NDArray[np.float64]:
        widest = math.asin(min(1, 0.5 / self.antenna_spacing))
        view = (-widest, widest) if self.field_of_view is None else self.field_of_view
        low, high = checks.interval("field_of_view", view)
        if max(-low, high) > math.pi / 2 + 1e-6:
            raise OgmError(f"field_of_view is in radians, at most a quarter turn to each side, not {view!r}.")
        if self.azimuth_spacing == "angle":
            return low + (np.arange(self.n_azimuths) + 0.5) * (high - low) / self.n_azimuths
        sines = fft.fftshift(fft.fftfreq(self.n_azimuths, self.antenna_spacing))
        return np.arcsin(sines[(sines >= math.sin(low) - 1e-12) & (sines <= math.sin(high) + 1e-12)].clip(-1, 1))


def _padded(name: str, n: int | None, least: int) -> int:
    return least if n is None else checks.count(name, n, least)


def _window(name: str, kind: Any, n: int) -> NDArray[np.float32]:
    """Symmetric weights that sum to 1."""
    if kind is None:
        return np.full(n, 1 / n, dtype=np.float32)
    from scipy.signal import get_window

    try:
        weights = get_window(kind, n, fftbins=False)
        if abs(weights[0]) < 1e-12:  # Ends of zero would throw away two of perhaps four antennas.
            weights = get_window(kind, n + 2, fftbins=False)[1:-1]
    except (ValueError, TypeError) as error:
        raise OgmError(f'{name} must be None or one of SciPy\'s, such as "hann", not {kind!r}.') from error
    return (weights / weights.sum()).astype(np.float32)
