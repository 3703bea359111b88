"""Writers of made-up data sets, and measures of how well radar and lidar agree."""

import numpy as np
from PIL import Image


def write_png(file, pixels):
    file.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.asarray(pixels, dtype=np.uint8)).save(file)


def stamped_sweep(power, times, encoder, valid=255):
    """The pixels of a radar scan in Oxford's form."""
    n = len(power)
    parts = np.array(times, "<i8"), np.array(encoder, "<u2"), np.full(n, valid, "u1"), np.array(power, "u1")
    return np.hstack([part.reshape(n, -1).view("u1") for part in parts])


def nearest(scans, scan):
    scans = scans[scans.drives == scan.drive]
    return scans[int(np.argmin(np.abs(scans.times - scan.time)))]


def power_under(image, points):
    """The mean dB of the cells that hold `points`, given in the radar's frame."""
    azimuths, ranges = np.arctan2(points[:, 1], points[:, 0]), np.hypot(points[:, 0], points[:, 1])
    rows = np.cos(azimuths[:, None] - image.azimuths).argmax(axis=1)
    columns = np.rint((ranges - image.ranges[0]) / (image.ranges[1] - image.ranges[0])).astype(int)
    return image.power[rows, columns.clip(0, len(image.ranges) - 1)].mean()


def mirrored(points):
    return points * (1, -1, 1)[: points.shape[1]]


def brightest(image):
    """x and y of the strongest cell, in the radar's frame."""
    row, column = np.unravel_index(image.power.argmax(), image.power.shape)
    return image.ranges[column] * np.array([np.cos(image.azimuths[row]), np.sin(image.azimuths[row])])


def report(name, right, wrong, unit):
    """The manual's figures, shown by ``pytest -s``."""
    print(f"\n{name}: {right:.2f} {unit}, mirrored {wrong:.2f} {unit}")  # noqa: T201
