"""Saving a training run after each epoch, and going on from there."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import torch
from skorch.callbacks import Callback
from skorch.history import History

from ogm.core.errors import ModelFileError
from ogm.core.files import atomic
from ogm.deep import tensor_file
from ogm.deep.training.loop import KeepBest, finished_epochs

_log = logging.getLogger(__name__)


def seed_in(path: Path | None) -> int | None:
    """The seed of the run in a checkpoint, if there is one. Raises now if none could be written."""
    if path is None:
        return None
    atomic.check_writable(path, ModelFileError)
    return int(tensor_file.read(path, "checkpoint")[0]["seed"]) if path.exists() else None


@dataclass(eq=False, repr=False)
class Checkpoint(Callback):  # type: ignore[misc]
    """`run` is a digest of the data and the settings: a checkpoint of another run is refused, never overwritten."""

    path: Path
    run: str
    seed: int
    best: KeepBest

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        states = {
            "module": net.model.state_dict(),
            "criterion": net.unwrapped(net.criterion_).state_dict(),
            "best": self.best.weights,
        }
        states |= {f"optimizer.{number}": state for number, state in net.optimizer_.state_dict()["state"].items()}
        entries = {f"{owner}.{name}": value for owner, state in states.items() for name, value in state.items()}
        tensors = {name: value for name, value in entries.items() if isinstance(value, torch.Tensor)}
        header = {"run": self.run, "seed": self.seed, "history": finished_epochs(net.history)}
        header["others"] = {name: value for name, value in entries.items() if name not in tensors}
        tensor_file.write(self.path, "checkpoint", header, tensors)

    def restore(self, net: Any) -> None:
        """Put an initialised net into the saved state, if there is one."""
        if not self.path.exists():
            return
        header, tensors = tensor_file.read(self.path, "checkpoint")
        if header["run"] != self.run:
            raise ModelFileError(
                f"{self.path}: is the checkpoint of a run with other data or settings. Delete it, or name another."
            )
        net.model.load_state_dict(tensor_file.under("module.", tensors))
        net.unwrapped(net.criterion_).load_state_dict(tensor_file.under("criterion.", tensors))
        self.best.weights = tensor_file.under("best.", tensors)
        parameters = [each for group in net.optimizer_.param_groups for each in group["params"]]
        state: dict[int, dict[str, Any]] = {}
        for name, value in tensor_file.under("optimizer.", tensors | header["others"]).items():
            number, key = name.split(".", 1)
            like = parameters[int(number)]
            # In the parameter's own memory order, as it was: that order decides the rounding.
            is_alike = isinstance(value, torch.Tensor) and value.shape == like.shape and value.ndim
            state.setdefault(int(number), {})[key] = torch.empty_like(like).copy_(value) if is_alike else value
        net.optimizer_.load_state_dict(net.optimizer_.state_dict() | {"state": state})
        net.history = History([{**row, "batches": []} for row in header["history"]])
        _log.info("%s: going on after epoch %d.", self.path, len(net.history))
