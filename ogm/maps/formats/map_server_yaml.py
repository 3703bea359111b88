"""The YAML half of a map_server pair."""

import math
import re
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path

import numpy as np
import yaml

from ogm.core import checks
from ogm.core.errors import MapFileError, OgmError
from ogm.core.files.limits import MAX_YAML_BYTES, MAX_YAML_DEPTH
from ogm.core.files.text import read_text

MODES = ("trinary", "scale", "raw")

_REQUIRED = ("image", "resolution", "origin", "negate", "occupied_thresh", "free_thresh")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_COMMA_ADVICE = " If that is a decimal comma, write a point."
_TRUTH = dict.fromkeys(("true", "yes", "y", "on"), True) | dict.fromkeys(("false", "no", "n", "off"), False)


@dataclass(frozen=True)
class Description:
    """Where an image lies, and what its pixels mean."""

    image: str
    mode: str
    resolution: float
    #: The (x, y, yaw) of the lower-left corner.
    origin: tuple[float, ...]
    negate: bool
    occupied_thresh: float
    free_thresh: float


def as_yaml(description: Description) -> str:
    """The text of the file, the same in any locale."""
    plain = re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]*", description.image)
    image = description.image if plain else _quoted(description.image)
    return (
        f"image: {image}\n"
        f"mode: {description.mode}\n"
        f"resolution: {_decimal(description.resolution)}\n"
        f"origin: [{', '.join(map(_decimal, description.origin))}]\n"
        f"negate: {int(description.negate)}\n"
        f"occupied_thresh: {_decimal(description.occupied_thresh)}\n"
        f"free_thresh: {_decimal(description.free_thresh)}\n"
    )


def read_description(path: Path) -> Description:
    """Read and check the file."""
    entries = _entries(path)
    if missing := [key for key in _REQUIRED if key not in entries]:
        raise MapFileError(f"{path} lacks {', '.join(missing)}. A map_server YAML needs {', '.join(_REQUIRED)}.")
    values: dict = {"mode": "trinary"}
    for key, node in entries.items():
        try:
            values[key] = _PARSERS[key](key, node)
        except OgmError as cause:
            raise MapFileError(f"{path}, line {node.start_mark.line + 1}: {cause}") from None
    return Description(**values)


def _quoted(name: str) -> str:
    return yaml.safe_dump(name, default_style='"', allow_unicode=True, width=math.inf).strip()


def _decimal(value: float) -> str:
    """Every digit, since UTM origins need them, and no exponent, since YAML 1.1 takes 1e-05 for text."""
    return np.format_float_positional(value + 0.0, trim="0")


def _entries(path: Path) -> dict[str, yaml.Node]:
    """The keys we know, as syntax nodes: nothing is constructed, no alias is expanded, and no type is guessed."""
    foreign = MapFileError(f"{path} is not a map. Expected a map_server .yaml ('image: ...') or an .npz from ogm.")
    if (size := path.stat().st_size) > MAX_YAML_BYTES:
        raise MapFileError(f"{foreign} It has {size:,} bytes, and the limit for a YAML is {MAX_YAML_BYTES:,}.")
    # Nav2's parser, unlike PyYAML, takes tabs as blanks and passes over OpenCV's "%YAML:1.0".
    text = re.sub(r"\A%YAML:.*", "", read_text(path, MAX_YAML_BYTES).replace("\t", " "))
    text = re.sub(r"(?m)^(\w+):\xa0", r"\1: ", text)  # The no-break space of text copied from a web page.
    steps = (1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", text))
    if max(accumulate(steps, lambda depth, step: max(0, depth + step), initial=0)) > MAX_YAML_DEPTH:
        raise MapFileError(f"{foreign} Its brackets are nested more than {MAX_YAML_DEPTH} deep.")
    try:
        root = next(yaml.compose_all(text, yaml.BaseLoader), None)
    except yaml.MarkedYAMLError as cause:
        line = cause.problem_mark.line + 1 if cause.problem_mark else 1
        raise MapFileError(f"{path}, line {line}: not valid YAML ({cause.problem}).") from None
    except (yaml.YAMLError, RecursionError, ValueError, OverflowError):
        raise foreign from None
    if not isinstance(root, yaml.MappingNode):
        raise foreign
    entries = {}
    for name, node in root.value:
        key = name.value.strip().lower() if isinstance(name, yaml.ScalarNode) else None
        if key in entries:
            raise MapFileError(f"{path}, line {name.start_mark.line + 1}: {key} is given twice. Remove one.")
        if key in _PARSERS:
            entries[key] = node
    return entries


def _text(key: str, node: yaml.Node) -> str:
    if not isinstance(node, yaml.ScalarNode) or not node.value or "\0" in node.value:
        raise OgmError(f"{key} must have one value.")
    return str(node.value)


def _number(key: str, node: yaml.Node) -> float:
    text = _text(key, node).strip()
    if not _NUMBER.fullmatch(text):
        raise OgmError(f"{key} must be a finite number, not {text[:40]!r}.{_COMMA_ADVICE * (',' in text)}")
    return checks.number(key, float(text))


def _origin(key: str, node: yaml.Node) -> tuple[float, ...]:
    if not isinstance(node, yaml.SequenceNode):
        raise OgmError(f"{key} must be a list, [x, y, yaw].")
    if (n := len(node.value)) != 3:
        advice = " If it has a decimal comma, write a point." * (n > 3)
        raise OgmError(f"{key} must be [x, y, yaw], but has {n} items.{advice}")
    return tuple(_number(key, item) for item in node.value)


def _flag(key: str, node: yaml.Node) -> bool:
    text = _text(key, node).strip().lower()
    if re.fullmatch(r"[-+]?[0-9]+(\.0*)?", text):
        return float(text) != 0
    if text not in _TRUTH:
        raise OgmError(f"{key} must be 0 or 1, not {text[:40]!r}.")
    return _TRUTH[text]


_PARSERS = {
    "image": _text,
    "mode": lambda key, node: checks.choice(key, _text(key, node).lower(), MODES),
    "resolution": lambda key, node: checks.number(key, _number(key, node), 0),
    "origin": _origin,
    "negate": _flag,
    "occupied_thresh": _number,
    "free_thresh": _number,
}
