"""nuScenes: the data set's root, or one of its ``v1.0-*`` table folders."""

from pathlib import Path

from ogm.core import checks
from ogm.core.errors import RecordingError
from ogm.core.files.damage import Damage
from ogm.core.recording import Recording
from ogm.io.channels import Channel, drive_folders, merged, summarised
from ogm.io.summary import Names, Summary, select

_MARKERS = ("sample_data.json",)


def sniff(path: Path) -> bool:
    return bool(drive_folders(path, _MARKERS))


def read(
    path: Path,
    damage: Damage,
    *,
    sensor: Names = None,
    drive: Names = None,
    radar_filter: str = "default",
    sweeps: bool = True,
) -> Recording:
    channels, notes = _channels(path, drive, radar_filter, sweeps)
    return merged(path, damage, channels, sensor, notes)


def describe(path: Path, *, drive: Names = None, sweeps: bool = True) -> Summary:
    channels, notes = _channels(path, drive, "default", sweeps)
    return summarised("nuScenes", Damage(path), channels, "ego_pose.json", notes)


def _channels(path: Path, drive: Names, radar_filter: str, sweeps: bool) -> tuple[list[Channel], list[str]]:
    from ogm.io.nuscenes import points, tables  # These import SciPy, which detecting the format should not wait for.

    checks.choice("radar_filter", radar_filter, points.FILTERS)
    folders = drive_folders(path, _MARKERS).values()
    if not folders:
        raise RecordingError(f"{path}: has no sample_data.json, neither in itself nor in a folder such as v1.0-mini.")
    # The mini set repeats scenes of trainval, whose tables sort after it and so hold.
    scenes = {scene.name: scene for folder in folders for scene in tables.read_scenes(folder)}
    names = select(path, "drive", drive, sorted(scenes), sorted(scenes))
    channels: list[Channel] = []
    present, n_listed = tables.PresentFiles(), 0
    for scene in map(scenes.__getitem__, names):
        for sensor, frames in scene.sensors.items():
            listed = frames if sweeps else frames.where(frames.sample >= 0)
            kept = listed.where(present.among(scene.root, listed.files))
            n_listed += len(listed.files)
            common = scene.name, sensor, kept.kind, kept.times, kept.files, scene.root
            channels.append(points.Sensor(*common, kept, scene.boxes, scene.roads, radar_filter))
    notes = [scenes[name].roads.note() for name in names]
    if n_absent := n_listed - sum(len(channel.files) for channel in channels):
        notes.append(f"{n_absent:,} of the {n_listed:,} scans in the tables have no file here, and are left out.")
    return [channel for channel in channels if channel.files], notes
