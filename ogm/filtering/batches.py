"""Grouping scans into the batches that their sensor models take."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.core.grid import Grid
from ogm.core.measurement import Measurement
from ogm.core.pose import IDENTITY
from ogm.core.radar_image import RadarImage
from ogm.core.scan import Sweep
from ogm.core.sensors import name_for
from ogm.core.windows import NO_POSES
from ogm.filtering.ism import is_per_sensor
from ogm.filtering.rays import is_ray_model

# Enough rays to outweigh the cost of a call, and few enough to keep all threads busy to the end.
_RAYS_IN_A_BATCH = 9_000
_SCANS_IN_A_BATCH = 128


class Batch(NamedTuple):
    """Scans for one model: a window, or if `as_rays`, scans that each count on their own."""

    model: Any
    scans: list[Any]
    as_rays: bool
    #: The number of the last of them among all scans given.
    last: int


class Route(NamedTuple):
    """Where a sensor's scans go."""

    model: Any
    #: How many scans the model takes at once.
    n_frames: int
    #: Whether its rays can go straight into a map, with no dense grid between.
    as_rays: bool


class Router:
    """Finds each scan's model."""

    def __init__(self, ism: Any) -> None:
        self._ism = ism

    def __call__(self, sensor: str) -> Route:
        model = self._ism
        if is_per_sensor(model):
            models = dict(model)
            if (name := name_for(sensor, models)) is None:
                raise OgmError(f"ism has no model for the sensor {sensor!r}, only for {list(models)}.")
            model = models[name]
        # A model that learns the number says it in `n_frames_`.
        n_frames = checks.count("n_frames", getattr(model, "n_frames_", None) or getattr(model, "n_frames", None) or 1)
        return Route(model, n_frames, n_frames == 1 and is_ray_model(model))


def stack_unposed_images(window: list[Any], route: Router) -> list[Any]:
    """A window of radar images without poses, all at one place, if its model takes them at once; else as it is."""
    unposed = all(
        scan.pose is None and isinstance(scan, RadarImage) and scan.sensor == window[0].sensor for scan in window
    )
    if unposed and len(window) <= route(window[0].sensor).n_frames:
        return [scan.with_pose(IDENTITY) for scan in window]
    return window


def posed_scans(scans: Any, n_before: int, first: int = 0) -> Iterator[Any]:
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


def stream_batches(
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
    A batch of rays holds one scan if `singly`, and one sensor's if `by_sensor`. Scans are numbered from `first`.
    """
    run: list[Any] = []
    model: Any = None
    sensor, n_frames, as_rays, n_rays = None, 1, False, 0
    most = 1 if singly else _SCANS_IN_A_BATCH
    for number, scan in enumerate(scans, first):
        if scan.sensor != sensor:
            sensor, before = scan.sensor, model
            model, n_frames, as_rays = route(sensor)
            if run and (by_sensor or model is not before):
                yield Batch(before, run, True, number - 1)
                run, n_rays = [], 0
        if as_rays:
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
    if all(route(sensor).as_rays for sensor in left):
        yield from stream_batches(window, route, [], singly=True)
        return
    groups: dict[str, list[Any]] = {}
    for number, scan in enumerate(window):
        model, n_frames, as_rays = route(scan.sensor)
        groups.setdefault(scan.sensor, []).append(scan)
        left[scan.sensor] -= 1
        if left[scan.sensor] % n_frames == 0:
            yield Batch(model, groups.pop(scan.sensor), as_rays, number)


def measure(batch: Batch, like: Grid) -> Measurement:
    """Ask a model about one window."""
    measurement = batch.model.measure(batch.scans, like)
    if not isinstance(measurement, Measurement):
        name, found = type(batch.model).__name__, type(measurement).__name__
        raise OgmError(f"{name}.measure must return a Measurement, not a {found}.")
    return measurement
