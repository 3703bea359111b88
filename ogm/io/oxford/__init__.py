"""Oxford Radar RobotCar: one traversal, or a folder of them."""

from pathlib import Path

import numpy as np

from ogm.core.files.damage import Damage
from ogm.core.recording import Recording
from ogm.io import channels as data_set
from ogm.io import navtech
from ogm.io.channels import LIDAR, NO_POSES, RADAR_IMAGE, Channel, chosen_drives, drive_folders, numbered_files
from ogm.io.poses import read_trajectory
from ogm.io.summary import Names, OptionalPath, Summary

_MARKERS = ("radar.timestamps", "velodyne_left", "velodyne_right", "gt/radar_odometry.csv", f"radar/{'[0-9]' * 16}.png")
_LIDARS = ("velodyne_left", "velodyne_right")
_RANGE_RESOLUTION = 0.0432


def sniff(path: Path) -> bool:
    # Other data sets copy the radar's form with other range bins, and ship a calib folder.
    return any(not (folder / "calib").exists() for folder in drive_folders(path, _MARKERS).values())


def read(
    path: Path,
    damage: Damage,
    *,
    sensor: Names = None,
    drive: Names = None,
    poses: OptionalPath = None,
    extrinsics: OptionalPath = None,
) -> Recording:
    channels, notes = _channels(path, drive, poses, extrinsics, damage)
    return data_set.merged(path, damage, channels, sensor, notes)


def describe(
    path: Path, *, drive: Names = None, poses: OptionalPath = None, extrinsics: OptionalPath = None
) -> Summary:
    channels, notes = _channels(path, drive, poses, extrinsics, damage := Damage(path))
    origin = None if NO_POSES in notes else str(poses or "gt/radar_odometry.csv")
    return data_set.summarised("Oxford Radar RobotCar", damage, channels, origin, notes)


def _channels(
    path: Path, drive: Names, poses: OptionalPath, extrinsics: OptionalPath, damage: Damage
) -> tuple[list[Channel], list[str]]:
    from ogm.io.oxford import frames, velodyne  # These import SciPy, which detecting the format should not wait for.

    channels: list[Channel] = []
    notes = []
    for name, folder in chosen_drives(path, drive_folders(path, _MARKERS), drive, poses).items():
        trajectory, middles = None, dict[int, float]()
        if poses is not None:
            trajectory = read_trajectory(Path(poses).expanduser(), damage)
        elif (odometry := folder / "gt" / "radar_odometry.csv").exists():
            trajectory, middles = frames.read_odometry(odometry, damage)
        else:
            notes.append(NO_POSES)
        files, stamps = numbered_files(folder / "radar", ".png")
        times = np.array([middles.get(stamp, stamp / 1e6 + navtech.PERIOD / 2) for stamp in stamps.tolist()])
        radar = name, "radar", RADAR_IMAGE, times, files, folder / "radar", trajectory
        channels.append(navtech.NavtechChannel(*radar, resolution=_RANGE_RESOLUTION, stamped=True))
        mounts = frames.extrinsics_folder(folder, extrinsics)
        for lidar in _LIDARS:
            files, stamps = numbered_files(folder / lidar, ".png", ".bin")
            if files:
                times, mount = stamps / 1e6 + velodyne.PERIOD / 2, frames.radar_from_lidar(mounts, lidar)
                channels.append(velodyne.Velodyne(name, lidar, LIDAR, times, files, folder / lidar, trajectory, mount))
                notes.append(f"Extrinsics are {f'from {mounts}' if mounts else 'the published ones'}.")
    return channels, notes
