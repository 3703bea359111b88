"""Map the Intel Research Lab log with ogm, MRPT and OctoMap, and print their speeds.

Needs OGM_DATA, g++ and the Debian packages libmrpt-maps-dev and liboctomap-dev.
"""

import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.common.timing import best_of, data_folder, timed
from ogm import LogOddsBayesFilter, Scan, read_scans

RESOLUTION = 0.05
N_BEAMS, FIRST_ANGLE, STEP = 180, -np.pi / 2, np.pi / 180


def build_peers() -> Path:
    source = Path(__file__).with_name("peers.cpp")
    program = source.parent.parent / "build" / "peers"
    if not program.exists() or program.stat().st_mtime < source.stat().st_mtime:
        program.parent.mkdir(exist_ok=True)
        includes = [f"-I{folder}" for folder in (*Path("/usr/include/mrpt").glob("*/include"), "/usr/include/eigen3")]
        mrpt = ("maps", "obs", "poses", "math", "core", "rtti", "serialization", "config", "system")
        libraries = [*(f"-lmrpt-{name}" for name in mrpt), "-loctomap", "-loctomath"]
        options = ["-std=c++17", "-O3", "-march=native", "-DNDEBUG"]
        subprocess.run(["g++", *options, *includes, source, "-o", program, *libraries], check=True)
    return program


def write_for_peers(scans: list[Scan], path: Path) -> None:
    rows = np.full((len(scans), 3 + N_BEAMS), np.inf)
    for row, scan in zip(rows, scans, strict=True):
        x, y = scan.points.T
        row[:3] = scan.pose.x, scan.pose.y, scan.pose.yaw
        row[3 + np.rint((np.arctan2(y, x) - FIRST_ANGLE) / STEP).astype(int)] = np.hypot(x, y)
    np.concatenate([[len(scans), N_BEAMS, FIRST_ANGLE, STEP], rows.ravel()]).tofile(path)


class Peer:
    """A running C++ mapper that maps the log again on each call."""

    def __init__(self, name: str, scans: Path) -> None:
        command = [build_peers(), name, scans, str(RESOLUTION)]
        self.process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        self.counts = (0, 0)

    def __call__(self) -> float:
        print(file=self.process.stdin, flush=True)
        seconds, occupied, free = self.process.stdout.readline().split()
        self.counts = int(occupied), int(free)
        return float(seconds)


def main() -> None:
    scans = list(read_scans(data_folder() / "carmen" / "intel.gfs.log"))
    n_rays = sum(len(scan.points) for scan in scans)

    def ours(n_jobs: int) -> np.ndarray:
        return LogOddsBayesFilter(n_jobs=n_jobs).map(scans, RESOLUTION).log_odds

    with tempfile.TemporaryDirectory() as folder:
        write_for_peers(scans, Path(folder, "scans"))
        mrpt, octomap = Peer("mrpt", Path(folder, "scans")), Peer("octomap", Path(folder, "scans"))
        times = best_of(3, {"OctoMap": octomap})
        times |= best_of(
            40, {"MRPT": mrpt, "ogm, 1 thread": timed(lambda: ours(1)), "ogm, 2 threads": timed(lambda: ours(2))}
        )
        for peer in (mrpt, octomap):
            peer.process.communicate()

    log_odds = ours(1)
    counts = {"MRPT": mrpt.counts, "OctoMap": octomap.counts}
    print(f"{len(scans)} scans, {n_rays:,} rays, {RESOLUTION} m cells")
    print(f"{'':16}{'ms':>9}{'M rays/s':>10}{'x MRPT':>9}{'x OctoMap':>11}{'occupied':>10}{'free':>9}")
    for name, seconds in times.items():
        occupied, free = counts.get(name, ((log_odds > 0).sum(), (log_odds < 0).sum()))
        print(
            f"{name:16}{seconds * 1e3:9.1f}{n_rays / seconds / 1e6:10.2f}"
            f"{times['MRPT'] / seconds:9.2f}{times['OctoMap'] / seconds:11.0f}{occupied:10,}{free:9,}"
        )


if __name__ == "__main__":
    main()
