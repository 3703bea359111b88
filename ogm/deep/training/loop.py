"""The training loop: a skorch net and its callbacks.

The rate, the random numbers and the decision to stop all follow from the history and the seed. So weights,
optimiser and history are the whole state, and a resumed run equals an uninterrupted one.
"""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from llvmlite.binding import get_host_cpu_features
from skorch import NeuralNet
from skorch.callbacks import Callback
from torch import Tensor

from ogm.core.confusion import confusion, mean_iou_of
from ogm.core.errors import OgmError
from ogm.deep.heads import hard_labels

SCHEDULES = ("cosine", "plateau", "step", "constant")
# The weight of each of a network's further outputs, such as DANet's two branches, against its main one.
_AUXILIARY_WEIGHT = 0.5
_MAX_GRADIENT_NORM = 5.0


class GridNet(NeuralNet):  # type: ignore[misc]
    """A net whose output is a grid. skorch's classifier would take the softmax along the grid's columns."""

    def __init__(self, *args: Any, mixed_precision: bool = False, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.mixed_precision = mixed_precision
        self.was_interrupted = False

    def unwrapped(self, module: Any) -> Any:
        """The module or the criterion, without what data-parallel training puts round it."""
        return module

    @property
    def model(self) -> Any:
        """The `Model` that is trained."""
        return self.unwrapped(self.module_)

    def run_single_epoch(self, *args: Any, **kwargs: Any) -> None:
        # skorch swallows Ctrl-C, since callbacks stop training the same way. They do that between epochs.
        try:
            super().run_single_epoch(*args, **kwargs)
        except KeyboardInterrupt:
            self.was_interrupted = True
            raise

    def infer(self, x: Tensor, **fit_params: Any) -> Any:
        device = torch.device(self.device)
        with torch.autocast(device.type, torch.bfloat16, enabled=self.mixed_precision):
            return self.module_(x.to(device))

    def get_loss(self, y_pred: Any, y_true: Tensor, X: Any = None, training: bool = False) -> Tensor:
        target = y_true.to(self.device, torch.float32 if y_true.is_floating_point() else torch.int64)
        main, *others = y_pred if isinstance(y_pred, tuple) else (y_pred,)
        loss = self.criterion_(main.float(), target)
        return loss + _AUXILIARY_WEIGHT * sum(self.criterion_(each.float(), target) for each in others)


def epoch_generator(seed: int, net: Any) -> np.random.Generator:
    """The random numbers of the epoch under way."""
    return np.random.default_rng([seed, len(net.history)])


def scores_of(history: Sequence[Mapping[str, Any]]) -> list[float]:
    """How good each epoch was: its IoU on the validation data, or without any, minus its training loss."""
    return [row["valid_iou"] if "valid_iou" in row else -row["train_loss"] for row in history]


@dataclass(eq=False, repr=False)
class ScheduleAndClip(Callback):  # type: ignore[misc]
    """Seeds each epoch, sets the learning rate, clips gradients and stops a run that has diverged."""

    seed: int
    schedule: str
    batches_per_epoch: int
    n_epochs: int

    def on_epoch_begin(self, net: Any, **_: Any) -> None:
        torch.manual_seed(int(np.random.default_rng([self.seed, len(net.history), 1]).integers(2**63)))
        if hasattr(criterion := net.unwrapped(net.criterion_), "epoch"):
            criterion.epoch = len(net.history) - 1
        self.step_ = (len(net.history) - 1) * self.batches_per_epoch
        self.plateaus_ = _plateaus(scores_of(list(net.history)[:-1]))

    def on_batch_begin(self, net: Any, training: bool = False, **_: Any) -> None:
        # "constant" leaves the rate alone, so that a scheduler among the user's callbacks can set it.
        if training and self.schedule != "constant":
            for group in net.optimizer_.param_groups:
                group["lr"] = net.lr * self._lr_factor()
        self.step_ += training

    def _lr_factor(self) -> float:
        if self.schedule == "plateau":
            return 0.9**self.plateaus_
        if self.schedule == "step":
            return 0.8 ** (self.step_ // 3500)
        total = self.batches_per_epoch * self.n_epochs
        warm_up = min((self.step_ + 1) / min(0.05 * total + 1, 100), 1)
        return warm_up * (0.01 + 0.99 * (1 + math.cos(math.pi * self.step_ / total)) / 2)

    def on_grad_computed(self, net: Any, **_: Any) -> None:
        parameters = [each for group in net.optimizer_.param_groups for each in group["params"]]
        if not torch.nn.utils.clip_grad_norm_(parameters, _MAX_GRADIENT_NORM, foreach=True).isfinite():
            raise OgmError(f"Training diverged in epoch {len(net.history)}: a gradient is not finite. Lower lr.")

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        net.history.record("lr", net.optimizer_.param_groups[0]["lr"])


def _plateaus(scores: list[float]) -> int:
    """How often two epochs in a row brought no improvement."""
    best, misses, count = -math.inf, 0, 0
    for score in scores:
        best, misses = (score, 0) if score > best else (best, misses + 1)
        count, misses = (count + 1, 0) if misses == 2 else (count, misses)
    return count


class ValidationIoU(Callback):  # type: ignore[misc]
    """Records ``valid_iou``, the mean IoU pooled over the validation samples."""

    def on_epoch_begin(self, net: Any, **_: Any) -> None:
        self.counts_ = np.zeros((3, 3), dtype=np.int64)

    def on_batch_end(self, net: Any, batch: Any = None, training: bool = True, **step: Any) -> None:
        if not training:
            raw = step["y_pred"][0] if isinstance(step["y_pred"], tuple) else step["y_pred"]
            predicted = net.model.head.labels(raw.float())
            self.counts_ += confusion(hard_labels(batch[1].numpy(), predicted.shape), predicted)

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        if self.counts_.any():
            net.history.record("valid_iou", mean_iou_of(self.counts_))


class KeepBest(Callback):  # type: ignore[misc]
    """Keeps the weights of the best validated epoch in `weights`, and puts them back at the end."""

    def __init__(self) -> None:
        self.weights: dict[str, Tensor] = {}

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        if "valid_iou" in net.history[-1] and np.argmax(scores_of(net.history)) == len(net.history) - 1:
            self.weights = copy.deepcopy(net.model.state_dict())

    def on_train_end(self, net: Any, **_: Any) -> None:
        if self.weights:
            net.model.load_state_dict(self.weights)


class StopEarly(Callback):  # type: ignore[misc]
    """Ends training once `patience` epochs have not improved on the best validated one."""

    def __init__(self, patience: int | None) -> None:
        self.patience = patience

    def is_due(self, history: Sequence[Mapping[str, Any]]) -> bool:
        """Whether a run with this history has ended."""
        if self.patience is None or not history or "valid_iou" not in history[-1]:
            return False
        return len(history) - 1 - int(np.argmax(scores_of(history))) >= self.patience

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        if self.is_due(net.history):
            raise KeyboardInterrupt  # How a skorch callback ends the loop.


def finished_epochs(history: Sequence[Mapping[str, Any]]) -> list[dict[str, float]]:
    """The numbers recorded for each whole epoch, as plain data."""
    rows = [{key: value for key, value in row.items() if isinstance(value, int | float)} for row in history]
    return [
        {k: v for k, v in row.items() if not k.endswith(("_best", "_count"))} for row in rows if "train_loss" in row
    ]


def resolve_device(device: Any) -> torch.device:
    """The device for "auto" or a name."""
    if device == "auto":
        device = "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"
    try:
        return torch.empty(0, device=device).device
    except (RuntimeError, AssertionError, TypeError) as error:
        raise OgmError(f'device={device!r} cannot be used here. Try "auto" or "cpu".') from error


def has_fast_bfloat16(device: torch.device) -> bool:
    """Whether the device has instructions for bfloat16. Without them it is much slower than float32."""
    if device.type == "cuda":
        return torch.cuda.is_bf16_supported(including_emulation=False)
    try:  # Older versions of torch have no public way to tell.
        features = get_host_cpu_features() if device.type == "cpu" else {}
    except RuntimeError:  # LLVM cannot read them on every platform.
        return False
    return bool(features.get("avx512bf16") or features.get("amx-bf16"))
