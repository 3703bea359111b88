"""What kind of sensor a scan comes from, and which sensors a name stands for."""

import re
from collections.abc import Collection, Iterable

from ogm.core.radar_image import RadarImage
from ogm.core.scan import Scan

#: A scan of points, or a dense radar image.
AnyScan = Scan | RadarImage

RCS_FIELDS = ("rcs", "rcs_dbsm", "radar_cross_section")

#: The words and the makers that give a kind away in a topic, a channel or a frame. "laser_scan" names only a message.
_NAMES = re.compile(
    r"(?P<radar>radar|mmwave|navtech|smartmicro|smart_radar|umrr|oculii|provizio"
    r"|(?<![a-z])(?:ars|srr|awr|iwr|rms)_?[0-9])"
    r"|(?P<lidar>lidar|velodyne|ouster|livox|hesai|pandar|robosense|aeva|hokuyo|laser(?!_?scan)"
    r"|(?<![a-z])(?:os[012]?_sensor|(?:vlp|hdl|lms)_?[0-9]))"
)
_LIDAR_FIELDS = {"ring", "laser_id", "line", "ambient", "near_ir", "reflectivity", "return_type", "index"}
_RADAR_FIELDS = {"snr", "snr_db", "signal_to_noise_ratio", "noise_db"}
#: Points in a scan. The densest radars give a few thousand.
_DENSE = 8000


def kind_by_name(name: str) -> str | None:
    """The kind that a sensor's name gives away. Its last such word counts: "/radar_car/velodyne" is a lidar."""
    kinds = [match.lastgroup for match in _NAMES.finditer(name.lower())]
    return kinds[-1] if kinds else None


def is_of_kind(sensor: str, kind: str) -> bool:
    """Whether `kind` is "radar" or "lidar", and the sensor's name says that it is one."""
    return kind_by_name(sensor) == kind


def radar_evidence(name: str, frame: str, fields: Collection[str], n_points: float, *, doppler: bool) -> int:
    """Positive for a radar, negative for a lidar, and zero where nothing tells. `fields` are in lower case.

    No one sign settles it: lidars have Doppler too, a radar's cloud may have only x, y and z, and a frame may be
    that of another sensor.
    """
    votes = {"radar": 1, "lidar": -1, None: 0}
    return (
        6 * any(field in fields for field in RCS_FIELDS)
        + 3 * votes[kind_by_name(name)]
        + 2 * votes[kind_by_name(frame)]
        + int(doppler or not _RADAR_FIELDS.isdisjoint(fields))
        - 2 * (not _LIDAR_FIELDS.isdisjoint(fields))
        - 2 * int(n_points > _DENSE)
    )


def is_radar(scan: AnyScan) -> bool:
    """Whether a scan is a radar's: as its `kind` says, or else by its values, its sensor's name and its density.

    Doppler does not count where a simulator says what each beam hit, which it does only for lidars.
    """
    if isinstance(scan, RadarImage):
        return True
    if scan.kind is not None:
        return scan.kind == "radar"
    if scan.rcs is not None or scan.material is not None:
        return scan.rcs is not None
    doppler = scan.radial_velocity is not None or scan.raw_radial_velocity is not None
    return radar_evidence(scan.sensor, "", (), len(scan.points), doppler=doppler) > 0


def sensors_named(name: str, sensors: Iterable[str]) -> list[str]:
    """The sensors that a name stands for: the one of that name, or else all of that kind ("radar" or "lidar")."""
    present = list(dict.fromkeys(sensors))
    return [name] if name in present else [sensor for sensor in present if is_of_kind(sensor, name)]


def name_for(sensor: str, names: Iterable[str]) -> str | None:
    """Which of `names` stands for a sensor: its own name before that of its kind. None if there is none."""
    names = list(names)
    return sensor if sensor in names else next((name for name in names if is_of_kind(sensor, name)), None)
