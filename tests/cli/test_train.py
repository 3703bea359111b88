from pathlib import Path

import pytest

from ogm import DeepISM, load_map

SMALL = ("--sensor", "RADAR_FRONT", "--teacher", "lidar", "--grid", 0, 32, -8, 8, 0.8, "--frames", 2, "--windows", 12)


@pytest.mark.filterwarnings("ignore::ogm.OgmWarning")
def test_from_a_recording_to_a_model_that_maps_and_scores(ogm, data):
    outcome = ogm("train", data / "nuscenes", *SMALL, "--epochs", 2, "--set", "lr=0.01", "-o", "radar.safetensors")
    assert outcome.code == 0, outcome.err
    assert "drives not trained on: scene-" in outcome.out
    rows = {line.split()[0]: line.split()[1:] for line in outcome.out.splitlines()[3:7]}
    assert list(rows) == ["delta", "gaussian", "raytrace", "radar.safetensors"]
    assert all(0 < float(row[-1]) < 1 for row in rows.values())
    assert "Whole maps of 1 drive" in outcome.out
    model = DeepISM.load("radar.safetensors")
    assert (model.n_frames_, model.lr, model.grid.shape, len(model.history_)) == (2, 0.01, (20, 40), 2)
    assert not Path("radar.checkpoint").exists()

    one = (data / "nuscenes", "--drive", "scene-0916", "--sensor", "RADAR_FRONT", "--ism", "radar.safetensors")
    assert ogm("map", *one, "-o", "m.npz", "--resolution", 0.8).code == 0
    assert len(load_map("m.npz").path) == 41
    assert "radar.safetensors  as given" in ogm("eval", *one, "--teacher", "lidar", "--windows", 3).out


def test_point_radar_starts_from_the_pretrained_model_and_keeps_it_if_training_does_harm(ogm, data):
    pair = ("--sensor", "radar", "--teacher", "lidar", "--drive", "scene-0523", "--windows", 4, "--epochs", 1)
    outcome = ogm(
        "train", data / "nuscenes", *pair, "--set", "lr=0.5", "--grid", -16, 16, -8, 8, 0.4, "-o", "m.safetensors"
    )
    assert outcome.code == 0, outcome.err
    rows = {line.split()[0]: line.split()[-6:] for line in outcome.out.splitlines() if line}
    assert rows["m.safetensors"] == rows["pretrained:radar"] != rows["default"]
    written, start = (
        each.module_.network.state_dict() for each in (DeepISM.load("m.safetensors"), DeepISM.pretrained("radar"))
    )
    assert all((written[name] == start[name]).all() for name in start)


def test_a_bad_output_is_refused_before_any_work(ogm):
    outcome = ogm("train", "missing.bag", *SMALL, "-o", "model.pt")
    assert (outcome.code, outcome.err) == (1, "error: model.pt: a model's name must end in .safetensors.\n")


def test_radar_images_get_the_recommended_model(ogm, data):
    pair = ("--sensor", "radar", "--teacher", "lidar", "--drive", "train_112", "--no-slam")
    outcome = ogm("train", data / "radarhd", *pair, "--windows", 4, "--epochs", 1, "-o", "m.safetensors")
    assert outcome.code == 0, outcome.err
    model = DeepISM.load("m.safetensors")
    assert (model.arch, model.n_frames_, model.optimizer) == ("polar_transformer", 12, "adamw")
