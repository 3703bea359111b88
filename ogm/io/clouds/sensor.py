"""Whether cloud files are a radar's or a lidar's, and what their Doppler means."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.io.clouds import pcd, ply
from ogm.io.clouds.files import CloudLoader, kind_of
from ogm.io.doppler import Convention, Sample, check_doppler, sample_rows, velocities_along
from ogm.io.ros.radar import doppler_fields
from ogm.io.sheets import ASSUMED


def with_sensor(
    loader: CloudLoader, path: Path, poses: NDArray[np.float64] | None, damage: Damage
) -> tuple[CloudLoader, list[str]]:
    """The loader with the sensor's kind and Doppler, and notes. `poses` are the sensor's, if they give velocities."""
    fields, n_points = _outline(loader)
    if not fields:
        return loader, []

    from ogm.core.sensors import radar_evidence  # It imports SciPy, which .bin clouds do not need.

    candidates, notes = doppler_fields(fields), []
    # A folder's name may be the project's, so it counts for no more than a frame's does.
    folder = loader.parts[0][0].name
    if radar_evidence("", folder, fields, n_points, doppler=bool(candidates)) > 0:
        loader = replace(loader, kind="radar")
        notes.append("By their fields, size and folder the clouds are a radar's. If not, give --kind radar=lidar.")
    velocities = velocities_along(loader.times, poses) if poses is not None and candidates else None
    for doppler in candidates:
        # Taken as compensated, the values come through as they stand.
        trial, samples = replace(loader, doppler=doppler, convention=Convention(compensated=True)), []
        for row in sample_rows(len(loader.times), velocities):
            with suppress(RecordingError):
                if (scan := trial.load(row)).radial_velocity is not None:
                    velocity = None if velocities is None else velocities[row]
                    samples.append(Sample(scan.radial_velocity, scan.points, velocity))
        convention, warning = check_doppler(samples, Convention(doppler.compensated))
        what = f"Doppler ({', '.join(doppler.fields)})"
        if convention is None:
            notes.append(f"{what} {warning}.")
            continue
        damage.add(ASSUMED, f"{path}: {what} {warning}", bool(warning))
        if velocities is None and not convention.compensated:
            notes.append(f"{what} keeps the sensor's own motion, since removing it takes poses over time.")
        return replace(loader, doppler=doppler, convention=convention, velocities=velocities), notes
    return loader, notes


def _outline(loader: CloudLoader) -> tuple[list[str], float]:
    """The fields of the first valid header in lower case, and the usual number of points. A .bin file has none."""
    found = []
    for number in np.unique(np.linspace(0, len(loader.times) - 1, 3).astype(int)):
        with suppress(RecordingError, OSError):
            if (kind := kind_of(file := loader.file(number))) == "pcd":
                header = pcd.read_header(file)
                found.append((header.dtype.names or (), header.n_points))
            elif kind == "ply":
                found.append(ply.outline(file))
    return ([name.lower() for name in found[0][0]], float(np.median([n for _, n in found]))) if found else ([], 0)
