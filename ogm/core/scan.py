"""One sweep of a range sensor."""

from __future__ import annotations

import copy
import math
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ogm.core import checks
from ogm.core.annotations import Annotations
from ogm.core.errors import OgmError
from ogm.core.pose import IDENTITY, Pose

#: The attributes of a scan that hold one value for each return.
PER_RETURN = ("radial_velocity", "rcs", "intensity", "material", "raw_radial_velocity", "point_times")
KINDS = ("radar", "lidar")
_PAIR = np.dtype((np.float64, 2))
#: The directions of a fan with more beams are not kept for the next scan.
_MOST_BEAMS = 10_000


class Sweep:
    """What every kind of scan has: a pose, a time, the names of its sensor and drive, and maybe annotations."""

    mounting: Pose | None = None
    #: Internal. The time as recorded, where a reader had to mend it to keep the times from falling.
    stamp: float | None = None

    def __init__(
        self,
        pose: Pose | None,
        time: float,
        sensor: str,
        drive: str | None,
        annotations: Annotations | None,
        mounting: Pose | None = None,
    ) -> None:
        self.pose = _checked(pose)
        self.mounting = _checked(mounting, "mounting")
        self.annotations = annotations
        self.time = checks.number("time", time)
        if not isinstance(sensor, str):
            raise OgmError(f"sensor must be a name, not {sensor!r}.")
        self.sensor = sensor
        self.drive = drive

    def __copy__(self) -> Self:
        other = object.__new__(type(self))  # Several times as fast as the default.
        other.__dict__.update(self.__dict__)
        return other

    def with_pose(self, pose: Pose | None) -> Self:
        """The same scan at another pose. The two share their arrays, and annotations stay where they were."""
        moved = copy.copy(self)
        moved.pose = _checked(pose)
        return moved

    def known_pose(self) -> Pose:
        """Internal. The pose, or an error if there is none."""
        if self.pose is None:
            raise OgmError("This scan has no pose, so its place in the world is unknown.")
        return self.pose


class Scan(Sweep):
    """The returns of one sweep of a laser, a lidar or a point radar.

    Parameters
    ----------
    points : (n, 2) or (n, 3) array
        Returns in the sensor's frame, in metres. Points that are not finite, or that lie exactly on
        the sensor (drivers use that as filler), are dropped and counted in `n_dropped`.
    pose : Pose or None
        The sensor in the world. None means unknown: the scan then serves single-frame work only.
    time : float
        Seconds.
    sensor : str
        The topic or channel.
    drive : str or None
        The scene or trajectory, where a data set holds several.
    radial_velocity : (n,) array, optional
        m/s, positive away from the sensor, with the sensor's own motion removed.
    rcs : (n,) array, optional
        Radar cross-section in dBsm.
    intensity : (n,) array, optional
        In the sensor's own unit.
    material : (n,) array of Cell, optional
        What each beam hit, where a simulator knows it: drivable ground (``FREE``), something fixed
        (``OCCUPIED``) or something that can move (``DYNAMIC``).
    no_return : (m, 2) or (m, 3) array, optional
        Directions, in the sensor's frame, of the beams that gave no echo. Stored as unit vectors.
    range_max : float
        How far the sensor sees, in metres: the length of the `no_return` beams. A point that lies further, by more
        than the 2 % that noise may add, becomes such a beam.
    field_of_view : (float, float), optional
        The lowest and highest azimuth that the sensor covers, in radians in its own frame.
    annotations : Annotations, optional
        Boxes and drivable area at this time, where the recording has them.
    kind : {"radar", "lidar"}, optional
        The kind of sensor; a 2-D laser is a lidar. Without it, the scan's values and its sensor's name tell.
    mounting : Pose, optional
        The sensor on the body that carries it, ``body_from_sensor``, where that is known.
    point_times : (n,) array, optional
        The seconds from `time` to each return. Only a scan that is not deskewed yet has them: each of its points
        is in the frame that the sensor had at that moment.
    raw_radial_velocity : (n,) array, optional
        m/s, positive away from the sensor, with the sensor's own motion still in it. Readers give it where there
        are no poses to remove that motion with.

    Examples
    --------
    >>> scan = Scan([[2.0, 0.0], [np.nan, 0.0]], Pose(x=1))
    >>> scan.world_points(), scan.n_dropped
    (array([[3., 0.]]), 1)
    """

    radial_velocity: NDArray[np.float32] | None
    rcs: NDArray[np.float32] | None
    intensity: NDArray[np.float32] | None
    material: NDArray[np.uint8] | None
    raw_radial_velocity: NDArray[np.float32] | None = None
    point_times: NDArray[np.float32] | None = None
    kind: str | None = None

    def __init__(
        self,
        points: ArrayLike,
        pose: Pose | None = IDENTITY,
        time: float = 0.0,
        *,
        sensor: str = "",
        drive: str | None = None,
        radial_velocity: ArrayLike | None = None,
        rcs: ArrayLike | None = None,
        intensity: ArrayLike | None = None,
        material: ArrayLike | None = None,
        no_return: ArrayLike | None = None,
        range_max: float = math.inf,
        field_of_view: tuple[float, float] | None = None,
        annotations: Annotations | None = None,
        kind: str | None = None,
        mounting: Pose | None = None,
        point_times: ArrayLike | None = None,
        raw_radial_velocity: ArrayLike | None = None,
    ) -> None:
        super().__init__(pose, time, sensor, drive, annotations, mounting)
        self.kind = None if kind is None else checks.choice("kind", kind, KINDS)
        given = _vectors("points", points, 2)
        valid = _usable(given)
        self.n_dropped = len(given) - int(np.count_nonzero(valid))
        self.no_return = _directions(no_return, given.shape[1])
        self.range_max = checks.limit("range_max", range_max)
        if self.range_max < math.inf and (far := valid & _beyond(given, 1.02 * self.range_max)).any():
            beams = given[far] / np.abs(given[far]).max(axis=1, keepdims=True)
            self.no_return, valid = np.concatenate([self.no_return, _directions(beams, given.shape[1])]), valid & ~far
        self.points: NDArray[np.float64] = given if valid.all() else given.compress(valid, axis=0)
        per_return = radial_velocity, rcs, intensity, material, raw_radial_velocity, point_times
        for name, values in zip(PER_RETURN, per_return, strict=True):
            setattr(self, name, None if values is None else _one_each(name, values, len(given))[valid])
        self.field_of_view = None if field_of_view is None else checks.interval("field_of_view", field_of_view)

    @classmethod
    def from_ranges(
        cls,
        ranges: ArrayLike,
        angles: ArrayLike,
        pose: Pose | None = IDENTITY,
        time: float = 0.0,
        *,
        range_min: float = 0,
        range_max: float = math.inf,
        **others: Any,
    ) -> Scan:
        """Make a planar scan from one range (metres) and one angle (radians) for each beam.

        A range at or beyond `range_max`, ``+inf`` too, is a beam with no return. NaN, zero and anything
        below `range_min` is a failed reading, and is dropped. Other keywords are those of `Scan`;
        arrays among them hold one value for each beam.

        Examples
        --------
        >>> scan = Scan.from_ranges([2.0, np.inf, 0.0], [0.0, 0.1, 0.2], range_max=5)
        >>> len(scan.points), len(scan.no_return), scan.n_dropped
        (1, 1, 1)
        """
        ranges, angles = np.asarray(ranges, dtype=np.float64), np.asarray(angles, dtype=np.float64)
        if ranges.ndim != 1 or ranges.shape != angles.shape:
            raise OgmError(f"ranges and angles must both have shape (n,), not {ranges.shape} and {angles.shape}.")
        directions, normalised, view = (_beams if len(angles) <= _MOST_BEAMS else _beams.__wrapped__)(angles.tobytes())
        range_max = checks.limit("range_max", range_max)
        range_min = checks.number("range_min", range_min, high=range_max)
        silent = ranges >= range_max
        echo = (ranges > 0) & (ranges >= range_min) & ~silent
        for name in PER_RETURN:
            if others.get(name) is not None:
                others[name] = _one_each(name, others[name], len(ranges))[echo]
        scan = cls((directions[echo] * ranges[echo]).view(_PAIR), pose, time, **others)
        scan.no_return = normalised[silent].view(_PAIR)
        if "field_of_view" not in others:
            scan.field_of_view = view
        scan.range_max = range_max  # No point lies beyond it, so none needs checking.
        scan.n_dropped = len(ranges) - len(scan.points) - len(scan.no_return)
        return scan

    def with_range_max(self, range_max: float) -> Scan:
        """Internal. The scan with a nominal `range_max`, which cuts off no return."""
        other = copy.copy(self)
        other.range_max = checks.limit("range_max", range_max)
        return other

    def world_points(self) -> NDArray[np.float64]:
        """The returns in the world frame, with the shape of `points`."""
        return self.known_pose().apply(self.points)

    def select(self, keep: ArrayLike) -> Scan:
        """The scan with only some of its returns: those where `keep`, (n,), is true, or at its indices."""
        part, keep = copy.copy(self), np.asarray(keep)
        for name in ("points", *PER_RETURN):
            if (values := getattr(self, name)) is not None:
                setattr(part, name, values[keep] if keep.size else values[:0])
        return part

    def filtered(
        self, *, max_speed: float | None = None, min_rcs: float | None = None, max_range: float | None = None
    ) -> Scan:
        """The scan without the returns that move faster (m/s), are weaker (dBsm) or lie further (metres).

        Examples
        --------
        >>> Scan([[5, 0], [9, 0]], radial_velocity=[0.1, -8.0]).filtered(max_speed=0.5).points
        array([[5., 0.]])
        """
        if max_speed is None and min_rcs is None and max_range is None:
            return self
        drop = np.zeros(len(self.points), dtype=np.bool_)
        if max_speed is not None:
            drop |= np.abs(self.required_values("radial_velocity", "max_speed")) > checks.limit("max_speed", max_speed)
        if min_rcs is not None:
            drop |= self.required_values("rcs", "min_rcs") < checks.number("min_rcs", min_rcs)
        if max_range is not None:
            drop |= np.hypot.reduce(self.points, axis=1) > checks.limit("max_range", max_range) * (1 + 1e-12)
        return self.select(~drop) if drop.any() else self

    def required_values(self, name: str, option: str) -> NDArray[np.float32]:
        """Internal. The attribute `name` of each return, or an error that says which `option` needs it."""
        if getattr(self, name) is None and len(self.points):
            if name == "radial_velocity" and self.raw_radial_velocity is not None:
                raise OgmError(
                    f"{option} needs each return's speed over ground, but the Doppler of {self.sensor!r} still holds "
                    "the sensor's own motion. Removing that takes poses: give them with --poses FILE."
                )
            raise OgmError(f"{option} needs each return's {name}, which the scans of {self.sensor!r} do not have.")
        return getattr(self, name) if len(self.points) else np.empty(0, np.float32)

    def __repr__(self) -> str:
        return f"<Scan of {len(self.points)} points, sensor={self.sensor!r}, time={self.time}, pose={self.pose}>"


@lru_cache(maxsize=8)
def _beams(content: bytes) -> tuple[NDArray[np.complex128], NDArray[np.complex128], tuple[float, float] | None]:
    """For the bytes of some angles: their directions as x + iy, the same as `no_return` holds them, and their span."""
    angles = np.frombuffer(content)
    if not np.isfinite(angles).all():
        raise OgmError(f"The angle of beam {np.argmin(np.isfinite(angles))} is not finite.")
    directions = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    low, high = float(angles.min(initial=np.inf)), float(angles.max(initial=-np.inf))
    exact, normalised = (each.view(np.complex128).ravel() for each in (directions, _directions(directions, 2)))
    return exact, normalised, (low, high) if low < high else None


def _checked(pose: Pose | None, name: str = "pose") -> Pose | None:
    if pose is not None and not isinstance(pose, Pose):
        raise OgmError(
            f"{name} must be a Pose or None, not a {type(pose).__name__}. Use Pose(x, y, yaw) or Pose.from_matrix(m)."
        )
    return pose


def _vectors(name: str, values: ArrayLike, width_if_empty: int) -> NDArray[np.float64]:
    """A copy that kernels can take: a driver may reuse its buffer, and in either byte order."""
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN raises the flag.
        vectors = np.array(values, dtype=np.float64, order="C")
    if vectors.shape == (0,):
        return vectors.reshape(0, width_if_empty)
    if vectors.ndim != 2 or vectors.shape[1] not in (2, 3):
        raise OgmError(f"{name} must have shape (n, 2) or (n, 3), not {vectors.shape}.")
    return vectors


def _usable(vectors: NDArray[np.float64]) -> NDArray[np.bool_]:
    with np.errstate(over="ignore", invalid="ignore"):
        size = np.abs(vectors) @ np.ones(vectors.shape[1])
    return (size > 0) & (size < np.inf)


def _beyond(points: NDArray[np.float64], limit: float) -> NDArray[np.bool_]:
    with np.errstate(over="ignore", invalid="ignore"):
        return np.einsum("ij,ij->i", points, points) > limit * limit


def _directions(values: ArrayLike | None, width: int) -> NDArray[np.float64]:
    if values is None:
        return np.empty((0, width))
    vectors = _vectors("no_return", values, width)
    if vectors.shape[1] != width or not _usable(vectors).all():
        raise OgmError(f"no_return must hold finite, non-zero directions with {width} columns, like points.")
    return vectors / np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None]


def _one_each(name: str, values: ArrayLike, n: int) -> NDArray[Any]:
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.asarray(values, dtype=np.uint8 if name == "material" else np.float32)
    if values.shape != (n,):
        raise OgmError(f"{name} must have shape ({n},), one value for each point or beam, not {values.shape}.")
    return values
