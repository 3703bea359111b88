"""Radar over lidar, beside the labels, for each data set that has both and for the simulator.

OGM_DATA=FOLDER python -m benchmarks.accuracy.label_pictures labels.png

FOLDER holds the recordings nuscenes, astyx/packed, oxford, radiate/tiny_foggy and radarhd.
"""

import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from benchmarks.common.timing import data_folder
from ogm import Cell, Grid, Pose, Scan, labels, read_scans, sim
from ogm.classic.ground import classify_returns
from ogm.core.radar_image import RadarImage

COLOURS = np.zeros((256, 3))
COLOURS[[Cell.FREE, Cell.UNKNOWN, Cell.IGNORE]] = (1, 1, 1), (0.6, 0.6, 0.6), (1, 0.9, 0.7)
STREET = Grid(x=(-40, 40), y=(-25, 25), resolution=0.4)
AHEAD = Grid(x=(0, 48), y=(-15, 15), resolution=0.4)


def astyx(file: Path, k: int) -> list[Scan]:
    """One frame, as a user with plain arrays would bring it."""
    packed = np.load(file)
    radar = packed["radar_cm"].T[slice(*packed["radar_start"][k : k + 2])] / 100
    lidar = np.cumsum(packed["lidar_step_cm"], axis=1).T[slice(*packed["lidar_start"][k : k + 2])] / 100
    lidar = Pose.from_matrix(packed["radar_from_lidar"][k]).apply(lidar)
    return [Scan(radar, None, sensor="radar", field_of_view=(-1, 1)), Scan(lidar, None, sensor="lidar")]


def draw_radar(ax: Any, scan: Any) -> None:
    if not isinstance(scan, RadarImage):
        ax.plot(*scan.points[:, :2].T, "r.", markersize=3)
        return
    stride = max(1, len(scan.ranges) // 500)
    power = np.maximum.reduceat(scan.power_db(), np.arange(0, len(scan.ranges), stride), axis=1)
    delays = np.zeros_like(scan.azimuths) if scan.azimuth_times is None else scan.azimuth_times - scan.time
    dx, dy, turn = np.outer(scan.motion or (0, 0, 0), delays)[..., None]
    angles, ranges = scan.azimuths[:, None] + turn, scan.ranges[::stride]
    low, high = np.percentile(power, (60, 99.8))
    x, y = ranges * np.cos(angles) + dx, ranges * np.sin(angles) + dy
    ax.pcolormesh(x, y, power, cmap="Reds", vmin=low, vmax=high, shading="gouraud")


def draw(axes: Any, name: str, scans: Any, sensor: str, grid: Grid | None, sample: int) -> None:
    X, y, _ = labels.make_dataset(scans, sensor=sensor, teacher="lidar", grid=grid, cache=False)
    radar = X[sample][-1]
    draw_radar(axes[0], radar)
    sweeps = (scan for scan in scans if scan.drive == radar.drive and "radar" not in scan.sensor.lower())
    lidar = min(sweeps, key=lambda scan: abs(scan.time - radar.time))
    hits = lidar.points[classify_returns(lidar) == Cell.OCCUPIED]
    hits = hits if radar.pose is None else lidar.pose.relative_to(radar.pose.levelled()).apply(hits)
    axes[0].plot(*hits[:, :2].T, "b.", markersize=0.6, zorder=1.5)

    corners = y.grid.centre_of(np.moveaxis(np.indices(np.add(y.grid.shape, 1)), 0, -1) - 0.5).transpose(2, 0, 1)
    axes[1].pcolormesh(*corners, COLOURS[y[sample]])
    for ax, title in zip(axes, (f"{name}: radar red, lidar blue", f"{type(y.recipe).__name__} labels"), strict=True):
        xlim, ylim = ((values.min(), values.max()) for values in corners)
        ax.set(title=title, xlim=xlim, ylim=ylim, aspect=1)


def main(picture: str) -> None:
    data = data_folder()

    def opened(folder: str, sensor: str = "radar", **options: Any) -> Any:
        return read_scans(data / folder, sensor=[sensor, "lidar"], **options)

    town = sim.drive(sensors={"radar": sim.PointRadar(), "lidar": sim.Lidar(rate=5)}, random_state=0)
    cases = [
        ("nuScenes", opened("nuscenes", "RADAR_FRONT", drive="scene-0916"), "RADAR_FRONT", AHEAD, 20),
        ("Astyx", astyx(data / "astyx/packed/frames_379_469.npz", 3), "radar", AHEAD, 0),
        ("Oxford", opened("oxford"), "radar", STREET, 5),
        ("RADIATE", opened("radiate/tiny_foggy"), "radar", STREET, 8),
        ("RadarHD", opened("radarhd", drive="train_112"), "radar", Grid((0, 11.2), (-3.5, 3.5), 0.1), 50),
        ("Simulated", town, "radar", AHEAD, 40),
    ]
    figure, axes = plt.subplots(3, 4, figsize=(20, 10.5), layout="constrained")
    for pair, case in zip(axes.reshape(-1, 2), cases, strict=True):
        draw(pair, *case)
    figure.savefig(picture, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "labels.png")
