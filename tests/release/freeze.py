"""Record what a release offers and saves: ``python -m tests.release.freeze NAME``, run once at that release.

It writes the folder ``tests/release/NAME``, which then never changes. All that it holds is simulated.
"""

import lzma
import pickle
import sys
from pathlib import Path

import numpy as np

import ogm
from ogm import deep, labels, metrics, sim
from tests.release.answers import answers
from tests.release.surface import surface

GRID = ogm.Grid((0, 16), (-4, 4), 0.5)
FAN = ogm.PolarGrid((-0.8, 0.8), (0, 16), (32, 32))
#: Internal attributes, which have no docstring to say so, and the methods that scikit-learn generates.
NOT_OFFERED = (".only_tiles", ".initial_values", ".stamp", "_request")


def things():
    """One object of each kind by name, each with the windows that it answers for, if it is an estimator."""
    rng = np.random.default_rng(0)
    sensors = {"radar": sim.PointRadar(), "lidar": sim.Lidar(n_azimuths=90)}
    drives = sim.drives(3, sensors=sensors, duration=0.6, random_state=0)
    X, y, _ = labels.make_dataset(drives, sensor="radar", teacher="lidar", grid=GRID, n_frames=2, cache=False)
    points = [list(window) for window in X[:2]]
    clouds = [[ogm.Scan(rng.uniform((0, -4, -2), (16, 4, 1), (60, 3)), intensity=rng.random(60))] for _ in range(4)]
    axes = np.linspace(-0.775, 0.775, 32), np.arange(32) / 2 + 0.25
    images = [[ogm.RadarImage(rng.exponential(size=(32, 32)) ** 4, *axes)] for _ in range(4)]
    noise, polar_noise = (rng.integers(0, 3, (4, *grid.shape), dtype=np.uint8) for grid in (GRID, FAN))

    def network(arch, X, y, grid=GRID, **options):
        return ogm.DeepISM(arch, grid=grid, max_epochs=1, random_state=0, **options).fit(X, y), X[:2]

    unet, _ = network("unet", X, y, arch_options={"width": 4, "depth": 2})
    found = {
        "unet": (unet, points),
        "pillars": network("pillars", clouds, noise),
        "polar_transformer": network("polar_transformer", images, noise, arch_options={"width": 2}),
        "fcn_tiny": network("fcn_tiny", images, polar_noise, FAN),
        "delta": (ogm.Delta(grid=GRID, p_hit=0.8), points),
        "gaussian": (ogm.Gaussian(grid=GRID), points),
        "pooled": (ogm.Gaussian.for_mapping().set_params(grid=GRID), points),
        "ray_trace": (ogm.RayTraceMapper(grid=GRID), points),
        "cfar": (ogm.CFARDetector(grid=GRID), images[:2]),
        "threshold": (ogm.ThresholdDetector(grid=GRID), images[:2]),
        "bayes": (ogm.LogOddsBayesFilter("gaussian", grid=GRID, occupied_threshold="auto").fit(X, y), points),
        "bayes_learned": (ogm.LogOddsBayesFilter(unet, grid=GRID), points),
        "dempster": (ogm.DempsterShaferFusion([("radar", "delta")], grid=GRID).fit(X, y), points),
        "dynamic_grid": (ogm.DynamicGridMap(grid=GRID, n_particles=300, random_state=0).fit(X, y), points),
        "baseline": (ogm.tune_baselines(X, y, models=["delta"], n_iter=1, random_state=0)["delta"], points),
    }
    laser = sim.drive(sensors=sim.Laser(n_azimuths=90, range_max=12), duration=0.6, random_state=0)
    tracker = ogm.DynamicGridMap(grid=ogm.Grid((-12, 12), (-12, 12), 0.5), n_particles=300, random_state=0)
    near = sim.Lidar(n_azimuths=180, range_max=12)
    others = {
        "occupancy_map": ogm.LogOddsBayesFilter(prior=0.48).map(laser, 0.5),
        "waiting_map": ogm.LogOddsBayesFilter(unet).map([*points[0], points[1][-1]], 0.5),
        "evidential_map": ogm.DempsterShaferFusion().map(laser, 0.5),
        "dynamic_map": tracker.map(laser),
        "lidar_map": ogm.LogOddsBayesFilter().map(sim.drive(sensors=near, duration=0.3, random_state=0), 0.5),
        "drive": laser,
        "dataset": (X[:2], y[:2]),
        "measurement": ogm.Gaussian().measure(points[0], GRID),
        "parts": [
            ogm.FMCWChain(start_frequency=77e9, slope=3e13, sample_rate=1e7, chirp_period=6e-5),
            metrics.compare(noise, noise[::-1]),
            metrics.get_scorer("mean_iou"),
            *(getattr(labels, name)() for name in ("Sless", "Wei", "VanKempen", "Nowruzi", "Weston", "Truth")),
            labels.StaticMap(),
            ogm.ScanMatcher(),
            deep.RadarMap(),
            *(getattr(deep.losses, name)() for name in deep.losses.__all__ if name != "TrainedWeights"),
            sim.SpinningRadar(),
            sim.FMCWRadar(),
            ogm.MapTooLargeError("too large"),
        ],
    }
    return found | {name: (thing, None) for name, thing in others.items()}


def freeze(folder):
    folder.mkdir()
    offered = {name: words for name, words in surface().items() if not name.endswith(NOT_OFFERED)}
    (folder / "surface.txt").write_text("".join(f"{' '.join([name, *words])}\n" for name, words in offered.items()))
    expected = {}
    for name, (thing, windows) in things().items():
        expected |= {f"{name}.{key}": value for key, value in answers(thing, windows).items()}
        (folder / f"{name}.pickle.xz").write_bytes(lzma.compress(pickle.dumps((thing, windows))))
        if isinstance(thing, ogm.DeepISM):
            thing.save(folder / f"{name}.safetensors")
        elif name.endswith("_map"):
            for suffix in (".npz",) if name == "dynamic_map" else (".npz", ".zarr"):
                thing.save(folder / f"{name}{suffix}")
    np.savez_compressed(folder / "answers.npz", **expected)


if __name__ == "__main__":
    freeze(Path(__file__).with_name(sys.argv[1]))
