import pickle
from functools import partial
from itertools import product

import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import jaccard_score
from sklearn.model_selection import GridSearchCV, GroupKFold

from ogm import Cell, Delta, Grid, LogOddsBayesFilter, Measurement, OgmError, Scan, metrics
from tests.scenes import random_scans

GRID = Grid((-5, 5), (-4, 4), 0.5)
X = [random_scans(seed, n_scans=6) for seed in range(6)]


def noisy_labels(**thresholds):
    y = LogOddsBayesFilter(grid=GRID, **thresholds).predict(X)
    rng = np.random.default_rng(0)
    return np.where(rng.random(y.shape) < 0.1, rng.choice([0, 1, 2, 3, 255], y.shape), y).astype(np.uint8)


class Learns(BaseEstimator):
    """Learns the share of occupied cells, and says that of every cell."""

    def __init__(self, grid=None):
        self.grid = grid

    def fit(self, X, y):
        self.share_ = float(np.mean(np.asarray(y) == Cell.OCCUPIED))
        return self

    def measure(self, window, like):
        return Measurement(np.broadcast_to((0, self.share_, 1 - self.share_), (*like.shape, 3)), like)


@pytest.mark.parametrize("given", [{}, {"ism": "delta"}, {"ism": Delta}, {"ism": Delta()}])
def test_nested_parameters_work_however_the_model_was_given(given):
    original = LogOddsBayesFilter(**given)
    changed = clone(original).set_params(ism__p_hit=0.9)
    assert clone(changed).get_params()["ism__p_hit"] == 0.9
    assert changed.map(X[0][:1]).probability.max() == pytest.approx(0.9)
    assert original.get_params()["ism__p_hit"] == 0.7


def test_a_model_and_its_parameters_can_be_set_together():
    assert LogOddsBayesFilter("wrong").set_params(ism__p_hit=0.8, ism=Delta).ism.p_hit == 0.8


def test_parameters_by_sensor():
    shared = Delta()
    mapper = LogOddsBayesFilter([("/a", shared), ("/a__b", shared), ("c", "delta")])
    params = mapper.set_params(**{"ism__/a__b__p_hit": 0.8, "ism__c": Delta(p_hit=0.6)}).get_params()
    assert [params[f"ism__{name}__p_hit"] for name in ("/a", "/a__b", "c")] == [0.7, 0.8, 0.6]
    with pytest.raises(OgmError, match="must start with a sensor"):
        mapper.set_params(ism__p_hit=0.9)


def test_fit_teaches_a_clone_on_the_filters_grid():
    y, given = noisy_labels(), Learns()
    mapper = LogOddsBayesFilter(given, grid=GRID).fit(X, y)
    assert not hasattr(given, "share_")
    assert (mapper.ism_.share_, mapper.ism_.grid) == (np.mean(y == 1), GRID)


def test_a_frozen_model_is_not_refitted():
    trained = Learns().fit(X, np.array([1, 0, 0, 0]))
    search = GridSearchCV(LogOddsBayesFilter(FrozenEstimator(trained), grid=GRID), {"prior": [0.4, 0.5]}, cv=2)
    assert search.fit(X, noisy_labels()).best_estimator_.ism_.share_ == 0.25


def test_score_is_the_pooled_mean_iou():
    y, mapper = noisy_labels(), LogOddsBayesFilter(grid=GRID)
    counted = y != Cell.IGNORE
    expected = jaccard_score(np.where(y == 3, 1, y)[counted], mapper.predict(X)[counted], average="macro")
    assert mapper.score(X, y) == pytest.approx(expected)


def test_score_covers_only_the_classes_in_y():
    mapper = LogOddsBayesFilter(grid=GRID)
    predicted = mapper.predict(X)
    assert mapper.score(X, np.zeros_like(predicted)) == pytest.approx(np.mean(predicted == Cell.FREE))


def test_masses_serve_as_labels():
    y, mapper = np.minimum(noisy_labels(), 2), LogOddsBayesFilter(grid=GRID)
    assert mapper.score(X, 0.1 + 0.7 * np.eye(3)[y]) == mapper.score(X, y)


@pytest.mark.parametrize(
    ("y", "message"),
    [(np.full((6, 16, 20), 7), "no label"), (np.zeros((6, 20, 16)), "shape"), (np.zeros((5, 16, 20)), "6 windows")],
)
def test_wrong_labels_are_refused(y, message):
    with pytest.raises(OgmError, match=message):
        LogOddsBayesFilter(grid=GRID).score(X, y)


def test_a_search_finds_the_model_that_made_the_labels():
    y = LogOddsBayesFilter(Delta(max_range=4), grid=GRID).predict(X)
    search = GridSearchCV(LogOddsBayesFilter(grid=GRID), {"ism__max_range": [2, 4, 8]}, cv=GroupKFold(3), n_jobs=2)
    search.fit(X, y, groups=[0, 0, 1, 1, 2, 2])
    assert (search.best_params_, search.best_score_) == ({"ism__max_range": 4}, 1.0)
    assert np.array_equal(pickle.loads(pickle.dumps(search)).predict(X), y)


def test_auto_thresholds_are_as_good_as_any_on_a_grid():
    y = noisy_labels(free_threshold=0.27, occupied_threshold=0.55)
    auto = LogOddsBayesFilter(grid=GRID, free_threshold="auto", occupied_threshold="auto").fit(X, y)
    searched = max(
        LogOddsBayesFilter(grid=GRID, free_threshold=free, occupied_threshold=occupied).score(X, y)
        for free, occupied in product(np.linspace(0.1, 0.5, 9), np.linspace(0.5, 0.9, 9))
    )
    assert auto.score(X, y) >= searched
    assert auto.score(X, y) >= LogOddsBayesFilter(grid=GRID, free_threshold=0.27, occupied_threshold=0.55).score(X, y)


def test_one_threshold_can_be_auto():
    y = LogOddsBayesFilter(grid=GRID, free_threshold=0.33, occupied_threshold=0.8).predict(X)
    auto = LogOddsBayesFilter(grid=GRID, free_threshold=0.33, occupied_threshold="auto").fit(X, y)
    assert (auto.free_threshold_, auto.score(X, y)) == (0.33, 1.0)


def test_labels_on_other_cells_of_the_same_shape_are_refused():
    class Labels(list):
        grid = Grid((-10, 10), (-8, 8), 1.0)

    mapper, y = LogOddsBayesFilter(grid=GRID, free_threshold="auto"), Labels(noisy_labels())
    for call in (mapper.fit, mapper.score, partial(metrics.evaluate, mapper)):
        with pytest.raises(OgmError, match="The labels lie on"):
            call(X, y)


def test_radar_and_lidar_stand_for_all_sensors_of_their_kind():
    mapper = LogOddsBayesFilter([("radar", Delta(p_hit=0.8)), ("RADAR_BACK", Delta(p_hit=0.9)), ("lidar", "delta")])
    names = ("RADAR_FRONT", "RADAR_BACK", "velodyne_left")
    assert [mapper.map([Scan([(1, 0)], sensor=name)]).probability.max() for name in names] == pytest.approx(
        [0.8, 0.9, 0.7]
    )
