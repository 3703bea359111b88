"""From what a user passes as ``ism=`` to sensor models."""

from importlib import import_module
from typing import Any

from ogm.core.errors import OgmError

#: The module and class of each model that has a name.
MODELS = {
    "cfar": ("cfar", "CFARDetector"),
    "delta": ("delta", "Delta"),
    "gaussian": ("gaussian", "Gaussian"),
    "raytrace": ("ray_trace", "RayTraceMapper"),
    "threshold": ("threshold_detector", "ThresholdDetector"),
}


def is_per_sensor(ism: Any) -> bool:
    """Whether `ism` is a list of (sensor, model) pairs."""
    return isinstance(ism, list | tuple)


def resolve(ism: Any) -> Any:
    """A model for an instance, a class or a name; a list of (sensor, model) for such a list."""
    if not is_per_sensor(ism):
        return _one(ism)
    if not ism or not all(is_per_sensor(pair) and len(pair) == 2 and isinstance(pair[0], str) for pair in ism):
        raise OgmError(f"A list given as ism must hold (sensor, model) pairs, not {ism!r}.")
    if len({sensor for sensor, _ in ism}) < len(ism):
        raise OgmError(f"ism names a sensor twice: {[sensor for sensor, _ in ism]}.")
    return [(sensor, _one(model)) for sensor, model in ism]


def _one(ism: Any) -> Any:
    if isinstance(ism, str):
        if ism.lower() not in MODELS:
            raise OgmError(f"There is no sensor model named {ism!r}. Choose from: {', '.join(MODELS)}.")
        module, name = MODELS[ism.lower()]
        ism = getattr(import_module(f"ogm.classic.{module}"), name)
    model = ism() if isinstance(ism, type) else ism
    if not callable(getattr(model, "measure", None)):
        raise OgmError(f"{model!r} is no sensor model: it has no method measure(window, like).")
    return model
