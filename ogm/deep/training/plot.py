"""A picture of a training run."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator


def plot_history(history: Sequence[Mapping[str, float]], ax: Axes | None = None) -> Axes:
    """Draw the losses against the left axis and the validation IoU against the right."""
    if ax is None:
        from matplotlib import pyplot

        _, ax = pyplot.subplots(layout="constrained")
    curves = [("train_loss", "training loss", ax, "C0"), ("valid_loss", "validation loss", ax, "C1")]
    if any("valid_iou" in row for row in history):
        right = ax.twinx()
        right.set_ylabel("mean IoU")
        curves.append(("valid_iou", "validation mean IoU", right, "C2"))
    lines = []
    for key, label, axes, colour in curves:
        if rows := [row for row in history if key in row]:
            lines += axes.plot([row["epoch"] for row in rows], [row[key] for row in rows], ".-", c=colour, label=label)
    ax.set(xlabel="epoch", ylabel="loss")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.legend(handles=lines, loc="center right", frameon=False)
    return ax
