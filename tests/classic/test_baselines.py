import pickle

import numpy as np
import pytest

from ogm import Cell, Delta, Grid, LogOddsBayesFilter, OgmError, PolarGrid, RadarImage, Scan, ThresholdDetector, sim
from ogm.classic.tuning.baseline import Baseline
from ogm.classic.tuning.coordinate_ascent import CoordinateAscent, Options
from ogm.classic.tuning.search import tune_baselines
from ogm.labels import make_dataset
from ogm.metrics import get_scorer

GRID = Grid(x=(0, 24), y=(-12, 12), resolution=1.0)
FAN = PolarGrid(azimuth=(-0.8, 0.8), range=(0, 24), shape=(16, 24))
ROW = Grid(x=(0, 8), y=(-0.5, 0.5), resolution=1.0)
IMAGE = sim.SpinningRadar(rate=2, n_azimuths=60, n_ranges=80, range_max=40, beam_width=0.1)


def dataset(sensor, recipe, grid=GRID, n_frames=1):
    sensors = {"sensor": sensor, "roof": sim.Lidar(rate=2)}
    drives = sim.drives(2, world="town", sensors=sensors, duration=1, random_state=0)
    options = {"grid": grid, "recipe": recipe, "n_frames": n_frames, "cache": False}
    X, y, _ = make_dataset(drives, sensor="sensor", teacher="roof", **options)
    return list(map(list, X)), np.asarray(y)


def test_the_ascent_follows_a_ridge_that_stalls_single_moves():
    def score(settings, quick):
        return np.nan if quick else -((settings["a"] - 12) ** 2) / 20 - 5 * (settings["a"] - settings["b"]) ** 2

    search = CoordinateAscent({"a": Options(range(15), 8), "b": Options(range(15), 8)}, score)
    search.run(120, np.random.default_rng(0))
    assert search.best == {"a": 12, "b": 12}


def test_the_ascent_keeps_to_its_budget():
    tried = []
    search = CoordinateAscent(
        {name: Options(range(50), 0) for name in "abc"}, lambda *call: tried.append(call) or np.nan
    )
    search.run(20, np.random.default_rng(0))
    assert sum(not quick for _, quick in tried) == 20


@pytest.mark.parametrize(
    ("sensor", "recipe", "grid", "n_frames", "names"),
    [
        (sim.PointRadar(rate=2), "sless", GRID, 2, ["delta", "gaussian", "raytrace"]),
        (IMAGE, "weston", GRID, 2, ["cfar", "cfar_cartesian", "threshold", "cfar_polar"]),
        (IMAGE, "nowruzi", FAN, 1, ["cfar", "cfar_cartesian", "threshold", "cfar_polar"]),
        (sim.Lidar(rate=2), "van_kempen", GRID, 1, ["delta", "raytrace"]),
    ],
)
def test_each_kind_of_scan_and_label_is_served(sensor, recipe, grid, n_frames, names):
    X, y = dataset(sensor, recipe, grid, n_frames)
    start, tuned = (tune_baselines(X, y, grid=grid, n_iter=n_iter) for n_iter in (1, 15))
    assert list(tuned) == names
    assert max(each.best_score_ for each in tuned.values()) > max(each.best_score_ for each in start.values())
    for estimator in tuned.values():
        assert pickle.loads(pickle.dumps(estimator)).score(X, y) == pytest.approx(estimator.best_score_)
        assert (estimator.predict(X) == Cell.UNKNOWN).any() == (recipe != "nowruzi")


@pytest.mark.parametrize(
    "telltale", [{"rcs": [-9, 5]}, {"radial_velocity": [0.3, 0.0]}, {"intensity": [1, 9]}, {"z": [-1.5, 0]}]
)
def test_clutter_is_filtered_by_whatever_gives_it_away(telltale):
    values = {name: each for name, each in telltale.items() if name != "z"}
    points = np.column_stack([[2.5, 5.5], [0, 0], telltale.get("z", [0, 0])])
    X, y = [Scan(points, sensor="radar", **values)], [[[0, 0, 0, 0, 0, 1, 2, 2]]]
    assert tune_baselines(X, y, grid=ROW, models=["raytrace"])["raytrace"].score(X, y) == 1


def test_stale_frames_are_dropped():
    X, y = [[Scan([[2.5, 0]], sensor="radar"), Scan([[5.5, 0]], sensor="radar")]], [[[0, 0, 0, 0, 0, 1, 2, 2]]]
    tuned = tune_baselines(X, y, grid=ROW, models=["raytrace"])["raytrace"]
    assert (tuned.n_frames, tuned.score(X, y)) == (1, 1)


def test_images_without_poses_are_averaged():
    power = np.ones((3, 2, 8))
    power[:, :, 5], power[2, :, 2] = 10, 10
    window = [RadarImage(each, [-0.2, 0.2], np.arange(8) + 0.5, None) for each in power]
    detector = ThresholdDetector(7.0, grid=PolarGrid((-0.4, 0.4), (0, 8), (2, 8)))
    assert Baseline(detector).predict([window])[0, 0].tolist() == [0, 0, 0, 0, 0, 1, 2, 2]
    assert Baseline(detector, n_frames=1).predict([window])[0, 0, 2] == Cell.OCCUPIED


def test_the_scorer_decides_what_is_best_and_the_seed_repeats_it():
    X, y = dataset(sim.PointRadar(rate=2), "sless")
    recall = get_scorer("occupied_recall")
    usual, eager, again = (
        tune_baselines(X, y, grid=GRID, models=["delta"], scoring=scoring, n_iter=40)["delta"]
        for scoring in (None, "occupied_recall", recall)
    )
    assert recall(eager, X, y) == eager.best_score_ > recall(usual, X, y)
    assert usual.score(X, y) > eager.score(X, y)
    assert repr(again) == repr(eager)


def test_only_the_sampled_windows_are_loaded():
    class Counted(list):
        def __getitem__(self, index):
            loaded.append(index)
            return super().__getitem__(index)

    loaded = []
    X = Counted([Scan([[2.5, 0]])] * 1000)
    tune_baselines(X, [[[0, 0, 1, 2, 2, 2, 2, 2]]] * 1000, grid=ROW, n_samples=4, n_iter=2)
    assert [number // 250 for number in loaded] == [0, 1, 2, 3]


def test_a_best_value_at_the_end_of_its_range_is_reported():
    far = Grid(x=(0, 60), y=(-0.5, 0.5), resolution=1.0)
    X, y = [Scan([[30.5, 0]], sensor="radar")], [[[0] * 10 + [1] * 40 + [2] * 10]]
    assert tune_baselines(X, y, grid=far, models=["raytrace"])["raytrace"].at_limit_ == ["radius"]


def test_a_baseline_fits_a_clone():
    mapper = LogOddsBayesFilter(Delta(p_hit=0.6), grid=ROW, occupied_threshold="auto")
    X, y = [Scan([[2.5, 0]])], [[[0, 0, 1, 2, 2, 2, 2, 2]]]
    assert Baseline(mapper).fit(X, y).score(X, y) == 1
    assert not hasattr(mapper, "ism_")


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"models": ["cfar"]}, "'delta', 'raytrace', not 'cfar'"),
        ({"y": []}, "y has 0 label grids"),
        ({"y": [[[255] * 8]]}, "nothing to tune on"),
        ({"y": [[[0] * 7]]}, "shape"),
        ({"grid": None}, "grid"),
        ({"scoring": "accuracy"}, "mean_iou"),
        ({"n_iter": 0}, "n_iter"),
    ],
)
def test_bad_input_is_explained(changes, words):
    with pytest.raises(OgmError, match=words):
        tune_baselines(**{"X": [Scan([[2.5, 0]])], "y": [[[0] * 8]], "grid": ROW} | changes)
