"""How close the simulated radars come to real ones: the same statistics of both, side by side.

OGM_DATA=FOLDER python -m benchmarks.accuracy.sim_realism [--picture realism.png]

FOLDER holds the recordings nuscenes, oxford, radiate, mulran and astyx/packed.
"""

import argparse
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import median_abs_deviation, wasserstein_distance

from benchmarks.common.timing import data_folder
from ogm import Pose, Scan, read_scans, sim
from ogm.core.radar_image import RadarImage
from ogm.core.recording import Recording

Pair = tuple[Scan, Scan]
Table = dict[str, dict[str, float]]

NEAR = 30.0  # Beyond this (metres) a lidar is too sparse to tell a false return from a true one.
HDL_32E = sim.Lidar(n_azimuths=1080)
VLP_16 = sim.Lidar(mounting=Pose(x=1.5, z=1.63), elevations=np.radians(np.linspace(-15, 15, 16)), n_azimuths=1800)
DENSE = sim.PointRadar(
    range_resolution=0.15,
    azimuth_resolution=math.radians(0.15),
    min_rcs=-17,
    p_detect=1,
    clutter=50,
    sigma_range=0.05,
    sigma_azimuth=0.005,
    ghosts=0.1,
)


def obstacles(lidar: Scan, height: float) -> np.ndarray:
    """Where in the world the lidar's returns from 0.4 to 2.5 m above the road are, without the vehicle's own."""
    x, y, z = lidar.points.T
    return lidar.world_points()[(z + height > 0.4) & (z + height < 2.5) & (np.hypot(x, y) > 2.5), :2]


def point_statistics(pairs: Sequence[Pair], height: float, *, calibrated: bool = True) -> dict[str, float]:
    """Of point radar scans, each with a lidar scan. Doppler and RCS count only where they are `calibrated`."""
    ranges, gaps, speeds, rcs = [], [], [], []
    for radar, lidar in pairs:
        distance = np.hypot(*radar.points[:, :2].T)
        ranges.append(distance[distance < 100])
        gaps.append(KDTree(obstacles(lidar, height)).query(radar.world_points()[distance < NEAR, :2])[0])
        if calibrated:
            speeds.append(radar.radial_velocity[distance < 100])
            rcs.append(radar.rcs[distance < 100])
    counts, gap = [len(frame) for frame in ranges], np.concatenate(gaps)
    found = {f"returns a frame, {q}th percentile": np.percentile(counts, q) for q in (10, 50, 90)}
    found |= {f"range, {q}th percentile (m)": np.percentile(np.concatenate(ranges), q) for q in (10, 50, 90)}
    found["median distance to a lidar obstacle (m)"] = np.median(gap)
    found |= {f"returns over {far} m from any (%)": 100 * np.mean(gap > far) for far in (1, 2)}
    if calibrated:
        speed = np.concatenate(speeds)
        found["Doppler noise (m/s)"] = median_abs_deviation(speed[np.abs(speed) < 1], scale="normal")
        found["returns faster than 1 m/s (%)"] = 100 * np.mean(np.abs(speed) >= 1)
        found |= {f"RCS, {q}th percentile (dBsm)": np.percentile(np.concatenate(rcs), q) for q in (10, 50, 90, 99)}
    return found


def powers(images: Sequence[RadarImage]) -> np.ndarray:
    """The power in dB of the bins nearest to every 0.2 m from 3 to 99 m: (rows of all images, ranges)."""
    wanted = np.arange(3.1, 99, 0.2)
    return np.concatenate([image.power_db()[:, np.searchsorted(image.ranges, wanted - 1e-6)] for image in images])


def image_statistics(power: np.ndarray, reference: np.ndarray) -> dict[str, float]:
    """Of the `powers` of a spinning radar."""
    found = {f"power, {q:g}th percentile (dB)": np.percentile(power, q) for q in (25, 50, 75, 90, 99, 99.9)}
    found["histogram's distance from Oxford's (dB)"] = wasserstein_distance(power.flat[::7], reference.flat[::7])
    found["99th percentile within 30 m (dB)"] = np.percentile(power[:, :135], 99)
    found["99th percentile beyond 60 m (dB)"] = np.percentile(power[:, 285:], 99)
    found["correlation of neighbouring azimuths"] = np.corrcoef(power[1:].flat, power[:-1].flat)[0, 1]
    found["correlation at 1 m in range"] = np.corrcoef(power[:, 5:].flat, power[:, :-5].flat)[0, 1]
    floors = power[:, :25].mean(axis=1) + power[:, -100:].mean(axis=1)
    found["rows with a streak (%)"] = 100 * np.mean(floors / 2 > np.median(floors) / 2 + 6)
    return found


def paired(radars: Recording, lidars: Recording) -> list[Pair]:
    """Each radar scan with the lidar scan of its drive that is nearest in time."""
    lags = [
        np.abs(lidars.times - t) + 1e9 * (lidars.drives != d) for t, d in zip(radars.times, radars.drives, strict=True)
    ]
    return [(radar, lidars[int(lag.argmin())]) for radar, lag in zip(radars, lags, strict=True)]


def simulated_pairs(radar: sim.PointRadar, lidar: sim.Lidar, world: str | list[str], n: int = 24) -> list[Pair]:
    scans = sim.drives(n, world=world, sensors={"radar": radar, "lidar": lidar}, random_state=1000)
    return paired(scans.select("radar")[::40], scans.select("lidar"))


def astyx_pairs(folder: Path) -> Iterator[Pair]:
    for path in sorted(folder.glob("*.npz")):
        data = dict(np.load(path))
        lidar, radar = np.cumsum(data["lidar_step_cm"], axis=1).T / 100, data["radar_cm"].T / 100
        for k in range(0, len(data["frame"]), 4):
            pose = Pose.from_matrix(np.broadcast_to(data["radar_from_lidar"], (len(data["frame"]), 4, 4))[k]).inverse()
            yield (
                Scan(radar[slice(*data["radar_start"][k : k + 2])], pose),
                Scan(lidar[slice(*data["lidar_start"][k : k + 2])]),
            )


def point_table(data: Path) -> Table:
    # The side radars keep far fewer returns through the filter; the simulator's defaults are not theirs.
    radars = read_scans(data / "nuscenes", sensor=["RADAR_FRONT", "RADAR_BACK_LEFT", "RADAR_BACK_RIGHT"])
    urban = ["town", "car_park"]
    return {
        "nuScenes": point_statistics(paired(radars, read_scans(data / "nuscenes", sensor="LIDAR_TOP")), 1.84),
        "simulated": point_statistics(simulated_pairs(sim.PointRadar(), HDL_32E, urban), 1.84),
        "simulated highway": point_statistics(simulated_pairs(sim.PointRadar(), HDL_32E, "highway"), 1.84),
        "Astyx": point_statistics(list(astyx_pairs(data / "astyx" / "packed")), 1.63, calibrated=False),
        "simulated dense": point_statistics(simulated_pairs(DENSE, VLP_16, urban), 1.63, calibrated=False),
    }


def spinning_powers(data: Path) -> dict[str, np.ndarray]:
    folders = {"Oxford": "oxford", "RADIATE": "radiate", "MulRan": "mulran"}
    found = {name: powers(read_scans(data / folder, sensor="radar")) for name, folder in folders.items()}
    town = sim.drives(12, world="town", sensors=sim.SpinningRadar(), random_state=1000)
    return found | {"simulated": powers(town[::20])}


def show(table: Table) -> None:
    print(f"\n| | {' | '.join(table)} |\n|---|{'--:|' * len(table)}")
    for row in next(iter(table.values())):
        values = [column.get(row) for column in table.values()]
        cells = ["" if x is None else f"{x:.{2 if abs(x) < 1 else 1 if abs(x) < 100 else 0}f}" for x in values]
        print(f"| {row} | {' | '.join(cells)} |")


def draw(power: dict[str, np.ndarray], path: Path) -> None:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, len(power) + 1, figsize=(5 * len(power) + 5, 5), layout="constrained")
    for ax, (name, values) in zip(axes, power.items(), strict=False):
        ax.imshow(values[:400], vmin=0, vmax=65, aspect="auto", extent=(3, 99, 0, 360), interpolation="nearest")
        ax.set(title=name, xlabel="range (m)", ylabel="azimuth (degrees)")
        axes[-1].hist(values.ravel(), np.arange(0, 80, 3), histtype="step", density=True, log=True, label=name)
    axes[-1].set(xlabel="power (dB)", ylabel="share of bins a dB")
    axes[-1].legend()
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--picture", type=Path, help="where to draw the spinning radars and their histograms")
    arguments = parser.parse_args()
    show(point_table(data_folder()))
    power = spinning_powers(data_folder())
    show({name: image_statistics(values, power["Oxford"]) for name, values in power.items()})
    if arguments.picture:
        draw(power, arguments.picture)


if __name__ == "__main__":
    main()
