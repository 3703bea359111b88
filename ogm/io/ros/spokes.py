"""Navtech's driver sends one message for each azimuth, a spoke. A turn of them makes one radar image."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import OgmError
from ogm.core.files.limits import MAX_PIXELS
from ogm.core.radar_image import RadarImage

_DB_PER_COUNT = np.float32(0.5)
#: A turn that lacks a greater share of its spokes is left out.
_MAX_LOST = 0.1


@dataclass(frozen=True)
class SpinningRadar:
    """What the radar's configuration message says."""

    n_azimuths: int
    counts_per_turn: int
    n_bins: int
    #: Metres: the length of a range bin, and what is added to each range.
    bin_size: float
    range_offset: float

    @classmethod
    def of(cls, message: Any) -> Self:
        # The radar counts tenths of a millimetre, and some nodes turn them into metres.
        size = message.bin_size * (1e-4 if message.bin_size > 10 else 1) * (message.range_gain or 1)
        radar = cls(message.azimuth_samples, message.encoder_size, message.range_in_bins, size, message.range_offset)
        fits = 2 <= radar.n_azimuths <= radar.counts_per_turn and 2 <= radar.n_bins <= MAX_PIXELS / radar.n_azimuths
        if not (fits and 1e-3 < size < 10 and abs(radar.range_offset) < 100):
            raise OgmError(f"describes no radar: {radar.n_azimuths} azimuths of {radar.n_bins} bins of {size:g} m.")
        return radar

    def turns(self, encoder: NDArray[np.uint16], times: NDArray[np.float64]) -> list[NDArray[np.intp]]:
        """For each turn that is whole enough, the numbers of its spokes. All are in the order recorded."""
        steps = np.diff(times)
        # A dropout may end in a later turn, at a greater azimuth.
        pause = max(0.2, self.n_azimuths / 2 * float(np.median(steps))) if len(steps) else math.inf
        starts = np.flatnonzero((np.diff(encoder.astype(np.int32)) <= 0) | (np.abs(steps) > pause)) + 1
        turns = np.split(np.arange(len(times)), starts)
        return [turn for turn in turns if 1 - _MAX_LOST <= len(turn) / self.n_azimuths <= 1]

    def image(self, spokes: Sequence[Any], period: float, time: float, **others: Any) -> RadarImage:
        """The image of a turn of `period` seconds, whose spokes' mean stamp is `time`.

        A spoke that was lost is replaced by the nearest, so that all images have one shape.
        """
        if len(sizes := {len(spoke.data) for spoke in spokes}) > 1 or not 2 <= (n_bins := min(sizes)) <= self.n_bins:
            raise OgmError(f"has spokes of {max(sizes)} bytes, where the configuration has {self.n_bins} bins of one.")
        turned = np.array([spoke.azimuth for spoke in spokes]) / self.counts_per_turn
        if turned[-1] >= 1:
            raise OgmError(f"has a spoke at count {spokes[-1].azimuth} of an encoder with {self.counts_per_turn}.")
        wanted = turned
        if len(spokes) < self.n_azimuths:
            wanted = (np.arange(self.n_azimuths) + turned[0] * self.n_azimuths % 1) / self.n_azimuths
        nearest = np.rint(np.interp(wanted, turned, np.arange(len(spokes)))).astype(np.intp)
        # The host stamps spokes as they arrive, in bursts, but the antenna turns evenly.
        row_times = time + period * (wanted - turned.mean())
        azimuths, rows = np.unique(-wanted % 1, return_index=True)  # It turns clockwise.
        ranges = (np.arange(n_bins) + 0.5) * self.bin_size + self.range_offset
        power = np.stack([spokes[number].data for number in nearest[rows]])[:, ranges > 0] * _DB_PER_COUNT
        return RadarImage(
            power,
            azimuths * math.tau,
            ranges[ranges > 0],
            time=time,
            scale="db",
            azimuth_times=row_times[rows],
            **others,
        )
