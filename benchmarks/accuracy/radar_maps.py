"""Radar maps of whole drives against the lidar's maps, as ``ogm map -r 0.4`` makes them with no ``--set``.

    OGM_DATA=FOLDER python -m benchmarks.accuracy.radar_maps [nuscenes] [simulated] [speed] [--pictures FOLDER]

"nuscenes" scores each real scene, "simulated" pools drives with random radars, and "speed" times five radars at 13 Hz.
"""

import argparse
import sys
import time
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import ogm
from benchmarks.common.timing import data_folder
from ogm import LogOddsBayesFilter, Pose, metrics, read_scans, sim
from ogm.classic import default_model

RESOLUTION = 0.4
N_SIMULATED, SEED = 12, 2025
COLUMNS = {"F": "f", "Erased": "erased", "Free": "free", "IoU": "iou", "Found": "found", "Precision": "precision"}


@cache
def learned() -> dict[str, Any]:
    try:
        return {"`pretrained:radar`": ogm.DeepISM.pretrained("radar")}
    except (ImportError, ogm.OgmError) as error:
        print(f"Leaving out pretrained:radar. {error}", file=sys.stderr)
        return {}


def mappers(scan: Any) -> dict[str, LogOddsBayesFilter]:
    models = {"The default": default_model(scan)} | learned()
    return {name: LogOddsBayesFilter(model) for name, model in models.items()}


def scores_of(drive: str, radar: Any, lidar: Any, pictures: Path | None) -> dict[str, metrics.MapScores]:
    reference = LogOddsBayesFilter().map(lidar, RESOLUTION)
    maps = {name: mapper.map(radar, RESOLUTION) for name, mapper in mappers(radar[0]).items()}
    if pictures:
        pictures.mkdir(parents=True, exist_ok=True)
        metrics.plot_map_comparison(maps, reference, figure=Figure()).savefig(pictures / f"{drive}.png", dpi=130)
    return {name: metrics.compare_maps(each, reference) for name, each in maps.items()}


def print_rows(data: str, scores: dict[str, metrics.MapScores]) -> None:
    for name, each in scores.items():
        print("|", " | ".join([data, name, *(f"{getattr(each, key):.3f}" for key in COLUMNS.values())]), "|")


def nuscenes(pictures: Path | None) -> None:
    radar, lidar = (read_scans(data_folder() / "nuscenes", sensor=sensor) for sensor in ("radar", "lidar"))
    for scene in dict.fromkeys(radar.drives):
        scores = scores_of(scene, radar[radar.drives == scene], lidar[lidar.drives == scene], pictures)
        print_rows(f"{scene} (real)", scores)


def simulated(pictures: Path | None) -> None:
    def sensors(rng: Any) -> dict[str, Any]:
        return {"lidar": sim.Lidar(rate=3), **sim.random_radars(rng)}

    scans, pooled = sim.drives(N_SIMULATED, sensors=sensors, untidy=True, random_state=SEED), {}
    for name in dict.fromkeys(scans.drives):
        drive = scans[scans.drives == name]
        radar, lidar = list(drive[drive.sensors != "lidar"]), drive[drive.sensors == "lidar"]
        for model, scores in scores_of(name, radar, lidar, pictures).items():
            pooled[model] = pooled.get(model, metrics.MapScores()) + scores
    print_rows("Random radars (simulated)", pooled)


def speed() -> None:
    seconds, radar = 10, sim.PointRadar(rate=13)
    rig = {f"radar_{yaw}": replace(radar, mounting=Pose(1.5, 0, yaw, z=0.5)) for yaw in (0, 1.4, -1.4, 2.8, -2.8)}
    scans = list(sim.drive(sensors=rig, duration=seconds, untidy=True, random_state=SEED))
    for name, mapper in mappers(scans[0]).items():
        mapper.map(scans[:10], RESOLUTION)  # Loads the kernels.
        for resolution in (RESOLUTION, 0.2):
            start = time.process_time()
            mapper.map(scans, resolution)
            ratio = seconds / (time.process_time() - start)
            print(f"{name} maps five radars at 13 Hz on {resolution} m cells {ratio:.0f} times faster than recorded.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", help="nuscenes, simulated or speed; by default all")
    parser.add_argument("--pictures", type=Path, help="a folder for a picture of each drive")
    arguments, tables = parser.parse_args(), {"nuscenes": nuscenes, "simulated": simulated}
    parts = arguments.parts or [*tables, "speed"]
    if stray := set(parts) - {*tables, "speed"}:
        parser.error(f"there is no part {stray.pop()!r}")
    if chosen := [table for name, table in tables.items() if name in parts]:
        print("|", " | ".join(["Data", "Model", *COLUMNS]), "|\n" + "|---" * (2 + len(COLUMNS)) + "|")
    for table in chosen:
        table(arguments.pictures)
    if "speed" in parts:
        speed()


if __name__ == "__main__":
    main()
