"""Detection at a constant false-alarm rate."""

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.classic.radar import preprocessing
from ogm.classic.radar.cfar_window import CFARWindow
from ogm.classic.radar.detector import Detector, above, as_floats
from ogm.core import checks
from ogm.core.decibels import from_db_fast
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid
from ogm.core.lattice import Lattice, check_size
from ogm.core.polar_beams import axes_of
from ogm.core.pose import IDENTITY
from ogm.core.radar_image import RadarImage, check_power
from ogm.core.resample import corners
from ogm.core.threads import n_threads
from ogm.kernels import beams

#: For each choice of `axes`: how many the window spans, and the order that puts them last in a RadarImage's power.
_AXES = {
    "range": (1, (2, 0, 1)),
    "doppler": (1, (0, 1, 2)),
    "azimuth-range": (2, (2, 0, 1)),
    "range-doppler": (2, (0, 1, 2)),
    "cartesian": (2, (2, 0, 1)),
}
# float32 holds linear power from about -380 to 380 dB. Peaks further from 0 dB than this are moved there.
_SAFE_DB = 150.0
# The default guard, in cells and in metres. A guard narrower than an obstacle's echo lets the echo mask itself.
_N_GUARD, _GUARD = 4, 0.7


@dataclass(eq=False, repr=False)
class CFARDetector(Detector):
    r"""Finds cells that stand out from their surroundings, at a constant false-alarm rate.

    A cell of linear power :math:`x` is detected if :math:`x > \alpha Z`, where :math:`Z` is the noise level of its
    :math:`N` training cells. For their mean ("ca"), and for the :math:`k`-th smallest of them ("os", with
    :math:`k = \lceil \text{rank} \cdot N \rceil`), the factor :math:`\alpha` follows from `pfa`:

    .. math::

        \text{ca:} \quad P_\text{fa} = \left(1 + \frac{\alpha}{N}\right)^{-N} \qquad
        \text{os:} \quad P_\text{fa} = \prod_{i=0}^{k-1} \frac{N - i}{N - i + \alpha}

    For "go" and "so" it is solved for numerically. On exponential noise the rate is `pfa` in every cell: near an
    edge, :math:`N` counts the cells which exist. Doppler and a full turn of azimuth wrap round; range never does.

    Parameters
    ----------
    method : {"ca", "go", "so", "os"}
        The noise level is the mean of the training cells, the greater or the smaller of the means on
        the two sides, or the training cell of a given `rank`.
    n_train, n_guard : int or (int, int), optional
        Training cells on each side, and cells left out between them and the cell under test. A 2-D
        window takes one number for both its axes or one for each. By default 16 and 4; with
        ``axes="range"`` on an image with fine bins, as many as span 2.8 m and 0.7 m.
    pfa : float
        The probability of a false alarm in a cell.
    axes : {"range", "doppler", "azimuth-range", "range-doppler", "cartesian"}
        What the window spans. In a plain array these are the last one or two axes. With "cartesian" a
        radar image is first resampled, to `resolution`.
    rank : float
        For "os": the share of the training cells that lie at or below the noise level.
    resolution : float, optional
        For "cartesian": the side of a cell in metres. By default that of the cells to answer on.
    p_hit, p_miss : float
        The probability of occupied for a cell with an echo, and for one taken as free.
    min_snr : float or None
        Leave out echoes up to this many dB above the image's median power. At any `pfa` that finds walls, CFAR
        alone also finds speckle and faint ghosts, and each would end the free space of its azimuth.
    min_range : float or "auto"
        Nothing is said of bins nearer than this many metres. "auto" leaves out the bright ring of a
        radar's own leakage, if there is one.
    max_range : float, optional
        Nothing is said of bins beyond this many metres.
    free_until : {"first", "last", "all"}, optional
        Bins without an echo are free up to their azimuth's first echo (the default), up to its last, or
        everywhere. An azimuth without any is free throughout. `free` is another name for this parameter.
    occupied : {"all", "first"}
        Whether all echoes are occupied, or only each azimuth's first run of them.
    smoothing : float
        The standard deviation in metres of a blur along range, before detection.
    peak_drop : float, optional
        Leave out echoes more than this many dB below the top of their lobe in azimuth. This narrows
        the arcs that a wide beam draws.
    range_offset, dilation : float
        Move echoes this many metres outwards, and grow them by this many both ways along range.
    grid : Grid or PolarGrid, optional
        The cells on which `predict` answers. A filter does not need it.
    n_jobs : int, optional
        Threads for detection; -1 for all cores.

    References
    ----------
    Weston, Cen, Newman and Posner, "Probably Unknown: Deep Inverse Sensor Modelling in Radar".

    Examples
    --------
    >>> power = np.ones(100)
    >>> power[[0, 40]] = 30.0
    >>> np.flatnonzero(CFARDetector("os", n_train=8, n_guard=2, pfa=1e-3).detect(power))
    array([ 0, 40])
    """

    method: str = "ca"
    n_train: int | tuple[int, int] | None = None
    n_guard: int | tuple[int, int] | None = None
    pfa: float = 1e-3
    _: KW_ONLY
    axes: str = "range"
    rank: float = 0.75
    resolution: float | None = None
    p_hit: float = 0.7
    p_miss: float = 0.4
    min_snr: float | None = 20.0
    min_range: float | str = "auto"
    max_range: float | None = None
    free_until: str | None = None
    occupied: str = "all"
    smoothing: float = 0.0
    peak_drop: float | None = None
    range_offset: float = 0.0
    dilation: float = 0.0
    grid: AnyGrid | None = None
    n_jobs: int | None = None
    free: str = "first"

    def detect(
        self, power: ArrayLike | RadarImage, *, scale: str = "linear", full_turn: bool = False
    ) -> NDArray[np.bool_]:
        """Plain CFAR: whether each cell is a detection. The parameters from `p_hit` to `dilation` play no part.

        Parameters
        ----------
        power : array or RadarImage
            Power, not amplitude. An array ends in `axes`, and may have any axes before them.
        scale : {"linear", "db"}
            For an array; an image knows its own.
        full_turn : bool
            For an array and "azimuth-range": whether the last azimuth borders on the first.

        Returns
        -------
        bool array of the shape of `power`
        """
        self._check_parameters()
        if isinstance(power, RadarImage):
            step = _default_resolution(power) if self.grid is None else axes_of(self.answer_grid())[4]
            return self._in_image(power, step)
        array = as_floats(power, scale)
        if array.ndim < _AXES[self.axes][0]:
            raise OgmError(f"axes={self.axes!r} needs an array with two axes or more, not one of shape {array.shape}.")
        return self._in_array(array, scale, self._window(full_turn))

    def _check_parameters(self) -> None:
        super()._check_parameters()
        self._window()
        checks.limit("resolution", self.resolution)
        if self.min_snr is not None:
            checks.number("min_snr", self.min_snr)
        n_threads(self.n_jobs)

    def _window(self, full_turn: bool = False, bin_size: float = math.inf) -> CFARWindow:
        axes = checks.choice("axes", self.axes, _AXES)
        usual = max(_N_GUARD, round(_GUARD / bin_size)) if axes == "range" else _N_GUARD
        train = _per_axis("n_train", 4 * usual if self.n_train is None else self.n_train, axes)
        guard = _per_axis("n_guard", usual if self.n_guard is None else self.n_guard, axes)
        if not any(train):
            raise OgmError(f"n_train must be at least 1, not {self.n_train!r}.")
        if checks.number("rank", self.rank, 0) > 1:
            raise OgmError(f"rank is a share of the training cells, above 0 and at most 1, not {self.rank!r}.")
        method = checks.choice("method", self.method, ("ca", "go", "so", "os"))
        wraps = bool(full_turn) and axes == "azimuth-range", axes.endswith("doppler")
        return CFARWindow(method, train, guard, wraps, checks.number("pfa", self.pfa, 1e-30, 1), float(self.rank))

    def _margin(self, bin_size: float, step: float) -> float:
        reach = max(self._window(bin_size=bin_size).reach)
        return 1.5 * (reach + 2) * (self.resolution or step) if self.axes == "cartesian" else reach * bin_size

    def _echoes(self, image: RadarImage, whole: RadarImage, step: float) -> NDArray[np.bool_]:
        found = self._in_image(image, step)
        if self.min_snr is not None:
            found &= above(image.power, image.scale, preprocessing.median_db(whole.power, whole.scale) + self.min_snr)
        return found if found.ndim == 2 else np.asarray(found.any(axis=2))

    def _in_image(self, image: RadarImage, step: float) -> NDArray[np.bool_]:
        if self.axes.endswith("doppler") and image.velocities is None:
            raise OgmError(f'axes={self.axes!r} needs an image with a Doppler axis. Use "range" or "azimuth-range".')
        if self.axes == "cartesian":
            return self._in_cartesian(image, self.resolution or step)
        order = (0, 1) if image.velocities is None else _AXES[self.axes][1]
        window = self._window(image.grid.is_full_turn, preprocessing.range_resolution(image))
        found = self._in_array(image.power.transpose(order), image.scale, window)
        return np.ascontiguousarray(found.transpose(np.argsort(order)))

    def _in_cartesian(self, image: RadarImage, step: float) -> NDArray[np.bool_]:
        """The bins that lie in detected cells of the Cartesian image."""
        lattice, points, margin = Lattice(step), corners(image.grid, IDENTITY), preprocessing.sweep_displacement(image)
        box = lattice.box_around([points.min(axis=0) - margin, points.max(axis=0) + margin])
        check_size(box, step, "The Cartesian image would have", "Set max_range, or a coarser resolution.")
        grid = lattice.grid_of(box)
        power = np.moveaxis(np.atleast_3d(image.to_cartesian(grid, fill=-np.inf)), 2, 0)
        valid = power[0] > -np.inf
        found = self._in_array(power, image.scale, self._window(), valid)
        in_bins = np.zeros((*image.power.shape[:2], len(found)), dtype=np.bool_)
        polar = image.polar_beams()
        beams.look_up(in_bins, found, (grid.x[0], grid.y[0], step), polar.beams, polar.ranges)
        return in_bins.reshape(image.power.shape)

    def _in_array(
        self, power: NDArray[Any], scale: str, window: CFARWindow, valid: NDArray[np.bool_] | None = None
    ) -> NDArray[np.bool_]:
        linear = power if scale == "linear" else _linear(power)
        return window.within((1, *power.shape)[-2:]).detect(linear, n_threads(self.n_jobs), valid)


def _per_axis(name: str, value: Any, axes: str) -> tuple[int, int]:
    """A count of cells for (rows, columns)."""
    n_axes = _AXES[axes][0]
    if not isinstance(value, tuple | list):
        count = checks.count(name, value, 0)
        return count if n_axes == 2 else 0, count
    if n_axes != 2 or len(value) != 2:
        raise OgmError(f'{name} is {value!r}, but axes={axes!r} spans {n_axes}. For 2-D, try axes="azimuth-range".')
    return checks.count(name, value[0], 0), checks.count(name, value[1], 0)


def _default_resolution(image: RadarImage) -> float:
    """A Cartesian cell for an image alone: its range resolution, or more to stay within 1024 cells of the sensor."""
    return max(preprocessing.range_resolution(image), float(image.ranges[-1]) / 1024)


def _linear(power_db: NDArray[Any]) -> NDArray[Any]:
    """Linear power up to a factor, which CFAR does not see."""
    peak = float(power_db.max())
    if not peak < math.inf:
        check_power(power_db, "db")
    if _SAFE_DB < abs(peak) < math.inf:
        power_db = power_db - peak
    return from_db_fast(power_db)
