"""A sensor's recent measurements, and matching the segments of a new one against them."""

import math
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from ogm.core.sensors import is_radar
from ogm.core.threads import Workers
from ogm.fusion.dynamic.motion import Segments, Settings
from ogm.fusion.dynamic.observation import Observation
from ogm.kernels import matching, range_image, segments
from ogm.maps.dynamic_state import N_BEARINGS, Frame

#: Named values, one for each segment.
Features = dict[str, NDArray[np.float64]]

# A sensor's frames: how many are kept, and in seconds the least time between two and the greatest age.
_N_FRAMES, _SPACING, _MAX_AGE = 8, 0.075, 1.6
# A velocity that differs from the particles' by this many m/s after 0.1 s needs a clearly better fit.
_LARGE_CHANGE = 1.5


class History:
    """A measurement, `now`, and the same sensor's earlier ones, `past`, newest first."""

    def __init__(self, seen: Observation, frames: tuple[Frame, ...]) -> None:
        self._seen, self.now, self._returns = seen, _frame_of(seen), np.empty((0, 0, 3), np.float32)
        # A radar's beams pass through things, and a 2-D laser's free cells already tell all.
        if not is_radar(seen.scan) and seen.scan.points[:, 2:].any():
            points, pose = np.ascontiguousarray(seen.scan.points, np.float64), seen.scan.pose.matrix
            grid = *self.now.viewpoint, seen.resolution
            ranges, self._returns = range_image.project(points, pose[:3, :3].copy(), grid, seen.slots, len(seen.hits))
            self.now = self.now._replace(ranges=ranges, height=float(pose[2, 3]))
        self._recent = [frame for frame in frames if seen.time - frame.time < _MAX_AGE]
        self._own = [frame for frame in self._recent if frame.sensor == seen.sensor][:_N_FRAMES]
        self.past = [frame for frame in self._own if seen.time - frame.time > 1e-3]
        # For each past frame: its age, the cells by which the grid has moved since, and the sensor's way in metres.
        now, past, size = self.now, self.past, seen.resolution
        self.ages = np.array([now.time - old.time for old in past])
        self._shifts = np.subtract(now.corner, np.reshape([old.corner for old in past], (-1, 2)))
        self._viewpoints = np.reshape([old.viewpoint for old in past], (-1, 2))
        climbs = [(now.height or 0.0) - (old.height or 0.0) for old in past]
        self._ways = np.column_stack([(self._shifts + now.viewpoint - self._viewpoints) * size, climbs])

    def kept(self, centroids: NDArray[np.float64]) -> tuple[Frame, ...]:
        """The frames of all sensors to keep, given the (x, y, size) of this one's segments that may move."""
        own = self._own
        if not own or self.now.time - own[0].time >= _SPACING:
            own = [self.now._replace(segments=centroids), *own[: _N_FRAMES - 1]]
        return (*own, *(frame for frame in self._recent if frame.sensor != self.now.sensor))

    def sensor_velocity(self) -> NDArray[np.float64]:
        """The sensor's mean velocity since the oldest frame."""
        return np.asarray(self._ways[-1, :2] / self.ages[-1])

    def match(
        self, groups: Segments, particles: tuple[NDArray[np.float64], ...], static_fit: float, settings: Settings
    ) -> tuple[NDArray[np.float64], Features]:
        """Each segment's (vx, vy, xx, xy, yy) and features, in metres. Above `static_fit` in place, it stands."""
        now, past, size = self.now, self.past, self._seen.resolution
        # Always as many fields, or the kernel would be compiled for each number.
        fields = tuple(past[min(k, len(past) - 1)].field for k in range(_N_FRAMES))
        places = np.column_stack([self.ages, self._shifts, self._viewpoints - 0.5])
        earlier = [
            np.column_stack([old.segments - (x, y, 0), np.full(len(old.segments), age)])
            for old, (age, x, y, _, _) in zip(past[:3], places.tolist(), strict=False)
        ]
        then = fields, places, np.array([old.horizon for old in past])
        present = now.field, (now.viewpoint[0] - 0.5, now.viewpoint[1] - 0.5), now.horizon
        hints = particles[0] / (size, size, 1), particles[1] / size, np.concatenate(earlier)
        limits = _LARGE_CHANGE * max(places[0][0] / 0.1, 1) ** 0.5 / size, settings.max_speed / size, static_fit
        xy, velocities = self._seen.xy[groups.members], np.zeros((len(groups), 5))
        found = np.zeros((len(groups), len(matching.FEATURES)))

        def work(start: int, stop: int) -> None:
            matching.match(xy, groups.bounds, (start, stop), hints, limits, then, present, velocities, found)

        settings.workers.start_parts(len(groups), 4, work)()
        features = dict(zip(matching.FEATURES, found.T, strict=True))
        features["width"], features["length"] = features["width"] * size, features["length"] * size
        return velocities * (size, size, size**2, size**2, size**2), features

    @property
    def has_beams(self) -> bool:
        """Whether the measurements are a 3-D lidar's, so that `follow_beams` can be asked."""
        return all(frame.ranges is not None for frame in (self.now, *self.past))

    def follow_beams(
        self,
        groups: Segments,
        chosen: NDArray[np.bool_],
        workers: Workers,
        velocities: NDArray[np.float64] | None = None,
    ) -> Features:
        """The `range_image.FEATURES` of the `chosen` segments. With no `velocities`, only in the oldest frame."""
        frames = slice(-1 if velocities is None else 0, None)
        now, past = self.now, self.past[frames]
        images = tuple(past[min(k, len(past) - 1)].ranges for k in range(_N_FRAMES))
        places = np.column_stack([self.ages[frames], self._ways[frames]])
        # Other things climb the slope that the sensor has climbed. A short way says little about it.
        way, climb = places[-1, 1:3], places[-1, 3]
        planar = np.zeros((len(groups), 2)) if velocities is None else velocities[:, :2]
        spatial = np.column_stack([planar, planar @ way * (climb / (way @ way + 4))])
        shares = np.zeros((len(groups), len(range_image.FEATURES)))
        numbers = np.flatnonzero(chosen)

        def work(start: int, stop: int) -> None:
            part = groups.members, groups.bounds, numbers[start:stop]
            range_image.compare(self._returns, part, spatial, cast(Any, now.ranges), (images, places), shares)

        workers.start_parts(len(numbers), 6, work)()
        return dict(zip(range_image.FEATURES, shares.T, strict=True))


def _frame_of(seen: Observation) -> Frame:
    """The measurement as a likelihood field: positive round its hits, negative in its free cells."""
    cell = min(max(0.2 / seen.resolution, 1.0), 8.0)  # Finer cells do not make a sensor sharper.
    steps = np.arange(-math.floor(2 * cell), math.floor(2 * cell) + 1) / cell
    stencil = np.interp(np.hypot(*np.meshgrid(steps, steps)), (0, 1, 1.5, 2.01), (1, 0.75, 0.5, 0.1), right=0)
    blank = (seen.table[:, 0] > seen.table[:, 1] + np.float32(0.05)) * np.int8(matching.FREE)
    field = segments.paint_field(seen.codes, blank, seen.hits, (stencil * matching.HIT).astype(np.int8))
    (x, y), horizon = seen.viewpoint.tolist(), segments.horizon_of(seen.rays, N_BEARINGS)
    return Frame(seen.sensor, seen.time, seen.corner, (x, y), field, horizon, np.empty((0, 3)))
