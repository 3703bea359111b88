"""How simulated radar waves come back from solids, and how echoes spread over an image.

The columns of `ogm.kernels.solids` are compiled in: after reordering them, clear Numba's cache.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ogm.kernels.jit import inlined, kernel
from ogm.kernels.solids import BODY, BOTTOM, COS, HALF_WIDTH, RADIUS, ROUND, SIN, SURFACE, TOP, VX, VY, YAW_RATE, X, Y

Floats = NDArray[np.float64]
Ints = NDArray[np.int32]

#: The columns of a table of echoes. The last two are the heights between which the beam lit the surface.
RAY, RANGE, RCS, SPEED, LOW, HIGH = range(6)
#: The columns of a ray's path so far: the ray that left the radar, and the metres, dB lost and m/s gained since.
FIRST_RAY, LENGTH, LOSS, DOPPLER = range(4)

_KERB = 0.3  # Nothing lower than this (metres) reflects like a mirror or casts a shadow.
_POST = 0.25  # A cylinder of a smaller radius is one scatterer, however wide the ray is.
_TEXTURE_SIGMA, _BODY_SIGMA = 7.0, 4.0  # Deviation of the strength in dB from metre to metre, and from body to body.
_SPECULAR_GAIN = 24.0  # A perfect mirror that faces the radar gives this many dB more.
_OPAQUE = 60.0


@inlined
def _texture(body: float, u: float, v: float) -> float:
    """A number of mean 0 and deviation 1 that belongs to one square metre of a body, so it is there in every scan."""
    mixed = np.uint64(int(body) * 7_368_787 + math.floor(u) * 104_729 + math.floor(v) * 31 + 2**40)
    for _ in range(3):
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
    # The sum of four 16-bit pieces is close to normal.
    total = 0.0
    for shift in (0, 16, 32, 48):
        total += float((mixed >> np.uint64(shift)) & np.uint64(0xFFFF))
    return (total / 2**16 - 2) * math.sqrt(3)


@kernel
def scatter(
    solids: Floats,
    surfaces: Floats,
    rays: Floats,
    paths: Floats,
    starts: Ints,
    which: Ints,
    chords: Floats,
    draws: Floats,
    z: float,
    step: float,
    rise: float,
) -> tuple[Floats, Floats, Floats]:
    """The echoes of the rays' crossings, and the rays and paths that leave the first mirror on each ray.

    `surfaces` has the columns rcs, loss, mirror and roughness. The rays are `step` radians apart, start at height `z`
    and reach up by `rise` a metre. `draws` holds one exponential random number for each crossing.
    """
    echoes, mirrored, new_paths = np.empty((len(which), 6)), np.empty_like(rays), np.empty_like(paths)
    n = n_mirrored = 0
    for r in range(len(rays)):
        dx, dy, lost = rays[r, 2], rays[r, 3], paths[r, LOSS]
        raised_until = solid_until = -np.inf
        last_surface, last_body, reflected = -1, -1.0, False
        for k in range(starts[r], starts[r + 1]):
            i, enter, leave = which[k], chords[k, 0], chords[k, 1]
            surface, distance = int(solids[i, SURFACE]), paths[r, LENGTH] + enter
            if lost > _OPAQUE:
                break
            lit = min(solids[i, TOP], z + rise * distance) - solids[i, BOTTOM]
            if lit <= 0:
                continue
            # Where parts of one thing meet or overlap there is no surface.
            is_kerb = solids[i, TOP] < _KERB
            if is_kerb:
                inner, raised_until = enter < raised_until + 0.5, max(raised_until, leave)
            else:
                inner = surface == last_surface and (enter < solid_until + 0.01 or solids[i, BODY] == last_body)
                last_surface, last_body, solid_until = surface, solids[i, BODY], leave
            if inner or enter <= 0:
                continue

            rcs, loss, mirror = surfaces[surface, 0], surfaces[surface, 1], surfaces[surface, 2]
            rcs += _BODY_SIGMA * _texture(solids[i, BODY], -1e4, 0.0) + 10 * math.log10(lit)
            x, y = rays[r, 0] + enter * dx, rays[r, 1] + enter * dy
            arm_x = x - solids[i, X] - solids[i, VX] * rays[r, 4]
            arm_y = y - solids[i, Y] - solids[i, VY] * rays[r, 4]
            vx, vy = solids[i, VX] - solids[i, YAW_RATE] * arm_y, solids[i, VY] + solids[i, YAW_RATE] * arm_x
            facing = -(dx * chords[k, 2] + dy * chords[k, 3])
            if solids[i, ROUND] and solids[i, HALF_WIDTH] < _POST:
                rays_on_it = max(2 * solids[i, RADIUS] / (distance * step), 1.0)
                rcs += _TEXTURE_SIGMA * _texture(solids[i, BODY], 0.0, 0.0) - 10 * math.log10(rays_on_it)
                distance += (leave - enter) / 2
                mirror = 0.0
            else:
                u, v = arm_x * solids[i, COS] + arm_y * solids[i, SIN], arm_y * solids[i, COS] - arm_x * solids[i, SIN]
                rcs += _TEXTURE_SIGMA * _texture(solids[i, BODY], u + 0.37, v + 0.37)
                rcs += _SPECULAR_GAIN * mirror * facing**100 if facing > 0.95 else 0.0
                rcs += 10 * math.log10(distance * step / max(facing, 0.2))
                distance += min(surfaces[surface, 3] * draws[k], leave - enter)
            echoes[n, RAY], echoes[n, RANGE], echoes[n, RCS] = paths[r, FIRST_RAY], distance, rcs - lost
            echoes[n, SPEED] = paths[r, DOPPLER] + vx * dx + vy * dy
            echoes[n, LOW], echoes[n, HIGH] = solids[i, BOTTOM], solids[i, BOTTOM] + lit
            n += 1

            if mirror > 0 and not reflected:
                out_x, out_y = dx + 2 * facing * chords[k, 2], dy + 2 * facing * chords[k, 3]
                m, reflected = n_mirrored, True
                mirrored[m, 0], mirrored[m, 1] = x + 0.02 * chords[k, 2], y + 0.02 * chords[k, 3]
                mirrored[m, 2], mirrored[m, 3], mirrored[m, 4] = out_x, out_y, rays[r, 4]
                new_paths[m, FIRST_RAY], new_paths[m, LENGTH] = paths[r, FIRST_RAY], paths[r, LENGTH] + enter
                # Any surface mirrors well at a grazing angle; the wave meets it twice.
                new_paths[m, LOSS] = lost - 20 * math.log10(mirror + (1 - mirror) * (1 - facing) ** 5)
                new_paths[m, DOPPLER] = paths[r, DOPPLER] + vx * (dx - out_x) + vy * (dy - out_y)
                n_mirrored += 1
            lost += loss if solids[i, TOP] > z else loss / 3
    return echoes[:n], mirrored[:n_mirrored], new_paths[:n_mirrored]


@kernel
def blur(
    rows: Floats, columns: Floats, powers: Floats, sigmas: Floats, tail: Floats, image: NDArray[np.float32]
) -> None:
    """Add Gaussian spots at fractional cells, with `sigmas` in cells; rows wrap round.

    Then drag a tail behind everything: ``tail[0]`` of each cell's power, falling by ``tail[1]`` a column.
    """
    n_rows, n_columns = image.shape
    half_height, half_width = int(4 * sigmas[0] + 1), int(4 * sigmas[1] + 1)
    profile = np.empty(2 * half_width + 1)
    for k in range(len(powers)):
        first, last = max(round(columns[k]) - half_width, 0), min(round(columns[k]) + half_width + 1, n_columns)
        for column in range(first, last):
            profile[column - first] = math.exp(-0.5 * ((column - columns[k]) / sigmas[1]) ** 2)
        for row in range(round(rows[k]) - half_height, round(rows[k]) + half_height + 1):
            power, line = powers[k] * math.exp(-0.5 * ((row - rows[k]) / sigmas[0]) ** 2), row % n_rows
            for column in range(first, last):
                image[line, column] += power * profile[column - first]
    dragged = np.zeros(n_rows, np.float32)
    for block in range(0, n_rows, 8):  # Eight rows at once hide the wait for each one's last result.
        for column in range(n_columns):
            for row in range(block, min(block + 8, n_rows)):
                power = image[row, column]
                image[row, column] += dragged[row]
                dragged[row] = (dragged[row] + tail[0] * power) * tail[1] + 1e-12
