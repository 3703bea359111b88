"""Detection by a fixed level."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.classic.radar import preprocessing
from ogm.classic.radar.detector import Detector, above, as_floats
from ogm.core import checks
from ogm.core.grid import AnyGrid
from ogm.core.radar_image import RadarImage, check_power


@dataclass(eq=False, repr=False)
class ThresholdDetector(Detector):
    r"""Takes every bin above one level as an echo: the static thresholding that Weston et al. compare with.

    With :math:`P_\text{ref}` the power that `relative_to` names, a bin at range :math:`r` is an echo if, in dB,

    .. math:: P > P_\text{ref} + \text{threshold} - \mathrm{range\_gain} \cdot \log_{10} \frac{r}{10 \, \text{m}}

    Parameters
    ----------
    threshold : float
        The level in dB above `relative_to`, whatever the image's scale.
    relative_to : {"median", "peak", None}
        The image's median power, which is its noise level as long as most bins are empty; its highest
        power, for a negative `threshold`; or None for a level that is the same in every image. Bins
        without any power do not count towards the median.
    range_gain : float
        The level falls by this many dB for each tenfold range, and is `threshold` at 10 m. It plays no
        part for a plain array, which has no ranges.
    p_hit, p_miss, min_range, max_range, free_until, occupied, smoothing, peak_drop, range_offset, dilation, grid
        As for `CFARDetector`.

    Examples
    --------
    >>> ThresholdDetector(10.0).detect([1.0, 2.0, 50.0, 1.0, 5.0])
    array([False, False,  True, False, False])
    """

    threshold: float = 20.0
    _: KW_ONLY
    relative_to: str | None = "median"
    range_gain: float = 0.0
    p_hit: float = 0.7
    p_miss: float = 0.4
    min_range: float | str = "auto"
    max_range: float | None = None
    free_until: str | None = None
    occupied: str = "all"
    smoothing: float = 0.0
    peak_drop: float | None = None
    range_offset: float = 0.0
    dilation: float = 0.0
    grid: AnyGrid | None = None
    free: str = "first"

    def detect(self, power: ArrayLike | RadarImage, *, scale: str = "linear") -> NDArray[np.bool_]:
        """Whether each cell of an image, or of an array on this `scale`, lies above the level."""
        self._check_parameters()
        if isinstance(power, RadarImage):
            level = self._levels(power, power)
            return above(power.power, power.scale, level if power.velocities is None else level[:, None])
        array = as_floats(power, scale)
        check_power(array, scale)
        return above(array, scale, self._reference(array, scale) + self.threshold)

    def _check_parameters(self) -> None:
        super()._check_parameters()
        checks.number("threshold", self.threshold)
        checks.number("range_gain", self.range_gain)
        if self.relative_to is not None:
            checks.choice("relative_to, unless None,", self.relative_to, ("median", "peak"))

    def _echoes(self, image: RadarImage, whole: RadarImage, step: float) -> NDArray[np.bool_]:
        return above(preprocessing.strongest(image), image.scale, self._levels(image, whole))

    def _levels(self, image: RadarImage, whole: RadarImage) -> NDArray[np.float64]:
        """The level in dB at each range of `image`, which is a part of `whole`."""
        decades = np.log10(np.maximum(image.ranges, preprocessing.range_resolution(image) / 2) / 10)
        return self._reference(whole.power, whole.scale) + self.threshold - self.range_gain * decades

    def _reference(self, power: NDArray[np.float32], scale: str) -> float:
        if self.relative_to is None:
            return 0.0
        if self.relative_to == "peak":
            return preprocessing.in_db(power.max(), scale)
        return preprocessing.median_db(power, scale)
