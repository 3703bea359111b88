"""A scene over time, and the exact truth about it."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ogm.core import checks
from ogm.core.annotations import Annotations, Box
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.grid import AnyGrid
from ogm.core.pose import IDENTITY, Pose
from ogm.kernels import solids as s
from ogm.sim import geometry
from ogm.sim.body import Body, placed, route_of, solids_of
from ogm.sim.kinds import KINDS
from ogm.sim.route import Route

if TYPE_CHECKING:
    from shapely import Geometry

#: Slower than this (m/s), a body counts as standing.
STANDING_SPEED = 0.1
#: Boxes are listed, and open ground counts as drivable, this far (metres) from the vehicle.
HORIZON = 150.0


class World:
    """Bodies on a flat road surface at z = 0, and the way that the vehicle with the sensors takes among them.

    Parameters
    ----------
    bodies : iterable of Body
    ego : Route or Pose
        The vehicle's frame, on the ground; a `Pose` if it stands. Sensors do not see the vehicle itself.

    Examples
    --------
    >>> from ogm import Grid
    >>> world = World([Body.between("wall", (3.5, -5), (3.5, 5)), Body("pedestrian", 1.5, -1.5, velocity=(0, 1))])
    >>> world.truth(Grid(x=(0, 5), y=(0, 1), resolution=1), time=2.0)
    array([[0, 3, 0, 1, 0]], dtype=uint8)
    """

    def __init__(self, bodies: Iterable[Body] = (), *, ego: Route | Pose = IDENTITY) -> None:
        self.bodies = tuple(bodies)
        if not all(isinstance(body, Body) for body in self.bodies) or not isinstance(ego, Route | Pose):
            raise OgmError("A world takes a list of Body, and as ego a Route or a Pose.")
        self.ego = Route([0, 1], [(ego.x, ego.y)] * 2, ego.yaw) if isinstance(ego, Pose) else ego
        routes = {number: route for number, body in enumerate(self.bodies) if (route := route_of(body))}
        self._movers = np.array(list(routes), dtype=np.intp)
        self._starts = np.array([(body.x, body.y, body.yaw or 0.0) for body in self.bodies]).reshape(-1, 3)
        self._movable = np.array([KINDS[body.kind].movable for body in self.bodies], dtype=bool)
        self._movable[self._movers] = True

        # All routes share one table of times, with the vehicle last, so that one step places everything.
        everyone = [*routes.values(), self.ego]
        self._times = np.unique(np.concatenate([route.times for route in everyone]))
        self._poses = np.stack([route.at(self._times) for route in everyone], axis=1)

        solids = solids_of(self.bodies)
        owners = solids[:, s.BODY].astype(np.intp)
        moves = np.isin(owners, self._movers)
        self._standing = placed(solids[~moves], self._starts[owners[~moves]])
        self._moving, self._moved_by = solids[moves], np.searchsorted(self._movers, owners[moves])

    def truth(
        self,
        grid: AnyGrid,
        time: float = 0.0,
        *,
        pose: Pose = IDENTITY,
        dynamic: str = "moving",
        drivable: bool = False,
        occlusion: bool = False,
    ) -> NDArray[np.uint8]:
        """Exact labels. A cell is taken if any of it lies under something between 0.3 and 2.5 m above the road.

        Parameters
        ----------
        grid : Grid or PolarGrid
        time : float
            Seconds.
        pose : Pose
            The grid's frame in the world; it is levelled. By default the grid lies in the world frame.
        dynamic : {"moving", "movable"}
            Whether ``DYNAMIC`` is what moves at `time`, or whatever can move, parked cars too.
        drivable : bool
            Whether only the road is ``FREE``, so that pavements and grass are ``OCCUPIED``.
        occlusion : bool
            Whether cells with no line of sight to the origin of `pose` are ``UNKNOWN``, the insides of things too.
            What stays ``FREE`` is the open space.

        Returns
        -------
        uint8 array of `Cell`, of shape ``grid.shape``
        """
        checks.choice("dynamic", dynamic, ("moving", "movable"))
        solids = self._obstacles(grid, time, pose, low=drivable)
        is_dynamic = self.is_movable(solids) if dynamic == "movable" else _speeds(solids) > STANDING_SPEED
        order = np.argsort(is_dynamic, kind="stable")
        labels = np.append(np.where(is_dynamic[order], Cell.DYNAMIC, Cell.OCCUPIED), Cell.FREE).astype(np.uint8)
        labels = labels[geometry.cover(solids[order], grid)]
        if occlusion:
            labels[~geometry.in_sight(solids, grid, labels == Cell.FREE)] = Cell.UNKNOWN
        return labels

    def velocity(self, grid: AnyGrid, time: float = 0.0, *, pose: Pose = IDENTITY) -> NDArray[np.float32]:
        """The velocity of what is in each cell, ``(*grid.shape, 2)``, in m/s along the world's axes; else zero.

        The arguments are those of `truth`.
        """
        solids = self._obstacles(grid, time, pose, low=False)
        solids = solids[(_speeds(solids) > 0) | (solids[:, s.YAW_RATE] != 0)]
        cover = geometry.cover(solids, grid)
        taken = np.nonzero(cover >= 0)
        solids = solids[cover[taken]]
        arms = (grid.centre_of(np.stack(taken, axis=-1)) - solids[:, : s.Y + 1]) @ pose.levelled().matrix[:2, :2].T
        velocity = np.zeros((*grid.shape, 2), dtype=np.float32)
        velocity[taken] = geometry.velocity_at(solids, arms)
        return velocity

    def boxes(self, time: float = 0.0) -> tuple[Box, ...]:
        """The boxes of all that can move and is within 150 m of the vehicle at `time`, in the world frame."""
        moved, speeds = self._state(time)
        poses, rates = self._starts.copy(), np.zeros_like(self._starts)
        poses[self._movers], rates[self._movers] = moved[:-1], speeds[:-1]
        near = np.hypot(*(poses[:, :2] - moved[-1, :2]).T) < HORIZON
        boxes = []
        for number in np.flatnonzero(self._movable & near).tolist():
            body, (x, y, yaw), (vx, vy, _) = self.bodies[number], poses[number].tolist(), rates[number].tolist()
            centre, name = Pose(x, y, yaw, z=body.dimensions[2] / 2), body.name or f"{body.kind}-{number}"
            boxes.append(Box(centre, body.dimensions, category=body.kind, velocity=(vx, vy), name=name))
        return tuple(boxes)

    @cached_property
    def drivable_area(self) -> Geometry:
        """The road as a Shapely geometry: all ground with nothing fixed on it, to 150 m round the vehicle's route."""
        import shapely

        fixed = self._standing[~self.is_movable(self._standing) & geometry.is_obstacle(self._standing, low=True)]
        xy = np.concatenate([self.ego.poses[:, :2], self._starts[:, :2]])
        ground = shapely.box(*(xy.min(axis=0) - HORIZON), *(xy.max(axis=0) + HORIZON))
        return ground.difference(geometry.outline(fixed))

    def solids(self, time: float, around: Pose, reach: float) -> NDArray[np.float64]:
        """For sensors: the table of boxes and cylinders (see `ogm.kernels.solids`) within `reach` of a place."""
        poses, rates = (values[self._moved_by] for values in self._state(time))
        moving = placed(self._moving, poses)
        moving[:, s.VX : s.YAW_RATE + 1] = rates
        moving[:, s.VX : s.VY + 1] = geometry.velocity_at(moving, moving[:, : s.Y + 1] - poses[:, :2])
        near = [geometry.within(part, around.x, around.y, reach) for part in (self._standing, moving)]
        return geometry.nearest_first(np.concatenate(near), around.x, around.y)

    def is_movable(self, solids: NDArray[np.float64]) -> NDArray[np.bool_]:
        """For sensors: which rows of `solids` belong to a body that can move."""
        return self._movable[solids[:, s.BODY].astype(np.intp)]

    def mounted(self, mounting: Pose, time: float) -> tuple[Pose, NDArray[np.float64]]:
        """For sensors: the pose of a mounting, and its (velocity x, velocity y, yaw rate) on the world's axes."""
        poses, rates = self._state(time)
        (x, y, yaw), (vx, vy, turn) = poses[-1].tolist(), rates[-1].tolist()
        pose = Pose(x, y, yaw) @ mounting
        return pose, np.array([vx - turn * (pose.y - y), vy + turn * (pose.x - x), turn])

    def _state(self, time: float) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The (x, y, yaw) of each mover and the vehicle, and how fast they change."""
        leg = self._times[1:-1].searchsorted(checks.number("time", time), side="right")
        rates = (self._poses[leg + 1] - self._poses[leg]) / (self._times[leg + 1] - self._times[leg])
        return self._poses[leg] + rates * (time - self._times[leg]), rates

    def _obstacles(self, grid: AnyGrid, time: float, pose: Pose, *, low: bool) -> NDArray[np.float64]:
        """The obstacles that may reach into the grid, placed in its frame. Velocities keep the world's axes."""
        if not isinstance(grid, AnyGrid) or not isinstance(pose, Pose):
            raise OgmError(f"The truth needs a Grid or a PolarGrid, and a Pose; not {grid!r} and {pose!r}.")
        solids = self.solids(time, pose, geometry.reach_of(grid))
        back = pose.levelled().inverse()
        return placed(solids[geometry.is_obstacle(solids, low=low)], np.array([back.x, back.y, back.yaw]))

    def __repr__(self) -> str:
        content = b"".join(part.tobytes() for part in (self._standing, self._moving, self._times, self._poses))
        return f"<World {hashlib.sha256(content).hexdigest()[:8]}: {len(self.bodies)} bodies, {len(self._movers)} move>"


def _speeds(solids: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.hypot(solids[:, s.VX], solids[:, s.VY])


class LazyAnnotations(Annotations):
    """A world's annotations, worked out when first read: they cost more than a scan, and few callers want them."""

    _world: World
    _time: float

    @classmethod
    def of(cls, world: World, time: float) -> Annotations:
        annotations = cls.__new__(cls)
        vars(annotations).update(_world=world, _time=time)
        return annotations

    @cached_property
    def boxes(self) -> tuple[Box, ...]:  # type: ignore[override]
        return self._world.boxes(self._time)

    @cached_property
    def drivable_area(self) -> Geometry:  # type: ignore[override]
        return self._world.drivable_area

    def __reduce__(self) -> tuple[Any, ...]:
        return Annotations, (), {"boxes": self.boxes, "drivable_area": self.drivable_area}
