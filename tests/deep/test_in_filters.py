"""What a learned model brings with it into filters and searches."""

import logging

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV

from ogm import Cell, DeepISM, LogOddsBayesFilter, OgmError, OgmWarning, Pose
from ogm.deep import Fusion, losses
from tests.deep.conftest import GRID, wall_samples

X, y = wall_samples(16, seed=1)


@pytest.fixture
def loaded(trained, tmp_path):
    trained.save(tmp_path / "m.safetensors")
    return DeepISM.load(tmp_path / "m.safetensors")


def same_weights(a, b):
    return all(
        torch.allclose(p, q, atol=1e-4) for p, q in zip(a.module_.parameters(), b.module_.parameters(), strict=True)
    )


def test_only_confident_answers_are_evidence():
    fusion = Fusion(occupied=(0.4, 0.8), free=(0.6, 1.0), p_hit=0.9, p_miss=0.3)
    answers = np.array([(0.55, 0.35, 0.1), (0.2, 0.6, 0.2), (0, 1, 0), (0.8, 0.1, 0.1), (1, 0, 0)])
    assert_allclose(fusion(answers), [(0, 0, 1), (0, 0.4, 0.6), (0, 0.8, 0.2), (0.2, 0, 0.8), (0.4, 0, 0.6)], atol=1e-6)


def test_sharpening_keeps_the_ridge_of_a_wall_however_faint():
    wall = np.array([0.0, 0.4, 0.8, 0.4, 0.0, 0.15, 0.3, 0.15])
    mass = np.stack([0 * wall, wall, 1 - wall], axis=-1)[None]
    assert (Fusion(occupied=(0.1, 0.3))(mass)[0, :, 1] > 0).sum() == 6
    np.testing.assert_allclose(Fusion(occupied=(0.1, 0.3), sharpen=3)(mass)[0, :, 1], 0.7 * np.isin(wall, (0.8, 0.3)))


def test_what_sharpening_takes_from_an_obstacle_does_not_become_free():
    flank = Fusion(occupied=(0.1, 0.3), free=(0.2, 0.6), sharpen=6)(np.array([[[0.1, 0.9, 0], [0.7, 0.3, 0]]]))[0, 1]
    np.testing.assert_allclose(flank, (0, 0, 1), atol=1e-6)


def test_the_ramps_are_lowered_for_a_network_that_is_never_sure():
    lowered = Fusion().lowered_for(np.array([[0.99, 0.01, 0.0], [0.3, 0.4, 0.3]]))
    assert (lowered.free, lowered.occupied) == (Fusion().free, (0.2, 0.4))


def test_a_models_fusion_travels_in_its_file(loaded, tmp_path):
    answer = clone(loaded).set_params(fusion=None).measure(X[0], GRID).mass
    assert_allclose(answer, loaded.predict_mass(X[:1])[0])
    assert_allclose(loaded.measure(X[0], GRID).mass, Fusion()(answer))
    loaded.set_params(fusion=(own := Fusion(p_hit=0.6))).save(tmp_path / "own.safetensors")
    assert_allclose(DeepISM.load(tmp_path / "own.safetensors").measure(X[0], GRID).mass, own(answer))
    with pytest.raises(OgmError, match="fusion must be"):
        loaded.set_params(fusion="sharp").measure(X[0], GRID)


def test_a_wall_that_is_seen_a_hundred_times_stays_thin(loaded):
    found = LogOddsBayesFilter(loaded).map([X[0][0].with_pose(Pose())] * 100, 0.5)
    assert np.array_equal(found.labels_at(GRID.centres()) == Cell.OCCUPIED, y[0] == Cell.OCCUPIED)


def test_scans_unlike_the_training_data_are_warned_of(loaded):
    dense = X[0][0].select(np.tile(np.arange(12), 5))
    with pytest.warns(OgmWarning, match="returns a scan: far above the 12 to 12 in training"):
        loaded.predict([dense])


def test_loaded_weights_survive_a_filters_fit_and_a_search(trained, loaded):
    loaded.set_params(lr=1e-9, max_epochs=1)
    assert not hasattr(clone(trained), "module_")
    assert not same_weights(clone(loaded).fit(X, y), trained)
    assert same_weights(GridSearchCV(loaded, {"warm_start": [True]}, cv=2).fit(X, y).best_estimator_, trained)
    assert same_weights(LogOddsBayesFilter(loaded.set_params(warm_start=True)).fit(X, y).ism_, trained)


def test_fine_tuning_never_ends_below_its_start(trained, loaded, caplog):
    with caplog.at_level(logging.INFO, "ogm.deep"):
        loaded.set_params(warm_start=True, max_epochs=2, lr=0.1).fit(X, y[::-1], validation=(X, y))
    assert "those weights are kept" in caplog.text
    assert np.array_equal(loaded.predict_mass(X), trained.predict_mass(X))


@pytest.mark.parametrize(
    "loss", [losses.CrossEntropy(weight=(1, 3, 0.5)), losses.Focal(gamma=1, weight="balanced"), losses.Dice(smooth=2)]
)
def test_a_loaded_model_is_fine_tuned_with_the_loss_that_trained_it(loaded, loss, tmp_path):
    loaded.set_params(criterion=loss).save(tmp_path / "own.safetensors")
    output, truth = torch.linspace(-3, 3, 3 * y[0].size).view(1, 3, *GRID.shape), torch.from_numpy(y[:1])
    assert DeepISM.load(tmp_path / "own.safetensors").criterion(output, truth) == loss(output, truth)
