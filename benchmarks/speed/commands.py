"""Time whole ``ogm map`` commands on long simulated bags, and show where the time goes. It takes about two minutes.

    python -m benchmarks.speed.commands [a share of the full lengths]

Each bag holds a few seconds of a drive, to and fro. The parts are timed apart, on one thread.
"""

import itertools
import subprocess
import sys
import tempfile
import time
import warnings
from collections import deque
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.common.timing import timed
from ogm import LogOddsBayesFilter, Scan, read_scans, sim
from ogm.classic.registry import default_model
from ogm.cli import main as run_command
from ogm.sim.sensor import Sensor
from tests.io.ros.bags import Builder

_N_BEAMS = 1080
#: The sensor, the seconds recorded, the file and the resolution.
DRIVES = {
    "laser, ROS 1 bag": (
        sim.Laser(n_azimuths=_N_BEAMS, field_of_view=(-np.pi, np.pi), rate=40),
        300,
        "laser.bag",
        0.05,
    ),
    "lidar, MCAP": (sim.Lidar(n_azimuths=1800, elevations=np.radians(np.linspace(-25, 3, 64))), 20, "lidar", 0.2),
    "point radar, MCAP": (sim.PointRadar(), 300, "radar", 0.2),
}


def add_scan(bag: Builder, stamp: float, scan: Scan) -> None:
    pose = scan.known_pose()
    bag.tf("map", "sensor", stamp, pose.x, pose.y, pose.z, yaw=pose.yaw)
    if scan.rcs is not None:  # A driver's Doppler holds the sensor's own motion, so it is left out.
        bag.cloud(stamp, np.pad(scan.points, ((0, 0), (0, 3 - scan.points.shape[1]))), "sensor", "/radar", rcs=scan.rcs)
    elif scan.points.shape[1] == 3:
        bag.cloud(stamp, scan.points, "sensor", "/lidar")
    else:
        (x, y), ranges, step = scan.points.T, np.full(_N_BEAMS, np.inf), 2 * np.pi / _N_BEAMS
        ranges[((np.arctan2(y, x) + np.pi) / step).astype(int) % _N_BEAMS] = np.hypot(x, y)
        bag.scan(stamp, ranges, "sensor", start=step / 2 - np.pi, step=step, limits=(0.1, scan.range_max))


def write_bag(path: Path, sensor: Sensor, seconds: float) -> int:
    scans = list(sim.drive("town", sensors=sensor, duration=min(max(seconds / 10, 1), 20), random_state=0))
    bag, n = Builder(path, ros=1 if path.suffix else 2), round(seconds * sensor.rate)
    for number, scan in zip(range(n), itertools.cycle(scans + scans[-2:0:-1]), strict=False):
        add_scan(bag, 1000 + number / sensor.rate, scan)
    bag.write("MCAP")
    return n


def command(path: Path, resolution: float, *options: str) -> float:
    words = [sys.executable, "-m", "ogm", "map", path, "-r", str(resolution), "-o", path.with_name("m.yaml"), *options]
    return timed(partial(subprocess.run, words, check=True, stdout=subprocess.DEVNULL))()


def parts(path: Path, resolution: float) -> list[float]:
    """The CPU seconds for opening, reading, mapping and saving."""
    marks = [time.process_time()]
    scans = read_scans(path)
    marks.append(time.process_time())
    deque(scans, maxlen=0)
    marks.append(time.process_time())
    result = LogOddsBayesFilter(default_model(scans[0])).map(scans, resolution)
    marks.append(time.process_time())
    result.save(path.with_name("m.yaml"))
    opening, reading, both, saving = np.diff([*marks, time.process_time()])
    return [opening, reading, both - reading, saving]


def main(folder: Path, share: float) -> None:
    warnings.simplefilter("ignore")
    titles = "recorded", "scans", "command", "x faster", "1 thread", "open", "read", "map", "save", "rest"
    print(f"{'seconds':18}{''.join(f'{title:>9}' for title in titles)}")
    for name, (sensor, seconds, file, resolution) in DRIVES.items():
        n_scans = write_bag(path := folder / file, sensor, share * seconds)
        # A short bag first, so that no kernel is compiled or loaded on the clock.
        write_bag(short := folder / f"short-{file}", sensor, 4)
        assert not run_command(["map", str(short), "-r", str(resolution), "-o", str(folder / "short.yaml")])
        shares = parts(path, resolution)
        one, whole = command(path, resolution, "--jobs", "1"), command(path, resolution)
        values = whole, share * seconds / whole, one, *shares, one - sum(shares)
        print(f"{name:18}{share * seconds:9.0f}{n_scans:9,}{''.join(f'{value:9.1f}' for value in values)}", flush=True)
    print("The rest is starting Python, importing, loading kernels and checking the poses.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), float(sys.argv[1]) if len(sys.argv) > 1 else 1)
