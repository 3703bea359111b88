"""How right lidar-derived labels are against the simulator's truth, and how long they take.

python -m benchmarks.accuracy.label_quality
"""

import tempfile
import time

import numpy as np

from ogm import Cell, labels, sim


def speed() -> None:
    """CPU seconds for 1,000 point-radar frames with Sless's labels, simulation included."""
    sensors = {"radar": sim.PointRadar(), "lidar": sim.Lidar(rate=5)}
    with tempfile.TemporaryDirectory() as cache:
        warm_up = sim.drive(sensors=sensors, duration=1, random_state=1)
        labels.make_dataset(warm_up, sensor="radar", teacher="lidar", cache=False)[1][0]
        start = time.process_time()
        drives = sim.drives(5, sensors=sensors, random_state=0)
        X, y, _ = labels.make_dataset(drives, sensor="radar", teacher="lidar", cache=cache)
        n_frames = sum(len(list(window)) for window in X)
        np.asarray(y)
        made = time.process_time()
        np.asarray(y)
        print(f"{n_frames} frames with labels: {made - start:.1f} s; labels again: {time.process_time() - made:.2f} s")


def quality(name: str, sensor: object, recipe: labels.Recipe, **truth_options: object) -> None:
    """The share of each label that is right. A free cell that Sless's labels give to a moving thing is right."""
    drives = sim.drives(6, sensors={"sensor": sensor, "roof": sim.Lidar(rate=5)}, random_state=2)
    X, y, _ = labels.make_dataset(drives, sensor="sensor", teacher="roof", recipe=recipe, cache=False)
    truth = np.array([drives.truth(window[-1], y.grid, **truth_options) for window in X])
    made = np.array([label.argmax(axis=-1) if recipe.n_masses else label for label in y])
    if not truth_options:
        truth[truth == Cell.DYNAMIC] = Cell.FREE if isinstance(recipe, labels.Sless) else Cell.OCCUPIED
    kinds = [kind for kind in (Cell.FREE, Cell.OCCUPIED, Cell.DYNAMIC) if (made == kind).any()]
    print(f"{name:16}", *(f"{kind.name} {(truth[made == kind] == kind).mean():.3f}" for kind in kinds))


if __name__ == "__main__":
    speed()
    quality("Sless", sim.PointRadar(rate=1), labels.Sless())
    quality("Weston", sim.SpinningRadar(rate=0.5), labels.Weston())
    for recipe in (labels.VanKempen(), labels.VanKempenBoxes()):
        quality(type(recipe).__name__, sim.Lidar(rate=0.5), recipe, dynamic="movable", drivable=True)
