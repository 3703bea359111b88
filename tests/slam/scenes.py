"""Floor plans whose ranges are known in closed form, and a laser that drives through them."""

import itertools
from pathlib import Path

import numpy as np

from ogm import Pose, Scan

ANGLES = np.radians(np.arange(-180.0, 180, 2))


def outline(*corners):
    return [(a, b) for a, b in zip(corners, (*corners[1:], corners[0]), strict=True)]


def box(x, y, width, depth):
    return outline((x, y), (x + width, y), (x + width, y + depth), (x, y + depth))


ROOM = outline((-3, -2), (5, -2), (5, 1), (2, 1), (2, 4), (-3, 4)) + box(-2, 2.5, 0.5, 0.8)
CORRIDOR = [((-500, -1), (500, -1)), ((-500, 1.2), (500, 1.2))]
CURVE = [Pose(np.sin(a), 1 - np.cos(a), a) for a in np.linspace(0, 3, 60)]


def ranges_in(walls, pose, angles=ANGLES):
    starts, ends = np.array(walls, dtype=float).transpose(1, 0, 2) @ (1, 1j) - complex(pose.x, pose.y)
    rays, along = np.exp(1j * (pose.yaw + angles))[:, None], ends - starts
    with np.errstate(all="ignore"):
        across = (rays.conj() * along).imag
        far, share = (starts.conj() * along).imag / across, (starts.conj() * rays).imag / across
    return np.where((far > 0) & (share >= 0) & (share <= 1), far, np.inf).min(axis=1)


def drive(walls, true, told=None, *, angles=ANGLES, range_max=20, **names):
    """Scans taken at `true` that carry the poses `told`, or none. `walls` may be a function of the scan's number."""
    rng, scans = np.random.default_rng(0), []
    for i, pose in enumerate(true):
        ranges = ranges_in(walls(i) if callable(walls) else walls, pose, angles) + rng.normal(0, 0.005, len(angles))
        scans.append(Scan.from_ranges(ranges, ANGLES, told and told[i], 0.1 * i, range_max=range_max, **names))
    return scans


def drifted(true, scale=1.03, turn=0.01):
    """Odometry that overstates each step and veers."""
    told = [true[0]]
    for before, after in itertools.pairwise(true):
        step = after.relative_to(before)
        told.append(told[-1] @ Pose(scale * step.x, scale * step.y, scale * step.yaw + turn))
    return told


def worst_error(scans, true):
    return max(np.hypot(scan.pose.x - pose.x, scan.pose.y - pose.y) for scan, pose in zip(scans, true, strict=True))


def write_log(path, walls, true, told, stamps=None):
    lines = []
    for i, (pose, said) in enumerate(zip(true, told, strict=True)):
        ranges = " ".join(f"{each:.3f}" for each in ranges_in(walls, pose, np.radians(np.arange(-90.0, 91))))
        place, time = f"{said.x} {said.y} {said.yaw}", 100 + 0.1 * i if stamps is None else stamps[i]
        lines.append(f"FLASER 181 {ranges} {place} {place} {time:.3f} host {time:.3f}\n")
    Path(path).write_text("".join(lines))
