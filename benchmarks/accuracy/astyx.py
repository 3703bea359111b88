"""``pretrained:radar`` on a real imaging radar, in single frames, against tuned hand-crafted models.

    OGM_DATA=FOLDER python -m benchmarks.accuracy.astyx [validation]

Models are tuned or trained on Astyx's first file, and scored on its second; with "validation", on the end of the first.
Only the cells that the lidar observed are scored, and there every model must say free or occupied.
"""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.common.tasks import TASKS, TITLES
from benchmarks.train_models import row
from ogm import Cell, DeepISM, metrics, tune_baselines
from ogm.deep import Points

TASK = replace(TASKS["astyx"], observed_only=True)


def decided(model: DeepISM, X: Any) -> np.ndarray:
    """Occupied where that is likelier than free. A cell of which the model says nothing is free."""
    mass = model.predict_mass(X)
    return np.where(mass[..., 1] > mass[..., 0], Cell.OCCUPIED, Cell.FREE).astype(np.uint8)


def main(part: str) -> None:
    (X, y, _), (held_X, held_y, _), (test_X, test_y, _) = TASK.train(), TASK.validation(), getattr(TASK, part)()
    print(f"{'':32}occupied    free unknown    mean")
    for name, baseline in tune_baselines(X, y, scoring="observed_mean_iou").items():
        print(row(TITLES[name], metrics.evaluate(baseline, test_X, test_y).observed), flush=True)

    pretrained = DeepISM.pretrained("radar").set_params(grid=TASK.grid)
    print(row("radar, as shipped", metrics.compare(test_y, decided(pretrained, test_X)).observed), flush=True)
    # The networks learn what is scored.
    y, held_y = (np.where(each == Cell.UNKNOWN, np.uint8(Cell.IGNORE), each) for each in (y, held_y))
    common = {"grid": TASK.grid, "max_epochs": 8, "optimizer": "adamw", "criterion": "lovasz", "random_state": 0}
    same = {"encoder": pretrained.encoder, "arch_options": pretrained.arch_options}
    dense = Points(features=("density", "intensity", "height"), position=True)
    networks = {
        "radar, fine-tuned": pretrained.set_params(warm_start=True, lr=2e-3, batch_size=8, **common),
        "the same network from scratch": DeepISM(lr=8e-3, **same, **common),
        "Sless's U-Net from scratch": DeepISM(lr=8e-3, encoder=dense, **common),
    }
    for name, network in networks.items():
        network.fit(X, y, validation=(held_X, held_y))
        print(row(name, metrics.compare(test_y, decided(network, test_X)).observed), flush=True)


if __name__ == "__main__":
    main("validation" if sys.argv[1:] == ["validation"] else "test")
