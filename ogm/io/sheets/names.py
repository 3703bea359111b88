"""What the name of a column says: its role, its unit, and whether it concerns the pose."""

import math
import re
import unicodedata
from dataclasses import dataclass

_LENGTH = {
    "m meter meters metre metres": 1.0,
    "cm": 0.01,
    "mm": 0.001,
    "km": 1000.0,
    "ft feet": 0.3048,
    "inch inches": 0.0254,
}
_ANGLE = {"rad rads radian radians": 1.0, "mrad": 0.001, "deg degs degree degrees": math.pi / 180}
_TIME = {
    "s sec secs second seconds": 1.0,
    "ms msec millis milliseconds": 1e-3,
    "us usec micros microseconds": 1e-6,
    "ns nsec nanos nanoseconds": 1e-9,
    "min minutes": 60.0,
}
_SPEED = {"mps ms ms1": 1.0, "cmps": 0.01, "mmps": 0.001, "kmph kmh kph": 1 / 3.6, "mph": 0.44704}
#: Square metres are no multiple of dBsm, so they are marked and converted apart.
SQUARE_METRES = -1.0
_AREA = {"dbsm db dbm2 dbsqm": 1.0, "m2 sqm": SQUARE_METRES}

#: For each role: its names, in lower case and without separators, and its units in metres, seconds and radians.
_ROLES: dict[str, tuple[str, dict[str, float]]] = {
    "time": ("time t timestamp stamp ts datetime sec secs seconds stampsec stampsecs timeunix unixtime epoch", _TIME),
    "nanoseconds": ("nsec nsecs nanosec stampnsec stampnsecs stampnanosec", {}),
    "frame": ("frame frameid framenumber frameno frameindex scan scanid scannumber scanindex cycle sweep", {}),
    "sensor": ("sensor sensorid sensorname radar radarid lidar lidarid channel", {}),
    "x": ("x px", _LENGTH),
    "y": ("y py", _LENGTH),
    "z": ("z pz", _LENGTH),
    "range": ("range r rng distance dist rho radialdistance", _LENGTH),
    "azimuth": ("azimuth az azi azim bearing", _ANGLE),
    "elevation": ("elevation el ele elev", _ANGLE),
    "angle": ("angle theta", _ANGLE),
    "doppler": (
        "doppler dopplervelocity dopplerspeed vdoppler radialvelocity radialvel radialspeed velocityradial vr vrad "
        "vradial rangerate velocity vel v",
        _SPEED,
    ),
    "rcs": ("rcs radarcrosssection crosssection", _AREA),
    "intensity": ("intensity i reflectivity reflectance remission amplitude magnitude power snr", {}),
    "pose_x": ("tx easting translationx", _LENGTH),
    "pose_y": ("ty northing translationy", _LENGTH),
    "pose_z": ("tz translationz", _LENGTH),
    "yaw": ("yaw heading psi orientation", _ANGLE),
    "pitch": ("pitch", _ANGLE),
    "roll": ("roll", _ANGLE),
    **{
        f"q{axis}": (" ".join(stem + axis for stem in ("q", "quat", "quaternion", "orientation", "rotation")), {})
        for axis in "xyzw"
    },
}
_ROLE_OF = {name: role for role, (names, _) in _ROLES.items() for name in names.split()}
_UNITS = {
    role: {word: factor for words, factor in units.items() for word in words.split()}
    for role, (_, units) in _ROLES.items()
}
_OF_POSE = {"x": "pose_x", "y": "pose_y", "z": "pose_z", "angle": "yaw", "time": "time"}
_OF_POSE |= {role: role for role in ("pose_x", "pose_y", "pose_z", "yaw", "pitch", "roll", "qx", "qy", "qz", "qw")}
_VEHICLE_WORDS = {"pose", "ego", "vehicle", "veh", "car", "robot", "sensor", "odom", "platform", "base"}
_FILLERS = {"in", "field", "header", "pos", "position", "target", "detection", "det", "point", "points", "transform"}
_TAGS = {
    **dict.fromkeys(("compensated", "comp", "absolute", "abs"), "compensated"),
    **dict.fromkeys(("raw", "uncompensated", "relative", "rel"), "raw"),
    **dict.fromkeys(("cw", "clockwise", "approaching", "closing"), "reversed"),
}


@dataclass(frozen=True)
class Column:
    """A column whose name is understood."""

    name: str
    position: int
    role: str
    #: What turns its values into metres, seconds or radians. None if the name has no unit, NaN for an unknown one.
    factor: float | None
    tags: frozenset[str]

    @property
    def sign(self) -> float:
        return -1.0 if "reversed" in self.tags else 1.0


def parse_column(name: str, position: int = 0, meaning: str | None = None) -> Column | None:
    """The column of this name, or of the name `meaning` if the user gave one.

    Examples
    --------
    >>> [(column.role, column.factor) for column in map(parse_column, ["Range (cm)", "egoX", "time_ms"])]
    [('range', 0.01), ('pose_x', None), ('time', 0.001)]
    """
    words, bracketed = _words(name if meaning is None else meaning)
    tags = {_TAGS[word] for word in words + bracketed if word in _TAGS} | ({"heading"} & {*words})
    words, bracketed = ([word for word in part if word not in _TAGS] for part in (words, bracketed))
    role, unit = _role(words), "".join(word for word in bracketed if word != "in")
    if role is None and not unit and len(words) > 1:
        for n in (1, 2):  # "m_s" is two words.
            role, unit = _role(words[:-n]), "".join(words[-n:])
            if role and (unit in _UNITS[role] or (role == "intensity" and unit in ("db", "dbm"))):
                break
        else:
            return None
    if role is None:
        return None
    stated = unit and _UNITS[role] and (role, unit) not in (("time", "utc"), ("time", "unix"))
    return Column(name, position, role, _UNITS[role].get(unit, math.nan) if stated else None, frozenset(tags))


def is_unit(text: str) -> bool:
    """Whether a cell holds nothing but a unit, as those in a row below the names do."""
    words, bracketed = _words(text)
    return any("".join(words + bracketed) in units for units in _UNITS.values())


def units_of(role: str) -> str:
    """One spelling of each unit that a role may have."""
    return ", ".join(words.split()[0] for words in _ROLES[role][1])


def _words(name: str) -> tuple[list[str], list[str]]:
    """The words outside and inside brackets."""
    name = unicodedata.normalize("NFKC", name[:100].replace("\xba", "\xb0"))
    name = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).lower().replace("\xb0", " deg ").replace("\u03bc", "u")
    name = re.sub(r"(?<![a-z])([ckm]?m) ?/ ?([sh])(?:ec)?\b", r"\1p\2", name)
    outside, inside = re.sub(r"[(\[].*?[)\]]", " ", name), " ".join(re.findall(r"[(\[](.*?)[)\]]", name))
    return re.findall(r"[^\W_]+", outside), re.findall(r"[^\W_]+", inside)


def _role(words: list[str]) -> str | None:
    if role := _ROLE_OF.get("".join(words)):
        return role
    rest = [word for word in words if word not in _VEHICLE_WORDS | _FILLERS]
    role = _ROLE_OF.get("".join(rest[:-1] if rest[1:] == ["angle"] else rest))
    return _OF_POSE.get(role or "") if _VEHICLE_WORDS & {*words} else role
