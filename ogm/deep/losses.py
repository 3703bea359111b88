"""The losses, by name.

Each takes a network's raw output, (N, K, H, W), and labels of `Cell`, (N, H, W), and gives a scalar. ``IGNORE`` enters
no loss; a batch with nothing else gives a zero that is attached to the graph. For the losses on a softmax, channel k
is `Cell` k. Where it has no channel, ``DYNAMIC`` counts as ``OCCUPIED`` and ``UNKNOWN`` is ignored.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional as F

from ogm.core import checks
from ogm.core.belief import Cell
from ogm.core.errors import OgmError
from ogm.kernels.lovasz import jaccard_slopes

__all__ = ["CrossEntropy", "Dice", "Evidential", "Focal", "Lovasz", "TrainedWeights", "Variational"]

FREE, OCCUPIED, UNKNOWN, DYNAMIC, IGNORE = (int(cell) for cell in Cell)


def _planes(output: Tensor, target_shape: Sequence[int], allowed: Sequence[int]) -> Tensor:
    """The output as float32 (K, cells). Work across a few channels is far quicker when each is a plane."""
    if output.ndim != 4 or (output.shape[0], *output.shape[2:]) != tuple(target_shape):
        raise OgmError(f"An output of shape {tuple(output.shape)} does not fit targets on {tuple(target_shape)} cells.")
    if output.shape[1] not in allowed:
        raise OgmError(f"This loss needs {' or '.join(map(str, allowed))} output channels, not {output.shape[1]}.")
    return output.float().transpose(0, 1).contiguous().flatten(1)


def _classes(target: Tensor, n_classes: int) -> Tensor:
    """The labels as flat uint8, folded into `n_classes` classes and ``IGNORE``."""
    labels = target.flatten().to(torch.uint8)
    # Adding 1 takes IGNORE round to 0, which leaves the valid labels in one run.
    if target.is_floating_point() or target.min() < 0 or target.max() > IGNORE or (labels + 1).max() > DYNAMIC + 1:
        raise OgmError("This loss needs integer labels of Cell: 0, 1, 2, 3 or 255.")
    if n_classes <= DYNAMIC:
        labels = labels.masked_fill(labels == DYNAMIC, OCCUPIED)
    return labels.masked_fill(labels == UNKNOWN, IGNORE) if n_classes <= UNKNOWN else labels


def _one_hot(classes: Tensor, n_classes: int) -> Tensor:
    """(K, cells), all zero in ignored cells."""
    return torch.stack([classes == k for k in range(n_classes)]).view(torch.uint8).float()


def _logits_and_truth(output: Tensor, target: Tensor, allowed: Sequence[int] = (2, 3, 4)) -> tuple[Tensor, Tensor]:
    logits = _planes(output, target.shape, allowed)
    return logits, _one_hot(_classes(target, len(logits)), len(logits))


class Lovasz(nn.Module):
    r"""A convex surrogate of 1 - IoU, averaged over the classes present in the batch.

    .. math:: L = \frac{1}{|C|} \sum_{k \in C} \sum_i e_{k,i} \, (J_{k,i} - J_{k,i-1})

    C is the classes present, and :math:`e_{k,i}` the i-th largest difference between a cell's softmax and its one-hot
    label for class k. :math:`J_{k,i}` is that class's 1 - IoU if the cells with the i largest are wrong.
    After Berman et al., "The Lovász-Softmax Loss". The sort runs on the CPU.

    Examples
    --------
    >>> output, labels = torch.zeros(1, 2, 1, 2), torch.tensor([[[0, 1]]])  # (N, K, H, W) and (N, H, W)
    >>> round(Lovasz()(output, labels).item(), 3)
    0.5
    """

    def forward(self, output: Tensor, target: Tensor) -> Tensor:
        logits = _planes(output, target.shape, (2, 3, 4))
        classes = _classes(target, len(logits))
        errors = (_one_hot(classes, len(logits)) - logits.softmax(dim=0)).abs()
        slopes = jaccard_slopes(errors.detach().cpu().numpy().view(np.int32), classes.cpu().numpy(), IGNORE)
        return (errors * torch.from_numpy(slopes).to(errors.device)).sum()


class CrossEntropy(nn.Module):
    r"""The weighted mean cross-entropy, where cell i has the softmax :math:`p_i` and the label :math:`y_i`.

    .. math:: L = -\frac{\sum_i w_{y_i} \log p_{i,y_i}}{\sum_i w_{y_i}}

    Parameters
    ----------
    weight : sequence of float, "balanced" or None
        One weight a class. "balanced" gives each class present in the batch the same weight in all.

    Examples
    --------
    >>> output, labels = torch.zeros(1, 2, 1, 2), torch.tensor([[[0, 1]]])  # (N, K, H, W) and (N, H, W)
    >>> round(CrossEntropy(weight=(1, 3))(output, labels).item(), 3)
    0.693
    """

    def __init__(self, *, weight: Sequence[float] | str | None = None) -> None:
        super().__init__()
        self.balanced = isinstance(weight, str) and bool(checks.choice("weight", weight, ["balanced"]))
        self.weight = None
        if weight is not None and not self.balanced:
            self.weight = [checks.number("Each weight", each, 0, closed=True) for each in np.ravel(weight).tolist()]

    def forward(self, output: Tensor, target: Tensor) -> Tensor:
        logits, truth = _logits_and_truth(output, target)
        sums, counts = -(self._log_likelihood(logits) * truth).sum(dim=1), truth.sum(dim=1)
        weight = self._weights(counts)
        return (weight * sums).sum() / (weight * counts).sum().clamp(min=1e-12)

    def _log_likelihood(self, logits: Tensor) -> Tensor:
        return logits.log_softmax(dim=0)

    def _weights(self, counts: Tensor) -> Tensor:
        if self.weight is None:
            return 1 / counts.clamp(min=1) if self.balanced else torch.ones_like(counts)
        if len(self.weight) != len(counts):
            raise OgmError(f"weight needs one value for each of the {len(counts)} classes, not {len(self.weight)}.")
        return counts.new_tensor(self.weight)


class Focal(CrossEntropy):
    r"""`CrossEntropy` in which easy cells count for less, after Lin et al., "Focal Loss for Dense Object Detection".

    .. math:: L = -\frac{\sum_i w_{y_i} (1 - p_{i,y_i})^\gamma \log p_{i,y_i}}{\sum_i w_{y_i}}

    Examples
    --------
    >>> output, labels = torch.zeros(1, 2, 1, 2), torch.tensor([[[0, 1]]])  # (N, K, H, W) and (N, H, W)
    >>> round(Focal(gamma=2)(output, labels).item(), 3)
    0.173
    """

    def __init__(self, *, gamma: float = 2.0, weight: Sequence[float] | str | None = None) -> None:
        super().__init__(weight=weight)
        self.gamma = checks.number("gamma", gamma, 0, closed=True)

    def _log_likelihood(self, logits: Tensor) -> Tensor:
        log_p = logits.log_softmax(dim=0)
        # Below gamma = 1 the power has no finite slope at 0.
        return (1 - log_p.exp()).clamp(min=1e-12) ** self.gamma * log_p


class Dice(nn.Module):
    r"""One minus the classes' mean Dice coefficient over the batch, for softmax p, one-hot labels y and `smooth` s.

    .. math:: L = 1 - \frac{1}{K} \sum_k \frac{2 \sum_i p_{i,k} y_{i,k} + s}{\sum_i (p_{i,k} + y_{i,k}) + s}

    Examples
    --------
    >>> output, labels = torch.zeros(1, 2, 1, 2), torch.tensor([[[0, 1]]])  # (N, K, H, W) and (N, H, W)
    >>> round(Dice(smooth=1)(output, labels).item(), 3)
    0.333
    """

    def __init__(self, *, smooth: float = 1.0) -> None:
        super().__init__()
        self.smooth = checks.number("smooth", smooth, 0)

    def forward(self, output: Tensor, target: Tensor) -> Tensor:
        logits, truth = _logits_and_truth(output, target)
        p = logits.softmax(dim=0) * truth.sum(dim=0)
        overlap, total = (p * truth).sum(dim=1), p.sum(dim=1) + truth.sum(dim=1)
        return 1 - ((2 * overlap + self.smooth) / (total + self.smooth)).mean()


class TrainedWeights(nn.Module):
    r"""PolarNet's loss: a weighted sum over the classes present, C, of their cells' mean cross-entropy, H.

    .. math:: L = \sum_{k \in C} \left( e^{-w_k} H_k + |w_k| \right)

    The weights w are parameters, to be optimised with the network's. One rests at 0 while its cross-entropy is below 1.

    Examples
    --------
    >>> output, labels = torch.zeros(1, 2, 1, 2), torch.tensor([[[0, 1]]])  # (N, K, H, W) and (N, H, W)
    >>> round(TrainedWeights()(output, labels).item(), 3)
    1.386
    """

    def __init__(self, n_classes: int = 2) -> None:
        super().__init__()
        self.weight = nn.Parameter(torch.zeros(checks.count("n_classes", n_classes, 2)))

    def forward(self, output: Tensor, target: Tensor) -> Tensor:
        logits, truth = _logits_and_truth(output, target, [len(self.weight)])
        counts = truth.sum(dim=1)
        entropy = -(logits.log_softmax(dim=0) * truth).sum(dim=1) / counts.clamp(min=1)
        return (((-self.weight).exp() * entropy + self.weight.abs()) * (counts > 0)).sum()


class Evidential(nn.Module):
    r"""Sensoy's expected squared error of belief masses, as van Kempen et al. use it.

    Cell i of n has for each of K classes the output :math:`z_{ik}`, the evidence :math:`e_{ik}` and the target mass
    :math:`y_{ik}`. With the strength :math:`S_i = K + \sum_k e_{ik}` and the belief :math:`b_{ik} = e_{ik} / S_i`:

    .. math::

        \ell_i &= \sum_k \left( (y_{ik} - b_{ik})^2 + \frac{b_{ik} (1 - b_{ik})}{S_i + 1} \right)
            + \lambda \, \mathrm{KL}(\mathrm{Dir}(1 + e_i (1 - y_i)) \,\|\, \mathrm{Dir}(1)) \\
        L &= \frac{1}{n} \sum_i w_i \ell_i
            - \rho \sum_k \frac{\sum_i y_{ik} \log \mathrm{sigmoid}(z_{ik})}{\max(1, \sum_i y_{ik})}

    The output's channels are (free, occupied) or (free, static, dynamic). The target is labels, of which ``UNKNOWN``
    has no mass and is trained on, or masses (N, H, W, 3 or 4) as (free, occupied, unknown[, dynamic]). Cells whose
    masses are NaN or all zero are ignored.

    Parameters
    ----------
    activation : "softplus" or "relu"
        From output to evidence. ReLU is the paper's; a channel that it sets to zero does not recover.
    occupied_weight : float
        The weight w of cells with a static or dynamic mass above 0.5. The others have 1.
    kl_weight, annealing_epochs : float
        The divergence penalises evidence for wrong classes, with :math:`\lambda` = ``kl_weight * min(1, epoch /
        annealing_epochs)``. It takes most of this loss's time; ``kl_weight=0`` skips it, as the authors' code does.
    revival : float
        The weight :math:`\rho` of a term that the paper does not have. The squared error has no slope where evidence
        is near zero, so without it a rare class may never be predicted.

    Attributes
    ----------
    epoch : float
        Epochs done, to be set by the training loop.

    Examples
    --------
    >>> output, labels = torch.zeros(1, 2, 1, 2), torch.tensor([[[0, 1]]])  # (N, K, H, W) and (N, H, W)
    >>> round(Evidential(activation="relu")(output, labels).item(), 3)
    1.0
    """

    def __init__(
        self,
        *,
        activation: str = "softplus",
        occupied_weight: float = 1.0,
        kl_weight: float = 1.0,
        annealing_epochs: float = 10,
        revival: float = 0.0,
    ) -> None:
        super().__init__()
        self.activation = checks.choice("activation", activation, ("softplus", "relu"))
        self.occupied_weight = checks.number("occupied_weight", occupied_weight, 0)
        self.kl_weight = checks.number("kl_weight", kl_weight, 0, closed=True)
        self.annealing_epochs = checks.number("annealing_epochs", annealing_epochs, 0)
        self.revival = checks.number("revival", revival, 0, closed=True)
        self.epoch: float = 0

    def evidence(self, output: Tensor) -> Tensor:
        """The evidence for each class, of the output's shape."""
        return F.softplus(output) if self.activation == "softplus" else F.relu(output)

    def forward(self, output: Tensor, target: Tensor) -> Tensor:
        planes = _planes(output, target.shape[:3], (2, 3))
        evidence = self.evidence(planes)
        truth, counted = self._masses(target, len(evidence))
        strength = evidence.sum(dim=0) + len(evidence)
        belief = evidence / strength
        loss = (truth - belief).square().sum(dim=0) + (belief * (1 - belief)).sum(dim=0) / (strength + 1)
        if share := self.kl_weight * min(1, self.epoch / self.annealing_epochs):
            loss = loss + share * self._divergence(1 + evidence * (1 - truth))
        weight = counted * torch.where(truth[1:].amax(dim=0) > 0.5, self.occupied_weight, 1.0)
        total = (weight * loss).sum() / counted.sum().clamp(min=1)
        if self.revival:
            penalty = (truth * F.softplus(-planes)).sum(dim=1) / truth.sum(dim=1).clamp(min=1)
            total = total + self.revival * penalty.sum()
        return total

    @staticmethod
    def _masses(target: Tensor, n_classes: int) -> tuple[Tensor, Tensor]:
        """The masses of the output's classes, (K, cells), and which cells count."""
        if target.ndim == 3:
            masses = _one_hot(_classes(target, 4), 4)
        elif target.ndim == 4 and target.shape[3] in (3, 4):
            masses = target.float().flatten(0, 2).T.contiguous()
        else:
            raise OgmError(f"Target masses must have shape (N, H, W, 3 or 4), not {tuple(target.shape)}.")
        counted = masses.sum(dim=0) > 0
        free, static, _, *rest = masses.nan_to_num()
        dynamic = rest[0] if rest else torch.zeros_like(free)
        return torch.stack([free, static, dynamic] if n_classes == 3 else [free, static + dynamic]), counted

    @staticmethod
    def _divergence(alpha: Tensor) -> Tensor:
        """Kullback-Leibler divergence of Dirichlet(alpha) from the uniform one."""
        total = alpha.sum(dim=0)
        normaliser = total.lgamma() - alpha.lgamma().sum(dim=0) - math.lgamma(len(alpha))
        return normaliser + ((alpha - 1) * (alpha.digamma() - total.digamma())).sum(dim=0)


class Variational(nn.Module):
    r"""The loss of Weston et al., "Probably Unknown", for an output of (mean, raw deviation) of each cell's logit.

    .. math::

        L = \frac{\omega}{|O|} \sum_{i \in O} \alpha^{y_i} \,
            \mathrm{E}_{z \sim \mathcal{N}(\mu_i, \sigma_i^2)} \log(1 + e^{(1 - 2 y_i) z})
            + \frac{1}{n} \sum_{i \in U} \mathrm{KL}(\mathcal{N}(\mu_i, \sigma_i^2) \,\|\, \mathcal{N}(0, \sigma_0^2))

    Of all n cells, the observed ones, O, are free (y = 0) or occupied (y = 1) and cost their expected cross-entropy.
    The ``UNKNOWN`` ones, U, cost their divergence from the prior, and ``IGNORE`` (partly observed) cells nothing.

    Parameters
    ----------
    omega : float
        The weight of the observed cells against the prior.
    alpha : float
        The weight of occupied cells against free ones.
    prior_deviation : float
        The standard deviation :math:`\sigma_0` of the logit where nothing is observed.
    samples : int
        Logits drawn for each cell in training mode. Evaluation mode integrates by quadrature, so it has no noise.
    lovasz : float
        The weight of an added `Lovasz` loss on the mean logit of observed cells, which the paper does not have.
    lovasz_unknown : float
        The weight of another on all three classes, where a deviation above 0.8 `prior_deviation` counts as unknown.
        It penalises obstacles that are claimed in unobserved space.

    Examples
    --------
    >>> output, labels = torch.zeros(1, 2, 1, 2), torch.tensor([[[0, 1]]])  # (N, K, H, W) and (N, H, W)
    >>> round(Variational(alpha=1).eval()(output, labels).item(), 3)
    0.75
    """

    lovasz_unknown = 0.0

    def __init__(
        self,
        *,
        omega: float = 1.0,
        alpha: float = 0.5,
        prior_deviation: float = 1.0,
        samples: int = 4,
        lovasz: float = 0.0,
        lovasz_unknown: float = 0.0,
    ) -> None:
        super().__init__()
        self.omega = checks.number("omega", omega, 0)
        self.alpha = checks.number("alpha", alpha, 0)
        self.prior_deviation = checks.number("prior_deviation", prior_deviation, 0)
        self.samples = checks.count("samples", samples)
        self.lovasz = checks.number("lovasz", lovasz, 0, closed=True)
        self.lovasz_unknown = checks.number("lovasz_unknown", lovasz_unknown, 0, closed=True)

    def deviation(self, output: Tensor) -> Tensor:
        """The standard deviation of each cell's logit, (N, H, W)."""
        return F.softplus(output[:, 1]) + 1e-4

    def forward(self, output: Tensor, target: Tensor) -> Tensor:
        planes = _planes(output, target.shape, [2])
        mean, deviation = planes[0], self.deviation(planes[None])[0]
        free, occupied, unobserved = _one_hot(_classes(target, 3), 3)
        seen = (free + occupied).nonzero()[:, 0]
        occupied = occupied.index_select(0, seen)
        wrong_way = mean.index_select(0, seen) * (1 - 2 * occupied)
        entropy = self._expected_softplus(wrong_way, deviation.index_select(0, seen))
        likelihood = (entropy * (1 + (self.alpha - 1) * occupied)).sum() / max(len(seen), 1)
        ratio = deviation / self.prior_deviation
        divergence = (ratio.square() + (mean / self.prior_deviation).square() - 1) / 2 - ratio.log()
        loss = self.omega * likelihood + (divergence * unobserved).mean()
        if self.lovasz:
            logits = torch.stack([torch.zeros_like(output[:, 0]), output[:, 0]], dim=1)
            loss = loss + self.lovasz * Lovasz()(logits, target)
        if self.lovasz_unknown:
            loss = loss + self.lovasz_unknown * Lovasz()(self._three_classes(output), target)
        return loss

    def _three_classes(self, output: Tensor) -> Tensor:
        """Logits of free, occupied and unknown that soften the choice which the probit head makes."""
        unknown = 10 * (self.deviation(output) / self.prior_deviation - 0.8)
        return torch.stack([F.logsigmoid(-2 * output[:, 0]), F.logsigmoid(2 * output[:, 0]), unknown], dim=1)

    def _expected_softplus(self, mean: Tensor, deviation: Tensor) -> Tensor:
        if self.training:
            noise = torch.randn(self.samples, len(mean), device=mean.device)
            return F.softplus(mean + deviation * noise).mean(dim=0)
        nodes, weights = (mean.new_tensor(each)[:, None] for each in np.polynomial.hermite_e.hermegauss(12))
        return (F.softplus(mean + deviation * nodes) * weights).sum(dim=0) / weights.sum()


LOSSES: dict[str, type[nn.Module]] = {
    "lovasz": Lovasz,
    "cross_entropy": CrossEntropy,
    "dice": Dice,
    "focal": Focal,
    "evidential": Evidential,
    "trained_weights": TrainedWeights,
    "variational": Variational,
}
