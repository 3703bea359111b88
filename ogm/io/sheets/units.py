"""Bringing a sheet's times, angles and poses to our units, and saying so where the sheet leaves them open."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.core.files.limits import MAX_VALUE
from ogm.io.sheets import ASSUMED, Sheet

POSITION, ANGLES, QUATERNION = ("pose_x", "pose_y", "pose_z"), ("yaw", "pitch", "roll"), ("qx", "qy", "qz", "qw")
#: Files round their rotations to a few digits; anything further off is not a rotation.
TOLERANCE = 1e-2

_DEGREE, _TURN = math.pi / 180, 6.3
#: Radians that are not wrapped reach this after five turns one way; degrees that stay below it hardly turn at all.
_MANY_TURNS = 30

Values = Mapping[str, NDArray[np.float64]]


def seconds(stamps: NDArray[np.float64]) -> NDArray[np.float64]:
    """Time stamps in seconds. Unix times in milli-, micro- or nanoseconds are known by their size."""
    known = stamps[np.isfinite(stamps)]
    for per_second in (1e9, 1e6, 1e3):
        if 2 * np.count_nonzero((known > 3e8 * per_second) & (known < 1e10 * per_second)) > len(known):
            return stamps / per_second
    return stamps


def times_of(sheet: Sheet, values: Values, damage: Damage) -> NDArray[np.float64]:
    """The column "time" in seconds."""
    column, stamps = sheet.columns["time"], values["time"]
    if "nanoseconds" in values:
        return stamps + values["nanoseconds"] / 1e9
    if column.factor is not None:
        # Dividing by a whole number gives the very float that the same time in seconds would.
        return stamps / round(1 / column.factor) if column.factor < 1 else stamps * column.factor
    times = seconds(stamps)
    steps = np.diff(np.unique(times[np.isfinite(times)]))
    if times is stamps and len(steps) and (step := np.median(steps)) >= 10:
        warning = f"{column.name!r} has no unit and is read as seconds, though its rows are then {step:g} s apart"
        damage.add(ASSUMED, f"{sheet.path}: {warning}. {sheet.remedy(column, 'time_ms', 'time_us', 'time_s')}")
    return times


def angle_factors(sheet: Sheet, largest: Mapping[str, float], damage: Damage) -> dict[str, float]:
    """What turns each of some related angles into counter-clockwise radians, given their largest magnitudes."""
    columns = [sheet.columns[role] for role in largest]
    stated = [column.factor for column in columns if column.factor is not None]
    bare = [column for column in columns if column.factor is None and largest[column.role] > 0]
    unit = 1.0
    if bare:
        column = max(bare, key=lambda column: largest[column.role])
        top, remedy = largest[column.role], sheet.remedy(column, f"{column.role}_deg", f"{column.role}_rad")
        subject = f"{sheet.path}: {column.name!r} has no unit"
        if top > 360.5 or (column.role == "yaw" and _TURN < top < _MANY_TURNS):
            raise RecordingError(f"{subject}, and reaches {top:g}, which may be degrees or radians. {remedy}.")
        if top > _TURN:
            unit, reading = _DEGREE, f"degrees, since it reaches {top:g}"
        elif stated:
            unit, reading = stated[0], "having that of the other angles"
        else:
            reading = "radians, since it stays within 2 pi"
            remedy = sheet.remedy(column, f"{column.role}_rad", f"{column.role}_deg")
        damage.add(ASSUMED, f"{subject}, and is read as {reading}. {remedy}")
    return {column.role: (column.factor or unit) * column.sign for column in columns}


def pose_roles(roles: set[str]) -> tuple[str, ...]:
    """The columns that make a pose, or none if there are too few."""
    turn = QUATERNION if roles >= {*QUATERNION} else ANGLES if "yaw" in roles else ()
    return tuple(role for role in POSITION + turn if role in roles) if turn and roles >= {*POSITION[:2]} else ()


def poses_of(sheet: Sheet, values: Values, damage: Damage) -> NDArray[np.float64]:
    """(n, 4, 4) transforms from the columns of `pose_roles`; NaN where a row is none."""
    from scipy.spatial.transform import Rotation  # SciPy is slow to import.

    zeros = np.zeros(len(values["pose_x"]))
    valid = np.all([np.abs(values[role]) < MAX_VALUE for role in pose_roles(set(values))], axis=0)
    matrices = np.full((len(zeros), 4, 4), np.nan)
    if "qw" in values:
        turns = np.column_stack([values[role] for role in QUATERNION])
        valid &= np.abs(np.linalg.norm(turns.clip(-2, 2), axis=1) - 1) <= TOLERANCE
    if not valid.any():
        return matrices
    if "qw" in values:
        rotations = Rotation.from_quat(turns[valid])
    else:
        largest = {role: float(np.abs(values[role][valid]).max()) for role in ANGLES if role in values}
        factors, yaw = angle_factors(sheet, largest, damage), sheet.columns["yaw"]
        if "heading" in yaw.tags:
            warning = f"{yaw.name!r} is read as counter-clockwise from x, not as a compass shows it"
            damage.add(ASSUMED, f"{sheet.path}: {warning}. {sheet.remedy(yaw, 'yaw_deg', 'yaw_rad')}")
        angles = [values.get(role, zeros)[valid] * factors.get(role, 1) for role in ANGLES]
        rotations = Rotation.from_euler("ZYX", np.column_stack(angles))
    matrices[valid] = np.eye(4)
    matrices[valid, :3, :3] = rotations.as_matrix()
    for axis, role in enumerate(POSITION):
        if role in values:
            matrices[valid, axis, 3] = values[role][valid] * (sheet.columns[role].factor or 1)
    return matrices
