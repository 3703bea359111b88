"""scikit-learn's searches, on every estimator, with lazy X and y."""

import pickle

import numpy as np
import pytest
from scipy.stats import uniform
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, RandomizedSearchCV, cross_val_score

from ogm import CFARDetector, Delta, Gaussian, Grid, LogOddsBayesFilter, RayTraceMapper, Scan, ThresholdDetector, sim
from ogm.classic.tuning.baseline import Baseline
from ogm.labels import make_dataset
from ogm.metrics import get_scorer, mean_iou

GRID = Grid(x=(0, 24), y=(-12, 12), resolution=1.0)
SENSORS = {
    "points": sim.PointRadar(rate=4),
    "image": sim.SpinningRadar(rate=4, n_azimuths=60, n_ranges=80, range_max=40, beam_width=0.1),
    "laser": sim.Laser(rate=4),
}
AUTO = {"free_threshold": "auto", "occupied_threshold": "auto", "grid": GRID}
#: The sensor, the estimator, and a parameter with two values that differ in effect.
CASES = {
    "delta": ("points", Delta(grid=GRID), "max_range", [5.0, 30.0]),
    "gaussian": ("points", Gaussian(grid=GRID), "max_range", [5.0, 30.0]),
    "raytrace": ("points", RayTraceMapper(grid=GRID), "radius", [1.0, 6.0]),
    "cfar": ("image", CFARDetector(grid=GRID), "dilation", [0.0, 4.0]),
    "threshold": ("image", ThresholdDetector(grid=GRID), "threshold", [1.0, 20.0]),
    "bayes by default": ("points", LogOddsBayesFilter(grid=GRID), "ism__max_range", [5.0, 30.0]),
    "bayes by name": ("points", LogOddsBayesFilter("gaussian", **AUTO), "ism__sigma_range", [0.3, 4.0]),
    "bayes by class": ("image", LogOddsBayesFilter(CFARDetector, grid=GRID), "ism__dilation", [0.0, 4.0]),
    "bayes by sensor": ("points", LogOddsBayesFilter([("points", Delta())], **AUTO), "ism__points__max_range", [5, 30]),
    "baseline": ("points", Baseline(LogOddsBayesFilter(**AUTO)), "estimator__ism__max_range", [5.0, 30.0]),
}


@pytest.fixture(scope="module")
def datasets(tmp_path_factory):
    drives = sim.drives(2, world="town", sensors=SENSORS, duration=1, random_state=0)
    options = {"grid": GRID, "recipe": "weston", "n_frames": 2, "step": 2, "cache": tmp_path_factory.mktemp("labels")}
    return {sensor: make_dataset(drives, sensor=sensor, teacher="laser", **options) for sensor in ("points", "image")}


@pytest.fixture(params=CASES)
def case(request, datasets):
    sensor, *rest = CASES[request.param]
    return *rest, *datasets[sensor]


def by_hand(estimator, X, y, groups, **options):
    """Each fold's score, from plain lists and arrays."""
    X, y, scores = np.array([*map(list, X), None], object)[:-1], np.asarray(y), []
    for train, test in GroupKFold(2).split(X, y, groups):
        fitted = clone(estimator).fit(list(X[train]), y[train])
        scores.append(mean_iou(y[test], fitted.predict(list(X[test])), **options))
    return scores


def test_a_grid_search_on_two_processes_scores_as_by_hand(case):
    estimator, name, values, X, y, groups = case
    before = repr(estimator)
    search = GridSearchCV(estimator, {name: values}, cv=GroupKFold(2), n_jobs=2, error_score="raise")
    search.fit(X, y, groups=groups)
    expected = [np.mean(by_hand(clone(estimator).set_params(**{name: value}), X, y, groups)) for value in values]
    assert expected[0] != expected[1]
    assert search.cv_results_["mean_test_score"] == pytest.approx(expected)
    assert search.best_estimator_.get_params()[name] == values[np.argmax(expected)]
    assert search.predict(X).shape == y.shape
    assert repr(estimator) == before


def test_a_random_search_takes_several_of_our_scorers(case):
    estimator, name, (low, high), X, y, groups = case
    scoring = {each: get_scorer(each) for each in ("observed_mean_iou", "neg_brier")}
    options = {"scoring": scoring, "refit": "observed_mean_iou", "cv": GroupKFold(2), "error_score": "raise"}
    search = RandomizedSearchCV(estimator, {name: uniform(low, high - low)}, n_iter=2, random_state=0, **options)
    search.fit(X, y, groups=groups)
    best = clone(estimator).set_params(**search.best_params_)
    assert search.best_score_ == pytest.approx(np.mean(by_hand(best, X, y, groups, observed_only=True)))
    assert (search.cv_results_["mean_test_neg_brier"] < 0).all()


def test_cross_val_score_and_pickling(case):
    estimator, _, _, X, y, groups = case
    scores = cross_val_score(estimator, X, y, groups=groups, cv=GroupKFold(2), n_jobs=2, error_score="raise")
    assert scores == pytest.approx(by_hand(estimator, X, y, groups))
    fitted = clone(estimator).fit(X, y)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fitted)).predict(X), fitted.predict(X))


def test_a_plain_number_of_folds_does_not_stratify(datasets):
    """A stratified split, scikit-learn's default for classifiers, needs one label for each sample."""
    X, y, _ = datasets["points"]
    assert cross_val_score(Delta(grid=GRID), X, y, cv=2)[1] == Delta(grid=GRID).score(X[2:], y[2:])


def test_auto_thresholds_can_meet_in_one_gap():
    X, y = [Scan([[3.5, 0]])], [[[0, 0, 0, 1, 2]]]
    for p_miss in np.linspace(0.3, 0.49, 8):
        mapper = LogOddsBayesFilter(Delta(p_miss=p_miss), **AUTO | {"grid": Grid((0, 5), (-0.5, 0.5), 1.0)})
        assert mapper.fit(X, y).score(X, y) == 1
