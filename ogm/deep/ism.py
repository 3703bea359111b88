"""The learned sensor model."""

from __future__ import annotations

import copy
import inspect
import math
import os
import warnings
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import torch
from numpy.typing import NDArray
from sklearn.exceptions import NotFittedError

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import ModelFileError, OgmError, OgmWarning
from ogm.core.estimator import SensorModel, checked_grid
from ogm.core.grid import AnyGrid, Grid, PolarGrid
from ogm.core.measurement import Measurement
from ogm.core.pose import IDENTITY
from ogm.core.resample import corners, regrid
from ogm.core.sensors import AnyScan
from ogm.core.windows import as_window, posed, windows_of
from ogm.deep import model_file, presets
from ogm.deep.encoders import RadarMap
from ogm.deep.fusion import Fusion
from ogm.deep.heads import OpenSpace, merged
from ogm.deep.model import Model
from ogm.deep.training.loop import resolve_device
from ogm.deep.training.trainer import Trainer, TrainingConfig, checked_data

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PRETRAINED = ("radar", "point_radar", "spinning_radar", "lidar")
_WEIGHTS = Path(__file__).with_name("pretrained")
# How many metres behind the edge of open space count as the obstacle that ends it.
_OBSTACLE_DEPTH = 0.5
_MOVING_RETURN = (0.0, 0.6, 0.4)


class DeepISM(TrainingConfig, SensorModel):
    """A sensor model that a neural network learns from labelled windows of scans.

    Each `arch` brings its paper's input encoding, head, loss, optimiser and augmentation. A parameter
    left at None takes that default. `recommended` gives the settings that did best for a kind of scan.

    Parameters
    ----------
    arch : str, torch.nn.Module or its class
        "unet" (Sless), "danet" (Wei), "pillars" (van Kempen), "polarnet", "fcn", "fcn_tiny", "deeplabv3+"
        (Nowruzi) or "polar_transformer" (Weston). Your own module takes ``(N, C, *grid.shape)`` to
        ``(N, 3, *grid.shape)``; a class is called with ``(in_channels, out_channels, **arch_options)``.
    grid : Grid or PolarGrid, optional
        The cells of the answer, in the levelled frame of the last scan; by default ``y.grid``.
    size : {"small", "paper"}
        A network that trains on a laptop's CPU, or one built after the paper's description. Where that leaves
        details open, the count of parameters differs: "deeplabv3+" has 16 % fewer than published, "fcn_tiny" 3 %.
    arch_options : dict, optional
        Further keywords for the network, such as ``{"width": 24}`` for "unet".
    n_frames : int, optional
        How many of a window's last scans are used; by default as many as the training windows have,
        but one for "danet". It takes effect in `fit`.
    encoder : {"points", "radar_map", "power", "cloud"} or an encoder of `ogm.deep`, optional
    head : {"softmax", "open_space", "evidence", "probit"} or a head of `ogm.deep`, optional
    fusion : "auto", `ogm.deep.Fusion` or None
        What `measure` hands a filter of the network's answer. "auto" is what the model was saved with, or
        what `fit` chose. With None it is the answer itself. `predict` is not affected.
    criterion : str or torch.nn.Module, optional
        "lovasz", "cross_entropy", "dice", "focal", "evidential", "trained_weights" or "variational"; one of
        `ogm.deep.losses` with other options; or your own ``criterion(output, labels)``.
    optimizer : {"sgd", "adam", "adamw", "rmsprop"} or an optimiser's class, optional
    lr : float, optional
    schedule : {"cosine", "plateau", "step", "constant"}, optional
        How the learning rate falls.
    augment : sequence of {"flip", "rotate", "shift", "gain"}, optional
        Applied as far as they take the grid's cells to its cells.
    max_epochs : int
    batch_size : int, optional
    validation_fraction : float
        The share of the windows held out, as whole drives, to pick the best epoch and to calibrate.
    patience : int or None
        Stop after this many epochs without a better mean IoU on them.
    calibrate : bool
        Fit one temperature on them, since a filter multiplies any overconfidence.
    checkpoint : path, optional
        A file to write after each epoch. If it exists, `fit` goes on from it.
    warm_start : bool
        Fine-tune the fitted or loaded network. Its encoder and head stay; the grid may change. If no epoch
        does better on the validation data, the starting weights are kept.
    callbacks : list of skorch callbacks, optional
    device : str
        "auto" takes a GPU if there is one.
    accelerate : bool
        Train data-parallel, in all the processes of ``accelerate launch`` or ``torchrun``. They share each batch.
    precision : {"auto", "float32", "bfloat16"}
        Of the network's arithmetic in training. "auto" is bfloat16 where the hardware has it
        and the grid has more than 64 columns.
    verbose : int, optional
        Whether to show progress; by default only on a terminal.
    random_state : int, optional

    Attributes
    ----------
    module_ : torch.nn.Module
        The network (``module_.network``) with its fitted `encoder` and `head`.
    history_ : list of dict
        For each epoch: ``epoch``, ``train_loss``, ``valid_loss``, ``valid_iou``, ``lr`` and ``dur`` (seconds).
    n_frames_ : int
    temperature_ : float

    Examples
    --------
    >>> from ogm import labels, sim
    >>> ahead = Grid(x=(0, 16), y=(-4, 4), resolution=0.5)
    >>> drives = sim.drives(3, duration=1, random_state=0)
    >>> X, y, _ = labels.make_dataset(drives, sensor="radar", teacher="lidar", grid=ahead, cache=False)
    >>> DeepISM("unet", max_epochs=1, random_state=0).fit(X, y).predict_mass(X[:2]).shape
    (2, 16, 32, 3)
    """

    # Whether the weights come from a file, not from `fit`.
    _is_loaded = False
    _marks_moving = False

    def fit(self, X: Any = None, y: Any = None, *, validation: tuple[Any, Any] | None = None) -> Self:
        """Train on n windows `X` and their labels or masses `y`, ``(n, *grid.shape[, 3 or 4])``.

        Windows are encoded once into temporary files and streamed from there. `validation` is an (X, y) to
        use in place of a share of the drives.
        """
        config = TrainingConfig(**{field.name: getattr(self, field.name) for field in fields(TrainingConfig)})
        trainer = Trainer(config, start=getattr(self, "module_", None) if self.warm_start else None)
        X, y = checked_data(X, y)
        grid = checked_grid(getattr(y, "grid", None) if self.grid is None else self.grid, self)
        self.module_, self.history_ = trainer.run(X, y, grid, validation)
        self._is_loaded = False
        return self

    @property
    def n_frames_(self) -> int:
        """How many scans the network takes at once."""
        return self._model().n_frames

    @property
    def temperature_(self) -> float:
        """What calibration divides the network's confidence by."""
        return self._model().head.temperature

    @property
    def duration_(self) -> float | None:
        """How many seconds of scans a filter hands over at once; None for a model that goes by `n_frames_`."""
        return getattr(self.module_.encoder, "duration", None) if hasattr(self, "module_") else None

    @property
    def max_range(self) -> float | None:  # type: ignore[override]
        """Internal. How far the model looks, if that does not follow from its grid."""
        return getattr(self.module_.encoder, "max_range", None) if hasattr(self, "module_") else None

    def measure(self, window: Any, like: Grid) -> Measurement:
        """What the network says of the cells of its own grid at the last scan, or with `RadarMap` of those round it."""
        model, scans = self._model(), as_window(window)
        if isinstance(model.encoder, RadarMap):
            scans, pose = posed(scans), IDENTITY
            returns = model.encoder.returns(scans)
            cells = model.encoder.cells_round(returns, like)
            grid: AnyGrid = cells
            masses = self._answer(model.encoder.draw(scans, returns, cells), scans)
        else:
            grid, pose, masses = model.grid, scans[-1].pose or IDENTITY, self._masses(scans)
        answer = merged(masses, dim=2).numpy()
        mass = _hidden_as_unknown(answer.copy(), grid) if isinstance(model.head, OpenSpace) else answer
        fusion = model.fusion if self.fusion == "auto" else self.fusion
        if not isinstance(fusion, Fusion | None):
            raise OgmError(f'fusion must be "auto", an ogm.deep.Fusion or None, not {fusion!r}.')
        mass = mass if fusion is None else fusion(mass)
        if fusion is not None and isinstance(model.encoder, RadarMap):
            mass[..., 1] *= model.encoder.nearness(returns, cells)
            mass[..., 2] = 1 - mass[..., 0] - mass[..., 1]
        if self._marks_moving:
            moving = returns.xy[returns.moving & grid.contains(returns.xy)]
            mass[tuple(grid.cell_at(moving).T)] = _MOVING_RETURN
        share = masses[..., 3].numpy() / answer[..., 1].clip(1e-12) if masses.shape[-1] == 4 else None
        return Measurement(mass, grid, pose, dynamic=None if share is None else share * mass[..., 1])

    def suits(self, window: list[Any]) -> bool:
        """Internal. Whether the model takes these scans, and was trained on some like them."""
        try:
            self._encoded(window)
        except OgmError:
            return False
        return not self.module_.unfamiliar(window)

    def for_tracking(self) -> Self:
        """Internal. The model for a dynamic grid, which needs the moving returns that a static map leaves out."""
        twin = copy.copy(self)
        twin._marks_moving = True  # noqa: SLF001
        return twin

    def encode(self, X: Any) -> NDArray[np.float32]:
        """The network's input for each window, stacked: what the file of `to_onnx` takes."""
        return np.stack([self._encoded(window) for window in windows_of(X)])

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the weights and all else that prediction needs to a ``.safetensors`` file."""
        params = self.get_params(deep=False)
        # These belong to one machine or run.
        for name in ("accelerate", "checkpoint", "device", "verbose", "warm_start"):
            del params[name]
        model_file.save(Path(path).expanduser(), self._model(), params | {"grid": self.answer_grid()}, self.history_)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, arch: Any = None, encoder: Any = None, head: Any = None) -> Self:
        """Read a saved model. A file never runs code, so an `arch`, `encoder` or `head` of your own is passed again."""
        own = {"arch": arch, "encoder": encoder, "head": head}
        params, model, history = model_file.load(Path(path).expanduser(), own)
        if new := set(params) - set(inspect.signature(cls).parameters):
            raise ModelFileError(f"{path}: has the parameter {min(new)!r}, which this ogm does not know. Upgrade ogm.")
        loaded = cls(**params)
        loaded.module_, loaded.history_, loaded._is_loaded = model, history, True
        return loaded

    @classmethod
    def pretrained(cls, name: str) -> Self:
        """A small model trained on the simulator alone: "radar", "point_radar", "spinning_radar" or "lidar"."""
        return cls.load(_WEIGHTS / f"{checks.choice('The pretrained model', name, PRETRAINED)}.safetensors")

    @classmethod
    def recommended(cls, scan: AnyScan, *, lidar: bool = True) -> Self:
        """The unfitted model that ``ogm train`` takes for this kind of scan.

        It is "polar_transformer" for radar images, best with 12 in a window; "pillars" for 3-D lidar; and otherwise
        "unet", best with 20 scans of point radar. `lidar` says whether 3-D points are a lidar's if neither Doppler, RCS
        nor the sensor's name marks them as a radar's. ``ogm train`` holds that true only of a teacher's own scans.

        Examples
        --------
        >>> from ogm import Scan
        >>> DeepISM.recommended(Scan([[5.0, 1.0]], rcs=[3.0])).encoder.features
        ('density', 'rcs')
        """
        return cls(**presets.recommended(as_window(scan)[-1], lidar))

    def to_onnx(self, path: str | os.PathLike[str]) -> None:
        """Write an ONNX file from ``input``, as `encode` makes it, to ``mass``, as `predict_mass` gives it."""
        model_file.export(Path(path).expanduser(), self._model())

    def plot_history(self, ax: Axes | None = None) -> Axes:
        """Draw the losses and the validation IoU of each epoch, into `ax` or a new figure."""
        from ogm.deep.training.plot import plot_history

        self._model()
        return plot_history(self.history_, ax)

    def _model(self) -> Model:
        if not hasattr(self, "module_"):
            raise NotFittedError(
                "This DeepISM is not trained. Call fit(X, y), or use DeepISM.load or DeepISM.pretrained."
            )
        return self.module_

    def answer_grid(self) -> AnyGrid:
        model = self._model()
        return checked_grid(self.grid, self) if self.duration_ and self.grid is not None else model.grid

    def _encoded(self, window: list[Any]) -> NDArray[np.float32]:
        model = self._model()
        return model.encoder(window if self.duration_ else window[-model.n_frames :])

    def _input(self, planes: NDArray[np.float32], window: list[Any]) -> torch.Tensor:
        """A batch of one, with the model moved to where it is."""
        for reason in self.module_.unfamiliar(window if self.duration_ else window[-self.n_frames_ :]):
            message = (
                f"The learned model was given scans unlike its training data ({reason}). Its answers may be wrong."
            )
            warnings.warn(f"{message} Train a model for this sensor with 'ogm train'.", OgmWarning, stacklevel=1)
        x = torch.from_numpy(planes)[None].to(resolve_device(self.device))
        if self.module_.taught.device != x.device:
            self.module_.to(x.device)
        return x

    @torch.no_grad()
    def _answer(self, planes: NDArray[np.float32], window: list[Any]) -> torch.Tensor:
        return self._model().masses(self._input(planes, window))[0].cpu().contiguous()

    def _masses(self, window: list[Any]) -> torch.Tensor:
        return self._answer(self._encoded(window), window)

    def _mass(self, window: list[Any]) -> NDArray[np.float32]:
        if self.answer_grid() == self._model().grid:
            return merged(self._masses(window), dim=2).numpy()
        return SensorModel._mass(copy.copy(self).set_params(fusion=None), window)  # noqa: SLF001

    @torch.no_grad()
    def _labels(self, window: list[Any]) -> NDArray[np.uint8]:
        model = self._model()
        if self.answer_grid() != model.grid:
            return np.asarray(self._mass(window).argmax(axis=-1), np.uint8)
        x = self._input(self._encoded(window), window)
        return np.where(model.answers(x).cpu().numpy(), model.head.labels(model.raw(x)), np.uint8(Cell.UNKNOWN))[0]

    def __sklearn_clone__(self) -> Self:
        """Weights that were loaded, or that `warm_start` is to start from, are like a parameter: a clone keeps them."""
        twin = super().__sklearn_clone__()
        if hasattr(self, "module_") and (self._is_loaded or self.warm_start):
            vars(twin).update(module_=self.module_, history_=self.history_, _is_loaded=True)
        return twin  # type: ignore[no-any-return]

    def __getstate__(self) -> dict[str, Any]:
        """The state with the network on the CPU, so that it unpickles on any machine."""
        state = dict(super().__getstate__())
        if "module_" in state and state["module_"].taught.device.type != "cpu":
            state["module_"] = copy.deepcopy(state["module_"]).cpu()
        return state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.requires_fit = True
        return tags


def _hidden_as_unknown(mass: NDArray[np.float32], grid: AnyGrid) -> NDArray[np.float32]:
    """What is not open is an obstacle only at the edge of open space. A map must not take the rest for a wall."""
    polar, blocked = grid, mass[..., 1]
    if not isinstance(polar, PolarGrid):
        reach = float(np.hypot(*corners(grid, IDENTITY).T).max())
        n_ranges = math.ceil(reach / polar.resolution)
        polar = PolarGrid((-math.pi, math.pi), (0, reach), (6 * n_ranges, n_ranges))
        blocked = regrid(blocked, grid, polar, method="nearest")
    depth = min(max(round(_OBSTACLE_DEPTH / polar.steps[1]), 2), polar.shape[1])
    in_sight = np.ones(polar.shape, dtype=np.float32)
    in_sight[:, depth:] = np.minimum.accumulate(1 - blocked, axis=1)[:, :-depth]
    mass[..., 1] *= in_sight if polar is grid else regrid(in_sight, polar, grid, method="nearest")
    mass[..., 2] = np.maximum(1 - mass[..., 0] - mass[..., 1], 0)
    return mass
