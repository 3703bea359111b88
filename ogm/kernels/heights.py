"""What a map remembers of heights, and which of a scan's rays may therefore clear a cell.

A cell has the `elevation` of its ground in the world, and above that the `top` of its obstacle and the `clearance`
under it, if rays have passed there. Where the elevation is unknown, both count from z = 0. In a cell with no obstacle,
the clearance says what is known of the ground instead: `BARE` or `DROP`.
"""

import math
from typing import Any

import numpy as np

from ogm.kernels.jit import inlined, kernel
from ogm.kernels.layout import BLOCK, BY_COLUMN, BY_ROW, EDGE_TOLERANCE, HITS, NO_HEIGHT, TILE
from ogm.kernels.sectors import EDGE_TO, HIDDEN_TO, RING_SCALE, RINGS, azimuth_of
from ogm.kernels.sighting import SLICE, THIN, THROUGH, sighting

#: A return has come from the ground; the cell lies on the edge of a drop or is hidden behind one.
BARE, DROP = 0.0, -1.0

_GROUND, _OBSTACLE = 0, 1
_NOWHERE = 2**30
_SIDE = TILE // BLOCK
_ON_GROUND = 0.1  # A higher return may be the foot of an obstacle.
_SKIM = 0.1  # A ray must pass so far under an obstacle's top, which is known no better.
_LOW = 1.0  # Lower obstacles can hide between two rings of ground returns.
_OVERHANG = 0.4  # Under a lower return there is no room to tell.


@kernel
def returns_by_tile(
    points: Any, kinds: Any, heights: Any, pose: Any, lattice: tuple[float, float, float], keys: Any
) -> tuple[Any, Any, Any, Any]:
    """The returns from obstacles and bare ground in the tiles `keys`, (n, 2).

    The result is where each tile's returns start, and for each return its cell in the tile, its z in the world and
    its number in `points`.
    """
    x, y = (pose[0, 3] - lattice[0]) / lattice[2], (pose[1, 3] - lattice[1]) / lattice[2]
    xx, xy, xz = pose[0, 0] / lattice[2], pose[0, 1] / lattice[2], pose[0, 2] / lattice[2]
    yx, yy, yz = pose[1, 0] / lattice[2], pose[1, 1] / lattice[2], pose[1, 2] / lattice[2]
    numbers = dict()  # noqa: C408 (Numba cannot type an empty literal)
    for k in range(len(keys)):
        numbers[keys[k, 0], keys[k, 1]] = k
    found, starts = np.empty((len(points), 3), np.int32), np.zeros(len(keys) + 1, np.int64)
    rows, columns, flat = np.empty(len(points), np.int32), np.empty(len(points), np.int32), points.reshape(points.size)
    first_row, first_column = (keys[0, 0] * TILE, keys[0, 1] * TILE) if len(keys) else (0, 0)
    for i in range(len(points)):  # On its own, this loop is vectorised.
        a, b, c = flat[3 * i], flat[3 * i + 1], flat[3 * i + 2]
        u = np.floor(x + (xx * a + xy * b + xz * c) + EDGE_TOLERANCE) - first_column
        v = np.floor(y + (yx * a + yy * b + yz * c) + EDGE_TOLERANCE) - first_row
        counts = (kinds[i] == _OBSTACLE) | (kinds[i] == _GROUND) & (heights[i] < _ON_GROUND)
        counts &= abs(u) + abs(v) < _NOWHERE
        rows[i], columns[i] = np.int32(v if counts else _NOWHERE), np.int32(u if counts else _NOWHERE)
    n, tile, key = 0, -1, (2**62, 0)
    for i in range(len(points)):
        repeats = (kinds[i] == _GROUND) & (i > 0) & (rows[i] == rows[i - 1]) & (columns[i] == columns[i - 1])
        if (rows[i] == _NOWHERE) | repeats:
            continue
        row, column = first_row + rows[i], first_column + columns[i]
        if (row // TILE, column // TILE) != key:
            key = row // TILE, column // TILE
            tile = numbers[key] if key in numbers else -1  # noqa: SIM401
        if tile >= 0:
            found[n, 0], found[n, 1], found[n, 2] = tile, row % TILE * TILE + column % TILE, i
            starts[tile + 1] += 1
            n += 1
    for k in range(len(keys)):
        starts[k + 1] += starts[k]
    cells, z, which, ends = np.empty(n, np.uint16), np.empty(n, np.float32), np.empty(n, np.uint32), starts.copy()
    for j in range(n):
        at, i = ends[found[j, 0]], found[j, 2]
        cells[at], which[at] = found[j, 1], i
        z[at] = pose[2, 0] * points[i, 0] + pose[2, 1] * points[i, 1] + pose[2, 2] * points[i, 2] + pose[2, 3]
        ends[found[j, 0]] += 1
    return starts, cells, z, which


@inlined
def _sector_of(x: float, y: float, n_sectors: int) -> int:
    return min(int(azimuth_of(x, y) * n_sectors / 4), n_sectors - 1)


@kernel
def _ground_at(table: Any, x: float, y: float) -> float:
    place = min(RING_SCALE * math.sqrt(math.sqrt(x * x + y * y)), RINGS - 1.001)
    sector, ring = _sector_of(x, y, len(table)), int(place)
    return table[sector, ring] + (table[sector, ring + 1] - table[sector, ring]) * (place - ring)


@inlined
def _place(cell: Any) -> tuple[int, int, int]:
    """A cell's block, and its row and column in that."""
    row, column = cell // TILE, cell % TILE
    return row // BLOCK * _SIDE + column // BLOCK, row % BLOCK, column % BLOCK


@inlined
def _is_hit(marks: Any, block: int, r: int, c: int) -> bool:
    return bool(marks[block, HITS, c] >> r & 1)


@inlined
def _is_crossed(marks: Any, block: int, r: int, c: int) -> bool:
    return bool((marks[block, BY_ROW, r] >> c | marks[block, BY_COLUMN, c] >> r) & 1)


@inlined
def _set_crossed(marks: Any, block: int, r: int, c: int, crossed: bool) -> None:
    marks[block, BY_COLUMN, c] &= ~(1 << r)
    marks[block, BY_ROW, r] = marks[block, BY_ROW, r] & ~(1 << c) | int(crossed) << c


@kernel
def update_tile(
    layers: Any, key: tuple[int, int], traced: Any, returns: Any, scan: Any, view: Any, reach: float, planar: bool
) -> tuple[Any, Any, Any, Any]:
    """Take one scan into a tile's three layers.

    `traced` is its (pieces, places, blocks), and `scan` its (kinds, heights, rays, starts, ground, drops). Gives the
    places and the blocks of the cells that it hits or may clear; the cells whose free evidence it disproves; and those
    through whose obstacle it passes.
    """
    (kinds, heights, rays, starts, ground, drops), marks = scan, _blocks_of_tile(key, traced[0], traced[1], traced[2])
    disproved = _remember(layers, marks, returns, kinds, heights, rays, starts, view, planar)
    if len(drops):
        disproved = _hide(layers, marks, drops, view, disproved)
    passed = _clear(layers, marks, rays, starts, ground, view, reach, planar)
    places, words, n = np.empty(len(marks), np.uint8), marks.reshape(len(marks), 3 * BLOCK), 0
    for place in range(len(marks)):
        used = np.uint32(0)
        for k in range(words.shape[1]):
            used |= words[place, k]
            words[n, k] = words[place, k]
        places[n] = place
        n += used != 0
    return places[:n], marks[:n], disproved, passed


@kernel
def _blocks_of_tile(key: tuple[int, int], pieces: Any, places: Any, blocks: Any) -> Any:
    """All blocks of one tile in their order, from the traced rays of one scan."""
    marks = np.zeros((_SIDE * _SIDE, 3, BLOCK), np.uint32)
    for piece in range(len(pieces)):
        if pieces[piece, 0] == key[0] and pieces[piece, 1] == key[1]:
            for block in range(pieces[piece, 2], pieces[piece, 3]):
                for plane in range(3):
                    for k in range(BLOCK):
                        marks[places[block], plane, k] |= blocks[block, plane, k]
    return marks


@kernel
def _remember(
    layers: Any, marks: Any, returns: Any, kinds: Any, heights: Any, rays: Any, starts: Any, view: Any, planar: bool
) -> Any:
    """Note one scan's returns in a tile, and give the cells whose free evidence a new, low obstacle disproves.

    `returns` are the tile's from `returns_by_tile`. A height is NaN where the ground is unknown, and minus infinity on
    the edge of a drop. `view` is the first cell's centre from the sensor, the sensor's z, and the side of a cell.
    """
    (elevation, top, clearance), (cells, z, which), (x, y, sensor_z, side) = layers, returns, view
    slots, n = np.zeros(TILE * TILE, np.uint16), 0
    hit, spans = np.empty(len(cells), np.int64), np.empty((len(cells), 3), np.float32)
    for j in range(len(cells)):
        cell, height = np.int64(cells[j]), heights[which[j]]
        block, r, c = _place(cell)
        if not _is_hit(marks, block, r, c):
            if kinds[which[j]] == _GROUND and top[cell] == NO_HEIGHT and _is_crossed(marks, block, r, c):
                known = clearance[cell] == BARE and abs(z[j] - elevation[cell]) < 0.3
                elevation[cell], clearance[cell] = (elevation[cell] + z[j]) / 2 if known else z[j], BARE
        elif height == -math.inf:
            if top[cell] == NO_HEIGHT:
                elevation[cell], clearance[cell] = z[j], DROP
        elif kinds[which[j]] == _OBSTACLE:
            if slots[cell]:
                k = slots[cell] - 1
                spans[k, 0], spans[k, 1] = min(spans[k, 0], z[j]), max(spans[k, 1], z[j])
                spans[k, 2] = max(spans[k, 2], z[j] - height)
            elif n < 2**16 - 1:
                hit[n], spans[n, 0], spans[n, 1], spans[n, 2] = cell, z[j], z[j], z[j] - height
                n += 1
                slots[cell] = n
    n_disproved = 0
    for k in range(n):
        cell, low, high, ground = hit[k], spans[k, 0], spans[k, 1], spans[k, 2]
        is_new, before = top[cell] == NO_HEIGHT, elevation[cell]
        base = 0.0 if before == NO_HEIGHT else before
        if math.isfinite(ground):
            if before == NO_HEIGHT and not is_new:
                top[cell] -= ground
                clearance[cell] -= ground * (clearance[cell] != NO_HEIGHT)
            # Where two estimates of the ground differ, the obstacle is taken as no taller than both allow.
            agree = abs(ground - before) < 0.5
            base, elevation[cell] = (
                (max(ground, before), before + 0.3 * (ground - before)) if agree else (ground, ground)
            )
        if is_new:
            if not planar and clearance[cell] != BARE and high - base < _LOW:
                hit[n_disproved] = cell
                n_disproved += 1
            clearance[cell] = low - base if planar else NO_HEIGHT
        top[cell] = max(top[cell], high - base)
        if clearance[cell] != NO_HEIGHT:
            clearance[cell] = min(clearance[cell], low - base)
        elif not planar and (low - base > _OVERHANG or elevation[cell] == NO_HEIGHT):
            u, v, under = x + cell % TILE * side, y + cell // TILE * side, low - sensor_z
            room = 0.6 if elevation[cell] == NO_HEIGHT else low - base - _SKIM
            if sighting(rays, starts, u, v, side, under - room, under - 1.5 * SLICE) == THROUGH:
                clearance[cell] = low - base
    return hit[:n_disproved]


@kernel
def _space_of(elevation: float, top: float, clearance: float, ground: float, planar: bool) -> tuple[float, float]:
    """The z between which a ray goes through a cell's obstacle. `ground` is this scan's estimate, or NaN."""
    base = 0.0 if elevation == NO_HEIGHT else elevation
    if elevation != NO_HEIGHT and math.isfinite(ground):
        # Poses drift in height. But ground that seems to have risen by less than the obstacle may be its top.
        base = ground if ground - base > top + 0.3 else min(ground, base + 0.05)
    if clearance == NO_HEIGHT:
        clearance = top - 1.0 if elevation == NO_HEIGHT else 0.0
    if planar:  # A laser must be able to clear what it has marked.
        return base + clearance - 0.03, base + top + 0.03
    half = max((top - clearance) / 2 - _SKIM, THIN)
    return base + (top + clearance) / 2 - half, base + (top + clearance) / 2 + half


@kernel
def _is_level_with_ground(layers: Any, cell: int, side: float) -> bool:
    """Whether an obstacle is no higher than the ground all round it: it was measured from a ground set too low."""
    (elevation, top, _), apart, n_level = layers, max(round(0.6 / side), 1), 0
    for row in range(cell // TILE - apart, cell // TILE + apart + 1, apart):
        for column in range(cell % TILE - apart, cell % TILE + apart + 1, apart):
            other = row * TILE + column
            if 0 <= row < TILE and 0 <= column < TILE and top[other] == NO_HEIGHT and elevation[other] != NO_HEIGHT:
                if elevation[other] < elevation[cell] + top[cell] - 2 * _SKIM:
                    return False
                n_level += 1
    return n_level >= 3 and elevation[cell] != NO_HEIGHT and top[cell] > 2 * _SKIM


@kernel
def _clear(layers: Any, marks: Any, rays: Any, starts: Any, table: Any, view: Any, reach: float, planar: bool) -> Any:
    """Change the crossed cells in `marks` to those that the scan may clear, and give the obstacles among them.

    Free cells with no elevation yet get that of `table`, which is empty if the scan shows no ground.
    """
    (elevation, top, clearance), (x, y, sensor_z, side) = layers, view
    passed, n = np.empty(TILE * TILE, np.int64), 0
    none, drop = np.float32(NO_HEIGHT), np.float32(DROP)
    for line in range(TILE * _SIDE):
        block, r, _ = _place(line * BLOCK)
        first, todo = np.uint64(line * BLOCK), np.uint32(0)
        for c in range(np.uint64(marks.shape[2])):
            bit = np.uint32(np.uint32(1) << np.uint32(c))
            crossed = (np.uint32(marks[block, BY_ROW, r] & bit) | np.uint32(marks[block, BY_COLUMN, c] & 1 << r)) != 0
            open_ = (elevation[first + c] == none) & (len(table) > 0) | (clearance[first + c] == drop)
            todo = np.uint32(todo | (bit if (top[first + c] != none) | crossed & open_ else np.uint32(0)))
        for c in range(BLOCK if todo else 0):
            if not todo >> c & 1 or _is_hit(marks, block, r, c):
                continue
            cell = line * BLOCK + c
            u, v = x + cell % TILE * side, y + cell // TILE * side
            if top[cell] == none and clearance[cell] == drop:
                _set_crossed(marks, block, r, c, False)
                continue
            ground = sensor_z + _ground_at(table, u, v) if len(table) else math.nan
            if top[cell] == none:
                elevation[cell] = ground
                continue
            low, high = _space_of(elevation[cell], top[cell], clearance[cell], ground, planar)
            through = len(table) > 0 and _is_crossed(marks, block, r, c) and _is_level_with_ground(layers, cell, side)
            if not through and u * u + v * v <= reach * reach:
                through = sighting(rays, starts, u, v, side, low - sensor_z, high - sensor_z) == THROUGH
            _set_crossed(marks, block, r, c, through)
            passed[n] = cell
            n += through
    return passed[:n]


@kernel
def _hide(layers: Any, marks: Any, drops: Any, view: Any, others: Any) -> Any:
    """Note the cells behind a scan's drops whose ground was only inferred, and give them after the `others`."""
    (elevation, top, clearance), (x, y, _, side) = layers, view
    hidden, n, reach = np.empty(len(others) + TILE * TILE, np.int64), len(others), drops[:, HIDDEN_TO].max()
    for k in range(n):
        hidden[k] = others[k]
    for cell in range(TILE * TILE):
        u, v = x + cell % TILE * side, y + cell // TILE * side
        if u * u + v * v < reach * reach and top[cell] == NO_HEIGHT and clearance[cell] == NO_HEIGHT:
            sector, (block, r, c) = _sector_of(u, v, len(drops)), _place(cell)
            behind = drops[sector, EDGE_TO] < math.sqrt(u * u + v * v) < drops[sector, HIDDEN_TO]
            if behind and not _is_hit(marks, block, r, c):
                elevation[cell], clearance[cell], hidden[n] = NO_HEIGHT, DROP, cell
                n += 1
    return hidden[:n]
