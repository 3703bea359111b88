"""Recordings and models that workers can import."""

import os
import signal
from pathlib import Path

import numpy as np

from ogm import Delta, sim


def write_log(path, seed, n_scans=60):
    """A robot that dithers in a room whose walls come and go, so that many cells meet both clamps."""
    rng = np.random.default_rng(seed)
    with Path(path).open("w") as log:
        for time in range(n_scans):
            ranges = " ".join(f"{each:.3f}" for each in (3 if time // 12 % 2 else 5) + 0.03 * rng.standard_normal(181))
            pose = "{:.3f} {:.3f} {:.3f}".format(*rng.normal(0, 0.02, 3))
            log.write(f"FLASER 181 {ranges} {pose} {pose} {time} host {time}\n")
    return path


class Dies(Delta):
    """Ends its process, or fails, when it first meets the scan of some time. It notes each time that it meets."""

    def __init__(self, *, folder=None, at=None, kill=False):
        super().__init__()
        self.folder, self.at, self.kill = folder, at, kill

    def measure(self, window, like):
        with Path(self.folder, "met").open("a") as met:
            met.write(f"{window[0].time:.0f}\n")
        if window[0].time == self.at and not Path(self.folder, "died").exists():
            Path(self.folder, "died").touch()
            if self.kill:
                os.kill(os.getpid(), signal.SIGKILL)
            raise RuntimeError("the power fails")
        return super().measure(window, like)

    def times_met(self):
        return [int(time) for time in Path(self.folder, "met").read_text().split()]


def with_heights():
    """Laser scans, then a lidar's among them, along 60 m: several tiles, and more than one stretch of scans."""
    lidar = sim.Lidar(rate=2, n_azimuths=240, range_max=30, elevations=np.radians(np.linspace(-25, 5, 12)))
    laser = sim.Laser(n_azimuths=180, range_max=25)
    drive = sim.drive(sensors={"laser": laser, "lidar": lidar}, duration=8, random_state=3)
    return drive[(drive.sensors == "laser") | (drive.times > 3.9)]
