import pickle
import random
import subprocess
import sys

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import GridSearchCV
from skorch.callbacks import Callback, EarlyStopping, LRScheduler
from torch import nn

from ogm import Cell, DeepISM, Grid, LogOddsBayesFilter, OgmError, PolarGrid, Pose, RadarImage, Scan
from ogm.core.splits import split_by_drive
from ogm.deep import Points, losses
from ogm.deep.training.loop import has_fast_bfloat16
from tests.deep.conftest import GRID, wall_samples

X, y = wall_samples(16, seed=1)


def quick(arch="unet", **options):
    return DeepISM(arch, **{"grid": GRID, "max_epochs": 2, "random_state": 0} | options)


def weights_of(model):
    return torch.cat([each.flatten().float() for each in model.module_.state_dict().values()])


class Zeros(nn.Module):
    def __init__(self, in_channels=1, out_channels=3):
        super().__init__()
        self.conv = nn.Conv2d(in_channels, out_channels, 1)

    def forward(self, x):
        return 0 * self.conv(x)


def test_it_learns_a_known_scene(trained):
    assert trained.score(X, y) > 0.9
    assert trained.history_[-1]["train_loss"] < trained.history_[0]["train_loss"] / 2


def test_defaults_fit_masks_and_the_softmax_runs_over_the_classes():
    """skorch's classifier would stratify the split by label, and take the softmax along the grid's columns."""
    mass = DeepISM(grid=GRID).fit(X[:8], y[:8]).predict_mass(X[:8])
    assert mass.shape == (8, 16, 24, 3)
    assert_allclose(mass.sum(axis=-1), 1, atol=1e-5)
    assert_allclose(quick(Zeros()).fit(X[:8], y[:8]).predict_mass(X[:1]), 1 / 3, atol=1e-6)


def test_the_three_answers_agree(trained):
    mass = trained.predict_mass(X)
    assert np.array_equal(trained.predict(X), mass.argmax(axis=-1))
    assert_allclose(trained.predict_proba(X), mass[..., 1] + mass[..., 2] / 2, atol=1e-6)


def test_it_maps_in_the_bayes_filter(trained):
    """The wall, 8.25 m ahead of a sensor that faces +y, stands where it should in the world."""
    points = np.stack([np.full(12, 8.25), np.linspace(-3.8, 3.8, 12)], axis=1)
    scan = Scan(points, Pose(100, 50, np.pi / 2), radial_velocity=np.zeros(12))
    found = LogOddsBayesFilter(trained).map([scan], 0.5)
    assert found.labels_at([(101, 54), (101, 58.25), (101, 45)]).tolist() == [Cell.FREE, Cell.OCCUPIED, Cell.UNKNOWN]


def test_frozen_it_is_searched_over_with_no_refit(trained, monkeypatch):
    monkeypatch.setattr(DeepISM, "fit", lambda *_: pytest.fail("refitted"))
    search = GridSearchCV(LogOddsBayesFilter(FrozenEstimator(trained)), {"occupied_threshold": [0.7, 1.0]}, cv=2)
    assert search.fit(X, y).best_params_ == {"occupied_threshold": 0.7}


def test_a_filter_trains_it_on_the_filters_grid():
    fitted = LogOddsBayesFilter(DeepISM(max_epochs=1), grid=GRID).set_params(ism__lr=0.02).fit(X, y)
    assert fitted.predict(X[:2]).shape == (2, *GRID.shape)
    assert fitted.ism_.lr == 0.02


def test_it_takes_as_many_scans_as_it_was_trained_on():
    model = quick(max_epochs=1).fit([window * 3 for window in X], y)
    assert (model.n_frames_, quick("danet", max_epochs=1).fit([window * 3 for window in X], y).n_frames_) == (3, 1)
    assert LogOddsBayesFilter(model).map([window[0] for window in X[:1]] * 7, 0.5).path.shape == (7, 2)


def test_one_random_state_gives_one_result_and_global_generators_stay():
    def states():
        return torch.get_rng_state().tolist(), np.random.get_state()[1].tolist(), random.getstate()  # noqa: NPY002

    before = states()
    first, second, other = (quick("danet", random_state=seed).fit(X, y) for seed in (3, 3, 4))
    DeepISM(grid=GRID, max_epochs=1).fit(X, y)
    assert states() == before
    assert torch.equal(weights_of(first), weights_of(second))
    assert not torch.equal(weights_of(first), weights_of(other))


class Killed(Callback):
    def on_batch_end(self, net, **_):
        if len(net.history) == 3:
            raise SystemExit


@pytest.mark.parametrize("arch", ["danet", "polarnet", "polar_transformer"])
def test_a_killed_run_resumes_to_the_same_weights(tmp_path, arch):
    options = {"max_epochs": 4, "checkpoint": tmp_path / "run.safetensors"}
    with pytest.raises(SystemExit):
        quick(arch, callbacks=[Killed()], **options).fit(X, y)
    resumed, whole = quick(arch, **options).fit(X, y), quick(arch, max_epochs=4).fit(X, y)
    assert torch.equal(weights_of(resumed), weights_of(whole))
    assert [row["valid_loss"] for row in resumed.history_] == [row["valid_loss"] for row in whole.history_]
    with pytest.raises(OgmError, match="other data or settings"):
        quick(arch, **options).fit(X[::-1], y)


def test_ctrl_c_is_not_taken_for_the_end_of_training():
    class Interrupts(Callback):
        def on_batch_end(self, net, **_):
            if len(net.history) == 2:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        quick(callbacks=[Interrupts()]).fit(X, y)


def test_skorchs_callbacks_steer_the_training():
    callbacks = [LRScheduler("StepLR", step_size=1, gamma=0.5), EarlyStopping(patience=2)]
    history = quick(Zeros, lr=1.0, max_epochs=9, callbacks=callbacks).fit(X, y).history_
    assert [row["lr"] for row in history] == [1, 0.5, 0.25]


def test_images_without_poses_are_stacked_also_in_a_filter():
    rng = np.random.default_rng(0)
    windows = [[RadarImage(rng.random((4, 4)), np.arange(4), np.arange(4), None) for _ in "ab"] for _ in range(4)]
    model = quick(grid=IMAGE.grid, fusion=None).fit(windows, rng.integers(3, size=(4, 4, 4)))
    assert_allclose(
        LogOddsBayesFilter(model, clamp=None).predict_proba(windows), model.predict_proba(windows), atol=1e-5
    )
    with pytest.raises(OgmError, match="cannot change n_frames"):
        model.set_params(warm_start=True, n_frames=1).fit(windows, np.zeros((4, 4, 4), np.uint8))


def test_it_stops_early_and_keeps_the_best_epoch():
    assert len(quick(Zeros, max_epochs=50, patience=3).fit(X, y).history_) == 4
    held = wall_samples(8, seed=5)
    model = quick(optimizer="adam", lr=0.05, schedule="constant", max_epochs=8, precision="float32")
    model.fit(X, y, validation=held)
    assert model.score(*held) == pytest.approx(max(row["valid_iou"] for row in model.history_), abs=1e-3)


def test_the_schedules_follow_their_rules():
    rates = {
        name: [row["lr"] for row in quick(Zeros, lr=1.0, schedule=name, max_epochs=6).fit(X, y).history_]
        for name in ("constant", "plateau", "cosine")
    }
    assert rates["constant"] == [1] * 6
    assert rates["plateau"] == pytest.approx([1, 1, 1, 0.9, 0.9, 0.81])
    assert rates["cosine"] == pytest.approx([0.01 + 0.99 * np.cos(np.pi * step / 24) ** 2 for step in range(1, 12, 2)])


def test_warm_start_goes_on_from_the_weights_on_any_grid(trained):
    tuned = pickle.loads(pickle.dumps(trained)).set_params(warm_start=True, max_epochs=1, lr=1e-5)
    assert tuned.fit(X, y).score(X, y) > 0.85 > clone(tuned).set_params(warm_start=False).fit(X, y).score(X, y)
    assert tuned.set_params(grid=Grid((0, 12), (-2, 2), 0.5)).fit(X, y[:, 4:12]).score(X, y[:, 4:12]) > 0.7


def test_calibration_undoes_overconfidence():
    class Overconfident(nn.Module):
        def __init__(self):
            super().__init__()
            self.unused = nn.Parameter(torch.zeros(1))

        def forward(self, x):
            return 3 * torch.tensor([0.7, 0.1, 0.2]).log().view(1, 3, 1, 1) + 0 * self.unused * x

    labels = np.random.default_rng(0).choice(3, y.shape, p=[0.7, 0.1, 0.2]).astype(np.uint8)
    model = quick(Overconfident(), max_epochs=1, validation_fraction=0.5).fit(X, labels)
    assert model.temperature_ == pytest.approx(3, rel=0.1)
    assert_allclose(model.predict_mass(X[:1])[0, 0, 0], [0.7, 0.1, 0.2], atol=0.03)


def test_cells_that_never_had_a_label_stay_unknown():
    partial = y.copy()
    partial[:, :3] = Cell.IGNORE
    model = quick().fit(X, partial)
    assert (model.predict_mass(X)[:, :3] == (0, 0, 1)).all()
    assert (model.predict(X)[:, :3] == Cell.UNKNOWN).all()
    assert (model.predict_mass(X)[:, 3:, :, 2] < 1).all()


def test_validation_takes_whole_drives():
    train_idx, val_idx = split_by_drive(X, 0.3, np.random.default_rng(0))
    assert (len(train_idx), len(val_idx)) == (12, 4)
    assert len({X[i][0].drive for i in val_idx}) == 1


def test_one_drive_gives_its_end_after_a_gap():
    train_idx, val_idx = split_by_drive(wall_samples(100, drives=1)[0][::-1], 0.2, np.random.default_rng(0))
    assert (val_idx.tolist(), train_idx.tolist()) == (list(range(20)), list(range(25, 100)))


@pytest.mark.parametrize(
    ("options", "head"),
    [
        ({"criterion": losses.Evidential(kl_weight=0)}, "Evidence"),
        ({"criterion": "variational"}, "Probit"),
        ({"criterion": lambda out, labels: nn.functional.cross_entropy(out, labels, ignore_index=255)}, "Softmax"),
        ({"head": "open_space"}, "OpenSpace"),
        ({"criterion": nn.CrossEntropyLoss, "optimizer": torch.optim.Adagrad}, "Softmax"),
        ({"encoder": Points(features=("count", "rcs", "speed"), position=True), "size": "paper"}, "Softmax"),
    ],
)
def test_each_part_can_be_swapped(options, head):
    model = quick(**{"optimizer": "adam", "max_epochs": 4} | options).fit(X, np.where(y == 2, 255, y))
    assert type(model.module_.head).__name__ == head
    assert model.history_[-1]["train_loss"] < model.history_[0]["train_loss"]
    assert_allclose(model.predict_mass(X).sum(axis=-1), 1, atol=1e-5)


def test_behind_open_space_a_map_stays_unknown():
    class OpenFor5Metres(Zeros):
        def forward(self, x):
            is_open = torch.arange(20) < 10
            return super().forward(x) + 20 * torch.stack([is_open, ~is_open]).view(1, 2, 1, 20)

    sector = PolarGrid((-0.5, 0.5), (0, 10), (4, 20))
    model = quick(OpenFor5Metres, grid=sector, head="open_space", calibrate=False, fusion=None).fit(
        X, np.zeros((16, 4, 20), np.uint8)
    )
    assert model.predict(X[:1])[0, 0].tolist() == [0] * 10 + [1] * 10
    assert model.measure(X[0], GRID).mass[0].argmax(axis=-1).tolist() == [0] * 10 + [1] * 2 + [2] * 8

    ahead = Grid((0, 10), (-1, 1), 0.5)
    model.set_params(grid=ahead).fit(X, np.zeros((16, 4, 20), np.uint8))
    row = model.measure(X[0], GRID).mass[1].argmax(axis=-1).tolist()
    assert (row[:11], row[13:]) == ([0] * 10 + [1], [2] * 7)


def test_a_model_of_2d_points_refuses_other_sensors():
    model = quick(max_epochs=1).fit([Scan(window[0].points) for window in X], y)
    for scan, found in ((X[0], "point radar"), (Scan([(1, 2, 3)]), "3-D points")):
        with pytest.raises(OgmError, match=f"trained on 2-D points.*given {found}"):
            model.predict([scan])


IMAGE = RadarImage(np.ones((4, 4)), np.arange(4), np.arange(4))


def test_a_radar_with_neither_doppler_nor_rcs_also_passes_as_another_sensor():
    named, plain = ([Scan(window[0].points, sensor=name) for window in X] for name in ("radar", ""))
    for scans in (named, plain):
        model = quick(max_epochs=1).fit(scans, y)
        assert np.array_equal(model.predict_mass(named), model.predict_mass(plain))


def test_the_recommended_model_suits_the_kind_of_scan():
    adamw, cloud = {"optimizer": "adamw", "lr": 8e-3}, [(1, 2, 3)]

    def unet(*features):
        return DeepISM(encoder=Points(features=features, max_speed=0.5, position=True), criterion="dice", **adamw)

    for found, expected in (
        (DeepISM.recommended(X[0][0]), unet("density", "moving", "rcs")),
        (DeepISM.recommended(Scan(cloud, sensor="RADAR_FRONT")), unet("density")),
        (DeepISM.recommended(Scan([(1, 2)])), unet("density")),
        (DeepISM.recommended(Scan(cloud), lidar=False), unet("density")),
        (DeepISM.recommended(Scan(cloud)), DeepISM("pillars")),
        (DeepISM.recommended(IMAGE), DeepISM("polar_transformer", augment=("flip", "shift", "gain"), **adamw)),
    ):
        assert found.get_params() == expected.get_params()
    with pytest.raises(OgmError, match="holds scans"):
        DeepISM.recommended("radar")


@pytest.mark.skipif(not hasattr(torch.cpu, "get_capabilities"), reason="This torch cannot tell.")
def test_bfloat16_is_found_where_torch_finds_it():
    abilities = torch.cpu.get_capabilities()
    assert has_fast_bfloat16(torch.device("cpu")) == bool(abilities.get("avx512_bf16") or abilities.get("amx_bf16"))


@pytest.mark.parametrize(
    ("scan", "message"),
    [(IMAGE, "takes scans of points, but was given a radar image"), (Scan([(1, 2, 3)]), "point radar")],
)
def test_the_wrong_kind_of_scan_is_named(trained, scan, message):
    with pytest.raises(OgmError, match=message):
        trained.predict([scan])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: quick("resnet").fit(X, y), "'unet', 'danet'"),
        (lambda: quick("pillars").fit(X, y), "takes 3-D lidar scans, but was given point radar"),
        (lambda: quick(encoder="power").fit(X, y), "takes radar images"),
        (lambda: quick(encoder="cloud").fit(X, y), "does not suit"),
        (lambda: quick(n_frames=5).fit(X, y), "windows in X have 1"),
        (lambda: quick().fit(X), "needs labels"),
        (lambda: quick().fit(X, y[:3]), "16 windows"),
        (lambda: quick().fit(X, y[:, :5]), "shape"),
        (lambda: quick().fit(X, np.full_like(y, 255)), "nothing to learn"),
        (lambda: quick(grid=None).fit(X, y), "Pass grid="),
        (lambda: quick(head="softmax", criterion="evidential").fit(X, y), "cannot train"),
        (lambda: quick(nn.Conv2d(1, 3, 3)).fit(X, y), r"it gives \('N', 3, 14, 22\)"),
        (lambda: quick(nn.Conv2d(5, 3, 1)).fit(X, y), "fails on them"),
        (lambda: quick(arch_options={"breadth": 3}).fit(X, y), "breadth"),
        (lambda: quick(device="abacus").fit(X, y), "cannot be used"),
        (lambda: quick(lr=1e30, max_epochs=5).fit(X, y), "diverged"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(OgmError, match=message):
        call()


def test_an_untrained_model_says_so():
    with pytest.raises(NotFittedError, match="not trained"):
        LogOddsBayesFilter(DeepISM(grid=GRID)).map(X[0])


def test_the_curves_show_the_history(trained):
    ax = trained.plot_history()
    assert ax.lines[0].get_ydata().tolist() == [row["train_loss"] for row in trained.history_]


def test_hand_crafted_mapping_imports_neither_torch_nor_matplotlib():
    program = """
import sys
from ogm import *
from ogm import labels, sim
LogOddsBayesFilter(Gaussian).map([Scan([(1, 0)])])
sys.exit(", ".join({"torch", "skorch", "matplotlib"} & set(sys.modules)) or None)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
