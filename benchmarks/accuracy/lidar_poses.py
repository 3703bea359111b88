"""Poses from real 3-D lidars, with the recorded poses withheld, and a radar's velocity from Doppler. Needs OGM_DATA.

Give "lidar", "radar_map" or "doppler" to run only those parts, and a folder after "--maps" to keep the radar maps.
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common.timing import data_folder
from ogm import LogOddsBayesFilter, Pose, Scan, ScanMatcher, read_scans
from ogm.cli.models import load_model
from ogm.cli.whole_maps import default_filter
from ogm.io.clouds.pcd import read_pcd
from ogm.metrics import compare_maps
from ogm.slam import ego_velocity

SCENES = "scene-0523", "scene-0916"


def withheld(scan: Scan) -> Scan:
    """The scan without its pose and annotations. Only for readers that do not use the poses on the points."""
    scan = scan.with_pose(None)
    scan.annotations = None
    return scan


def raw_oxford(sensor: str) -> list[Scan]:
    """The clip as read from a folder without its odometry, with which the reader would deskew it."""
    with tempfile.TemporaryDirectory() as folder:
        for name in (sensor, "extrinsics"):
            Path(folder, name).symlink_to(data_folder().resolve() / "oxford" / name)
        return list(read_scans(folder, sensor=sensor))


def lidar_recordings() -> Iterator[tuple[str, list[Scan], list[Scan]]]:
    """Each recording's name, its scans with no poses, and the same with the recorded ones."""
    scenes = [(name, "nuscenes", name) for name in SCENES]
    for name, folder, drive in [("KITTI", "kitti", None), ("SemanticKITTI", "semantickitti", None), *scenes]:
        true = list(read_scans(data_folder() / folder, sensor="lidar", drive=drive))
        yield name, [withheld(scan) for scan in true], true
    for sensor in ("velodyne_left", "velodyne_right"):
        yield f"Oxford {sensor}", raw_oxford(sensor), list(read_scans(data_folder() / "oxford", sensor=sensor))


def body_pose(scan: Any) -> Pose:
    return scan.pose @ (scan.mounting or Pose()).inverse()


def lidar() -> None:
    for name, scans, true in lidar_recordings():
        start = time.process_time()
        found = ScanMatcher().fit_transform(scans)
        seconds = (time.process_time() - start) / len(scans)
        assert found.times.tolist() == [scan.time for scan in true]
        end = body_pose(true[0]) @ body_pose(found[-1]).relative_to(body_pose(found[0]))
        x, y, z = (end.matrix - body_pose(true[-1]).matrix)[:3, 3]
        path = np.hypot(*np.diff([(scan.pose.x, scan.pose.y) for scan in true], axis=0).T).sum()
        print(
            f"{name}: ends {np.hypot(x, y):.3f} m off in the plane ({np.hypot(x, y) / path:.2%} of {path:.1f} m) and "
            f"{z:+.2f} m in height; {seconds * 1e3:.0f} ms a scan, recorded every "
            f"{np.median(np.diff(found.times)) * 1e3:.0f} ms"
        )


def raw_doppler(scan: Scan) -> tuple[Scan, np.ndarray]:
    """A nuScenes radar scan with its Doppler as measured and no pose, and the velocity that the data set removed."""
    (file,) = (data_folder() / "nuscenes" / "samples" / scan.sensor).glob(f"*__{round(scan.time * 1e6)}.pcd")
    records = read_pcd(file)[1]
    rays = np.column_stack([records["x"], records["y"]]) / np.hypot(records["x"], records["y"])[:, None]
    raw, over_ground = (records[f"vx{end}"] * rays[:, 0] + records[f"vy{end}"] * rays[:, 1] for end in ("", "_comp"))
    scan = withheld(scan)
    places = records["x"] + 1j * records["y"]
    kept = np.abs((scan.points[:, 0] + 1j * scan.points[:, 1])[:, None] - places).argmin(axis=1)
    scan.radial_velocity, scan.raw_radial_velocity = None, raw[kept]
    return scan, np.linalg.lstsq(rays, over_ground - raw)[0]


def doppler() -> None:
    for radar_filter in ("all", "default"):
        errors = []
        for scan, true in map(
            raw_doppler, read_scans(data_folder() / "nuscenes", sensor="radar", radar_filter=radar_filter)
        ):
            velocity = ego_velocity(scan)
            errors.append(np.nan if velocity is None else np.linalg.norm(velocity[:2] - true))
        median, high, worst = np.nanpercentile(errors, [50, 95, 100])
        print(
            f"Doppler, filter {radar_filter!r}: {np.isfinite(errors).mean():.1%} of {len(errors)} scans answered; "
            f"errors of {median:.3f} m/s in the median, {high:.2f} at the 95th percentile and {worst:.2f} at worst"
        )


def radar_map(maps: Path | None, models: list[str]) -> None:
    true = read_scans(data_folder() / "nuscenes", sensor=["lidar", "radar"], drive=SCENES[1])
    is_lidar = true.sensors == "LIDAR_TOP"
    reference = LogOddsBayesFilter().map(true[is_lidar], 0.4)
    found = ScanMatcher().fit_transform([withheld(scan) if scan.rcs is None else raw_doppler(scan)[0] for scan in true])
    # Only now is the first recorded pose used, to lay the map over the reference.
    shift = true[is_lidar][0].pose @ found[found.sensors == "LIDAR_TOP"][0].pose.inverse()
    estimated = [scan.with_pose(shift @ scan.pose) for scan in found[found.sensors != "LIDAR_TOP"]]
    for model in ["default", *models]:
        mapper = default_filter(true[~is_lidar]) if model == "default" else LogOddsBayesFilter(load_model(model))
        for name, scans in (("recorded", true[~is_lidar]), ("estimated", estimated)):
            grid_map = mapper.map(scans, 0.4)
            print(f"Radar map of {SCENES[1]}, {model} model, {name} poses: F {compare_maps(grid_map, reference).f:.3f}")
            if maps:
                grid_map.save(maps / f"{model.replace(':', '-')}-{name}.npz")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["lidar", "doppler", "radar_map"])
    parser.add_argument("--maps", type=Path)
    parser.add_argument("--ism", action="append", default=[], help="another model for the radar map")
    options = parser.parse_args()
    parts = {"lidar": lidar, "doppler": doppler, "radar_map": lambda: radar_map(options.maps, options.ism)}
    for part in options.parts:
        parts[part]()


if __name__ == "__main__":
    main()
