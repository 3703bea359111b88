"""What each architecture's paper trains it with, and how a user's choices replace parts of that."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import torch
from torch import nn

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.core.radar_image import RadarImage
from ogm.core.sensors import is_radar
from ogm.deep.encoders import ENCODERS, Cloud, Encoder, Points, Power
from ogm.deep.heads import HEADS, Evidence, Head
from ogm.deep.losses import LOSSES, Evidential, TrainedWeights, Variational

OPTIMIZERS: dict[str, Callable[..., torch.optim.Optimizer]] = {
    "sgd": partial(torch.optim.SGD, momentum=0.9),
    "adam": torch.optim.Adam,
    "adamw": partial(torch.optim.AdamW, weight_decay=0.05),
    "rmsprop": partial(torch.optim.RMSprop, alpha=0.9, eps=1e-6),
}
#: The rate that suits each optimiser, where it is not the paper's.
_RATES = {"sgd": 0.05, "adam": 3e-3, "adamw": 3e-3, "rmsprop": 1e-3}


@dataclass(frozen=True, kw_only=True)
class Preset:
    """An architecture's defaults. Each pair is for the sizes ("small", "paper"): small networks get short runs."""

    head: str = "softmax"
    loss: str = "lovasz"
    loss_options: Mapping[str, Any] = field(default_factory=dict)
    #: What takes the place of `loss_options` with ``size="paper"``.
    paper_loss_options: Mapping[str, Any] = field(default_factory=dict)
    optimizer: str
    lr: tuple[float, float]
    schedule: tuple[str, str] = ("cosine", "constant")
    batch_size: tuple[int, int] = (8, 16)
    augment: tuple[str, ...] = ("flip",)
    #: How many scans the network takes; None for as many as the training windows have.
    n_frames: int | None = None
    #: The encoder for scans of points. Radar images get `Power`.
    points: Encoder = field(default_factory=Points)
    #: Whether the network takes polar cells, whatever the grid of its answer.
    polar_input: bool = False
    #: For ``ogm train``: whether the paper answers on a polar grid, the recipe of its labels where the sensor does not
    #: decide that, and how many radar images of less than a full turn make a window.
    polar_answer: bool = False
    labels: str | None = None
    n_images: int = 1


_NOWRUZI = Preset(
    head="open_space",
    loss="trained_weights",
    optimizer="rmsprop",
    lr=(2e-3, 0.1),
    schedule=("cosine", "step"),
    batch_size=(8, 64),
    augment=(),
    polar_answer=True,
    labels="nowruzi",
)
PRESETS = {
    "unet": Preset(optimizer="sgd", lr=(0.1, 0.05), schedule=("cosine", "plateau"), points=Points(max_speed=0.5)),
    "danet": Preset(loss="dice", optimizer="sgd", lr=(0.1, 0.003), n_frames=1, polar_answer=True, labels="wei"),
    "pillars": Preset(
        head="evidence",
        loss="evidential",
        loss_options={"kl_weight": 0.0, "revival": 0.15},
        paper_loss_options={"kl_weight": 0.0, "activation": "relu"},
        optimizer="adam",
        lr=(4e-3, 1e-4),
        batch_size=(4, 5),
        augment=("rotate",),
        points=Cloud(),
    ),
    "polarnet": _NOWRUZI,
    "fcn": _NOWRUZI,
    "fcn_tiny": _NOWRUZI,
    "deeplabv3+": _NOWRUZI,
    "polar_transformer": Preset(
        head="probit",
        loss="variational",
        loss_options={"alpha": 3.0},
        paper_loss_options={"alpha": 0.5, "samples": 25},
        optimizer="adam",
        lr=(4e-3, 1e-3),
        batch_size=(4, 16),
        augment=("rotate",),
        polar_input=True,
        n_images=12,
    ),
}
_FOR_OWN_MODULES = Preset(optimizer="adam", lr=(3e-3, 3e-3), schedule=("cosine", "cosine"), batch_size=(8, 8))


def preset_for(arch: Any, size: str = "small") -> Preset:
    """The defaults for a name, or for a user's module or its class."""
    if issubclass(arch if isinstance(arch, type) else type(arch), nn.Module):
        return _FOR_OWN_MODULES
    preset = PRESETS[checks.choice("arch, unless it is a module,", arch, PRESETS)]
    return replace(preset, loss_options=preset.paper_loss_options) if size == "paper" else preset


def recommended(scan: Any, lidar: bool) -> dict[str, Any]:
    """The parameters of `DeepISM.recommended`. Those for radar are the winners of benchmarks/papers/recipe.py."""
    adamw = {"optimizer": "adamw", "lr": 8e-3}
    if isinstance(scan, RadarImage):
        return {"arch": "polar_transformer", "augment": ("flip", "shift", "gain"), **adamw}
    if lidar and not is_radar(scan) and scan.points.shape[1] == 3:
        return {"arch": "pillars"}
    features = ["density", *["moving"] * (scan.radial_velocity is not None), *["rcs"] * (scan.rcs is not None)]
    return {"encoder": Points(features=features, max_speed=0.5, position=True), "criterion": "dice", **adamw}


def _instance(name: str, given: Any, base: type, named: Mapping[str, type]) -> Any:
    if isinstance(given, base):
        return given
    if isinstance(given, type) and issubclass(given, base):
        return given()
    return named[checks.choice(f"{name}, unless it is a {base.__name__},", given, named)]()


def encoder_for(given: Any, preset: Preset, scan: Any) -> Encoder:
    """The encoder given, or the preset's for this kind of scan."""
    if given is not None:
        return _instance("encoder", given, Encoder, ENCODERS)
    return Power() if isinstance(scan, RadarImage) and preset.points.is_image else preset.points


def head_for(given: Any, criterion: Any, preset: Preset) -> Head:
    """The head given, or the one that the loss needs, or the preset's."""
    if given is not None:
        return _instance("head", given, Head, HEADS)
    loss = preset.loss if criterion is None else criterion
    kind = LOSSES.get(loss) if isinstance(loss, str) else loss if isinstance(loss, type) else type(loss)
    if kind is not None and issubclass(kind, Evidential):
        return Evidence(activation=getattr(loss, "activation", preset.loss_options.get("activation", "softplus")))
    if kind is not None and issubclass(kind, Variational):
        return HEADS["probit"]()
    is_ours = kind in LOSSES.values()
    return HEADS["softmax" if is_ours and preset.head in ("evidence", "probit") else preset.head]()


def criterion_for(given: Any, head: Head, preset: Preset) -> nn.Module:
    """The loss given, or the preset's if it trains this head, or the head's own."""
    if given is None:
        given = preset.loss if isinstance(head, HEADS[preset.head]) else head.loss
    if isinstance(given, str):
        options = dict(preset.loss_options) if given == preset.loss else {}
        given = LOSSES[checks.choice("criterion, unless it is a module,", given, LOSSES)]
        if given is TrainedWeights:
            options["n_classes"] = head.n_outputs
        if given is Evidential and isinstance(head, Evidence):
            options["activation"] = head.activation
        criterion = given(**options)
    else:
        criterion = _own_criterion(given)
    ours = type(criterion) in LOSSES.values() and type(head) in HEADS.values()
    if ours and any(
        isinstance(criterion, LOSSES[name]) != (head.loss == name) for name in ("evidential", "variational")
    ):
        raise OgmError(f"The loss {type(criterion).__name__} cannot train the head {type(head).__name__}.")
    return criterion


class _Function(nn.Module):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__()
        self._function = function

    def forward(self, output: torch.Tensor, target: torch.Tensor) -> torch.Tensor:
        return self._function(output, target)


def _own_criterion(given: Any) -> nn.Module:
    if not callable(given):
        raise OgmError(f"criterion must be one of {', '.join(LOSSES)}, a module or a function, not {given!r}.")
    criterion = given() if isinstance(given, type) else copy.deepcopy(given)
    if getattr(criterion, "ignore_index", None) == -100:  # torch's own default, which no label has.
        criterion.ignore_index = int(Cell.IGNORE)
    return criterion if isinstance(criterion, nn.Module) else _Function(criterion)


def optimizer_for(given: Any, lr: Any, preset: Preset, paper: bool) -> tuple[Callable[..., Any], float]:
    """What makes the optimiser from parameters and ``lr=``, and that rate."""
    given = preset.optimizer if given is None else given
    if not callable(given):
        checks.choice("optimizer, unless it is a class,", given, OPTIMIZERS)
    if lr is None:
        lr = preset.lr[paper] if given == preset.optimizer else _RATES.get(given, 1e-3)
    return OPTIMIZERS.get(given, given), checks.number("lr", lr, 0)
