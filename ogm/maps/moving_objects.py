"""Boxes round the dynamic cells of a map."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from shapely import Polygon

# Cells move alike if their velocities differ by less than this many m/s plus this share of the speed.
_ALIKE = (1.0, 0.15)


@dataclass(frozen=True)
class MovingObject:
    """One moving thing, in the world frame.

    Attributes
    ----------
    box : shapely.Polygon
        The smallest rectangle along `velocity` that holds the thing's cells. Sides never seen are not guessed.
    velocity, velocity_std : (float, float)
        The mean velocity of its cells and the spread within them, in m/s.
    n_cells : int

    Examples
    --------
    >>> from shapely import box
    >>> MovingObject(box(0, 0, 4, 2), (8.0, 0.0), (0.3, 0.2), n_cells=40).box.area
    8.0
    """

    box: Polygon
    velocity: tuple[float, float]
    velocity_std: tuple[float, float]
    n_cells: int


def find_objects(
    centres: NDArray[np.float64], moments: NDArray[np.float64], resolution: float, min_cells: int, max_gap: float
) -> list[MovingObject]:
    """Group cells, given by (n, 2) centres and the (n, 5) moments of their velocities."""
    if not len(centres):
        return []
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components
    from scipy.spatial import KDTree

    a, b = KDTree(centres).query_pairs(max(max_gap, 1.5 * resolution), output_type="ndarray").T
    velocity = moments[:, 0] + 1j * moments[:, 1]
    alike = abs(velocity[a] - velocity[b]) < _ALIKE[0] + _ALIKE[1] * abs(velocity[a] + velocity[b]) / 2
    links = coo_array((np.ones(alike.sum(), bool), (a[alike], b[alike])), shape=(len(centres),) * 2)
    groups = connected_components(links, directed=False)[1]
    sizes = np.bincount(groups)
    members = (groups == group for group in np.argsort(-sizes, kind="stable") if sizes[group] >= min_cells)
    return [_boxed(centres[own], moments[own], resolution) for own in members]


def _boxed(centres: NDArray[np.float64], moments: NDArray[np.float64], resolution: float) -> MovingObject:
    from shapely import Polygon

    vx, vy, xx, _, yy = moments.mean(axis=0).tolist()
    heading = np.exp(1j * np.arctan2(vy, vx))
    local = ((centres - centres[0]) @ (1, 1j)) / heading
    half = resolution / 2 * (abs(heading.real) + abs(heading.imag))
    (back, front), (right, left) = ((axis.min() - half, axis.max() + half) for axis in (local.real, local.imag))
    corners = np.array([front + 1j * left, back + 1j * left, back + 1j * right, front + 1j * right]) * heading
    box = Polygon(centres[0] + np.stack([corners.real, corners.imag], axis=1))
    return MovingObject(box, (vx, vy), (xx**0.5, yy**0.5), len(centres))
