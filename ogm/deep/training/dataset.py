"""Training data: encoded once and streamed from disk."""

import hashlib
import math
import tempfile
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray

from ogm.core.belief import Cell
from ogm.core.errors import OgmError


class Samples(torch.utils.data.Dataset[Any]):
    """Inputs and targets in two nameless temporary files, which the system caches as far as memory allows.

    Attributes
    ----------
    labelled : bool array
        The cells that have a label in any sample.
    has_dynamic : bool
    digest : str
        Of all the content, to tell whether a checkpoint belongs to these samples.
    """

    def __init__(self, pairs: Iterable[tuple[NDArray[Any], NDArray[Any]]], dtype: type) -> None:
        digest, n = hashlib.sha256(), 0
        first: tuple[NDArray[Any], NDArray[Any]] | None = None
        self.labelled: Any = False
        self.has_dynamic = False
        with tempfile.TemporaryFile() as inputs, tempfile.TemporaryFile() as targets:
            for n, (given, target) in enumerate(pairs, 1):
                x: NDArray[Any] = np.ascontiguousarray(given, dtype=dtype)
                first = first or (x, target)
                if (x.shape, target.shape) != (first[0].shape, first[1].shape):
                    raise OgmError(f"Sample {n - 1} differs from the first in the shape of its input or its labels.")
                for file, array in ((inputs, x), (targets, np.ascontiguousarray(target))):
                    file.write(array.data)
                    digest.update(array.data)
                self._record_labels(target)
            if first is None:
                raise OgmError("There are no samples to train on.")
            inputs.flush()
            targets.flush()
            self.inputs = np.memmap(inputs, dtype, "r", shape=(n, *first[0].shape))
            self.targets = np.memmap(targets, first[1].dtype, "r", shape=(n, *first[1].shape))
        self.digest = digest.hexdigest()

    def _record_labels(self, target: NDArray[Any]) -> None:
        if target.ndim == 2:
            self.labelled = self.labelled | (target != Cell.IGNORE)
            self.has_dynamic |= bool((target == Cell.DYNAMIC).any())
        else:
            self.labelled = self.labelled | (target.sum(axis=-1, dtype=np.float32) > 0)
            self.has_dynamic |= bool(target[..., 3:].any())

    def __len__(self) -> int:
        return len(self.inputs)

    def __getitem__(self, index: Any) -> tuple[torch.Tensor, torch.Tensor]:
        return torch.from_numpy(np.array(self.inputs[index])).float(), torch.from_numpy(np.array(self.targets[index]))


class Batches:
    """What skorch takes as its iterator. With `augment`, each epoch is shuffled and varied by `generator()`.

    `share` is (k, n) for the k-th of n processes, each of which takes its part of every batch.
    """

    def __init__(
        self,
        dataset: Samples,
        batch_size: int,
        generator: Callable[[], np.random.Generator] | None = None,
        augment: Callable[..., tuple[torch.Tensor, torch.Tensor]] | None = None,
        share: tuple[int, int] = (0, 1),
    ) -> None:
        self._samples, self._generator, self._augment, self._share = dataset, generator, augment, share
        self._count = math.ceil(len(dataset) / batch_size)
        if len(dataset) // self._count < share[1]:
            raise OgmError(
                f"Batches of {len(dataset) // self._count} cannot be shared by {share[1]} processes. Raise batch_size."
            )

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Any:
        rng = None if self._generator is None else self._generator()
        order = np.arange(len(self._samples)) if rng is None else rng.permutation(len(self._samples))
        rank, size = self._share
        rng = rng.spawn(rank)[-1] if rng and rank else rng
        # Evenly, since a last batch of one would upset batch normalisation.
        for indices in np.array_split(order, self._count):
            x, target = self._samples[indices[rank::size]]
            yield (x, target) if self._augment is None else self._augment(x, target, rng)
