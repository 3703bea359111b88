"""Data-parallel training, in the processes that ``accelerate launch`` or ``torchrun`` starts.

Each process takes its share of every batch, and gradients are averaged. All hold the same weights and history, so they
stop in the same epoch and end with the same model.
"""

from typing import Any

import torch
from skorch.callbacks import Callback
from skorch.hf import AccelerateMixin

from ogm.core.errors import OgmError
from ogm.deep.training.loop import GridNet


class ProcessGroup:
    """The processes of one training run. Without `accelerate` there is just this one."""

    def __init__(self, accelerate: bool, device: torch.device) -> None:
        self.accelerator = _accelerator(device) if accelerate else None
        self.rank = self.accelerator.process_index if self.accelerator else 0
        self.size = self.accelerator.num_processes if self.accelerator else 1
        self.device = self.accelerator.device if self.accelerator else device

    def broadcast(self, value: Any) -> Any:
        """The value that the first process gives."""
        if self.size == 1:
            return value
        from accelerate.utils import broadcast_object_list

        return broadcast_object_list([value])[0]

    def net(self, *args: Any, **options: Any) -> Any:
        """A skorch net for this group."""
        if self.accelerator is None:
            return GridNet(*args, device=self.device, **options)
        return _ParallelNet(*args, device=self.device, accelerator=self.accelerator, **options)


class SyncMetrics(Callback):  # type: ignore[misc]
    """Gives all processes the first one's scores for the epoch, so that they set one rate and stop together."""

    def __init__(self, group: ProcessGroup) -> None:
        self.group = group

    def on_epoch_end(self, net: Any, **_: Any) -> None:
        scores = {key: value for key, value in net.history[-1].items() if key.endswith(("_loss", "_iou"))}
        net.history[-1].update(self.group.broadcast(scores))


class _ParallelNet(AccelerateMixin, GridNet):  # type: ignore[misc]
    def unwrapped(self, module: Any) -> Any:
        return self.accelerator.unwrap_model(module)


def _accelerator(device: torch.device) -> Any:
    try:
        from accelerate import Accelerator
    except ModuleNotFoundError as error:
        raise OgmError("accelerate=True needs ogm's 'accelerate' extra: pip install '.[accelerate]'.") from error

    class WrapsOnlyTrainable(Accelerator):  # type: ignore[misc]
        def prepare_model(self, model: torch.nn.Module, *args: Any, **options: Any) -> Any:
            # torch refuses to wrap a module that has no parameters, as most losses have none.
            return super().prepare_model(model, *args, **options) if list(model.parameters()) else model

    # DeepISM places tensors and chooses the precision itself.
    return WrapsOnlyTrainable(cpu=device.type == "cpu", device_placement=False, mixed_precision="no")
