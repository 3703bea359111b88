"""Grouping scans into the batches that their sensor models take."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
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
_RAYS_IN_A_BATCH = 20_000
_SCANS_IN_A_BATCH = 128
# It ends a window by time where the scans have no times.
_MOST_SCANS_IN_A_WINDOW = 1000


class Batch(NamedTuple):
    """Scans for one model: a window, or if `as_rays`, scans that each count on their own."""

    model: Any
    scans: list[Any]
    as_rays: bool
    #: The number of the last of them among all scans given.
    last: int


class ScanEntry(NamedTuple):
    """What decides a scan's group, known without loading it."""

    number: int
    sensor: str
    drive: str | None
    time: float


class Route(NamedTuple):
    """Where a sensor's scans go."""

    model: Any
    #: How many scans the model takes at once.
    n_frames: int
    #: Whether its rays can go straight into a map, with no dense grid between.
    as_rays: bool
    #: In place of `n_frames`: how many seconds of scans the model takes at once, from all of its sensors.
    duration: float | None


class Router:
    """Finds each scan's model. For `tracking`, no window goes by time, since things move within it."""

    def __init__(self, ism: Any, *, tracking: bool = False) -> None:
        self._ism, self._tracking = ism, tracking
        self._routes: dict[str, Route] = {}

    def __call__(self, sensor: str) -> Route:
        if sensor not in self._routes:
            self._routes[sensor] = self._route_to(self._model_of(sensor))
        return self._routes[sensor]

    def group_of(self, scan: Any) -> Hashable:
        """What the scans have in common that may share a window."""
        route = self(scan.sensor)
        return scan.sensor if route.duration is None else id(route.model)

    def _model_of(self, sensor: str) -> Any:
        if not is_per_sensor(self._ism):
            return self._ism
        models = dict(self._ism)
        if (name := name_for(sensor, models)) is None:
            raise OgmError(f"ism has no model for the sensor {sensor!r}, only for {list(models)}.")
        return models[name]

    def _route_to(self, model: Any) -> Route:
        # A model that learns these says them with an underscore.
        n_frames, duration = (
            getattr(model, f"{name}_", None) or getattr(model, name, None) for name in ("n_frames", "duration")
        )
        if duration is None:
            n_frames = checks.count("n_frames", n_frames or 1)
            return Route(model, n_frames, n_frames == 1 and is_ray_model(model), None)
        if self._tracking:
            return Route(getattr(model, "for_tracking", lambda: model)(), 1, False, None)
        return Route(model, _MOST_SCANS_IN_A_WINDOW, False, checks.number("duration", duration, 0))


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
    """Group scans for their models. No scan is in two groups, and no group spans two drives.

    Scans whose group is not full yet stay in `waiting`, so a stream is grouped as a whole recording is.
    A batch of rays holds one scan if `singly`, and one sensor's if `by_sensor`. Scans are numbered from `first`.
    """
    run: list[Any] = []
    model: Any = None
    sensor, as_rays, n_rays = None, False, 0
    most = 1 if singly else _SCANS_IN_A_BATCH
    for number, scan in enumerate(scans, first):
        if scan.sensor != sensor:
            sensor, before = scan.sensor, model
            model, _, as_rays, _ = route(sensor)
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
            for window in completed_windows(scan, route, waiting):
                yield Batch(model, window, False, number)
    if run:
        yield Batch(model, run, True, number)


def completed_windows(scan: Any, route: Router, waiting: list[Any]) -> list[list[Any]]:
    """Add a scan to those waiting, and take out the windows that it completes."""
    _, n_frames, _, duration = route(scan.sensor)
    group, windows = route.group_of(scan), []
    own = [other for other in waiting if route.group_of(other) == group]
    waiting[:] = [other for other in waiting if route.group_of(other) != group]
    if own and (own[-1].drive != scan.drive or (duration is not None and abs(scan.time - own[0].time) >= duration)):
        windows, own = [own], []
    own.append(scan)
    if len(own) >= n_frames:
        return [*windows, own]
    waiting.extend(own)
    return windows


def last_batches(route: Router, waiting: list[Any], last: int) -> list[Batch]:
    """Take out the scans that still wait, in groups that are not full, with the oldest group first."""
    groups: dict[Hashable, list[Any]] = {}
    for scan in waiting:
        groups.setdefault(route.group_of(scan), []).append(scan)
    waiting.clear()
    windows = sorted(groups.values(), key=lambda scans: scans[-1].time)
    return [Batch(route(scans[-1].sensor).model, scans, False, last) for scans in windows]


def window_batches(window: Sequence[Any], route: Router) -> Iterator[Batch]:
    """Group all scans of a window. The last groups end with the last scans, so the first ones may be short."""
    if all(route(scan.sensor).as_rays for scan in window):
        yield from stream_batches(window, route, [], singly=True)
        return
    entries = [ScanEntry(number, scan.sensor, None, scan.time) for number, scan in enumerate(window)]
    waiting: list[ScanEntry] = []
    groups = [group for entry in reversed(entries) for group in completed_windows(entry, route, waiting)]
    for group in sorted(groups + [batch.scans for batch in last_batches(route, waiting, 0)]):
        model, _, as_rays, _ = route(group[0].sensor)
        yield Batch(model, [window[entry.number] for entry in reversed(group)], as_rays, group[0].number)


def measure(batch: Batch, like: Grid) -> Measurement:
    """Ask a model about one window."""
    measurement = batch.model.measure(batch.scans, like)
    if not isinstance(measurement, Measurement):
        name, found = type(batch.model).__name__, type(measurement).__name__
        raise OgmError(f"{name}.measure must return a Measurement, not a {found}.")
    return measurement
