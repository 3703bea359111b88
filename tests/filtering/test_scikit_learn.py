"""What a scikit-learn user expects of the estimators."""

import numpy as np
import pytest
import sklearn
from hypothesis import given
from hypothesis import strategies as st
from sklearn.model_selection import cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from ogm import Cell, Delta, DempsterShaferFusion, DynamicGridMap, Gaussian, Grid, LogOddsBayesFilter, OgmError, Scan

GRID = Grid((0, 4), (-0.5, 1.5), 0.5)
X = [[Scan([[1 + i / 2, 0.1]])] for i in range(6)]
y = Delta(grid=GRID).predict(X)
ESTIMATORS = [
    Gaussian,
    LogOddsBayesFilter,
    DempsterShaferFusion,
    lambda grid: DynamicGridMap(grid=grid, random_state=0),
]


@pytest.mark.parametrize("make", ESTIMATORS)
def test_cross_val_predict_gives_each_window_its_probabilities(make):
    found = cross_val_predict(make(grid=GRID), X, y, cv=3, method="predict_proba")
    assert np.array_equal(found, make(grid=GRID).predict_proba(X))


@pytest.mark.parametrize("make", ESTIMATORS)
def test_a_pipeline_scores_under_metadata_routing(make):
    with sklearn.config_context(enable_metadata_routing=True):
        found = make_pipeline(FunctionTransformer(), make(grid=GRID)).fit(X, y).score(X, y)
    assert found == make(grid=GRID).score(X, y)


def test_a_weight_counts_a_window_so_many_times():
    model = Delta(grid=GRID, max_range=1.6)
    assert model.score(X[:3], y[:3], sample_weight=[2, 0, 1]) == model.score([X[0], X[0], X[2]], y[[0, 0, 2]])
    assert model.score(X[:3], y[:3], sample_weight=[2, 0, 1]) != model.score(X[:3], y[:3])
    with pytest.raises(OgmError, match="each of the 6 windows"):
        model.score(X, y, sample_weight=[1])


@given(st.floats(0.13, 0.6), st.floats(0, 1))
def test_a_cell_that_the_evidence_raised_is_never_free(prior, threshold):
    options = {"grid": GRID, "free_threshold": threshold, "occupied_threshold": 1}
    for mapper in (LogOddsBayesFilter(prior=prior, **options), DempsterShaferFusion(**options)):
        assert mapper.predict(X[2:3])[0, 1, 4] == mapper.map(X[2], 0.5).labels_at((2.0, 0.1)) == Cell.UNKNOWN


def test_with_a_low_prior_a_pass_frees_and_hits_add_up():
    mapper = LogOddsBayesFilter(prior=0.2)
    assert mapper.map(X[2], 0.5).labels_at([(1.2, 0.1), (2.0, 0.1)]).tolist() == [Cell.FREE, Cell.UNKNOWN]
    assert mapper.map(X[2] * 3, 0.5).labels_at((2.0, 0.1)) == Cell.OCCUPIED


def test_auto_thresholds_do_not_count_on_freeing_raised_cells():
    """The labels call the returns' cells free, which no threshold can. So they are best left unknown or occupied."""
    truth = np.where(y == Cell.OCCUPIED, Cell.FREE, y)
    auto = LogOddsBayesFilter(grid=GRID, free_threshold="auto", occupied_threshold="auto").fit(X, truth)
    tried = [{"free_threshold": a, "occupied_threshold": b} for a in (0.3, 0.45) for b in (0.6, 0.9)]
    assert auto.score(X, truth) == max(LogOddsBayesFilter(grid=GRID, **each).score(X, truth) for each in tried)
