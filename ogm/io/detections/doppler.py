"""What a table's Doppler column means, by its name and by its values."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ogm.core.files.damage import Damage
from ogm.io.detections.scans import TableLoader
from ogm.io.doppler import STANDING, Convention, Sample, check_doppler, sample_rows, velocities_along
from ogm.io.sheets import ASSUMED

#: m/s. A scan in which most values exceed this is hardly compensated.
_MOVING = 0.5


def with_doppler(loader: TableLoader, damage: Damage) -> tuple[TableLoader, list[str]]:
    """A loader that gives compensated values where it can, and notes."""
    sheet = loader.layout.sheet
    if (column := sheet.columns.get("doppler")) is None:
        return loader, []
    subject, velocities = f"{sheet.path}: {column.name!r}", _velocities(loader)
    rows, stated = sample_rows(len(loader.times), velocities), bool(column.tags & {"raw", "compensated"})
    samples = [
        Sample(np.asarray(scan.radial_velocity), scan.points, None if velocities is None else velocities[row])
        for row, scan in zip(rows, loader.stream(rows), strict=True)
    ]
    convention, warning = check_doppler(samples, Convention(compensated="raw" not in column.tags), stated=stated)
    if convention is None:
        damage.add(ASSUMED, f"{subject} {warning}. Leave it out with --column '{column.name}=' (columns= in Python)")
        return replace(loader, factors=loader.factors | {"doppler": np.nan}), []
    unstated = f"{subject} does not say whether it still holds the sensor's own motion"
    if stated:
        damage.add(ASSUMED, f"{subject} {warning}", bool(warning))
    elif velocities is None:
        if any(np.mean(np.abs(each.values) > _MOVING) > 0.5 for each in samples if np.size(each.values)):
            convention, reading = Convention(), "most values are far from 0, so it is taken to, and stays raw"
        else:
            reading = "most values are near 0, so it is taken as it stands"
        names = ("doppler_compensated", "doppler_raw")[:: 1 if convention.compensated else -1]
        damage.add(ASSUMED, f"{unstated}; there are no poses over time, and {reading}. {sheet.remedy(column, *names)}")
    elif not np.abs(velocities).max() < STANDING:
        if convention.compensated:
            names = "doppler_compensated", "doppler_raw"
            reading = f"it {warning}" if warning else "its values do not follow that motion, so are taken as they stand"
        else:
            names = "doppler_raw" + "_approaching" * (convention.factor * column.sign < 0), "doppler_compensated"
            plain = convention.period is None and abs(convention.factor) == 1
            reading = "its values follow that motion, so it is removed" if plain else f"it {warning}"
        damage.add(ASSUMED, f"{unstated}; {reading}. {sheet.remedy(column, *names)}")
    stays_raw = velocities is None and not convention.compensated
    notes = [f"{column.name!r} keeps the sensor's own motion, since removing it takes poses over time."] * stays_raw
    return replace(loader, doppler=convention, velocities=None if convention.compensated else velocities), notes


def _velocities(loader: TableLoader) -> NDArray[np.float64] | None:
    """Each sensor's velocity in its own frame, from the poses of its scans before and after."""
    if loader.poses is None or "time" not in loader.layout.clock:
        return None
    velocities = np.zeros((len(loader.times), 3))
    for sensor in np.unique(loader.sensors):
        own = np.flatnonzero(loader.sensors == sensor)
        if (found := velocities_along(loader.times[own], loader.poses[own])) is None:
            return None
        velocities[own] = found
    return velocities
