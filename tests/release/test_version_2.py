"""Made-up files with what version 2 of the formats added. Never write them anew: they stand for users' files."""

from pathlib import Path

import numpy as np
import pytest

import ogm
from ogm import Delta, Gaussian, Grid, LogOddsBayesFilter, Scan, sim
from ogm.deep import Fusion

FOLDER = Path(__file__).with_name("version_2")
#: The map holds a lidar's scan of a car, and two radar scans whose window is not yet full.
N_STORED = 3
SCANS = [
    sim.Lidar(range_max=12).scan(sim.World([sim.Body("car", 8, 3)]), random_state=0),
    *(Scan([[5.2, -2.2]] * 4, time=time, sensor="radar") for time in (0.1, 0.2, 0.3)),
]
MAPPER = LogOddsBayesFilter([("lidar", Delta()), ("radar", Gaussian(duration=2))])


@pytest.mark.parametrize("name", ["map.npz", "map.zarr"])
def test_a_map_opens_with_its_heights(name):
    stored, answers = ogm.load_map(FOLDER / name), np.load(FOLDER / "answers.npz")
    for layer in ("mass", "elevation", "obstacle_height"):
        np.testing.assert_allclose(getattr(stored, layer), answers[layer], atol=1e-6)
    assert np.nanmax(stored.obstacle_height) > 1


def test_a_map_goes_on_as_if_it_had_not_been_saved():
    cells = Grid((4, 6), (-3, -1), 0.5).centres()
    resumed = MAPPER.map(SCANS[N_STORED:], into=ogm.load_map(FOLDER / "map.npz"))
    np.testing.assert_allclose(resumed.probability_at(cells), MAPPER.map(SCANS, 0.5).probability_at(cells), atol=1e-5)


def test_a_model_opens_with_what_it_needs_in_a_filter():
    model = ogm.DeepISM.load(FOLDER / "model.safetensors")
    assert (model.duration_, model.module_.fusion) == (1.5, Fusion(occupied=(0.1, 0.5), sharpen=2))
    assert model.module_.familiar["returns a scan"] == (6, 6)
    mass = model.measure(SCANS[-1:], model.grid).mass
    np.testing.assert_allclose(mass, np.load(FOLDER / "answers.npz")["model"], atol=1e-4)
