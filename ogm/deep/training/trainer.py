"""One call of `DeepISM.fit`, from windows and labels to a calibrated model."""

from __future__ import annotations

import hashlib
import math
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from sklearn.utils import check_random_state
from skorch.callbacks import LRScheduler, ProgressBar
from skorch.helper import predefined_split
from tqdm import tqdm

from ogm.core import checks
from ogm.core.errors import OgmError
from ogm.core.estimator import check_same_cells, checked_grid
from ogm.core.grid import PolarGrid
from ogm.core.seeds import seed_from
from ogm.core.windows import as_window
from ogm.deep import presets
from ogm.deep.encoders.base import Encoder, polar_grid_for
from ogm.deep.heads import Head, hard_labels
from ogm.deep.model import Model, check_cells
from ogm.deep.training import loop
from ogm.deep.training.augment import Augment
from ogm.deep.training.checkpoint import Checkpoint, seed_in
from ogm.deep.training.dataset import Batches, Samples, split_by_drive
from ogm.deep.training.parallel import Agree, Team

if TYPE_CHECKING:
    from ogm.deep.ism import DeepISM

_WINDOWS_TO_FIT_THE_ENCODER = 16
_CELLS_TO_CALIBRATE_ON = 500_000


class Fitting:
    """Checks an estimator's parameters, and trains by them. `start` is the model to fine-tune, if any."""

    def __init__(self, ism: DeepISM, start: Model | None) -> None:
        self.ism, self.start = ism, start
        self.recipe = recipe = presets.recipe_for(ism.arch)
        paper = checks.choice("size", ism.size, ("small", "paper")) == "paper"
        self.optimizer, self.lr = presets.optimizer_for(ism.optimizer, ism.lr, recipe, paper)
        self.schedule = _schedule(ism.schedule, recipe.schedule[paper], ism.callbacks or ())
        self.batch_size = checks.count(
            "batch_size", recipe.batch_size[paper] if ism.batch_size is None else ism.batch_size
        )
        self.max_epochs = checks.count("max_epochs", ism.max_epochs, 0)
        self.patience = None if ism.patience is None else checks.count("patience", ism.patience)
        self.share = (
            0.0 if ism.validation_fraction == 0 else checks.number("validation_fraction", ism.validation_fraction, 0, 1)
        )
        self.team = Team(bool(ism.accelerate), loop.resolve_device(ism.device))
        self.device = self.team.device
        self.precision = checks.choice("precision", ism.precision, ("auto", "float32", "bfloat16"))
        self.verbose = (sys.stderr.isatty() if ism.verbose is None else bool(ism.verbose)) and not self.team.rank
        self.checkpoint = None if ism.checkpoint is None else Path(ism.checkpoint).expanduser()
        self.seed = self.team.from_first(_seed(ism.random_state, seed_in(self.checkpoint)))

    def run(self, X: Any, y: Any, validation: Any) -> tuple[Model, list[dict[str, float]]]:
        """The trained model, and the history of its epochs."""
        X, y = _checked(X, y)
        grid = checked_grid(getattr(y, "grid", None) if self.ism.grid is None else self.ism.grid, self.ism)
        check_same_cells(y, grid)
        if validation is None:
            taught, held = split_by_drive(X, self.share, np.random.default_rng(self.seed))
            held_out = X, y
        else:
            held_out = _checked(*validation)
            check_same_cells(held_out[1], grid)
            taught, held = np.arange(len(X)), np.arange(len(held_out[0]))
        some = [as_window(X[i]) for i in taught[:: math.ceil(len(taught) / _WINDOWS_TO_FIT_THE_ENCODER)].tolist()]
        n_frames = self._n_frames(max(map(len, some)))
        encoder, head = self._encoder([window[-n_frames:] for window in some], grid, n_frames), self._head()
        augment = Augment(self.recipe.augment if self.ism.augment is None else self.ism.augment, encoder, grid)
        presets.criterion_for(self.ism.criterion, head, self.recipe)  # Refused now, not after the encoding.

        def encoded(windows: Any, labels: Any, numbers: Iterable[int], name: str) -> Samples:
            pairs = (
                (encoder(as_window(windows[i])[-n_frames:]), head.target(np.asarray(labels[i]), grid.shape))
                for i in tqdm(numbers, f"Preparing {name} data", leave=False, disable=not self.verbose)
            )
            return Samples(pairs, np.float16 if encoder.is_image else np.float32)

        train = encoded(X, y, taught.tolist(), "training")
        valid = encoded(*held_out, held.tolist(), "validation") if len(held) else None
        if not train.labelled.any():
            raise OgmError("There is nothing to learn: every cell of the training labels is IGNORE.")
        with torch.random.fork_rng(range(torch.cuda.device_count())):
            torch.manual_seed(self.seed)
            model = self._model(encoder, head, grid, train, n_frames)
            history = self._train(model, train, valid, augment)
        if valid is not None and valid.labelled.any() and self.ism.calibrate:
            model.head = model.head.calibrated(*self._outputs(model, valid))
        return model.eval(), history

    def _n_frames(self, longest: int) -> int:
        if self.start is not None and hasattr(self.start.encoder, "n_frames"):  # Each scan is a channel of its input.
            wanted: int | None = self.start.n_frames
            if self.ism.n_frames not in (None, wanted):
                raise OgmError(f"The fitted network takes {wanted} images at once; warm_start cannot change n_frames.")
        else:
            wanted = self.recipe.n_frames if self.ism.n_frames is None else checks.count("n_frames", self.ism.n_frames)
        if wanted is not None and wanted > longest:
            raise OgmError(f"The network is to take {wanted} scans at once, but the windows in X have {longest}.")
        return wanted or longest

    def _encoder(self, windows: Sequence[list[Any]], grid: Any, n_frames: int) -> Encoder:
        scan, arch = windows[0][-1], self.ism.arch
        encoder = presets.encoder_for(self.ism.encoder, self.recipe, scan)
        if isinstance(arch, str) and encoder.is_image == (arch == "pillars"):
            raise OgmError(f"The encoder {type(encoder).__name__} does not suit arch={arch!r}.")
        source = encoder.source or (polar_grid_for(grid, scan) if self.ism.arch == "polar_transformer" else grid)
        check_cells(source, grid)
        if self.start is not None:  # The weights were learned for inputs on these scales.
            return replace(self.start.encoder, source=source)
        return replace(encoder, source=source).fitted(windows, n_frames)

    def _head(self) -> Head:
        head = presets.head_for(self.ism.head, self.ism.criterion, self.recipe)
        if self.start is not None and self.ism.head is None and self.ism.criterion is None:
            head = type(self.start.head)()
        return head if self.start is None else replace(self.start.head, **_uncalibrated(self.start.head, head))

    def _model(self, encoder: Encoder, head: Head, grid: Any, train: Samples, n_frames: int) -> Model:
        arch, options = self.ism.arch, dict(self.ism.arch_options or {})
        if isinstance(arch, str):
            options["size"] = self.ism.size
        head = head.for_labels(train.has_dynamic) if self.start is None else head
        shape = train.inputs.shape[1:]
        model = Model(arch, options, encoder=encoder, head=head, grid=grid, input_shape=shape, n_frames=n_frames)
        if self.start is not None:
            try:
                model.network.load_state_dict(self.start.network.state_dict())
            except RuntimeError as error:
                raise OgmError("warm_start needs the arch, size and arch_options of the fitted network.") from error
        model.taught.copy_(torch.from_numpy(_widened(train.labelled, grid)))
        model.to(self.device).check_shapes()
        return model

    def _train(self, model: Model, train: Samples, valid: Samples | None, augment: Augment) -> list[dict[str, float]]:
        best, stop = loop.KeepBest(), loop.StopEarly(self.patience)
        steering = loop.Steering(self.seed, self.schedule, math.ceil(len(train) / self.batch_size), self.max_epochs)
        criterion = presets.criterion_for(self.ism.criterion, model.head, self.recipe)
        callbacks = [steering, loop.ValidationIoU(), Agree(self.team), best]
        if self.checkpoint is not None:
            checkpoint = Checkpoint(self.checkpoint, self._digest(model, criterion, train, valid), self.seed, best)
            callbacks += [checkpoint] * (not self.team.rank)
        if self.verbose:
            callbacks.append(ProgressBar(detect_notebook=False))

        def shuffled(dataset: Samples, batch_size: int) -> Batches:
            generator = partial(loop.epoch_generator, self.seed, net)
            return Batches(dataset, batch_size, generator, augment, (self.team.rank, self.team.size))

        net: Any = self.team.net(
            model,
            criterion.to(self.device),
            optimizer=self.optimizer,
            lr=self.lr,
            max_epochs=self.max_epochs,
            batch_size=self.batch_size,
            iterator_train=shuffled,
            iterator_valid=Batches,
            train_split=None if valid is None else predefined_split(valid),
            callbacks=[*callbacks, *(self.ism.callbacks or ()), stop],
            verbose=int(self.verbose),
            mixed_precision=self._is_mixed(model),
        ).initialize()
        if self.checkpoint is not None:
            checkpoint.restore(net)
        net.partial_fit(train, epochs=0 if stop.is_due(net.history) else self.max_epochs - len(net.history))
        if net.was_interrupted:
            raise KeyboardInterrupt
        return loop.finished_epochs(net.history)

    def _is_mixed(self, model: Model) -> bool:
        if self.precision != "auto":
            return self.precision == "bfloat16"
        # In bfloat16, torch's strided convolution on the CPU gives wrong gradients once a map is one column wide.
        columns = min(grid.shape[1] for grid in (model.grid, model.encoder.source) if grid is not None)
        return columns > 64 and loop.has_fast_bfloat16(self.device)

    def _digest(self, model: Model, criterion: torch.nn.Module, train: Samples, valid: Samples | None) -> str:
        """Of all that decides a run's course. The number of epochs may change, so that a run can be lengthened."""
        options = {name: value for name, value in vars(criterion).items() if not name.startswith("_")}
        settings = (self.seed, self.lr, self.batch_size, self.schedule, self.ism.augment, str(self.ism.optimizer))
        parts = (settings, options, criterion, model, model.head, train.digest, valid and valid.digest)
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def _outputs(self, model: Model, valid: Samples) -> tuple[torch.Tensor, torch.Tensor]:
        """Raw outputs, (1, K, 1, n), and labels, (1, 1, n), of a random part of the labelled validation cells."""
        rng, share = np.random.default_rng(self.seed), _CELLS_TO_CALIBRATE_ON / (len(valid) * valid.labelled.sum())
        outputs, labels = [], []
        for x, target in Batches(valid, self.batch_size):
            with torch.no_grad():
                raw = model.eval().raw(x.to(self.device)).cpu()
            truth = hard_labels(target.numpy(), (len(x), *model.grid.shape))
            chosen = torch.from_numpy((truth != 255) & (rng.random(truth.shape) < share))
            outputs.append(raw.transpose(0, 1)[:, chosen])
            labels.append(torch.from_numpy(truth)[chosen])
        return torch.cat(outputs, dim=1)[None, :, None], torch.cat(labels)[None, None]


def _checked(X: Any, y: Any) -> tuple[Any, Any]:
    if y is None:
        raise OgmError(
            "DeepISM needs labels to fit: see ogm.labels.make_dataset. "
            "To keep a trained one as it is inside a filter, wrap it in FrozenEstimator."
        )
    if not hasattr(X, "__getitem__"):
        X = list(X)
    if len(X) != len(y) or not len(X):
        raise OgmError(f"X has {len(X)} windows and y has {len(y)} label grids. They must be as many, and not none.")
    return X, y


def _schedule(given: Any, default: str, callbacks: Sequence[Any]) -> str:
    """A scheduler among the callbacks takes the place of ours."""
    if not any(isinstance(each[1] if isinstance(each, tuple) else each, LRScheduler) for each in callbacks):
        return checks.choice("schedule", given or default, loop.SCHEDULES)
    return checks.choice("With an LRScheduler among the callbacks, schedule", given or "constant", ["constant"])


def _seed(random_state: Any, resumed: int | None) -> int:
    if random_state is None and resumed is not None:
        return resumed
    return int(check_random_state(seed_from(random_state)).randint(2**31 - 1))


def _uncalibrated(fitted: Head, given: Head) -> dict[str, Any]:
    """The fields that calibration sets, as they were before it."""
    if type(fitted) is not type(given):
        raise OgmError(f"warm_start cannot turn the head {type(fitted).__name__} into {type(given).__name__}.")
    return {name: getattr(given, name) for name in ("temperature", "unknown_above") if hasattr(given, name)}


def _widened(labelled: np.ndarray, grid: Any) -> np.ndarray:
    """The labelled cells and all that lie between them along a row or a column, which chance left without labels."""

    def between(cells: np.ndarray, axis: int) -> np.ndarray:
        onward = np.logical_or.accumulate(cells, axis)
        return onward & np.flip(np.logical_or.accumulate(np.flip(cells, axis), axis), axis)

    if isinstance(grid, PolarGrid):
        return between(labelled, 1)
    return between(labelled, 0) & between(labelled, 1)
