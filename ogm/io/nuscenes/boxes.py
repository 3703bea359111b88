"""The labelled boxes of one nuScenes scene."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from ogm.core.annotations import Box
from ogm.core.pose import Pose

# Not movable_object: those are barriers and cones, which stay where they are put.
_MOVABLE = ("vehicle", "human", "animal")
#: Seconds a step. Labels further apart than this say too little about an object's speed.
_MAX_GAP = 1.5


class Boxes:
    """`rows` hold the sample's number, the instance, its category, its pose, and its length, width and height."""

    def __init__(self, sample_times: list[float], rows: list[tuple[Any, ...]]) -> None:
        rows = sorted(rows, key=lambda row: (row[1], row[0]))
        self._sample_times = np.array(sample_times)
        self._sample = np.array([row[0] for row in rows], dtype=np.intp)
        self._names, self._categories = [row[1] for row in rows], [row[2] for row in rows]
        placings = np.reshape([row[3] for row in rows], (-1, 7))
        self._centres, self._sizes = placings[:, :3], np.reshape([row[4] for row in rows], (-1, 3))
        self._angles = Rotation.from_quat(placings[:, [4, 5, 6, 3]]).as_euler("ZYX") if rows else np.empty((0, 3))
        self._velocities = _velocities(self._names, self._sample_times[self._sample], self._centres[:, :2])

    def at(self, sample: int, time: float) -> tuple[Box, ...]:
        """A sample's boxes, moved on to `time`: they are labelled at the lidar's, up to 40 ms from a radar's."""
        delay = time - self._sample_times[sample]
        return tuple(self._box(row, delay) for row in np.flatnonzero(self._sample == sample).tolist())

    def _box(self, row: int, delay: float) -> Box:
        (x, y, z), (yaw, pitch, roll) = self._centres[row].tolist(), self._angles[row].tolist()
        velocity = None if np.isnan(self._velocities[row, 0]) else tuple(self._velocities[row].tolist())
        if velocity:
            x, y = x + velocity[0] * delay, y + velocity[1] * delay
        return Box(
            Pose(x, y, yaw, z=z, roll=roll, pitch=pitch),
            tuple(self._sizes[row].tolist()),
            category=self._categories[row],
            movable=self._categories[row].startswith(_MOVABLE),
            velocity=velocity,
            name=self._names[row],
        )


def _velocities(names: list[str], times: NDArray[np.float64], xy: NDArray[np.float64]) -> NDArray[np.float64]:
    """From the labels before and after, or from one of them; NaN with neither. Rows go by name, then time."""
    linked = np.array(names[1:]) == np.array(names[:-1])
    before, after = np.arange(len(names)), np.arange(len(names))
    before[1:] -= linked
    after[:-1] += linked
    span = times[after] - times[before]
    return (xy[after] - xy[before]) / np.where((span > 0) & (span <= _MAX_GAP * (after - before)), span, np.nan)[
        :, None
    ]
