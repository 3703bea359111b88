import json
import pickle
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import safetensors.torch
import torch
from numpy.testing import assert_allclose

from ogm import DeepISM, Grid, OgmError, PolarGrid, Pose, RadarImage, Scan
from ogm.deep import Points, Power, losses
from ogm.deep.networks import NETWORKS
from tests.deep.conftest import GRID, wall_samples

X, y = wall_samples(6, seed=1)
FAN = PolarGrid((-np.pi, np.pi), (0, 10), (20, 14))


def task_for(arch):
    rng = np.random.default_rng(0)
    if arch in ("unet", "danet"):
        return {"grid": GRID, "encoder": Points(features=("count", "rcs"), position=True)}, X, y
    if arch == "pillars":
        clouds = [Scan(rng.uniform((0, -4, -2), (12, 4, 0), (200, 3)), intensity=rng.random(200)) for _ in X]
        return {"grid": GRID}, clouds, rng.dirichlet(np.ones(4), y.shape)
    angles, ranges = (np.arange(40) + 0.5) * np.pi / 20, np.arange(30) / 2
    images = [[RadarImage(rng.exponential(size=(40, 30)), angles, ranges, Pose(k)) for k in range(2)] for _ in X]
    grid = Grid((-5, 5), (-5, 5), 0.5) if arch == "polar_transformer" else FAN
    return {"grid": grid, "encoder": Power(method="bilinear")}, images, rng.integers(3, size=(6, *grid.shape))


@pytest.mark.parametrize("arch", NETWORKS)
def test_every_arch_survives_saving_pickling_and_onnx(tmp_path, arch):
    options, windows, labels = task_for(arch)
    model = DeepISM(arch, max_epochs=1, random_state=0, **options).fit(windows, labels)
    expected = model.predict_mass(windows)
    assert expected.std(axis=0).max() > 1e-5
    model.save(tmp_path / "model.safetensors")
    loaded = DeepISM.load(tmp_path / "model.safetensors")
    assert (loaded.get_params(), loaded.history_) == (model.get_params(), model.history_)
    assert np.array_equal(loaded.predict_mass(windows), expected)
    assert np.array_equal(pickle.loads(pickle.dumps(model)).predict_mass(windows), expected)
    model.to_onnx(tmp_path / "model.onnx")
    (found,) = onnxruntime.InferenceSession(tmp_path / "model.onnx").run(["mass"], {"input": model.encode(windows)})
    assert_allclose(found, expected, atol=1e-4)


def test_a_users_module_is_passed_again(tmp_path):
    model = DeepISM(torch.nn.Conv2d(1, 3, 3, padding=1), grid=GRID, max_epochs=1).fit(X, y)
    model.save(tmp_path / "own.safetensors")
    with pytest.raises(OgmError, match=r"own\.safetensors.*Pass arch="):
        DeepISM.load(tmp_path / "own.safetensors")
    loaded = DeepISM.load(tmp_path / "own.safetensors", arch=torch.nn.Conv2d(1, 3, 3, padding=1))
    assert np.array_equal(loaded.predict_mass(X), model.predict_mass(X))


def test_a_loaded_model_fine_tunes_with_the_loss_that_it_had(tmp_path):
    DeepISM(grid=GRID, max_epochs=1, criterion=losses.Evidential(), optimizer=torch.optim.Adam, lr=1e-4).fit(X, y).save(
        tmp_path / "m"
    )
    loaded = DeepISM.load(tmp_path / "m").set_params(warm_start=True).fit(X, y)
    assert (loaded.criterion, loaded.lr, type(loaded.module_.head).__name__) == ("evidential", None, "Evidence")


def rewrite(path, change):
    with safetensors.safe_open(path, "pt") as file:
        header = json.loads(file.metadata()["ogm"])
    change(header)
    path.write_bytes(safetensors.torch.save(safetensors.torch.load(path.read_bytes()), {"ogm": json.dumps(header)}))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.unlink(), "no such file"),
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "damaged"),
        (lambda path: torch.save({"a": 1}, path), "no safetensors file"),
        (lambda path: path.write_bytes(safetensors.torch.save({"a": torch.ones(1)})), "from elsewhere"),
        (lambda path: rewrite(path, lambda header: header.update(version=3)), "Upgrade"),
        (lambda path: rewrite(path, lambda header: header["params"].update(arch="danet")), "do not fit"),
        (lambda path: rewrite(path, lambda header: header["model"]["head"].update(part="os.system")), "do not fit"),
    ],
)
def test_a_bad_file_is_named(tmp_path, trained, damage, message):
    path = tmp_path / "model.safetensors"
    trained.save(path)
    damage(path)
    with pytest.raises(OgmError, match=rf"model\.safetensors.*{message}"):
        DeepISM.load(path)


def test_a_file_of_version_1_opens_whole():
    """Trained on `wall_samples`. The file stays as it is, whatever later versions write."""
    model = DeepISM.load(Path(__file__).with_name("version_1.safetensors"))
    assert (model.grid, model.arch_options, len(model.history_)) == (GRID, {"width": 4, "depth": 3}, 15)
    assert model.score(X, y) > 0.85
