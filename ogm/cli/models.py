"""From ``--ism`` and ``--set`` to estimators."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

import ogm
from ogm.core.errors import OgmError

if TYPE_CHECKING:
    from ogm.core.recording import Recording


def load_model(spec: str) -> Any:
    """The sensor model for one ``--ism`` value: a name, a model file, or pretrained:NAME."""
    from ogm.classic.registry import MODELS
    from ogm.filtering.ism import resolve

    if spec.startswith("pretrained:"):
        return ogm.DeepISM.pretrained(spec.partition(":")[2])
    if spec.lower() not in MODELS and (Path(spec).suffix or Path(spec).exists()):
        return ogm.DeepISM.load(spec)
    return resolve(spec, MODELS)


def first_scans(recording: Recording) -> dict[str, Any]:
    """Each sensor's first scan."""
    sensors = recording.sensors.tolist()
    return {sensor: recording[sensors.index(sensor)] for sensor in dict.fromkeys(sensors)}


def models_by_sensor(specs: list[str], firsts: dict[str, Any], *, whole_drive: bool = False) -> dict[str, Any]:
    """Each sensor's model, from values of ``--ism`` that are MODEL or SENSOR=MODEL. Equal ones are shared."""
    from ogm.classic.registry import default_model
    from ogm.core.sensors import name_for, sensors_named

    given = dict(spec.split("=", 1) for spec in specs if "=" in spec)
    named = {sensor: given[name] for sensor in firsts if (name := name_for(sensor, given)) is not None}
    general = [spec for spec in specs if "=" not in spec]
    if len(general) > 1:
        raise OgmError("Give one --ism for all sensors, or one for each as --ism SENSOR=MODEL.")
    if stray := [name for name in given if not sensors_named(name, firsts)]:
        raise OgmError(f"--ism names the sensor {stray[0]!r}, but the sensors read are: {', '.join(firsts)}.")
    models, by_sensor = {spec: load_model(spec) for spec in dict.fromkeys([*named.values(), *general])}, {}
    for sensor, scan in firsts.items():
        if sensor in named or general:
            by_sensor[sensor] = models[named[sensor] if sensor in named else general[0]]
        else:
            model = default_model(scan, tracking=not whole_drive)
            by_sensor[sensor] = models.setdefault(repr(model), model)
    return by_sensor


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    """Values of ``--set``, read as YAML: numbers, words, null, and lists such as [0.2, 1.5]."""
    import yaml

    values: dict[str, Any] = {}
    for setting in settings or ():
        name, equals, text = setting.partition("=")
        try:
            value = yaml.safe_load(text) if equals else ...
        except yaml.YAMLError:
            value = ...
        if value is ...:
            raise OgmError(f"--set takes NAME=VALUE, such as p_hit=0.8 or 'clamp=[0.1, 0.9]', not {setting!r}.")
        if isinstance(value, str):  # YAML takes 1e-3 and None for words.
            with contextlib.suppress(ValueError):
                value = None if value == "None" else float(value)
        values[name.strip().replace("-", "_")] = tuple(value) if isinstance(value, list) else value
    return values


def configure(estimators: list[Any], values: dict[str, Any], *, training: bool = False) -> None:
    """Set each value on the estimators that have a parameter of its name.

    "filter." or "ism." before a name says whose parameter it is. A bare name that both have is the filter's.
    """
    from ogm.filtering.base import Filter

    known = [set(estimator.get_params(deep=False)) - {"ism", "grid"} for estimator in estimators]
    if not training:  # A trained model's parameters all take effect in fit, and its grid fixes its range.
        known = [set() if hasattr(each, "module_") else names for each, names in zip(estimators, known, strict=True)]
    for setting, value in values.items():
        scope, _, name = setting.rpartition(".")
        owners = [estimator for estimator, names in zip(estimators, known, strict=True) if name in names]
        filters = [owner for owner in owners if isinstance(owner, Filter)]
        isms = [owner for owner in owners if not isinstance(owner, Filter)]
        if not (owners := {"": filters or isms, "filter": filters, "ism": isms}.get(scope, [])):
            choices = ", ".join(sorted(set().union(*known))) or "none"
            trained = " A trained model is used as it is." * (set() in known)
            raise OgmError(f"There is no parameter {setting!r}.{trained} Choose from: {choices}.")
        for estimator in owners:
            estimator.set_params(**{name: value})
