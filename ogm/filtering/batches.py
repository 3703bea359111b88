"""Handing scans to sensor models: in which groups, and with which cells to answer on."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ogm.classic.registry import is_per_sensor
from ogm.core import checks
from ogm.core.errors import MapTooLargeError, OgmError
from ogm.core.grid import Grid
from ogm.core.lattice import MAX_CELLS, MAX_INDEX, MAX_SPAN, CellBox, Lattice, check_size
from ogm.core.measurement import Measurement
from ogm.core.pose import IDENTITY
from ogm.core.scan import Sweep
from ogm.core.sensors import is_of_kind
from ogm.core.windows import NO_POSES
from ogm.filtering.rays import is_ray_model

# Enough rays to outweigh the cost of a call, and few enough to keep all threads busy to the end.
_RAYS_IN_A_BATCH = 9_000
_SCANS_IN_A_BATCH = 128
# How far, in metres, the cells offered to a model reach past its scans' returns.
_MARGIN = 2.0
_REMEDY = "Check its pose, limit its returns with max_range, or use a coarser resolution."


class Batch(NamedTuple):
    """Scans for one model: a window, or if `fast`, scans that each count on their own."""

    model: Any
    scans: list[Any]
    fast: bool
    #: The number of the last of them among all scans given.
    last: int


class Router:
    """Finds each scan's model."""

    def __init__(self, ism: Any) -> None:
        self._by_sensor = dict(ism) if is_per_sensor(ism) else None
        self._ism = ism

    def __call__(self, sensor: str) -> tuple[Any, int, bool]:
        """The sensor's model, how many scans it takes at once, and whether it has a fast way into a map."""
        model = self._ism if self._by_sensor is None else self._own_model(self._by_sensor, sensor)
        # A model that learns the number says it in `n_frames_`.
        n_frames = checks.count("n_frames", getattr(model, "n_frames_", None) or getattr(model, "n_frames", None) or 1)
        return model, n_frames, n_frames == 1 and is_ray_model(model)

    @staticmethod
    def _own_model(models: dict[str, Any], sensor: str) -> Any:
        for name in (sensor, *(name for name in models if is_of_kind(sensor, name))):
            if name in models:
                return models[name]
        raise OgmError(f"ism has no model for the sensor {sensor!r}, only for {list(models)}.")


def stacked(window: list[Any], route: Router) -> list[Any]:
    """A window of radar images without poses, all at one place, if its model takes them at once; else as it is."""
    unposed = all(scan.pose is None and hasattr(scan, "ranges") and scan.sensor == window[0].sensor for scan in window)
    if unposed and len(window) <= route(window[0].sensor)[1]:
        return [scan.with_pose(IDENTITY) for scan in window]
    return window


def checked(scans: Any, n_before: int, first: int = 0) -> Iterator[Any]:
    """The scans to be mapped, all with a pose. A lone first scan without one lies at the origin."""
    if isinstance(scans, Sweep):
        scans = [scans]
    if isinstance(scans, str | bytes) or not isinstance(scans, Iterable):
        raise OgmError(f"map takes scans, not a {type(scans).__name__}. To map a file, pass read_scans(path).")
    remaining = iter(scans)
    for number, scan in enumerate(remaining, first):
        if not isinstance(scan, Sweep):
            raise OgmError(f"Item {number} is a {type(scan).__name__}, not a scan. Wrap points in Scan(points, pose).")
        if scan.pose is None:
            if number or n_before or next(remaining, None) is not None:
                place = f"{scans.source}: scan" if hasattr(scans, "source") else "Scan"
                raise OgmError(f"{place} {number} has no pose. {NO_POSES}")
            scan = scan.with_pose(IDENTITY)
        yield scan


def batches(
    scans: Iterable[Any],
    route: Router,
    waiting: list[Any],
    *,
    singly: bool = False,
    by_sensor: bool = False,
    first: int = 0,
) -> Iterator[Batch]:
    """Group scans for their models. No scan is in two groups, and no group spans two sensors or drives.

    Scans whose group is not full yet stay in `waiting`, so a stream is grouped as a whole recording is.
    A fast batch holds one scan if `singly`, and one sensor's if `by_sensor`. Scans are numbered from `first`.
    """
    run: list[Any] = []
    model: Any = None
    sensor, n_frames, fast, n_rays = None, 1, False, 0
    most = 1 if singly else _SCANS_IN_A_BATCH
    number = -1
    for number, scan in enumerate(scans, first):
        if scan.sensor != sensor:
            sensor, before = scan.sensor, model
            model, n_frames, fast = route(sensor)
            if run and (by_sensor or model is not before):
                yield Batch(before, run, True, number - 1)
                run, n_rays = [], 0
        if fast:
            run.append(scan)
            n_rays += len(getattr(scan, "points", ()))
            if n_rays >= _RAYS_IN_A_BATCH or len(run) >= most:
                yield Batch(model, run, True, number)
                run, n_rays = [], 0
        else:
            for window in _completed(scan, n_frames, waiting):
                yield Batch(model, window, False, number)
    if run:
        yield Batch(model, run, True, number)


def _completed(scan: Any, n_frames: int, waiting: list[Any]) -> list[list[Any]]:
    """Add a scan to those waiting, and take out the windows that it completes."""
    own = [other for other in waiting if other.sensor == scan.sensor]
    waiting[:] = [other for other in waiting if other.sensor != scan.sensor]
    windows = []
    if own and own[-1].drive != scan.drive:
        windows, own = [own], []
    own.append(scan)
    if len(own) >= n_frames:
        return [*windows, own]
    waiting.extend(own)
    return windows


def window_batches(window: Sequence[Any], route: Router) -> Iterator[Batch]:
    """Group all scans of a window. Each sensor's last group ends with its last scan, so its first may be short."""
    left = Counter(scan.sensor for scan in window)
    if all(route(sensor)[2] for sensor in left):
        yield from batches(window, route, [], singly=True)
        return
    groups: dict[str, list[Any]] = {}
    for number, scan in enumerate(window):
        model, n_frames, fast = route(scan.sensor)
        groups.setdefault(scan.sensor, []).append(scan)
        left[scan.sensor] -= 1
        if left[scan.sensor] % n_frames == 0:
            yield Batch(model, groups.pop(scan.sensor), fast, number)


def measure(batch: Batch, like: Grid) -> Measurement:
    """Ask a model about one window."""
    measurement = batch.model.measure(batch.scans, like)
    if not isinstance(measurement, Measurement):
        name, found = type(batch.model).__name__, type(measurement).__name__
        raise OgmError(f"{name}.measure must return a Measurement, not a {found}.")
    return measurement


def measurement_grid(batch: Batch, lattice: Lattice, unbounded: bool = False) -> Grid:
    """The `like` for a window: a map's fixed bounds, or else the cells round the sensors and their returns."""
    if not lattice.grows:
        return lattice.grid_of(lattice.box)
    max_range = checks.limit("max_range", getattr(batch.model, "max_range", None))
    points = np.concatenate([_extent(scan, max_range, batch.model) for scan in batch.scans])
    margin = max(_MARGIN, lattice.resolution)
    box = lattice.box_around([points.min(axis=0) - margin, points.max(axis=0) + margin])
    check_growth(lattice, box, f"Scan {batch.last}", unbounded)
    check_span(lattice, box, f"Scan {batch.last}")
    return lattice.grid_of(box)


def within_limits(lattice: Lattice, box: CellBox, unbounded: bool) -> bool:
    """Whether the scans within `box` are sure to pass the two checks below."""
    whole = box if unbounded else lattice.box.union(box)
    return whole.size <= MAX_CELLS and max(box.shape) <= MAX_SPAN and max(map(abs, box)) < MAX_INDEX


def check_growth(lattice: Lattice, box: CellBox, scan: str, unbounded: bool) -> None:
    """Refuse a scan that would make a map too large."""
    if not unbounded:
        remedy = f"{_REMEDY} A map in a .zarr store may be larger."
        check_size(lattice.box.union(box), lattice.resolution, f"{scan} would grow the map to", remedy)


def check_span(lattice: Lattice, box: CellBox, scan: str) -> None:
    """Refuse a scan that is too large or too far out for any map that grows."""
    if not lattice.grows:
        return
    check_size(box, lattice.resolution, f"{scan} spans", _REMEDY)
    if (side := max(box.shape)) > MAX_SPAN:
        size = f"{side:,} cells, {side * lattice.resolution:,.0f} m at {lattice.resolution:g} m"
        raise MapTooLargeError(f"{scan} spans {size}, along one side (limit {MAX_SPAN:,}). {_REMEDY}")
    if (far := max(map(abs, box))) >= MAX_INDEX:
        raise MapTooLargeError(f"{scan} lies {far:,} cells from the origin (limit {MAX_INDEX:,}). {_REMEDY}")


def _extent(scan: Any, max_range: float, model: Any) -> np.ndarray:
    """Points whose bounding box holds all that a scan can speak of."""
    sensor = np.array([[scan.pose.x, scan.pose.y]])
    if hasattr(scan, "ranges"):
        reach = min(scan.ranges[-1], max_range)
        return np.concatenate([sensor - reach, sensor + reach])
    silent_range = min(scan.range_max, max_range)
    no_return = getattr(model, "no_return", None) if silent_range < math.inf else "ignore"
    # Of a model that does not say what it makes of silence, assume that it follows the silent beams.
    ends = np.concatenate([scan.points, scan.no_return * silent_range]) if no_return is None else scan.points
    world = scan.pose.apply(ends.clip(-1e150, 1e150))[:, :2].clip(sensor - max_range, sensor + max_range)
    spread = model.margin(np.hypot(*(world - sensor).T).max(initial=0)) if hasattr(model, "margin") else 0
    around = silent_range if no_return == "free" else 0
    return np.concatenate([sensor - around, sensor + around, world - spread, world + spread])
