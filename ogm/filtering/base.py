"""What all filters share: holding sensor models as scikit-learn parameters, and fitting them."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self, TypeVar

from sklearn.base import clone

from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.core.estimator import GridEstimator, checked_grid
from ogm.core.grid import AnyGrid
from ogm.core.sensors import name_for
from ogm.core.windows import MappedWindows, as_window, last_of
from ogm.filtering.batches import Router
from ogm.filtering.ism import is_per_sensor, resolve
from ogm.maps.base import GridMap

M = TypeVar("M", bound=GridMap)


class Filter(GridEstimator):
    """An estimator that adds up what the sensor models in `ism` say. It knows them only by their methods."""

    #: The models that `ism` may name.
    _named_models: ClassVar[Mapping[str, type]]
    ism: Any
    reference: str | None

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The parameters; if `deep`, also the models', as ``ism__p_hit`` or ``ism__<sensor>__p_hit``."""
        params = super().get_params(deep=False)
        if not deep:
            return params
        try:
            ism = resolve(self.ism, self._named_models)
        except OgmError:  # As in scikit-learn, a bad parameter is reported on use, and can still be replaced.
            return params
        named = {f"ism__{sensor}": model for sensor, model in ism} if is_per_sensor(ism) else {"ism": ism}
        for name, model in named.items():
            params.setdefault(name, model)
            if hasattr(model, "get_params"):
                params.update({f"{name}__{key}": value for key, value in model.get_params().items()})
        return params

    def set_params(self, **params: Any) -> Self:
        """Set parameters, the models' too, however the models were given."""
        nested = {key.removeprefix("ism__"): params.pop(key) for key in list(params) if key.startswith("ism__")}
        super().set_params(**params)
        if nested:
            ism = resolve(self.ism, self._named_models)
            self.ism = _set_by_sensor(ism, nested, self._named_models) if is_per_sensor(ism) else _set(ism, nested)
        return self

    def _models(self) -> Any:
        """The fitted models, or else those given."""
        return self.ism_ if hasattr(self, "ism_") else resolve(self.ism, self._named_models)

    def router(self) -> Router:
        """Internal. What finds each scan's sensor model."""
        return Router(self._models())

    def answer_grid(self) -> AnyGrid:
        return checked_grid(getattr(self._models(), "grid", None) if self.grid is None else self.grid, self)

    def _checked_into(self, into: Any, kind: type[M], resolution: float | None) -> M:
        """The map to go on with, if it is of this filter's kind and has the resolution asked for."""
        if not isinstance(into, kind):
            raise OgmError(
                f"into must be of type {kind.__name__}, the map of {type(self).__name__}, not {type(into).__name__}."
            )
        if resolution is not None and not math.isclose(checks.number("resolution", resolution), into.grid.resolution):
            raise OgmError(f"resolution is {resolution:g}, but the map given as into has {into.grid.resolution:g}.")
        return into

    def _fit_models(self, X: Any, y: Any) -> None:
        ism = resolve(self.ism, self._named_models)
        if not is_per_sensor(ism):
            self.ism_ = self._fitted(ism, X, y)
            return
        # Labels lie in the reference sensor's frame, so they can teach no other sensor's model.
        names = [name for name, _ in ism]
        labelled = self.reference
        if labelled not in names and y is not None and len(X):
            labelled = name_for(last_of(as_window(X[0]), self.reference).sensor, names)

        def windows_for(name: str) -> MappedWindows:
            return MappedWindows(X, lambda window: [scan for scan in window if name_for(scan.sensor, names) == name])

        self.ism_ = [
            (name, self._fitted(model, windows_for(name), y if name == labelled else None)) for name, model in ism
        ]

    def _fitted(self, model: Any, X: Any, y: Any) -> Any:
        model = clone(model, safe=False)
        if self.grid is not None and hasattr(model, "get_params") and model.get_params().get("grid", ...) is None:
            model.set_params(grid=self.grid)
        if hasattr(model, "fit"):
            model.fit(X, y)
        return model


def _set(model: Any, params: dict[str, Any]) -> Any:
    if not hasattr(model, "set_params"):
        raise OgmError(f"Cannot set {', '.join(params)}: {type(model).__name__} has no set_params.")
    model.set_params(**params)
    return model


def _set_by_sensor(
    pairs: list[tuple[str, Any]], params: dict[str, Any], named: Mapping[str, type]
) -> list[tuple[str, Any]]:
    models = {sensor: resolve(params.pop(sensor), named) if sensor in params else model for sensor, model in pairs}
    if len({id(model) for model in models.values()}) < len(models):
        # One sensor's parameter must not change another's.
        models = {sensor: clone(model, safe=False) for sensor, model in models.items()}
    for key, value in params.items():
        owners = [sensor for sensor in models if key.startswith(f"{sensor}__")]
        if not owners:
            raise OgmError(f"Invalid parameter 'ism__{key}': it must start with a sensor, one of {list(models)}.")
        sensor = max(owners, key=len)
        _set(models[sensor], {key.removeprefix(f"{sensor}__"): value})
    return list(models.items())
