"""Point-to-line ICP in the plane.

A surfel is a row of x, y and a unit normal that faces the sensor; the normal is zero where the point is on no line.
Surfels are looked up in a hash of square cells: `heads` has each cell's first surfel, and `links` each surfel's next.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel

Doubles = NDArray[np.float64]
Ints = NDArray[np.int32]

_CELL = 0.3
_N_HEADS = 1 << 14
# Surfels pair only if the cosine between their normals is above this: the two faces of a wall are not one surface.
_ALIKE = 0.5


@kernel
def _line_through(points: Doubles, first: int, last: int) -> tuple[float, float, float, float]:
    """The unit normal of the best line through some points, and their variances across and along it."""
    n, sx, sy, sxx, sxy, syy = last - first + 1, 0.0, 0.0, 0.0, 0.0, 0.0
    for j in range(first, last + 1):
        x, y = points[j, 0] - points[first, 0], points[j, 1] - points[first, 1]
        sx, sy, sxx, sxy, syy = sx + x / n, sy + y / n, sxx + x * x / n, sxy + x * y / n, syy + y * y / n
    sxx, sxy, syy = sxx - sx * sx, sxy - sx * sy, syy - sy * sy
    along, half_gap = math.atan2(2 * sxy, sxx - syy) / 2, math.hypot((sxx - syy) / 2, sxy)
    return -math.sin(along), math.cos(along), (sxx + syy) / 2 - half_gap, (sxx + syy) / 2 + half_gap


@inlined
def _apart(points: Doubles, i: int, j: int) -> float:
    return math.sqrt((points[i, 0] - points[j, 0]) ** 2 + (points[i, 1] - points[j, 1]) ** 2)


@kernel
def _normal(points: Doubles, i: int) -> tuple[float, float]:
    """The normal of the line that a return lies on, with either sign, or zero."""
    radius, first, last = 0.15 + 0.02 * math.hypot(points[i, 0], points[i, 1]), i, i
    while first > 0 and _apart(points, first - 1, i) < radius:
        first -= 1
    while last < len(points) - 1 and _apart(points, last + 1, i) < radius:
        last += 1
    if last - first >= 2:
        nx, ny, across, along = _line_through(points, first, last)
        return (nx, ny) if across < 0.1 * along else (0.0, 0.0)
    # A wall seen at a grazing angle has returns far apart. Taken for posts, they would seem to travel with the sensor.
    for first in (i - 1, i - 2, i):
        if 0 <= first < len(points) - 2:
            nx, ny, across, along = _line_through(points, first, first + 2)
            shortest = min(_apart(points, first, first + 1), _apart(points, first + 1, first + 2))
            if across < 0.015**2 and shortest**2 > 0.3 * along:
                return nx, ny
    return 0.0, 0.0


@kernel
def surfels_of(points: Doubles, spacing: float) -> Doubles:
    """The surfels of a scan's returns, which are in the order of their bearings, at least `spacing` apart."""
    surfels, n, latest = np.zeros((len(points), 4)), 0, 0
    for i in range(len(points)):
        if i == 0 or _apart(points, i, latest) >= spacing:
            x, y = points[i, 0], points[i, 1]
            nx, ny = _normal(points, i)
            sign = -1.0 if nx * x + ny * y > 0 else 1.0
            surfels[n, 0], surfels[n, 1], surfels[n, 2], surfels[n, 3] = x, y, sign * nx, sign * ny
            n, latest = n + 1, i
    return surfels[:n]


@kernel
def moved(surfels: Doubles, pose: Doubles) -> Doubles:
    """Surfels in the parent of the frame that lies at `pose`: x, y and yaw."""
    out, cos, sin = np.empty((len(surfels), 4)), math.cos(pose[2]), math.sin(pose[2])
    for i in range(len(surfels)):
        x, y, nx, ny = surfels[i, 0], surfels[i, 1], surfels[i, 2], surfels[i, 3]
        out[i, 0], out[i, 1] = cos * x - sin * y + pose[0], sin * x + cos * y + pose[1]
        out[i, 2], out[i, 3] = cos * nx - sin * ny, sin * nx + cos * ny
    return out


@inlined
def _slot(column: int, row: int) -> int:
    return (column * 7919 + row) & (_N_HEADS - 1)


@kernel
def _nearest(x: float, y: float, nx: float, ny: float, reach: float, surfels: Doubles, heads: Ints, links: Ints) -> int:
    """The nearest surfel within `reach` that may be of the same surface, or -1."""
    best, least = -1, reach * reach
    for column in range(math.floor((x - reach) / _CELL), math.floor((x + reach) / _CELL) + 1):
        for row in range(math.floor((y - reach) / _CELL), math.floor((y + reach) / _CELL) + 1):
            j = heads[_slot(column, row)]
            while j >= 0:
                squared = (surfels[j, 0] - x) ** 2 + (surfels[j, 1] - y) ** 2
                if squared < least:
                    cosine = surfels[j, 2] * nx + surfels[j, 3] * ny
                    if cosine > _ALIKE or cosine == 0:
                        best, least = j, squared
                j = links[j]
    return best


@kernel
def merged(given: Doubles, radius: float) -> tuple[Doubles, Ints, Ints]:
    """Surfels within `radius` of each other averaged into one, with their `heads` and `links`."""
    surfels, counts, n = np.zeros((len(given), 4)), np.zeros(len(given)), 0
    heads, links = np.full(_N_HEADS, -1, np.int32), np.empty(len(given), np.int32)
    for i in range(len(given)):
        j = _nearest(given[i, 0], given[i, 1], given[i, 2], given[i, 3], radius, surfels, heads, links)
        if j < 0:
            j, n, slot = n, n + 1, _slot(math.floor(given[i, 0] / _CELL), math.floor(given[i, 1] / _CELL))
            links[j], heads[slot] = heads[slot], j
        counts[j] += 1
        for axis in range(4):
            surfels[j, axis] += (given[i, axis] - surfels[j, axis]) / counts[j]
    for j in range(n):
        length = math.hypot(surfels[j, 2], surfels[j, 3])
        scale = 1 / length if length > 0.3 else 0.0  # Most views of it saw no line.
        surfels[j, 2], surfels[j, 3] = scale * surfels[j, 2], scale * surfels[j, 3]
    return surfels[:n], heads, links


@inlined
def _add_residual(system: Doubles, weight: float, nx: float, ny: float, lever: float, residual: float) -> None:
    row = (nx, ny, lever, residual)
    for a in range(3):
        for b in range(4):
            system[a, b] += weight * row[a] * row[b]


@kernel
def _solved(system: Doubles) -> Doubles:
    """The solution of a positive definite system, whose last column is the right-hand side. It is overwritten."""
    for a in range(3):
        for other in range(3):
            factor = system[other, a] / system[a, a] if other != a else 0.0
            for b in range(4):
                system[other, b] -= factor * system[a, b]
    return np.array([system[0, 3] / system[0, 0], system[1, 3] / system[1, 1], system[2, 3] / system[2, 2]])


@kernel
def align(scan: Doubles, target: Any, start: Doubles, stiffness: Doubles, widths: Doubles) -> Any:
    """The x, y and yaw at which the surfels `scan` fit `target`, which is from `merged`.

    The pose is pulled to `start` with `stiffness`, (3,), counted in returns. The robust kernel takes each of `widths`
    in turn. Also returns the Hessian, without that pull, and for each surfel its weight and the normal of its partner,
    (n, 3); both in the target's axes.
    """
    surfels, heads, links = target
    pose, hessian, pairs = start.copy(), np.zeros((3, 3)), np.zeros((len(scan), 3))
    for width in widths:
        last = width == widths[-1]
        for _ in range(8 if last else 4):
            system, cos, sin = np.zeros((3, 4)), math.cos(pose[2]), math.sin(pose[2])
            for i in range(len(scan)):
                x, y = cos * scan[i, 0] - sin * scan[i, 1], sin * scan[i, 0] + cos * scan[i, 1]
                nx, ny = cos * scan[i, 2] - sin * scan[i, 3], sin * scan[i, 2] + cos * scan[i, 3]
                reach = max(2 * width, min(0.15 + 0.015 * (abs(x) + abs(y)), 0.6))  # Far returns are sparse.
                j = _nearest(x + pose[0], y + pose[1], nx, ny, reach, surfels, heads, links)
                pairs[i, 0] = 0.0
                if j < 0:
                    continue
                dx, dy = surfels[j, 0] - x - pose[0], surfels[j, 1] - y - pose[1]
                if surfels[j, 2] or surfels[j, 3]:
                    nx, ny = surfels[j, 2], surfels[j, 3]
                if nx or ny:
                    residual = nx * dx + ny * dy
                    weight = 1 / (1 + (residual / width) ** 2) ** 2
                    _add_residual(system, weight, nx, ny, ny * x - nx * y, residual)
                else:  # A post, a leg or a bush: point to point, with less trust.
                    weight = 1 / (1 + (dx * dx + dy * dy) / (2 * width**2)) ** 2
                    _add_residual(system, 0.2 * weight, 1.0, 0.0, -y, dx)
                    _add_residual(system, 0.2 * weight, 0.0, 1.0, x, dy)
                pairs[i, 0], pairs[i, 1], pairs[i, 2] = weight, nx, ny
            for a in range(3):
                for b in range(3):
                    hessian[a, b] = system[a, b]
                system[a, a] += stiffness[a]
                system[a, 3] += stiffness[a] * (start[a] - pose[a])
            step = _solved(system)
            for a in range(3):
                pose[a] += step[a]
            if math.hypot(step[0], step[1]) + 5 * abs(step[2]) < (0.01 if last else 0.1) * width:
                break
    return pose, hessian, pairs


@kernel
def support(pairs: Doubles) -> tuple[float, float, float, float]:
    """Of the pairs from `align`: their weight, the direction that they fix least, and how many of them fix it.

    The count ignores normals that are nearly across that direction, since noise alone tilts them that much.
    """
    total, xx, xy, yy = 0.0, 0.0, 0.0, 0.0
    for i in range(len(pairs)):
        weight, nx, ny = pairs[i, 0], pairs[i, 1], pairs[i, 2]
        total, xx, xy, yy = total + weight, xx + weight * nx * nx, xy + weight * nx * ny, yy + weight * ny * ny
    firmest = math.atan2(2 * xy, xx - yy) / 2
    dx, dy, count = -math.sin(firmest), math.cos(firmest), 0.0
    for i in range(len(pairs)):
        weight, nx, ny = pairs[i, 0], pairs[i, 1], pairs[i, 2]
        count += weight * (abs(nx * dx + ny * dy) > 0.5) if nx or ny else 0.5 * weight
    return total, dx, dy, count
