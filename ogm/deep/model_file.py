"""A fitted model as a safetensors file, and as ONNX."""

import contextlib
import copy
import dataclasses
import importlib.util
import inspect
import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from ogm.core import checks
from ogm.core.errors import ModelFileError, OgmError
from ogm.core.estimator import checked_grid
from ogm.core.files import atomic
from ogm.core.grid import Grid, PolarGrid
from ogm.deep import tensor_file
from ogm.deep.encoders import ENCODERS
from ogm.deep.fusion import Fusion
from ogm.deep.heads import HEADS, merged
from ogm.deep.losses import LOSSES
from ogm.deep.model import Model

_PARTS: dict[str, type] = {"grid": Grid, "polar_grid": PolarGrid, "fusion": Fusion, **ENCODERS, **HEADS}
_OF_A_MODEL = ("encoder", "head", "grid", "options", "input_shape", "fusion", "familiar")
_NAMES = {kind: name for name, kind in _PARTS.items()}
_LOSS_NAMES: dict[type, str] = {kind: name for name, kind in LOSSES.items()}


def _to_json(value: Any) -> Any:
    """A value as JSON can hold it. Of a user's own encoder or head only the fields are kept."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: _to_json(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"part": _NAMES.get(type(value), "own"), "fields": fields}
    if isinstance(value, list | tuple):
        return [_to_json(each) for each in value]
    if isinstance(value, Mapping):
        return {str(key): _to_json(each) for key, each in value.items()}
    if isinstance(value, bool | int | float | str | None) or hasattr(value, "item"):
        return value
    raise TypeError(f"a {type(value).__name__} cannot be stored")


def _loss_to_json(loss: Any) -> Any:
    """One of our losses by its name, and with the options that are not at their defaults."""
    defaults = {name: each.default for name, each in inspect.signature(type(loss)).parameters.items()}
    given = vars(loss) | ({"weight": "balanced"} if getattr(loss, "balanced", False) else {})
    options = {name: _to_json(given[name]) for name, default in defaults.items() if given.get(name, default) != default}
    return {"part": _LOSS_NAMES[type(loss)], "fields": options} if options else _LOSS_NAMES[type(loss)]


def _from_json(value: Any, own: Any = None) -> Any:
    if isinstance(value, list):
        return tuple(map(_from_json, value))
    if not isinstance(value, dict):
        return value
    if "part" not in value:
        return {key: _from_json(each) for key, each in value.items()}
    kind = (_PARTS | LOSSES)[value["part"]] if value["part"] != "own" else own if isinstance(own, type) else type(own)
    return kind(**_from_json(value["fields"]))


def save(path: Path, model: Model, params: Mapping[str, Any], history: list[dict[str, float]]) -> None:
    """Write the model. Code, such as callbacks or a loss of the user's own, is left out."""
    stored = {}
    for name, value in params.items():
        with contextlib.suppress(TypeError):
            stored[name] = _loss_to_json(value) if type(value) in _LOSS_NAMES else _to_json(value)
    if "optimizer" not in stored:
        del stored["lr"]  # It was chosen for that optimiser, not for the default one.
    try:
        parts = {name: _to_json(getattr(model, name)) for name in _OF_A_MODEL}
    except TypeError as error:
        raise ModelFileError(f"Cannot write {path}: of the network's options, encoder and head, {error}.") from error
    header = {"params": stored, "model": parts | {"n_frames": model.n_frames}, "history": history}
    tensor_file.write(path, "model", header, model.state_dict())


def load(path: Path, own: Mapping[str, Any]) -> tuple[dict[str, Any], Model, list[dict[str, float]]]:
    """The parameters, model and history in a file. `own` holds the arch, encoder and head that are a user's code."""
    header, tensors = tensor_file.read(path, "model")
    try:
        parts, stored = header["model"], header["params"]
        is_own = {"arch": "arch" not in stored} | {name: parts[name]["part"] == "own" for name in ("encoder", "head")}
        if missing := [name for name in is_own if is_own[name] and own.get(name) is None]:
            raise ModelFileError(f"{path}: its {missing[0]} is your own code, which no file holds. Pass {missing[0]}=.")
        params = {name: _from_json(value, own.get(name)) for name, value in stored.items()}
        params.setdefault("arch", own.get("arch"))
        parts = {name: _from_json(value, own.get(name)) for name, value in parts.items()}
        for grid in (parts["grid"], parts["encoder"].source):
            checked_grid(grid, parts["encoder"])
        # Version 1 has neither of the last two.
        options, fusion, familiar = parts.pop("options"), parts.pop("fusion", None), parts.pop("familiar", {})
        with torch.random.fork_rng([]):
            if isinstance(params["arch"], str):
                # Shapes alone: a description must not make us allocate what no weights fill.
                with torch.device("meta"):
                    _check_shapes(Model(params["arch"], options, **parts), tensors)
            model = Model(params["arch"], options, **parts)
        model.load_state_dict(tensors)
        model.fusion = fusion and Fusion(**vars(fusion))
        model.familiar = {
            name: (checks.number(name, low), checks.number(name, high)) for name, (low, high) in familiar.items()
        }
        return params, model.eval(), list(header["history"])
    except ModelFileError:
        raise
    except (KeyError, TypeError, AttributeError, ValueError, RuntimeError, IndexError) as error:
        cause = " ".join(str(error).split())[:200]
        raise ModelFileError(f"{path}: its weights and its description do not fit together: {cause}") from error


def _check_shapes(model: Model, tensors: Mapping[str, Tensor]) -> None:
    for name, wanted in model.state_dict().items():
        if name not in tensors or tensors[name].shape != wanted.shape:
            raise OgmError(f"it holds no {name} of shape {tuple(wanted.shape)}")


class _Masses(nn.Module):
    def __init__(self, model: Model) -> None:
        super().__init__()
        self.model = model

    def forward(self, x: Tensor) -> tuple[Tensor, ...]:
        masses = self.model.masses(x)
        three = merged(masses, dim=3)
        return (three, masses[..., 3]) if masses.shape[3] == 4 else (three,)


def export(path: Path, model: Model) -> None:
    """Write the way from encoded inputs to masses as one ONNX file."""
    if importlib.util.find_spec("onnx") is None:
        raise OgmError("Exporting needs the package onnx: install ogm's 'onnx' extra.")
    atomic.check_writable(path, ModelFileError)
    module = _Masses(copy.deepcopy(model).cpu().to(memory_format=torch.contiguous_format)).eval()  # type: ignore[call-overload]
    example = torch.zeros(2, *model.input_shape)
    free_axes = {0: "batch"} if model.encoder.is_image else {0: "batch", 1: "points"}
    with torch.no_grad():
        names = ["mass", "dynamic"][: len(module(example))]
    axes = {"input": free_axes} | {name: {0: "batch"} for name in names}
    buffer = io.BytesIO()
    # Tracing takes a twentieth of the time of torch.export. Its warnings are about shapes, which are fixed here.
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(
            module,
            (example,),
            buffer,  # type: ignore[arg-type]
            input_names=["input"],
            output_names=names,
            dynamic_axes=axes,
            dynamo=False,
        )
    content = buffer.getvalue()
    atomic.write_files({path: lambda stream: stream.write(content)}, ModelFileError)  # type: ignore[dict-item]
