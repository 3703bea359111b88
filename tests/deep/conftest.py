import numpy as np
import pytest
import torch

from ogm import Cell, DeepISM, Grid, Pose, Scan

torch.set_num_threads(1)

GRID = Grid((0, 12), (-4, 4), 0.5)


def wall_samples(n, seed=0, drives=4):
    """A wall across the road at some distance, seen as a few returns, and its exact labels."""
    rng = np.random.default_rng(seed)
    X, y = [], np.full((n, *GRID.shape), Cell.UNKNOWN, dtype=np.uint8)
    for i, column in enumerate(rng.integers(4, 22, n)):
        points = np.stack([np.full(12, column / 2 + 0.25), rng.uniform(-4, 4, 12)], axis=1)
        details = {"drive": f"drive {i % drives}", "radial_velocity": np.zeros(12), "rcs": rng.normal(5, 3, 12)}
        X.append([Scan(points, Pose(*rng.uniform(-9, 9, 3)), float(i), **details)])
        y[i, :, :column], y[i, :, column] = Cell.FREE, Cell.OCCUPIED
    return X, y


@pytest.fixture(scope="session")
def trained():
    return DeepISM(grid=GRID, optimizer="adam", lr=0.01, max_epochs=12, random_state=0).fit(*wall_samples(96))
