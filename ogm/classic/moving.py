"""Taking the returns of moving things out of a lidar recording, before it is mapped."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ogm.classic.ground import check_ground_options, segment
from ogm.classic.profiles import sectors_for
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.recording import Loader, Recording
from ogm.core.scan import Scan, Sweep
from ogm.core.sensors import is_radar
from ogm.kernels import sectors, sighting

#: A scan is compared with those so many seconds before and after it.
_LAGS = (0.1, 0.3, 0.6, 1.2, 2.0)
_BAND = (0.25, 3.0)
#: Returns are gathered in columns of this side in metres, up to this range. Columns that touch form one thing.
_COLUMN, _REACH = 0.3, 120.0
#: Another scan sees through a thing if it does so in this share of the columns, and else confirms it in this share.
_THROUGH, _CONFIRMED = 0.2, 0.3
_GLIMPSED = 0.7
#: A vehicle within so many metres of the sensor's line of travel can hide all the places where it has been.
_LANE = 5.0
#: A thing is flat below this height in metres, and close to another within a square of so many columns.
_FLAT, _CLOSE = 0.4, 9
#: No vehicle is longer, in metres.
_LONGEST = 26.0


class _View(NamedTuple):
    """A scan, and its rays by sector if it is a lidar's."""

    scan: Any
    rays: tuple[NDArray[np.float32], NDArray[np.uint32]] | None


def remove_moving(scans: Iterable[Any], *, ground: Any = "auto") -> Sequence[Any]:
    """The scans of a recording without the returns from things that move, so that those leave no trail in a map.

    Each scan of a 3-D lidar is compared with up to ten others from two seconds before to two seconds after it. A
    thing moves if they see through the place where it is, or if it is near the line of travel and none of them finds
    it there. That also removes a vehicle that follows the sensor and hides its own trail. Other scans pass unchanged.

    Parameters
    ----------
    scans : Recording or iterable of scans
        With poses and times.
    ground : "auto" or float
        As for `Delta`.

    Returns
    -------
    scans
        A lazy `Recording` for a `Recording`, and else a list.

    Examples
    --------
    >>> from ogm import sim
    >>> drive = sim.drive(sensors=sim.Lidar(), duration=1, random_state=0)
    >>> len(remove_moving(drive)[5].points) < len(drive[5].points)
    True
    """
    check_ground_options(ground, _BAND, None)
    if ground is None:
        raise OgmError("Moving things are told apart above the ground, so ground must be 'auto' or a number.")
    if isinstance(scans, Recording):
        loader = _Standing(scans, scans.times, list(zip(scans.sensors, scans.drives, strict=True)), ground)
        names: dict[str, Any] = {name: getattr(scans, name) for name in ("times", "sensors", "drives", "notes")}
        result = Recording(scans.source, loader, **names)
        result.strict = scans.strict
        return result
    scans = list(scans) if isinstance(scans, Iterable) else [scans]
    if not all(isinstance(scan, Sweep) for scan in scans):
        raise OgmError("remove_moving takes scans. For a file, pass read_scans(path).")
    times, channels = np.array([scan.time for scan in scans]), [(scan.sensor, scan.drive) for scan in scans]
    return list(_Standing(scans, times, channels, ground).stream(range(len(scans))))


class _Standing(Loader):
    """Loads scans without what moves. Read in order, it loads each scan once."""

    def __init__(self, scans: Sequence[Any], times: NDArray[np.float64], channels: list[Any], ground: Any) -> None:
        self._scans, self._times, self._ground = scans, times, ground
        numbers = {channel: number for number, channel in enumerate(dict.fromkeys(channels))}
        self._channels = np.array([numbers[channel] for channel in channels])

    def load(self, number: int) -> Any:
        if isinstance(scan := next(self.stream([number])), Exception):
            raise scan
        return scan

    def stream(self, numbers: Iterable[int]) -> Iterator[Any]:
        views: dict[int, _View] = {}
        for number in numbers:
            own = views[number] = views.get(number) or self._view(number)
            if own.rays is None:
                yield views.pop(number).scan
                continue
            others = self._compared_with(number)
            views |= {other: self._view(other) for other in others if other not in views}
            yield _without_moving(own.scan, [views[other] for other in others if views[other].rays], self._ground)
            now = self._times[number]
            views = {other: view for other, view in views.items() if abs(self._times[other] - now) < 1.5 * _LAGS[-1]}

    def _view(self, number: int) -> _View:
        scan = next(self._scans.stream([number])) if isinstance(self._scans, Recording) else self._scans[number]
        if not isinstance(scan, Scan) or scan.pose is None or scan.points.shape[1] == 2 or is_radar(scan):
            return _View(scan, None)
        rotation = scan.pose.matrix[:3, :3].copy()
        return _View(scan, sectors.sort_rays(scan.points, rotation, sectors_for(len(scan.points)))[:2])

    def _compared_with(self, number: int) -> list[int]:
        lags = self._times - self._times[number]
        near = (np.abs(lags) > 0.6 * _LAGS[0]) & (np.abs(lags) < 1.25 * _LAGS[-1])
        own = np.flatnonzero(near & (self._channels == self._channels[number]))
        wanted = np.outer((-1, 1), _LAGS).reshape(-1, 1)
        return np.unique(own[np.abs(lags[own] - wanted).argmin(axis=1)]).tolist() if len(own) else []


def _without_moving(scan: Scan, others: list[_View], ground: Any) -> Scan:
    from scipy import ndimage

    found, pose = segment(scan, ground, _BAND, "auto"), scan.known_pose().matrix
    if found.heights is None or len(others) < 2:
        return scan
    raised = np.flatnonzero(found.kinds == Cell.OCCUPIED.value)
    xyz = scan.points[raised] @ pose[:3, :3].T
    near = np.maximum(np.abs(xyz[:, 0]), np.abs(xyz[:, 1])) < _REACH
    raised, xyz = raised[near], xyz[near]
    if not len(raised):
        return scan
    places = np.floor((xyz[:, :2] - xyz[:, :2].min(axis=0)) / _COLUMN).astype(np.int64)
    shape = tuple(places.max(axis=0) + 1)
    cells, column = np.unique(np.ravel_multi_index(tuple(places.T), shape), return_inverse=True)
    columns = np.array([[0, 0, np.inf, -np.inf]]).repeat(len(cells), axis=0)
    for axis in (0, 1):
        columns[:, axis] = np.bincount(column, xyz[:, axis]) / np.bincount(column)
    np.minimum.at(columns[:, 2], column, xyz[:, 2])
    np.maximum.at(columns[:, 3], column, xyz[:, 2])
    occupied = np.zeros(shape, np.bool_)
    occupied.flat[cells] = True
    things = ndimage.label(occupied, np.ones((3, 3)))[0]
    lengths = np.array([max(x.stop - x.start, y.stop - y.start) for x, y in ndimage.find_objects(things)]) * _COLUMN

    def seen_by(other: _View) -> NDArray[np.uint8]:
        assert other.rays is not None
        shift = pose[:3, 3] - other.scan.pose.matrix[:3, 3]
        return np.asarray(sighting.sightings(*other.rays, columns + shift[[0, 1, 2, 2]], _COLUMN))

    thing, travel = things.flat[cells] - 1, others[-1].scan.pose.matrix[:2, 3] - others[0].scan.pose.matrix[:2, 3]
    aside = np.abs(columns[:, :2] @ (-travel[1], travel[0])) / max(np.hypot(*travel), 1e-9)
    in_lane = np.bincount(thing, (aside < _LANE) & (np.hypot(*travel) > 0.5)) > 0
    recent = np.array([abs(other.scan.time - scan.time) < 0.7 * _LAGS[1] for other in others])
    moving = _moving(np.array([seen_by(other) for other in others]), recent, thing, lengths < _LONGEST, in_lane)
    # A layer or two on a fence or a bush come and go, so flat things stay if they are close to what stands.
    occupied.flat[cells[moving]] = False
    low, high = (
        np.asarray(each(columns[:, k], thing, np.arange(len(lengths))))
        for each, k in ((ndimage.minimum, 2), (ndimage.maximum, 3))
    )
    moving &= (high - low > _FLAT)[thing] | ~ndimage.maximum_filter(occupied, _CLOSE).flat[cells]
    keep = np.ones(len(scan.points), np.bool_)
    keep[raised[moving[column]]] = False
    return scan.select(keep)


def _moving(
    seen: NDArray[np.uint8],
    recent: NDArray[np.bool_],
    thing: NDArray[np.int32],
    small: NDArray[np.bool_],
    in_lane: NDArray[np.bool_],
) -> NDArray[np.bool_]:
    """Which columns move, from what each other scan saw of each, and the thing that each belongs to.

    Within the `recent` scans a vehicle still overlaps itself. They only save a thing that was in view for a moment.
    """
    through, there = seen == sighting.THROUGH, seen == sighting.THERE
    sizes = np.bincount(thing)
    gone = np.array([np.bincount(thing, each) for each in through]) >= _THROUGH * sizes
    found = np.array([np.bincount(thing, each) for each in there]) / sizes * ~gone
    n_gone, n_stays = gone.sum(axis=0), (found[~recent] >= _CONFIRMED).sum(axis=0)
    glimpsed = (found[recent] >= _GLIMPSED).any(axis=0) | recent.all()
    lost = (n_stays == 0) & ~glimpsed & (in_lane | (n_gone > 0))
    whole = np.where(n_gone >= 2, n_gone >= n_stays, lost) & small
    # Something that moves may touch something that stands.
    return np.asarray(whole[thing] | ((through.sum(axis=0) >= 2) & ~there.any(axis=0)))
