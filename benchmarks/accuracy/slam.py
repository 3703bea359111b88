"""Scan matching on real 2-D laser logs, scored by the relations of the Freiburg SLAM benchmark.

    python -m benchmarks.accuracy.slam [command] [withheld] [corrected] [check]

`command` runs ``ogm map`` with no option. `withheld` times `ScanMatcher` on the logs without their odometry.
`corrected` checks that logs with good poses map as with ``--no-slam``, and `check` times the check of good poses.
OGM_DATA names the folder of the recordings.
See Kümmerle et al., "On Measuring the Accuracy of SLAM Algorithms" (2009).
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from ogm import Pose, ScanMatcher, load_map, read_scans
from ogm.cli import main
from ogm.slam.check import check_poses, sample_of

LOGS = ("mit-csail", "aces", "intel")
CORRECTED = ("intel.gfs.log", "csail-corrected.log.gz", "aces-corrected.log.gz", "freiburg-campus-corrected.log.gz")
#: Lidars with good poses: the folder, sensor and drive.
LIDARS = [(name, None, None) for name in ("kitti", "semantickitti", "aimotive/drive")]
LIDARS += [("nuscenes", "lidar", drive) for drive in ("scene-0523", "scene-0916")]
LIDARS += [("oxford", sensor, None) for sensor in ("velodyne_left", "velodyne_right")]


def relation_errors(relations: Path, stamps: list[float], poses: list[Pose]) -> tuple[float, float]:
    """The mean error in metres and in degrees of the steps between the pairs of scans that the file names."""
    rows = np.loadtxt(relations)
    pairs = KDTree(np.reshape(stamps, (-1, 1))).query(rows[:, :2, None])[1]
    errors = [
        poses[second].relative_to(poses[first]).relative_to(Pose(x, y, yaw))
        for (first, second), (x, y, yaw) in zip(pairs, rows[:, [2, 3, 7]], strict=True)
    ]
    metres, radians = np.mean([(np.hypot(error.x, error.y), abs(error.yaw)) for error in errors], axis=0)
    return float(metres), float(np.degrees(radians))


def read_tum(path: Path) -> tuple[list[float], list[Pose]]:
    """The stamps and poses of a level trajectory."""
    rows = np.loadtxt(path)
    return rows[:, 0].tolist(), [Pose(x, y, 2 * np.arctan2(qz, qw)) for x, y, qz, qw in rows[:, [1, 2, 6, 7]]]


def _clocks() -> np.ndarray:
    return np.array([time.process_time(), time.perf_counter()])


def _report(what: str, data: Path, name: str, stamps: list[float], poses: list[Pose], seconds: np.ndarray) -> None:
    metres, degrees = relation_errors(data / f"slam/{name}.relations", stamps, poses)
    cpu, wall = seconds
    speed = f"{cpu:.1f} s of CPU, {wall:.1f} s by the clock: {np.ptp(stamps) / wall:.0f} times as fast as recorded"
    print(f"{name:10} {what:9} {metres:.4f} m  {degrees:.3f} degrees  {len(poses):,} scans  {speed}", flush=True)


def command(data: Path, folder: Path) -> None:
    for name in LOGS:
        started, path = _clocks(), folder / "path.tum"
        assert not main(["map", str(data / f"slam/{name}.clf.bz2"), "-o", str(folder / "map.yaml"), "-o", str(path)])
        seconds = _clocks() - started
        _report("command", data, name, *read_tum(path), seconds)


def withheld(data: Path, folder: Path) -> None:
    for name in LOGS:
        scans = [scan.with_pose(None) for scan in read_scans(data / f"slam/{name}.clf.bz2")]
        started = _clocks()
        matched = ScanMatcher(n_jobs=2).fit_transform(scans)
        seconds = _clocks() - started
        _report("withheld", data, name, [scan.stamp for scan in matched], [scan.pose for scan in matched], seconds)


def corrected(data: Path, folder: Path) -> None:
    for name in CORRECTED:
        maps, seconds = [], []
        for options in (["--no-slam"], []):
            started = time.process_time()
            assert not main(["map", str(data / "carmen" / name), "-r", "0.1", "-o", str(folder / "map.npz"), *options])
            seconds.append(time.process_time() - started)
            maps.append(load_map(folder / "map.npz").log_odds)
        verdict = "the same map" if np.array_equal(*maps) else "ANOTHER MAP"
        print(f"{name:33} {verdict}; {seconds[0]:.2f} s of CPU without the check, {seconds[1]:.2f} s with", flush=True)


def check(data: Path, folder: Path) -> None:
    for name, sensor, drive in [*((f"carmen/{name}", None, None) for name in CORRECTED), *LIDARS]:
        scans, started = read_scans(data / name, sensor=sensor, drive=drive), time.process_time()
        found = check_poses(sample_of(scans)).describe(scans.times[0])
        print(f"{name} {drive or sensor or ''}: {found}; {time.process_time() - started:.2f} s of CPU", flush=True)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (command, withheld, corrected, check)}
    with tempfile.TemporaryDirectory() as work:
        for chosen in sys.argv[1:] or parts:
            parts[chosen](Path(os.environ["OGM_DATA"]), Path(work))
