"""A radar that turns one narrow beam and reports the power in every range bin."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from ogm.core import checks
from ogm.core.decibels import from_db
from ogm.core.errors import OgmError
from ogm.core.pose import Pose
from ogm.core.radar_image import RadarImage
from ogm.core.seeds import RandomState
from ogm.kernels import scattering
from ogm.sim import echoes, geometry
from ogm.sim.sensor import Sensor, generator_from, log_uniform, spread_over
from ogm.sim.world import World

_FULL_TURN = (-math.pi, math.pi)
_RAYS_PER_ROW = 2
_WIDTH_IN_SIGMAS = 2.355
_TAIL_LENGTH = 1.5  # By how many metres multipath delays part of an echo.
_BELOW_BEAM = math.radians(5)  # What lies this far below the sensor suffers all of `low_loss`.
_INTERIOR_DEPTH = 4.0  # The mean distance in metres of an echo from inside or behind a thing.
_DOUBLE_BOUNCE = 1e-4  # The share that goes between the target and the vehicle a second time.
_LEAKAGE, _LEAKAGE_LENGTH = 300.0, 0.5  # Straight from transmitter to receiver.
_STEP_DB = 0.5


@dataclass(frozen=True, kw_only=True)
class SpinningRadar(Sensor):
    """A radar like Navtech's. Each scan is a `RadarImage` of a full turn, in steps of 0.5 dB from 0.

    The beam turns clockwise and points ahead at the scan's `time`. Each row is measured from where the sensor is at
    its entry in `azimuth_times`, so motion distorts the image; the scan's `motion` allows undoing that.

    Parameters
    ----------
    mounting : Pose
        The sensor on the vehicle, whose frame is on the ground. A tilt does not change what a radar sees.
    rate : float
        Turns a second.
    n_azimuths, n_ranges : int
        The shape of the image.
    range_max : float
        The outer edge of the last bin, in metres.
    beam_width : float
        In radians, at half power.
    gain : float
        What a target of one square metre at 20 m reads, in dB.
    noise : float
        The mean power of the receiver's noise, in dB. Noise and echoes alike have speckle.
    saturation : float
        The share of a row's strongest echo that spreads over all its ranges as a bright streak; 0 for none.
    ghosts : float
        A factor on the power of echoes that come by way of a mirror or make the trip twice; 0 for none.
    range_spread : float
        The standard deviation of a point's echo along the range, in metres.
    fall_off : float
        The power of range by which echoes weaken, once the receiver has made up for part of the fourth.
    tail : float
        The share of an echo that multipath drags out behind it.
    interior : float
        The share of an echo that comes again from a few metres further on, as through windows.
    low_loss : float
        How many dB weaker things are whose top lies well below a narrow beam, such as kerbs and near bonnets.
    ground_clutter : float
        The mean power of patches of echo from the ground, as a multiple of the noise.
    range_offset, doppler_shift : float
        Ranges read too long by the first (metres), and by the second (seconds) times the rate at which they grow.
    smooth_speckle : bool
        Whether speckle is alike within one beam width and `range_spread`, not independent in each bin.

    Examples
    --------
    >>> from ogm.sim import Body
    >>> image = SpinningRadar().scan(World([Body("pole", 21.0, 0.0)]), random_state=0)
    >>> image.power.shape, round(image.ranges[image.power.max(axis=0).argmax()])
    ((400, 500), 20)
    """

    mounting: Pose = field(default=Pose(x=0.9, z=1.9))
    rate: float = 4.0
    n_azimuths: int = 400
    n_ranges: int = 500
    range_max: float = 100.0
    beam_width: float = math.radians(1.8)
    gain: float = 38.0
    noise: float = 3.0
    saturation: float = 1e-5
    ghosts: float = 1.0
    range_spread: float = 0.15
    fall_off: float = 1.5
    tail: float = 0.005
    interior: float = 0.0
    low_loss: float = 0.0
    ground_clutter: float = 0.0
    range_offset: float = 0.0
    doppler_shift: float = 0.0
    smooth_speckle: bool = False

    default_name = "radar"
    _positive = ("range_max", "beam_width", "range_spread")
    _not_negative = ("ghosts", "fall_off", "low_loss", "ground_clutter")
    _fractions = ("saturation", "tail", "interior")
    _counts = ("n_azimuths", "n_ranges")

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("gain", self.gain, -200, 200)
        checks.number("noise", self.noise, -200, 200)
        checks.number("range_offset", self.range_offset)
        checks.number("doppler_shift", self.doppler_shift)
        if self.beam_width > 1:
            raise OgmError(f"beam_width is in radians and must be at most 1, not {self.beam_width}.")

    @classmethod
    def random(cls, random_state: RandomState = None) -> SpinningRadar:
        """A radar of a random make: any noise level, contrast, beam, bin size and amount of streaks and ghosts.

        Examples
        --------
        >>> SpinningRadar.random(0).noise != SpinningRadar.random(1).noise
        True
        """
        rng = generator_from(random_state)
        noise, range_max = rng.choice([rng.uniform(-2, 9), rng.uniform(8, 40)]), rng.uniform(50, 100)
        return cls(
            mounting=Pose(rng.uniform(0.3, 1.8), z=rng.uniform(1.4, 2.4)),
            rate=float(rng.choice([4, 4, 8, 10])),
            n_azimuths=int(rng.choice([256, 400, 400, 400, 400, 512])),
            n_ranges=round(range_max / log_uniform(rng, 0.12, 0.3)),
            range_max=range_max,
            beam_width=math.radians(log_uniform(rng, 1.3, 2.8)),
            gain=noise + rng.uniform(24, 44),
            noise=float(noise),
            saturation=log_uniform(rng, 3e-7, 1e-4),
            ghosts=log_uniform(rng, 0.1, 4),
            range_spread=log_uniform(rng, 0.11, 0.28),
            fall_off=rng.uniform(0.3, 2.2),
            tail=log_uniform(rng, 1e-4, 6e-3),
            interior=log_uniform(rng, 1e-3, 0.1),
            low_loss=rng.uniform(3, 22),
            ground_clutter=log_uniform(rng, 0.05, 8),
            range_offset=rng.normal(0.1, 0.12),
            doppler_shift=rng.uniform(-0.01, 0.05),
            smooth_speckle=rng.random() < 0.75,
        )

    def _measure(self, world: World, time: float, rng: np.random.Generator) -> RadarImage:
        pose, motion = world.mounted(self.mounting, time)
        azimuths, ranges = spread_over(_FULL_TURN, self.n_azimuths), spread_over((0, self.range_max), self.n_ranges)
        power = self._spread(self._distorted(self._sweep(world, time, pose, rng), motion, pose, rng))
        power += np.float32(self.saturation) * power.max(axis=1, keepdims=True)
        power += (from_db(self.noise) + _LEAKAGE * np.exp(-ranges / _LEAKAGE_LENGTH)).astype(np.float32)
        if self.ground_clutter:
            power += self._ground(ranges, rng)
        power *= self._speckle(rng)
        counts = np.rint(np.log10(np.maximum(power, 1, out=power), out=power) * np.float32(10 / _STEP_DB))
        return RadarImage(
            counts * np.float32(_STEP_DB),
            azimuths,
            ranges,
            pose,
            time,
            scale="db",
            azimuth_times=time + self._delays(azimuths),
            motion=echoes.in_own_frame(pose, motion),
        )

    def _delays(self, azimuths: NDArray[np.float64]) -> NDArray[np.float64]:
        return -azimuths / (math.tau * self.rate)

    def _sweep(self, world: World, time: float, pose: Pose, rng: np.random.Generator) -> echoes.Echoes:
        """The echoes of one turn, each ray from the place and at the time that the beam points its way."""
        azimuths = spread_over(_FULL_TURN, _RAYS_PER_ROW * self.n_azimuths)
        delays = self._delays(azimuths)
        x, y, yaw = world.ego.at(time + delays).T
        origins = x + 1j * y + np.exp(1j * yaw) * complex(self.mounting.x, self.mounting.y)
        rays = geometry.level_rays(origins.real, origins.imag, yaw + echoes.bearings(self.mounting, azimuths), delays)
        solids = world.solids(time, pose, self.range_max + 40 / self.rate)
        return echoes.trace(solids, pose, rays, math.tau / len(rays), self.range_max, self.ghosts, rng)

    def _distorted(
        self, found: echoes.Echoes, motion: NDArray[np.float64], pose: Pose, rng: np.random.Generator
    ) -> echoes.Echoes:
        """The echoes at the ranges and strengths that this radar reads, with those from the insides of things."""
        azimuths = spread_over(_FULL_TURN, _RAYS_PER_ROW * self.n_azimuths)[found.ray]
        ahead, left, _ = echoes.in_own_frame(pose, motion)
        growth = found.speed - ahead * np.cos(azimuths) - left * np.sin(azimuths)
        below = np.clip((pose.z - found.high) / found.range / _BELOW_BEAM, 0, 1)
        found = found._replace(
            range=found.range + self.range_offset + self.doppler_shift * growth,
            rcs=found.rcs * from_db(-self.low_loss * below),
        )
        if not self.interior:
            return found
        # Neighbouring rays look into the same room.
        rooms = rng.random((2, 997))[:, (found.ray // 7 * 31 + (found.range // 3).astype(np.intp)) % 997]
        inner = found._replace(
            range=found.range - _INTERIOR_DEPTH * np.log1p(-rooms[0]), rcs=found.rcs * self.interior * 7 * rooms[1] ** 6
        )
        return echoes.Echoes._make(
            np.concatenate([outer, each[found.high > 1]]) for outer, each in zip(found, inner, strict=True)
        )

    def _ground(self, ranges: NDArray[np.float64], rng: np.random.Generator) -> NDArray[np.float32]:
        """Patches of echo, beyond where the lower edge of the beam meets the ground."""
        patches = gaussian_filter(
            rng.standard_normal((self.n_azimuths // 4 + 1, self.n_ranges // 4 + 1)), 2, mode="wrap"
        )
        patches = np.exp(1.5 * patches / patches.std() - 1.125).repeat(4, axis=0).repeat(4, axis=1)
        lit = np.clip(ranges * _BELOW_BEAM / max(self.mounting.z, 0.1), 0, 1) ** 2 * 25 / np.maximum(ranges, 25)
        power = self.ground_clutter * from_db(self.noise) * lit * patches[: self.n_azimuths, : self.n_ranges]
        return np.asarray(power, dtype=np.float32)

    def _speckle(self, rng: np.random.Generator) -> NDArray[np.float32]:
        """A factor of mean 1 for each cell."""
        speckle = rng.standard_exponential((self.n_azimuths, self.n_ranges), dtype=np.float32)
        if not self.smooth_speckle:
            return speckle
        # Squaring keeps the contrast that averaging would take.
        smooth = np.square(gaussian_filter(speckle, 0.7 * self._sigmas(), mode="wrap", truncate=2.5))
        return np.asarray(smooth / smooth.mean(), dtype=np.float32)

    def _sigmas(self) -> NDArray[np.float64]:
        """The size of a point's spot in rows and columns. One narrower than a cell would fall between their centres."""
        depth, width = self.range_max / self.n_ranges, math.tau / self.n_azimuths
        return np.maximum([self.beam_width / _WIDTH_IN_SIGMAS / width, self.range_spread / depth], 0.4)

    def _spread(self, found: echoes.Echoes) -> NDArray[np.float32]:
        """The mean power of the echoes in each cell."""
        depth, sigmas = self.range_max / self.n_ranges, self._sigmas()
        powers = from_db(self.gain) * found.rcs * (20 / np.maximum(found.range, 5)) ** self.fall_off
        powers = np.concatenate([powers, self.ghosts * _DOUBLE_BOUNCE * powers])
        above_noise = powers > 0.03 * from_db(self.noise)
        rows = (np.tile(found.ray, 2)[above_noise] + 0.5) / _RAYS_PER_ROW - 0.5
        columns = np.concatenate([found.range, 2 * found.range])[above_noise] / depth - 0.5
        tail = np.array([self.tail / (sigmas[1] * math.sqrt(math.tau)), math.exp(-depth / _TAIL_LENGTH)])
        image = np.zeros((self.n_azimuths, self.n_ranges), dtype=np.float32)
        scattering.blur(rows, columns, powers[above_noise], sigmas, tail, image)
        return image
