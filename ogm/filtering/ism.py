"""From what a user passes as ``ism=`` to inverse sensor models."""

from collections.abc import Mapping
from typing import Any

from ogm.core.errors import OgmError


def is_per_sensor(ism: Any) -> bool:
    """Whether `ism` is a list of (sensor, model) pairs."""
    return isinstance(ism, list | tuple)


def resolve(ism: Any, named: Mapping[str, type]) -> Any:
    """A model for an instance, a class or a name; a list of (sensor, model) for such a list."""
    if not is_per_sensor(ism):
        return _one(ism, named)
    if not ism or not all(is_per_sensor(pair) and len(pair) == 2 and isinstance(pair[0], str) for pair in ism):
        raise OgmError(f"A list given as ism must hold (sensor, model) pairs, not {ism!r}.")
    if len({sensor for sensor, _ in ism}) < len(ism):
        raise OgmError(f"ism names a sensor twice: {[sensor for sensor, _ in ism]}.")
    return [(sensor, _one(model, named)) for sensor, model in ism]


def _one(ism: Any, named: Mapping[str, type]) -> Any:
    if isinstance(ism, str):
        if ism.lower() not in named:
            raise OgmError(f"There is no sensor model named {ism!r}. Choose from: {', '.join(named)}.")
        ism = named[ism.lower()]
    model = ism() if isinstance(ism, type) else ism
    if not callable(getattr(model, "measure", None)):
        raise OgmError(f"{model!r} is no sensor model: it has no method measure(window, like).")
    return model
