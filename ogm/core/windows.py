"""Windows of scans: the samples of every estimator."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from ogm.core.errors import OgmError
from ogm.core.pose import IDENTITY, Pose
from ogm.core.scan import Sweep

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


def posed(scans: Sequence[Any]) -> list[Any]:
    """The scans, all with a pose: a lone scan without one lies at the origin."""
    if len(scans) == 1 and scans[0].pose is None:
        return [scans[0].with_pose(IDENTITY)]
    if any(scan.pose is None for scan in scans):
        raise OgmError(f"A scan in a window of {len(scans)} has no pose. {NO_POSES}")
    return list(scans)


def last_of(scans: Sequence[Any], reference: str | None = None) -> Any:
    """The scan in whose levelled frame a window's answer lies: the last, or the last from `reference`."""
    for scan in reversed(scans):
        if reference is None or scan.sensor == reference:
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
