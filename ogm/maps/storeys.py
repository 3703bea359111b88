"""Noticing that a recording passes over the same place on several levels."""

import math
import warnings
from itertools import product

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import OgmWarning

#: Two places are on different storeys if they differ by so many metres, plus what a steep ramp between them climbs.
_HEADROOM, _RAMP = 2.0, 0.2
_SQUARE = 4.0
_AROUND = list(product(range(-2, 3), repeat=2))


class Storeys:
    """Gathers the positions of one sensor, or of the ground under it, and warns once."""

    def __init__(self) -> None:
        self._low, self._high, self._warned = math.inf, -math.inf, False
        self._unsorted: list[NDArray[np.float64]] = []
        self._squares: dict[tuple[int, int], dict[int, list[float]]] = {}

    def add(self, positions: NDArray[np.float64]) -> None:
        """Take in (n, 3) positions."""
        if self._warned or not len(positions):
            return
        heights = positions[:, 2].tolist()
        self._low, self._high = min(self._low, min(heights)), max(self._high, max(heights))
        self._unsorted.append(positions)
        if self._high - self._low > _HEADROOM:  # Most recordings never get here.
            self._sort()

    def positions(self) -> list[list[float]]:
        """Enough of the positions to stand for all."""
        self._sort()
        return [place for levels in self._squares.values() for place in levels.values()]

    def _sort(self) -> None:
        for x, y, z in (place for positions in self._unsorted for place in positions.tolist()):
            i, j = int(x // _SQUARE), int(y // _SQUARE)
            if round(z) in (levels := self._squares.setdefault((i, j), {})) or self._warned:
                continue
            levels[round(z)] = [x, y, z]
            for u, v, other in (each for a, b in _AROUND for each in self._squares.get((i + a, j + b), {}).values()):
                if abs(other - z) > _HEADROOM + _RAMP * math.hypot(u - x, v - y):
                    self._warn(x, y, *sorted((z, other)))
                    break
        self._unsorted = []

    def _warn(self, x: float, y: float, low: float, high: float) -> None:
        self._warned = True
        warnings.warn(
            f"The poses lie on several storeys, or drift in height: near x={x:.0f}, y={y:.0f} there are levels at "
            f"z={low:.1f} and z={high:.1f}, and the map mixes them. To map one, give the lowest and highest z of the "
            "sensor on it, as storey=(LOW, HIGH) or --set 'storey=[LOW, HIGH]'.",
            OgmWarning,
            stacklevel=2,
        )
