import numpy as np
import pytest
from sklearn.model_selection import GridSearchCV

from ogm import Delta, Gaussian, LogOddsBayesFilter, OgmError, Pose, RadarImage, Scan, tune_baselines
from ogm.metrics import compare_maps, get_scorer

WALL = np.c_[np.full(30, 9.0), np.linspace(-6, 6, 30)]


def drive(seed):
    """A radar with weak false returns before a wall, and the map of a laser that sees only the wall."""
    rng, radar, laser = np.random.default_rng(seed), [], []
    for x in np.arange(0, 3, 0.5):
        points = np.r_[WALL, rng.uniform((4, -3), (7, 3), (10, 2))] - (x, 0)
        radar.append(Scan(points, Pose(x), x, rcs=[10] * 30 + [-20] * 10))
        laser.append(Scan(WALL - (x, 0), Pose(x), x))
    return radar, LogOddsBayesFilter().map(laser, 0.4)


@pytest.fixture(scope="module")
def drives():
    return [list(each) for each in zip(*map(drive, range(2)), strict=True)]


def test_the_scorers_pool_the_drives_maps(drives):
    mapper = LogOddsBayesFilter(Delta(p_miss=0.1))
    scores = sum(compare_maps(mapper.map(scans, 0.4), reference) for scans, reference in zip(*drives, strict=True))
    assert 0 < scores.f < 1
    assert get_scorer("map_f")(mapper, *drives) == scores.f
    assert get_scorer("map_quality")(mapper, *drives) == scores.f * scores.free * (1 - scores.erased)
    assert get_scorer("neg_map_erased")(LogOddsBayesFilter(), [[Scan(2 * WALL)]], drives[1][:1]) == -1


def test_a_search_of_scikit_learn_finds_the_filter_on_the_returns(drives):
    options = {"ism__min_rcs": [None, 0, 20]}
    search = GridSearchCV(LogOddsBayesFilter(), options, scoring=get_scorer("map_quality"), cv=2).fit(*drives)
    assert (search.best_params_, search.best_score_) == ({"ism__min_rcs": 0}, 1)


def test_the_tuner_starts_at_the_default_and_improves_on_it(drives):
    score = get_scorer("map_quality")
    default = score(LogOddsBayesFilter(Gaussian.for_mapping(doppler=False)), *drives)
    start, tuned = (tune_baselines(*drives, models=["gaussian"], scoring=score, n_iter=n)["gaussian"] for n in (1, 25))
    assert start.best_score_ == default
    assert score(tuned, *drives) == tuned.best_score_ > default + 0.05


def test_every_model_that_suits_can_be_tuned_for_maps(drives):
    (scans, *_), (reference, *_) = drives
    power = np.random.default_rng(0).exponential(size=(40, 60))
    power[:, 44:46] = 1e3
    images = [RadarImage(power, np.linspace(-0.5, 0.5, 40), 0.2 * np.arange(1, 61), time=time) for time in range(2)]
    for X in (scans, images, [Scan(WALL)]):
        tuned = tune_baselines([X], [reference], scoring="map_free", n_iter=2)
        assert len(tuned) > 1
        assert all(each.best_score_ > 0 for each in tuned.values())


def test_what_is_no_drive_or_no_filter_is_refused(drives):
    (scans, *_), (reference, *_) = drives
    with pytest.raises(OgmError, match="list of their reference maps"):
        tune_baselines([scans], [[[0, 1]]], scoring="map_f")
    with pytest.raises(OgmError, match="Pass one drive as"):
        get_scorer("map_f")(LogOddsBayesFilter(), scans, [reference])
    with pytest.raises(OgmError, match="Put it in a filter"):
        get_scorer("map_f")(Delta(), *drives)
