"""Whole `ogm map` commands on simulated laser logs: ten times the scans over one area, and a drive of 20 km.

Pictures of the long drive are left in build/.
"""

import tempfile
from pathlib import Path

from benchmarks.common.logs import LASER, OGM, UTM, cost_of, long_drive, write_log
from ogm import load_map, sim

BUILD = Path(__file__).parents[2] / "build"


def ten_times(folder: Path) -> None:
    town = list(sim.drive("town", sensors=LASER, duration=20, random_state=0))
    costs = []
    for laps in (1, 30, 300):  # The first only warms the caches.
        n_scans = write_log(folder / "laps.log", town, laps)
        costs.append(cost_of(OGM, "map", folder / "laps.log", "-r", 0.1, "-o", folder / "laps.yaml"))
        if laps > 1:
            print(f"{n_scans:7,} scans of one town: {costs[-1].seconds:5.1f} s, {costs[-1].megabytes:.0f} MB")
    _, few, many = costs
    print(f"{many.seconds / few.seconds:.1f} times the time, {many.megabytes / few.megabytes:.2f} times the memory")


def twenty_kilometres(folder: Path) -> None:
    n_scans = write_log(folder / "long.log", long_drive(20_000))
    cost = cost_of(OGM, "map", folder / "long.log", "-r", 0.1, "-o", folder / "long.zarr")
    city, size = load_map(folder / "long.zarr"), sum(file.stat().st_size for file in folder.glob("long.zarr/**/*"))
    print(f"{n_scans:7,} scans of 20 km: {cost.seconds:.1f} s, {cost.megabytes:.0f} MB; {size / 1e6:.0f} MB on disk")
    print(f"{city.grid}: {len(city.tile_keys()):,} tiles")
    BUILD.mkdir(exist_ok=True)
    city.save(BUILD / "long-drive.png")
    city.crop((UTM.x + 9900, UTM.x + 10_100), (UTM.y + 9000, UTM.y + 9200)).save(BUILD / "long-drive-window.png")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        ten_times(Path(name))
        twenty_kilometres(Path(name))
