"""Windows of scans: the samples of every estimator."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ogm.core.errors import OgmError
from ogm.core.pose import IDENTITY, Pose
from ogm.core.scan import PER_RETURN, Scan, Sweep
from ogm.core.sensors import sensors_named

NO_POSES = (
    "Mapping several scans needs their poses. Supply a KITTI or TUM pose file with --poses FILE "
    "(poses= in read_scans), or give each scan a pose."
)


def as_window(window: Any) -> list[Any]:
    """Load a window: a lone scan, or any sequence of scans."""
    if isinstance(window, Sweep):
        return [window]
    scans = list(window) if isinstance(window, Iterable) else [window]
    if not scans:
        raise OgmError("A window must hold at least one scan.")
    for scan in scans:
        if not isinstance(scan, Sweep):
            raise OgmError(f"A window holds scans, not a {type(scan).__name__}. Wrap points in Scan(points, pose).")
    return scans


def windows_of(X: Any) -> Iterator[list[Any]]:
    """Load the windows of `X` one by one."""
    if not isinstance(X, Iterable):
        raise OgmError(f"X must be a sequence of windows, not a {type(X).__name__}. For one scan, pass [scan].")
    return map(as_window, X)


class MappedWindows(Sequence[Any]):
    """The windows of `X`, each loaded on use and passed through a function."""

    def __init__(self, X: Any, function: Callable[[list[Any]], list[Any]]) -> None:
        self._X, self._function = X, function

    def __len__(self) -> int:
        return len(self._X)

    def __getitem__(self, index: Any) -> Any:
        return self._function(as_window(self._X[index]))


def posed(scans: Sequence[Any]) -> list[Any]:
    """The scans, all with a pose: a lone scan without one lies at the origin."""
    if len(scans) == 1 and scans[0].pose is None:
        return [scans[0].with_pose(IDENTITY)]
    if any(scan.pose is None for scan in scans):
        raise OgmError(f"A scan in a window of {len(scans)} has no pose. {NO_POSES}")
    return list(scans)


def last_of(scans: Sequence[Any], reference: str | None = None) -> Any:
    """The scan in whose levelled frame a window's answer lies: the last, or the last from `reference`."""
    wanted = None if reference is None else sensors_named(reference, (scan.sensor for scan in scans))
    for scan in reversed(scans):
        if wanted is None or scan.sensor in wanted:
            return scan
    present = ", ".join(dict.fromkeys(repr(scan.sensor) for scan in scans))
    raise OgmError(f"A window has no scan from the reference sensor {reference!r}, only from {present}.")


def seen_from(frame: Pose, scans: Iterable[Any]) -> list[Any]:
    """The scans with their poses given in `frame`."""
    return [scan.with_pose(scan.pose.relative_to(frame)) for scan in scans]


def in_own_frame(scans: Sequence[Any], reference: str | None = None) -> list[Any]:
    """The scans with their poses given in the frame of the window's answer."""
    scans = posed(scans)
    return seen_from(last_of(scans, reference).pose.levelled(), scans)


def aggregate(window: Any) -> Scan:
    """The returns of several scans as one scan, in the frame and at the time of the last.

    Rays to the result start at the last pose, so hand a sensor model the window itself. Values such as
    `rcs` are kept if every scan has them; a `radial_velocity` stays as it was measured.

    Parameters
    ----------
    window : sequence of Scan
        Oldest first, with poses.

    Examples
    --------
    >>> aggregate([Scan([[5.0, 0.0]], Pose(x=0)), Scan([[2.0, 1.0]], Pose(x=1))]).points
    array([[4., 0.],
           [2., 1.]])
    """
    scans = as_window(window)
    if not all(isinstance(scan, Scan) for scan in scans):
        raise OgmError("Only scans of points can be aggregated, not radar images.")
    last, width = scans[-1], max(scan.points.shape[1] for scan in scans)
    scans = posed(scans)
    points = [
        scan.pose.relative_to(scans[-1].pose).apply(np.pad(scan.points, ((0, 0), (0, width - scan.points.shape[1]))))
        for scan in scans
    ]
    shared = [name for name in PER_RETURN if all(getattr(scan, name) is not None for scan in scans)]
    values: dict[str, Any] = {name: np.concatenate([getattr(scan, name) for scan in scans]) for name in shared}
    values.pop("point_times", None)  # They count from each scan's own time and pose.
    names = "sensor", "drive", "field_of_view", "annotations", "kind", "mounting"
    kept = {name: getattr(last, name) for name in names}
    return Scan(np.concatenate(points), last.pose, last.time, **kept, **values).with_range_max(last.range_max)
