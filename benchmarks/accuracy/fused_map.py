"""Maps of whole simulated radar drives: the pretrained network against a Gaussian model tuned for such maps.

Both are tuned on some drives and scored on others, against the exact truth. `ogm demo` uses the parameters printed.
"""

from typing import Any

import numpy as np

from ogm import DeepISM, Gaussian, LogOddsBayesFilter, OccupancyMap, metrics, sim
from ogm.classic.tuning.coordinate_ascent import CoordinateAscent, Options
from ogm.cli.showcase import visible_truth
from ogm.core.belief import labels_from_log_odds
from ogm.filtering.thresholds import best_thresholds

CLAMPS = Options([(0.3, 0.9), (0.12, 0.97), (0.01, 0.999), (1e-4, 0.9999), None], (0.12, 0.97))
SPACE = {
    "max_speed": Options([0.1, 0.2, 0.3, 0.5, 0.8, 1.5, None], 0.3),
    "p_hit": Options([0.55, 0.6, 0.7, 0.8, 0.9, 0.97, 0.995], 0.8),
    "p_miss": Options([0.3, 0.4, 0.45, 0.48, 0.49, 0.495, 0.499], 0.48),
    "free_width": Options([0.0, 0.003, 0.01, 0.02, 0.04, 0.08, 0.16], 0.02),
    "sigma_range": Options([0.025, 0.05, 0.1, 0.2, 0.4, 0.8], 0.1),
    "sigma_azimuth": Options([0.0005, 0.001, 0.002, 0.004, 0.008, 0.016], 0.002),
    "min_rcs": Options([None, -5.0, 0.0, 3.0, 6.0], None),
    "max_range": Options([40.0, 60.0, 90.0], 90.0),
    "free_until": Options(["first", "last"], "first", ordered=False),
    "no_return": Options(["ignore", "free"], "ignore", ordered=False),
    "clamp": CLAMPS,
}


def drives(n: int, seed: int) -> list[tuple]:
    everything = sim.drives(n, sensors=sim.PointRadar(), random_state=seed)
    each = (everything.select(drive=name) for name in dict.fromkeys(everything.drives))
    return [(list(drive), *visible_truth(drive)) for drive in each]


def tuned(mapper: LogOddsBayesFilter, cases: list[tuple]) -> float:
    """Give the filter its best thresholds, and return the mean IoU with them."""
    samples = [(mapper.map(scans, into=OccupancyMap(grid)).log_odds, truth) for scans, grid, truth in cases]
    thresholds = mapper.free_threshold, mapper.occupied_threshold = best_thresholds(samples, np.float32(0), None, None)
    return metrics.Scores(
        sum(metrics.compare(truth, labels_from_log_odds(each, thresholds)).counts for each, truth in samples)
    ).mean_iou


def gaussian(settings: dict[str, Any]) -> LogOddsBayesFilter:
    return LogOddsBayesFilter(Gaussian(**{k: v for k, v in settings.items() if k != "clamp"}), clamp=settings["clamp"])


def main() -> None:
    tuning = drives(6, seed=102)
    search = CoordinateAscent(
        SPACE,
        lambda settings, quick: tuned(gaussian(settings), tuning[:3]) if quick else tuned(gaussian(settings), tuning),
    )
    search.run(60, np.random.default_rng(0))
    network = DeepISM.pretrained("point_radar")
    mappers = {
        "Gaussian": gaussian(search.best),
        "learned": max((LogOddsBayesFilter(network, clamp=c) for c in CLAMPS.values), key=lambda m: tuned(m, tuning)),
    }
    print("Gaussian:", search.best)
    test = drives(12, seed=103)
    for name, mapper in mappers.items():
        tuned(mapper, tuning)
        maps = ((mapper.map(scans, into=OccupancyMap(grid)).labels, truth) for scans, grid, truth in test)
        scores = metrics.Scores(sum(metrics.compare(truth, labels).counts for labels, truth in maps))
        print(f"{name}: clamp {mapper.clamp}, thresholds {mapper.free_threshold}, {mapper.occupied_threshold}")
        print(f"  IoU occupied, free, unknown {scores.iou[[1, 0, 2]].round(3)}, mean {scores.mean_iou:.3f}")


if __name__ == "__main__":
    main()
