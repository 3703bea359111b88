"""Which hand-crafted models suit a kind of scan, and the values worth trying for their parameters."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from ogm.classic.bayes import LogOddsBayesFilter
from ogm.classic.radar import preprocessing
from ogm.classic.registry import MODELS
from ogm.classic.tuning.baseline import Baseline, can_average
from ogm.classic.tuning.coordinate_ascent import Options, Settings
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid, Grid
from ogm.core.radar_image import RadarImage
from ogm.core.sensors import is_radar

Space = dict[str, Options]
_OF_BASELINE = ("n_frames", "flatten", "min_z", "max_z", "min_intensity", "unknown_as")
_OF_FILTER = ("clamp", "decay_time", "free_threshold", "occupied_threshold")
_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512)
#: Beyond this many training cells, ordering them takes too long for a search.
_MOST_ORDERED_CELLS = 600
#: How much a model's statements count in the Bayes filter.
BAYES_EVIDENCE = {
    "p_miss": Options([0.005, 0.02, 0.05, 0.1, 0.2, 0.3, 0.35, 0.4, 0.43, 0.46, 0.48, 0.49, 0.497, 0.5], 0.43),
    "p_hit": Options([0.5, 0.52, 0.55, 0.6, 0.65, 0.7, 0.8, 0.9, 0.95, 0.98, 0.995, 0.9995], 0.7),
}


class Spaces:
    """The search spaces for some windows, scaled to their scans and to the grid.

    A space's parameters are in the order of their weight, since a short search gets no further than the first.
    """

    def __init__(self, windows: list[list[Any]], grid: AnyGrid, class_counts: np.ndarray) -> None:
        self._window, self._scans = max(windows, key=len), [window[-1] for window in windows]
        self._grid, self._class_counts = grid, class_counts
        self._step = grid.resolution if isinstance(grid, Grid) else grid.steps[1]
        self._reach = float(np.hypot(*grid.centres().T).max())
        self._posed = all(scan.pose is not None for window in windows for scan in window)
        self._n_frames = len(self._window) if self._posed or can_average(self._window) else 1

    def by_name(self) -> dict[str, Space]:
        """The space of each model that suits the scans."""
        if isinstance(self._scans[0], RadarImage):
            return {
                "cfar": self._cfar("range"),
                "cfar_cartesian": self._cfar("cartesian"),
                "threshold": self._threshold(),
                "cfar_polar": self._cfar("azimuth-range"),
            }
        if is_radar(self._scans[0]):
            return {"delta": self._delta(), "gaussian": self._gaussian(), "raytrace": self._ray_trace()}
        return {"delta": self._delta(), "raytrace": self._ray_trace()}

    def _delta(self) -> Space:
        space = {"model": _one_of("delta"), **self._frames(), **self._returns(), **self._bayes()}
        space["max_free_range"] = self._ranges()
        if len(self._scans[0].no_return) and self._scans[0].range_max < math.inf:
            space["no_return"] = _one_of("ignore", "free")
        if not is_radar(self._scans[0]) and self._scans[0].points.shape[1] == 3:
            space["height_band[0]"] = Options(_geometric(0.02, 1.5, 14), 0.25)
            space["height_band[1]"] = Options(_geometric(1.0, 8.0, 10), 2.0)
        return space

    def _gaussian(self) -> Space:
        return {
            "model": _one_of("gaussian"),
            "free_width": Options([0, *_geometric(0.002, 1.0, 16)], 0.03),
            "sigma_range": Options(_geometric(self._step / 16, self._step * 64, 21), self._step),
            "sigma_azimuth": Options(_geometric(0.0002, 0.1, 16), 0.006),
            "free_until": _one_of("first", "last"),
            "no_return": _one_of("ignore", "free"),
            **self._frames(),
            **self._returns(),
            **self._bayes(),
        }

    def _ray_trace(self) -> Space:
        return {
            "model": _one_of("raytrace"),
            "radius": Options([0, *_geometric(self._step / 2, self._step * 12, 20)], 1.5 * self._step),
            "min_count": Options([1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 20, 24, 32, 48, 64], 1 + self._n_frames // 10),
            **self._frames(),
            **self._returns(),
        }

    def _returns(self) -> Space:
        """Filters on the returns, by whichever values they have."""
        space = {}
        if is_radar(self._scans[0]):
            space["flatten"] = _one_of(True)
            if self._values("radial_velocity") is not None:
                space["max_speed"] = Options([*_geometric(0.05, 12.8, 13), None], 0.8)
            for name in ("rcs", "intensity"):
                if (values := self._values(name)) is not None:
                    space[f"min_{name}"] = Options([None, *_quantiles(values)], None)
            if len(z := np.concatenate([scan.points[:, 2:].ravel() for scan in self._scans])) and np.ptp(z):
                space["min_z"] = Options([None, *_quantiles(z)], None)
                space["max_z"] = Options([*sorted(-value for value in _quantiles(-z)), None], None)
        return space | {"max_range": self._ranges()}

    def _bayes(self) -> Space:
        space = BAYES_EVIDENCE | {"clamp": _one_of(None)}
        if self._n_frames > 1 and (span := self._window[-1].time - self._window[0].time) > 0:
            space["clamp"] = _one_of(None, (0.12, 0.97), (0.3, 0.9), (0.01, 0.999))
            space["decay_time"] = Options([*_geometric(span / 32, span * 4, 8), None], None)
        return space

    def _cfar(self, axes: str) -> Space:
        image, levels = self._scans[0], self._levels()
        over_median = [round(level - levels[0], 2) for level in levels]
        bins = 1.0 if axes == "cartesian" else self._step / preprocessing.range_resolution(image)
        space = {
            "model": _one_of("cfar"),
            "axes": _one_of(axes),
            "pfa": Options([0.99, 0.9, 0.7, 0.5, 0.35, 0.2, 0.1, 0.05, 0.02, 0.01, *_tiny()], 0.05),
            "min_snr": Options([None, *over_median], over_median[len(over_median) // 3]),
            **self._processing(),
            # Along the ragged edge of a Cartesian image, each cell needs its own slow factor for "so" and "go".
            "method": _one_of("ca", "os") if axes == "cartesian" else _one_of("ca", "so", "go", "os"),
        }
        along = "[1]" if axes == "azimuth-range" else ""
        space[f"n_train{along}"] = Options(_COUNTS, 12 * bins)
        space[f"n_guard{along}"] = Options((0, *_COUNTS), 2 * bins)
        if along:
            space["n_train[0]"], space["n_guard[0]"] = Options((0, *_COUNTS), 2), Options((0, *_COUNTS), 0)
        if axes == "cartesian":
            space["resolution"] = Options(_geometric(self._step / 2, self._step * 4, 7), self._step)
        return space | {"rank": Options([0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.75, 0.9, 1], 0.5)} | self._shared()

    def _threshold(self) -> Space:
        levels = self._levels()
        return {
            "model": _one_of("threshold"),
            "threshold": Options(levels, levels[len(levels) // 2]),
            "range_gain": Options(list(range(-40, 61, 2)), 0),
            **self._processing(),
            # One level means the same in all three, so that a change here is a small one.
            "reference": Options(self._references(), self._references()[0], ordered=False),
            **self._shared(),
        }

    def _processing(self) -> Space:
        """What a detector does before and after it detects."""
        lengths = [0, *_geometric(self._step / 8, self._step * 16, 15)]
        return {
            "peak_drop": Options([*_geometric(0.05, 25.6, 16), None], 4),
            "smoothing": Options(lengths, 0),
            "occupied": _one_of("all", "first"),
            "dilation": Options(lengths, 0),
            "range_offset": Options([round(self._step * k / 4, 4) for k in range(-24, 25)], 0),
        }

    def _shared(self) -> Space:
        blind = round(float(np.median([preprocessing.blind_range(image) for image in self._scans[:20]])), 2)
        space = {
            "free_until": _one_of("first", "last", "all"),
            "min_range": Options(sorted({0, blind, *_geometric(self._step * 2, self._step * 32, 9)}), blind),
            "max_range": self._ranges(),
            **self._frames(),
        }
        # A filter would resample a polar answer twice.
        return space | self._bayes() if self._n_frames > 1 and self._posed and isinstance(self._grid, Grid) else space

    def _frames(self) -> Space:
        """How much of a window to use, and what to say where nothing is known."""
        counts = sorted({*(count for count in _COUNTS if count < self._n_frames), self._n_frames})
        space = {"n_frames": Options(counts, self._n_frames)}
        if not self._class_counts[Cell.UNKNOWN]:
            # In open-space labels, all that lies behind an obstacle is occupied.
            open_space = 3 * self._class_counts[Cell.OCCUPIED] > self._class_counts[Cell.FREE]
            space["unknown_as"] = _one_of("occupied", "free") if open_space else _one_of("free", "occupied")
        return space

    def _ranges(self) -> Options:
        return Options([*_geometric(self._reach / 8, self._reach, 13)[:-1], None], None)

    def _values(self, name: str) -> np.ndarray | None:
        values = [getattr(scan, name) for scan in self._scans if len(scan.points)]
        return np.concatenate(values) if values and all(each is not None for each in values) else None

    def _power_db(self, summary: Any) -> float:
        found = [summary(image) for image in self._scans[:20]]
        return round(float(np.median([level for level in found if math.isfinite(level)] or [0])), 2)

    def _references(self) -> list[tuple[str | None, float]]:
        """Each thing that a threshold can be relative to, with its usual level in dB."""
        median = self._power_db(lambda image: preprocessing.median_db(image.power, image.scale))
        peak = self._power_db(lambda image: preprocessing.in_db(image.power.max(), image.scale))
        return [(None, 0.0), ("median", median), ("peak", peak)]

    def _levels(self) -> list[float]:
        _, (_, median), (_, peak) = self._references()
        return np.unique(np.linspace(median, peak, 49).round(2)).tolist()


def build(settings: Settings, grid: AnyGrid) -> Baseline:
    """The estimator for one point of a space. The model sits in a Bayes filter if the space has a `clamp`."""
    rest = _paired(settings)
    outer = {name: rest.pop(name) for name in _OF_BASELINE if name in rest}
    of_filter = {name: rest.pop(name) for name in _OF_FILTER if name in rest}
    if "reference" in rest:
        rest["relative_to"], usual = rest.pop("reference")
        rest["threshold"] = round(rest["threshold"] - usual, 2)
    if rest.get("method") == "os" and rest["axes"] != "range":
        sides = 2 * np.add(np.broadcast_to(rest["n_train"], 2), rest["n_guard"]) + 1
        if sides.prod() > _MOST_ORDERED_CELLS:
            raise OgmError(f"A window of {sides.prod()} cells is too slow to search with method 'os'.")
    model = MODELS[rest.pop("model")]().set_params(**rest)
    if "clamp" not in of_filter:
        return Baseline(model.set_params(grid=grid), **outer)
    thresholds: Settings = {"free_threshold": "auto", "occupied_threshold": "auto"}
    return Baseline(LogOddsBayesFilter(model, grid=grid, **thresholds | of_filter), **outer)


def _paired(settings: Settings) -> Settings:
    """The settings with "name[0]" and "name[1]" joined into "name"."""
    single = {name: value for name, value in settings.items() if not name.endswith("]")}
    names = [name.removesuffix("[0]") for name in settings if name.endswith("[0]")]
    return single | {name: (settings[f"{name}[0]"], settings[f"{name}[1]"]) for name in names}


def _one_of(*values: Any) -> Options:
    return Options(values, values[0], ordered=False)


def _geometric(low: float, high: float, n: int) -> list[Any]:
    return _rounded(np.geomspace(low, high, n))


def _quantiles(values: np.ndarray) -> list[float]:
    return _rounded(np.quantile(values, [0.01, 0.03, 0.06, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96]))


def _tiny() -> list[float]:
    return [float(f"1e-{exponent}") for exponent in (3, 4, 5, 6, 8, 10, 13, 16, 20, 24, 29)]


def _rounded(values: Iterable[float]) -> list[float]:
    return sorted({float(f"{value:.3g}") for value in values})
