"""From the detections in radar images to free and occupied cells: what all detectors share."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.classic.radar import preprocessing
from ogm.core import belief, checks
from ogm.core.decibels import from_db
from ogm.core.errors import OgmError
from ogm.core.estimator import SensorModel
from ogm.core.grid import AnyGrid, Grid
from ogm.core.lattice import CellBox, Lattice, check_size
from ogm.core.measurement import Measurement
from ogm.core.radar_image import RadarImage
from ogm.core.windows import as_window, in_own_frame, posed
from ogm.filtering.evidence import Footprint
from ogm.filtering.rays import TracedRays
from ogm.kernels import beams
from ogm.kernels.beams import FREE_RULES, UNSEEN

Marks = NDArray[np.uint8]


class Detector(SensorModel):
    """A model that finds echoes in radar images. Their cells get `p_hit`, and cells taken as free `p_miss`."""

    p_hit: float
    p_miss: float
    min_range: float | str
    max_range: float | None
    free_until: str | None = None  # Detectors pickled by the first release have only `free`.
    free: str
    occupied: str
    smoothing: float
    peak_drop: float | None
    range_offset: float
    dilation: float
    thread_safe = True

    @abstractmethod
    def _echoes(self, image: RadarImage, whole: RadarImage, step: float) -> NDArray[np.bool_]:
        """The bins, (azimuths, ranges), with an echo in `image`, a part of `whole`, for cells of `step` metres."""

    def _margin(self, bin_size: float, step: float) -> float:
        """How many metres beyond a bin can change whether it is detected, for cells of `step` metres."""
        return 0.0

    def set_params(self, **params: Any) -> Self:
        """Set parameters. `free_until` and `free` are one option, so a value for either replaces the other's."""
        if params.keys() & {"free_until", "free"}:
            params = {"free_until": None, "free": params.get("free_until") or "first"} | params
        super().set_params(**params)
        return self

    def _free_rule(self) -> str:
        """The value of `free_until`, under whichever of its two names it was given."""
        if self.free_until is None:
            return checks.choice("free", self.free, FREE_RULES)
        if self.free not in ("first", self.free_until):
            raise OgmError(f"free={self.free!r} and free_until={self.free_until!r} are one option. Give only one.")
        return checks.choice("free_until", self.free_until, FREE_RULES)

    def _check_parameters(self) -> None:
        checks.hit_and_miss(self.p_hit, self.p_miss)
        max_range = checks.limit("max_range", self.max_range)
        if self.min_range != "auto":
            checks.number('min_range, unless "auto",', self.min_range, 0, max_range, closed=True)
        self._free_rule()
        checks.choice("occupied", self.occupied, ("first", "all"))
        checks.number("smoothing", self.smoothing, 0, closed=True)
        checks.limit("peak_drop", self.peak_drop)
        checks.number("range_offset", self.range_offset)
        checks.number("dilation", self.dilation, 0, closed=True)

    def measure(self, window: Any, like: Grid) -> Measurement:
        """What the images of `window`, taken as one, say of the part of `like` that they reach."""
        marks, grid = self._marks_within(window, like)
        return Measurement(self._masses().take(marks, axis=0), grid)

    def footprint(self, window: Any, lattice: Lattice, like: Callable[[], Grid]) -> Footprint | None:
        """Internal. The same as `measure`, as a `Footprint`."""
        if 0.5 in (self.p_miss, self.p_hit):
            return None
        marks, grid = self._marks_within(window, like())
        return Footprint(TracedRays.from_marks(marks, lattice.box_of(grid), (self.p_miss, self.p_hit)))

    def _marks_within(self, window: Any, like: Grid) -> tuple[Marks, Grid]:
        images = self._images(posed(as_window(window)))
        lattice = Lattice.of(like)
        box = self._box(images, lattice)
        check_size(box, like.resolution, "The radar covers", "Set max_range, or use a coarser resolution.")
        grid = lattice.grid_of(box)
        return self._marks(images, grid), grid

    # These go straight to `grid`: by way of `measure`, a polar one would be resampled twice.
    def _mass(self, window: list[Any]) -> NDArray[np.float32]:
        return self._masses().take(self._own_marks(window), axis=0)

    def _probability(self, window: list[Any]) -> NDArray[np.float32]:
        return belief.probability_from_mass(self._masses()).take(self._own_marks(window))

    def _labels(self, window: list[Any]) -> NDArray[np.uint8]:
        probabilities = belief.probability_from_mass(self._masses())
        labels = belief.labels_between(probabilities, belief.FREE_THRESHOLD, belief.OCCUPIED_THRESHOLD)
        return labels.take(self._own_marks(window))

    def _masses(self) -> NDArray[np.float32]:
        self._check_parameters()
        return belief.mass_from_probability([0.5, self.p_miss, self.p_hit])

    def _own_marks(self, window: list[Any]) -> Marks:
        return self._marks(self._images(in_own_frame(window)), self.answer_grid())

    def _images(self, scans: list[Any]) -> list[RadarImage]:
        self._check_parameters()
        if not all(isinstance(scan, RadarImage) for scan in scans):
            name = type(self).__name__
            raise OgmError(f'{name} takes radar images, not scans of points. Use "delta" or "gaussian" for those.')
        return scans

    def _box(self, images: list[RadarImage], lattice: Lattice) -> CellBox:
        """The cells of the lattice within the images' reach; one cell if there are none."""
        corners = []
        for image in images:
            reach = min(image.grid.range[1], self.max_range or math.inf) + preprocessing.sweep_displacement(image)
            corners += [np.add((image.known_pose().x, image.known_pose().y), side) for side in (-reach, reach)]
        box = lattice.box_around(corners).intersection(lattice.box)
        return box if box.size else CellBox(0, 1, 0, 1)

    def _marks(self, images: list[RadarImage], grid: AnyGrid) -> Marks:
        """For each cell: HIT if any image has an echo in it, else PASSED if any takes it as free, else UNSEEN."""
        marks = self._marks_of(images[0], grid)
        for image in images[1:]:
            np.maximum(marks, self._marks_of(image, grid), out=marks)
        return marks

    def _marks_of(self, image: RadarImage, grid: AnyGrid) -> Marks:
        bin_size = preprocessing.range_resolution(image)
        step = grid.resolution if isinstance(grid, Grid) else grid.steps[1]
        near = preprocessing.blind_range(image) if self.min_range == "auto" else float(self.min_range)
        far = self.max_range or math.inf
        if self._free_rule() != "last":
            far = min(far, preprocessing.farthest(grid, image) + step)
        margin = self._margin(bin_size, step) + 4 * self.smoothing + self.dilation + abs(self.range_offset)
        whole, image = image, preprocessing.smoothed(preprocessing.cropped(image, far + margin), self.smoothing)
        echoes = self._echoes(image, whole, step)
        echoes[:, : image.ranges.searchsorted(near)] = False
        if self.peak_drop is not None:
            echoes &= preprocessing.near_peak(image, self.peak_drop)
        marks = np.empty(echoes.shape, dtype=np.uint8)
        shift, grow = round(self.range_offset / bin_size), round(self.dilation / bin_size)
        beams.mark(marks, echoes, shift, grow, FREE_RULES.index(self._free_rule()), self.occupied == "first")
        marks[:, : image.ranges.searchsorted(near)] = UNSEEN
        marks[:, image.ranges.searchsorted(far, "right") :] = UNSEEN
        return image.polar_beams().sample_marks(marks, grid, image.known_pose())


def as_floats(power: ArrayLike, scale: str) -> NDArray[Any]:
    """A plain array of power as float32 or float64. Its values are still to be checked."""
    checks.choice("scale", scale, ("linear", "db"))
    array = np.asarray(power)
    if array.dtype.kind == "c":
        raise OgmError("power must be real. For a complex spectrum, pass abs(spectrum) ** 2.")
    if array.dtype.kind not in "iuf" or not array.ndim or not array.size:
        raise OgmError(f"power must be a RadarImage or an array of numbers, not {array.dtype} of shape {array.shape}.")
    return array.astype(np.float64 if array.dtype.itemsize > 4 else np.float32, copy=False)


def above(power: NDArray[Any], scale: str, level_db: ArrayLike) -> NDArray[np.bool_]:
    """Where power on either scale exceeds a level in dB."""
    with np.errstate(over="ignore"):
        level = np.asarray(level_db) if scale == "db" else from_db(np.atleast_1d(level_db))
        return np.asarray(power > level.astype(power.dtype))
