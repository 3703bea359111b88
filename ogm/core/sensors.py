"""What kind of sensor a scan comes from, and which sensors a name stands for."""

from collections.abc import Iterable

from ogm.core.radar_image import RadarImage
from ogm.core.scan import Scan

#: A scan of points, or a dense radar image.
AnyScan = Scan | RadarImage

#: For each kind of sensor, the words that give it away in a topic or channel.
_WORDS = {"radar": ("radar",), "lidar": ("lidar", "velodyne")}


def is_of_kind(sensor: str, kind: str) -> bool:
    """Whether `kind` is "radar" or "lidar", and the sensor's name says that it is one."""
    return any(word in sensor.lower() for word in _WORDS.get(kind, ()))


def is_radar(scan: AnyScan) -> bool:
    """Whether a scan is a radar's: it is an image, it has RCS or Doppler, or its sensor is named as one.

    Doppler does not count where a simulator says what each beam hit, which it does only for lidars.
    """
    if isinstance(scan, Scan) and scan.kind is not None:
        return scan.kind == "radar"
    if isinstance(scan, RadarImage) or scan.rcs is not None:
        return True
    if scan.material is not None:
        return False
    named = is_of_kind(scan.sensor, "radar") and not is_of_kind(scan.sensor, "lidar")
    return named or scan.radial_velocity is not None or scan.raw_radial_velocity is not None


def sensors_named(name: str, sensors: Iterable[str]) -> list[str]:
    """The sensors that a name stands for: the one of that name, or else all of that kind ("radar" or "lidar")."""
    present = list(dict.fromkeys(sensors))
    return [name] if name in present else [sensor for sensor in present if is_of_kind(sensor, name)]


def name_for(sensor: str, names: Iterable[str]) -> str | None:
    """Which of `names` stands for a sensor: its own name before that of its kind. None if there is none."""
    names = list(names)
    return sensor if sensor in names else next((name for name in names if is_of_kind(sensor, name)), None)
