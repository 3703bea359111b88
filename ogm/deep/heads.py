"""What a network's raw output means.

A head turns raw output, (N, K, H, W), into masses, (N, 3 or 4, H, W), as (free, occupied, unknown) or
(free, static, unknown, dynamic). Like an encoder it is frozen, and calibration returns a copy.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.optimize import minimize_scalar
from torch import Tensor
from torch.nn import functional as F

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.confusion import confusion, mean_iou_of, true_classes

_TINY = 1e-7


def hard_labels(truth: NDArray[Any], shape: tuple[int, ...]) -> NDArray[np.uint8]:
    """Labels or masses as FREE, OCCUPIED, UNKNOWN and IGNORE."""
    return np.array([*range(3), Cell.IGNORE], dtype=np.uint8)[true_classes(truth, shape)]


@dataclass(frozen=True, kw_only=True)
class Head:
    """The base of the heads. `temperature` divides the output's confidence; calibration sets it.

    A head turns raw output, (N, K, H, W), into masses, (N, 3 or 4, H, W).

    Examples
    --------
    >>> class Cautious(Head):
    ...     def masses(self, raw):
    ...         return torch.cat([raw.softmax(dim=1), torch.ones_like(raw[:, :1])], dim=1) / 2
    >>> Cautious().masses(torch.zeros(1, 2, 1, 1)).flatten()
    tensor([0.2500, 0.2500, 0.5000])
    """

    temperature: float = 1.0

    #: The loss that trains this head, where the architecture's own does not.
    loss: ClassVar[str] = "cross_entropy"

    def __post_init__(self) -> None:
        checks.number("temperature", self.temperature, 0)

    @property
    def n_outputs(self) -> int:
        """K."""
        return 2

    def masses(self, raw: Tensor) -> Tensor:
        """The masses for raw output."""
        raise NotImplementedError

    def target(self, truth: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        """What the loss is given for one sample's labels or masses."""
        return hard_labels(truth, shape)

    def for_labels(self, has_dynamic: bool) -> Self:
        """A copy that suits the training labels."""
        return self

    def labels(self, raw: Tensor) -> NDArray[np.uint8]:
        """The `Cell` with the largest mass, (N, H, W). DYNAMIC is an occupied cell that is more dynamic than static."""
        free, static, unknown, *dynamic = self.masses(raw).cpu().numpy().swapaxes(0, 1)
        occupied = static + dynamic[0] if dynamic else static
        labels = (occupied > free).astype(np.uint8)
        if dynamic:
            labels[(labels == Cell.OCCUPIED) & (dynamic[0] > static)] = Cell.DYNAMIC
        labels[unknown >= np.maximum(free, occupied)] = Cell.UNKNOWN
        return labels

    def calibrated(self, raw: Tensor, truth: Tensor) -> Self:
        """A copy with the temperature under which `truth`, the `hard_labels` of these cells, is most likely."""

        def nll(log_temperature: float) -> float:
            head: Self = replace(self, temperature=math.exp(log_temperature))
            return head._nll(raw, truth)

        found = minimize_scalar(nll, bounds=(-3, 3), method="bounded", options={"xatol": 1e-2})
        return replace(self, temperature=math.exp(found.x)) if nll(found.x) < nll(0) else self

    def _nll(self, raw: Tensor, truth: Tensor) -> float:
        """The negative log-likelihood of `truth`."""
        masses = merged(self.masses(raw))
        return -sum(float((masses[:, k][truth == k] + _TINY).log().sum()) for k in range(3))


def merged(masses: Tensor, dim: int = 1) -> Tensor:
    """Masses as (free, occupied, unknown), along `dim`."""
    free, static, unknown, *dynamic = masses.unbind(dim)
    return torch.stack([free, static + dynamic[0], unknown], dim) if dynamic else masses


@dataclass(frozen=True, kw_only=True)
class Softmax(Head):
    """Three classes, whose probabilities are taken as masses (Sless, Wei).

    Examples
    --------
    >>> Softmax().masses(torch.zeros(1, 3, 1, 1)).flatten()
    tensor([0.3333, 0.3333, 0.3333])
    """

    loss: ClassVar[str] = "lovasz"

    @property
    def n_outputs(self) -> int:
        return 3

    def masses(self, raw: Tensor) -> Tensor:
        return (raw / self.temperature).softmax(dim=1)


@dataclass(frozen=True, kw_only=True)
class OpenSpace(Head):
    """Two classes: open space is free, and all else, seen or not, is occupied (Nowruzi).

    Examples
    --------
    >>> OpenSpace().masses(torch.zeros(1, 2, 1, 1)).flatten()
    tensor([0.5000, 0.5000, 0.0000])
    """

    loss: ClassVar[str] = "trained_weights"

    def masses(self, raw: Tensor) -> Tensor:
        return torch.cat([(raw / self.temperature).softmax(dim=1), torch.zeros_like(raw[:, :1])], dim=1)

    def target(self, truth: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        labels = hard_labels(truth, shape)
        labels[labels == Cell.UNKNOWN] = Cell.OCCUPIED
        return labels


@dataclass(frozen=True, kw_only=True)
class Evidence(Head):
    """Evidence for free, static and, if the labels have it, dynamic; its lack is the unknown mass (van Kempen).

    Parameters
    ----------
    activation : {"softplus", "relu"}
        From output to evidence; it must be the loss's.

    Examples
    --------
    >>> Evidence(activation="relu", dynamic=True).masses(torch.tensor([4.0, 1, 0]).view(1, 3, 1, 1)).flatten()
    tensor([0.5000, 0.1250, 0.3750, 0.0000])
    """

    activation: str = "softplus"
    #: Learned: whether there is a channel for dynamic.
    dynamic: bool = False

    loss: ClassVar[str] = "evidential"

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.choice("activation", self.activation, ("softplus", "relu"))

    @property
    def n_outputs(self) -> int:
        return 2 + self.dynamic

    def masses(self, raw: Tensor) -> Tensor:
        evidence = (F.softplus(raw) if self.activation == "softplus" else F.relu(raw)) / self.temperature
        strength = evidence.sum(dim=1, keepdim=True) + self.n_outputs
        return torch.cat([evidence[:, :2], torch.full_like(strength, self.n_outputs), evidence[:, 2:]], 1) / strength

    def target(self, truth: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
        hard_labels(truth, shape)  # For its checks.
        return truth.astype(np.uint8 if truth.shape == shape else np.float16)

    def for_labels(self, has_dynamic: bool) -> Self:
        return replace(self, dynamic=has_dynamic)


@dataclass(frozen=True, kw_only=True)
class Probit(Head):
    """The mean and deviation of each cell's logit (Weston).

    The probability is ``sigmoid(mean / sqrt(1 + pi deviation^2 / 8))``, and a cell is unknown where the
    deviation exceeds `unknown_above`.

    Parameters
    ----------
    unknown_above : float, optional
        By default calibration finds the value with the best mean IoU, and without calibration it is 0.8.

    Examples
    --------
    >>> raw = torch.tensor([1.0, math.log(math.expm1(2))]).view(1, 2, 1, 1)
    >>> round(float(Probit().probability(raw)), 4)
    0.6511
    """

    unknown_above: float | None = None

    loss: ClassVar[str] = "variational"

    def deviation(self, raw: Tensor) -> Tensor:
        """The standard deviation of each cell's logit, (N, H, W)."""
        return F.softplus(raw[:, 1]) + 1e-4

    def probability(self, raw: Tensor) -> Tensor:
        """The probability of occupied, (N, H, W), whatever the deviation says of the cell being seen."""
        return torch.sigmoid(raw[:, 0] / self.temperature / torch.sqrt(1 + math.pi / 8 * self.deviation(raw) ** 2))

    def _is_observed(self, raw: Tensor) -> Tensor:
        return self.deviation(raw) <= (0.8 if self.unknown_above is None else self.unknown_above)

    def masses(self, raw: Tensor) -> Tensor:
        signed_mass = (2 * self.probability(raw) - 1) * self._is_observed(raw)
        return torch.stack([F.relu(-signed_mass), F.relu(signed_mass), 1 - signed_mass.abs()], dim=1)

    def labels(self, raw: Tensor) -> NDArray[np.uint8]:
        labels = torch.where(self._is_observed(raw), (raw[:, 0] > 0).to(torch.uint8), int(Cell.UNKNOWN))
        return labels.cpu().numpy()

    def calibrated(self, raw: Tensor, truth: Tensor) -> Self:
        head = Head.calibrated(self, raw, truth)
        if self.unknown_above is not None:
            return head
        options = [replace(head, unknown_above=float(value)) for value in (*np.arange(0.2, 1.21, 0.025), 1e6)]
        return max(options, key=lambda option: mean_iou_of(confusion(truth.numpy(), option.labels(raw))))

    def _nll(self, raw: Tensor, truth: Tensor) -> float:
        p = self.probability(raw)
        return -float((p[truth == 1] + _TINY).log().sum() + (1 - p[truth == 0] + _TINY).log().sum())


HEADS: dict[str, type[Head]] = {"softmax": Softmax, "open_space": OpenSpace, "evidence": Evidence, "probit": Probit}
