"""Fit the dynamic grid's classifier of moving segments on simulated lidar drives, and compare it with the shipped one.

The features come from running the grid, so those of the map and the particles depend on the shipped weights.
Drives with one seed train, those with another are held out.   python -m benchmarks.accuracy.dynamic_weights
"""

from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss

from benchmarks.common.dynamic_scenes import PLACES, STAGED, drive
from ogm import DynamicGridMap, Scan, sim
from ogm.fusion.dynamic import scan_matching
from ogm.fusion.dynamic.motion import Segments
from ogm.fusion.dynamic.observation import Observation
from ogm.fusion.dynamic.scan_matching import BIAS, WEIGHTS

TRAINING_SEED, TEST_SEED = 0, 100
#: Every scan (10 Hz), and every fifth (2 Hz), where segments jump far.
STRIDES = (1, 5)


def segments_of(scans: list[Scan], world: sim.World) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each cycle, the features of the segments that the classifier decides on, and whether they truly move."""
    tracker, matches, match = DynamicGridMap("delta", random_state=0), [], scan_matching.match_segments

    def recorded(seen: Observation, groups: Segments, *others: Any) -> tuple:
        velocities, features = match(seen, groups, *others)
        matches.append((seen, groups, features))
        return velocities, features

    with mock.patch.object(scan_matching, "match_segments", recorded):
        for now in tracker.track(scans):
            if not matches:
                continue
            seen, groups, features = matches[0]  # A second match is of partly static segments, decided by a rule.
            matches.clear()
            centres = now.grid.centre_of(seen.xy[:, ::-1])
            on_mover = np.zeros(len(centres), dtype=bool)
            for box in world.boxes(now.time):
                if np.hypot(*box.velocity) > tracker.min_speed:
                    on_mover |= box.contains(centres, now.grid.resolution)
            # A segment that matches poorly, or is too slow, counts as standing whatever the classifier says.
            decided = (features["fit"] > 0.1) & (features["speed"] > 0.8 * tracker.min_speed)
            yield np.column_stack([features[name] for name in WEIGHTS])[decided], groups.mean(on_mover)[decided] > 0.5


def samples(seed: int, names: tuple[str, ...] = (*STAGED, *PLACES)) -> tuple[np.ndarray, np.ndarray]:
    """The features, (n, 11), and the labels, (n,), from one drive of each kind."""
    cycles = []
    for name in names:
        recording = drive(name, sim.Lidar(), seed)
        scans = list(recording)
        for stride in STRIDES:
            cycles += segments_of(scans[::stride], recording.world)
    features, moves = zip(*cycles, strict=True)
    return np.concatenate(features), np.concatenate(moves)


def main() -> None:
    (X, y), (X_test, y_test) = samples(TRAINING_SEED), samples(TEST_SEED)
    model = LogisticRegression(C=10, max_iter=1000).fit(X, y)
    fitted, shipped = np.append(model.intercept_, model.coef_), np.array([BIAS, *WEIGHTS.values()])
    print(f"{len(y)} segments to train on, {y.mean():.1%} moving; {len(y_test)} held out, {y_test.mean():.1%} moving\n")
    print(f"{'':20}{'fitted':>8}{'shipped':>9}")
    for name, ours, theirs in zip(("bias", *WEIGHTS), fitted, shipped, strict=True):
        print(f"{name:20}{ours:8.1f}{theirs:9.1f}")
    losses = [log_loss(y_test, expit(weights[0] + X_test @ weights[1:])) for weights in (fitted, shipped)]
    print(f"\n{'held-out log loss':20}{losses[0]:8.3f}{losses[1]:9.3f}")
    print(f"{'by the base rate':20}{log_loss(y_test, np.full(len(y_test), y.mean())):8.3f}")


if __name__ == "__main__":
    main()
