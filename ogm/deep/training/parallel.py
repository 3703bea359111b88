"""Data-parallel training, in the processes that ``accelerate launch`` or ``torchrun`` starts.

Each process takes its share of every batch, and gradients are averaged. All hold the same weights and history, so they
stop in the same epoch and end with the same model.
"""

from __future__ import annotations

from typing import Any

import torch
from skorch.callbacks import Callback
from skorch.hf import AccelerateMixin

from ogm.core.errors import OgmError
from ogm.deep.training.loop import GridNet


class Team:
    """The processes of one training run. Without `accelerate` there is just this one."""

    def __init__(self, accelerate: bool, device: torch.device) -> None:
        self.accelerator = _accelerator(device) if accelerate else None
        self.rank = self.accelerator.process_index if self.accelerator else 0
        self.size = self.accelerator.num_processes if self.accelerator else 1
        self.device = self.accelerator.device if self.accelerator else device

    def from_first(self, value: Any) -> Any:
        """The value that the first process gives."""
        if self.size == 1:
            return value
        from accelerate.utils import broadcast_object_list

        return broadcast_object_list([value])[0]

    def net(self, *args: Any, **options: Any) -> Any:
        """A skorch net for this team."""
        if self.accelerator is None:
            return GridNet(*args, device=self.device, **options)
        return _ParallelNet(*args, device=self.device, accelerator=self.accelerator, **options)


class Agree(Callback):  # type: ignore[misc]
    """Gives all processes the first one's scores for the epoch, by which they steer and stop."""

    def __init__(self, team: Team) -> None:
        self.team = team

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        scores = {key: value for key, value in net.history[-1].items() if key.endswith(("_loss", "_iou"))}
        net.history[-1].update(self.team.from_first(scores))


class _ParallelNet(AccelerateMixin, GridNet):  # type: ignore[misc]
    def _initialize_accelerator(self) -> Any:
        # torch refuses to wrap a module that has no parameters, as most losses have none.
        criteria = self._criteria  # type: ignore[has-type]
        self._criteria = criteria if list(self.criterion_.parameters()) else []
        try:
            return super()._initialize_accelerator()
        finally:
            self._criteria = criteria

    def unwrapped(self, module: Any) -> Any:
        return self.accelerator.unwrap_model(module)


def _accelerator(device: torch.device) -> Any:
    try:
        from accelerate import Accelerator
    except ModuleNotFoundError as error:
        raise OgmError("accelerate=True needs ogm's 'accelerate' extra: pip install '.[accelerate]'.") from error
    # DeepISM places tensors and chooses the precision itself.
    return Accelerator(cpu=device.type == "cpu", device_placement=False, mixed_precision="no")
