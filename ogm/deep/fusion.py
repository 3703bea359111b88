"""From a network's answer to evidence that a filter can add up."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter

from ogm.core import checks


@dataclass(frozen=True, kw_only=True)
class Fusion:
    """How much of a network's answer a filter gets.

    A network gives the cells beside an obstacle a little occupied mass, and gives a little free mass to an obstacle
    that it has not seen yet. It errs alike in every window, so a filter that added this up would thicken some obstacles
    and erase others. Hence only confident answers count, and none counts for more than `p_hit` or `p_miss`.

    Parameters
    ----------
    occupied, free : (float, float)
        An occupied (or free) mass up to the first value is no evidence. From there the evidence rises in a straight
        line, and it is full from the second value on.
    p_hit, p_miss : float
        The probabilities that full evidence for occupied and for free stands for.
    sharpen : float
        Thins obstacles to their ridges. Each occupied mass is first multiplied by this power of its ratio to the
        largest among its 3 x 3 cells. What is thinned away becomes unknown, not free.

    Examples
    --------
    >>> Fusion(occupied=(0.5, 0.9), p_hit=0.8)(np.array([[0.1, 0.4, 0.5], [0.0, 0.7, 0.3]])).round(2)
    array([[0. , 0. , 1. ],
           [0. , 0.3, 0.7]], dtype=float32)
    """

    occupied: tuple[float, float] = (0.4, 0.8)
    free: tuple[float, float] = (0.6, 0.95)
    p_hit: float = 0.85
    p_miss: float = 0.4
    sharpen: float = 0.0

    def __post_init__(self) -> None:
        for name in ("occupied", "free"):
            object.__setattr__(self, name, checks.interval(name, getattr(self, name)))
        checks.hit_and_miss(self.p_hit, self.p_miss)
        checks.number("sharpen", self.sharpen, 0, closed=True)

    def lowered_for(self, mass: NDArray[np.floating]) -> "Fusion":
        """Internal. With ramps so low that half of these (n, 3) answers for free, and for occupied, count in full."""
        ramps: dict[str, Any] = {}
        for k, name in enumerate(("free", "occupied")):
            if len(chosen := mass[mass.argmax(axis=1) == k, k]):
                low, high = getattr(self, name)
                factor = min(float(np.median(chosen)) / high, 1)
                ramps[name] = round(low * factor, 3), round(high * factor, 3)
        return replace(self, **ramps)

    def __call__(self, mass: NDArray[np.floating]) -> NDArray[np.float32]:
        """The masses (free, occupied, unknown) for a filter, from the network's."""
        occupied = mass[..., 1]
        free = _ramp(mass[..., 0], *self.free) * (1 - _ramp(occupied, *self.occupied)) * (1 - 2 * self.p_miss)
        if self.sharpen:
            occupied = occupied * (occupied / maximum_filter(occupied, 3).clip(1e-6)) ** self.sharpen
        occupied = _ramp(occupied, *self.occupied) * (2 * self.p_hit - 1)
        return np.stack([free, occupied, 1 - free - occupied], axis=-1, dtype=np.float32)


def _ramp(values: NDArray[np.floating], low: float, high: float) -> NDArray[np.floating]:
    return ((values - low) / (high - low)).clip(0, 1)
