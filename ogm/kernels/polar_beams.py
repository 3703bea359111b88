"""Reading a polar array at the cells of another grid, with each row at its own angle and origin.

The plane is cut into wedges, counter-clockwise. `PolarBeams` is (edges, owners, beams, ranges):

- ``edges[k]`` is the line at which wedge k starts, as (x, y, cosine, sine). The first is repeated at the end.
- ``owners[k]`` is the row that covers wedge k, or -1.
- ``beams[row]`` is that row's centre line, in the same form.
- ``ranges`` is (inner edge of the first column, depth of a column).

Grids are given as in `ogm.kernels.resample`. Arrays are [channel, row, column].
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel

Axes = tuple[bool, float, float, float, float]
Floats = NDArray[np.float64]
PolarBeams = tuple[Floats, NDArray[np.int64], Floats, tuple[float, float]]
#: (x, y) goes to (a x + b y + c, d x + e y + f).
Affine = tuple[float, float, float, float, float, float]
Line = tuple[float, float, float, float]

_EPSILON = 1e-9
_SMALL = 0.05


@inlined
def _left_of(line: Line, x: float, y: float) -> float:
    return line[2] * (y - line[1]) - line[3] * (x - line[0])


@inlined
def _along(line: Line, x: float, y: float) -> float:
    return line[2] * (x - line[0]) + line[3] * (y - line[1])


@inlined
def _column(beam: Line, ranges: tuple[float, float], x: float, y: float) -> float:
    return (math.sqrt((x - beam[0]) ** 2 + (y - beam[1]) ** 2) - ranges[0]) * (1 / ranges[1]) + _EPSILON


@inlined
def _small_angle(t: float) -> float:
    """The arctangent's series, good to 1e-10 up to `_SMALL`."""
    return t * (1 - t * t * (1 / 3 - t * t * 0.2))


@inlined
def _angle(left: float, ahead: float) -> float:
    return _small_angle(left / ahead) if abs(left) < _SMALL * ahead else math.atan2(left, ahead)


@kernel
def _place_row(target: Axes, row: int, to_sensor: Affine, xs: Floats, ys: Floats) -> None:
    """The centres of one row of the target's cells, in the sensor's frame."""
    a, b, c, d, e, f = to_sensor
    across = target[1] + (row + 0.5) * target[2]
    cos, sin, shift = (math.cos(across), math.sin(across), 0.0) if target[0] else (1.0, 0.0, across)
    for j in range(len(xs)):
        along = target[3] + (j + 0.5) * target[4]
        x, y = along * cos, along * sin + shift
        xs[j], ys[j] = a * x + b * y + c, d * x + e * y + f


@kernel
def _locate(polar: PolarBeams, xs: Floats, ys: Floats, k: int, rows: NDArray[np.int64], columns: Floats) -> int:
    """The row, or -1, and the column of each point. Starts at wedge `k`, and returns that of the first point.

    Walking from one point's wedge to the next one's takes a step or none, which is quicker than an arctangent.
    """
    edges, owners, beams, ranges = polar
    n, j, n_steps, first = len(owners), 0, 0, k
    while j < len(xs):
        low = edges[k, 0], edges[k, 1], edges[k, 2], edges[k, 3]
        high = edges[k + 1, 0], edges[k + 1, 1], edges[k + 1, 2], edges[k + 1, 3]
        row = owners[k]
        beam = beams[row, 0], beams[row, 1], beams[row, 2], beams[row, 3]
        while j < len(xs):
            x, y = xs[np.uint64(j)], ys[np.uint64(j)]
            step = 1 if _left_of(high, x, y) >= -_EPSILON else n - 1 if _left_of(low, x, y) < -_EPSILON else 0
            if not step and _along(low, x, y) + _along(high, x, y) < 0:
                step = n // 3  # Where a moving sensor's edges cross, a wedge opens backwards.
            if step and n_steps < 2 * n:
                k, n_steps = k + step if k + step < n else k + step - n, n_steps + 1
                break
            rows[np.uint64(j)], columns[np.uint64(j)] = row, _column(beam, ranges, x, y)
            first, j, n_steps = first if j else k, j + 1, 0
    return first


@kernel
def gather(
    out: NDArray[Any],
    seen: NDArray[np.bool_],
    target: Axes,
    to_sensor: Affine,
    polar: PolarBeams,
    values: NDArray[Any],
    pool: bool,
) -> None:
    """Give each cell that the beams cover the value under its centre, or the largest on the beam's way through it."""
    beams, depth = polar[2], polar[3][1]
    n, n_ranges, wedge = out.shape[2], values.shape[2], 0
    xs, ys, columns, rows = np.empty(n), np.empty(n), np.empty(n), np.empty(n, dtype=np.int64)
    reach = np.full(len(beams), 0.5 * target[4] / depth)
    if not target[0]:
        cos = to_sensor[0] * beams[:, 2] + to_sensor[3] * beams[:, 3]
        reach /= np.sqrt(np.maximum(cos * cos, 1 - cos * cos))
    for i in range(out.shape[1]):
        _place_row(target, i, to_sensor, xs, ys)
        wedge = _locate(polar, xs, ys, wedge, rows, columns)
        for channel in range(len(values)):
            for j in range(n):
                row, at = np.uint64(rows[j]), columns[j]
                if rows[j] < 0 or not 0 <= at < n_ranges:
                    continue
                best = values[channel, row, np.uint64(at)]
                if pool:
                    column = np.uint64(max(at - reach[row] + 0.5 - 2 * _EPSILON, 0.0))
                    end = np.uint64(min(at + reach[row] + 0.5, n_ranges))
                    while column < end:
                        best, column = max(best, values[channel, row, column]), column + np.uint64(1)
                out[channel, i, j], seen[i, j] = best, True


@kernel
def _cells_on(line: Line, start: float, step: float, target: Axes, shape: tuple[int, int], cells: NDArray[Any]) -> None:
    """The flat index of the target's cell, or -1, under each of evenly spaced points on a line."""
    x0, y0, dx, dy = line
    per_row, per_column, heading = 1 / target[2], 1 / target[4], math.atan2(dy, dx)
    left, ahead = dx * y0 - dy * x0, dx * x0 + dy * y0
    for k in range(len(cells)):
        distance = start + k * step
        x, y = x0 + distance * dx, y0 + distance * dy
        if target[0]:
            x, y = math.sqrt(x * x + y * y), heading + _angle(left, ahead + distance)
            y -= math.tau * np.floor((y - target[1] + 1e-12) * (1 / math.tau))
        u, v = (y - target[1]) * per_row + _EPSILON, (x - target[3]) * per_column + _EPSILON
        inside = (u >= 0) & (u < shape[0]) & (v >= 0) & (v < shape[1])
        cells[k] = np.floor(u) * shape[1] + np.floor(v) if inside else -1.0


@kernel
def scatter(
    out: NDArray[Any],
    seen: NDArray[np.bool_],
    target: Axes,
    to_target: Affine,
    polar: PolarBeams,
    values: NDArray[Any],
    floor: float,
) -> None:
    """Raise each cell to the values above `floor` that lie in it on a beam's centre line."""
    _, _, beams, (inner, depth) = polar
    a, b, c, d, e, f = to_target
    n_steps = max(1, math.ceil(depth / target[4] - 1e-6))
    cells = np.empty(values.shape[2], dtype=np.int32)
    for channel in range(len(values)):
        flat, written = out[channel].reshape(-1), seen.reshape(-1).copy()
        for row in range(len(beams)):
            x, y, cos, sin = beams[row, 0], beams[row, 1], beams[row, 2], beams[row, 3]
            line = a * x + b * y + c, d * x + e * y + f, a * cos + b * sin, d * cos + e * sin
            beam = values[channel, row]
            for step in range(n_steps):
                _cells_on(line, inner + (step + 0.5) / n_steps * depth, depth, target, seen.shape, cells)
                for column in range(len(cells)):
                    if beam[column] > floor and cells[column] >= 0:
                        cell = np.uint64(cells[column])
                        if not written[cell]:
                            flat[cell], written[cell] = beam[column], True
                        flat[cell] = max(flat[cell], beam[column])


@inlined
def _between(at: float, n: int) -> tuple[Any, Any, float]:
    """The two columns whose centres lie round a position, and the second one's share."""
    at = min(max(at - 0.5, 0.0), n - 1.0)
    return np.uint64(at), np.uint64(np.ceil(at)), at - np.floor(at)


@kernel
def interpolate(
    out: NDArray[Any],
    target: Axes,
    to_sensor: Affine,
    polar: PolarBeams,
    values: NDArray[Any],
    neighbours: NDArray[np.int64],
) -> None:
    """Blend the two rows and two columns round each covered centre. `neighbours` holds each row's (right, left)."""
    beams, ranges = polar[2], polar[3]
    n, n_ranges, wedge = out.shape[2], values.shape[2], 0
    xs, ys, columns, rows = np.empty(n), np.empty(n), np.empty(n), np.empty(n, dtype=np.int64)
    for i in range(out.shape[1]):
        _place_row(target, i, to_sensor, xs, ys)
        wedge = _locate(polar, xs, ys, wedge, rows, columns)
        for j in range(n):
            if rows[j] < 0 or not 0 <= columns[j] < n_ranges:
                continue
            x, y, row = xs[j], ys[j], np.uint64(rows[j])
            beam = beams[row, 0], beams[row, 1], beams[row, 2], beams[row, 3]
            off = _angle(_left_of(beam, x, y), _along(beam, x, y))
            other = np.uint64(neighbours[row, int(off > 0)])
            beam = beams[other, 0], beams[other, 1], beams[other, 2], beams[other, 3]
            other_off = _angle(_left_of(beam, x, y), _along(beam, x, y))
            share = off / (off - other_off) if off * other_off < 0 else 0.0
            a, b, u = _between(columns[j], n_ranges)
            c, d, v = _between(_column(beam, ranges, x, y), n_ranges)
            for channel in range(len(values)):
                own = values[channel, row, a] * (1 - u) + values[channel, row, b] * u
                beside = values[channel, other, c] * (1 - v) + values[channel, other, d] * v
                out[channel, i, j] = own + share * (beside - own)


@kernel
def sample_marks(
    out: NDArray[np.uint8], target: Axes, affines: tuple[Affine, Affine], polar: PolarBeams, marks: NDArray[np.uint8]
) -> None:
    """What `gather` with pooling, and `scatter` of the marks above 1, make of the zeros of a Cartesian target.

    Marks seldom change along a beam. So the cells that a row has in one wedge are filled at once if they must be alike.
    """
    (edges, owners, beams, ranges), (a, b, c, d, e, f) = polar, affines[1]
    n, n_wedges, n_ranges, side = out.shape[1], len(owners), marks.shape[1], target[4]
    changes = _scatter_marks(out, target, affines[0], polar, marks)
    reach, first = np.empty(len(beams)), 0
    for each in range(len(beams)):
        cos = a * beams[each, 2] + d * beams[each, 3]
        reach[each] = 0.5 * side / ranges[1] / math.sqrt(max(cos * cos, 1 - cos * cos))
    step_x, step_y, per_bin = a * side, d * side, 1 / ranges[1]
    for i in range(out.shape[0]):
        across = target[1] + (i + 0.5) * target[2]
        x0, y0, j, k, n_steps, line = b * across + c, e * across + f, 0, first, 0, out[i]
        while j < n:
            along = target[3] + (j + 0.5) * side
            x, y, at = a * along + x0, d * along + y0, np.uint64(k)
            low = edges[at, 0], edges[at, 1], edges[at, 2], edges[at, 3]
            high = edges[k + 1, 0], edges[k + 1, 1], edges[k + 1, 2], edges[k + 1, 3]
            to_low, to_high = _left_of(low, x, y) + _EPSILON, -_EPSILON - _left_of(high, x, y)
            ahead = _along(low, x, y) + _along(high, x, y)
            step = 1 if to_high <= 0 else n_wedges - 1 if to_low < 0 else n_wedges // 3 if ahead < 0 else 0
            if step and n_steps < 2 * n_wedges:
                k, n_steps = k + step if k + step < n_wedges else k + step - n_wedges, n_steps + 1
                continue
            by_low = _steps_within(to_low, low[2] * step_y - low[3] * step_x, n - 1.0 - j)
            by_high = _steps_within(to_high, high[3] * step_x - high[2] * step_y, n - 1.0 - j)
            more = by_low if by_low < by_high else by_high
            more = _steps_within(ahead, (low[2] + high[2]) * step_x + (low[3] + high[3]) * step_y, more)
            start, count = j, 1 if step else int(more) + 1
            first, j, n_steps, row = first if j else k, j + count, 0, owners[at]
            if count > 1 and by_high == more < by_low:  # The walk's next step is known.
                k = k + 1 if k + 1 < n_wedges else 0
            elif count > 1 and by_low == more < by_high - 1:
                k = k - 1 if k else n_wedges - 1
            if row < 0:
                continue
            beam = beams[row, 0], beams[row, 1], beams[row, 2], beams[row, 3]
            end_x, end_y = x + (count - 1) * step_x, y + (count - 1) * step_y
            near = min(_along(beam, x, y), _along(beam, end_x, end_y))
            far = max((x - beam[0]) ** 2 + (y - beam[1]) ** 2, (end_x - beam[0]) ** 2 + (end_y - beam[1]) ** 2)
            near = (near - ranges[0]) * per_bin - reach[row] - 1
            far = (math.sqrt(far) - ranges[0]) * per_bin + reach[row] + 1
            if near >= n_ranges:
                continue
            if near >= 0 and far < n_ranges and changes[row, int(near) >> 3] == changes[row, (int(far) >> 3) + 1]:
                mark = marks[row, int(near)]
                if mark:
                    for cell in range(np.uint64(start), np.uint64(j)):
                        line[cell] = max(line[cell], mark)
                continue
            for m in range(count):
                column = _column(beam, ranges, x + m * step_x, y + m * step_y)
                if 0 <= column < n_ranges:
                    best = marks[row, np.uint64(column)]
                    inner = np.uint64(max(column - reach[row] + 0.5 - 2 * _EPSILON, 0.0))
                    outer = np.uint64(min(column + reach[row] + 0.5, n_ranges))
                    while inner < outer:
                        best, inner = max(best, marks[row, inner]), inner + np.uint64(1)
                    line[start + m] = max(line[start + m], best)


@kernel
def _steps_within(room: float, change: float, most: float) -> float:
    """How many times, up to `most`, `change` can surely be added to `room` before that is negative."""
    if room + change * most > 1e-6:
        return most
    return (1e-6 - room) * (1 / change) if change < 0 and room > 1e-6 else 0.0


@kernel
def _scatter_marks(
    out: NDArray[np.uint8], target: Axes, to_target: Affine, polar: PolarBeams, marks: NDArray[np.uint8]
) -> NDArray[np.int32]:
    """Put the marks above 1 into the cells on their beam's centre line. Counts the changes before every 8th bin."""
    (_, _, beams, (inner, depth)), (a, b, c, d, e, f) = polar, to_target
    changes = np.zeros((len(marks), marks.shape[1] // 8 + 2), np.int32)
    n_steps = max(1, math.ceil(depth / target[4] - 1e-6))
    for row in range(len(beams)):
        x, y, cos, sin = beams[row, 0], beams[row, 1], beams[row, 2], beams[row, 3]
        x, y, cos, sin = a * x + b * y + c, d * x + e * y + f, a * cos + b * sin, d * cos + e * sin
        beam, count, start = marks[row], 0, 0
        while start < len(beam):
            end, mark = np.uint64(start), beam[start]
            while end < len(beam) and beam[end] == mark:
                end += np.uint64(1)
            stop = int(np.int64(end))
            for k in range((start >> 3) + 1, (stop >> 3) + 1 if stop < len(beam) else changes.shape[1]):
                changes[row, k] = count
            for k in range(start * n_steps, stop * n_steps if mark > 1 else 0):
                distance = inner + (k + 0.5) / n_steps * depth
                u = (y + distance * sin - target[1]) * (1 / target[2]) + _EPSILON
                v = (x + distance * cos - target[3]) * (1 / target[4]) + _EPSILON
                if 0 <= u < out.shape[0] and 0 <= v < out.shape[1]:
                    out[int(u), int(v)] = max(out[int(u), int(v)], mark)
            count, start = count + 1, stop
    return changes
