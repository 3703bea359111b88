"""One call of `DeepISM.fit`, from windows and labels to a calibrated model."""

import hashlib
import logging
import math
import os
import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from sklearn.utils import check_random_state
from skorch.callbacks import LRScheduler, ProgressBar
from skorch.helper import predefined_split
from tqdm import tqdm

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.confusion import confusion, mean_iou_of
from ogm.core.errors import OgmError
from ogm.core.estimator import check_same_cells, check_same_length
from ogm.core.grid import AnyGrid, PolarGrid
from ogm.core.seeds import seed_from
from ogm.core.splits import split_by_drive
from ogm.core.windows import as_window
from ogm.deep import presets
from ogm.deep.encoders import RadarMap
from ogm.deep.encoders.base import Encoder, polar_input_for
from ogm.deep.fusion import Fusion
from ogm.deep.heads import Head, hard_labels, merged
from ogm.deep.model import Model, check_cells
from ogm.deep.training import loop
from ogm.deep.training.augment import Augment
from ogm.deep.training.checkpoint import Checkpoint, seed_in
from ogm.deep.training.dataset import Batches, Samples
from ogm.deep.training.parallel import ProcessGroup, SyncMetrics

_WINDOWS_TO_FIT_THE_ENCODER = 16
_CELLS_TO_CALIBRATE_ON = 500_000

_log = logging.getLogger(__name__)


@dataclass(eq=False, repr=False)
class TrainingConfig:
    """The parameters of a `DeepISM`, whose docstring says what they mean."""

    arch: Any = "unet"
    _: KW_ONLY
    grid: AnyGrid | None = None
    size: str = "small"
    arch_options: Mapping[str, Any] | None = None
    n_frames: int | None = None
    encoder: Any = None
    head: Any = None
    fusion: Fusion | str | None = "auto"
    criterion: Any = None
    optimizer: Any = None
    lr: float | None = None
    schedule: str | None = None
    augment: Sequence[str] | None = None
    max_epochs: int = 20
    batch_size: int | None = None
    validation_fraction: float = 0.15
    patience: int | None = 10
    calibrate: bool = True
    checkpoint: str | os.PathLike[str] | None = None
    warm_start: bool = False
    callbacks: Sequence[Any] | None = None
    device: str = "auto"
    accelerate: bool = False
    precision: str = "auto"
    verbose: int | None = None
    random_state: Any = None


class Trainer:
    """Checks the parameters, and trains by them. `start` is the model to fine-tune, if any."""

    def __init__(self, config: TrainingConfig, start: Model | None) -> None:
        self.config, self.start = config, start
        self.preset = preset = presets.preset_for(config.arch, config.size)
        paper = checks.choice("size", config.size, ("small", "paper")) == "paper"
        self.optimizer, self.lr = presets.optimizer_for(config.optimizer, config.lr, preset, paper)
        self.schedule = _schedule(config.schedule, preset.schedule[paper], config.callbacks or ())
        batch_size = preset.batch_size[paper] if config.batch_size is None else config.batch_size
        self.batch_size = checks.count("batch_size", batch_size)
        self.max_epochs = checks.count("max_epochs", config.max_epochs, 0)
        self.patience = None if config.patience is None else checks.count("patience", config.patience)
        fraction = config.validation_fraction
        self.validation_fraction = 0.0 if fraction == 0 else checks.number("validation_fraction", fraction, 0, 1)
        self.group = ProcessGroup(bool(config.accelerate), loop.resolve_device(config.device))
        self.device = self.group.device
        self.precision = checks.choice("precision", config.precision, ("auto", "float32", "bfloat16"))
        self.verbose = (sys.stderr.isatty() if config.verbose is None else bool(config.verbose)) and not self.group.rank
        self.checkpoint = None if config.checkpoint is None else Path(config.checkpoint).expanduser()
        self.seed = self.group.broadcast(_seed(config.random_state, seed_in(self.checkpoint)))

    def run(self, X: Any, y: Any, grid: AnyGrid, validation: Any) -> tuple[Model, list[dict[str, float]]]:
        """The trained model, and the history of its epochs. `X` and `y` are those of `checked_data`."""
        check_same_cells(y, grid)
        if validation is None:
            train_idx, val_idx = split_by_drive(X, self.validation_fraction, np.random.default_rng(self.seed))
            validation = X, y
        else:
            validation = checked_data(*validation)
            check_same_cells(validation[1], grid)
            train_idx, val_idx = np.arange(len(X)), np.arange(len(validation[0]))
        step = math.ceil(len(train_idx) / _WINDOWS_TO_FIT_THE_ENCODER)
        examples = [as_window(X[i]) for i in train_idx[::step].tolist()]
        n_frames = self._n_frames(max(map(len, examples)))
        encoder, head = self._encoder([window[-n_frames:] for window in examples], grid, n_frames), self._head()
        augment = Augment(self.preset.augment if self.config.augment is None else self.config.augment, encoder, grid)
        presets.criterion_for(self.config.criterion, head, self.preset)  # Refused now, not after the encoding.

        statistics = {} if self.start is None else {name: [*ends] for name, ends in self.start.familiar.items()}

        def sample(window: list[Any], labels: Any) -> tuple[Any, Any]:
            window = window if isinstance(encoder, RadarMap) else window[-n_frames:]
            x, target = encoder(window), head.target(np.asarray(labels), grid.shape)
            for name, value in encoder.statistics(window).items():
                statistics.setdefault(name, []).append(value)
            if encoder.support_channel is not None:
                target[x[encoder.support_channel] == 0] = Cell.IGNORE if target.ndim == 2 else 0
            return x, target

        def encoded(windows: Any, labels: Any, indices: Iterable[int], name: str) -> Samples:
            indices = tqdm(indices, f"Preparing {name} data", leave=False, disable=not self.verbose)
            pairs = (sample(as_window(windows[i]), labels[i]) for i in indices)
            return Samples(pairs, np.float16 if encoder.is_image else np.float32)

        train = encoded(X, y, train_idx.tolist(), "training")
        valid = encoded(validation[0], validation[1], val_idx.tolist(), "validation") if len(val_idx) else None
        if not train.labelled.any():
            raise OgmError("There is nothing to learn: every cell of the training labels is IGNORE.")
        with torch.random.fork_rng(range(torch.cuda.device_count())):
            torch.manual_seed(self.seed)
            model = self._model(encoder, head, grid, train, n_frames)
            before = self._start_score(model, valid)
            history = self._train(model, train, valid, augment)
        model.fusion = Fusion() if self.start is None else self.start.fusion
        model.familiar = {name: (min(values), max(values)) for name, values in statistics.items()}
        if self.start is not None and before > max((row.get("valid_iou", 0) for row in history), default=0):
            _log.info("No epoch beat the starting weights' validation IoU of %.3f, so those weights are kept.", before)
            model.network.load_state_dict(self.start.network.state_dict())
            model.head = self.start.head
        elif valid is not None and valid.labelled.any() and self.config.calibrate:
            raw, labels = self._outputs(model, valid)
            model.head = model.head.calibrated(raw, labels)
            if self.start is None:  # A network that is never sure would else leave every map empty.
                model.fusion = Fusion().lowered_for(merged(model.head.masses(raw), dim=1)[0, :, 0].T.numpy())
        return model.eval(), history

    @torch.no_grad()
    def _start_score(self, model: Model, valid: Samples | None) -> float:
        """The validation IoU of the weights that fine-tuning starts from; 0 if there is no such."""
        if self.start is None or valid is None or not valid.labelled.any():
            return 0.0
        counts = np.zeros((3, 3), dtype=np.int64)
        for x, target in Batches(valid, self.batch_size):
            predicted = model.head.labels(model.eval().raw(x.to(self.device)))
            counts += confusion(hard_labels(target.numpy(), predicted.shape), predicted)
        return mean_iou_of(counts)

    def _n_frames(self, longest: int) -> int:
        if self.start is not None and hasattr(self.start.encoder, "n_frames"):  # Each scan is a channel of its input.
            wanted: int | None = self.start.n_frames
            if self.config.n_frames not in (None, wanted):
                raise OgmError(f"The fitted network takes {wanted} images at once; warm_start cannot change n_frames.")
        elif self.config.n_frames is None:
            wanted = self.preset.n_frames
        else:
            wanted = checks.count("n_frames", self.config.n_frames)
        if wanted is not None and wanted > longest:
            raise OgmError(f"The network is to take {wanted} scans at once, but the windows in X have {longest}.")
        return wanted or longest

    def _encoder(self, windows: Sequence[list[Any]], grid: AnyGrid, n_frames: int) -> Encoder:
        scan, arch = windows[0][-1], self.config.arch
        encoder = presets.encoder_for(self.config.encoder, self.preset, scan)
        if isinstance(arch, str) and encoder.is_image != self.preset.points.is_image:
            raise OgmError(f"The encoder {type(encoder).__name__} does not suit arch={arch!r}.")
        source = encoder.source or (polar_input_for(grid, scan) if self.preset.polar_input else grid)
        source = grid if isinstance(encoder, RadarMap) else source  # Its network answers on the cells of its input.
        check_cells(source, grid)
        if self.start is not None:  # The weights were learned for inputs on these scales.
            return replace(self.start.encoder, source=source)
        return replace(encoder, source=source).fitted(windows, n_frames)

    def _head(self) -> Head:
        head = presets.head_for(self.config.head, self.config.criterion, self.preset)
        if self.start is not None and self.config.head is None and self.config.criterion is None:
            head = type(self.start.head)()
        return head if self.start is None else replace(self.start.head, **_uncalibrated(self.start.head, head))

    def _model(self, encoder: Encoder, head: Head, grid: AnyGrid, train: Samples, n_frames: int) -> Model:
        arch, options = self.config.arch, dict(self.config.arch_options or {})
        if isinstance(arch, str):
            options["size"] = self.config.size
        if isinstance(arch, str) and isinstance(encoder, RadarMap):
            if arch != "unet":
                raise OgmError(f'The encoder RadarMap needs a network for any grid: "unet", not {arch!r}.')
            options["sight"] = False
        head = head.for_labels(train.has_dynamic) if self.start is None else head
        shape = train.inputs.shape[1:]
        model = Model(arch, options, encoder=encoder, head=head, grid=grid, input_shape=shape, n_frames=n_frames)
        if self.start is not None:
            try:
                model.network.load_state_dict(self.start.network.state_dict())
            except RuntimeError as error:
                raise OgmError("warm_start needs the arch, size and arch_options of the fitted network.") from error
        model.taught.copy_(torch.from_numpy(_gaps_filled(train.labelled, grid)))
        model.to(self.device).check_shapes()
        return model

    def _train(self, model: Model, train: Samples, valid: Samples | None, augment: Augment) -> list[dict[str, float]]:
        best, stop = loop.KeepBest(), loop.StopEarly(self.patience)
        n_batches = math.ceil(len(train) / self.batch_size)
        schedule = loop.ScheduleAndClip(self.seed, self.schedule, n_batches, self.max_epochs)
        criterion = presets.criterion_for(self.config.criterion, model.head, self.preset)
        callbacks = [schedule, loop.ValidationIoU(), SyncMetrics(self.group), best]
        if self.checkpoint is not None:
            checkpoint = Checkpoint(self.checkpoint, self._digest(model, criterion, train, valid), self.seed, best)
            callbacks += [checkpoint] * (not self.group.rank)
        if self.verbose:
            callbacks.append(ProgressBar(detect_notebook=False))

        def shuffled(dataset: Samples, batch_size: int) -> Batches:
            generator = partial(loop.epoch_generator, self.seed, net)
            return Batches(dataset, batch_size, generator, augment, (self.group.rank, self.group.size))

        net: Any = self.group.net(
            model,
            criterion.to(self.device),
            optimizer=self.optimizer,
            lr=self.lr,
            max_epochs=self.max_epochs,
            batch_size=self.batch_size,
            iterator_train=shuffled,
            iterator_valid=Batches,
            train_split=None if valid is None else predefined_split(valid),
            callbacks=[*callbacks, *(self.config.callbacks or ()), stop],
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
        settings = (self.seed, self.lr, self.batch_size, self.schedule, self.config.augment, str(self.config.optimizer))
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
            chosen = torch.from_numpy((truth != Cell.IGNORE) & (rng.random(truth.shape) < share))
            outputs.append(raw.transpose(0, 1)[:, chosen])
            labels.append(torch.from_numpy(truth)[chosen])
        return torch.cat(outputs, dim=1)[None, :, None], torch.cat(labels)[None, None]


def checked_data(X: Any, y: Any) -> tuple[Any, Any]:
    """Windows that can be indexed, and as many labels."""
    if y is None:
        raise OgmError(
            "DeepISM needs labels to fit: see ogm.labels.make_dataset. "
            "To keep a trained one as it is inside a filter, wrap it in FrozenEstimator."
        )
    if not hasattr(X, "__getitem__"):
        X = list(X)
    check_same_length(X, y)
    if not len(X):
        raise OgmError("X has no windows to train on.")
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


def _gaps_filled(labelled: np.ndarray, grid: AnyGrid) -> np.ndarray:
    """The labelled cells and all that lie between them along a row or a column, which chance left without labels."""

    def between(cells: np.ndarray, axis: int) -> np.ndarray:
        onward = np.logical_or.accumulate(cells, axis)
        return onward & np.flip(np.logical_or.accumulate(np.flip(cells, axis), axis), axis)

    if isinstance(grid, PolarGrid):
        return between(labelled, 1)
    return between(labelled, 0) & between(labelled, 1)
